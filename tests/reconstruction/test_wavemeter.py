"""Lines between the calibration's wavelengths, and a chip that drifts."""

from pathlib import Path

import numpy as np
import pytest

import prismless
from prismless.reconstruction.synthetic import add_noise

pytestmark = pytest.mark.slow

AXIS = np.linspace(1540, 1560, 101)
_RNG = np.random.default_rng(0)
_PERIODS, _PHASES = _RNG.uniform(4, 25, (2, 16, 1)), _RNG.uniform(0, 7, (2, 16, 1))


def chip(wavelengths_nm, shift_nm=0.0):
    """Sixteen sensors whose response is known in closed form at any wavelength."""
    waves = np.sin(2 * np.pi * (np.asarray(wavelengths_nm) - 1550 - shift_nm) / _PERIODS + _PHASES)
    return 2.5 + waves.sum(axis=0)


def solve(readings, **options):
    return prismless.reconstruct(chip(AXIS), readings, wavelengths_nm=AXIS, **options)


@pytest.mark.parametrize("noise_std", [None, "0.01%"])
def test_one_laser_is_placed_as_well_as_the_cramer_rao_bound_allows(noise_std):
    rng = np.random.default_rng(1)
    lasers_nm = rng.uniform(1541, 1559, 40)
    clean = chip(lasers_nm)
    # With proportional noise and an unknown power, the information is the variance of d ln F/dλ.
    slopes = (np.log(chip(lasers_nm + 1e-5)) - np.log(clean)) / 1e-5
    bounds = 1e-4 / np.sqrt(len(clean) * slopes.var(axis=0))
    found = solve(add_noise(clean.T, 1e-4, rng), method="sparse", noise_std=noise_std)
    lines = [line for (line,) in found.lines]
    errors = np.array([line.wavelength_nm for line in lines]) - lasers_nm
    assert np.sqrt(np.mean((errors / bounds) ** 2)) < 1.5
    # The root mean square of 40 standard normal numbers is 1 ± 0.11.
    for scores in (
        errors / [line.wavelength_std_nm for line in lines],
        np.array([(line.power - 1) / line.power_std for line in lines]),
    ):
        assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.35


def test_no_line_is_wider_than_the_band():
    found = solve(np.trapezoid(chip(AXIS) * (AXIS - 1500), AXIS), method="sparse")
    assert max(line.width_nm for line in found.lines) < 20


def test_a_thermometer_undoes_the_drift(tmp_path):
    degrees = np.array([20, 30, 15, 30])
    readings = np.array([chip([1551.3], 0.07 * (each - 20))[:, 0] for each in degrees])
    assert solve(readings[1], method="sparse").lines[0].wavelength_nm == pytest.approx(
        1550.6, abs=1e-3
    )
    names = ",".join([*(f"s{k}" for k in range(16)), "chip_C"])
    np.savetxt(
        path := tmp_path / "log.csv",
        np.c_[readings, degrees],
        delimiter=",",
        header=names,
        comments="",
    )
    drift = {"drift_pm_per_k": 70, "calibration_temperature_c": 20}
    found = solve(path, method="sparse", temperature_c="chip_C", **drift)
    assert [lines[0].wavelength_nm for lines in found.lines] == pytest.approx(
        [1551.3] * 4, abs=1e-3
    )
    live = prismless.Reconstructor(chip(AXIS), wavelengths_nm=AXIS, method="sparse", **drift)
    for row, each in enumerate(degrees):
        np.testing.assert_allclose(live(readings[row], each).power, found.power[row], atol=1e-6)


def test_a_pilot_undoes_the_drift():
    shifts_nm = [0.7, -0.3]
    readings = [chip([1545, 1553.21], shift_nm) @ [1, 0.5] for shift_nm in shifts_nm]
    found = solve(add_noise(np.array(readings), 1e-4, np.random.default_rng(2)), pilot_nm=1545)
    np.testing.assert_allclose(found.shift_nm, shifts_nm, atol=0.002)
    assert [lines[1].wavelength_nm for lines in found.lines] == pytest.approx(
        [1553.21] * 2, abs=0.003
    )


def test_a_pilot_finds_the_temperature_among_several_calibrations(tmp_path):
    def warm(wavelengths_nm, degrees):  # the gains change too, which no shift can undo
        gains = 1 + 0.003 * (degrees - 20) * np.linspace(-1, 1, 16)[:, None]
        return gains * chip(wavelengths_nm, 0.07 * (degrees - 20))

    paths = [tmp_path / f"{degrees}.csv" for degrees in (20, 30)]
    for path in paths:
        np.savetxt(path, np.c_[AXIS, warm(AXIS, int(path.stem)).T], delimiter=",")
    calibration = prismless.calibrate(paths, temperature_c=[20, 30])
    found = prismless.reconstruct(calibration, warm([1545, 1553.21], 23) @ [1, 0.5], pilot_nm=1545)
    strong = [line.wavelength_nm for line in found.lines if line.power > 0.1]
    assert strong == pytest.approx([1545, 1553.21], abs=0.005)


def test_speckle_between_two_temperatures():
    case = Path(__file__).parent / "cases" / "speckle-drift"
    sweeps = [case / "cal_20C.csv", case / "cal_22C.csv"]
    calibration = prismless.calibrate(sweeps, temperature_c=[20, 22])
    arguments, options = (calibration, case / "y.csv"), {"reference": case / "ref.csv"}
    assert prismless.reconstruct(*arguments, temperature_c=21, **options).error < 0.03
    assert "passes for a shift" in prismless.reconstruct(*arguments, method="gp").warnings[0]
