"""Read sets of sensor readings from files, folders or arrays, in the calibration's order."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError, option
from prismless.labfiles.containers import contents_of_array
from prismless.labfiles.meaning import matching
from prismless.labfiles.meaning.long_format import sensors_in_long_readings, widen_readings
from prismless.labfiles.meaning.scale import (
    find_scale,
    require_one_scale,
    saturation_warnings,
    to_linear,
)
from prismless.labfiles.meaning.sensors import SensorSet, pick
from prismless.labfiles.messages import by_size, counted, file_option, gather_warnings, listing
from prismless.labfiles.names import is_bookkeeping, spelling, suits_role
from prismless.labfiles.opening import (
    Source,
    as_path,
    expand_pattern,
    intended_order,
    list_folder,
    open_file,
)
from prismless.labfiles.options import FileOptions
from prismless.labfiles.table import Contents, Table, check_size
from prismless.labfiles.units import names_axis


@dataclass(frozen=True, eq=False)
class Readings:
    """Sets of readings.

    Attributes:
        values: Linear, shape (sets, sensors in use).
        names: One for each set, or none.
        description: A sentence on how they were read; empty for a plain array.
        warnings: Reasons to doubt that.
        scale: "linear" or "db", as they stood in the first file.
        sets_in_files: How many sets came from each file, under the file's name.
        temperatures_c: The chip's for each set, shape (sets,), if they were asked for.
    """

    values: FloatArray
    names: tuple[str, ...]
    description: str
    warnings: tuple[str, ...]
    scale: str
    sets_in_files: dict[str, int]
    temperatures_c: FloatArray | None = None


class ReadingFiles:
    """The files or the array that readings will be taken from. One file is open at a time.

    Attributes:
        paths: The files; none for an array.
        notes: What was noticed in listing a folder.
        shape: The array's; () for files.
    """

    def __init__(
        self,
        source: Source | Sequence[str | os.PathLike[str]],
        options: FileOptions,
        role: str = "readings",
        exclude: Collection[Path] = (),
    ) -> None:
        """List a file, a folder, a pattern such as "*.csv", or several; but not `exclude`."""
        self._options, self.paths, self.notes = options, list[Path](), list[str]()
        items = source if isinstance(source, list | tuple) and source else [source]
        if len(given := list(filter(None, map(as_path, items)))) < len(items):
            self.first, given = contents_of_array(source, f"The array of {role}"), []
        self.shape = () if given else np.shape(source)  # type: ignore[arg-type]
        for path in given:
            found = (
                list_folder(path, exclude, role) if path.is_dir() else (expand_pattern(path), [])
            )
            if not found[0]:
                raise InputError(f"The folder {path} holds no file of {role}. Name another.")
            self.paths += found[0]
            self.notes += found[1]

    @property
    def is_series_of_one(self) -> bool:
        """Whether it is an array of one set that still has an axis of sets."""
        return len(self.shape) > 1 and 1 in (self.shape[0], self.shape[-1])

    @cached_property
    def first(self) -> Contents:
        """The first file's contents, or the array."""
        return open_file(self.paths[0], self._options.decimal)

    def __iter__(self) -> Iterator[Contents]:
        yield self.first
        yield from (open_file(path, self._options.decimal) for path in self.paths[1:])

    def sensor_counts(self) -> set[int]:
        """Return the numbers of sensors that these could be readings from."""
        contents, options, counts = self.first, self._options, set()
        tables = [] if options.readings_sensors else list(contents.tables.values())
        if not self.paths:
            along = 0 if len(self.shape) == 1 or options.readings_in == "columns" else 1
            return {table.values.shape[along] for table in tables}
        if options.readings_key is not None:
            wanted = contents.tables.get(contents.choose([], options.readings_key, "readings"))
            tables = [table for table in tables if table is wanted]
        for table in tables:
            counts |= sensors_in_long_readings(table)
            for turned in _both_ways(table, options):
                counts |= {turned.width, matching.without_axis_column(turned).width}
                counts.add(turned.width - sum(map(is_bookkeeping, turned.column_names)))
        return counts - {0, 1} or counts


def read_readings(
    source: ReadingFiles | Source | Sequence[str | os.PathLike[str]],
    sensors: SensorSet,
    options: FileOptions,
    role: str = "readings",
    usual_scale: str | None = None,
    *,
    temperature: Source | None = None,
) -> Readings:
    """Read one number for each sensor in use, or many sets of them.

    Args:
        source: Anything that `ReadingFiles` takes.
        sensors: The calibration's.
        options: Answers for ambiguous files.
        role: "readings"; or "dark", "gain" or "noise", which are laid out in the same ways.
        usual_scale: "linear" or "db", to assume where no label tells.
        temperature: In °C: a number, one for each set, a file of those, or a column's name.
    """
    files = source if isinstance(source, ReadingFiles) else ReadingFiles(source, options, role)
    is_by_state = sensors.states > 1 and _has_one_state_a_row(files, sensors)
    each_row = sensors.of_one_state() if is_by_state else sensors
    degrees = None if temperature is None else _given_temperatures(temperature, options)
    column = str(temperature) if temperature is not None and degrees is None else ""
    tables, logged, numbers = [], [], 0
    for contents in files:
        contents, own = _take_temperatures(contents, column) if column else (contents, np.zeros(1))
        tables.append(table := _linear_sets(contents, files, each_row, options, role, usual_scale))
        logged.append(_one_for_each(own, table.height, table.source))
        check_size(table.source, numbers=(numbers := numbers + table.values.size))
    found = replace(_joined(tables, files), temperatures_c=np.hstack(logged) if column else None)
    found = _states_side_by_side(found, sensors, role) if is_by_state else found
    if degrees is None:
        return found
    return replace(found, temperatures_c=_one_for_each(degrees, len(found.values), "the readings"))


def _linear_sets(
    contents: Contents,
    files: ReadingFiles,
    sensors: SensorSet,
    options: FileOptions,
    role: str,
    usual: str | None,
) -> Table:
    """Return one file's sets of readings, a row each, with a column for each sensor in use."""
    table = _frames(contents, sensors, options, role)
    if table is None and files.paths:
        table = _sets_in_file(contents, sensors, options, role)
    (table := table or _sets_in_array(contents, files.shape, sensors, options)).require_finite()
    usual = usual or ("linear" if sensors.is_signed or not files.paths else None)
    scale, level = (
        options.readings_scale or find_scale(table, "readings", usual),
        options.saturation,
    )
    # In dB there are too few digits for equal values to mean anything.
    if role == "readings" and not sensors.camera and (scale == "linear" or level is not None):
        values, is_linear = table.values, scale == "linear"
        if is_linear:
            values, level = np.abs(values) if sensors.is_signed else values, level and abs(level)
        doubts = saturation_warnings(values, level, sensors.labels, look_for_ties=is_linear)
        table = table.warned(*doubts)
    return to_linear(table.warned(*contents.warnings), scale, "readings")


def _joined(tables: list[Table], files: ReadingFiles) -> Readings:
    """Put the files' linear tables one below the other, and name the sets."""
    require_one_scale(tables, "readings")
    first, stems = tables[0], [path.stem for path in files.paths] or [""]
    if len(set(stems)) < len(stems):
        stems = [f"{number}_{stem}" for number, stem in enumerate(stems, 1)]
    sets = {stem: table.height for stem, table in zip(stems, tables, strict=True)}
    layout = f"{first.width} readings in a {first.row_word}"
    if first.height > 1:
        layout = f"{first.height} sets of {first.width} readings in {first.row_word}s"
    names = first.row_names if 1 < first.height == len(set(first.row_names)) else ()
    description = first.describe(layout, *files.notes) if files.paths else ""
    if len(tables) > 1:
        names = tuple(s if n == 1 else f"{s}_{k + 1}" for s, n in sets.items() for k in range(n))
        span = f"from {len(tables)} files, {files.paths[0].name} to {files.paths[-1].name}"
        description = f"{counted(len(names), 'set')} {span}; {description}"
    values = first.values if len(tables) == 1 else np.vstack([table.values for table in tables])
    warnings = gather_warnings((table.source, table.warnings) for table in tables)
    return Readings(
        values, names, description, warnings, "linear" if first.scale == "linear" else "db", sets
    )


def _both_ways(table: Table, options: FileOptions) -> list[Table]:
    """Return the table each way round that it may lie, with a row for each set of readings."""
    ways = {"rows": table, "columns": table.transpose()}
    return [ways[options.readings_in]] if options.readings_in else list(ways.values())


def _choose(contents: Contents, candidates: list[str], options: FileOptions, role: str) -> str:
    """Return the name of the file's table or stack that holds what the role wants."""
    key = options.key(role)
    if key is None and len(candidates) > 1:
        suiting = [name for name in candidates if suits_role(name.rsplit(".")[-1], role)]
        candidates = suiting or candidates
        if role == "dark" and not suiting and contents.named(options.readings_key):
            key = options.readings_key
    return contents.choose(candidates, key, role if role in ("readings", "dark") else "")


def _frames(
    contents: Contents, sensors: SensorSet, options: FileOptions, role: str
) -> Table | None:
    """Return a file's camera frames as sets of readings, or None if it holds none."""
    if (camera := sensors.camera) is None:
        return None
    shape = camera.frame_shape
    shapes = {name: contents.array(name).shape for name in (*contents.tables, *contents.stacks)}
    fitting = [name for name, own in shapes.items() if shape in (own, own[1:], own[:-1])]
    if not fitting and any(sensors.count in shapes[name] for name in contents.tables):
        return None  # they are sensors already
    frames = contents.array(name := _choose(contents, fitting, options, role))
    if name not in fitting:
        raise InputError(
            f"{contents.source_of(name)} holds {by_size(frames.squeeze().shape)} values, but the "
            f"calibration's frames are {by_size(shape)}. Give whole frames from the same camera."
        )
    if frames.shape == shape:
        frames = frames[None]
    elif frames.shape[1:] != shape or (frames.shape[:-1] == shape and options.stack_axis == "last"):
        frames = np.moveaxis(frames, -1, 0)
    table = camera.sensor_table(frames, contents.source_of(name), options.saturation)
    return replace(table, warnings=table.warnings * (role == "readings")).columns(sensors.chosen)


def _sets_in_file(contents: Contents, sensors: SensorSet, options: FileOptions, role: str) -> Table:
    """Find the sets in a table, and match its columns to the sensors."""
    table = contents.table(
        _choose(contents, _fitting_tables(contents, sensors, role), options, role)
    )
    if options.readings_sensors is not None:
        turns = [_picked(table, sensors, options)]
    elif wide := widen_readings(table, sensors.count, sensors.long_names):
        return matching.match_sensors([wide], sensors, "none")
    else:
        turns = _both_ways(table, options)
    for index, turned in enumerate(turns):
        if turned.width == sensors.count and not turned.column_names:
            turned = replace(turned, column_names=contents.names_for(sensors.count))
        turns[index] = matching.rows_for_role(turned, role)
    matched = matching.match_sensors(turns, sensors, options.readings_axis)
    return matching.without_other_rows(matched) if role in ("readings", "dark") else matched


def _fitting_tables(contents: Contents, sensors: SensorSet, role: str) -> list[str]:
    """Return the tables that have a value for each sensor, and are no axis or calibration."""
    counts, tables = {sensors.count, len(sensors.chosen)}, contents.tables
    names = [name for name, table in tables.items() if counts & {*table.values.shape}]
    if not contents.holds_variables or len(names) < 2:
        return names
    names = [
        name
        for name in names
        if tables[name].width > 1
        or (role != "readings" and suits_role(name.rsplit(".")[-1], role))
        or not matching.is_plainly_axis(tables[name].values[:, 0], name)
    ]
    wavelengths = {table.height for name, table in tables.items() if names_axis(name)} - counts
    return [name for name in names if not wavelengths & {*tables[name].values.shape}] or names


def _picked(table: Table, sensors: SensorSet, options: FileOptions) -> Table:
    """Keep the columns that `readings_sensors` lists, in its order."""
    is_list = table.width == 1 or (bool(table.row_names) and not table.column_names)
    if options.readings_in == "columns" or (is_list and options.readings_in is None):
        table = table.transpose()
    wanted, spelt = options.readings_sensors or "", file_option("readings_sensors")
    order = pick(wanted, table.width, table.column_names, spelt)
    if len(order) not in (sensors.count, len(sensors.chosen)):
        listed, used = counted(len(order), "sensor"), len(sensors.chosen)
        raise InputError(f"{spelt} lists {listed}, but {used} are in use. List one for each.")
    picked = table.columns(order, f"sensors from its {table.column_word}s {wanted}")
    # The names go, lest they be matched in another order; but they may still tell the unit.
    label = " ".join([*picked.column_names[:1], picked.value_label])
    return replace(picked, column_names=(), caption=f"{picked.caption} {label}", value_label=label)


def _sets_in_array(
    contents: Contents, shape: tuple[int, ...], sensors: SensorSet, options: FileOptions
) -> Table:
    """Take a Python caller's array as it is: (sensors,) or (sets, sensors)."""
    table = contents.table()
    table = table.transpose() if len(shape) == 1 or options.readings_in == "columns" else table
    if options.readings_sensors is not None:
        table = _picked(table, sensors, replace(options, readings_in="rows"))
    if table.width not in (sensors.count, len(sensors.chosen)):
        raise InputError(
            f"{table.source} has shape {shape}, but the calibration has {sensors.count} sensors. "
            "Give shape (sensors,) or (count, sensors)."
        )
    return table if table.width == len(sensors.chosen) else table.columns(sensors.chosen)


def _has_one_state_a_row(files: ReadingFiles, sensors: SensorSet) -> bool:
    """Whether a row holds the detectors in one of a tuner's states, and not in all of them."""
    counts, detectors = files.sensor_counts(), sensors.count // sensors.states
    is_whole = bool(counts & {sensors.count, len(sensors.chosen)} - {detectors})
    return not is_whole and (detectors in counts or sensors.camera is not None)


def _states_side_by_side(found: Readings, sensors: SensorSet, role: str) -> Readings:
    """Join rows of one state each into sets, ordered by state and then by detector."""
    states, sets = sensors.states, found.sets_in_files
    heights, rows = set(sets.values()), np.arange(len(found.values))
    is_by_row = all(height % states == 0 for height in heights)
    is_by_file = len(heights) == 1 and (
        len(sets) == states or (heights == {1} and len(sets) % states == 0)
    )
    if role == "dark" or (role != "readings" and len(rows) == 1):
        order, how = np.repeat(rows[:, None], states, axis=1), "the same in each"
    elif is_by_row and not is_by_file:
        order, how = rows.reshape(-1, states), "a row for each"
        sets = {name: height // states for name, height in sets.items()}
    elif is_by_file and not is_by_row:
        rows = rows.reshape(len(sets), -1)[intended_order(list(sets))]
        order = rows.T.reshape(-1, states)
        how, sets = "a file for each", {"": len(order)}
    else:
        raise InputError(
            f"The {role} have {counted(len(rows), 'row')} in {counted(len(sets), 'file')}, which "
            f"does not show which is which of the calibration's {states} states. Give one file "
            "with a row for each state in turn."
        )
    degrees = found.temperatures_c
    return replace(
        found,
        values=found.values[order].reshape(len(order), -1)[:, sensors.chosen],
        names=tuple(sets) if 1 < len(sets) == len(order) else (),
        description=found.description and f"{found.description}; {how} of {states} states",
        sets_in_files=sets,
        temperatures_c=None if degrees is None else degrees[order].mean(axis=1),
    )


def _given_temperatures(source: Source, options: FileOptions) -> FloatArray | None:
    """Return temperatures that are numbers or a file, or None if `source` is a column's name."""
    if (path := as_path(source)) and os.path.isfile(path):  # noqa: PTH113 (never raises)
        contents = open_file(path, options.decimal)
        lists = [table for table in contents.tables.values() if 1 in table.values.shape]
        if len(contents.tables) == len(lists) == 1 and len(lists[0].column_names) < 2:
            return _in_celsius(lists[0].values.ravel(), lists[0].name(0))
        titles = [
            *contents.tables,
            *(name for t in contents.tables.values() for name in t.column_names),
        ]
        name = next((title for title in titles if "temp" in title.lower()), "temperature")
        return _take_temperatures(contents, name)[1]
    with suppress(TypeError, ValueError):
        return np.array(source.split(",") if isinstance(source, str) else source, float).ravel()
    return None


def _take_temperatures(contents: Contents, name: str) -> tuple[Contents, FloatArray]:
    """Take the column, row or variable of this name out of a file, and return its values in °C."""

    def is_meant(title: str) -> bool:
        return spelling(title.rsplit(".")[-1]) == spelling(name) or title == name

    for title in filter(is_meant, contents.scalars):
        return contents, _in_celsius(np.array([contents.scalars[title]]), title)
    for key, table in contents.tables.items():
        tables = {other: each for other, each in contents.tables.items() if other != key}
        if key and is_meant(key):
            return replace(contents, tables=tables), _in_celsius(table.values.ravel(), key)
        for turned in (table, table.transpose()):
            for title in filter(is_meant, turned.column_names):
                rest = turned.without([column := turned.column_names.index(title)])
                tables[key] = rest if turned is table else rest.transpose()
                return replace(contents, tables=tables), _in_celsius(
                    turned.values[:, column], title
                )
    titles = [title for table in contents.tables.values() for title in table.column_names]
    raise InputError(
        f"{contents.source} has no column {name!r}{f', only {listing(titles)}' * bool(titles)}. "
        f"Give {option('temperature_c', flag='temperature')} in °C, or as a column's name."
    )


def _in_celsius(values: FloatArray, name: str) -> FloatArray:
    unit = re.search(r"[(\[_ ](?:°|deg ?)?([KF])(?:elvin)?\W*$", name, re.I)
    return {"K": values - 273.15, "F": (values - 32) / 1.8}[unit[1].upper()] if unit else values


def _one_for_each(degrees: FloatArray, sets: int, source: str) -> FloatArray:
    if len(degrees) not in (1, sets) or not np.isfinite(degrees).all():
        raise InputError(
            f"Give one temperature for {source}, or one for each of the {counted(sets, 'set')}, "
            "with none missing."
        )
    return np.broadcast_to(degrees, sets)
