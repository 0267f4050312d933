import gzip

import klayout.db as kdb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import prismless
from prismless import InputError, read_scatterer
from prismless.device.geometry import pixel_edges
from prismless.layout.checking import check_rules, places
from prismless.layout.drawing import draw_device
from prismless.layout.outline import offset_density
from prismless.layout.polygons import rectangle, to_region
from prismless.layout.raster import rasterise
from prismless.spec.rules import DesignRules
from support import PAPER_DESIGN, blobs, command, difference, refusal

QUICK = prismless.load_spec("quick")


def read_back(path, layer=(1, 0)):
    layout = kdb.Layout()
    layout.read(str(path))
    # Flattened, or the region would be a view that empties when the layout is collected.
    return layout, kdb.Region(layout.top_cell().begin_shapes_rec(layout.layer(*layer))).flatten()


def klayout_violations(region, rule_nm):
    # Two readings of "facing": nearly parallel, and overlapping in projection. KLayout's default
    # is neither, and would flag edges a quarter turn apart on any round tip.
    rules = [(kdb.Region.Euclidian, 30), (kdb.Region.Projection, 90)]
    checks = (region.width_check, region.space_check)
    return tuple(sum(check(rule_nm, False, *rule).count() for rule in rules) for check in checks)


def ring(outer, inner=-1.0):
    x, y = (edges[1:] - 0.005 for edges in pixel_edges(QUICK))
    r = np.hypot(x[:, None] - 0.3, y - 0.5)
    return np.clip(0.5 + np.minimum(outer - r, r - inner) / 0.01, 0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["gds", "oas"])
def test_the_paper_design_has_no_narrow_neck_and_its_ports_are_on_the_outline(tmp_path, suffix):
    result = prismless.export(PAPER_DESIGN, tmp_path / f"my chip.{suffix}")
    layout, solid = read_back(result.path)
    assert layout.dbu == pytest.approx(0.001)
    assert klayout_violations(solid, 70) == (0, 0)
    assert result.rules == DesignRules(width_nm=70, space_nm=70, angle_degrees=80)
    assert max(polygon.num_points() for polygon in solid.each()) < 8190
    pattern = prismless.open_run(PAPER_DESIGN).density.sum() * 25
    # Rounding vertices to 1 nm is unbiased, and averages out over thousands of them.
    assert solid.merged().area() == pytest.approx(pattern + 13 * 200_000 + 10_200_000, rel=2e-4)
    assert any(polygon.holes() for polygon in solid.each_merged())

    shapes = list(layout.top_cell().each_shape(layout.layer(1, 10)))
    labels = {
        shape.text_string: (shape.text_pos.x, shape.text_pos.y)
        for shape in shapes
        if shape.is_text()
    }
    assert labels == {"o1": (0, -3000)} | {f"o{n + 2}": (840 * n - 4620, 2000) for n in range(12)}
    assert [shape.path_width for shape in shapes if shape.is_path()] == [200] * 13
    assert read_back(result.path, (68, 0))[1].bbox() == kdb.Box(-5500, -3000, 5500, 2000)


@pytest.mark.slow
def test_a_design_survives_export_and_import(tiny_run, tmp_path):
    again = read_scatterer(prismless.export(tiny_run, tmp_path / "chip.gds").path, tiny_run.spec)
    operator = prismless.create_operator(tiny_run.spec)
    # Edges move by a fraction of a pixel; `verify` allows another pattern 5 %.
    assert difference(operator.forward(again), operator.forward(tiny_run.density)) < 0.05

    paper = prismless.open_run(PAPER_DESIGN)
    again = read_scatterer(prismless.export(paper, tmp_path / "paper.gds").path, paper.spec)
    rim = np.count_nonzero((paper.density > 0) & (paper.density < 1))
    # Rounding to 1 nm alone moves an edge by a quarter of that, a twentieth of a pixel.
    assert np.abs(again - paper.density).sum() / rim < 0.1


@given(st.floats(-20, 20))
def test_an_offset_ring_has_the_right_area(bias_nm):
    bias = bias_nm / 1000
    moved = offset_density(QUICK, ring(0.3, 0.1), bias_nm)[:, 10:-10]
    perimeter = 2 * np.pi * 0.4
    expected = np.pi * ((0.3 + bias) ** 2 - (0.1 - bias) ** 2)
    assert moved.sum() * 1e-4 == pytest.approx(expected, abs=perimeter * 5e-5)  # 0.05 nm of edge


@given(st.lists(st.tuples(st.floats(-2, 2), st.floats(-1, 2)), min_size=3, max_size=3))
def test_rasterised_area_matches_polygon_clipping(corners):
    clipped = to_region([np.array(corners)], 1e-8) & rectangle(-1.2, 0, 1.2, 1, 1e-8)
    area = rasterise([np.array(corners)], QUICK).sum() * 1e-4
    assert area == pytest.approx(clipped.area() * 1e-16, abs=1e-7)


@pytest.mark.slow
def test_narrow_places_are_found_where_they_are_as_klayout_finds_them(tmp_path):
    density = ring(0.15, 0.1)
    density[30:60, 30:70] = density[64:90, 30:70] = 1
    rules = DesignRules(width_nm=70, space_nm=70, angle_degrees=30)
    found = places(check_rules(draw_device(QUICK, density, 1.0), rules), rules)
    space = [v for v in found if v.kind == "space"]
    width = [v for v in found if v.kind == "width" and v.y_um > 0.1]
    assert len(space) == len(width) == 1
    assert space[0].x_um == pytest.approx(-0.58, abs=0.005)
    # Beside a square corner, each smooth outline overshoots by under a fifth of a 10 nm pixel.
    assert 36 <= space[0].distance_nm <= 40
    assert np.hypot(width[0].x_um - 0.3, width[0].y_um - 0.5) == pytest.approx(0.125, abs=0.003)

    prismless.adopt(QUICK, density, tmp_path / "run")
    result = command("export", tmp_path / "run", "--out", tmp_path / "chip.gds", "--layer", "7/3")
    assert result.returncode == 0 and "at x = -0.58" in result.stderr
    assert min(klayout_violations(read_back(tmp_path / "chip.gds", (7, 3))[1], 70)) > 0
    assert "--overwrite" in refusal("export", tmp_path / "run", "--out", tmp_path / "chip.gds")


@pytest.mark.slow
def test_a_foreign_layout_in_other_units_and_places_is_read(tmp_path):
    layout = kdb.Layout()
    layout.dbu = 0.0005
    top, part = layout.create_cell("top"), layout.create_cell("part")
    part.shapes(layout.layer(2, 0)).insert(kdb.DBox(0, 0, 0.4, 0.2))
    for x in (100.0, 100.2):  # overlapping instances
        top.insert(kdb.DCellInstArray(part.cell_index(), kdb.DTrans(x, 50.3)))
    path = tmp_path / "foreign.gds"
    layout.write(str(path))
    with pytest.raises(InputError, match="nothing on layer 1/0.*2/0"):
        read_scatterer(path, QUICK)
    with pytest.raises(InputError, match="origin_um"):
        read_scatterer(path, QUICK, layer=(2, 0))
    with pytest.raises(InputError, match="empty inside the design region"):
        read_scatterer(path, QUICK, layer=(2, 0), origin_um=(0, 0))
    expected = np.zeros(QUICK.region.shape)
    expected[120:180, 30:50] = 1
    assert read_scatterer(path, QUICK, layer=(2, 0), origin_um=(100, 50)) == pytest.approx(
        expected, abs=1e-6
    )
    path.write_bytes(path.read_bytes()[:150])
    assert "damaged" in refusal(
        "verify", "quick", "--backend", "fdfd", "--scatterer", path, "--out", tmp_path / "run"
    )


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.npy", "a.csv"])
def test_images_and_arrays_come_in_the_right_way_up(tmp_path, name):
    density, path = (blobs(QUICK.region.shape) > 0.5) * 1.0, tmp_path / name
    twice = density.repeat(2, 0).repeat(2, 1)
    {
        "a.png": lambda: (
            Image.fromarray((255 * twice.T[::-1]).astype(np.uint8)).convert("RGB").save(path)
        ),
        "a.tif": lambda: Image.fromarray((4095 * twice.T[::-1]).astype(np.uint16)).save(path),
        "a.npy": lambda: np.save(path, twice),
        "a.csv": lambda: np.savetxt(path, density, delimiter=",", fmt="%g"),
    }[name]()
    assert read_scatterer(path, QUICK) == pytest.approx(density, abs=1e-9)
    assert read_scatterer(path, QUICK, invert=True) == pytest.approx(1 - density, abs=1e-9)


@pytest.mark.parametrize(("shape", "fix"), [((100, 200), "Crop"), ((240, 100), "Rotate")])
def test_an_image_of_the_wrong_proportions_is_refused(tmp_path, shape, fix):
    Image.fromarray(blobs(shape) > 0.5).save(tmp_path / "a.png")
    with pytest.raises(InputError, match=f"proportions.*{fix}"):
        read_scatterer(tmp_path / "a.png", QUICK)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["gds", "oas"])
def test_a_layout_is_read_under_gzip_and_refused_if_cut_short(jagged_run, tmp_path, suffix):
    path, spec = prismless.export(jagged_run, tmp_path / f"a.{suffix}").path, jagged_run.spec
    whole, packed = path.read_bytes(), tmp_path / f"a.{suffix}.gz"
    packed.write_bytes(gzip.compress(whole))
    assert np.array_equal(read_scatterer(packed, spec), read_scatterer(path, spec))
    for length in range(20, len(whole) - 300, 97):  # OASIS ends with 256 bytes of padding
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="damaged"):
            read_scatterer(path, spec)


def test_a_table_does_not_lose_a_row_or_a_column_in_silence(tmp_path, caplog):
    path, density = tmp_path / "a.csv", blobs(QUICK.region.shape)
    for style in ("%g", "%.18e"):
        np.savetxt(path, density, delimiter=",", fmt=style)
        rest = path.read_text().partition(",")[2]
        for first_cell in ("", "about 0.5"):
            path.write_text(f"{first_cell},{rest}")
            with pytest.raises(InputError, match="first row|line 1"):
                read_scatterer(path, QUICK)
    np.savetxt(path, density[1:], delimiter=",")
    read_scatterer(path, QUICK)
    assert "239 × 100 pixels, and is stretched by 0.42 %" in caplog.text
