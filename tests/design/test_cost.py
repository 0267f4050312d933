import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from prismless import load_spec
from prismless.optimization import optimizers
from prismless.optimization.chips import ChipSolver, Conditions, SolvedChips
from prismless.optimization.geometry import DesignGeometry, Shaping
from prismless.optimization.objective import DesignObjective
from prismless.optimization.recipes import plan_stages
from prismless.optimization.state import Variables
from prismless.optimization.surrogate import Surrogate
from prismless.optimization.variations import drawn_sample, fixed_sample
from prismless.optimization.wavelengths import node_count
from prismless.runs.solver import Solver
from support import blobs, tiny_spec

RING = {"kind": "ring", "fsr_nm": 40, "linewidth_nm": 8, "states": 6}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "beta"),
    [
        ({}, 8),
        ({}, math.inf),
        ({"optimization": {"exponent": 2}}, 32),
        ({"optimization": {"objective": "log-determinant"}}, 8),
        ({"optimization": {"objective": "end-to-end", "batch": 20}}, 8),
        ({"fabrication": {"edge_bias_nm": 8}}, math.inf),
        ({"fabrication": {"edge_bias_nm": 8}, "optimization": {"optimizer": "lbfgs"}}, math.inf),
        ({"fabrication": {"edge_bias_nm": 8}, "optimization": {"chips": 2}}, 16),
        ({"region": {"min_feature_nm": 240}}, math.inf),
        ({"optimization": {"max_reflection_db": -30}}, 8),
        ({"band": {"basis": "cosine", "drift_nm": 10}}, 8),
        ({"band": {"basis": "cosine", "unknowns": 10}, "tuner": RING}, 8),
    ],
)
def test_the_whole_chain_has_the_right_gradient(changes, beta):
    spec = tiny_spec(**changes)
    geometry = DesignGeometry(spec)
    latent = 0.1 + 0.8 * blobs(spec.region.shape, width=2)
    x = Variables(geometry.parametrisation.controls(latent), 0.7).pack()
    # With L-BFGS the cost is the mean over a fixed sample of chips.
    sample = drawn_sample(spec, 3) if spec.optimization.optimizer == "auto" else fixed_sample(spec)
    shaping = Shaping(beta, 100.0, 1.0, [variation.bias_nm for variation in sample.variations])
    # Only a band that is traced by a spline can be read beside its nodes.
    conditions = Conditions(spread_nm=2.0 if spec.tuner or spec.band.drift_nm else 0.0)

    with ChipSolver(DesignObjective(spec), Solver("fdfd").operator) as chips:

        def evaluate(point):
            controls, regularisation = Variables.unpack(point)
            shaped = geometry.shape(controls, shaping)
            solved = chips.solve(shaped.densities, sample, conditions, regularisation)
            gradient = Variables(shaped.pullback(solved.to_densities), solved.to_regularisation)
            return solved.cost + shaped.penalty, gradient.pack()

        step = 1e-6 * np.random.default_rng(0).standard_normal(len(x))
        slope = (evaluate(x + step)[0] - evaluate(x - step)[0]) / 2
        assert evaluate(x)[1] @ step == pytest.approx(slope, rel=1e-4)  # round-off over the step


def test_nlopts_constraints_have_the_right_gradients():
    geometry = DesignGeometry(tiny_spec())
    x = geometry.parametrisation.controls(blobs(geometry.spec.region.shape, width=2))
    step = 1e-7 * np.random.default_rng(0).standard_normal(len(x))
    slopes = (geometry.constraints(x + step)[0] - geometry.constraints(x - step)[0]) / 2
    assert geometry.constraints(x)[1] @ step == pytest.approx(slopes, rel=1e-4)


def by_lbfgs(cost, start):
    return optimizers.lbfgs(cost, start, 400)[0]


def by_adam(cost, start):
    memory = {"x": start}
    for _ in range(400):
        optimizers.adam_step(memory, cost(memory["x"])[1], 0.01)
    return memory["x"]


def by_mma(cost, start):
    memory, budget = {"x": start}, iter(range(400))

    def counted(x):
        if next(budget, None) is None:
            raise optimizers.StageOver
        return cost(x)

    with pytest.raises(optimizers.StageOver):
        optimizers.ccsa(counted, memory, None)
    return memory["x"]


@pytest.mark.parametrize("run", [by_lbfgs, by_adam, by_mma])
def test_optimisers_find_scipys_minimum_in_a_box(run):
    rng = np.random.default_rng(0)
    matrix, centre = np.eye(30) + 0.1 * rng.standard_normal((30, 30)), rng.uniform(-0.5, 1.5, 30)

    def bowl(x):
        miss = matrix @ (x - centre)
        return miss @ miss, 2 * matrix.T @ miss

    found = run(bowl, np.full(30, 0.5))
    expected = minimize(bowl, np.full(30, 0.5), jac=True, bounds=[(0, 1)] * 30).fun
    assert bowl(found)[0] == pytest.approx(expected, rel=1e-3)  # Adam is the slowest


def test_the_published_recipe_is_the_papers():
    spec = load_spec("paper").updated(optimization={"recipe": "published"})
    stages = plan_stages(spec, polishing=False)
    assert node_count(spec) == 7
    assert [stage.beta.last for stage in stages] == [2, 4, 8, 16, 32, math.inf, math.inf]
    assert [stage.optimizer for stage in stages] == ["mma"] * 6 + ["ccsa"]


@given(st.integers(1, 3000), st.sampled_from(["default", "published", "fixed-beta"]), st.booleans())
def test_a_recipe_spends_the_evaluations_asked_for(total, recipe, polishing):
    stages = plan_stages(
        tiny_spec(optimization={"evaluations": total, "recipe": recipe}), polishing
    )
    assert sum(stage.evaluations for stage in stages) == total
    assert recipe == "fixed-beta" or stages[-1].beta.first == math.inf
    assert stages[-1].repairs == (recipe == "default")
    assert min(stage.evaluations for stage in stages) >= min(total, 4)  # none is only a start


@pytest.mark.parametrize("steeper", [1, 100])
def test_a_step_after_a_new_grid_promises_no_more_than_there_is_to_gain(steeper):
    geometry, shaping = DesignGeometry(tiny_spec()), Shaping(math.inf, 1.0)
    controls = geometry.parametrisation.controls(blobs(geometry.spec.region.shape, width=6))
    densities = geometry.shape(controls, shaping).densities
    gradient = blobs(densities.shape[1:], seed=1, width=6)[None] - 0.5
    surrogate = Surrogate(geometry, {})
    for scale in (0.01, 0.01 * steeper):  # the first sets the model's curvature
        solved = SolvedChips(3.0, scale * gradient, 0.0, {})
        surrogate.anchor(Variables(controls).pack(), densities, solved)
    assert 0 < surrogate.propose(controls, shaping)[1] < 0.5
