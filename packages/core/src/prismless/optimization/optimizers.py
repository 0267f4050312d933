"""Optimisers on the unit box.

The L-BFGS here takes the inner steps of `surrogate`. On so many variables SciPy's L-BFGS-B spends
longer on its own bookkeeping than the cost does, and its first step is far too long.
"""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from prismless.arrays import BoolArray, FloatArray

Memory = dict[str, Any]
"""An optimiser's state: arrays and numbers by name, as a checkpoint stores them."""
Cost = Callable[[FloatArray], tuple[float, FloatArray]]
"""From a point, shape (variables,), to the value there and its gradient."""

# Steps are measured by the largest change of any one variable.
_FIRST_STEP = 0.05  # with no curvature known yet
_LONGEST_STEP = 0.3  # more would redraw the pattern, where the model no longer holds
_TINY = 1e-30  # keeps a zero gradient from being a divisor

_PAIRS = 6  # of steps and changes of gradient, that L-BFGS remembers
_SUFFICIENT_DECREASE = 1e-4  # Armijo's condition, at its usual value
_SHRINK = 0.5  # of the step, after a rejected trial
_GROW = 3  # after an accepted one, back up to the full step

# Adam's constants are those of Kingma and Ba: the newest gradient's weight in each running mean.
_MEAN_WEIGHT = 0.1
_SQUARE_WEIGHT = 0.001
_ADAM_EPSILON = 1e-8

# NLopt's defaults let one dual problem take minutes, on so many variables.
_DUAL_TOLERANCE = 1e-7
_DUAL_EVALUATIONS = 100


class StageOver(Exception):
    """The stage has used its evaluations."""


def begin_stage(memory: Memory) -> None:
    """Forget what belongs to the last stage's cost, but keep curvature and momentum."""
    for name in ("value", "gradient", "density"):
        memory.pop(name, None)


def lbfgs(cost: Cost, start: FloatArray, evaluations: int) -> tuple[FloatArray, list[float]]:
    """Lower `cost` by projected L-BFGS with backtracking, in so many `evaluations`.

    Returns the best point, and the values at the start and there.
    """
    x, fraction = start, 1.0
    value, gradient = cost(x)
    first_value = value
    pairs: deque[tuple[FloatArray, FloatArray]] = deque(maxlen=_PAIRS)
    while evaluations > 1:
        free = ~(((x <= 0) & (gradient > 0)) | ((x >= 1) & (gradient < 0)))
        trial = np.clip(x + fraction * _direction(gradient, free, pairs), 0, 1)
        step = trial - x
        slope = float(gradient @ step)
        if slope >= 0 and pairs:  # the bounds spoilt the direction: age the model
            pairs.popleft()
            continue
        (trial_value, trial_gradient), evaluations = cost(trial), evaluations - 1
        change = trial_gradient - gradient
        if step @ change > 0:  # a rejected trial teaches curvature too
            pairs.append((step.astype(np.float32), change.astype(np.float32)))
        if trial_value <= value + _SUFFICIENT_DECREASE * slope:
            x, value, gradient = trial, trial_value, trial_gradient
            fraction = min(1.0, _GROW * fraction)
        else:
            fraction *= _SHRINK
    return x, [first_value, value]


def _direction(
    gradient: FloatArray, free: BoolArray, remembered: Iterable[tuple[FloatArray, FloatArray]]
) -> FloatArray:
    """The quasi-Newton step, by the two-loop recursion on the `free` variables alone.

    `remembered` has pairs of a step and its change of the gradient, the oldest first.
    """
    direction = (-gradient * free).astype(np.float32)
    masked = ((step * free, change * free) for step, change in remembered)
    pairs = [(s, y, product) for s, y in masked if (product := s @ y) > 0]
    shares = []
    for s, y, product in reversed(pairs):
        shares.append(s @ direction / product)
        direction -= shares[-1] * y
    if pairs:
        _, y, product = pairs[-1]
        direction *= product / (y @ y)
    else:
        direction *= _FIRST_STEP / np.abs(direction).max(initial=_TINY)
    for (s, y, product), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - y @ direction / product) * s
    return direction * min(1, _LONGEST_STEP / np.abs(direction).max(initial=_TINY))


def adam_step(memory: Memory, gradient: FloatArray, rate: float) -> None:
    """Move `memory["x"]` inside the box, by one step of Adam with this learning `rate`."""
    count = memory.get("count", 0) + 1
    mean = (1 - _MEAN_WEIGHT) * memory.get("mean", 0.0) + _MEAN_WEIGHT * gradient
    square = (1 - _SQUARE_WEIGHT) * memory.get("square", 0.0) + _SQUARE_WEIGHT * gradient**2
    unbiased_mean = mean / (1 - (1 - _MEAN_WEIGHT) ** count)
    unbiased_square = square / (1 - (1 - _SQUARE_WEIGHT) ** count)
    step = unbiased_mean / (np.sqrt(unbiased_square) + _ADAM_EPSILON)
    memory.update(x=np.clip(memory["x"] - rate * step, 0, 1), mean=mean, square=square, count=count)


def ccsa(
    cost: Cost,
    memory: Memory,
    constraints: Callable[[FloatArray], tuple[FloatArray, FloatArray]] | None,
) -> None:
    """NLopt's MMA, or its CCSAQ when there are two constraints ≤ 0 (values and gradients).

    It runs until the cost raises `StageOver`, and keeps its best point in `memory["x"]`.
    NLopt cannot be checkpointed, so after a resume it starts afresh from the best point.
    """
    import nlopt

    scale: list[float] = []

    def objective(point: FloatArray, gradient_out: FloatArray) -> float:
        x = point.copy()
        value, gradient = cost(x)
        # Its first step is gradient/4 whatever the problem, which on so many pixels is nothing.
        scale[:] = scale or [8 * _FIRST_STEP / max(np.abs(gradient).max(), _TINY)]
        rank = (max(0.0, constraints(x)[0].max()) if constraints else 0.0, value)
        if "value" not in memory or rank < tuple(memory["value"]):
            memory.update(x=x, value=np.array(rank))
        gradient_out[:] = scale[0] * gradient
        return float(scale[0] * value)

    optimizer = nlopt.opt(nlopt.LD_CCSAQ if constraints else nlopt.LD_MMA, len(memory["x"]))
    optimizer.set_lower_bounds(0.0)
    optimizer.set_upper_bounds(1.0)
    optimizer.set_min_objective(objective)
    if constraints:

        def limits(values_out: FloatArray, point: FloatArray, gradients_out: FloatArray) -> None:
            values_out[:], gradients_out[:] = constraints(point.copy())

        optimizer.add_inequality_mconstraint(limits, [0.0, 0.0])
        optimizer.set_param("dual_ftol_rel", _DUAL_TOLERANCE)
        optimizer.set_param("dual_maxeval", _DUAL_EVALUATIONS)
    optimizer.optimize(memory["x"])
