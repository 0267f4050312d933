"""Residual checks for solvers that do not pivot."""

from collections.abc import Callable

import numpy as np

from prismless.backend import ComplexArray, SolverError

Linear = Callable[[ComplexArray], ComplexArray]

_TOLERANCE = 1e-10
_STEPS = 6


class BreakdownError(SolverError):
    """A pivot was too small for refinement to repair: some part of the grid resonates."""


def refined_solve(solve: Linear, apply: Linear, source: ComplexArray) -> ComplexArray:
    """Solve, and refine until the residual is small against the source and the field."""
    field = solve(source)
    for _ in range(_STEPS):
        if not np.isfinite(field).all():
            break
        residual = source - apply(field)
        # The stencil's entries are of order 1, so round-off alone leaves 1e-16·|field|.
        scale = np.linalg.norm(source) + 1e-3 * np.linalg.norm(field)
        if np.linalg.norm(residual) <= _TOLERANCE * scale:
            return field
        field = field + solve(residual)
    raise BreakdownError("The factorisation broke down. Use the backend option method=superlu.")
