"""The objectives that come with prismless, registered as any plugin's are.

Each cost is scaled so that doubling every singular value lowers it by ln 2, which lets all of them
share the recipes' penalty weights.
"""

from typing import Any

import autograd.numpy as anp

from prismless.objectives import Objective, hookimpl, log_determinant, nuclear_norm
from prismless.optimization.end_to_end import reconstruction_loss
from prismless.spec import Spec


@hookimpl
def prismless_objectives() -> list[Objective]:
    """Return the built-in objectives."""
    return [
        Objective(
            "inverse-power",
            _inverse_power,
            to_cost=lambda total, spec: anp.log(total) / spec.optimization.exponent,
        ),
        Objective(
            "log-determinant",
            _log_determinant,
            to_cost=lambda logarithm, spec: logarithm / (2 * spec.band.unknowns),
        ),
        Objective(
            "end-to-end",
            reconstruction_loss,
            to_cost=lambda squared_error, spec: anp.log(squared_error) / 2,
        ),
    ]


def _inverse_power(response: Any, spec: Spec) -> Any:
    return nuclear_norm(
        response, spec.band.unknowns, exponent=spec.optimization.exponent, basis=spec.band.basis
    )


def _log_determinant(response: Any, spec: Spec) -> Any:
    return log_determinant(response, spec.band.unknowns, basis=spec.band.basis)
