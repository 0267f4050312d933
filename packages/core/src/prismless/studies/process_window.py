"""The norm over edge bias and slab thickness together, and the share of chips that would work."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import norm as normal

from prismless.errors import InputError, option
from prismless.runs.summary import show
from prismless.spec import Spec
from prismless.spec.variation import Variation
from prismless.studies.members import NOMINAL, Members
from prismless.studies.tolerance import worst_case
from prismless.studies.trial import Outcome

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

    def check_against(self, spec: Spec) -> None:
        """Refuse a spread whose map would hold chips with no smallest features, or no slab."""
        # A feature has two edges.
        sizes_nm = (spec.region.min_feature_nm / 2, spec.materials.thickness_nm or math.inf)
        names = (option("bias_sigma_nm"), option("thickness_sigma_nm"))
        sigmas_nm = (self.bias_sigma_nm, self.thickness_sigma_nm)
        losses = ("the smallest features", "the whole slab")
        for name, sigma_nm, size_nm, lost in zip(names, sigmas_nm, sizes_nm, losses, strict=True):
            if _REACH_SIGMAS * sigma_nm >= size_nm:
                raise InputError(
                    f"{name} is {sigma_nm:g} nm, so an error of {_REACH_SIGMAS} σ would remove "
                    f"{lost}. Give less than {size_nm / _REACH_SIGMAS:.3g}; foundries have 1 to 5."
                )


def chips(spec: Spec, spread: ProcessSpread) -> list[Variation]:
    """The map's devices: out to three σ, and closer together within the tolerated errors."""
    errors = spec.fabrication
    biases = _axis(errors.edge_bias_nm, spread.bias_sigma_nm)
    thicknesses = _axis(errors.thickness_error_nm, spread.thickness_sigma_nm)
    return [Variation(*each) for each in product(biases, thicknesses)]


def _axis(tolerated_nm: float, sigma_nm: float) -> list[float]:
    inner_nm = tolerated_nm or sigma_nm
    beyond = [n * sigma_nm for n in range(1, _REACH_SIGMAS + 1) if n * sigma_nm > 1.01 * inner_nm]
    half = [0.0, inner_nm / 2, inner_nm, *beyond]
    return sorted({round(sign * value, 6) + 0.0 for value in half for sign in (-1, 1)})


def against_process(spec: Spec, members: Members, spread: ProcessSpread) -> Outcome:
    """Each chip is calibrated after it is made. One that is no working device has failed."""
    wanted, errors = chips(spec, spread), spec.fabrication
    nominal = members.solved[NOMINAL].figures()
    of_failed = {
        name: 0.0 if "transmittance" in name else math.nan if "shift" in name else math.inf
        for name in nominal
    }
    rows = [
        {"bias_nm": chip.bias_nm, "thickness_error_nm": chip.thickness_nm}
        | (members.solved[chip].figures() if chip in members.solved else of_failed)
        for chip in wanted
    ]
    limit = spread.norm_limit or LIMIT_OVER_NOMINAL * nominal["band_nuclear_norm"]
    share = working_share(rows, spread, limit)

    bias_nm = errors.edge_bias_nm or spread.bias_sigma_nm
    thickness_nm = errors.thickness_error_nm or spread.thickness_sigma_nm
    inside = [
        row
        for row in rows
        if abs(row["bias_nm"]) <= bias_nm and abs(row["thickness_error_nm"]) <= thickness_nm
    ]
    worst, words = worst_case(spec, inside)
    finding = (
        f"With edges off by up to {bias_nm:g} nm and the thickness by up to {thickness_nm:g} nm "
        f"({len(inside)} cases), {words} Under normal errors of σ = {spread.bias_sigma_nm:g} nm an "
        f"edge and {spread.thickness_sigma_nm:g} nm in thickness, about {100 * share:.0f} % of "
        f"chips have a norm of at most {show('', limit)}, interpolating between {len(rows)} cases."
    )
    if failed := [chip for chip in wanted if chip in members.failed]:
        cause = members.failed[failed[0]].split(". ")[0]
        finding += f" Of those, {len(failed)} cannot work at all and count as failed. {cause}."
    return Outcome(
        rows,
        finding,
        {
            "reach_nm": [bias_nm, thickness_nm],
            **worst,
            "bias_sigma_nm": spread.bias_sigma_nm,
            "thickness_sigma_nm": spread.thickness_sigma_nm,
            "norm_limit": limit,
            "failed_cases": len(failed),
            "yield": share,
        },
    )


def working_share(rows: list[dict[str, float]], spread: ProcessSpread, limit: float) -> float:
    """The probability that the norm is within `limit`, interpolating its logarithm in the map."""
    axes = [np.unique([row[key] for row in rows]) for key in ("bias_nm", "thickness_error_nm")]
    logarithms = np.full([len(axis) for axis in axes], np.nan)
    for row in rows:
        place = (axes[0] == row["bias_nm"], axes[1] == row["thickness_error_nm"])
        logarithms[place] = math.log(row["band_nuclear_norm"])
    logarithms[np.isinf(logarithms)] = np.nan  # which fails every chip in the cells around it
    between = RegularGridInterpolator(axes, logarithms, bounds_error=False)
    deviates = normal.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    errors = np.meshgrid(spread.bias_sigma_nm * deviates, spread.thickness_sigma_nm * deviates)
    return float(np.mean(between(tuple(errors)) <= math.log(limit)))  # NaN, off the map, fails
