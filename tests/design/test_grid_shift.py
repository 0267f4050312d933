"""A 3D design allows for the shift that its coarse grid gives the spectrum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import prismless
from prismless.optimization.chips import ChipSolver, Conditions
from prismless.optimization.objective import DesignObjective
from prismless.optimization.recipes import plan_stages
from prismless.optimization.variations import Sample
from prismless.optimization.wavelengths import allows_for_shift, shift_on_grid_nm

SOI = prismless.load_spec("soi-220-3d").updated(band={"basis": "cosine"})
DENSITY = np.zeros((1, *SOI.region.shape))


def comb(shift_on_the_specs_grid_nm, spec=SOI):
    """A solver of four peaks, whose only error is a shift that goes as the square of the pitch."""

    class Comb(prismless.MeasurementOperator):
        def compute_vjp(self, density):
            pitch = 20 / self.spec.simulation.resolution_per_um
            peaks_nm = np.r_[1530 + 35 * (np.arange(4) + 0.5) / 4, 0, 0]
            offsets_nm = self.wavelengths_nm - shift_on_the_specs_grid_nm * pitch**2
            return np.exp(-(((offsets_nm - peaks_nm[:, None]) / 4) ** 2)), lambda _: 0 * density

    return ChipSolver(DesignObjective(spec), Comb)


def figures(chips, conditions):
    return chips.solve(DENSITY, Sample(), conditions, 0.5).figures


@settings(max_examples=6)
@given(st.floats(-6, 6), st.sampled_from([0.8, 1.0, 1.5]))
def test_each_shifted_grid_gives_the_figures_of_one_three_times_as_fine(shift_nm, grid):
    with comb(shift_nm) as chips:
        found_nm = chips.grid_shift_nm(DENSITY[0], grid, 0.0)
        corrected = figures(chips, Conditions(grid, shift_on_grid_nm(found_nm, grid)))
        aimed = figures(chips, Conditions(3))
    # Shifts are tried 0.05 nm apart, and the estimate is extrapolated by a factor of up to 1.6.
    assert found_nm == pytest.approx(shift_nm * 8 / 9, abs=0.05)
    assert corrected["nuclear_norm"] == pytest.approx(aimed["nuclear_norm"], rel=0.01)


def test_slack_follows_a_comb_that_has_left_its_band():
    with comb(0) as centred, comb(8) as moved:
        right, rigid = figures(centred, Conditions()), figures(moved, Conditions())
        slack = figures(moved, Conditions(slack_nm=9))
    assert rigid["nuclear_norm"] > 2 * right["nuclear_norm"]
    assert 0 < slack["band_shift_nm"] < 8 and slack["nuclear_norm"] < rigid["nuclear_norm"] / 1.5


def test_a_drift_is_free_and_training_finds_the_best_band():
    with comb(0) as centred, comb(6, SOI.updated(band={"drift_nm": 8})) as moved:
        right, found = figures(centred, Conditions()), figures(moved, Conditions())
    # The comb is symmetric about its own middle, and the search ends within 0.02 nm.
    assert found["band_shift_nm"] == pytest.approx(6, abs=0.05)
    assert found["nuclear_norm"] == pytest.approx(right["nuclear_norm"], rel=1e-3)


@pytest.mark.parametrize("preset", ["soi-220-3d", "soi-220-3d-robust"])
@pytest.mark.parametrize("polishing", [False, True])
def test_every_binary_stage_estimates_the_shift(preset, polishing):
    spec = prismless.load_spec(preset)
    binary = [stage for stage in plan_stages(spec, polishing) if np.isinf(stage.beta.first)]
    assert binary and all(allows_for_shift(spec, stage) for stage in binary)


def test_2d_designs_and_those_with_few_nodes_get_no_estimate():
    for spec in (SOI.updated(optimization={"nodes": 4}), prismless.load_spec("soi-220")):
        assert not any(allows_for_shift(spec, stage) for stage in plan_stages(spec, False))
