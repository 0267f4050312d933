"""Views of the field, and the power that leaves through each face of a box around the device."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from prismless.backend import ComplexArray, FloatArray, Inspection, NotGuidedError, SlabModel
from prismless_fdtd.kernel import SLOTS, Singles
from prismless_fdtd.runs import BandSolver, Recording
from prismless_fdtd.signals import PortSignals, with_values
from prismless_fdtd.simd import LANES
from prismless_fdtd.stepping import Fields, unblock

_SAMPLES_AT_ONCE = 16  # gathered before they are transformed, to make that a matrix product

Plane = tuple[int, int]
"""An axis (0, 1, 2 for x, y, z), and an index along it."""


def inspect(
    model: SlabModel,
    solvers: Iterable[BandSolver],
    wavelengths_nm: Sequence[FloatArray],
    density: FloatArray,
    notify: Callable[[str], None],
) -> Inspection:
    """Solve each part of a band, at its wavelengths, on a grid that is not trimmed."""
    bounds, mirrored = _box(model), model.stack.mirrored
    layers, grid = model.layers, model.grid
    # A TM field's Ez lies half a layer above the middle of the slab, and has this index too.
    views = [(2, int(np.argmin(np.abs(layers.planes_um)))), (0, grid.shape[0] // 2)]
    faces = [(axis, index) for axis in range(3) for index in bounds[axis] if index > 0]
    planes = [*views, *faces, *((axis, index - 1) for axis, index in faces)]

    top, side, budgets = [], [], []
    for solver, own_nm in zip(solvers, wavelengths_nm, strict=True):
        recording = solver.run(solver.builder.lattice(density), notify)
        spectra, crossed = _replay(solver, recording, own_nm, planes)
        top.append(np.linalg.norm(spectra[views[0]][:, :3, :, :, 0], axis=1))
        side.append(np.linalg.norm(spectra[views[1]][:, :3, 0], axis=1))
        # Outward: through the low face, then through the high one.
        (left, right), (back, front), (down, up) = (
            [
                sign * _flux(model, spectra, bounds, (axis, index))
                if index > 0
                else np.zeros(len(own_nm))
                for sign, index in zip((-1, 1), bounds[axis], strict=True)
            ]
            for axis in range(3)
        )
        sensors = np.sum(np.abs(solver.amplitudes(recording, own_nm)[:, 1:]) ** 2, axis=1)
        budgets.append(
            {
                "sensors": sensors,
                **({} if mirrored else {"other polarisation": crossed}),
                "past the sensors": front - sensors - crossed,
                "reflected": back,
                "out of the plane": down + up,
                "out of the sides": left + right,
            }
        )

    z_um, side_view = layers.planes_um[:-1], np.concatenate(side)
    if mirrored:
        z_um = np.concatenate([-z_um[:0:-1], z_um])
        side_view = np.concatenate([side_view[..., :0:-1], side_view], axis=-1)
    budget = {name: np.concatenate([each[name] for each in budgets]) for name in budgets[0]}
    return Inspection(
        grid.nodes_um(0), grid.nodes_um(1), z_um, np.concatenate(top), side_view, budget
    )


def _box(model: SlabModel) -> list[tuple[int, int]]:
    """For each axis, the indices that no absorber touches, as (first, past the last).

    The one-way source lies inside, so all that leaves through the back has been reflected.
    """
    grid, layers = model.grid, model.layers
    from_end_um = np.minimum(*(np.abs(grid.nodes_um(1) - end) for end in grid.edges_um(1)[[0, -1]]))
    clear = (
        np.abs(grid.nodes_um(0)) <= model.spec.region.width_um / 2 + model.clearance_um,
        from_end_um >= model.end_absorber_um + grid.pitch_um / 2,
        np.abs(layers.middles_um) <= layers.face_um + model.clearance_um,
    )
    return [(int(found[0]), int(found[-1]) + 1) for found in map(np.flatnonzero, clear)]


def _replay(
    solver: BandSolver, recording: Recording, wavelengths_nm: FloatArray, planes: Sequence[Plane]
) -> tuple[dict[Plane, ComplexArray], FloatArray]:
    """Run again, now that the window is known.

    Returns:
        The six components on each plane, shape (wavelengths, 6, x, y, z), with a length of 1 along
        the plane's axis. And the power in the sensors' other polarisation, shape (wavelengths,).
    """
    pulse, wavenumbers = solver.pulse, solver.band.wavenumber(wavelengths_nm)
    interval = pulse.step * pulse.snapshot_steps
    count = math.ceil(recording.end / interval)
    times = interval * np.arange(1, count + 1, dtype=float)
    phasors = (interval * pulse.phasors(wavenumbers, times, recording.end)).astype(np.complex64)
    spectra: dict[Plane, Any] = dict.fromkeys(planes, 0.0)
    samples: dict[Plane, list[Singles]] = {plane: [] for plane in planes}

    def transform(fields: Fields) -> None:
        seen = fields.steps // pulse.snapshot_steps
        for plane, kept in samples.items():
            kept.append(_cut(fields.values, plane).copy())
            if len(kept) == _SAMPLES_AT_ONCE or seen == count:
                spectra[plane] += np.tensordot(phasors[:, seen - len(kept) : seen], kept, 1)
                kept.clear()

    crossed = np.zeros(len(wavelengths_nm))
    if signals := _crossed_signals(solver):
        monitors = with_values(signals.monitors, [], count * pulse.snapshot_steps)
        solver.replay(recording, count, transform, monitors)
        records = monitors.values.reshape(count * pulse.snapshot_steps, -1)
        amplitudes = signals.amplitudes(records, wavenumbers, recording.end, None)
        crossed = np.sum(np.abs(amplitudes) ** 2, axis=1)
    else:
        solver.replay(recording, count, transform)

    # H is half a step older than E, and is stored divided by the Courant number.
    to_h = solver.builder.courant * np.exp(-0.5j * pulse.step * pulse.frequencies(wavenumbers))
    for plane, values in spectra.items():
        spectra[plane] = unblock(values)[:, SLOTS]
        spectra[plane][:, 3:] *= to_h[:, None, None, None, None]
    return spectra, crossed


def _crossed_signals(solver: BandSolver) -> PortSignals | None:
    """The sensors' other polarisation, unless a mirror forbids it or the guides do not hold it."""
    if solver.model.stack.mirrored:
        return None
    try:
        return PortSignals(solver.model, solver.builder, solver.pulse, crossed=True)
    except NotGuidedError:
        return None


def _cut(values: Any, plane: Plane) -> Any:
    """One plane of `Fields.values`, with all its axes."""
    axis, index = plane
    if axis == 0:
        block, lane = divmod(index, LANES)
        return values[:, block : block + 1, ..., lane : lane + 1]
    return values[index : index + 1] if axis == 1 else values[:, :, index : index + 1]


def _flux(
    model: SlabModel,
    spectra: dict[Plane, ComplexArray],
    bounds: Sequence[tuple[int, int]],
    face: Plane,
) -> FloatArray:
    """The power along +axis through one face of the box, shape (wavelengths,).

    E on the face and H half a cell before it make the form that the Yee scheme conserves.
    """
    axis, index = face
    window = [slice(None) if each == axis else slice(*bounds[each]) for each in range(3)]
    electric, magnetic = (spectra[axis, at][:, :, *window] for at in (index, index - 1))
    pitch_um, layers = model.grid.pitch_um, model.layers
    heights_um = [layers.spans_um, layers.spans_um, layers.thicknesses_um]  # of Ex, Ey and Ez
    power = np.zeros(len(electric))
    for sign, e, h in ((1, (axis + 1) % 3, (axis + 2) % 3), (-1, (axis + 2) % 3, (axis + 1) % 3)):
        area = pitch_um * (pitch_um if axis == 2 else heights_um[e][window[2]])
        density = (electric[:, e] * magnetic[:, 3 + h].conj()).real
        power += sign * np.sum(density * area, axis=(1, 2, 3))
    return power
