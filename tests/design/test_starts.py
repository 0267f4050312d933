import csv
import json
import shutil
from functools import partial

import distributed
import numpy as np
import pytest

import prismless
from prismless.layout.outline import offset_density
from prismless.optimization.state import State
from prismless.quadrature import gauss_legendre
from prismless.reporting.page import write_report
from prismless.workflows import starts
from support import tiny_spec


@pytest.mark.slow
def test_tolerant_starts_are_ranked_by_their_worst_bias(tmp_path, monkeypatch):
    spec = tiny_spec(fabrication={"edge_bias_nm": 12})
    biases = [starts.tolerated_biases(spec)[end] for end in (0, -1)]
    assert [variant.bias_nm for variant in biases] == [-12, 12]
    monkeypatch.setattr(starts, "tolerated_biases", lambda spec: biases)
    short = spec.updated(optimization={"evaluations": 12})
    run = prismless.design(short, tmp_path / "run", starts=2, processes=1)
    with (run.path / "starts.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        home = prismless.open_run(run.path / "starts" / f"seed-{row['seed']}")
        norms = [biased_norm(home, variant.bias_nm) for variant in biases]
        # 30 nodes resolve this smooth response as well as the band's 101.
        assert float(row["worst_band_nuclear_norm"]) == pytest.approx(max(norms), rel=1e-3)

    fragile = {"meets_min_feature": True, "band_nuclear_norm": 5, "worst_band_nuclear_norm": 90}
    sturdy = {"meets_min_feature": True, "band_nuclear_norm": 8, "worst_band_nuclear_norm": 9}
    assert min(fragile, sturdy, key=starts.rank_of) is sturdy
    best = min(
        rows, key=lambda r: (r["meets_min_feature"] != "True", float(r["worst_band_nuclear_norm"]))
    )
    assert run.metrics["seed"] == int(best["seed"])

    # Whichever start a run holds, as after another release's ranking, it keeps that one whole.
    other = prismless.open_run(run.path / "starts" / f"seed-{1 - run.metrics['seed']}")
    shutil.copy(other.path / "design.npz", run.path)
    for name in ("metrics.json", "response.csv"):
        (run.path / name).unlink()
    prismless.design(short, run.path, resume=True)
    assert np.array_equal(run.density, other.density) and run.metrics == other.metrics

    # A run that is measured again keeps its seed, with or without the starts' own folders.
    shutil.copy(run.path / "starts/seed-1/design.npz", run.path)
    for lose_the_starts in (False, True):
        if lose_the_starts:
            shutil.rmtree(run.path / "starts")
        (run.path / "metrics.json").write_text("{")
        assert prismless.design(short, run.path, resume=True).metrics["seed"] == 1


def test_a_start_that_breaks_the_rules_ranks_last_and_says_so(own_run):
    passing = {"meets_min_feature": True, "band_nuclear_norm": 8, "rule_violations": 0}
    failing = {"meets_min_feature": True, "band_nuclear_norm": 5, "rule_violations": 3}
    assert min(failing, passing, key=starts.rank_of) is passing
    rules = {"rules": {"width_nm": 60, "space_nm": 70, "angle_degrees": 80}}
    for row, words in ((passing, "layout passes KLayout"), (failing, "too near: 3")):
        (own_run.path / "metrics.json").write_text(json.dumps(own_run.metrics | row | rules))
        assert words in write_report(own_run).read_text()


def biased_norm(run, bias_nm):
    width_um = run.spec.input.width_um + bias_nm / 500
    gap_um = run.spec.sensors.gap_um - bias_nm / 500
    feed = run.spec.input
    flare = np.arctan2((run.spec.region.width_um - feed.width_um) / 2, feed.wedge_length_um)
    wedge_um = feed.wedge_length_um + bias_nm / 1000 * np.tan(flare / 2)  # its throat moves too
    spec = run.spec.updated(
        input={"width_um": width_um, "wedge_length_um": wedge_um},
        sensors={"width_um": width_um, "gap_um": gap_um},
    )
    operator = prismless.create_operator(spec, wavelengths_nm=gauss_legendre(1500, 1600, 30)[0])
    response = operator.forward(offset_density(run.spec, run.density, bias_nm))
    return prismless.objectives.nuclear_norm(response, 2)


def assert_live(seen, evaluations):
    for seed in (0, 1):
        assert any(f"seed {seed}: beta" in progress.message for progress in seen)
    assert seen[-1].done == seen[-1].total == evaluations
    assert seen[-1].message.startswith("2 of 2 starts finished")


def evaluations_in(run):
    return sum(prismless.open_run(home).metrics["evaluations"] for home in run.glob("starts/*"))


def hiding(folder):
    """A script after which a worker fails on any use of the folder, as if it had none."""
    return f"""
import sys

def refuse(event, arguments):
    if event.startswith(("open", "os.")) and arguments:
        if str(arguments[0]).startswith({str(folder)!r}):
            raise PermissionError(f"this worker cannot see {{arguments[0]}}")

sys.addaudithook(refuse)
"""


@pytest.mark.slow
def test_starts_report_live_and_need_no_shared_folder(tmp_path):
    spec, seen = tiny_spec(optimization={"evaluations": 12}), []
    # A lambda, as from a script or a notebook, which no worker could import.
    design = partial(prismless.design, spec, objective=lambda f: 1 / f[0, 0] + 1 / f[2, -1])
    local = design(tmp_path / "local", starts=2, processes=2, progress=seen.append)
    assert_live(seen, evaluations_in(local.path))

    out, seen = tmp_path / "remote", []

    def interrupt(progress):
        if list(out.glob("starts/*/checkpoint.npz")):
            raise KeyboardInterrupt

    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    (tmp_path / "hide.py").write_text(hiding(out))
    settings["preload"] = str(tmp_path / "hide.py")
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **settings) as cluster:
        address = cluster.scheduler_address
        client = distributed.Client(address, set_as_default=False)
        with client, pytest.raises(PermissionError):
            client.submit(out.mkdir).result()
        with pytest.raises(KeyboardInterrupt):
            design(out, starts=2, scheduler=address, progress=interrupt)
        assert State.load(next(out.glob("starts/*/checkpoint.npz")), 2).backend == "fdfd"
        remote = design(out, resume=True, scheduler=address, progress=seen.append)
    assert_live(seen, evaluations_in(out))
    assert np.array_equal(remote.density, local.density)
    assert remote.metrics["objective"]["name"] == "<lambda>"
    assert not list(out.glob("starts/*/checkpoint.npz"))
