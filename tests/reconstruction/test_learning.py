"""The estimators that learn from the readings, and `auto`."""

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.io import loadmat
from scipy.special import softmax

import prismless
from prismless.reconstruction.denoise import NoiseTail
from prismless.reconstruction.evidence import Component, GaussianPrior, Mixture, Posterior
from prismless.reconstruction.noise import Noise, Observation, noise_sizes
from prismless.reconstruction.response import Response
from prismless.reconstruction.synthetic import (
    add_noise,
    random_spectra,
    relative_error,
    smooth_basis,
)
from support import shared_data

pytestmark = pytest.mark.slow


def solve(response, readings, **options):
    axis = response.wavelengths_nm
    return prismless.reconstruct(response.matrix, readings, wavelengths_nm=axis, **options)


def with_lines(response, lines, background=0.0):
    spectrum = np.zeros(len(response.weights)) + background
    for index, power in lines.items():
        spectrum[index] += power / response.weights[index]
    return spectrum


def measure(response, spectra, level, seed=0):
    return add_noise(spectra @ response.weighted.T, level, np.random.default_rng(seed))


def smooth_spectra(response, count):
    return random_spectra(response.wavelengths_nm, count, np.random.default_rng(1))


@pytest.mark.parametrize("shape", [(9, 20), (30, 8)], ids=["wide", "tall"])
def test_posterior_is_the_textbook_one(shape):
    """Against dense universal kriging, for each ρ, mixed by the weights under test."""
    rng = np.random.default_rng(4)
    a, positions = rng.uniform(size=shape) / shape[1], np.linspace(0, 1, shape[1])
    y = add_noise(a @ random_spectra(positions, 1, rng)[0] / 2, 0.02, rng)
    basis, flat = smooth_basis(positions, 0.5), a.sum(axis=1)
    noise = Noise(noise_sizes(y, "proportional"))
    part = Component(GaussianPrior(np.ones((1, shape[1])), flat[:, None], basis, a @ basis), noise)
    posterior = Posterior(Mixture([part]), Observation(y, [noise]))

    kernel = np.exp(-(((positions[:, None] - positions) / 0.5) ** 2))
    freedom, first, second = shape[0] - 1, 0, 0
    for index, share in enumerate(softmax(posterior.fit.log_evidence[0])):
        if share < 1e-9:
            continue
        prior = part.ratios[index] * kernel
        inverse = np.linalg.inv(a @ prior @ a.T + np.diag(noise.sizes**2))
        gain, precision = prior @ a.T @ inverse, flat @ inverse @ flat
        level = flat @ inverse @ y / precision
        residual = y - level * flat
        mean = level + gain @ residual
        variance = np.diag(prior - gain @ a @ prior) + (1 - gain @ flat) ** 2 / precision
        variance *= residual @ inverse @ residual / (freedom - 2)
        first, second = first + share * mean, second + share * (variance + mean**2)
        volume = np.linalg.slogdet(inverse)[1] / 2
        assert part.log_weights[index] == pytest.approx(volume, abs=0.02)
    found = posterior.explanation("gp")
    # Settings under a fiftieth of the best one's weight are left out.
    np.testing.assert_allclose(found.mean, first, rtol=1e-3)
    np.testing.assert_allclose(found.variance, second - first**2, rtol=0.1)


@pytest.mark.parametrize("level", [0.001, 0.05])
def test_untuned_is_as_good_as_tuned_and_its_bars_are_honest(filters, level):
    spectra = smooth_spectra(filters, 80)
    readings = measure(filters, spectra, level)
    found = solve(filters, readings)

    def error(result):
        return np.median(relative_error(result.power, spectra, filters.weights))

    tuned = min(
        error(solve(filters, readings, method=method, unknowns=unknowns, alpha=alpha))
        for method in ("chebyshev", "gaussian")
        for unknowns in range(4, 10)
        for alpha in (0, 1e-5, 1e-4)
    )
    assert error(found) < 1.1 * tuned
    assert 0.88 < np.mean(np.abs(found.power - spectra) < 1.96 * found.std) < 0.99  # 80 draws
    assert np.median(found.noise_level) == pytest.approx(level, rel=0.3)
    assert np.median(found.length_scale_nm) == pytest.approx(8, rel=0.3)  # one step of the grid
    assert found.method.count("gp") + found.method.count("positive") >= 79  # no false lines


def test_the_kind_of_noise_is_learnt(speckle):
    uneven = Response.from_samples(
        speckle.matrix * np.logspace(-3, 0, 40)[:, None], speckle.wavelengths_nm
    )
    spectra = smooth_spectra(uneven, 10)
    clean = spectra @ uneven.weighted.T
    kicks = 0.002 * np.random.default_rng(5).normal(size=clean.shape)
    for right, wrong, readings in (
        ("absolute", "proportional", clean + kicks * clean.mean()),
        ("proportional", "absolute", clean + kicks * clean),
    ):
        learnt, told, misled = (
            relative_error(
                solve(uneven, readings, method="gp", noise=kind).power, spectra, uneven.weights
            ).mean()
            for kind in (None, right, wrong)
        )
        assert learnt < 1.1 * told < misled


def test_one_file_may_mix_lasers_a_lamp_and_darkness(filters):
    lamp = smooth_spectra(filters, 1)[0]
    spectra = np.array([lamp, with_lines(filters, {30: 2.0, 42: 1.0}), 0 * lamp])
    readings = measure(filters, spectra, 0.003)
    found = solve(filters, readings)
    assert found.method[:2] == ("gp", "sparse")
    assert [line.wavelength_nm for line in found[1].lines] == pytest.approx([1546, 1548.4], abs=0.1)
    assert [line.power for line in found[1].lines] == pytest.approx([2, 1], rel=0.03)
    assert not found[2].power.any()
    assert "all zero" in found.warnings[0]
    np.testing.assert_allclose(
        solve(filters, 1e-9 * readings[0]).power, 1e-9 * found[0].power, 1e-6
    )


@pytest.mark.parametrize("method", ["auto", "smooth+lines"])
def test_lines_and_a_dip_on_a_background(speckle, method):
    dip = 1 - 0.9 * np.exp(-(((speckle.wavelengths_nm - 1566) / 0.4) ** 2))
    truth = with_lines(speckle, {50: 0.5, 120: 0.3}, smooth_spectra(speckle, 1)[0] * dip)
    found = solve(speckle, measure(speckle, truth, 0.001), method=method, reference=truth)
    assert found.method == "smooth+lines"
    assert [line.wavelength_nm for line in found.lines] == pytest.approx(
        [1554.17, 1560, 1566], abs=0.1
    )
    assert found.lines[2].power < 0
    assert found.error < 0.02


@pytest.mark.parametrize("method", ["auto", "sparse", "nonnegative"])
def test_a_comb_of_eight_lines(speckle, method):
    truth = with_lines(speckle, dict.fromkeys(range(15, 241, 30), 1.0))
    found = solve(speckle, measure(speckle, truth, 1e-4), method=method, reference=truth)
    assert found.power.min() >= 0
    assert found.error < 0.05


def test_a_passband_is_not_taken_for_lasers(speckle):
    truth = 1.0 * (np.abs(speckle.wavelengths_nm - 1558) < 3)
    found = solve(speckle, measure(speckle, truth, 0.005), reference=truth)
    assert found.error < 0.1
    assert max(found.lines, key=lambda line: line.power).width_nm == pytest.approx(6, rel=0.05)


def test_light_beyond_the_band_makes_no_spike_at_its_edge(speckle):
    truth = smooth_spectra(speckle, 1)[0]
    inside = Response.from_samples(speckle.matrix[:, 2:-2], speckle.wavelengths_nm[2:-2])
    found = solve(inside, measure(speckle, truth, 0.001), reference=truth[2:-2] * 236 / 240)
    assert found.error < 0.02


def test_sensors_blind_to_the_mean_still_give_the_shape():
    positions = np.linspace(0, 1, 101)
    waves = Response.from_samples(
        np.cos(np.pi * np.arange(1, 13)[:, None] * positions), 500 + positions
    )
    truth = np.cos(2 * np.pi * positions) + positions - 0.5
    found = solve(waves, measure(waves, truth, 0.001), method="gp").power
    np.testing.assert_allclose(found - found @ waves.weights, truth, atol=0.02)
    assert np.abs(found).max() < 10


def test_readings_from_another_device_are_flagged(speckle):
    readings = measure(speckle, with_lines(speckle, {50: 1.0, 120: 1.0}), 0.01)
    assert not solve(speckle, readings).warnings
    for method in ("auto", "chebyshev"):
        assert "cannot be explained" in solve(speckle, readings[::-1], method=method).warnings[0]


def test_calibration_noise_is_cut_but_faint_real_detail_is_kept():
    rng, positions = np.random.default_rng(6), np.linspace(0, 1, 40)
    plain = 2 + 0.4 * rng.normal(size=(400, 4)) @ np.cos(np.pi * np.arange(4)[:, None] * positions)
    rough = Response.from_samples(add_noise(plain, 0.03, rng), 1550 + positions)
    tail = NoiseTail.of(rough)
    assert tail.is_absent_from(add_noise(plain[:, 9], 1e-3, rng))
    assert not tail.is_absent_from(add_noise(rough.matrix[:, 9], 1e-3, rng))
    # Four of forty directions are kept, and with them a third of the noise's amplitude.
    assert np.linalg.norm(tail.without.matrix - plain) < 0.4 * np.linalg.norm(rough.matrix - plain)


@pytest.mark.parametrize(("length", "deficient"), [("5m", False), ("0.05m", True)])
def test_fibre_spectrometers(length, deficient):
    path = shared_data("speckle-fibre") / (f"TM_L_{length}_W_200u_modes_57_lam_1520_1550.mat")
    response = Response.from_samples(loadmat(path)["T"], np.linspace(1520, 1550, 121))
    truth = with_lines(response, {40: 1.0, 70: 0.5})
    readings = measure(response, truth, 0.01)
    found = prismless.reconstruct(path, readings, wavelengths_nm="1520:1550", reference=truth)
    assert found.error < 0.01
    assert any("rank deficient" in warning for warning in found.warnings) == deficient


def test_measured_ring_sweep_as_a_calibration():
    path = shared_data("ring-sweep") / "ring.mat"
    scan = loadmat(path, simplify_cells=True)["scandata"]
    readings = trapezoid(10 ** (scan["power"] / 10), scan["wavelength"], axis=0) / 1e-7
    found = prismless.reconstruct(path, readings, method="chebyshev", unknowns=1)
    np.testing.assert_allclose(found.power, 1, rtol=1e-9)
    assert "3 sensors in columns; 10001 wavelengths in m" in found.sources[0]
