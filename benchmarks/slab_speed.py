"""The 3D solver's speed and memory: `python benchmarks/slab_speed.py [PART ...]`.

`rates` needs Meep and two idle cores. For FDTDX too, install it in an environment of its own, and
set FDTDX_PYTHON to that environment's python. For `wide`, set BASELINE to a checkout of the release
to compare with. The figures go to results/slab_speed.json.
"""

import argparse
import os
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numba
import numpy as np

import prismless
import prismless_meep
from common import ROOT, store
from prismless.backend import SlabModel
from prismless.studies.random_scatterers import random_scatterer
from prismless_fdtd.kernel import FLOPS_PER_CELL
from prismless_fdtd.lattice import LatticeBuilder
from prismless_fdtd.simd import LANES, WIDEST_LANES, broadcast, multiply_add, total
from prismless_fdtd.stepping import Fields, Team
from prismless_meep.launch import find_launch
from prismless_meep.settings import MeepSettings

SOI = prismless.load_spec("soi-220-3d")
VISIBLE = SOI.updated(
    band={"min_nm": 450, "max_nm": 700, "unknowns": 8},
    materials={"solid": "Si3N4", "void": "air", "thickness_nm": 200},
    input={"width_um": 0.45, "wedge_length_um": 3.0},
    region={"width_um": 8.0, "length_um": 5.0, "min_feature_nm": 180},
    sensors={"count": 8, "width_um": 0.45, "gap_um": 0.55},
    simulation={"resolution_per_um": 40, "pml_um": 0.4},
)
SLOPED = {"sidewall_degrees": 85}
DESIGNING = {"tolerance": 0.03}
PEERS = Path(__file__).parent / "peers"
MEEP_SCRIPTS = Path(prismless_meep.__file__).parent / "standalone"
CHAINS = 10  # of independent multiply-adds: enough to hide their latency on two pipes


def fastest_of_three(work):
    work()
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


@numba.njit
def multiply_adds(count, factor):
    """Nothing but fused multiply-adds on registers."""
    f = broadcast(factor)
    a, b, c, d, e = f, f + f, f + f + f, f * f, f * f * f
    g, h, i, j, k = a + d, b + d, c + d, a + e, b + e
    for _ in range(count):
        a, b, c = multiply_add(a, f, f), multiply_add(b, f, f), multiply_add(c, f, f)
        d, e, g = multiply_add(d, f, f), multiply_add(e, f, f), multiply_add(g, f, f)
        h, i, j = multiply_add(h, f, f), multiply_add(i, f, f), multiply_add(j, f, f)
        k = multiply_add(k, f, f)
    return total(a + b + c + d + e + g + h + i + j + k)


def our_rate(model, threads, steps=480):
    """Cell updates a second. Denormals are flushed, so the fields' values do not matter."""
    builder = LatticeBuilder(model, model.tuned_permittivities(1550), trimmed=True, diagonal=False)
    team = Team(threads)
    fields = Fields(builder.lattice(random_scatterer(SOI, 0)), team)
    fields.values[...] = np.random.default_rng(0).normal(size=fields.values.shape)
    seconds = fastest_of_three(lambda: fields.advance(steps))
    team.close()
    return builder.cells * steps / seconds


def peer_rate(command, cells, **options):
    lines = subprocess.check_output([*command, *map(str, cells)], text=True, **options).splitlines()
    _, rate, release = next(line for line in lines if line.startswith("RATE")).split()
    return float(rate), release


def rates():
    """Millions of cell updates a second on the plane of `soi-220-3d`, on one core and on two."""
    model, count = SlabModel(SOI, multiple=WIDEST_LANES), 50_000_000
    cells = (*model.grid.shape, 42)  # the peers' layers are even, and span the whole stack
    seconds = fastest_of_three(lambda: multiply_adds(count, np.float32(0.5)))
    peak_flops = 2 * LANES * CHAINS * count / seconds
    found = {"peak_gflops_a_core": round(peak_flops / 1e9, 1), "peers_cells": cells}
    available = os.sched_getaffinity(0)
    for cores in (1, 2):
        os.sched_setaffinity(0, sorted(available)[:cores])  # children inherit it
        launch = find_launch(MeepSettings(ranks=cores))
        each = {"fdtd": our_rate(model, cores)}
        each["meep"], found["meep"] = peer_rate(
            [*launch.command, PEERS / "meep_rate.py"],
            cells,
            env=launch.environment | {"PYTHONPATH": str(MEEP_SCRIPTS)},
        )
        if python := os.environ.get("FDTDX_PYTHON"):
            each["fdtdx"], found["fdtdx"] = peer_rate([python, PEERS / "fdtdx_rate.py"], cells)
        found[f"{cores} cores"] = {
            "million_cells_a_second": {name: round(rate / 1e6, 1) for name, rate in each.items()},
            "fdtd_over": {name: round(each["fdtd"] / rate, 1) for name, rate in each.items()},
            "share_of_peak": round(each["fdtd"] * FLOPS_PER_CELL / peak_flops / cores, 3),
        }
    os.sched_setaffinity(0, available)
    return found


def wide():
    """CPU seconds for F and a gradient of 13 × 4 µm, here and in the baseline, taken in turns."""
    checkouts = {"baseline": (os.environ["BASELINE"], "full"), "now": (ROOT, "full")}
    checkouts["now, thin absorbers"] = (ROOT, "thin")
    seconds = {name: [] for name in checkouts}
    for _ in range(2):
        for name, (root, absorbers) in checkouts.items():
            sources = os.pathsep.join(map(str, Path(root).glob("packages/*/src")))
            command = [sys.executable, PEERS / "wide_gradient.py", absorbers]
            printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": sources})
            seconds[name].append(round(float(printed), 2))
    return seconds


def forecasts():
    """`forecast` against a measured gradient of a designed pattern, and of a wide band.

    The peak is that of the arrays, without the interpreter and its libraries.
    """
    run = prismless.open_run(ROOT / "examples" / "soi-220-3d-robust")
    visible = VISIBLE.updated(
        band={"unknowns": 2},
        input={"wedge_length_um": 0.5},
        region={"width_um": 2.0, "length_um": 1.5},
        sensors={"count": 2},
        simulation={"resolution_per_um": 35},
    )
    cases = {
        "soi-220-3d-robust": (run.spec, run.density, {}),
        "the same in 0.05 GB": (run.spec, run.density, {"memory_gb": 0.05}),
        "the same at 85 degrees": (run.spec.updated(materials=SLOPED), run.density, {}),
        "visible, 2 x 1.5 um": (visible, random_scatterer(visible, 0), {}),
    }
    found = {}
    for name, (spec, density, options) in cases.items():
        with prismless.create_operator(spec, options=DESIGNING | options) as operator:
            forecast = operator.forecast()
            tracemalloc.start()
            began = time.perf_counter()
            response, pullback = operator.vjp(density)
            pullback(response)
            seconds, peak = time.perf_counter() - began, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        found[name] = {
            "forecast_and_peak_gb": [
                round(each / 1e9, 3) for each in (forecast.memory_bytes, peak)
            ],
            "forecast_and_measured_s": [round(forecast.vjp_seconds, 1), round(seconds, 1)],
        }
    return found


def large():
    """Forecast GB for large devices: a gradient on the design's two grids, and F on the finest."""
    silicon = SOI.updated(
        band={"min_nm": 1500, "max_nm": 1600, "unknowns": 32},
        input={"wedge_length_um": 7.0},
        region={"width_um": 32.0, "length_um": 30.0},
        sensors={"count": 32},
    )
    found = {}
    for name, spec in {"visible, 8 x 5 um": VISIBLE, "silicon, 32 x 30 um": silicon}.items():
        for factor in (1, 1.5, 2):
            resolution = factor * spec.simulation.resolution_per_um
            finer = spec.updated(simulation={"resolution_per_um": resolution})
            began = time.process_time()
            with prismless.create_operator(finer, options=DESIGNING) as operator:
                forecast = operator.forecast()
            needed = forecast.forward_memory_bytes if factor == 2 else forecast.memory_bytes
            found[f"{name}, {resolution:g} px"] = {
                "gb": round(needed / 1e9, 1),
                "cpu_seconds_to_forecast": round(time.process_time() - began, 1),
            }
    return found


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rates, wide, forecasts, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    for name in parser.parse_args().parts:
        store("slab_speed", name, parts[name]())
