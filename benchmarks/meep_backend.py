"""The Meep backend's measured figures: `python benchmarks/meep_backend.py PART`.

Each part replaces its own entry in results/meep_backend.json. Meep runs on one rank.
"""

import argparse
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from scipy.ndimage import gaussian_filter

import prismless
from common import cpu_seconds, distance, store
from prismless.testing import check_backend, small_spec
from prismless_meep.launch import WORKER, find_launch
from prismless_meep.medium import fit_media
from prismless_meep.settings import read_settings

# What one would write by hand: a material grid, a Gaussian pulse, one line monitor.
BARE_SCRIPT = """
import runpy, sys
import numpy as np
mp = runpy.run_path(sys.argv[1])["mp"]  # `import meep`, with MPI started
job = np.load(sys.argv[2])
eps, resolution = job["permittivity"], float(job["resolution"])
size = mp.Vector3(eps.shape[0] / resolution, eps.shape[1] / resolution)
grid = mp.MaterialGrid(
    mp.Vector3(*eps.shape), mp.Medium(epsilon=eps.min()), mp.Medium(epsilon=eps.max()),
    weights=(eps - eps.min()) / np.ptp(eps), do_averaging=False,
)
line, frequencies = mp.Vector3(size.x), job["frequencies"]
source = mp.Source(
    mp.GaussianSource(frequencies.mean(), fwidth=0.2), mp.Ez, size=line,
    center=mp.Vector3(0, -size.y / 2 + float(job["pml"]) + 0.1), amp_data=job["profile"],
)
simulation = mp.Simulation(
    cell_size=size, resolution=resolution, Courant=float(job["courant"]), sources=[source],
    boundary_layers=[mp.PML(float(job["pml"]))], eps_averaging=False,
    geometry=[mp.Block(size=size, material=grid)],
)
monitor = simulation.add_dft_fields(
    [mp.Ez], frequencies, size=line, center=mp.Vector3(0, size.y / 2 - float(job["pml"]) - 0.1)
)
simulation.run(until=float(job["steps"] * job["courant"]) / resolution)
fields = [simulation.get_dft_array(monitor, mp.Ez, j) for j in range(len(frequencies))]
"""


def blobs(spec, seed=0):
    noise = np.random.default_rng(seed).standard_normal(spec.region.shape)
    smooth = gaussian_filter(noise, 0.75 * spec.region.min_feature_nm / spec.region.pixel_nm)
    return 0.5 + 0.5 * np.tanh(3 * smooth / smooth.std())


@contextmanager
def timed(into, name):
    wall, cpu = time.perf_counter(), cpu_seconds()
    yield
    into[name] = {"wall_s": time.perf_counter() - wall, "cpu_s": cpu_seconds() - cpu}


def compare(spec, density, wavelengths_nm):
    """F and one VJP by Meep, timed, and their distance from fdfd's."""
    figures = {}
    with prismless.create_operator(spec, "meep", wavelengths_nm, notify=print) as operator:
        with timed(figures, "forward"):
            response, pullback = operator.vjp(density)
        cotangent = np.random.default_rng(1).standard_normal(response.shape)
        with timed(figures, "pullback"):
            gradient = pullback(cotangent)
    with prismless.create_operator(spec, "fdfd", wavelengths_nm, options={"threads": 1}) as exact:
        expected, expected_pullback = exact.vjp(density)
        expected_gradient = expected_pullback(cotangent)
    return figures | {
        "grid": operator.model.grid.shape,
        "wavelengths": len(operator.wavelengths_nm),
        "runs": [vars(record) for record in operator.records],
        "response_error": distance(response, expected),
        "worst_wavelength_error": max(map(distance, response.T, expected.T)),
        "vjp_error": distance(gradient, expected_gradient),
    }


def agreement():
    """Random scatterers in the presets, at five wavelengths from edge to edge."""
    specs = {n: prismless.load_spec(n) for n in ("quick", "quick-screen", "sin-400", "soi-220")}
    specs["quick, Hz"] = specs["quick"].updated(simulation={"polarization": "Hz"})
    return {
        name: compare(spec, blobs(spec), np.linspace(spec.band.min_nm, spec.band.max_nm, 5))
        for name, spec in specs.items()
    }


def conformance():
    """The errors that the kit sees, on one rank and on two."""
    return {
        f"ranks={ranks}": check_backend("meep", options={"ranks": ranks}, tolerance=2e-3)
        for ranks in (1, 2)
    }


def overhead():
    """A forward run against a bare script. On `paper` a loose tolerance keeps it short."""
    figures = {}
    for preset, options, repeats in (("quick", {}, 3), ("paper", {"tolerance": 0.15}, 1)):
        pairs = [one_pair(prismless.load_spec(preset), options) for _ in range(repeats)]
        best = {
            side: {key: min(pair[side][key] for pair in pairs) for key in ("wall_s", "cpu_s")}
            for side in ("backend", "bare")
        }
        ratio = {key: best["backend"][key] / best["bare"][key] for key in best["bare"]}
        figures[preset] = best | {"steps": pairs[0]["steps"], "ratio": ratio}
    return figures


def one_pair(spec, options):
    """The same cell for the same steps both ways, each with its process's start and end."""
    density, figures = blobs(spec), {}
    prismless.create_operator(spec, "meep").close()  # imports and the search for Meep: once only
    launch = find_launch(read_settings({}))
    with (
        timed(figures, "backend"),
        prismless.create_operator(spec, "meep", options=options) as operator,
    ):
        operator.forward(density)
    model, wavelengths_nm = operator.model, operator.wavelengths_nm
    (medium,) = fit_media(
        model, wavelengths_nm, model.box_permittivity(density, wavelengths_nm)[0], 0
    )
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            job := Path(folder, "job.npz"),
            permittivity=medium.permittivity[0],
            resolution=spec.simulation.resolution_per_um,
            pml=spec.simulation.pml_um,
            courant=medium.step,
            steps=operator.records[0].steps,
            frequencies=1000 / wavelengths_nm,
            profile=model.source(spec.band.centre_nm)[:, None, None].copy(),
        )
        with timed(figures, "bare"):
            command = [*launch.command, "-c", BARE_SCRIPT, WORKER, job]
            subprocess.run(command, env=launch.environment, check=True, capture_output=True)
    return figures | {"steps": operator.records[0].steps}


def memory():
    """Resident megabytes after each of 30 gradients on a small device."""
    spec, parent, workers = small_spec(), [], []
    with prismless.create_operator(spec, "meep") as operator:
        for seed in range(30):
            response, pullback = operator.vjp(blobs(spec, seed))
            pullback(np.ones_like(response))
            children = psutil.Process().children(recursive=True)
            parent.append(round(psutil.Process().memory_info().rss / 2**20, 1))
            workers.append(round(sum(child.memory_info().rss for child in children) / 2**20, 1))
    return {"parent_mb": parent, "worker_and_guard_mb": workers}


def design():
    """A small design in Meep alone, then one by fdfd polished in Meep. fdfd checks both."""
    spec = small_spec().updated(
        band={"unknowns": 3},
        materials={"solid_index": 3.48},
        input={"width_um": 0.2},
        sensors={"width_um": 0.2, "gap_um": 0.4},
        simulation={"resolution_per_um": 22, "pml_um": 0.5, "margin_um": 0.5},
        optimization={"evaluations": 60},
    )

    def in_meep(spec, out, **more):
        figures = {}
        with timed(figures, "time"):
            run = prismless.design(spec, out, backend="meep", **more)
        check = prismless.verify(run, backend="fdfd").summary
        history = np.genfromtxt(out / "history.csv", delimiter=",", names=True)
        return figures | {
            "evaluations": len(history),
            "first_objective": history["objective"][0],
            "last_objective": history["objective"][-1],
            "min_feature_nm": min(run.metrics["min_solid_nm"], run.metrics["min_void_nm"]),
            **{key: check[key] for key in ("design", "differences", "response_difference")},
        }

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        start = prismless.design(spec, folder / "fdfd", options={"threads": 1})
        short = spec.updated(optimization={"evaluations": 10})
        return {
            "whole": in_meep(spec, folder / "whole"),
            "fdfd_band_nuclear_norm": start.metrics["band_nuclear_norm"],
            "polish": in_meep(short, folder / "polish", start_from=start),
        }


if __name__ == "__main__":
    parts = {f.__name__: f for f in (agreement, conformance, design, memory, overhead)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    part = parser.parse_args().part
    store("meep_backend", part, parts[part]())
