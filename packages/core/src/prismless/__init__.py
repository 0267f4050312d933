"""Design on-chip computational spectrometers and recover spectra from them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from prismless.errors import InputError as InputError
    from prismless.errors import PrismlessError as PrismlessError
    from prismless.errors import SolverError as SolverError
    from prismless.labfiles.options import FileOptions as FileOptions
    from prismless.operators.base import MeasurementOperator as MeasurementOperator
    from prismless.operators.plugins import create_operator as create_operator
    from prismless.operators.plugins import list_backends as list_backends
    from prismless.operators.primitive import differentiable as differentiable
    from prismless.reconstruction.result import Reconstruction as Reconstruction
    from prismless.recover import reconstruct as reconstruct
    from prismless.spec import Spec as Spec
    from prismless.spec import load_spec as load_spec

__version__ = "0.1.0"

# Each name is imported when first used, so that reconstruction never loads the design side.
_HOMES = {
    "FileOptions": "labfiles.options",
    "InputError": "errors",
    "MeasurementOperator": "operators.base",
    "PrismlessError": "errors",
    "Reconstruction": "reconstruction.result",
    "SolverError": "errors",
    "Spec": "spec",
    "create_operator": "operators.plugins",
    "differentiable": "operators.primitive",
    "list_backends": "operators.plugins",
    "load_spec": "spec",
    "reconstruct": "recover",
}
_MODULES = ("backend", "objectives", "testing")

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
