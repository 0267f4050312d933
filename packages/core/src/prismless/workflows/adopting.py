"""`adopt`: a run folder from a pattern that was designed elsewhere."""

import os
import time
from collections.abc import Mapping
from pathlib import Path

from prismless.files import write_csv, write_text
from prismless.operators.plugins import default_backend
from prismless.operators.response import first_wavelengths
from prismless.reporting.page import write_report
from prismless.runs.folder import (
    Run,
    locked,
    require_empty,
    write_design,
)
from prismless.runs.settings import RunSettings
from prismless.runs.solver import Solver
from prismless.spec import SpecSource, format_spec, load_spec
from prismless.workflows.finishing import finish
from prismless.workflows.patterns import Scatterer, load_pattern


def adopt(
    spec: SpecSource | Run,
    scatterer: Scatterer,
    out: str | os.PathLike[str],
    *,
    backend: str | None = None,
    options: Mapping[str, object] | None = None,
) -> Run:
    """Make a run folder from a pattern designed elsewhere, so that every command can use it.

    Args:
        spec: a `Spec`, a preset's name or a TOML path; or a finished `Run`, whose spec, backend
            and options then serve.
        scatterer: a GDS or OASIS file, an image, a file with an array, or a density.
        out: the new run folder.
        backend: the solver; by default the run's, or else `fdfd` in 2D and `fdtd` in 3D.
        options: its settings.
    """
    if isinstance(spec, Run):
        solver = Solver.of_run(spec, backend, options)
        spec = spec.spec
    else:
        spec = load_spec(spec)
        solver = Solver(backend or default_backend(spec), dict(options or {}))
    folder = Path(out)
    require_empty(folder)
    density = load_pattern(spec, scatterer).density
    # A refusal must leave no folder.
    solver.operator(spec.without_tuner(), first_wavelengths(spec)).close()
    with locked(folder):
        require_empty(folder)  # another command may have come first
        write_text(folder / "spec.toml", format_spec(spec))
        write_design(folder, density, density, final=True)
        settings = RunSettings(solver.backend, solver.recorded_options())
        settings.write(folder)
        write_csv(folder / "history.csv", ["evaluation"], [])
        run = Run(folder)
        finish(run, solver, settings, 0, time.monotonic())
        write_report(run, solver=solver)
    return run
