"""Tell whether a calibration still includes the sensors' dark signal.

A raw sweep does. A datasheet's curves, a simulation or a sweep that was corrected already do not,
and subtracting the dark from one of those is as wrong as leaving it in a raw one.
"""

import numpy as np

from prismless.arrays import FloatArray
from prismless.reconstruction.response import Response
from prismless.reconstruction.weighing import Explainer

_NEGLIGIBLE = 1e-3  # a dark below this share of the mean response does no harm either way
_FLOOR_QUANTILE = 0.1  # stands for a response's lowest level; its minimum is too noisy
_FAR_BELOW = 0.5  # that level is never below this share of a dark that it includes
_ODDS = 3.0  # in log evidence: the readings must be 20 times likelier to overrule the user


def falls_below_dark(matrix: FloatArray, dark: FloatArray) -> bool:
    """Tell whether most sensors' curves go too far below their dark to include it.

    `matrix` has shape (sensors, wavelengths), and `dark` has shape (sensors, 1).
    """
    is_positive = matrix.sum() > np.abs(matrix).sum() / 2  # a photocurrent may have either sign
    floor = np.quantile(matrix, _FLOOR_QUANTILE, axis=1, keepdims=True)
    is_below = (dark > 0) & (floor < _FAR_BELOW * dark)
    return bool(is_positive and is_below.mean() > 1 / 2)


def includes_dark(
    wavelengths_nm: FloatArray, matrix: FloatArray, dark: FloatArray, readings: FloatArray
) -> bool:
    """Return True unless the calibration's values, or the readings, clearly say otherwise.

    Args:
        wavelengths_nm: Shape (wavelengths,).
        matrix: F, shape (sensors, wavelengths).
        dark: Shape (sensors, 1).
        readings: With the dark subtracted, shape (sets, sensors).
    """
    if np.abs(dark).mean() <= _NEGLIGIBLE * np.abs(matrix).mean():
        return True
    if falls_below_dark(matrix, dark):
        return False
    typical = readings.mean(axis=0)
    if not typical.any() or not (matrix - dark).any():
        return True
    typical = typical / np.sqrt(np.mean(typical**2))

    def log_evidence(response: FloatArray) -> float:
        explainer = Explainer(Response.from_samples(response, wavelengths_nm))
        return explainer.explain("auto", explainer.observe("auto", typical, None)).log_evidence

    return log_evidence(matrix) < log_evidence(matrix - dark) + _ODDS
