"""The steps before the inversion must give what the same arithmetic on plain arrays gives."""

import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import prismless
from labfiles.lab import (
    AXIS,
    CLEAN,
    LINEAR,
    MANY,
    NAMES,
    ORDER,
    SPAN,
    F,
    V,
    assert_clean,
    columns,
    decibels,
    text,
)
from prismless import FileOptions, InputError
from prismless.calibration.steps import prepare
from prismless.cli import main
from prismless.labfiles import (
    Selection,
    SensorSet,
    parse_wavelengths,
    read_calibration,
    read_library,
    read_readings,
)
from support import PAPER_DESIGN

RNG = np.random.default_rng(4)
DARK = RNG.uniform(0.05, 0.1, 10)
GAIN = RNG.uniform(0.5, 4, 10)
FRAMES = V * (1 + 0.01 * RNG.normal(size=(12, 10)))
WITH_DARK = text(columns(matrix=F + DARK[:, None]))


def device(**choice):
    given = parse_wavelengths(AXIS, FileOptions())
    return read_calibration(F, FileOptions(), given, selection=Selection(**choice))


def measured(readings, **steps):
    """What the inversion is given."""
    found = read_readings(readings, device().sensors, FileOptions())
    return prepare(device(), found, FileOptions(), lambda *_: False, **steps)


def test_a_dark_in_any_form(solve, write):
    named = write("named.csv", text([NAMES[k], DARK[k]] for k in ORDER))
    frames = write("frames.csv", text([1.1 * DARK, 0 * DARK, 0.9 * DARK]))
    for dark in (DARK, list(DARK), ",".join(map(str, DARK)), named, frames):
        assert_clean(solve(WITH_DARK, V + DARK, dark=dark))
    assert_clean(solve(F + 0.1, V + 0.1, dark=0.1, **SPAN))


def test_a_dark_beside_the_readings(solve, write):
    path = write(
        "both.csv", text([["", "signal", "dark"], *zip(NAMES, V + DARK, DARK, strict=True)])
    )
    assert_clean(solve(WITH_DARK, path, dark=path))


def test_a_dark_is_sought_under_the_readings_key(solve, tmp_path):
    for name, values in (("lit", V + DARK), ("unlit", DARK)):
        np.savez(tmp_path / name, pd=values, spare=GAIN)
    options = {"readings_dark": tmp_path / "unlit.npz", "files": FileOptions(readings_key="pd")}
    assert_clean(solve(CLEAN, tmp_path / "lit.npz", **options))


def test_readings_in_columns_or_in_another_order(solve):
    assert_clean(solve(CLEAN, MANY.T, files=FileOptions(readings_in="columns")), MANY)
    backwards = FileOptions(readings_sensors="10,9,8,7,6,5,4,3,2,1")
    assert_clean(solve(CLEAN, MANY[:, ::-1], files=backwards), MANY)
    assert_clean(solve(CLEAN, text(V[::-1, None]), files=backwards))


def test_a_range_of_sensors_goes_by_their_names_or_else_their_places(solve):
    calibration = text(columns(header=["wavelength", *range(400, 900, 50)]))
    assert_clean(solve(calibration, V, sensors="450-700"), V[1:7], F[1:7])
    assert_clean(solve(text([NAMES, *F.T]), V[1:7], sensors="2-7", **SPAN), V[1:7], F[1:7])


def test_gains_beside_their_sensors_numbers(solve, write):
    rows = [["sensor", "gain", "offset"], *([k + 1, GAIN[k], DARK[k]] for k in range(10))]
    assert_clean(solve(CLEAN, GAIN * V, gain=write("gain.csv", text(rows))))


def test_a_dark_has_the_readings_scale(solve, write):
    dark = write("dark.csv", text([decibels(DARK / 9)]))
    assert_clean(solve(CLEAN, text([decibels((V + DARK) / 9)]), readings_dark=dark), V / 9)
    offsets = RNG.normal(0, 3, 10)  # of both signs, so alone they would be a question
    dark = write("dark.csv", text([offsets]))
    assert_clean(solve(99 * F, text([99 * V + offsets]), readings_dark=dark, **SPAN))


def test_a_dark_for_the_readings_alone(solve):
    assert_clean(solve(CLEAN, V + DARK, readings_dark=DARK))
    assert_clean(solve(WITH_DARK, V + 2 * DARK, dark=DARK, readings_dark=2 * DARK))
    assert_clean(solve(WITH_DARK, V, calibration_dark=DARK))


@pytest.mark.parametrize("is_in_calibration", [False, True])
def test_the_readings_tell_whether_the_calibration_holds_the_dark(solve, is_in_calibration):
    # These filters leak, so the calibration's own lowest values cannot tell.
    filters = 0.3 + np.exp(-(((AXIS - np.linspace(1550, 1570, 10)[:, None]) / 3) ** 2))
    readings = np.trapezoid(filters * (1 + (AXIS - 1550) / 20), AXIS) / 20
    readings *= 1 + 0.002 * np.random.default_rng(0).normal(size=10)
    result = solve(filters + is_in_calibration * DARK[:, None], readings + DARK, dark=DARK, **SPAN)
    assert_clean(result, readings, filters)
    assert ("readings alone" in result.sources[0]) != is_in_calibration


def test_a_calibration_that_plainly_has_no_dark_keeps_its_values(solve):
    assert_clean(solve(CLEAN, 900 * V + 50, dark=50), 900 * V)
    marked = "# prismless calibration format=1 dark=none\n" + CLEAN
    assert_clean(solve(marked, V + DARK, dark=DARK))


def test_a_run_is_a_calibration_with_no_dark():
    run = prismless.open_run(PAPER_DESIGN)
    readings = run.response.mean(axis=1)
    found = prismless.reconstruct(run, readings + 0.01, dark=0.01, method="chebyshev")
    options = {"wavelengths_nm": run.wavelengths_nm, "method": "chebyshev", "unknowns": 7}
    clean = prismless.reconstruct(run.response, readings, **options)
    np.testing.assert_allclose(found.power, clean.power, rtol=1e-9)


KEPT = [0, 1, 2, 4, 5, 8]


@pytest.mark.parametrize(
    "choice",
    [
        {"sensors": "1-3,5,6,9"},
        {"sensors": [1, 2, 3, 5, 6, 9]},
        {"sensors": "Sensor 1,sensor_[23]*,5:6,sensor_9"},
        {"drop": "sensor_4, 7-8, 10"},
        {"sensors": "1-9", "drop": np.array([4, 7, 8])},
    ],
    ids=range(5),
)
@pytest.mark.parametrize(
    "readings",
    [V, V[KEPT], text([V]), text([V[KEPT]]), text([NAMES[k], V[k]] for k in KEPT[::-1])],
    ids=["all", "those", "all in a file", "those in a file", "those by name"],
)
def test_choosing_sensors(solve, choice, readings):
    assert_clean(solve(CLEAN, readings, **choice), V[KEPT], F[KEPT])


def test_what_is_left_out_may_be_broken(solve):
    matrix, readings = F.copy(), V.copy()
    matrix[3], matrix[:, 0], readings[3] = np.nan, np.inf, np.nan
    result = solve(text(columns(matrix=matrix)), text([readings]), drop=4, band_nm="1552:1565")
    assert_clean(result, np.delete(V, 3), np.delete(F, 3, 0)[:, 2:16], AXIS[2:16])
    assert "without sensor_4" in result.sources[0]


def test_readings_whose_sensors_stand_elsewhere(solve):
    readings = text(np.column_stack([[5, 3, 4], [20, 22, 21], MANY[:, ::-1]]))
    with pytest.raises(InputError, match="readings_sensors="):
        solve(CLEAN, readings)
    listed = FileOptions(readings_sensors="12,11,10,9,8,7,6,5,4,3")
    assert_clean(solve(CLEAN, readings, files=listed), MANY)


def test_a_reference_and_a_prior_are_cropped_too(solve):
    library, band = RNG.uniform(1, 2, (3, 21)), {"band_nm": (1552, 1565)}
    np.testing.assert_allclose(solve(reference=library[0], **band).reference, library[0, 2:16])
    found = read_library(library, device(**band), FileOptions())
    np.testing.assert_allclose(found.values, library[:, 2:16])


def test_gains(solve, write):
    exposures = write("gain.csv", "sensor,exposure\n" + text([NAMES[k], GAIN[k]] for k in ORDER))
    for gain in (GAIN, exposures):
        assert_clean(solve(WITH_DARK, GAIN * V + DARK, dark=DARK, gain=gain))
    assert_clean(solve(F * GAIN[:, None], 3 * V, calibration_gain=GAIN, gain=3, **SPAN))


def test_opposite_signs_are_pointed_out(solve):
    assert "gain=-1" in solve(CLEAN, -V).warnings[0]
    assert_clean(solve(CLEAN, -V, gain=-1))


def test_frames_are_averaged_and_give_the_noise(solve):
    darks = DARK + 0.01 * RNG.normal(size=(5, 10))
    frames = np.insert(FRAMES * GAIN + darks.mean(axis=0), [0, 4], 0, axis=0)
    result = solve(CLEAN, text(frames), average=True, readings_dark=darks, gain=GAIN)
    assert "Left out 2 frames of all zeros: number 1, 6." in result.warnings
    variance = FRAMES.var(axis=0, ddof=1) / 12 + darks.var(axis=0, ddof=1) / 5 / GAIN**2
    noise = measured(frames, average=True, readings_dark=darks, gain=GAIN).noise_std
    np.testing.assert_allclose(noise, [np.sqrt(variance)])
    assert_clean(result, FRAMES.mean(axis=0))


def test_frames_of_different_lights_are_doubted(solve):
    assert "different lights" in solve(CLEAN, [V, 3 * V], average=True).warnings[0]


def test_an_empty_set_in_a_series_keeps_its_place_and_gets_no_dark(solve):
    assert_clean(solve(CLEAN, [V + DARK, 0 * V], readings_dark=DARK), [V, 0 * V])


@pytest.mark.parametrize(("level", "expected"), [(0.02, 0.02), (DARK, DARK), ("2 %", 0.02 * V)])
def test_known_noise_is_that_of_one_frame(level, expected):
    noise = measured([V] * 4, average=True, noise_std=level).noise_std
    np.testing.assert_allclose(noise[0], expected / 2)


def test_many_files(solve, write, tmp_path):
    paths = [write(f"day/lamp{9 + k}.csv", text([row])) for k, row in enumerate(MANY)]
    write("day/dark.csv", text([DARK]))
    calibration = write("day/chip.csv", CLEAN)
    for readings in (paths, tmp_path / "day", tmp_path / "day" / "lamp*.csv"):
        result = solve(calibration, readings)
        assert_clean(result, MANY)
        assert result.names == ("lamp9", "lamp10", "lamp11")
    assert_clean(solve(CLEAN, paths, average=True), MANY.mean(axis=0))
    write("day/lamp12.csv", text([V[:9]]))
    with pytest.raises(InputError, match="lamp12.csv, line 1: found 9 readings"):
        solve(calibration, tmp_path / "day")


def test_dark_blue_is_a_colour(solve, write, tmp_path):
    for name in ("dark blue", "red", "chip_dark_2"):
        write(f"day/{name}.csv", text([V]))
    assert solve(CLEAN, tmp_path / "day").names == ("dark blue", "red")


def test_files_of_frames_are_averaged_one_by_one(solve, write):
    paths = [write(f"{name}.csv", text(k * FRAMES)) for k, name in enumerate(("red", "blue"), 1)]
    result = solve(CLEAN, paths, average=True)
    assert_clean(result, np.outer([1, 2], FRAMES.mean(axis=0)))
    assert result.names == ("red", "blue")


DEGREES = np.array([20.5, 23.25, 21.0])


@pytest.mark.parametrize(
    ("rows", "temperature"),
    [
        ([["T", *NAMES], *np.c_[DEGREES, MANY]], "t"),
        ([[*NAMES, "Chip temp (K)"], *np.c_[MANY, DEGREES + 273.15]], "chip temp"),
        (zip([*NAMES, "thermistor"], *np.c_[MANY, DEGREES], strict=True), "thermistor"),
        (MANY, "20.5,23.25,21"),
        (MANY, DEGREES),
        (MANY, [["time", "Temp (°F)"], *zip([5, 9, 7], 1.8 * DEGREES + 32, strict=True)]),
        (MANY, [*DEGREES[:, None]]),
    ],
    ids=["column", "kelvin", "row", "text", "array", "a logger's file", "a bare file"],
)
def test_a_temperature_for_each_set(write, rows, temperature):
    sensors, path = SensorSet.all_of(10, NAMES), write("v.csv", text(rows))
    if isinstance(temperature, list):
        temperature = write("logger.csv", text(temperature))
    found = read_readings(path, sensors, FileOptions(), temperature=temperature)
    np.testing.assert_allclose(found.values, MANY)
    np.testing.assert_allclose(found.temperatures_c, DEGREES)
    for wrong, message in (("20,21", "one for each of the 3 sets"), ("oven", "no column 'oven'")):
        with pytest.raises(InputError, match=message):
            read_readings(write("v.csv", text(MANY)), sensors, FileOptions(), temperature=wrong)


def is_saturated(result):
    return any("saturated" in warning for warning in result.warnings)


def test_saturation(solve):
    counts = (V * 4200 / V.max()).round()
    assert not is_saturated(solve(CLEAN, counts))
    warning = solve(CLEAN, counts.clip(max=4095) + 0, dark=0).warnings[0]
    assert "at 4095" in warning
    assert NAMES[V.argmax()] in warning
    assert is_saturated(solve(CLEAN, V.clip(max=np.sort(V)[-2])))  # two share the largest value
    assert is_saturated(solve(CLEAN, counts, files=FileOptions(saturation=4000)))
    assert is_saturated(solve((F * 5000).round().clip(max=4095), **SPAN))
    assert not is_saturated(solve(F.clip(max=0.8), [V, V, V], **SPAN))  # flat tops; equal sets


@settings(derandomize=True, max_examples=30)
@given(st.integers(0, 2**32 - 1), st.integers(1, 30))
def test_noisy_counts_are_not_saturated(seed, frames):
    counts = np.random.default_rng(seed).poisson(3e4 * V, (frames, 10))
    assert not is_saturated(prismless.reconstruct(F, counts, **SPAN, **LINEAR))


LIBRARY = 1 + np.outer([0.01, 0.02, 0.03], AXIS - 1550)  # straight, so resampling is exact
COARSE = np.linspace(1540, 1580, 9)
AT_COARSE = 1 + np.outer([0.01, 0.02, 0.03], COARSE - 1550)


def test_a_prior_in_any_form(write, tmp_path):
    for number, row in enumerate(AT_COARSE):
        write(f"lamps/{number}.txt", text(zip(COARSE / 1e3, row, strict=True), "\t"))
    named = zip("abc", AT_COARSE, strict=True)
    long = [[name, x, y] for name, row in named for x, y in zip(COARSE, row, strict=True)]
    for prior in (
        write("columns.csv", text(columns(COARSE, AT_COARSE, ["nm", *"abc"]))),
        write("rows.csv", text([COARSE, *AT_COARSE])),
        write("long.csv", text([["lamp", "wavelength", "power"], *long])),
        tmp_path / "lamps",
    ):
        np.testing.assert_allclose(read_library(prior, device(), FileOptions()).values, LIBRARY)


def test_a_reference_for_each_set(solve, write):
    readings = np.trapezoid(F * LIBRARY[:, None], AXIS) / 20
    named = text([name, *row] for name, row in zip("abc", readings, strict=True))
    backwards = write("truth.csv", text(columns(COARSE, AT_COARSE[::-1], ["nm", *"cba"])))
    for reference in (LIBRARY, backwards):
        result = solve(CLEAN, named, reference=reference)
        assert (result.error < 1e-9).all()  # straight lines lie within the method's basis
        np.testing.assert_allclose(result[2].reference, LIBRARY[2])
    assert len(result.plot().axes[0].lines) == 6
    with pytest.raises(InputError, match="2 references for 3 sets"):
        solve(CLEAN, named, reference=LIBRARY[:2])


def test_a_prior_of_part_of_the_band(solve, write):
    options = {"method": "library", "unknowns": None}
    most = write("most.csv", text(columns(AXIS[3:], LIBRARY[:, 3:], None)))
    assert "taken as zero elsewhere" in solve(prior=most, **options).warnings[0]
    with pytest.raises(InputError, match="covers only 29 %"):
        solve(prior=write("few.csv", text(columns(AXIS[:6], LIBRARY[:, :6], None))), **options)


def test_progress(solve):
    reports = []
    solve(readings=MANY, method="nonnegative", unknowns=None, progress=reports.append)
    assert (reports[-1].done, reports[-1].total) == (3, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensors": [0, 1]}, "sensors= has 0, which is no sensor. Give numbers from 1 to 10"),
        ({"drop": "sensor_11"}, "drop= has 'sensor_11'.*names from: sensor_1,"),
        ({"drop": "1-10"}, "No sensor is left"),
        ({"sensors": "1-99999999999"}, "no sensor"),
        ({"band_nm": (400, 700)}, "covers 1550 to 1570 nm"),
        ({"band_nm": "1555"}, "FIRST:LAST"),
        ({"dark": DARK[1:]}, r"In dark=: .*shape \(9,\)"),
        ({"dark": "absent.csv"}, "In dark=: absent.csv does not exist"),
        ({"gain": 0}, "other than zero"),
        ({"gain": "nan"}, "In gain=: .*NaN"),
        ({"noise_std": 0.1}, "no use for noise_std="),
        ({"noise_std": -1, "method": "gp", "unknowns": None}, "zero or more"),
        ({"prior": LIBRARY}, "no use for prior="),
        ({"readings": [0 * V] * 2, "average": True}, "Every frame"),
    ],
    ids=range(14),
)
def test_mistakes(solve, options, message):
    with pytest.raises(InputError, match=message):
        solve(**options)


def test_the_command_takes_the_same_steps(write, tmp_path, monkeypatch, capsys):
    def command(line):
        monkeypatch.setattr(sys, "argv", ["prismless", "reconstruct", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    write("chip.csv", WITH_DARK)
    write("dark.csv", text([DARK]))
    for number, frame in enumerate(FRAMES):
        write(f"day/{number}.csv", text([2 * frame + DARK]))
    line = "chip.csv day --dark dark.csv --exposure 2 --average --drop 4 --band 1552:1565"
    line += " --method chebyshev --unknowns 5 --overwrite --out day/spectrum.csv --plot day/s.png"
    assert command(line)[0] == 0
    assert command(line)[0] == 0  # its own output is no reading
    kept = np.arange(10) != 3
    clean = prismless.reconstruct(
        F[kept, 2:16], FRAMES.mean(axis=0)[kept], wavelengths_nm=AXIS[2:16], **LINEAR
    )
    stored = np.loadtxt("day/spectrum.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(stored[:, 1], clean.power, rtol=1e-8)  # nine digits

    before = Path("day/3.csv").read_text()
    assert "one of the inputs" in command("chip.csv day --overwrite --out day/3.csv")[1]
    assert Path("day/3.csv").read_text() == before
    code, said = command("chip.csv day/1.csv day/2.csv --drop nobody")
    assert (code, "--drop has 'nobody'" in said) == (2, True)
    assert "[2/2] spectra" in command("chip.csv day/1.csv day/2.csv --method nonnegative")[1]


def test_wavelengths_alone_are_no_reference(solve, write):
    with pytest.raises(InputError, match="wavelengths, but no values"):
        solve(reference=write("cut.csv", text([["wavelength_nm"], *AXIS[:, None]])))


def test_a_sheet_of_text_with_points_between_thousands(solve, tmp_path):
    book = Workbook()
    book.active.append(["wavelength_nm", *NAMES])
    for wavelength, row in zip(AXIS, F.T, strict=True):
        words = [f"{value}".replace(".", ",") for value in row]
        book.active.append([f"{wavelength:,.0f}".replace(",", "."), *words])
    book.save(tmp_path / "german.xlsx")
    assert_clean(solve(tmp_path / "german.xlsx"))
