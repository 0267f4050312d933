"""Find out how a file, a folder or an array lays out a calibration."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path

import numpy as np

from prismless.errors import InputError
from prismless.labfiles.meaning import frames
from prismless.labfiles.meaning.axis import has_axis, other_than_axes
from prismless.labfiles.meaning.long_format import LongTable, find_long_format
from prismless.labfiles.meaning.scale import find_scale
from prismless.labfiles.meaning.sensors import Camera, SensorSet
from prismless.labfiles.meaning.sweep import Hints, Sweep, find_sweep, wavelengths_option
from prismless.labfiles.meaning.traces import find_traces, pick_trace, table_of_traces
from prismless.labfiles.messages import file_option
from prismless.labfiles.opening import list_folder, natural_order, open_file
from prismless.labfiles.table import Contents, Table, check_size
from prismless.labfiles.units import could_be_axis, names_axis, states_unit

_SAME_BAND = 0.1  # the share of their span by which the axes of one instrument's sweeps may differ


@dataclass(frozen=True, eq=False)
class Matrix:
    """A calibration whose sensors share one axis. The values are as they stand in the file."""

    sensors: SensorSet
    sweep: Sweep

    @classmethod
    def of(cls, sweep: Sweep, camera: Camera | None = None) -> "Matrix":
        """Take each column of a sweep for a sensor."""
        sensors = SensorSet.all_of(sweep.table.width, sweep.table.column_names)
        return cls(replace(sensors, camera=camera), sweep)


@dataclass(frozen=True, eq=False)
class Traces:
    """A calibration with a sweep for each sensor, each on its own axis.

    Attributes:
        sensors: Named after their files, sheets or groups.
        read: Returns the sweep of the sensor of this index. One that is not used is never read.
        source: The file or the folder.
        words: How they lie there, for the sentence on how it was read.
        scale: That of all of them, if they stand in one table.
    """

    sensors: SensorSet
    read: Callable[[int], Sweep]
    source: str
    words: str
    scale: str | None = None


def layout_of_array(contents: Contents, hints: Hints) -> Matrix:
    """Take a Python caller's array as it is: (sensors, wavelengths), or a stack of frames."""
    if not (given := hints.given):
        raise InputError(f"An array has no wavelengths. Give them with {wavelengths_option()}.")
    if contents.stacks:
        return Matrix.of(*frames.read_stack(contents, "", hints))
    table = contents.table()
    table = table if hints.options.sensors_in == "columns" else table.transpose()
    if not given.fit(table.height):
        raise InputError(
            f"The response has shape {table.values.T.shape} and its wavelengths "
            f"{given.values_nm.shape}. Give a (sensors, wavelengths) matrix and one wavelength for "
            "each column."
        )
    return Matrix.of(Sweep(table, given.spread(table.height, table.source), given.how))


def layout_of_folder(folder: Path, exclude: Collection[Path], hints: Hints) -> Matrix | Traces:
    """Read a folder with a file for each wavelength or for each sensor, but for `exclude`."""
    paths, notes = list_folder(folder, exclude)
    if len(paths) < 2:
        raise InputError(
            f"The folder {folder} holds no response.csv, no sweep for each sensor and no frame "
            "for each wavelength. Name the calibration's file."
        )
    words = "; ".join([f"{len(paths)} files, {paths[0].name} to {paths[-1].name}", *notes])
    if frames.holds_frames(paths, hints):
        sweep, camera = frames.read_frames(folder, paths, hints)
        return Matrix.of(replace(sweep, table=sweep.table.noted(words)), camera)
    check_size(folder, size_bytes=sum(path.stat().st_size for path in paths))
    return Traces(
        SensorSet.all_of(len(paths), [path.stem for path in paths]),
        lambda index: _one_trace(open_file(paths[index], hints.options.decimal), hints),
        str(folder),
        f"a sweep for each sensor in {words}",
    )


def layout_of_file(contents: Contents, hints: Hints) -> Matrix | Traces:
    """Try, in turn: a stack, a table or a group for each sensor, long format, and one matrix."""
    options, key = hints.options, hints.options.calibration_key
    if (name := frames.choose_stack(contents, hints)) is None:
        find = _variables_with_own_axes if contents.holds_variables else _sheets_of_pairs
        parts = find(contents, key)
    elif not (parts := _stacked_pairs(contents, name)):
        return Matrix.of(*frames.read_stack(contents, name, hints))
    if parts:
        names, unkeyed = list(parts), replace(hints, options=replace(options, calibration_key=None))
        return Traces(
            SensorSet.all_of(len(names), names),
            lambda index: _one_trace(parts[names[index]], unkeyed),
            contents.source,
            f"{len(names)} sweeps, {names[0]} to {names[-1]}",
        )
    return _layout_of_table(contents, hints)


def _layout_of_table(contents: Contents, hints: Hints) -> Matrix | Traces:
    options, key = hints.options, hints.options.calibration_key
    matrices = [name for name, table in contents.tables.items() if min(table.values.shape) > 1]
    table = None if matrices and key is None else _vectors_side_by_side(contents, key)
    candidates = matrices or other_than_axes(contents)
    table = table or contents.table(contents.choose(candidates, key, "calibration"))
    if table.row_names or 1 not in table.values.shape:
        table = table.without_totals()
    may_be_long = options.long_columns or not options.sensors_in
    if may_be_long and (long := find_long_format(table, options.long_columns, hints.sensor_counts)):
        return _long_traces(long, hints)
    sweep = find_sweep(contents, table, hints)
    names = sweep.table.column_names or contents.names_for(sweep.table.width)
    return Matrix(SensorSet.all_of(sweep.table.width, names), sweep)


def _one_trace(contents: Contents, hints: Hints) -> Sweep:
    table, key = table_of_traces(contents, hints)
    if min(table.values.shape) <= 2:  # it holds one sensor, so the layout of a matrix is no guide
        hints = replace(hints, options=replace(hints.options, sensors_in=None))
    return pick_trace(find_traces(contents, table, hints), key, hints.role)


def _sheets_of_pairs(contents: Contents, key: str | None) -> Mapping[str, Contents]:
    """Return a workbook's sheets, if there are several and each has two columns."""
    widths = [table.width for table in contents.tables.values()]
    is_set = key is None and contents.default is None and len(widths) > 1 and set(widths) == {2}
    return {name: Contents.of(table) for name, table in contents.tables.items() if is_set}


def _variables_with_own_axes(contents: Contents, key: str | None) -> Mapping[str, Contents]:
    """Return like-named variables that are each a sweep: (x, y) pairs, or y in a group with x."""
    tables = contents.tables
    axes = {name.rpartition(".")[0]: name for name in tables if names_axis(name.rsplit(".")[-1])}
    kinds: dict[str, dict[str, Contents]] = defaultdict(dict)
    for name in filter(tables.__contains__, contents.named(key) or other_than_axes(contents)):
        (group, _, field), table = name.rpartition("."), tables[name]
        part = Contents(table.source, {name: table}, holds_variables=True, default=name)
        if min(table.values.shape) > 2:
            return {}  # a matrix is the likelier calibration
        if group in axes and table.width == 1:
            part.tables[axes[group]] = tables[axes[group]]
        if has_axis(table, part):
            sensor = group if group and not re.search(r"\d", field) else name
            kinds[re.sub(r"\d+", "#", field)][sensor] = part
    if len(found := [parts for parts in kinds.values() if len(parts) > 1]) != 1:
        return {}
    names, last = list(found[0]), [[*part.tables.values()][-1] for part in found[0].values()]
    if all(each.width == 1 and np.array_equal(each.values, last[0].values) for each in last):
        return {}  # vectors on one axis are a matrix, whose scale all of them tell together
    return {names[index]: found[0][names[index]] for index in natural_order(names)}


def _stacked_pairs(contents: Contents, name: str) -> Mapping[str, Contents]:
    """Return a stack's sweeps, if it holds an (x, y) table for each sensor and no camera frames."""
    stack, source = contents.stacks[name], contents.source_of(name)
    for order in permutations(range(3)) if stack.ndim == 3 else ():
        pairs = stack.transpose(order)  # (sensors, wavelengths, 2), if this is the right order
        if pairs.shape[2] != 2 or pairs.shape[1] < 4:
            continue
        axes = pairs[:, :, 0].astype(float)
        are_alike = np.ptp(axes, axis=0).max() <= _SAME_BAND * np.ptp(axes)
        if are_alike and all(map(could_be_axis, axes)):
            table = Table(source, axes, caption=name, value_label=name)
            tables = (replace(table, values=each.astype(float)) for each in pairs)
            return {f"sweep_{k}": Contents.of(each) for k, each in enumerate(tables, 1)}
    return {}


def _vectors_side_by_side(contents: Contents, key: str | None) -> Table | None:
    """Return the columns of a file that has one variable, or one struct, for each sensor."""
    names = other_than_axes(contents) if key is None else contents.named(key)
    families = {name: re.sub(r"\d+", "#", name) for name in names if name in contents.tables}
    numbered = [family for family, count in Counter(families.values()).items() if count > 1]
    names = list(families)
    if len({contents.array(name).shape for name in names}) > 1 and len(numbered) == 1:
        names = [name for name in names if families[name] == numbered[0]]
    shapes = {contents.array(name).shape for name in names}
    if len(names) < 2 or len(shapes) > 1 or shapes.pop()[1] > 1:
        return None
    if len(numbered) > 1 and all("." in family for family in numbered):
        fields = ", ".join(family.rsplit(".")[-1] for family in numbered)
        raise InputError(
            f"{contents.source} has structs with several fields of values: {fields}. "
            f"Say which to use with {file_option('calibration_key', 'NAME')}."
        )
    names = [names[index] for index in natural_order(names)]
    values = np.hstack([contents.array(name) for name in names])
    note = f"one variable each, {names[0]} to {names[-1]}"
    return Table(contents.source, values, tuple(names), notes=(note,))


def _long_traces(long: LongTable, hints: Hints) -> Traces:
    """Pair a long table's values with their wavelengths, and part them by sensor."""
    table, name, given = long.values, long.axis_name, hints.given
    steps, step_of_row = np.unique(long.axis, return_inverse=True)
    is_named = names_axis(name) or states_unit(name) or hints.options.axis_unit is not None
    if given and not is_named:
        axis, how = given.spread(len(steps), table.source)[step_of_row], given.how
    elif is_named or could_be_axis(steps):
        axis, how = hints.in_nanometres(long.axis, name, table.source)
        if name and not is_named:
            table = table.warned(
                f"{name!r} was taken for the wavelengths, though it is not named so. If it is "
                "something else, the result is a mixture of those sources, not a spectrum. "
                f"Otherwise give {file_option('axis_unit')}."
            )
    else:
        fix = f"Give them in nm with {wavelengths_option('FIRST:LAST')}."
        raise table.error(f"it is in long format, but no column holds wavelengths. {fix}")
    rows, sensors = (
        list(long.groups.values()),
        SensorSet.all_of(len(long.groups), list(long.groups)),
    )
    return Traces(
        replace(sensors, long_names=(*long.key_names, table.name(0))),
        lambda index: Sweep(table.rows(rows[index]), axis[rows[index]], how),
        table.source,
        f"{len(rows)} sensors",
        hints.options.calibration_scale or find_scale(table, "calibration"),
    )
