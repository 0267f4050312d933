"""Several sweeps in one calibration: further sensors, a tuner's states, and temperatures."""

from pathlib import Path

import numpy as np
import pytest

import prismless
from labfiles.lab import AXIS, LINEAR, NAMES, F, V, assert_clean, columns, text
from prismless import FileOptions, InputError
from prismless.calibration.drift import Drift
from prismless.labfiles import read_calibration
from support import difference

PLAIN = {"source_power": 1, "dark": 0}


@pytest.fixture
def save(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def to_file(name, matrix, axis=AXIS, names=None):
        names = names or [f"ch{k + 1}" for k in range(len(matrix))]
        (tmp_path / name).write_text(text(columns(axis, matrix, ["wavelength_nm", *names])))
        return name

    return to_file


def test_two_copies_are_joined_and_never_averaged_unasked(save):
    copies = [save("copy1.csv", F[:5]), save("copy2.csv", F[5:, ::-1], AXIS[::-1])]
    result = prismless.calibrate(copies, join=True, **PLAIN)
    np.testing.assert_allclose(result.response, F)
    assert result.sensor_names[4:6] == ("copy1_ch5", "copy2_ch1")
    result.save("chip.csv")
    assert_clean(prismless.reconstruct("chip.csv", V, **LINEAR))
    with pytest.raises(InputError, match=r"too much for repeats.* join=True.* join=False"):
        prismless.calibrate(copies)
    mean = prismless.calibrate(copies, join=False, **PLAIN)
    np.testing.assert_allclose(mean.response, (F[:5] + F[5:]) / 2)


def test_joined_sensors_keep_names_that_differ(save):
    parts = [save("a.csv", F[:3], names=NAMES[:3]), save("b.csv", F[3:], names=NAMES[3:])]
    assert prismless.calibrate(parts, join=True).sensor_names == tuple(NAMES)
    with pytest.raises(InputError, match="has 7 sensors.*join=True"):
        prismless.calibrate(parts)


def test_states_are_in_the_order_of_their_numbers_unless_another_was_typed(save):
    names = [save(f"state{k + 1}.csv", F[[k]]) for k in range(10)]
    for sweeps in ("state*.csv", sorted(names)):  # a shell puts state10 second
        np.testing.assert_allclose(prismless.calibrate(sweeps, join=True).response, F)
    np.testing.assert_allclose(prismless.calibrate(names[::-1], join=True).response, F[::-1])


LIGHTS = np.random.default_rng(2).uniform(1, 2, (3, 21)) @ F.T


@pytest.fixture
def tuned(save, tmp_path):
    """Five states of two detectors; and a way to read its readings from files with these rows."""
    states = [save(f"state{k + 1}.csv", F[2 * k : 2 * k + 2]) for k in range(5)]
    prismless.calibrate(states, join=True, **PLAIN).save("tuned.csv")

    def solve(*contents, **options):
        paths = [tmp_path / f"v{number}.csv" for number in range(len(contents))]
        for path, rows in zip(paths, contents, strict=True):
            path.write_text(text(rows))
        return prismless.reconstruct("tuned.csv", paths, **LINEAR, **options)

    return solve


def test_readings_may_have_a_row_or_a_file_for_each_state(tuned):
    by_state = LIGHTS.reshape(3, 5, 2)
    assert_clean(tuned(LIGHTS), LIGHTS)
    assert_clean(tuned([["ch2", "ch1"], *by_state[0, :, ::-1]]), LIGHTS[0])
    assert_clean(tuned(LIGHTS.reshape(15, 2)), LIGHTS)
    assert_clean(tuned(*by_state), LIGHTS)  # a file for each light
    assert_clean(tuned(*by_state.swapaxes(0, 1)), LIGHTS)  # a file for each state
    assert_clean(tuned(*by_state[0, :, None]), LIGHTS[0])
    assert_clean(tuned(by_state[0], drop=3), np.delete(LIGHTS[0], 2), np.delete(F, 2, 0))
    assert_clean(prismless.reconstruct("tuned.csv", by_state[0], **LINEAR), LIGHTS[0])
    with pytest.raises(InputError, match="4 rows in 1 file.* 5 states"):
        tuned(by_state[0, :4])


def test_files_of_readings_in_a_shells_order_go_by_their_numbers(save):
    states = [save(f"state{k + 1}.csv", np.array([row, row**2])) for k, row in enumerate(F)]
    chip = prismless.calibrate(states, join=True, **PLAIN)
    light = chip.response.mean(axis=1)
    for number, row in enumerate(light.reshape(10, 2), 1):
        Path(f"v{number}.csv").write_text(text([row]))
    result = prismless.reconstruct(chip, sorted(Path().glob("v*.csv")), **LINEAR)
    assert_clean(result, light, chip.response)


def test_a_dark_and_a_gain_are_given_once_for_the_detectors(tuned):
    raw = LIGHTS[0].reshape(5, 2) * [2, 3] + [0.1, 0.2]
    assert_clean(tuned(raw, dark=[0.1, 0.2], gain="2,3"), LIGHTS[0])


def test_repeats_record_the_noise_of_their_mean(save):
    rng = np.random.default_rng(0)
    repeats = [save(f"{k}.csv", F + 0.01 * rng.normal(size=F.shape)) for k in range(4)]
    prismless.calibrate(repeats, **PLAIN).save("mean.csv")
    found = read_calibration(Path("mean.csv"), FileOptions())
    # 630 degrees of freedom give the scatter to 3 %.
    assert found.noise == pytest.approx(0.01 / 2 / np.sqrt(np.mean(F**2)), rel=0.1)


BAND = np.linspace(1540, 1560, 201)
PERIODS = np.random.default_rng(1).uniform(1.2, 3, (12, 3, 1))


def chip(temperature_c):
    """Fringes that move by 70 pm/K, while their contrast falls a little."""
    moved = BAND - 0.07 * (temperature_c - 20) - 1550
    contrast = 0.3 - 0.001 * (temperature_c - 20)
    return 1 + contrast * np.cos(2 * np.pi * moved / PERIODS + 10 * PERIODS).sum(axis=1)


def stored(save, temperatures):
    sweeps = [save(f"sweep{k}.csv", chip(t), BAND) for k, t in enumerate(temperatures)]
    result = prismless.calibrate(sweeps, temperature_c=temperatures, **PLAIN)
    result.save("chip.csv")
    return result, read_calibration(Path("chip.csv"), FileOptions())


def test_a_response_is_interpolated_along_its_shift(save):
    result, found = stored(save, [40, 20, 30, 20])
    assert found.temperatures_c == result.temperatures_c == (20, 30, 40)
    assert "+70.0 pm/K" in result.summary()
    drift = Drift.of(found)
    for degrees in (20, 23.3, 35):
        # A cubic spline is good to 1e-4 at twelve samples a fringe. At the band's ends only one
        # sweep is known, whose contrast is up to 2 % off.
        assert difference(drift.at(degrees), chip(degrees)) < 3e-3
    assert difference((chip(30) + chip(40)) / 2, chip(35)) > 0.1  # what plain averaging gives
    assert not drift.doubts([20, 35])
    assert "outside the calibrated 20 to 40" in drift.doubts([25, 42])[0]
    assert difference(drift.at(42)[:, 2:], chip(42)[:, 2:]) < 3e-3
    with pytest.raises(InputError, match="several temperatures"):
        prismless.calibrate("chip.csv", step_nm=1)


def test_one_sweep_is_shifted_by_a_coefficient(save, tmp_path):
    _, found = stored(save, [20])
    assert "format=1 " in (tmp_path / "chip.csv").read_text()  # earlier releases can read it
    drift = Drift.of(found, pm_per_kelvin=70)
    assert difference(drift.at(18)[:, :-2], chip(18)[:, :-2]) < 3e-3  # the contrast is not known
    assert "unknown over 0.7 nm" in drift.doubts([30])[0]
    with pytest.raises(InputError, match="drift_pm_per_k="):
        Drift.of(found)


def test_calibrations_that_record_their_temperatures_need_no_option(save):
    for degrees in (20, 25):
        sweep = save("sweep.csv", chip(degrees), BAND)
        prismless.calibrate(sweep, temperature_c=degrees, **PLAIN).save(f"{degrees}.csv")
    assert prismless.calibrate(["25.csv", "20.csv"]).temperatures_c == (20, 25)
    with pytest.raises(InputError, match="sweep.csv records no temperature"):
        prismless.calibrate(["20.csv", "sweep.csv"])
    with pytest.raises(InputError, match="one for each of the 2"):
        prismless.calibrate(["20.csv", "25.csv"], temperature_c="20,25,30")


def test_states_at_several_temperatures(save):
    sweeps = [
        save(f"state{state}_{degrees}C.csv", chip(degrees)[6 * state :][:6], BAND)
        for state in (0, 1)
        for degrees in (20, 24)
    ]
    result = prismless.calibrate(sweeps, join=True, temperature_c=[20, 24] * 2, **PLAIN)
    np.testing.assert_allclose(result.responses, [chip(20), chip(24)])


def test_a_result_is_never_saved_over_what_it_was_made_from(save, tmp_path):
    (tmp_path / "ports").mkdir()
    for k in range(2):
        save(f"ports/{k}.csv", F[[k]])
    result = prismless.calibrate("ports", source_power=save("power.csv", F[[2]]))
    for name in ("ports/1.csv", "ports/../power.csv"):
        with pytest.raises(InputError, match="one of the inputs"):
            result.save(name, overwrite=True)
    for _ in range(2):
        result.save("ports/calibration.csv", overwrite=True)
