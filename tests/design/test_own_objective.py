"""A user's own objective, as a function and from a plugin."""

import csv
import runpy
import shutil
import sys
import threading
import tomllib
from functools import partial

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import prismless
from prismless import InputError, SolverError, objectives
from prismless.optimization.objective import DesignObjective, as_objective
from prismless.optimization.objective_parcel import ObjectiveParcel
from prismless.quadrature import gauss_legendre
from prismless.studies.random_scatterers import random_scatterer
from prismless.workflows import starts
from support import ROOT, tiny_spec

EXAMPLE = ROOT / "examples" / "gp-objective"
posterior_variance = runpy.run_path(EXAMPLE / "prismless_gp_objective.py")["posterior_variance"]
SPEC = tiny_spec(optimization={"evaluations": 16})
NODES_NM, WEIGHTS = gauss_legendre(1500, 1600, 4)  # the default: two for each unknown


def install_the_example(patch, folder):
    """What pip would leave: the module, and its entry points in a .dist-info folder."""
    groups = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]
    ((group, entries),) = groups.items()
    record = folder / "site" / "example-0.1.dist-info"
    record.mkdir(parents=True)
    lines = [f"[{group}]", *(f"{name} = {module}" for name, module in entries.items())]
    (record / "entry_points.txt").write_text("\n".join(lines))
    shutil.copy(EXAMPLE / "prismless_gp_objective.py", record.parent)
    patch.syspath_prepend(record.parent)


def at_the_nodes(run):
    return prismless.create_operator(run.spec, wavelengths_nm=NODES_NM).forward(run.density)


def to_the_last_sensor(response):
    return -anp.mean(response[-1])


def stop_after(count):
    def observe(progress):
        if progress.done >= count:
            raise KeyboardInterrupt

    return observe


def test_the_examples_variance_is_the_error_of_the_best_linear_estimate():
    rng, count = np.random.default_rng(0), 100_000
    response = rng.uniform(0, 0.3, (3, 4))
    prior = np.exp(-((NODES_NM[:, None] - NODES_NM) ** 2) / (2 * 40**2))
    spectra = rng.multivariate_normal(np.zeros(4), prior, count)
    readings = spectra @ (response * WEIGHTS).T + 0.01 * rng.standard_normal((count, 3))
    squared_errors = np.linalg.lstsq(readings, spectra, rcond=None)[1] / count
    # The mean of 100,000 squares is good to √(2/100,000) = 0.45 %.
    assert posterior_variance(response, NODES_NM, WEIGHTS) == pytest.approx(
        WEIGHTS @ squared_errors, rel=0.015
    )


@pytest.mark.slow
def test_a_plugin_designs_by_name_and_its_run_outlives_it(tmp_path):
    spec = SPEC.updated(optimization={"objective": "posterior-variance"})
    with pytest.MonkeyPatch.context() as patch:
        install_the_example(patch, tmp_path)
        with pytest.raises(InputError, match="Did you mean 'posterior-variance'"):
            prismless.design(SPEC, tmp_path / "run", objective="posterior_variance")
        with pytest.raises(KeyboardInterrupt):
            prismless.design(spec, tmp_path / "run", progress=stop_after(6))
        run = prismless.design(spec, tmp_path / "run", resume=True)
    values = run.history["objective"]
    assert values[-1] < values[0] / 2
    # The finished pattern is one of those in the history, solved here on a fresh operator.
    final = posterior_variance(at_the_nodes(run), NODES_NM, WEIGHTS)
    assert np.abs(values / final - 1).min() < 1e-3

    (run.path / "metrics.json").unlink()
    again = prismless.design(spec, run.path, resume=True)
    assert again.metrics["objective"]["name"] == "posterior-variance"
    assert random_scatterer(again.spec, 0).any()
    with pytest.raises(InputError, match="optimization.objective: Unknown objective"):
        prismless.design(spec, tmp_path / "new")


@pytest.mark.slow
def test_a_function_resumes_exactly_and_only_as_it_was(tmp_path):
    whole = prismless.design(SPEC, tmp_path / "whole", objective=to_the_last_sensor)
    assert whole.history["objective"][-1] < 1.5 * whole.history["objective"][0] < 0

    out = tmp_path / "run"
    with pytest.raises(KeyboardInterrupt):
        prismless.design(SPEC, out, objective=to_the_last_sensor, progress=stop_after(6))
    for spec in (SPEC, out / "spec.toml"):
        with pytest.raises(InputError, match="Python function.*Pass it again"):
            prismless.design(spec, out, resume=True)
    with pytest.raises(InputError, match="begun with the objective to_the_last_sensor"):
        prismless.design(SPEC, out, resume=True, objective=lambda f: -anp.mean(f[0]))
    resumed = prismless.design(SPEC, out, resume=True, objective=lambda f: -f[2].sum() / 4)
    assert np.array_equal(resumed.density, whole.density)


@pytest.mark.slow
def test_mend_does_not_polish_for_another_objective(tmp_path, caplog):
    run = prismless.design(SPEC, tmp_path / "run", objective=to_the_last_sensor)
    mended = prismless.mend(run, tmp_path / "mended", rules={"width_nm": 70, "space_nm": 70})
    assert mended.metrics["evaluations"] == 1 and "objective=f" in caplog.text


@pytest.mark.slow
def test_starts_are_ranked_by_the_users_objective(tmp_path):
    spec = SPEC.updated(optimization={"evaluations": 8})
    run = prismless.design(spec, tmp_path, objective=to_the_last_sensor, starts=2, processes=1)
    with (tmp_path / "starts.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        solved = at_the_nodes(prismless.open_run(tmp_path / "starts" / f"seed-{row['seed']}"))
        # A spline through 201 samples of so smooth a response is as good as the solver.
        assert float(row["objective"]) == pytest.approx(to_the_last_sensor(solved), rel=1e-3)
    best = min(rows, key=lambda r: (r["meets_min_feature"] != "True", float(r["objective"])))
    assert run.metrics["seed"] == int(best["seed"])
    made = {"meets_min_feature": True}
    ours, theirs = ({"objective": -a, "band_nuclear_norm": a} | made for a in (9, 5))
    assert min(theirs, ours, key=starts.rank_of) is ours


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (7, "neither a function of F nor a name"),
        ("nuclear", "Unknown objective 'nuclear'.*inverse-power"),
        (lambda f: f[0], r"an array of shape \(4,\)"),
        (lambda f: None, "returns None"),
        (lambda f: 1j * f.sum(), "one real number"),
        (lambda f: f[5, 0], r"fails on a trial F of shape \(3, 4\).*IndexError"),
        (lambda f, target: f.sum(), "target.*wavelengths_nm"),
        (lambda f: np.linalg.svd(f)[1].sum(), "autograd.numpy in place of numpy"),
        (lambda f: f.sum() * np.inf, "not finite"),
        (lambda f: 1.0, "does not depend on F"),
        (lambda f: f.sum() + np.random.default_rng().random(), "another value each time.*rng"),
    ],
)
@pytest.mark.filterwarnings("ignore:Output seems independent")
def test_an_unfit_objective_is_refused_before_any_work(tmp_path, function, message):
    with pytest.raises(InputError, match=message):
        prismless.design(SPEC, tmp_path / "run", objective=function)
    assert not (tmp_path / "run").exists()


def test_an_objective_that_turns_infinite_is_named(tmp_path):
    def brittle(response):
        return anp.log(anp.min(response) - 0.016)  # just finite for the trials

    dark = SPEC.updated(region={"width_um": 4.0}, sensors={"gap_um": 1.5})
    with pytest.raises(SolverError, match="brittle or its gradient is not finite"):
        prismless.design(dark, tmp_path / "run", objective=brittle)


def test_random_numbers_come_from_the_sample():
    noisy = DesignObjective(SPEC, as_objective(lambda f, rng: f.sum() * rng.uniform(1, 2)))
    first, again, second = (noisy.value(np.ones((3, 4)), seed=seed) for seed in (0, 0, 1))
    assert noisy.is_random and first == again != second


def test_a_function_gets_the_arguments_that_it_has_no_value_for():
    response = np.random.default_rng(0).random((3, 4))
    for function, unknowns in (
        (objectives.nuclear_norm, 2),
        (partial(objectives.nuclear_norm, unknowns=3), 3),
    ):
        value = DesignObjective(SPEC, as_objective(function)).value(response)
        assert value == pytest.approx(objectives.nuclear_norm(response, unknowns))


@given(st.floats(-12, 12), st.sampled_from([1, -1]))
def test_the_cost_is_a_logarithm_whatever_the_unit_and_the_sign(decades, sign):
    goal = DesignObjective(SPEC, as_objective(lambda f: sign * 10**decades * f.sum()))
    response = np.full((3, 4), 0.1)
    # asinh x is off ln 2x by 1/4x², and x is several hundred.
    assert goal.evaluate(response, 0.5, 0).to_response == pytest.approx(sign / 1.2, rel=1e-4)


def test_a_function_that_cannot_reach_the_workers_says_so(tmp_path, monkeypatch):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent.*processes=1"):
        prismless.design(
            SPEC, tmp_path / "run", starts=2, objective=lambda f: f.sum() + lock.locked()
        )
    assert not (tmp_path / "run").exists()

    with monkeypatch.context() as patch:
        install_the_example(patch, tmp_path)
        spec = SPEC.updated(optimization={"objective": "posterior-variance"})
        parcel = ObjectiveParcel(DesignObjective(spec), travels=True)
    monkeypatch.delitem(sys.modules, "prismless_gp_objective")
    with pytest.raises(InputError, match="Install its module on every worker"):
        parcel.open(spec)
