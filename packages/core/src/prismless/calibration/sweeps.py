"""From raw sweeps of a laser or a monochromator to a response: F = (signal − dark) / power."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from prismless.arrays import FloatArray
from prismless.calibration.steps import dark_frames, gain_factors, read_per_sensor
from prismless.errors import InputError, option
from prismless.labfiles import FileOptions, Selection, Source, as_path
from prismless.labfiles.calibration import Calibration, names_beside_the_device
from prismless.labfiles.messages import counted, listing
from prismless.labfiles.names import without_unit
from prismless.labfiles.spectra import Spectra, read_spectra
from prismless.labfiles.stamp import Stamp
from prismless.reconstruction.dark import falls_below_dark

_FAINT_SOURCE = 0.01  # of its peak; dividing by less makes the noise over 100 times larger

SweepReader = Callable[[Path | ArrayLike, FileOptions, Selection], Calibration]
"""`read_calibration`, with what is known of the wavelengths and the layout filled in."""


@dataclass(frozen=True, eq=False)
class SweptResponse:
    """One sweep, or several combined, as a response.

    Attributes:
        matrix: F, shape (sensors, wavelengths).
        wavelengths_nm: Ascending, shape (wavelengths,).
        names: One for each sensor, without a unit, which no longer holds.
        is_named: Whether those came from the file, and are not just numbered.
        stamp: What the saved file's first line will record.
        label: The file, for messages.
        sources: A sentence on each file that was read.
        warnings: Reasons to doubt the response.
        repeatability: One sweep's standard deviation as a share of F, if several were averaged.
        matrices: If the stamp has several temperatures, F at each of them.
    """

    matrix: FloatArray
    wavelengths_nm: FloatArray
    names: tuple[str, ...]
    is_named: bool
    stamp: Stamp
    label: str
    sources: tuple[str, ...]
    warnings: tuple[str, ...]
    repeatability: float = np.nan
    matrices: FloatArray | None = None

    @classmethod
    def of(cls, found: Calibration, label: str = "the calibration") -> "SweptResponse":
        """Take a calibration as it was read."""
        if found.matrices is not None:
            raise InputError(
                f"There are several temperatures in {label} already. Calibrate again from the "
                "sweeps that it was made of."
            )
        sensors, order = found.sensors, np.argsort(found.wavelengths_nm)
        is_named = all(sensors.chosen_names or [""])
        names = tuple(map(without_unit, sensors.chosen_names))
        if not is_named:
            names = tuple(f"sensor_{index + 1}" for index in sensors.chosen)
        elif not all(names) or len(set(names)) < len(names):
            names = sensors.chosen_names
        states = sensors.states if len(sensors.chosen) == sensors.count else 1
        stamp = replace(found.stamp, camera=sensors.camera, states=states)
        axis, sources = found.wavelengths_nm[order], (found.description,) * bool(found.description)
        return cls(
            found.matrix[:, order], axis, names, is_named, stamp, label, sources, found.warnings
        )


def read_swept_response(
    source: Path | ArrayLike,
    read: SweepReader,
    files: FileOptions,
    selection: Selection,
    source_power: Source | None,
    monitor: str | int | None,
    dark: Source | None,
    gain: Source | None,
) -> SweptResponse:
    """Read one sweep and correct it. `prismless.calibrate` explains the last four arguments."""
    tap = None if monitor is None else _read_monitor(source, read, files, selection, monitor)
    is_column = tap is not None and len(tap.matrix) == 1
    if tap and is_column:
        selection = replace(selection, drop=[*_as_list(selection.drop), tap.sensors.chosen[0] + 1])
    sweep = read(source, files, selection)
    if selection.sensors is None and (others := names_beside_the_device(sweep.sensors)):
        raise InputError(
            f"{source!s}: {others[0]!r} does not sound like a sensor. If it is the source's power, "
            f"give {option('monitor', others[0])}. Otherwise name the sensors with "
            f"{option('sensors')}, or give {option('drop', others[0])}."
        )
    raw = SweptResponse.of(sweep, str(source) if isinstance(source, Path) else "the array")
    axis, matrix = raw.wavelengths_nm, raw.matrix
    sources, warnings = [*raw.sources], [*raw.warnings]

    if dark is not None:
        found = read_per_sensor(dark, sweep.sensors, files, "dark", sweep.scale, "dark")
        level = dark_frames(found).mean(axis=0)[:, None]
        sources.append(found.description and f"{found.description}; subtracted")
        warnings += found.warnings
        if falls_below_dark(matrix, level):
            warnings.append(
                "The dark is larger than the sweep's lowest values. Check that it has the same "
                "exposure, and that it had not been subtracted already."
            )
        matrix = matrix - level
    if gain is not None:
        found = read_per_sensor(gain, sweep.sensors, files, "gain", "linear", "gain")
        matrix = matrix / gain_factors(found, 1, "gain").T
        sources.append(found.description and f"{found.description}; divided by it")
        warnings += found.warnings

    power = None
    if tap:
        power = _monitored_power(tap, axis)
        if is_column and dark is not None and tap.scale == sweep.scale:
            power = power - _monitors_dark(dark, tap, sweep, files)
        sources.append(f"the source's power from {monitor} in the sweep; {tap.scale}")
        warnings += [text for text in tap.warnings if text not in warnings]
    elif source_power is not None:
        meter = _read_source_power(source_power, sweep, files)
        power = meter.values
        sources.append(meter.description and f"{meter.description}; the source's power")
        warnings += meter.warnings
    if power is not None:
        warnings += _check_power(power, axis)
        matrix = matrix / power
        if dark is None and sweep.scale == "linear":
            warnings.append(
                "No dark was subtracted, and none can be now that the sweep is divided by the "
                f"source's power. If the sensors have one, give {option('dark')}; if not, "
                f"{option('dark', 0)}."
            )
    elif sweep.has_dark:  # otherwise it is a simulation, or was calibrated before
        warnings.append(
            "The source's power was taken to be 1 at every wavelength. If it was not constant, "
            f"give {option('source_power')} or {option('monitor')}."
        )
    has_dark = sweep.has_dark and dark is None and gain is None and power is None
    told, stamp = tuple(filter(None, sources)), replace(raw.stamp, has_dark=has_dark)
    return replace(raw, matrix=matrix, stamp=stamp, sources=told, warnings=tuple(warnings))


def powers_for_sweeps(
    source_power: Source | Sequence[str | os.PathLike[str]] | None, sweeps: int
) -> list[Source | None]:
    """Return the source's power for each sweep, from one for all or a file for each."""
    if not isinstance(source_power, list | tuple) or not all(map(as_path, source_power)):
        return [source_power] * sweeps  # type: ignore[list-item]
    if len(source_power) not in (1, sweeps):
        raise InputError(
            f"{option('source_power')} names {counted(len(source_power), 'file')} for "
            f"{counted(sweeps, 'sweep')}. Give one for all, or one for each."
        )
    return list(source_power) * (sweeps // len(source_power))


def _read_source_power(source: Source, sweep: Calibration, files: FileOptions) -> Spectra:
    """Read one number, one for each of the sweep's wavelengths, or a meter's own file."""
    with suppress(TypeError, ValueError):
        if np.ndim(source) == 0:  # type: ignore[arg-type]
            source = np.full(len(sweep.wavelengths_nm), float(source))  # type: ignore[arg-type]
    found, axis = read_spectra(source, sweep, files, "source"), np.sort(sweep.wavelengths_nm)
    if len(found.values) > 1:
        raise InputError(f"{option('source_power')} takes one curve for a sweep, not several.")
    if np.isnan(found.values).any():
        first, last = axis[np.isfinite(found.values[0])][[0, -1]]
        raise InputError(
            f"{source!s} gives the source's power from {first:g} to {last:g} nm, but the sweep "
            f"runs from {axis[0]:g} to {axis[-1]:g} nm. Measure the rest, or give "
            f"{option('band_nm', f'{first:.10g}:{last:.10g}', flag='band')}."
        )
    return found


def _read_monitor(
    source: Path | ArrayLike,
    read: SweepReader,
    files: FileOptions,
    selection: Selection,
    monitor: str | int,
) -> Calibration:
    """Read the monitor as if it were the only sensor, so that it may have a scale of its own.

    In a folder with a file for each sensor it may instead be a trace in each of them.
    """
    files = replace(files, calibration_scale=files.source_scale)
    try:
        found = read(source, files, Selection([monitor], None, selection.band_nm))
    except InputError as error:
        if isinstance(source, Path) and source.is_dir():
            with suppress(InputError):
                return read(source, replace(files, calibration_key=str(monitor)), selection)
        message = str(error)  # it names the options that the monitor's stood in for
        for borrowed, own in (("sensors", "monitor"), ("calibration_scale", "source_scale")):
            message = message.replace(option(borrowed), option(own))
        raise InputError(message) from None
    if len(found.matrix) > 1:
        raise InputError(f"{option('monitor')} fits {listing(found.sensors.labels)}. Name one.")
    return found


def _monitored_power(tap: Calibration, axis_nm: FloatArray) -> FloatArray:
    order = np.argsort(tap.wavelengths_nm)
    return np.array(
        [np.interp(axis_nm, tap.wavelengths_nm[order], row[order]) for row in tap.matrix]
    )


def _monitors_dark(dark: Source, tap: Calibration, sweep: Calibration, files: FileOptions) -> float:
    """Return the monitor's own dark if the dark has a value for it, or else zero."""
    if as_path(dark) is None and np.size(dark) == 1:  # type: ignore[arg-type]
        return 0.0
    if isinstance(dark, str) and "," not in dark and not Path(dark).exists():
        return 0.0  # one number, which is meant for the sensors
    chosen = tuple(sorted({*sweep.sensors.chosen, *tap.sensors.chosen}))
    both = replace(sweep.sensors, chosen=chosen, is_users_choice=False)
    try:
        found = read_per_sensor(dark, both, files, "dark", tap.scale, "dark")
    except InputError:
        return 0.0
    return float(dark_frames(found)[:, chosen.index(tap.sensors.chosen[0])].mean())


def _check_power(power: FloatArray, axis_nm: FloatArray) -> list[str]:
    """Refuse a source that is off at some wavelength, and warn of one that is very faint."""
    crop = option("band_nm", flag="band")
    if (is_off := (power <= 0).any(axis=0)).any():
        raise InputError(
            f"The source's power is zero or negative at {axis_nm[is_off][0]:g} nm, so nothing can "
            f"be divided by it. Leave that part out with {crop}. If it is in dBm, give "
            f"{option('source_scale', 'db', inside='FileOptions')}."
        )
    is_faint = (power < _FAINT_SOURCE * power.max(axis=1, keepdims=True)).any(axis=0)
    if not is_faint.any():
        return []
    return [
        f"The source has under {100 * _FAINT_SOURCE:g} % of its peak power at "
        f"{counted(int(is_faint.sum()), 'wavelength')} (first: {axis_nm[is_faint][0]:g} nm), so "
        f"the response is noisy there. Consider {crop}."
    ]


def _as_list(drop: str | int | Sequence[str | int] | None) -> list[str | int]:
    if isinstance(drop, str):
        return list(drop.split(","))
    return [] if drop is None else [drop] if isinstance(drop, int) else list(drop)
