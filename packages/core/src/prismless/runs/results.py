"""What is added to a finished run: a folder for each `verify` and `evaluate`, and its budget."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.files import write_csv, write_json
from prismless.runs.folder import FORMAT, Run, inline_image, read_columns, read_record
from prismless.runs.summary import LABELS, html_table, percent, show, text_table
from prismless.symbols import printable

_SENTENCE_BREAK = re.compile(r"(?<=\.) (?=[A-Z])")


@dataclass(frozen=True, repr=False)
class Verification:
    """A design solved again.

    Attributes:
        path: its folder, with response.csv, comparison.png and summary.json.
        summary: the contents of summary.json.
    """

    path: Path
    summary: Mapping[str, Any]

    @property
    def confirmed(self) -> bool:
        """Whether a converged check, independent in some way, agrees within its limits."""
        return bool(self.summary["confirmed"])

    @property
    def independent(self) -> tuple[str, ...]:
        """Which of "solver", "grid", "geometry" and "dimensions" it did not share with the run.

        It is empty too for an older check, which did not record this.
        """
        return tuple(self.summary.get("independent", ()))

    @property
    def verdict(self) -> str:
        """The outcome in words, with what was independent and what was shared."""
        unrecorded = " It does not record what was independent, or whether it converged."
        return f"{self.summary['verdict']}{unrecorded * ('independent' not in self.summary)}"

    def _provenance(self) -> str:
        """The solver's versions and options, and Meep's ranks, if there are any."""
        facts = [f"{name} {number}" for name, number in self.summary.get("versions", {}).items()]
        settings = self.summary.get("options", {})
        if ranks := self.summary.get("solver", {}).get("ranks"):
            settings = {**settings, "ranks": ranks}
        facts += [f"{name}={value}" for name, value in settings.items()]
        return f"Solved with {', '.join(facts)}." if facts else ""

    def _rows(self) -> list[list[str]]:
        before, after = self.summary["design"], self.summary["check"]
        corner = f"{self.summary['basis']} basis" if "basis" in self.summary else ""
        return [[corner, before["label"], after["label"], "difference"]] + [
            [label, show(n, before[n]), show(n, after[n]), percent(self.summary["differences"][n])]
            for n, label in LABELS.items()
            if n in self.summary["differences"]
        ]

    def __repr__(self) -> str:
        sentences = _SENTENCE_BREAK.sub("\n", f"{self.verdict} {self._provenance()}")
        return printable(f"{text_table(self._rows())}\n{sentences.strip()}")

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        picture = inline_image(self.path / "comparison.png", "One response over the other")
        words = escape(f"{self.verdict} {self._provenance()}".strip())
        return f"<p>{words}</p>{html_table(rows, header)}{picture}"


@dataclass(frozen=True, repr=False)
class Evaluation:
    """Studies of a design under noise and fabrication error, or of a calibration alone.

    Attributes:
        path: its folder, with a CSV and a PNG for each study, and summary.json. It is None only
            from `evaluate_calibration` with no `out`.
        summary: the contents of summary.json.
    """

    path: Path | None
    summary: Mapping[str, Any]

    def __repr__(self) -> str:
        findings = "\n\n".join(study["finding"] for study in self.summary["studies"].values())
        return printable(_SENTENCE_BREAK.sub("\n", findings))

    def _repr_html_(self) -> str:
        return "".join(study_html(self, name) for name in self.summary["studies"])


def study_html(evaluation: Evaluation, name: str) -> str:
    """One study's title, finding and picture."""
    study, origin = evaluation.summary["studies"][name], evaluation.summary["scatterer"]
    title, folder = escape(study["title"] + (f" ({origin})" if origin else "")), evaluation.path
    picture = inline_image(folder / Path(f"{name}.png").name, title) if folder else ""
    return f"<h3>{title}</h3><p>{escape(study['finding'])}</p>{picture}"


def store_summary(folder: Path, content: dict[str, Any]) -> dict[str, Any]:
    """Write the summary.json that completes a result folder, and return it as stored."""
    written = datetime.now(UTC).isoformat(timespec="seconds")
    write_json(folder / "summary.json", {"format": FORMAT, "written": written, **content})
    return read_record(folder / "summary.json")


def verifications(run: Run) -> list[Verification]:
    """A run's checks, oldest first."""
    return [Verification(*found) for found in _results(run, "verify")]


def evaluations(run: Run) -> list[Evaluation]:
    """A run's evaluations, oldest first."""
    found = _results(run, "evaluate")
    # A user may keep a measured calibration's figures in the run; they are not the design's.
    return [Evaluation(path, summary) for path, summary in found if "calibration" not in summary]


def newest_studies(run: Run) -> dict[tuple[str, str], Evaluation]:
    """The newest evaluation that holds each (study, pattern). The run's own pattern is ""."""
    newest = {
        (name, evaluation.summary["scatterer"] or ""): evaluation
        for evaluation in evaluations(run)
        for name in evaluation.summary["studies"]
    }
    return dict(sorted(newest.items()))


def store_budget(run: Run, wavelengths_nm: FloatArray, shares: Mapping[str, FloatArray]) -> None:
    """Write a 3D run's budget.csv: shares of the input power by where they end."""
    names = [name.replace(" ", "_") for name in shares]
    rows = np.column_stack([wavelengths_nm, *shares.values()]).round(6)
    write_csv(run.path / "budget.csv", ["wavelength_nm", *names], rows.tolist())


def stored_budget(run: Run) -> dict[str, FloatArray]:
    """The columns of budget.csv; none if it is missing or damaged."""
    try:
        return read_columns(run.path / "budget.csv")
    except InputError:
        return {}


def _results(run: Run, command: str) -> list[tuple[Path, dict[str, Any]]]:
    found = [(path.parent, read_record(path)) for path in run.path.glob(f"{command}*/summary.json")]
    return sorted(found, key=lambda item: (item[1].get("written", ""), item[0].name))
