"""Measure the estimators' CPU time: on large devices against one SVD, and frame by frame.

    OPENBLAS_NUM_THREADS=1 python benchmarks/reconstruction_speed.py [sizes] [frames] [largest]

Each part updates its own entry of benchmarks/results/reconstruction.json. "largest" reports the
process's peak memory, so run it alone.
"""

import resource
import sys
import time
from functools import partial

import numpy as np

import prismless
from common import store
from prismless.reconstruction.response import Response
from prismless.reconstruction.synthetic import add_noise, sparse_smooth_basis
from real_light import VISIBLE_NM, broad_filters, daylights, leds, tuned_ring
from reconstruction_cases import interferogram

LASERS_NM = np.array([1543.12, 1543.37])


def timed(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def speckle(sensors, samples, rng):
    basis = sparse_smooth_basis(np.linspace(0, 1, samples), max(1.5 / samples, 1 / sensors))
    return sum((basis @ rng.standard_normal((basis.shape[1], sensors))).T ** 2 for _ in range(2))


def solve(matrix, with_lasers, rng):
    """Time `auto` on a white LED at 1 % noise, alone or under two lasers 0.25 nm apart."""
    axis = np.linspace(1500, 1600, matrix.shape[1])
    led = np.interp(np.linspace(380, 780, len(axis)), VISIBLE_NM, leds()[3])
    clean = matrix @ led / len(axis)
    if with_lasers:
        response = Response.from_samples(matrix, axis)
        clean += response.at(response.positions(LASERS_NM)) @ [1, 0.8]
    readings = rng.normal(clean, 0.01 * np.sqrt(np.mean(clean**2)))
    seconds, found = timed(partial(prismless.reconstruct, matrix, readings, wavelengths_nm=axis))
    if not with_lasers:
        return {
            "seconds": seconds,
            "error": np.linalg.norm(found.power - led) / np.linalg.norm(led),
        }
    centres = np.array([line.wavelength_nm for line in found.lines])
    offset_nm = np.abs(centres - LASERS_NM[:, None]).min(axis=1, initial=np.inf).max()
    return {"seconds": seconds, "larger offset, pm": 1e3 * offset_nm}


def sizes(rng):
    devices = {
        "ring before 16 channels": (partial(tuned_ring, 16, 48, 2001, 12.5, 0.002), (False, True)),
        "speckle, square": (partial(speckle, 1500, 1500, rng), (False, True)),
        "speckle, wide": (partial(speckle, 640, 8010, rng), (True,)),
        "interferogram": (partial(interferogram, 4933, 500, 600), (False,)),
    }
    results = {}
    for name, (make, lights) in devices.items():
        matrix = make()
        svd = timed(partial(np.linalg.svd, matrix, full_matrices=False))[0]
        results[name] = {"shape": matrix.shape, "SVD seconds": svd}
        for with_lasers in lights:
            found = solve(matrix, with_lasers, rng)
            light = "lasers on an LED" if with_lasers else "an LED"
            results[name][light] = found | {"SVDs": found["seconds"] / svd}
    return results


def largest(rng):
    found = solve(speckle(5000, 5000, rng), False, rng)
    return found | {"peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}


def frames(rng):
    """The median milliseconds a frame, on 36 filters at 201 wavelengths."""
    device, library, results = broad_filters(36), daylights(), {}
    readings = add_noise(np.tile(device.weighted @ library[7], (200, 1)), 0.01, rng)
    for method in ("chebyshev", "tikhonov", "gp", "library"):
        prior = np.delete(library, 7, axis=0) if method == "library" else None
        live = prismless.Reconstructor(
            device.matrix, wavelengths_nm=VISIBLE_NM, method=method, prior=prior
        )
        results[method] = 1e3 * np.median([timed(partial(live, each))[0] for each in readings])
    return results


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sizes, frames, largest)}
    for name in sys.argv[1:] or ("sizes", "frames"):
        store("reconstruction", name, parts[name](np.random.default_rng(0)))
