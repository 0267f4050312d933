"""Measure the estimators' accuracy.

    python benchmarks/reconstruction.py [--only PART ...] [--label NAME]

Each part updates its own entry of benchmarks/results/reconstruction.json. To judge another release
on the held-out cases, put its sources on PYTHONPATH and name it with --label.
"""

import argparse
import time
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import nnls

import prismless
from common import PAPER_DESIGN, store
from prismless.quadrature import BAND_NODES, gauss_legendre
from prismless.reconstruction.linear import reconstruction_matrix
from prismless.reconstruction.problem import misfits
from prismless.reconstruction.response import Response
from prismless.reconstruction.synthetic import MEAN_POWER, add_noise, random_spectra, relative_error
from real_light import VISIBLE_NM, colour_sensor, lamps, leds
from reconstruction_cases import cases, typical

PAPER_METHODS = ("equally-spaced", "gauss-legendre", "chebyshev", "gaussian")
NOISE = 0.01


def load_design(path):
    run = prismless.open_run(path)
    return Response.from_samples(run.response, run.wavelengths_nm)


def baselines(case):
    """The errors of a few lines of code. Negative power is clipped, which helps each of them."""
    matrix, readings = case.response.weighted, case.readings
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    kept = values > 1e-3 * values[0]
    inverse = right[kept].T / values[kept] @ left[:, kept].T
    # Tikhonov's penalty, on size or on curvature, and its weight are chosen knowing the truth.
    identity, normal = np.eye(matrix.shape[1]), matrix.T @ matrix / values[0] ** 2
    curvature = np.diff(identity, 2) @ np.diff(identity, 2).T + 1e-9 * identity
    tikhonov = [
        case.errors(np.linalg.solve(normal + alpha * penalty, (readings @ matrix).T).T.clip(0))
        for penalty in (identity, 1e4 * curvature)
        for alpha in np.logspace(-7, 0, 15)
    ]
    fitted = [nnls(matrix / values[0], each, maxiter=100_000)[0] for each in readings]
    errors = {
        "pseudo-inverse": case.errors((readings @ inverse.T).clip(0)),
        "NNLS": case.errors(np.array(fitted)),
        "tuned Tikhonov": min(tikhonov, key=typical),
    }
    if case.library is not None:
        components = np.linalg.svd(case.library, full_matrices=False)[2][:3]
        amounts = np.linalg.lstsq(matrix @ components.T, readings.T)[0]
        errors["3 principal components"] = case.errors((amounts.T @ components).clip(0))
    return errors


def held_out(arguments):
    """`auto` and the baselines on instruments and lights that its settings never saw."""
    errors, covered = defaultdict(lambda: defaultdict(list)), defaultdict(list)
    for case in cases("held out"):
        response = case.response
        found = prismless.reconstruct(
            response.matrix,
            case.readings,
            wavelengths_nm=response.wavelengths_nm,
            prior=case.library,
        )
        own = {"auto": case.errors(found.power)} | ({} if arguments.label else baselines(case))
        for group in (case.instrument, case.light, "all"):
            covered[group] += list(case.coverage(found))
            for name, values in own.items():
                errors[group][name] += list(values)
    return {
        group: {name: typical(values) for name, values in row.items() if len(values) == count}
        | {"spectra": count, "within 2 std": float(np.mean(covered[group]))}
        for group, row in errors.items()
        for count in [len(row["auto"])]
    }


def paper_trials(response, count, seed):
    """Spectra at the response's wavelengths, and their readings by the paper's 101-node rule."""
    nodes, weights = gauss_legendre(*response.band_nm, BAND_NODES)
    at_nodes, spectra = (
        random_spectra(
            axis,
            count,
            np.random.default_rng(seed),
            band_nm=response.band_nm,
        )
        for axis in (nodes, response.wavelengths_nm)
    )
    return spectra, at_nodes @ (response.at(response.positions(nodes)) * weights).T


def median_error(estimates, spectra, response):
    return float(np.median(relative_error(estimates, spectra, response.weights)))


def coverage(result, spectra):
    return float(np.mean(np.abs(result.power - spectra) < 1.96 * result.std))


def tune(response, readings, spectra):
    """Return the paper's method that does best on these very spectra, knowing the truth."""
    scale = np.linalg.norm(response.matrix * np.sqrt(response.weights), 2) ** 2
    variants = [(method, 2.1) for method in PAPER_METHODS]
    variants += [("gaussian", width) for width in (0.7, 1.0, 1.4, 3.0)]
    alphas = [0.0, *(scale * np.logspace(-5, -1, 9))]
    # The error is a quadratic form in the readings, so no candidate's spectra need be formed.
    weighted = spectra * response.weights
    sizes = (weighted * spectra).sum(axis=1)
    trials = []
    for (method, width), unknowns, alpha in product(variants, range(3, 12), alphas):
        matrix = reconstruction_matrix(response, method, unknowns, alpha=alpha, width=width)
        terms = readings @ (matrix.T * response.weights @ matrix) - 2 * weighted @ matrix
        error = np.sqrt(np.median(sizes + (terms * readings).sum(axis=1))) / MEAN_POWER
        trials.append((error, method, unknowns, alpha, width))
    return dict(zip(("error", "method", "unknowns", "alpha", "width"), min(trials), strict=True))


def paper(arguments):
    """The paper's trial: random smooth spectra on the design, with proportional noise."""
    response = load_design(PAPER_DESIGN)
    spectra, clean = paper_trials(response, 300, seed=1)

    def error(readings, **options):
        found = prismless.reconstruct(
            response.matrix, readings, wavelengths_nm=response.wavelengths_nm, **options
        )
        return median_error(found.power, spectra, response), found

    results = {"spectra": len(spectra)}
    for unknowns in (6, 7):
        results[f"no noise, {unknowns} unknowns"] = {
            method: error(clean, method=method, unknowns=unknowns)[0] for method in PAPER_METHODS
        }
    for level in (0.001, 0.01, 0.05):
        readings = add_noise(clean, level, np.random.default_rng(2))
        start = time.process_time()
        auto_error, auto = error(readings)
        seconds = time.process_time() - start
        best = tune(response, readings, spectra)
        results[f"q = {level}"] = {
            "chebyshev, 7 unknowns": error(readings, method="chebyshev", unknowns=7)[0],
            "tikhonov by evidence": error(readings, method="tikhonov", unknowns=7)[0],
            "best tuned": best,
            "auto": auto_error,
            "auto / best tuned": auto_error / best["error"],
            "coverage of 95 % bars": coverage(auto, spectra),
            "median learnt noise": float(np.median(auto.noise_level)),
            "chosen": dict(Counter(auto.method)),
            "cpu seconds": seconds,
        }
    return results


def as_made(response, rng):
    """A device that differs from its datasheet in every way that `calibrate` models."""
    count = response.sensors
    shifts_nm = rng.normal(0, 4) + rng.normal(0, 2, count)
    curves = zip(response.matrix, shifts_nm, strict=True)
    moved = np.array([np.interp(VISIBLE_NM - by, VISIBLE_NM, row) for row, by in curves])
    tilts = 1 + rng.normal(0, 0.1, (count, 1)) * np.linspace(-1, 1, len(VISIBLE_NM))
    leaks = rng.uniform(0, 0.02, (count, 1)) * moved.max(axis=1, keepdims=True)
    return replace(response, matrix=rng.lognormal(0, 0.15, (count, 1)) * (moved * tilts + leaks))


def corrected(arguments):
    """`calibrate` with three LEDs and three lamps, judged on the readings of eight other LEDs."""
    rng, given, errors = np.random.default_rng(15), colour_sensor(), defaultdict(list)
    for _ in range(4):
        true, shuffled = as_made(given, rng), rng.permutation(leds())
        known, spectra = np.vstack([shuffled[:3], rng.permutation(lamps())[:3]]), shuffled[3:11]
        result = prismless.calibrate(
            given.matrix,
            wavelengths_nm=given.wavelengths_nm,
            readings=add_noise(known @ true.weighted.T, NOISE, rng),
            reference=known,
        )
        errors["leave-one-out"] += list(result.leave_one_out.readings)
        readings = add_noise(spectra @ true.weighted.T, NOISE, rng)
        matrices = {"datasheet": result.uncorrected, "corrected": result.response}
        for name, matrix in (matrices | {"true": true.matrix}).items():
            errors[name] += list(misfits(spectra @ (matrix * given.weights).T, readings))
    return {name: float(np.median(values)) for name, values in errors.items()}


def wavemeter(arguments):
    """One laser on a design with six sensors, at 0.01 % proportional noise."""
    response, rng = (
        load_design(PAPER_DESIGN.with_name("soi-220-3d-robust")),
        np.random.default_rng(16),
    )
    places, half_band = rng.uniform(-0.95, 0.95, 200), np.ptp(response.band_nm) / 2
    clean, lasers_nm = response.at(places), np.mean(response.band_nm) + places * half_band
    # With an unknown power, the information is the variance of d ln F/dλ among the sensors.
    slopes = np.log(response.at(places + 1e-7) / clean) / (1e-7 * half_band)
    bound_nm = 1e-4 * np.sqrt(np.mean(1 / (response.sensors * slopes.var(axis=0))))
    readings, results = add_noise(clean.T, 1e-4, rng), {"Cramer-Rao bound, pm": 1e3 * bound_nm}
    for name, noise_std in (("noise learnt", None), ("noise given", "0.01%")):
        found = prismless.reconstruct(
            response.matrix,
            readings,
            wavelengths_nm=response.wavelengths_nm,
            method="sparse",
            noise_std=noise_std,
        )
        lines = [max(each, key=lambda line: line.power) for each in found.lines]
        errors = np.array([line.wavelength_nm for line in lines]) - lasers_nm
        stds = np.array([line.wavelength_std_nm for line in lines])
        results[name] = {
            "rms error, pm": 1e3 * np.sqrt(np.mean(errors**2)),
            "within 1.96 std": np.mean(np.abs(errors) < 1.96 * stds),
            "with a false line": sum(len(each) > 1 for each in found.lines),
        }
    return results | {"lasers": len(places)}


if __name__ == "__main__":
    parts = {part.__name__: part for part in (held_out, paper, corrected, wavemeter)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--label", help="the release that is judged, if it is not this one")
    given = parser.parse_args()
    for name in given.only:
        store("reconstruction", ", ".join(filter(None, [name, given.label])), parts[name](given))
