"""Recover a made-up spectrum through a finished design: `python examples/recover.py RUN`.

It draws the result beside the true spectrum, in RUN/recovered.png.
"""

import sys

import numpy as np

import prismless

run = prismless.open_run(sys.argv[1])
across_the_band = np.linspace(0, 1, len(run.wavelengths_nm))
truth = 3 + np.sin(0.6 * run.spec.band.unknowns * across_the_band)

exact = (run.response * truth).mean(axis=1)
readings = exact * np.random.default_rng(0).normal(1, 0.01, exact.shape)  # 1 % noise
result = prismless.reconstruct(run, readings, reference=truth)

print("\nwavelength   true  recovered")
for place in np.linspace(0, len(truth) - 1, 6).astype(int):
    print(f"{run.wavelengths_nm[place]:7.1f} nm  {truth[place]:5.2f}  {result.power[place]:9.2f}")
picture = run.path / "recovered.png"
result.plot().savefig(picture, dpi=120)
print(f"From {len(readings)} readings with 1 % noise. The picture is {picture}")
