"""`calibrate` from a swept source. Raw files are built from a known F, which must come back."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.io import savemat

import prismless
from labfiles.lab import AXIS, LINEAR, NAMES, F, V, assert_clean, columns, decibels, text
from prismless import FileOptions, InputError
from prismless.cli import main
from prismless.labfiles.meaning.traces import resample

POWER = 2 + np.sin(AXIS / 3)
DARK = np.linspace(0.1, 0.3, len(F))
RAW = F * POWER + DARK[:, None]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("sweep.csv", columns(matrix=RAW))
    save("power.csv", [("wavelength_nm", "power_mW"), *zip(AXIS, POWER, strict=True)])
    save("dark.csv", [NAMES, DARK])
    return tmp_path


def save(name, rows):
    with open(name, "w") as file:  # noqa: PTH123
        file.write(text(rows))


def assert_is_f(result):
    np.testing.assert_allclose(result.wavelengths_nm, AXIS)
    np.testing.assert_allclose(result.response, F, rtol=1e-9)  # exact but for rounding
    assert not result.warnings


def test_the_command_writes_a_calibration_that_reconstruct_reads(folder, monkeypatch, capsys):
    def run(line):
        monkeypatch.setattr(sys, "argv", ["prismless", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    line = "calibrate sweep.csv --source-power power.csv --dark dark.csv"
    assert run(line)[0] == 0
    assert (folder / "calibration.png").read_bytes().startswith(b"\x89PNG")
    table = np.loadtxt("calibration.csv", delimiter=",", skiprows=2)
    np.testing.assert_allclose(table[:, 1:].T, F, rtol=1e-8)  # nine digits
    # The dark is in the readings, and must not be taken from the calibration a second time.
    assert_clean(prismless.reconstruct("calibration.csv", V + DARK, dark="dark.csv", **LINEAR))
    (folder / "run").mkdir()
    for name in ("spec.toml", "design.npz", "response.csv"):
        (folder / "run" / name).touch()
    for options, message in [
        ("", "exists already"),
        ("--out sweep.csv --overwrite", "one of the inputs"),
        ("--out c.xlsx", "written as CSV"),
        ("--out c.csv --monitor 3", "--source-power or --monitor"),
        ("--out c.csv --readings dark.csv", "--readings and --reference"),
        ("--out c.csv --step 0", "--step must be positive"),
        ("--out c.csv --temperature 1,2", "Give --temperature in °C"),
        ("--out run/response.csv --overwrite", "own files"),
        ("--out c.csv --plot run/overview.png --overwrite", "own files"),
        ("--out dark.csv --overwrite", "one of the inputs"),
    ]:
        code, said = run(f"{line} {options}")
        assert (code, message in said) == (2, True), said
    assert not list(folder.glob("c.*"))


def test_the_result_is_a_calibration_too():
    result = prismless.calibrate(RAW, wavelengths_nm=AXIS, source_power=POWER, dark=DARK)
    assert_is_f(result)
    assert_clean(prismless.reconstruct(result, V + DARK, dark=DARK, **LINEAR))
    some = prismless.reconstruct(result, V, drop=1, band_nm="1552:1570", **LINEAR)
    assert_clean(some, V[1:], F[1:, 2:], AXIS[2:])
    assert "data:image/png" in result._repr_html_()
    assert_is_f(prismless.calibrate(result, step_nm=1))


def test_a_meter_in_dbm_on_its_own_falling_axis():
    axis = np.linspace(1575, 1545, 31)
    meter = zip(axis / 1000, decibels(2 + np.sin(axis / 3)), strict=True)
    save("meter.csv", [("wavelength (um)", "power (dBm)"), *meter])
    assert_is_f(prismless.calibrate("sweep.csv", source_power="meter.csv", dark="dark.csv"))


def test_a_bare_list_follows_a_falling_sweep():
    save("falling.csv", columns(AXIS[::-1], RAW[:, ::-1]))
    np.savetxt("list.txt", POWER[::-1])
    for power in ("list.txt", POWER[::-1]):
        assert_is_f(prismless.calibrate("falling.csv", source_power=power, dark=DARK))


@pytest.mark.parametrize("monitor", ["monitor", 1])
def test_a_monitor_in_dbm_beside_linear_sensors(monitor):
    header = ("wavelength_nm", "monitor (dBm)", *NAMES)
    save("both.csv", columns(matrix=np.vstack([decibels(POWER), RAW]), header=header))
    assert_is_f(prismless.calibrate("both.csv", monitor=monitor, dark="dark.csv"))
    with pytest.raises(InputError, match="give monitor='monitor"):
        prismless.calibrate("both.csv")


def test_a_monitor_has_its_own_dark_only_if_one_is_given():
    header = ("wavelength_nm", *NAMES, "tap")
    save("both.csv", columns(matrix=np.vstack([RAW, POWER + 0.5]), header=header))
    np.savetxt("darks.csv", [*DARK, 0.5])
    assert_is_f(prismless.calibrate("both.csv", monitor="tap", dark="darks.csv"))
    save("both.csv", columns(matrix=np.vstack([F * POWER + 0.2, POWER]), header=header))
    for dark in (0.2, "0.2", np.full(10, 0.2)):
        assert_is_f(prismless.calibrate("both.csv", monitor="tap", dark=dark))


def test_a_folder_whose_sweeps_each_have_a_monitor(folder):
    (folder / "ports").mkdir()
    for k, name in enumerate(NAMES):
        power = POWER * (1 + k)  # the coupling changed between the ports
        curves = np.array([F[k] * power + DARK[k], power])
        save(f"ports/{name}.csv", columns(matrix=curves, header=("nm", "signal", "tap")))
    files = FileOptions(calibration_key="signal")
    result = prismless.calibrate("ports", monitor="tap", dark="dark.csv", files=files)
    assert_is_f(result)
    result.save("ports/calibration.csv")  # which is no further sensor the next time
    assert_is_f(prismless.calibrate("ports", monitor="tap", dark="dark.csv", files=files))


def test_variables_of_one_mat_file():
    savemat("all.mat", {"wavelength": AXIS, "counts": RAW, "power": POWER, "dark": DARK})
    files = FileOptions(source_key="power")
    assert_is_f(prismless.calibrate("all.mat", source_power="all.mat", dark="all.mat", files=files))


def test_a_sweep_in_decibels_and_an_exposure():
    header = ("wavelength_nm", *(f"{name} (dBm)" for name in NAMES))
    save("db.csv", columns(matrix=decibels(4 * F * POWER), header=header))
    result = prismless.calibrate("db.csv", source_power="power.csv", gain=4)
    assert_is_f(result)
    assert result.sensor_names == tuple(NAMES)  # they are in dBm no longer


def test_repeats_are_averaged_each_with_its_own_power():
    save("a.csv", columns(matrix=1.01 * F * POWER + DARK[:, None]))
    save("b.csv", columns(AXIS[::-1], 0.99 * F[:, ::-1] * 3 + DARK[:, None]))
    result = prismless.calibrate(["a.csv", "b.csv"], source_power=["power.csv", "3"], dark=DARK)
    assert_is_f(result)
    assert result.repeatability == pytest.approx(np.std([1.01, 0.99], ddof=1))
    drifted = prismless.calibrate("[ab].csv", source_power="power.csv", dark=DARK)
    assert "The repeats differ" in drifted.warnings[0]
    save("b.csv", columns(header=("wavelength_nm", *NAMES[::-1])))
    with pytest.raises(InputError, match="in the same order"):
        prismless.calibrate(["a.csv", "b.csv"])


def test_a_file_for_each_sensor_is_not_averaged_as_repeats():
    for k in range(2):
        save(f"port{k}.csv", columns(matrix=F[[k]], header=None))
    with pytest.raises(InputError, match="join=True"):
        prismless.calibrate(["port0.csv", "port1.csv"])


def test_resampling_keeps_a_narrow_resonance_and_says_that_it_is_blurred():
    axis = np.linspace(1549.97, 1560.03, 2013)
    peak = np.exp(-(((axis - 1554.4) / 0.02) ** 2))
    options = {"wavelengths_nm": axis, "source_power": 1, "dark": 0}
    result = prismless.calibrate([peak, 2 * peak], step_nm=1, **options)
    np.testing.assert_allclose(result.wavelengths_nm, np.arange(1550, 1561))
    assert result.response[0].sum() == pytest.approx(0.02 * np.sqrt(np.pi), rel=1e-6)
    assert "smooth away" in result.warnings[0]


@given(st.integers(0, 1000), st.integers(2, 20))
def test_resampling_to_coarser_steps_keeps_the_area(seed, count):
    rng = np.random.default_rng(seed)
    axis, target = np.r_[0, np.sort(rng.uniform(size=60)), 1], np.linspace(0, 1, count)
    curves = rng.uniform(size=(2, len(axis)))
    np.testing.assert_allclose(
        trapezoid(resample(axis, curves, target), target), trapezoid(curves, axis)
    )


def test_a_cameras_calibration_remembers_its_crop_and_binning():
    rng = np.random.default_rng(1)
    pixels, dark = rng.uniform(size=(21, 6, 8)), rng.uniform(size=(6, 8))
    np.save("stack.npy", pixels * POWER[:, None, None] + dark)
    np.save("dark.npy", dark)
    frame = np.tensordot(rng.uniform(size=21), pixels, 1)
    np.save("frame.npy", frame + dark)
    camera = {"wavelengths_nm": "1550:1570", "files": FileOptions(crop="2:6,0:8", binning=2)}
    result = prismless.calibrate("stack.npy", source_power="power.csv", dark="dark.npy", **camera)
    result.save("camera.csv")
    expected = prismless.reconstruct(pixels, frame, **camera, **LINEAR).power
    for calibration in (result, "camera.csv"):
        found = prismless.reconstruct(calibration, "frame.npy", dark="dark.npy", **LINEAR)
        np.testing.assert_allclose(found.power, expected, rtol=1e-6)  # nine digits, amplified


@pytest.mark.parametrize(
    "names",
    [
        [f"{400 + 30 * k}" for k in range(10)],
        [f"{k - 5} V" for k in range(10)],
        ["=1+1", *NAMES[1:]],
    ],
)
def test_odd_names_and_negative_currents_survive_the_file(folder, names):
    save("odd.csv", columns(matrix=-30 * F, header=("wavelength_nm", *names)))
    files = FileOptions(calibration_scale="linear")
    prismless.calibrate("odd.csv", source_power=30, dark=0, files=files).save("out.csv")
    assert ",=" not in (folder / "out.csv").read_text()
    if not names[0].isdigit():
        save("v.csv", [names[::-1], -V[::-1]])
        assert_clean(prismless.reconstruct("out.csv", "v.csv", **LINEAR))
    assert_clean(prismless.reconstruct("out.csv", -V, **LINEAR))


def test_a_later_format_is_refused(folder):
    (folder / "new.csv").write_text("# prismless calibration format=3\n" + text(columns()))
    with pytest.raises(InputError, match="Upgrade prismless"):
        prismless.reconstruct("new.csv", V)


@pytest.mark.parametrize(
    ("options", "message", "advice"),
    [
        ({"source_power": None}, "taken to be 1", {"source_power": POWER}),
        ({"dark": None}, "No dark was subtracted", {"dark": DARK}),
        ({"dark": DARK[1:]}, "shape", {"dark": DARK}),
        ({"source_power": "short.csv"}, "band_nm='1555:1570'", {"band_nm": "1555:1570"}),
        ({"source_power": np.r_[1e-3, POWER[1:]]}, "under 1 %", {"band_nm": "1555:1570"}),
        ({"source_power": np.r_[0, POWER[1:]]}, "negative at 1550", {"band_nm": "1555:1570"}),
        ({"source_power": decibels(POWER / 2), "gain": 2}, "in dBm", {"source_scale": "db"}),
        ({"source_power": ["power.csv"] * 2}, "2 files for 1 sweep", {"source_power": POWER}),
        ({"source_power": "meters.csv"}, "one trace", {"source_key": "b"}),
        ({"sweep": "tapped.csv", "source_power": None}, "like a sensor", {"monitor": "monitor"}),
        ({"sweep": "tapped.csv"}, "like a sensor", {"drop": "monitor"}),
        ({"sweep": "tapped.csv"}, "like a sensor", {"sensors": "1-10"}),
        ({"sweep": "tapped.csv", "source_power": None, "monitor": "x"}, "'x'", {"monitor": 11}),
        ({"sweep": "tapped.csv", "source_power": None, "monitor": "*"}, "fits", {"monitor": 11}),
        ({"monitor": 3}, "not both", {"monitor": None}),
        ({"free_power": True}, "for a correction", {"free_power": False}),
        ({"step_nm": 50}, "too narrow", {"step_nm": 1}),
        ({"step_nm": 4}, "smooth away", {"step_nm": 1}),
        ({"step_nm": 1e-9}, "larger", {"step_nm": 1}),
        ({"step_nm": 0}, "positive", {"step_nm": 1}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_advice_leads_to_the_response(options, message, advice):
    def calibrate(source_scale=None, source_key=None, **changes):
        files = FileOptions(source_scale=source_scale, source_key=source_key)
        usual = {"sweep": "sweep.csv", "source_power": POWER, "dark": DARK, "files": files}
        return prismless.calibrate(**(usual | changes))

    save("short.csv", zip(AXIS[5:], POWER[5:], strict=True))
    save("meters.csv", [("nm", "a", "b"), *zip(AXIS, 1 / POWER, POWER, strict=True)])
    save("tapped.csv", columns(AXIS, np.vstack([RAW, POWER]), ("nm", *NAMES, "monitor")))
    try:
        (said,) = calibrate(**options).warnings
    except InputError as error:
        said = str(error)
    assert message in said
    assert f"{next(iter(advice))}=" in said
    result, first = calibrate(**(options | advice)), 5 * ("band_nm" in advice)
    np.testing.assert_allclose(result.response, F[:, first:], rtol=1e-9)
    assert not result.warnings


def test_a_dark_or_a_power_that_does_not_fit_the_sweep():
    assert "dark is larger" in prismless.calibrate("sweep.csv", dark=10).warnings[0]
    with pytest.raises(InputError, match="20 values"):
        prismless.calibrate("sweep.csv", source_power=POWER[1:])
