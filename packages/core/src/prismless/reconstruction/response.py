"""A response matrix together with the quadrature rule that its wavelengths imply."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BarycentricInterpolator, CubicSpline

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.quadrature import implied_rule

RANK_TOLERANCE = 1e-7
"""Singular values below this share of the largest are lost in a file's rounding."""


@dataclass(frozen=True, eq=False)
class Response:
    """The forward model `readings = matrix @ (weights * spectrum)`.

    Attributes:
        matrix: F, shape (sensors, wavelengths).
        wavelengths_nm: Ascending, shape (wavelengths,).
        weights: Quadrature weights that sum to 1, shape (wavelengths,).
        band_nm: The band's two edges.
    """

    matrix: FloatArray
    wavelengths_nm: FloatArray
    weights: FloatArray
    band_nm: tuple[float, float]

    @classmethod
    def from_samples(cls, matrix: ArrayLike, wavelengths_nm: ArrayLike) -> "Response":
        """Sort F, shape (sensors, wavelengths), by wavelength and choose its weights."""
        values, axis = np.asarray(matrix, float), np.asarray(wavelengths_nm, float)
        if values.ndim != 2 or axis.shape != values.shape[1:]:
            raise InputError(
                f"The response has shape {values.shape} and its wavelengths {axis.shape}. "
                "Give a (sensors, wavelengths) matrix and one wavelength for each column."
            )
        if not (np.isfinite(values).all() and np.isfinite(axis).all()):
            raise InputError("The response or its wavelengths hold NaN or infinity. Remove them.")
        if not values.any():
            raise InputError("The response is zero everywhere. Check the calibration.")
        order = np.argsort(axis)
        axis = axis[order]
        if len(axis) < 2 or axis[0] <= 0 or not np.diff(axis).all():
            raise InputError("A response needs two or more wavelengths, positive and distinct.")
        weights, band_nm = implied_rule(axis)
        return cls(np.ascontiguousarray(values[:, order]), axis, weights, band_nm)

    @property
    def sensors(self) -> int:
        """The number of sensors."""
        return len(self.matrix)

    @cached_property
    def weighted(self) -> FloatArray:
        """F·W, shape (sensors, wavelengths): it maps a sampled spectrum to readings."""
        return self.matrix * self.weights

    @cached_property
    def rank(self) -> int:
        """The number of independent patterns that the sensors can show."""
        singular_values = np.linalg.svd(self.matrix * np.sqrt(self.weights), compute_uv=False)
        return int((singular_values > RANK_TOLERANCE * singular_values[0]).sum())

    def positions(self, wavelengths_nm: FloatArray | None = None) -> FloatArray:
        """Map wavelengths (by default the response's own) so that the band is [-1, 1]."""
        low, high = self.band_nm
        axis = self.wavelengths_nm if wavelengths_nm is None else np.asarray(wavelengths_nm)
        return (2 * axis - low - high) / (high - low)

    def at(self, positions: FloatArray) -> FloatArray:
        """Interpolate F to positions in [-1, 1]; the result has shape (sensors, positions)."""
        on_gauss_nodes = self.band_nm[0] < self.wavelengths_nm[0]
        interpolator = BarycentricInterpolator if on_gauss_nodes else CubicSpline
        return interpolator(self.positions(), self.matrix, axis=1)(positions)


class ScaledDevice:
    """A response in the units of the Bayesian methods, whose priors expect numbers near 1.

    Attributes:
        matrix: F·W divided by `gain`, so that a flat spectrum of 1 gives readings of about 1.
        positions: The wavelengths, with the band mapped to [0, 1].
        flat_signal: What each sensor sees of that flat spectrum, whatever the sign of F.
    """

    def __init__(self, response: Response) -> None:
        self.response, self.positions = response, (response.positions() + 1) / 2
        seen = np.abs(response.matrix) @ response.weights
        self.gain = float(np.sqrt(np.mean(seen**2)))
        self.flat_signal = seen / self.gain
        # A line reads a few neighbouring columns, so each is kept together in memory.
        self.matrix = np.multiply(response.matrix, response.weights / self.gain, order="F")
        self._cancelled = self.flat_signal - np.abs(self.matrix.sum(axis=1))

    def signal(self, readings: FloatArray) -> FloatArray:
        """Return the size of what each sensor sees, which its noise and its errors go with.

        Mostly that is its reading. But where F has both signs, as in an interferogram without
        its mean, a reading is a difference, and is no more exact for being near zero.
        """
        least_power = np.abs(readings).max() / self.flat_signal.max()
        return np.abs(readings) + least_power * self._cancelled
