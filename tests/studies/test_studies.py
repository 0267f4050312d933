"""`evaluate` and `verify` on whole runs."""

import csv
import os
import signal

import distributed
import numpy as np
import pytest
from scipy.stats import norm

import prismless
from prismless import InputError
from prismless.operators.response import BandResponse
from prismless.parallel import Workers
from prismless.reporting.datasheet import Datasheet
from prismless.runs.solver import Solver
from prismless.spec.variation import Variation
from prismless.studies.members import solve_variations
from prismless.studies.process_window import ProcessSpread, against_process, chips, working_share
from prismless.studies.trial import Trial
from support import command, refusal, tiny_slab, tiny_spec

pytestmark = pytest.mark.slow

FEW = {"ensemble": 2, "spectra": 100}


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_evaluate_runs_every_study(own_run):
    result = command("evaluate", own_run.path, "--ensemble", 2, "--spectra", 8, "--processes", 1)
    assert result.returncode == 0, result.stderr
    folder = own_run.path / "evaluate"
    assert len(list(folder.glob("*.png"))) == len(list(folder.glob("*.csv"))) == 11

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
    sheet = Datasheet.of_run(own_run)
    assert "not studied" not in [entry.value for entry in sheet.entries]
    assert {check.label: check.passed for check in sheet.checks}["Fabrication errors"] is True


def test_options_that_describe_the_machine_change_nothing(own_run):
    plain = prismless.evaluate(own_run, only=["resolution"])
    threaded = prismless.evaluate(own_run, only=["resolution"], options={"threads": 1})
    assert threaded.summary["studies"] == plain.summary["studies"]
    assert not list(own_run.path.glob("members/*"))  # both took the stored response
    assert (own_run.path / "report.html").read_text().count("Simulated in 2D, by") == 1
    prismless.evaluate(own_run, only=["resolution"], resolution_per_um=18)
    page = (own_run.path / "report.html").read_text()
    assert "fdfd at 20 px/µm" in page and "fdfd at 18 px/µm" in page


def test_a_chip_whose_guides_hold_no_mode_has_failed(tiny_run, tmp_path):
    # The input's second mode is guided at its drawn width, and is lost as the guide narrows.
    spec = tiny_run.spec.updated(
        materials={"thickness_nm": 2000}, input={"mode": 2, "width_um": 0.46}
    )
    spread = ProcessSpread(19, 3, norm_limit=1e9)
    thinned = [chip for chip in chips(spec, spread) if not chip.thickness_nm]
    members = solve_variations(
        spec, tiny_run.density, thinned, Solver("fdfd"), Workers(processes=1), tmp_path
    )
    assert Variation(-57.0) in members.failed and Variation(57.0) in members.solved
    for chip in chips(spec, spread):  # 9 nm of so thick a slab change nothing
        for found in (members.solved, members.failed):
            if Variation(chip.bias_nm) in found:
                found[chip] = found[Variation(chip.bias_nm)]
    outcome = against_process(spec, members, spread)
    narrowest_nm = min(chip.bias_nm for chip in members.solved)
    expected = (norm.cdf(3) - norm.cdf(narrowest_nm / 19)) * (2 * norm.cdf(3) - 1)
    assert outcome.figures["yield"] == pytest.approx(expected, abs=0.006)  # 400 steps each way
    assert "count as failed" in outcome.finding and "not guided" in outcome.finding


def test_a_strip_that_only_the_mode_solver_finds_unguided_has_failed_too(tiny_run, tmp_path):
    spec = tiny_slab(
        materials={"thickness_nm": 230, "substrate": "SiO2"},
        input={"width_um": 0.6},
        sensors={"count": 2, "width_um": 0.6, "gap_um": 0.3},
        simulation={"polarization": "TM"},
    )
    chip, workers = Variation(bias_nm=-2.0), Workers(processes=1)
    members = solve_variations(spec, tiny_run.density, [chip], Solver("fdtd"), workers, tmp_path)
    assert "does not guide TM mode 1" in members.failed[chip] and not members.solved


def test_the_yield_of_a_known_map_is_a_normal_probability():
    spread = ProcessSpread(2.0, 3.0)
    rows = [
        {"bias_nm": bias, "thickness_error_nm": thickness, "band_nuclear_norm": np.exp(abs(bias))}
        for bias, thickness, *_ in chips(tiny_slab(), spread)
    ]
    expected = (2 * norm.cdf(1.5) - 1) * (2 * norm.cdf(3) - 1)  # the map ends at three σ
    assert working_share(rows, spread, np.exp(3)) == pytest.approx(expected, abs=0.005)  # 400 steps


def test_with_a_drift_each_chip_is_judged_over_its_best_band(tiny_run, tmp_path):
    spec = tiny_run.spec.updated(band={"basis": "cosine", "drift_nm": 15})
    run = prismless.adopt(spec, tiny_run.density, tmp_path / "run")
    result = prismless.evaluate(run, only=["size"], processes=1, **FEW)
    study, row = result.summary["studies"]["size"], table(result.path / "size.csv")[4]
    assert "(2 cosines)" in study["finding"] and "each chip's best band" in study["finding"]
    assert study["worst_band_nuclear_norm"] < study["worst_in_place_band_nuclear_norm"]
    shift_nm = float(row["band_shift_nm"])
    for key, moved_nm in (("band_nuclear_norm", shift_nm), ("in_place_band_nuclear_norm", 0)):
        band = {"min_nm": 1500 + moved_nm, "max_nm": 1600 + moved_nm, "drift_nm": 0}
        direct = Solver("fdfd").response(spec.updated(band=band), run.density).figures()
        assert float(row[key]) == pytest.approx(direct["band_nuclear_norm"], rel=1e-4)  # splines
    check = prismless.verify(run, backend="fdfd", resolution_per_um=24)
    assert check.confirmed and "over its best band" in check.verdict
    assert "cosine basis" in repr(check) and "norm over the drawn band" in repr(check)


@pytest.mark.parametrize(
    ("sensors", "tuner"),
    [
        (3, {"kind": "ring", "fsr_nm": 60, "linewidth_nm": 6, "states": 10}),
        (1, {"kind": "table", "wavelengths_nm": [1500, 1550, 1600], "table": np.eye(3).tolist()}),
    ],
)
def test_a_tuned_run_is_verified_and_studied(tiny_run, tmp_path, sensors, tuner):
    band = {"basis": "cosine", "unknowns": 3 * sensors}
    spec = tiny_run.spec.updated(band=band, sensors={"count": sensors}, tuner=tuner)
    run = prismless.adopt(spec, tiny_run.density, tmp_path / "run")
    check = prismless.verify(run, backend="fdfd", resolution_per_um=24)
    assert check.confirmed and 0 < check.summary["response_difference"] < 0.05
    only = ["resolution", "noise", "tikhonov", "temperature", "polarization", "sensitivity"]
    result = prismless.evaluate(run, only=only, warming_k=(0, 2), processes=1, **FEW)
    mean_over_states = np.trapezoid(run.response, run.wavelengths_nm).sum() / 100
    mean_over_states /= spec.tuner.state_count
    loss_db = result.summary["studies"]["resolution"]["insertion_loss_db"]
    assert loss_db == pytest.approx(-10 * np.log10(mean_over_states))
    values = {entry.label: entry.value for entry in Datasheet.of_run(run).entries}
    assert values["Readings"] == f"{spec.readings} a spectrum"
    assert values["Insertion loss"] == f"{loss_db:.1f} dB"
    if tuner["kind"] == "ring":  # the mean of an Airy function
        passed = 0.9 / np.sqrt(1 + (2 * 60 / (np.pi * 6)) ** 2)
        lost_db = float(values["Tuner's loss"].removesuffix(" dB"))
        assert lost_db == pytest.approx(-10 * np.log10(passed), abs=0.1)  # it has one decimal
        assert values["Ring"].startswith("radius") and values["Phase control"] == "not studied"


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
    second = prismless.evaluate(own_run, only=["size"], progress=seen.append, **FEW)
    assert seen[-2].done == seen[-2].total == 9  # nothing was left to solve
    assert (first.path.name, second.path.name) == ("evaluate", "evaluate-2")


def test_a_cluster_that_loses_a_worker_gives_the_local_results(own_run):
    local = prismless.evaluate(own_run, only=["size"], processes=1, **FEW)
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
            own_run, only=["size"], scheduler=address, progress=kill_one, **FEW
        )
    assert not victims
    assert (remote.path / "size.csv").read_text() == (local.path / "size.csv").read_text()


def test_the_best_of_several_starts_is_kept(tmp_path):
    spec = tiny_spec(optimization={"evaluations": 8})
    local_best = prismless.design(spec, tmp_path / "local", starts=2, processes=1)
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
