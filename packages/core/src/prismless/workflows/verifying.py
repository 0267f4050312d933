"""`verify`: solve a finished design again, by another method, grid, geometry or model."""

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
from prismless.operators.plugins import Context, find_backend
from prismless.optimization.grid_shift import best_shift_nm
from prismless.reporting import device_figures
from prismless.reporting.page import write_report
from prismless.reporting.style import save
from prismless.runs.dense import DenseResponse, Solver, dense_wavelengths
from prismless.runs.folder import Run, locked, next_result_folder
from prismless.runs.results import Verification, store_summary
from prismless.spec import Spec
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
_ROWS_BEYOND_BAND = 40  # on each side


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
    """Recompute a run's dense response, compare, and store the result in the run.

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
    wavelengths_nm = _wavelengths(spec, geometry)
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

        curves = CubicSpline(wavelengths_nm, response, axis=1)
        dense = _dense(spec, curves)
        converged = bool(diagnostics.get("converged", True))
        figures = dense.figures()
        verdict = judge(design, check, run.metrics, figures, _distance(dense, run), converged)
        if wavelengths_nm[0] < dense.wavelengths_nm[0]:
            verdict["shifted"] = _shifted(run, curves)
            verdict["verdict"] += " " + shift_sentence(verdict["shifted"])
        in_three = 3 in (design.dimensions, check.dimensions)
        labels = (design.label(in_three), check.label(in_three))
        dense.write_csv(folder / "response.csv")
        figure = device_figures.comparison(dense.wavelengths_nm, run.response, dense.even, labels)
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
                "scatterer": origin,
                "seconds": round(seconds, 1),
                "solver": diagnostics,
                "design": {"label": labels[0], **{name: run.metrics[name] for name in figures}},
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


def _wavelengths(spec: Spec, geometry: str) -> FloatArray:
    """The dense response's. Polygons get more beyond the band, to show how far curves shift."""
    inside = dense_wavelengths(spec)[0]
    if geometry == "pixels":
        return inside
    steps = np.linspace(0, _LARGEST_SHIFT * spec.band.centre_nm, _ROWS_BEYOND_BAND + 1)[1:]
    wider = np.concatenate([inside[0] - steps[::-1], inside, inside[-1] + steps])
    try:
        spec.updated(band={"min_nm": float(wider[0]), "max_nm": float(wider[-1])})
    except InputError:  # as for a material's table that ends with the band
        return inside
    return wider


def _engine(
    solver: Solver, spec: Spec, wavelengths_nm: FloatArray, geometry: str
) -> MeasurementOperator | LayoutSolver:
    if geometry == "pixels":
        return solver.operator(spec, wavelengths_nm)
    context = Context(options=solver.recorded_options(), log_folder=solver.log_folder)
    if solver.notify:
        context = replace(context, notify=solver.notify)
    create = find_backend(solver.backend, context).create_for_layout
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


def _dense(spec: Spec, curves: CubicSpline, shift_nm: float = 0.0) -> DenseResponse:
    """The curves at the dense wavelengths, where they were solved, or a shift away from them."""
    wavelengths_nm, places = dense_wavelengths(spec)
    response = curves(wavelengths_nm + shift_nm)
    return DenseResponse(wavelengths_nm[places[0]], *(response[:, place] for place in places))


def _distance(dense: DenseResponse, run: Run) -> float:
    return float(np.linalg.norm(dense.even - run.response) / np.linalg.norm(run.response))


def _shifted(run: Run, curves: CubicSpline) -> dict[str, float]:
    """The best wavelength shift between the two responses, and the check's figures without it."""
    reach_nm = _LARGEST_SHIFT * run.spec.band.centre_nm
    shift_nm = best_shift_nm(run.wavelengths_nm, run.response, curves, reach_nm)
    dense = _dense(run.spec, curves, shift_nm)
    return {"shift_nm": shift_nm, "response_difference": _distance(dense, run), **dense.figures()}


def _folder_name(design: Setup, check: Setup) -> str:
    parts = ["verify", check.backend, f"{check.resolution_per_um:.4g}"]
    parts += [f"{check.dimensions}d"] * (check.dimensions != design.dimensions)
    parts += ["polygons"] * (check.geometry == "polygons")
    return re.sub(r"[^\w.-]", "_", "-".join(parts))
