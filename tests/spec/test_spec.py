import codecs
import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from prismless import InputError, load_spec
from prismless.device.plane.grid import make_grid
from prismless.spec import format_spec, preset_names, preset_text
from prismless.spec.schema import advice, parse_spec

PAPER = preset_text("paper")


def test_the_paper_preset_has_the_papers_cell():
    spec = load_spec("paper")
    assert spec.region.shape == (2000, 200)
    assert make_grid(spec).shape == (14 * 50, 6 * 50)


@pytest.mark.parametrize("name", preset_names())
def test_presets_survive_being_stored(name):
    spec = load_spec(name)
    assert parse_spec(tomllib.loads(format_spec(spec))) == spec


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("min_feature_nm", "min_featur_nm", "Did you mean region.min_feature_nm"),
        ("[sensors]", "[sensor]", "Did you mean sensors"),
        ("pixel_nm = 5", "pixel_um = 0.005", "region.pixel_nm.*Mind the unit"),
        ("seed = 0", 'polarization = "Hz"', r"Move it under \[simulation\]"),
        ("min_nm = 1540", "min_nm = 1.54", "band.min_nm.*write 1540"),
        ("min_feature_nm = 80", "min_feature_nm = 0.08", "min_feature_nm.*write 80"),
        ("width_um = 0.2\nwedge", "width_um = 200\nwedge", "input.width_um.*write 0.2"),
        ("min_nm = 1540", "min_nm = 1580", "band.min_nm.*Swap"),
        ("unknowns = 7", "unknowns = 13", "band.unknowns.*sensors.count"),
        ("unknowns = 7", "unknowns = 7.5", "band.unknowns.*integer"),
        ("unknowns = 7", "", "band.unknowns is missing"),
        ("gap_um = 0.64", "gap_um = 0.8", "do not fit.*sensors.gap_um"),
        ("mode = 1", "mode = 2", "sensors.mode = 2 is not guided.*Widen"),
        ("length_um = 1.0", "length_um = 1.002", "region.length_um.*Use 1,"),
        ("resolution_per_um = 50", "resolution_per_um = 10", "resolution_per_um.*at least 19"),
        ("solid_index = 3.48", "solid_index = nan", "materials.solid_index"),
        ("solid_index = 3.48", "solid_index = 1.0", "must exceed the void"),
        ("solid_index = 3.48", 'solid = "Silicon"', "materials.solid.*'Si'"),
        ('kind = "waveguides"', 'kind = "screen"', "sensors.distance_um is missing"),
        ("dispersion_correction = true", 'polarization = "s"', "TE light is Hz"),
        ("format = 1", "format = 2", "Upgrade prismless"),
        ("min_nm = 1540", 'min_nm = "1540 nm"', "band.min_nm.*number"),
        ("unknowns = 7", "unknowns = 7\ndrift_nm = 800", "drift_nm.*at most 77"),
        ("solid_index = 3.48", "solid_index = 3.48\nsidewall_degrees = 85", "dimensions = 3"),
        ("solid_index = 3.48", "solid_index = 3,48", "not valid TOML.*line 10"),
    ],
)
def test_a_mistake_names_its_key_and_the_fix(tmp_path, old, new, expected):
    assert old in PAPER
    path = tmp_path / "spec.toml"
    path.write_text(PAPER.replace(old, new))
    with pytest.raises(InputError, match=expected):
        load_spec(path)


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "cp1252"),
    ],
)
def test_notepads_encodings_load(tmp_path, mark, encoding):
    path = tmp_path / "my spec.toml"
    path.write_bytes(mark + ("# 10 µm\n" + PAPER).replace("\n", "\r\n").encode(encoding))
    assert load_spec(path) == load_spec("paper")


@pytest.mark.slow
@given(
    st.sampled_from(
        [
            (t, k)
            for t, keys in load_spec("quick").model_dump().items()
            if isinstance(keys, dict)
            for k in keys
        ]
    ),
    st.one_of(st.floats(), st.integers(-3, 10**9), st.text(max_size=3), st.booleans(), st.just([])),
)
def test_any_value_is_either_taken_or_refused_cleanly(place, value):
    table, key = place
    try:
        spec = load_spec("quick").updated(**{table: {key: value}})
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert getattr(getattr(spec, table), key) == value or isinstance(value, str)


def test_quotes_and_capitals_change_nothing(tmp_path):
    text = re.sub(r"= ([\d.]+)\b", r'= "\1"', preset_text("soi-220-3d"))
    text = text.replace('"Si"', '"SI"').replace('"TE"', '"te"').replace("SiO2", "sio2")
    assert 'format = "1"' in text and 'dimensions = "3"' in text and '"0.5"' in text
    (tmp_path / "spec.toml").write_text(text)
    assert load_spec(tmp_path / "spec.toml") == load_spec("soi-220-3d")


def test_a_slab_without_a_polarization_stays_tm_and_says_so(tmp_path, caplog):
    text = preset_text("quick-3d")
    (tmp_path / "told.toml").write_text(text.replace('"TE" ', '"TM" '))
    (tmp_path / "untold.toml").write_text(re.sub("polarization.*", "", text))
    told = load_spec(tmp_path / "told.toml")
    assert not caplog.text
    assert load_spec(tmp_path / "untold.toml") == told and "the light is TM" in caplog.text


def test_a_thickness_in_picometres_is_refused():
    with pytest.raises(InputError, match="thickness_nm = 220000.*write 220"):
        load_spec("quick-3d").updated(materials={"thickness_nm": 220_000})


@given(st.sampled_from([8, 10, 12.5, 25, 40]), st.floats(5, 15))
def test_the_suggested_pixel_is_accepted(pixel_nm, feature_nm):
    region = {"pixel_nm": pixel_nm, "min_feature_nm": feature_nm}
    with pytest.raises(InputError) as refused:
        load_spec("paper").updated(region=region)
    suggested = float(re.search(r"pixel_nm to (.+)\.$", str(refused.value))[1])
    load_spec("paper").updated(region=region | {"pixel_nm": suggested})
    assert suggested <= max(0.5, feature_nm / 4)


def test_a_preset_needs_no_advice_until_it_is_moved_to_another_band():
    assert not any(advice(load_spec(name)) for name in preset_names())
    moved = load_spec("sin-400").updated(band={"min_nm": 780, "max_nm": 850})
    grid, _, sensors = advice(moved)
    assert "resolution_per_um" in grid and "guides 3 modes" in sensors
    guided = [moved.guide_index(moved.sensors.width_um, mode, 780) for mode in (3, 4)]
    assert guided[0] and not guided[1]
