"""The shipped chip behind its ring, where most readings of a laser are nearly dark."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import prismless
from support import ROOT


@pytest.mark.slow
def test_two_lasers_a_quarter_nanometre_apart_are_parted_anywhere_in_the_band():
    run, rng = prismless.open_run(ROOT / "examples/soi-220-wide-tuned"), np.random.default_rng(7)
    pairs_nm = rng.uniform(1503, 1597, (24, 1)) + np.array([0, 0.25])
    clean = CubicSpline(run.wavelengths_nm, run.response, axis=1)(pairs_nm).sum(axis=2).T
    noise = 0.01 * np.sqrt(np.mean(clean**2, axis=1, keepdims=True))
    readings = clean + noise * rng.standard_normal(clean.shape)
    found = prismless.reconstruct(run, readings, method="sparse").lines
    for lines, true_nm in zip(found, pairs_nm, strict=True):
        # A twenty-fifth of the gap; the offsets are about 1 pm.
        assert [line.wavelength_nm for line in lines] == pytest.approx(true_nm, abs=0.01)
