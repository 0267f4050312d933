"""Put a table of readings in the calibration's order of sensors, and drop what is no reading.

Here a table has a row for each set of readings and a column for each sensor. The caller offers
it both ways round, and what fits tells which is right.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import option
from prismless.labfiles.meaning.sensors import SensorSet
from prismless.labfiles.messages import by_size, file_option, listing, say_which
from prismless.labfiles.names import (
    CLOCK,
    family,
    is_bookkeeping,
    spelling,
    suits_role,
    without_unit,
)
from prismless.labfiles.table import Table
from prismless.labfiles.units import are_whole, is_even, is_index, is_ordered

_AXIS_NAME = re.compile(
    r"(index|idx|no|n|#|nr|id|sensor|channel|ch|port|pixel|detector|step|sample|frame|shot|t|time"
    r"|timestamp|path.?length|opd|delay|position|x)?",
    re.I,
)
_DRIVE = re.compile(r"heater|bias|drive|path|delay|^volt", re.I)
_SURELY_NOT_CHANCE = 8  # so many noisy readings fall into order once in 20,000 times
_EVENNESS = 1e-3  # an axis's steps differ by less than this share of their mean
_QUANTITY = re.compile(r"(?:\D*=\s*)?([-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)\s*[^\W\d]{0,3}")
_MOST_EXTRA_COLUMNS = 3  # readings may be this much wider than the calibration and still line up


def match_sensors(turns: list[Table], sensors: SensorSet, axis: str | None) -> Table:
    """Return the one of `turns` that fits, with a column for each sensor in use.

    `axis` is "first" or "none", if the user has said whether the first row is an axis.
    """
    for match in (_by_name, _by_count, _by_position):
        if fitting := [table for turned in turns if (table := match(turned, sensors, axis))]:
            break
    original = turns[0]
    if not fitting:
        shape = original.values.shape
        found = f"{max(shape)} readings" if 1 in shape else f"{by_size(shape)} numbers"
        raise original.error(
            f"found {found}, but the calibration has {sensors.count} sensors. "
            "Give one reading for each, in a row or a column; or say which to use with "
            f"{option('sensors')} or {file_option('readings_sensors')}."
        )
    if len(fitting) > 1 and match is _by_position:
        most = sensors.count + _MOST_EXTRA_COLUMNS
        narrow = [turned.transposed for turned in turns if turned.width <= most]
        fitting = [table for table in fitting if table.transposed in narrow] or fitting
    if len(fitting) > 1 and original.values.size > 1:
        fix = say_which("readings_in", "rows", "columns")
        raise original.error(f"a set of readings may be a row or a column. {fix}")
    return fitting[0]


def rows_for_role(table: Table, role: str) -> Table:
    """Keep the rows whose names suit the role, if any do, and an axis in the first row."""
    suiting = [row for row, name in enumerate(table.row_names) if suits_role(name, role)]
    if not suiting or len(suiting) == table.height:
        return table
    if role != "readings" and suiting[0] and is_plainly_axis(table.values[0], table.row_names[0]):
        suiting.insert(0, 0)
    others = [table.row_names[row] for row in sorted(set(range(table.height)) - set(suiting))]
    return table.rows(suiting, f"{listing(others)} left out" if others else "")


def without_other_rows(table: Table) -> Table:
    """Drop totals, and named rows that give every sensor the same number, as a setting does."""
    table = table.without_totals()
    if not table.row_names or table.width < 3:
        return table
    is_setting = (table.values == table.values[:, :1]).all(axis=1) & table.values.any(axis=1)
    # Among many sets, such a row is more likely to be saturated, and must keep its place.
    if not is_setting.any() or (~is_setting).sum() != 1:
        return table
    others = [name for name, setting in zip(table.row_names, is_setting, strict=True) if setting]
    return table.rows(np.flatnonzero(~is_setting).tolist(), f"constant {listing(others)} left out")


def without_axis_column(table: Table) -> Table:
    """Drop a first column that tells the sets of readings apart, such as a time."""
    named = bool(table.column_names) and bool(_AXIS_NAME.fullmatch(without_unit(table.name(0))))
    is_axis = table.width > 1 and (named or _is_counter(table) or _is_steady(table.values[:, 0]))
    return table.without([0] * is_axis, f"first {table.column_word} taken as an axis")


def is_plainly_axis(values: FloatArray, name: str) -> bool:
    """Whether a list along the sensors is an axis by its even steps or by its name."""
    named = bool(name) and bool(_AXIS_NAME.fullmatch(without_unit(name)) or _DRIVE.search(name))
    return is_ordered(values) and (is_even(values, _EVENNESS) or named)


def _by_name(table: Table, sensors: SensorSet, axis: str | None) -> Table | None:
    """Pick the sensors in use by name, if the columns bear those names."""
    names = sensors.chosen_names
    if not names or not table.column_names or all(name.isdigit() for name in sensors.names):
        return None
    # Of several ways to spell the names, use the strictest under which the most are shared.
    spellers: list[Callable[[str], str]] = [str.strip, _as_number, spelling, _first_words]
    spelt = [(list(map(spell, names)), list(map(spell, table.column_names))) for spell in spellers]
    spelt = [pair for pair in spelt if len(set(pair[0])) == len(names)]
    wanted, present = max(spelt, key=lambda pair: len({*pair[0]} & {*pair[1]}), default=([], []))
    if len(set(wanted) & set(present)) < len(names) / 2:
        return None
    for name, word in zip(names, wanted, strict=True):
        if present.count(word) != 1:
            fault = "comes twice" if word in present else "has no reading"
            raise table.error(
                f"the calibration's sensor {name!r} {fault}. Give one reading "
                f"under each of its names, or leave it out with {option('drop', name)}."
            )
    order = [present.index(word) for word in wanted]
    unused = [table.name(column) for column in sorted(set(range(len(present))) - set(order))]
    families, known = set(map(family, names)), set(map(spelling, sensors.names))
    extra = [name for name in unused if family(name) in families and spelling(name) not in known]
    if extra and not sensors.is_users_choice:
        raise table.error(
            f"there is a reading for {extra[0]!r}, which is not among the "
            f"calibration's {sensors.count} sensors. Use files from one device, or name those to "
            f"use with {option('sensors')}."
        )
    note = "sensors matched by name" + (f", leaving out {listing(unused)}" if unused else "")
    return _without_axis_row(table, axis).columns(order, note)


def _by_count(table: Table, sensors: SensorSet, axis: str | None) -> Table | None:
    """Take the columns as all of the calibration's sensors, or else as just those in use."""
    if found := _in_order(table, sensors.count, sensors.names, axis):
        return found if len(sensors.chosen) == sensors.count else found.columns(sensors.chosen)
    if len(sensors.chosen) == sensors.count:
        return None
    return _in_order(table, len(sensors.chosen), sensors.chosen_names, axis)


def _by_position(table: Table, sensors: SensorSet, axis: str | None) -> Table | None:
    """Take the sensors that the user picked from the same places as in the calibration."""
    table = without_axis_column(table)
    width = table.width
    if not sensors.is_users_choice or width <= max(sensors.chosen):
        return None
    doubt = (
        f"it has {width} {table.column_word}s and the calibration {sensors.count} sensors, so "
        "those in use were taken from the same places in both. If they stand elsewhere, "
        f"give {file_option('readings_sensors')}."
    )
    return _without_axis_row(table, axis).columns(sensors.chosen).warned(doubt)


def _in_order(table: Table, count: int, names: Sequence[str], axis: str | None) -> Table | None:
    """Take the columns as `count` sensors if there are as many, once other columns are dropped."""
    table = _without_other_columns(table, count, names)
    if table.width != count:
        return None
    labels = table.column_names
    whole, table = table, _without_axis_row(table, axis)
    if table is not whole and not labels:
        labels = tuple(f"{value + 0:.12g}" for value in whole.values[0])
        if not is_index(np.sort(whole.values[0])) and not _same_numbers(labels, names):
            labels = ()
    if (order := _order_by_number(labels, names)) is not None:
        return table.columns(order, "sensors matched by number" * (order != sorted(order)))
    is_unlike = bool(names and table.column_names)
    return table.noted("names unlike the calibration's, so in order" * is_unlike)


def _without_other_columns(table: Table, count: int, names: Sequence[str]) -> Table:
    """Drop times, settings, totals or an axis, as far as that leaves `count` columns."""
    width = table.width
    if width == count:
        is_axis = _is_counter(table) or CLOCK.fullmatch(spelling(table.name(0)))
        is_own = bool(names) and spelling(names[0]) == spelling(table.name(0))
        return table.without([0]) if is_axis and not is_own else table
    if width < count:
        return table
    kept = [column for column in range(width) if not is_bookkeeping(table.name(column))]
    families = Counter(family(table.name(column)) for column in kept if table.name(column))
    numbered = [stem for stem, members in families.items() if members == count and "#" in stem]
    if len(numbered) == 1:
        kept = [column for column in kept if family(table.name(column)) == numbered[0]]
    others = sorted(set(range(width)) - set(kept))
    table = table.without(others, f"{listing(list(map(table.name, others)))} left out")
    for candidate in (table, without_axis_column(table)) if len(kept) > count else ():
        totals = candidate.transpose().total_rows()
        if candidate.width - len(totals) == count:
            return candidate.without(totals, "the total left out")
    return table


def _without_axis_row(table: Table, axis: str | None) -> Table:
    """Drop a first row that tells the sensors apart: indices, voltages or path lengths."""
    is_axis = table.height > 1 and (axis == "first" if axis else _starts_with_axis(table))
    return table.without_rows([0], f"first {table.row_word} taken as an axis") if is_axis else table


def _starts_with_axis(table: Table) -> bool:
    first, rest = table.values[0], table.values[1:]
    if is_plainly_axis(first, table.row_names[0] if table.row_names else ""):
        return True
    in_order = np.sort(first)  # an axis may be shuffled
    if (len(first) > 2 and is_index(in_order)) or is_even(in_order, _EVENNESS, _SURELY_NOT_CHANCE):
        return True
    if not is_ordered(first):
        return False
    if len(first) > 3 and are_whole(first) and not any(map(are_whole, rest)):
        return True  # filters' centres, say: the only whole numbers in the table
    # If the other sets are in order too, the device may make them so, as edge filters do.
    stands_out = _is_steady(first) and not all(map(is_ordered, rest[:3]))
    if len(rest) == 1 and stands_out:
        return True
    if len(rest) > 1 and not stands_out:
        return False
    doubt = f"the first {table.row_word} is in order, so it may be an axis or a set of readings"
    raise table.error(f"{doubt}. {say_which('readings_axis', 'first', 'none')}")


def _is_counter(table: Table) -> bool:
    return table.height > 2 and is_index(table.values[:, 0])


def _is_steady(values: FloatArray) -> bool:
    """Whether values are in an order that chance would not give."""
    return is_ordered(values) and (is_even(values, _EVENNESS) or len(values) >= _SURELY_NOT_CHANCE)


def _order_by_number(labels: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Return each sensor's column, if unlike names such as "ch3" and "sweep_03" number them."""
    if _same_numbers(labels, names):
        present = list(map(_as_number, labels))
        return [present.index(_as_number(name)) for name in names]
    present, wanted = list(map(_last_number, labels)), list(map(_last_number, names))
    if not present or not all(present) or len(set(present)) < len(present):
        return None
    if set(present) != set(wanted) and is_index(np.sort(np.array(present, float))):
        # One side may count from 0 and the other from 1.
        is_numbered = len(set(wanted)) == len(present) and all(wanted)
        ranks = np.array(wanted, float).argsort().argsort() if is_numbered else range(len(present))
        ascending = sorted(present, key=int)
        wanted = [ascending[rank] for rank in ranks]
    return [present.index(number) for number in wanted] if set(present) == set(wanted) else None


def _same_numbers(labels: Sequence[str], names: Sequence[str]) -> bool:
    """Whether both list the same distinct numbers, such as biases, in any order."""
    present = set(map(_as_number, labels))
    return 0 < len(present) == len(labels) == len(names) and present == set(map(_as_number, names))


def _as_number(name: str) -> str:
    """Return one spelling for "-2", "-2.0 V" and "Vg=-2,00", and any other name as it is."""
    match = _QUANTITY.fullmatch(name.replace("−", "-").strip().lstrip("'"))
    return f"{float(match[1].replace(',', '.')) + 0:.12g}" if match else name


def _first_words(name: str) -> str:
    """Return "f 1" for both "F1" and "F1_415nm": a name up to its first number."""
    return re.sub(r"^(\D+\d+) .*", r"\1", spelling(name))


def _last_number(name: str) -> str:
    return (re.findall(r"\d+", spelling(name)) or [""])[-1]
