"""Read a calibration: a file, a run folder, or a folder with one sweep for each sensor."""

import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.labfiles.formats import open_file
from prismless.labfiles.options import FileOptions
from prismless.labfiles.sweep import Span, Sweep, find_sweep
from prismless.labfiles.table import Contents, Table, check_size
from prismless.labfiles.units import could_be_axis, names_axis, to_linear

_SWEEP_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".asc", ".prn", ".lvm"}
_SWEEP_SUFFIXES |= {".xlsx", ".npy", ".npz", ".mat", ".h5"}


@dataclass(frozen=True, eq=False)
class Calibration:
    """F, shape (sensors, wavelengths), in the file's order of wavelengths."""

    matrix: FloatArray
    wavelengths_nm: FloatArray
    names: tuple[str, ...] = ()
    description: str = ""
    unknowns: int | None = None


def read_calibration(
    path: Path,
    options: FileOptions,
    given: Span | FloatArray | None = None,
    sensor_counts: Collection[int] = (),
    exclude: Collection[Path] = (),
) -> Calibration:
    """Read `path`. `find_sweep` explains the arguments; `exclude` are not sweeps."""
    if (path / "response.csv").is_file():
        calibration = read_calibration(path / "response.csv", options, given, sensor_counts)
        return replace(calibration, unknowns=_designed_unknowns(path / "spec.toml"))
    if (path / "spec.toml").is_file():
        raise InputError(f"The run {path} has no response.csv yet. Finish it with design --resume.")
    if path.is_dir():
        return _read_folder(path, options, given, exclude)

    contents = open_file(path, options.decimal)
    matrices = [name for name, table in contents.tables.items() if min(table.values.shape) > 1]
    table = None if matrices or options.calibration_key else _stack_vectors(contents)
    table = table or contents.choose(matrices, options.calibration_key, "--calibration-key")
    sweep = find_sweep(
        contents,
        table,
        given=given,
        unit=options.axis_unit,
        sensors_in=options.sensors_in,
        sensor_counts=sensor_counts,
    )
    table = sweep.table
    table.require_finite()
    values, scale = to_linear(table, options.calibration_scale, "--calibration-scale")
    parts = [
        f"{values.shape[1]} sensors in {table.column_word}s",
        describe_axis(sweep.wavelengths_nm, sweep.how),
        scale,
        *table.notes,
    ]
    names = table.column_names or contents.names_for(values.shape[1])
    return Calibration(values.T, sweep.wavelengths_nm, names, f"{table.source}: {'; '.join(parts)}")


def read_trace(
    path: Path,
    options: FileOptions,
    role: str,
    given: Span | FloatArray | None = None,
    fallback: FloatArray | None = None,
) -> tuple[FloatArray, FloatArray, str]:
    """Return one curve's ascending wavelengths in nm, its linear values, and how it was read.

    `role` is "calibration" or "reference", and selects the options that apply. A bare list of
    values as long as `fallback` is taken to lie at those wavelengths.
    """
    key, flag = getattr(options, f"{role}_key"), f"--{role}-key"
    contents = open_file(path, options.decimal)
    is_table_key = key is not None and any(name.endswith(key) for name in contents.tables)
    table = contents.choose(_non_axes(contents), key if is_table_key else None, flag)
    if len(contents.tables) == 1 and fallback is not None and table.values.size == len(fallback):
        given = fallback if min(table.values.shape) == 1 else given
    if (
        role == "reference"
        and given is None
        and len(contents.tables) == 1
        and 1 in table.values.shape
    ):
        raise InputError(
            f"{table.extent()}: no wavelengths were found. Give a reference two columns, "
            "wavelength and power."
        )
    # A reference seldom comes from the calibration's instrument, so its own unit comes first.
    read = partial(find_sweep, contents, table, given=given, sensor_counts=[1])
    try:
        sweep = read(unit=None if role == "reference" else options.axis_unit)
    except InputError:
        if options.axis_unit is None:
            raise
        sweep = read(unit=options.axis_unit)
    table = _one_column(sweep, None if is_table_key else key, flag).table
    table.require_finite()
    values, scale = to_linear(table, getattr(options, f"{role}_scale"), f"--{role}-scale")
    order = np.argsort(sweep.wavelengths_nm)
    how = "; ".join([describe_axis(sweep.wavelengths_nm, sweep.how), scale, *table.notes])
    return sweep.wavelengths_nm[order], values[order, 0], how


def describe_axis(wavelengths_nm: FloatArray, how: str) -> str:
    """Say what an axis covers and how it was read."""
    steps = np.abs(np.diff(np.sort(wavelengths_nm)))
    uneven = ", unevenly spaced" if steps.size and np.ptp(steps) > 0.01 * steps.mean() else ""
    return (
        f"{len(wavelengths_nm)} wavelengths {how}, "
        f"{wavelengths_nm[0]:.6g} to {wavelengths_nm[-1]:.6g} nm{uneven}"
    )


def _non_axes(contents: Contents) -> list[str]:
    return [
        name
        for name, table in contents.tables.items()
        if table.values.shape[1] > 1
        or not (names_axis(name.rsplit(".")[-1]) or could_be_axis(table.values[:, 0]))
    ]


def _stack_vectors(contents: Contents) -> Table | None:
    """Return the columns of a file that has one variable for each sensor."""
    names = sorted(_non_axes(contents), key=_natural_order)
    vectors = [contents.tables[name].values for name in names]
    if len(vectors) < 2 or len({vector.shape for vector in vectors}) > 1:
        return None
    note = f"one variable each, {names[0]} to {names[-1]}"
    return Table(contents.source, np.hstack(vectors), tuple(names), notes=(note,))


def _one_column(sweep: Sweep, key: str | None, flag: str) -> Sweep:
    table = sweep.table
    names = table.column_names or tuple(str(i + 1) for i in range(table.values.shape[1]))
    if key is None and names == ("power", "std"):  # a spectrum that prismless wrote
        key = "power"
    if key is None and len(names) == 1:
        return sweep
    if key not in names:
        raise InputError(
            f"{table.source} should hold one trace, and has: {', '.join(names[:20])}. "
            f"Say which to use with {flag} NAME."
        )
    return replace(sweep, table=table.columns([names.index(key)], f"trace {key}"))


def _read_folder(
    folder: Path, options: FileOptions, given: Span | FloatArray | None, exclude: Collection[Path]
) -> Calibration:
    others = {path.resolve() for path in exclude}
    paths = sorted(
        (
            path
            for path in folder.iterdir()
            if path.is_file()
            and path.suffix.lower() in _SWEEP_SUFFIXES
            and not path.name.lower().startswith((".", "~$", "readme", "notes"))
            and path.resolve() not in others
        ),
        key=lambda path: _natural_order(path.stem),
    )
    if len(paths) < 2:
        raise InputError(
            f"The folder {folder} holds neither a response.csv nor a sweep for each sensor. "
            "Name the calibration's file."
        )
    check_size(folder, size_bytes=sum(path.stat().st_size for path in paths))
    traces = [read_trace(path, options, "calibration", given) for path in paths]
    if len({"; dB" in how for *_, how in traces}) > 1:
        raise InputError(
            f"Some sweeps in {folder} seem to be in dB and some not. "
            "Say which they all are with --calibration-scale."
        )
    low, high = max(axis[0] for axis, *_ in traces), min(axis[-1] for axis, *_ in traces)
    first = traces[0][0]
    slack = 1e-3 * np.diff(first).min()
    common = first[(first >= low - slack) & (first <= high + slack)]
    if len(common) < max(2, len(first) / 2):
        shortest = min(zip(paths, traces, strict=True), key=lambda pair: np.ptp(pair[1][0]))[0]
        raise InputError(
            f"The sweeps in {folder} share less than half of their band; {shortest.name} is the "
            "shortest. Keep only the sweeps of one calibration there."
        )
    parts = [f"{len(paths)} sweeps, {paths[0].name} to {paths[-1].name}", traces[0][2]]
    if not all(np.array_equal(axis, first) for axis, *_ in traces):
        parts.append(f"interpolated to the first one's, from {low:.6g} to {high:.6g} nm")
    matrix = np.array([np.interp(common, axis, values) for axis, values, _ in traces])
    names = tuple(path.stem for path in paths)
    return Calibration(matrix, common, names, f"{folder}: {'; '.join(parts)}")


def _natural_order(name: str) -> list[str | int]:
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _designed_unknowns(spec: Path) -> int | None:
    if not spec.is_file():
        return None
    try:
        return int(tomllib.loads(spec.read_text(encoding="utf-8-sig"))["band"]["unknowns"])
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{spec} gives no [band] unknowns. Repair it, or name response.csv itself."
        ) from None
