"""The cheap half of a design's cost: from controls to densities, and their shape's penalty."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from prismless.arrays import FloatArray
from prismless.optimization.optimizers import lbfgs
from prismless.spec import Spec
from prismless.topology.constraints import TOLERANCE, lengthscale_constraints
from prismless.topology.edges import Edges
from prismless.topology.parametrisation import Parametrisation

_CORNER_WEIGHT = 0.02  # of tight corners in each square feature, beside the lengthscale constraints
_NECK_WEIGHT = 0.1  # of short necks, likewise
_RELAXING_EVALUATIONS = 10  # few, so that the pattern changes no more than a repair needs
_BRUSH_RADIUS = 0.5  # in minimum features
_PIXELS_TO_SPARE = 0.5  # the ruler counts whole pixels, so a feature must be this much too wide

Projected = tuple[FloatArray, Callable[[FloatArray], FloatArray]]
"""A density, and the pullback from its cotangent to the filtered field's."""


class Shaping(NamedTuple):
    """How one evaluation turns controls into chips, and what it charges for their shape.

    Attributes:
        beta: the projection's sharpness.
        penalty: the weight of narrow features, necks and tight corners.
        oversize: the feature that the penalty asks for, in minimum features.
        biases_nm: the edge bias of each chip.
    """

    beta: float
    penalty: float = 0.0
    oversize: float = 1.0
    biases_nm: Sequence[float] = (0.0,)


class Shaped(NamedTuple):
    """What some controls give.

    Attributes:
        densities: shape (chips, x, y).
        penalty: its value, weight included.
        pullback: from an objective's gradient with respect to `densities`, to the gradient of the
            objective plus the penalty with respect to the flat controls.
    """

    densities: FloatArray
    penalty: float
    pullback: Callable[[FloatArray], FloatArray]


class DesignGeometry:
    """A spec's patterns as functions of the controls. It solves no field.

    Attributes:
        spec: the device.
        parametrisation: the map from controls to a density.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        every_pixel = spec.optimization.recipe != "default"
        self.parametrisation = Parametrisation(spec, every_pixel=every_pixel)
        rules = spec.fabrication.design_rules(spec.materials)
        tip_nm = rules.tip_radius_nm if rules else 0.0
        # How much rounder than usual the rules need the tips to be.
        self._rounder = max(1.0, tip_nm / (_BRUSH_RADIUS * spec.region.min_feature_nm))

    def density(self, controls: FloatArray, beta: float) -> FloatArray:
        """The density as drawn, with the region's shape."""
        return self.parametrisation.density(self.parametrisation.field(controls), beta)[0]

    def shape(self, controls: FloatArray, shaping: Shaping) -> Shaped:
        """The chips and the penalty for these flat controls."""
        field = self.parametrisation.field(controls)
        chips = {
            bias_nm: self.parametrisation.density(field, shaping.beta, bias_nm)
            for bias_nm in shaping.biases_nm
        }
        binary = chips.get(0.0) if math.isinf(shaping.beta) else None
        penalty, to_field = self._penalty(field, shaping, binary)

        def pullback(gradients: FloatArray) -> FloatArray:
            pairs = zip(shaping.biases_nm, gradients, strict=True)
            cotangent = sum((chips[bias_nm][1](gradient) for bias_nm, gradient in pairs), to_field)
            return self.parametrisation.field_pullback(cotangent)

        return Shaped(np.array([chips[each][0] for each in shaping.biases_nm]), penalty, pullback)

    def relax(self, controls: FloatArray, shaping: Shaping) -> FloatArray:
        """Controls with a lower penalty, whatever that does to the objective."""

        def penalty(trial: FloatArray) -> tuple[float, FloatArray]:
            shaped = self.shape(trial, shaping)
            return shaped.penalty, shaped.pullback(np.zeros(shaped.densities.shape))

        return lbfgs(penalty, controls, _RELAXING_EVALUATIONS)[0]

    def constraints(self, controls: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The lengthscale constraints as NLopt wants them.

        Returns two values that should be ≤ 0, and their gradients, shape (2, controls).
        """
        values, pullback = self._constraints(self.parametrisation.field(controls), 1.0, None)
        to_controls = self.parametrisation.field_pullback
        gradients = [to_controls(pullback(unit / TOLERANCE)) for unit in np.eye(2)]
        return values / TOLERANCE - 1, np.array(gradients)

    def _penalty(
        self, field: FloatArray, shaping: Shaping, binary: Projected | None
    ) -> tuple[float, FloatArray]:
        """The penalty, and its gradient with respect to the filtered field.

        All terms are means over the region. So is log(objective), in effect: one feature matters
        to it in inverse proportion to the area. One weight therefore suits a region of any size.
        """
        if not shaping.penalty:
            return 0.0, np.zeros(field.shape)
        radius = self.parametrisation.radius
        oversize = shaping.oversize + _PIXELS_TO_SPARE / radius
        shortfalls, to_field = self._constraints(field, oversize, binary)
        cotangent, edges = to_field(np.ones(2)), Edges(field[1:-1, 1:-1], radius)
        total, per_feature = float(shortfalls.sum()), radius**2 / math.prod(self.spec.region.shape)
        for weight, (value, to_inner) in (
            (_CORNER_WEIGHT, edges.corners(oversize * self._rounder)),
            (_NECK_WEIGHT, edges.necks(oversize)),
        ):
            total += weight * per_feature * value
            cotangent[1:-1, 1:-1] += weight * per_feature * to_inner
        return shaping.penalty * total, shaping.penalty * cotangent

    def _constraints(
        self, field: FloatArray, oversize: float, binary: Projected | None
    ) -> tuple[FloatArray, Callable[[FloatArray], FloatArray]]:
        """The constraints (solid, void), and the pullback from their weights to the field.

        They are always taken on the binary pattern, which is what will be made. Passing it as
        `binary` saves projecting it again.
        """
        density, to_field = binary or self.parametrisation.density(field, math.inf)
        values, to_both = lengthscale_constraints(
            field[1:-1, 1:-1], density, self.parametrisation.radius, oversize
        )

        def pullback(weights: FloatArray) -> FloatArray:
            direct, through_density = to_both(weights)
            cotangent = to_field(through_density)
            cotangent[1:-1, 1:-1] += direct
            return cotangent

        return values, pullback
