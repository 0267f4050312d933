"""A test layout with grating couplers, for SiEPIC's e-beam process in 220 nm silicon.

    prismless export RUN --out chip.gds --port-pitch-um 4 --port-width-um 0.5
    python siepic_layout.py chip.gds YOUR_NAME

It writes EBeam_YOUR_NAME.oas and SiEPIC-Tools' verification, EBeam_YOUR_NAME.lyrdb, and fails
unless that is clean. The shared test station reads three detectors for each input, so there is
one copy of the spectrometer for every three outputs, with its other outputs terminated.
"""

import argparse
import re
import sys
from pathlib import Path

sys.modules["requests"] = None  # or SiEPIC-Tools goes online, on import, to look for updates

import pya  # noqa: E402
import siepic_ebeam_pdk  # noqa: E402, F401 - it registers the technology
from cell_label import read_label, require_suitable  # noqa: E402
from SiEPIC.scripts import connect_cell, connect_pins_with_waveguide, export_layout  # noqa: E402
from SiEPIC.utils.layout import floorplan, new_layout  # noqa: E402
from SiEPIC.verification import layout_check  # noqa: E402

# Lengths are in nm, the layout's unit, unless their names say otherwise.
FLOOR = (605_000, 410_000)  # what one design may take on a shared run
FIBRE_PITCH = 127_000
FIRST_COUPLER = (40_000, 14_000)  # the tip of the lowest; its grating lies to the left
COUPLER_ROOM = 70_000  # between one copy's loops and the next one's couplers, and more
LEAD_IN = 20_000  # from the laser's coupler to the spectrometer
TURN_UM = 20  # how far the outputs run on before they turn back, clear of the terminators
LEAST_PORT_PITCH = 3_000  # for the outlines of terminators and guides not to overlap
WAVEGUIDE = "Strip TE 1550 nm, w=500 nm"
GUIDE_WIDTH = 500
DETECTOR_ROWS = (3, 1, 0)  # counted from the lowest fibre; the laser's is row 2


def load_spectrometer(layout, path):
    """Copy the exported cell into `layout`. Returns it, and its outputs' names in order."""
    source = pya.Layout()
    source.read(str(path))
    cell = layout.create_cell(source.top_cell().name)
    cell.copy_tree(source.top_cell())
    pins = sorted(cell.find_pins()[0], key=lambda pin: int(pin.pin_name[1:]))
    crowded = len(pins) > 2 and pins[2].center.distance(pins[1].center) < LEAST_PORT_PITCH
    if len(pins) < 2 or crowded or any(pin.path.width != GUIDE_WIDTH for pin in pins):
        sys.exit(f"{path} needs output guides, and --port-pitch-um 4 --port-width-um 0.5.")
    return cell, [pin.pin_name for pin in pins[1:]]


def add_circuit(top, spectrometer, outputs, read, x, label):
    """One copy. The outputs `read` go to the detectors, from the top; the rest are terminated."""
    layout = top.layout()
    coupler = layout.create_cell("GC_TE_1550_8degOxide_BB", "EBeam")
    terminator = layout.create_cell("ebeam_terminator_te1550", "EBeam")

    def place(cell, transformation):
        return top.insert(pya.CellInstArray(cell.cell_index(), transformation))

    def add_coupler(row):
        return place(coupler, pya.Trans(x, FIRST_COUPLER[1] + row * FIBRE_PITCH))

    # The fibre array has one detector above the laser, and two below.
    laser = add_coupler(2)
    at_laser = pya.Trans(laser.trans.disp)
    top.shapes(layout.layer(layout.TECHNOLOGY["Text"])).insert(pya.Text(label, at_laser))
    # Turned so that the light goes to the right, and the first output is the highest.
    start = pya.Trans(pya.Trans.R270, LEAD_IN - spectrometer.bbox().bottom, 0)
    device = place(spectrometer, at_laser * start)
    connect_pins_with_waveguide(laser, "opt1", device, "o1", waveguide_type=WAVEGUIDE)
    for name, row in zip(read, DETECTOR_ROWS, strict=False):
        turtle = [TURN_UM * (2 if row == 0 else 1), 90 if row == 3 else -90]
        connect_pins_with_waveguide(
            device, name, add_coupler(row), "opt1", waveguide_type=WAVEGUIDE, turtle_A=turtle
        )
    for name in outputs:
        if name not in read:
            connect_cell(device, name, terminator, "opt1")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("chip", type=Path, help="what `prismless export` wrote")
    parser.add_argument("designer", help="your name on the run: letters and digits")
    arguments = parser.parse_args()
    name = f"EBeam_{arguments.designer}"
    if not re.fullmatch(r"[A-Za-z0-9]+", arguments.designer):
        sys.exit("The test station splits labels at other characters: use letters and digits.")
    require_suitable(arguments.chip, read_label(arguments.chip))
    if Path(f"{name}.oas").exists():
        sys.exit(f"{name}.oas exists already. Move it away first.")

    top, layout = new_layout("EBeam", name, GUI=False)
    floorplan(top, *FLOOR)
    spectrometer, outputs = load_spectrometer(layout, arguments.chip)
    step = LEAD_IN + spectrometer.bbox().height() + 2000 * TURN_UM + COUPLER_ROOM
    for number, first in enumerate(range(0, len(outputs), len(DETECTOR_ROWS))):
        highest, *others = outputs[first : first + len(DETECTOR_ROWS)]
        # The highest loops over the top. The others loop under, the lowest on the inside.
        read = [highest, *reversed(others)]
        label = f"opt_in_TE_1550_device_{arguments.designer}_{''.join(read)}"
        add_circuit(top, spectrometer, outputs, read, FIRST_COUPLER[0] + number * step, label)
    if top.bbox().right > FLOOR[0]:
        sys.exit(f"The copies need {top.bbox().right / 1000:.0f} µm. Ask for a wider FLOOR.")

    errors = layout_check(cell=top, file_rdb=f"{name}.lyrdb")
    export_layout(top, ".", name, format="oas")
    print(f"Wrote {name}.oas. SiEPIC-Tools' verification found {errors} errors.")
    sys.exit(1 if errors else 0)


if __name__ == "__main__":
    main()
