"""Fit the rule behind `prismless plan`, and test it: `python benchmarks/plan_rule.py`.

It is fitted on 3D silicon designs of results/designs.json, and tested on
others that the fit never sees.
Copy the coefficients in results/plan_rule.json to prismless/device/reach.py.
"""

import json

import numpy as np

from common import RESULTS, store
from designs import spec_of
from prismless.device.reach import resonances_a_channel

FITTED = ("four-long", "five-short", "eight-short", "soi-220-3d", "soi-220-wide")
HELD_OUT = ("quick-3d", "six-narrow", "three-wide")

designs = json.loads((RESULTS / "designs.json").read_text())


def row(name):
    """The rule's inputs, and the logarithms that it predicts."""
    spec, figures = spec_of(name), designs[f"{name} design"]
    inputs = [1, np.log(spec.channels), np.log(resonances_a_channel(spec))]
    excess = figures["band_nuclear_norm"] / spec.channels**1.5
    return inputs, np.log([excess, figures["transmittance"]])


inputs, found = (np.array(part) for part in zip(*map(row, FITTED), strict=True))
rule = np.linalg.lstsq(inputs, found, rcond=None)[0]
store(
    "plan_rule", "fit", dict(zip(("norm", "transmittance"), rule.T.round(2).tolist(), strict=True))
)


def compared(name):
    inputs, found = row(name)
    norm, transmittance = np.exp(found - inputs @ rule).round(2)
    return {
        "spec": spec_of(name).model_dump(exclude_defaults=True),
        "resonances_a_channel": round(float(np.exp(inputs[2])), 2),
        "norm": designs[f"{name} design"]["band_nuclear_norm"],
        "norm_over_predicted": norm,
        "transmittance_over_predicted": transmittance,
    }


for title, names in (("fitted", FITTED), ("held out", HELD_OUT)):
    store("plan_rule", title, {name: compared(name) for name in names})
