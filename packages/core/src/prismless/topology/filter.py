"""The conic filter, applied to the region together with what surrounds it."""

import math

import numpy as np
from scipy import fft

from prismless.arrays import FloatArray


class ConicFilter:
    """Convolution with max(0, 1 − r/R), normalised.

    Args:
        surroundings: the region, left empty, in a frame `reach(radius) + halo` pixels wide.
        radius: R in pixels.
        halo: how many pixels beyond the region the result extends, for derivatives.

    Attributes:
        weights: the cone, a square of 2·reach + 1 pixels that sums to 1.
    """

    def __init__(self, surroundings: FloatArray, radius: float, halo: int) -> None:
        reach = self.reach(radius)
        offsets = np.arange(-reach, reach + 1)
        cone = np.maximum(0, 1 - np.hypot(offsets[:, None], offsets) / radius)
        self._size = tuple(fft.next_fast_len(n, real=True) for n in surroundings.shape)
        padded = np.zeros(self._size)
        padded[np.ix_(offsets, offsets)] = self.weights = cone / cone.sum()
        self._spectrum = fft.rfft2(padded).real  # the cone is even, so it is its own transpose
        self._inner = tuple(slice(reach + halo, n - reach - halo) for n in surroundings.shape)
        self._outer = tuple(slice(reach, n - reach) for n in surroundings.shape)
        whole = tuple(slice(0, n) for n in surroundings.shape)
        self._from_outside = self._convolve(surroundings, whole)[self._outer]

    @staticmethod
    def reach(radius: float) -> int:
        """The farthest pixel that the cone touches."""
        return math.ceil(radius) - 1

    def apply(self, latent: FloatArray) -> FloatArray:
        """The filtered field on the region and its halo."""
        return self._convolve(latent, self._inner)[self._outer] + self._from_outside

    def pullback(self, cotangent: FloatArray) -> FloatArray:
        """The transpose of the linear part of `apply`."""
        return self._convolve(cotangent, self._outer)[self._inner]

    def _convolve(self, values: FloatArray, place: tuple[slice, ...]) -> FloatArray:
        padded = np.zeros(self._size)
        padded[place] = values
        spectrum = fft.rfft2(padded)
        spectrum *= self._spectrum
        return fft.irfft2(spectrum, self._size, overwrite_x=True)
