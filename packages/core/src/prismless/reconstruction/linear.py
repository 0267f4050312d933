"""The linear methods of Ma, Pestourie, Lin and Johnson, arXiv:2506.02194.

Each expands the spectrum in a few functions and fits their coefficients by a singular value
decomposition, so each is one matrix from readings to spectrum.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.interpolate import BarycentricInterpolator

from prismless.arrays import FloatArray
from prismless.errors import InputError, option
from prismless.reconstruction.response import RANK_TOLERANCE, Response

LINEAR_METHODS = ("equally-spaced", "gauss-legendre", "chebyshev", "gaussian", "tikhonov")

GAUSSIAN_WIDTH = 2.1
"""The paper's best standard deviation for the Gaussian basis, in units of the peaks' spacing."""

Basis = Callable[[FloatArray], Any]
"""Maps positions in [-1, 1] to the functions' values, shape (positions, unknowns)."""


def reconstruction_matrix(
    response: Response,
    method: str,
    unknowns: int,
    *,
    alpha: float = 0.0,
    width: float = GAUSSIAN_WIDTH,
    wavelengths_nm: FloatArray | None = None,
) -> FloatArray:
    """Return M, shape (wavelengths, sensors), such that `M @ readings` is the spectrum.

    Args:
        response: The device. The two point methods interpolate it to their points.
        method: One of `LINEAR_METHODS`. "tikhonov" is "chebyshev" by the name it has with `alpha`.
        unknowns: The number of points or basis functions.
        alpha: The weight of the penalty ‖√W·B·c‖²; 0 gives plain least squares.
        width: For "gaussian", the standard deviation in units of the peaks' spacing.
        wavelengths_nm: Where to give the spectrum; by default at the response's wavelengths.
    """
    left, gains, modes = _decompose(response, method, unknowns, width, wavelengths_nm)
    return (modes * (gains / (gains**2 + alpha))) @ left.T


class TikhonovByEvidence:
    """Fits each set of readings with the `alpha` that makes it likeliest.

    The penalty is a Gaussian prior whose variance is the noise's divided by `alpha`. With the
    noise level maximised out, the marginal likelihood depends on `alpha` alone.
    """

    def __init__(self, response: Response, unknowns: int) -> None:
        self._left, self._gains, self._modes = _decompose(
            response, "tikhonov", unknowns, GAUSSIAN_WIDTH, None
        )
        self._alphas = self._gains[0] ** 2 * np.logspace(-14, 1, 76)
        self._damping = self._alphas / (self._alphas + self._gains[:, None] ** 2)
        self._volumes = np.exp(-np.log(self._damping).sum(axis=0) / response.sensors)

    def __call__(self, readings: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return spectra and each one's `alpha`, for readings of shape (sets, sensors)."""
        inside = readings @ self._left
        outside = ((readings - inside @ self._left.T) ** 2).sum(axis=1, keepdims=True)
        misfit = inside**2 @ self._damping + outside
        best = self._alphas[(misfit * self._volumes).argmin(axis=1)]
        return (inside * self._gains / (self._gains**2 + best[:, None])) @ self._modes.T, best


def _decompose(
    response: Response, method: str, unknowns: int, width: float, output_nm: FloatArray | None
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return reading patterns, their gains, and the spectra of unit ‖√W·u‖ that cause them."""
    if method not in LINEAR_METHODS:
        raise InputError(f"Unknown method {method!r}. Choose from {', '.join(LINEAR_METHODS)}.")
    limit = len(response.weights) if method == "tikhonov" else min(response.matrix.shape)
    if not 1 <= unknowns <= limit:
        raise InputError(
            f"{method} can fit 1 to {limit} unknowns to {response.sensors} sensors at "
            f"{len(response.weights)} wavelengths, not {unknowns}. Change {option('unknowns')}."
        )
    midpoints = (2 * np.arange(unknowns) + 1) / unknowns - 1
    basis: Basis
    matrix: FloatArray
    if method in ("equally-spaced", "gauss-legendre"):
        points, weights = midpoints, np.full(unknowns, 2 / unknowns)
        if method == "gauss-legendre":
            points, weights = legendre.leggauss(unknowns)
        matrix, weights = response.at(points), weights / 2
        basis = partial(_lagrange, points)
    else:
        points, weights, matrix = response.positions(), response.weights, response.matrix
        basis = partial(chebyshev.chebvander, deg=unknowns - 1)
        if method == "gaussian":
            basis = partial(_gaussians, midpoints, width * 2 / unknowns)

    # In an orthonormal basis the penalty is a plain ridge, and overlapping functions do no harm.
    root: FloatArray = np.sqrt(weights)
    orthonormal, norms, rotation = _truncated_svd(root[:, None] * basis(points), 1e-13)
    left, gains, right = _truncated_svd((matrix * root) @ orthonormal, RANK_TOLERANCE)
    return left, gains, basis(response.positions(output_nm)) @ (rotation.T / norms) @ right.T


def _truncated_svd(
    matrix: FloatArray, tolerance: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    keep = values > tolerance * values[0]
    return left[:, keep], values[keep], right[keep]


def _lagrange(points: FloatArray, positions: FloatArray) -> FloatArray:
    if len(points) == 1:
        return np.ones((len(positions), 1))
    return BarycentricInterpolator(points, np.eye(len(points)))(positions)


def _gaussians(centres: FloatArray, deviation: float, positions: FloatArray) -> FloatArray:
    return np.exp(-0.5 * ((positions[:, None] - centres) / deviation) ** 2)
