"""Full-size designs: `python benchmarks/designs.py NAME [STEP ...]`.

Steps are `design`, `finer` (verify on a grid twice as fine) and `evaluate`; by default all three.
Run folders go to benchmarks/runs/, and their figures to results/designs.json.
"""

import argparse
import os
import shutil
import tempfile
import time
from contextlib import contextmanager

import prismless
from common import RESULTS, RUNS, cpu_seconds, peak_memory, store
from prismless_fdfd.operator import FdfdOperator

FEW_RANDOM = {"only": ["ensemble"], "ensemble": 6}
DESIGNS = {  # preset, changes to [optimization], and what to evaluate
    "paper-0": ("paper", {"seed": 0}, {}),
    "paper-1": ("paper", {"seed": 1}, {"only": ["noise"]}),
    "published": ("paper", {"recipe": "published"}, {"only": ["noise", "tikhonov"]}),
    "paper-screen": ("paper-screen", {}, FEW_RANDOM),
    "robust": ("robust", {}, {"only": ["bias", "warming"]}),
    "soi-220": ("soi-220", {}, FEW_RANDOM),
    "sin-400": ("sin-400", {}, FEW_RANDOM),
    "quick": ("quick", {}, FEW_RANDOM),
}


@contextmanager
def solver_clock():
    """Yields a list of the durations of all calls into the backend, set-up included."""
    durations = []
    originals = FdfdOperator.forward, FdfdOperator.vjp, FdfdOperator.solve_fields

    def timed(function, *arguments):
        began = time.perf_counter()
        result = function(*arguments)
        durations.append(time.perf_counter() - began)
        return result

    def vjp(operator, density):
        response, pullback = timed(originals[1], operator, density)
        return response, lambda cotangent: timed(pullback, cotangent)

    FdfdOperator.forward, FdfdOperator.vjp = (lambda *a: timed(originals[0], *a)), vjp
    FdfdOperator.solve_fields = lambda *a: timed(originals[2], *a)
    try:
        yield durations
    finally:
        FdfdOperator.forward, FdfdOperator.vjp, FdfdOperator.solve_fields = originals


def design(name):
    preset, changes, _ = DESIGNS[name]
    spec = prismless.load_spec(preset).updated(optimization=changes)
    began, began_cpu = time.perf_counter(), cpu_seconds()
    with tempfile.TemporaryDirectory() as cache, peak_memory() as peak, solver_clock() as solves:
        os.environ["PRISMLESS_CACHE"] = cache  # cold
        run = prismless.design(spec, RUNS / name)
        del os.environ["PRISMLESS_CACHE"]
    seconds = time.perf_counter() - began
    return run.metrics | {
        "seconds": round(seconds),
        "cpu_seconds": round(cpu_seconds() - began_cpu),
        "share_outside_the_solver": round(1 - sum(solves) / seconds, 3),
        "peak_gb": peak["gb"],
    }


def finer(name):
    run = prismless.open_run(RUNS / name)
    resolution = 2 * run.spec.simulation.resolution_per_um
    summary = prismless.verify(run, backend="fdfd", resolution_per_um=resolution).summary
    return {**summary["check"], "response_difference": summary["response_difference"]}


def evaluate(name):
    result = prismless.evaluate(RUNS / name, **DESIGNS[name][2])
    for study in {"bias", "ensemble"} & set(result.summary["studies"]):
        shutil.copy(result.path / f"{study}.csv", RESULTS / f"{name}-{study}.csv")
    return result.summary["studies"]


if __name__ == "__main__":
    steps = {step.__name__: step for step in (design, finer, evaluate)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=DESIGNS)
    parser.add_argument("steps", nargs="*", default=list(steps))
    arguments = parser.parse_args()
    for step in arguments.steps:
        store("designs", f"{arguments.name} {step}", steps[step](arguments.name))
