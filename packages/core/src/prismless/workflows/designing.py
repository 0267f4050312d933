"""`design`: from a spec to a finished run folder."""

import os
from collections.abc import Mapping
from pathlib import Path

from prismless.errors import InputError
from prismless.operators.plugins import DEFAULT_BACKEND
from prismless.optimization.state import State
from prismless.parallel import Workers
from prismless.runs.dense import Solver
from prismless.runs.folder import Run, holds_anything, open_run
from prismless.spec import Spec, SpecSource, load_spec
from prismless.workflows.one_design import CHECKPOINT, design_once, preflight
from prismless.workflows.progress import Observer, ignore
from prismless.workflows.starts import design_many, stored_starts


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
) -> Run:
    """Design a spectrometer, and write its run folder.

    Args:
        spec: a `Spec`, a preset's name or a TOML path.
        out: the run folder. It must be new or empty, unless `resume`.
        backend: by default `fdfd`, or what a resumed run began with.
        options: the backend's settings.
        seed: replaces `optimization.seed`.
        resume: go on from the last checkpoint in `out`, or begin if there is none.
        start_from: a run to polish, instead of a random start.
        starts: design from this many consecutive seeds, and keep the best.
        processes: how many starts run at once here; by default, one a core.
        scheduler: a Dask scheduler's address, to run the starts there.
        progress: called with a `Progress` after each evaluation, or each start.
    """
    spec, folder = load_spec(spec), Path(out)
    if seed is not None:
        spec = spec.updated(optimization={"seed": seed})
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the run.")
    if holds_anything(folder):
        if not (resume and (folder / "spec.toml").exists()):
            fix = ", or pass --resume to go on with it" if (folder / "spec.toml").exists() else ""
            raise InputError(f"{folder} is not empty. Choose another --out{fix}.")
        backend, starts = _check_resume(spec, open_run(folder), backend, starts)

    starts = 1 if starts is None else starts
    if starts < 1:
        raise InputError(f"--starts must be 1 or more, not {starts}.")
    if starts == 1 and (scheduler or processes):
        raise InputError("--scheduler and --processes share out starts. Add --starts N.")
    if starts > 1 and start_from is not None:
        raise InputError("--starts draws random starts. Drop it, or drop --start-from.")
    workers = Workers(scheduler, processes)
    solver = Solver(backend or DEFAULT_BACKEND, dict(options or {}))
    if not scheduler:
        preflight(spec, solver)
    if starts > 1:
        return design_many(spec, folder, solver, starts, workers, progress or ignore)
    origin = None if start_from is None else open_run(start_from)
    return design_once(spec, folder, solver, origin, progress or ignore)


def _check_resume(
    spec: Spec, run: Run, backend: str | None, starts: int | None
) -> tuple[str | None, int | None]:
    """The backend and the number of starts to go on with."""
    before, now = run.spec.model_dump(), spec.model_dump()
    changes = [
        f"{table}.{key} was {value!r}, now {now[table][key]!r}"
        for table, keys in before.items()
        if isinstance(keys, dict)
        for key, value in keys.items()
        if value != now[table][key]
    ]
    stored: tuple[str, int] | None = stored_starts(run.path)
    if stored is None and run.finished:
        stored = run.metrics["backend"], 1
    elif stored is None and (run.path / CHECKPOINT).exists():
        stored = State.load(run.path / CHECKPOINT).backend, 1
    if stored is not None:
        for flag, old, new in (("--backend", stored[0], backend), ("--starts", stored[1], starts)):
            if new not in (None, old):
                changes.append(f"{flag} was {old}, now {new}")
    if changes:
        raise InputError(
            f"{run.path} cannot be resumed with a changed spec: {'; '.join(changes)}. "
            f"Resume it with {run.path / 'spec.toml'}, or design into a new --out "
            f"(--start-from {run.path} keeps its pattern)."
        )
    return stored or (backend, starts)
