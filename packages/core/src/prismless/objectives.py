"""Figures of merit of a response F, shape (sensors, nodes), taken at Gauss-Legendre nodes.

All rest on the singular values of F·W·Q, where W holds the quadrature weights and Q the first
`unknowns` orthonormal Legendre polynomials. With `unknowns` left out there are as many as nodes,
and the singular values are those of the paper's F·√W. autograd can differentiate every function.
"""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from prismless.errors import InputError
from prismless.quadrature import weighted_legendre_basis

__all__ = [
    "condition_number",
    "log_determinant",
    "nuclear_norm",
    "singular_values",
    "transmittance",
]


@primitive
def _singular_values(matrix: Any) -> Any:
    return np.linalg.svd(matrix, compute_uv=False)


def _singular_values_vjp(answer: Any, matrix: Any) -> Any:
    # No difference of singular values appears here, so coinciding ones are harmless.
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return lambda cotangent: (left * cotangent) @ right


defvjp(_singular_values, _singular_values_vjp)


def singular_values(response: Any, unknowns: int | None = None) -> Any:
    """The singular values of F·W·Q, descending, shape (unknowns,)."""
    if anp.ndim(response) != 2:
        raise InputError("F must be a matrix of shape (sensors, nodes).")
    sensors, nodes = anp.shape(response)
    unknowns = nodes if unknowns is None else unknowns
    if not 1 <= unknowns <= min(sensors, nodes):
        raise InputError(
            f"F has {sensors} sensors and {nodes} nodes, which cannot determine {unknowns} "
            f"unknowns. Pass unknowns between 1 and {min(sensors, nodes)}."
        )
    return _singular_values(anp.dot(response, weighted_legendre_basis(nodes, unknowns)))


def nuclear_norm(response: Any, unknowns: int | None = None, *, exponent: float = 1.0) -> Any:
    """Σ σ^(−exponent). For the default exponent, the nuclear norm of the pseudo-inverse."""
    return anp.sum(singular_values(response, unknowns) ** -exponent)


def log_determinant(response: Any, unknowns: int | None = None) -> Any:
    """−2·Σ ln σ, the negative log-determinant of the Gram matrix."""
    return -2 * anp.sum(anp.log(singular_values(response, unknowns)))


def condition_number(response: Any, unknowns: int | None = None) -> Any:
    """The largest singular value over the smallest."""
    values = singular_values(response, unknowns)
    return values[0] / values[-1]


def transmittance(response: Any) -> Any:
    """The share of a flat spectrum's power that reaches any sensor."""
    return anp.sum(anp.dot(response, weighted_legendre_basis(anp.shape(response)[1], 1)))
