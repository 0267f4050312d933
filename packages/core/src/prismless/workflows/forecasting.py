"""Saying, before long work, how long it will take; and refusing what cannot fit."""

import logging
import math
from contextlib import suppress
from typing import NamedTuple

from prismless.errors import InputError
from prismless.machine import available_bytes, available_cores, require_memory
from prismless.operators.base import Forecast
from prismless.operators.response import band_nodes
from prismless.optimization.recipes import FINE_GRID, Stage, plan_stages
from prismless.optimization.variations import chip_count
from prismless.optimization.wavelengths import allows_for_shift
from prismless.parallel import Workers
from prismless.runs.solver import Solver, judged_spec
from prismless.spec import Spec

_log = logging.getLogger(__name__)

_PROCESS_BYTES = 0.4e9  # Python, the libraries and the design's own arrays
_COST_POWER = 3.5  # a solve's time grows as this power of the resolution; graded layers save some
_JUDGING_SOLVES = 2.2  # on the judged grid, on that grid moved, and two on the design's own
_SHRINKING = 0.8  # of every length, from one suggestion for a smaller device to the next
_MOST_SHRINKINGS = 30
_LARGEST_ENSEMBLE = 12
_SMALLEST_ENSEMBLE = 3  # the fewest that have a median worth the name
_ENSEMBLE_SECONDS = 120  # of solving, that a default ensemble may take


class DesignForecast(NamedTuple):
    """What one whole design is likely to cost on this machine, its final solves included."""

    evaluations: int
    seconds: float
    memory_bytes: float


def forecast(spec: Spec, solver: Solver) -> Forecast | None:
    """The backend's own guess at one solve over the band, if it makes one."""
    scatterer = spec.without_tuner()
    with solver.operator(scatterer, band_nodes(scatterer)[0]) as operator:
        return operator.forecast()


def forecast_design(spec: Spec, solver: Solver, polishing: bool = False) -> DesignForecast | None:
    """The likely cost of a design from one start, if the backend makes forecasts."""
    stages = plan_stages(spec, polishing)
    finest = max(stage.grid for stage in stages)
    resolution = {"resolution_per_um": finest * spec.simulation.resolution_per_um}
    step = forecast(spec.updated(simulation=resolution), solver.for_optimising())
    judging = step and forecast(judged_spec(spec), solver)
    if step is None or judging is None:
        return None
    seconds = _JUDGING_SOLVES * judging.forward_seconds
    seconds += sum(_stage_seconds(spec, stage, step) for stage in stages) / finest**_COST_POWER
    memory_bytes = _PROCESS_BYTES + max(step.memory_bytes, _forward_bytes(judging))
    return DesignForecast(sum(stage.evaluations for stage in stages), seconds, memory_bytes)


def announce_design(
    spec: Spec, solver: Solver, workers: Workers, starts: int, *, polishing: bool
) -> None:
    """Log a design's likely time and memory on this machine; refuse one that cannot fit."""
    one = forecast_design(spec, solver.for_a_worker() if starts > 1 else solver, polishing)
    if one is None:
        return
    at_once = _at_once(workers, starts)
    needed = at_once * one.memory_bytes
    if one.memory_bytes > available_bytes():
        require_memory(needed, "This design", what_would_fit(spec, solver))
    require_memory(needed, f"Designing {at_once} starts at once")
    _log.info(
        "The whole design should take %s (%d evaluations%s) and %.1f GB. A pattern that rings "
        "for long takes longer.",
        spoken(one.seconds * math.ceil(starts / at_once)),
        one.evaluations,
        " a start" if starts > 1 else "",
        needed / 1e9,
    )


def what_would_fit(spec: Spec, solver: Solver) -> str:
    """A sentence on a smaller device of the same shape, whose design would fit in memory."""
    region, pixel_um = spec.region, spec.region.pixel_nm / 1000
    for step in range(1, _MOST_SHRINKINGS):
        scale = _SHRINKING**step
        width_um, length_um = (
            round(round(scale * size_um / pixel_um) * pixel_um, 6)
            for size_um in (region.width_um, region.length_um)
        )
        count = max(1, int(scale * spec.sensors.count))
        changes: dict[str, dict[str, float]] = {
            "region": {"width_um": width_um, "length_um": length_um},
            "input": {"wedge_length_um": round(scale * spec.input.wedge_length_um, 2)},
            "sensors": {"count": count},
            "band": {"unknowns": max(1, spec.band.unknowns * count // spec.sensors.count)},
        }
        with suppress(InputError):  # still too large even to set up
            smaller = forecast_design(spec.updated(**changes), solver)
            if smaller and smaller.memory_bytes <= available_bytes():
                values = [
                    f"{t}.{k} = {v:g}" for t, keys in changes.items() for k, v in keys.items()
                ]
                return (
                    f"These would fit, in {smaller.memory_bytes / 1e9:.1f} GB: {', '.join(values)}."
                )
    return "Shrink the region, lower simulation.resolution_per_um, or use a larger machine."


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
    needed = at_once * (_PROCESS_BYTES + _forward_bytes(each))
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
    """As if `step` were on the spec's own grid."""
    chips = chip_count(spec, stage.optimizer)
    seconds = chips * stage.evaluations * step.vjp_seconds * stage.grid**_COST_POWER
    if allows_for_shift(spec, stage):
        seconds += step.forward_seconds * (1 + FINE_GRID**_COST_POWER)
    return seconds


def _forward_bytes(each: Forecast) -> float:
    return each.forward_memory_bytes or each.memory_bytes


def _at_once(workers: Workers, jobs: int) -> int:
    return max(1, min(jobs, workers.processes or available_cores()))
