"""`prismless.calibrate`: from raw sweeps, or from known spectra, to a calibration."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from prismless.calibration import combining, validation
from prismless.calibration.correction import correct
from prismless.calibration.known_lights import KnownLights, read_known_lights
from prismless.calibration.result import CalibrationResult
from prismless.calibration.sweeps import (
    SweepReader,
    SweptResponse,
    powers_for_sweeps,
    read_swept_response,
)
from prismless.errors import InputError, option
from prismless.labfiles import (
    Calibration,
    FileOptions,
    GivenWavelengths,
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
)
from prismless.labfiles.opening import expand_pattern
from prismless.reconstruction.response import Response
from prismless.workflows.progress import Observer, Progress, ignore
from prismless.workflows.reconstructing import calibration_source, finished_run, run_calibration

if TYPE_CHECKING:  # calibration never loads the design side
    from prismless.runs.folder import Run

Paths = Sequence[str | os.PathLike[str]]


def calibrate(
    sweep: Source | Paths | Run | CalibrationResult,
    *,
    source_power: Source | Paths | None = None,
    monitor: str | int | None = None,
    join: bool | None = None,
    temperature_c: float | str | Sequence[float] | None = None,
    readings: Source | Paths | None = None,
    reference: Source | None = None,
    free_power: bool = False,
    average: bool = False,
    dark: Source | None = None,
    gain: Source | None = None,
    step_nm: float | None = None,
    wavelengths_nm: Source | None = None,
    sensors: SensorList | None = None,
    drop: SensorList | None = None,
    band_nm: str | tuple[float, float] | None = None,
    files: FileOptions | None = None,
    progress: Observer | None = None,
) -> CalibrationResult:
    """Make a calibration from a swept source, or correct one with a few known spectra.

    From a sweep, F = (signal − dark) / (gain · source power), averaged over the repeats. With
    `readings` and `reference`, `sweep` is instead a simulation or a datasheet, and its gains, a
    wavelength shift and a smooth remainder are fitted to those lights.

    Args:
        sweep: The sensors' signal at each wavelength, in any form that `reconstruct` takes as a
            calibration. A list of paths names several sweeps.
        source_power: What a power meter read: a file with its own wavelengths, one value for each
            of the sweep's, or one number. A list of paths has one for each sweep.
        monitor: In its place, the name or the number from 1 of the sweep's column that holds it.
        join: True if the sweeps hold further sensors, or a tuner's states: F then has the rows of
            each in turn. False if they are repeats. By default they are repeats if they look it.
        temperature_c: The chip's temperature, for all sweeps or for each. Sweeps at one temperature
            are averaged or joined, and the result keeps an F for each temperature.
        readings: What the device read of the known lights, shape (lights, sensors), or their
            files, as in `reconstruct`.
        reference: Those lights' spectra: shape (lights, wavelengths), a file or a folder. They are
            matched to the readings by name, or else in order.
        free_power: Whether each of those spectra is known only in shape.
        average: Whether each file of readings holds repeated frames of one light.
        dark: What the sensors read without light: one number, one for each, or a path. It is
            subtracted from `readings` if there are any, and otherwise from the sweep.
        gain: The gain or exposure of that same measurement, which is divided by it.
        step_nm: Resample to even steps of this size. By default the wavelengths are kept.
        wavelengths_nm, sensors, drop, band_nm, files: As in `reconstruct`.
        progress: Called with a `Progress` as each sweep is read, or each fit goes on.

    Returns:
        The response, with `save(path)`, `plot()`, `summary()` and `warnings`.

    Raises:
        InputError: If an input is wrong or ambiguous. The message names the fix.
    """
    earlier = sweep if isinstance(sweep, CalibrationResult) else None
    sweeps = [earlier.response] if earlier else _sweep_sources(sweep)  # type: ignore[arg-type]
    _check_choices(len(sweeps), source_power, monitor, readings, reference, free_power, average)
    if step_nm is not None and not 0 < step_nm < np.inf:
        raise InputError(f"{option('step_nm', flag='step')} must be positive, not {step_nm}.")
    files, progress = files or FileOptions(), progress or ignore
    selection = Selection(sensors, drop, parse_band(band_nm))
    powers = powers_for_sweeps(source_power, len(sweeps))
    temperatures = _temperatures_for_sweeps(temperature_c, len(sweeps))

    # A folder of sweeps or of readings may hold the call's other files too.
    others = (*powers, wavelengths_nm, reference, dark, gain)
    exclude = [path for other in others if (path := as_path(other))]
    # The readings, or else a dark's file, show how many sensors there are.
    sample = None
    if readings is not None:
        sample = ReadingFiles(
            readings, files, exclude=[*exclude, *filter(None, map(as_path, sweeps))]
        )
        exclude += sample.paths
    elif (path := as_path(dark)) and os.path.exists(path):  # noqa: PTH110 (never raises)
        sample = ReadingFiles(path, replace(files, readings_key=files.dark_key), "dark")
    read = _sweep_reader(earlier, parse_wavelengths(wavelengths_nm, files), sample, exclude)

    if readings is not None and reference is not None and sample:
        device = read(sweeps[0], files, selection)
        given = _at(SweptResponse.of(device), temperatures[0])
        lights = read_known_lights(device, sample, reference, files, dark, gain, average)
        result = _corrected(given, device.sensors.labels, lights, free_power, step_nm, progress)
    else:
        measured = []
        for source, power, degrees in zip(sweeps, powers, temperatures, strict=True):
            found = read_swept_response(source, read, files, selection, power, monitor, dark, gain)
            measured.append(_at(found, degrees))
            if len(sweeps) > 1:
                progress(Progress(len(measured), len(sweeps), "sweeps read"))
        result = _finished(_combined(measured, join, step_nm))
    inputs = input_files(sweeps, readings, *others)
    return replace(result, inputs=(*inputs, *(earlier.inputs if earlier else ())))


def _sweep_sources(sweep: Source | Paths | Run) -> list[Path | ArrayLike]:
    """Return a path or an array for each sweep."""
    is_list = isinstance(sweep, list | tuple) and len(sweep) > 0 and all(map(as_path, sweep))
    sources = list(map(calibration_source, sweep if is_list else [sweep]))  # type: ignore[arg-type]
    if not isinstance(sources[0], Path):
        return sources
    return [match for path in sources for match in expand_pattern(path)]  # type: ignore[arg-type]


def _sweep_reader(
    earlier: CalibrationResult | None,
    given: GivenWavelengths | None,
    sample: ReadingFiles | None,
    exclude: list[Path],
) -> SweepReader:
    """Return `read_calibration`, with what the call's other inputs tell of a sweep filled in."""
    counts = sample.sensor_counts() if sample else ()
    shapes = frame_shapes_in(sample.first) if sample else ()

    def read(source: Path | ArrayLike, options: FileOptions, chosen: Selection) -> Calibration:
        if earlier:
            return earlier.selected(chosen)
        if run := finished_run(source):  # with a tuner, its F is more than its response.csv
            found = run_calibration(run).selected(chosen)
            stamp = replace(found.stamp, temperatures_c=())  # the lab's is not the simulation's
            return replace(found, stamp=stamp, description=f"the run {run.path}")
        found = read_calibration(
            source, options, given, counts, exclude, frame_shapes=shapes, selection=chosen
        )
        if found.sensors.camera and chosen.picks_sensors:
            raise InputError(
                "A camera's calibration keeps every pixel of its crop. Leave pixels out when you "
                f"reconstruct, and give the source's power as {option('source_power')}."
            )
        return found

    return read


def _temperatures_for_sweeps(
    given: float | str | Sequence[float] | None, sweeps: int
) -> list[float | None]:
    """Return each sweep's temperature in °C, from one for all or one for each."""
    if given is None:
        return [None] * sweeps
    try:
        degrees = np.array(given.split(",") if isinstance(given, str) else given, float).ravel()
    except (TypeError, ValueError):
        degrees = np.empty(0)
    if len(degrees) not in (1, sweeps) or not np.isfinite(degrees).all():
        raise InputError(
            f"Give {option('temperature_c', flag='temperature')} in °C: one number for all sweeps, "
            f"or one for each of the {sweeps}, such as 20,22.5."
        )
    return [float(f"{each:.12g}") for each in np.broadcast_to(degrees, sweeps)]


def _at(sweep: SweptResponse, temperature_c: float | None) -> SweptResponse:
    """Record a sweep's temperature. Without one, it keeps any that its file records."""
    if temperature_c is None:
        return sweep
    return replace(sweep, stamp=replace(sweep.stamp, temperatures_c=(temperature_c,)))


def _combined(
    sweeps: list[SweptResponse], join: bool | None, step_nm: float | None
) -> SweptResponse:
    """Average or join the sweeps at each temperature, resample them, and stack the results."""
    by_temperature = defaultdict(list)
    for sweep in combining.on_shared_wavelengths(sweeps):
        by_temperature[sweep.stamp.temperatures_c].append(sweep)
    if () in by_temperature and len(by_temperature) > 1:
        raise InputError(
            f"{by_temperature[()][0].label} records no temperature, and other sweeps do. Give each "
            f"one's with {option('temperature_c', flag='temperature')}."
        )
    groups = [by_temperature[temperature] for temperature in sorted(by_temperature)]
    if not join:  # a joined sweep's names come from its files, and so differ between temperatures
        combining.require_same_sensors([group[0] for group in groups], "Use one device's sweeps.")
    results = [
        combining.joined(group) if join else combining.averaged(group, are_repeats=join is False)
        for group in groups
    ]
    if step_nm is not None:
        results = [combining.on_even_steps(each, step_nm) for each in results]
    return combining.across_temperatures(results)


def _check_choices(
    repeats: int,
    source_power: object,
    monitor: object,
    readings: object,
    reference: object,
    free_power: bool,
    average: bool,
) -> None:
    """Refuse arguments that belong to the other way of calibrating, or that lack their partner."""
    pair = f"{option('readings')} and {option('reference')}"
    if (readings is None) != (reference is None):
        raise InputError(f"A correction needs both {pair}: what was read, and the known spectra.")
    if source_power is not None and monitor is not None:
        raise InputError(f"Give {option('source_power')} or {option('monitor')}, not both.")
    if readings is None and (free_power or average):
        name = "free_power" if free_power else "average"
        raise InputError(f"{option(name, True)} is for a correction by {pair}. Drop it.")
    if readings is not None and (repeats > 1 or source_power is not None or monitor is not None):
        raise InputError(
            f"{pair} correct one finished calibration. Make that from the sweeps first, and "
            "correct it in a second call. For many files of readings, name their folder."
        )


def _corrected(
    given: SweptResponse,
    sensor_labels: tuple[str, ...],
    lights: KnownLights,
    free_power: bool,
    step_nm: float | None,
    progress: Observer,
) -> CalibrationResult:
    """Fit a response to known lights, and fit it again without each of them to judge that."""
    response = Response.from_samples(given.matrix, given.wavelengths_nm)
    spectra, readings, count = lights.spectra, lights.readings, len(lights.spectra)

    def report(done: int, stage: str) -> None:
        progress(Progress(done, count, f"lights left out; {stage}"))

    found = correct(response, spectra, readings, free_power=free_power, report=partial(report, 0))
    errors = None
    if count > 1:
        errors = validation.leave_one_out(
            response, spectra, readings, free_power=free_power, report=report
        )
    progress(Progress(count, count, "lights left out"))
    misfit = float(np.median(errors.readings)) if errors else None
    after = replace(
        given,
        matrix=found.matrix,
        stamp=replace(given.stamp, has_dark=False, misfit=misfit),
        sources=(*given.sources, *lights.sources),
        warnings=(
            *given.warnings,
            *lights.warnings,
            *validation.about_correction(found, response, spectra, sensor_labels),
            *validation.about_errors(errors, lights.names),
        ),
    )
    factor = validation.overall_factor(response, spectra, readings)
    before = replace(after, matrix=factor * response.matrix)
    if step_nm is not None:
        before, after = (combining.on_even_steps(each, step_nm) for each in (before, after))
    return replace(
        _finished(after),
        uncorrected=before.matrix,
        gains=found.gains,
        shift_nm=found.shift_nm,
        remainder=found.remainder,
        leave_one_out=errors,
        light_names=lights.names,
    )


def _finished(found: SweptResponse) -> CalibrationResult:
    Response.from_samples(found.matrix, found.wavelengths_nm)  # refuses one that is of no use
    return CalibrationResult(
        wavelengths_nm=found.wavelengths_nm,
        response=found.matrix,
        responses=found.matrices,
        sensor_names=found.names,
        stamp=found.stamp,
        repeatability=found.repeatability,
        warnings=found.warnings,
        sources=found.sources,
    )
