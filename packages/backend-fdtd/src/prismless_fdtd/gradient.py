"""The gradient of a forward run: snapshots of its fields, and the adjoint run that meets them.

A change of 1/ε adds its product with curl H to every step of E. By reciprocity, the effect on J is
that times the field which the ports radiate when dJ/d(records) is played to them backwards.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from prismless.backend import ComplexArray, FloatArray, SlabModel
from prismless_fdtd.kernel import Singles
from prismless_fdtd.pulse import window
from prismless_fdtd.runs import BandSolver, Recording
from prismless_fdtd.signals import with_values
from prismless_fdtd.simd import LANES
from prismless_fdtd.stepping import Fields

_LARGEST_COUNT = np.iinfo(np.int16).max
# The adjoint run leaves out the times that add little to the gradient, in step with the tolerance:
# at 0.03, a fifth of the run and 1 % of the gradient.
_FAINT_FIELD = 0.1  # times the tolerance, of the strongest field in the box
_FADED_WINDOW = 10.0  # times the tolerance ...
_MOST_FADED_WINDOW = 0.3  # ... but no more than this


def _watched(model: SlabModel) -> tuple[slice, slice]:
    """The box's rows and blocks, and one node before: a node averages the curls on both sides."""
    x, y = model.box
    return slice(y.start - 1, y.stop), slice((x.start - 1) // LANES, -(-x.stop // LANES))


def snapshot_bytes(model: SlabModel) -> int:
    """The memory that one snapshot takes."""
    rows, blocks = (part.stop - part.start for part in _watched(model))
    layers = np.count_nonzero(model.layers.shares()[..., 0].any(axis=0))
    return int(2 * 3 * layers * rows * blocks * LANES)


class Snapshots:
    """curl H in the box at even intervals of a run, in 16 bits. The oldest make way for the newest.

    Args:
        model: gives the box.
        capacity: how many may be kept.

    Attributes:
        units: for every snapshot that was taken, kept or not, the value of one count.
        kept: the counts of the last ones, each of shape (3, layers, rows, x).
    """

    def __init__(self, model: SlabModel, capacity: int) -> None:
        self._box = _watched(model)
        self.units: list[np.float32] = []
        self.kept: deque[NDArray[np.int16]] = deque(maxlen=capacity)

    @property
    def complete(self) -> bool:
        """Whether all are still kept."""
        return len(self.kept) == len(self.units)

    def take(self, fields: Fields) -> None:
        """Add the fields as they are now."""
        curls = fields.curls(*self._box)
        self.units.append(np.float32(max(curls.max(), -curls.min(), 1e-30) / _LARGEST_COUNT))
        curls /= self.units[-1]
        self.kept.append(np.rint(curls, out=curls).astype(np.int16))


def adjoint_gradient(
    solver: BandSolver,
    recording: Recording,
    snapshots: Snapshots,
    wavelengths_nm: FloatArray,
    weights: ComplexArray,
    capacity: int | None,
) -> FloatArray:
    """dJ/d(1/ε) in the box, for xx, yy, zz and xy: shape (4, x, y, slab's layers).

    Args:
        solver: made the forward run.
        recording: of that run, launched from the input.
        snapshots: of that run.
        wavelengths_nm: those of `weights`.
        weights: shape (wavelengths, ports), with dJ = Re Σ weights·d(amplitudes).
        capacity: None if the snapshots are all kept, and are to stay. Otherwise they are used up,
            and the missing ones are made again, this many at a time, with the same result.
    """
    model, pulse, chunk = solver.model, solver.pulse, solver.pulse.snapshot_steps
    first, past = _span_that_matters(solver, recording, snapshots)
    wavenumbers, steps = solver.band.wavenumber(wavelengths_nm), len(recording.records)
    played = solver.signals.sensitivities(weights, wavenumbers, recording.end, steps)[::-1]
    played = np.cumsum(played, axis=0)  # as that run's curl H is its field's time derivative
    scale = np.abs(played).max() or 1.0  # keeps float32 in its range, whatever J's unit
    played = played[steps - past * chunk :] / scale
    sources = with_values(solver.signals.sources, played, past * chunk)

    fields, box = Fields(recording.lattice, solver.team), _watched(model)
    products = None
    for forward in _backwards(solver, recording, snapshots, range(first, past), capacity):
        fields.advance(chunk if fields.steps else 1, sources)
        if products is None:
            products = np.zeros((4, *forward.shape[1:]), np.float32)
        _add_products(products, forward, fields.curls(*box))
    assert products is not None  # the strongest snapshot is always in the span

    x, layers = model.box[0], model.layers
    left = x.start - box[1].start * LANES
    in_box = products[:, :, 1:, left : left + x.stop - x.start].transpose(0, 3, 2, 1)
    heights_um = np.stack([layers.spans_um] * 4)
    heights_um[2] = layers.thicknesses_um
    areas = model.grid.pitch_um * heights_um[:, None, None, solver.builder.slab]
    return scale * pulse.snapshot_steps * solver.builder.courant**3 * areas * in_box


def _span_that_matters(
    solver: BandSolver, recording: Recording, snapshots: Snapshots
) -> tuple[int, int]:
    """The snapshots from the light's arrival in the box until the window has nearly closed."""
    tolerance, units = solver.settings.tolerance, np.array(snapshots.units)
    times = solver.pulse.step * solver.pulse.snapshot_steps * np.arange(len(units), dtype=float)
    faded = min(_FADED_WINDOW * tolerance, _MOST_FADED_WINDOW)
    past = int(np.count_nonzero(window(times, recording.end) > faded))
    return int(np.argmax(units[:past] >= _FAINT_FIELD * tolerance * units[:past].max())), past


def _backwards(
    solver: BandSolver, recording: Recording, taken: Snapshots, span: range, capacity: int | None
) -> Iterator[Singles]:
    """The snapshots in a span, the last first. Those that were not kept cost a run up to them."""
    if capacity is None:
        yield from (taken.units[number] * taken.kept[number] for number in reversed(span))
        return
    kept, past = taken.kept, len(taken.units)  # the kept ones end just before this number
    for number in reversed(span):
        while kept and past > number + 1:
            kept.pop()
            past -= 1
        if not kept:
            again, past = Snapshots(solver.model, capacity), number + 1
            solver.replay(recording, past, again.take)
            kept = again.kept
        past -= 1
        yield taken.units[number] * kept.pop()
    kept.clear()


def _add_products(products: Singles, forward: Singles, adjoint: Singles) -> None:
    """Add the xx, yy, zz and xy products of two curls, each of shape (3, layers, rows, x)."""

    def on_nodes(curls: Singles) -> tuple[Singles, Singles]:
        x, y = curls[:2]
        return x[:, 1:, 1:] + x[:, 1:, :-1], y[:, 1:, 1:] + y[:, :-1, 1:]

    products[:3] += forward * adjoint
    (forward_x, forward_y), (adjoint_x, adjoint_y) = on_nodes(forward), on_nodes(adjoint)
    products[3, :, 1:, 1:] += (forward_x * adjoint_y + forward_y * adjoint_x) / 4
