"""Known spectra at a calibration's wavelengths: a reference, a library, or a source's power."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from prismless.arrays import BoolArray, FloatArray
from prismless.errors import InputError, option
from prismless.labfiles.calibration import Calibration
from prismless.labfiles.containers import contents_of_array
from prismless.labfiles.instruments.exports import spectrum_in_columns
from prismless.labfiles.meaning import traces
from prismless.labfiles.meaning.axis import Axis, find_axes
from prismless.labfiles.meaning.long_format import find_long_format
from prismless.labfiles.meaning.scale import to_linear
from prismless.labfiles.meaning.sweep import GivenWavelengths, Hints, Sweep, outweighs
from prismless.labfiles.messages import counted, gather_warnings
from prismless.labfiles.names import is_bookkeeping
from prismless.labfiles.opening import Source, as_path, list_folder, open_file
from prismless.labfiles.options import FileOptions
from prismless.labfiles.table import Contents, Table, check_size
from prismless.labfiles.units import SHORTEST_NM, names_axis

_EDGE_SLACK = 0.01  # a spectrum that stops short of an edge by this share of the band covers it
_FEWEST_COVERED = 3  # wavelengths; at fewer, a spectrum has no shape to compare
_SURELY_NOT_CHANCE = 8  # so many spectra are seldom in order at one wavelength
_LEAST_COVERED = 0.5  # the share of the band over which a library's spectra must be known


@dataclass(frozen=True, eq=False)
class Spectra:
    """Known spectra at a calibration's wavelengths, in ascending order.

    Attributes:
        values: Linear, shape (count, wavelengths); NaN where a spectrum does not reach.
        names: One for each spectrum, or none.
        description: A sentence on how they were read.
        warnings: Reasons to doubt that.
    """

    values: FloatArray
    names: tuple[str, ...] = ()
    description: str = ""
    warnings: tuple[str, ...] = ()


def read_reference(
    source: Source, device: Calibration, files: FileOptions, sets: int, set_names: tuple[str, ...]
) -> Spectra:
    """Return one reference, or one for each of `sets` sets of readings.

    If the references bear the sets' names they are matched by those, and otherwise in order.
    """
    known = read_spectra(source, device, files, "reference", sets)
    if len(known.values) not in (1, sets):
        found = f"There are {len(known.values)} references for {sets} sets of readings"
        raise InputError(f"{found}. Give one for all, or one for each.")
    if not np.nan_to_num(known.values).any(axis=1).all():
        raise InputError("The reference is zero over the whole band. Give another, or none.")
    if set_names and sorted(known.names) == sorted(set_names):
        order = [known.names.index(name) for name in set_names]
        return replace(known, values=known.values[order], names=set_names)
    return known


def read_library(source: Source, device: Calibration, files: FileOptions) -> Spectra:
    """Return the library, with zeros where its spectra do not reach."""
    library = read_spectra(source, device, files, "prior")
    if (covered := np.isfinite(library.values).mean(axis=1).min()) == 1:
        return library
    cause = f"A spectrum of the prior covers only {100 * covered:.0f} % of the band"
    fix = f"use less of it with {option('band_nm', flag='band')}."
    if covered < _LEAST_COVERED:
        raise InputError(f"{cause}. Give spectra of the whole band, or {fix}")
    warnings = (*library.warnings, f"{cause}, and was taken as zero elsewhere. If it is not, {fix}")
    return replace(library, values=np.nan_to_num(library.values), warnings=warnings)


def read_spectra(
    source: Source, device: Calibration, files: FileOptions, role: str, sets: int = 1
) -> Spectra:
    """Read spectra from an array, a file or a folder. With no axis, they are on the calibration's.

    `role` is "reference", "prior", or "source" for a swept source's power. A file holds one
    spectrum, unless it is a prior or has one for each of `sets` sets of readings.
    """
    target, hints = np.sort(device.wavelengths_nm), Hints(files, role)
    if (path := as_path(source)) is None:
        return _array_of_spectra(source, device, hints)
    paths, notes = list_folder(path, role="spectra") if path.is_dir() else ([path], [])
    if not paths:
        raise InputError(f"The folder {path} holds no spectra. Name a file, or another folder.")
    check_size(path, size_bytes=sum(file.stat().st_size for file in paths if file.exists()))
    sweeps, names = [], list[str]()
    for file in paths:
        for curves in _curves(file, device.file_wavelengths_nm, hints, sets):
            sweeps.append(traces.make_linear(curves, hints, _reaching(curves, target)))
            is_alone = path.is_dir() and curves.table.width == 1
            names += [file.stem] if is_alone else curves.table.column_names
    values, first = np.vstack([_resampled(sweep, target) for sweep in sweeps]), sweeps[0]
    count, axis = f"{len(values)} spectra", first.describe_axis()
    description = first.table.describe(count * (len(values) > 1), axis)
    if path.is_dir():
        parts = [f"{count} in {counted(len(paths), 'file')}", *notes, f"the first has {axis}"]
        description = replace(first.table, source=str(path)).describe(*parts)
    warnings = gather_warnings((sweep.table.source, sweep.table.warnings) for sweep in sweeps)
    return Spectra(values, tuple(names) * (len(names) == len(values)), description, warnings)


def _array_of_spectra(source: Source, device: Calibration, hints: Hints) -> Spectra:
    role, target = hints.role, np.sort(device.wavelengths_nm)
    (table := contents_of_array(source, f"The {role} array").table()).require_finite()
    values = to_linear(table, hints.options.scale(role) or "linear", role).values
    values = values.T if values.shape[1] == 1 else values
    for axis in (device.wavelengths_nm, device.file_wavelengths_nm):
        if values.shape[1] == len(axis):
            distinct, group, counts = np.unique(axis, return_inverse=True, return_counts=True)
            means = (np.bincount(group, row) / counts for row in values)
            return Spectra(np.array([np.interp(target, distinct, row) for row in means]))
    raise InputError(
        f"The {role} array has {values.shape[1]} values in a row, and needs one value for each of "
        f"the {len(target)} wavelengths. Give such rows, or a file with its own wavelengths."
    )


def _curves(path: Path, calibration_nm: FloatArray, hints: Hints, sets: int) -> list[Sweep]:
    """Return the spectra that the role wants of a file, in groups that share their wavelengths."""
    contents, role = open_file(path, hints.options.decimal), hints.role
    table, key = traces.table_of_traces(contents, hints)
    sweep = _with_wavelengths(contents, table, calibration_nm, hints)
    table = sweep.table
    keep = [column for column in range(table.width) if not is_bookkeeping(table.name(column))]
    if key is not None or (role != "prior" and not 1 < len(keep) == sets):
        return [traces.pick_trace(sweep, key, role)]
    names = ("wavelength", *(table.column_names or [""] * table.width))
    whole = replace(table, values=np.c_[sweep.wavelengths_nm, table.values], column_names=names)
    if long := find_long_format(whole, None, (), has_option=False):
        return [
            Sweep(replace(long.values.rows(rows), column_names=(name,)), long.axis[rows], sweep.how)
            for name, rows in long.groups.items()
        ]
    chosen = spectrum_in_columns(table, role) or table.columns(keep or range(table.width))
    return [replace(sweep, table=chosen)]


def _with_wavelengths(
    contents: Contents, table: Table, calibration_nm: FloatArray, hints: Hints
) -> Sweep:
    """Pair a table of spectra with its own axis, or else with the calibration's if that fits."""
    if len(contents.tables) == table.width == 1 and names_axis(table.name(0)):
        raise table.error("there are wavelengths, but no values. Check that it was saved whole.")
    # A spectrum seldom comes from the calibration's instrument, so its own unit comes first.
    own = Hints(FileOptions(), hints.role)
    if len(calibration_nm) in table.values.shape:
        given = GivenWavelengths(calibration_nm, "of the calibration")
        axes = [
            axis for turned in (table, table.transpose()) for axis in find_axes(turned, contents)
        ]
        if not axes:
            return traces.find_traces(contents, table, replace(own, given=given))
        if all(_may_be_a_spectrum(axis, given, hints) for axis in axes):
            raise table.error(
                "its first values rise or fall steadily, so they may be wavelengths in µm or a "
                "spectrum. Give it a column named 'wavelength'."
            )
    if unit := hints.options.axis_unit:
        with suppress(InputError):
            return traces.find_traces(contents, table, own)
    return traces.find_traces(contents, table, replace(own, options=FileOptions(axis_unit=unit)))


def _may_be_a_spectrum(axis: Axis, given: GivenWavelengths, hints: Hints) -> bool:
    """Whether what looks like an axis may be values, in a table that fits the calibration's."""
    if axis.is_certain or axis.values.min() >= SHORTEST_NM:
        return False
    if len(axis.values) == len(given.values_nm):
        return not outweighs(axis, given, hints)
    return len(axis.values) < _SURELY_NOT_CHANCE


def _reaching(sweep: Sweep, target_nm: FloatArray) -> BoolArray:
    """Tell which rows lie in the target's band, or are the nearest beyond one of its edges."""
    axis = sweep.wavelengths_nm
    if _covered(axis, target_nm).sum() < min(_FEWEST_COVERED, len(target_nm)):
        raise InputError(
            f"{sweep.table.source} covers {axis.min():g} to {axis.max():g} nm, and the calibration "
            f"{target_nm[0]:g} to {target_nm[-1]:g} nm. Give a spectrum of that band, or its "
            "wavelengths' unit in its header."
        )
    low = axis[axis <= target_nm[0]].max(initial=0)
    high = axis[axis >= target_nm[-1]].min(initial=np.inf)
    return (low <= axis) & (axis <= high)


def _covered(axis: FloatArray, target_nm: FloatArray) -> BoolArray:
    """Tell which of the target's wavelengths lie within an axis."""
    slack = _EDGE_SLACK * np.ptp(target_nm)
    low = target_nm[0] if axis.min() <= target_nm[0] + slack else axis.min()
    high = target_nm[-1] if axis.max() >= target_nm[-1] - slack else axis.max()
    dust = 1e-9 * low  # from a change of unit
    return (low - dust <= target_nm) & (target_nm <= high + dust)


def _resampled(sweep: Sweep, target_nm: FloatArray) -> FloatArray:
    """Return a sweep's columns at the target's wavelengths, shape (columns, wavelengths)."""
    order = np.argsort(sweep.wavelengths_nm)
    axis, curves = sweep.wavelengths_nm[order], sweep.table.values[order].T
    result, covered = np.full((len(curves), len(target_nm)), np.nan), _covered(axis, target_nm)
    result[:, covered] = traces.resample(axis, curves, target_nm[covered])
    return result
