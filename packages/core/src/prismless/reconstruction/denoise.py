"""Remove a calibration's own noise where it can be told from the response.

Noise in F biases a fit: spreading a line over several columns averages their noise away, so lines
come out too wide. With many more sensors than resolvable wavelengths the noise shows as a flat
tail of singular values, whose spread the Marchenko-Pastur law gives, and can be cut off.
"""

from dataclasses import replace

import numpy as np

from prismless.arrays import BoolArray, FloatArray
from prismless.reconstruction.response import RANK_TOLERANCE, Response

_LARGEST_NOISE = 0.1  # as a share of the matrix; a stronger tail is the response itself
_EDGE_MARGIN = 1.1  # the law's edge is blurred for a finite matrix
_REAL_TAIL = 4.0


def denoise(response: Response, readings: FloatArray) -> tuple[Response, BoolArray]:
    """Return the response without its noise tail, and which of `readings` to use it for.

    A tail that is real detail shows in the readings, whereas the calibration's noise cannot.
    Readings that stand out along the tail therefore keep the response as it was given.
    """
    sensors, count = response.matrix.shape
    unchanged = response, np.zeros(len(readings), bool)
    if sensors < 2 * count:
        return unchanged
    sizes = np.linalg.norm(response.matrix, axis=1)
    sizes += 0.02 * sizes.mean()
    left, values, right = np.linalg.svd(response.matrix / sizes[:, None], full_matrices=False)
    spread = (sensors**0.5 + count**0.5) / (sensors**0.5 - count**0.5)
    tail = values < _EDGE_MARGIN * spread * values[-1]
    if (
        values[-1] < RANK_TOLERANCE * values[0]
        or tail.sum() < max(8, count / 4)
        or np.linalg.norm(values[tail]) > _LARGEST_NOISE * np.linalg.norm(values)
    ):
        return unchanged
    along = readings / sizes @ left
    outside = ((readings / sizes - along @ left.T) ** 2).sum(axis=1) / (sensors - count)
    matrix = sizes[:, None] * (left[:, ~tail] * values[~tail]) @ right[~tail]
    quiet = (along[:, tail] ** 2).mean(axis=1) < _REAL_TAIL * outside
    return replace(response, matrix=matrix), quiet
