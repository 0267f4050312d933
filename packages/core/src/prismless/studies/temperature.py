"""The chip warms or cools after its calibration: how far its curves move, and what that costs."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize_scalar

from prismless.arrays import FloatArray
from prismless.errors import InputError, PrismlessError, option
from prismless.operators.response import BandResponse
from prismless.runs.solver import Solver
from prismless.runs.summary import basis_name, percent
from prismless.spec import Spec
from prismless.studies.members import (
    NOMINAL,
    Members,
    largest_warming_shift_nm,
    spec_to_solve,
    varied,
)
from prismless.studies.trial import LEVEL, Outcome, Trial

RANGE_K = (-10.0, 10.0)
"""The coldest and the warmest, from the calibration's temperature, unless others are given."""

_SMALL_WARMINGS_K = (0.1, 1.0)  # what a controlled stage, and a room, may leave
_MOST_WARMING_K = 100  # the materials' indices are linear in the temperature
_TRIED_SHIFTS = 41


def parse_range_k(given: str | Sequence[float]) -> tuple[float, float]:
    """The coldest and the warmest, from a pair of numbers or text like "-20:45"."""
    try:
        low, high = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -_MOST_WARMING_K <= low < high <= _MOST_WARMING_K:
        raise InputError(
            f"{option('warming_k')} takes the coldest and the warmest, in kelvin from the "
            f"calibration's temperature and within ±{_MOST_WARMING_K}, as in "
            f"{option('warming_k', '-20:45')}. It cannot be {given!r}."
        )
    return low, high


def warmings_k(range_k: tuple[float, float]) -> list[float]:
    """The temperatures to solve, ascending."""
    halves = (end / 2 for end in range_k)
    return sorted({0.0, *_SMALL_WARMINGS_K, *range_k, *halves})


def against_warming(trial: Trial, members: Members, range_k: tuple[float, float]) -> Outcome:
    """The error with the old calibration, as it is and moved along the wavelength axis.

    The correction is one coefficient times the warming, as in `reconstruct`. The corrected
    spectra lie on the moved band, which is where that calibration holds.
    """
    is_tuned, trial = trial.spec.tuner is not None, trial.of_scatterer()
    cold = members.solved[NOMINAL].without_tuner()
    nodes_nm = trial.nodes_nm + cold.shift_nm
    calibration = cold.at(nodes_nm)
    chips = {k: members.solved.get(varied("warming_k", k)) for k in warmings_k(range_k)}
    devices = {k: chip.without_tuner() for k, chip in chips.items() if chip}
    shifts_nm = {k: _shift_nm(trial.spec, k, devices[k], nodes_nm, calibration) for k in devices}
    kelvins = np.array([*shifts_nm])
    nm_per_k = float(np.linalg.lstsq(kelvins[:, None], [*shifts_nm.values()], rcond=None)[0][0])
    nm_per_k += 0.0  # which turns −0 into 0
    fit = trial.fit(calibration)

    def errors(kelvin: float, level: float, moved_nm: float) -> dict[str, float]:
        readings = trial.readings(devices[kelvin].at(nodes_nm + moved_nm), level)
        return trial.quartiles(fit.spectra(readings))

    rows = [
        {"warming_k": kelvin, "noise": level}
        | errors(kelvin, level, 0.0)
        | {"corrected_median": errors(kelvin, level, nm_per_k * kelvin)["median"]}
        | {"shift_nm": shifts_nm[kelvin]}
        for level in (0.0, LEVEL)
        for kelvin in devices
    ]
    noisy = {row["warming_k"]: row for row in rows if row["noise"] == LEVEL}
    within = {k: row for k, row in noisy.items() if range_k[0] <= k <= range_k[1] or not k}
    stale, corrected = (max(r[n] for r in within.values()) for n in ("median", "corrected_median"))
    finding = (
        f"The curves move by {1000 * nm_per_k:.3g} pm/K. With {basis_name(trial.spec)} and "
        f"{percent(LEVEL)} noise, the median error is {percent(noisy[0]['median'])} at the "
        f"calibration's temperature. From {min(within):g} to {max(within):g} K warmer, it reaches "
        f"{percent(stale)} without a correction, and {percent(corrected)} if the calibration is "
        "moved by that coefficient, which takes a thermometer or a pilot laser."
    )
    if is_tuned:
        finding += (
            " This is for the scatterer alone. The tuner's lines move about as fast, and its "
            "heater must hold them: see the study of its phase."
        )
    skipped, note = members.why_not_solved("warming_k", warmings_k(range_k), "K")
    figures = {
        "shift_pm_per_k": 1000 * nm_per_k,
        "range_k": [min(within), max(within)],
        "worst_error": stale,
        "worst_corrected_error": corrected,
        "median_error_by_kelvin": {f"{k:g}": row["median"] for k, row in noisy.items()},
        "skipped": skipped,
    }
    return Outcome(rows, finding + note, figures)


def drift_pm_per_k(nominal: BandResponse, density: FloatArray, solver: Solver) -> float | None:
    """How fast a design's curves move to the red, from one solve of the warmer chip.

    `nominal` is the design's response by this solver; its spec sets the grid. The result is None
    if the warmer chip cannot be solved, or no light arrives.
    """
    cold, kelvin = nominal.without_tuner(), RANGE_K[1]
    try:
        warm = solver.response(spec_to_solve(cold.spec, varied("warming_k", kelvin)), density)
    except PrismlessError:
        return None
    if not cold.even.any():
        return None
    return 1000 * _shift_nm(cold.spec, kelvin, warm, cold.wavelengths_nm, cold.even) / kelvin


def _shift_nm(
    spec: Spec, warming_k: float, warm: BandResponse, nodes_nm: FloatArray, cold: FloatArray
) -> float:
    """How far to the red a warm chip's curves lie from `cold`, which is F at `nodes_nm`."""
    if not (reach_nm := largest_warming_shift_nm(spec, warming_k)):
        return 0.0

    def distance(shift_nm: float) -> float:
        return float(np.sum((warm.at(nodes_nm + shift_nm) - cold) ** 2))

    tried_nm, step_nm = np.linspace(-reach_nm, reach_nm, _TRIED_SHIFTS, retstep=True)
    best_nm = min(tried_nm, key=distance)
    bounds = (best_nm - step_nm, best_nm + step_nm)
    return float(minimize_scalar(distance, bounds=bounds, options={"xatol": step_nm / 1000}).x)
