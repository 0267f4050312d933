"""A run's datasheet: its figures in a user's terms, and each check as passed, failed or not run."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from prismless.runs import summary
from prismless.runs.folder import Run
from prismless.runs.results import newest_studies, stored_budget, verifications
from prismless.runs.summary import by_sensor, decibels, percent, show
from prismless.spec import Spec
from prismless.studies import resolution
from prismless.studies.process_window import LIMIT_OVER_NOMINAL
from prismless.studies.trial import LEVEL, Outcome

_TERMINAL_COLUMNS = 100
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
            Entry("Band", f"{spec.band.min_nm:g} to {spec.band.max_nm:g} nm"),
            _channels(run),
            _resolution(quoted),
            _loss(run),
            _reflection(run, studies),
            _size(spec),
            _stack(spec),
            _polarization(spec, studies),
            _tolerance(studies),
        ]
        return cls(entries, [*_checks(run, studies)])

    def __str__(self) -> str:
        """For a terminal: the values, then the checks, with the words of those that failed."""
        rows = [(entry.label, entry.value) for entry in self.entries]
        rows += [(check.label, check.outcome) for check in self.checks]
        failures = [check.words for check in self.checks if check.passed is False]
        wrapped = (textwrap.fill(words, _TERMINAL_COLUMNS) for words in failures)
        return "\n".join([summary.text_table(rows), *wrapped])


def _not_studied(label: str, study: str) -> Entry:
    return Entry(label, "not studied", f"Run `prismless evaluate RUN --only {study}`.")


def _channels(run: Run) -> Entry:
    spec, dark = run.spec, summary.dark_sensors(run.spec, run.response)
    value = f"{spec.band.unknowns}, from {_counted(spec.sensors.count, 'sensor')}"
    conditions = "A channel is one number of the spectrum that the design is made to recover."
    if dark:
        value += f" (dark: {', '.join(map(str, dark))})"
        conditions += f" {summary.dark_sensor_statement(spec, run.response)}"
    return Entry("Channels", value, conditions)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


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
    worst = collected.argmin()
    return Entry(
        "Insertion loss",
        f"{-decibels(run.metrics['transmittance']):.1f} dB",
        f"To all sensors together, without couplers. At worst {-decibels(collected[worst]):.1f} "
        f"dB, at {run.wavelengths_nm[worst]:.5g} nm.",
    )


def _worst_reflection(run: Run, studies: _Studies) -> tuple[float, float] | None:
    """(dB, wavelength in nm), from the study or else from a 3D run's budget."""
    if study := studies.get("reflection"):
        return study["worst_db"], study["worst_at_nm"]
    budget = stored_budget(run)
    if not len(budget.get("reflected", ())):
        return None
    worst = np.argmax(budget["reflected"])
    return float(decibels(budget["reflected"][worst])), float(budget["wavelength_nm"][worst])


def _reflection(run: Run, studies: _Studies) -> Entry:
    if (worst := _worst_reflection(run, studies)) is None:
        return _not_studied("Reflection", "reflection")
    return Entry("Reflection", f"{worst[0]:.1f} dB", f"At its worst, at {worst[1]:.5g} nm.")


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
    return Entry("Stack", value, f"Simulated in {spec.simulation.dimensions}D, and not measured.")


def _polarization(spec: Spec, studies: _Studies) -> Entry:
    name = summary.polarization_name(spec)
    field = "lies in" if name == "TE" else "is normal to"
    return Entry("Polarisation", name, f"The electric field {field} the chip's plane.")


def _tolerated(studies: _Studies) -> tuple[Mapping[str, Any], str] | None:
    """The study of fabrication errors that says most, and the errors that it covers."""
    if study := studies.get("yield"):
        return study, "±{:g} nm an edge and ±{:g} nm in thickness".format(*study["reach_nm"])
    if study := studies.get("bias"):
        return study, f"±{study['reach']:g} nm an edge"
    return None


def _tolerance(studies: _Studies) -> Entry:
    if (tolerated := _tolerated(studies)) is None:
        return _not_studied("Tolerance", "bias")
    study, errors = tolerated
    value = f"loss at most {-decibels(study['worst_transmittance']):.1f} dB within {errors}"
    if "yield" in study:
        value += f"; yield {100 * study['yield']:.0f} %"
    return Entry("Tolerance", value, "Each chip is calibrated after it is made.")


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
    yield _tolerance_check(metrics, studies)
    checks = verifications(run)
    for check in checks:
        label = f"Solved again: {check.summary['check']['label']}"
        yield DesignCheck(label, check.confirmed, check.verdict.split(" Independent: ")[0])
    if all(check.summary["backend"] == metrics["backend"] for check in checks):
        hint = "Not yet checked by a second solver: run `prismless verify RUN`."
        yield DesignCheck("Second solver", None, hint)


def _tolerance_check(metrics: Mapping[str, Any], studies: _Studies) -> DesignCheck:
    label = "Fabrication errors"
    if (tolerated := _tolerated(studies)) is None:
        return DesignCheck(label, None, "Run `prismless evaluate RUN`.")
    study, errors = tolerated
    worst, nominal = study["worst_band_nuclear_norm"], metrics["band_nuclear_norm"]
    limit = study.get("norm_limit") or (nominal and LIMIT_OVER_NOMINAL * nominal)
    return DesignCheck(
        label,
        bool(worst and limit and worst <= limit),  # JSON stores an infinite norm as null
        f"Within {errors}, the band nuclear norm reaches {show('', worst)} "
        f"(limit {show('', limit)}).",
    )
