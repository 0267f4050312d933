"""The options of the backend `fdtd`."""

import math
from dataclasses import dataclass

from prismless.backend import Context, InputError

OPTIONS = (
    "threads",
    "tolerance",
    "max_time",
    "memory_gb",
    "absorbers",
    "grid",
    "layers",
    "smoothing",
)
_DEFAULT_TOLERANCE = 3e-3
_FINEST_TOLERANCE = 1e-5  # float32 holds no more
_COARSEST_TOLERANCE = 0.3
_THIN_ABSORBERS = 0.62  # saves a quarter of the cells, and moves a designed pattern's F by 2 %


@dataclass(frozen=True)
class FdtdSettings:
    """The options, checked.

    Attributes:
        threads: how many cores step the fields.
        tolerance: a run ends when its last quarter changes the sensors' amplitudes by this share.
        max_time: the longest run, in µm/c; None lets the device's size decide.
        graded: whether the layers thicken away from the slab.
        diagonal: whether the xy part of 1/ε is left out, to compare with a solver that lacks it.
        absorber_scale: the absorbers' depth, over the spec's.
        shifted: whether the grid is moved by half a cell along x and y.
        memory_bytes: what a gradient should stay within; None lets the free memory decide.
    """

    threads: int
    tolerance: float
    max_time: float | None
    graded: bool
    diagonal: bool
    absorber_scale: float
    shifted: bool
    memory_bytes: float | None

    @classmethod
    def from_context(cls, context: Context) -> "FdtdSettings":
        """Read the user's options, or raise `InputError`."""
        tolerance = _number(context, "tolerance", _FINEST_TOLERANCE, _COARSEST_TOLERANCE)
        memory_gb = _number(context, "memory_gb", 1e-3, 1e6)
        return cls(
            context.thread_count(),
            tolerance or _DEFAULT_TOLERANCE,
            _number(context, "max_time", 1, 1e7),
            _choice(context, "layers", "graded", "uniform") == "graded",
            _choice(context, "smoothing", "tensor", "diagonal") == "diagonal",
            _THIN_ABSORBERS if _choice(context, "absorbers", "full", "thin") == "thin" else 1.0,
            _choice(context, "grid", "centred", "shifted") == "shifted",
            memory_gb and 1e9 * memory_gb,
        )


def _choice(context: Context, name: str, default: str, other: str) -> str:
    value = context.options.get(name, default)
    if value not in (default, other):
        raise InputError(f"The option {name}={value} must be {default} or {other}.")
    return value


def _number(context: Context, name: str, lowest: float, highest: float) -> float | None:
    if name not in context.options:
        return None
    try:
        value = float(context.options[name])
    except ValueError:
        value = math.nan
    if not lowest <= value <= highest:
        raise InputError(
            f"The option {name}={context.options[name]} must be a number from {lowest:g} to "
            f"{highest:g}."
        )
    return value
