"""`prismless.reconstruct`: from files or arrays to spectra."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from prismless.calibration.result import CalibrationResult
from prismless.errors import InputError, option
from prismless.labfiles import (
    ReadingFiles,
    Selection,
    SensorList,
    Source,
    as_path,
    frame_shapes_in,
    parse_band,
    parse_wavelengths,
    read_library,
    read_reference,
)
from prismless.labfiles.calibration import read_calibration
from prismless.labfiles.options import FileOptions
from prismless.labfiles.readings import read_readings
from prismless.labfiles.steps import prepare
from prismless.reconstruction.dark import includes_dark
from prismless.reconstruction.estimate import check_options, estimate
from prismless.reconstruction.response import Response
from prismless.reconstruction.result import Reconstruction
from prismless.workflows.progress import Observer, Progress

if TYPE_CHECKING:  # reconstruction never loads the design side
    from prismless.runs.folder import Run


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
        files: Answers for ambiguous files, and a camera's crop and binning.
        progress: Called with a `Progress` as a series of spectra is worked through.

    Raises:
        InputError: If an input is wrong or ambiguous. The message names the fix.
    """
    chosen = check_options(method, unknowns, alpha, width, noise, prior)
    if noise_std is not None and "noise" not in chosen.options:
        raise InputError(f"The method {method} has no use for {option('noise_std')}. Drop it.")
    files = files or FileOptions()
    given = parse_wavelengths(wavelengths_nm, files)
    selection = Selection(sensors, drop, parse_band(band_nm))
    source = (
        calibration
        if isinstance(calibration, CalibrationResult)
        else calibration_source(calibration)
    )

    # A folder of sweeps or of readings may hold the call's other files too.
    darks = (dark, readings_dark, calibration_dark)
    others = (source, wavelengths_nm, reference, prior, *darks, gain, calibration_gain, noise_std)
    other_paths = [path for other in others if (path := as_path(other))]
    reading_files = ReadingFiles(readings, files, exclude=other_paths)
    if isinstance(source, Path) and as_path(readings) == source and source.is_dir():
        raise InputError(f"{source} is named twice. Name the calibration first, then the readings.")
    if isinstance(source, CalibrationResult):
        device = source.selected(selection)
    else:
        device = read_calibration(
            source,
            files,
            given,
            reading_files.sensor_counts(),
            [*other_paths, *reading_files.paths],
            frame_shapes=frame_shapes_in(reading_files.first),
            selection=selection,
        )
    found = read_readings(reading_files, device.sensors, files)
    measurement = prepare(
        device,
        found,
        files,
        partial(includes_dark, device.wavelengths_nm),
        dark=dark,
        readings_dark=readings_dark,
        calibration_dark=calibration_dark,
        gain=gain,
        calibration_gain=calibration_gain,
        noise_std=noise_std,
        average=average,
    )
    response = Response.from_samples(measurement.matrix, device.wavelengths_nm)
    known = (
        None
        if reference is None
        else read_reference(reference, device, files, len(measurement.readings), measurement.names)
    )
    library = None if prior is None else read_library(prior, device, files)

    def report(done: int, total: int) -> None:
        if progress:
            progress(Progress(done, total, "spectra"))

    result = estimate(
        response,
        measurement.readings,
        method,
        unknowns=device.unknowns if unknowns is None and "unknowns" in chosen.options else unknowns,
        alpha=alpha,
        width=width,
        noise=noise,
        noise_std=measurement.noise_std,
        library=library.values if library else None,
        progress=report,
        sensor_names=device.sensors.labels,
    )
    spectra = [each for each in (known, library) if each]
    sources = [device.description, found.description, *measurement.sources]
    doubts = [*device.warnings, *found.warnings, *measurement.warnings]
    doubts += [text for each in spectra for text in each.warnings]
    result = replace(
        result,
        reference=known.values.squeeze() if known else None,
        sources=tuple(filter(None, [*sources, *(each.description for each in spectra)])),
        warnings=(*doubts, *result.warnings),
        names=measurement.names,
    )
    # An array of shape (1, sensors) keeps its leading axis; a file has none to keep.
    is_series = len(measurement.readings) > 1 or reading_files.is_series_of_one
    return result if is_series else result[0]


def calibration_source(calibration: Source | Run) -> Path | ArrayLike:
    """Return the path of a file, a folder or a finished run; or an array as it is."""
    if hasattr(calibration, "require_finished"):  # a Run
        run: Run = calibration  # type: ignore[assignment]
        run.require_finished()
        return run.path
    return as_path(calibration) or calibration  # type: ignore[return-value]
