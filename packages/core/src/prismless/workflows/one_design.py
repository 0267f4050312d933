"""One design from one start, with its checkpoints."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from prismless.arrays import FloatArray
from prismless.device.permittivity import resample
from prismless.errors import InputError
from prismless.files import write_bytes, write_csv, write_text
from prismless.machine import require_memory
from prismless.operators.response import first_wavelengths
from prismless.optimization import loop
from prismless.optimization.chips import ChipSolver
from prismless.optimization.geometry import DesignGeometry
from prismless.optimization.objective import DesignObjective
from prismless.optimization.state import State
from prismless.optimization.variations import check_variations
from prismless.optimization.wavelengths import solved_wavelengths
from prismless.parallel import Workers
from prismless.reporting.page import write_report
from prismless.runs.folder import Run, locked, write_design
from prismless.runs.settings import START_FROM, RunSettings, stored_settings
from prismless.runs.solver import Solver, judged_spec
from prismless.spec import Spec, format_spec
from prismless.workflows.finishing import finish
from prismless.workflows.progress import Observer, Progress
from prismless.workflows.resuming import CHECKPOINT, Work, work_left

# A checkpoint is written after so many evaluations or seconds, whichever comes first.
_CHECKPOINT_EVALUATIONS = 4
_CHECKPOINT_SECONDS = 5
_BYTES_PER_PIXEL = 400  # of the loop's own arrays, most of them L-BFGS's pairs


def preflight(spec: Spec, solver: Solver) -> None:
    """Refuse now whatever would stop the design later."""
    feature_um = spec.region.min_feature_nm / 1000
    fixed = {"input.width_um": spec.input.width_um}
    if spec.sensors.kind == "waveguides":
        fixed["sensors.width_um"] = spec.sensors.width_um
        if spec.sensors.count > 1:
            fixed["sensors.gap_um"] = spec.sensors.gap_um
    for key, size_um in fixed.items():
        if size_um < feature_um - 1e-9:
            raise InputError(
                f"{key} = {size_um:g} is narrower than region.min_feature_nm = "
                f"{spec.region.min_feature_nm:g}. Widen it, or lower the minimum feature."
            )
    if min(spec.region.width_um, spec.region.length_um) < 2 * feature_um:
        raise InputError(
            f"The region has no room for features of region.min_feature_nm = "
            f"{spec.region.min_feature_nm:g}. Make each side at least {2 * feature_um:g} µm."
        )
    spec.fabrication.check_rules_fit(spec.materials, spec.region)
    check_variations(spec)
    pixels = math.prod(spec.region.shape)
    require_memory(_BYTES_PER_PIXEL * pixels, f"A design of {pixels:,} pixels")
    scatterer = spec.without_tuner()
    wavelengths_nm = solved_wavelengths(spec, spec.band.drift_nm)
    reflection = spec.optimization.max_reflection_db is not None
    solver.operator(scatterer, wavelengths_nm, reflection=reflection).close()
    solver.operator(judged_spec(scatterer), first_wavelengths(spec)).close()


def design_once(
    spec: Spec,
    folder: Path,
    solver: Solver,
    origin: Run | None,
    progress: Observer,
    *,
    objective: DesignObjective | None = None,
    workers: Workers | None = None,
    with_report: bool = True,
) -> Run:
    """Design into `folder`, or go on with what is there. The caller has checked its spec."""
    if origin is not None:
        _inherit(spec, origin)  # a refusal must leave no folder
    with locked(folder) as require_held:
        run = claim_folder(spec, folder)
        advance(
            run,
            solver,
            origin,
            progress,
            require_held,
            objective=objective,
            workers=workers,
            with_report=with_report,
        )
    return run


def claim_folder(spec: Spec, folder: Path) -> Run:
    """The run in a locked folder, which gets this spec unless it has one."""
    if not (folder / "spec.toml").exists():
        write_text(folder / "spec.toml", format_spec(spec))
    run = Run(folder)
    if run.spec != spec:
        raise InputError(f"Another design has just taken {folder}. Choose another folder.")
    return run


def advance(
    run: Run,
    solver: Solver,
    origin: Run | None,
    progress: Observer,
    require_held: Callable[[], None],
    *,
    objective: DesignObjective | None = None,
    workers: Workers | None = None,
    with_report: bool = True,
) -> None:
    """Optimise, measure and report a locked run, as far as it still lacks those.

    Args:
        run: it has its spec, at least.
        solver: the backend and its options.
        origin: a design to polish. It matters only if the run has not begun.
        progress: told of each evaluation.
        require_held: raises if the run's lock has been lost.
        objective: what to minimise; by default the one that the spec names.
        workers: where to solve several chips of one evaluation at once.
        with_report: whether to write report.html.
    """
    folder, work = run.path, work_left(run)
    # Idle BLAS threads spin, and would take a core from the solver's own threads.
    with threadpool_limits(1, "blas"):
        if work is Work.BEGIN and origin is not None:
            _keep_copy(origin, folder / START_FROM)
        if work is not Work.NOTHING:
            settings = record_settings(
                folder, solver, origin if work is Work.BEGIN else None, objective
            )
            if work is Work.MEASURE:
                evaluations, seconds = _effort_so_far(run)
                progress(Progress(evaluations, evaluations, "measuring the finished design"))
                finish(run, solver, settings, evaluations, time.monotonic() - seconds)
            else:
                geometry = DesignGeometry(run.spec)
                if work is Work.CONTINUE:
                    state = State.load(folder / CHECKPOINT, run.spec.simulation.dimensions)
                elif settings.start_from is None:
                    state = loop.initial_state(geometry, solver.backend, None)
                else:
                    latent = _inherit(run.spec, Run(folder / START_FROM))
                    state = loop.initial_state(geometry, solver.backend, latent)
                session = _Session(run, geometry, state, solver, progress, require_held)
                session.complete(objective or DesignObjective(run.spec), workers, settings)
        (folder / CHECKPOINT).unlink(missing_ok=True)
        if with_report and (work is not Work.NOTHING or not _has_whole_report(folder)):
            write_report(run, solver=solver)


def record_settings(
    folder: Path, solver: Solver, origin: Run | None, objective: DesignObjective | None
) -> RunSettings:
    """Write settings.json for this sitting, keeping what earlier ones recorded."""
    options = solver.recorded_options()
    settings = stored_settings(folder) or RunSettings(solver.backend, options)
    if Solver(solver.backend, settings.options).result_options() != solver.result_options():
        earlier = (*settings.earlier_options, settings.options)
        settings = replace(settings, earlier_options=earlier)
    settings = replace(settings, options=options)
    if origin is not None:
        settings = replace(settings, start_from=str(origin.path))
    if objective is not None:
        settings = replace(settings, objective=objective.as_record())
    settings.write(folder)
    return settings


def _keep_copy(origin: Run, copy: Path) -> None:
    """So that the run can be resumed and repeated after its origin has moved, or gone."""
    copy.mkdir(exist_ok=True)
    for name in ("spec.toml", "design.npz"):
        write_bytes(copy / name, (origin.path / name).read_bytes())


def _effort_so_far(run: Run) -> tuple[int, float]:
    """The evaluations and seconds behind a final pattern; zero if no file remembers them."""
    with suppress(InputError):
        return run.metrics["evaluations"], run.metrics["seconds"]
    with suppress(InputError, KeyError, IndexError):
        history = run.history
        return len(history["evaluation"]), float(history["seconds"][-1])
    return 0, 0.0


def _has_whole_report(folder: Path) -> bool:
    page = folder / "report.html"
    return page.exists() and page.read_bytes().rstrip().endswith(b"</html>")


def _inherit(spec: Spec, origin: Run) -> FloatArray:
    ours, theirs = spec.region, origin.spec.region
    if not np.allclose([ours.width_um, ours.length_um], [theirs.width_um, theirs.length_um]):
        raise InputError(
            f"The run to start from, {origin.path}, has a region of {theirs.width_um:g} × "
            f"{theirs.length_um:g} µm, not {ours.width_um:g} × {ours.length_um:g}. "
            "Match region.width_um and region.length_um, or start afresh."
        )
    return resample(origin.latent, ours.shape)


class _Session:
    """Runs the loop, and keeps the folder and the observer up to date."""

    def __init__(
        self,
        run: Run,
        geometry: DesignGeometry,
        state: State,
        solver: Solver,
        progress: Observer,
        require_held: Callable[[], None],
    ) -> None:
        self._require_held = require_held
        self._run, self._geometry, self._state, self._progress = run, geometry, state, progress
        self._solver = replace(solver, log_folder=run.path, notify=self._report)
        self._saved_count = self._saved_at = -math.inf
        self._shown_stage, self._reported = -1, len(state.history)

    def complete(
        self, objective: DesignObjective, workers: Workers | None, settings: RunSettings
    ) -> None:
        state, began = self._state, time.monotonic() - self._state.seconds
        solver = self._solver.for_optimising()
        elsewhere = replace(solver, log_folder=None, notify=None).for_a_worker()
        with (
            workers.kept_open() if workers else nullcontext() as pool,
            ChipSolver(objective, solver.operator, pool, elsewhere.operator) as chips,
        ):
            loop.run_stages(self._geometry, chips, state, self._at_safe_point)
        self._at_safe_point(force=True)
        self._report("measuring the finished design")
        finish(self._run, self._solver, settings, len(state.history), began)

    def _at_safe_point(self, force: bool = False) -> None:
        self._require_held()
        state, folder = self._state, self._run.path
        count, now = len(state.history), time.monotonic()
        if (
            force
            or count - self._saved_count >= _CHECKPOINT_EVALUATIONS
            or (count > self._saved_count and now - self._saved_at >= _CHECKPOINT_SECONDS)
        ):
            state.save(folder / CHECKPOINT)
            header = list(state.history[0]) if state.history else ["evaluation"]
            rows = ([row[name] for name in header] for row in state.history)
            write_csv(folder / "history.csv", header, rows)
            self._saved_count, self._saved_at = count, now
        if force or state.stage != self._shown_stage:
            density, latent = loop.current_design(self._geometry, state)
            write_design(folder, density, latent, final=force)
            self._shown_stage = state.stage
        if count > self._reported:
            self._reported, row = count, state.history[-1]
            self._report(
                f"beta {row['beta']:.3g}, objective {row['objective']:.4g}, "
                f"transmittance {100 * row['transmittance']:.1f} %"
            )

    def _report(self, message: str) -> None:
        state = self._state
        self._progress(Progress(len(state.history), loop.planned_evaluations(state), message))
