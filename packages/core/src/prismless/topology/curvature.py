"""A penalty on tight corners, which the lengthscale constraints do not see."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import value_and_grad

from prismless.arrays import FloatArray
from prismless.topology.patches import Patches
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

    def terms(derivatives: Any) -> Any:
        value, x, y, xx, yy, xy = derivatives
        bend = xx * y * y - 2 * xy * x * y + yy * x * x
        curvature = anp.abs(bend) * (x * x + y * y + (_FLATTEST / radius) ** 2) ** -1.5
        window = (1 - ((value - THRESHOLD) * radius / _HALF_WIDTH) ** 2) ** 2
        return window * anp.maximum(curvature * TIGHTEST_CORNER * oversize * radius - 1, 0) ** 2

    near = np.abs(field[1:-1, 1:-1] - THRESHOLD) < _HALF_WIDTH / radius
    edges = Patches(field, near)
    near.reshape(-1)[edges.pixels] = terms(edges.derivatives) > 0
    corners = Patches(field, near)
    value, gradient = value_and_grad(lambda d: anp.sum(terms(d)) / (_HALF_WIDTH * radius))(
        corners.derivatives
    )
    return float(value), corners.pullback(gradient)
