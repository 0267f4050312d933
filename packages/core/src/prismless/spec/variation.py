"""How one chip differs from its drawing, and the spec that describes that chip."""

import math
from typing import Any, NamedTuple

from prismless.spec.schema import Spec


class Variation(NamedTuple):
    """What training and the studies vary. The default is the chip as drawn.

    Attributes:
        bias_nm: how far every edge has moved into the void.
        thickness_nm: how much thicker the slab is.
        size_percent: how much larger the region and its pattern are.
        warming_k: how much warmer the chip is.
        random_seed: if not None, a random pattern from this seed takes the design's place.
    """

    bias_nm: float = 0.0
    thickness_nm: float = 0.0
    size_percent: float = 0.0
    warming_k: float = 0.0
    random_seed: int | None = None


def varied_spec(spec: Spec, variation: Variation) -> Spec:
    """The spec with a variation's slab, region, guides and wedge. The pattern is the caller's.

    The wedge is exact at its throat, where the light is; its far corners stay on the region's.
    Guides that are flush with the region's sides have no room to grow, and keep their width.
    """
    if variation == Variation():
        return spec
    materials = spec.materials
    changes: dict[str, dict[str, Any]] = {
        # The errors have now happened; as a range this one might no longer suit a thinner slab.
        "fabrication": {"thickness_error_nm": 0.0},
        "materials": {"warming_k": materials.warming_k + variation.warming_k},
    }
    if materials.thickness_nm is not None:
        changes["materials"]["thickness_nm"] = materials.thickness_nm + variation.thickness_nm
    if variation.size_percent:
        scale = 1 + variation.size_percent / 100
        changes["region"] = {key: scale * size for key, size in spec.region.model_dump().items()}
    feed, sensors, bias_um = spec.input, spec.sensors, variation.bias_nm / 1000
    if feed.width_um + 2 * bias_um <= spec.region.width_um:
        changes["input"] = {"width_um": feed.width_um + 2 * bias_um}
        if feed.wedge_length_um > 0:
            flare = math.atan((spec.region.width_um - feed.width_um) / 2 / feed.wedge_length_um)
            length_um = feed.wedge_length_um + bias_um * math.tan(flare / 2)
            changes["input"]["wedge_length_um"] = max(0.0, length_um)
    if sensors.kind == "waveguides" and sensors.span_um + 2 * bias_um <= spec.region.width_um:
        changes["sensors"] = {
            "width_um": sensors.width_um + 2 * bias_um,
            "gap_um": max(0.0, sensors.gap_um - 2 * bias_um),
        }
    return spec.updated(**changes)
