"""`verify`: solve a finished design again, by another method, grid, geometry or model."""

import math
import re
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from prismless.arrays import FloatArray
from prismless.errors import InputError, SolverError, option
from prismless.layout.drawing import draw_device
from prismless.layout.polygons import to_vertices
from prismless.operators.base import MeasurementOperator
from prismless.operators.layout import LayoutSolver
from prismless.operators.plugins import Context, backend_for, find_backend
from prismless.operators.response import BandResponse, best_shift_nm
from prismless.reporting import device_figures
from prismless.reporting.page import write_report
from prismless.reporting.style import save
from prismless.runs.folder import locked, next_result_folder, stored_response
from prismless.runs.results import Verification, store_summary
from prismless.runs.solver import Solver
from prismless.spec import Spec
from prismless.studies.members import solved_beyond_band
from prismless.workflows.forecasting import spoken
from prismless.workflows.patterns import RunSource, Scatterer, open_pattern
from prismless.workflows.progress import Observer, Progress, ignore
from prismless.workflows.verdicts import Setup, judge, shift_sentence

# Cells a wavelength in the bulk solid, by (dimensions, geometry), where the run's grid will not
# do. Polygons get more, because nothing corrects their grid's dispersion.
_CELLS = {(2, "pixels"): 22, (2, "polygons"): 30, (3, "pixels"): 13, (3, "polygons"): 16}
_SLAB_MARGIN_WAVELENGTHS = 0.26  # as in the 3D presets; a 2D spec's room is too dear in 3D
_SLAB_ABSORBER_WAVELENGTHS = 0.39
_FEWEST_ABSORBER_CELLS = 8
_LARGEST_SHIFT = 0.005  # of the wavelength: polygons are solved this far beyond the band


def verify(
    run: RunSource,
    *,
    backend: str,
    options: Mapping[str, object] | None = None,
    resolution_per_um: float | None = None,
    dimensions: int | None = None,
    geometry: str | None = None,
    scatterer: Scatterer | None = None,
    progress: Observer | None = None,
) -> Verification:
    """Solve a run's scatterer again, compare, and store the result in the run.

    With a tuner, F is compared for the scatterer alone, and the figures for the whole instrument.

    Args:
        run: a finished run.
        backend: the solver to check with.
        options: its settings.
        resolution_per_um: another grid. By default it is that of the run's figures, or one that
            suits polygons, other dimensions, or another 3D solver.
        dimensions: 2 or 3; by default the run's. 3 solves a 2D slab design as the real slab.
        geometry: "pixels" for the design's own, or "polygons" for those that `export` draws,
            which the backend then smooths by itself. The default is polygons in 3D if the
            backend takes them, and otherwise pixels.
        scatterer: a pattern to solve in place of the run's.
        progress: called with the solver's lines of progress.
    """
    run, density, origin = open_pattern(run, scatterer)
    solver, observer = Solver.of_run(run, backend, options), progress or ignore
    design = Setup(
        run.metrics["backend"],
        run.metrics.get("resolution_per_um", run.spec.simulation.resolution_per_um),
        run.spec.simulation.dimensions,
    )
    spec, geometry = _plan(run.spec, design, solver, resolution_per_um, dimensions, geometry)
    stored = stored_response(run)
    margin_nm = _LARGEST_SHIFT * spec.band.centre_nm if geometry == "polygons" else 0.0
    wider = solved_beyond_band(spec, margin_nm)
    wavelengths_nm = _continued(stored.solved_nm, wider.band.drift_nm)
    with closing(_engine(solver, spec, wavelengths_nm, geometry)) as engine:  # may refuse
        grid = (spec if geometry == "pixels" else engine.spec).simulation
        check = Setup(backend, grid.resolution_per_um, grid.dimensions, geometry, origin)

    with locked(run.path):
        folder = next_result_folder(run.path, _folder_name(design, check))
        solver = replace(
            solver, log_folder=folder, notify=lambda line: observer(Progress(0, 0, line))
        )
        began = time.monotonic()
        with closing(_engine(solver, spec, wavelengths_nm, geometry)) as engine:
            response = _solve(engine, density, observer)
            diagnostics = engine.diagnostics()
        seconds = time.monotonic() - began

        found = BandResponse(spec, wavelengths_nm, response)
        curves = found.without_tuner().at(stored.solved_nm)
        converged = bool(diagnostics.get("converged", True))
        figures = found.figures()
        before = {name: run.metrics[name] for name in figures if name in run.metrics}
        verdict = judge(design, check, before, figures, _distance(curves, stored), converged)
        if wider != spec:
            verdict["shifted"] = _shifted(stored, found, margin_nm)
            verdict["verdict"] += " " + shift_sentence(verdict["shifted"])
        in_three = 3 in (design.dimensions, check.dimensions)
        labels = (design.label(in_three), check.label(in_three))
        found.write_csv(folder / "response.csv")
        figure = device_figures.comparison(stored.solved_nm, stored.solved, curves, labels)
        save(figure, folder / "comparison.png")
        summary = store_summary(
            folder,
            {
                "backend": backend,
                "options": solver.recorded_options(),
                "versions": solver.versions(),
                "resolution_per_um": check.resolution_per_um,
                "dimensions": check.dimensions,
                "geometry": geometry,
                "basis": spec.band.basis,
                "scatterer": origin,
                "seconds": round(seconds, 1),
                "solver": diagnostics,
                "design": {"label": labels[0], **before},
                "check": {"label": labels[1], **figures},
                **verdict,
            },
        )
        write_report(run)
    return Verification(folder, summary)


def _plan(
    spec: Spec,
    design: Setup,
    solver: Solver,
    resolution: float | None,
    dimensions: int | None,
    geometry: str | None,
) -> tuple[Spec, str]:
    """The spec to solve, and from which geometry."""
    dimensions = design.dimensions if dimensions is None else dimensions
    if dimensions not in (2, 3):
        raise InputError(f"{option('dimensions', dimensions)} is not possible. Give 2 or 3.")
    if dimensions == 3 and spec.materials.thickness_nm is None:
        raise InputError(
            "This run's spec has no materials.thickness_nm, so it describes no slab to solve in "
            f"3D. Leave out {option('dimensions')}, or design from a spec with a thickness."
        )
    backend = find_backend(solver.backend, Context(options=solver.recorded_options()), dimensions)
    if geometry is None:
        geometry = "polygons" if dimensions == 3 and backend.create_for_layout else "pixels"
    if geometry not in ("pixels", "polygons"):
        raise InputError(f"{option('geometry', geometry)} is not known. Give pixels or polygons.")

    if resolution is None:
        shortest_nm = spec.band.min_nm / spec.materials.bulk_indices(spec.band.min_nm)[0]
        suited = round(_CELLS[dimensions, geometry] * 1000 / shortest_nm)
        if dimensions == design.dimensions == 2:
            resolution = max(design.resolution_per_um, suited * (geometry == "polygons"))
        elif (solver.backend, dimensions, geometry) == (
            design.backend,
            design.dimensions,
            "pixels",
        ):
            resolution = design.resolution_per_um
        else:
            resolution = suited
    changes: dict[str, Any] = {"dimensions": dimensions, "resolution_per_um": resolution}
    if dimensions > design.dimensions and resolution > 0:
        wavelength_um, settings = spec.band.max_nm / 1000, spec.simulation
        absorber_um = min(settings.pml_um, _SLAB_ABSORBER_WAVELENGTHS * wavelength_um)
        changes["pml_um"] = max(absorber_um, _FEWEST_ABSORBER_CELLS / resolution)
        changes["margin_um"] = min(settings.margin_um, _SLAB_MARGIN_WAVELENGTHS * wavelength_um)
    return spec.updated(simulation=changes), geometry


def _continued(even_nm: FloatArray, reach_nm: float) -> FloatArray:
    """Even wavelengths, with more beyond each end, about as far apart, out to `reach_nm`."""
    count = math.ceil(reach_nm / (even_nm[1] - even_nm[0]))
    beyond_nm = np.linspace(0, reach_nm, count + 1)[1:]
    return np.concatenate([even_nm[0] - beyond_nm[::-1], even_nm, even_nm[-1] + beyond_nm])


def _engine(
    solver: Solver, spec: Spec, wavelengths_nm: FloatArray, geometry: str
) -> MeasurementOperator | LayoutSolver:
    spec = spec.without_tuner()
    if geometry == "pixels":
        return solver.operator(spec, wavelengths_nm)
    context = Context(options=solver.recorded_options(), log_folder=solver.log_folder)
    if solver.notify:
        context = replace(context, notify=solver.notify)
    create = backend_for(spec, solver.backend, context).create_for_layout
    if create is None:
        raise InputError(
            f"The backend {solver.backend!r} solves pixels only. For polygons, "
            f"use {option('backend', 'meep')}."
        )
    return create(spec, wavelengths_nm, context)


def _solve(
    engine: MeasurementOperator | LayoutSolver, density: FloatArray, observer: Observer
) -> FloatArray:
    if isinstance(engine, MeasurementOperator):
        if likely := engine.forecast():
            line = f"Solving should take {spoken(likely.forward_seconds)}."
            observer(Progress(0, 0, line, lasting=True))
        return engine.forward(density)
    observer(Progress(0, 0, engine.outlook(), lasting=True))
    polygons = to_vertices(draw_device(engine.spec, density, engine.guide_length_um))
    response = engine.forward(polygons)
    if not np.isfinite(response).all():
        raise SolverError(f"{type(engine).__name__} did not return a finite F.")
    return response


def _distance(curves: FloatArray, stored: BandResponse) -> float:
    """The relative L2 distance of a scatterer's F from the run's, at the run's wavelengths."""
    return float(np.linalg.norm(curves - stored.solved) / np.linalg.norm(stored.solved))


def _shifted(stored: BandResponse, found: BandResponse, reach_nm: float) -> dict[str, float]:
    """The best wavelength shift between the two responses, and the check's figures without it."""
    curves = CubicSpline(found.solved_nm, found.solved, axis=1)
    shift_nm = best_shift_nm(
        stored.spec, lambda each: _distance(curves(stored.solved_nm + each), stored), reach_nm
    )
    moved_back = replace(found, solved_nm=found.solved_nm - shift_nm)
    difference = _distance(curves(stored.solved_nm + shift_nm), stored)
    return {"shift_nm": shift_nm, "response_difference": difference, **moved_back.figures()}


def _folder_name(design: Setup, check: Setup) -> str:
    parts = ["verify", check.backend, f"{check.resolution_per_um:.4g}"]
    parts += [f"{check.dimensions}d"] * (check.dimensions != design.dimensions)
    parts += ["polygons"] * (check.geometry == "polygons")
    return re.sub(r"[^\w.-]", "_", "-".join(parts))
