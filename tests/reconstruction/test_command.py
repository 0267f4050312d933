"""The command and the result, as a user meets them."""

import csv
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import prismless
from prismless.cli import main
from support import PAPER_DESIGN


@pytest.fixture
def command(filters, tmp_path, monkeypatch, capsys):
    """Run `prismless reconstruct` beside a calibration, a ramp, and the ramp's readings."""
    monkeypatch.chdir(tmp_path)
    axis = filters.wavelengths_nm
    np.savetxt("cal.csv", np.column_stack([axis, filters.matrix.T]), delimiter=",")
    np.savetxt("v.txt", filters.weighted @ (2 + filters.positions()))
    np.savetxt("ramp.txt", np.column_stack([np.linspace(1.53, 1.57, 999), np.linspace(0, 4, 999)]))

    def run(options="", readings="v.txt"):
        arguments = ["prismless", "reconstruct", "cal.csv", readings, *options.split()]
        monkeypatch.setattr(sys, "argv", arguments)
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_spectrum_plot_and_report(command):
    code, said = command("--out s.csv --plot s.png --reference ramp.txt")
    assert code == 0
    table = np.genfromtxt("s.csv", delimiter=",", names=True)
    assert table.dtype.names == ("wavelength_nm", "power", "std")
    np.testing.assert_allclose(table["power"], np.linspace(1, 3, 101), atol=1e-3)
    assert said.count("read ") == 3
    assert "method: gp" in said
    assert float(said.split("against the reference: ")[1].split()[0]) < 0.1
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")
    assert command("--out t.csv --reference s.csv")[0] == 0


def test_nothing_is_overwritten_unasked(command):
    Path("spectrum.csv").write_text("mine")
    assert command()[0] == 2
    assert Path("spectrum.csv").read_text() == "mine"
    assert command("--overwrite --method chebyshev")[0] == 0
    assert Path("spectrum.csv").read_text().startswith("wavelength_nm,power\n")
    assert "one of the inputs" in command("--out cal.csv --overwrite")[1]


def test_no_output_replaces_an_input_or_a_file_of_a_run(command):
    run = Path(shutil.copytree(PAPER_DESIGN, "run"))
    before = {path: path.read_bytes() for path in (run / "design.npz", Path("v.txt"))}
    for flag in ("--out", "--lines"):
        for path in before:
            assert command(f"{flag} {path} --overwrite")[0] == 2
    assert "Two outputs" in command("--out a.csv --lines a.csv")[1]
    result = prismless.reconstruct("cal.csv", "v.txt", method="gp")
    for save in (result.save, result.save_lines):
        for path in before:
            with pytest.raises(prismless.InputError, match="Choose another name"):
                save(path, overwrite=True)
    assert all(path.read_bytes() == content for path, content in before.items())


def test_a_series_gets_a_table_of_its_lines(command, filters):
    np.savetxt(
        "lasers.txt", [filters.matrix[:, 30], 0 * filters.matrix[:, 0], 2 * filters.matrix[:, 60]]
    )
    assert (
        "2 lines in 2 of the spectra" in command("--method sparse --lines l.csv", "lasers.txt")[1]
    )
    table = np.genfromtxt("l.csv", delimiter=",", names=True)
    assert table["set"].tolist() == [1, 3]
    np.testing.assert_allclose(table["wavelength_nm"], [1546, 1552], atol=1e-4)
    np.testing.assert_allclose(table["power"], [1, 2], rtol=1e-4)
    assert (table["wavelength_std_nm"] < 1e-3).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--method magic", "Choose from auto"),
        ("--alpha 1", "no use for --alpha"),
        ("--method tikhonov --alpha -1", "zero or positive"),
        ("--method chebyshev --unknowns 13", "1 to 12 unknowns"),
        ("--wavelengths 1550", "FIRST:LAST"),
        ("--sensors-in diagonals", "rows, columns"),
        ("--temperature 25", "--calibration-temperature"),
        ("--temperature 25 --calibration-temperature 20", "--drift-pm-per-k"),
        ("--drift-pm-per-k 70", "only with --temperature"),
        ("--pilot 1600", "within the calibration's band"),
        ("--pilot 1550", "No laser was found"),
        ("--plot s.doc", ".png"),
        ("--out nowhere/s.csv", "does not exist"),
        ("--reference absent.csv", "does not exist"),
        ("--reference v.txt", "Add a column of them"),
    ],
)
def test_mistakes_exit_with_2_and_write_nothing(command, options, message):
    code, said = command(options)
    assert (code, message in said) == (2, True), said
    assert not Path("spectrum.csv").exists()


@pytest.mark.parametrize("count", [2, 9])
def test_many_named_readings_stay_text(command, count):
    names = ["=1+1", "$\\nonsense{$", *"abcdefg"][:count]
    with Path("many.csv").open("w", newline="") as file:
        rows = ([name, *(k * np.loadtxt("v.txt"))] for k, name in enumerate(names, 1))
        csv.writer(file).writerows(rows)
    assert command("--plot s.svg", "many.csv")[0] == 0
    header = Path("spectrum.csv").read_text().split("\n")[0].split(",")
    assert header[:3] == ["wavelength_nm", "power_=1+1", "std_=1+1"]
    assert command("--out s.npz", "many.csv")[0] == 0
    with np.load("s.npz") as stored:
        table = np.loadtxt("spectrum.csv", delimiter=",", skiprows=1)
        np.testing.assert_allclose(table[:, 1::2].T, stored["power"], 1e-8)  # nine digits
        np.testing.assert_allclose(stored["power"][:, 50], 2 * np.arange(1, count + 1), 1e-3)


def test_notebook_display(filters):
    readings = filters.weighted.sum(axis=1)
    result = prismless.reconstruct(filters.matrix, readings, wavelengths_nm=(1540, 1560))
    assert "total power: 1\n" in repr(result) + "\n"
    assert "data:image/png;base64" in result._repr_html_()
    with pytest.raises(prismless.InputError, match="12 sensors"):
        prismless.reconstruct(filters.matrix, readings[1:], wavelengths_nm=(1540, 1560))


def test_swapped_arguments_are_pointed_out(command):
    for readings in ("cal.csv", "."):
        with pytest.raises(prismless.InputError, match="calibration first"):
            prismless.reconstruct("v.txt", readings)
