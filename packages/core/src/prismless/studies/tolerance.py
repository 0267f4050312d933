"""The design with one fabrication error at a time. Each chip is calibrated after it is made."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from prismless.runs.summary import basis_name, percent, show
from prismless.spec import Spec
from prismless.studies.members import Members, listed, varied
from prismless.studies.trial import Outcome, Trial

SIZE_ERRORS_PERCENT = (-2, -1, -0.5, -0.2, 0, 0.2, 0.5, 1, 2)
_SUMMARISED_SIZE_PERCENT = 0.5
_SUMMARISED_BIAS_NM = 5.0  # for a design with no edge bias of its own


def biases_nm(spec: Spec) -> list[float]:
    """The edge biases to scan, ascending."""
    tolerated_nm = spec.fabrication.edge_bias_nm
    scan, between = [0.0, 1.0, 2.5, 5.0], []
    if tolerated_nm:
        # A design can look good at a few biases and fail between them: scan finely, and off-grid.
        scan = [*np.arange(0, tolerated_nm, 0.5).tolist(), tolerated_nm]
        between = np.random.default_rng(0).uniform(-tolerated_nm, tolerated_nm, 6).round(2).tolist()
    both_ways = {sign * bias + 0.0 for bias in (*scan, 10.0, 20.0) for sign in (-1, 1)}
    return sorted(both_ways | {*between})


def against_bias(trial: Trial, members: Members) -> Outcome:
    """Dilation and erosion of the outline."""
    spec, scanned_nm = trial.spec, biases_nm(trial.spec)
    rows = _scan(trial, members, "bias_nm", scanned_nm, "bias_nm")
    reach_nm = spec.fabrication.edge_bias_nm or _SUMMARISED_BIAS_NM
    worst, finding = _worst_within(spec, rows, "bias_nm", reach_nm, "edges", "nm")
    unmoved = [
        bias_nm
        for bias_nm in (row["bias_nm"] for row in rows)
        if bias_nm and _keeps_a_guide(spec, members.solved[varied("bias_nm", bias_nm)].spec)
    ]
    if unmoved:
        finding += (
            f" At {listed(unmoved, 'nm')} some guides kept their width: "
            "they are flush with the region's sides, and have no room to grow."
        )
    skipped, note = members.why_not_solved("bias_nm", scanned_nm, "nm")
    worst["fails_within_reach"] = any(abs(bias_nm) <= reach_nm for bias_nm in skipped)
    figures = worst | {"guides_unchanged_at": unmoved, "skipped": skipped}
    return Outcome(rows, finding + note, figures)


def against_size(trial: Trial, members: Members) -> Outcome:
    """The region and its pattern scaled, with the guides as they are."""
    column = "size_error_percent"
    rows = _scan(trial, members, "size_percent", SIZE_ERRORS_PERCENT, column)
    worst, finding = _worst_within(
        trial.spec, rows, column, _SUMMARISED_SIZE_PERCENT, "the region's size", "%"
    )
    skipped, note = members.why_not_solved("size_percent", SIZE_ERRORS_PERCENT, "%")
    return Outcome(rows, finding + note, worst | {"skipped": skipped})


def worst_case(spec: Spec, rows: Sequence[dict[str, float]]) -> tuple[dict[str, Any], str]:
    """The worst figures among some chips' rows, and the end of a sentence that gives them."""
    norm = max(row["band_nuclear_norm"] for row in rows)
    transmittance = min(row["transmittance"] for row in rows)
    worst: dict[str, Any] = {"worst_band_nuclear_norm": norm, "worst_transmittance": transmittance}
    words = (
        f"the band nuclear norm ({basis_name(spec)}) is at most {show('', norm)} and the "
        f"transmittance at least {percent(transmittance)}."
    )
    if spec.band.drift_nm:
        shifts_nm = [row["band_shift_nm"] for row in rows]
        low_nm, high_nm = float(np.nanmin(shifts_nm)), float(np.nanmax(shifts_nm))
        in_place = max(row["in_place_band_nuclear_norm"] for row in rows)
        worst |= {"band_shifts_nm": [low_nm, high_nm], "worst_in_place_band_nuclear_norm": in_place}
        words += (
            f" That is over each chip's best band, which lies {low_nm:+.1f} to {high_nm:+.1f} nm "
            f"from the drawn one. Over the drawn band the norm is at most {show('', in_place)}."
        )
    return worst, words


def _keeps_a_guide(spec: Spec, biased: Spec) -> bool:
    keeps_outputs = spec.sensors.kind == "waveguides" and biased.sensors == spec.sensors
    return keeps_outputs or biased.input == spec.input


def _scan(
    trial: Trial, members: Members, name: str, values: Sequence[float], column: str
) -> list[dict[str, float]]:
    """A row for each of the `values` of a `Variation`'s field that was solved."""
    devices = {float(value): members.solved.get(varied(name, value)) for value in values}
    return [
        {column: value, **device.figures(), "error": trial.error(device)}
        for value, device in devices.items()
        if device
    ]


def _worst_within(
    spec: Spec, rows: list[dict[str, float]], column: str, reach: float, subject: str, unit: str
) -> tuple[dict[str, Any], str]:
    """The worst of the solved cases within ±reach, whose `reach` is what both sides attain."""
    near = [row for row in rows if abs(row[column]) <= reach]
    low, high = near[0][column], near[-1][column]
    worst, words = worst_case(spec, near)
    worst = {"reach": min(abs(low), high), "solved_range": [low, high], "cases": len(near)} | worst
    if low == high:
        return worst, f"No case with {subject} off by a small amount could be solved."
    extent = f"up to {high:g}" if low == -high else f"{low:g} to {high:g}"
    return worst, f"With {subject} off by {extent} {unit} ({len(near)} cases), {words}"
