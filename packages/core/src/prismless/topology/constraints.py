"""Geometric lengthscale constraints, for a filter whose radius is the minimum feature.

Along the ridge of a wide enough solid the filtered field exceeds 0.75, and along the trough of a
wide enough void it is under 0.25. Each constraint is the mean squared shortfall.
"""

from collections.abc import Callable

import numpy as np

from prismless.arrays import FloatArray
from prismless.topology.patches import slopes, slopes_pullback

TOLERANCE = 1e-8
"""A constraint at or below this counts as met."""
_DECAY = 64  # times R²: how sharply the weight singles out ridges and troughs


def lengthscale_constraints(
    field: FloatArray, density: FloatArray, radius: float, oversize: float = 1.0
) -> tuple[FloatArray, Callable[[FloatArray], tuple[FloatArray, FloatArray]]]:
    """The constraints on solid and void, shape (2,), and their pullback.

    The pullback takes a weight for each, and returns the cotangents of `field` and `density`.

    `field` has a halo of one pixel, and `radius` is in pixels. Features are asked to be
    `oversize` (1 to 2) radii wide.
    """
    eroded = oversize - oversize**2 / 4  # the field in the middle of such a strip
    dilated = 1 - eroded
    decay, centre = _DECAY * radius**2, field[1:-1, 1:-1]
    along_x, along_y = slopes(field)
    weight = np.exp(-decay * (along_x**2 + along_y**2)) / density.size
    thin, narrow = np.minimum(centre - eroded, 0), np.maximum(centre - dilated, 0)
    in_solid, in_void = weight * density * thin, weight * (1 - density) * narrow

    def pullback(weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        solid, void = weights[0] * in_solid, weights[1] * in_void
        to_slope = -2 * decay * (solid * thin + void * narrow)
        to_field = slopes_pullback(2 * (solid + void), to_slope * along_x, to_slope * along_y)
        return to_field, weight * (weights[0] * thin**2 - weights[1] * narrow**2)

    return np.array([np.sum(in_solid * thin), np.sum(in_void * narrow)]), pullback
