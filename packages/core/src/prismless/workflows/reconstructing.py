"""`prismless.reconstruct` and `prismless.Reconstructor`: from files or arrays to spectra."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from prismless.arrays import FloatArray
from prismless.calibration.result import CalibrationResult
from prismless.calibration.steps import (
    Measurement,
    dark_frames,
    gain_factors,
    prepare,
    read_per_sensor,
)
from prismless.errors import InputError, option
from prismless.labfiles import (
    Calibration,
    FileOptions,
    ReadingFiles,
    Selection,
    SensorList,
    Source,
    as_path,
    frame_shapes_in,
    input_files,
    parse_band,
    parse_wavelengths,
    read_calibration,
    read_library,
    read_readings,
    read_reference,
)
from prismless.labfiles.stamp import Stamp
from prismless.reconstruction.dark import includes_dark
from prismless.reconstruction.estimate import check_options
from prismless.reconstruction.limits import check_size
from prismless.reconstruction.result import Reconstruction
from prismless.workflows.progress import Observer
from prismless.workflows.tracking import DriftOptions, TrackingInversion

if TYPE_CHECKING:  # only a run as the calibration loads the design side
    from prismless.runs.folder import Run

_RUN_TEMPERATURE_C = 20.0  # at which the materials' indices hold


def reconstruct(
    calibration: Source | Run | CalibrationResult,
    readings: Source | Sequence[str | os.PathLike[str]],
    *,
    wavelengths_nm: Source | None = None,
    method: str = "auto",
    reference: Source | None = None,
    prior: Source | None = None,
    sensors: SensorList | None = None,
    drop: SensorList | None = None,
    band_nm: str | tuple[float, float] | None = None,
    dark: Source | None = None,
    readings_dark: Source | None = None,
    calibration_dark: Source | None = None,
    gain: Source | None = None,
    calibration_gain: Source | None = None,
    average: bool = False,
    noise_std: Source | None = None,
    unknowns: int | None = None,
    alpha: float | None = None,
    width: float | None = None,
    noise: str | None = None,
    temperature_c: Source | None = None,
    pilot_nm: float | None = None,
    drift_pm_per_k: float | None = None,
    calibration_temperature_c: float | None = None,
    files: FileOptions | None = None,
    progress: Observer | None = None,
) -> Reconstruction:
    """Recover spectra u from readings v = F·W·u + noise, where the weights W sum to 1.

    The darks, the gains and `noise_std` are each one number for all sensors, one for each, or a
    path laid out like the readings.

    Args:
        calibration: F, shape (sensors, wavelengths), such as an operator's `forward(density)`;
            camera frames, shape (wavelengths, height, width); a `Run`; what `calibrate` returns;
            or the path of a file, a run folder, or a folder with a file for each sensor or for
            each wavelength.
        readings: Shape (sensors,) for one spectrum or (count, sensors) for many; frames like the
            calibration's; the path of a file or a folder; or a list of paths.
        wavelengths_nm: For a calibration with no axis of its own: every wavelength, or the first
            and last of evenly spaced ones, as `(1550, 1570)` or `"1550:1570"`; or a file of them.
        method: "auto", "positive", "gp", "sparse", "smooth+lines", "library", "nonnegative"; one
            of the linear methods "equally-spaced", "gauss-legendre", "chebyshev", "gaussian" and
            "tikhonov"; or a plugin's.
        reference: A known spectrum to compare with: a path, or its values at the calibration's
            wavelengths. It may be in another unit, and a file may cover part of the band.
            For many sets of readings, there may be one for each.
        prior: A library of typical spectra: a file, a folder, or shape (spectra, wavelengths).
        sensors: The sensors to use: names, numbers from 1, ranges such as "1-8", or patterns.
        drop: Sensors to leave out, given in the same ways.
        band_nm: The shortest and the longest wavelength to use. The light must lie between them.
        dark: What the sensors read without light; many frames are averaged. It is subtracted from
            the readings, and from the calibration unless that is found to hold no such dark.
        readings_dark, calibration_dark: A dark to subtract from that one in any case, in place of
            `dark`.
        gain: The gain or exposure with which the readings were taken; they are divided by it.
        calibration_gain: The same for the calibration.
        average: Whether the sets of readings are repeated frames of one light. They are averaged,
            within each file if files hold several, and their scatter gives each sensor's noise.
        noise_std: One frame's standard deviation in the readings' unit, or a share such as "1%".
        unknowns: A linear method's number of points or functions. By default a run's own, or else
            0.6 for each sensor.
        alpha: A linear method's Tikhonov weight. By default "tikhonov" learns it, and the
            others use none.
        width: For "gaussian", the standard deviation in peak spacings; by default 2.1.
        noise: "proportional", "absolute" or "mixed"; by default it is learnt.
        temperature_c: The chip's temperature: a number, one for each set, a file of those, or the
            name of a column of the readings.
        pilot_nm: The wavelength of a laser in the light, from which the chip's shift is found.
            Without this or a temperature, a shift of the chip passes for a shift of the light.
        drift_pm_per_k: How fast the response moves to longer wavelengths as the chip warms. A run
            knows its own, and so does a calibration at several temperatures.
        calibration_temperature_c: Of a calibration that does not record it. A run's is 20.
        files: Answers for ambiguous files, and a camera's crop and binning.
        progress: Called with a `Progress` as a series, or a large device, is worked through.

    Raises:
        InputError: If an input is wrong or ambiguous. The message names the fix.
    """
    files = files or FileOptions()
    steps = _Steps(dark, readings_dark, calibration_dark, gain, calibration_gain, noise_std)
    options = _method_options(method, unknowns, alpha, width, noise, prior, noise_std)
    drift = DriftOptions(pilot_nm, drift_pm_per_k, calibration_temperature_c)
    drift.check(has_temperature=temperature_c is not None)
    source = _source(calibration)

    # A folder of sweeps or of readings may hold the call's other files too.
    others = (source, wavelengths_nm, reference, prior, temperature_c, *vars(steps).values())
    other_paths = [path for other in others if (path := as_path(other))]
    reading_files = ReadingFiles(readings, files, exclude=other_paths)
    if isinstance(source, Path) and as_path(readings) == source and source.is_dir():
        raise InputError(f"{source} is named twice. Name the calibration first, then the readings.")
    selection = Selection(sensors, drop, parse_band(band_nm))
    device, drift = _read_device(
        source, wavelengths_nm, selection, files, drift, reading_files, other_paths
    )
    found = read_readings(reading_files, device.sensors, files, temperature=temperature_c)
    measurement = prepare(
        device,
        found,
        files,
        partial(includes_dark, device.wavelengths_nm),
        **vars(steps),
        average=average,
    )
    count, names = len(measurement.readings), measurement.names
    known = None if reference is None else read_reference(reference, device, files, count, names)
    library = None if prior is None else read_library(prior, device, files)

    inversion = TrackingInversion(measurement.calibration, drift, library, options)
    result = inversion(
        measurement.readings, measurement.noise_std, measurement.temperatures_c, progress
    )
    result = replace(
        _with_provenance(result, device, found, measurement, known, library),
        reference=known.values.squeeze() if known else None,
        names=names,
        inputs=input_files(readings, *others),
    )
    # An array of shape (1, sensors) keeps its leading axis; a file has none to keep.
    return result if count > 1 or reading_files.is_series_of_one else result[0]


class Reconstructor:
    """`reconstruct` for a live read-out: prepared once, and then called frame by frame.

    It takes the arguments of `reconstruct` that describe the instrument and the method, and gives
    the same spectra. The first frame takes longer, as it completes the preparation; so does one
    at another temperature than the last, and every frame with a pilot.
    """

    def __init__(
        self,
        calibration: Source | Run | CalibrationResult,
        *,
        wavelengths_nm: Source | None = None,
        method: str = "auto",
        prior: Source | None = None,
        sensors: SensorList | None = None,
        drop: SensorList | None = None,
        band_nm: str | tuple[float, float] | None = None,
        dark: Source | None = None,
        readings_dark: Source | None = None,
        calibration_dark: Source | None = None,
        gain: Source | None = None,
        calibration_gain: Source | None = None,
        noise_std: Source | None = None,
        unknowns: int | None = None,
        alpha: float | None = None,
        width: float | None = None,
        noise: str | None = None,
        pilot_nm: float | None = None,
        drift_pm_per_k: float | None = None,
        calibration_temperature_c: float | None = None,
        files: FileOptions | None = None,
    ) -> None:
        self._files = files = files or FileOptions()
        self._steps = _Steps(
            dark, readings_dark, calibration_dark, gain, calibration_gain, noise_std
        )
        self._options = _method_options(method, unknowns, alpha, width, noise, prior, noise_std)
        drift = DriftOptions(pilot_nm, drift_pm_per_k, calibration_temperature_c)
        drift.check(has_temperature=True)
        source, selection = _source(calibration), Selection(sensors, drop, parse_band(band_nm))
        self._device, self._drift = _read_device(source, wavelengths_nm, selection, files, drift)
        self._library = None if prior is None else read_library(prior, self._device, files)
        self._inputs = input_files(source, wavelengths_nm, prior, *vars(self._steps).values())
        self._corrections = _Corrections.of(self._steps, self._device, files)
        self._inversion: TrackingInversion | None = None
        self._holds_dark: bool | None = None
        self._told: dict[str, Any] = {}

    def __call__(self, readings: Source, temperature_c: float | None = None) -> Reconstruction:
        """Recover one spectrum from shape (sensors,), or many from (count, sensors).

        A camera's frames and the paths of files are taken too, but more slowly.

        Args:
            readings: With every sensor of the calibration, before any is dropped.
            temperature_c: The chip's temperature.
        """
        if self._inversion and self._corrections and self._corrections.suits(readings):
            values, noise_std = self._corrections.apply(np.atleast_2d(readings))  # type: ignore[arg-type]
            degrees = None if temperature_c is None else np.full(len(values), temperature_c, float)
            result = self._inversion(values, noise_std, degrees)
            result = result if np.ndim(readings) == 2 else result[0]  # type: ignore[arg-type]
            # The result is new and ours alone, and to copy it would take a fifth of a frame's time.
            vars(result).update(self._told, warnings=self._told["warnings"] + result.warnings)
            return result

        device, files = self._device, self._files
        reading_files = ReadingFiles(readings, files)
        found = read_readings(reading_files, device.sensors, files, temperature=temperature_c)
        measurement = prepare(device, found, files, self._includes_dark, **vars(self._steps))
        if self._inversion is None:
            self._inversion = TrackingInversion(
                measurement.calibration, self._drift, self._library, self._options
            )
        result = self._inversion(
            measurement.readings, measurement.noise_std, measurement.temperatures_c
        )
        lasting = _with_provenance(replace(result, warnings=()), device, self._library)
        self._told = {
            "sources": lasting.sources,
            "warnings": lasting.warnings,
            "inputs": self._inputs,
        }
        result = replace(
            _with_provenance(result, device, found, measurement, self._library),
            names=measurement.names,
            inputs=self._inputs + input_files(readings),
        )
        return result if len(result.power) > 1 or reading_files.is_series_of_one else result[0]

    def _includes_dark(self, matrix: FloatArray, dark: FloatArray, readings: FloatArray) -> bool:
        """The first readings decide, for all that follow."""
        if self._holds_dark is None:
            self._holds_dark = includes_dark(self._device.wavelengths_nm, matrix, dark, readings)
        return self._holds_dark


@dataclass(frozen=True, eq=False)
class _Steps:
    """The arguments of `reconstruct` for the steps before the inversion."""

    dark: Source | None
    readings_dark: Source | None
    calibration_dark: Source | None
    gain: Source | None
    calibration_gain: Source | None
    noise_std: Source | None


@dataclass(frozen=True, eq=False)
class _Corrections:
    """What those steps do to a plain array of readings, with their files read beforehand."""

    count: int  # of the calibration's sensors
    chosen: Any  # the index of those in use
    dark: FloatArray | None
    gain: FloatArray | None
    noise: FloatArray | None
    noise_is_a_share: bool

    @classmethod
    def of(cls, steps: _Steps, device: Calibration, files: FileOptions) -> _Corrections | None:
        """Return None if the readings need more than that."""
        sensors = device.sensors
        asked = files.readings_scale, files.readings_in, files.readings_sensors, files.saturation
        if sensors.camera or any(each is not None for each in (*asked, files.readings_axis)):
            return None

        def read(source: Source | None, role: str, argument: str) -> Any:
            if source is None:
                return None
            return read_per_sensor(source, sensors, files, role, "linear", argument)

        own = "dark" if steps.readings_dark is None else "readings_dark"
        dark, gain = read(getattr(steps, own), "dark", own), read(steps.gain, "gain", "gain")
        is_share = isinstance(steps.noise_std, str) and steps.noise_std.strip().endswith("%")
        level = str(steps.noise_std).strip()[:-1] if is_share else steps.noise_std
        noise = read(level, "noise", "noise_std")
        return cls(
            sensors.count,
            slice(None) if len(sensors.chosen) == sensors.count else np.array(sensors.chosen),
            dark and dark_frames(dark).mean(axis=0),
            gain and gain_factors(gain, 1, "gain"),
            noise and noise.values / (100 if is_share else 1),
            is_share,
        )

    def suits(self, readings: object) -> bool:
        """Tell whether these are one or more sets of finite readings of every sensor."""
        return (
            isinstance(readings, np.ndarray)
            and readings.dtype.kind in "fiu"
            and readings.shape[-1:] == (self.count,)
            and readings.ndim <= 2
            and readings.size > 0
            and bool(np.isfinite(readings).all())
        )

    def apply(self, readings: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        """Return the corrected readings, shape (sets, sensors in use), and their known noise."""
        values, noise = np.asarray(readings[:, self.chosen], float), self.noise
        if self.dark is not None:  # a set of all zeros was never taken
            values = (values - self.dark) * values.any(axis=1, keepdims=True)
        if noise is not None and self.noise_is_a_share:
            noise = noise * np.abs(values)
        if self.gain is None:
            return values, noise
        return values / self.gain, None if noise is None else noise / np.abs(self.gain)


def _method_options(
    method: str,
    unknowns: int | None,
    alpha: float | None,
    width: float | None,
    noise: str | None,
    prior: Source | None,
    noise_std: Source | None,
) -> dict[str, Any]:
    """Refuse options that the method would ignore, and gather the rest for an `Inversion`."""
    chosen = check_options(method, unknowns, alpha, width, noise, prior)
    if noise_std is not None and "noise" not in chosen.options:
        raise InputError(f"The method {method} has no use for {option('noise_std')}. Drop it.")
    given = {"unknowns": unknowns, "alpha": alpha, "width": width, "noise": noise}
    return {"method": method} | {name: given[name] for name in given if name in chosen.options}


def _source(calibration: Source | Run | CalibrationResult) -> Path | ArrayLike | CalibrationResult:
    if isinstance(calibration, CalibrationResult):
        return calibration
    return calibration_source(calibration)


def _read_device(
    source: Path | ArrayLike | CalibrationResult,
    wavelengths_nm: Source | None,
    selection: Selection,
    files: FileOptions,
    drift: DriftOptions,
    readings: ReadingFiles | None = None,
    other_paths: Sequence[Path] = (),
) -> tuple[Calibration, DriftOptions]:
    """Read the calibration, whose layout the readings may settle. A run adds its own drift."""
    given = parse_wavelengths(wavelengths_nm, files)
    if isinstance(source, CalibrationResult):
        device = source.selected(selection)
    elif run := finished_run(source):
        device = run_calibration(run).selected(selection)
        sensors, axis = device.sensors, device.wavelengths_nm
        states = f", in {sensors.states} states" * (sensors.states > 1)
        description = (
            f"the run {run.path}: {len(sensors.chosen)} sensors{states}; {len(axis)} wavelengths "
            f"in nm, {axis[0]:.6g} to {axis[-1]:.6g} nm"
        )
        device = replace(device, description=description, unknowns=run.spec.band.unknowns)
        if drift.pm_per_kelvin is None:
            drift = replace(drift, pm_per_kelvin=run.metrics.get("drift_pm_per_k"))
    else:
        device = read_calibration(
            source,
            files,
            given,
            readings.sensor_counts() if readings else (),
            [*other_paths, *(readings.paths if readings else ())],
            frame_shapes=frame_shapes_in(readings.first) if readings else (),
            selection=selection,
        )
    check_size(device.matrix.shape)
    return device, drift


def finished_run(source: Path | ArrayLike) -> Run | None:
    """Return the run that a path names, if it names a finished one."""
    names = ("spec.toml", "metrics.json", "response.csv")
    if not isinstance(source, Path) or not all((source / name).is_file() for name in names):
        return None
    from prismless.runs.folder import open_run

    return open_run(source)


def run_calibration(run: Run) -> CalibrationResult:
    """Return a finished run's F as a calibration; with a tuner, a row for each state and sensor."""
    response, states = np.array(run.response), run.spec.tuner.state_count if run.spec.tuner else 1
    names = [f"sensor_{number + 1}" for number in range(len(response) // states)]
    if states > 1:
        names = [f"state_{state + 1}_{name}" for state in range(states) for name in names]
    return CalibrationResult(
        wavelengths_nm=run.wavelengths_nm,
        response=response,
        sensor_names=tuple(names),
        stamp=Stamp(has_dark=False, states=states, temperatures_c=(_RUN_TEMPERATURE_C,)),
    )


def _with_provenance(result: Reconstruction, *read: Any) -> Reconstruction:
    """Put first how each of these was read, and its warnings. None is passed over."""
    sources, warnings = list[str](), list[str]()
    for each in filter(None, read):
        sources += each.sources if isinstance(each, Measurement) else [each.description]
        warnings += each.warnings
    return replace(
        result, sources=tuple(filter(None, sources)), warnings=(*warnings, *result.warnings)
    )


def calibration_source(calibration: Source | Run) -> Path | ArrayLike:
    """Return the path of a file, a folder or a finished run; or an array as it is."""
    if hasattr(calibration, "require_finished"):  # a Run
        run: Run = calibration  # type: ignore[assignment]
        run.require_finished()
        return run.path
    return as_path(calibration) or calibration  # type: ignore[return-value]
