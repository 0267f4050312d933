"""Which studies there are, and which devices each needs solved."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from prismless.errors import InputError
from prismless.spec import Spec
from prismless.studies import noise, tolerance
from prismless.studies.members import Variant, varied_spec
from prismless.studies.trial import Outcome, Trial

STUDIES: dict[str, tuple[str, Callable[[Trial, noise.Members], Outcome]]] = {
    "noise": ("Error against noise", noise.against_noise),
    "tikhonov": ("Regularisation", noise.against_alpha),
    "gaussian-width": ("Width of a Gaussian basis", noise.against_width),
    "ensemble": ("Against random scatterers", tolerance.against_random),
    "bias": ("Dilation and erosion", tolerance.against_bias),
    "size": ("Error in the region's size", tolerance.against_size),
    "warming": ("A stale calibration", tolerance.against_warming),
}


def choose(names: Sequence[str] | None) -> list[str]:
    """The named studies in their usual order; all of them for None."""
    wanted = [names] if isinstance(names, str) else names or list(STUDIES)
    for name in wanted:
        if name not in STUDIES:
            raise InputError(f"There is no study {name!r}. Choose from: {', '.join(STUDIES)}.")
    return [name for name in STUDIES if name in wanted]


def variants(studies: Sequence[str], spec: Spec, ensemble: int) -> list[Variant]:
    """The devices behind these studies, the nominal one first."""
    values = {
        "ensemble": ("random", range(ensemble)),
        "bias": ("bias", _biases_nm(spec.fabrication.edge_bias_nm)),
        "size": ("size", (-2, -1, -0.5, -0.2, 0.2, 0.5, 1, 2)),
        "warming": ("warming", (0.1, 1)),
    }
    found = [noise.NOMINAL]
    for kind, each in (values[name] for name in studies if name in values):
        for variant in (Variant(kind, float(value)) for value in each):
            with suppress(InputError):  # a shrunken region may no longer hold its guides
                varied_spec(spec, variant)
                found.append(variant)
    return found


def _biases_nm(tolerated_nm: float) -> list[float]:
    scan = [0.0, 1.0, 2.5, 5.0]
    between = []
    if tolerated_nm:
        # A design can look good at a few biases and fail between them: scan finely, and off-grid.
        scan = [*np.arange(0, tolerated_nm, 0.5).tolist(), tolerated_nm]
        between = np.random.default_rng(0).uniform(-tolerated_nm, tolerated_nm, 6).round(2).tolist()
    return sorted(
        {sign * bias + 0.0 for bias in (*scan, 10.0, 20.0) for sign in (-1, 1)} | {*between}
    )
