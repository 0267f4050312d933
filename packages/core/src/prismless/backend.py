"""Everything that a backend needs from core. See docs/backends.md."""

from prismless.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from prismless.device.grid import Grid
from prismless.device.model import Model
from prismless.errors import InputError, SolverError
from prismless.files import write_arrays
from prismless.memory import require_memory
from prismless.operators.base import MeasurementOperator, Pullback
from prismless.operators.field import FieldOperator, Solution
from prismless.operators.plugins import Backend, Context, hookimpl
from prismless.spec import Spec

__all__ = [
    "Backend",
    "BoolArray",
    "ComplexArray",
    "Context",
    "FieldOperator",
    "FloatArray",
    "Grid",
    "InputError",
    "IntArray",
    "MeasurementOperator",
    "Model",
    "Pullback",
    "Solution",
    "SolverError",
    "Spec",
    "hookimpl",
    "require_memory",
    "write_arrays",
]
