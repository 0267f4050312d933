"""Judge a correction on lights that it has not seen, by leaving out one at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from prismless.arrays import FloatArray
from prismless.calibration.correction import LARGEST_SHIFT, Correction, correct
from prismless.errors import option
from prismless.labfiles.messages import file_option, listing
from prismless.reconstruction.comparison import compare
from prismless.reconstruction.estimate import estimate
from prismless.reconstruction.problem import misfits
from prismless.reconstruction.response import Response

_POOR = 0.1  # a leave-one-out error above this is more than a working calibration has
_MOSTLY_BRIGHTNESS = 0.4  # of the error: a factor for each light leaves less than this
_HARMLESS = 0.02  # an error below this calls for no advice
_OUTLIER = 4.0  # times the median error
_UNLIT = 0.02  # of a known spectrum's mean power
_NOTABLE_SHARE = 0.05  # of the band, or of the response
_SILENT = 0.01  # of the median gain


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Relative L2 errors for each light, shape (lights,), when the fit knew only the others.

    "Before" is the uncorrected response times one factor for all sensors. Where the lights'
    power is free, the readings are compared at the factor that suits that light best.

    Attributes:
        readings, readings_before: Of the readings that the light's known spectrum predicts.
        shape, shape_before: The error in shape of the spectrum that `auto` finds from its readings.
        readings_at_best_factor: `readings`, but always at the factor that suits the light best.
    """

    readings: FloatArray
    readings_before: FloatArray
    shape: FloatArray
    shape_before: FloatArray
    readings_at_best_factor: FloatArray


def leave_one_out(
    response: Response,
    spectra: FloatArray,
    readings: FloatArray,
    *,
    free_power: bool,
    report: Callable[[int, str], None],
) -> LeaveOneOut:
    """Repeat the whole of `correct` without each light.

    `report` is told how many lights are done, and what is being done for the next.
    """
    errors = np.empty((5, len(spectra)))
    for light, (spectrum, reading) in enumerate(zip(spectra, readings, strict=True)):
        others = np.delete(spectra, light, axis=0), np.delete(readings, light, axis=0)
        found = correct(response, *others, free_power=free_power, report=partial(report, light))
        report(light, "reconstructing the light left out")
        after = replace(response, matrix=found.matrix)
        factor = overall_factor(response, *others)
        before = replace(response, matrix=factor * response.matrix)
        errors[:, light] = [
            _readings_error(after, spectrum, reading, free_power),
            _readings_error(before, spectrum, reading, free_power),
            _shape_error(after, spectrum, reading),
            _shape_error(before, spectrum, reading),
            _readings_error(after, spectrum, reading, True),
        ]
    return LeaveOneOut(*errors)


def overall_factor(response: Response, spectra: FloatArray, readings: FloatArray) -> float:
    """Return the one factor that best brings the response to the readings' unit."""
    levels = np.linalg.norm(readings, axis=1, keepdims=True)
    predicted = spectra @ response.weighted.T / levels
    return float(np.sum(predicted * readings / levels) / np.sum(predicted**2)) or 1.0


def about_errors(errors: LeaveOneOut | None, names: tuple[str, ...]) -> list[str]:
    """Warn of a correction that fails on the lights left out. `names` has one for each light."""
    if errors is None:
        return ["With one light only the gains can be found, and nothing is left to test them on."]
    typical, warnings = np.median(errors.readings), []
    is_brightness = np.median(errors.readings_at_best_factor) < _MOSTLY_BRIGHTNESS * typical
    if is_brightness and typical > 2 * _HARMLESS:
        warnings.append(
            "Most of the leave-one-out error is in the lights' brightness. If each spectrum is "
            f"known only in shape, give {option('free_power', True)}."
        )
    elif typical > _POOR:
        warnings.append(
            f"The corrected calibration still misses a new light's readings by {100 * typical:.0f} "
            "%. Check the dark, the sensors' order, that each spectrum belongs to its readings, "
            f"and {file_option('reference_scale')}; or measure more lights."
        )
    elif typical > max(np.median(errors.readings_before), _HARMLESS):
        warnings.append(
            "The correction does no better on a new light than the calibration did without it. "
            "Measure more lights, or keep the calibration as it was."
        )
    if (odd := errors.readings > max(_OUTLIER * typical, _POOR)).any():
        warnings.append(
            f"The other lights do not predict {listing(np.array(names)[odd].tolist())}. Check its "
            "files. If they are right, measure more lights like it."
        )
    return warnings


def about_correction(
    found: Correction, response: Response, spectra: FloatArray, sensor_names: tuple[str, ...]
) -> list[str]:
    """Warn of sensors and wavelengths at which the corrected response is a guess."""
    warnings, width_nm = [], np.ptp(response.band_nm)
    gains = found.gains / np.median(found.gains)
    if (is_silent := (gains < _SILENT) & response.matrix.any(axis=1)).any():
        warnings.append(
            f"Sensor {listing(np.array(sensor_names)[is_silent].tolist())} reads next to nothing, "
            f"or has the wrong sign. If it is dead, leave it out with {option('drop')}."
        )
    if abs(found.shift_nm) > 0.99 * LARGEST_SHIFT * width_nm:
        warnings.append(
            f"The shift stopped at its limit, {100 * LARGEST_SHIFT:g} % of the band. Check that "
            "the calibration is of this device."
        )
    elif abs(found.shift_nm) > _NOTABLE_SHARE / 2 * width_nm:
        warnings.append(
            f"The shift uncovers {abs(found.shift_nm):.2g} nm at the band's "
            f"{'short' if found.shift_nm > 0 else 'long'} end, where the response is a guess. "
            "Start from a calibration of a wider band if you can."
        )
    is_unlit = (spectra < _UNLIT * (spectra @ response.weights)[:, None]).all(axis=0)
    seen = np.abs(response.weighted).sum(axis=0)
    if seen[is_unlit].sum() > _NOTABLE_SHARE * seen.sum():
        warnings.append(
            f"The known lights have no power over {100 * response.weights[is_unlit].sum():.0f} % "
            f"of the band (first: {response.wavelengths_nm[is_unlit][0]:g} nm), so the correction "
            "is untested there."
        )
    return warnings


def _readings_error(
    response: Response, spectrum: FloatArray, reading: FloatArray, free_power: bool
) -> float:
    predicted = response.weighted @ spectrum
    if free_power and predicted.any():
        predicted *= max(float(predicted @ reading), 0) / (predicted @ predicted)
    return float(misfits(predicted[None], reading[None])[0])


def _shape_error(response: Response, spectrum: FloatArray, reading: FloatArray) -> float:
    power = estimate(response, reading[None]).power[0]
    return float(compare(power, spectrum, response.weights, response.wavelengths_nm).shape_error)
