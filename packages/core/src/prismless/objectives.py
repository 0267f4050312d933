"""Figures of merit of a response F, shape (sensors, nodes).

`run.response` knows its own wavelengths. The columns of any other F are taken to lie at the band's
Gauss-Legendre nodes, unless its ascending `wavelengths_nm` are passed. Between such samples F is a
cubic spline, and a warning tells if they are too few for the question.

All rest on the singular values of F·W·Q, where W holds the quadrature weights and Q the first
`unknowns` orthonormal functions of a `basis`: "legendre" or "cosine". The default is a run's own,
or else "legendre". With `unknowns` left out there are as many as nodes, and Legendre's singular
values are those of the paper's F·√W. autograd can differentiate every function.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import isbox
from numpy.typing import ArrayLike

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.extensions import hookimpl
from prismless.quadrature import Interpolation, gauss_legendre, gauss_rule, weighted_basis
from prismless.sampled import RUN_WAVELENGTHS, remembered

__all__ = [
    "Objective",
    "condition_number",
    "hookimpl",
    "log_determinant",
    "nuclear_norm",
    "singular_values",
    "transmittance",
]

_log = logging.getLogger(__name__)

_SETTLED = 0.1  # the most that Σ 1/σ may change when every other sample is left out


@dataclass(frozen=True)
class Objective:
    """A figure for `design` to minimise. A plugin's `prismless_objectives` returns a list of them.

    Attributes:
        name: what a spec's `optimization.objective` calls it.
        function: from F, shape (sensors, nodes), to one real number, written with
            `autograd.numpy`. It also gets any of these arguments that it names: `wavelengths_nm`
            and `quadrature_weights` (which sum to 1), each of shape (nodes,); the band's
            `unknowns`; the `spec`; and `rng`, a NumPy generator for any random numbers.
        to_cost: from that number and the spec to what the optimiser sees, beside penalties that
            are weighed for a logarithm. By default, a logarithm that keeps the number's sign.
    """

    name: str
    function: Callable[..., Any]
    to_cost: Callable[[Any, Any], Any] | None = None


@primitive
def _singular_values(matrix: Any) -> Any:
    return np.linalg.svd(matrix, compute_uv=False)


def _singular_values_vjp(answer: Any, matrix: Any) -> Any:
    # No difference of singular values appears here, so coinciding ones are harmless.
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return lambda cotangent: (left * cotangent) @ right


defvjp(_singular_values, _singular_values_vjp)


def singular_values(
    response: Any,
    unknowns: int | None = None,
    *,
    wavelengths_nm: ArrayLike | None = None,
    basis: str | None = None,
) -> Any:
    """The singular values of F·W·Q, descending, shape (unknowns,).

    F is at Gauss-Legendre nodes, unless it is a run's or `wavelengths_nm` says otherwise.
    """
    if anp.ndim(response) != 2:
        raise InputError("F must be a matrix of shape (sensors, nodes).")
    sensors, nodes = anp.shape(response)
    unknowns = nodes if unknowns is None else unknowns
    if not 1 <= unknowns <= min(sensors, nodes):
        raise InputError(
            f"F has {sensors} sensors and {nodes} nodes, which cannot determine {unknowns} "
            f"unknowns. Pass unknowns between 1 and {min(sensors, nodes)}, and wavelengths_nm "
            "unless F is at Gauss-Legendre nodes."
        )
    basis = basis or remembered(response)[1]
    if basis not in ("legendre", "cosine"):
        raise InputError(f'basis={basis!r} is not known. Pass "legendre" or "cosine".')
    response, sampled_nm = _in_order(response, wavelengths_nm)
    values = _singular_values(_project(response, sampled_nm, basis, unknowns))
    if sampled_nm is not None and not isbox(response):
        _warn_of_few_samples(values, response, sampled_nm, basis)
    return values


def nuclear_norm(
    response: Any,
    unknowns: int | None = None,
    *,
    exponent: float = 1.0,
    wavelengths_nm: ArrayLike | None = None,
    basis: str | None = None,
) -> Any:
    """Σ σ^(−exponent) over `singular_values`; by default, the pseudo-inverse's nuclear norm."""
    values = singular_values(response, unknowns, wavelengths_nm=wavelengths_nm, basis=basis)
    return anp.sum(values**-exponent)


def log_determinant(
    response: Any,
    unknowns: int | None = None,
    *,
    wavelengths_nm: ArrayLike | None = None,
    basis: str | None = None,
) -> Any:
    """−2·Σ ln σ over `singular_values`, the negative log-determinant of the Gram matrix."""
    values = singular_values(response, unknowns, wavelengths_nm=wavelengths_nm, basis=basis)
    return -2 * anp.sum(anp.log(values))


def condition_number(
    response: Any,
    unknowns: int | None = None,
    *,
    wavelengths_nm: ArrayLike | None = None,
    basis: str | None = None,
) -> Any:
    """The largest of `singular_values` over the smallest."""
    values = singular_values(response, unknowns, wavelengths_nm=wavelengths_nm, basis=basis)
    return values[0] / values[-1]


def transmittance(response: Any, *, wavelengths_nm: ArrayLike | None = None) -> Any:
    """The share of a flat spectrum's power that reaches any of F's rows.

    F is at Gauss-Legendre nodes, unless it is a run's or `wavelengths_nm` says otherwise. A tuner's
    states are read one after another, so for a tuned F, divide this by their number.
    """
    return anp.sum(_project(*_in_order(response, wavelengths_nm), "legendre", 1))


def _in_order(response: Any, wavelengths_nm: ArrayLike | None) -> tuple[Any, FloatArray | None]:
    """F with its columns ascending, and their wavelengths; None for Gauss-Legendre nodes."""
    nodes, own_nm = anp.shape(response)[1], remembered(response)[0]
    if wavelengths_nm is not None:
        axis = np.asarray(wavelengths_nm, float)
    elif own_nm is not None:  # a slice may have put the columns in any order
        response, axis = response[:, own_nm.argsort()], np.sort(own_nm)
    else:
        if nodes == RUN_WAVELENGTHS:
            _log.warning(
                "F has %d columns, like a run's response, but no wavelengths, so they are taken "
                "for Gauss-Legendre nodes. Pass wavelengths_nm to say what they are.",
                nodes,
            )
        return response, None
    if axis.shape != (nodes,) or not (np.diff(axis) > 0).all():
        raise InputError(
            f"wavelengths_nm must ascend, with one value for each of F's {nodes} columns. "
            "Sort both by wavelength."
        )
    return response, None if nodes == 1 or gauss_rule(axis) else axis


def _project(response: Any, sampled_nm: FloatArray | None, basis: str, unknowns: int) -> Any:
    """F·W·Q, shape (sensors, unknowns), for F at `sampled_nm` or else at Gauss-Legendre nodes."""
    if sampled_nm is None:
        return anp.dot(response, weighted_basis(basis, anp.shape(response)[1], unknowns))
    # The trapezoid rule would miss how fast a polynomial of high degree varies at the band's edges.
    nodes = 2 * len(sampled_nm) + unknowns
    spline = Interpolation(sampled_nm, gauss_legendre(sampled_nm[0], sampled_nm[-1], nodes)[0])
    return anp.dot(response, spline.pullback(weighted_basis(basis, nodes, unknowns).T).T)


def _warn_of_few_samples(
    values: FloatArray, response: FloatArray, sampled_nm: FloatArray, basis: str
) -> None:
    count = len(sampled_nm)
    kept = np.unique(np.r_[0:count:2, count - 1])
    halved = _project(np.asarray(response)[:, kept], sampled_nm[kept], basis, len(values))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.sum(1 / _singular_values(halved)) / np.sum(1 / values)
    if abs(ratio - 1) > _SETTLED:
        _log.warning(
            "F's %d wavelengths may be too few for %d unknowns: with every other one left out, "
            "Σ 1/σ is %.3g times as large. Solve or measure F at more, or ask for fewer unknowns.",
            count,
            len(values),
            ratio,
        )
