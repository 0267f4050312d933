"""What a region of a given size can do: the norm and the transmittance to expect of a design.

To tell N channels apart, a scatterer needs resonances to shape, and a slab of area A has
2π·A·n·n_g·Δλ/λ³ of them in a band Δλ. Weak index contrast makes them harder to shape, as the
scattered power goes with its square. The norm's excess over its floor is a power law in N and in
those weighted resonances for each channel. `benchmarks/plan_rule.py` fits it, and tests it.
"""

import math
from typing import NamedTuple

from prismless.spec import Spec

# ln(norm / floor) = constant + slopes · (ln N, ln resonances); and likewise ln(transmittance).
NORM_RULE = (0.61, 0.62, -0.58)
TRANSMITTANCE_RULE = (-0.21, -0.24, 0.18)
NORM_SPREAD = 1.3
"""The factor within which a design's norm is expected."""
TRANSMITTANCE_SPREAD = 1.2
FITTED_CHANNELS = (4, 16)
FITTED_RESONANCES = (1.7, 5.9)

_SILICON_CONTRAST = 0.59  # of a 220 nm slab in oxide, for TE light at 1550 nm
_STEP = 1e-3  # of the wavelength, for the slope of the slab's index


class Reach(NamedTuple):
    """The outlook for a scatterer alone, without any tuner.

    Attributes:
        resonances: in the band, for each channel, weighted by the index contrast.
        floor: the band nuclear norm of a perfect, lossless splitter.
        norm: the likeliest band nuclear norm.
        transmittance: the likeliest.
    """

    resonances: float
    floor: float
    norm: float
    transmittance: float


def resonances_a_channel(spec: Spec) -> float:
    """The region's resonances in the band for each channel, weighted by the index contrast."""
    centre_nm, band, region = spec.band.centre_nm, spec.band, spec.region
    solid, void = spec.indices(centre_nm)
    edge_nm = min(centre_nm * (1 + _STEP), band.max_nm)
    group_index = solid - centre_nm * (spec.indices(edge_nm)[0] - solid) / (edge_nm - centre_nm)
    area_nm2 = 1e6 * region.width_um * region.length_um
    resonances = 2 * math.pi * area_nm2 * solid * group_index * band.width_nm / centre_nm**3
    contrast = (solid**2 - void**2) / (solid**2 + void**2)
    return resonances * (contrast / _SILICON_CONTRAST) ** 2 / spec.channels


def reach(spec: Spec) -> Reach:
    """What a default design of this spec's scatterer is likely to reach."""
    resonances, floor = resonances_a_channel(spec), spec.channels**1.5
    excess, transmittance = (
        math.exp(constant) * spec.channels**by_channels * resonances**by_resonances
        for constant, by_channels, by_resonances in (NORM_RULE, TRANSMITTANCE_RULE)
    )
    return Reach(resonances, floor, floor * max(1.0, excess), min(1.0, transmittance))


def extrapolations(spec: Spec) -> list[str]:
    """The ways in which a spec lies outside the designs that the rule was fitted on."""
    reasons, resonances = [], resonances_a_channel(spec)
    if spec.simulation.dimensions == 2:
        reasons.append("it was fitted in 3D")
    if not FITTED_CHANNELS[0] <= spec.channels <= FITTED_CHANNELS[1]:
        reasons.append("it was fitted on {} to {} channels".format(*FITTED_CHANNELS))
    if not FITTED_RESONANCES[0] <= resonances <= FITTED_RESONANCES[1]:
        reasons.append(
            "it was fitted on {:g} to {:g} resonances a channel".format(*FITTED_RESONANCES)
        )
    if spec.materials.solid != "Si" or spec.simulation.slab_polarization != "TE":
        reasons.append("it was fitted on TE light in silicon")
    if spec.fabrication.varies or spec.optimization.max_reflection_db is not None:
        reasons.append("tolerance and a limit on reflection cost extra")
    return reasons
