import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prismless import InputError, load_spec
from prismless.materials.bulk import NAMED, tabulated
from prismless.materials.slab import slab_index
from prismless.spec import format_spec, preset_text


@pytest.mark.parametrize(
    ("name", "wavelength_nm", "published"),
    [
        ("Si", 1200, 3.5167),  # Li's table at 293 K
        ("Si", 1300, 3.5016),
        ("Si", 1550, 3.4757),
        ("SiO2", 587.56, 1.4585),  # fused silica at the helium d line
        ("SiO2", 1550, 1.4440),
        ("Si3N4", 1550, 1.9963),
    ],
)
def test_indices_match_published_values(name, wavelength_nm, published):
    assert NAMED[name].index(wavelength_nm) == pytest.approx(
        published, abs=1e-4
    )  # their last digit


@given(st.floats(0.02, 0.98), st.integers(1, 3), st.booleans())
def test_a_symmetric_slab_follows_the_closed_form(guidance, mode, electric):
    # The dispersion relation is explicit the other way round: from the index to the thickness.
    core, cladding = 3.48, 1.44
    index = math.sqrt(cladding**2 + guidance * (core**2 - cladding**2))
    ratio = math.sqrt(guidance / (1 - guidance)) * (1 if electric else (core / cladding) ** 2)
    thickness = ((mode - 1) * math.pi + 2 * math.atan(ratio)) / (
        2 * math.pi * math.sqrt(core**2 - index**2)
    )
    found = slab_index(core, cladding, cladding, thickness, transverse_electric=electric, mode=mode)
    assert found == pytest.approx(index, abs=1e-12)


def test_the_reduced_slab_keeps_its_group_index():
    spec, nm = load_spec("soi-220"), 1550
    indices = [spec.indices(nm + step)[0] for step in (-1, 0, 1)]
    group = indices[1] - nm * (indices[2] - indices[0]) / 2
    # Independently, for a TE slab: n·n_g is the mean of the bulk n·n_g over the mode's intensity.
    bulk = []
    for name in ("Si", "SiO2"):
        n = [NAMED[name].index(nm + step) for step in (-1, 0, 1)]
        bulk.append((n[1], n[1] - nm * (n[2] - n[0]) / 2))
    k = 2 * np.pi / nm
    inside, decay = (k * abs(n**2 - indices[1] ** 2) ** 0.5 for n, _ in bulk)
    core = 110 + np.sin(220 * inside) / (2 * inside)
    share = core / (core + np.cos(110 * inside) ** 2 / decay)
    expected = (share * np.prod(bulk[0]) + (1 - share) * np.prod(bulk[1])) / indices[1]
    assert group == pytest.approx(expected, rel=1e-5)  # central differences over 1 nm
    assert group > indices[1] + 0.7  # which a frozen effective index would miss


@pytest.mark.parametrize("name", ["soi-220", "sin-400"])
def test_the_stack_presets_have_single_mode_guides(name):
    spec = load_spec(name)
    assert spec.guide_index(spec.input.width_um, 2, spec.band.min_nm) is None


def test_materials_refuse_what_they_cannot_do():
    soi = load_spec("soi-220")
    with pytest.raises(InputError, match="materials.solid: Si is known from 1200"):
        soi.updated(band={"min_nm": 900})
    with pytest.raises(InputError, match="guides nothing.*Thicken"):
        soi.updated(materials={"void": "air", "thickness_nm": 15})


def with_table(folder, text):
    (folder / "my index.csv").write_text(text)
    (folder / "spec.toml").write_text(
        preset_text("quick").replace("solid_index = 3.48", 'solid = "my index.csv"')
    )
    return load_spec(folder / "spec.toml")


@pytest.mark.parametrize(
    "text",
    [
        "wavelength_nm,index\n1400,3.5\n1700,3.2\n",
        "wl;n;k\r\n1,70;3,2;0\r\n1,40;3,5;0\r\n",
        "index,wavelength_nm\n3.5,1400\n3.2,1700\n",
    ],
)
def test_a_table_is_read_and_stored_in_the_spec(tmp_path, text):
    spec = with_table(tmp_path, text)
    assert spec.indices(1550)[0] == pytest.approx(3.35)
    (tmp_path / "my index.csv").unlink()
    (tmp_path / "stored.toml").write_text(format_spec(spec))
    assert load_spec(tmp_path / "stored.toml") == spec


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("nm,n\n1520,3.5\n1700,3.2\n", "known from 1520"),
        ("nm,n,k\n1400,3,0.1\n1700,3,0.1\n", "absorption"),
        ("nm,n\n14o0,3.5\n1500,3.4\n1600,3.3\n1700,3.2\n", "'14o0' is not a number"),
    ],
)
def test_a_table_that_does_not_serve_is_refused(tmp_path, text, expected):
    with pytest.raises(InputError, match=expected):
        with_table(tmp_path, text)


def group_index(material, wavelengths_nm):
    index = np.vectorize(material.index)
    slope = index(wavelengths_nm + 0.5) - index(wavelengths_nm - 0.5)
    return index(wavelengths_nm) - wavelengths_nm * slope


@pytest.mark.parametrize("name", ["Si3N4", "SiO2"])
@pytest.mark.parametrize(
    ("span_nm", "decimals", "noise", "error"),
    [  # Interpolated, the first three err by 0.1 or more. Their limits are a few standard errors.
        (range(520, 1701, 10), 3, 0, 0.005),
        (range(400, 2000, 2), 6, 1e-3, 0.005),
        (range(1500, 1601, 10), 3, 0, 0.02),
        (range(400, 2001, 100), 9, 0, 1e-4),
    ],
)
def test_a_rounded_or_noisy_table_has_the_true_group_index(name, span_nm, decimals, noise, error):
    indices = np.random.default_rng(0).normal([NAMED[name].index(nm) for nm in span_nm], noise)
    table = tabulated("table", tuple(span_nm), tuple(indices.round(decimals)))
    band_nm = np.linspace(1530, 1565, 15)
    assert group_index(table, band_nm) == pytest.approx(
        group_index(NAMED[name], band_nm), abs=error
    )


def test_a_real_bump_in_a_noisy_table_is_kept():
    nm = np.arange(1000, 2000, 5)
    bump = 2 + 0.02 * np.exp(-(((nm - 1400) / 50) ** 2))
    table = tabulated("table", tuple(nm), tuple(bump.round(3)))
    assert [table.index(each) for each in nm] == pytest.approx(bump, abs=1e-3)  # one last digit


@pytest.mark.parametrize("count", range(4, 16))
def test_a_short_exact_table_keeps_its_values(count):
    nm = np.linspace(400, 2000, count)
    exact = [NAMED["Si3N4"].index(each) for each in nm]
    table = tabulated("table", tuple(nm), tuple(exact))
    assert [table.index(each) for each in nm] == pytest.approx(exact, abs=1e-12)
