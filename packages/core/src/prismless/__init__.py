"""Design on-chip computational spectrometers and recover spectra from them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from prismless.version import VERSION

if TYPE_CHECKING:
    from prismless import backend as backend
    from prismless import instruments as instruments
    from prismless import methods as methods
    from prismless import objectives as objectives
    from prismless import testing as testing
    from prismless.calibration.result import CalibrationResult as CalibrationResult
    from prismless.errors import InputError as InputError
    from prismless.errors import PrismlessError as PrismlessError
    from prismless.errors import SolverError as SolverError
    from prismless.errors import WriteError as WriteError
    from prismless.labfiles.options import FileOptions as FileOptions
    from prismless.layout.scatterer import read_scatterer as read_scatterer
    from prismless.operators.base import MeasurementOperator as MeasurementOperator
    from prismless.operators.plugins import create_operator as create_operator
    from prismless.operators.plugins import list_backends as list_backends
    from prismless.operators.primitive import differentiable as differentiable
    from prismless.reconstruction.result import Reconstruction as Reconstruction
    from prismless.runs.folder import Run as Run
    from prismless.runs.folder import open_run as open_run
    from prismless.runs.results import Evaluation as Evaluation
    from prismless.runs.results import Verification as Verification
    from prismless.spec import Spec as Spec
    from prismless.spec import load_spec as load_spec
    from prismless.workflows.adopting import adopt as adopt
    from prismless.workflows.calibrating import calibrate as calibrate
    from prismless.workflows.designing import design as design
    from prismless.workflows.evaluating import evaluate as evaluate
    from prismless.workflows.evaluating_calibration import (
        evaluate_calibration as evaluate_calibration,
    )
    from prismless.workflows.exporting import Export as Export
    from prismless.workflows.exporting import export as export
    from prismless.workflows.mending import mend as mend
    from prismless.workflows.planning import Plan as Plan
    from prismless.workflows.planning import plan as plan
    from prismless.workflows.progress import Progress as Progress
    from prismless.workflows.rebuilding import report as report
    from prismless.workflows.reconstructing import Reconstructor as Reconstructor
    from prismless.workflows.reconstructing import reconstruct as reconstruct
    from prismless.workflows.scattering import SParameters as SParameters
    from prismless.workflows.scattering import s_parameters as s_parameters
    from prismless.workflows.tuning import tune as tune
    from prismless.workflows.verifying import verify as verify

__version__ = VERSION

# Each name is imported when first used, so that reconstruction never loads the design side.
_HOMES = {
    "CalibrationResult": "calibration.result",
    "Evaluation": "runs.results",
    "Export": "workflows.exporting",
    "FileOptions": "labfiles.options",
    "InputError": "errors",
    "MeasurementOperator": "operators.base",
    "Plan": "workflows.planning",
    "PrismlessError": "errors",
    "Progress": "workflows.progress",
    "Reconstruction": "reconstruction.result",
    "Reconstructor": "workflows.reconstructing",
    "Run": "runs.folder",
    "SParameters": "workflows.scattering",
    "SolverError": "errors",
    "Spec": "spec",
    "Verification": "runs.results",
    "WriteError": "errors",
    "adopt": "workflows.adopting",
    "calibrate": "workflows.calibrating",
    "create_operator": "operators.plugins",
    "design": "workflows.designing",
    "differentiable": "operators.primitive",
    "evaluate": "workflows.evaluating",
    "evaluate_calibration": "workflows.evaluating_calibration",
    "export": "workflows.exporting",
    "list_backends": "operators.plugins",
    "load_spec": "spec",
    "mend": "workflows.mending",
    "open_run": "runs.folder",
    "plan": "workflows.planning",
    "read_scatterer": "layout.scatterer",
    "reconstruct": "workflows.reconstructing",
    "report": "workflows.rebuilding",
    "s_parameters": "workflows.scattering",
    "tune": "workflows.tuning",
    "verify": "workflows.verifying",
}
_MODULES = ("backend", "instruments", "methods", "objectives", "testing")

if not TYPE_CHECKING:  # a type checker should still catch a misspelt name
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(f"prismless.{_HOMES[name]}"), name)
        if name in _MODULES:
            return import_module(f"prismless.{name}")
        raise AttributeError(f"module 'prismless' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*_HOMES, *_MODULES, "__version__"]
