"""`positive`, and `auto` with it: measured LEDs and lamps, error bars, blindness and warnings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

import prismless
from prismless.reconstruction.nonnegative import nearest_nonnegative
from prismless.reconstruction.response import Response
from prismless.reconstruction.synthetic import add_noise
from reconstruction.light import VISIBLE_NM, bandpasses, broad_filters, lamps, leds, shape_error
from support import ROOT

pytestmark = pytest.mark.slow

NINE, SIXTEEN = broad_filters(9), broad_filters(16)
WHITE_LED = bandpasses([450, 560], [25, 130]).sum(axis=0)


def measure(device, spectra, level=0.01, seed=0):
    return add_noise(spectra @ device.weighted.T, level, np.random.default_rng(seed))


def solve(device, readings, **options):
    return prismless.reconstruct(device.matrix, readings, wavelengths_nm=VISIBLE_NM, **options)


def warned(result, words):
    return any(words in text for text in result.warnings)


@pytest.mark.parametrize("method", ["auto", "positive"])
def test_measured_leds_on_nine_filters(method):
    spectra = leds()[method == "auto" :: 2]
    readings = measure(NINE, spectra)
    found = solve(NINE, readings, method=method)
    errors = shape_error(found.power, spectra, NINE.weights)
    clipped = (readings @ np.linalg.pinv(NINE.weighted).T).clip(0)
    assert np.median(errors) < min(0.23, np.median(shape_error(clipped, spectra, NINE.weights)))
    assert errors.max() < 1
    assert found.power.min() >= 0
    assert np.median(found.misfit) < 0.01  # the noise
    assert found.misfit.max() < 0.04 or warned(found, "taken for noise")
    assert np.mean(np.abs(found.power - spectra) < 1.96 * found.std) > 0.85
    # Any band covers the truth if it is wide enough, so it must also be of the errors' size.
    assert np.linalg.norm(found.std) < 2.5 * np.linalg.norm(found.power - spectra)


def test_measured_lamps_are_not_drawn_as_lasers():
    spectra = lamps()[3::6]
    found = solve(NINE, measure(NINE, spectra))
    assert shape_error(found.power, spectra, NINE.weights).max() < 1
    assert np.mean(np.abs(found.power - spectra) < 1.96 * found.std) > 0.85


def test_a_white_led_is_not_drawn_as_two_lasers_and_a_hump():
    # Three lines spend nine of these twelve readings, and fit this draw of the noise well.
    run = prismless.open_run(ROOT / "examples" / "paper-design")
    chip = Response.from_samples(run.response, run.wavelengths_nm)
    spectra = leds()[:2]
    found = prismless.reconstruct(run, measure(chip, spectra, seed=6))
    assert shape_error(found.power, spectra, chip.weights).max() < 1


def test_precise_readings_are_fitted_to_their_noise():
    # The fit is not linear, so stopping short of the likeliest spectrum would show here.
    found = solve(
        SIXTEEN, measure(SIXTEEN, WHITE_LED, 3e-4), method="positive", reference=WHITE_LED
    )
    assert found.misfit < 6e-4
    assert found.error < 0.15  # the blue peak is under half as wide as a filter


@settings(max_examples=4)
@given(st.integers(0, 10_000), st.integers(2, 14), st.integers(-12, 12))
def test_any_readings_give_light_that_is_positive_and_fits_or_is_warned_of(seed, sensors, power):
    rng = np.random.default_rng(seed)
    matrix = bandpasses(rng.uniform(400, 760, sensors), rng.uniform(30, 200, sensors))
    device = Response.from_samples(matrix, VISIBLE_NM)
    readings = measure(device, WHITE_LED, rng.choice([0.01, 0.3]), seed)
    found = solve(device, 10.0**power * readings)
    assert np.isfinite(found.std).all()
    assert found.power.min() >= 0
    closest = nnls(device.weighted, readings)[1] / np.linalg.norm(readings)
    assert found.misfit < 2 * closest + 0.05 or found.warnings
    np.testing.assert_allclose(found.power / 10.0**power, solve(device, readings).power, 1e-3, 1e-6)


def test_lifting_a_spectrum_above_zero_keeps_its_readings():
    spectrum, matrix = WHITE_LED - 0.15, NINE.weighted[2:6] / 1e-4
    lifted = nearest_nonnegative(spectrum, np.ones(len(spectrum)), matrix)
    assert lifted.min() >= 0
    assert np.abs(matrix @ (lifted - spectrum)).max() < 1  # the noise
    assert np.abs(matrix @ (spectrum.clip(0) - spectrum)).max() > 1


@pytest.mark.parametrize("method", ["auto", "positive", "gp", "nonnegative"])
def test_no_power_where_the_sensors_are_blind(method):
    matrix = bandpasses(np.linspace(410, 600, 9), 40) - 0.002
    matrix += 1e-3 * np.random.default_rng(1).standard_normal(matrix.shape)  # a measured floor
    device = Response.from_samples(matrix, VISIBLE_NM)
    found = solve(device, measure(device, bandpasses([480], 60)[0], 0.03), method=method)
    assert warned(found, "blind from 6")
    assert found.blind[VISIBLE_NM > 660].all()
    assert not found.power[VISIBLE_NM > 670].any()
    assert "No sensor responds" in found.plot().axes[0].get_legend_handles_labels()[1]


def test_a_dark_offset_and_a_wrong_sensor_are_named():
    light = bandpasses([520], 40)[0] - 0.002
    readings = measure(SIXTEEN, light, 0.005)
    assert warned(solve(SIXTEEN, readings - 0.1 * readings.max()), "dark offset")
    for factor in (0, 1.5):
        readings = measure(SIXTEEN, WHITE_LED, 0.005)
        readings[6] *= factor
        assert warned(solve(SIXTEEN, readings), "Sensor 7 disagrees")


def test_sound_readings_raise_no_alarm():
    for seed, spectrum in enumerate(leds()[::6]):
        found = solve(SIXTEEN, measure(SIXTEEN, spectrum, seed=seed))
        assert not any(warned(found, words) for words in ("disagrees", "offset", "negative"))


def test_a_known_noise_is_a_floor():
    readings = measure(NINE, WHITE_LED, 0)
    precise, rough = (solve(NINE, readings, noise_std=level) for level in ("0.1%", "10%"))
    assert rough.noise_level >= 0.1 > precise.noise_level
    assert rough.misfit > precise.misfit


def others(library, spectrum):
    """The library without this spectrum, or any near twin of it."""
    return library[shape_error(library, spectrum[None], NINE.weights) > 0.1]


def test_a_prior_helps_on_spectra_left_out_of_it():
    library, ratios = lamps(), []
    for spectrum in library[::8]:
        readings, options = measure(NINE, spectrum), {"reference": spectrum}
        helped = solve(NINE, readings, prior=others(library, spectrum), **options)
        ratios.append((helped.shape_error, solve(NINE, readings, **options).shape_error))
    with_prior, without = np.median(ratios, axis=0)
    assert with_prior < 0.8 * without


def test_light_unlike_the_prior_is_recovered_and_warned_of():
    light = bandpasses([500, 690], 45).sum(axis=0)
    readings, options = measure(NINE, light), {"reference": light}
    found = solve(NINE, readings, prior=leds(), **options)
    assert found.shape_error < 1.1 * solve(NINE, readings, **options).shape_error
    assert warned(found, "unlike the prior")
    assert warned(solve(NINE, readings, prior=leds(), method="library"), "may be far off")
    with pytest.raises(prismless.InputError, match="Give prior="):
        solve(NINE, readings, method="library")
