"""A foundry's rules: in the spec, in the design loop, and on the written file."""

import math
import shlex

import klayout.db as kdb
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from klayout import rdb

import prismless
from prismless import InputError
from prismless.layout.checking import count_violations
from prismless.layout.drawing import draw_device
from prismless.layout.fracture import fracture
from prismless.optimization.repair import make_manufacturable, roll_back
from prismless.spec import format_spec
from prismless.spec.rules import RULE_SETS
from prismless.topology.parametrisation import Parametrisation
from support import PAPER_DESIGN, blobs, command, refusal, tiny_spec

SOI = prismless.load_spec("soi-220")
QUICK = prismless.load_spec("quick")


def solid_in(path):
    layout = kdb.Layout()
    layout.read(str(path))
    return kdb.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0))).flatten()


def as_a_deck_would(path, rule_nm):
    """`width(rule, angle_limit(80))` and `space(...)`, on the file as KLayout reads it."""
    solid = solid_in(path)
    checks = (solid.width_check, solid.space_check)
    return sum(check(rule_nm, False, kdb.Region.Euclidian, 80).count() for check in checks)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("siepic", "no rule set. Name one of siepic-ebeam"),
        (70, "no rule set"),
        ({"width_nm": 70}, "rules.space_nm is missing"),
        ({"width": 70, "space_nm": 70}, "rules.width is not a key"),
        ({"width_nm": 0.07, "space_nm": 0.07}, "looks like µm.*write 70"),
        ({"width_nm": "wide", "space_nm": 70}, "must be a valid number"),
        ({"width_nm": 70, "space_nm": 70, "angle_degrees": 100}, "angle_degrees = 100.*90"),
        ({"width_nm": 70, "space_nm": 8}, "finer than region.pixel_nm = 10"),
        ("generic-optical", "min_feature_nm = 100 is below the 150 nm"),
    ],
)
def test_bad_rules_get_one_clear_error(rules, message):
    with pytest.raises(InputError, match=message):
        SOI.updated(fabrication={"rules": rules})


def test_rules_survive_a_spec_file_and_follow_the_material(tmp_path):
    spec = SOI.updated(fabrication={"rules": {"width_nm": 60, "space_nm": 80}})
    (tmp_path / "spec.toml").write_text(format_spec(spec))
    assert prismless.load_spec(tmp_path / "spec.toml") == spec
    nitride = prismless.load_spec("sin-400").updated(fabrication={"rules": "siepic-ebeam"})
    widths = [s.fabrication.design_rules(s.materials).width_nm for s in (spec, SOI, nitride)]
    assert widths == [60, 69, 119]


@pytest.mark.parametrize(("radius_nm", "passes"), [(42, False), (58, True)])
def test_a_round_tip_needs_the_radius_that_geometry_says(radius_nm, passes):
    # Tangents that enclose 80° are 2·r·cos 40° apart, so 69 nm needs r = 45 nm; and up to 56 nm
    # for a polygon with 20 nm edges, whose ends are nearer than their middles.
    rules = RULE_SETS["siepic-ebeam"]
    x, y = 10 * np.indices(QUICK.region.shape)
    density = np.clip(0.5 + (radius_nm - np.hypot(x - 1203, y - y.clip(0, 500))) / 10, 0, 1)
    density[:, :15] = 1
    assert rules.tip_radius_nm == 45
    assert (count_violations(QUICK, density, rules) == 0) == passes


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 100), st.sampled_from([0.0, 0.8]), st.sampled_from([69, 95]))
def test_geometry_alone_mends_random_blobs(seed, wedge_um, rule_nm):
    spec = QUICK.updated(
        input={"wedge_length_um": wedge_um},
        region={"min_feature_nm": 100, "length_um": 0.6},
        fabrication={"rules": {"width_nm": rule_nm, "space_nm": rule_nm}},
    )
    parametrisation = Parametrisation(spec)
    controls, mended = make_manufacturable(
        parametrisation, parametrisation.controls(blobs(spec.region.shape, seed, 10))
    )
    density = parametrisation.density(parametrisation.field(controls), math.inf)[0]
    assert mended and count_violations(spec, density, spec.fabrication.rules) == 0


@pytest.mark.slow
def test_a_design_with_rules_passes_them_as_exported(tiny_run, tmp_path):
    spec = tiny_spec(fabrication={"rules": {"width_nm": 100, "space_nm": 100}})
    run = prismless.design(spec, tmp_path / "run")
    assert run.metrics["rule_violations"] == 0 and run.metrics["meets_min_feature"]
    result = prismless.export(run, tmp_path / "chip.gds")
    assert as_a_deck_would(result.path, 100) == 0 and result.markers is None
    assert as_a_deck_would(prismless.export(tiny_run, tmp_path / "without.gds").path, 100) > 0


@pytest.mark.slow
def test_export_flags_what_a_deck_flags_and_writes_its_markers(tmp_path):
    result = prismless.export(PAPER_DESIGN, tmp_path / "chip.gds", rules="siepic-ebeam")
    assert result.edge_pairs == as_a_deck_would(result.path, 69) > len(result.violations) > 0
    markers = rdb.ReportDatabase()
    markers.load(str(result.markers))
    assert markers.num_items() == result.edge_pairs
    assert markers.top_cell_name == "prismless_spectrometer"
    boxes = [next(item.each_value()).edge_pair().bbox() for item in markers.each_item()]
    for found in result.violations:
        assert any(box.contains(found.x_um, found.y_um) for box in boxes)
    run = prismless.open_run(PAPER_DESIGN)
    assert (solid_in(result.path) ^ draw_device(run.spec, run.density, 1.0)).is_empty()


@pytest.mark.slow
def test_stale_markers_go_but_a_users_file_stays(jagged_run, tiny_run, tmp_path):
    out, markers = tmp_path / "chip.gds", tmp_path / "chip.gds.lyrdb"
    markers.write_text("mine")
    with pytest.raises(InputError, match="lyrdb exists already"):
        prismless.export(jagged_run, out)
    assert markers.read_text() == "mine" and not out.exists()
    markers.unlink()
    assert prismless.export(jagged_run, out).markers == markers
    prismless.export(tiny_run, out, rules={"width_nm": 20, "space_nm": 20}, overwrite=True)
    assert not markers.exists()


@pytest.mark.slow
def test_the_command_that_export_names_mends_a_stored_design(own_run, tmp_path):
    folder = own_run.path.rename(tmp_path / "my run")
    output = command("export", folder, "--out", tmp_path / "a.gds").stdout
    assert "width 110 nm and space 110 nm, Euclidean, between edges within 80°" in output
    assert as_a_deck_would(tmp_path / "a.gds", 110) > 0
    _, *arguments = shlex.split(output.partition("To mend them: ")[2])
    result = command(*arguments)
    assert result.returncode == 0 and "passes KLayout's check" in result.stdout
    assert not prismless.export(arguments[-1], tmp_path / "b.gds").violations
    assert as_a_deck_would(tmp_path / "b.gds", 110) == 0
    assert "below the 150 nm" in refusal(*arguments[:-1], tmp_path / "c", "--rules", "150,150")


@pytest.mark.slow
@given(st.integers(0, 1000), st.integers(3, 300))
@settings(max_examples=25)
def test_fractured_pieces_merge_into_the_very_same_polygons(seed, most_vertices):
    spec = tiny_spec()
    solid = draw_device(spec, blobs(spec.region.shape, seed, 2.0), 1.0)
    pieces = fracture(solid, most_vertices)
    assert all(p.num_points() <= most_vertices and not p.holes() for p in pieces.each())
    assert (pieces ^ solid).is_empty()
    assert sum(p.area2() for p in pieces.each()) == sum(p.area2() for p in solid.each())


@pytest.mark.parametrize("rule_nm", [69, 95])
def test_a_step_is_rolled_back_only_where_it_makes_a_flaw(rule_nm):
    spec = QUICK.updated(
        region={"min_feature_nm": 100},
        fabrication={"rules": {"width_nm": rule_nm, "space_nm": rule_nm}},
    )
    parametrisation, (x, y) = Parametrisation(spec), np.indices(spec.region.shape)

    def holes(*circles):
        solid = np.all([np.hypot(x - at, y - 45) > radius for at, radius in circles], axis=0)
        return parametrisation.controls(solid * 1.0)

    safe, can_be_made = make_manufacturable(parametrisation, holes((40, 10), (75, 10), (180, 10)))
    step = holes((40, 15), (75, 15), (180, 14)) - holes((40, 10), (75, 10), (180, 10))
    controls = roll_back(parametrisation, safe, (safe + step).clip(0, 1))  # a wall of 50 nm is left
    density = parametrisation.density(parametrisation.field(controls), math.inf)[0]
    assert can_be_made and np.array_equal(
        make_manufacturable(parametrisation, controls)[0], controls
    )
    assert density[53, 45] == 1 and density[192, 45] == 0  # the wall is kept, and the far hole grew
