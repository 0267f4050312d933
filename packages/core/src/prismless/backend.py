"""Everything that a backend needs from core. See docs/backends.md."""

from prismless.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from prismless.device.geometry import fixed_fill, fixed_pieces
from prismless.device.grid import Grid
from prismless.device.modes import NotGuidedError
from prismless.device.plane.model import Model
from prismless.device.ports import Port, ports
from prismless.device.slab.model import PortMode, SlabModel
from prismless.device.slab.modes import VectorMode, YeeSection, solve_mode, strip_mode
from prismless.device.slab.stack import (
    Layers,
    Permittivities,
    Stack,
    stacked,
    stacked_by_height,
    stacked_pullback,
)
from prismless.errors import InputError, SolverError
from prismless.files import write_arrays
from prismless.machine import available_bytes, available_cores, require_memory
from prismless.operators.base import Forecast, Inspection, MeasurementOperator, Pullback
from prismless.operators.compiling import kernel_compiler
from prismless.operators.field import FieldOperator, Solution
from prismless.operators.layout import LayoutSolver
from prismless.operators.plugins import Backend, Context, hookimpl
from prismless.spec import Spec

__all__ = [
    "Backend",
    "BoolArray",
    "ComplexArray",
    "Context",
    "FieldOperator",
    "FloatArray",
    "Forecast",
    "Grid",
    "InputError",
    "Inspection",
    "IntArray",
    "Layers",
    "LayoutSolver",
    "MeasurementOperator",
    "Model",
    "NotGuidedError",
    "Permittivities",
    "Port",
    "PortMode",
    "Pullback",
    "SlabModel",
    "Solution",
    "SolverError",
    "Spec",
    "Stack",
    "VectorMode",
    "YeeSection",
    "available_bytes",
    "available_cores",
    "fixed_fill",
    "fixed_pieces",
    "hookimpl",
    "kernel_compiler",
    "ports",
    "require_memory",
    "solve_mode",
    "stacked",
    "stacked_by_height",
    "stacked_pullback",
    "strip_mode",
    "write_arrays",
]
