"""The size of a 2D device's grid."""

import math

from prismless.device.grid import Grid
from prismless.device.ports import ports
from prismless.spec import Spec

_FEWEST_MARGIN_CELLS = 8
_TAIL_DECAY_LENGTHS = 4.5
_FADE_WAVELENGTHS = 2.5


def make_grid(spec: Spec) -> Grid:
    """The cell that holds the device, its margins and the absorbing border."""
    simulation = spec.simulation

    def cells(length_um: float) -> int:
        return math.ceil(length_um * simulation.resolution_per_um - 1e-6)

    pitch_um = 1 / simulation.resolution_per_um
    pml = max(cells(simulation.pml_um), _FEWEST_MARGIN_CELLS)
    side = max(cells(max(simulation.margin_um, _room_for_tails_um(spec))), _FEWEST_MARGIN_CELLS)
    end = max(cells(simulation.margin_um / 2), _FEWEST_MARGIN_CELLS)
    across = cells(spec.region.width_um) + 2 * (side + pml)
    below = pml + end + cells(-ports(spec)[0].y_um)
    if spec.sensors.kind == "screen":  # room for the far-field contour to fade out
        void_wavelength_um = spec.band.max_nm / 1000 / spec.indices(spec.band.max_nm)[1]
        below = max(below, pml + cells(_FADE_WAVELENGTHS * void_wavelength_um))
    along = below + cells(spec.region.length_um) + end + pml
    return Grid((across, along), pitch_um, pml, (-across * pitch_um / 2, -below * pitch_um))


def _room_for_tails_um(spec: Spec) -> float:
    """The side margin that keeps the guided modes' tails out of the absorber."""
    longest_nm = spec.band.max_nm
    void = spec.indices(longest_nm)[1]
    room_um = 0.0
    for port in ports(spec):
        index = spec.guide_index(port.width_um, port.mode, longest_nm) or void
        decay_um = longest_nm / 1000 / (2 * math.pi * math.sqrt(max(index**2 - void**2, 1e-2)))
        to_side_um = (spec.region.width_um - port.width_um) / 2 - abs(port.x_um)
        room_um = max(room_um, _TAIL_DECAY_LENGTHS * decay_um - to_side_um)
    return room_um
