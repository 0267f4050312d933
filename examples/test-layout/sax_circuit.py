"""A spectrometer's S-parameters in SAX, between two grating couplers.

    prismless export RUN --out chip.s7p
    python sax_circuit.py chip.s7p o2 circuit.csv

    fibre ── coupler ── guide ── o1 [spectrometer] o2 ── guide ── coupler ── fibre

It writes the transmission from fibre to fibre, and what returns into the first. Both ripple,
because light bounces between the couplers and the scatterer. The other outputs reflect nothing.
"""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import sax
import skrf

COUPLER = {"loss": 3.0, "bandwidth": 0.06, "reflection": 0.1}  # dB; FWHM in µm; of the field
GUIDE = {"length": 100.0, "neff": 2.445, "ng": 4.19}  # a 500 × 220 nm strip; its length in µm
WAVELENGTHS = 2001


def load_model(path):
    """A SAX model from a Touchstone file; and the wavelengths in µm at which it is known."""
    network = skrf.Network(str(path))
    known_um = sax.C_UM_S / network.f[::-1]
    # Touchstone's time goes as exp(+jωt). In SAX's models, as in prismless, it is exp(−iωt).
    matrix = network.s[::-1].conj()
    magnitude, phase = np.abs(matrix), np.unwrap(np.angle(matrix), axis=0)

    def spectrometer(wl=1.55):
        return {
            (f"o{source + 1}", f"o{target + 1}"): jnp.interp(
                wl, known_um, magnitude[:, target, source]
            )
            * jnp.exp(1j * jnp.interp(wl, known_um, phase[:, target, source]))
            for target, source in np.ndindex(matrix.shape[1:])
        }

    return spectrometer, known_um


def between_couplers(spectrometer, output):
    """The circuit, with ports `input` and `output` at the two fibres."""
    coupler = {"component": "coupler", "settings": COUPLER}
    guide = {"component": "guide", "settings": GUIDE}
    netlist = {
        "instances": {
            "first": coupler,
            "feed": guide,
            "chip": "chip",
            "lead": guide,
            "last": coupler,
        },
        "connections": {
            "first,in0": "feed,in0",  # a coupler's in0 is its guide, and its out0 the fibre
            "feed,out0": "chip,o1",
            f"chip,{output}": "lead,in0",
            "lead,out0": "last,in0",
        },
        "ports": {"input": "first,out0", "output": "last,out0"},
    }
    models = {"coupler": sax.models.grating_coupler, "guide": sax.models.straight}
    return sax.circuit(netlist, models | {"chip": spectrometer})[0]


if __name__ == "__main__":
    if len(sys.argv) != 4 or not Path(sys.argv[1]).is_file() or Path(sys.argv[3]).exists():
        sys.exit("Name a Touchstone file, an output port such as o2, and a new CSV file to write.")
    sax.set_port_naming_strategy("inout")
    model, known_um = load_model(sys.argv[1])
    outputs = sorted({target for _, target in model()} - {"o1"})
    if sys.argv[2] not in outputs:
        sys.exit(f"{sys.argv[2]} is no output. Choose from {', '.join(outputs)}.")
    wavelengths_um = np.linspace(known_um[0], known_um[-1], WAVELENGTHS)
    result = between_couplers(model, sys.argv[2])(wl=wavelengths_um)
    shares = [np.abs(result["input", port]) ** 2 for port in ("output", "input")]
    header = "wavelength_nm,transmission,reflection"
    rows = np.column_stack([1000 * wavelengths_um, *shares])
    np.savetxt(sys.argv[3], rows, "%.9g", ",", header=header, comments="")
    print(f"Wrote {sys.argv[3]}.")
