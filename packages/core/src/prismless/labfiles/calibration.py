"""Read a calibration: a file, an array, a run folder, or a folder of sweeps or of frames."""

import re
import tomllib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from prismless.arrays import FloatArray
from prismless.errors import InputError, option
from prismless.labfiles.bench import pick_trace
from prismless.labfiles.folders import DATA_SUFFIXES, list_folder
from prismless.labfiles.formats import contents_of_array, open_file
from prismless.labfiles.images import IMAGE_SUFFIXES
from prismless.labfiles.layouts import find_calibration, find_calibration_in_array
from prismless.labfiles.long_format import LongTable
from prismless.labfiles.messages import file_option, gather_warnings, listing
from prismless.labfiles.names import SUMMARY, is_bookkeeping, spelling
from prismless.labfiles.options import FileOptions
from prismless.labfiles.scales import find_scale
from prismless.labfiles.sensors import Selection, SensorSet
from prismless.labfiles.stacks import Shapes, holds_frames, read_frames
from prismless.labfiles.stamp import TEMPERATURE_COLUMN, Stamp, read_stamp
from prismless.labfiles.sweep import Span, Sweep
from prismless.labfiles.table import Contents, Table, check_size
from prismless.labfiles.totals import total_rows
from prismless.labfiles.traces import make_linear, on_common_grid, open_traces

_ROLE = "calibration"
_BESIDE_THE_DEVICE = re.compile(
    r"monitor.*|dark|(laser|source|input|lamp|ref|reference) power|power ?meter|ref(erence)?"
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A device's response to light of each wavelength.

    Attributes:
        matrix: F, linear, shape (sensors in use, wavelengths).
        wavelengths_nm: Distinct, in the file's order, shape (wavelengths,).
        sensors: All of the file's sensors, and which are in use.
        description: A sentence on how it was read; empty for a plain array.
        warnings: Reasons to doubt that.
        file_wavelengths_nm: The wavelengths before the band was cropped.
        unknowns: The number of unknowns that a run was designed for.
        stamp: What else its file records.
        matrices: If it was measured at several temperatures, F at each; `matrix` is the middle one.
        scale: "linear" or "db", as the values stood in the file.
    """

    matrix: FloatArray
    wavelengths_nm: FloatArray
    sensors: SensorSet
    description: str
    warnings: tuple[str, ...]
    file_wavelengths_nm: FloatArray
    unknowns: int | None = None
    scale: str = "linear"
    stamp: Stamp = field(default_factory=Stamp)
    matrices: FloatArray | None = None

    @property
    def has_dark(self) -> bool:
        """False if it is known to be free of dark signal, as a simulation is."""
        return self.stamp.has_dark

    @property
    def temperatures_c(self) -> tuple[float, ...]:
        """The temperatures at which it was measured, ascending; none if they are unknown."""
        return self.stamp.temperatures_c

    @property
    def noise(self) -> float | None:
        """The standard error of one entry of F, over F's root mean square, if it is known."""
        return self.stamp.noise

    @property
    def misfit(self) -> float | None:
        """Its relative error in the readings of a light that it was not fitted to, if known."""
        return self.stamp.misfit

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the sensors in use, if they have any."""
        return self.sensors.chosen_names


def read_calibration(
    source: Path | ArrayLike | Contents,
    options: FileOptions,
    given: Span | FloatArray | None = None,
    sensor_counts: Collection[int] = (),
    exclude: Collection[Path] = (),
    *,
    frame_shapes: Shapes = (),
    selection: Selection | None = None,
) -> Calibration:
    """Read a calibration in any supported form.

    Args:
        source: A path; F as (sensors, wavelengths); or frames as (wavelengths, height, width).
        options: Answers for ambiguous files.
        given: The wavelengths in nm, or their first and last, if the source has none.
        sensor_counts: How many sensors the readings may have. It settles an open layout.
        exclude: Files in a folder that serve another purpose.
        frame_shapes: The shapes that the readings' frames may have, for a camera stack.
        selection: The sensors and the band to use; by default all.
    """
    selection = selection or Selection()
    if isinstance(source, Path) and (source / "response.csv").is_file():
        found = read_calibration(
            source / "response.csv", options, given, sensor_counts, selection=selection
        )
        unknowns = _designed_unknowns(source / "spec.toml")
        stamp = replace(found.stamp, has_dark=found.has_dark and unknowns is None)
        return replace(found, unknowns=unknowns, stamp=stamp)
    if isinstance(source, Contents):
        sweep, sensors = find_calibration(source, options, given, sensor_counts, frame_shapes)
    elif not isinstance(source, Path):
        contents = contents_of_array(source, "The calibration array")
        sweep, sensors = find_calibration_in_array(contents, options, given, frame_shapes)
        options = replace(options, calibration_scale=options.calibration_scale or "linear")
    elif (source / "spec.toml").is_file():
        raise InputError(
            f"The run {source} has no response.csv yet. Finish its design with "
            f"{option('resume', True)}."
        )
    elif source.is_dir():
        paths, notes = _list_calibration(source, exclude)
        if not holds_frames(paths, options, given, sensor_counts):
            check_size(source, size_bytes=sum(path.stat().st_size for path in paths))
            span = "; ".join([f"{paths[0].name} to {paths[-1].name}", *notes])
            files = [(path.stem, path) for path in paths]
            return _read_sweeps(source, files, span, options, given, selection)
        sweep, sensors = read_frames(source, paths, notes, options, given)
    else:
        contents = open_file(source, options.decimal)
        for table in contents.tables.values():
            if (stamp := read_stamp(table)) and len(stamp.temperatures_c) > 1:
                column = table.column_names.index(TEMPERATURE_COLUMN)
                parts = []
                for temperature in stamp.temperatures_c:
                    rows = np.flatnonzero(table.values[:, column] == temperature).tolist()
                    block = Contents(table.source, {"": table.rows(rows).without(column)})
                    parts.append(read_calibration(block, options, given, selection=selection))
                return replace(parts[len(parts) // 2], matrices=np.array([p.matrix for p in parts]))
        if options.calibration_key is None and (sheets := _sheets_of_sweeps(contents)):
            return _read_sweeps(source, sheets, "a sheet each", options, given, selection)
        find = partial(find_calibration, contents, options, given)
        try:
            sweep, sensors = find(sensor_counts, frame_shapes)
        except InputError:
            if not selection.picks_sensors:
                raise
            sweep, sensors = find((), frame_shapes)  # the readings may have only some sensors
    _check_camera_options(sensors, options)
    if stamp := read_stamp(sweep.table):
        sensors = replace(sensors, camera=stamp.camera, states=stamp.states)
        options = replace(options, calibration_scale="linear")
    if sensors.long_table:
        return _join_long(sweep, sensors, sensors.long_table, options, selection)

    sensors = selection.choose(_without_other_columns(sensors, sweep.table))
    table = sweep.table
    if len(sensors.chosen) < sensors.count:
        table = table.columns(sensors.chosen)
    if beside := names_beside_the_device(sensors):
        doubt = f"{listing(beside)} was taken as a sensor. If it is none, give {option('drop')}."
        table = table if selection.sensors is not None else table.warned(doubt)
    wanted = selection.in_band(sweep.wavelengths_nm)
    linear = make_linear(replace(sweep, table=table), options, _ROLE, wanted)
    layout = f"{sensors.count} sensors" + ("" if sensors.camera else f" in {table.column_word}s")
    found = _finish(linear, sensors, layout, [linear], sweep.wavelengths_nm)
    found = replace(found, stamp=stamp or Stamp())
    is_plain = (
        not isinstance(source, Path | Contents) and not sensors.camera and selection == Selection()
    )
    return replace(found, description="") if is_plain else found


def names_beside_the_device(sensors: SensorSet) -> list[str]:
    """Return the names of the sensors in use that sound like a power monitor or a dark."""
    return [name for name in sensors.labels if _BESIDE_THE_DEVICE.fullmatch(spelling(name))]


def _finish(
    sweep: Sweep,
    sensors: SensorSet,
    layout: str,
    parts: list[Sweep],
    file_wavelengths_nm: FloatArray,
) -> Calibration:
    """Wrap a linear sweep of the sensors in use. `parts` are the sweeps that it was made of."""
    table = sweep.table
    return Calibration(
        table.values.T,
        sweep.wavelengths_nm,
        replace(sensors, is_signed=bool(table.values.min() < -table.values.max() / 2)),
        table.describe(layout, sensors.describe_choice(), sweep.describe_axis()),
        gather_warnings((part.table.source, part.table.warnings) for part in parts),
        file_wavelengths_nm,
        scale="linear" if table.scale == "linear" else "db",
    )


def _without_other_columns(sensors: SensorSet, table: Table) -> SensorSet:
    """Leave out the columns that hold times, temperatures, error bars or the sensors' total."""
    others = {index for index, name in enumerate(sensors.names) if is_bookkeeping(name)}
    if any(SUMMARY.fullmatch(spelling(name)) for name in sensors.names):
        others.update(total_rows(table.transpose()))
    chosen = tuple(index for index in sensors.chosen if index not in others)
    return replace(sensors, chosen=chosen or sensors.chosen)


def _check_camera_options(sensors: SensorSet, options: FileOptions) -> None:
    for name in ("crop", "binning", "stack_axis"):
        if getattr(options, name) is not None and sensors.camera is None:
            raise InputError(f"The calibration is no camera stack. Drop {file_option(name)}.")


def _join_long(
    sweep: Sweep, sensors: SensorSet, long: LongTable, options: FileOptions, selection: Selection
) -> Calibration:
    """Make a calibration of a sweep that holds every sensor's rows in its one column."""
    sensors = selection.choose(sensors)
    in_band = selection.in_band(sweep.wavelengths_nm)
    parts = []
    for name in sensors.chosen_names:
        wanted = np.zeros_like(in_band)
        wanted[long.groups[name]] = in_band[long.groups[name]]
        if wanted.sum() < 2:
            raise InputError(
                f"{sweep.table.where(long.groups[name][0], 0)}: sensor {name} has fewer than two "
                f"wavelengths. Correct its name, or leave it out with {option('drop')}."
            )
        parts.append(wanted)
    # The scale is found once, from all sensors together.
    scale = options.calibration_scale or find_scale(sweep.table, _ROLE)
    sweeps = [make_linear(sweep.rows(wanted), options, _ROLE, scale=scale) for wanted in parts]
    joined = on_common_grid(sweeps, sensors.chosen_names, sweep.table.source)
    layout = f"{sensors.count} sensors"
    return _finish(joined, sensors, layout, sweeps[:1], np.unique(sweep.wavelengths_nm))


def _list_calibration(folder: Path, exclude: Collection[Path]) -> tuple[list[Path], list[str]]:
    """Return a folder's data files or its images, whichever are more, and notes."""
    listings = [list_folder(folder, kind, exclude) for kind in (DATA_SUFFIXES, IMAGE_SUFFIXES)]
    paths, notes = max(listings, key=lambda found: len(found[0]))
    if len(paths) < 2:
        raise InputError(
            f"The folder {folder} holds no response.csv, no sweep for each sensor and no frame "
            "for each wavelength. Name the calibration's file."
        )
    return paths, notes


def _sheets_of_sweeps(contents: Contents) -> list[tuple[str, Contents]]:
    """Return a workbook's sheets if there are several, each of two columns."""
    widths = [table.values.shape[1] for table in contents.tables.values()]
    if contents.holds_variables or len(widths) < 2 or set(widths) != {2}:
        return []
    return [(name, Contents(table.source, {"": table})) for name, table in contents.tables.items()]


def _read_sweeps(
    source: Path,
    files: Sequence[tuple[str, Path | Contents]],
    span: str,
    options: FileOptions,
    given: Span | FloatArray | None,
    selection: Selection,
) -> Calibration:
    """Read a named file, or sheet, for each sensor. `span` says which they are."""
    sensors = selection.choose(SensorSet.all_of(len(files), [name for name, _ in files]))
    _check_camera_options(sensors, options)
    sweeps, axes = [], []
    for index in sensors.chosen:
        sweep = pick_trace(*open_traces(files[index][1], options, _ROLE, given), _ROLE)
        sweeps.append(make_linear(sweep, options, _ROLE, selection.in_band(sweep.wavelengths_nm)))
        axes.append(np.unique(sweep.wavelengths_nm))
    joined = on_common_grid(sweeps, sensors.chosen_names, source)
    layout = f"{len(files)} sweeps, {span}"
    return _finish(joined, sensors, layout, sweeps, axes[0])


def _designed_unknowns(spec: Path) -> int | None:
    """Return the number of unknowns in a run's spec, or None if there is no spec."""
    if not spec.is_file():
        return None
    try:
        return int(tomllib.loads(spec.read_text(encoding="utf-8-sig"))["band"]["unknowns"])
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{spec} gives no [band] unknowns. Repair it, or name response.csv itself."
        ) from None
