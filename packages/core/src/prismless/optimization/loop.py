"""The one loop that runs every recipe.

The last stage of a default recipe repairs each pattern before it solves it, and the design is the
best of those. Once one can be made, a step is rolled back wherever it would spoil that. A first
repair can fail where features are packed at exactly the minimum, as in a grating.
The penalties then weigh more and ask for larger features, until they have made room. That takes
no solve, so any number of evaluations ends with a pattern that can be made.
"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from prismless.arrays import FloatArray
from prismless.optimization import optimizers
from prismless.optimization.chips import ChipSolver, Conditions, SolvedChips
from prismless.optimization.geometry import DesignGeometry, Shaped, Shaping
from prismless.optimization.recipes import plan_stages
from prismless.optimization.repair import make_manufacturable, roll_back
from prismless.optimization.state import State, Variables
from prismless.optimization.surrogate import Surrogate
from prismless.optimization.variations import Sample, drawn_sample, fixed_sample
from prismless.optimization.wavelengths import (
    allows_for_shift,
    largest_shift_nm,
    shift_on_grid_nm,
    shift_spread_nm,
)

_LOG = logging.getLogger(__name__)
_START_RANGE = (0.3, 0.7)  # of the random latent density: grey, so that no feature is decided
_STRICTER = 1.5  # the factor on the penalty's weight, for each failed repair
_OVERSIZE_STEP = 0.02  # in minimum features, for each failed repair
_MOST_FAILURES = 15  # by then the design would be one for a coarser process
# A stage whose settings are steady ends early once so many evaluations gain less than this.
_PATIENCE = 6
_LEAST_GAIN = 0.003  # in log(objective)
_MMA_STEPS = 4  # NLopt needs a steady cost, so it climbs a ramp in so many steps


def initial_state(geometry: DesignGeometry, backend: str, latent: FloatArray | None) -> State:
    """The state before the first evaluation.

    With a finished design's `latent` (the region's shape), the plan is to polish it. With None,
    the start is seeded noise, which breaks the mirror symmetry.
    """
    spec = geometry.spec
    stages = plan_stages(spec, polishing=latent is not None)
    if latent is None:
        rng = np.random.default_rng(spec.optimization.seed)
        # Noise as coarse as the filter, so that its strength does not depend on the pixel.
        cell = max(1, round(geometry.parametrisation.radius / 2))
        width, length = spec.region.shape
        noise = rng.uniform(*_START_RANGE, (-(-width // cell), -(-length // cell)))
        latent = noise.repeat(cell, 0).repeat(cell, 1)[:width, :length]
    return State(
        backend, stages, {"x": Variables(geometry.parametrisation.controls(latent)).pack()}
    )


def planned_evaluations(state: State) -> int:
    """How many evaluations there will be in all, if every stage takes as many as planned."""
    ahead = sum(stage.evaluations for stage in state.stages[state.stage :])
    return len(state.history) + max(0, ahead - state.spent)


def current_design(geometry: DesignGeometry, state: State) -> tuple[FloatArray, FloatArray]:
    """The density and the latent density to store, each with the region's shape.

    While stages remain, they are the optimiser's present ones. At the end they are those of the
    best pattern that can be made, if any repair has found one.
    """
    finished = state.stage >= len(state.stages)
    vector = state.best if finished and state.best.size else state.memory["x"]
    controls = Variables.unpack(vector).controls
    beta = state.stages[-1].beta.last if finished else state.stages[state.stage].beta.first
    return geometry.density(controls, beta), geometry.parametrisation.latent(controls)


def run_stages(
    geometry: DesignGeometry, chips: ChipSolver, state: State, at_safe_point: Callable[[], None]
) -> None:
    """Take `state` to the end of its plan. `at_safe_point` is called whenever it could be saved."""
    spec = geometry.spec
    # Whoever sets the number of chips has chosen the sample.
    is_random = chips.objective.is_random or (
        spec.fabrication.varies and spec.optimization.chips == "auto"
    )
    if is_random and any(stage.optimizer != "adam" for stage in state.stages[state.stage :]):
        _LOG.warning(
            "L-BFGS and MMA need the same cost at every call, so they get one fixed sample "
            "(solves an evaluation: %d), and the design may be poor away from it. "
            'optimization.optimizer = "adam" draws a new sample each time.',
            len(fixed_sample(spec).variations),
        )
    clock = time.monotonic() - state.seconds
    while state.stage < len(state.stages):
        _StageRunner(geometry, chips, state, at_safe_point, clock).run()
        state.stage, state.spent = state.stage + 1, 0


class _StageRunner:
    """Runs what is left of the state's present stage. `clock` is when the run began."""

    def __init__(
        self,
        geometry: DesignGeometry,
        chips: ChipSolver,
        state: State,
        at_safe_point: Callable[[], None],
        clock: float,
    ) -> None:
        self._geometry, self._chips, self._state, self._clock = geometry, chips, state, clock
        self._spec, self._stage = geometry.spec, state.stages[state.stage]
        self._at_safe_point = at_safe_point

    def run(self) -> None:
        stage, state = self._stage, self._state
        if state.spent == 0:
            optimizers.begin_stage(state.memory)
            state.best_objective = np.inf  # costs on different grids cannot be compared
        step = {"lbfgs": self._lbfgs_step, "adam": self._adam_step}.get(
            stage.optimizer, self._nlopt
        )
        while not self._is_over():
            self._at_safe_point()
            if state.spent == 0 and allows_for_shift(self._spec, stage):
                self._estimate_shift()
            step()

    def _is_over(self) -> bool:
        stage, state = self._stage, self._state
        if state.spent >= stage.evaluations:
            return True
        is_steady = (
            stage.beta.first == stage.beta.last and stage.penalty.first == stage.penalty.last
        )
        may_end_early = stage.optimizer == "lbfgs" and self._spec.optimization.evaluations == "auto"
        if not (is_steady and may_end_early and state.spent > _PATIENCE):
            return False
        costs = [row["cost"] for row in state.history[-state.spent :]]
        return min(costs[:-_PATIENCE]) - min(costs) < _LEAST_GAIN

    def _estimate_shift(self) -> None:
        """Find anew how far the grid shifts the spectrum."""
        state = self._state
        controls = Variables.unpack(state.memory["x"]).controls
        density = self._geometry.density(controls, self._stage.beta.first)
        state.shift_nm = self._chips.grid_shift_nm(density, self._stage.grid, state.shift_nm)
        _LOG.debug("Stage %d: the grid's curves lie %+.2f nm", state.stage + 1, state.shift_nm)

    def _lbfgs_step(self) -> None:
        surrogate, sample = Surrogate(self._geometry, self._state.memory), fixed_sample(self._spec)
        shaping = self._shaping(sample)
        start = variables = Variables.unpack(self._state.memory["x"])
        proposal = surrogate.propose(start.controls, shaping) if surrogate.is_anchored else None
        if proposal:
            controls = proposal.controls
            if self._stage.repairs:
                controls = roll_back(self._geometry.parametrisation, start.controls, controls)
            variables = start._replace(controls=controls)
        made, shaped, solved = self._evaluate(variables, shaping, sample)
        if not proposal or surrogate.learn(shaped.densities, solved, proposal):
            surrogate.anchor(made.pack(), shaped.densities, solved)
            surrogate.hold((proposal or start).controls, made.controls)

    def _adam_step(self) -> None:
        state, sample = self._state, drawn_sample(self._spec, len(self._state.history))
        rate = self._stage.rate.at(self._progress)
        variables = Variables.unpack(state.memory["x"])
        variables, shaped, solved = self._evaluate(variables, self._shaping(sample), sample)
        state.memory["x"] = variables.pack()
        optimizers.adam_step(state.memory, _gradient(shaped, solved), rate)

    def _nlopt(self) -> None:
        """Let NLopt search until the stage's next step along its ramps, or its end."""
        stage, state, sample = self._stage, self._state, fixed_sample(self._spec)
        steps = _MMA_STEPS if stage.beta.first != stage.beta.last else 1
        end = min(stage.evaluations, state.spent + -(-stage.evaluations // steps))
        shaping = self._shaping(sample)

        def cost(vector: FloatArray) -> tuple[float, FloatArray]:
            self._at_safe_point()
            if state.spent >= end:
                raise optimizers.StageOver
            _, shaped, solved = self._evaluate(Variables.unpack(vector), shaping, sample)
            return solved.cost + shaped.penalty, _gradient(shaped, solved)

        def constraints(vector: FloatArray) -> tuple[FloatArray, FloatArray]:
            values, gradients = self._geometry.constraints(Variables.unpack(vector).controls)
            return values, np.array([Variables(each, 0.0).pack() for each in gradients])

        with suppress(optimizers.StageOver):
            optimizers.ccsa(cost, state.memory, constraints if stage.optimizer == "ccsa" else None)
        optimizers.begin_stage(state.memory)

    @property
    def _progress(self) -> float:
        return self._state.spent / max(1, self._stage.evaluations - 1)

    def _conditions(self) -> Conditions:
        stage = self._stage
        # The design is judged in place, so its last stage allows the band no slack.
        has_slack = allows_for_shift(self._spec, stage) and not stage.repairs
        shift_nm = shift_on_grid_nm(self._state.shift_nm, stage.grid)
        slack_nm = largest_shift_nm(self._spec) if has_slack else 0.0
        spread_nm = shift_spread_nm(self._spec, self._state.shift_nm)
        return Conditions(stage.grid, shift_nm, slack_nm, stage.warms_up, spread_nm)

    def _shaping(self, sample: Sample) -> Shaping:
        failures = self._state.failed_repairs
        return Shaping(
            self._stage.beta.at(self._progress),
            self._stage.penalty.at(self._progress) * _STRICTER**failures,
            1 + _OVERSIZE_STEP * failures,
            [variation.bias_nm for variation in sample.variations],
        )

    def _repair(self, controls: FloatArray, sample: Sample) -> tuple[FloatArray, bool]:
        """Controls near these, and whether their pattern can be made."""
        while self._state.failed_repairs < _MOST_FAILURES:
            controls, can_be_made = make_manufacturable(self._geometry.parametrisation, controls)
            if can_be_made:
                return controls, True
            self._state.failed_repairs += 1
            _LOG.debug("Repair %d failed", self._state.failed_repairs)
            controls = self._geometry.relax(controls, self._shaping(sample))
        return controls, False

    def _evaluate(
        self, variables: Variables, shaping: Shaping, sample: Sample
    ) -> tuple[Variables, Shaped, SolvedChips]:
        """Repair the pattern if the stage does, solve it, and add its row to the history."""
        state, stage, can_be_made = self._state, self._stage, False
        if stage.repairs:
            controls, can_be_made = self._repair(variables.controls, sample)
            variables, shaping = variables._replace(controls=controls), self._shaping(sample)
        shaped = self._geometry.shape(variables.controls, shaping)
        solved = self._chips.solve(
            shaped.densities, sample, self._conditions(), variables.regularisation
        )
        # Adam's samples differ, so their costs cannot be compared: there the latest is the best.
        if can_be_made and (solved.cost < state.best_objective or stage.optimizer == "adam"):
            state.best, state.best_objective = variables.pack(), solved.cost

        state.seconds, state.spent = time.monotonic() - self._clock, state.spent + 1
        figures = {"beta": shaping.beta, **solved.figures, "cost": solved.cost + shaped.penalty}
        state.history.append(
            {
                "evaluation": len(state.history) + 1,
                "seconds": round(state.seconds, 2),
                "stage": state.stage + 1,
            }
            | {name: float(f"{figure:.9g}") for name, figure in figures.items()}
        )
        return variables, shaped, solved


def _gradient(shaped: Shaped, solved: SolvedChips) -> FloatArray:
    """Of the objective plus the penalty, with respect to the packed `Variables`."""
    return Variables(shaped.pullback(solved.to_densities), solved.to_regularisation).pack()
