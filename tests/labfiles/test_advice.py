"""Each message that names an option is provoked, and its advice followed to the right result."""

import re
from dataclasses import fields

import numpy as np
import pytest
from scipy.io import savemat

import prismless
from labfiles.lab import (
    AXIS,
    CLEAN,
    LINEAR,
    MANY,
    NAMES,
    SPAN,
    F,
    V,
    assert_clean,
    columns,
    decibels,
    text,
)
from prismless import FileOptions, InputError, labfiles

RNG = np.random.default_rng(5)
FILE_OPTIONS = {field.name for field in fields(FileOptions)}
TERAHERTZ = 299792.458 / AXIS
SQUARE, TEN = RNG.uniform(0.1, 0.9, (10, 10)), np.linspace(1550, 1570, 10)
STACK, CUBE = RNG.uniform(1, 2, (21, 2, 5)), RNG.uniform(1, 2, (8, 8, 8))
PIXELS = {"matrix": STACK.reshape(21, 10).T}
GAINS, BRIGHT = RNG.uniform(1, 2, 10), 1e-3 * np.round(1e3 * RNG.uniform(1, 9, 10))
ALL_BUT_LAST = {"readings": V[:9], "matrix": F[:9]}
FROM_1553 = {"matrix": F[:, 3:], "axis": AXIS[3:]}
LIBRARY = {"method": "library", "unknowns": None}


def table(axis=AXIS, matrix=F, header=("wavelength_nm", *NAMES)):
    return {"cal.csv": text(columns(axis, matrix, header))}


def long(header, axis=AXIS, has_more=False):
    rows = [
        [name, x, y, *RNG.uniform(size=int(has_more))]
        for name, row in zip(NAMES, F, strict=True)
        for x, y in zip(axis, row, strict=True)
    ]
    return {"cal.csv": text([header, *rows])}


def sweeps(*rows):
    return {f"cal/{k}.csv": text(zip(AXIS, row, strict=True)) for k, row in enumerate(rows)}


def readings(*rows):
    return {"v.csv": text(rows)}


# Each case: the files; further arguments; the advice, where None drops an option; and what the
# result must equal, if not F and V.
CASES = {
    "no axis": ({"cal.csv": text(F)}, {}, SPAN),
    "an array": ({}, {"calibration": F}, SPAN),
    "no span": ({"cal.csv": text(F)}, {"wavelengths_nm": "1550"}, SPAN),
    "other wavelengths": ({}, {"wavelengths_nm": "1500:1600"}, {"wavelengths_nm": None}),
    "a span meant as a crop": (
        {},
        {"wavelengths_nm": "1553:1570"},
        {"wavelengths_nm": None, "band_nm": "1553:1570"},
        FROM_1553,
    ),
    "no band": ({}, {"band_nm": "1553"}, {"band_nm": "1553:1570"}, FROM_1553),
    "an empty band": ({}, {"band_nm": "400:700"}, {"band_nm": None}),
    "nm or THz": (table(TERAHERTZ, header=None), {}, {"axis_unit": "THz"}),
    "a wrong unit": (table(header=["wavelength_m", *NAMES]), {}, {"axis_unit": "nm"}),
    "no such unit": ({}, {"axis_unit": "miles"}, {"axis_unit": "nm"}),
    "dB or not": (
        table(matrix=decibels(3 * F)),
        {},
        {"calibration_scale": "db"},
        {"matrix": 3 * F},
    ),
    "currents": (table(matrix=-30 * F), {"readings": -30 * V}, {"calibration_scale": "linear"}),
    "too large for dB": (
        table(matrix=900 * F),
        {"calibration_scale": "db", "readings": 900 * V},
        {"calibration_scale": "linear"},
    ),
    "some sweeps in dB": (
        sweeps(decibels(F[0]) + 30, *decibels(F[1:])),
        {},
        {"calibration_scale": "db"},
        {"matrix": F * np.r_[1e3, np.ones(9)][:, None]},
    ),
    "readings in dB or not": (
        readings(decibels(V / V.mean())),
        {},
        {"readings_scale": "db"},
        {"readings": V / V.mean()},
    ),
    "a square": (
        {"cal.csv": text(SQUARE)},
        SPAN,
        {"sensors_in": "rows"},
        {"matrix": SQUARE, "axis": TEN},
    ),
    "square readings": (readings(*SQUARE.T), {}, {"readings_in": "columns"}, {"readings": SQUARE}),
    "a first row in order": (
        readings(np.sort(V), *MANY),
        {},
        {"readings_axis": "first"},
        {"readings": MANY},
    ),
    "a first row of gains in order": (
        {"g.csv": text([np.sort(V), np.sort(GAINS)])},
        {"gain": "g.csv", "readings": V * np.sort(GAINS)},
        {"readings_axis": "first"},
    ),
    "1,234 beside a calibration of 1.234": (
        {"v.csv": "\t".join(f"{x:.3f}".replace(".", ",") for x in BRIGHT)}
        | table(matrix=(1 + F).round(3) - 0.5),
        {},
        {"decimal": "comma"},
        {"readings": BRIGHT, "matrix": (1 + F).round(3) - 0.5},
    ),
    "one column or two": (
        readings(*((k % 3 + 1, 25) for k in range(10))),
        {},
        {"decimal": "comma"},
        {"readings": np.arange(10) % 3 + 1.25},
    ),
    "two variables": ({"cal.mat": {"wl": AXIS, "T": F, "R": 1 - F}}, {}, {"calibration_key": "T"}),
    "no such variable": (
        {"cal.mat": {"wl": AXIS, "T": F}},
        {"calibration_key": "t2"},
        {"calibration_key": "T"},
    ),
    "no variables": ({}, {"calibration_key": "T"}, {"calibration_key": None}),
    "two fields": (
        {"cal.mat": {"s": [{"wl": AXIS, "P": row, "Q": 1 - row} for row in F]}},
        {},
        {"calibration_key": "P"},
    ),
    "two variables of readings": ({"v.mat": {"a": V, "b": MANY[1]}}, {}, {"readings_key": "a"}),
    "two traces": (
        {
            f"cal/{k}.csv": text([["nm", "a", "b"], *zip(AXIS, 1 - row, row, strict=True)])
            for k, row in enumerate(F)
        },
        {},
        {"calibration_key": "b"},
    ),
    "a file for each wavelength": (
        {f"cal/{k}.mat": {"pd": column, "spare": 1 - column} for k, column in enumerate(F.T)},
        SPAN,
        {"calibration_key": "pd"},
    ),
    "a ratio": (
        {"ref.csv": text([["nm", "Sample", "Transmittance"], *zip(AXIS, F[0], F[1], strict=True)])},
        {"reference": "ref.csv"},
        {"reference_key": "Sample"},
        {"reference": F[0]},
    ),
    "long, with two values": (
        long(["sensor", "nm", "a", "b"], AXIS, True),
        {},
        {"long_columns": "sensor,nm,a"},
    ),
    "long, with other columns": (
        long(["sensor", "nm", "a"]),
        {"long_columns": "nm,a"},
        {"long_columns": "sensor,nm,a"},
    ),
    "long, with steps": (long(["sensor", "step", "a"], range(21)), {}, SPAN),
    "long, with an odd name": (long(["sensor", "laser", "a"]), {}, {"axis_unit": "nm"}),
    "long, with a stray row": (
        {"cal.csv": long(["sensor", "nm", "a"])["cal.csv"] + "x,1550,1\n"},
        {},
        {"drop": "x"},
    ),
    "a stack": ({"cal.npy": STACK}, {}, SPAN, PIXELS),
    "a cube": (
        {"cal.npy": np.moveaxis(CUBE, 0, -1)},
        {**SPAN, "readings": CUBE[0]},
        {"stack_axis": "last"},
        {
            "matrix": CUBE.reshape(8, -1).T,
            "readings": CUBE[0].ravel(),
            "axis": np.linspace(1550, 1570, 8),
        },
    ),
    "no crop": ({"cal.npy": STACK}, {**SPAN, "crop": "0,2,0,5"}, {"crop": "0:2,0:5"}, PIXELS),
    "no text": ({"cal.npy": STACK}, {**SPAN, "crop": (0, 2)}, {"crop": "0:2,0:5"}, PIXELS),
    "too coarse a bin": ({"cal.npy": STACK}, {**SPAN, "binning": 3}, {"binning": 1}, PIXELS),
    "no bin": ({"cal.npy": STACK}, {**SPAN, "binning": 0}, {"binning": 1}, PIXELS),
    "no camera": ({}, {"binning": 2}, {"binning": None}),
    "no level": ({}, {"saturation": np.nan}, {"saturation": 1e6}),
    "fewer readings": (readings(V[:9]), {}, {"sensors": "1-9"}, ALL_BUT_LAST),
    "fewer readings than a bare table's": (
        {"cal.csv": text([NAMES, *F.T])} | readings(V[:9]),
        SPAN,
        {"sensors": "1-9"},
        ALL_BUT_LAST,
    ),
    "a name with no reading": (readings(NAMES[:9], V[:9]), {}, {"drop": "sensor_10"}, ALL_BUT_LAST),
    "a reading with no name": (readings([*NAMES, "sensor_11"], [*V, 1]), {}, {"sensors": "1-10"}),
    "readings elsewhere": (readings([0.5, *V]), {}, {"readings_sensors": "2-11"}),
    "picked readings elsewhere": (
        readings([0.5, *V]),
        {"sensors": "1-9"},
        {"readings_sensors": "2-10"},
        ALL_BUT_LAST,
    ),
    "too few listed": (
        readings([0.5, *V]),
        {"readings_sensors": "2-9"},
        {"readings_sensors": "2-11"},
    ),
    "a monitor": (
        table(header=["nm", *NAMES[:9], "monitor"]),
        {},
        {"drop": "monitor"},
        ALL_BUT_LAST,
    ),
    "no such sensor": ({}, {"sensors": "1-11"}, {"sensors": "1-9"}, ALL_BUT_LAST),
    "no such sensor to drop": ({}, {"drop": 11}, {"drop": 10}, ALL_BUT_LAST),
    "no sensor left": ({}, {"drop": "1-10"}, {"drop": None}),
    "a dead sensor": ({}, {"gain": np.r_[np.ones(9), 0]}, {"drop": 10}, ALL_BUT_LAST),
    "the wrong sign": ({}, {"readings": -V}, {"gain": -1}),
    "too short a dark": ({}, {"dark": np.zeros(9)}, {"dark": 0}),
    "different lights": (
        {},
        {"readings": [V, 3 * V], "average": True},
        {"average": False},
        {"readings": [V, 3 * V]},
    ),
}


def call(arguments):
    files = FileOptions(**{name: arguments[name] for name in FILE_OPTIONS & arguments.keys()})
    rest = {name: value for name, value in arguments.items() if name not in FILE_OPTIONS}
    return prismless.reconstruct(**(LINEAR | rest), files=files)


@pytest.fixture
def follow(write, tmp_path, monkeypatch):
    """Make a call that is refused or doubted, check that it names the advice, and follow that."""
    monkeypatch.chdir(tmp_path)

    def run(files, arguments, advice):
        for name, content in files.items():
            path = write(name, content if isinstance(content, str) else b"")
            if not isinstance(content, str):
                (savemat if isinstance(content, dict) else np.save)(path, content)
        calibration = next(tmp_path.glob("cal*"), None) or write("cal.csv", CLEAN)
        given = {"calibration": calibration, "readings": next(tmp_path.glob("v.*"), V)}
        try:
            said = call(given | arguments).warnings
        except InputError as error:
            said = [str(error)]
        message = next(each for each in said if all(f"{name}=" in each for name in advice))
        result = call(given | arguments | advice)
        assert message not in result.warnings
        return result

    return run


@pytest.mark.parametrize("case", CASES)
def test_the_advice_gives_the_right_result(follow, case):
    files, arguments, advice, expected = (*CASES[case], {})[:4]
    result, expected = follow(files, arguments, advice), dict(expected)
    if "reference" in expected:
        np.testing.assert_allclose(result.reference, expected.pop("reference"))
    assert_clean(result, **expected)


@pytest.mark.parametrize("first", [3, 14])
def test_a_prior_of_part_of_the_band(follow, first):
    files = {"lib.csv": text(columns(AXIS[first:], F[:3, first:], None))}
    result = follow(files, {"prior": "lib.csv", **LIBRARY}, {"band_nm": (AXIS[first], 1570)})
    np.testing.assert_allclose(result.wavelengths_nm, AXIS[first:])


def test_negative_noise(follow):
    arguments = {"noise_std": -1, "method": "nonnegative", "unknowns": None}
    assert follow({}, arguments, {"noise_std": "1%"}).misfit < 0.02


def test_too_many_pixels(follow, monkeypatch):
    monkeypatch.setattr(labfiles.table, "MAX_NUMBERS", 600)
    result = follow(
        {"cal.npy": np.tile(STACK, (1, 3, 1))},
        {**SPAN, "readings": np.tile(V.reshape(2, 5), (3, 1))},
        {"crop": "0:2,0:5"},
    )
    assert_clean(result, **PIXELS)


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [
        ({"reference": text(zip(TERAHERTZ, F[0], strict=True))}, "Give its unit in its name"),
        ({"reference": text(F[0, :9, None])}, "Add a column of them"),
        ({"prior": long(["lamp", "nm", "a", "b"], AXIS, True)["cal.csv"], **LIBRARY}, "Keep only"),
    ],
    ids=range(3),
)
def test_no_option_of_the_calibrations_is_advised_for_another_file(solve, write, arguments, fix):
    (role, content), *rest = arguments.items()
    with pytest.raises(InputError, match=fix) as refusal:
        solve(**{role: write("other.csv", content)}, **dict(rest))
    assert not re.search(r"\w=", str(refusal.value))


def test_no_scale_is_advised_for_files_that_state_different_ones(solve, write, tmp_path):
    write("v/1.csv", text([["power (mW)"], *V[:, None]]))
    write("v/2.csv", text([["power (dBm)"], *decibels(V)[:, None]]))
    with pytest.raises(InputError, match=r"Save both in one unit\.$"):
        solve(readings=tmp_path / "v")
