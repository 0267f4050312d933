"""The last step of a run: its dense response and its metrics."""

import platform
import time
from contextlib import suppress
from importlib import metadata
from typing import Any

from prismless.files import write_json
from prismless.layout.checking import count_violations
from prismless.runs.folder import FORMAT, Run
from prismless.runs.settings import RunSettings
from prismless.runs.solver import Solver, judged_spec
from prismless.topology.ruler import Ruler, ruler_name
from prismless.version import VERSION

_LIBRARIES = ("numpy", "scipy", "autograd", "nlopt", "imageruler")


def finish(run: Run, solver: Solver, settings: RunSettings, evaluations: int, began: float) -> None:
    """Judge the run's design.npz. `began` is on the monotonic clock."""
    spec, density = run.spec, run.density
    judged = judged_spec(spec)
    dense = solver.response(judged, density)
    grids: dict[str, Any] = {"resolution_per_um": judged.simulation.resolution_per_um}
    if judged != spec:
        grids["design_grid"] = {
            "resolution_per_um": spec.simulation.resolution_per_um,
            **solver.response(spec, density).figures(),
        }
    dense.write_csv(run.path / "response.csv")
    solid_nm, void_nm = Ruler(spec, density).narrowest_nm()
    singular_values = dense.singular_values(dense.shift_nm)
    write_json(
        run.path / "metrics.json",
        {
            "format": FORMAT,
            **dense.figures(),
            "basis": spec.band.basis,
            "band_singular_values": singular_values.tolist(),
            **grids,
            "min_solid_nm": solid_nm,
            "min_void_nm": void_nm,
            "meets_min_feature": min(solid_nm, void_nm) >= spec.region.min_feature_nm - 1e-9,
            "ruler": ruler_name(),
            **_rule_check(run),
            "evaluations": evaluations,
            "seconds": round(time.monotonic() - began, 1),
            "seed": spec.optimization.seed,
            **settings.as_record(),
            "versions": _versions() | solver.versions(),
        },
    )


def _rule_check(run: Run) -> dict[str, Any]:
    """The spec's rules as numbers, and the pairs of edges that KLayout flags; if it has rules."""
    rules = run.spec.fabrication.design_rules(run.spec.materials)
    if rules is None:
        return {}
    count = count_violations(run.spec, run.density, rules)
    return {"rules": rules.model_dump(), "rule_violations": count}


def _versions() -> dict[str, str]:
    versions = {"prismless": VERSION, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):  # as for a library that a system provides
            versions[name] = metadata.version(name)
    return versions
