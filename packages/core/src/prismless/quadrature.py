"""Quadrature over a band, and the polynomials that are orthonormal on it."""

import numpy as np
from numpy.polynomial import legendre

from prismless.arrays import FloatArray

BAND_NODES = 101
"""Enough nodes to describe a device between the few that it was optimised on."""

_MAX_GAUSS_NODES = 512


def gauss_legendre(min_nm: float, max_nm: float, count: int) -> tuple[FloatArray, FloatArray]:
    """Return ascending wavelengths in nm and weights that sum to 1, each of shape (count,)."""
    positions, weights = legendre.leggauss(count)
    return (min_nm + max_nm) / 2 + positions * (max_nm - min_nm) / 2, weights / 2


def weighted_legendre_basis(
    positions: FloatArray, weights: FloatArray, unknowns: int
) -> FloatArray:
    """Return W·Q, shape (nodes, unknowns): Legendre polynomials, orthonormal on [-1, 1]."""
    orthonormal = legendre.legvander(positions, unknowns - 1) * np.sqrt(2 * np.arange(unknowns) + 1)
    return weights[:, None] * orthonormal


def implied_rule(axis: FloatArray) -> tuple[FloatArray, tuple[float, float]]:
    """Return weights that sum to 1 for these ascending wavelengths, and the band's edges.

    Gauss-Legendre nodes are recognised and get their own weights and band. Any other wavelengths
    get the trapezoid rule, and the band ends at the outermost two.
    """
    return _gauss_rule(axis) or _trapezoid_rule(axis)


def _trapezoid_rule(axis: FloatArray) -> tuple[FloatArray, tuple[float, float]]:
    edges = np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]])
    return np.diff(edges) / (axis[-1] - axis[0]), (float(axis[0]), float(axis[-1]))


def _gauss_rule(axis: FloatArray) -> tuple[FloatArray, tuple[float, float]] | None:
    # Up to three Gauss nodes are evenly spaced, so they cannot be told from a plain sweep.
    if not 4 <= len(axis) <= _MAX_GAUSS_NODES or axis[1] - axis[0] > 0.9 * np.diff(axis).max():
        return None
    nodes, weights = legendre.leggauss(len(axis))
    centre, half_width = (axis[0] + axis[-1]) / 2, (axis[-1] - axis[0]) / (2 * nodes[-1])
    if np.abs(centre + half_width * nodes - axis).max() > 1e-4 * half_width:
        return None
    return weights / 2, (float(centre - half_width), float(centre + half_width))
