import csv
import os
import signal

import distributed
import numpy as np
import pytest

import prismless
from prismless import InputError
from prismless.operators.response import BandResponse
from prismless.studies.trial import Trial
from support import command, refusal, tiny_spec

FEW = {"ensemble": 3, "spectra": 100}


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_evaluate_runs_every_study(own_run):
    result = command("evaluate", own_run.path, "--ensemble", 3, "--spectra", 100)
    assert result.returncode == 0, result.stderr
    folder = own_run.path / "evaluate"
    assert len(list(folder.glob("*.png"))) == len(list(folder.glob("*.csv"))) == 10

    design, *randoms = table(folder / "ensemble.csv")
    assert float(design["band_nuclear_norm"]) == pytest.approx(own_run.metrics["band_nuclear_norm"])
    assert all(min(float(r["min_solid_nm"]), float(r["min_void_nm"])) >= 120 for r in randoms)
    assert all(
        float(r["band_nuclear_norm"]) > 2 * float(design["band_nuclear_norm"]) for r in randoms
    )
    by_bias = {
        float(r["bias_nm"]): float(r["band_nuclear_norm"]) for r in table(folder / "bias.csv")
    }
    assert min(by_bias[-20], by_bias[20]) > by_bias[0] == float(design["band_nuclear_norm"])
    assert "Against random scatterers" in (own_run.path / "report.html").read_text()


def test_a_summary_claims_only_the_cases_that_were_solved(tiny_run, tmp_path):
    # These three guides fill the region's width, so it cannot shrink and they cannot grow.
    spec = tiny_run.spec.updated(sensors={"gap_um": 0.38})
    run = prismless.adopt(spec, tiny_run.density, tmp_path / "flush")
    result = prismless.evaluate(run, only=["size", "bias"], processes=1, **FEW)
    size, bias = (result.summary["studies"][name] for name in ("size", "bias"))
    solved = [float(row["size_error_percent"]) for row in table(result.path / "size.csv")]
    assert solved == [0, 0.2, 0.5, 1, 2] and size["skipped"] == [-2, -1, -0.5, -0.2]
    assert "off by 0 to 0.5 %" in size["finding"] and size["reach"] == 0
    assert "Not solved: -2, -1, -0.5, -0.2 %" in size["finding"]
    assert "At 1, 2.5, 5, 10, 20 nm some guides kept their width" in bias["finding"]


def test_the_noise_study_matches_error_propagation():
    # Seven sensors that each see one Legendre polynomial on top of a flat response.
    spec = prismless.load_spec("paper").updated(sensors={"count": 7})
    nodes, weights = np.polynomial.legendre.leggauss(101)

    def basis(positions):
        return np.polynomial.legendre.legvander(positions, 6) * np.sqrt(2 * np.arange(7) + 1)

    even = np.linspace(-1, 1, 201)
    even_nm = spec.band.centre_nm + spec.band.width_nm / 2 * even
    trial, device = Trial(spec, 4000), BandResponse(spec, even_nm, 0.02 + 0.005 * basis(even).T)
    response = 0.02 + 0.005 * basis(nodes).T
    inverse = np.linalg.inv(response * weights / 2 @ basis(nodes))
    noise = 0.01 * trial.readings(response, 0) * np.random.default_rng(1).standard_normal((4000, 7))
    expected = np.median(np.linalg.norm(noise @ inverse.T, axis=1)) / 3
    assert trial.error(device) == pytest.approx(expected, rel=0.03)  # two samples of 4,000


def test_finished_members_survive_an_interruption(own_run):
    def interrupt(progress):
        if progress.done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        prismless.evaluate(own_run, only=["size"], processes=1, progress=interrupt, **FEW)
    seen = []
    first = prismless.evaluate(own_run, only=["size"], processes=1, progress=seen.append, **FEW)
    assert seen[0].done == 2
    second = prismless.evaluate(own_run, only=["size"], **FEW)
    assert (first.path.name, second.path.name) == ("evaluate", "evaluate-2")


def test_a_cluster_that_loses_a_worker_gives_the_local_results(own_run, tmp_path):
    spec = tiny_spec(optimization={"evaluations": 30})
    local = prismless.evaluate(own_run, only=["ensemble", "size"], **FEW)
    local_best = prismless.design(spec, tmp_path / "local", starts=2)
    for member in (own_run.path / "members").iterdir():
        member.unlink()

    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        victims = [next(iter(cluster.workers.values())).pid]

        def kill_one(progress):
            if progress.done == 2 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        address = cluster.scheduler_address
        remote = prismless.evaluate(
            own_run, only=["ensemble", "size"], scheduler=address, progress=kill_one, **FEW
        )
        remote_best = prismless.design(spec, tmp_path / "remote", starts=2, scheduler=address)
    assert not victims
    for name in ("ensemble.csv", "size.csv"):
        assert (remote.path / name).read_text() == (local.path / name).read_text()
    assert np.array_equal(remote_best.density, local_best.density)

    rows = table(local_best.path / "starts.csv")
    best = min(
        rows, key=lambda r: (r["meets_min_feature"] != "True", float(r["band_nuclear_norm"]))
    )
    assert rows[0]["band_nuclear_norm"] != rows[1]["band_nuclear_norm"]
    assert local_best.metrics["seed"] == int(best["seed"])
    with pytest.raises(InputError, match="starts= was 2"):
        prismless.design(spec, tmp_path / "local", starts=3, resume=True)


def test_verify_confirms_a_design_and_can_fail_one(own_run, tmp_path):
    result = command("verify", own_run.path, "--backend", "fdfd", "--resolution", 40)
    assert "Confirmed" in result.stdout and "fdfd, 40 px/µm" in result.stdout
    assert (own_run.path / "verify-fdfd-40" / "comparison.png").exists()
    np.save(tmp_path / "shifted.npy", np.roll(own_run.density, 9, axis=0))
    other = prismless.verify(own_run, backend="fdfd", scatterer=tmp_path / "shifted.npy")
    assert not other.confirmed and "NOT confirmed" in (own_run.path / "report.html").read_text()
    assert "too coarse" in refusal("verify", own_run.path, "--backend", "fdfd", "--resolution", 3)
    assert "no study 'nois'" in refusal("evaluate", own_run.path, "--only", "nois")
