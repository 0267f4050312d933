"""The time and the memory of a solve, from sizes alone: no mode is solved, and no ε is built."""

import math
import time
from collections.abc import Sequence

import numpy as np

from prismless.backend import Forecast, SlabModel, available_bytes
from prismless_fdtd.dispersion import SteppedBand
from prismless_fdtd.gradient import snapshot_bytes
from prismless_fdtd.lattice import blank_lattice, layer_kinds, stepped_cells
from prismless_fdtd.pulse import Pulse
from prismless_fdtd.settings import FdtdSettings
from prismless_fdtd.simd import LANES
from prismless_fdtd.stepping import Fields, Team, field_bytes

_SNAPSHOTS_SHARE = 0.6  # of the free memory, that snapshots may take unless the user says
_AMPLE_BYTES = 6e9  # of snapshots; beyond this, the parts of a band take turns at one run more
_LONGER_THAN_LIKELY = 1.5  # a run of this length is still kept whole
_MOST_PASSES = 8  # over a run whose snapshots do not fit; a gradient then takes three times as long
# Bytes, from the peaks that benchmarks/slab_speed.py measures. They are for each kind of layer ...
_PER_NODE_AND_PART = 34  # ... on each node of the plane: 1/ε, with and without the pattern
_PER_NODE = 130  # ... and while that is built
_PER_BOX_NODE = 500  # ... on each node of the box: what autograd keeps
_PER_NODE_AND_WALL = 600  # for each height of a sloped wall, on each node of the box
_PER_PIXEL_AND_WALL = 200  # the same on each pixel
_PER_STEP_AND_PORT = 170  # the ports' records, and the adjoint run's sources
_SNAPSHOTS_IN_WORK = 14  # the adjoint run's products and their working copies, in snapshots

_TIMED_UPDATES = 3e7  # cell updates behind a forecast: a twentieth of a second
_TIMED_ROWS_PER_THREAD = 48
_WHOLE_OVER_STEPPING = 1.15  # a solve also builds ε, records the fields and transforms the signals
_ADJOINT_OVER_FORWARD = 0.85


class Costs:
    """Estimates for a designed pattern, over some parts of a band.

    Attributes:
        forward_bytes: the peak memory of F alone.
        least_gradient_bytes: that of a gradient which keeps as few snapshots as is bearable.
    """

    def __init__(
        self, model: SlabModel, bands: Sequence[SteppedBand], settings: FdtdSettings
    ) -> None:
        self._model, self._settings = model, settings
        pulses = [Pulse(model, band, settings.tolerance) for band in bands]
        self._steps = [pulse.likely_duration / pulse.step for pulse in pulses]
        self._snapshots = [
            math.ceil(steps / pulse.snapshot_steps)
            for steps, pulse in zip(self._steps, pulses, strict=True)
        ]
        self._snapshot_bytes = snapshot_bytes(model)

        (across, rows), kinds = model.grid.shape, len(layer_kinds(model.layers)[1])
        nodes, in_box = across * rows, math.prod(part.stop - part.start for part in model.box)
        walls = len(np.unique(model.layers.wall_offsets_um())) - 1
        self._field_bytes = field_bytes(rows, across // LANES, model.layers.count)
        signals = _PER_STEP_AND_PORT * max(self._steps) * len(model.ports)
        held = _PER_NODE_AND_PART * len(bands) * kinds * nodes + signals
        building = kinds * max(_PER_NODE * nodes, _PER_BOX_NODE * in_box) + walls * (
            _PER_NODE_AND_WALL * in_box + _PER_PIXEL_AND_WALL * math.prod(model.spec.region.shape)
        )
        self.forward_bytes = held + max(building, self._field_bytes)
        stepping = 2 * self._field_bytes + _SNAPSHOTS_IN_WORK * self._snapshot_bytes
        self._beside_snapshots = held + max(building, stepping)
        self._fewest = math.ceil(max(self._snapshots) / _MOST_PASSES)
        self.least_gradient_bytes = self._beside_snapshots + self._fewest * self._snapshot_bytes

    def capacity(self) -> int:
        """How many snapshots may be kept at once, in the memory that is allowed or is free now."""
        if self._settings.memory_bytes:
            room = self._settings.memory_bytes - self._beside_snapshots
        else:
            room = _SNAPSHOTS_SHARE * (available_bytes() - self._beside_snapshots)
            one_part = _LONGER_THAN_LIKELY * max(self._snapshots) * self._snapshot_bytes
            room = min(room, max(_AMPLE_BYTES, one_part))
        return max(int(room / self._snapshot_bytes), self._fewest)

    def forecast(self, team: Team) -> Forecast:
        """Times the kernel for a moment, on a strip as wide as the grid."""
        capacity, repeated = self.capacity(), 0.0
        room = capacity
        for steps, count in zip(self._steps, self._snapshots, strict=True):
            missing, room = max(count - room, 0), max(room - count, 0)
            repeated += steps / count * sum(range(missing, 0, -capacity))
        step_seconds = _WHOLE_OVER_STEPPING * stepped_cells(self._model) / self._cell_rate(team)
        forward = sum(self._steps)
        kept_bytes = min(capacity, sum(self._snapshots)) * self._snapshot_bytes
        return Forecast(
            step_seconds * forward,
            step_seconds * ((1 + _ADJOINT_OVER_FORWARD) * forward + repeated),
            self._beside_snapshots + kept_bytes,
            self.forward_bytes,
        )

    def _cell_rate(self, team: Team) -> float:
        """Cell updates a second."""
        across, rows = self._model.grid.shape
        rows = min(rows, _TIMED_ROWS_PER_THREAD * team.threads)
        fields = Fields(blank_lattice(self._model, rows), team)
        cells = across * rows * self._model.layers.count
        steps = max(4 * team.threads, round(team.threads * _TIMED_UPDATES / cells))
        fields.advance(1)  # compiles, and touches the memory
        fastest = math.inf
        for _ in range(3):
            began = time.perf_counter()
            fields.advance(steps)
            fastest = min(fastest, time.perf_counter() - began)
        return steps * cells / fastest
