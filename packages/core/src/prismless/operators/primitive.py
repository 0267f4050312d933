"""A measurement operator as an autograd primitive."""

from collections.abc import Callable
from typing import Any

from autograd.extend import Box, defvjp, primitive
from autograd.tracer import getval

from prismless.arrays import FloatArray
from prismless.operators.base import MeasurementOperator, Pullback


@primitive
def _attach(density: Any, response: FloatArray, pullback: Pullback) -> FloatArray:
    """Enter a finished solve in autograd's graph, so that the reverse pass need not repeat it."""
    return response


defvjp(_attach, lambda answer, density, response, pullback: pullback)


def differentiable(operator: MeasurementOperator) -> Callable[[Any], Any]:
    """Return density → F as a function that `autograd.grad` can differentiate, to first order."""

    def response(density: Any) -> Any:
        if not isinstance(density, Box):
            return operator.forward(density)
        return _attach(density, *operator.vjp(getval(density)))

    return response
