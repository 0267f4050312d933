"""Read sets of sensor readings from files, folders or arrays, in the calibration's order."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.labfiles.formats import open_file
from prismless.labfiles.long_format import widen_readings
from prismless.labfiles.matching import match_sensors
from prismless.labfiles.messages import by_size, counted, file_option, gather_warnings
from prismless.labfiles.names import spelling
from prismless.labfiles.options import FileOptions
from prismless.labfiles.reading_files import ReadingFiles, Source, as_path, both_ways
from prismless.labfiles.saturation import saturation_warnings
from prismless.labfiles.scales import find_scale, to_linear
from prismless.labfiles.sensors import SensorSet, pick
from prismless.labfiles.sets import (
    is_plainly_axis,
    rows_for_role,
    suits_role,
    without_other_rows,
)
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
    if role not in ("readings", "dark"):
        options = FileOptions(decimal=options.decimal)
    if not files.paths or sensors.is_signed:
        usual_scale = usual_scale or "linear"
    tables, numbers = [], 0
    logged, column = [], None
    degrees = None if temperature is None else _given_temperatures(temperature, options)
    if temperature is not None and degrees is None:
        column = str(temperature)
    for contents in files:
        if column is not None:
            contents, own = _take_temperatures(contents, column)
            logged.append(own)
        table = _frames(contents, sensors, options, role)
        if table is None and files.paths:
            table = _sets_in_file(contents, sensors, options, role)
        table = table or _sets_in_array(contents, files.is_vector, sensors, options)
        table.require_finite()
        scale = options.readings_scale or find_scale(table, "readings", usual_scale)
        if role == "readings" and not sensors.camera:
            table = table.warned(*_saturation(table, scale, sensors, options.saturation))
        tables.append(to_linear(table.warned(*contents.warnings), scale, "readings"))
        check_size(table.source, numbers=(numbers := numbers + table.values.size))
    found = _joined(tables, files)
    if temperature is None:
        return found
    if degrees is None:
        pairs = zip(logged, tables, strict=True)
        degrees = np.concatenate([_one_for_each(own, len(t.values), t.source) for own, t in pairs])
    return replace(found, temperatures_c=_one_for_each(degrees, len(found.values), "the readings"))


def _given_temperatures(source: Source, options: FileOptions) -> FloatArray | None:
    if (path := as_path(source)) and os.path.isfile(path):  # noqa: PTH113 (never raises)
        return _take_temperatures(open_file(path, options.decimal), None)[1]
    try:
        return np.array(source.split(",") if isinstance(source, str) else source, float).ravel()
    except (TypeError, ValueError):
        return None


def _take_temperatures(contents: Contents, name: str | None) -> tuple[Contents, FloatArray]:
    for key, table in contents.tables.items():
        if name is None:
            return contents, table.values[:, -1] if len(table.values) > 1 else table.values[0]
        for turned in (table, table.transpose()):
            for column, title in enumerate(turned.column_names):
                if spelling(title) == spelling(name):
                    rest = turned.without(column)
                    rest = rest if turned is table else rest.transpose()
                    tables = contents.tables | {key: rest}
                    return replace(contents, tables=tables), turned.values[:, column]
    raise InputError(f"{contents.source} has no column {name!r} of temperatures.")


def _one_for_each(degrees: FloatArray, sets: int, source: str) -> FloatArray:
    if len(degrees) not in (1, sets) or not np.isfinite(degrees).all():
        raise InputError(f"Give one temperature for {source}, or one for each of its {sets} sets.")
    return np.broadcast_to(degrees, sets)


def _joined(tables: list[Table], files: ReadingFiles) -> Readings:
    """Put the files' linear tables one below the other, and name the sets."""
    first = tables[0]
    is_linear = first.scale == "linear"
    if unlike := [table for table in tables if (table.scale == "linear") != is_linear]:
        raise InputError(
            f"{first.source} seems to be {first.scale}, and {unlike[0].source} {unlike[0].scale}. "
            f"Say which they all are with {file_option('readings_scale')}."
        )
    count, width = first.values.shape
    layout = f"{width} readings in a {first.row_word}"
    if count > 1:
        layout = f"{count} sets of {width} readings in {first.row_word}s"
    stems = [path.stem for path in files.paths] or [""]
    if len(set(stems)) < len(stems):
        stems = [f"{number}_{stem}" for number, stem in enumerate(stems, 1)]
    names = first.row_names if count > 1 and len(set(first.row_names)) == count else ()
    description = first.describe(layout, *files.notes) if files.paths else ""
    if len(tables) > 1:
        names = tuple(
            stem if len(table.values) == 1 else f"{stem}_{number + 1}"
            for stem, table in zip(stems, tables, strict=True)
            for number in range(len(table.values))
        )
        span = f"{files.paths[0].name} to {files.paths[-1].name}"
        description = (
            f"{counted(len(names), 'set')} from {len(tables)} files, {span}; {description}"
        )
    return Readings(
        first.values if len(tables) == 1 else np.vstack([table.values for table in tables]),
        names,
        description,
        gather_warnings((table.source, table.warnings) for table in tables),
        "linear" if is_linear else "db",
        {stem: len(table.values) for stem, table in zip(stems, tables, strict=True)},
    )


def _saturation(
    table: Table, scale: str, sensors: SensorSet, level: float | None
) -> tuple[str, ...]:
    if scale != "linear":  # dB has too few digits for equal values to mean anything
        known = level is not None
        return (
            saturation_warnings(table.values, level, sensor_names=sensors.labels) if known else ()
        )
    sizes = np.abs(table.values) if sensors.is_signed else table.values
    level = None if level is None else abs(level)
    return saturation_warnings(sizes, level, sensor_names=sensors.labels, look_for_ties=True)


def _choose(contents: Contents, candidates: list[str], options: FileOptions, role: str) -> str:
    """Return the name of the file's table or stack that holds what the role wants."""
    key = options.key(role)
    if key is None and len(candidates) > 1:
        suiting = [name for name in candidates if suits_role(name.rsplit(".")[-1], role)]
        candidates = suiting or candidates
        if role == "dark" and not suiting and contents.named(options.readings_key or ""):
            key = options.readings_key
    return contents.choose(candidates, key, f"{role}_key" if role in ("readings", "dark") else None)


def _frames(
    contents: Contents, sensors: SensorSet, options: FileOptions, role: str
) -> Table | None:
    """Return a file's camera frames as sets of readings, or None if it holds none."""
    if (camera := sensors.camera) is None:
        return None
    shape = camera.frame_shape
    arrays = {name: contents.array(name) for name in (*contents.tables, *contents.stacks)}
    fitting = [
        name
        for name, array in arrays.items()
        if shape in (array.shape, array.shape[1:], array.shape[:-1])
    ]
    if not fitting and any(
        sensors.count in table.values.shape for table in contents.tables.values()
    ):
        return None  # they are sensors already
    name = _choose(contents, fitting, options, role)
    frames = arrays[name]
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
    """Return a file's sets of readings, a row each, with a column for each sensor in use."""
    counts = {sensors.count, len(sensors.chosen)}
    candidates = [name for name, table in contents.tables.items() if counts & {*table.values.shape}]
    if contents.holds_variables and len(candidates) > 1:
        candidates = [
            name
            for name in candidates
            if contents.array(name).shape[1] > 1
            or (role != "readings" and suits_role(name.rsplit(".")[-1], role))
            or not is_plainly_axis(contents.array(name)[:, 0], name)
        ]
        # A matrix with a row or a column for each of the file's wavelengths is a calibration.
        lengths = {len(contents.array(name)) for name in contents.tables if names_axis(name)}
        others = [
            name for name in candidates if not (lengths - counts) & {*contents.array(name).shape}
        ]
        candidates = others or candidates
    name = _choose(contents, candidates, options, role)
    table = contents.choose_table([name], None, None)
    if options.readings_sensors is not None:
        turns = [_picked(table, sensors, options)]
    elif wide := widen_readings(table, sensors.count, sensors.long_table):
        return match_sensors([wide], sensors, "none")
    else:
        turns = both_ways(table, options)
    listed = contents.names_for(sensors.count)
    turns = [
        replace(turned, column_names=turned.column_names or listed)
        if turned.values.shape[1] == sensors.count
        else turned
        for turned in turns
    ]
    turns = [rows_for_role(turned, role) for turned in turns]
    matched = match_sensors(turns, sensors, options.readings_axis)
    return without_other_rows(matched) if role in ("readings", "dark") else matched


def _picked(table: Table, sensors: SensorSet, options: FileOptions) -> Table:
    """Keep the columns that `readings_sensors` lists, in its order."""
    is_list = table.values.shape[1] == 1 or (bool(table.row_names) and not table.column_names)
    if options.readings_in == "columns" or (is_list and options.readings_in is None):
        table = table.transpose()
    wanted, spelt = options.readings_sensors or "", file_option("readings_sensors")
    order = pick(wanted, table.values.shape[1], table.column_names, spelt)
    if len(order) not in (sensors.count, len(sensors.chosen)):
        raise InputError(
            f"{spelt} lists {counted(len(order), 'sensor')}, but {len(sensors.chosen)} are in use. "
            "List one for each."
        )
    picked = table.columns(order, f"sensors from its {table.column_word}s {wanted}")
    # The names go, lest they be matched in another order; but they may still tell the unit.
    label = " ".join([*picked.column_names[:1], picked.value_label])
    return replace(picked, column_names=(), caption=f"{picked.caption} {label}", value_label=label)


def _sets_in_array(
    contents: Contents, is_vector: bool, sensors: SensorSet, options: FileOptions
) -> Table:
    """Take a Python caller's array as it is: (sensors,) or (sets, sensors)."""
    table = contents.choose_table([""], None, None)
    shape = table.values.shape[:1] if is_vector else table.values.shape
    if is_vector or options.readings_in == "columns":
        table = table.transpose()
    if options.readings_sensors is not None:
        table = _picked(table, sensors, replace(options, readings_in="rows"))
    if table.values.shape[1] == len(sensors.chosen):
        return table
    if table.values.shape[1] != sensors.count:
        raise InputError(
            f"{table.source} has shape {shape}, but the calibration has {sensors.count} sensors. "
            "Give shape (sensors,) or (count, sensors)."
        )
    return table.columns(sensors.chosen)
