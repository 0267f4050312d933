"""What an exported cell says about itself, and whether it suits these examples' couplers."""

import json
import sys

import klayout.db as kdb

PREFIX = "prismless "
COUPLER_BAND_NM = (1480, 1620)  # beyond it, a pair of 1550 nm couplers passes next to nothing


def read_label(path):
    """The label that `prismless export` wrote, as a dict."""
    layout = kdb.Layout()
    try:
        layout.read(str(path.absolute()))
    except RuntimeError:
        sys.exit(f"{path} is missing, or is no layout. Write it with `prismless export`.")
    for layer in layout.layer_indexes():
        for shape in layout.top_cell().shapes(layer).each(kdb.Shapes.STexts):
            if shape.text_string.startswith(PREFIX):
                return json.loads(shape.text_string.removeprefix(PREFIX))
    sys.exit(f"{path} does not say what it was designed for. Export it again.")


def require_suitable(path, label):
    """Exit unless the device is for TE light near 1550 nm, in 220 nm of silicon under oxide."""
    (low, high), thickness_nm = label["band_nm"], label["thickness_nm"]
    faults = []
    if low < COUPLER_BAND_NM[0] or high > COUPLER_BAND_NM[1]:
        faults.append(f"its band is {low:g} to {high:g} nm")
    if label["polarization"] != "TE":
        faults.append(f"it is for {label['polarization']} light")
    if label["solid"] != "silicon":
        faults.append(f"it is made of {label['solid']}")
    if thickness_nm is None:
        faults.append("its spec gives no thickness")
    elif abs(thickness_nm - 220) > 10:
        faults.append(f"it is {thickness_nm:g} nm thick")
    if abs(label["cladding_index"] - 1.45) > 0.05:
        faults.append(f"its cladding has an index of {label['cladding_index']:g}")
    if faults:
        sys.exit(
            f"{path} does not suit this script's couplers and guides, which are for TE light near "
            f"1550 nm in 220 nm of silicon under oxide: {'; '.join(faults)}. "
            "Copy the script, and give it your own process's couplers and guides."
        )
