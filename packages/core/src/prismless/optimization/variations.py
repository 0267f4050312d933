"""The fabrication errors that a tolerant design is trained on, and the device that each gives."""

import math
from typing import NamedTuple

from prismless.errors import InputError
from prismless.spec import Spec
from prismless.spec.variation import Variation, varied_spec

# Steps of additive recurrences, which fill an interval or a square evenly and never repeat: the
# inverse of the golden ratio; and the inverse of the real root of g³ = g + 1, with its square.
_GOLDEN = (math.sqrt(5) - 1) / 2
_PLASTIC = 1 / 1.324717957244746
_OVERREACH = 1.1  # training goes past the ends of a range, which have neighbours on one side only
_DENSE_OVERREACH = 1.05  # less will do where the draws crowd towards the ends
_FIXED_CHIPS = 5  # the centre and the corners of two ranges
_THICKNESS_LEVELS = 2  # on each side of the nominal thickness, where operators must be reused


class Sample(NamedTuple):
    """All that is drawn for one evaluation of the cost.

    Attributes:
        variations: the chips that the cost is averaged over.
        seed: of the objective's own random numbers, if it uses any.
    """

    variations: tuple[Variation, ...] = (Variation(),)
    seed: int = 0


def chip_count(spec: Spec, optimizer: str) -> int:
    """How many chips each of an optimiser's evaluations solves."""
    if not spec.fabrication.varies:
        return 1
    if spec.optimization.chips != "auto":
        return spec.optimization.chips
    return 1 if optimizer == "adam" else _FIXED_CHIPS


def drawn_sample(spec: Spec, evaluation: int) -> Sample:
    """The sample of one evaluation: the next `optimization.chips` of a low-discrepancy sequence."""
    chips = chip_count(spec, "adam")
    draws = range(evaluation * chips, (evaluation + 1) * chips)
    return Sample(tuple(_drawn_chip(spec, draw) for draw in draws), evaluation)


def _drawn_chip(spec: Spec, draw: int) -> Variation:
    """One error's range is filled evenly. Two are each filled more densely towards their ends.

    Both errors shift the spectrum, so the worst chips are at the corners, which even draws seldom
    hit.
    """
    errors = spec.fabrication
    if errors.edge_bias_nm > 0 and errors.thickness_error_nm > 0:
        bias, thickness = (
            -_DENSE_OVERREACH * math.cos(math.pi * (draw * step % 1))
            for step in (_PLASTIC, _PLASTIC**2)
        )
    else:
        bias = thickness = _OVERREACH * (2 * (draw * _GOLDEN % 1) - 1)
    if not _follows_every_variation(spec):
        thickness = round(thickness * _THICKNESS_LEVELS) / _THICKNESS_LEVELS
    return _scaled(spec, bias, thickness)


def fixed_sample(spec: Spec) -> Sample:
    """One sample for a whole run, for optimisers that need the same cost at every call.

    The chips are spread evenly over one error's range. Over two ranges, the first two are those
    with the least and the most solid, which shift the band furthest. Then come the other corners,
    the centre, and draws.
    """
    errors, count = spec.fabrication, chip_count(spec, "lbfgs")
    if count == 1:
        return Sample()
    if errors.edge_bias_nm > 0 and errors.thickness_error_nm > 0:
        shares = [(-1.0, -1.0), (1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (0.0, 0.0)][:count]
    else:
        shares = [(2 * n / (count - 1) - 1,) * 2 for n in range(count)]
    drawn = (_drawn_chip(spec, draw) for draw in range(len(shares), count))
    return Sample((*(_scaled(spec, *each) for each in shares), *drawn))


def seen_by_operator(spec: Spec, variation: Variation) -> Variation:
    """The part of a variation that gets an operator of its own. The pattern has all the bias."""
    return variation if _follows_every_variation(spec) else variation._replace(bias_nm=0.0)


def check_variations(spec: Spec) -> None:
    """Refuse errors so large that some chip in training would be no device, such as at cut-off."""
    for bias in (-_OVERREACH, _OVERREACH):
        for thickness in (-_OVERREACH, _OVERREACH):
            variation = seen_by_operator(spec, _scaled(spec, bias, thickness))
            try:
                varied_spec(spec, variation)
            except InputError as error:
                raise InputError(
                    f"Training on [fabrication]'s errors reaches a bias of {variation.bias_nm:g} "
                    f"nm with a thickness off by {variation.thickness_nm:g} nm, where the device "
                    f"fails: {error} Or ask for smaller errors."
                ) from None


def _follows_every_variation(spec: Spec) -> bool:
    """Whether each evaluation can afford a new operator.

    A 3D solve dwarfs its set-up. In 2D the set-up is worth some thirty solves, so a few operators
    are reused: the thickness takes five values, and the guides and the wedge are not biased.
    """
    return spec.simulation.dimensions == 3


def _scaled(spec: Spec, bias: float, thickness: float) -> Variation:
    """From shares of the two ranges to nm. Adding 0.0 turns −0.0 into 0.0."""
    errors = spec.fabrication
    return Variation(errors.edge_bias_nm * bias + 0.0, errors.thickness_error_nm * thickness + 0.0)
