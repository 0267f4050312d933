"""Tables in long format, which have a row for each sensor and wavelength, or sensor and frame."""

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
    table: Table,
    columns: str | None = None,
    sensor_counts: Collection[int] = (),
    *,
    has_option: bool = True,
) -> LongTable | None:
    """Take a calibration or a library apart if it is in long format.

    `columns` is "SENSOR,WAVELENGTH,VALUE", if the user has said, and `has_option` whether they can
    for this file. `sensor_counts` are how many sensors there may be.
    """
    if columns is not None:
        return _take_apart(table, *_parse_columns(table, columns))
    if not (keys := _keys(table)):
        return None
    named = [column for column, name in enumerate(table.column_names) if names_axis(name)]
    keys = [key for key in keys if key not in named and not _counts_repeats(table, key)]
    values = _value_columns(table, [*keys, *named])
    if named:
        if not keys or is_ordered(table.values[:, named[0]]) or not values:
            return None
        # A key that goes with the wavelength, such as a grating's number, is no sensor.
        keys = [key for key in keys if _crosses(table, key, named[0])]
        layouts = [(keys, named[0])] if keys else []
    else:
        # Beside columns of masks, which are 0 or 1, the one in order is the axis of a wide table.
        values = [column for column in values if not is_ordered(table.values[:, column])]
        layouts = [
            ([key for key in keys if key != column], column)
            for column in keys
            if column != _LABELS and len(keys) > 1 and len(_groups(table, [column])) > 2
        ]
        layouts = _likeliest(table, layouts, sensor_counts) if _is_grid(table, keys) else []
    if not layouts or not values:
        return None
    if len(layouts) == len(values) == 1:
        return _take_apart(table, *layouts[0], values[0])
    if len(layouts) == 1 and len(values) in sensor_counts:
        return None  # a column for each sensor, and a key that counts repeated sweeps
    fix = f"Say which are which with {file_option('long_columns', 'SENSOR,WAVELENGTH,VALUE')}."
    raise table.error(
        "there seems to be a row for each curve and wavelength, but the columns "
        f"({listing(_titles(table))}) can be read in several ways. "
        + (fix if has_option else "Keep only the name, the wavelength and the value.")
    )


def sensors_in_long_readings(table: Table) -> set[int]:
    """Return the numbers of sensors that readings could have if they are in long format."""
    return {len(_groups(table, [key])) for key in _keys(table)}


def widen_readings(table: Table, sensor_count: int, wanted: Sequence[str]) -> Table | None:
    """If readings are in long format, return them with a row a set and a named column a sensor.

    `wanted` are the names of a long calibration's columns, which then settle these.
    """
    found = [_find_column(table, name) for name in wanted]
    if wanted and all(wanted) and None not in found and found[-1] != _LABELS:
        *sensor_keys, value = (column for column in found if column is not None)
    else:
        keys = _keys(table)
        sensor_keys = [key for key in keys if len(_groups(table, [key])) == sensor_count]
        if len(sensor_keys) > 1:  # as many frames as sensors
            sensor_keys = [key for key in sensor_keys if not is_bookkeeping(_title(table, key))]
        values = _value_columns(table, keys)
        values = [column for column in values if not is_ordered(table.values[:, column])]
        if len(sensor_keys) != 1 or len(values) != 1 or sensor_count in table.values.shape:
            return None
        value = values[0]
    groups = _groups(table, sensor_keys)
    counts = [len(rows) for rows in groups.values()]
    if min(counts) < max(counts):
        name, rows = min(groups.items(), key=lambda item: len(item[1]))
        fault = f"sensor {name} has {min(counts)} readings where another has {max(counts)}"
        raise table.error(f"{fault}. Give every sensor one in each set.", rows[0])
    table.columns([value]).require_finite()
    rows_by_set = np.array(list(groups.values())).T
    set_names = _align_sets(table, rows_by_set, [*sensor_keys, value])
    return replace(
        table.noted(f"a row for each sensor, with the values in {_title(table, value)}"),
        values=table.values[rows_by_set, value],
        column_names=tuple(groups),
        row_names=set_names,
        caption=table.name(value),
        value_label=table.name(value) or table.value_label,
        lines=None,
    )


def _align_sets(table: Table, rows_by_set: np.ndarray, used: list[int]) -> tuple[str, ...]:
    """If a column tells the sets apart, sort each sensor's rows by it, and return its values."""
    for key in _keys(table):
        groups = _groups(table, [key])
        if key not in used and len(groups) == len(rows_by_set):
            rank = {row: index for index, rows in enumerate(groups.values()) for row in rows}
            ranks = np.vectorize(rank.get)(rows_by_set)
            if (np.arange(len(groups)) == np.sort(ranks, axis=0).T).all():
                rows_by_set[:] = np.take_along_axis(rows_by_set, ranks.argsort(axis=0), axis=0)
                return tuple(groups)
    return ()


def _take_apart(table: Table, sensor_keys: list[int], axis: int, value: int) -> LongTable:
    key_names = tuple(_title(table, key) for key in sensor_keys)
    note = f"long format, by {' and '.join(key_names)} and {_title(table, axis)}"
    table.columns([axis, *(key for key in sensor_keys if key != _LABELS)]).require_finite()
    values = replace(table.columns([value], note), row_names=())
    groups = _groups(table, sensor_keys)
    return LongTable(groups, values, table.values[:, axis], table.name(axis), key_names)


def _groups(table: Table, keys: Sequence[int]) -> Groups:
    columns = [
        table.row_names if key == _LABELS else [f"{x + 0:.12g}" for x in table.values[:, key]]
        for key in keys
    ]
    groups = defaultdict(list)
    for row, parts in enumerate(zip(*columns, strict=True)):
        groups[" ".join(parts)].append(row)
    return dict(groups)


def _keys(table: Table) -> list[int]:
    """Return the columns in which a few values each come about equally often."""
    rows, width = table.values.shape
    if rows < _FEWEST_ROWS or not 2 <= width + bool(table.row_names) <= _MOST_COLUMNS:
        return []
    candidates: dict[int, np.ndarray] = dict(enumerate(table.values.T))
    if table.row_names:
        candidates = {_LABELS: np.array(table.row_names)} | candidates
    keys = []
    for column, values in candidates.items():
        counts = np.unique(values, return_counts=True)[1]
        is_few = 1 < len(counts) <= _MOST_DISTINCT * rows
        if is_few and np.median(counts) * _UNEVENNESS >= counts.max() and np.median(counts) > 1:
            keys.append(column)
    return keys


def _value_columns(table: Table, others: Collection[int]) -> list[int]:
    """Return the columns that may hold the values: they vary, and are no index or setting."""
    return [
        column
        for column, values in enumerate(table.values.T)
        if column not in others
        and not (is_bookkeeping(table.name(column)) or is_index(values))
        and (values != values[0]).any()
    ]


def _counts_repeats(table: Table, key: int) -> bool:
    return bool(REPEAT.fullmatch(spelling(_title(table, key))))


def _crosses(table: Table, key: int, axis: int) -> bool:
    """Whether a key's usual group spans over half of the axis."""
    values = table.values[:, axis]
    spans = [np.ptp(values[rows]) for rows in _groups(table, [key]).values()]
    return not np.median(spans) <= np.ptp(values) / 2  # a NaN is reported later, with its line


def _is_grid(table: Table, keys: list[int]) -> bool:
    """Whether nearly every combination of the keys' values has a row."""
    sizes = [len(_groups(table, [key])) for key in keys]
    return len(_groups(table, keys)) >= _FULL_GRID * np.prod(sizes, dtype=float)


def _likeliest(
    table: Table, layouts: list[tuple[list[int], int]], sensor_counts: Collection[int]
) -> list[tuple[list[int], int]]:
    """Keep the layouts whose axis looks like wavelengths, and whose sensors fit the readings."""
    fitting = [layout for layout in layouts if len(_groups(table, layout[0])) in sensor_counts]
    layouts = fitting or layouts
    likely = [layout for layout in layouts if could_be_axis(np.unique(table.values[:, layout[1]]))]
    return likely or layouts


def _title(table: Table, column: int) -> str:
    if column == _LABELS:
        return table.caption.strip() or "the names"
    return table.name(column) or f"column {column + 1}"


def _titles(table: Table) -> list[str]:
    first = _LABELS if table.row_names else 0
    return [_title(table, column) for column in range(first, table.values.shape[1])]


def _find_column(table: Table, name: str) -> int | None:
    """Return the column that `_title` calls `name`."""
    spellings = list(map(spelling, _titles(table)))
    if spellings.count(spelling(name)) != 1:
        return None
    return spellings.index(spelling(name)) - bool(table.row_names)


def _parse_columns(table: Table, text: str) -> tuple[list[int], int, int]:
    """Return the sensor's columns, the wavelength's and the value's, from the user's words."""

    def find(word: str) -> int | None:
        if (column := _find_column(table, word)) is not None:
            return column
        if word.strip().isdecimal() and 0 < int(word) <= table.values.shape[1]:
            return int(word) - 1
        # A column of text after the numbers has lost its name, but there is only one.
        return _LABELS if table.row_names else None

    parts = text.split(",")
    words = [*parts[0].split("+"), *parts[1:]]
    found = [column for word in words if (column := find(word)) is not None]
    if len(parts) == 3 and len(set(found)) == len(words) and _LABELS not in found[-2:]:
        return found[:-2], found[-2], found[-1]
    raise InputError(
        f"{file_option('long_columns', text)} does not name three columns of {table.source}. Write "
        f"SENSOR,WAVELENGTH,VALUE, each a number or one of: {listing(_titles(table))}."
    )
