"""The last step of a run: its dense response and its metrics."""

import platform
import time
from importlib import metadata

import prismless
from prismless import objectives
from prismless.files import write_json
from prismless.runs.dense import DenseResponse, Solver
from prismless.runs.folder import FORMAT, Run
from prismless.topology.ruler import Ruler, ruler_name

_LIBRARIES = ("numpy", "scipy", "autograd", "nlopt", "numba", "ceviche", "imageruler")


def finish(run: Run, solver: Solver, evaluations: int, began: float) -> None:
    """Judge the run's design.npz. `began` is on the monotonic clock."""
    spec, density = run.spec, run.density
    dense = DenseResponse.solve(spec, density, solver)
    dense.write_csv(run.path / "response.csv")
    solid_nm, void_nm = Ruler(spec, density).narrowest_nm()
    singular_values = objectives.singular_values(dense.on_band_nodes, spec.band.unknowns)
    write_json(
        run.path / "metrics.json",
        {
            "format": FORMAT,
            **dense.figures(),
            "band_singular_values": singular_values.tolist(),
            "min_solid_nm": solid_nm,
            "min_void_nm": void_nm,
            "meets_min_feature": min(solid_nm, void_nm) >= spec.region.min_feature_nm - 1e-9,
            "ruler": ruler_name(),
            "evaluations": evaluations,
            "seconds": round(time.monotonic() - began, 1),
            "seed": spec.optimization.seed,
            "backend": solver.backend,
            "versions": _versions(),
        },
    )


def _versions() -> dict[str, str]:
    versions = {"prismless": prismless.__version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue  # core can be installed without the backends' libraries
    return versions
