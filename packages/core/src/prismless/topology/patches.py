"""The 3 × 3 neighbourhoods of chosen pixels.

Smoothing and the lengthscale constraints each act on a few percent of the pixels. Gathering
those keeps autograd away from the rest.
"""

from typing import Any

import numpy as np

from prismless.arrays import BoolArray, FloatArray

_OFFSETS = [(di, dj) for di in (-1, 0, 1) for dj in (-1, 0, 1)]

# Central differences, per pixel: the value, ∂x, ∂y, ∂xx, ∂yy and ∂xy.
_DERIVATIVES = np.array(
    [
        [0, 0, 0, 0, 1, 0, 0, 0, 0],
        [0, -0.5, 0, 0, 0, 0, 0, 0.5, 0],
        [0, 0, 0, -0.5, 0, 0.5, 0, 0, 0],
        [0, 1, 0, 0, -2, 0, 0, 1, 0],
        [0, 0, 0, 1, -2, 1, 0, 0, 0],
        [0.25, 0, -0.25, 0, 0, 0, -0.25, 0, 0.25],
    ]
)


class Patches:
    """Args: a field with a halo of one pixel, and a mask of the pixels inside the halo.

    Attributes:
        pixels: the chosen pixels' flat indices in the mask.
        derivatives: a tuple of u, ∂x, ∂y, ∂xx, ∂yy and ∂xy at those pixels, per pixel pitch.
    """

    def __init__(self, field: FloatArray, chosen: BoolArray) -> None:
        self._shape, stride = field.shape, field.shape[1]
        self.pixels = np.flatnonzero(chosen)
        centres = self.pixels + 2 * (self.pixels // chosen.shape[1]) + stride + 1
        self._places = np.add.outer([di * stride + dj for di, dj in _OFFSETS], centres)
        # einsum, unlike a matrix product, wakes no BLAS threads to compete with the solver's.
        self.derivatives = tuple(np.einsum("dp,pn->dn", _DERIVATIVES, field.ravel()[self._places]))

    def pullback(self, cotangents: Any) -> FloatArray:
        """From a cotangent for each of `derivatives` to one for the field."""
        shares = np.einsum("dp,dn->pn", _DERIVATIVES, np.array(cotangents))
        size = self._shape[0] * self._shape[1]
        spread = np.bincount(self._places.ravel(), shares.ravel(), size)
        return spread.astype(float, copy=False).reshape(self._shape)


def slopes(field: FloatArray) -> tuple[FloatArray, FloatArray]:
    """∂x and ∂y per pixel pitch, inside a halo of one pixel."""
    return (field[2:, 1:-1] - field[:-2, 1:-1]) / 2, (field[1:-1, 2:] - field[1:-1, :-2]) / 2
