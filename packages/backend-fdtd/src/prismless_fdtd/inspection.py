"""Views of the field, and the power that leaves through each face of a box around the device."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from prismless.backend import ComplexArray, FloatArray, Inspection, SlabModel
from prismless_fdtd.kernel import SLOTS
from prismless_fdtd.runs import BandSolver, Recording
from prismless_fdtd.signals import with_values
from prismless_fdtd.simd import LANES
from prismless_fdtd.stepping import Fields, unblock

_SAMPLES_AT_ONCE = 16  # gathered before they are transformed, to make that a matrix product

Plane = tuple[int, int]
"""An axis (0, 1, 2 for x, y, z), and an index along it."""


def inspect(
    solvers: Sequence[BandSolver],
    wavelengths_nm: Sequence[FloatArray],
    density: FloatArray,
    notify: Callable[[str], None],
) -> Inspection:
    """Solve each part of a band, at its wavelengths, on a grid that is not trimmed."""
    model = solvers[0].model
    bounds, mirrored = _box(model), model.stack.mirrored
    layers, grid = model.layers, model.grid
    # A TM field's Ez lies half a layer above the middle of the slab, and has this index too.
    views = [(2, int(np.argmin(np.abs(layers.planes_um)))), (0, grid.shape[0] // 2)]
    faces = [(axis, index) for axis in range(3) for index in bounds[axis] if index > 0]
    planes = [*views, *faces, *((axis, index - 1) for axis, index in faces)]

    top, side, budgets = [], [], []
    for solver, own_nm in zip(solvers, wavelengths_nm, strict=True):
        lattice = solver.builder.lattice(density)[0]
        recording = solver.run(lattice, keep_fields=False, notify=notify)
        spectra = _replay(solver, recording, own_nm, planes)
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
        sensors = np.sum(np.abs(solver.amplitudes(recording, own_nm)) ** 2, axis=1)
        budgets.append(
            {
                "sensors": sensors,
                "past the sensors": front - sensors,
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
) -> dict[Plane, ComplexArray]:
    """Run again, now that the window is known, for the six components on each plane.

    Each array has shape (wavelengths, 6, x, y, z), with a length of 1 along its plane's axis.
    """
    signals, wavenumbers = solver.signals, solver.band.wavenumber(wavelengths_nm)
    chunk, fields = signals.snapshot_steps, Fields(recording.lattice, solver.team)
    count = math.ceil(recording.end / signals.step / chunk)
    sources = with_values(signals.feed, signals.pulse, count * chunk)
    times = signals.step * chunk * np.arange(1, count + 1, dtype=float)
    phasors = signals.step * chunk * signals.phasors(wavenumbers, times, recording.end)

    spectra: dict[Plane, Any] = dict.fromkeys(planes, 0.0)
    for start in range(0, count, _SAMPLES_AT_ONCE):
        weights = phasors[:, start : start + _SAMPLES_AT_ONCE].astype(np.complex64)
        samples: dict[Plane, list[Any]] = {plane: [] for plane in spectra}
        for _ in range(weights.shape[1]):
            fields.advance(chunk, sources, solver.no_taps)
            for plane, kept in samples.items():
                kept.append(_cut(fields.values, plane).copy())
        for plane, kept in samples.items():
            spectra[plane] = spectra[plane] + np.tensordot(weights, np.array(kept), 1)

    # H is half a step older than E, and is stored divided by the Courant number.
    to_h = solver.builder.courant * np.exp(-0.5j * signals.step * signals.frequencies(wavenumbers))
    spectra = {plane: unblock(values)[:, SLOTS] for plane, values in spectra.items()}
    for values in spectra.values():
        values[:, 3:] *= to_h[:, None, None, None, None]
    return spectra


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
