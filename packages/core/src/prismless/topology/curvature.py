"""A penalty on tight corners, which the lengthscale constraints do not see."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import value_and_grad

from prismless.arrays import BoolArray, FloatArray
from prismless.topology.patches import Patches, where
from prismless.topology.projection import THRESHOLD

TIGHTEST_CORNER = 0.55
"""The smallest radius of curvature that is not penalised, in features.

A round brush has 0.5. The penalty is soft, so with no margin it leaves hundreds of tips to repair.
"""
_HALF_WIDTH = 1.2  # pixels on each side of an edge over which its curvature is averaged
_FLATTEST = 0.2  # a floor on the slope, relative to a straight edge's; saddles have none


def curvature_penalty(
    field: FloatArray, radius: float, oversize: float = 1.0
) -> tuple[float, FloatArray]:
    """∫ (excess curvature)² along all edges, in units of the feature; and its gradient.

    `field` has a halo of one pixel, and `radius` (the minimum feature) is in pixels. Corners are
    asked to be as round as those of a feature `oversize` times as large.
    """

    def excess(derivatives: Any) -> Any:
        _, x, y, xx, yy, xy = derivatives
        bend = xx * y * y - 2 * xy * x * y + yy * x * x
        squared_slope = x * x + y * y + (_FLATTEST / radius) ** 2
        curvature = anp.abs(bend) / (squared_slope * anp.sqrt(squared_slope))
        return curvature * (TIGHTEST_CORNER * oversize * radius) - 1

    def terms(derivatives: Any) -> Any:
        window = (1 - ((derivatives[0] - THRESHOLD) * radius / _HALF_WIDTH) ** 2) ** 2
        return window * excess(derivatives) ** 2

    def is_tight_edge(derivatives: Any) -> BoolArray:
        is_edge = np.abs(derivatives[0] - THRESHOLD) < _HALF_WIDTH / radius
        return is_edge & (excess(derivatives) > 0)

    corners = Patches(field, where(field, is_tight_edge))
    value, gradient = value_and_grad(lambda d: anp.sum(terms(d)) / (_HALF_WIDTH * radius))(
        corners.derivatives
    )
    return float(value), corners.pullback(gradient)
