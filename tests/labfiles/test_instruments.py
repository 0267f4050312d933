"""Bench instruments' exports. The forms follow public samples and manuals; the numbers are ours."""

import io

import numpy as np
import pytest
from openpyxl import Workbook

import prismless
from labfiles.lab import text
from prismless import FileOptions, InputError

RNG = np.random.default_rng(1)
NM = np.arange(340.0, 851.0, 2)
LIGHT = (900 * np.exp(-(((NM - 560) / 90) ** 2)) + 100).round(3)
DARK = RNG.uniform(140, 160, len(NM)).round(3)
WHITE = (4000 + 2 * NM).round(3)
ZERO = 0 * NM
BAND = (NM >= 400) & (NM <= 700)
DEVICE = RNG.uniform(0.1, 0.9, (6, BAND.sum()))


def table(*columns, delimiter="\t"):
    return text(np.column_stack(columns).tolist(), delimiter)


def commas(content):
    return content.replace(".", ",")


def ocean(begin, end, data):
    return (
        "SpectraSuite Data File\n++++++++++++++++++++++++++++++++++++\n"
        "Date: Mon Apr 25 12:49:02 CEST 2016\nIntegration Time (usec): 748000 (USB2G1)\n"
        f"Number of Pixels in Processed Spectrum: 256\n>>>>>{begin}<<<<<\n{data}"
    ) + (f">>>>>{end}<<<<<\n" if end else "")


def avantes(titles, units, *columns):
    return (
        "lamp\nIntegration time [ms]:  15,000\nAveraging Nr. [scans]: 10\n"
        f"Data measured with spectrometer [name]: 1204091U1\0\0\0\nWave   ;{titles}\n"
        f"[nm]   ;{units}\n\n" + commas(table(NM, *columns, delimiter=";"))
    )


def wild(edge):
    """The light with noise, far larger than itself, below and above the band."""
    outside = (NM < 380) | (NM > 780)
    return np.where(outside, (edge * RNG.normal(size=len(NM))).round(3), LIGHT)


def bwtek():
    rows = np.column_stack([NM, 1e7 / NM, ZERO, DARK, ZERO + 65535, LIGHT + DARK, LIGHT, ZERO])
    unused = ["   ", "   ", "   ", 150.0, 65535.0, 151.0, 1.0, 0.0]
    lines = ([pixel, *row, ""] for pixel, row in enumerate([unused, unused, *rows, unused]))
    return (
        "File Version;BWSpec4.11_1\nDate;2020-01-02 10:00:00\ncoefs_a0;340\ncoefs_a1;2\n"
        "laser_wavelength;785\nPixel;Wavelength;Wavenumber;Raman Shift;Dark;Reference;"
        "Raw data #1;Dark Subtracted #1;Absorbance #1;\n" + commas(text(lines, ";"))
    )


def thorlabs(x_unit, y_unit, *columns):
    return (
        f"#Thorlabs FTS\n[SpectrumHeader]\n#Date;20200102\n#XAxisUnit;{x_unit}\n"
        f"#YAxisUnit;{y_unit}\n#Average;1\n[Data]\n{table(*columns, delimiter=';')}[EndOfFile]\n"
    )


DBM = 10 * np.log10(LIGHT)
COUNTS = "[counts] ;[counts] ;[counts]"
SETTINGS = '"CTRWL",595.000000\n"SPAN",510.000000\n"REFL",30.0\n"LSCL",10.0\n"HIGH 1"\n"MEAS"\n'
PAIRS = table(NM, LIGHT)
EXPORTS = {
    "OceanView": "Data from a.txt Node\n\nXAxis mode: Wavelengths\n"
    + ocean("Begin Spectral Data", "", PAIRS),
    "SpectraSuite": ocean("Begin Processed Spectral Data", "End Processed Spectral Data", PAIRS),
    "Spanish": ocean("Comienza Data", "Data Final", commas(PAIRS)).encode("cp1252"),
    "French": ocean("Début des données", "Fin des données", commas(PAIRS)).encode("cp1252"),
    "Chinese": ocean("开始光谱数据", "结束光谱数据", PAIRS).encode("gbk"),
    "only the last marker": PAIRS + ">>>>>End Processed Spectral Data<<<<<\n",
    "Jaz": ocean(
        "Begin Processed Spectral Data",
        "End Processed Spectral Data",
        "W\tD\tR\tS\tP\n" + commas(table(NM, DARK, WHITE, LIGHT + DARK, LIGHT)),
    ),
    "Jaz irradiance": ocean(
        "Begin Processed Spectral Data",
        "End Processed Spectral Data",
        "W\tD\tS\tP\n" + table(NM, DARK, WHITE, LIGHT),
    )
    + f">>>>>Begin Calibration Data<<<<<\n[uJoule/count]\n{table(DARK)}"
    + ">>>>>End Calibration Data<<<<<\n",
    "OceanView series": ocean(
        "Begin Spectral Data",
        "",
        text([["", "", *NM], ["10:00:01.5", 1600000000000, *LIGHT]], "\t"),
    ),
    "divisions by zero": ocean("Begin", "End", "336\t∞\n338\t\ufffd\n" + PAIRS + "852\tNaN\n"),
    "wild ends": table(NM, wild(20_000)),
    "small, with wild ends": table(NM, wild(20_000) / 1000),
    "Avantes scope": avantes("Sample   ;Dark     ;Reference", COUNTS, LIGHT + DARK, DARK, ZERO),
    "Avantes, no dark": avantes("Sample;Dark;Reference;Scope", COUNTS, LIGHT, ZERO, ZERO, LIGHT),
    "Avantes corrected": avantes(
        "Sample;Dark;Reference;Scope Corrected for Dark", COUNTS, LIGHT + DARK, DARK, WHITE, LIGHT
    ),
    "Avantes irradiance": avantes(
        "Sample;Dark;Absolute Irradiance",
        "[counts];[counts];[µWatt/cm²/nm]",
        WHITE,
        DARK,
        LIGHT,
    ).encode("cp1252"),
    "Avantes photons": avantes(
        "Sample;Dark;Absolute Irradiance;Photon Counts",
        "[counts];[counts];[µWatt/cm²/nm];[µMol/s/m²/nm]",
        WHITE,
        DARK,
        LIGHT,
        LIGHT * NM,
    ),
    "Avantes, unused pixels": avantes("Sample", "[counts]", LIGHT) + "0,00;0,000\n" * 3,
    "B&W Tek": bwtek(),
    "Wasatch": "Model,WP-VIS\nIntegration Time,100\nCCD C0,340.0\n\n"
    "Pixel,Wavelength,Processed,Raw,Dark\n"
    + table(np.arange(len(NM)), NM, LIGHT, LIGHT + DARK, DARK, delimiter=","),
    "Thorlabs": thorlabs("nm_vac", "intensity", NM, LIGHT),
    "Thorlabs in dBm": thorlabs("nm_vac", "dBm", NM, DBM),
    "Thorlabs in wavenumbers": thorlabs("cm^-1", "mW", 1e7 / NM, LIGHT),
    "Thorlabs in THz": thorlabs("THz", "mW", 299792.458 / NM, LIGHT),
    "StellarNet": '" File: lamp.SSM"\n" SCOPE->  Wave:560.00nm  Pix:110  Val:  1000  Time:50ms"\n'
    + " "
    + table(NM, LIGHT, delimiter="  ").replace("\n", "\n "),
    "LI-COR": '"FILE:SUN"\n"LIMS: 340-850NM"\n"INT:  2NM"\n"MAX:  560NM  1.000E+03"\n'
    + table(NM, LIGHT, delimiter="  "),
    "Yokogawa": f"70BCSV\n// AQ6373 OPTICAL SPECTRUM ANALYZER //\n25\n{SETTINGS}\n[TRACE DATA]\n"
    + table(NM, DBM, delimiter=", "),
    "Yokogawa, all traces": "70BCSVG\n[TRACE DATA]\nTrA(WL),TrA(LEVEL)[LOG]\n"
    + table(NM, DBM, delimiter=","),
    "settings below": "LATXT\nLAMP\n00\n" + table(NM, DBM, delimiter=", ") + SETTINGS,
    "a count above": f"{len(NM)}\n{PAIRS}",
    "trace letters": "Start Wavelength,340,nm\nRes,0.1,nm\n\nWavelength(A),Level(A)\n"
    + table(NM, DBM - 60, delimiter=","),
    "hand-held meter": "Model,MK\nCCT,5012\nLUX,301.5\n"
    + text((f"{nm:.0f}nm", value) for nm, value in zip(NM, LIGHT, strict=True))
    + "R1,91.2\nR2,88.0\n",
    "coarse, then fine": "Date Saved,2020/01/02\nCCT [K],5012\n\n"
    + "".join(
        text((f"Spectral Data {x:.0f}[nm]", y) for x, y in zip(NM[::n], LIGHT[::n], strict=True))
        for n in (5, 1)
    ),
    "with error bars": "wavelength,mean,std\n" + table(NM, LIGHT, DARK, delimiter=","),
}
FACTORS = {"small, with wild ends": 1e-3, "trace letters": 1e-6}


@pytest.fixture
def compare(write):
    def run(content, band=BAND, **options):
        device = np.resize(DEVICE, (6, band.sum()))
        return prismless.reconstruct(
            device,
            device @ LIGHT[band] / band.sum(),
            wavelengths_nm=NM[band],
            method="chebyshev",
            reference=write("export.txt", content),
            files=FileOptions(**options),
        )

    return run


@pytest.mark.parametrize("form", EXPORTS)
def test_an_export_gives_its_spectrum(compare, form):
    # Only rounding in a change of unit, or in subtracting the dark, may remain.
    expected = FACTORS.get(form, 1) * LIGHT[BAND]
    np.testing.assert_allclose(compare(EXPORTS[form]).reference, expected, rtol=1e-9)


def test_thorlabs_wavelengths_in_air(compare):
    result = compare(thorlabs("nm_air", "intensity", NM / 1.000278, LIGHT))
    # Over this band, air's index is within 5e-6 of that. Unconverted, the light is 0.3 % off.
    np.testing.assert_allclose(result.reference, LIGHT[BAND], rtol=1e-4)
    assert "converted from air to vacuum" in result.sources[-1]


def test_wild_ends_within_the_band_are_not_compared(compare):
    result = compare(EXPORTS["wild ends"], band=NM > 0)
    known = np.isfinite(result.reference)
    assert known[(NM >= 410) & (NM <= 750)].all()
    np.testing.assert_allclose(result.reference[known], LIGHT[known])
    assert "wild values at the ends left out" in result.sources[-1]


def test_a_peak_among_noise_is_not_a_wild_end(compare):
    led = (1000 * np.exp(-(((NM - 450) / 15) ** 2)) + (NM < 500) * RNG.normal(0, 9, len(NM))).round(
        3
    )
    np.testing.assert_allclose(compare(table(NM, led)).reference, led[BAND])


TRANSMITTANCE = avantes(
    "Dark;Ref;Sample;Transmittance", f"{COUNTS};[%]", DARK, WHITE, LIGHT + DARK, LIGHT / WHITE
)


def test_a_ratio_is_used_with_a_warning_and_another_column_can_be_named(compare):
    result = compare(TRANSMITTANCE)
    np.testing.assert_allclose(result.reference, (LIGHT / WHITE)[BAND])
    assert "reference_key=" in result.warnings[0]
    for key in ("ref", "2"):
        np.testing.assert_allclose(compare(TRANSMITTANCE, reference_key=key).reference, WHITE[BAND])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TRANSMITTANCE.replace("Transmittance", "Absorbance"), "reference_key="),
        (table(NM, LIGHT, WHITE), "has: 1, 2. .*reference_key="),
        ("nm,Processed,Processed\n" + table(NM, LIGHT, WHITE, delimiter=","), "reference_key="),
        (2 * EXPORTS["SpectraSuite"], "a second block"),
        (2 * EXPORTS["OceanView"], "a second block"),
        (PAIRS + table(NM, WHITE), "comes twice"),
        (table(NM, np.where(NM == 500, np.nan, LIGHT)), "line 81: a value is missing"),
        ("nm\tP\nca. " + PAIRS, "line 2: 'ca. 340.0' is not a number"),
        (PAIRS + "ca. 852\t100\n", "line 257: 'ca. 852' is not a number"),
        (table(NM + 1000, LIGHT), "covers 1340 to 1850 nm"),
        ("XAxis mode: Raman Shifts\n>>>>>Begin<<<<<\n" + PAIRS, "is a shift"),
        ("TrA(WL),TrA,TrB(WL),TrB\n" + table(NM, DBM, NM + 1, DBM, delimiter=","), "several"),
    ],
    ids=range(12),
)
def test_doubtful_exports_are_refused(compare, content, message):
    with pytest.raises(InputError, match=message):
        compare(content)


@pytest.mark.parametrize(
    "form", ["B&W Tek", "hand-held meter", "Yokogawa", "Avantes, unused pixels"]
)
def test_an_export_that_was_saved_as_a_workbook(compare, form):
    delimiter = ";" if ";" in EXPORTS[form] else ","
    book, saved = Workbook(), io.BytesIO()
    for line in EXPORTS[form].replace("\0", "").replace('"', "").splitlines():
        book.active.append(line.split(delimiter))
    book.save(saved)
    np.testing.assert_allclose(compare(saved.getvalue()).reference, LIGHT[BAND], rtol=1e-9)


def test_a_folder_of_exports_is_a_calibration(write, tmp_path):
    filters = RNG.uniform(0.1, 0.9, (6, len(NM))).round(4)
    for number, row in enumerate(filters, 1):
        columns = DARK, WHITE, DARK + row * (WHITE - DARK), 100 * row
        write(f"f/filter{number}.ttt", avantes("Dark;Ref;Sample;Transmittance", COUNTS, *columns))
    options = {"method": "chebyshev", "band_nm": (400, 700)}
    found = prismless.reconstruct(tmp_path / "f", filters @ LIGHT, **options)
    clean = prismless.reconstruct(100 * filters, filters @ LIGHT, wavelengths_nm=NM, **options)
    np.testing.assert_allclose(found.power, clean.power, rtol=1e-9)


def test_shape_error_and_factor_against_their_definition(compare):
    result = compare(table(NM, 7 * LIGHT))
    root = np.sqrt(result.weights)
    (scale,), (residual,), *_ = np.linalg.lstsq(
        (root * result.power)[:, None], root * 7 * LIGHT[BAND]
    )
    assert result.factor == pytest.approx(1 / scale)
    assert result.shape_error == pytest.approx(
        residual**0.5 / np.linalg.norm(root * 7 * LIGHT[BAND])
    )
