"""The fast paths side by side: `python benchmarks/speed.py sweep|screen|scaling`."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import prismless
from common import PAPER_DESIGN, peak_memory, store


def seconds(work):
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def evaluation(operator, density):
    response, pullback = operator.vjp(density)
    pullback(response)


def sweep():
    """101 wavelengths by the reduced model, against a factorisation at each of every tenth."""
    run = prismless.open_run(PAPER_DESIGN)
    wavelengths_nm, density = np.linspace(1540, 1560, 101), run.density

    def solve(chosen_nm, **options):
        return prismless.create_operator(run.spec, "fdfd", chosen_nm, options=options).forward(
            density
        )

    solve(wavelengths_nm[:1], method="whole")  # loads the compiled code
    swept, taken = seconds(lambda: solve(wavelengths_nm))
    figures, sample = {"sweep_seconds": taken}, np.linspace(0, 100, 10).round().astype(int)
    for method in ("superlu", "whole"):
        direct, each = seconds(lambda method=method: solve(wavelengths_nm[sample], method=method))
        figures[f"ratio_to_{method}"] = each * 101 / len(sample) / taken
    return figures | {"largest_error": float(np.abs(swept[:, sample] - direct).max())}


def screen():
    """F and VJP of `paper-screen` over those of `paper`, in alternation."""
    operators = [prismless.create_operator(name) for name in ("paper", "paper-screen")]
    density = prismless.open_run(PAPER_DESIGN).density
    times = [[seconds(lambda o=o: evaluation(o, density))[1] for o in operators] for _ in range(8)]
    guides, far = np.median(times[1:], axis=0)
    return {"paper_seconds": guides, "screen_seconds": far, "ratio": far / guides}


def one_size(changes, count, method):
    spec = prismless.load_spec("paper").updated(**changes)
    density = np.random.default_rng(0).random(spec.region.shape)
    with peak_memory() as peak:
        operator = prismless.create_operator(
            spec, "fdfd", np.linspace(1541, 1559, count), options={"method": method}
        )
        first = seconds(lambda: evaluation(operator, density))[1]
        each = min(
            seconds(lambda: evaluation(operator, density))[1] for _ in range(1 + (first < 20))
        )
    return {
        "method": operator.method,
        "setup_seconds": max(0, first - each),
        "seconds": each,
        "gb": peak["gb"],
    }


def scaling():
    """`paper` at two wavelengths, one a core, with one size changed at a time."""

    def measure(changes, count=2, method="auto"):
        with tempfile.TemporaryDirectory() as cache:
            job = [sys.executable, __file__, "one", json.dumps([changes, count, method])]
            output = subprocess.check_output(job, env=os.environ | {"PRISMLESS_CACHE": cache})
        return json.loads(output)

    def region(width_um, length_um):
        return {"region": {"width_um": width_um, "length_um": length_um}}

    def sensors(count):  # a screen, as 120 guides would not fit
        row = {"kind": "screen", "count": count, "width_um": 24 / count, "gap_um": 0.0}
        return {"sensors": row | {"distance_um": 12.0}}

    base = measure({})
    series = {
        "area, by length": {
            1: base,
            3: measure(region(10.0, 3.0)),
            10: measure(region(10.0, 10.0)),
        },
        "area, by width": {1: base, 3: measure(region(30.0, 1.0)), 10: measure(region(100.0, 1.0))},
        "sensors": {1: measure(sensors(12)), 10: measure(sensors(120))},
        "wavelengths": {1: measure({}, 7), 10: measure({}, 70)},
    }
    figures = {
        name: {
            "by_factor": points,
            **{
                f"{key}_exponent": np.polyfit(
                    np.log(list(points)), np.log([p[key] for p in points.values()]), 1
                )[0]
                for key in ("seconds", "gb")
            },
        }
        for name, points in series.items()
    }
    other = "whole" if series["area, by width"][3]["method"] == "condensed" else "condensed"
    return figures | {
        "three times the width, the method not chosen": measure(region(30.0, 1.0), method=other)
    }


if __name__ == "__main__":
    if sys.argv[1:2] == ["one"]:
        print(json.dumps(one_size(*json.loads(sys.argv[2]))))
    else:
        parts = {part.__name__: part for part in (sweep, screen, scaling)}
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("parts", nargs="+", choices=parts)
        for name in parser.parse_args().parts:
            store("speed", name, parts[name]())
