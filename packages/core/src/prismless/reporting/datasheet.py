"""A run's datasheet: its figures in a user's terms, and each check as passed, failed or not run."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from prismless.device.ring import ring_design
from prismless.runs import summary
from prismless.runs.folder import Run, stored_response
from prismless.runs.results import newest_studies, stored_budget, verifications
from prismless.runs.summary import by_sensor, counted, decibels, percent, show, watts
from prismless.spec import Spec
from prismless.studies import resolution
from prismless.studies.process_window import LIMIT_OVER_NOMINAL
from prismless.studies.trial import LEVEL, Outcome

_TERMINAL_COLUMNS = 100
_SCATTERER_ALONE = " That is for the scatterer, without the tuner."
_Studies = Mapping[str, Mapping[str, Any]]


class Entry(NamedTuple):
    """A line of the datasheet. `conditions` says how the value is meant, or how to get it."""

    label: str
    value: str
    conditions: str = ""


class DesignCheck(NamedTuple):
    """`passed` is None if the check was not run. `words` says what it found, or how to run it."""

    label: str
    passed: bool | None
    words: str

    @property
    def outcome(self) -> str:
        """Passed, FAILED or not run."""
        return {True: "passed", False: "FAILED", None: "not run"}[self.passed]


@dataclass(frozen=True)
class Datasheet:
    """What a finished run has stored, gathered. Nothing is solved for it."""

    entries: list[Entry]
    checks: list[DesignCheck]

    @classmethod
    def of_run(cls, run: Run, quoted: Outcome | None = None) -> "Datasheet":
        """From a run's files. `quoted` is `resolution.of_run(run)`, if the caller has it."""
        spec, quoted = run.spec, quoted or resolution.of_run(run)
        studies = {
            name: evaluation.summary["studies"][name]
            for (name, pattern), evaluation in newest_studies(run).items()
            if not pattern
        }
        entries = [
            _band(run),
            _channels(run),
            _resolution(quoted),
            _loss(run),
            _reflection(run, studies),
            _size(spec),
            _stack(spec),
            _polarization(spec, studies),
            _tolerance(studies),
            _temperature(run, studies),
            _sensitivity(studies),
            *_tuner(run, studies),
        ]
        return cls(entries, [*_checks(run, studies)])

    def __str__(self) -> str:
        """For a terminal: the values, then the checks, with the words of those that failed."""
        rows = [(entry.label, entry.value) for entry in self.entries]
        rows += [(check.label, check.outcome) for check in self.checks]
        failures = [check.words for check in self.checks if check.passed is False]
        wrapped = (textwrap.fill(words, _TERMINAL_COLUMNS) for words in failures)
        return "\n".join([summary.text_table(rows), *wrapped])


def _not_studied(label: str, name: str, studies: _Studies) -> Entry:
    """Says how to make a study, or why it gave no figure."""
    hint = f"Run `prismless evaluate RUN --only {name}`."
    return Entry(label, "not studied", studies[name]["finding"] if name in studies else hint)


def _band(run: Run) -> Entry:
    band = run.spec.band
    value = f"{band.min_nm:g} to {band.max_nm:g} nm"
    if not band.drift_nm:
        return Entry("Band", value)
    return Entry(
        "Band",
        f"{value}, give or take {band.drift_nm:g} nm",
        "Each chip is judged over its best band of this width. For the chip as drawn, that lies "
        f"{run.metrics['band_shift_nm']:+.1f} nm from here.",
    )


def _channels(run: Run) -> Entry:
    spec, dark = run.spec, summary.dark_sensors(run.spec, run.response)
    value = f"{spec.band.unknowns}, from {counted(spec.sensors.count, 'sensor')}"
    if spec.tuner:
        value += f" in {counted(spec.tuner.state_count, 'state')}"
    conditions = f"The design is made to recover a spectrum as {summary.basis_name(spec)}."
    if dark:
        value += f" (dark: {', '.join(map(str, dark))})"
        conditions += f" {summary.dark_sensor_statement(spec, run.response)}"
    return Entry("Channels", value, conditions)


def _resolution(quoted: Outcome | None) -> Entry:
    figures = quoted.figures if quoted else {}
    gap_nm, lasers_nm = figures.get("two_line_gap_nm"), figures.get("narrow_line_gap_nm")
    value = f"{show('', gap_nm)} nm" if gap_nm else "none"
    if lasers_nm:
        value += f"; {show('', lasers_nm)} nm for lasers"
    return Entry(
        "Resolution",
        value,
        f"The gap at which two equal lines are told from one peak, at {percent(LEVEL)} noise: "
        "the median over the band.",
    )


def _loss(run: Run) -> Entry:
    collected = by_sensor(run.spec, run.response).sum(axis=0)
    worst, metrics = collected.argmin(), run.metrics
    loss_db = -decibels(metrics["transmittance"])
    value = f"{loss_db:.1f} dB"
    if moved := metrics.get("moved_grid"):
        value = f"{loss_db:.2f} ± {abs(loss_db + decibels(moved['transmittance'])):.2f} dB"
    averaged = ", as a mean over the states" * (run.spec.tuner is not None)
    return Entry(
        "Insertion loss",
        value,
        f"To all sensors together{averaged}, without couplers. At worst "
        f"{-decibels(collected[worst]):.1f} dB, at {run.wavelengths_nm[worst]:.5g} nm.",
    )


def _worst_reflection(run: Run, studies: _Studies) -> tuple[float, str] | None:
    """In dB, and how it is meant: from the study, or else from a 3D run's budget."""
    if "worst_db" in (study := studies.get("reflection", {})):
        at_nm = study["worst_at_nm"]
        return study["worst_db"], f"Into the input's mode, at its worst: at {at_nm:.5g} nm."
    budget = stored_budget(run)
    if not len(budget.get("reflected", ())):
        return None
    worst = np.argmax(budget["reflected"])
    at_nm, worst_db = budget["wavelength_nm"][worst], float(decibels(budget["reflected"][worst]))
    return worst_db, f"All that goes back, guided or not, at its worst: at {at_nm:.5g} nm."


def _reflection(run: Run, studies: _Studies) -> Entry:
    if (worst := _worst_reflection(run, studies)) is None:
        return _not_studied("Reflection", "reflection", studies)
    return Entry("Reflection", f"{worst[0]:.1f} dB", worst[1])


def _size(spec: Spec) -> Entry:
    region = spec.region
    return Entry(
        "Size",
        f"{region.width_um:g} × {region.length_um + spec.input.wedge_length_um:g} µm",
        f"The wedge and a pattern {region.length_um:g} µm long, whose minimum feature is "
        f"{region.min_feature_nm:g} nm.",
    )


def _stack(spec: Spec) -> Entry:
    materials = spec.materials
    indices = materials.bulk_indices(spec.band.centre_nm)
    choices = (materials.solid, materials.void, materials.substrate or materials.void)
    solid, void, below = (
        choice if isinstance(choice, str) else f"index {index:.4g}"
        for choice, index in zip(choices, indices, strict=True)
    )
    value = f"{solid} in {void}" if below == void else f"{solid} on {below}, under {void}"
    if materials.thickness_nm:
        value = f"{materials.thickness_nm:g} nm of {value}"
    if materials.sidewall_degrees != 90:
        value += f", with walls at {materials.sidewall_degrees:g}°"
    return Entry("Stack", value, f"Simulated in {spec.simulation.dimensions}D, and not measured.")


def _polarization(spec: Spec, studies: _Studies) -> Entry:
    value = spec.simulation.slab_polarization
    conditions = (
        f"The electric field {'lies in' if value == 'TE' else 'is normal to'} the chip's plane."
    )
    if "extinction_ratio_db" in (study := studies.get("polarization", {})):
        value += f"; needs an extinction ratio of {study['extinction_ratio_db']:.0f} dB"
        conditions += (
            f" At that ratio, {study['other_polarization']} light does as much harm as "
            f"{percent(LEVEL)} noise.{_SCATTERER_ALONE * bool(spec.tuner)}"
        )
    return Entry("Polarisation", value, conditions)


def _temperature(run: Run, studies: _Studies) -> Entry:
    if "shift_pm_per_k" in (study := studies.get("warming", {})):
        low, high = study["range_k"]
        stale, corrected = percent(study["worst_error"]), percent(study["worst_corrected_error"])
        return Entry(
            "Thermal drift",
            f"{study['shift_pm_per_k']:.3g} pm/K",
            f"From {low:g} to {high:g} K warmer, the error reaches {stale}, or {corrected} with a "
            f"correction.{_SCATTERER_ALONE * bool(run.spec.tuner)}",
        )
    if (drift := run.metrics.get("drift_pm_per_k")) is None:
        return _not_studied("Thermal drift", "temperature", studies)
    hint = "`prismless evaluate RUN --only temperature` gives the error that it causes."
    return Entry("Thermal drift", f"{drift:.3g} pm/K", hint)


def _sensitivity(studies: _Studies) -> Entry:
    if not (study := studies.get("sensitivity")):
        return _not_studied("Weakest line", "sensitivity", studies)
    return Entry(
        "Weakest line",
        watts(study["weakest_line_w"]),
        f"At 5 σ, over half of the band, with {watts(study['nep_w_per_root_hz'])}/√Hz, "
        f"{study['integration_s']:g} s and {study['coupler_loss_db']:g} dB lost in couplers.",
    )


def _tuner(run: Run, studies: _Studies) -> Iterator[Entry]:
    """What a tuner is, and what it costs."""
    spec, tuner = run.spec, run.spec.tuner
    if tuner is None:
        return
    value = {"ring": "a ring", "mzi": "a Mach-Zehnder", "table": "a table"}[tuner.kind]
    if tuner.fsr_nm:
        value += f", with lines {tuner.feature_nm:g} nm wide and {tuner.fsr_nm:g} nm apart"
    yield Entry("Tuner", value, "It is not part of the size above.")
    yield Entry(
        "Readings",
        f"{spec.readings:,} a spectrum",
        f"In {tuner.state_count} steps, one after another. The light must hold still meanwhile.",
    )
    stored = stored_response(run)
    passed = by_sensor(spec, stored.even).mean() / (stored.solved.mean() or 1.0)
    yield Entry(
        "Tuner's loss",
        f"{-decibels(passed):.1f} dB",
        f"A state passes {percent(passed)} of broad light. That is part of the insertion loss.",
    )
    if tuner.kind == "ring":
        ring = ring_design(spec)
        yield Entry(
            "Ring",
            f"radius {ring.radius_um:.3g} µm, {percent(ring.coupling)} across each coupler",
            f"For a group index of {ring.group_index:.3g}. A round trip may lose at most "
            f"{ring.round_trip_loss_db:.2g} dB.",
        )
    if not tuner.fsr_nm:
        return
    study = studies.get("phase", {})
    offset, jitter = study.get("allowed_offset_rad"), study.get("allowed_jitter_rad")
    if offset and jitter:
        value = f"to {1000 * offset:.3g} mrad in all states; {1000 * jitter:.3g} mrad rms in each"
        yield Entry("Phase control", value, f"Either does as much harm as {percent(LEVEL)} noise.")
    else:
        yield _not_studied("Phase control", "phase", studies)


def _tolerated(studies: _Studies) -> tuple[Mapping[str, Any], str] | None:
    """The study of fabrication errors that says most, and the errors that it covers."""
    if study := studies.get("yield"):
        return study, "±{:g} nm an edge and ±{:g} nm in thickness".format(*study["reach_nm"])
    if study := studies.get("bias"):
        return study, f"±{study['reach']:g} nm an edge"
    return None


def _tolerance(studies: _Studies) -> Entry:
    if (tolerated := _tolerated(studies)) is None:
        return _not_studied("Tolerance", "bias", studies)
    study, errors = tolerated
    value = f"loss at most {-decibels(study['worst_transmittance']):.1f} dB within {errors}"
    if not study["worst_transmittance"]:
        value = f"some chips fail within {errors}"
    if "yield" in study:
        value += f"; yield {100 * study['yield']:.0f} %"
    conditions = "Each chip is calibrated after it is made."
    if "band_shifts_nm" in study:
        conditions += " Its band moves by {:+.1f} to {:+.1f} nm.".format(*study["band_shifts_nm"])
    return Entry("Tolerance", value, conditions)


def _checks(run: Run, studies: _Studies) -> Iterator[DesignCheck]:
    spec, metrics = run.spec, run.metrics
    if warning := summary.prototype_warning(spec):
        yield DesignCheck("Designed as a slab", False, warning)
    feature = summary.feature_verdict(metrics, spec.region.min_feature_nm)
    yield DesignCheck("Minimum feature", metrics["meets_min_feature"], feature)
    no_rules = (None, "The spec names no fabrication.rules.")
    yield DesignCheck("Foundry's rules", *(summary.rule_verdict(metrics) or no_rules))
    if on_grids := summary.grid_verdict(metrics):
        yield DesignCheck("Finer grid", *on_grids)
    elif spec.simulation.dimensions == 3:
        yield DesignCheck("Finer grid", None, "See the run that this one's scatterer is from.")
    yield _tolerance_check(metrics, studies)
    if (limit_db := spec.optimization.max_reflection_db) is not None:
        yield _reflection_check(limit_db, metrics, studies)
    checks = verifications(run)
    for check in checks:
        label = f"Solved again: {check.summary['check']['label']}"
        yield DesignCheck(label, check.confirmed, check.verdict.split(" Independent: ")[0])
    if all(check.summary["backend"] == metrics["backend"] for check in checks):
        hint = "Not yet checked by a second solver: run `prismless verify RUN`."
        yield DesignCheck("Second solver", None, hint)


def _reflection_check(
    limit_db: float, metrics: Mapping[str, Any], studies: _Studies
) -> DesignCheck:
    label = f"Reflection under {limit_db:g} dB"
    worst_db = metrics.get("worst_reflection_db", studies.get("reflection", {}).get("worst_db"))
    if worst_db is None:
        return DesignCheck(label, None, "Run `prismless evaluate RUN --only reflection`.")
    return DesignCheck(label, worst_db <= limit_db, f"The reflection reaches {worst_db:.1f} dB.")


def _tolerance_check(metrics: Mapping[str, Any], studies: _Studies) -> DesignCheck:
    label = "Fabrication errors"
    if (tolerated := _tolerated(studies)) is None:
        return DesignCheck(label, None, "Run `prismless evaluate RUN`.")
    study, errors = tolerated
    if study.get("fails_within_reach"):
        return DesignCheck(label, False, study["finding"])
    worst, nominal = study["worst_band_nuclear_norm"], metrics["band_nuclear_norm"]
    limit = study.get("norm_limit") or (nominal and LIMIT_OVER_NOMINAL * nominal)
    return DesignCheck(
        label,
        bool(worst and limit and worst <= limit),  # JSON stores an infinite norm as null
        f"Within {errors}, the band nuclear norm reaches {show('', worst)} "
        f"(limit {show('', limit)}).",
    )
