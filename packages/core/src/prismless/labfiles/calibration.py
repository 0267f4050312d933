"""Read a calibration: a file, an array, a run folder, or a folder of sweeps or of frames."""

import os
import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from prismless.arrays import FloatArray
from prismless.errors import InputError, option
from prismless.labfiles.containers import contents_of_array
from prismless.labfiles.meaning import layouts
from prismless.labfiles.meaning.axis import other_than_axes, without_indices
from prismless.labfiles.meaning.sensors import Selection, SensorSet
from prismless.labfiles.meaning.sweep import GivenWavelengths, Hints, Sweep, wavelengths_option
from prismless.labfiles.meaning.traces import make_linear, on_common_grid
from prismless.labfiles.messages import file_option, gather_warnings, listing
from prismless.labfiles.names import SUMMARY, is_bookkeeping, spelling
from prismless.labfiles.opening import Source, as_path, open_file
from prismless.labfiles.options import FileOptions
from prismless.labfiles.stamp import TEMPERATURE_COLUMN, Stamp, read_stamp
from prismless.labfiles.table import Contents, Table
from prismless.labfiles.units import names_axis, to_nanometres

_SHORTEST_GIVEN_NM = 10  # a smaller wavelength was surely given in another unit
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
    source: Path | ArrayLike,
    options: FileOptions,
    given: GivenWavelengths | None = None,
    sensor_counts: Collection[int] = (),
    exclude: Collection[Path] = (),
    *,
    frame_shapes: Collection[tuple[int, ...]] = (),
    selection: Selection | None = None,
) -> Calibration:
    """Read a calibration in any supported form.

    Args:
        source: A path; F as (sensors, wavelengths); or frames as (wavelengths, height, width).
        options: Answers for ambiguous files.
        given: What `parse_wavelengths` returned, for a source that has none.
        sensor_counts: How many sensors the readings may have. It settles an open layout.
        exclude: Files in a folder that serve another purpose.
        frame_shapes: The shapes that the readings' frames may have, for a camera stack.
        selection: The sensors and the band to use; by default all.
    """
    hints = Hints(options, "calibration", given, sensor_counts, frame_shapes)
    selection = selection or Selection()
    if not isinstance(source, Path):
        layout = layouts.layout_of_array(contents_of_array(source, "The calibration array"), hints)
        found = _assemble(layout, hints, selection, options.calibration_scale or "linear")
        is_plain = not found.sensors.camera and selection == Selection()
        return replace(found, description="") if is_plain else found
    if (source / "response.csv").is_file():
        found = _read_file(open_file(source / "response.csv", options.decimal), hints, selection)
        unknowns = _designed_unknowns(source / "spec.toml")
        stamp = replace(found.stamp, has_dark=found.has_dark and unknowns is None)
        return replace(found, unknowns=unknowns, stamp=stamp)
    if (source / "spec.toml").is_file():
        fix = f"Finish its design with {option('resume', True)}."
        raise InputError(f"The run {source} has no response.csv yet. {fix}")
    if source.is_dir():
        return _assemble(layouts.layout_of_folder(source, exclude, hints), hints, selection)
    return _read_file(open_file(source, options.decimal), hints, selection)


def parse_wavelengths(wavelengths_nm: Source | None, files: FileOptions) -> GivenWavelengths | None:
    """Read a calibration's wavelengths from a list, a pair, text such as "1550:1570" or a file."""
    if wavelengths_nm is None:
        return None
    if (path := as_path(wavelengths_nm)) and os.path.isfile(path):  # noqa: PTH113 (never raises)
        return _read_wavelengths(path, files)
    values = _parse_numbers(wavelengths_nm)
    is_list = len(values) > 2 and not isinstance(wavelengths_nm, str)
    if is_list or (len(values) == 2 and values[0] != values[1]):
        return GivenWavelengths(values)
    form = "as FIRST:LAST in nm, such as 1550:1570"
    raise InputError(f"Give {wavelengths_option()} {form}, or name a file.")


def parse_band(band_nm: str | tuple[float, float] | None) -> tuple[float, float] | None:
    """Return a band's shortest and longest wavelength in nm, from a pair or from "420:650"."""
    if band_nm is None:
        return None
    if len(edges := _parse_numbers(band_nm)) != 2:
        spelt = option("band_nm", flag="band")
        raise InputError(f"Give {spelt} as FIRST:LAST in nm, such as 420:650.")
    return float(edges.min()), float(edges.max())


def names_beside_the_device(sensors: SensorSet) -> list[str]:
    """Return the names of the sensors in use that sound like a power monitor or a dark."""
    return [name for name in sensors.labels if _BESIDE_THE_DEVICE.fullmatch(spelling(name))]


def _read_file(contents: Contents, hints: Hints, selection: Selection) -> Calibration:
    """Read a lab's file, or one that prismless wrote, whose stamp says more of it."""
    table = next(iter(contents.tables.values()), None)
    if table and (stamp := read_stamp(table)):
        return _read_stamped(table, stamp, hints, selection)
    try:
        layout = layouts.layout_of_file(contents, hints)
    except InputError:
        if not selection.picks_sensors:
            raise
        # The readings may have only the sensors that were picked, so their number is no guide.
        layout = layouts.layout_of_file(contents, replace(hints, sensor_counts=()))
    return _assemble(layout, hints, selection)


def _read_stamped(table: Table, stamp: Stamp, hints: Hints, selection: Selection) -> Calibration:
    """Read a calibration that prismless wrote. It has a block of rows for each temperature."""
    damaged = InputError(f"{table.source} does not fit its first line. Calibrate again.")
    blocks = [table]
    if len(stamp.temperatures_c) > 1:
        names = list(map(spelling, table.column_names))
        if (name := spelling(TEMPERATURE_COLUMN)) not in names:
            raise damaged
        degrees = table.values[:, column := names.index(name)]
        rows = [np.flatnonzero(degrees == each) for each in stamp.temperatures_c]
        if len(set(map(len, rows))) > 1 or sum(map(len, rows)) != table.height:
            raise damaged
        blocks = [table.without([column]).rows(each) for each in rows]
    found = []
    for block in blocks:
        layout = layouts.layout_of_file(Contents.of(block), hints)
        detectors, left_over = divmod(layout.sensors.count, max(stamp.states, 1))
        if left_over or (stamp.camera and stamp.camera.sensor_count != detectors):
            raise damaged
        _require_no_camera_options(hints.options)
        sensors = replace(layout.sensors, camera=stamp.camera, states=stamp.states)
        found.append(_assemble(replace(layout, sensors=sensors), hints, selection, "linear"))
    matrices = np.array([each.matrix for each in found]) if len(found) > 1 else None
    return replace(found[len(found) // 2], stamp=stamp, matrices=matrices)


def _assemble(
    layout: layouts.Matrix | layouts.Traces, hints: Hints, selection: Selection, scale: str = ""
) -> Calibration:
    """Keep the sensors and the band that the user wants, and make them linear."""
    if not layout.sensors.camera:
        _require_no_camera_options(hints.options)
    if isinstance(layout, layouts.Matrix):
        whole, sensors = layout.sweep, selection.choose(_without_other_columns(layout))
        table = whole.table.without(sorted(set(range(sensors.count)) - set(sensors.chosen)))
        if selection.sensors is None and (beside := names_beside_the_device(sensors)):
            fix = f"If it is none, give {option('drop')}."
            table = table.warned(f"{listing(beside)} was taken as a sensor. {fix}")
        axis, wanted = whole.wavelengths_nm, selection.in_band(whole.wavelengths_nm)
        parts = [sweep := make_linear(replace(whole, table=table), hints, wanted, scale)]
        words = f"{sensors.count} sensors" + f" in {table.column_word}s" * (not sensors.camera)
    else:
        sensors, words = selection.choose(layout.sensors), layout.words
        axis, parts = _linear_traces(layout, sensors, hints, selection)
        sweep = on_common_grid(parts, sensors.chosen_names, layout.source)
    table = sweep.table
    return Calibration(
        table.values.T,
        sweep.wavelengths_nm,
        replace(sensors, is_signed=bool(table.values.min() < -table.values.max() / 2)),
        table.describe(words, sensors.describe_choice(), sweep.describe_axis()),
        gather_warnings((part.table.source, part.table.warnings) for part in parts),
        axis,
        scale="linear" if table.scale == "linear" else "db",
    )


def _linear_traces(
    layout: layouts.Traces, sensors: SensorSet, hints: Hints, selection: Selection
) -> tuple[FloatArray, list[Sweep]]:
    """Return the first sweep's whole axis, and the sweep of each sensor in use, within the band."""
    axes, parts = [], []
    for index, name in zip(sensors.chosen, sensors.labels, strict=True):
        sweep = layout.read(index)
        if sweep.table.height < 2:
            fix = f"Correct its name, or leave it out with {option('drop', name)}."
            raise sweep.table.error(f"sensor {name} has only one wavelength. {fix}")
        axes.append(sweep.wavelengths_nm)
        parts.append(make_linear(sweep, hints, selection.in_band(axes[-1]), layout.scale))
    return np.unique(axes[0]), parts


def _without_other_columns(layout: layouts.Matrix) -> SensorSet:
    """Leave out the columns that hold times, temperatures, error bars or the sensors' total."""
    sensors = layout.sensors
    others = {index for index, name in enumerate(sensors.names) if is_bookkeeping(name)}
    if any(SUMMARY.fullmatch(spelling(name)) for name in sensors.names):
        others.update(layout.sweep.table.transpose().total_rows())
    chosen = tuple(index for index in sensors.chosen if index not in others)
    return replace(sensors, chosen=chosen or sensors.chosen)


def _require_no_camera_options(options: FileOptions) -> None:
    for name in ("crop", "binning", "stack_axis"):
        if getattr(options, name) is not None:
            raise InputError(f"The calibration is no camera stack. Drop {file_option(name)}.")


def _read_wavelengths(path: Path, options: FileOptions) -> GivenWavelengths:
    contents = open_file(path, options.decimal)
    axes = [name for name in contents.tables if name not in other_than_axes(contents)]
    axes = [name for name in axes if names_axis(name)] or axes
    table = without_indices(contents.table(contents.choose(axes)))
    (table := table.transpose() if table.height == 1 else table).require_finite()
    if table.width > 1:
        raise table.error("give the wavelengths as one row or one column.")
    name = table.name(0) or table.caption.strip() or "wavenumber" * ("wavenum" in path.stem.lower())
    unit = options.axis_unit
    values_nm, how = to_nanometres(table.values[:, 0], name, unit, table.source, has_option=True)
    return GivenWavelengths(values_nm, f"from {path.name}, {how}")


def _parse_numbers(given: Source) -> FloatArray:
    """Return the numbers of a list, or of text such as "1550:1570"; none if it is neither."""
    parts = given
    if isinstance(given, str):
        parts = re.split(r":|\.\.|(?<=\d)\s*[-–]", given.strip().removesuffix("nm"))
    try:
        values = np.asarray(parts, float)
    except (TypeError, ValueError):
        return np.empty(0)
    if values.ndim != 1 or not np.isfinite(values).all():
        return np.empty(0)
    if values.size and values.min() < _SHORTEST_GIVEN_NM:
        raise InputError(
            f"Wavelengths are given in nm, and {values.min():g} is too short for that."
        )
    return values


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
