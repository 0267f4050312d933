"""The one loop that runs every recipe."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from prismless.arrays import FloatArray
from prismless.operators.base import MeasurementOperator
from prismless.optimization import optimizers
from prismless.optimization.cost import DesignCost, Penalties
from prismless.optimization.recipes import Stage, plan_stages
from prismless.optimization.state import State
from prismless.topology.constraints import TOLERANCE
from prismless.topology.repair import repair


def initial_state(cost: DesignCost, backend: str, latent: FloatArray | None) -> State:
    """A seeded random start, which breaks the mirror symmetry; or a finished design's latent."""
    spec = cost.spec
    if latent is None:
        rng = np.random.default_rng(spec.optimization.seed)
        # Noise as coarse as the filter, so that its strength does not depend on the pixel.
        cell = max(1, round(cost.shape.radius / 2))
        width, length = spec.region.shape
        noise = rng.uniform(0.3, 0.7, (-(-width // cell), -(-length // cell)))
        start = noise.repeat(cell, 0).repeat(cell, 1)[:width, :length]
    else:
        start = latent
    return State(
        backend,
        plan_stages(spec, polishing=latent is not None),
        {"x": np.append(cost.shape.controls(start), 0.5)},
    )


def planned_evaluations(state: State) -> int:
    """How many there will be in all, if no further optional stage is needed."""
    ahead = state.stages[state.stage :]
    left = sum(
        s.evaluations for n, s in enumerate(ahead) if not s.optional or (n == 0 and state.spent)
    )
    return len(state.history) + left - state.spent


def current_design(cost: DesignCost, state: State) -> tuple[FloatArray, FloatArray]:
    """(density, latent): once finished, the best that measured right; otherwise the latest."""
    finished = state.stage >= len(state.stages)
    x = state.best if finished and state.best.size else state.memory["x"]
    beta = state.stages[min(state.stage, len(state.stages) - 1)].beta
    return cost.density(x, beta), cost.shape.latent(x[:-1])


def run_stages(
    cost: DesignCost,
    state: State,
    operator_for: Callable[[Stage], MeasurementOperator],
    at_safe_point: Callable[[], None],
) -> None:
    """Take `state` to the end. `at_safe_point` is called whenever it could be saved."""
    clock = time.monotonic() - state.seconds
    while state.stage < len(state.stages):
        stage = state.stages[state.stage]
        if not (stage.optional and state.best.size):
            _run_stage(cost, state, stage, operator_for(stage), at_safe_point, clock)
        state.stage, state.spent = state.stage + 1, 0


def _run_stage(
    cost: DesignCost,
    state: State,
    stage: Stage,
    operator: MeasurementOperator,
    at_safe_point: Callable[[], None],
    clock: float,
) -> None:
    def evaluate(x: FloatArray) -> tuple[float, FloatArray]:
        number = len(state.history) + 1
        penalties = Penalties(state.constraint_weight, stage.corners)
        result = cost.evaluate(x, operator, stage.beta, penalties, number)
        state.seconds = time.monotonic() - clock
        row = {"evaluation": number, "seconds": round(state.seconds, 2), "stage": state.stage + 1}
        state.history.append(row | {"beta": stage.beta} | result.figures)
        state.spent += 1
        return result.value, result.gradient

    def counted(x: FloatArray) -> tuple[float, FloatArray]:
        at_safe_point()
        if state.spent >= stage.evaluations - stage.repairs:  # a repair takes the last one
            raise optimizers.StageOver
        return evaluate(x)

    def rate() -> float:
        return float(np.interp(state.spent, [0, stage.evaluations], stage.rates))

    memory = state.memory
    if state.spent == 0:
        optimizers.begin_stage(memory)
        # Reset each stage, the constraints shrink steadily and never swamp the objective.
        shortfall = max(cost.shortfall(memory["x"][:-1]), TOLERANCE) if stage.penalty else math.inf
        state.constraint_weight = stage.penalty / shortfall
    with suppress(optimizers.StageOver):
        if stage.optimizer == "lbfgs":
            optimizers.lbfgs(counted, memory)
        elif stage.optimizer == "adam":
            optimizers.adam(counted, memory, rate)
        else:
            optimizers.ccsa(counted, memory, cost.constraints if stage.constrained else None)
    if stage.repairs:
        controls, measures_right = repair(cost.shape, memory["x"][:-1])
        memory["x"] = np.append(controls, memory["x"][-1])
        evaluate(memory["x"])
        # A stochastic cost's values say little, so there the later design wins.
        objective = state.history[-1]["objective"]
        if measures_right and (stage.optimizer == "adam" or objective < state.best_objective):
            state.best, state.best_objective = memory["x"], objective
