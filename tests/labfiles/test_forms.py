"""Every form of file must give the clean arrays' result, and a doubtful one must say why not."""

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from openpyxl import Workbook
from scipy.io import savemat

import prismless
from labfiles.lab import (
    AXIS,
    CLEAN,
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
from prismless.labfiles import table as limits

RNG = np.random.default_rng(0)


def rows(corner="wavelength_nm", names=NAMES):
    return [[corner, *AXIS], *([name, *row] for name, row in zip(names, F, strict=True))]


PREAMBLE = '"CTRWL",1560.0\n"SPAN",20.0\n"REFL",-10 dBm\n"SMPL",21\n\n'


CALIBRATIONS = {
    "clean": CLEAN,
    "no header": text(columns(header=None)),
    "tabs": text(columns(), "\t"),
    "spaces": text(columns(header=["Wavelength (nm)", *NAMES]), "   "),
    "comma and space": text(columns(), ", "),
    "savetxt header": "# " + text(columns(), " "),
    "quoted": text([[f'"{cell}"' for cell in row] for row in columns()]),
    "semicolons, decimal commas": text(columns(), ";").replace(".", ","),
    "tabs, decimal commas": text(columns(), "\t").replace(".", ","),
    "spaces, decimal commas": text(columns(header=None), " ").replace(".", ","),
    "thousands": text(columns(), ";").replace(".", ",").replace("\n15", "\n1.5"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": text(columns(), "\t").encode("utf-16"),
    "utf-16 without bom": CLEAN.encode("utf-16-be"),
    "code page": text(columns(AXIS / 1e3, header=["Wellenlänge (µm)", *NAMES])).encode("cp1252"),
    "crlf and empty rows": CLEAN.replace("\n", "\r\n\r\n,,,\r\n"),
    "empty trailing columns": CLEAN.replace("\n", ",,\n"),
    "comments": "# laser 10 dBm, 3, 4\n# by hand\n" + CLEAN + "# end\n",
    "title and footer": "Chip 7, sweep 2\n\n" + CLEAN + "End of data\n",
    "trace data": PREAMBLE + '"[TRACE DATA]"\n' + text(columns(header=None)),
    "data section": "[Header]\nPoints=21\n[Data]\n" + CLEAN + "[EndOfFile]\n",
    "unmarked settings": PREAMBLE + CLEAN,
    "units row": text([["x", *NAMES], *columns(AXIS / 1e3, decibels(F), ["um"] + ["dB"] * 10)]),
    "pandas index": text([[i - 1 if i else "", *row] for i, row in enumerate(columns())]),
    "numbered sensors": text(columns(header=["wavelength", *range(1, 11)])),
    "axis last": text([[*row[1:], row[0]] for row in columns()]),
    "shuffled": text([columns()[0], *RNG.permutation(columns(header=None))]),
    "metres": text(columns(AXIS * 1e-9, header=None)),
    "micrometres": text(columns(AXIS / 1e3, header=None)),
    "terahertz": text(columns(299792.458 / AXIS, header=["Frequency [THz]", *NAMES])),
    "descending": text(columns(AXIS[::-1], F[:, ::-1])),
    "unlabelled dB": text(columns(matrix=decibels(F))),
    "loss": text(columns(AXIS, -decibels(F), ["nm", *(f"loss {k} (dB)" for k in range(10))])),
    "sensors in rows": text(rows()),
    "rows, empty corner": text(rows("")),
    "rows, numbered": text(rows("sensor", range(1, 11))),
    "rows, zero corner": text(rows(0, range(1, 11))),
    "rows, by voltage": text(rows("V", np.arange(10) / 4)),
    "rows, bare": text([AXIS, *F]),
    "rows, units in names": text([["", *(f"{x:g} nm" for x in AXIS)], *rows()[1:]]),
    "whole-number header": text([["filter", *range(1550, 1571)], *rows(0, range(1, 11))[1:]]),
    "NUL padding": "Unit: AB12" + 900 * "\0" + "\n" + CLEAN.replace("\n", "\0\0\n") + 99 * "\0",
    "NUL padding in UTF-16": ("AB12" + 300 * "\0" + "\n" + CLEAN).encode("utf-16-le"),
    "a length in the title": "Chip 7, slit 25 µm\n" + text(columns(header=None)),
    "filters named by their centres": text(columns(header=["x", *range(1551, 1571, 2)])),
    "the axis before each sensor": text(
        [cell for value in row for cell in (nm, value)] for nm, *row in columns(header=None)
    ),
    "numbered runs": text(
        [["run", *columns()[0]], *([n, *row] for n in (1, 2) for row in columns()[1:])]
    ),
    "rows, two labels": text(
        [["id", "bias", *AXIS], *([k, k / 4, *row] for k, row in enumerate(F))]
    ),
    "ångströms": text(columns(10 * AXIS, header=["Wavelength (Å)", *NAMES])),
    "electronvolts": text(columns(299792.458 / 241.7989242 / AXIS, header=["Energy (eV)", *NAMES])),
    "a repeated wavelength": text([*columns(header=None)[:12], *columns(header=None)[11:]]),
    "overlapping sweeps": text([*columns(header=None)[:12], *columns(header=None)[9:]]),
    "the sweep twice": text(columns(matrix=1.02 * F)) + text(columns(AXIS, 0.98 * F, None)),
    "up and down": CLEAN + text(columns(AXIS[::-1], F[:, ::-1], None)),
    "numbered repeats": text(
        [["repeat", *columns()[0]], *([n, *row] for n in (1, 2) for row in columns()[1:])]
    ),
    "settings like the first row": "Average,0.6\nStart,1550,nm\n" + text(columns(header=None)),
    "a length in the axis's name": text(columns(header=["wavelength at a 25 µm slit", *NAMES])),
    "per cent": text(
        [[nm, *(f"{100 * x:.4f}%" for x in row)] for nm, *row in columns(header=None)]
    ),
    "commas between thousands": text(columns(), "\t").replace("\n15", "\n1,5"),
    "R, with no corner": text(
        [columns()[0], *([f"r{n}", *r] for n, r in enumerate(columns()[1:]))]
    ),
    "a ruled header": text(columns(), " ").replace("\n", "\n------\n", 1),
    "LabVIEW": "LabVIEW Measurement\nSeparator\tTab\n***End_of_Header***\n\nChannels\t10\n"
    + "***End_of_Header***\n"
    + text(columns(), "\t"),
    "pixels counted from 100": text(
        [row[0], 99 + n if n else "Pixel", *row[1:]] for n, row in enumerate(columns())
    ),
    "row of totals": CLEAN + text([["Total", *F.sum(axis=1)]]),
    "rows of means and spreads": CLEAN + text([["Mean", *F.mean(1)], ["SD", *F.std(1)]]),
    "unnamed totals": CLEAN + text([["", *F.sum(axis=1).round(3)]]),
    "totals of the axis too": CLEAN + text([[AXIS.sum(), *F.sum(axis=1)]]),
    "column of totals": text(columns(AXIS, np.vstack([F, F.sum(0)]), ["nm", *NAMES, "Sum"])),
    "rows, with totals": text([*rows(), ["Total", *F.sum(axis=0)]]),
    "a column of remarks": text([[row[0], "ok", *row[1:]] for row in columns()]),
    "times and temperatures": text(
        columns(AXIS, np.vstack([AXIS**2, F, F[0] + 20]), ["nm", "Time (s)", *NAMES, "Temp (°C)"])
    ),
    "error bars": text(
        columns(AXIS, np.vstack([F, F / 50]), ["nm", *NAMES, *(f"{n}_std" for n in NAMES)])
    ),
}


@pytest.mark.parametrize("form", CALIBRATIONS)
def test_calibration_text(solve, form):
    assert_clean(solve(CALIBRATIONS[form]))


@pytest.mark.parametrize(
    "table",
    [F, F.T, [range(21), *F], [range(10), *F.T], [NAMES, *F.T], rows()[1:]],
    ids=["rows", "columns", "indices", "sensor indices", "names above", "names beside"],
)
def test_calibration_without_axis(solve, table):
    assert_clean(solve(text(table), **SPAN))
    with pytest.raises(InputError, match="wavelengths_nm="):
        solve(text(table))


def shuffled(names=NAMES):
    return [[names[k], V[k]] for k in ORDER]


READINGS = {
    "row": text([V]),
    "column": text(V[:, None]),
    "headed column": "power\n" + text(V[:, None]),
    "decimal commas": text(V[:, None]).replace(".", ","),
    "headed, with decimal commas": "power\n" + text(V[:, None] + 0).replace(".", ","),
    "index": text(enumerate(V)),
    "index in a row": text([range(10), V]),
    "falling index": text(list(enumerate(V, 1))[::-1]),
    "voltage": "Voltage (V),Power\n" + text(zip(np.sqrt(np.arange(10)), V, strict=True)),
    "path length": text(zip(np.geomspace(5, 900, 10), V, strict=True)),
    "names": text(shuffled()),
    "names after": text(row[::-1] for row in shuffled()),
    "units after": text(([value, "dBm"] for value in decibels(V * 1000) - 30), " "),
    "data frame": ",sensor,power\n" + text([i, *row] for i, row in enumerate(shuffled())),
    "names and voltage": text([name, i / 4, value] for i, (name, value) in enumerate(shuffled())),
    "names with header": "sensor,power\n" + text(shuffled()),
    "names after settings": "Gain,3\nTemperature,25\nsensor,power\n" + text(shuffled()),
    "names respelt": text(shuffled([f"Sensor {k:02}" for k in range(1, 11)]), "\t"),
    "other names": text(shuffled([f"ch{k}" for k in range(1, 11)])),
    "numbers for names": "sensor,power\n" + text(shuffled(range(1, 11))),
    "names above": text(zip(*shuffled(), strict=True)),
    "names among others": text(zip(["time", 12.5], *shuffled(), ["monitor", 3.3], strict=True)),
    "dBm": "power (dBm)\n" + text(decibels(V)[:, None]),
    "settings above": PREAMBLE * 4 + text(V[:, None]),
    "longer names": text(shuffled([f"sensor_{k}_{1550 + k}nm" for k in range(1, 11)])),
    "printed by Python": str(V.tolist()),
    "serial monitor": "12:00:01.123 -> " + text([V]),
    "a total below": text([*V[:, None], [V.sum()]]),
    "a named total": text([*shuffled(), ["Total", V.sum()]]),
    "a total beside": text([[*V, V.sum()]]),
    "error bars beside": "sensor,power,std\n" + text([*row, 0.01 * row[1]] for row in shuffled()),
    "a setting beside": "sensor,power,LED\n" + text([*row, 20] for row in shuffled()),
    "centres beside": "wavelength,power\n" + text(zip(AXIS[ORDER], V, strict=True)),
    "unlike names among others": text([["time", "rh", *(f"ch{k}" for k in range(10))], [3, 9, *V]]),
}


@pytest.mark.parametrize("form", READINGS)
def test_readings_text(solve, form):
    assert_clean(solve(readings=READINGS[form]))


@pytest.mark.parametrize(
    "table",
    [
        MANY,
        MANY.T,
        [NAMES, *MANY],
        [["time_s", *NAMES], *([0.1 * i, *row] for i, row in enumerate(MANY))],
        [[f"2025-01-0{i + 1} 10:00", *row] for i, row in enumerate(MANY)],
        [[k, *column] for k, column in enumerate(MANY.T)],
        [NAMES, MANY[0], NAMES, *MANY[1:]],
        [(AXIS[:10] ** 2 / 1500).round(), *MANY],
        [*MANY, ["Total", *MANY.sum(axis=0)]],
        [*([name, *row] for name, row in zip("abc", MANY, strict=True)), ["mean", *MANY.mean(0)]],
        [[7 * i * i, f"2025-01-0{i + 1}", *row] for i, row in enumerate(MANY)],
    ],
    ids=[
        "rows",
        "columns",
        "named",
        "timed",
        "dated",
        "indexed columns",
        "restarted",
        "centres",
        "totals",
        "means",
        "logged",
    ],
)
def test_many_readings(solve, table):
    assert_clean(solve(readings=text(table)), MANY)


def save_workbook(path, **sheets):
    book = Workbook()
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(list(row))
    book.save(path)


SCAN = {"scan": {"inner": {"wavelength": AXIS * 1e-9, "power": decibels(F.T)}}, "gain": 3}


def save_hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[name] = values


BINARY = {
    "a.h5": lambda path: save_hdf5(path, **{"scan/wl": AXIS, "scan/T": F, "ids": np.bytes_(NAMES)}),
    "records.npy": lambda path: np.save(path, np.rec.fromarrays([*F, AXIS], names=[*NAMES, "wl"])),
    "beside a picture.npz": lambda path: np.savez(path, F=F, wl=AXIS, photo=np.ones((4, 5, 3))),
    "a.npy": lambda path: np.save(path, np.column_stack([AXIS, F.T])),
    "a.npz": lambda path: np.savez(path, F=F, x=AXIS, temperature=25),
    "vectors.npz": lambda path: np.savez(path, wl=AXIS, **{NAMES[k]: F[k] for k in ORDER}),
    "structs.mat": lambda path: savemat(path, {"sweeps": [{"wl": AXIS, "P": row} for row in F]}),
    "nested.mat": lambda path: savemat(path, SCAN, do_compression=True),
    "pasted.xlsx": lambda path: save_workbook(
        path, data=[[nm, *(str(x).replace(".", ",") for x in row)] for nm, *row in columns()]
    ),
    "sheets.xlsx": lambda path: save_workbook(
        path, **{name: zip(AXIS, row, strict=True) for name, row in zip(NAMES, F, strict=True)}
    ),
    "a.xlsx": lambda path: save_workbook(path, notes=[["none"]], data=[["Chip 7"], [], *columns()]),
}


@pytest.mark.parametrize("name", BINARY)
def test_binary_calibration(solve, tmp_path, name):
    BINARY[name](tmp_path / name)
    assert_clean(solve(tmp_path / name))
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:300])
    with pytest.raises(InputError, match=name):
        solve(tmp_path / name)


def test_variables_are_chosen_by_key_and_matched_by_name(solve, tmp_path):
    path = tmp_path / "all.mat"
    names = np.array(NAMES, object)[ORDER]
    savemat(path, {"T": F[ORDER], "dark": F / 9, "wl": AXIS, "names": names, "v": V[ORDER]})
    with pytest.raises(InputError, match=r"T \(10 × 21\), dark .*calibration_key="):
        solve(path)
    assert_clean(solve(path, READINGS["names"], files=FileOptions(calibration_key="T")))
    assert_clean(solve(path, path, files=FileOptions(calibration_key="T", readings_key="v")))


def test_an_axis_is_taken_from_its_own_struct(solve, tmp_path):
    path, key = tmp_path / "two.mat", FileOptions(calibration_key="new.T")
    savemat(path, {"old": {"wl": AXIS - 9, "T": F}, "new": {"wl": AXIS, "T": F}})
    assert_clean(solve(path, files=key))
    savemat(path, {"wl": AXIS - 9, "wl_fixed": AXIS, "T": F})
    with pytest.raises(InputError, match="several different wavelength axes"):
        solve(path)


def test_folder_of_sweeps_is_in_natural_order(solve, tmp_path):
    for k, row in enumerate(F, 1):
        sweep = text(zip(AXIS, decibels(row), strict=True))
        (tmp_path / f"port{k}.txt").write_text(PREAMBLE + "[TRACE DATA]\n" + sweep)
    (tmp_path / "README.txt").write_text("Ten ports")
    assert_clean(solve(tmp_path, text([V])))  # the readings lie in the same folder


@pytest.mark.parametrize(
    "stems",
    [
        [f"scan{k:3d}" for k in range(5, 15)],
        [f"bias_{volts:g}V" for volts in np.arange(-1, 1.5, 0.25)],
        [f"V{volts:g}" for volts in np.arange(-1, 1.5, 0.25)],
        [f"chip-7-{k}" for k in range(5, 15)],
        [f"chip1.{k}" for k in range(1, 11)],
    ],
    ids=["padded", "signed decimals", "sign after a letter", "hyphens", "dotted"],
)
def test_the_numbers_in_file_names_give_the_order(solve, write, tmp_path, stems):
    for stem, row in zip(stems, F, strict=True):
        write(f"sweeps/{stem}.txt", text(zip(AXIS, row, strict=True)))
    write("sweeps/dark.txt", text(zip(AXIS, F[0] / 99, strict=True)))
    result = solve(tmp_path / "sweeps")
    assert_clean(result)
    assert "dark.txt left out" in result.sources[0]


def test_sweeps_on_different_grids_are_interpolated(solve, tmp_path):
    fine = np.linspace(1549, 1571, 89)
    for k, row in enumerate(F):
        axis = fine if k else AXIS
        np.savetxt(tmp_path / f"{k}.dat", np.column_stack([axis, np.interp(axis, AXIS, row)]))
    assert_clean(solve(tmp_path))


def test_a_folder_of_bare_lists_goes_by_the_number_of_readings(solve, write, tmp_path):
    for folder, lists in (("sensors", F), ("wavelengths", F.T)):
        for number, values in enumerate(lists):
            write(f"{folder}/{number}.txt", text(values[:, None]))
        assert_clean(solve(tmp_path / folder, **SPAN))


def test_a_reference_takes_the_calibrations_unit_if_it_states_none(solve, write):
    terahertz = 299792.458 / AXIS
    reference = write("lamp.csv", text(zip(terahertz, F[0], strict=True)))
    calibration = text(columns(terahertz, header=None))
    result = solve(calibration, reference=reference, files=FileOptions(axis_unit="THz"))
    np.testing.assert_allclose(result.reference, F[0])


def test_run_folder_gives_the_number_of_unknowns(tmp_path):
    (tmp_path / "spec.toml").write_text("[band]\nunknowns = 5\n")
    with pytest.raises(InputError, match="no response"):
        prismless.reconstruct(tmp_path, V)
    (tmp_path / "response.csv").write_text(CLEAN)
    assert_clean(prismless.reconstruct(tmp_path, V, method="chebyshev"))


def test_small_negative_values_are_not_decibels(solve):
    matrix = F - 0.03
    result = solve(text(columns(matrix=matrix)))
    assert matrix.min() < 0
    assert "linear" in result.sources[0]
    np.testing.assert_allclose(result.power, solve(matrix, wavelengths_nm=AXIS).power)


@pytest.mark.parametrize("name", ["I{} (nA)", "PD{} [µA]", "I{}_pA", "photocurrent {}", "U{} (mV)"])
@pytest.mark.parametrize("shift", [0, 4], ids=["negative", "both signs"])
def test_labelled_currents_are_never_decibels(solve, name, shift):
    matrix, readings = shift - 9 * F, shift - 9 * V
    calibration = text(columns(AXIS, matrix, ["nm", *map(name.format, range(10))]))
    result = solve(calibration, text([readings]))  # the readings follow the calibration
    assert_clean(result, readings, matrix)
    assert not any("taken as dB" in warning for warning in result.warnings)


@pytest.mark.parametrize("factor", [-1e-9, -4000])
def test_values_that_no_decibel_takes_are_linear(solve, factor):
    result = solve(text(columns(matrix=factor * F)), text([factor * V]))
    assert_clean(result)


def test_a_guess_at_decibels_is_a_warning_that_the_option_ends(solve):
    calibration = text(columns(matrix=decibels(F)))
    assert "calibration_scale='linear'" in solve(calibration).warnings[0]
    assert not solve(calibration, files=FileOptions(calibration_scale="db")).warnings


def test_a_heater_current_in_a_name_is_not_the_values_unit(solve):
    assert_clean(solve(text(columns(AXIS, decibels(F), ["nm", *(f"{k} mA" for k in range(10))]))))


def test_a_header_of_whole_numbers_questions_other_wavelengths(solve):
    table = text([["filter", *range(400, 801, 20)], *rows(0, range(1, 11))[1:]])
    assert_clean(solve(table), axis=np.linspace(400, 800, 21))
    with pytest.raises(InputError, match="its own wavelengths, 400 to 800"):
        solve(table, wavelengths_nm="300:900")


def test_filters_named_by_their_centres_are_no_axis(solve):
    assert_clean(solve(text([range(400, 900, 50), *F.T]), **SPAN))


def test_an_even_sweep_is_known_in_the_last_column_and_after_a_letter(solve):
    axis = np.arange(400, 801, 20)
    assert_clean(solve(text(np.column_stack([F.T, axis]))), axis=axis)
    assert_clean(solve(text([["", *(f"X{nm}" for nm in axis)], *rows()[1:]])), axis=axis)


def test_wavelengths_in_a_file_of_their_own(solve, write):
    order = RNG.permutation(21)
    assert_clean(
        solve(text(F[:, order]), wavelengths_nm=write("wl.txt", text([AXIS[order] / 1e3])))
    )


def test_biases_with_a_unit_are_matched_to_bare_ones(solve):
    biases = np.arange(-2, 3, 0.5)
    calibration = text(columns(header=["nm", *(f"{volts:g}V" for volts in biases)]))
    assert_clean(solve(calibration, text([["Vg", "I"], *zip(biases[::-1], V[::-1], strict=True)])))


def test_one_file_may_hold_the_calibration_and_the_readings(solve, tmp_path):
    savemat(path := tmp_path / "all.mat", {"T": F, "wavelength": AXIS, "y": V})
    assert_clean(solve(path, path))


def test_masks_of_zeros_and_ones_are_no_long_table(solve):
    masks = np.array([np.arange(21) // size % 2 for size in (1, 2, 4)], float)
    result = solve(text(columns(matrix=masks, header=None)), V[:3], unknowns=2)
    assert "3 sensors in columns" in result.sources[0]


def test_a_sum_of_three_lights_is_a_fourth(solve):
    readings = np.vstack([MANY, MANY.sum(axis=0)])
    assert_clean(solve(readings=text(readings)), readings)


def damaged(line, column, cell):
    table = [list(row) for row in columns()]
    table[line - 1][column] = cell
    return text(table)


@pytest.mark.parametrize("line", [2, 9, 22])
@pytest.mark.parametrize("column", [0, 4, 10])
@pytest.mark.parametrize("cell", ["NaN", "", "oops", "#DIV/0!", "1.797e308"])
def test_a_bad_cell_anywhere_is_reported_with_its_line(solve, line, column, cell):
    with pytest.raises(InputError, match=rf"calibration\.csv, line {line}:"):
        solve(damaged(line, column, cell))


@settings(derandomize=True, max_examples=60, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.sets(st.integers(0, 9), min_size=1, max_size=9),
    st.sampled_from([0, -1]),
    st.sampled_from([[], [NAMES], [["Chip 7"], NAMES]]),
    st.booleans(),
)
def test_an_outer_row_with_gaps_is_never_taken_for_a_title(solve, gaps, row, heading, is_sorted):
    table = (np.sort(MANY) if is_sorted else MANY).tolist()  # in order, it is like wavelengths
    table[row] = ["" if column in gaps else value for column, value in enumerate(table[row])]
    line = len(heading) + row % 3 + 1
    with pytest.raises(InputError, match=rf"readings\.csv, line {line}:"):
        solve(readings=text([*heading, *table]), files=FileOptions(readings_axis="none"))


def test_a_first_row_cut_short_between_spaces_is_pointed_out(solve):
    assert "line 1 has too few" in solve(readings=text([[7.5, 3.1], *MANY], " ")).warnings[0]


@pytest.mark.parametrize(
    ("calibration", "readings", "message"),
    [
        ("", V, r"calibration\.csv, line 1: the file is empty"),
        (CLEAN, "sensor,power\n", r"readings\.csv, line 1: the file holds no numbers"),
        (CLEAN, text(V[:9, None]), r"readings\.csv, lines 1-9: found 9 readings.* 10 sensors"),
        (CLEAN, text([[*V, 0.5]]), r"line 1: found 11 readings"),
        (CLEAN, text([i, *row[:9]] for i, row in enumerate(MANY)), "10 sensors"),
        (CLEAN, text([*V[:4, None], ["nan"], *V[5:, None]]), r"readings\.csv, line 5: .*NaN"),
        (CLEAN, text(shuffled()[1:]), "'sensor_4' has no reading"),
        (CLEAN, text([*shuffled(), shuffled()[0]]), "'sensor_4' comes twice"),
        (CLEAN, text([*shuffled(), ["sensor_11", 1]]), "'sensor_11', which is not among"),
        (CLEAN, "1.5 mW\n300 µW\n" * 5, "line 2: the unit changes"),
        (CLEAN[:-40], V, "line 22: the row has"),
        (damaged(5, 0, 1552.0), V, "line 5: the wavelength 1552 comes twice"),
        (CLEAN, V * np.nan, "NaN"),
        (damaged(7, 3, "+9.90000000E+37"), V, "line 7: a value is missing"),
        (CLEAN.replace("_nm", "_m"), V, "axis_unit="),
        (b"\x00\x01\x02abcdefgh" * 9, V, "neither text nor"),
        (2 * ("[Data]\n" + CLEAN), V, "line 24: a second block"),
    ],
    ids=range(17),
)
def test_mistakes(solve, calibration, readings, message):
    with pytest.raises(InputError, match=message):
        solve(calibration, readings)


def test_wavelengths_that_contradict_the_file_are_refused(solve):
    assert_clean(solve(**SPAN))
    with pytest.raises(InputError, match="its own wavelengths"):
        solve(wavelengths_nm="1500:1600")


def test_pickles_are_not_loaded(solve, tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"F": F}]))
    with pytest.raises(InputError, match="Python objects"):
        solve(tmp_path / "a.npy")


def test_size_limit_counts_unpacked_bytes(solve, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    zeros = np.zeros((200, 200))
    np.savez_compressed(tmp_path / "a.npz", F=zeros)
    savemat(tmp_path / "a.mat", {"scan": {"F": zeros}}, do_compression=True)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("F", shape=zeros.shape, dtype=float)
    for path in tmp_path.iterdir():
        assert path.stat().st_size < 100_000
        with pytest.raises(InputError, match="the limit is"):
            solve(path)
    with pytest.raises(InputError, match="the limit is"):
        solve(CLEAN * 100)


@settings(derandomize=True, max_examples=80, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.text('0123456789.,;-e \t\n\n"#nm', max_size=60), st.booleans())
def test_any_text_gives_a_result_or_a_message(solve, content, as_readings):
    try:
        result = solve(CLEAN, content) if as_readings else solve(content, content)
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert np.isfinite(result.power).all()
