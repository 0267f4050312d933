"""Gauss-Legendre quadrature over a band, and the polynomials that it makes orthonormal."""

import numpy as np
from numpy.polynomial import legendre

from prismless.arrays import FloatArray

BAND_NODES = 101
"""Enough nodes to describe a device between the few that it was optimised on."""


def gauss_legendre(min_nm: float, max_nm: float, count: int) -> tuple[FloatArray, FloatArray]:
    """Return ascending wavelengths in nm and weights that sum to 1, each of shape (count,)."""
    positions, weights = legendre.leggauss(count)
    return (min_nm + max_nm) / 2 + positions * (max_nm - min_nm) / 2, weights / 2


def weighted_legendre_basis(nodes: int, unknowns: int) -> FloatArray:
    """Return W·Q, shape (nodes, unknowns), where Qᵀ·W·Q is the identity."""
    positions, weights = legendre.leggauss(nodes)
    orthonormal = legendre.legvander(positions, unknowns - 1) * np.sqrt(2 * np.arange(unknowns) + 1)
    return weights[:, None] / 2 * orthonormal
