"""Tables in long format, which have a row for each sensor and wavelength, or sensor and frame.

A *key* is a column in which a few values each come again and again, as a sensor's name does.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.labfiles.messages import file_option, listing
from prismless.labfiles.names import REPEAT, is_bookkeeping, spelling
from prismless.labfiles.table import Table
from prismless.labfiles.units import could_be_axis, is_index, is_ordered, names_axis

_LABELS = -1  # stands for the column of text that names the rows
_MOST_COLUMNS = 12  # a wider table has a column for each sensor
_FEWEST_ROWS = 6  # two sensors at three wavelengths
_UNEVENNESS = 2  # the largest group of rows may be so many times the usual one
_MOST_DISTINCT = 0.6  # a key has at most so many values for each row: 0.5, and some to spare
_FULL_GRID = 0.9  # the share of all combinations of sensor and wavelength that must have a row

Groups = dict[str, list[int]]
"""Each value of a key, as text, with the rows that have it, in the order of their first rows."""

_Roles = tuple[list[int], int, int]  # the sensor's columns, the wavelength's and the value's


@dataclass(frozen=True, eq=False)
class LongTable:
    """A table in long format, taken apart.

    Attributes:
        groups: The rows of each sensor, or of each spectrum.
        values: The column of values.
        axis: The column of wavelengths, shape (rows,), in the file's own unit.
        axis_name: Its name.
        key_names: The names of the columns that tell the sensors apart.
    """

    groups: Groups
    values: Table
    axis: FloatArray
    axis_name: str
    key_names: tuple[str, ...]


def find_long_format(
    table: Table, columns: str | None, counts: Collection[int], *, has_option: bool = True
) -> LongTable | None:
    """Take a calibration or a library apart if it is in long format.

    `columns` is "SENSOR,WAVELENGTH,VALUE", if the user has said, and `has_option` whether they can
    for this file. `counts` are how many sensors there may be.
    """
    ways, titles = [_parse(table, columns)] if columns else _ways(table, counts), _titles(table)
    if len(ways) > 1:
        fix = f"Say which are which with {file_option('long_columns', 'SENSOR,WAVELENGTH,VALUE')}."
        raise table.error(
            "there seems to be a row for each curve and wavelength, but the columns "
            f"({listing(list(titles.values()))}) can be read in several ways. "
            + (fix if has_option else "Keep only the name, the wavelength and the value.")
        )
    if not ways:
        return None
    keys, axis, value = ways[0]
    table.columns([axis, *(key for key in keys if key != _LABELS)]).require_finite()
    names = tuple(titles[key] for key in keys)
    values = table.columns([value], f"long format, by {' and '.join([*names, titles[axis]])}")
    values = replace(values, row_names=())
    return LongTable(_groups(table, keys), values, table.values[:, axis], table.name(axis), names)


def sensors_in_long_readings(table: Table) -> set[int]:
    """Return the numbers of sensors that readings could have if they are in long format."""
    return set(map(len, _keys(table).values()))


def widen_readings(table: Table, sensor_count: int, wanted: Sequence[str]) -> Table | None:
    """If readings are in long format, return them with a row a set and a named column a sensor.

    `wanted` are the names of a long calibration's columns, which then settle these.
    """
    keys, titles = _keys(table), _titles(table)
    named = [column for name in wanted if name for column in _columns_called(table, name)]
    if named and len(named) == len(wanted) and named[-1] != _LABELS:
        sensor_keys, values = named[:-1], named[-1:]
    else:
        sensor_keys = [key for key, groups in keys.items() if len(groups) == sensor_count]
        if len(sensor_keys) > 1:  # as many frames as sensors
            sensor_keys = [key for key in sensor_keys if not is_bookkeeping(titles[key])]
        values = [each for each in _varying(table, keys) if not is_ordered(table.values[:, each])]
        if len(sensor_keys) != 1 or len(values) != 1 or sensor_count in table.values.shape:
            return None
    groups, label = _groups(table, sensor_keys), table.name(value := values[0])
    name, rows = min(groups.items(), key=lambda item: len(item[1]))
    if len(rows) < (most := max(map(len, groups.values()))):
        fault = f"sensor {name} has {len(rows)} readings where another has {most}"
        raise table.error(f"{fault}. Give every sensor one in each set.", rows[0])
    table.columns(values).require_finite()
    # If a further key has each of its values once for each sensor, it tells the sets apart.
    by_set, set_names = np.array(list(groups.values())).T, tuple[str, ...]()
    for sets in (each for key, each in keys.items() if key not in (*sensor_keys, value)):
        cells = [np.intersect1d(one, other) for one in sets.values() for other in groups.values()]
        if len(sets) == most and all(len(cell) == 1 for cell in cells):
            by_set, set_names = np.reshape(cells, (most, -1)), tuple(sets)
            break
    table = table.noted(f"a row for each sensor, with the values in {titles[value]}")
    table = replace(table, caption=label, value_label=label or table.value_label, lines=None)
    wide = table.values[by_set, value]
    return replace(table, values=wide, column_names=tuple(groups), row_names=set_names)


def _ways(table: Table, counts: Collection[int]) -> list[_Roles]:
    """Return each way in which the columns may be those of a long table."""
    named = [column for column, name in enumerate(table.column_names) if names_axis(name)]
    keys, titles = [key for key in _keys(table) if key not in named], _titles(table)
    keys = [key for key in keys if not REPEAT.fullmatch(spelling(titles[key]))]
    values = _varying(table, [*keys, *named]) if keys else []
    if not named:
        # Beside columns of masks, which are 0 or 1, the one in order is the axis of a wide table.
        values = [column for column in values if not is_ordered(table.values[:, column])]
        pairs = _keys_as_axes(table, keys, counts) if values else []
    else:
        # A key that goes with the wavelength, such as a grating's number, is no sensor.
        axis = table.values[:, named[0]]
        keys = [key for key in keys if _crosses(_groups(table, [key]), axis)]
        pairs = [(keys, named[0])] if keys and not is_ordered(axis) else []
    if len(pairs) == 1 < len(values) and len(values) in counts:
        return []  # a column for each sensor, and a key that counts repeated sweeps
    return [(*pair, value) for pair in pairs for value in values]


def _keys_as_axes(
    table: Table, keys: list[int], counts: Collection[int]
) -> list[tuple[list[int], int]]:
    """If the keys form a grid, return the likeliest ways to part them into sensor and axis."""
    sizes = {key: len(_groups(table, [key])) for key in keys}
    if len(keys) < 2 or len(_groups(table, keys)) < _FULL_GRID * np.prod(
        [*sizes.values()], dtype=float
    ):
        return []
    axes = [key for key in keys if key != _LABELS and sizes[key] > 2]
    pairs = [([key for key in keys if key != axis], axis) for axis in axes]
    pairs = [pair for pair in pairs if len(_groups(table, pair[0])) in counts] or pairs
    return [pair for pair in pairs if could_be_axis(np.unique(table.values[:, pair[1]]))] or pairs


def _groups(table: Table, keys: Sequence[int]) -> Groups:
    columns = [
        table.row_names if key == _LABELS else [f"{x + 0:.12g}" for x in table.values[:, key]]
        for key in keys
    ]
    groups = defaultdict(list)
    for row, parts in enumerate(zip(*columns, strict=True)):
        groups[" ".join(parts)].append(row)
    return dict(groups)


def _keys(table: Table) -> dict[int, Groups]:
    """Return the columns in which a few values each come about equally often, with their groups."""
    keys, columns = {}, _titles(table)
    for key in (
        columns if table.height >= _FEWEST_ROWS and 2 <= len(columns) <= _MOST_COLUMNS else ()
    ):
        cells = np.array(table.row_names) if key == _LABELS else table.values[:, key]
        sizes = np.unique(cells, return_counts=True)[1]
        is_few = 1 < len(sizes) <= _MOST_DISTINCT * table.height
        if is_few and np.median(sizes) > 1 and np.median(sizes) * _UNEVENNESS >= sizes.max():
            keys[key] = _groups(table, [key])
    return keys


def _varying(table: Table, others: Collection[int]) -> list[int]:
    """Return the columns that may hold the values: they vary, and are no index or setting."""
    return [
        column
        for column, values in enumerate(table.values.T)
        if column not in others and (values != values[0]).any()
        if not (is_bookkeeping(table.name(column)) or is_index(values))
    ]


def _crosses(groups: Groups, axis: FloatArray) -> bool:
    """Whether the usual group spans over half of the axis. A NaN is reported later."""
    return not np.median([np.ptp(axis[rows]) for rows in groups.values()]) <= np.ptp(axis) / 2


def _titles(table: Table) -> dict[int, str]:
    labels = {_LABELS: table.caption.strip() or "the names"} if table.row_names else {}
    return labels | {k: table.name(k) or f"column {k + 1}" for k in range(table.width)}


def _columns_called(table: Table, name: str) -> list[int]:
    return [column for column, title in _titles(table).items() if spelling(title) == spelling(name)]


def _parse(table: Table, text: str) -> _Roles:
    """Find the columns that the user's words name or number."""
    parts, found = text.split(","), list[int]()
    for word in (words := [*parts[0].split("+"), *parts[1:]]):
        number = (
            [int(word) - 1] if word.strip().isdecimal() and 0 < int(word) <= table.width else []
        )
        # A column of text after the numbers has lost its name, but there is only one.
        found += _columns_called(table, word) or number or [_LABELS] * bool(table.row_names)
    if (
        len(parts) == 3
        and len(set(found)) == len(found) == len(words)
        and _LABELS not in found[-2:]
    ):
        return found[:-2], found[-2], found[-1]
    raise InputError(
        f"{file_option('long_columns', text)} does not name three columns of {table.source}. Write "
        f"SENSOR,WAVELENGTH,VALUE, each a number or one of: {listing([*_titles(table).values()])}."
    )
