"""L-BFGS in the space of densities, where the objective is smooth and does not depend on β.

A solve is costly, and the geometry is cheap. So the objective alone is replaced by a quadratic
model in the density, and each step minimises that model *through* the exact filter, projection and
penalties. The model's curvature then stays true while β and the penalties' weight rise, and a step
can remove a narrow feature and make up for it elsewhere at once. This is a proximal quasi-Newton
method (Lee, Sun and Saunders, SIAM Journal on Optimization 24, 1420, 2014), with the damped update
and the trust-region test of Nocedal and Wright, Numerical Optimization, chapters 18 and 4.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from prismless.arrays import FloatArray
from prismless.optimization.chips import SolvedChips
from prismless.optimization.geometry import DesignGeometry, Shaping
from prismless.optimization.optimizers import Memory, lbfgs

_PAIRS = 20  # of steps and changes of gradient, that the model remembers
_INNER_EVALUATIONS = 15  # of the geometry, in one step; the next step goes on from there
_FIRST_CURVATURE = 2.0  # over the largest gradient. Bolder first steps end in a poorer optimum.
_CONTROL_STIFFNESS = 1.0  # a control's change costs this much of what a density's does
_LEAST_CURVATURE = 0.2  # along a step, as a share of the model's; less is damped (Powell)
_BRIGHTNESS_FEATURES = 3  # the width over which the gradient's size is averaged
_BRIGHTNESS_MEMORY = 0.8
_DARKEST = 0.05  # the model's least curvature in any place, as a share of the typical one
# The factor on the model's curvature, by the share of its promised gain that a step achieved.
_CORRECTIONS = ((0.1, 2.0), (0.5, 1.3), (0.8, 1.0), (1.15, 0.7), (math.inf, 0.5))
_LEAST_REPAIR = 0.01  # of a control; less moves no edge by a nanometre
_LARGEST_GAIN = 0.3  # in log(objective), that one step of a penalised stage may promise
_WORST_ACCEPTED = -0.3  # of the promised gain; going on from a slight loss saves a solve


class Proposal(NamedTuple):
    """A step, and what the model says of it.

    Attributes:
        controls: where it leads.
        promised: by how much it lowers the objective plus the penalty.
        expected: the objective's own change.
    """

    controls: FloatArray
    promised: float
    expected: float


class Surrogate:
    """The model around the last accepted point. All that outlasts a step is in `memory`.

    The curvature acts on densities averaged over the controls' blocks, which no field resolves.
    """

    def __init__(self, geometry: DesignGeometry, memory: Memory) -> None:
        self._geometry, self._memory = geometry, memory
        self._blocks = geometry.parametrisation

    @property
    def is_anchored(self) -> bool:
        """Whether it has a solved point to step from."""
        return "density" in self._memory

    def anchor(self, vector: FloatArray, densities: FloatArray, solved: SolvedChips) -> None:
        """Go on from this point."""
        memory, gradient = self._memory, self._blocks.block_sums(solved.to_densities)
        memory.update(x=vector, density=densities, value=solved.cost, gradient=solved.to_densities)
        # The objective curves most where the light is bright, and so is its gradient.
        width = _BRIGHTNESS_FEATURES * self._blocks.radius / self._blocks.block
        local = ndimage.gaussian_filter(gradient**2, (0, width, width))
        brightness = local / (local.mean() or 1.0)
        memory["brightness"] = _BRIGHTNESS_MEMORY * memory.get("brightness", 0.0) + brightness
        if "curvature" not in memory:
            memory["curvature"] = _FIRST_CURVATURE * np.abs(gradient).max() or 1.0
            memory["steps"] = memory["changes"] = np.empty((0, gradient.size), np.float32)

    def hold(self, proposed: FloatArray, repaired: FloatArray) -> None:
        """Leave the controls that a repair has moved out of all later steps.

        Each step would otherwise undo the last repair, and none would make up for the next one.
        """
        moved = np.abs(repaired - proposed) > _LEAST_REPAIR
        self._memory["held"] = np.maximum(self._memory.get("held", 0), moved).astype(np.int8)

    def propose(self, controls: FloatArray, shaping: Shaping) -> Proposal:
        """A step from these controls to better ones.

        A new grid or a repair pushes a design off its optimum in stiff directions, of which the
        model knows nothing. It then promises more than there is to gain, and is stiffened first.
        """
        while True:
            better, promised = self._minimise(controls, shaping)
            densities = self._geometry.shape(better, shaping._replace(penalty=0.0)).densities
            expected = self._predict(densities)[0]
            if -expected <= _LARGEST_GAIN or not shaping.penalty:  # a start has much to gain
                return Proposal(better, promised, expected)
            self._memory["curvature"] *= max(2.0, -expected / _LARGEST_GAIN)

    def _minimise(self, controls: FloatArray, shaping: Shaping) -> tuple[FloatArray, float]:
        self._build()
        curvature, free = self._memory["curvature"], 1 - self._memory.get("held", 0)

        def cost(trial: FloatArray) -> tuple[float, FloatArray]:
            shaped, moved = self._geometry.shape(trial, shaping), trial - controls
            change, gradient = self._predict(shaped.densities)
            return (
                (change + shaped.penalty) / curvature + _CONTROL_STIFFNESS * (moved @ moved) / 2,
                free * (shaped.pullback(gradient) / curvature + _CONTROL_STIFFNESS * moved),
            )

        # The penalty is stiff, and beside a 3D solve more steps cost little.
        is_worth_more = shaping.penalty and self._geometry.spec.simulation.dimensions == 3
        better, (before, after) = lbfgs(
            cost, controls, _INNER_EVALUATIONS * (2 if is_worth_more else 1)
        )
        after -= _CONTROL_STIFFNESS * np.sum((better - controls) ** 2) / 2
        return better, curvature * (before - after)

    def learn(self, densities: FloatArray, solved: SolvedChips, proposal: Proposal) -> bool:
        """Correct the model by a proposed point's solve; return whether to go on from there.

        `densities` are those that were solved. What a repair cost counts as the step's own fault.
        """
        memory = self._memory
        error = solved.cost - memory["value"] - proposal.expected
        achieved = 1 - error / max(proposal.promised, np.finfo(float).eps)
        memory["curvature"] *= next(factor for most, factor in _CORRECTIONS if achieved < most)
        step = self._blocks.block_means(densities - memory["density"])
        change = self._blocks.block_sums(solved.to_densities - memory["gradient"])
        for name, vector in (("steps", step), ("changes", change)):
            memory[name] = np.vstack([memory[name][1 - _PAIRS :], vector.ravel()], dtype=np.float32)
        return achieved > _WORST_ACCEPTED

    def _build(self) -> None:
        """Unroll the BFGS updates: B = diagonal + Σ sign·v·vᵀ."""
        memory = self._memory
        brightness = memory["brightness"] / (memory["brightness"].mean() or 1.0)
        self._diagonal = memory["curvature"] * (np.sqrt(brightness) + _DARKEST).ravel()
        self._vectors = np.zeros((2 * len(memory["steps"]), self._diagonal.size), np.float32)
        self._signs = np.tile(np.array([1, -1], np.float32), len(memory["steps"]))
        for n, (step, change) in enumerate(zip(memory["steps"], memory["changes"], strict=True)):
            expected = self._times_curvature(step, 2 * n)
            modelled, found = float(step @ expected), float(step @ change)
            if modelled <= 0:  # a step that changed nothing
                continue
            if found < _LEAST_CURVATURE * modelled:
                share = (1 - _LEAST_CURVATURE) * modelled / (modelled - found)
                change, found = share * change + (1 - share) * expected, _LEAST_CURVATURE * modelled
            self._vectors[2 * n : 2 * n + 2] = change / found**0.5, expected / modelled**0.5

    def _times_curvature(self, step: FloatArray, terms: int | None = None) -> FloatArray:
        vectors = self._vectors[:terms]
        shares = self._signs[:terms] * (vectors @ step.astype(np.float32))
        return self._diagonal * step + shares @ vectors

    def _predict(self, densities: FloatArray) -> tuple[float, FloatArray]:
        """The objective's change from the anchor, and its gradient, shape (chips, x, y)."""
        difference, gradient = densities - self._memory["density"], self._memory["gradient"]
        step = self._blocks.block_means(difference)
        bend = self._times_curvature(step.ravel()).reshape(step.shape)
        change = np.vdot(gradient, difference) + np.vdot(step, bend) / 2
        return float(change), gradient + self._blocks.block_means_pullback(bend)
