"""Formats with a reader of their own, and layouts within MAT, HDF5, JSON and image files."""

import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image
from scipy.io import savemat

import prismless
from labfiles.lab import AXIS, MANY, NAMES, ORDER, SPAN, F, V, assert_clean, columns, decibels, text
from prismless import FileOptions, InputError
from prismless.instruments import Instrument, hookimpl
from prismless.labfiles import instruments, open_file
from support import shared_data

SAMPLES = Path(__file__).parent / "samples"
HERTZ = 299792458e9 / AXIS


def sample(name, **options):
    return prismless.calibrate(SAMPLES / name, files=FileOptions(**options))


@pytest.mark.parametrize(
    ("name", "shape", "wavelength_nm", "values"),
    [
        ("touchstone/chip.s2p", (1, 13), 1577.86, [0.64]),
        ("lumerical-sparam/chip.sparam", (2, 13), 1577.86, [0.64, 0.26]),
        ("json-sweep/sweep.json", (1, 11), 1540, [0.0316]),
    ],
)
def test_samples_give_their_power(name, shape, wavelength_nm, values):
    result = sample(name)
    index = np.abs(result.wavelengths_nm - wavelength_nm).argmin()
    assert result.response.shape == shape
    assert result.wavelengths_nm[index] == pytest.approx(wavelength_nm, abs=0.005)
    np.testing.assert_allclose(result.response[:, index], values, rtol=1e-3)  # three digits


@pytest.mark.parametrize("name", ["stacked-xy-mat/all.mat", "nested-h5/project.h5"])
def test_samples_with_a_sweep_for_each_sensor(name):
    result = sample(name)
    assert result.response.shape == (3, 21)
    np.testing.assert_allclose(result.wavelengths_nm, np.linspace(1550, 1560, 21))


def test_a_mat_file_for_each_wavelength_is_never_transposed():
    with pytest.raises(InputError, match="pd .*spare .*calibration_key="):
        sample("mat-per-wavelength/sweep")
    for given in ({}, {"wavelengths_nm": "1500:1560"}):
        files = FileOptions(calibration_key="pd")
        result = prismless.calibrate(SAMPLES / "mat-per-wavelength/sweep", files=files, **given)
        assert result.response.shape == (40, 4)
        np.testing.assert_allclose(result.wavelengths_nm, [1500, 1520, 1540, 1560])


def test_each_files_own_wavelength_outranks_its_name(solve, tmp_path):
    for number, index in enumerate(np.random.default_rng(0).permutation(21)):
        savemat(tmp_path / f"shot{number}.mat", {"pd": F[:, index], "wl_nm": AXIS[index]})
    assert_clean(solve(tmp_path))


def test_a_stations_two_copies():
    copies = sorted((SAMPLES / "two-station-copies").iterdir())
    with pytest.raises(InputError, match="join=True"):
        prismless.calibrate(copies)
    joined = prismless.calibrate(copies, join=True)
    assert joined.wavelengths_nm[joined.response.argmax(axis=1)].tolist() == [*range(1540, 1561, 4)]


def test_a_gap_in_the_first_row_is_refused_with_its_line():
    case = SAMPLES / "gap-in-first-row"
    with pytest.raises(InputError, match=r"y\.csv, line 2: "):
        prismless.reconstruct(case / "cal.csv", case / "y.csv", dark=case / "dark.csv")


def test_a_library_with_no_axis_is_on_the_calibrations(write):
    case = SAMPLES / "prior-no-axis"
    arguments = case / "cal.csv", case / "y.csv"
    result = prismless.reconstruct(*arguments, prior=case / "lib.csv", wavelengths_nm="400:700")
    assert "5 spectra; 16 wavelengths of the calibration" in result.sources[-1]
    lamps = write("lamps.csv", text(np.geomspace([0.2, 0.5, 0.9], [1, 0.9, 0.3], 16)))
    with pytest.raises(InputError, match="wavelengths in µm or a spectrum"):
        prismless.reconstruct(*arguments, prior=lamps)


def test_wavenumbers_per_micrometre(tmp_path):
    case = SAMPLES / "wavenumber-per-um"
    np.save(tmp_path / "k.npy", np.load(case / "wavenumbers.npy"))

    def run(axis, **options):
        files = FileOptions(**options)
        arguments = case / "F.npy", case / "y.npy"
        return prismless.reconstruct(
            *arguments, wavelengths_nm=axis, method="nonnegative", files=files
        )

    assert "in µm (a guess" in run(tmp_path / "k.npy").sources[0]
    for result in (run(tmp_path / "k.npy", axis_unit="um-1"), run(case / "wavenumbers.npy")):
        assert result.wavelengths_nm[[0, -1]].round().tolist() == [417, 833]
        assert result.wavelengths_nm[result.power.argmax()] == pytest.approx(625)


@pytest.mark.parametrize("name", ["nm_air", "Wavelength in air (nm)", "wavelength (nm; air)"])
def test_wavelengths_in_air_are_converted(write, name):
    # Lines in air and in vacuum: mercury-198's green, the helium-neon laser's, and sodium's D2.
    air, vacuum = [546.0753, 588.9950, 632.8165], [546.2271, 589.1583, 632.9914]
    table = columns(air, F[:2, :3], [name, "a", "b"])
    found = prismless.calibrate(write("air.csv", text(table, "\t")))
    np.testing.assert_allclose(found.wavelengths_nm, vacuum, atol=2e-4)  # their last digit
    clad = write("clad.csv", text([["Air clad (nm)"], *columns(header=None)]))
    np.testing.assert_allclose(prismless.calibrate(clad).wavelengths_nm, AXIS)


def scattering(ports):
    """Unlike in each direction, with phases that must not matter."""
    rng = np.random.default_rng(ports)
    matrix = rng.uniform(0.1, 0.3, (21, ports, ports))
    matrix[:, 1:, 0] = np.sqrt(F[: ports - 1].T)
    return matrix * np.exp(2j * np.pi * rng.uniform(size=matrix.shape))


@pytest.mark.parametrize("form", ["ri", "ma", "db"])
@pytest.mark.parametrize("ports", [2, 11])
def test_touchstone_as_scikit_rf_writes_it(tmp_path, ports, form):
    import skrf

    matrix, path = scattering(ports), tmp_path / f"chip.s{ports}p"
    frequency = skrf.Frequency.from_f(HERTZ[::-1] / 1e9, unit="GHz")
    skrf.Network(frequency=frequency, s=matrix[::-1]).write_touchstone(path, form=form)
    found = prismless.calibrate(path)
    np.testing.assert_allclose(found.response, F[: ports - 1])
    np.testing.assert_allclose(found.wavelengths_nm, AXIS)
    backwards = prismless.calibrate(path, files=FileOptions(calibration_key="port 2"))
    np.testing.assert_allclose(backwards.response[0], np.abs(matrix[:, 0, 1]) ** 2)


def test_a_folder_of_two_ports_in_order_of_wavelength(solve, write, tmp_path):
    for name, power in zip(NAMES, F, strict=True):
        rows = ([f, 0.1, 0, p**0.5, 30, 0.2, 0, 0.1, 0] for f, p in zip(HERTZ, power, strict=True))
        write(f"chip/{name}.s2p", "# Hz S MA R 50\n" + text(rows, " "))
    assert_clean(solve(tmp_path / "chip"))


def test_a_pickle_named_as_touchstone_is_not_loaded(write):
    with pytest.raises(InputError, match="cannot be read as Touchstone"):
        prismless.calibrate(write("chip.s2p", pickle.dumps({"s": F})))


def lumerical(*blocks):
    return "".join(
        f'("{out}","mode {m}",{m},"in",{lit},"transmission")\n(21,3)\n'
        + text(zip(HERTZ, np.sqrt(power), AXIS, strict=True), " ")
        for out, m, lit, power in blocks
    )


def test_lumerical_adds_a_ports_modes_and_asks_which_is_lit(write):
    blocks = [("in", 1, 1, F[0]), ("a", 1, 1, F[1]), ("a", 2, 1, F[2]), ("a", 1, 2, F[3])]
    path = write("chip.dat", '["in","LEFT"]\n["a","RIGHT"]\n' + lumerical(*blocks))
    with pytest.raises(InputError, match="in mode 1 .*in mode 2 .*calibration_key="):
        prismless.calibrate(path)
    found = prismless.calibrate(path, files=FileOptions(calibration_key="in mode 1"))
    np.testing.assert_allclose(found.response, [F[1] + F[2]])
    with pytest.raises(InputError, match="cut short"):
        prismless.calibrate(write("cut.dat", lumerical(*blocks).rsplit("\n", 2)[0]))


def test_siepics_y_branch():
    found = prismless.calibrate(next(shared_data("y-branch").glob("*.sparam")))
    np.testing.assert_allclose(found.response[:, [0, -1]], [[0.4719, 0.4807]] * 2, atol=0.007)


JSON = {
    "lists": {"meta": {"xy": [0, 3]}, "wavelength": AXIS, **dict(zip(NAMES, F, strict=True))},
    "a matrix": {"scan": {"wl": AXIS, "T": F}, "note": "chip 7"},
    "rows": columns(header=None),
    "rows under names": columns(),
    "records": [dict(zip(columns()[0], row, strict=True)) for row in columns()[1:]],
    "nested records": {"points": [{"nm": nm, "P": row} for nm, *row in columns()[1:]]},
    "a sweep each": {"sweeps": [{"wl": AXIS, "P": decibels(row), "bias": 1} for row in F]},
    "pairs": {name: np.c_[AXIS, row] for name, row in zip(NAMES, F, strict=True)},
}


@pytest.mark.parametrize("form", JSON)
def test_json(solve, write, form):
    content = json.dumps(JSON[form], default=np.ndarray.tolist, indent=1)
    assert_clean(solve(write("chip.json", content)))
    with pytest.raises(InputError, match=r"line \d+: the JSON is broken"):
        solve(write("chip.json", content[:-9]))


def test_json_readings_and_a_null(solve, write):
    records = [{NAMES[k]: row[k] for k in ORDER} for row in MANY]
    assert_clean(solve(readings=write("v.json", json.dumps(records))), MANY)
    assert_clean(solve(readings=write("v.json", json.dumps(records[0]))))
    with pytest.raises(InputError, match="a value is missing"):
        solve(readings=write("v.json", json.dumps({"v": [None, *V[1:]]})))


def test_hdf5_groups_with_their_own_axes(solve, tmp_path):
    fine = np.linspace(1549, 1571, 89)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for k, row in enumerate(F):
            axis = fine if k else AXIS
            file[f"port{k + 1}/wavelength"] = axis * 1e-9
            file[f"port{k + 1}/power"] = np.interp(axis, AXIS, row)
            file[f"port{k + 1}/monitor"] = 1 + 0 * axis
    with pytest.raises(InputError, match="calibration_key="):
        solve(tmp_path / "a.h5")
    assert_clean(solve(tmp_path / "a.h5", files=FileOptions(calibration_key="power")))


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (2, 1, 0), (1, 2, 0)], ids=str)
def test_a_stack_of_pairs_in_any_order_even_with_wavelengths_given(solve, tmp_path, order):
    np.save(path := tmp_path / "a.npy", np.array([[AXIS, row] for row in F]).transpose(order))
    assert_clean(solve(path))
    assert_clean(solve(path, **SPAN))


@pytest.mark.parametrize("maximum", [100, 1023, 4095])
def test_a_pgm_keeps_its_counts(write, maximum):
    counts = np.random.default_rng(0).integers(0, maximum + 1, (6, 8))
    binary = counts.astype(">u2" if maximum > 255 else "u1").tobytes()
    for kind, body in (("P5", binary), ("P2", text(counts, " ").encode())):
        path = write("a.pgm", f"{kind}\n# camera\n8 6\n{maximum}\n".encode() + body)
        np.testing.assert_array_equal(open_file(path, None).stacks[""][0], counts)


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
def test_a_palette_image_is_read_by_its_indices_or_refused(tmp_path, suffix):
    rng, path = np.random.default_rng(0), tmp_path / f"a.{suffix}"
    counts = rng.integers(0, 256, (6, 8), np.uint8)
    image, colours = Image.fromarray(counts), colormaps["jet"](range(256), bytes=True)[:, :3]
    image.putpalette(colours.tobytes())
    image.save(path)
    np.testing.assert_array_equal(open_file(path, None).stacks[""][0], counts)
    image.putpalette(rng.permutation(colours).tobytes())
    image.save(path)
    with pytest.raises(InputError, match="palette image"):
        open_file(path, None)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.spc", bytes(range(256)), "Galactic SPC"),
        ("a.pkl", pickle.dumps(F), "Python pickle"),
        ("a.dat", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(16) + b"\xff" * 99, "Excel"),
        ("a.dat", "SIMPLE  =                    T", "FITS"),
        ("a.txt", "##TITLE=lamp\n##XYDATA=(X++(Y..Y))\n" + text(columns(header=None)), "JCAMP-DX"),
    ],
    ids=range(5),
)
def test_a_format_that_cannot_be_read_is_named(solve, write, name, content, message):
    with pytest.raises(InputError, match=f"{message}.* which prismless cannot read"):
        solve(write(name, content))


@hookimpl
def prismless_instruments():
    def read(path, text):
        wavelengths, levels = np.fromfile(path, "<f8").reshape(2, -1)
        return {"wavelength (um)": wavelengths, "level (dBm)": levels}

    return [Instrument("our analyser", read, patterns=("*.spc",))]


def test_a_plugin_reads_a_format_that_prismless_refuses(solve, write, tmp_path, monkeypatch):
    write("ours-1.dist-info/METADATA", "Name: ours\nVersion: 1\n")
    write("ours-1.dist-info/entry_points.txt", f"[prismless.instruments]\nours = {__name__}\n")
    monkeypatch.syspath_prepend(tmp_path)
    for name, row in zip(NAMES, F, strict=True):
        write(f"chip/{name}.spc", np.r_[AXIS / 1e3, decibels(row)].tobytes())
    instruments.all_instruments.cache_clear()
    try:
        assert_clean(solve(tmp_path / "chip"))
        with pytest.raises(InputError, match="cannot be read as our analyser"):
            solve(write("cut.spc", np.ones(3).tobytes()))
    finally:
        instruments.all_instruments.cache_clear()
