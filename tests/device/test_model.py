import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prismless import load_spec
from prismless.backend import Model
from prismless.device.geometry import fixed_fill
from prismless.device.permittivity import resample
from prismless.device.plane.modes import CrossSection, cell_phase
from prismless.testing import small_spec
from support import blobs


@given(st.integers(3, 90), st.integers(3, 90))
def test_the_fixed_parts_keep_their_area_on_any_raster(columns, rows):
    x, y = np.linspace(-5.3, 5.1, columns + 1), np.linspace(-2.5, 1.5, rows + 1)
    area = fixed_fill(load_spec("paper"), x, y).sum() * np.diff(x)[0] * np.diff(y)[0]
    assert area == pytest.approx(13 * 0.2 * 0.5 + (0.2 + 10) / 2 * 2, rel=1e-10)


@given(st.floats(15, 45))
def test_area_averaging_conserves_the_solid(resolution):
    spec = small_spec().updated(
        simulation={"resolution_per_um": resolution, "dispersion_correction": False}
    )
    model, density = Model(spec), blobs(spec.region.shape)
    added = model.permittivity(
        1550, model.box_permittivity(density, 1550)[0][0]
    ) - model.permittivity(1550)
    assert added.sum() / resolution**2 == pytest.approx(density.sum() * 0.02**2 * (2.5**2 - 1))


def test_in_plane_fields_get_the_right_mean_at_a_flat_interface():
    spec = small_spec().updated(
        region={"pixel_nm": 5}, simulation={"polarization": "Hz", "dispersion_correction": False}
    )
    model, density = Model(spec), np.zeros(spec.region.shape)
    density[:163] = 1  # the interface is at x = 15 nm
    epsilon = model.permittivity(1550, model.box_permittivity(density, 1550)[0][0])
    i, j = model.grid.shape[0] // 2, model.box[1].start + 6
    # E_x, on the node at 25 nm, crosses it; E_y, at x = 0, runs along it. The floor on the normal
    # costs up to 1 % of the gap between the two means.
    assert epsilon[1, i, j] == pytest.approx(1 / (0.3 / 6.25 + 0.7), rel=0.01)
    assert epsilon[0, i - 1, j] == pytest.approx(0.8 * 6.25 + 0.2, rel=0.01)


@pytest.mark.parametrize(("polarization", "mode"), [("Ez", 1), ("Ez", 2), ("Hz", 1), ("Hz", 2)])
def test_guide_indices_converge_to_the_closed_form_at_second_order(polarization, mode):
    errors = []
    for resolution in (25, 50, 100):
        spec = small_spec().updated(
            input={"width_um": 0.72, "mode": mode},
            simulation={
                "resolution_per_um": resolution,
                "polarization": polarization,
                "dispersion_correction": False,
            },
        )
        model = Model(spec)
        materials = model.permittivity(1550)[:, :, model.source_row]
        section = CrossSection(
            model.grid.nodes_um(0), materials, 1.0, 2 * np.pi / 1.55, polarization
        )
        index = cell_phase(section, mode, guides=1) / model.phase_per_cell(1550)
        errors.append(abs(index - spec.guide_index(0.72, mode, 1550)))
    assert errors[2] < 2e-3  # n·(βh)²/24, the stencil's own dispersion, is 1e-3
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)  # higher orders are (βh)² ≈ 0.15
    assert errors[1] / errors[2] == pytest.approx(4, rel=0.15)


@given(st.integers(1, 40), st.integers(1, 40))
def test_resampling_keeps_the_mean(columns, rows):
    picture = blobs((17, 23))
    assert resample(picture, (columns, rows)).mean() == pytest.approx(picture.mean())
