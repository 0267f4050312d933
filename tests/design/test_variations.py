"""Training over fabrication errors: what is drawn, and which device each operator is made for."""

import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import prismless
from prismless import InputError
from prismless.device.geometry import fixed_pieces
from prismless.layout.polygons import grown, rectangle, to_region
from prismless.optimization.chips import ChipSolver, Conditions
from prismless.optimization.objective import DesignObjective
from prismless.optimization.variations import drawn_sample, fixed_sample
from prismless.spec.variation import Variation, varied_spec
from support import tiny_spec

ERRORS = {"edge_bias_nm": 5, "thickness_error_nm": 3}
SLAB = prismless.load_spec("soi-220").updated(fabrication=ERRORS)
SLAB_3D = SLAB.updated(simulation={"dimensions": 3, "resolution_per_um": 20})


def operators_made(spec, draws):
    made, solved = [], []

    class Recorder(prismless.MeasurementOperator):
        closed = False

        def __init__(self, varied, wavelengths_nm, reflection):
            super().__init__(varied, wavelengths_nm)
            assert sum(not operator.closed for operator in made) < 5
            made.append(self)

        def compute_vjp(self, density):
            assert not self.closed
            solved.append(self.spec.materials.thickness_nm)
            return np.random.default_rng(0).random(self.shape) / 10, lambda _: density

        def close(self):
            self.closed = True

    with ChipSolver(DesignObjective(spec), Recorder) as chips:
        for draw in range(draws):
            sample = drawn_sample(spec, draw)
            chips.solve(np.zeros((1, *spec.region.shape)), sample, Conditions(0.5), 0.5)
            assert solved[-1] == 220 + sample.variations[0].thickness_nm
    assert all(operator.closed for operator in made)
    return [operator.spec for operator in made]


@given(st.integers(0, 2000))
def test_any_hundred_draws_visit_every_part_of_both_ranges(first):
    points = np.array([drawn_sample(SLAB_3D, first + n).variations[0][:2] for n in range(100)])
    counts = np.histogram2d(*points.T, bins=3, range=[(-5, 5), (-3, 3)])[0]
    assert counts.min() >= 1
    assert (points.min(axis=0) < [-5, -3]).all() and (points.max(axis=0) > [5, 3]).all()


def test_in_3d_every_draw_gets_its_own_guides_and_slab():
    specs = operators_made(SLAB_3D, 30)
    biases = [drawn_sample(SLAB_3D, draw).variations[0].bias_nm for draw in range(30)]
    assert [500 * (spec.sensors.width_um - 0.3) for spec in specs] == pytest.approx(biases)
    assert {spec.simulation.resolution_per_um for spec in specs} == {20}  # 10 is too coarse


def test_in_2d_five_operators_serve_every_draw():
    specs = operators_made(SLAB, 60)
    assert len({spec.materials.thickness_nm for spec in specs}) == len(specs) == 5
    assert {spec.simulation.resolution_per_um for spec in specs} == {25}


@pytest.mark.parametrize("bias_nm", [-5, 5])
def test_varied_guides_and_the_wedges_throat_are_the_offset_polygons(bias_nm):
    def pieces(spec):
        return [piece.corners() for piece in fixed_pieces(spec, 1.0)]

    offset = grown(to_region(pieces(SLAB), 1e-6), bias_nm / 1000, 1e-6)
    varied = to_region(pieces(varied_spec(SLAB, Variation(bias_nm))), 1e-6)
    windows = rectangle(-3, -2.5, 3, -1.9, 1e-6) + rectangle(-3, 2.1, 3, 2.9, 1e-6)
    # Over 0.17 µm of each flank the error grows to a twentieth of the bias: 4e-5 µm² in all.
    assert ((offset ^ varied) & windows).area() * 1e-12 < 1e-4


def test_errors_that_reach_cut_off_are_refused_before_any_work(tmp_path):
    spec = SLAB.updated(materials={"void": "air", "thickness_nm": 28}, simulation={"margin_um": 1})
    with pytest.raises(InputError, match="thickness off by -5.5 nm.*smaller errors"):
        prismless.design(spec.updated(fabrication={"thickness_error_nm": 5}), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "changes",
    [
        {"fabrication": {"edge_bias_nm": 8}, "optimization": {"optimizer": "lbfgs"}},
        {"optimization": {"recipe": "published", "objective": "end-to-end", "batch": 20}},
    ],
)
@pytest.mark.slow
def test_lbfgs_and_mma_get_one_fixed_sample_and_a_warning(tmp_path, caplog, changes):
    spec = tiny_spec(**changes).updated(optimization={"evaluations": 8})
    with caplog.at_level(logging.WARNING):
        history = prismless.design(spec, tmp_path).history
    biases = [variation.bias_nm for variation in fixed_sample(spec).variations]
    assert biases == ([-8, -4, 0, 4, 8] if "fabrication" in changes else [0])
    assert set(history["bias_nm"]) <= set(biases)
    assert f"one fixed sample (solves an evaluation: {len(biases)})" in caplog.text


def test_a_fixed_sample_has_as_many_chips_as_asked_and_begins_with_the_extremes():
    def sample(chips, **errors):
        spec = prismless.load_spec("quick-3d").updated(
            fabrication=errors, optimization={"chips": chips}
        )
        return [(chip.bias_nm, chip.thickness_nm) for chip in fixed_sample(spec).variations]

    both = {"edge_bias_nm": 3, "thickness_error_nm": 2}
    assert sample(2, **both) == [(-3, -2), (3, 2)]
    assert set(sample("auto", **both)) == {(-3, -2), (3, 2), (-3, 2), (3, -2), (0, 0)}
    assert len(set(sample(8, **both))) == 8
    assert sample(3, edge_bias_nm=3) == [(-3, 0), (0, 0), (3, 0)]
    assert sample(4) == [(0, 0)]


@pytest.mark.slow
def test_several_chips_at_once_give_the_same_design_on_any_number_of_processes(tmp_path):
    spec = tiny_spec(fabrication={"edge_bias_nm": 8}, optimization={"evaluations": 3, "chips": 3})
    biases = [v.bias_nm for draw in range(3) for v in drawn_sample(spec, draw).variations]
    assert len(set(biases)) == 9
    alone = prismless.design(spec, tmp_path / "alone")
    shared = prismless.design(spec, tmp_path / "shared", processes=2)
    assert np.array_equal(alone.density, shared.density)
    assert np.array_equal(alone.history["cost"], shared.history["cost"])
