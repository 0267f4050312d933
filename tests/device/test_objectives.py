import json

import numpy as np
import pytest
from autograd import grad
from hypothesis import given
from hypothesis import strategies as st

from prismless import InputError, create_operator, objectives, open_run, reconstruct
from prismless.quadrature import gauss_legendre, implied_rule
from support import PAPER_DESIGN


@given(st.integers(1, 7), st.integers(0, 100))
def test_with_as_many_nodes_as_unknowns_the_figures_are_the_papers(nodes, seed):
    response = np.random.default_rng(seed).random((9, nodes))
    weights = gauss_legendre(0, 1, nodes)[1]
    weighted = response * np.sqrt(weights)
    assert objectives.nuclear_norm(response) == pytest.approx(
        np.linalg.norm(np.linalg.pinv(weighted), "nuc")
    )
    gram = weighted.T @ weighted
    assert objectives.nuclear_norm(response, exponent=2) == pytest.approx(
        np.trace(np.linalg.inv(gram))
    )
    assert objectives.log_determinant(response) == pytest.approx(-np.linalg.slogdet(gram)[1])
    assert objectives.condition_number(response) == pytest.approx(np.linalg.cond(weighted))
    assert objectives.transmittance(response) == pytest.approx(response.sum(axis=0) @ weights)


def test_more_nodes_change_nothing_for_a_polynomial_response():
    coefficients = np.random.default_rng(0).random((4, 6))
    few, many = (
        np.polynomial.polynomial.polyval(gauss_legendre(-1, 1, n)[0], coefficients)
        for n in (4, 101)
    )
    assert objectives.singular_values(many, 4) == pytest.approx(objectives.singular_values(few))


@pytest.mark.parametrize("objective", [objectives.nuclear_norm, objectives.log_determinant])
def test_gradients_are_right_where_all_singular_values_coincide(objective):
    response = np.eye(5, 3) / np.sqrt(gauss_legendre(0, 1, 3)[1])
    step = 1e-6 * np.random.default_rng(0).standard_normal(response.shape)
    slope = (objective(response + step) - objective(response - step)) / 2
    assert np.sum(grad(objective)(response) * step) == pytest.approx(slope, rel=1e-7)  # round-off


def test_too_many_unknowns_are_refused():
    with pytest.raises(InputError, match="between 1 and 12"):
        objectives.nuclear_norm(np.ones((12, 101)))


def test_a_runs_even_sweep_gives_its_band_figures():
    run = open_run(PAPER_DESIGN)
    axis = {"wavelengths_nm": run.wavelengths_nm}
    found = {
        "band_nuclear_norm": objectives.nuclear_norm(run.response, 7, **axis),
        "band_condition_number": objectives.condition_number(run.response, 7, **axis),
        "transmittance": objectives.transmittance(run.response, **axis),
    }
    # The stored figures are from a solve at 101 Gauss nodes, which misses as much as the spline.
    assert found == pytest.approx({name: run.metrics[name] for name in found}, rel=1e-4)
    with pytest.raises(InputError, match="must ascend"):
        objectives.log_determinant(run.response, 7, wavelengths_nm=run.wavelengths_nm[::-1])


def test_a_runs_response_needs_no_wavelengths(caplog):
    run = open_run(PAPER_DESIGN)
    response, plain, axis = run.response, np.array(run.response), run.wavelengths_nm
    norm = objectives.nuclear_norm(response, 7)
    assert norm == pytest.approx(run.metrics["band_nuclear_norm"], rel=1e-4)  # as above
    assert objectives.nuclear_norm(2 * response.copy()[:, ::-1], 7) == pytest.approx(norm / 2)
    assert objectives.transmittance(response[:9, 20:90]) == pytest.approx(
        plain[:9, 20:90].sum(axis=0) @ np.r_[0.5, np.ones(68), 0.5] / 69,
        rel=1e-4,  # the trapezoid rule's error
    )
    assert np.allclose(
        grad(lambda f: objectives.nuclear_norm(f / 2, 7))(response),
        grad(lambda f: objectives.nuclear_norm(f / 2, 7, wavelengths_nm=axis))(plain),
    )
    # In all else it is a plain array.
    assert json.dumps([response.sum(), response.max(), response[0, 0], response.mean()])
    assert type(response.sum(axis=0)) is type(response[0]) is np.ndarray
    assert not caplog.text
    objectives.nuclear_norm(plain, 7)
    assert "Pass wavelengths_nm" in caplog.text


@given(st.integers(1, 5), st.floats(300, 12_000), st.floats(0.05, 2000))
def test_gauss_nodes_of_any_band_are_recognised(count, low, width):
    nodes = gauss_legendre(low, low + width, count)[0].tolist()
    response = np.random.default_rng(0).random((6, count))
    assert objectives.singular_values(response, wavelengths_nm=nodes) == pytest.approx(
        objectives.singular_values(response)
    )


@given(st.integers(2, 5), st.integers(300_000, 12_000_000), st.integers(1, 999_999), st.booleans())
def test_a_plain_sweep_stays_one(count, low_pm, width_pm, from_frequencies):
    ends = np.array([low_pm, low_pm + width_pm]) / 1000
    if from_frequencies:  # ends with arbitrary digits
        ends = 299_792.458 / (299_792.458 / ends + [0.05, 0])
    weights, band = implied_rule(np.linspace(*ends, count))
    assert band == tuple(ends) and weights[0] == pytest.approx(0.5 / (count - 1))


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("decimals", [6, 15])
def test_a_spectrum_is_recovered_on_an_operators_few_nodes(count, decimals):
    spec = open_run(PAPER_DESIGN).spec.updated(band={"unknowns": count})
    nodes = create_operator(spec).wavelengths_nm.round(decimals)
    assert implied_rule(nodes)[1] == pytest.approx((spec.band.min_nm, spec.band.max_nm), abs=1e-5)
    response, spectrum = np.random.default_rng(0).random((5, count)), np.arange(1.0, count + 1)
    readings = response @ (np.polynomial.legendre.leggauss(count)[1] / 2 * spectrum)
    found = reconstruct(
        response, readings, wavelengths_nm=nodes, method="gauss-legendre", unknowns=count
    )
    assert found.power == pytest.approx(spectrum, rel=1e-5)  # the nodes' rounding


def speckle(wavelengths_nm, longest_delay):
    """80 sensors that each see 30 interfering paths, of up to so many periods across the band."""
    rng = np.random.default_rng(0)
    delays = rng.uniform(0, longest_delay, 30)
    paths = np.exp(2j * np.pi * np.outer(delays, (wavelengths_nm - 1500) / 100))
    return np.abs((rng.normal(size=(80, 30)) + 1j * rng.normal(size=(80, 30))) @ paths) ** 2


@pytest.mark.parametrize("basis", ["legendre", "cosine"])
@pytest.mark.parametrize("unknowns", [7, 32, 64])
def test_even_samples_of_speckle_give_the_norm_of_a_dense_quadrature(caplog, basis, unknowns):
    nodes, weights = np.polynomial.legendre.leggauss(400)
    orders = np.arange(unknowns)
    functions = {
        "legendre": np.polynomial.legendre.legvander(nodes, unknowns - 1) * np.sqrt(2 * orders + 1),
        "cosine": np.cos(np.pi * np.outer(nodes + 1, orders) / 2) * np.sqrt(2 - (orders == 0)),
    }[basis]
    matrix = speckle(1550 + 50 * nodes, 40) * weights / 2 @ functions
    axis = np.linspace(1500, 1600, 801)
    found = objectives.nuclear_norm(speckle(axis, 40), unknowns, wavelengths_nm=axis, basis=basis)
    # A spline with 20 samples to the fastest period is good to 1e-4, and σ spans a factor of 100.
    assert found == pytest.approx(np.linalg.norm(np.linalg.pinv(matrix), "nuc"), rel=1e-2)
    assert not caplog.text


def test_too_few_samples_for_the_question_are_a_warning(caplog):
    axis = np.linspace(1500, 1600, 101)
    objectives.nuclear_norm(speckle(axis, 40), 64, wavelengths_nm=axis)
    assert "101 wavelengths may be too few for 64 unknowns" in caplog.text
