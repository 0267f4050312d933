"""Look for what may be a table's wavelengths: a column, another variable, or its rows' names."""

import re
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.labfiles.messages import counted
from prismless.labfiles.names import NUMBER_IN_NAME
from prismless.labfiles.table import Contents, Table
from prismless.labfiles.units import (
    SHORTEST_NM,
    are_whole,
    could_be_axis,
    is_even,
    is_index,
    is_ordered,
    names_axis,
    states_unit,
    to_nanometres,
)

_NARROW_SPAN = 1.5  # the ratio of the ends of a sweep, such as a laser's, that no response imitates
_EVENNESS = 0.05  # steps that differ by less than this share of their mean count as even
_SHORTEST_SPECTRUM = 20  # wavelengths: so many in a row are no chance
_MOST_LABEL_ROWS = 4  # such as a sensor's number, its bias and its temperature


@dataclass(frozen=True, eq=False)
class Axis:
    """What may be a table's wavelengths.

    Attributes:
        table: The table, turned to have a row for each wavelength, and without the axis.
        values: Shape (rows,), in the file's own unit.
        name: Text that may tell that unit.
        is_certain: As it is if its name says so.
    """

    table: Table
    values: FloatArray
    name: str
    is_certain: bool


def find_axes(table: Table, contents: Contents) -> list[Axis]:
    """Return what may be the axis if the table's rows are its wavelengths. Names count first."""
    if table.height < 2:
        return []
    named = _named_column(table) or axis_variables(table, contents) or _axis_in_row_names(table)
    return named or _unnamed_column(table)


def has_axis(table: Table, contents: Contents) -> bool:
    """Whether anything may be a table's axis, either way round."""
    return bool(find_axes(table, contents) or find_axes(table.transpose(), contents))


def axis_variables(table: Table, contents: Contents) -> list[Axis]:
    """Return the file's other variables that may be the table's axis."""
    found = [
        Axis(table, other.values[:, 0], name, names_axis(name.rsplit(".")[-1]))
        for name, other in contents.tables.items()
        if contents.holds_variables and other.source != table.source
        if other.values.shape == (table.height, 1) and _is_axis_variable(name, other)
    ]
    if not (named := [axis for axis in found if axis.is_certain]):
        return found

    # Several may be one axis in two units, or copies. Otherwise the nearest in a struct wins.
    def kinship(axis: Axis) -> int:
        struct = axis.name[: axis.name.rfind(".") + 1]
        return len(struct) if table.caption.startswith(struct) else -1

    closest = max(map(kinship, named))
    if len(nearest := [axis for axis in named if kinship(axis) == closest]) > 1:
        own = [to_nanometres(axis.values, axis.name, None, table.source)[0] for axis in nearest]
        if not all(np.allclose(other, own[0], rtol=1e-6) for other in own):
            raise _several_axes(table)
    return nearest[:1]


def other_than_axes(contents: Contents) -> list[str]:
    """Return the names of a file's tables, but for its axes and what fits no axis that is named."""
    tables = contents.tables
    if tables.keys() - {"std"} == {"wavelength_nm", "power"}:
        return ["power"]  # a saved reconstruction, whose power may rise as evenly as an axis
    others = [name for name, table in tables.items() if not _is_axis_variable(name, table)]
    axes = [name for name in tables if name not in others and names_axis(name.rsplit(".")[-1])]
    lengths = {tables[name].height for name in axes}
    return [name for name in others if lengths & {*tables[name].values.shape}] or others


def without_indices(table: Table, *, rows_too: bool = True) -> Table:
    """Drop a first column, and a first row, that only count."""
    if table.width > 1 and is_index(table.values[:, 0]):
        table = table.without([0], f"first {table.column_word} taken as indices")
    return without_indices(table.transpose(), rows_too=False).transpose() if rows_too else table


def is_surely_axis(values: FloatArray) -> bool:
    """Whether values, already in order, are too large or too regular to be a response."""
    is_narrow = values.min() > SHORTEST_NM and values.max() < _NARROW_SPAN * values.min()
    is_regular = is_even(values, _EVENNESS) and not are_whole(values)
    return len(values) > 4 and bool(is_regular or is_narrow)


def _is_axis_variable(name: str, table: Table) -> bool:
    is_named = names_axis(name.rsplit(".")[-1])
    return table.width == 1 and (is_named or could_be_axis(table.values[:, 0]))


def _named_column(table: Table) -> list[Axis]:
    """Return the first column that is named as an axis. Other such columns are dropped."""
    named = [column for column, name in enumerate(table.column_names) if names_axis(name)]
    if len(named) in (0, table.width):
        return []
    name, table = table.name(named[0]), _without_padding(table)
    values = table.values[:, named[0]]
    for column in named[1:]:
        # Names such as "TrA(WL)" and "TrB(WL)" differ in one letter, but are of one kind.
        is_twin = sum(map(str.__ne__, table.name(column), name)) <= 1
        if is_twin and not np.allclose(table.values[:, column], values, 1e-9, 0, equal_nan=True):
            raise _several_axes(table)
    if is_index(values):
        return []
    rest = table.without(named)
    first = rest.values[:, 0]
    if rest.width > 1 and rest.name(0).lower().startswith("pixel") and (np.diff(first) == 1).all():
        rest = rest.without([0], f"first {rest.column_word} taken as indices")  # from any number
    else:
        rest = without_indices(rest, rows_too=False)
    name = _without_quantities(name)
    return [Axis(rest, values, name if states_unit(name) else f"{name} {table.axis_label}", True)]


def _axis_in_row_names(table: Table) -> list[Axis]:
    """Return the axis if the rows are named by it, as in "400", "1550 nm" or "T_1550"."""
    titles = list(takewhile(lambda name: name and not re.search(r"\d", name), table.row_names))
    if 1 < len(titles) <= _MOST_LABEL_ROWS < table.height - len(titles):
        table = table.rows(range(len(titles) - 1, table.height))  # all of them label the sensors
    has_rival = False
    if len(table.row_names) > 2 and not NUMBER_IN_NAME.fullmatch(corner := table.row_names[0]):
        if not corner and table.column_names:  # no corner, but a gap in the axis
            return []
        # Under "wavelength,450,500" stand the true wavelengths, and the numbers name filters.
        has_rival = could_be_axis(table.values[0])
        table = replace(table.without_rows([0]), caption=f"{corner} {table.caption}")
    matches = [match for name in table.row_names if (match := NUMBER_IN_NAME.fullmatch(name))]
    values = np.array([float(match[2].replace(",", ".")) for match in matches])
    if len(matches) != table.height or not could_be_axis(values):
        return []
    # "F415" and "pixel 120" name sensors. Bare numbers, or ones with a unit, may be wavelengths.
    words = f"{matches[0][1]} {matches[0][3]}"
    is_plain = not words.strip() or states_unit(words) or names_axis(words)
    is_plain = is_plain and len(values) > 3 and values.min() >= SHORTEST_NM
    if are_whole(values) and not (is_plain or is_surely_axis(values) or _is_even_sweep(values)):
        return []
    name = f"{_without_quantities(table.caption)} {words}"
    is_certain = not has_rival and (names_axis(name) or is_surely_axis(values))
    rest = without_indices(replace(table, row_names=()), rows_too=False)
    return [Axis(rest, values, name, is_certain)]


def _unnamed_column(table: Table) -> list[Axis]:
    """Return the first column if it looks like a sweep, or else the last if it plainly is one."""
    # Under a corner of zero the first row labels the sensors, and the axis starts below it.
    has_corner = np.nan_to_num(table.values[0, 0]) == 0 and is_ordered(table.values[0, 1:])
    if has_corner and table.height > 3 and table.width > 2 and could_be_axis(table.values[1:, 0]):
        table = table.without_rows([0])
    table = without_indices(_without_padding(table))
    column = 0 if could_be_axis(table.values[:, 0]) else table.width - 1
    values = table.values[:, column]
    if not could_be_axis(values) or (column and not _is_even_sweep(values)):
        return []
    name = table.name(column) or table.axis_label or _without_quantities(table.caption)
    rest = np.flatnonzero((table.values != values[:, None]).any(axis=0))  # it may be repeated
    return [Axis(table.columns(rest), values, name, False)] if rest.size else []


def _without_padding(table: Table) -> Table:
    """Drop the rows of zeros at the end, which stand for a spectrometer's unused pixels."""
    last = np.flatnonzero(table.values.any(axis=1)).max(initial=0)
    unused = range(last + 1, table.height) if last else ()
    return table.without_rows(unused, f"{counted(len(unused), table.row_word)} of zeros left out")


def _several_axes(table: Table) -> InputError:
    return InputError(
        f"{table.source} has several different wavelength axes. "
        "Keep one, or save each sweep to its own file and give their folder."
    )


def _without_quantities(caption: str) -> str:
    """Remove the likes of "25 µm" from a title, for that unit is a slit's and not the axis's."""
    return re.sub(r"(?<![^\W\d_])\d\s*([nuµμmp]?m|[TGM]?Hz|eV|Å)\b", " ", caption)


def _is_even_sweep(values: FloatArray) -> bool:
    """Whether values are many even steps of nanometres, which no numbering of sensors is."""
    is_long = is_even(values, _EVENNESS, _SHORTEST_SPECTRUM)
    return bool(is_long and values.min() >= SHORTEST_NM and abs(values[1] - values[0]) != 1)
