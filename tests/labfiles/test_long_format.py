"""A row for each sensor and wavelength, or for each sensor and frame."""

from itertools import permutations

import numpy as np
import pytest

from labfiles.lab import AXIS, CLEAN, MANY, NAMES, ORDER, SPAN, F, V, assert_clean, decibels, text
from prismless import FileOptions, InputError

RNG = np.random.default_rng(2)
BIASES = np.arange(-2, 3, 0.5)


def long(sensors=NAMES, axis=AXIS, matrix=F):
    return [
        [sensor, wavelength, value]
        for sensor, row in zip(sensors, matrix, strict=True)
        for wavelength, value in zip(axis, row, strict=True)
    ]


HEADER = ["sensor", "wavelength_nm", "response"]


@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
@pytest.mark.parametrize("sensors", [NAMES, range(10), BIASES], ids=["names", "numbers", "biases"])
@pytest.mark.parametrize("header", [[HEADER], []], ids=["header", "bare"])
def test_columns_in_any_order(solve, order, sensors, header):
    assert_clean(solve(text([row[k] for k in order] for row in header + long(sensors))))


FORMS = {
    "by wavelength": [HEADER, *sorted(long(), key=lambda row: row[1])],
    "in dB and µm": [["port", "λ (µm)", "T (dB)"], *long(range(10), AXIS / 1e3, decibels(F))],
    "an index, a constant and error bars": [
        ["", *HEADER, "chip", "std"],
        *([n, *row, 7, row[2] / 50] for n, row in enumerate(long())),
    ],
    "repeats": [
        ["repeat", *HEADER],
        *([n, *row] for n, gain in enumerate((0.99, 1.01)) for row in long(matrix=gain * F)),
    ],
    "two keys": [
        ["pixel", "bias", *HEADER[1:]],
        *([row[0] // 5, row[0] % 5, *row[1:]] for row in long(range(10))),
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms(solve, form):
    assert_clean(solve(text(FORMS[form])))


def test_each_sensor_may_have_its_own_wavelengths(solve):
    slopes, offsets = RNG.uniform(-0.02, 0.02, (10, 1)), RNG.uniform(0.5, 1, (10, 1))

    def response(axis):  # straight, so that interpolation is exact
        return offsets + slopes * (axis - 1560)

    axes = [AXIS, *(np.linspace(1549, 1571, 21) + RNG.uniform(-0.2, 0.2, (9, 21)))]
    rows = [
        row for k, axis in enumerate(axes) for row in long([NAMES[k]], axis, response(axis)[[k]])
    ]
    result = solve(text([HEADER, *rows]), response(AXIS[[5]])[:, 0], unknowns=2)
    assert result.misfit < 1e-9
    assert "interpolated" in result.sources[0]


def test_steps_that_are_no_wavelengths_need_them(solve):
    table = text([["sensor", "step", "value"], *long(axis=range(21))])
    with pytest.raises(InputError, match="wavelengths_nm="):
        solve(table)
    assert_clean(solve(table, **SPAN))
    assert_clean(solve(table, wavelengths_nm=AXIS))


def test_two_columns_of_values_are_a_question(solve):
    table = text([[*HEADER, "monitor"], *([*row, RNG.uniform()] for row in long())])
    with pytest.raises(InputError, match="long_columns="):
        solve(table)
    assert_clean(solve(table, files=FileOptions(long_columns="sensor,wavelength_nm,response")))
    with pytest.raises(InputError, match="does not name three columns"):
        solve(table, files=FileOptions(long_columns="sensor,nothing,response"))


@pytest.mark.parametrize("cell", ["", "about 0.3"])
def test_a_damaged_first_row_is_no_heading(solve, cell):
    rows = long()
    rows[0][2] = cell
    with pytest.raises(InputError, match="line 2:"):
        solve(text([HEADER, *rows]))


def test_a_bad_value_has_its_line_and_can_be_dropped(solve):
    rows = long()
    rows[30][2] = "NaN"
    with pytest.raises(InputError, match="line 32"):
        solve(text([HEADER, *rows]))
    kept = [0, *range(2, 10)]
    assert_clean(solve(text([HEADER, *rows]), drop="sensor_2"), V[kept], F[kept])


@pytest.mark.parametrize("sensors", [NAMES, range(1, 11)], ids=["names", "numbers"])
def test_long_readings(solve, sensors):
    rows = [[frame, sensors[k], MANY[frame, k]] for k in ORDER for frame in range(3)]
    rows[-3:] = rows[-3:][::-1]  # one sensor's frames come in another order
    assert_clean(solve(CLEAN, text([["frame", "sensor", "value"], *rows])), MANY)
    with pytest.raises(InputError, match="has 2 readings where another has 3"):
        solve(CLEAN, text([["frame", "sensor", "value"], *rows[:-1]]))


@pytest.mark.parametrize("header", [["bias", "response"], ["V", "I"]], ids=["same", "other"])
def test_readings_are_matched_by_their_bias(solve, header):
    calibration = text([["bias", *HEADER[1:]], *long(BIASES)])
    assert_clean(solve(calibration, text([header, *([BIASES[k], V[k]] for k in ORDER)])))


@pytest.mark.parametrize("row", [0, -1])
def test_an_outer_row_without_its_wavelength_is_not_passed_over(solve, row):
    rows = long()
    rows[row][1] = ""
    with pytest.raises(InputError, match="1 number where the others have 2"):
        solve(text([HEADER, *rows]))
