"""Several random starts, of which the best becomes the run."""

import csv
import math
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from prismless.arrays import FloatArray
from prismless.files import write_bytes, write_csv, write_json
from prismless.optimization.objective import DesignObjective
from prismless.optimization.objective_parcel import ObjectiveParcel
from prismless.parallel import Send, Workers
from prismless.reporting.page import write_report
from prismless.runs.folder import FORMAT, Run, locked, read_record
from prismless.runs.settings import SETTINGS
from prismless.runs.solver import Solver
from prismless.spec import Spec
from prismless.studies.catalogue import tolerated_biases
from prismless.studies.members import solve_variations
from prismless.workflows.one_design import advance, claim_folder, design_once, record_settings
from prismless.workflows.progress import Observer, Progress
from prismless.workflows.resuming import CHECKPOINT, Work, work_left

# In the order of writing, so that a copy cut short can be resumed: metrics.json comes last.
_FILES = (
    "spec.toml",
    SETTINGS,
    CHECKPOINT,
    "design.npz",
    "history.csv",
    "response.csv",
    "metrics.json",
)
_COLUMNS = (
    "seed",
    "band_nuclear_norm",
    "band_condition_number",
    "transmittance",
    "meets_min_feature",
)
_WORST_CASE = "worst_band_nuclear_norm"
_OWN_OBJECTIVE = "objective"
_SECONDS_BETWEEN_UPLOADS = 30  # a checkpoint can take tens of MB, all through the scheduler
_SAME_FIGURE = 1e-4  # one pattern, solved twice

Files = Mapping[str, bytes]


def stored_starts(folder: Path) -> int | None:
    """The number of starts that a folder was begun with, if it has several."""
    if not (folder / "starts.json").exists():
        return None
    return read_record(folder / "starts.json")["starts"]


def design_many(
    spec: Spec,
    folder: Path,
    solver: Solver,
    starts: int,
    workers: Workers,
    progress: Observer,
    objective: DesignObjective | None,
) -> Run:
    """Each start is a run of its own under `folder/starts`; finished ones are never repeated.

    `objective` may be None only if the folder has its final design.
    """
    parcel = ObjectiveParcel(
        objective, travels=workers.processes != 1
    )  # a refusal must leave no folder
    with locked(folder) as require_held:
        run = claim_folder(spec, folder)
        seeds = range(spec.optimization.seed, spec.optimization.seed + starts)
        homes = {seed: folder.resolve() / "starts" / f"seed-{seed}" for seed in seeds}
        chosen = _chosen_before(run, homes)
        if chosen is None and (folder / "design.npz").exists():
            # No start holds this design any more, so it is completed on its own.
            measured_again = work_left(run) is Work.MEASURE
            advance(run, solver, None, progress, require_held, with_report=False)
            if measured_again:
                write_json(folder / "metrics.json", run.metrics | {"seed": _listed_seed(run)})
            write_report(run, solver=solver)
            return run
        if not run.finished:
            record = {"format": FORMAT, "backend": solver.backend, "starts": starts}
            write_json(folder / "starts.json", record)
            record_settings(folder, solver, None, objective)
        if chosen is None:
            _finish_starts(spec, homes, solver, workers, progress, parcel)
            rows = [
                _figures(Run(home), run, solver, workers, progress, objective)
                for home in homes.values()
            ]
            require_held()
            write_csv(folder / "starts.csv", rows[0], (row.values() for row in rows))
            chosen = homes[min(rows, key=rank_of)["seed"]]
        for name, content in _read(chosen).items():
            if name != CHECKPOINT and not (folder / name).exists():
                write_bytes(folder / name, content)
        if work_left(run) is Work.MEASURE:  # damaged here, but sound in the start's own folder
            for name in ("response.csv", "metrics.json"):
                write_bytes(folder / name, (chosen / name).read_bytes())
        write_report(run, solver=solver)
    return run


def _chosen_before(run: Run, homes: Mapping[int, Path]) -> Path | None:
    """The start whose design the run already holds: its other files must come from the same."""
    with suppress(FileNotFoundError):
        design = (run.path / "design.npz").read_bytes()
        for home in homes.values():
            if (home / "design.npz").exists() and (home / "design.npz").read_bytes() == design:
                return home if _is_finished(home) else None
    return None


def _listed_seed(run: Run) -> int | None:
    """The seed whose row of starts.csv has the run's figures; None if the table is lost too."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        lines = (run.path / "starts.csv").read_text(encoding="utf-8").splitlines()
        for row in csv.DictReader(lines):
            norm = float(row["band_nuclear_norm"] or math.inf)
            if math.isclose(norm, run.metrics["band_nuclear_norm"], rel_tol=_SAME_FIGURE):
                return int(row["seed"])
    return None


def _is_finished(home: Path) -> bool:
    return (home / "spec.toml").exists() and work_left(Run(home)) is Work.NOTHING


def _finish_starts(
    spec: Spec,
    homes: Mapping[int, Path],
    solver: Solver,
    workers: Workers,
    progress: Observer,
    parcel: ObjectiveParcel,
) -> None:
    left = [seed for seed, home in homes.items() if not _is_finished(home)]
    tally = _Tally(len(homes), len(left), progress)
    member, jobs = solver.for_a_worker(), []
    for seed in left:
        own_spec = spec.updated(optimization={"seed": seed})
        if workers.scheduler:
            jobs.append(partial(_start_elsewhere, own_spec, _read(homes[seed]), member, parcel))
        else:
            jobs.append(partial(_start_here, own_spec, homes[seed], member, parcel))

    def listen(index: int, message: Mapping[str, Any]) -> None:
        _store(homes[left[index]], message.get("files", {}))
        tally.update(left[index], Progress(message["done"], message["total"], message["line"]))

    for index, files in workers.run_and_listen(jobs, listen):
        _store(homes[left[index]], files)
        tally.finish(left[index])


class _Tally:
    """Adds up the evaluations of the starts that run in this sitting."""

    def __init__(self, starts: int, left: int, progress: Observer) -> None:
        self._starts, self._to_run, self._progress = starts, left, progress
        self._finished = starts - left
        self._latest: dict[int, Progress] = {}
        self._show("")

    def update(self, seed: int, progress: Progress) -> None:
        self._latest[seed] = progress
        self._show(f"; seed {seed}: {progress.message}")

    def finish(self, seed: int) -> None:
        done = self._latest[seed].done if seed in self._latest else 0
        self._finished += 1
        self.update(seed, Progress(done, done, "finished"))

    def _show(self, news: str) -> None:
        totals = [each.total for each in self._latest.values()]
        # A start that has not begun is taken to be as long as the longest.
        total = sum(totals) + (self._to_run - len(totals)) * max(totals, default=0)
        done = sum(each.done for each in self._latest.values())
        line = f"{self._finished} of {self._starts} starts finished{news}"
        self._progress(Progress(done, total, line))


def _as_message(progress: Progress) -> dict[str, Any]:
    return {"done": progress.done, "total": progress.total, "line": progress.message}


def _start_here(
    spec: Spec, home: Path, solver: Solver, parcel: ObjectiveParcel, send: Send
) -> Files:
    """On the caller's machine, a start works in its own folder, and has no files to hand back."""
    design_once(
        spec,
        home,
        solver,
        None,
        lambda progress: send(_as_message(progress)),
        objective=parcel.open(spec),
    )
    return {}


def _start_elsewhere(
    spec: Spec, begun: Files, solver: Solver, parcel: ObjectiveParcel, send: Send
) -> Files:
    """On a cluster, a start works in a scratch folder, and sends its checkpoints to the caller."""
    with tempfile.TemporaryDirectory(prefix="prismless-start-") as scratch:
        folder, last_upload = Path(scratch), -math.inf

        def report(progress: Progress) -> None:
            nonlocal last_upload
            message = _as_message(progress)
            if progress.done and time.monotonic() - last_upload >= _SECONDS_BETWEEN_UPLOADS:
                message["files"], last_upload = _read(folder), time.monotonic()
            send(message)

        _store(folder, begun)
        design_once(
            spec, folder, solver, None, report, objective=parcel.open(spec), with_report=False
        )
        return _read(folder)


def _read(folder: Path) -> Files:
    return {name: (folder / name).read_bytes() for name in _FILES if (folder / name).exists()}


def _store(home: Path, files: Files) -> None:
    """Bring a start's folder up to date with its copy on another machine."""
    for name in _FILES:
        if name in files:
            home.mkdir(parents=True, exist_ok=True)
            write_bytes(home / name, files[name])
    if "metrics.json" in files and CHECKPOINT not in files:
        (home / CHECKPOINT).unlink(missing_ok=True)


def _figures(
    start: Run,
    run: Run,
    solver: Solver,
    workers: Workers,
    progress: Observer,
    objective: DesignObjective | None,
) -> dict[str, Any]:
    """A start's row of starts.csv. A tolerant one is solved at the errors that it must survive."""
    metrics = start.metrics
    row = {name: metrics[name] for name in _COLUMNS}
    if run.spec.fabrication.design_rules(run.spec.materials):
        row["rule_violations"] = metrics.get("rule_violations", 0)
    responses = [start.response]
    if run.spec.fabrication.varies:
        biases = tolerated_biases(run.spec)
        line = f"seed {row['seed']}: finding its worst edge bias"
        members = solve_variations(
            run.spec,
            start.density,
            biases,
            solver,
            workers,
            run.path / "members",  # where `evaluate` will find those of the best
            lambda done: progress(Progress(done, len(biases), line)),
        )
        norms = [chip.figures()["band_nuclear_norm"] for chip in members.solved.values()]
        row[_WORST_CASE] = math.inf if members.failed else max(norms)
        responses = [chip.at(start.wavelengths_nm) for chip in members.solved.values()]
    if objective is not None and not objective.is_built_in:
        row[_OWN_OBJECTIVE] = max(_own_value(objective, start.wavelengths_nm, r) for r in responses)
    return row


def _own_value(objective: DesignObjective, sweep_nm: FloatArray, response: FloatArray) -> float:
    """A user's objective for a dense sweep, at the very nodes that the function was written for."""
    at_nodes = CubicSpline(sweep_nm, response, axis=1)(objective.wavelengths_nm).clip(0)
    value = float(np.sum(objective.value(at_nodes)))
    return math.inf if math.isnan(value) else value


def rank_of(row: Mapping[str, Any]) -> tuple[bool, float]:
    """A start's sort key: lower is better. JSON stores an infinite norm as null."""
    figure = row.get(_OWN_OBJECTIVE, row.get(_WORST_CASE, row["band_nuclear_norm"]))
    can_be_made = row["meets_min_feature"] and not row.get("rule_violations")
    return not can_be_made, math.inf if figure is None else figure
