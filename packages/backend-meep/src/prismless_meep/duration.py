"""How long a run of Meep is likely to take, before it starts."""

import math

import numpy as np

from prismless.backend import Spec, ports
from prismless_meep.cell import Cell

# Cell updates a second on one rank, by dimensions: measured by benchmarks/meep_slab.py.
_UPDATES_PER_S = {2: 60e6, 3: 24e6}
_PULSE_PERIODS = 28
_SMOOTHED_CELLS_PER_S = {2: 1500, 3: 130}  # of the plane, in the patterned area


def likely_seconds(spec: Spec, cell: Cell, ranks: int) -> float:
    """The time of one run on a designed pattern, if every rank has a core to itself."""
    centre_nm, dimensions = spec.band.centre_nm, len(cell.shape)
    solid, void = np.square(spec.indices(centre_nm))
    # About half of the region, and of the wedge's rectangle, is solid.
    area_um2 = spec.region.width_um * (spec.region.length_um + _wedge_um(spec)) / 2
    frequency = 2000 * math.pi / centre_nm * cell.pitch_um
    ringing = cell.ringing_time((solid - void) * area_um2 / cell.pitch_um**2, frequency)
    steps = (_PULSE_PERIODS * 2 * math.pi / frequency + ringing) / math.sqrt(void / dimensions)
    return float(math.prod(cell.shape) * steps / _UPDATES_PER_S[dimensions] / ranks)


def smoothing_seconds(spec: Spec, ranks: int) -> float:
    """The time that Meep takes to smooth a designed pattern's polygons."""
    area_um2 = spec.region.width_um * (spec.region.length_um + _wedge_um(spec) / 2)
    cells = area_um2 * spec.simulation.resolution_per_um**2
    if spec.materials.sidewall_degrees != 90:  # a 2D cut in every half cell of the slab's height
        cuts = 2 * (spec.materials.thickness_nm or 0) / 1000 * spec.simulation.resolution_per_um + 1
        return cuts * cells / _SMOOTHED_CELLS_PER_S[2] / ranks
    return cells / _SMOOTHED_CELLS_PER_S[spec.simulation.dimensions] / ranks


def _wedge_um(spec: Spec) -> float:
    return -ports(spec)[0].y_um
