"""Find the wavelength axis of a table, and with it which way round the table lies."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.labfiles.table import Contents, Table
from prismless.labfiles.units import (
    could_be_axis,
    is_index,
    is_ordered,
    names_axis,
    to_nanometres,
)

Span = tuple[float, float]
"""The first and last of evenly spaced wavelengths, in nm."""

_NUMBER_IN_NAME = re.compile(r"\D*?(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)(\D*)")


@dataclass(frozen=True, eq=False)
class Sweep:
    """A table with a row for each wavelength, and a column for each sensor or trace."""

    table: Table
    wavelengths_nm: FloatArray
    how: str


@dataclass(frozen=True, eq=False)
class _Axis:
    table: Table  # turned to have a row for each wavelength, and without the axis
    values: FloatArray
    name: str
    named: bool


def find_sweep(
    contents: Contents,
    table: Table,
    *,
    given: Span | FloatArray | None = None,
    unit: str | None = None,
    sensors_in: str | None = None,
    sensor_counts: Collection[int] = (),
) -> Sweep:
    """Pair `table`, one of `contents`, with its wavelengths.

    Args:
        contents: The file, whose other variables may hold the axis.
        table: The table to use.
        given: Wavelengths for a table that has none.
        unit: The axis's unit, overriding what the file says.
        sensors_in: "rows" or "columns", if the user has said.
        sensor_counts: How many sensors there may be, which settles an otherwise open layout.
    """
    turns = {"columns": [table], "rows": [table.transpose()]}.get(
        sensors_in or "", [table, table.transpose()]
    )
    axes = [axis for turned in turns for axis in _axes(turned, contents)]
    axes = [axis for axis in axes if axis.named] or axes
    if given is not None:
        # Small rising numbers may well be a sensor, and the user says that there is no axis.
        axes = [
            axis
            for axis in axes
            if axis.named or _agrees(axis, given, unit) or _is_surely_axis(axis.values)
        ]
    if axes:
        axis = axes[_settle([axis.table for axis in axes], sensor_counts, table)]
        _check_axis(axis)
        wavelengths_nm, how = to_nanometres(axis.values, axis.name, unit, table.source)
        if given is not None and not _agrees(axis, given, unit):
            raise InputError(
                f"{table.source} has its own wavelengths, {wavelengths_nm[0]:g} to "
                f"{wavelengths_nm[-1]:g} nm, which are not the ones given. Drop --wavelengths."
            )
        return Sweep(axis.table, wavelengths_nm, how)

    if given is None:
        table.require_finite()  # a gap may be what hides the axis
        is_vector = 1 in table.values.shape
        raise InputError(
            f"{table.extent()}: no row or column of steadily rising or falling wavelengths was "
            "found. Give them in nm with --wavelengths FIRST:LAST, or name the axis 'wavelength'."
            + (" If these are the readings, name the calibration first." if is_vector else "")
        )
    turns = [_without_indices(turned) for turned in turns]
    if not isinstance(given, tuple):
        turns = [turned for turned in turns if len(turned.values) == len(given)]
        if not turns:
            raise InputError(
                f"{table.source} has shape {table.values.shape}, which does not fit "
                f"{len(given)} wavelengths. Give one for each sample."
            )
    chosen = turns[_settle(turns, sensor_counts, table)]
    return Sweep(chosen, _spread(given, len(chosen.values)), "as given")


def _axes(table: Table, contents: Contents) -> list[_Axis]:
    """Return what may be the axis if the table's rows are its wavelengths."""
    rows, width = table.values.shape
    if rows < 2:
        return []
    named = [i for i, name in enumerate(table.column_names) if names_axis(name)]
    if named and len(named) < width:
        rest = table.columns([i for i in range(width) if i not in named])
        for column in named[1:]:
            if table.name(column) == table.name(named[0]) and not np.array_equal(
                table.values[:, column], table.values[:, named[0]]
            ):
                raise _several_axes(table)
        if not is_index(values := table.values[:, named[0]]):
            rest = _without_indices(rest, rows_too=False)
            return [_Axis(rest, values, table.name(named[0]), True)]

    if found := _axis_variables(table, contents):
        return found

    if axis := _axis_in_names(table):
        return [axis]

    # A numeric corner: the first row labels the sensors, and the axis starts below it.
    corner = np.nan_to_num(table.values[0, 0]) == 0 and is_ordered(table.values[0, 1:])
    if corner and rows > 3 and width > 2 and could_be_axis(table.values[1:, 0]):
        table = table.without_first_row()
    table = _without_indices(table)
    if table.values.shape[1] > 1 and could_be_axis(values := table.values[:, 0]):
        name = table.name(0) or table.caption
        return [_Axis(table.without(0), values, name, False)]
    return []


def _axis_variables(table: Table, contents: Contents) -> list[_Axis]:
    """Return the file's other variables that may be the table's axis."""
    found = []
    for name, other in contents.tables.items() if contents.holds_variables else ():
        values, is_named = other.values[:, 0], names_axis(name.rsplit(".")[-1])
        is_other = other.values.shape == (len(table.values), 1) and other.source != table.source
        if is_other and (is_named or could_be_axis(values)):
            found.append(_Axis(table, values, name, is_named))
    if named_axes := [axis for axis in found if axis.named]:
        # Several may be one axis in two units, or copies. Otherwise the nearest in a struct wins.
        def kinship(axis: _Axis) -> int:
            struct = axis.name[: axis.name.rfind(".") + 1]
            return len(struct) if table.caption.startswith(struct) else -1

        nearest = [a for a in named_axes if kinship(a) == max(map(kinship, named_axes))]
        if len(nearest) > 1:
            own = [to_nanometres(a.values, a.name, None, table.source)[0] for a in nearest]
            if not all(np.allclose(other, own[0], rtol=1e-6) for other in own):
                raise _several_axes(table)
        return nearest[:1]
    return found


def _several_axes(table: Table) -> InputError:
    return InputError(
        f"{table.source} has several different wavelength axes. "
        "Keep one, or save each sweep to its own file and give their folder."
    )


def _axis_in_names(table: Table) -> _Axis | None:
    """Return the axis if the rows are named by it, as in "1550 nm" or "T_1550"."""
    if len(table.row_names) > 2 and not _NUMBER_IN_NAME.fullmatch(corner := table.row_names[0]):
        if not corner and table.column_names:  # no corner, but a gap in the axis
            return None
        table = table.without_first_row()  # it labels the sensors
        table = replace(table, caption=f"{corner} {table.caption}")
    matches = [match for name in table.row_names if (match := _NUMBER_IN_NAME.fullmatch(name))]
    if len(matches) != len(table.values):
        return None
    values = np.array([float(match[1].replace(",", ".")) for match in matches])
    if not could_be_axis(values) or (_are_whole(values) and not _is_surely_axis(values)):
        return None
    name = f"{table.caption} {table.row_names[0].replace(matches[0][1], ' ')}"
    rest = _without_indices(replace(table, row_names=()), rows_too=False)
    return _Axis(rest, values, name, names_axis(name) or _is_surely_axis(values))


def _without_indices(table: Table, *, rows_too: bool = True) -> Table:
    """Drop a first column, and a first row, that only count."""
    for _ in range(2):
        if table.values.shape[1] > 1 and is_index(table.values[:, 0]):
            table = table.without(0, f"first {table.column_word} taken as indices")
        if not rows_too:
            break
        table = table.transpose()
    return table


def _is_surely_axis(values: FloatArray) -> bool:
    """Whether values, already in order, are too large or too regular to be a response."""
    steps = np.abs(np.diff(values))
    is_even = len(steps) > 3 and np.ptp(steps) < 0.05 * steps.mean() and not _are_whole(values)
    return bool(
        is_even or (values.min() > 100 and values.max() < 1.5 * values.min() and len(steps) > 3)
    )


def _are_whole(values: FloatArray) -> bool:
    return bool((values == values.round()).all())


def _spread(given: Span | FloatArray, count: int) -> FloatArray:
    return np.linspace(given[0], given[1], count) if isinstance(given, tuple) else given


def _agrees(axis: _Axis, given: Span | FloatArray, unit: str | None) -> bool:
    try:
        own = np.sort(to_nanometres(axis.values, axis.name, unit, "")[0])
    except InputError:
        return False
    return bool(np.allclose(own[[0, -1]], [min(given), max(given)], atol=np.diff(own).max() / 2))


def _settle(tables: list[Table], sensor_counts: Collection[int], original: Table) -> int:
    """Return the index of the one layout that fits the readings, or else has named sensors."""
    options = range(len(tables))
    fitting = [i for i in options if tables[i].values.shape[1] in sensor_counts]
    if len(tables) > 1 and not fitting and sensor_counts:
        raise InputError(
            f"{original.extent()}: the table is {len(original.values)} × "
            f"{original.values.shape[1]}, but there are readings from "
            f"{' or '.join(map(str, sorted(sensor_counts)))} sensors. Use files from one device."
        )
    fitting = fitting or list(options)
    if len(fitting) > 1:
        fitting = [i for i in fitting if _has_words(tables[i].column_names)] or fitting
    if len(fitting) > 1:
        if len({tables[i].transposed for i in fitting}) == 1:
            raise InputError(
                f"{original.source}: several variables may be its wavelengths. "
                "Name the right one 'wavelength'."
            )
        raise InputError(
            f"{original.extent()}: the sensors may be its rows or its columns. "
            "Say which with --sensors-in rows or --sensors-in columns."
        )
    return fitting[0]


def _has_words(names: tuple[str, ...]) -> bool:
    return any(re.search(r"[^\W\d_]", name) for name in names)


def _check_axis(axis: _Axis) -> None:
    table = axis.table
    if (bad := ~np.isfinite(axis.values)).any():
        raise InputError(
            f"{table.where(int(bad.argmax()), 0)}: a wavelength is missing or NaN. Fill it in."
        )
    if not is_ordered(axis.values):
        order = np.argsort(axis.values, kind="stable")
        if (repeats := order[1:][np.diff(axis.values[order]) == 0]).size:
            row = int(repeats.min())
            raise InputError(
                f"{table.where(row, 0)}: the wavelength {axis.values[row]:g} comes twice. "
                "Keep one sweep, or save the wavelengths with more digits."
            )
