"""The exported cell: its leads, ports and layers."""

import klayout.db as kdb
import numpy as np
import pytest

import prismless
from prismless import InputError, read_scatterer
from prismless.layout.leads import Leads
from support import PAPER_DESIGN, ROOT, blobs, command


def read_back(path):
    """A function from a layer's numbers to its shapes."""
    layout = kdb.Layout()
    layout.read(str(path))
    return lambda *layer: layout.top_cell().shapes(layout.layer(*layer))


def test_leads_keep_their_width_and_their_least_radius():
    spec = prismless.load_spec("soi-220")
    polygons, ports = Leads(1.0, 4.0, 0.5).draw(spec)
    assert [port.x_um for port in ports] == [0, -10, -6, -2, 2, 6, 10]
    count = len(polygons[1]) // 2 - 1
    right, left = polygons[1][:count], polygons[1][: -count - 1 : -1]
    assert np.hypot(*(right - left).T) == pytest.approx(0.3)
    steps = np.diff((right + left) / 2, axis=0)
    curvature = np.abs(np.diff(np.arctan2(*steps.T))) / np.hypot(*steps[1:].T)
    assert 20 <= 1 / curvature.max() < 22  # the bend's length is rounded up to a whole µm


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"port_pitch_um": 0.3}, "between 0.84, the guides' own pitch"),
        ({"port_pitch_um": float("nan")}, "port_pitch_um"),
        ({"port_width_um": 500}, "It is in µm"),
        ({"port_width_um": 0.8}, "do not fit a pitch of 0.84"),
        ({"outline_layer": (1, 0)}, "a layer of its own"),
        ({"rules": "siepic"}, "no rule set"),
    ],
)
def test_what_cannot_be_drawn_is_refused(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        prismless.export(PAPER_DESIGN, tmp_path / "chip.gds", **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["gds", "oas"])
def test_a_pin_of_odd_width_is_exactly_as_wide_as_its_guide(tmp_path, suffix, caplog):
    out = tmp_path / f"chip.{suffix}"
    shapes = read_back(
        prismless.export(PAPER_DESIGN, out, port_width_um=0.455, port_pitch_um=1.001).path
    )
    assert "455 nm are widened to 456 nm" in caplog.text
    pins = [shape.path for shape in shapes(1, 10).each() if shape.is_path()]
    assert {pin.width for pin in pins} == {456}
    for pin in pins:
        across = kdb.Region(pin.bbox().enlarged(100, -9))
        assert (kdb.Region(shapes(1, 0)) & across).bbox() in (
            kdb.Box(pin.bbox().left, y, pin.bbox().right, y + 1)
            for y in (pin.bbox().center().y, pin.bbox().center().y - 1)
        )


@pytest.mark.slow
def test_dark_sensors_are_named_and_can_be_terminated(tmp_path):
    design = ROOT / "examples" / "soi-220-3d-robust"
    output = command("export", design, "--out", tmp_path / "all.gds").stdout
    assert "Sensors 2 and 6 are dark" in output and "--terminate-dark" in output
    result = prismless.export(design, tmp_path / "lit.gds", terminate_dark=True)
    assert result.dark_sensors == (2, 6) and result.ports == ("o1", "o2", "o4", "o5", "o6")
    assert not result.violations
    shapes = read_back(result.path)
    solid, top = kdb.Region(shapes(1, 0)), kdb.Region(shapes(68, 0)).bbox().top

    def widths_at(y):
        cut = (solid & kdb.Region(kdb.Box(-9000, y - 1, 9000, y))).merged()
        return [box.width() for box in sorted((p.bbox() for p in cut), key=lambda box: box.left)]

    assert widths_at(top) == [500] * 4
    assert widths_at(top - 1000) == [500, 100, 500, 500, 500, 100]
    spec = prismless.open_run(design).spec
    lit, whole = (read_scatterer(tmp_path / name, spec) for name in ("lit.gds", "all.gds"))
    assert np.abs(lit - whole).max() < 1e-3  # cuts to holes are rounded to 1e-4 of a pixel


@pytest.mark.slow
def test_a_place_is_listed_with_its_true_width(tmp_path):
    design = ROOT / "examples" / "soi-220-3d-robust"
    found = prismless.export(design, tmp_path / "chip.gds", rules="generic-optical").violations
    # It passes 69 nm. Some of the flagged edges have no length, and KLayout puts those at 0.
    assert found and all(69 <= place.distance_nm <= 150 for place in found)


NITRIDE_TABLE = {"wavelengths_nm": [1000, 2000], "index": [2.02, 1.98]}


@pytest.mark.slow
def test_nitride_by_any_name_gets_siepics_nitride_rules_and_layer(tmp_path, caplog):
    named = prismless.load_spec("sin-400").updated(
        band={"unknowns": 1},
        input={"wedge_length_um": 0.0},
        region={"width_um": 2.0, "length_um": 0.6},
        sensors={"count": 1},
    )
    spec = named.updated(materials={"solid": NITRIDE_TABLE}, fabrication={"rules": "siepic-ebeam"})
    run = prismless.adopt(spec, blobs(spec.region.shape), tmp_path / "run")
    result = prismless.export(run, tmp_path / "chip.gds")
    assert (result.rule_nm, result.layer) == (119, (4, 0))
    assert read_back(result.path)(1, 0).is_empty()
    elsewhere = prismless.export(run, tmp_path / "other.gds", layer=(1, 0))
    assert "makes nitride from layer 4/0" in caplog.text
    assert np.array_equal(read_scatterer(result.path, spec), read_scatterer(elsewhere.path, spec))

    too_fine = spec.updated(region={"min_feature_nm": 100})  # a release stored such runs
    with pytest.raises(InputError, match="below the 119 nm"):
        prismless.design(too_fine, tmp_path / "new")
