"""The frequency-domain solver against things that it shares nothing with."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from prismless import create_operator, load_spec
from prismless.backend import Model
from prismless.device.geometry import pixel_edges
from prismless.testing import small_spec
from prismless_fdfd.stencil import assemble
from prismless_fdfd.whole import multifrontal_inverse, whole_plan
from support import blobs, difference, shared_data


@pytest.mark.parametrize("polarization", ["Ez", "Hz"])
@pytest.mark.parametrize("mode", [1, 2])
def test_a_straight_guide_transmits_everything(polarization, mode):
    spec = load_spec("quick").updated(
        band={"unknowns": 1},
        input={"width_um": 0.46, "wedge_length_um": 0.0, "mode": mode},
        sensors={"count": 1, "width_um": 0.46, "mode": mode},
        simulation={"polarization": polarization},
    )
    density = np.zeros(spec.region.shape)
    density[120 - 23 : 120 + 23] = 1
    response = create_operator(spec, wavelengths_nm=[1500, 1600]).forward(density)
    assert response == pytest.approx(1, abs=1e-4)  # only the mode's tail in the PML is lost


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from(["Ez", "Hz"]), st.sampled_from([0.04, 0.28]))
def test_no_device_gives_out_more_than_it_gets(seed, polarization, gap_um):
    spec = small_spec().updated(
        sensors={"gap_um": gap_um, "width_um": 0.32}, simulation={"polarization": polarization}
    )
    response = create_operator(spec).forward(blobs(spec.region.shape, seed) ** (seed % 3 / 4))
    assert response.min() >= 0 and response.sum(axis=0).max() <= 1


def test_mirroring_the_pattern_reverses_the_sensors():
    operator, density = create_operator(small_spec()), blobs(small_spec().region.shape)
    # ceviche's PML is two cells thicker on the low side, and reflects about 1e-4 at this size.
    assert difference(operator.forward(density[::-1])[::-1], operator.forward(density)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "published_db"),
    [
        ("converter_schubert_circle_x33491673_w307_s134", -0.19),
        ("converter_meep_min_linewidth_90nm", -0.62),
        ("converter_meep_min_linewidth_225nm", -3.96),
    ],
)
def test_published_mode_converters(name, published_db):
    density = np.loadtxt(shared_data("mode-converter") / f"{name}.csv", delimiter=",").T
    spec = load_spec("quick").updated(
        band={"min_nm": 1265, "max_nm": 1295, "unknowns": 1},
        materials={"solid_index": 3.5, "void_index": 1.5},
        input={"width_um": 0.4, "wedge_length_um": 0.0},
        region={"width_um": 1.6, "length_um": 1.6, "pixel_nm": 10},
        sensors={"count": 1, "width_um": 0.4, "mode": 2},
        simulation={
            "resolution_per_um": 100,
            "dispersion_correction": False,
            "pml_um": 0.3,
            "margin_um": 0.5,
        },
    )
    response = create_operator(spec, wavelengths_nm=[1265, 1270, 1275, 1285, 1290, 1295]).forward(
        density
    )
    # Published to 0.01 dB, from another cell and other mode monitors.
    assert 10 * np.log10(response.min()) == pytest.approx(published_db, abs=0.05)


@pytest.mark.slow
def test_the_dispersion_correction_brings_a_coarse_grid_nearer_the_truth():
    density = blobs(small_spec().region.shape)

    def response(resolution, corrected):
        grid = {"resolution_per_um": resolution, "dispersion_correction": corrected}
        return create_operator(small_spec().updated(simulation=grid)).forward(density)

    # Richardson extrapolation of the plain scheme: the truth owes nothing to the correction.
    truth = (4 * response(100, False) - response(50, False)) / 3
    assert difference(response(25, True), truth) < difference(response(25, False), truth) / 2


@pytest.mark.slow
def test_hz_scattering_by_a_cylinder_converges_to_mies_series():
    radius, index, k = 0.22, 2.5, 2 * np.pi / 1.55
    errors = []
    for resolution in (20, 40, 80):
        spec = small_spec().updated(
            region={"pixel_nm": 2.5},
            simulation={"polarization": "Hz", "resolution_per_um": resolution},
        )
        model = Model(spec)
        x, y = (edges[1:] - 0.00125 for edges in pixel_edges(spec))
        disc = np.clip(0.5 + (radius - np.hypot(x[:, None], y - 0.3)) / 0.0025, 0, 1)
        # The cylinder alone, without guides or wedge, lit by a line source beside it.
        empty = np.full_like(model.permittivity(1550), model.permittivity(1550)[0, 0, 0])
        filled = empty.copy()
        inner = np.s_[:, model.box[0], model.box[1].start + 2 : model.box[1].stop - 2]
        filled[inner] = model.box_permittivity(disc, 1550)[0][0][:, :, 2:-2]
        x, y = np.meshgrid(model.grid.nodes_um(0), model.grid.nodes_um(1) - 0.3, indexing="ij")
        source = np.zeros(x.shape, complex)
        at = np.unravel_index(np.hypot(x + 0.9, y).argmin(), x.shape)
        source[at] = 1
        total, incident = (
            multifrontal_inverse(whole_plan(model), assemble(model, 1550, e))(source)
            for e in (filled, empty)
        )

        r, angle = np.hypot(x, y), np.arctan2(y, x)
        ring, m = abs(r - 0.45) < 0.03, np.arange(-8, 9)[:, None]
        inside = special.jvp(m, index * k * radius) / (index * special.jv(m, index * k * radius))
        strength = -(special.jvp(m, k * radius) - inside * special.jv(m, k * radius)) / (
            special.h1vp(m, k * radius) - inside * special.hankel1(m, k * radius)
        )
        waves = special.hankel1(m, k * r[at]) * special.hankel1(m, k * r[ring])
        series = 0.25j * np.sum(
            strength * waves * np.exp(1j * m * (angle[ring] - angle[at])), axis=0
        )
        errors.append(difference((total - incident)[ring], series))
    # Without off-diagonal ε, a curved edge converges at first order: each halving of the pitch
    # about halves the error. A wrong equation would level off, and leave an offset at zero pitch.
    assert errors[0] > 1.7 * errors[1] > 1.7**2 * errors[2]
    assert abs(2 * errors[2] - errors[1]) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("polarization", ["Ez", "Hz"])
def test_the_far_field_matches_a_simulation_that_holds_the_screen(polarization):
    spec = load_spec("quick-screen").updated(
        simulation={"polarization": polarization, "resolution_per_um": 25}
    )
    density = blobs(spec.region.shape, width=8)
    transformed = create_operator(spec, wavelengths_nm=[1550]).forward(density)[:, 0]

    # The same device in a cell so large that the screen lies inside it.
    wide = spec.updated(simulation={"margin_um": 8.8}, sensors={"distance_um": 20.0})
    operator = create_operator(wide, wavelengths_nm=[1550], options={"method": "whole"})
    model = operator.model
    field = operator.solve_fields(model.box_permittivity(density, 1550)[0])[0]
    row = np.abs(model.grid.edges_um(1) - 5.0).argmin()
    flux = (field[:, row - 1].conj() * field[:, row]).imag
    direct = [flux[np.abs(model.grid.nodes_um(0) - x) < 1].sum() for x in spec.sensors.centres_um]
    assert difference(transformed, direct) < 0.02  # the input guide is left out beyond the contour
