"""Recipes: the stages that a design goes through."""

import math
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

from prismless.spec import Spec

INFINITY = math.inf
FINE_GRID = 1.5
"""The finest grid that a 3D design solves, as a multiple of the spec's resolution."""
_FEW_CHANNELS = 4  # each further one lengthens the recipe
_SHORTEST_STAGE = 4  # evaluations; a stage spends its first on its starting point


class Ramp(NamedTuple):
    """A setting that changes by the same factor at each evaluation of a stage."""

    first: float
    last: float

    def at(self, progress: float) -> float:
        """Its value at this share of the stage."""
        if self.first == self.last:  # perhaps 0, or infinite
            return self.first
        return self.first * (self.last / self.first) ** min(progress, 1.0)


def steady(value: float) -> Ramp:
    """A setting that does not change."""
    return Ramp(value, value)


BINARY = steady(INFINITY)


@dataclass(frozen=True)
class Stage:
    """Some evaluations with one optimiser on one grid.

    Attributes:
        optimizer: "lbfgs", "adam" or "mma"; or "ccsa", which takes the lengthscale constraints as
            constraints.
        evaluations: how many are planned.
        beta: the projection's sharpness.
        penalty: the weight of narrow features, necks and tight corners, against log(objective).
        rate: Adam's learning rate.
        grid: its resolution, as a multiple of the spec's.
        repairs: whether each pattern is repaired before it is solved, so that it can be made.
        warms_up: whether the log-determinant stands in for Σ 1/σ. A random start has a tiny least
            σ, which is all that Σ 1/σ sees; the logarithm raises every σ at once.
    """

    optimizer: str
    evaluations: int
    beta: Ramp
    penalty: Ramp = steady(0.0)  # noqa: RUF009 - a tuple
    rate: Ramp = steady(1e-3)  # noqa: RUF009
    grid: float = 1.0
    repairs: bool = False
    warms_up: bool = False


def plan_stages(spec: Spec, polishing: bool) -> list[Stage]:
    """The spec's recipe; when polishing a finished design, only its binary stages."""
    settings = spec.optimization
    is_random = settings.objective == "end-to-end" or spec.fabrication.varies
    is_slab = spec.simulation.dimensions == 3
    if settings.recipe == "fixed-beta":
        stages = [Stage("adam" if is_random else "mma", 200, steady(settings.beta))]
    elif settings.recipe == "published":
        stages = [Stage("mma", 40, steady(beta)) for beta in (2, 4, 8, 16, 32, INFINITY)]
        stages = stages * (not polishing) + [Stage("ccsa", 80, BINARY)]
    else:
        uses_adam = settings.optimizer == "adam" or (is_random and settings.optimizer == "auto")
        stages = _stochastic(is_slab) if uses_adam else _deterministic(spec)
        stages = [stage for stage in stages if stage.beta == BINARY or not polishing]

    if settings.optimizer != "auto":
        # NLopt can neither change its constraints' treatment nor take a repaired pattern.
        fixed = [s.optimizer == "ccsa" or s.repairs for s in stages]
        stages = [
            stage if is_fixed else replace(stage, optimizer=settings.optimizer)
            for stage, is_fixed in zip(stages, fixed, strict=True)
        ]
    if settings.learning_rate != "auto":
        factor = settings.learning_rate / stages[0].rate.first
        stages = [replace(s, rate=Ramp(*(factor * each for each in s.rate))) for s in stages]
    if settings.evaluations != "auto":
        stages = _rescale(stages, settings.evaluations)
    return stages


def _deterministic(spec: Spec) -> list[Stage]:
    """A slab begins on a coarser grid, and ends on a finer one: no grid is exploited for long.

    Many channels take longer to form, and to win back what the penalties cost. A pattern that
    tolerates misplaced edges tolerates its grid's errors too, and needs no finer one.
    """
    is_slab = spec.simulation.dimensions == 3
    refines = is_slab and not spec.fabrication.varies
    coarse, fine = 0.8 if is_slab else 1.0, FINE_GRID if refines else 1.0
    more = max(0, spec.channels - _FEW_CHANNELS)
    stages = [
        Stage("lbfgs", 12, steady(8), grid=coarse, warms_up=True),
        Stage("lbfgs", 24 + more, steady(8), grid=coarse),
        Stage("lbfgs", 70 + 2 * more, Ramp(8, 64), Ramp(2, 3e3), grid=coarse),
        Stage("lbfgs", 26 + 2 * more, BINARY, Ramp(3e3, 1e4)),
        Stage("lbfgs", more * refines, BINARY, steady(1e4), repairs=True),
        Stage("lbfgs", 8 + 2 * more // 3, BINARY, steady(1e4), grid=fine, repairs=True),
    ]
    return [stage for stage in stages if stage.evaluations]


def _stochastic(is_slab: bool) -> list[Stage]:
    """For a cost that changes from call to call. Its noise needs heavier penalties."""
    coarse = 0.8 if is_slab else 0.5
    return [
        Stage("adam", 250, steady(8), rate=steady(0.05), grid=coarse),
        Stage("adam", 360, Ramp(8, 64), Ramp(30, 3e4), steady(0.03), grid=coarse),
        Stage("adam", 200, BINARY, Ramp(3e4, 3e5), Ramp(0.02, 0.01), grid=coarse),
        Stage("adam", 130, BINARY, steady(3e5), Ramp(0.01, 0.003)),
        Stage("adam", 20, BINARY, steady(3e5), Ramp(0.003, 0.001), repairs=True),
    ]


def _rescale(stages: list[Stage], total: int) -> list[Stage]:
    """Share `total` among the stages, in the recipe's proportions."""
    factor = total / sum(stage.evaluations for stage in stages)
    ends = accumulate(stage.evaluations * factor for stage in stages)
    scaled, used = [], 0
    for stage, end in zip(stages[:-1], map(round, ends), strict=False):
        end = min(end, total - _SHORTEST_STAGE)
        if used + _SHORTEST_STAGE <= end:  # a shorter one is merged into the next
            scaled.append(replace(stage, evaluations=end - used))
            used = end
    return [*scaled, replace(stages[-1], evaluations=total - used)]
