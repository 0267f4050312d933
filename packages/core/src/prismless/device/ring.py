"""The ring that has a tuner's free spectral range, linewidth and peak.

The formulas are those of an add-drop ring with two equal couplers: Bogaerts and others, Laser &
Photonics Reviews 6, 47 (2012).
"""

import math
from functools import cache
from typing import NamedTuple

from prismless.device.guides import guide_indices
from prismless.errors import InputError
from prismless.spec import Spec

_STEP_NM = 5  # on each side of the band's centre, for the slope of the guide's index


class RingDesign(NamedTuple):
    """What to draw, in a guide as wide as the input's.

    Attributes:
        radius_um: of the guide's centre line.
        coupling: the share of the power that crosses each of the two couplers.
        round_trip_loss_db: the most that the ring may lose, for the tuner's peak transmission.
        group_index: of the straight guide at the band's centre.
    """

    radius_um: float
    coupling: float
    round_trip_loss_db: float
    group_index: float


@cache  # two mode solves take seconds, and a report asks several times
def ring_design(spec: Spec) -> RingDesign:
    """The ring of a spec whose tuner is one."""
    tuner, centre_nm = spec.tuner, spec.band.centre_nm
    if tuner is None or tuner.fsr_nm is None or tuner.linewidth_nm is None:
        raise InputError('This spec has no ring. Add a [tuner] with kind = "ring".')
    short, long = guide_indices(
        spec, spec.input.width_um, [centre_nm - _STEP_NM, centre_nm + _STEP_NM]
    )
    group_index = (short + long) / 2 - centre_nm * (long - short) / (2 * _STEP_NM)
    # With r the field that passes a coupler and a the field that survives a round trip, the drop
    # port has T = (1 − r²)²·a / ((1 − x)² + 4x·sin²φ), where x = r²·a.
    sharpness = 2 * tuner.fsr_nm / (math.pi * tuner.linewidth_nm)  # = 2√x / (1 − x)
    x = ((math.sqrt(1 + sharpness**2) - 1) / sharpness) ** 2
    # The peak, (1 − x/a)·√a / (1 − x) squared, is a quadratic equation in √a.
    linear = math.sqrt(tuner.peak) * (1 - x)
    a = ((linear + math.sqrt(linear**2 + 4 * x)) / 2) ** 2
    circumference_um = centre_nm**2 / (tuner.fsr_nm * group_index) / 1000
    return RingDesign(circumference_um / (2 * math.pi), 1 - x / a, -20 * math.log10(a), group_index)
