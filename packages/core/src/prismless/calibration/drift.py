"""A calibration at another temperature.

Heat mostly slides a chip's response along the wavelengths. Averaging two calibrations as they stand
would show each feature twice, so both are first slid to where the features lie at the temperature
wanted. What is not a shift, such as a speckle pattern's slow change, is interpolated linearly.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar
from scipy.signal import fftconvolve

from prismless.arrays import FloatArray
from prismless.errors import InputError, option
from prismless.labfiles import Calibration

_LARGEST_SHIFT = 0.25  # of the band, between two neighbouring temperatures
_MOST_SENSORS = 200  # so many are enough to find a shift that all share
_ALIKE = 0.7  # the correlation of two sweeps below which half of the pattern's variance is new
_NOTABLE_SHARE = 0.02  # of the band


def shifted(matrix: FloatArray, wavelengths_nm: FloatArray, shift_nm: float) -> FloatArray:
    """Return F(λ − shift), shape (sensors, wavelengths). Beyond the band F keeps its last value."""
    order = np.argsort(wavelengths_nm)
    axis = wavelengths_nm[order]
    curves = CubicSpline(axis, matrix[:, order], axis=1)
    return np.asarray(curves((wavelengths_nm - shift_nm).clip(axis[0], axis[-1])))


@dataclass(frozen=True, eq=False)
class Drift:
    """How a device's response changes with its temperature.

    Attributes:
        wavelengths_nm: In the calibration's order, shape (wavelengths,).
        temperatures_c: At which it was calibrated, ascending, shape (temperatures,).
        matrices: F at each, shape (temperatures, sensors, wavelengths).
        shifts_nm: How far the features have moved at each, from where they lay at the first.
        pm_per_kelvin: The mean rate of that shift, which is used beyond those temperatures.
        likeness: The lowest correlation of two neighbouring sweeps, once they are aligned.
    """

    wavelengths_nm: FloatArray
    temperatures_c: FloatArray
    matrices: FloatArray
    shifts_nm: FloatArray
    pm_per_kelvin: float
    likeness: float = 1.0

    @classmethod
    def of(
        cls,
        calibration: Calibration,
        pm_per_kelvin: float | None = None,
        calibrated_at_c: float | None = None,
    ) -> "Drift":
        """Measure the drift from sweeps at several temperatures, or else take a coefficient.

        Args:
            calibration: With the temperatures that its file records.
            pm_per_kelvin: For a single sweep, how fast its features move to longer wavelengths.
            calibrated_at_c: That sweep's temperature, in place of any that its file records.
        """
        axis, recorded = calibration.wavelengths_nm, np.array(calibration.temperatures_c)
        if calibration.matrices is not None:
            steps, likeness = np.transpose(
                [_find_shift(cool, warm, axis) for cool, warm in pairwise(calibration.matrices)]
            )
            shifts_nm = np.r_[0, np.cumsum(steps)]
            rate = float(1e3 * np.polyfit(recorded, shifts_nm, 1)[0])
            return cls(axis, recorded, calibration.matrices, shifts_nm, rate, likeness.min())
        known = recorded if calibrated_at_c is None else np.array([calibrated_at_c], float)
        if not known.size:
            raise InputError(
                "The calibration does not record its own temperature. Give it with "
                f"{option('calibration_temperature_c', flag='calibration-temperature')}."
            )
        if pm_per_kelvin is None or not np.isfinite(pm_per_kelvin):
            raise InputError(
                "A calibration at one temperature does not show how the chip drifts. Give "
                f"{option('drift_pm_per_k')}, about 70 for silicon, or calibrate at several."
            )
        return cls(axis, known, calibration.matrix[None], np.zeros(1), pm_per_kelvin)

    def shift_nm(self, temperature_c: float) -> float:
        """Return how far the features lie from their place at the lowest calibrated temperature."""
        within = np.clip(temperature_c, *self.temperatures_c[[0, -1]])
        beyond = (temperature_c - within) * self.pm_per_kelvin / 1e3
        return float(np.interp(within, self.temperatures_c, self.shifts_nm) + beyond)

    def at(self, temperature_c: float) -> FloatArray:
        """Return F at a temperature, shape (sensors, wavelengths)."""
        axis, target = self.wavelengths_nm, self.shift_nm(temperature_c)
        total, weights = np.zeros(self.matrices.shape[1:]), np.zeros(len(axis))
        for own, matrix, shift_nm in zip(
            np.eye(len(self.matrices)), self.matrices, self.shifts_nm, strict=True
        ):
            if share := np.interp(temperature_c, self.temperatures_c, own):
                # Where one sweep has slid out of the band, the other alone knows the response.
                origin = axis - (target - shift_nm)
                overhang = np.abs(origin - origin.clip(axis.min(), axis.max()))
                weight = share / (1 + (2 * len(axis) * overhang / np.ptp(axis)) ** 4)
                total += weight * shifted(matrix, axis, target - shift_nm)
                weights += weight
        return total / weights

    def doubts(self, temperatures_c: FloatArray) -> list[str]:
        """Return warnings about using the calibration at these temperatures."""
        (low, high), asked = self.temperatures_c[[0, -1]], np.ravel(temperatures_c)
        excess = np.abs(asked - asked.clip(low, high))
        farthest, warnings = asked[excess.argmax()], []
        if high > low and excess.any():
            warnings.append(
                f"{farthest:g} °C lies outside the calibrated {low:g} to {high:g} °C, so the "
                "nearest sweep was only shifted."
            )
        uncovered_nm = excess.max() * abs(self.pm_per_kelvin) / 1e3
        if uncovered_nm > _NOTABLE_SHARE * np.ptp(self.wavelengths_nm):
            warnings.append(
                f"At {farthest:g} °C the response is unknown over {uncovered_nm:.2g} nm at one end "
                "of the band. Calibrate over a wider band, or nearer that temperature."
            )
        if self.likeness < _ALIKE:
            warnings.append(
                f"Sweeps at neighbouring temperatures correlate by only {self.likeness:.2f}, even "
                "when shifted. Calibrate in smaller steps of temperature."
            )
        return warnings


def _find_shift(
    cool: FloatArray, warm: FloatArray, wavelengths_nm: FloatArray
) -> tuple[float, float]:
    """Return the shift in nm that best takes one F to another, and their correlation at it."""
    order, few = np.argsort(wavelengths_nm), slice(None, None, len(cool) // _MOST_SENSORS + 1)
    axis = wavelengths_nm[order]
    first, second = (CubicSpline(axis, each[few][:, order], axis=1) for each in (cool, warm))
    even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)

    def unlikeness(shift_nm: float) -> float:
        # Each moves half of the way, so that interpolation smooths both alike.
        margin = abs(shift_nm) / 2
        shared = np.linspace(axis[0] + margin, axis[-1] - margin, len(axis))
        one, other = _centred(first(shared - shift_nm / 2)), _centred(second(shared + shift_nm / 2))
        return -float(np.sum(one * other) / (np.linalg.norm(one) * np.linalg.norm(other) or 1))

    # The cross-correlation finds a fine pattern's shift to within a step. It favours small shifts
    # of broad curves, so the search then walks downhill from there.
    overlaps = fftconvolve(_centred(second(even)), _centred(first(even))[:, ::-1], axes=1).sum(0)
    lags = np.arange(1 - len(axis), len(axis))
    allowed = np.abs(lags) <= _LARGEST_SHIFT * len(axis)
    lag = int(lags[allowed][overlaps[allowed].argmax()])
    for direction in (1, -1):
        while lag + direction in lags[allowed] and (
            unlikeness((lag + direction) * step) < unlikeness(lag * step)
        ):
            lag += direction
    bounds = (lag - 1) * step, (lag + 1) * step
    best = minimize_scalar(unlikeness, bounds=bounds, options={"xatol": 1e-4 * step})
    return float(best.x), -float(best.fun)


def _centred(curves: FloatArray) -> FloatArray:
    return curves - curves.mean(axis=1, keepdims=True)
