import numpy as np
import pytest
from autograd import grad
from hypothesis import given
from hypothesis import strategies as st

from prismless import InputError, objectives, open_run
from prismless.quadrature import gauss_legendre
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
    # The trapezoid rule's error on a polynomial of degree 6, at 201 points.
    assert found == pytest.approx({name: run.metrics[name] for name in found}, rel=5e-3)
    with pytest.raises(InputError, match="must ascend"):
        objectives.log_determinant(run.response, 7, wavelengths_nm=run.wavelengths_nm[::-1])
