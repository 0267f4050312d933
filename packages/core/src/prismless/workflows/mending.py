"""`mend`: a stored design, made to pass a foundry's rules."""

import logging
import os
from collections.abc import Mapping

from prismless.errors import InputError, option
from prismless.optimization.objective import CUSTOM
from prismless.runs.folder import Run, open_run
from prismless.runs.solver import Solver
from prismless.workflows.designing import ObjectiveSource, design
from prismless.workflows.exporting import RulesSource, rules_to_check
from prismless.workflows.progress import Observer

_LOG = logging.getLogger(__name__)
_FEWEST_EVALUATIONS = 3  # with these, the repaired pattern is solved and no step is taken


def mend(
    run: str | os.PathLike[str] | Run,
    out: str | os.PathLike[str],
    *,
    rules: RulesSource | None = None,
    evaluations: int | None = None,
    backend: str | None = None,
    options: Mapping[str, object] | None = None,
    resume: bool = False,
    progress: Observer | None = None,
    objective: ObjectiveSource | None = None,
) -> Run:
    """Polish a design into a new run folder, whose spec has the rules and whose pattern meets them.

    If it could not be made to, `metrics["rule_violations"]` of the new run is not zero.

    Args:
        run: a finished run. It is not changed.
        out: the new run folder.
        rules: as in `[fabrication] rules`. By default those that `export` checks.
        evaluations: how many to plan; by default 38, or 350 for a tolerant design. With 3, the
            edges are moved and nothing is optimised.
        backend: by default that which made `run`.
        options: the backend's settings; by default the run's.
        resume: go on with an interrupted `out`.
        progress: called with a `Progress` after each evaluation.
        objective: as in `design`; by default the run's. If that was a Python function and is not
            given again, only the edges are moved.
    """
    run = open_run(run)
    run.require_finished()
    if evaluations is not None and evaluations < _FEWEST_EVALUATIONS:
        raise InputError(f"{option('evaluations')} must be {_FEWEST_EVALUATIONS} or more.")
    if objective is None and run.spec.optimization.objective == CUSTOM:
        _LOG.warning(
            "%s was designed for a Python function, so its edges are moved and nothing is "
            "optimised. To polish it too, call prismless.mend(..., objective=f).",
            run.path,
        )
        objective, evaluations = "inverse-power", _FEWEST_EVALUATIONS
    spec = run.spec.updated(
        fabrication={"rules": rules_to_check(run.spec, rules).rules},
        # Only the default recipe repairs.
        optimization={
            "recipe": "default",
            "optimizer": "auto",
            "learning_rate": "auto",
            "evaluations": 1 if evaluations == _FEWEST_EVALUATIONS else evaluations or "auto",
        },
    )
    solver = Solver.of_run(run, backend, options)
    return design(
        spec,
        out,
        backend=solver.backend,
        options=solver.recorded_options(),
        resume=resume,
        start_from=run,
        progress=progress,
        objective=objective,
    )
