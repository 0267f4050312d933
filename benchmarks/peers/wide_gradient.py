"""Prints the CPU seconds of F and a gradient for 16 guides on 13 × 4 µm. Any release can run it."""

import sys
import time

import numpy as np
from scipy.ndimage import gaussian_filter

import prismless

spec = prismless.load_spec("soi-220-3d").updated(
    band={"min_nm": 1500, "max_nm": 1600, "unknowns": 16},
    input={"wedge_length_um": 4.0},
    region={"width_um": 13.0, "length_um": 4.0, "pixel_nm": 20},
    sensors={"count": 16, "gap_um": 0.3},
    simulation={"resolution_per_um": 16, "margin_um": 0.4, "pml_um": 0.6},
)
noise = gaussian_filter(np.random.default_rng(0).standard_normal(spec.region.shape), 4)
density = 0.5 + 0.5 * np.tanh(2 * (noise / noise.std() + 0.7))
options = {"tolerance": 0.03, "threads": 1}
if sys.argv[1] == "thin":
    options["absorbers"] = "thin"

small = prismless.testing.small_spec(3)
prismless.create_operator(small, options=options).vjp(np.ones(small.region.shape))  # compiles
operator = prismless.create_operator(spec, None, np.linspace(1500, 1600, 192), options=options)
began = time.process_time()
response, pullback = operator.vjp(density)
pullback(response)
print(time.process_time() - began)
