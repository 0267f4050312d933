"""`prismless.reconstruct`: from files or arrays to spectra."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.labfiles.calibration import Calibration, read_calibration, read_trace
from prismless.labfiles.formats import open_file, table_from_array
from prismless.labfiles.options import FileOptions
from prismless.labfiles.readings import possible_sensor_counts, read_readings
from prismless.labfiles.sweep import Span
from prismless.labfiles.table import Table
from prismless.labfiles.units import to_linear
from prismless.reconstruction.estimate import check_options, estimate
from prismless.reconstruction.linear import LINEAR_METHODS
from prismless.reconstruction.response import Response
from prismless.reconstruction.result import Reconstruction

Source = str | os.PathLike[str] | ArrayLike


def reconstruct(
    calibration: Source,
    readings: Source,
    *,
    wavelengths_nm: str | ArrayLike | None = None,
    method: str = "auto",
    reference: Source | None = None,
    unknowns: int | None = None,
    alpha: float | None = None,
    width: float | None = None,
    noise: str | None = None,
    files: FileOptions | None = None,
) -> Reconstruction:
    """Recover spectra u from readings v = F·W·u + noise, where the weights W sum to 1.

    Args:
        calibration: F, shape (sensors, wavelengths), such as an operator's `forward(density)`.
            Or the path of a file, a run folder, or a folder with one sweep for each sensor.
        readings: Shape (sensors,) for one spectrum or (count, sensors) for many, or a path.
        wavelengths_nm: For a calibration with no axis of its own: every wavelength, or the first
            and last of evenly spaced ones, as `(1550, 1570)` or `"1550:1570"`.
        method: "auto", "gp", "sparse", "smooth+lines", "nonnegative", or one of the linear
            methods "equally-spaced", "gauss-legendre", "chebyshev", "gaussian" and "tikhonov".
        reference: A known spectrum to compare with: a path, or its values at the calibration's
            wavelengths.
        unknowns: A linear method's number of points or functions. By default a run folder's
            own, or else 0.6 for each sensor.
        alpha: A linear method's Tikhonov weight. By default "tikhonov" learns it, and the
            others use none.
        width: For "gaussian", the standard deviation in peak spacings; by default 2.1.
        noise: "proportional", "absolute" or "mixed"; by default it is learnt.
        files: Answers for ambiguous files.

    Raises:
        InputError: If an input is wrong or ambiguous. The message names the fix.
    """
    check_options(method, unknowns, alpha, width, noise)
    files, given = files or FileOptions(), _parse_wavelengths(wavelengths_nm)
    readings_path, reference_path = _as_path(readings), _as_path(reference)
    if readings_path and readings_path.is_dir():
        raise InputError(
            f"{readings_path} is a folder, which only a calibration can be. "
            "Name the calibration first, then one file of readings."
        )
    if readings_path:
        contents = open_file(readings_path, files.decimal)
        counts = possible_sensor_counts(contents, files)
    else:
        table = _as_table(readings, "The array of readings")
        single = np.ndim(readings) == 1  # type: ignore[arg-type]
        table = table.transpose() if single != (files.readings_in == "columns") else table
        counts = {table.values.shape[1]}

    if path := _as_path(calibration):
        others = [other for other in (readings_path, reference_path) if other]
        device = read_calibration(path, files, given, counts, others)
    else:
        device = _array_calibration(calibration, given, files)
    response = Response.from_samples(device.matrix, device.wavelengths_nm)

    sources, names = [device.description], tuple[str, ...]()
    if readings_path:
        found = read_readings(contents, response.sensors, device.names, files)
        values, names, single = found.values, found.names, len(found.values) == 1
        sources.append(found.description)
    else:
        if table.values.shape[1] != response.sensors:
            raise InputError(
                f"The readings have shape {np.shape(readings)}, but the calibration has "  # type: ignore[arg-type]
                f"{response.sensors} sensors. Give shape (sensors,) or (count, sensors)."
            )
        values = to_linear(table, files.readings_scale or "linear", "--readings-scale")[0]

    known = None
    if reference is not None:
        known, description = _reference(reference, device, response, files)
        sources.append(description)
    if unknowns is None and method in LINEAR_METHODS:
        unknowns = device.unknowns
    result = estimate(
        response, values, method, unknowns=unknowns, alpha=alpha, width=width, noise=noise
    )
    result = replace(result, reference=known, sources=tuple(filter(None, sources)), names=names)
    return result[0] if single else result


def _as_path(source: object) -> Path | None:
    return Path(source).expanduser() if isinstance(source, str | os.PathLike) else None


def _as_table(values: object, name: str) -> Table:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length. Give a full matrix.") from None
    table = table_from_array(array, name)
    table.require_finite()
    return table


def _parse_wavelengths(wavelengths_nm: str | ArrayLike | None) -> Span | FloatArray | None:
    if wavelengths_nm is None:
        return None
    parts = wavelengths_nm
    if isinstance(wavelengths_nm, str):
        parts = re.split(r":|\.\.|(?<=\d)\s*[-–]", wavelengths_nm.strip().removesuffix("nm"))
    try:
        values = np.asarray(parts, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    is_span = values.shape == (2,) and values[0] != values[1]
    is_list = values.ndim == 1 and len(values) > 2 and not isinstance(wavelengths_nm, str)
    if not (is_span or is_list) or not np.isfinite(values).all():
        raise InputError("Give the wavelengths as FIRST:LAST in nm, such as 1550:1570.")
    if values.min() < 10:
        raise InputError(
            f"Wavelengths are given in nm, and {values.min():g} is too short for that."
        )
    return (float(values[0]), float(values[1])) if is_span else values


def _array_calibration(
    values: object, given: Span | FloatArray | None, files: FileOptions
) -> Calibration:
    if given is None:
        raise InputError("An array has no wavelengths. Give them with wavelengths_nm=.")
    table = _as_table(values, "The calibration array")
    matrix = to_linear(table, files.calibration_scale or "linear", "--calibration-scale")[0]
    matrix = matrix.T if files.sensors_in == "columns" else matrix
    axis = np.linspace(given[0], given[1], matrix.shape[1]) if isinstance(given, tuple) else given
    return Calibration(matrix, axis)


def _reference(
    source: Source, device: Calibration, response: Response, files: FileOptions
) -> tuple[FloatArray, str]:
    """Return the known spectrum at the response's wavelengths, and how it was read."""
    if path := _as_path(source):
        axis, values, how = read_trace(path, files, "reference", fallback=device.wavelengths_nm)
        known, description = _resample(axis, values, response, path), f"{path}: {how}"
    else:
        table = _as_table(source, "The reference array")
        if table.values.shape != (len(response.weights), 1):
            raise InputError(
                f"The reference needs one value for each of the {len(response.weights)} "
                "wavelengths. Give such a vector, or a file with its own wavelengths."
            )
        values = to_linear(table, files.reference_scale or "linear", "--reference-scale")[0]
        known, description = values[np.argsort(device.wavelengths_nm), 0], ""
    if not known.any():
        raise InputError("The reference is zero over the whole band. Give another, or none.")
    return known, description


def _resample(axis: FloatArray, values: FloatArray, response: Response, path: Path) -> FloatArray:
    target = response.wavelengths_nm
    slack = 0.01 * (target[-1] - target[0])
    if axis[0] > target[0] + slack or axis[-1] < target[-1] - slack:
        raise InputError(
            f"{path} covers {axis[0]:g} to {axis[-1]:g} nm, but the calibration covers "
            f"{target[0]:g} to {target[-1]:g} nm. Give a reference for the whole band."
        )
    if np.count_nonzero((axis >= target[0]) & (axis <= target[-1])) < 2 * len(target):
        return np.interp(target, axis, values)
    # A finer reference is averaged over each sample's share of the band, lest a line be missed.
    edges = np.r_[target[0], (target[1:] + target[:-1]) / 2, target[-1]]
    fine = np.union1d(axis, edges)
    curve = np.interp(fine, axis, values)
    area = np.r_[0, np.cumsum(np.diff(fine) * (curve[1:] + curve[:-1]) / 2)]
    return np.diff(np.interp(edges, fine, area)) / np.diff(edges)
