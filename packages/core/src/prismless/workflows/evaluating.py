"""`evaluate`: the studies behind a design's datasheet."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from prismless.errors import InputError, option
from prismless.files import write_csv
from prismless.parallel import Workers
from prismless.reporting import study_figures
from prismless.reporting.page import write_report
from prismless.reporting.style import save
from prismless.runs.folder import Run, locked, next_result_folder
from prismless.runs.results import Evaluation, store_summary
from prismless.runs.solver import Solver
from prismless.spec import Spec
from prismless.studies import catalogue, resolution, temperature
from prismless.studies.members import NOMINAL, solve_variations
from prismless.studies.process_window import ProcessSpread
from prismless.studies.sensitivity import Detection
from prismless.studies.trial import LEVEL, Outcome
from prismless.workflows.forecasting import affordable_ensemble, announce_solves, forecast
from prismless.workflows.patterns import RunSource, Scatterer, open_pattern
from prismless.workflows.progress import Observer, Progress, ignore

_MOST_ENSEMBLE = 10_000
_MOST_SPECTRA = 200_000


def evaluate(
    run: RunSource,
    *,
    only: Sequence[str] | None = None,
    ensemble: int | None = None,
    spectra: int = 2000,
    scatterer: Scatterer | None = None,
    backend: str | None = None,
    options: Mapping[str, object] | None = None,
    processes: int | None = None,
    scheduler: str | None = None,
    progress: Observer | None = None,
    resolution_per_um: float | None = None,
    bias_sigma_nm: float = ProcessSpread.bias_sigma_nm,
    thickness_sigma_nm: float = ProcessSpread.thickness_sigma_nm,
    norm_limit: float | None = None,
    noise: float = LEVEL,
    warming_k: str | tuple[float, float] = temperature.RANGE_K,
    nep_w_per_root_hz: float = Detection.nep_w_per_root_hz,
    responsivity_a_per_w: float | None = None,
    integration_s: float = Detection.integration_s,
    coupler_loss_db: float = Detection.coupler_loss_db,
) -> Evaluation:
    """Study a finished run, and store a CSV and a figure for each study in it.

    Solved devices are kept in the run, so a repeated call goes on where the last one stopped.

    Args:
        run: a finished run.
        only: names among resolution, noise, tikhonov, gaussian-width, ensemble, bias, yield, size,
            warming (or temperature), polarization, reflection, sensitivity and phase. By default,
            all that suit the run.
        ensemble: how many random scatterers to compare with; by default 12, or fewer if they
            are slow to solve.
        spectra: how many random spectra stand behind each error. A tuned run may use fewer.
        scatterer: a pattern to study in place of the run's.
        backend: the solver; by default, the one that made the run.
        options: its settings. The run's own solver keeps those that it had, unless given.
        processes: local worker processes; by default, one a core.
        scheduler: a Dask scheduler's address, to solve there.
        progress: called with a `Progress` as devices are solved.
        resolution_per_um: the grid; by default, the one that the design was optimised on.
        bias_sigma_nm: for the yield, the standard deviation of every edge's position.
        thickness_sigma_nm: likewise, of the slab's thickness.
        norm_limit: the band nuclear norm up to which a chip works; by default, twice the nominal.
        noise: for the resolution, each reading's noise over a line's strongest reading.
        warming_k: for the temperature, the coldest and the warmest, from the calibration's.
        nep_w_per_root_hz: for the sensitivity, each detector's noise-equivalent power.
        responsivity_a_per_w: each detector's; by default, 80 % of an electron a photon.
        integration_s: the time for one spectrum, which a tuner's states share.
        coupler_loss_db: into the chip and out of it, together.
    """
    if not isinstance(run, Run) and Path(run).is_file():
        raise InputError(
            f"{run} is not a run folder. For a calibration, call prismless.evaluate_calibration."
        )
    resolution.check_noise(noise)
    _check_count("ensemble", ensemble, _MOST_ENSEMBLE)
    _check_count("spectra", spectra, _MOST_SPECTRA)
    spread = ProcessSpread(bias_sigma_nm, thickness_sigma_nm, norm_limit)
    detection = Detection(nep_w_per_root_hz, responsivity_a_per_w, integration_s, coupler_loss_db)
    range_k = temperature.parse_range_k(warming_k)
    run, density, origin = open_pattern(run, scatterer)
    spec, studies, observer = run.spec, catalogue.choose(only, run.spec), progress or ignore
    if "yield" in studies or spread != ProcessSpread():
        spread.check_against(spec)
    detection.responsivity(spec)  # may refuse
    if resolution_per_um is not None:
        spec = spec.updated(simulation={"resolution_per_um": resolution_per_um})

    solver, workers = Solver.of_run(run, backend, options), Workers(scheduler, processes)
    is_stored = origin is None and _solves_as_designed(run, spec, solver)
    must_solve = not is_stored or any(catalogue.STUDIES[name].needs_nominal for name in studies)
    each = None
    if not scheduler and (must_solve or options or "reflection" in studies):
        solver.check(spec)
        if must_solve and spec.simulation.dimensions == 3:
            each = forecast(spec, solver.for_a_worker())
    ensemble = ensemble or affordable_ensemble(each, workers)
    settings = catalogue.StudySettings(ensemble, spectra, noise, spread, range_k, detection)
    variations = catalogue.variations(studies, spec, settings) if must_solve else []
    announce_solves(each, workers, len(variations))

    def show(done: int, line: str = "solving devices") -> None:
        observer(Progress(done, len(variations), line))

    with locked(run.path) as require_held:
        kept = run.path / "members"
        members = solve_variations(spec, density, variations, solver, workers, kept, show)
        if NOMINAL in members.failed:
            raise InputError(members.failed[NOMINAL])
        subject = catalogue.Subject(
            spec, density, run if is_stored else None, solver, workers, kept, settings, members
        )
        outcomes = {}
        for name in studies:
            show(len(variations), f"study: {name}")
            outcomes[name] = catalogue.STUDIES[name].analyse(subject)
        require_held()
        folder = next_result_folder(run.path, "evaluate")
        content = {
            "backend": solver.backend,
            "options": solver.recorded_options(),
            "resolution_per_um": spec.simulation.resolution_per_um,
            "basis": spec.band.basis,
            "scatterer": origin,
            "spectra": len(subject.trial.spectra),
            "studies": {name: store_study(folder, name, each) for name, each in outcomes.items()},
        }
        summary = store_summary(folder, content)
        write_report(run)
    return Evaluation(folder, summary)


def store_study(folder: Path | None, name: str, outcome: Outcome) -> dict[str, Any]:
    """Write a study's CSV and picture, if there is a folder. Returns its part of summary.json."""
    if folder and outcome.rows:
        write_csv(folder / f"{name}.csv", outcome.rows[0], (row.values() for row in outcome.rows))
        save(study_figures.draw(name, outcome.rows), folder / f"{name}.png")
    return {"title": catalogue.STUDIES[name].title, "finding": outcome.finding, **outcome.figures}


def _check_count(name: str, count: int | None, most: int) -> None:
    if count is not None and not 1 <= count <= most:
        raise InputError(f"{option(name)} must be between 1 and {most:,}, not {count}.")


def _solves_as_designed(run: Run, spec: Spec, solver: Solver) -> bool:
    """Options that describe the machine, such as its threads, make no other solver."""
    own = Solver.of_run(run)
    same_solver = (solver.backend, solver.result_options()) == (own.backend, own.result_options())
    return same_solver and spec == run.spec
