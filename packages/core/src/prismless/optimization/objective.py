"""An objective made ready for a spec: found by name, given its arguments, tried and scaled."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.tracer import getval, isbox

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.extensions import Registry
from prismless.objectives import Objective
from prismless.optimization import built_in_objectives
from prismless.optimization.wavelengths import objective_nodes
from prismless.spec import Spec

CUSTOM = "custom"
"""`optimization.objective` in the spec of a run that was given a Python function."""

OBJECTIVES = Registry("objective", Objective, lambda: built_in_objectives)
_BUILT_IN = [each.name for each in built_in_objectives.prismless_objectives()]

_ARGUMENTS = ("wavelengths_nm", "quadrature_weights", "unknowns", "spec", "rng", "regularisation")
_TRIAL_RESPONSES = 3
_SAME_VALUE = 1e-6  # relative; far above another machine's round-off
# The cost is a logarithm of values above this share of the trial values, and linear below.
_LINEAR_SHARE = 1e-3


class ObjectiveAtPoint(NamedTuple):
    """One evaluation of an objective.

    Attributes:
        value: what the function returned.
        cost: that value on the scale that the optimiser sees.
        to_response: the cost's gradient with respect to F, shape (sensors, nodes).
        to_regularisation: its derivative with respect to `Variables.regularisation`.
    """

    value: float
    cost: float
    to_response: FloatArray
    to_regularisation: float


class DesignObjective:
    """What a design minimises. Making one raises an `InputError` if the function is unfit.

    Args:
        spec: the device. Its `optimization.objective` names the objective, unless one is given.
        given: a user's own.

    Attributes:
        spec: as given.
        source: the function, as it was given or registered.
        name: for messages and records.
        wavelengths_nm: the Gauss-Legendre nodes of F's columns, shape (nodes,).
        is_built_in: whether it is one of prismless's own.
        trial_values: its values on some made-up responses, which tell it from other functions
            without storing any code. Empty for a built-in one.
    """

    def __init__(self, spec: Spec, given: Objective | None = None) -> None:
        self.spec, self.source = spec, given or _find(spec.optimization.objective)
        self.name = self.source.name
        self.is_built_in = given is None and self.name in _BUILT_IN
        self.wavelengths_nm, self._weights = objective_nodes(spec)
        self._wanted = _arguments_wanted(self.source.function)
        self.trial_values: list[float] = []
        if not self.is_built_in:
            shape = spec.readings, len(self._weights)
            self.trial_values = [
                self._try(_trial_response(shape, number)) for number in range(_TRIAL_RESPONSES)
            ]

    @property
    def is_random(self) -> bool:
        """Whether it draws random numbers."""
        return "rng" in self._wanted

    def value(self, response: Any, regularisation: Any = 0.5, seed: int = 0) -> Any:
        """The function's value for F at `wavelengths_nm`. `seed` is that of its `rng`."""
        offered = {
            "wavelengths_nm": self.wavelengths_nm.copy(),
            "quadrature_weights": self._weights.copy(),
            "unknowns": self.spec.band.unknowns,
            "spec": self.spec,
            "rng": np.random.default_rng([self.spec.optimization.seed, seed]),
            "regularisation": regularisation,
        }
        return self.source.function(response, **{name: offered[name] for name in self._wanted})

    def to_cost(self, value: Any) -> Any:
        """The value on a scale where a relative change weighs the same against the penalties.

        By default that is asinh: the logarithm of a positive value, minus that of a negative
        one's size, and smooth in between.
        """
        if self.source.to_cost is not None:
            return self.source.to_cost(value, self.spec)
        typical = max(map(abs, self.trial_values)) or 1.0
        return anp.arcsinh(value / (_LINEAR_SHARE * typical))

    def cost(self, response: FloatArray, regularisation: float, seed: int) -> float:
        """`to_cost` of the value, which may be infinite, without a gradient."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(self.to_cost(np.sum(self.value(response, regularisation, seed))))

    def evaluate(self, response: FloatArray, regularisation: float, seed: int) -> ObjectiveAtPoint:
        """The value, the cost and the cost's gradient, any of which may be infinite."""
        values = []

        def cost(arguments: tuple[Any, Any]) -> Any:
            values.append(anp.sum(self.value(*arguments, seed)))  # a 1 × 1 product is a number too
            return self.to_cost(values[0])

        with np.errstate(divide="ignore", invalid="ignore"):
            pullback, result = make_vjp(cost)((response, regularisation))
            return ObjectiveAtPoint(float(getval(values[0])), float(result), *pullback(1.0))

    def as_record(self) -> dict[str, Any] | None:
        """What a run stores to recognise a user's function by; None for a built-in one."""
        return None if self.is_built_in else {"name": self.name, "trial_values": self.trial_values}

    def matches(self, record: dict[str, Any]) -> bool:
        """Whether this is, under any name, the function that `as_record` was taken of."""
        stored = record["trial_values"]
        return len(stored) == len(self.trial_values) and np.allclose(
            stored, self.trial_values, rtol=_SAME_VALUE, atol=0
        )

    def _try(self, response: FloatArray) -> float:
        """The value for a made-up F. Whatever would spoil a design later is refused here."""
        subject = f"The objective {self.name}"
        shape = f"F of shape {response.shape}, sensors by wavelengths"
        traced = []

        def trace(boxed: Any) -> Any:
            traced.append(self.value(boxed))
            return anp.sum(traced[0])

        try:
            plain = np.asarray(self.value(response.copy()))
        except Exception as error:
            raise InputError(
                f"{subject} fails on a trial {shape} ({type(error).__name__}: {error}). It gets F, "
                f"and any of these that it names: {', '.join(_ARGUMENTS[:-1])}."
            ) from error
        if plain.size != 1 or plain.dtype.kind not in "fiu":
            found = f"an array of shape {plain.shape}" if plain.size != 1 else repr(plain.item())
            raise InputError(f"{subject} returns {found}. Return one real number, to be minimised.")
        try:
            pullback, again = make_vjp(trace)(response) if np.isfinite(plain) else (None, plain)
            gradient = pullback(1.0) if pullback else plain
        except Exception as error:
            raise InputError(
                f"autograd cannot differentiate the objective {self.name} "
                f"({type(error).__name__}: {error}). Write it with autograd.numpy in place of "
                "numpy, and assign to no element of an array."
            ) from error
        if not np.isfinite(gradient).all():
            raise InputError(
                f"{subject} or its gradient is not finite on a trial {shape}. It must be for any "
                "positive F, as a design starts from a random pattern."
            )
        if not isbox(traced[0]):
            raise InputError(
                f"{subject} does not depend on F in a way that autograd can follow. Compute it "
                "from its first argument, with autograd.numpy."
            )
        if not math.isclose(again, plain.item(), rel_tol=_SAME_VALUE):
            raise InputError(
                f"{subject} gives another value each time that it is called, which would mislead "
                "the optimiser. Give it an argument `rng`, and draw its random numbers from that."
            )
        return float(plain.item())


def as_objective(function: Callable[..., Any] | Objective) -> Objective:
    """A user's function under its own name."""
    if isinstance(function, Objective):
        return function
    if not callable(function):
        raise InputError(f"objective={function!r} is neither a function of F nor a name.")
    inner = function
    while isinstance(inner, partial):
        inner = inner.func
    return Objective(getattr(inner, "__name__", type(inner).__name__), function)


def _find(name: str) -> Objective:
    if name == CUSTOM:
        raise InputError(
            f'optimization.objective = "{CUSTOM}" stands for a Python function, which a run does '
            "not store. Pass it again, as in prismless.design(..., objective=f); or, for a new "
            f"run, name one of {', '.join(OBJECTIVES.discover()[0])}."
        )
    try:
        return OBJECTIVES.find(name)
    except InputError as error:
        raise InputError(f"optimization.objective: {error}") from None


def _arguments_wanted(function: Callable[..., Any]) -> list[str]:
    """Those of `_ARGUMENTS` that a function names after F, and has no value of its own for."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):  # compiled code may have no signature
        return []
    return [
        each.name
        for each in parameters
        if each.name in _ARGUMENTS and (each.default is each.empty or each.default is None)
    ]


def _trial_response(shape: tuple[int, int], number: int) -> FloatArray:
    """A positive, irregular F that passes half the light. Runs store values that rest on it, so it
    is a formula, which unlike a random generator cannot change with NumPy's version."""
    sensor, node = np.indices(shape) + 1
    return (1 + 0.9 * np.sin(sensor * node**2 + node * sensor**2 / 2 + number)) / (2 * shape[0])
