"""The design against random scatterers: the paper's Fig. 4."""

from typing import Any

import numpy as np

from prismless.runs.summary import basis_name, percent, show
from prismless.spec.variation import Variation
from prismless.studies.members import NOMINAL, Members
from prismless.studies.trial import LEVEL, Outcome, Trial


def against_random(trial: Trial, members: Members) -> Outcome:
    """Each error uses the same method on the design and on the ensemble."""
    fewer = max(1, trial.unknowns - 1)

    def row(name: str, variation: Variation) -> dict[str, Any]:
        device = members.solved[variation]
        solid_nm, void_nm = members.narrowest_nm[variation].tolist() or ("", "")
        return {
            "device": name,
            **device.figures(),
            "min_solid_nm": solid_nm,
            "min_void_nm": void_nm,
            "error": trial.error(device),
            "error_one_fewer": trial.error(device, fewer),
            "error_tuned_tikhonov": trial.tuned_tikhonov(device)["median"],
        }

    design = row("design", NOMINAL)
    random = [each for each in members.solved if each.random_seed is not None]
    others = [row(f"random {each.random_seed}", each) for each in random]
    names = [name for name in design if name != "device" and not name.endswith("_nm")]
    median = {name: float(np.median([other[name] for other in others])) for name in names}
    gain = {name: median[name] / design[name] for name in names}
    return Outcome(
        [design, *others],
        f"{len(others)} random scatterers have a median band nuclear norm of "
        f"{show('', median['band_nuclear_norm'])}, {gain['band_nuclear_norm']:.3g} times the "
        f"design's. At {percent(LEVEL)} noise their median error is {gain['error']:.3g} times the "
        f"design's with {basis_name(trial.spec)}, {gain['error_one_fewer']:.3g} times with "
        f"{fewer}, and {gain['error_tuned_tikhonov']:.3g} times with tuned Tikhonov.",
        {"ensemble_median": median, "ensemble_over_design": gain},
    )
