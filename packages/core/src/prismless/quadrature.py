"""Quadrature over a band, the functions that are orthonormal on it, and interpolation."""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import special
from scipy.interpolate import BSpline, make_interp_spline
from scipy.sparse.linalg import splu

from prismless.arrays import FloatArray

BAND_NODES = 101
"""Enough nodes to describe a device between the few that it was optimised on."""

_MAX_GAUSS_NODES = 512  # a longer axis is a measured sweep, and finding so many nodes is slow
_WIDEST_END_GAP = 0.9  # of the widest gap; four Gauss nodes have 0.77, and more have less
_NODE_ERROR = 1e-4  # of the band's half-width, for nodes that were written with few digits

# Up to three Gauss nodes are evenly spaced, like a plain sweep. Their digits tell them apart: the
# nodes are irrational, yet the band that they imply has round edges. For a sweep it is the reverse.
_MOST_EVEN_NODES = 3
_EDGE_DECIMALS = 6  # `gauss_legendre` rounds the band to this, 1 fm, so that any band is round
_SWEEP_DECIMALS = 3  # a sweep in whole picometres is never taken for nodes
_FILE_EDGE_DECIMALS = 1  # nodes read from a file, with six decimals or more, are recognised ...
_FILE_ERROR_NM = 2e-6  # ... if the band's edges are this near to whole tenths of a nanometre


def gauss_legendre(min_nm: float, max_nm: float, count: int) -> tuple[FloatArray, FloatArray]:
    """Return ascending wavelengths in nm and weights that sum to 1, each of shape (count,)."""
    if count <= _MOST_EVEN_NODES:
        min_nm, max_nm = round(min_nm, _EDGE_DECIMALS), round(max_nm, _EDGE_DECIMALS)
    positions, weights = _gauss_nodes(count)
    return (min_nm + max_nm) / 2 + positions * (max_nm - min_nm) / 2, weights / 2


@cache
def _gauss_nodes(count: int) -> tuple[FloatArray, FloatArray]:
    return special.roots_legendre(count)


@lru_cache(maxsize=4)  # a search over shifts asks for the same large matrix each time
def weighted_basis(basis: str, nodes: int, unknowns: int) -> FloatArray:
    """Return W·Q at Gauss-Legendre nodes, shape (nodes, unknowns), for "legendre" or "cosine".

    The cosines are 1 and √2·cos(πjx), for x from 0 to 1 across the band. They resolve the band
    evenly, where polynomials ask for the finest detail at its edges.
    """
    positions, weights = gauss_legendre(-1, 1, nodes)
    if basis == "legendre":
        return weighted_legendre_basis(positions, weights, unknowns)
    orders = np.arange(unknowns)
    cosines = np.cos(np.pi * np.outer((positions + 1) / 2, orders))
    return weights[:, None] * cosines * np.where(orders > 0, np.sqrt(2), 1)


class Interpolation:
    """A cubic spline from ascending samples to other wavelengths, as a linear map on rows."""

    def __init__(self, sampled_nm: FloatArray, wanted_nm: FloatArray) -> None:
        degree = min(3, len(sampled_nm) - 1)
        knots = make_interp_spline(sampled_nm, np.zeros(len(sampled_nm)), degree).t
        self._fit = splu(BSpline.design_matrix(sampled_nm, knots, degree).tocsc())
        self._evaluate = BSpline.design_matrix(wanted_nm, knots, degree, extrapolate=True)

    def apply(self, samples: FloatArray) -> FloatArray:
        """From shape (rows, sampled) to (rows, wanted)."""
        return (self._evaluate @ self._fit.solve(np.asarray(samples, float).T)).T

    def pullback(self, cotangent: FloatArray) -> FloatArray:
        """The transpose of `apply`: from shape (rows, wanted) to (rows, sampled)."""
        return self._fit.solve(self._evaluate.T @ cotangent.T, "T").T


def weighted_legendre_basis(
    positions: FloatArray, weights: FloatArray, unknowns: int
) -> FloatArray:
    """Return W·Q, shape (nodes, unknowns): Legendre polynomials, orthonormal on [-1, 1]."""
    orthonormal = legendre.legvander(positions, unknowns - 1) * np.sqrt(2 * np.arange(unknowns) + 1)
    return weights[:, None] * orthonormal


def implied_rule(axis: FloatArray) -> tuple[FloatArray, tuple[float, float]]:
    """Return weights that sum to 1 for these ascending wavelengths, and the band's edges.

    Gauss-Legendre nodes are recognised and get their own weights and band. Any other wavelengths
    get the trapezoid rule, and the band ends at the outermost two. This guess is for wavelengths
    that a user passes without their weights; inside the package, both are passed.
    """
    return gauss_rule(axis) or _trapezoid_rule(axis)


def _trapezoid_rule(axis: FloatArray) -> tuple[FloatArray, tuple[float, float]]:
    edges = np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]])
    return np.diff(edges) / (axis[-1] - axis[0]), (float(axis[0]), float(axis[-1]))


def gauss_rule(axis: FloatArray) -> tuple[FloatArray, tuple[float, float]] | None:
    """The weights and the band's edges, if these wavelengths are some band's Gauss nodes."""
    few = len(axis) <= _MOST_EVEN_NODES
    gaps = np.diff(axis)
    if not few and (len(axis) > _MAX_GAUSS_NODES or gaps[0] > _WIDEST_END_GAP * gaps.max()):
        return None
    nodes, weights = _gauss_nodes(len(axis))
    centre, half_width = (axis[0] + axis[-1]) / 2, (axis[-1] - axis[0]) / (2 * nodes[-1])
    if np.abs(centre + half_width * nodes - axis).max() > _NODE_ERROR * half_width:
        return None
    edges = np.array([centre - half_width, centre + half_width])
    if few and not _has_digits_of_nodes(axis, edges):
        return None
    return weights / 2, (float(edges[0]), float(edges[1]))


def _has_digits_of_nodes(axis: FloatArray, edges: FloatArray) -> bool:
    """Of sweeps with arbitrary digits, fewer than one in 20,000 passes by chance."""
    round_off = 8 * float(np.spacing(np.abs(edges).max()))

    def is_round(values: FloatArray, decimals: int, error: float) -> bool:
        return bool(np.abs(values - values.round(decimals)).max() <= error)

    return not is_round(axis, _SWEEP_DECIMALS, round_off) and (
        is_round(edges, _EDGE_DECIMALS, round_off)
        or is_round(edges, _FILE_EDGE_DECIMALS, _FILE_ERROR_NM)
    )
