"""The last step of a run: its dense response and its metrics."""

import math
import platform
import time
from contextlib import suppress
from dataclasses import replace
from importlib import metadata
from typing import Any

from prismless.arrays import FloatArray
from prismless.files import write_json
from prismless.layout.checking import count_violations
from prismless.operators.plugins import backend_offers, declared_options
from prismless.operators.response import BandResponse, first_wavelengths
from prismless.runs.folder import FORMAT, Run
from prismless.runs.settings import RunSettings
from prismless.runs.solver import Solver, judged_spec
from prismless.spec import Spec
from prismless.studies.temperature import drift_pm_per_k
from prismless.topology.ruler import Ruler, ruler_name
from prismless.version import VERSION

_LIBRARIES = ("numpy", "scipy", "autograd", "nlopt", "imageruler")


def finish(run: Run, solver: Solver, settings: RunSettings, evaluations: int, began: float) -> None:
    """Judge the run's design.npz. `began` is on the monotonic clock."""
    spec, density = run.spec, run.density
    judged = judged_spec(spec)
    dense = solver.response(judged, density)
    on_its_grid = dense if judged == spec else solver.response(spec, density)
    grids: dict[str, Any] = {"resolution_per_um": judged.simulation.resolution_per_um}
    if judged != spec:
        resolution = {"resolution_per_um": spec.simulation.resolution_per_um}
        grids["design_grid"] = resolution | on_its_grid.figures()
        if "grid" in declared_options(solver.backend) and "grid" not in solver.recorded_options():
            moved = replace(solver, options={**solver.options, "grid": "shifted"})
            grids["moved_grid"] = moved.response(judged, density).figures()
    dense.write_csv(run.path / "response.csv")
    solid_nm, void_nm = Ruler(spec, density).narrowest_nm()
    write_json(
        run.path / "metrics.json",
        {
            "format": FORMAT,
            **response_metrics(dense),
            **grids,
            "drift_pm_per_k": drift_pm_per_k(on_its_grid, density, solver),
            "min_solid_nm": solid_nm,
            "min_void_nm": void_nm,
            "meets_min_feature": min(solid_nm, void_nm) >= spec.region.min_feature_nm - 1e-9,
            "ruler": ruler_name(),
            **_rule_check(run),
            **_reflection_check(judged, density, solver, dense.shift_nm),
            "evaluations": evaluations,
            "seconds": round(time.monotonic() - began, 1),
            "seed": spec.optimization.seed,
            **settings.as_record(),
            "versions": _versions() | solver.versions(),
        },
    )


def response_metrics(response: BandResponse) -> dict[str, Any]:
    """The keys of metrics.json that follow from F alone."""
    return response.figures() | {
        "basis": response.spec.band.basis,
        "band_singular_values": response.singular_values(response.shift_nm).tolist(),
    }


def _reflection_check(
    spec: Spec, density: FloatArray, solver: Solver, shift_nm: float
) -> dict[str, float]:
    """The most light that returns in the input's mode anywhere in the band; if it is limited."""
    if spec.optimization.max_reflection_db is None or not backend_offers(
        solver.backend, "reflection"
    ):
        return {}
    scatterer = spec.without_tuner().updated(band={"drift_nm": 0.0})
    wavelengths_nm = first_wavelengths(scatterer) + shift_nm
    with solver.operator(scatterer, wavelengths_nm, reflection=True) as operator:
        return {"worst_reflection_db": 10 * math.log10(operator.forward(density)[-1].max())}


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
