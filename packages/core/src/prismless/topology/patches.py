"""The 3 × 3 neighbourhoods of chosen pixels.

Smoothing and the penalties on edges each act on a few percent of the pixels. Gathering
those keeps autograd away from the rest.
"""

from collections.abc import Callable
from copy import copy
from typing import Any, Self

import numpy as np

from prismless.arrays import BoolArray, FloatArray, IntArray

_PIXELS_IN_CACHE = 8192  # so many are worked on at once


def _differences(at: Callable[[int, int], FloatArray]) -> tuple[FloatArray, ...]:
    """u, ∂x, ∂y, ∂xx, ∂yy and ∂xy per pixel pitch, from u `at` a neighbour (i, j)."""
    centre, left, right, below, above = at(0, 0), at(-1, 0), at(1, 0), at(0, -1), at(0, 1)
    twice, mixed = 2 * centre, (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / 4
    along_x, along_y = (right - left) / 2, (above - below) / 2
    return centre, along_x, along_y, right + left - twice, above + below - twice, mixed


def where(field: FloatArray, test: Callable[[Any], BoolArray]) -> BoolArray:
    """The mask of pixels inside the halo whose derivatives pass `test`; see `Patches`."""

    def passes(rows: FloatArray) -> BoolArray:
        width, length = rows.shape
        return test(_differences(lambda i, j: rows[1 + i : width - 1 + i, 1 + j : length - 1 + j]))

    step = 1 + _PIXELS_IN_CACHE // field.shape[1]
    return np.vstack([passes(field[i : i + step + 2]) for i in range(0, len(field) - 2, step)])


class Patches:
    """Central differences of a field at some of its pixels.

    Args:
        field: with a halo of one pixel.
        chosen: a mask of the pixels inside the halo.

    Attributes:
        pixels: the chosen pixels' flat indices in the mask.
        derivatives: a tuple of u, ∂x, ∂y, ∂xx, ∂yy and ∂xy at those pixels, per pixel pitch.
    """

    def __init__(self, field: FloatArray, chosen: BoolArray) -> None:
        self._shape, self._stride, flat = field.shape, field.shape[1], field.ravel()
        self.pixels = np.flatnonzero(chosen)
        self._corners = self.pixels + 2 * (self.pixels // chosen.shape[1])
        self.derivatives = _differences(lambda i, j: self._moved(flat, i, j)[self._corners])

    def only(self, kept: BoolArray) -> Self:
        """Those of the pixels that are `kept`."""
        fewer, indices = copy(self), np.flatnonzero(kept)
        fewer.pixels, fewer._corners = self.pixels[indices], self._corners[indices]
        fewer.derivatives = tuple(each[indices] for each in self.derivatives)
        return fewer

    def places(self) -> tuple[IntArray, IntArray]:
        """The pixels' two indices in the field."""
        return np.divmod(self._corners + self._stride + 1, self._stride)

    def pullback(self, cotangents: Any) -> FloatArray:
        """From a cotangent for each of `derivatives` to one for the field."""
        value, x, y, xx, yy, xy = cotangents
        shares = {(0, 0): value - 2 * (xx + yy)}
        for side in (-1, 1):
            shares[side, 0], shares[0, side] = xx + side / 2 * x, yy + side / 2 * y
            shares[side, side], shares[side, -side] = xy / 4, xy / -4
        spread = np.zeros(self._shape)
        for (i, j), share in shares.items():
            self._moved(spread.reshape(-1), i, j)[self._corners] += share
        return spread

    def _moved(self, flat: FloatArray, i: int, j: int) -> FloatArray:
        """The view of a flat field in which a patch's corner indexes its neighbour (i, j)."""
        return flat[(1 + i) * self._stride + 1 + j :]


def slopes(field: FloatArray) -> tuple[FloatArray, FloatArray]:
    """∂x and ∂y per pixel pitch, inside a halo of one pixel."""
    return (field[2:, 1:-1] - field[:-2, 1:-1]) / 2, (field[1:-1, 2:] - field[1:-1, :-2]) / 2


def slopes_pullback(to_centre: FloatArray, to_x: FloatArray, to_y: FloatArray) -> FloatArray:
    """From cotangents of a field inside its halo and of its `slopes`, to the whole field's."""
    result, to_x, to_y = np.pad(to_centre, 1), to_x / 2, to_y / 2
    result[2:, 1:-1] += to_x
    result[:-2, 1:-1] -= to_x
    result[1:-1, 2:] += to_y
    result[1:-1, :-2] -= to_y
    return result
