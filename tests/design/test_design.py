import json
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest

import prismless
from prismless import InputError, objectives
from prismless.optimization.state import State
from prismless.quadrature import gauss_legendre
from prismless.runs.folder import locked
from prismless.spec import format_spec
from support import COMMAND, ROOT, command, refusal, tiny_spec

pytestmark = pytest.mark.slow


def test_a_design_improves_and_measures_its_minimum_feature(tiny_run):
    metrics, history = tiny_run.metrics, tiny_run.history
    assert metrics["band_nuclear_norm"] < history["nuclear_norm"][0] / 3
    assert (
        metrics["meets_min_feature"] and min(metrics["min_solid_nm"], metrics["min_void_nm"]) >= 120
    )
    assert metrics["evaluations"] == len(history["evaluation"])
    assert len(tiny_run.wavelengths_nm) >= 101 and list(tiny_run.wavelengths_nm[[0, -1]]) == [
        1500,
        1600,
    ]


def test_the_stored_figures_are_those_of_the_stored_pattern(tiny_run):
    def solve(nodes):
        operator = prismless.create_operator(
            tiny_run.spec, wavelengths_nm=gauss_legendre(1500, 1600, nodes)[0]
        )
        return operator.forward(tiny_run.density)

    # The stored ones come from the reduced model; 20 nodes resolve this smooth response.
    assert tiny_run.metrics["nuclear_norm"] == pytest.approx(
        objectives.nuclear_norm(solve(2)), rel=1e-4
    )
    assert tiny_run.metrics["band_nuclear_norm"] == pytest.approx(
        objectives.nuclear_norm(solve(20), 2), rel=1e-3
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"recipe": "published", "evaluations": 60},
        {"recipe": "fixed-beta", "objective": "log-determinant", "evaluations": 20},
        {
            "recipe": "fixed-beta",
            "objective": "end-to-end",
            "learning_rate": 0.03,
            "evaluations": 40,
        },
    ],
)
def test_other_recipes_and_objectives_improve_the_device(tmp_path, settings):
    run = prismless.design(tiny_spec(optimization=settings), tmp_path)
    assert run.history["nuclear_norm"].min() < run.history["nuclear_norm"][0] / 2
    assert run.finished


def test_a_tolerant_design_is_trained_across_the_whole_interval(tmp_path):
    run = prismless.design(
        tiny_spec(fabrication={"edge_bias_nm": 10}, optimization={"evaluations": 150}), tmp_path
    )
    biases = np.sort(run.history["bias_nm"])
    assert biases[0] < -10 and biases[-1] > 10 and np.diff(biases).max() < 0.5
    assert run.history["nuclear_norm"][-20:].max() < run.history["nuclear_norm"][0] / 2


def test_a_design_that_misses_the_minimum_feature_says_so(tmp_path):
    spec = tiny_spec(optimization={"recipe": "fixed-beta", "evaluations": 2})
    (tmp_path / "spec.toml").write_text(format_spec(spec))
    result = command("design", tmp_path / "spec.toml", "--out", tmp_path / "run")
    assert "does NOT reach the minimum feature" in result.stderr
    assert "\x1b" not in result.stderr and "[1/2]" in result.stderr


def test_polishing_starts_from_the_other_design(tiny_run, tmp_path):
    spec = tiny_spec(optimization={"evaluations": 8})
    run = prismless.design(spec, tmp_path / "run", start_from=tiny_run)
    assert run.history["nuclear_norm"][0] == pytest.approx(
        tiny_run.metrics["band_nuclear_norm"], rel=0.1
    )
    with pytest.raises(InputError, match="region of 1.6 × 0.6"):
        prismless.design("quick", tmp_path / "other", start_from=tiny_run)
    assert not (tmp_path / "other").exists()


def test_a_killed_run_resumes_to_the_very_same_design(tiny_run, tmp_path):
    spec, out = tiny_run.path / "spec.toml", tmp_path / "a run"
    for ending, rows in ((signal.SIGKILL, 6), (signal.SIGINT, 22)):
        process = subprocess.Popen(
            [*COMMAND, "design", spec, "--out", out, "--resume"],
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        history, deadline = out / "history.csv", time.monotonic() + 200
        while not (history.exists() and history.read_text().count("\n") > rows):
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.005)
        process.send_signal(ending)
        message = process.communicate()[1]
        if ending == signal.SIGINT:
            assert process.returncode == 1 and "--resume" in message and "Traceback" not in message
        run = prismless.open_run(out)
        assert not run.finished and run.density.shape == (80, 30)
        assert len(State.load(out / "checkpoint.npz", 2).history) >= rows
    assert "not finished" in refusal("export", out, "--out", tmp_path / "chip.gds")
    with pytest.raises(InputError, match="optimization.seed was 0, now 1"):
        prismless.design(spec, out, resume=True, seed=1)
    with pytest.raises(InputError, match="backend= was fdfd"):
        prismless.design(spec, out, resume=True, backend="ceviche")
    run = prismless.design(spec, out, resume=True)
    assert np.array_equal(run.density, tiny_run.density)
    assert np.array_equal(run.history["cost"], tiny_run.history["cost"])


def test_no_result_is_overwritten_or_written_twice(own_run, tmp_path):
    before = (own_run.path / "metrics.json").read_bytes()
    spec = own_run.path / "spec.toml"
    assert "--resume" in refusal("design", spec, "--out", own_run.path)
    with locked(own_run.path):
        assert "Another process" in refusal("design", spec, "--out", own_run.path, "--resume")
    prismless.design(spec, own_run.path, resume=True)
    assert (own_run.path / "metrics.json").read_bytes() == before
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        prismless.design(spec, tmp_path, resume=True)


def test_a_refusal_leaves_no_folder(tmp_path):
    for spec, arguments in (
        (tiny_spec(), {"backend": "none"}),
        (tiny_spec(region={"min_feature_nm": 300}), {}),
        (tiny_spec(region={"width_um": 9000.0, "length_um": 900.0}), {}),
    ):
        with pytest.raises(InputError):
            prismless.design(spec, tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


def test_damaged_and_newer_runs_are_explained(own_run):
    metrics = own_run.path / "metrics.json"
    metrics.write_text(json.dumps({**own_run.metrics, "format": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        prismless.report(own_run)
    np.savez(own_run.path / "design.npz", format=1, density=np.array([{}], object))
    with pytest.raises(InputError, match="damaged"):
        _ = own_run.density


@pytest.mark.parametrize("stored", ["release-0.1/unfinished", "release-0.2/unfinished"])
def test_a_stored_checkpoint_of_format_1_resumes(tmp_path, stored):
    folder = shutil.copytree(ROOT / "tests/product" / stored, tmp_path / "run")
    before = prismless.open_run(folder).history["cost"]
    run = prismless.design(folder / "spec.toml", folder, resume=True)
    assert np.array_equal(run.history["cost"][: len(before)], before)
    assert run.metrics["evaluations"] > len(before) > 0 and run.metrics["meets_min_feature"]


@pytest.mark.parametrize("evaluations", [1, 9])
def test_any_number_of_evaluations_ends_with_a_pattern_that_can_be_made(tmp_path, evaluations):
    # With one, the pattern to repair is the random start, in which every feature is too narrow.
    spec = tiny_spec(
        fabrication={"rules": "siepic-ebeam"}, optimization={"evaluations": evaluations}
    )
    metrics = prismless.design(spec, tmp_path / "run").metrics
    assert metrics["meets_min_feature"] and metrics["rule_violations"] == 0
    assert metrics["evaluations"] == evaluations


def test_the_design_is_the_best_of_the_repaired_patterns(tiny_run):
    history = tiny_run.history
    repaired = history["nuclear_norm"][history["stage"] == history["stage"].max()]
    response = prismless.create_operator(
        tiny_run.spec, wavelengths_nm=gauss_legendre(1500, 1600, 4)[0]
    ).forward(tiny_run.density)
    assert len(repaired) > 2
    assert objectives.nuclear_norm(response, 2) == pytest.approx(repaired.min(), rel=1e-6)


def test_beta_rises_without_a_collapse(tiny_run):
    history = tiny_run.history
    norms = history["nuclear_norm"][history["beta"] > 8]
    assert len(set(history["beta"])) > 10
    # With L-BFGS in the controls, each doubling of β multiplied the norm by 2 or far more.
    assert (norms[1:] < 1.5 * norms[:-1]).all()
