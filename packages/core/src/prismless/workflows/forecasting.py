"""Saying, before long work, how long it will take; and refusing what cannot fit."""

import logging
import math

from prismless.machine import available_cores, require_memory
from prismless.operators.base import Forecast
from prismless.optimization.grid_shift import CORRECTING_REFINEMENT
from prismless.optimization.recipes import Stage, plan_stages, stage_refinement
from prismless.parallel import Workers
from prismless.runs.dense import Solver, band_nodes, judged_spec
from prismless.spec import Spec

_log = logging.getLogger(__name__)

_PROCESS_BYTES = 0.4e9  # Python, the libraries and the design's own arrays
_COST_POWER = 3.5  # a solve's time grows as this power of the resolution; graded layers save some
_LARGEST_ENSEMBLE = 12
_SMALLEST_ENSEMBLE = 3  # the fewest that have a median worth the name
_ENSEMBLE_SECONDS = 120  # of solving, that a default ensemble may take


def forecast(spec: Spec, solver: Solver) -> Forecast | None:
    """The backend's own guess at one solve over the band, if it makes one."""
    with solver.operator(spec, band_nodes(spec)[0]) as operator:
        return operator.forecast()


def announce_design(
    spec: Spec, solver: Solver, workers: Workers, starts: int, *, polishing: bool
) -> None:
    """Log a design's likely time and memory on this machine."""
    if starts > 1:
        solver = solver.for_a_worker()
    step = forecast(spec, solver.for_optimising())
    judging = step and forecast(judged_spec(spec), solver)
    if step is None or judging is None:
        return
    stages = [stage for stage in plan_stages(spec, polishing) if stage.certain]
    count = sum(stage.evaluations for stage in stages)
    one_start = judging.forward_seconds + sum(_stage_seconds(spec, each, step) for each in stages)
    at_once = _at_once(workers, starts)
    seconds = one_start * math.ceil(starts / at_once)
    needed = at_once * (_PROCESS_BYTES + max(step.memory_bytes, judging.memory_bytes))
    require_memory(needed, f"Designing {at_once} starts at once" if at_once > 1 else "This design")
    _log.info(
        "The whole design should take %s (%d evaluations%s) and %.1f GB. A pattern that rings "
        "for long takes longer.",
        spoken(seconds),
        count,
        " a start" if starts > 1 else "",
        needed / 1e9,
    )


def affordable_ensemble(each: Forecast | None, workers: Workers) -> int:
    """How many random scatterers to solve when the user does not say."""
    if each is None:
        return _LARGEST_ENSEMBLE
    fitting = _ENSEMBLE_SECONDS * _at_once(workers, _LARGEST_ENSEMBLE) / each.forward_seconds
    return max(_SMALLEST_ENSEMBLE, min(_LARGEST_ENSEMBLE, int(fitting)))


def announce_solves(each: Forecast | None, workers: Workers, count: int) -> None:
    """Log the likely time and memory of independent solves, one to a worker."""
    if each is None:
        return
    at_once = _at_once(workers, count)
    needed = at_once * (_PROCESS_BYTES + each.memory_bytes)
    require_memory(needed, f"Solving {at_once} devices at once")
    _log.info(
        "Solving %d devices should take %s and %.1f GB, less any that are stored already.",
        count,
        spoken(each.forward_seconds * math.ceil(count / at_once)),
        needed / 1e9,
    )


def spoken(seconds: float) -> str:
    """A rough duration in words."""
    if seconds < 90:
        return "about a minute" if seconds > 40 else "under a minute"
    if seconds < 2 * 3600:
        return f"about {seconds / 60:.0f} minutes"
    return f"about {seconds / 3600:,.0f} hours"


def _stage_seconds(spec: Spec, stage: Stage, step: Forecast) -> float:
    seconds = stage.evaluations * step.vjp_seconds * stage_refinement(spec, stage) ** _COST_POWER
    if stage.corrected:
        seconds += step.forward_seconds * (1 + CORRECTING_REFINEMENT**_COST_POWER)
    return seconds


def _at_once(workers: Workers, jobs: int) -> int:
    return max(1, min(jobs, workers.processes or available_cores()))
