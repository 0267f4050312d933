import math

import imageruler
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from prismless import load_spec, open_run
from prismless.device.geometry import with_surroundings
from prismless.optimization.repair import make_manufacturable
from prismless.topology import ruler
from prismless.topology.constraints import lengthscale_constraints
from prismless.topology.edges import Edges
from prismless.topology.filter import ConicFilter
from prismless.topology.parametrisation import Parametrisation
from prismless.topology.projection import move_edges, project
from support import PAPER_DESIGN, blobs, difference

QUICK = load_spec("quick")


def filtered(latent, radius):
    frame = np.zeros(np.add(latent.shape, 2 * (ConicFilter.reach(radius) + 1)))
    return ConicFilter(frame, radius, 1).apply(latent)


def stripe(width, radius=20):
    latent = np.zeros((200, 80))
    latent[100 : 100 + width] = 1
    return filtered(latent, radius)[:, 39:42]


def test_the_filter_is_a_cone_that_sees_the_surroundings():
    rng, radius = np.random.default_rng(0), 4.5
    whole = rng.random((40, 30))
    frame, inner = whole.copy(), np.s_[6:-6, 6:-6]
    frame[inner] = 0
    cone = np.maximum(0, 1 - np.hypot(*np.mgrid[-4:5, -4:5]) / radius)
    expected = ndimage.convolve(whole, cone / cone.sum())[4:-4, 4:-4]
    assert difference(ConicFilter(frame, radius, 2).apply(whole[inner]), expected) < 1e-13


@pytest.mark.parametrize("width", [10, 14, 17, 20, 30])
def test_a_stripe_projects_to_its_known_width(width):
    # The closed form takes the cone's profile across the stripe as a triangle; the true profile
    # is within a few percent of that, which moves a marginal stripe's edges by about a pixel.
    h = width / 20
    expected = 0 if h < 2 - math.sqrt(2) else 20 * math.sqrt(4 * h - h * h - 2) if h < 1 else width
    assert project(stripe(width), math.inf)[0].sum() == pytest.approx(expected, abs=1.5)


@given(st.floats(-1.5, 1.5))
def test_moving_edges_moves_them_that_far(pixels):
    field = np.pad(stripe(60), ((0, 0), (1, 1)), mode="edge")
    width = project(move_edges(field, pixels)[0], math.inf)[0].sum()
    # Across one pixel the quintic fill differs from the covered area by up to 0.11.
    assert width == pytest.approx(60 + 2 * pixels, abs=0.25)


@pytest.mark.parametrize("beta", [0, 8, math.inf])
def test_a_uniform_field_on_the_threshold_gives_finite_gradients(beta):
    noise = 1e-16 * np.random.default_rng(0).standard_normal((9, 9))
    density, pullback = project(0.5 + noise, beta)
    assert np.abs(pullback(np.ones_like(density))).max() <= 8.1 / 2


def test_without_sharpening_the_projection_changes_nothing():
    field = filtered(blobs((40, 30)), 5)
    assert project(field, 0)[0] == pytest.approx(field[1:-1, 1:-1])


def test_the_constraints_are_symmetric_and_part_wide_from_narrow():
    def both(field):
        return lengthscale_constraints(field, project(field, math.inf)[0], 20)[0]

    assert both(stripe(15)) == pytest.approx(both(1 - stripe(15))[::-1])
    assert both(stripe(15))[0] > 1e-5 and both(stripe(23)).max() < 1e-12


@pytest.mark.parametrize(("radius", "penalised"), [(5, True), (10, False)])
def test_only_tight_curves_are_penalised(radius, penalised):
    field = 0.5 + (radius - np.hypot(*np.mgrid[-20:21, -20:21] + 0.3)) / 16
    assert (Edges(field, 16).corners()[0] > 0) == penalised


@pytest.mark.parametrize("phase", [1, -1])
@pytest.mark.parametrize("width", [12, 14, 17])
def test_a_narrow_strip_costs_its_missing_width_squared_along_both_edges(phase, width):
    across = np.abs(np.arange(-40, 41) + 0.3)[:, None] * np.ones(34)
    field = 0.5 + phase * (width / 2 - across) / 16  # the slope that the penalty takes for granted
    expected = 2 * (32 / 16) * (max(0, 16 - width) / 16) ** 2
    # The window's integral is 16/15, and its samples sum to that within 3 %.
    assert Edges(field, 16).necks()[0] == pytest.approx(16 / 15 * expected, rel=0.03)


@pytest.mark.parametrize("half_spacing", [17, 18.5, 20, 22])
def test_a_neck_between_round_holes_is_penalised_if_it_measures_too_narrow(half_spacing):
    x, y = np.mgrid[-60:61, -40:41] + 0.2
    field = filtered((np.hypot(np.abs(x) - half_spacing, y) > 13) * 1.0, 16)
    density = project(field, math.inf)[0]
    i, j = np.array(density.shape) // 2
    width = density[i - 15 : i + 15, j].sum()
    assert (Edges(field, 16).necks()[0] > 0) == (width < 16)


def test_the_ruler_agrees_with_imageruler_on_a_whole_design():
    run = open_run(PAPER_DESIGN)
    framed = with_surroundings(run.spec, run.density, 32) > 0.5
    # imageruler alone objects to one pixel in each corner of the wedge, which is not designed.
    solid, void = (imageruler.length_scale_violations_solid(p, 16) for p in (framed, ~framed))
    assert (np.argwhere(solid) - 32).tolist() == [[1, 0], [1998, 0]] and not void.any()
    assert ruler.Ruler(run.spec, run.density).meets_target()


@pytest.mark.parametrize("library", [imageruler, None])
def test_the_ruler_measures_known_widths_with_or_without_opencv(monkeypatch, library):
    monkeypatch.setattr(ruler, "_imageruler", lambda: library)
    spec = QUICK.updated(input={"wedge_length_um": 0.0})
    x, y = np.indices(spec.region.shape)
    bar = np.hypot(x - 60.5, y - y.clip(30, 70)) < 3
    ring = abs(np.hypot(x - 160, y - 50) - 14) < 8.5
    assert ruler.Ruler(spec, (bar | ring) * 1.0).narrowest_nm() == (60, 110)


def test_repair_removes_a_speck_and_little_else():
    shape = Parametrisation(QUICK)
    latent = np.zeros(QUICK.region.shape)
    latent[40:70, 40:70] = latent[150:158, 50:58] = 1
    controls = shape.controls(latent)
    before = shape.density(shape.field(controls), math.inf)[0]
    assert not ruler.Ruler(QUICK, before).meets_target()
    controls, measures_right = make_manufacturable(shape, controls)
    after = shape.density(shape.field(controls), math.inf)[0]
    assert measures_right and ruler.Ruler(QUICK, after).meets_target()
    assert np.abs(after - before).sum() < 50 and after[:100] == pytest.approx(
        before[:100], abs=1e-6
    )


@pytest.mark.slow
def test_repair_mends_a_slit_that_the_wedge_keeps_from_widening():
    spec = QUICK.updated(region={"pixel_nm": 5})
    shape, latent = Parametrisation(spec), np.ones(spec.region.shape)
    latent[200:260, :16] = 0
    start = shape.controls(latent)
    mended, measures_right = make_manufacturable(shape, start)
    densities = [shape.density(shape.field(controls), math.inf)[0] for controls in (start, mended)]
    assert [ruler.Ruler(spec, density).meets_target() for density in densities] == [False, True]
    assert measures_right


def test_oversize_asks_for_that_much_wider_a_strip():
    def shortfall(width):
        field = stripe(width)
        return lengthscale_constraints(field, project(field, math.inf)[0], 20, 1.3)[0][0]

    assert shortfall(23) > 1e-6 and shortfall(27) < 1e-12  # 1.3 radii are 26 pixels


@pytest.mark.parametrize("pixel_nm", [5, 10, 20])
def test_the_sparse_slopes_of_the_field_are_the_filters(pixel_nm):
    shape, rng = (
        Parametrisation(QUICK.updated(region={"pixel_nm": pixel_nm})),
        np.random.default_rng(0),
    )
    chosen = rng.random(shape.spec.region.shape) < 0.05
    first, second = rng.random((2, math.prod(shape.control_shape)))
    change = (shape.field(second) - shape.field(first))[2:-2, 2:-2][chosen]
    assert shape.field_slopes(chosen) @ (second - first) == pytest.approx(
        change, abs=1e-13
    )  # round-off
