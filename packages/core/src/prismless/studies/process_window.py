"""The norm over edge bias and slab thickness together, and the share of chips that would work."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import norm as normal

from prismless.errors import InputError, option
from prismless.runs.summary import percent, show
from prismless.spec import Spec
from prismless.studies.members import Variant
from prismless.studies.noise import NOMINAL, Members
from prismless.studies.trial import Outcome, Trial

_REACH_SIGMAS = 3  # the map goes this far, which leaves out 0.5 % of the chips
_QUANTILES = 400  # of each error, over which the yield is summed
LIMIT_OVER_NOMINAL = 2  # unless a limit is given, a chip may be this much worse than its drawing


@dataclass(frozen=True)
class ProcessSpread:
    """Independent normal errors of a foundry, and the worst norm that still counts as working.

    The defaults are the wafer-to-wafer spread in SiEPIC's e-beam kit: 5 nm in a guide's width,
    which is 2.5 nm for each edge, and 3 nm in thickness.
    """

    bias_sigma_nm: float = 2.5
    thickness_sigma_nm: float = 3.0
    norm_limit: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{option(name)} must be a number above 0, not {value:g}.")


def chips(spec: Spec, spread: ProcessSpread) -> list[Variant]:
    """The map's devices: out to three σ, and closer together within the tolerated errors."""
    errors = spec.fabrication
    biases = _axis(errors.edge_bias_nm, spread.bias_sigma_nm)
    thicknesses = _axis(errors.thickness_error_nm, spread.thickness_sigma_nm)
    return [Variant("bias", *each) for each in product(biases, thicknesses)]


def _axis(tolerated_nm: float, sigma_nm: float) -> list[float]:
    inner_nm = tolerated_nm or sigma_nm
    beyond = [n * sigma_nm for n in range(1, _REACH_SIGMAS + 1) if n * sigma_nm > 1.01 * inner_nm]
    half = [0.0, inner_nm / 2, inner_nm, *beyond]
    return sorted({round(sign * value, 6) + 0.0 for value in half for sign in (-1, 1)})


def against_process(trial: Trial, members: Members, spread: ProcessSpread) -> Outcome:
    """Each chip is calibrated after it is made. One that was not solved counts as failed."""
    wanted, errors = chips(trial.spec, spread), trial.spec.fabrication
    rows = [
        {"bias_nm": chip.value, "thickness_error_nm": chip.thickness_nm}
        | members[chip].response.figures()
        for chip in wanted
        if chip in members
    ]
    nominal = members[NOMINAL].response.figures()["band_nuclear_norm"]
    limit = spread.norm_limit or LIMIT_OVER_NOMINAL * nominal
    share = working_share(rows, spread, limit)

    reach_nm = (
        errors.edge_bias_nm or spread.bias_sigma_nm,
        errors.thickness_error_nm or spread.thickness_sigma_nm,
    )
    inside = [
        row
        for row in rows
        if abs(row["bias_nm"]) <= reach_nm[0] and abs(row["thickness_error_nm"]) <= reach_nm[1]
    ]
    solved_nm = [min(max(s * r[key] for r in inside) for s in (-1, 1)) for key in list(rows[0])[:2]]
    worst_norm = max(row["band_nuclear_norm"] for row in inside)
    worst_transmittance = min(row["transmittance"] for row in inside)
    finding = (
        f"With edges off by up to {solved_nm[0]:g} nm and the thickness by up to {solved_nm[1]:g} "
        f"nm ({len(inside)} cases), the band nuclear norm is at most {show('', worst_norm)} and "
        f"the transmittance at least {percent(worst_transmittance)}. Under normal errors of "
        f"σ = {spread.bias_sigma_nm:g} nm an edge and {spread.thickness_sigma_nm:g} nm in "
        f"thickness, about {100 * share:.0f} % of chips have a norm of at most {show('', limit)}, "
        f"interpolating between {len(rows)} solved cases."
    )
    if len(rows) < len(wanted):
        finding += f" {len(wanted) - len(rows)} cases are no valid device, and count as failed."
    return Outcome(
        rows,
        finding,
        {
            "reach_nm": solved_nm,
            "worst_band_nuclear_norm": worst_norm,
            "worst_transmittance": worst_transmittance,
            "bias_sigma_nm": spread.bias_sigma_nm,
            "thickness_sigma_nm": spread.thickness_sigma_nm,
            "norm_limit": limit,
            "yield": share,
        },
    )


def working_share(rows: list[dict[str, float]], spread: ProcessSpread, limit: float) -> float:
    """The probability that the norm is within `limit`, interpolating its logarithm in the map."""
    axes = [np.unique([row[key] for row in rows]) for key in ("bias_nm", "thickness_error_nm")]
    if min(map(len, axes)) < 2:
        return 0.0
    logarithms = np.full([len(axis) for axis in axes], np.nan)
    for row in rows:
        place = (axes[0] == row["bias_nm"], axes[1] == row["thickness_error_nm"])
        logarithms[place] = math.log(row["band_nuclear_norm"])
    between = RegularGridInterpolator(axes, logarithms, bounds_error=False)
    deviates = normal.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    errors = np.meshgrid(spread.bias_sigma_nm * deviates, spread.thickness_sigma_nm * deviates)
    return float(np.mean(between(tuple(errors)) <= math.log(limit)))  # NaN, off the map, fails
