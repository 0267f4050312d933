"""`design`: from a spec to a finished run folder."""

import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from prismless.errors import InputError, option
from prismless.objectives import Objective
from prismless.operators.plugins import default_backend
from prismless.optimization.objective import CUSTOM, DesignObjective, as_objective
from prismless.optimization.recipes import plan_stages
from prismless.optimization.state import State
from prismless.optimization.variations import chip_count
from prismless.parallel import Workers
from prismless.runs.folder import Run, holds_anything, open_run
from prismless.runs.settings import SETTINGS, START_FROM, RunSettings, stored_settings
from prismless.runs.solver import Solver
from prismless.runs.summary import prototype_warning
from prismless.spec import Spec, SpecSource, load_spec
from prismless.workflows.forecasting import announce_design
from prismless.workflows.one_design import design_once, preflight
from prismless.workflows.planning import out_of_reach
from prismless.workflows.progress import Observer, ignore
from prismless.workflows.resuming import CHECKPOINT, Work, has_final_design, work_left
from prismless.workflows.starts import design_many, stored_starts

_log = logging.getLogger(__name__)

ObjectiveSource = Callable[..., Any] | Objective | str
"""A function of F to minimise, or the name of a registered one."""


def design(
    spec: SpecSource,
    out: str | os.PathLike[str],
    *,
    backend: str | None = None,
    options: Mapping[str, object] | None = None,
    seed: int | None = None,
    resume: bool = False,
    start_from: str | os.PathLike[str] | Run | None = None,
    starts: int | None = None,
    processes: int | None = None,
    scheduler: str | None = None,
    progress: Observer | None = None,
    objective: ObjectiveSource | None = None,
) -> Run:
    """Design a spectrometer, and write its run folder.

    Args:
        spec: a `Spec`, a preset's name or a TOML path.
        out: the run folder. It must be new or empty, unless `resume`.
        backend: by default `fdfd` in 2D and `fdtd` in 3D, or what a resumed run began with.
        options: the backend's settings. A resumed run keeps those that it had, unless given.
        seed: replaces `optimization.seed`.
        resume: go on from the last checkpoint in `out`, or begin if nothing is there. A finished
            pattern is never replaced: only its missing or damaged measurements are made again.
        start_from: a run to polish, instead of a random start.
        starts: design from this many consecutive seeds, and keep the best. With an edge bias,
            that is the one whose worst band nuclear norm over the tolerated biases is lowest.
        processes: how many starts run at once here; by default, one a core. With one start, how
            many of a tolerant design's `optimization.chips` do; by default they take turns.
        scheduler: a Dask scheduler's address, to run the starts or the chips there.
        progress: called with a `Progress` after each evaluation, of any start.
        objective: replaces `optimization.objective`: a name, or a function to minimise, from F of
            shape (sensors, nodes) to a real number, written with `autograd.numpy`. See
            `objectives.Objective` for the other arguments that it may take. It also ranks the
            starts. A run does not store the function, so pass it again to resume.
    """
    spec, folder = load_spec(spec), Path(out)
    if seed is not None:
        spec = spec.updated(optimization={"seed": seed})
    own = None if objective is None or isinstance(objective, str) else as_objective(objective)
    if objective is not None:
        spec = spec.updated(optimization={"objective": CUSTOM if own else objective})
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the run.")
    origin = None if start_from is None else open_run(start_from)
    stored, is_final = None, False
    if holds_anything(folder):
        has_spec = (folder / "spec.toml").exists()
        if not (resume and has_spec):
            fix = f", or pass {option('resume', True)} to go on with it" if has_spec else ""
            raise InputError(f"{folder} is not empty. Choose another folder{fix}.")
        run = open_run(folder)
        stored, starts = _check_resume(spec, run, backend, starts, origin)
        is_final = has_final_design(run)
    # A finished pattern can be measured again without the function or the plugin that made it.
    goal = None if is_final and own is None else DesignObjective(spec, own)
    if goal and stored and stored.objective and not goal.matches(stored.objective):
        raise InputError(
            f"{folder} was begun with the objective {stored.objective['name']}, and {goal.name} "
            "now gives other values. Resume it with the function as it was, or design into a new "
            f"folder ({option('start_from', str(folder))} keeps its pattern)."
        )

    starts = 1 if starts is None else starts
    if starts < 1:
        raise InputError(f"{option('starts')} must be 1 or more, not {starts}.")
    shares_chips = any(chip_count(spec, stage.optimizer) > 1 for stage in plan_stages(spec, False))
    if starts == 1 and not shares_chips and (scheduler or processes):
        raise InputError(
            f"{option('scheduler')} and {option('processes')} share out starts, or a tolerant "
            f"design's chips. Add {option('starts', 8)}, or set optimization.chips above 1."
        )
    if starts > 1 and origin is not None:
        raise InputError(
            f"{option('starts')} draws random starts. Drop it, or drop {option('start_from')}."
        )
    workers = Workers(scheduler, processes)
    solver = Solver.choose(stored or RunSettings(default_backend(spec)), backend, options)
    if not scheduler:
        preflight(spec, solver)
        if not (folder / "metrics.json").exists():
            announce_design(spec, solver, workers, starts, polishing=origin is not None)
    for warning in filter(None, (prototype_warning(spec), out_of_reach(spec))):
        _log.warning(warning)
    if starts > 1:
        return design_many(spec, folder, solver, starts, workers, progress or ignore, goal)
    return design_once(
        spec,
        folder,
        solver,
        origin,
        progress or ignore,
        objective=goal,
        workers=workers if scheduler or processes else None,
    )


def _check_resume(
    spec: Spec, run: Run, backend: str | None, starts: int | None, origin: Run | None
) -> tuple[RunSettings | None, int | None]:
    """Refuse any change to what a run began with. Returns its settings and number of starts."""
    if run.spec.optimization.objective == CUSTOM != spec.optimization.objective:
        raise InputError(
            f"{run.path} was begun with a Python function for its objective. Pass it again, as in "
            "prismless.design(..., objective=f, resume=True)."
        )
    changes = _spec_changes(run.spec.model_dump(), spec.model_dump())
    stored, starts_before = stored_settings(run.path), stored_starts(run.path)
    if stored is None and (run.path / CHECKPOINT).exists():  # from the first release
        stored = RunSettings(State.load(run.path / CHECKPOINT, 2).backend)
    begun = starts_before is not None or (not changes and work_left(run) is not Work.BEGIN)
    if stored is not None and backend not in (None, stored.backend):
        changes.append(f"{option('backend')} was {stored.backend}, now {backend}")
    if begun:
        # Without starts.json, a folder of starts is still no single design.
        before = starts_before or (starts if (run.path / "starts").is_dir() else 1)
        if starts not in (None, before):
            changes.append(f"{option('starts')} was {before}, now {starts}")
        starts = before
        if origin is not None and _is_another_origin(run, stored, origin):
            was = stored and stored.start_from
            changes.append(f"{option('start_from')} was {was or 'not given'}, now {origin.path}")
    if changes:
        raise InputError(
            f"{run.path} cannot be resumed with a changed spec: {'; '.join(changes)}. "
            f"Resume it with {run.path / 'spec.toml'}, or design into a new folder "
            f"({option('start_from', str(run.path))} keeps its pattern)."
        )
    if begun and stored is None and backend is None:
        _log.warning(
            "No file of %s names the backend that made it, so %s measures it again.",
            run.path,
            default_backend(spec),
        )
    return stored, starts


def _spec_changes(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    changes = []
    for name in dict.fromkeys([*before, *now]):
        old, new = before.get(name), now.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            changes += [f"{name}.{change}" for change in _spec_changes(old, new)]
        elif old != new:
            changes.append(f"{name} was {old!r}, now {new!r}")
    return changes


def _is_another_origin(run: Run, stored: RunSettings | None, origin: Run) -> bool:
    if not (run.path / SETTINGS).exists():  # the first release did not record it
        return False
    if stored is None or stored.start_from is None:
        return True
    if Path(stored.start_from).resolve() == origin.path.resolve():
        return False
    return not np.array_equal(Run(run.path / START_FROM).latent, origin.latent)
