"""The stack, the ports and the vector modes, against closed forms and published numbers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prismless import InputError, create_operator, load_spec
from prismless.backend import (
    Permittivities,
    SlabModel,
    Stack,
    ports,
    stacked,
    stacked_pullback,
    strip_mode,
)
from prismless.device.slab.dispersion import exact_constant, grid_constant
from prismless.device.slab.tensor import inverse_tensor
from slab_cases import crossing_strip_indices, straight

SOI = load_spec("soi-220-3d")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("polarization", "index", "group_index"), [("TE", 2.4455, 4.191), ("TM", 1.7742, 3.730)]
)
def test_the_standard_strip_has_its_published_indices(polarization, index, group_index):
    # SiEPIC's e-beam kit, from Lumerical. Its silicon's index differs from ours by about 0.1 %.
    spec = SOI.updated(simulation={"polarization": polarization})
    short, long = (strip_mode(spec, 0.5, nm).index for nm in (1545, 1555))
    assert (short + long) / 2 == pytest.approx(index, rel=0.005)
    assert (short + long) / 2 - 1550 * (long - short) / 10 == pytest.approx(group_index, rel=0.01)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("cladding", ["SiO2", "air"])
def test_fine_layers_give_the_slabs_closed_form(polarization, cladding):
    stack = Stack(
        SOI.updated(materials={"void": cladding}, simulation={"polarization": polarization})
    )
    assert stack.mirrored == (cladding == "SiO2")
    materials, wavenumber = stack.permittivities(1550), 2 * np.pi / 1.55
    on_grid = grid_constant(stack, stack.layers(0.004, 2.0), 0.004, materials, wavenumber)
    # The error is of second order: 3 % with layers of 55 nm leaves 2e-4 with 4.6 nm.
    assert on_grid == pytest.approx(exact_constant(stack, materials, wavenumber), rel=4e-4)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_half_the_stack_has_the_mode_of_the_whole(polarization):
    spec = SOI.updated(
        materials={"void": None, "void_index": 1.444, "substrate": None},
        simulation={"polarization": polarization},
    )
    table = {"wavelengths_nm": [1000, 2000], "index": [1.444 + 1e-9] * 2}
    half, whole = (SlabModel(each) for each in (spec, spec.updated(materials={"substrate": table})))
    assert whole.layers.count == 2 * half.layers.count
    found = [
        model.port_modes(4.05, model.stack.permittivities(1550))[0].mode.index
        for model in (half, whole)
    ]
    assert found[0] == pytest.approx(found[1], abs=1e-7)  # the same equations, but for 1e-9


def test_a_trapezoids_modes_are_those_of_finite_elements():
    # By femwell, from benchmarks/slab_truth.py. The slope couples the last two modes, and parts
    # them from 0.015 to 0.088. The grid of 40 px/µm errs by up to 0.01 on vertical walls as well.
    first, second, third = crossing_strip_indices(70, 40)
    assert [first, second, third] == pytest.approx([2.6104, 1.8930, 1.8049], abs=0.012)
    assert second - third == pytest.approx(0.0881, rel=0.05)


@pytest.mark.parametrize("degrees", [75, 105])
def test_sloped_walls_lean_by_their_angle_all_round_a_pillar(degrees):
    spec = SOI.updated(
        band={"unknowns": 1},
        materials={"sidewall_degrees": degrees},
        region={"width_um": 1.0, "length_um": 1.0},
        sensors={"count": 1},
    )
    x_um, y_um = (np.indices(spec.region.shape) - 49.5) * 0.01
    pillar = np.clip((0.25 - np.hypot(x_um, y_um)) / 0.01 + 0.5, 0, 1)
    model, materials = SlabModel(spec), Permittivities(2.0, 1.0, 1.0)
    layers = model.layers
    levels = layers.shares(), layers.wall_offsets_um()
    filled, empty = (model.box_tensor(each, materials, *levels)[0] for each in (pillar, 0 * pillar))
    areas_um2 = (1 / filled[2] - 1 / empty[2]).sum(
        axis=(0, 1)
    ) * model.grid.pitch_um**2  # by Ez's ε
    in_slab = np.abs(layers.middles_um) < layers.face_um
    expected_um = 0.25 - layers.middles_um[in_slab] / np.tan(np.radians(degrees))
    # The walls move by up to 22 nm. Upwind steps overrate a round edge's length by a few per cent.
    assert np.sqrt(areas_um2[in_slab] / np.pi) == pytest.approx(expected_um, abs=0.001)


def test_a_sloped_guide_has_one_cross_section_through_the_region_and_at_its_ports():
    spec, guide = straight(materials={"sidewall_degrees": 75})
    model = SlabModel(spec)
    materials = model.stack.permittivities(1550)
    levels = model.layers.shares(), model.layers.wall_offsets_um()
    tensor = model.background_tensor(materials, *levels)
    tensor[:, model.box[0], model.box[1]] = model.box_tensor(guide, materials, *levels)[0]
    port = model.port_modes(4.05, materials)[0]
    along_y = 1 / tensor[1, port.columns]  # ε for Ey, the plain mean, shape (x, y, z)
    assert along_y[:, port.row] == pytest.approx(port.mode.section.permittivity[1], abs=1e-6)
    # In the region the walls are a pixel soft, so it is the widths that are equal: here to 1 nm.
    assert np.ptp(along_y.sum(axis=0), axis=0).max() < 0.2


def test_a_wide_strips_modes_come_in_order():
    model = SlabModel(SOI.updated(input={"width_um": 1.0, "mode": 2}))
    second = model.port_modes(4.05, model.stack.permittivities(1550))[0].mode
    across = second.ex[:, 0][np.abs(second.ex[:, 0]) > 0.05 * np.abs(second.ex).max()]
    assert np.count_nonzero(np.diff(np.sign(across))) == 1


def test_a_mode_that_only_the_effective_index_guides_is_refused():
    spec = SOI.updated(materials={"void": "air"}, input={"width_um": 0.25})
    with pytest.raises(InputError, match="0.25 × 0.22 µm does not guide TE mode 1.*input.width_um"):
        create_operator(spec)


def test_ports_lie_on_their_guides():
    feed, first, *_, last = ports(SOI, guide_length_um=1.0)
    assert (feed.name, feed.x_um, feed.y_um, feed.outward) == ("o1", 0, -3, -1)
    assert (first.name, first.x_um, first.y_um, first.outward) == ("o2", -2.5, 3, 1)
    assert (last.name, last.x_um, last.width_um) == ("o7", 2.5, 0.5)


@given(st.floats(0.02, 0.1), st.floats(150, 500), st.booleans(), st.sampled_from(["SiO2", "air"]))
def test_any_grid_holds_exactly_the_slabs_thickness(pitch_um, thickness_nm, graded, cladding):
    stack = Stack(SOI.updated(materials={"thickness_nm": thickness_nm, "void": cladding}))
    layers = stack.layers(pitch_um, 1.0, graded=graded)
    shares, wanted_um = layers.shares(), thickness_nm / (2000 if stack.mirrored else 1000)
    assert shares.sum(axis=2) == pytest.approx(1, abs=1e-8)
    assert shares[0, :, 0] @ layers.spans_um == pytest.approx(wanted_um)
    assert shares[2, :, 0] @ layers.thicknesses_um == pytest.approx(wanted_um)


@given(st.floats(0, 1), st.floats(0, np.pi))
def test_a_laminates_tensor_has_wieners_two_means_as_its_axes(fraction, angle):
    normal = np.array([np.cos(angle), np.sin(angle)])
    products = np.array([*normal**2, normal.prod()]).reshape(3, 1, 1)
    all_slab = np.tile([1.0, 0, 0], (3, 1, 1))
    description = (np.full((3, 1, 1), fraction), products)
    xx, yy, zz, xy = inverse_tensor(description, Permittivities(12, 2, 2), all_slab).ravel()
    tensor, along = np.array([[xx, xy], [xy, yy]]), normal[::-1] * [-1, 1]
    mean, mean_inverse = 2 + 10 * fraction, (1 - fraction) / 2 + fraction / 12
    # The limiter takes under 1e-5 off an oxide-clad sidewall.
    assert tensor @ normal == pytest.approx(mean_inverse * normal, abs=1e-5)
    assert tensor @ along == pytest.approx(along / mean, abs=1e-5)
    assert zz == pytest.approx(1 / mean)


def test_the_stacks_pullback_matches_finite_differences():
    rng, materials = np.random.default_rng(0), Permittivities(12.0, 1.0, 2.1)
    shares = Stack(SOI.updated(materials={"void": "air"})).layers(0.05, 0.3, graded=False).shares()
    pattern, direction = rng.uniform(1, 12, (2, 3, 4))
    weights = rng.standard_normal((3, 4, shares.shape[1]))
    ahead, behind = (
        stacked(pattern + step * direction, shares, materials) for step in (1e-6, -1e-6)
    )
    slope = np.sum(stacked_pullback(weights, pattern, shares, materials) * direction)
    assert slope == pytest.approx(np.sum(weights * (ahead - behind)) / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    ("preset", "changes", "message"),
    [
        ("quick", {"simulation": {"dimensions": 3}}, "needs materials.thickness_nm"),
        ("soi-220-3d", {"simulation": {"dimensions": 1}}, "must be 2 or 3"),
        ("soi-220-3d", {"sensors": {"kind": "screen", "distance_um": 50}}, "in 2D only"),
        ("quick", {"fabrication": {"thickness_error_nm": 3}}, "needs materials.thickness_nm"),
    ],
)
def test_a_mistake_about_the_stack_is_named(preset, changes, message):
    with pytest.raises(InputError, match=message):
        load_spec(preset).updated(**changes)


def test_a_solver_of_vertical_walls_refuses_a_slope():
    sloped = straight(materials={"sidewall_degrees": 85})[0]
    with pytest.raises(InputError, match="vertical walls only"):
        create_operator(sloped, options={"smoothing": "diagonal"}).forward(
            np.ones(sloped.region.shape)
        )
    model = SlabModel(sloped)
    with pytest.raises(InputError, match="vertical walls only"):
        model.background_tensor(model.stack.permittivities(1550), model.layers.shares())


def test_a_backend_is_refused_in_dimensions_that_it_does_not_solve():
    with pytest.raises(InputError, match="'fdfd' does not solve in 3D.*Choose from: fdtd"):
        create_operator(SOI, "fdfd")
    with pytest.raises(InputError, match="'fdtd' does not solve in 2D.*fdfd"):
        create_operator("soi-220", "fdtd")
