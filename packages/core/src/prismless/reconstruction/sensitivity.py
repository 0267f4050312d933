"""Where in the band the sensors see well, faintly or not at all."""

import numpy as np

from prismless.arrays import BoolArray, FloatArray
from prismless.reconstruction.response import Response

BLIND_BELOW = 0.05
"""The sensitivity below which a measured response may be only the calibration's own noise."""

_WEAKEST_SENSOR = 0.05  # of the typical one; a dead sensor's noise must not count as sight


def sensitivity(response: Response) -> FloatArray:
    """Return how well each wavelength is seen, shape (wavelengths,), where 1 is typical.

    Each sensor counts alike, whatever its gain.
    """
    gains = np.sqrt(response.matrix**2 @ response.weights)
    gains = np.maximum(gains, _WEAKEST_SENSOR * np.median(gains[gains > 0]))
    seen = np.linalg.norm(response.matrix / gains[:, None], axis=0)
    # Weighting the mean by sensitivity itself keeps a long blind stretch from lowering it.
    return seen * (seen @ response.weights) / (seen**2 @ response.weights)


def blind_stretches(response: Response, below: float = BLIND_BELOW) -> list[slice]:
    """Return the runs of wavelengths at which the sensitivity is `below` a limit.

    A gap narrower than one sensor's share of the band is left out, unless it is at an edge: to
    bridge the gaps between narrow filters is what a reconstruction is for.
    """
    dark = np.r_[False, sensitivity(response) < below, False]
    starts, stops = np.flatnonzero(np.diff(dark)).reshape(-1, 2).T
    return [
        slice(start, stop)
        for start, stop in zip(starts, stops, strict=True)
        if start == 0
        or stop == len(response.weights)
        or response.weights[start:stop].sum() > 1 / response.sensors
    ]


def blind_mask(response: Response, below: float = BLIND_BELOW) -> BoolArray:
    """Return `blind_stretches` as a mask, shape (wavelengths,)."""
    mask = np.zeros(len(response.weights), bool)
    for stretch in blind_stretches(response, below):
        mask[stretch] = True
    return mask
