"""Curves against wavelength: find them in a file, pick one, make them linear, and join several."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from prismless.arrays import BoolArray, FloatArray
from prismless.errors import InputError
from prismless.labfiles.instruments.exports import spectrum_in_columns
from prismless.labfiles.meaning.axis import other_than_axes
from prismless.labfiles.meaning.scale import (
    find_scale,
    require_one_scale,
    saturation_warnings,
    to_linear,
)
from prismless.labfiles.meaning.sweep import Hints, Sweep, find_sweep
from prismless.labfiles.messages import counted, file_option, listing
from prismless.labfiles.names import spelling
from prismless.labfiles.table import Contents, Table

_WORST_REPEAT = 0.25  # repeats may scatter by this share of the table's root mean square
_SAME_WAVELENGTH = 1e-3  # of a step: sweeps may differ by so much from rounding alone
_FINER = 2  # curves with so many times the target's samples are averaged, not interpolated

_FEWEST_FOR_WILD_ENDS = 30  # samples; in fewer, noise cannot be told from the spectrum
_WILD = 0.25  # a value is wild if it lies below zero by this share of the middle third's peak
_FLICKER = 0.2  # noise changes its sign about once for each negative value; dB hardly ever
_SMOOTHING = 9  # samples in the running median that tells a real peak from noise


def table_of_traces(contents: Contents, hints: Hints) -> tuple[Table, str | None]:
    """Return a file's table of curves, and the role's key unless it served to name that table."""
    key = hints.options.key(hints.role)
    table_key = key if contents.named(key) else None
    table = contents.table(contents.choose(other_than_axes(contents), table_key, hints.role))
    return table.without_totals(), None if table_key else key


def find_traces(contents: Contents, table: Table, hints: Hints) -> Sweep:
    """Pair a table of curves with its wavelengths. A narrow table is taken to hold one curve."""
    counts = [1] if min(table.values.shape) <= 2 else []
    return find_sweep(contents, table, replace(hints, sensor_counts=counts))


def pick_trace(sweep: Sweep, key: str | None, role: str) -> Sweep:
    """Keep the one column that holds the spectrum. `key` is its name, or its number from 1."""
    table, chosen = sweep.table, None
    numbers = [str(column + 1) for column in range(table.width)]
    names = table.column_names or numbers
    if key is None:
        chosen = table if table.width == 1 else spectrum_in_columns(table, role)
    else:
        spellings = [*map(spelling, names)]
        for wanted, among in ((key, names), (spelling(key), spellings), (key, numbers)):
            if among.count(wanted) == 1:
                chosen = table.columns([column := among.index(wanted)], f"trace {names[column]}")
                break
    if chosen is None:
        raise InputError(
            f"{table.source} should hold one trace, and has: {listing(names)}. "
            f"Say which to use with {file_option(f'{role}_key', 'NAME')}."
        )
    return replace(sweep, table=chosen)


def make_linear(sweep: Sweep, hints: Hints, wanted: BoolArray, scale: str | None = None) -> Sweep:
    """Return a sweep's `wanted` rows, finite and linear, with repeated wavelengths averaged.

    The other rows may hold anything. `scale` is that of a larger table, if this is a part of one.
    """
    whole, role = sweep.table, hints.role
    if role != "calibration":
        sweep, wanted = _without_wild_ends(sweep, wanted)
    sweep = sweep.rows(wanted)
    (table := sweep.table).require_finite()
    try:
        scale = scale or hints.options.scale(role) or find_scale(whole, role)
    except InputError:
        if not _is_flickering(whole.values[~wanted]):
            raise
        scale = find_scale(table, role)
    if scale == "linear" and not table.warnings:
        table = table.warned(*saturation_warnings(table.values, names=table.column_names))
    return _with_repeats_averaged(replace(sweep, table=to_linear(table, scale, role)))


def on_common_grid(sweeps: Sequence[Sweep], names: Sequence[str], source: str) -> Sweep:
    """Join linear sweeps of one column each, at the first one's wavelengths where all overlap."""
    require_one_scale([sweep.table for sweep in sweeps], "calibration")
    axes = [np.sort(sweep.wavelengths_nm) for sweep in sweeps]
    common = shared_wavelengths(axes)
    if len(common) < max(2, len(axes[0]) / 2):
        shortest = names[int(np.argmin([np.ptp(axis) for axis in axes]))]
        raise InputError(
            f"The sweeps in {source} share less than half of their band; {shortest} is the "
            "shortest. Keep only the sweeps of one calibration there."
        )
    columns = [
        np.interp(common, axis, sweep.table.values[np.argsort(sweep.wavelengths_nm), 0])
        for axis, sweep in zip(axes, sweeps, strict=True)
    ]
    first = sweeps[0].table
    table = Table(
        source, np.column_stack(columns), tuple(names), notes=first.notes, scale=first.scale
    )
    if not all(np.array_equal(axis, axes[0]) for axis in axes):
        table = table.noted(f"interpolated to the wavelengths of {names[0]}")
    return Sweep(table, common, sweeps[0].how)


def shared_wavelengths(axes: Sequence[FloatArray]) -> FloatArray:
    """Return the wavelengths of the first of several ascending axes, where all of them overlap."""
    first, low, high = axes[0], max(axis[0] for axis in axes), min(axis[-1] for axis in axes)
    slack = _SAME_WAVELENGTH * np.diff(first).min(initial=first[0])
    return first[(low - slack <= first) & (first <= high + slack)]


def resample(axis_nm: FloatArray, curves: FloatArray, target_nm: FloatArray) -> FloatArray:
    """Return `curves`, shape (count, wavelengths), at the target's wavelengths.

    Both axes ascend. A much finer curve is averaged over each target sample's share of the band,
    lest a line fall between two. Any other is interpolated linearly.
    """
    within = np.count_nonzero((target_nm[0] <= axis_nm) & (axis_nm <= target_nm[-1]))
    if len(target_nm) < 2 or within < _FINER * len(target_nm) - 1:
        return np.array([np.interp(target_nm, axis_nm, curve) for curve in curves])
    edges = np.r_[target_nm[0], (target_nm[1:] + target_nm[:-1]) / 2, target_nm[-1]]
    fine = np.union1d(axis_nm, edges)
    result = np.empty((len(curves), len(target_nm)))
    for row, curve in zip(result, curves, strict=True):
        heights = np.interp(fine, axis_nm, curve)
        area = np.r_[0, np.cumsum(np.diff(fine) * (heights[1:] + heights[:-1]) / 2)]
        row[:] = np.diff(np.interp(edges, fine, area)) / np.diff(edges)
    return result


def _with_repeats_averaged(sweep: Sweep) -> Sweep:
    """Average the rows at each wavelength that comes more than once, as where sweeps are joined."""
    table = sweep.table
    axis, group, counts = np.unique(sweep.wavelengths_nm, return_inverse=True, return_counts=True)
    if len(axis) == len(group):
        return sweep
    means = np.zeros((len(axis), table.width))
    np.add.at(means, group, table.values / counts[group, None])
    scatter = np.mean((table.values - means[group]) ** 2, axis=1)
    if scatter[counts[group] > 1].mean() > _WORST_REPEAT**2 * np.mean(table.values**2):
        row = int(np.flatnonzero(group == group[scatter.argmax()])[-1])
        fault = (
            f"the wavelength {axis[group[row]]:g} comes twice, with values too unlike to average"
        )
        raise table.error(
            f"{fault}. Keep one sweep, or save the wavelengths with more digits.", row
        )
    table = table.noted(f"{counted(int((counts > 1).sum()), 'repeated wavelength')} averaged")
    lines = table.lines if table.transposed else None
    return Sweep(replace(table, values=means, row_names=(), lines=lines), axis, sweep.how)


def _without_wild_ends(sweep: Sweep, wanted: BoolArray) -> tuple[Sweep, BoolArray]:
    """Take from `wanted` the ends at which a spectrum is missing or is all noise, and note that.

    A spectrometer divides by its own sensitivity, which is nearly zero at the ends of its range.
    """
    order = np.argsort(sweep.wavelengths_nm, kind="stable")
    values = sweep.table.values[order]
    if len(finite := np.flatnonzero(np.isfinite(values).all(axis=1))) < 2:
        return sweep, wanted
    start, stop = finite[0], finite[-1] + 1
    if values.shape[1] == 1 and len(values) >= _FEWEST_FOR_WILD_ENDS:
        curve, third = np.nan_to_num(values[:, 0], posinf=0, neginf=0), len(values) // 3
        if curve[third:-third].min() >= (floor := -_WILD * curve[third:-third].max()):
            start = max(start, _wild_length(curve[:third], floor))
            stop = min(stop, len(curve) - _wild_length(curve[::-1][:third], floor))
    kept = wanted & np.isin(np.arange(len(order)), order[start:stop])
    if not (lost := int(wanted.sum() - kept.sum())) or kept.sum() < 2:
        return sweep, wanted
    note = f"{counted(lost, 'missing or wild value')} at the ends left out"
    return replace(sweep, table=sweep.table.noted(note)), kept


def _wild_length(end: FloatArray, floor: float) -> int:
    """Return how many values, from the outermost inwards, are noise that reaches below `floor`."""
    if not (wild := np.flatnonzero(end < floor)).size:
        return 0
    stretch = end[: wild[-1] + 1]
    hides_peak = median_filter(stretch, _SMOOTHING).max() > 2 * -stretch.min()
    # The noise goes on a little beyond its last plunge, on the positive side.
    return len(stretch) + _SMOOTHING if _is_flickering(stretch) and not hides_peak else 0


def _is_flickering(values: FloatArray) -> bool:
    """Whether values, shape (rows, …), change sign from row to row as noise around zero does."""
    is_negative = values < 0
    changes = np.count_nonzero(is_negative[1:] != is_negative[:-1])
    return bool(changes > 2 and changes >= _FLICKER * np.count_nonzero(is_negative))
