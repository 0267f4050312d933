"""Penalties on tight corners and short necks, which the lengthscale constraints hardly see.

Those constraints act along the filtered field's ridges and troughs. A neck between two round holes
has only a saddle, of a few pixels, and a sharp tip has neither. Both faults are plain at the edges,
so each penalty is an integral along them, with all lengths in minimum features.
"""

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
_HALF_WIDTH = 1.2  # pixels on each side of an edge over which a penalty is averaged
_FLATTEST = 0.2  # a floor on the slope, relative to a straight edge's; saddles have none


class Edges:
    """The pixels along a pattern's edges. Each penalty returns its value and its gradient.

    Args:
        field: the filtered field, with a halo of one pixel.
        radius: the filter's, which is the minimum feature, in pixels.
    """

    def __init__(self, field: FloatArray, radius: float) -> None:
        self._field, self._radius = field, radius
        self._near = Patches(field, np.abs(field[1:-1, 1:-1] - THRESHOLD) < _HALF_WIDTH / radius)

    def corners(self, oversize: float = 1.0) -> tuple[float, FloatArray]:
        """∫ (excess curvature)², beyond that of a feature `oversize` times the minimum."""

        def excess(derivatives: Any) -> Any:
            _, x, y, xx, yy, xy = derivatives
            bend, slope = xx * y * y - 2 * xy * x * y + yy * x * x, self._slope(x, y)
            curvature = anp.abs(bend) / (slope * slope * slope)
            return curvature * (TIGHTEST_CORNER * oversize * self._radius) - 1

        def total(derivatives: Any) -> Any:
            return anp.sum(self._window(derivatives[0]) * excess(derivatives) ** 2)

        tight = self._near.only(excess(self._near.derivatives) > 0)
        value, gradient = value_and_grad(total)(tight.derivatives)
        return float(value), tight.pullback(gradient)

    def necks(self, oversize: float = 1.0) -> tuple[float, FloatArray]:
        """∫ (missing width)², of solid and void, which should be `oversize` features wide.

        So far along an edge's normal, the field must not yet have crossed its threshold again.
        Across an edge it changes by about 1 in a feature, so its overshoot is a length.
        """
        flat, stride = self._field.ravel(), self._field.shape[1]
        cell = (0, 1, stride, stride + 1)  # its four corners, from the first
        last = np.subtract(self._field.shape, 1.000001)  # so that every point has a cell beyond it

        def across(derivatives: Any, places: Any, phase: int) -> list[Any]:
            value, x, y = derivatives[:3]
            reach = phase * oversize * self._radius - (value - THRESHOLD) / self._slope(x, y)
            reach = reach / anp.sqrt(x * x + y * y + 1e-20)
            ends = (places[0] + reach * x, places[1] + reach * y)
            return [anp.clip(end, 0, most) for end, most in zip(ends, last, strict=True)]

        def overshoot(values: Any, x: Any, y: Any) -> Any:
            below = values[0] + x * (values[2] - values[0])
            above = values[1] + x * (values[3] - values[1])
            return below + y * (above - below) - THRESHOLD

        def total(inputs: Any, places: Any, low: Any, phase: int) -> Any:
            derivatives, values = inputs
            x, y = across(derivatives, places, phase)
            missing = overshoot(values, x - low[0], y - low[1])
            return anp.sum(self._window(derivatives[0]) * missing**2)

        value, gradient, places = 0.0, np.zeros(self._field.shape), self._near.places()
        for phase in (1, -1):
            x, y = across(self._near.derivatives, places, phase)
            i, j = x.astype(int), y.astype(int)
            first = i * stride + j
            is_narrow = phase * overshoot([flat[n:][first] for n in cell], x - i, y - j) < 0
            narrow, cells = self._near.only(is_narrow), first[is_narrow] + np.array(cell)[:, None]
            part, (to_derivatives, to_cell) = value_and_grad(total)(
                (narrow.derivatives, tuple(flat[cells])),
                narrow.places(),
                np.divmod(cells[0], stride),
                phase,
            )
            value, gradient = value + float(part), gradient + narrow.pullback(to_derivatives)
            np.add.at(gradient.reshape(-1), cells.ravel(), np.concatenate(to_cell))
        return value, gradient

    def _window(self, value: Any) -> Any:
        """Each pixel's share of the edges' length."""
        inside = 1 - ((value - THRESHOLD) * self._radius / _HALF_WIDTH) ** 2
        return inside * inside / (_HALF_WIDTH * self._radius)

    def _slope(self, x: Any, y: Any) -> Any:
        return anp.sqrt(x * x + y * y + (_FLATTEST / self._radius) ** 2)
