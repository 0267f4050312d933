"""Switch each of `auto`'s hand-set rules off in turn, on the cases that may be tuned on.

    python benchmarks/reconstruction_rules.py

A rule earns its place if the errors grow without it, or the error bars cover less. The search for
the instrument's faults changes no spectrum, and is left out.
"""

from collections import defaultdict
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

from common import store
from prismless.reconstruction import (
    bayesian,
    denoise,
    evidence,
    gaussian_process,
    line_search,
    positive,
    weighing,
)
from prismless.reconstruction.estimate import Inversion
from prismless.reconstruction.response import ScaledDevice
from reconstruction_cases import cases, typical

Explainer = weighing.Explainer

# Each rule's name, and what to put in the place of which attribute to switch it off.
RULES = {
    "odds for gp": (weighing, "_GAUSSIAN_ODDS", 0),
    "odds against lines": (weighing, "_LINE_ODDS", 0),
    "plain light is left to gp": (weighing, "_PLAIN_NOISE", 0),
    "bars for unseen detail": (weighing, "_DETAIL_OVER_BARS", 0),
    "lifting above zero": (Explainer, "_lifted", lambda self, found: found),
    "a bad stretch in the sweep": (gaussian_process, "_ROUGH_STRETCH", np.inf),
    "signed readings": (ScaledDevice, "signal", lambda self, readings: np.abs(readings)),
    "cutting the noise tail": (denoise, "_LARGEST_NOISE", 0),
    "light that fades at the edges": (positive, "_KINDS_OF_LIGHT", positive._KINDS_OF_LIGHT[:3]),
    "stray light at the edges": (line_search, "_STRAY_SHARE", 0),
    "a line drawn on one sample": (line_search, "_ON_SAMPLE", 0),
    "weak lines must be earned": (evidence, "_USUAL_POWER", (1e-9, 5.0)),
}


def remembered(owner, name, key):
    """Most rules leave most of the work as it was, so a slow step is done once for its inputs."""
    function, known = getattr(owner, name), {}

    def recall(*arguments, **options):
        if (own := key(*arguments)) not in known:
            known[own] = function(*arguments, **options)
        return known[own]

    return patch.object(owner, name, recall)


def search_key(search, *_):
    noises = [noise.key for noise in search._observation.noises]
    arrays = search._observation.values, search._mixture.ratios, search._device.matrix[0]
    return *noises, *(each.tobytes() for each in arrays), evidence._USUAL_POWER


def positive_key(prior, observation, noise, faults=None):
    arrays = observation.values, prior._matrix[0], prior._prior_means
    return noise.key, observation.precision, faults is None, *(each.tobytes() for each in arrays)


def judge(case):
    found = Inversion(case.response, library=case.library)(case.readings)
    return list(zip(case.errors(found.power), case.coverage(found), strict=True))


def main():
    scores = defaultdict(list)
    for case in cases("tuning"):
        with ExitStack() as stack:
            stack.enter_context(patch.object(bayesian, "find_fault", lambda *_: None))
            stack.enter_context(remembered(positive.PositivePrior, "explain", positive_key))
            for step in ("start", "revise"):
                stack.enter_context(remembered(line_search.LineSearch, step, search_key))
            scores[None] += judge(case)
            for rule, change in RULES.items():
                with patch.object(*change):
                    scores[rule] += judge(case)
    errors, coverage = np.transpose(scores.pop(None))
    results = {"all rules": {"error": typical(errors), "within 2 std": coverage.mean()}}
    for rule, rows in scores.items():
        without, covered = np.transpose(rows)
        results[f"without: {rule}"] = {
            "error": typical(without),
            "within 2 std": covered.mean(),
            "spectra worse by a fifth": int(np.sum(without > 1.2 * errors)),
            "spectra better by a fifth": int(np.sum(errors > 1.2 * without)),
        }
    store("reconstruction", "rules", results)


if __name__ == "__main__":
    main()
