"""The simulation grid."""

import math
from dataclasses import dataclass

import numpy as np

from prismless.arrays import FloatArray
from prismless.spec import Spec

_FEWEST_MARGIN_CELLS = 8
_TAIL_DECAY_LENGTHS = 4.5
_FADE_WAVELENGTHS = 2.5


@dataclass(frozen=True)
class Grid:
    """Square cells with a node at each centre. The out-of-plane field lives on the nodes.

    The outermost `pml_cells` on every side absorb. The grid is symmetric about x = 0.
    """

    shape: tuple[int, int]
    pitch_um: float
    pml_cells: int
    corner_um: tuple[float, float]
    """The low corner of cell (0, 0)."""

    def edges_um(self, axis: int) -> FloatArray:
        """Cell boundaries along x (0) or y (1), shape (shape[axis] + 1,)."""
        return self.corner_um[axis] + self.pitch_um * np.arange(self.shape[axis] + 1.0)

    def nodes_um(self, axis: int) -> FloatArray:
        """Node positions along x (0) or y (1), shape (shape[axis],)."""
        return self.edges_um(axis)[:-1] + self.pitch_um / 2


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
    below = pml + end + cells(spec.input.wedge_length_um)
    if spec.sensors.kind == "screen":  # room for the far-field contour to fade out
        void_wavelength_um = spec.band.max_nm / 1000 / spec.indices(spec.band.max_nm)[1]
        below = max(below, pml + cells(_FADE_WAVELENGTHS * void_wavelength_um))
    along = below + cells(spec.region.length_um) + end + pml
    return Grid((across, along), pitch_um, pml, (-across * pitch_um / 2, -below * pitch_um))


def _room_for_tails_um(spec: Spec) -> float:
    """The side margin that keeps the guided modes' tails out of the absorber."""
    guides = [(spec.input.width_um, spec.input.mode, spec.input.width_um)]
    if spec.sensors.kind == "waveguides":
        guides.append((spec.sensors.width_um, spec.sensors.mode, spec.sensors.span_um))
    longest_nm = spec.band.max_nm
    void = spec.indices(longest_nm)[1]
    room_um = 0.0
    for width_um, mode, span_um in guides:
        index = spec.guide_index(width_um, mode, longest_nm) or void
        decay_um = longest_nm / 1000 / (2 * math.pi * math.sqrt(max(index**2 - void**2, 1e-2)))
        room_um = max(
            room_um, _TAIL_DECAY_LENGTHS * decay_um - (spec.region.width_um - span_um) / 2
        )
    return room_um
