"""Calibrations that are a frame for each wavelength: one array, or a folder of files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.labfiles.meaning.axis import (
    axis_variables,
    has_axis,
    other_than_axes,
    without_indices,
)
from prismless.labfiles.meaning.sensors import Camera
from prismless.labfiles.meaning.sweep import Hints, Sweep, find_sweep, wavelengths_option
from prismless.labfiles.messages import by_size, say_which
from prismless.labfiles.names import family
from prismless.labfiles.opening import IMAGE_SUFFIXES, open_file, wavelengths_in_names
from prismless.labfiles.table import Contents, Table, check_size
from prismless.labfiles.units import names_axis


def frame_shapes_in(contents: Contents) -> set[tuple[int, ...]]:
    """Return the shapes that a frame may have, if a file holds one frame or several."""
    shapes = {table.values.shape for table in contents.tables.values()}
    for stack in contents.stacks.values():
        shapes |= {stack.shape, stack.shape[1:], stack.shape[:-1]}
    return shapes


def choose_stack(contents: Contents, hints: Hints) -> str | None:
    """Return the name of the stack that is a file's calibration, or None if a table is."""
    key, stacks = hints.options.calibration_key, list(contents.stacks)
    if key is not None:
        stacks = [name for name in contents.named(key) if name in stacks]
    elif any(min(table.values.shape) > 1 for table in contents.tables.values()):
        stacks = [name for name in stacks if fitting_ends(contents.stacks[name], hints)]
    return contents.choose(stacks, key, "calibration") if stacks else None


def fitting_ends(stack: Any, hints: Hints) -> list[str]:
    """Return the ends of a stack that can be its wavelengths, going by the readings' frames."""
    frames = {"first": stack.shape[1:], "last": stack.shape[:-1]}
    return [end for end, shape in frames.items() if shape in hints.frame_shapes]


def read_stack(contents: Contents, name: str, hints: Hints) -> tuple[Sweep, Camera]:
    """Turn one of a file's stacks into a column for each pixel, with its wavelengths."""
    stack, source = contents.stacks[name], contents.source_of(name)
    end = hints.options.stack_axis or _wavelength_end(contents, name, hints)
    frames = stack if end == "first" else np.moveaxis(stack, -1, 0)
    if len(frames) < 2:
        raise InputError(
            f"{source} is a single frame. Name the calibration first: a frame for each "
            "wavelength, in one file or in a folder."
        )
    camera = Camera.for_frames(frames.shape[1:], hints.options)
    table = replace(camera.sensor_table(frames, source), caption=name, value_label=name)
    if not hints.given and not axis_variables(table, contents):
        raise _no_wavelengths(source, len(frames))
    return find_sweep(contents, table.warned(*contents.warnings), hints, is_bare=True), camera


def holds_frames(paths: list[Path], hints: Hints) -> bool:
    """Tell whether a folder has a file for each wavelength, rather than one for each sensor."""
    if paths[0].suffix.lower() in IMAGE_SUFFIXES:
        return True
    contents, counts = open_file(paths[0], hints.options.decimal), hints.sensor_counts
    if not contents.tables or any(has_axis(table, contents) for table in contents.tables.values()):
        return not contents.tables
    if _stated_wavelength(contents) != _stated_wavelength(
        open_file(paths[1], hints.options.decimal)
    ):
        return True
    if len(contents.tables) > 1 and not contents.holds_variables:
        return False
    values = contents.array(_frame_name(contents, hints))
    if len(paths) in counts and values.size not in counts:
        return False
    if min(values.shape) > 2:
        return True
    # Bare lists may be sweeps or readings. The number of sensors can tell, or else the names.
    if hints.given and counts:
        return len(paths) not in counts and max(values.shape) in counts
    named = wavelengths_in_names([path.stem for path in paths])
    return named is not None and (not hints.given or hints.given.agree_with(named[0]))


def read_frames(folder: Path, paths: list[Path], hints: Hints) -> tuple[Sweep, Camera | None]:
    """Read a file for each wavelength. Each is an image, a matrix or a list of readings."""
    camera, shape, tables, stated = None, None, list[Table](), []
    for path in paths:
        contents = open_file(path, hints.options.decimal)
        stated.append(_stated_wavelength(contents))
        if path == paths[0] and not stated[0]:
            _wavelengths_of_files(folder, paths, hints)  # refuses bad names before the long work
        frame = contents.array(name := _frame_name(contents, hints))
        if name in contents.stacks and path.suffix.lower() in IMAGE_SUFFIXES:
            frame = frame[0] if len(frame) == 1 else frame.mean(axis=0)  # pages are repeats
        if frame.shape != (shape := shape or frame.shape):
            raise InputError(
                f"{path} holds {by_size(frame.shape)} values, and {paths[0].name} "
                f"{by_size(shape)}. Keep only the frames of one calibration in the folder."
            )
        if name in contents.tables and min(frame.shape) <= 2:
            table = _as_one_row(contents.tables[name], tables[0] if tables else None)
        else:
            camera = camera or Camera.for_frames(frame.shape, hints.options)
            check_size(folder, numbers=len(paths) * camera.sensor_count, fix=camera.fewer_sensors())
            table = camera.sensor_table(frame[None], str(path))
        tables.append(table.warned(*contents.warnings))
    warned = next((table for table in tables if table.warnings), tables[0])
    table = replace(
        tables[0],
        source=str(folder),
        values=np.vstack([table.values for table in tables]),
        row_names=(),
        lines=None,
        transposed=False,
        warnings=tuple(f"in {Path(warned.source).name}, {text}" for text in warned.warnings),
    )
    if len(known := [each for each in stated if each]) < len(paths) or len(set(known)) == 1:
        return Sweep(table, *_wavelengths_of_files(folder, paths, hints)), camera
    name, values = known[0][0], np.array([value for _, value in known])
    wavelengths_nm, how = hints.in_nanometres(values, name, str(folder))
    return Sweep(table, wavelengths_nm, f"from each file's {name}, {how}"), camera


def _frame_name(contents: Contents, hints: Hints) -> str:
    candidates = [*contents.stacks, *other_than_axes(contents)]
    return contents.choose(candidates, hints.options.calibration_key, "calibration")


def _stated_wavelength(contents: Contents) -> tuple[str, float] | None:
    """Return the name and the value of a file's single number that is a wavelength."""
    named = [item for item in contents.scalars.items() if names_axis(item[0].rsplit(".")[-1])]
    return named[0] if len(named) == 1 else None


def _as_one_row(table: Table, first: Table | None) -> Table:
    """Turn a file of one reading a sensor into one row, with the same names as the `first`."""
    table = without_indices(table)
    table.require_finite()
    table = table.transpose() if table.width == 1 else table
    if table.height > 1 or (first and table.column_names != first.column_names):
        raise InputError(
            f"{table.source} should hold one reading for each sensor, in the same order as the "
            "other files. Or give a folder with a sweep for each sensor."
        )
    return replace(table, value_label=" ".join([*table.row_names, table.value_label]))


def _wavelengths_of_files(folder: Path, paths: list[Path], hints: Hints) -> tuple[FloatArray, str]:
    """Return each file's wavelength in nm, from its name or as given, and a few words on which."""
    stems = [path.stem for path in paths]
    # In "1550" and "1550.5" the number has one part or two.
    kinds = [family(stem).replace("# ", "") for stem in stems]
    if odd := [
        stem for stem, kind in zip(stems, kinds, strict=True) if kind != kinds[len(kinds) // 2]
    ]:
        raise InputError(
            f"In {folder}, {odd[0]} is not named like the other frames, so its place among them "
            "is unknown. Move it elsewhere."
        )
    if (found := wavelengths_in_names(stems)) and (not hints.given or found[1]):
        wavelengths_nm, how = hints.in_nanometres(*found, str(folder))
        return wavelengths_nm, f"from the files' names, {how}"
    if not hints.given:
        raise _no_wavelengths(folder, len(paths))
    return hints.given.spread(len(paths), folder), hints.given.how


def _no_wavelengths(source: object, count: int) -> InputError:
    fix = f"Give them in nm with {wavelengths_option('FIRST:LAST')}."
    return InputError(f"{source} has {count} frames with no wavelengths. {fix}")


def _wavelength_end(contents: Contents, name: str, hints: Hints) -> str:
    """Return "first" or "last", whichever axis of a stack fits the readings and the wavelengths."""
    stack = contents.stacks[name]
    lengths = {"first": stack.shape[0], "last": stack.shape[-1]}
    counts = {
        contents.tables[axis].height for axis in contents.tables.keys() - other_than_axes(contents)
    }
    if hints.given and len(hints.given.values_nm) > 2:
        counts.add(len(hints.given.values_nm))
    by_frames = fitting_ends(stack, hints)
    ends = [end for end in by_frames or lengths if lengths[end] in counts] or by_frames or ["first"]
    if len(ends) > 1:
        raise InputError(
            f"{contents.source_of(name)} is {by_size(stack.shape)}, so its wavelengths may run "
            f"along its first axis or its last. {say_which('stack_axis', 'first', 'last')}"
        )
    return ends[0]
