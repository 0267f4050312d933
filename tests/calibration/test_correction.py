"""`calibrate` from known spectra, on devices whose true curves are closed forms."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

import prismless
from prismless import InputError
from prismless.calibration.correction import correct
from prismless.reconstruction.response import Response
from support import PAPER_DESIGN, difference

AXIS = np.linspace(400, 700, 61)
CENTRES = np.linspace(420, 680, 8)[:, None]
GAINS = 500 * np.array([1, 1.3, 0.8, 1.1, 0.7, 1, 1.2, 0.9])[:, None]
PEAKS = np.array([440, 490, 550, 610, 660])[:, None]
LIGHTS = 0.1 + np.exp(-(((AXIS - PEAKS) / 45) ** 2))


def curves(shift=0.0, width=35.0):
    return 0.01 + np.exp(-(((AXIS - CENTRES - shift) / width) ** 2))


def read(matrix, lights=LIGHTS, noise=0.002):
    clean = trapezoid(lights[:, None] * matrix, AXIS) / np.ptp(AXIS)
    return clean * (1 + noise * np.random.default_rng(0).standard_normal(clean.shape))


def fit(readings, lights=LIGHTS, **options):
    return correct(Response.from_samples(curves(), AXIS), lights, readings, **options)


def calibrate(readings, lights=LIGHTS, **options):
    return prismless.calibrate(
        curves(), wavelengths_nm=AXIS, readings=readings, reference=lights, **options
    )


@pytest.mark.parametrize("shift", [-7.0, 0.0, 3.3])
def test_gains_and_shift_are_found_and_no_remainder_is_invented(shift):
    found = fit(read(GAINS * curves(shift)))
    # Forty readings with 0.2 % of noise place curves 35 nm wide to a small share of a nanometre.
    assert found.shift_nm == pytest.approx(shift, abs=0.3)
    # A shift uncovers wavelengths where the outermost curve is guessed, which moves its gain.
    np.testing.assert_allclose(found.gains[1:-1], GAINS[1:-1, 0], rtol=0.01)
    assert difference(found.matrix, GAINS * curves(shift)) < 0.02


def test_a_smooth_remainder_is_found():
    true = GAINS * (curves(4) * (1 + 0.2 * np.sin(AXIS / 70)) + 0.05 * (AXIS - 400) / 300)
    best_gains = np.sum(true * curves(4), 1) / np.sum(curves(4) ** 2, 1)
    without = difference(best_gains[:, None] * curves(4), true)  # the best that gains can do
    found = fit(read(true)).matrix
    assert difference(found, true) < 0.7 * without  # five lights show only its slow part
    new = 1 + np.cos(AXIS / 50)[None] / 2
    assert difference(read(found, new, noise=0), read(true, new, noise=0)) < 0.01


@pytest.mark.slow
def test_lights_known_only_in_shape():
    readings, factors = read(GAINS * curves(3)), np.array([[0.5], [2], [1], [4], [0.25]])
    found = fit(readings, factors * LIGHTS, free_power=True)
    assert difference(found.matrix, GAINS * curves(3)) < 0.03  # the factors' product is 1
    assert "free_power=True" in " ".join(calibrate(readings, factors * LIGHTS).warnings)


@pytest.mark.slow
def test_a_designed_chip_that_came_out_shifted():
    run = prismless.open_run(PAPER_DESIGN)
    axis, moved = run.wavelengths_nm, run.response[:, :-4]  # four steps are 0.4 nm
    true = np.linspace(0.2, 0.4, len(moved))[:, None] * np.hstack([moved[:, [0] * 4], moved])
    lights = 0.2 + np.exp(-(((axis - np.array([[1543], [1548], [1552], [1557]])) / 3) ** 2))
    readings = trapezoid(lights[:, None] * true, axis) / np.ptp(axis)
    result = prismless.calibrate(run, readings=readings, reference=lights)
    assert result.shift_nm == pytest.approx(0.4, abs=0.02)  # a fifth of a step
    assert difference(result.response, true) < 0.02


def test_the_leave_one_out_error_is_that_of_a_fit_without_the_light(tmp_path):
    true, names = GAINS * curves(5, width=38), ["blue", "cyan", "green", "amber", "red"]
    readings = read(true)
    for folder in ("read", "known"):
        (tmp_path / folder).mkdir()
    for name, light, reading in zip(names, LIGHTS, readings, strict=True):
        np.savetxt(tmp_path / "read" / f"{name}.csv", [reading + 7] * 3, delimiter=",")
        np.savetxt(tmp_path / "known" / f"{name}.txt", np.column_stack([AXIS, light]))
    steps = []
    options = {"average": True, "dark": 7, "progress": steps.append}
    result = calibrate(tmp_path / "read", tmp_path / "known", **options)
    errors, green = result.leave_one_out, result.light_names.index("green")
    without = fit(np.delete(readings, 2, 0), np.delete(LIGHTS, 2, 0)).matrix
    expected = difference(read(without, noise=0)[2], readings[2])
    assert errors.readings[green] == pytest.approx(expected, rel=1e-3)
    assert np.median(errors.readings) < np.median(errors.readings_before) / 5
    assert np.median(errors.shape) < np.median(errors.shape_before)
    assert "paired by name" in result.sources[-1]
    assert "leave-one-out error in the readings" in result.summary()
    assert {step.done for step in steps} == set(range(6))  # it begins before the first fit does
    assert len(steps) > 4 * 5  # and goes on within each
    result.save(tmp_path / "corrected.csv")
    assert f"misfit={np.median(errors.readings):.3g}\n" in (tmp_path / "corrected.csv").read_text()
    assert (steps[-1].done, len(result.plot().axes), result.warnings) == (5, 2, ())


@pytest.mark.slow
def test_spectra_paired_with_the_wrong_readings_are_noticed():
    warnings = calibrate(read(GAINS * curves())[[3, 0, 4, 1, 2]]).warnings
    assert any("belongs to its readings" in text for text in warnings)


def test_one_light_and_a_dead_sensor():
    flat = np.ones((1, len(AXIS)))
    result = calibrate(read(GAINS * curves(), flat, noise=0) * np.r_[0, np.ones(7)], flat)
    np.testing.assert_allclose(result.gains, np.r_[0, GAINS[1:, 0]], rtol=1e-6)
    assert result.leave_one_out is None
    assert "Sensor 1 reads next to nothing" in result.warnings[0]
    assert "With one light" in result.warnings[1]


@pytest.mark.parametrize(
    ("readings", "lights", "message"),
    [
        (read(curves()), LIGHTS[0], "one known spectrum for 5 sets"),
        (read(curves()), LIGHTS[:3], "3 references for 5 sets"),
        (read(curves()) * np.arange(5)[:, None], LIGHTS, "light 1 gives readings of zero"),
    ],
)
def test_mistakes(readings, lights, message):
    with pytest.raises(InputError, match=message):
        calibrate(readings, lights)
