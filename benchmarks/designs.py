"""Full-size designs: `python benchmarks/designs.py NAME [STEP ...]`.

Each step is a function below; by default only `design`. A 3D design is judged on a finer grid by
itself. Run folders go to benchmarks/runs/, and their figures to results/designs.json. To time
another release, put its sources on PYTHONPATH and name it with --label.
"""

import argparse
import os
import tempfile
import time
from contextlib import suppress
from itertools import product

import numpy as np

import prismless
from common import RUNS, cpu_seconds, peak_memory, store


def silicon(channels, length_um, **band):
    """Changes to `soi-220-wide` for another number of channels."""
    return {
        "band": {"unknowns": channels, **band},
        "input": {"wedge_length_um": round(0.24 * channels, 1)},
        "region": {"width_um": round(0.8 * channels, 1), "length_um": length_um},
        "sensors": {"count": channels},
    }


BEGUN_EVALUATIONS = 24
RING = {"kind": "ring", "fsr_nm": 26, "linewidth_nm": 1, "states": 32}
DESIGNS = {  # a preset, and changes to it
    "quick": ("quick", {}),
    "paper": ("paper", {}),
    "published": ("paper", {"optimization": {"recipe": "published"}}),
    "paper-screen": ("paper-screen", {}),
    "robust": ("robust", {}),
    "soi-220": ("soi-220", {}),
    "sin-400": ("sin-400", {}),
    "quick-3d": ("quick-3d", {}),
    "soi-220-3d": ("soi-220-3d", {}),
    "soi-220-wide": ("soi-220-wide", {}),
    "soi-220-wide-robust": ("soi-220-wide-robust", {}),
    "sin-400-3d": ("sin-400-3d", {}),
    "sin-visible": ("sin-visible", {}),
    "paper-3d": ("paper-3d", {}),
    "thirty-two": ("soi-220-wide", silicon(32, 5.0)),
    # For the rule behind `plan`.
    "four-long": ("soi-220-wide", silicon(4, 3.5)),
    "five-short": ("soi-220-wide", silicon(5, 1.2)),
    "six-narrow": ("soi-220-wide", silicon(6, 2.0, min_nm=1520, max_nm=1580)),
    "three-wide": ("soi-220-wide", silicon(3, 1.5, min_nm=1480, max_nm=1620)),
    "eight-short": ("soi-220-wide", silicon(8, 2.0)),
    # What a demand costs.
    "quick-3d-sloped": ("quick-3d", {"materials": {"sidewall_degrees": 85}}),
    "quick-3d-20dB": ("quick-3d", {"optimization": {"max_reflection_db": -20}}),
    "five-short-tuned": ("soi-220-wide", silicon(5, 1.2, unknowns=100) | {"tuner": RING}),
}


def spec_of(name):
    preset, changes = DESIGNS[name]
    return prismless.load_spec(preset).updated(**changes)


def design(name, folder, cores):
    began, began_cpu = time.perf_counter(), cpu_seconds()
    with tempfile.TemporaryDirectory() as cache, peak_memory() as peak:
        os.environ["PRISMLESS_CACHE"] = cache  # cold
        run = prismless.design(spec_of(name), folder, options={"threads": cores})
        del os.environ["PRISMLESS_CACHE"]
    figures = {key: value for key, value in run.metrics.items() if key != "band_singular_values"}
    return figures | {
        "cores": cores,
        "seconds": round(time.perf_counter() - began),
        "cpu_seconds": round(cpu_seconds() - began_cpu),
        "peak_gb": peak["gb"],
    }


def begin(name, folder, cores):
    """The first evaluations alone, of a design that takes hours. `design` would go on from them."""

    def stop(progress):
        if progress.done >= BEGUN_EVALUATIONS:
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt), peak_memory() as peak:
        prismless.design(spec_of(name), folder, options={"threads": cores}, progress=stop)
    history = prismless.open_run(folder).history
    return {key: column[-1] for key, column in history.items() if "singular" not in key} | {
        "peak_gb": peak["gb"]
    }


def finer(name, folder, cores):
    """On twice the spec's resolution; or 2.5 times in 3D, whose figures are from twice."""
    run = prismless.open_run(folder)
    grid = run.spec.simulation
    resolution = (2.5 if grid.dimensions == 3 else 2) * grid.resolution_per_um
    backend, options = run.metrics["backend"], {"threads": cores}
    summary = prismless.verify(
        run, backend=backend, options=options, resolution_per_um=resolution
    ).summary
    return {**summary["check"], "response_difference": summary["response_difference"]}


def untrained(name, folder, cores):
    """A tolerant design's corners and four chips between, from offset outlines on a finer grid."""
    # Imported here, so that an earlier release can still be timed.
    from prismless.parallel import Workers
    from prismless.runs.solver import Solver
    from prismless.spec.variation import Variation
    from prismless.studies.members import solve_variations

    run = prismless.open_run(folder)
    errors, resolution = run.spec.fabrication, 1.5 * run.spec.simulation.resolution_per_um
    shares = [*product((-1, 1), repeat=2), *np.random.default_rng(0).uniform(-1, 1, (4, 2))]
    reach_nm = np.array([errors.edge_bias_nm, errors.thickness_error_nm], float)
    chips = [Variation(*(reach_nm * share).round(2).tolist()) for share in shares]
    spec = run.spec.updated(simulation={"resolution_per_um": resolution})
    solver, workers = Solver("fdtd", {"threads": 1}), Workers(None, cores)
    solved = solve_variations(spec, run.density, chips, solver, workers, folder / "members").solved
    return {
        "resolution_per_um": resolution,
        "chips": [
            {"bias_nm": chip.bias_nm, "thickness_nm": chip.thickness_nm, **solved[chip].figures()}
            for chip in chips
        ],
    }


def evaluate(name, folder, cores):
    """Six random scatterers; for the paper's device, also its other experiments."""
    only = {
        "paper": ["ensemble", "bias", "noise", "tikhonov", "gaussian-width"],
        "robust": ["bias"],
    }
    only = only.get(name, ["ensemble"])
    return prismless.evaluate(folder, only=only, ensemble=6, processes=cores).summary["studies"]


def reflection(name, folder, cores):
    """At its worst wavelength, on the grid of the run's figures."""
    grid = prismless.open_run(folder).metrics["resolution_per_um"]
    found = prismless.evaluate(folder, only=["reflection"], resolution_per_um=grid, processes=cores)
    return found.summary["studies"]["reflection"]


if __name__ == "__main__":
    steps = {
        step.__name__: step for step in (design, begin, finer, untrained, evaluate, reflection)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=DESIGNS)
    parser.add_argument("steps", nargs="*", default=["design"])
    parser.add_argument("--cores", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--label", help="the release that is timed, if it is not this one")
    given = parser.parse_args()
    title = ", ".join(filter(None, [given.name, given.label]))
    for step in given.steps:
        figures = steps[step](given.name, RUNS / title.replace(", ", "-"), given.cores)
        store("designs", f"{title} {step}", figures)
