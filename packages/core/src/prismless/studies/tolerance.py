"""The design against other devices: random ones, badly made ones, and itself when warmer."""

import numpy as np

from prismless.runs.summary import percent, show
from prismless.studies.members import Member
from prismless.studies.noise import NOMINAL, Members
from prismless.studies.trial import LEVEL, Outcome, Trial


def _of_kind(members: Members, kind: str) -> list[tuple[float, Member]]:
    found = [(variant.value, member) for variant, member in members.items() if variant.kind == kind]
    return sorted(found, key=lambda pair: pair[0])


def against_random(trial: Trial, members: Members) -> Outcome:
    """The paper's Fig. 4. Each error uses the same method on the design and on the ensemble."""
    fewer = max(1, trial.unknowns - 1)

    def row(name: str, member: Member) -> dict[str, object]:
        device = member.response
        solid_nm, void_nm = member.narrowest_nm.tolist() or ("", "")
        return {
            "device": name,
            **device.figures(),
            "min_solid_nm": solid_nm,
            "min_void_nm": void_nm,
            "error": trial.linear(device)["median"],
            "error_one_fewer": trial.linear(device, unknowns=fewer)["median"],
            "error_tuned_tikhonov": trial.tuned_tikhonov(device)["median"],
        }

    design = row("design", members[NOMINAL])
    others = [row(f"random {seed:g}", member) for seed, member in _of_kind(members, "random")]
    names = [name for name in design if name != "device" and not name.startswith("min_")]
    median = {name: float(np.median(np.array([r[name] for r in others]))) for name in names}
    gain = {name: median[name] / np.array(design[name]).item() for name in names}
    return Outcome(
        [design, *others],
        f"{len(others)} random scatterers have a median band nuclear norm of "
        f"{show('', median['band_nuclear_norm'])}, {gain['band_nuclear_norm']:.3g} times the "
        f"design's. At {percent(LEVEL)} noise their median error is {gain['error']:.3g} times the "
        f"design's with {trial.unknowns} Chebyshev polynomials, {gain['error_one_fewer']:.3g} "
        f"times with {fewer}, and {gain['error_tuned_tikhonov']:.3g} times with tuned Tikhonov.",
        {"ensemble_median": median, "ensemble_over_design": gain},
    )


def _scan(trial: Trial, members: Members, kind: str, column: str) -> list[dict[str, float]]:
    """Each device is calibrated after it is made."""
    found = _of_kind(members, kind)
    if all(value != 0 for value, _ in found):
        found = sorted([*found, (0.0, members[NOMINAL])], key=lambda pair: pair[0])
    return [
        {
            column: value,
            **member.response.figures(),
            "error": trial.linear(member.response)["median"],
        }
        for value, member in found
    ]


def _worst(rows: list[dict[str, float]], column: str, reach: float) -> dict[str, float]:
    near = [row for row in rows if abs(row[column]) <= reach]
    return {
        "reach": reach,
        "worst_band_nuclear_norm": max(row["band_nuclear_norm"] for row in near),
        "worst_transmittance": min(row["transmittance"] for row in near),
    }


def _at_worst(worst: dict[str, float]) -> str:
    return (
        f"the band nuclear norm is at most {show('', worst['worst_band_nuclear_norm'])} "
        f"and the transmittance at least {percent(worst['worst_transmittance'])}."
    )


def against_bias(trial: Trial, members: Members) -> Outcome:
    """Dilation and erosion of the outline."""
    rows = _scan(trial, members, "bias", "bias_nm")
    worst = _worst(rows, "bias_nm", trial.spec.fabrication.edge_bias_nm or 5.0)
    return Outcome(
        rows, f"With edges off by up to {worst['reach']:g} nm, {_at_worst(worst)}", worst
    )


def against_size(trial: Trial, members: Members) -> Outcome:
    """The region and its pattern scaled, with the guides as they are."""
    rows = _scan(trial, members, "size", "size_error_percent")
    worst = _worst(rows, "size_error_percent", 0.5)
    return Outcome(rows, f"With the region's size off by up to 0.5 %, {_at_worst(worst)}", worst)


def against_warming(trial: Trial, members: Members) -> Outcome:
    """The chip warms, but the calibration is still the cold one."""
    cold = members[NOMINAL].response
    devices = [(0.0, cold)] + [(k, member.response) for k, member in _of_kind(members, "warming")]
    rows = [
        {"warming_k": kelvin, "noise": level} | trial.linear(warm, level, calibration=cold)
        for level in (0.0, LEVEL)
        for kelvin, warm in devices
    ]
    noisy = {f"{row['warming_k']:g}": row["median"] for row in rows if row["noise"] == LEVEL}
    listing = ", ".join(f"{percent(error)} at {kelvin} K" for kelvin, error in noisy.items())
    return Outcome(
        rows,
        f"With a stale calibration and {percent(LEVEL)} noise, the median error is {listing}.",
        {"median_error_by_kelvin": noisy},
    )
