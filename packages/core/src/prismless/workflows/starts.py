"""Several random starts, of which the best becomes the run."""

import math
from functools import partial
from pathlib import Path

from prismless.files import atomic_path, write_csv, write_json, write_text
from prismless.parallel import Workers
from prismless.reporting.page import write_report
from prismless.runs.dense import Solver
from prismless.runs.folder import FORMAT, Run, locked, read_record
from prismless.spec import Spec, format_spec
from prismless.workflows.one_design import design_once
from prismless.workflows.progress import Observer, Progress, ignore

# metrics.json marks a run as finished, so it comes last.
_FILES = ("spec.toml", "design.npz", "history.csv", "response.csv", "metrics.json")
_COLUMNS = (
    "seed",
    "band_nuclear_norm",
    "band_condition_number",
    "transmittance",
    "meets_min_feature",
)


def stored_starts(folder: Path) -> tuple[str, int] | None:
    """The backend and the number of starts that a folder was begun with, if it has several."""
    if not (folder / "starts.json").exists():
        return None
    record = read_record(folder / "starts.json")
    return record["backend"], record["starts"]


def design_many(
    spec: Spec, folder: Path, solver: Solver, starts: int, workers: Workers, progress: Observer
) -> Run:
    """Each start is a run of its own under `folder/starts`; finished ones are never repeated."""
    with locked(folder):
        write_text(folder / "spec.toml", format_spec(spec))
        record = {"format": FORMAT, "backend": solver.backend, "starts": starts}
        write_json(folder / "starts.json", record)
        seeds = range(spec.optimization.seed, spec.optimization.seed + starts)
        homes = {seed: folder.resolve() / "starts" / f"seed-{seed}" for seed in seeds}
        left = [seed for seed in seeds if not (homes[seed] / "metrics.json").exists()]
        member = solver.for_a_worker()
        jobs = [
            partial(_start, spec.updated(optimization={"seed": seed}), homes[seed], member)
            for seed in left
        ]
        progress(Progress(starts - len(left), starts, "starts finished"))
        for done, (index, files) in enumerate(workers.run(jobs), starts - len(left) + 1):
            _write(homes[left[index]], files)  # the worker may not share this file system
            progress(Progress(done, starts, f"seed {left[index]} has finished"))

        metrics = {seed: Run(home).metrics for seed, home in homes.items()}
        write_csv(
            folder / "starts.csv", _COLUMNS, ([m[c] for c in _COLUMNS] for m in metrics.values())
        )
        best = min(
            seeds,
            key=lambda s: (
                not metrics[s]["meets_min_feature"],
                metrics[s]["band_nuclear_norm"] or math.inf,
            ),
        )
        _write(folder, _read(homes[best]))
        run = Run(folder)
        write_report(run)
    return run


def _start(spec: Spec, home: Path, solver: Solver) -> dict[str, bytes]:
    return _read(design_once(spec, home, solver, None, ignore).path)


def _read(folder: Path) -> dict[str, bytes]:
    return {name: (folder / name).read_bytes() for name in _FILES}


def _write(folder: Path, files: dict[str, bytes]) -> None:
    """Add the files that `folder` lacks."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in _FILES:
        if not (folder / name).exists():
            with atomic_path(folder / name) as temporary:
                temporary.write_bytes(files[name])
