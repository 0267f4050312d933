"""`evaluate` on a calibration alone: the figures that need no model of the device."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from prismless.calibration.result import CalibrationResult
from prismless.errors import InputError, option
from prismless.files import check_output
from prismless.labfiles import (
    FileOptions,
    Selection,
    SensorList,
    Source,
    parse_band,
    parse_wavelengths,
    read_calibration,
)
from prismless.reconstruction.response import Response
from prismless.runs.folder import FORMAT, Run, holds_anything, locked, open_run
from prismless.runs.results import Evaluation, store_summary
from prismless.studies import resolution
from prismless.studies.trial import LEVEL, Outcome
from prismless.workflows.evaluating import store_study
from prismless.workflows.reconstructing import calibration_source


def evaluate_calibration(
    calibration: Source | Run | CalibrationResult,
    *,
    noise: float = LEVEL,
    input_power: float | None = None,
    footprint_um2: float | None = None,
    out: str | os.PathLike[str] | None = None,
    wavelengths_nm: Source | None = None,
    sensors: SensorList | None = None,
    drop: SensorList | None = None,
    band_nm: str | tuple[float, float] | None = None,
    files: FileOptions | None = None,
    states: int | None = None,
) -> Evaluation:
    """Find the resolution and the insertion loss of a measured device.

    The figures are in `summary["studies"]["resolution"]`, as for a run.

    Args:
        calibration: F, shape (sensors, wavelengths), or anything else that `reconstruct` takes as a
            calibration. Its dark must have been subtracted.
        noise: the standard deviation of every reading, over a line's strongest reading.
        input_power: what a sensor would read, in the calibration's linear unit, if it got all the
            input light. By default the values are taken for shares of the input power.
        footprint_um2: the device's area, to be quoted with the other figures.
        out: a new folder for summary.json, the curves and their picture. By default none is kept.
        wavelengths_nm: as in `reconstruct`, for a calibration with no axis of its own.
        sensors: the sensors to use, as in `reconstruct`.
        drop: sensors to leave out.
        band_nm: the shortest and the longest wavelength to use.
        files: answers for ambiguous files, and a camera's crop and binning.
        states: of a tuner, if F's rows are ordered by state and then by sensor. The loss is then
            the mean over states. A run knows its own.
    """
    resolution.check_noise(noise)
    if footprint_um2 is not None and not 0 < footprint_um2 < math.inf:
        raise InputError(f"{option('footprint_um2')} must be above 0, not {footprint_um2:g}.")
    if input_power is not None and not 0 < abs(input_power) < math.inf:
        raise InputError(
            f"{option('input_power')} is linear, not in dB, and cannot be {input_power:g}."
        )
    folder = None if out is None else Path(out)
    _require_unused(folder)

    files, selection = files or FileOptions(), Selection(sensors, drop, parse_band(band_nm))
    if isinstance(calibration, CalibrationResult):
        device = calibration.selected(selection)
    else:
        given = parse_wavelengths(wavelengths_nm, files)
        device = read_calibration(
            calibration_source(calibration), files, given, selection=selection
        )
    response = Response.from_samples(device.matrix / (input_power or 1), device.wavelengths_nm)
    states = _checked_states(calibration, states, response.sensors)
    outcome = resolution.quoted_figures(
        response, noise, footprint_um2, "From the calibration alone.", states=states
    )
    outcome = _with_basis_of_loss(outcome, input_power)

    def content() -> dict[str, Any]:
        return {
            "calibration": device.description or "an array",
            "input_power": input_power,
            "warnings": list(device.warnings),
            "scatterer": None,
            "studies": {"resolution": store_study(folder, "resolution", outcome)},
        }

    if folder is None:
        return Evaluation(None, {"format": FORMAT, **content()})
    with locked(folder):
        _require_unused(folder)  # another command may have come first
        return Evaluation(folder, store_summary(folder, content()))


def _checked_states(calibration: object, states: int | None, rows: int) -> int:
    if isinstance(calibration, str | os.PathLike) and Path(calibration, "spec.toml").is_file():
        calibration = open_run(calibration)
    if states is None:
        tuner = calibration.spec.tuner if isinstance(calibration, Run) else None
        states = tuner.state_count if tuner else 1
    if states < 1 or rows % states:
        raise InputError(
            f"The calibration's {rows} rows cannot be {states} states of the same sensors. "
            f"Correct {option('states')}, and leave a sensor out in every state or in none."
        )
    return states


def _require_unused(folder: Path | None) -> None:
    if folder and (folder.is_file() or holds_anything(folder)):
        raise InputError(f"{folder} is in use. Give {option('out')} a new or empty folder.")
    if folder and folder.parent.is_dir() and not folder.exists():
        check_output(folder, overwrite=False)  # a run may yet need that name


def _with_basis_of_loss(outcome: Outcome, input_power: float | None) -> Outcome:
    """A file does not say what light went in, so the finding must say what was assumed."""
    if outcome.figures["insertion_loss_db"] is None:
        note = (
            "There is no insertion loss, because the sensors' values do not add up to a share of "
            f"the input power. Give the right {option('input_power')}, or a tuner's "
            f"{option('states')}."
        )
    elif input_power is None:
        note = (
            "The loss takes the values for shares of the input power; if they are not, give "
            f"{option('input_power')}."
        )
    else:
        return outcome
    return replace(outcome, finding=f"{outcome.finding} {note}")
