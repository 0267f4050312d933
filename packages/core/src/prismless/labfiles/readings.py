"""Read sets of sensor readings, and put them in the calibration's order of sensors."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.labfiles.options import FileOptions
from prismless.labfiles.table import Contents, Table
from prismless.labfiles.units import is_index, is_ordered, to_linear

_AXIS_NAME = re.compile(
    r"(index|idx|no|n|#|nr|id|sensor|channel|ch|port|pixel|detector|step|sample|frame|shot|t|time"
    r"|timestamp|path.?length|opd|delay|position|x)?",
    re.I,
)
_DRIVE = re.compile(r"heater|bias|drive|path|delay|^volt", re.I)
_SURELY_NOT_CHANCE = 8  # so many noisy readings fall into order once in 20,000 times


@dataclass(frozen=True, eq=False)
class Readings:
    """Linear readings, shape (count, sensors), with a name for each set or for none."""

    values: FloatArray
    names: tuple[str, ...]
    description: str


def possible_sensor_counts(contents: Contents, options: FileOptions) -> set[int]:
    """Return the numbers of sensors that the file could be readings from."""
    tables = list(contents.tables.values())
    if options.readings_key is not None:
        tables = [contents.choose([], options.readings_key, "--readings-key")]
    counts = set()
    for turned in (turned for table in tables for turned in _turns(table, options)):
        counts |= {turned.values.shape[1], _without_axis_column(turned).values.shape[1]}
    return counts - {1} or counts


def read_readings(
    contents: Contents, sensors: int, names: tuple[str, ...], options: FileOptions
) -> Readings:
    """Take readings for `sensors` sensors, called `names` in the calibration, from a file."""
    candidates = [key for key, table in contents.tables.items() if sensors in table.values.shape]
    if contents.holds_variables and len(candidates) > 1:
        candidates = [
            key
            for key in candidates
            if contents.tables[key].values.shape[1] > 1
            or not _is_plainly_axis(contents.tables[key].values[:, 0], key)
        ]
    original = contents.choose(candidates, options.readings_key, "--readings-key")
    # From here on, a row is one set of readings and a column is one sensor.
    turns = _turns(original, options)
    if contents.holds_variables:
        listed = contents.names_for(sensors)
        turns = [
            replace(table, column_names=table.column_names or listed)
            if table.values.shape[1] == sensors
            else table
            for table in turns
        ]
    fitting = [
        table for turned in turns if (table := _match_names(turned, names, options.readings_axis))
    ]
    fitting = fitting or [
        table
        for turned in turns
        if (table := _match_count(turned, sensors, names, options.readings_axis))
    ]
    if not fitting:
        rows, columns = original.values.shape
        found = (
            f"{rows * columns} readings" if 1 in (rows, columns) else f"{rows} × {columns} numbers"
        )
        raise InputError(
            f"{original.extent()}: found {found}, but the calibration has {sensors} sensors. "
            "Give one reading for each sensor, in a row or a column."
        )
    if len(fitting) > 1 and original.values.size > 1:
        raise InputError(
            f"{original.extent()}: a set of readings may be a row or a column. "
            "Say which with --readings-in rows or --readings-in columns."
        )
    table = fitting[0]
    table.require_finite()
    values, scale = to_linear(table, options.readings_scale, "--readings-scale")
    count, way = len(values), _row_word(table)
    layout = (
        f"{count} sets of {sensors} readings in {way}s"
        if count > 1
        else f"{sensors} readings in a {way}"
    )
    labels = table.row_names if count > 1 and len(set(table.row_names)) == count else ()
    return Readings(values, labels, f"{table.source}: {'; '.join([layout, scale, *table.notes])}")


def _turns(table: Table, options: FileOptions) -> list[Table]:
    both = {"rows": [table], "columns": [table.transpose()]}
    return both.get(options.readings_in or "", both["rows"] + both["columns"])


def _bare(name: str) -> str:
    """A name without its unit."""
    return re.sub(r"\s*[(\[][^)\]]*[)\]]\s*$|_(dBm?|[mun]?W|nm|[um]m|m?[sV])$", "", name.strip())


def _spelling(name: str) -> str:
    """A name without what differs between two people's spellings of it."""
    name = unicodedata.normalize("NFKC", _bare(name)).casefold().lstrip("'")
    return " ".join(part.lstrip("0") or "0" for part in re.findall(r"\d+|[^\W\d_]+", name))


def _number(name: str) -> str:
    return (re.findall(r"\d+", _spelling(name)) or [""])[-1]


def _match_names(table: Table, names: tuple[str, ...], axis: str | None) -> Table | None:
    """Pick the calibration's sensors by name, if the columns bear those names."""
    keys: tuple[Callable[[str], str], ...] = (str.strip, _spelling)
    if not names or not table.column_names or all(name.isdigit() for name in names):
        return None
    for key in keys:
        wanted, present = list(map(key, names)), list(map(key, table.column_names))
        if len(set(wanted)) < len(wanted):
            return None
        if set(wanted) <= set(present):
            break
    if len(set(wanted) & set(present)) < len(wanted) / 2:
        return None
    for name, spelling in zip(names, wanted, strict=True):
        if present.count(spelling) != 1:
            fault = "comes twice" if spelling in present else "has no reading"
            raise InputError(
                f"{table.extent()}: the calibration's sensor {name!r} {fault}. "
                f"Give one reading for each of its {len(names)} sensors, under the same names."
            )
    order = [present.index(spelling) for spelling in wanted]
    unused = [name for i, name in enumerate(table.column_names) if i not in order]
    stems = {re.sub(r"\d+", "#", _spelling(name)) for name in names}
    if extra := [name for name in unused if re.sub(r"\d+", "#", _spelling(name)) in stems]:
        raise InputError(
            f"{table.extent()}: there is a reading for {extra[0]!r}, which is not among the "
            f"calibration's {len(names)} sensors. Use files from one device, or remove it."
        )
    note = "sensors matched by name" + (f", leaving out {', '.join(unused[:6])}" if unused else "")
    return _without_axis_row(table, axis).columns(order, note)


def _match_count(
    table: Table, sensors: int, names: tuple[str, ...], axis: str | None
) -> Table | None:
    """Take the columns as the sensors if, without any axis, there are as many."""
    width = table.values.shape[1]
    if width == sensors + 1 or (width == sensors and _is_counter(table)):
        table = _without_axis_column(table)
    if table.values.shape[1] != sensors:
        return None
    labels = list(map(_number, table.column_names))
    whole, table = table, _without_axis_row(table, axis)
    if table is not whole and is_index(np.sort(whole.values[0])):
        labels = [f"{value:.0f}" for value in whole.values[0]]
    # Unlike names may still number the same sensors, as do "ch3" and "sweep_03".
    wanted = list(map(_number, names))
    if labels and len(set(labels)) == sensors and all(labels):
        if set(labels) != set(wanted) and is_index(np.sort(np.array(labels, float))):
            ordered = sorted(labels, key=int)
            usable = len(set(wanted)) == sensors and all(wanted)
            ranks = np.argsort(np.argsort(np.array(wanted, float))) if usable else range(sensors)
            wanted = [ordered[rank] for rank in ranks]
        if set(labels) == set(wanted):
            order = [labels.index(label) for label in wanted]
            if order != sorted(order):
                return table.columns(order, "sensors matched by number")
            return table
    if names and table.column_names:
        return replace(table, notes=(*table.notes, "names unlike the calibration's, so in order"))
    return table


def _is_counter(table: Table) -> bool:
    return len(table.values) > 2 and is_index(table.values[:, 0])


def _without_axis_column(table: Table) -> Table:
    """Drop a first column that tells the sets of readings apart, such as a time."""
    first = table.values[:, 0]
    named = bool(table.column_names) and bool(_AXIS_NAME.fullmatch(_bare(table.name(0))))
    if table.values.shape[1] > 1 and (named or _is_counter(table) or _is_steady(first)):
        return table.without(0, f"first {table.column_word} taken as an axis")
    return table


def _is_steady(values: FloatArray) -> bool:
    """Whether values are in an order that chance would not give."""
    return is_ordered(values) and (_is_even(values) or len(values) >= _SURELY_NOT_CHANCE)


def _is_even(values: FloatArray) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and bool(np.ptp(steps) < 1e-3 * np.abs(steps).mean())


def _is_plainly_axis(values: FloatArray, name: str) -> bool:
    """Whether a list along the sensors is an axis by its even steps or by its name."""
    named = bool(name) and bool(_AXIS_NAME.fullmatch(_bare(name)) or _DRIVE.search(name))
    return is_ordered(values) and (_is_even(values) or named)


def _without_axis_row(table: Table, axis: str | None) -> Table:
    if len(table.values) > 1 and (axis == "first" if axis else _starts_with_axis(table)):
        return table.without_first_row(f"first {_row_word(table)} taken as an axis")
    return table


def _starts_with_axis(table: Table) -> bool:
    """Tell a first row of indices, voltages or path lengths from a set of readings."""
    first, name = table.values[0], table.row_names[0] if table.row_names else ""
    if _is_plainly_axis(first, name) or (len(first) > 2 and is_index(np.sort(first))):
        return True
    # If the other sets are in order too, the device may make them so, as edge filters do.
    alike, is_pair = all(map(is_ordered, table.values[1:4])), len(table.values) == 2
    if not is_ordered(first) or (not is_pair and (alike or not _is_steady(first))):
        return False
    if is_pair and _is_steady(first) and not alike:
        return True
    raise InputError(
        f"{table.extent()}: the first {_row_word(table)} is in order, so it may be an axis or a "
        "set of readings. Say which with --readings-axis first or --readings-axis none."
    )


def _row_word(table: Table) -> str:
    return "column" if table.transposed else "row"
