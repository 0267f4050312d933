"""The paper's methods against its formulas, written out the plain way."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial, chebyshev

import prismless
from prismless.quadrature import gauss_legendre
from prismless.reconstruction.linear import TikhonovByEvidence, reconstruction_matrix
from prismless.reconstruction.response import Response
from prismless.reconstruction.synthetic import add_noise, random_spectra, relative_error


def cubic_response(wavelengths_nm):
    """Six sensors, whose responses a cubic spline interpolates exactly."""
    positions = (wavelengths_nm - 1550) / 10
    return (np.random.default_rng(1).normal(size=(6, 4)) + 1) @ chebyshev.chebvander(positions, 3).T


@pytest.mark.parametrize("method", ["equally-spaced", "gauss-legendre"])
def test_point_methods_are_the_pseudo_inverse_then_a_polynomial(method):
    dense = np.linspace(1540, 1560, 41)
    points, weights = gauss_legendre(1540, 1560, 4)
    if method == "equally-spaced":
        points, weights = np.array([1542.5, 1547.5, 1552.5, 1557.5]), np.full(4, 0.25)
    readings = np.arange(1.0, 7)
    at_points = np.linalg.pinv(cubic_response(points) * weights) @ readings
    matrix = reconstruction_matrix(Response.from_samples(cubic_response(dense), dense), method, 4)
    # The same sums in another order: only rounding differs.
    np.testing.assert_allclose(matrix @ readings, Polynomial.fit(points, at_points, 3)(dense), 1e-8)


@pytest.mark.parametrize("alpha", [0, 1e-3])
@pytest.mark.parametrize("method", ["chebyshev", "gaussian"])
def test_basis_methods_solve_the_papers_normal_equations(filters, method, alpha):
    positions = filters.positions()
    basis = chebyshev.chebvander(positions, 4)
    if method == "gaussian":
        basis = np.exp(-((positions[:, None] - [-0.8, -0.4, 0, 0.4, 0.8]) ** 2) / (2 * 0.84**2))
    f, w = filters.matrix, np.diag(filters.weights)
    normal = basis.T @ (w @ f.T @ f @ w + alpha * w) @ basis
    expected = basis @ np.linalg.solve(normal, (f @ w @ basis).T)
    # The normal equations square a condition number of about 1e3.
    found = reconstruction_matrix(filters, method, 5, alpha=alpha)
    np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


def test_wide_gaussians_stay_stable_where_normal_equations_fail(filters):
    truth = np.exp(-((filters.positions() - 0.1) ** 2) / (2 * 0.9**2))  # one of the ten
    matrix = reconstruction_matrix(filters, "gaussian", 10, width=4.5)
    # The basis has a condition number near 1e9, whose square would leave no digit.
    np.testing.assert_allclose(matrix @ filters.weighted @ truth, truth, atol=1e-5)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 10_000), st.integers(1, 6))
def test_polynomials_come_back_exactly_from_any_wavelengths(seed, unknowns):
    rng = np.random.default_rng(seed)
    response = Response.from_samples(rng.uniform(size=(9, 30)), rng.uniform(400, 700, 30))
    truth = Polynomial(rng.normal(size=unknowns))(response.positions())
    matrix = reconstruction_matrix(response, "chebyshev", unknowns)
    np.testing.assert_allclose(matrix @ response.weighted @ truth, truth, atol=1e-9)


def test_uneven_wavelengths_are_weighted_by_their_gaps():
    axis = 1540 + 20 * np.linspace(0, 1, 200) ** 2
    positions = (axis - 1540) / 20
    # With F_k = x^k and u = 1 + x, the readings are integrals known in closed form.
    readings = [1 / (k + 1) + 1 / (k + 2) for k in range(3)]
    matrix = positions ** np.arange(3)[:, None]
    found = prismless.reconstruct(matrix, readings, wavelengths_nm=axis, method="chebyshev")
    np.testing.assert_allclose(found.power, 1 + positions, atol=1e-3)  # the trapezoids' error


def test_an_operators_gauss_nodes_get_their_own_weights_and_band():
    nodes, weights = gauss_legendre(1540, 1560, 7)
    response = Response.from_samples(cubic_response(nodes), nodes)
    np.testing.assert_allclose(response.weights, weights)
    np.testing.assert_allclose(response.band_nm, (1540, 1560))
    np.testing.assert_allclose(response.at(np.array([-1.0])), cubic_response(np.array([1540])))


def test_evidence_finds_the_alpha_that_made_the_data(speckle):
    rng = np.random.default_rng(2)
    orthonormal = np.polynomial.legendre.legvander(speckle.positions(), 14)
    spectra = rng.normal(size=(300, 15)) @ (orthonormal * np.sqrt(2 * np.arange(15) + 1)).T
    readings = spectra @ speckle.weighted.T + 1e-3 * rng.normal(size=(300, 40))
    # alpha is the ratio of the two variances; its grid has steps of 1.6.
    assert 1 / 1.6 < np.median(TikhonovByEvidence(speckle, 15)(readings)[1]) / 1e-6 < 1.6


def test_random_spectra_and_noise_have_the_papers_statistics():
    rng, axis = np.random.default_rng(3), np.linspace(1540, 1560, 6)
    spectra = random_spectra(axis, 40_000, rng)
    # Four standard errors of 40,000 draws.
    np.testing.assert_allclose(spectra.mean(axis=0), 3, atol=0.02)
    np.testing.assert_allclose(
        np.cov(spectra.T), np.exp(-((axis - axis[:, None]) ** 2) / 64), atol=0.03
    )
    noisy = add_noise(np.tile([1.0, 100.0], (40_000, 1)), 0.01, rng)
    np.testing.assert_allclose(noisy.std(axis=0), [0.01, 1], rtol=0.015)
    assert relative_error(
        np.array([3.6, 3]), np.full(2, 3), np.array([0.25, 0.75])
    ) == pytest.approx(0.1)
