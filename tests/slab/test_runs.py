"""A 3D design, and every command that follows it."""

import logging
import shutil

import numpy as np
import pytest
from scipy.stats import norm

import prismless
from prismless import InputError, objectives
from prismless.operators.base import Forecast
from prismless.optimization.chips import ChipSolver
from prismless.optimization.objective import DesignObjective
from prismless.optimization.wavelengths import objective_nodes
from prismless.parallel import Workers
from prismless.runs.folder import read_columns
from prismless.runs.solver import Solver
from prismless.runs.summary import model_statement
from prismless.studies.process_window import ProcessSpread, chips, working_share
from prismless.workflows.forecasting import affordable_ensemble
from support import ROOT, command, difference, refusal, tiny_slab, tiny_spec

ONE_THREAD = {"threads": 1}
ROUGH = {"threads": 1, "tolerance": 0.1}


@pytest.fixture(scope="module")
def slab_run(tmp_path_factory):
    return prismless.design(
        tiny_slab(), tmp_path_factory.mktemp("slab") / "run", options=ONE_THREAD
    )


@pytest.fixture
def own_slab(slab_run, tmp_path):
    return prismless.open_run(shutil.copytree(slab_run.path, tmp_path / "run"))


@pytest.mark.slow
def test_a_design_improves_and_is_judged_on_a_finer_grid(slab_run):
    metrics, norms = slab_run.metrics, slab_run.history["nuclear_norm"]
    assert metrics["backend"] == "fdtd" and metrics["band_nuclear_norm"] < norms[0] / 3
    assert metrics["resolution_per_um"] == 2 * metrics["design_grid"]["resolution_per_um"] == 26
    for resolution, figures in ((26, metrics), (13, metrics["design_grid"])):
        spec = slab_run.spec.updated(simulation={"resolution_per_um": resolution})
        response = prismless.create_operator(spec, None, slab_run.wavelengths_nm).forward(
            slab_run.density
        )
        assert (difference(response, slab_run.response) < 1e-8) == (resolution == 26)
        found = objectives.nuclear_norm(response, 2, wavelengths_nm=slab_run.wavelengths_nm)
        assert found == pytest.approx(figures["band_nuclear_norm"], rel=1e-3)  # trapezoids


@pytest.mark.slow
@pytest.mark.pictures
def test_the_report_shows_both_grids_and_where_the_light_goes(own_slab):
    page = prismless.report(own_slab).read_text()
    assert "own grid of 13 px/µm" in page and "prototype" not in page
    for picture in ("The field from the side", "Shares of the input power", "three wavelengths"):
        assert f'{picture}" style' in page
    _, *shares = read_columns(own_slab.path / "budget.csv").values()
    assert np.sum(shares, axis=0) == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_an_interrupted_design_on_two_threads_ends_where_one_thread_did(slab_run, tmp_path, caplog):
    def interrupt(progress):
        if progress.done == 10:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), caplog.at_level(logging.INFO, "prismless"):
        prismless.design(tiny_slab(), tmp_path, options={"threads": 2}, progress=interrupt)
    assert "should take" in caplog.text and "GB" in caplog.text
    resumed = prismless.design(tiny_slab(), tmp_path, options={"threads": 2}, resume=True)
    assert np.array_equal(resumed.density, slab_run.density)


@pytest.mark.slow
@pytest.mark.pictures
def test_starts_and_polishing(slab_run, tmp_path):
    short = tiny_slab(optimization={"evaluations": 2})
    best = prismless.design(short, tmp_path / "starts", starts=2, processes=1, options=ROUGH)
    assert len((best.path / "starts.csv").read_text().splitlines()) == 3
    assert (best.path / "figures" / "side.png").exists()
    short = tiny_slab(optimization={"evaluations": 7})  # four on its own grid, and three on a finer
    polished = prismless.design(short, tmp_path / "polished", start_from=slab_run, options=ROUGH)
    # It begins where the design ended, at wavelengths that allow for the grid's shift.
    solver = Solver("fdtd", ROUGH).for_optimising()
    with ChipSolver(DesignObjective(short), solver.operator) as chips:
        shift_nm = chips.grid_shift_nm(slab_run.density, 1, 0.0)
    assert abs(shift_nm) > 0.1
    nodes_nm = objective_nodes(short)[0] + shift_nm + polished.history["band_shift_nm"][0]
    with solver.operator(short, nodes_nm) as at:
        expected = objectives.nuclear_norm(at.forward(slab_run.density), 2)
    # The design solves a wider band, so at this rough tolerance its run ends at another time.
    assert polished.history["nuclear_norm"][0] == pytest.approx(expected, rel=0.02)


def test_export_and_reconstruct(slab_run, tmp_path):
    assert prismless.export(slab_run, tmp_path / "chip.gds").ports == ("o1", "o2", "o3", "o4")
    truth = np.linspace(1, 2, len(slab_run.wavelengths_nm))
    readings = np.trapezoid(slab_run.response * truth, dx=1 / (len(truth) - 1))
    found = prismless.reconstruct(slab_run.path, readings, method="chebyshev", unknowns=2)
    assert difference(found.power, truth) < 1e-3  # a line lies in the basis


@pytest.mark.slow
def test_evaluate_maps_bias_and_thickness_on_a_cluster(own_slab):
    from distributed import LocalCluster

    with LocalCluster(1, threads_per_worker=1, processes=False, dashboard_address=None) as cluster:
        result = prismless.evaluate(
            own_slab,
            only=["ensemble", "yield"],
            ensemble=1,
            spectra=20,
            bias_sigma_nm=2,
            resolution_per_um=13,
            scheduler=cluster.scheduler_address,
            options=ROUGH,
        )
    study, table = result.summary["studies"]["yield"], read_columns(result.path / "yield.csv")
    assert result.summary["backend"] == "fdtd" and 0.5 < study["yield"] <= 1
    assert study["reach_nm"] == [2, 3] and "σ = 2 nm an edge" in study["finding"]
    # Both errors reach the solver, so no two chips are alike.
    assert len(set(table["band_nuclear_norm"])) == len(chips(own_slab.spec, ProcessSpread(2)))
    assert "Edge bias and thickness" in (own_slab.path / "report.html").read_text()


def test_the_yield_of_a_known_map_is_a_normal_probability():
    spread = ProcessSpread(2.0, 3.0)
    rows = [
        {"bias_nm": bias, "thickness_error_nm": thickness, "band_nuclear_norm": np.exp(abs(bias))}
        for bias, thickness, *_ in chips(tiny_slab(), spread)
    ]
    expected = (2 * norm.cdf(1.5) - 1) * (2 * norm.cdf(3) - 1)  # the map ends at three σ
    assert working_share(rows, spread, np.exp(3)) == pytest.approx(expected, abs=0.005)  # 400 steps


def test_a_default_ensemble_shrinks_with_its_cost():
    sizes = [
        affordable_ensemble(Forecast(seconds, 0, 0), Workers(processes=2))
        for seconds in (1, 40, 900)
    ]
    assert sizes == [12, 6, 3]


def test_bad_requests_are_refused_before_any_work(own_slab, tiny_run, tmp_path):
    assert "does not solve in 3D" in refusal("evaluate", own_slab.path, "--backend", "fdfd")
    with pytest.raises(InputError, match="bias_sigma_nm= must be a number above 0"):
        prismless.evaluate(own_slab, bias_sigma_nm=0)
    with pytest.raises(InputError, match="varies materials.thickness_nm"):
        prismless.evaluate(tiny_run, only=["yield"])
    huge = tiny_slab(region={"width_um": 4000, "length_um": 4000})
    with pytest.raises(InputError, match="needs about .* GB"):
        prismless.design(huge, tmp_path / "huge")
    assert not (tmp_path / "huge").exists() and not (own_slab.path / "members").exists()


@pytest.mark.slow
def test_a_2d_slab_design_is_called_a_prototype(tmp_path):
    from prismless.spec import format_spec

    flat = tiny_spec(materials={"thickness_nm": 500}, optimization={"evaluations": 4})
    (tmp_path / "flat.toml").write_text(format_spec(flat))
    result = command("design", tmp_path / "flat.toml", "--out", tmp_path / "run")
    for text in (result.stderr, (tmp_path / "run" / "report.html").read_text()):
        assert "2D prototype" in text and "--backend fdtd --dimensions 3" in text


@pytest.mark.parametrize(("factor", "warns"), [(1.05, False), (2.0, True)])
def test_figures_that_differ_much_between_the_grids_are_called_unconverged(factor, warns):
    run = prismless.open_run(ROOT / "examples" / "soi-220-3d")
    norm = factor * run.metrics["band_nuclear_norm"]
    metrics = run.metrics | {
        "design_grid": run.metrics["design_grid"] | {"band_nuclear_norm": norm}
    }
    assert ("NOT converged" in model_statement(run.spec, metrics)) == warns
