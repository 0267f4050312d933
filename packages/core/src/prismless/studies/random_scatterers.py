"""Random patterns that measure the same minimum feature as a design."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter

from prismless.arrays import FloatArray
from prismless.errors import SolverError, option
from prismless.optimization.geometry import DesignGeometry, Shaping
from prismless.optimization.repair import make_manufacturable
from prismless.spec import Spec

_ROUNDS = 8
_PENALTY = 1e4  # only its scale beside round-off matters, as there is no objective


def random_scatterer(spec: Spec, seed: int) -> FloatArray:
    """Blobs of half solid, half void, nudged by the lengthscale penalties until they measure."""
    plain = spec.updated(optimization={"recipe": "default"}, fabrication={"rules": None})
    geometry = DesignGeometry(plain)
    parametrisation = geometry.parametrisation
    noise = np.random.default_rng([seed, 1]).standard_normal(spec.region.shape)
    blobs = gaussian_filter(noise, parametrisation.radius, mode="wrap")
    start = np.clip(0.5 + 1.5 * blobs / blobs.std(), 0, 1)
    controls = parametrisation.controls(start)
    for attempt in range(_ROUNDS):
        controls = geometry.relax(controls, Shaping(math.inf, _PENALTY))
        if attempt:
            controls, measures_right = make_manufacturable(parametrisation, controls)
            if measures_right:
                return geometry.density(controls, math.inf)
    raise SolverError(
        f"No random scatterer (seed {seed}) reached region.min_feature_nm. "
        f"Leave the ensemble out with {option('only')}."
    )
