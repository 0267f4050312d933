"""A finished pattern's response: how finely it is sampled, its basis, and its best band."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import prismless
from prismless.operators.response import BandResponse
from prismless.runs.folder import read_columns
from support import difference, tiny_spec

SIXTEEN = prismless.load_spec("soi-220-wide")


def comb(shift_nm=0.0, width_nm=2.0):
    centres_nm = 1500 + 100 * (np.arange(16)[:, None] + 0.5) / 16 + shift_nm
    return lambda wavelengths_nm: 0.5 * np.exp(-(((wavelengths_nm - centres_nm) / width_nm) ** 2))


def test_a_gaussian_comb_has_the_singular_values_of_its_fourier_transform():
    values = BandResponse.sample(SIXTEEN, comb(width_nm=1.0)).singular_values(0.0)
    # The cosines are its eigenfunctions, up to what lies beyond the band's edges: 1e-5.
    expected = 4 * 0.5 * np.sqrt(np.pi) / 100 * np.exp(-((np.pi * np.arange(16) / 200) ** 2))
    assert values == pytest.approx(expected, rel=1e-4)


@settings(max_examples=6)
@given(st.floats(-7.5, 7.5))
def test_a_drifted_comb_is_judged_where_it_lies_and_in_place(shift_nm):
    drifting = SIXTEEN.updated(band={"drift_nm": 8})
    found = BandResponse.sample(drifting, comb(shift_nm)).figures()
    centred, in_place = (BandResponse.sample(SIXTEEN, comb(s)).figures() for s in (0, shift_nm))
    assert found["band_shift_nm"] == pytest.approx(shift_nm, abs=0.03)  # the search's last step
    assert found["band_nuclear_norm"] == pytest.approx(centred["band_nuclear_norm"], rel=1e-4)
    assert found["in_place_transmittance"] == pytest.approx(in_place["transmittance"], rel=1e-6)


@pytest.mark.parametrize(("width_nm", "most_rows"), [(6, 201), (1, 401), (0.3, 1601)])
def test_as_many_wavelengths_are_stored_as_the_device_needs(tmp_path, caplog, width_nm, most_rows):
    peaks, between = comb(width_nm=width_nm), np.linspace(1500.01, 1599.99, 9000)
    BandResponse.sample(SIXTEEN, peaks).write_csv(tmp_path / "response.csv")
    axis, *curves = read_columns(tmp_path / "response.csv").values()
    # Every other sample misses by under 1 %, and a spline's error falls 16 times with all of them.
    assert difference(CubicSpline(axis, curves, axis=1)(between), peaks(between)) < 1e-3
    assert len(axis) <= most_rows
    assert not caplog.text


def test_resonances_that_no_sampling_resolves_are_a_warning(caplog):
    BandResponse.sample(SIXTEEN, lambda nm: np.random.default_rng(0).random((16, len(nm))) / 16)
    assert "resonances too sharp for 6401 wavelengths" in caplog.text


@pytest.mark.slow
def test_a_limit_on_reflection_holds_between_the_nodes_too(tmp_path):
    axis, worst_db = np.linspace(1500, 1600, 61), {}
    for limit_db in (None, -25):
        spec = tiny_spec(optimization={"max_reflection_db": limit_db})
        run = prismless.design(spec, tmp_path / str(limit_db))
        solved = prismless.create_operator(spec, None, axis, reflection=True).forward(run.density)
        worst_db[limit_db] = 10 * np.log10(solved[-1].max())
    assert worst_db[-25] < -25 < worst_db[None] - 3
    assert run.metrics["worst_reflection_db"] == pytest.approx(worst_db[-25], abs=0.1)
