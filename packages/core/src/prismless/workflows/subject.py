"""What `verify` and `evaluate` work on: a run's own pattern, or one from a file."""

import os
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.files import write_csv, write_json, write_text
from prismless.layout.scatterer import read_scatterer
from prismless.operators.base import check_density
from prismless.operators.plugins import DEFAULT_BACKEND
from prismless.reporting.page import write_report
from prismless.runs.dense import Solver
from prismless.runs.folder import (
    FORMAT,
    Run,
    holds_anything,
    locked,
    open_run,
    read_record,
    write_design,
)
from prismless.spec import Spec, SpecSource, format_spec, load_spec
from prismless.workflows.finishing import finish


class NamedPattern(NamedTuple):
    """A density, with the name of the file that it came from."""

    name: str
    density: FloatArray


RunSource = str | os.PathLike[str] | Run
Scatterer = str | os.PathLike[str] | FloatArray | NamedPattern
"""A GDS or OASIS file, an image, a file with an array, or a density."""


def adopt(
    spec: SpecSource,
    scatterer: Scatterer,
    out: str | os.PathLike[str],
    *,
    backend: str = DEFAULT_BACKEND,
) -> Run:
    """Make a run folder from a pattern designed elsewhere, so that every command can use it."""
    spec, folder, solver = load_spec(spec), Path(out), Solver(backend)
    if holds_anything(folder):
        raise InputError(f"{folder} is not empty. Choose another --out.")
    density = _pattern(spec, scatterer).density
    solver.check()
    with locked(folder):
        write_text(folder / "spec.toml", format_spec(spec))
        write_design(folder, density, density, compress=True)
        write_csv(folder / "history.csv", ["evaluation"], [])
        run = Run(folder)
        finish(run, solver, 0, time.monotonic())
        write_report(run)
    return run


def open_subject(
    source: RunSource, scatterer: Scatterer | None
) -> tuple[Run, FloatArray, str | None]:
    """The finished run, the density to study, and where that came from if not from the run."""
    run = open_run(source)
    run.require_finished()
    if scatterer is None:
        return run, run.density, None
    pattern = _pattern(run.spec, scatterer)
    return run, pattern.density, pattern.name


def store_summary(folder: Path, content: dict[str, Any]) -> dict[str, Any]:
    """Write the summary.json that completes a result folder, and return it as stored."""
    written = datetime.now(UTC).isoformat(timespec="seconds")
    write_json(folder / "summary.json", {"format": FORMAT, "written": written, **content})
    return read_record(folder / "summary.json")


def _pattern(spec: Spec, scatterer: Scatterer) -> NamedPattern:
    if isinstance(scatterer, NamedPattern):
        return scatterer
    if isinstance(scatterer, str | os.PathLike):
        return NamedPattern(Path(scatterer).name, read_scatterer(scatterer, spec))
    return NamedPattern("an array", check_density(scatterer, spec.region.shape))
