"""Small cases with invented numbers, each of a kind on which a real lab's data beat `auto`."""

from pathlib import Path

import numpy as np
import pytest

import prismless
from prismless.labfiles.stamp import Stamp
from prismless.reconstruction.response import Response
from reconstruction.light import tuned_ring

pytestmark = pytest.mark.slow

CASES = Path(__file__).parent / "cases"


def run(case, **options):
    folder = CASES / case
    return prismless.reconstruct(
        folder / "cal.csv", folder / "y.csv", reference=folder / "ref.csv", **options
    )


def test_a_library_tells_what_lies_where_no_sensor_sees():
    found = run("prior-blind-band", prior=CASES / "prior-blind-band" / "lib.csv")
    assert found.error < 0.02
    assert found.power[found.wavelengths_nm == 780] == pytest.approx(0.848, abs=0.01)


def test_readings_near_zero_in_an_interferogram_are_not_taken_for_exact():
    files = prismless.FileOptions(calibration_scale="linear", readings_scale="linear")
    assert run("ac-interferogram", files=files).error < 0.06
    assert run("ac-interferogram", files=files, method="gp").error < 0.06


def test_a_bad_stretch_in_the_sweep_makes_no_lines():
    found = run("false-line-noisy-sweep")
    assert found.error < 0.02
    assert not found.lines
    assert np.mean(np.abs(found.power - found.reference) < 2 * found.std) > 0.8


def test_an_led_in_one_filters_faint_tail():
    found = run("faint-tail-line")
    assert found.wavelengths_nm[found.power.argmax()] == pytest.approx(635, abs=5)
    assert not any("disagrees" in warning for warning in found.warnings)


def test_a_calibration_that_records_its_error_widens_the_bars(filters, tmp_path):
    path, stds = tmp_path / "cal.csv", []
    table = np.column_stack([filters.wavelengths_nm, filters.matrix.T])
    for stamp in (Stamp(), Stamp(misfit=0.03)):
        np.savetxt(path, table, delimiter=",", header=stamp.line(), comments="")
        found = prismless.reconstruct(path, filters.weighted @ (2 + filters.positions()))
        stds.append(found.std.mean())
    assert found.noise_level == pytest.approx(0.03, rel=0.05)
    assert stds[0] < 0.001 < 0.01 < stds[1]


def test_two_lasers_a_quarter_of_a_nanometre_apart_behind_a_tuned_ring():
    # A quarter of the shipped design: 4 channels over 25 nm, behind a ring of 8 nm and 0.2 nm.
    device = Response.from_samples(
        tuned_ring(4, 48, 501, 25 / 8, 0.2 / 25), np.linspace(1500, 1525, 501)
    )
    lasers_nm = np.array([1511.37, 1511.62])
    clean = device.at(device.positions(lasers_nm)) @ [1, 0.7]
    readings = np.random.default_rng(0).normal(clean, 0.01 * np.sqrt(np.mean(clean**2)))
    found = prismless.reconstruct(device.matrix, readings, wavelengths_nm=(1500, 1525))
    assert [line.wavelength_nm for line in found.lines] == pytest.approx(lasers_nm, abs=0.005)
    assert [line.power for line in found.lines] == pytest.approx([1, 0.7], rel=0.02)
