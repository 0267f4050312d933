"""The one loop that runs every recipe."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from prismless.arrays import FloatArray
from prismless.operators.base import MeasurementOperator
from prismless.optimization import optimizers
from prismless.optimization.cost import DesignCost, Evaluation, Penalties
from prismless.optimization.recipes import Stage, plan_stages
from prismless.optimization.state import State
from prismless.topology.constraints import TOLERANCE
from prismless.topology.repair import repair

_SMALL_CHANGE = 0.03  # in the objective's logarithm
_MOST_REFUSED_REPAIRS = 4
_STRICTER, _OVERSIZE_STEP, _MOST_OVERSIZE = 3.0, 0.02, 1.3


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
        if not (stage.optional and state.settled):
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
    repairs = stage.repairs and stage.evaluations > 2
    # Features packed at exactly the minimum, as in a grating, leave a repair no room.
    oversize = min(1 + _OVERSIZE_STEP * state.failed_repairs, _MOST_OVERSIZE)
    strictness = _STRICTER**state.failed_repairs

    def evaluate(x: FloatArray, draw: int) -> Evaluation:
        number = len(state.history) + 1
        penalties = Penalties(state.constraint_weight, strictness * stage.corners, oversize)
        result = cost.evaluate(x, operator, stage.beta, penalties, draw)
        state.seconds = time.monotonic() - clock
        row = {"evaluation": number, "seconds": round(state.seconds, 2), "stage": state.stage + 1}
        state.history.append(row | {"beta": stage.beta} | result.figures)
        state.spent += 1
        return result

    def counted(x: FloatArray) -> tuple[float, FloatArray]:
        at_safe_point()
        if state.spent >= stage.evaluations - 2 * repairs:  # a repair takes the last two
            raise optimizers.StageOver
        result = evaluate(x, len(state.history))
        return result.value, result.gradient

    memory = state.memory
    if state.spent == 0:
        optimizers.begin_stage(memory)
        # Reset each stage, the constraints shrink steadily; they outweigh the objective only
        # after repairs have failed.
        shortfall = cost.shortfall(memory["x"][:-1], oversize) if stage.penalty else math.inf
        state.constraint_weight = strictness * stage.penalty / max(shortfall, TOLERANCE)
    with suppress(optimizers.StageOver):
        if stage.optimizer == "lbfgs":
            optimizers.lbfgs(counted, memory)
        elif stage.optimizer == "adam":
            optimizers.adam(counted, memory, stage.rate)
        else:
            optimizers.ccsa(counted, memory, cost.constraints if stage.constrained else None)
    if repairs:
        _repair(cost, state, stage, evaluate)


def _repair(
    cost: DesignCost, state: State, stage: Stage, evaluate: Callable[[FloatArray, int], Evaluation]
) -> None:
    """Mend the measured defects, and see what that costs."""
    x, draw = state.memory["x"], len(state.history)
    controls, measures_right = repair(cost.shape, x[:-1])
    mended = np.append(controls, x[-1])
    # The same draw for both, so that a stochastic cost is compared with itself.
    before, after = (evaluate(point, draw).log_objective for point in (x, mended))
    # Across draws such a cost's values say little, so there the later design wins.
    stochastic, cheap = stage.optimizer == "adam", after - before < _SMALL_CHANGE
    if measures_right and (after < state.best_objective or (stochastic and cheap)):
        state.best, state.best_objective = mended, after
    state.failed_repairs += not measures_right
    first, last = (state.history[place]["nuclear_norm"] for place in (-state.spent, -2))
    recovering = not stochastic and math.log(first / last) > _SMALL_CHANGE
    state.settled = measures_right and cheap and not recovering
    # A costly repair, such as closing a hole, is better left to the penalties, which go gently.
    if cheap or state.refused_repairs >= _MOST_REFUSED_REPAIRS:
        state.memory["x"] = mended
    else:
        state.refused_repairs += 1
