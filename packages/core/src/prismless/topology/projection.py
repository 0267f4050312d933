"""Second-order subpixel-smoothed projection, and moving the edges that it draws.

It stays differentiable at β = ∞, where all but a rim of about one pixel is exactly 0 or 1.
Fields come with a halo of one pixel, which the result lacks.
"""

import math
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp

from prismless.arrays import BoolArray, FloatArray
from prismless.topology.patches import Patches, slopes, slopes_pullback, where

THRESHOLD = 0.5
_RADIUS = 0.55  # pixels; over a half, so that an edge between two pixels is smoothed too
_SLOPE_FLOOR = 1e-10  # under a squared slope, so that its root can be differentiated at 0
_FLAT = 1e-20  # a squared slope below this is the FFT's round-off

Pullback = Callable[[FloatArray], FloatArray]


def project(field: FloatArray, beta: float) -> tuple[FloatArray, Pullback]:
    """The density, shape (x, y), of a field of shape (x + 2, y + 2), at a sharpness `beta`.

    Also returns the pullback, from the density's cotangent to the field's.
    """
    density, rim = _step(field[1:-1, 1:-1], beta), Patches(field, where(field, _is_on_rim))
    to_derivatives, smoothed = make_vjp(_smooth)(rim.derivatives, beta)
    plain_slope = None if math.isinf(beta) else _step_slope(density, beta)
    if plain_slope is not None:
        plain_slope.reshape(-1)[rim.pixels] = 0
    density.reshape(-1)[rim.pixels] = smoothed

    def pullback(cotangent: FloatArray) -> FloatArray:
        result = rim.pullback(to_derivatives(cotangent.ravel()[rim.pixels]))
        if plain_slope is not None:
            result[1:-1, 1:-1] += cotangent * plain_slope
        return result

    return np.clip(density, 0, 1, out=density), pullback


def move_edges(field: FloatArray, pixels: float) -> tuple[FloatArray, Pullback]:
    """A field whose contours lie `pixels` further into the void, to first order: u + δ·|∇u|.

    Also returns the pullback, from that field's cotangent to the given one's.
    """
    along_x, along_y = slopes(field)
    slope = np.sqrt(along_x**2 + along_y**2 + _SLOPE_FLOOR)

    def pullback(cotangent: FloatArray) -> FloatArray:
        scaled = cotangent * pixels / slope
        return slopes_pullback(cotangent, scaled * along_x, scaled * along_y)

    return field[1:-1, 1:-1] + pixels * slope, pullback


def _step(value: Any, beta: float) -> Any:
    if math.isinf(beta):
        return (value > THRESHOLD).astype(float)
    if beta == 0:
        return value + 0.0
    return 0.5 + anp.tanh(beta * (value - THRESHOLD)) / (2 * math.tanh(beta / 2))


def _step_slope(stepped: FloatArray, beta: float) -> FloatArray:
    if beta == 0:
        return np.ones_like(stepped)
    span = 2 * math.tanh(beta / 2)
    return beta / span * (1 - (span * (stepped - 0.5)) ** 2)


def _squared_slope(derivatives: Any) -> Any:
    _, x, y, xx, yy, xy = derivatives
    # The Hessian keeps this from vanishing at saddles, where features merge or split.
    return x * x + y * y + _RADIUS**2 * (xx * xx + yy * yy + 2 * xy * xy)


def _is_on_rim(derivatives: Any) -> BoolArray:
    squared = _squared_slope(derivatives)
    return (squared > _FLAT) & ((derivatives[0] - THRESHOLD) ** 2 < _RADIUS**2 * squared)


def _smooth(derivatives: Any, beta: float) -> Any:
    value, reach = derivatives[0], _RADIUS * anp.sqrt(_squared_slope(derivatives))
    distance = (THRESHOLD - value) / reach
    square = distance * distance
    fill = 0.5 - distance * (15 / 16 - square * (5 / 8 - square * (3 / 16)))
    if math.isinf(beta):
        return fill
    below, above = _step(value - reach * fill, beta), _step(value + reach * (1 - fill), beta)
    return below + fill * (above - below)
