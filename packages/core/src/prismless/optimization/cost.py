"""What a stage minimises: log(objective) plus the lengthscale penalties."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import value_and_grad

from prismless import objectives
from prismless.arrays import FloatArray
from prismless.errors import SolverError
from prismless.operators.base import MeasurementOperator
from prismless.optimization.end_to_end import reconstruction_loss
from prismless.spec import Spec
from prismless.topology.constraints import TOLERANCE, lengthscale_constraints
from prismless.topology.curvature import curvature_penalty
from prismless.topology.parametrisation import Parametrisation

_GOLDEN = (math.sqrt(5) - 1) / 2

Projected = tuple[FloatArray, Callable[[FloatArray], FloatArray]]


class Penalties(NamedTuple):
    """The weights that hold for one stage."""

    constraints: float
    corners: float
    oversize: float = 1.0
    """The feature that the penalties ask for, in minimum features."""


class Evaluation(NamedTuple):
    """The cost at one point. `figures` is its row of the history."""

    value: float
    gradient: FloatArray
    log_objective: float
    figures: dict[str, float]


class DesignCost:
    """The variables are the controls and, last, one for the end-to-end objective's α."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.shape = Parametrisation(spec, every_pixel=spec.optimization.recipe != "default")

    def evaluate(
        self,
        x: FloatArray,
        operator: MeasurementOperator,
        beta: float,
        penalties: Penalties,
        draw: int,
    ) -> Evaluation:
        """The cost at `x`. `draw` fixes its random choices."""
        spec, shape = self.spec, self.shape
        field = shape.field(x[:-1])
        # The golden ratio visits the whole interval evenly, and never the same bias twice.
        bias_nm = spec.fabrication.edge_bias_nm * _spread(draw * _GOLDEN % 1)
        density, to_field = nominal = shape.density(field, beta, bias_nm)
        response, to_density = operator.vjp(density)
        rng = np.random.default_rng([spec.optimization.seed, draw])
        with np.errstate(divide="ignore", invalid="ignore"):
            value, (to_response, to_extra) = value_and_grad(self._log_objective)(
                (response, x[-1]), rng
            )
        if not (np.isfinite(value) and np.isfinite(to_response).all()):
            raise SolverError(
                "The objective is infinite: F does not have full rank. Some sensors get no light, "
                "or the same light; try another seed, or fewer band.unknowns."
            )
        values = objectives.singular_values(response, spec.band.unknowns)
        figures = {
            "bias_nm": bias_nm + 0.0,
            "objective": self._objective_from_log(value),
            "nuclear_norm": np.sum(1 / values),
            "condition_number": values[0] / values[-1],
            "transmittance": objectives.transmittance(response),
        }

        penalty, cotangent = self.penalty(
            field, penalties, nominal if bias_nm == 0 and math.isinf(beta) else None
        )
        cotangent += to_field(to_density(to_response))
        figures["cost"] = value + penalty
        figures.update({f"singular_value_{n}": sigma for n, sigma in enumerate(values, start=1)})
        figures = {name: float(f"{figure:.9g}") for name, figure in figures.items()}
        gradient = np.append(shape.field_pullback(cotangent), to_extra)
        return Evaluation(float(value + penalty), gradient, float(value), figures)

    def penalty(
        self, field: FloatArray, penalties: Penalties, binary: Projected | None = None
    ) -> tuple[float, FloatArray]:
        """The geometric part of the cost, and its cotangent. `binary` saves projecting again."""
        value, cotangent = 0.0, np.zeros(field.shape)
        if penalties.constraints:
            shortfalls, to_field = self._constraints(field, penalties.oversize, binary)
            value = penalties.constraints * float(shortfalls.sum())
            cotangent = to_field(np.full(2, penalties.constraints))
        if penalties.corners:
            excess, gradient = curvature_penalty(
                field[1:-1, 1:-1], self.shape.radius, penalties.oversize
            )
            value += penalties.corners * excess
            cotangent[1:-1, 1:-1] += penalties.corners * gradient
        return value, cotangent

    def density(self, x: FloatArray, beta: float) -> FloatArray:
        """The nominal density at `x`."""
        return self.shape.density(self.shape.field(x[:-1]), beta)[0]

    def shortfall(self, controls: FloatArray, oversize: float = 1.0) -> float:
        """The sum of the two lengthscale constraints."""
        return float(self._constraints(self.shape.field(controls), oversize)[0].sum())

    def constraints(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The two constraints as values ≤ 0, shape (2,), and their gradients, shape (2, x)."""
        values, pullback = self._constraints(self.shape.field(x[:-1]))
        rows = [self.shape.field_pullback(pullback(unit / TOLERANCE)) for unit in np.eye(2)]
        return values / TOLERANCE - 1, np.pad(rows, ((0, 0), (0, 1)))

    def _constraints(
        self, field: FloatArray, oversize: float = 1.0, binary: Projected | None = None
    ) -> tuple[FloatArray, Callable[..., FloatArray]]:
        """Always on the binary pattern, which is what will be made."""
        density, to_field = binary or self.shape.density(field, math.inf)
        values, to_both = lengthscale_constraints(
            field[1:-1, 1:-1], density, self.shape.radius, oversize
        )

        def pullback(weights: FloatArray) -> FloatArray:
            direct, through_density = to_both(weights)
            cotangent = to_field(through_density)
            cotangent[1:-1, 1:-1] += direct
            return cotangent

        return values, pullback

    def _log_objective(self, arguments: Any, rng: np.random.Generator) -> Any:
        """Scaled so that doubling every singular value always lowers it by ln 2."""
        response, extra = arguments
        settings, unknowns = self.spec.optimization, self.spec.band.unknowns
        if settings.objective == "end-to-end":
            return anp.log(reconstruction_loss(response, extra, self.spec, rng)) / 2
        if settings.objective == "log-determinant":
            return objectives.log_determinant(response, unknowns) / (2 * unknowns)
        total = objectives.nuclear_norm(response, unknowns, exponent=settings.exponent)
        return anp.log(total) / settings.exponent

    def _objective_from_log(self, value: float) -> float:
        settings = self.spec.optimization
        if settings.objective == "log-determinant":
            return 2 * self.spec.band.unknowns * value
        return math.exp(value * (2 if settings.objective == "end-to-end" else settings.exponent))


def _spread(share: float) -> float:
    """[0, 1) to [−1, 1], a little past the ends: they have neighbours on one side only."""
    return 1.1 * (2 * share - 1)
