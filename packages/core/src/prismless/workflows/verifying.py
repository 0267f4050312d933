"""`verify`: solve a finished design again, by another method or on another grid."""

import re
import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from prismless.reporting import device_figures
from prismless.reporting.page import write_report
from prismless.reporting.style import save
from prismless.runs.dense import DenseResponse, Solver, dense_wavelengths
from prismless.runs.folder import locked, next_result_folder
from prismless.runs.results import Verification
from prismless.runs.summary import percent
from prismless.workflows.progress import Observer, Progress, ignore
from prismless.workflows.subject import RunSource, Scatterer, open_subject, store_summary

# Limits on (F, band nuclear norm). On one grid two solvers must agree closely; another grid or
# a redrawn outline is another problem, and there the figure of merit is what has to survive.
_SAME_PROBLEM = (0.01, 0.03)
_OTHER_PATTERN = (None, 0.05)
_OTHER_GRID = (None, 0.20)


def verify(
    run: RunSource,
    *,
    backend: str,
    options: Mapping[str, object] | None = None,
    resolution_per_um: float | None = None,
    scatterer: Scatterer | None = None,
    progress: Observer | None = None,
) -> Verification:
    """Recompute a run's dense response, compare, and store the result in the run.

    Args:
        run: a finished run.
        backend: the solver to check with.
        options: its settings.
        resolution_per_um: another grid; by default the run's own.
        scatterer: a pattern to solve in place of the run's.
        progress: called with the solver's lines of progress.
    """
    run, density, origin = open_subject(run, scatterer)
    metrics, stored, observer = run.metrics, run.response, progress or ignore
    own_resolution = run.spec.simulation.resolution_per_um
    resolution = own_resolution if resolution_per_um is None else resolution_per_um
    spec = run.spec.updated(simulation={"resolution_per_um": resolution})
    solver = Solver(backend, dict(options or {}))
    solver.operator(spec, dense_wavelengths(spec)[0]).close()

    with locked(run.path):
        name = re.sub(r"[^\w.-]", "_", f"verify-{backend}-{resolution:g}")
        folder = next_result_folder(run.path, name)
        solver = replace(
            solver, log_folder=folder, notify=lambda line: observer(Progress(0, 0, line))
        )
        began = time.monotonic()
        dense = DenseResponse.solve(spec, density, solver)
        seconds = time.monotonic() - began

        figures = dense.figures()
        differences = {
            name: value / metrics[name] - 1 if metrics[name] else np.nan
            for name, value in figures.items()
        }
        response_error = float(np.linalg.norm(dense.even - stored) / np.linalg.norm(stored))
        limits = (
            _OTHER_GRID
            if resolution != own_resolution
            else _OTHER_PATTERN
            if origin
            else _SAME_PROBLEM
        )
        confirmed, verdict = _judge(response_error, differences["band_nuclear_norm"], *limits)
        labels = (
            f"{metrics['backend']}, {own_resolution:g} px/µm",
            f"{backend}, {resolution:g} px/µm" + (f", {origin}" if origin else ""),
        )
        dense.write_csv(folder / "response.csv")
        figure = device_figures.comparison(dense.wavelengths_nm, stored, dense.even, labels)
        save(figure, folder / "comparison.png")
        summary = store_summary(
            folder,
            {
                "backend": backend,
                "resolution_per_um": resolution,
                "scatterer": origin,
                "seconds": round(seconds, 1),
                "design": {"label": labels[0], **{name: metrics[name] for name in figures}},
                "check": {"label": labels[1], **figures},
                "differences": differences,
                "response_difference": response_error,
                "limits": dict(zip(("response", "band_nuclear_norm"), limits, strict=True)),
                "confirmed": confirmed,
                "verdict": verdict,
            },
        )
        write_report(run)
    return Verification(folder, summary)


def _judge(
    response_error: float, norm_change: float, response_limit: float | None, norm_limit: float
) -> tuple[bool, str]:
    confirmed = abs(norm_change) <= norm_limit and response_error <= (response_limit or np.inf)
    response_note = f" (limit {percent(response_limit)})" if response_limit else ""
    return bool(confirmed), (
        f"{'Confirmed' if confirmed else 'NOT confirmed'}: F differs by {percent(response_error)}"
        f"{response_note}, and the band nuclear norm by {percent(abs(norm_change))} "
        f"(limit {percent(norm_limit)})."
    )
