"""What a tuner gives: `python benchmarks/tuner.py [PART ...]`.

`designed_for` needs the runs `five-short` and `five-short-tuned` of designs.py. The figures go to
results/tuner.json.
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import prismless
from common import ROOT, RUNS, distance, store
from designs import RING, spec_of
from prismless.quadrature import weighted_basis

NOISE = 0.01  # of the readings' root mean square
GAP_NM = 0.25


def with_noise(readings, rng):
    return rng.normal(readings, NOISE * np.sqrt(np.mean(readings**2, axis=-1, keepdims=True)))


def figures(run):
    """A run's own, and the error of least squares on random spectra that use all its channels."""
    band, rng = run.spec.band, np.random.default_rng(0)
    nodes = np.polynomial.legendre.leggauss(len(run.wavelengths_nm))[0]
    curves = CubicSpline(run.wavelengths_nm, run.response, axis=1)
    matrix = curves(band.centre_nm + nodes * band.width_nm / 2)
    matrix = matrix @ weighted_basis("cosine", len(nodes), band.unknowns)
    # A mean of 3 and a standard deviation of 1, as in the paper, spread evenly over the cosines.
    spectra = rng.normal(0, band.unknowns**-0.5, (200, band.unknowns))
    spectra[:, 0] = 3
    found = np.linalg.lstsq(matrix, with_noise(spectra @ matrix.T, rng).T)[0].T
    kept = ("band_nuclear_norm", "band_condition_number", "transmittance")
    counts = {"channels": band.unknowns, "readings": run.spec.readings}
    return counts | {key: run.metrics[key] for key in kept} | {"error": distance(found, spectra)}


def designed_for(scratch):
    """One region, ring and seed: the ring added afterwards, and the pattern designed for it."""
    unknowns = spec_of("five-short-tuned").band.unknowns
    added = prismless.tune(RUNS / "five-short", scratch / "added", unknowns=unknowns, **RING)
    designed = prismless.open_run(RUNS / "five-short-tuned")
    return {"added afterwards": figures(added), "designed for": figures(designed)}


def one_sensor(scratch):
    """The paper's reconfigurable device: three Mach-Zehnders in series, given as a table."""
    wavelengths_nm = np.linspace(1450, 1650, 801)
    phases = np.pi * np.outer([1, 3, 9], wavelengths_nm - 1550) / 110
    table = [
        np.prod(np.cos(phases + np.pi / 3 * np.array(steps)[:, None]) ** 2, axis=0).tolist()
        for steps in product(range(3), repeat=3)
    ]
    spec = prismless.load_spec("quick-3d").updated(
        band={"unknowns": 20, "basis": "cosine"},
        input={"wedge_length_um": 0.3},
        region={"width_um": 1.0, "length_um": 0.8},
        sensors={"count": 1},
        tuner={"kind": "table", "wavelengths_nm": wavelengths_nm.tolist(), "table": table},
        optimization={"evaluations": 30},
    )
    return figures(prismless.design(spec, scratch / "run"))


def shipped(scratch):
    """The tuned example; and how often `reconstruct` parts two lasers, or splits a single one."""
    run, rng = (
        prismless.open_run(ROOT / "examples" / "soi-220-wide-tuned"),
        np.random.default_rng(1),
    )
    curves = CubicSpline(run.wavelengths_nm, run.response, axis=1)
    pairs_nm = rng.uniform(1503, 1597, (20, 1)) + np.array([0, GAP_NM])
    pairs, singles = (
        prismless.reconstruct(run, with_noise(curves(nm).sum(axis=2).T, rng), method="sparse").lines
        for nm in (pairs_nm, pairs_nm[:, :1])
    )
    offsets_nm = [
        np.abs(np.sort([line.wavelength_nm for line in lines]) - true_nm).max()
        for lines, true_nm in zip(pairs, pairs_nm, strict=True)
        if len(lines) == 2
    ]
    return figures(run) | {
        "gap_nm": GAP_NM,
        "trials": len(pairs_nm),
        "pairs_found": len(offsets_nm),
        "worst_offset_pm": 1e3 * max(offsets_nm),
        "singles_split": sum(len(lines) > 1 for lines in singles),
    }


if __name__ == "__main__":
    parts = {part.__name__: part for part in (designed_for, one_sensor, shipped)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            store("tuner", name, parts[name](Path(folder)))
