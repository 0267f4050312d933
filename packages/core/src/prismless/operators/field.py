"""An operator built from a field solver: the backend solves, and core does the rest."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from prismless.arrays import ComplexArray, FloatArray
from prismless.device.plane.model import Model
from prismless.operators.base import MeasurementOperator, Pullback
from prismless.spec import Spec


@dataclass(frozen=True)
class Solution:
    """A forward solve at every wavelength of an operator."""

    amplitudes: ComplexArray
    """`model.readout` applied to the field, shape (wavelengths, channels)."""
    box_fields: Sequence[ComplexArray] | ComplexArray
    """The field in `model.box`, one array a wavelength."""
    solve_adjoint: Callable[[ComplexArray], Sequence[ComplexArray] | ComplexArray]
    """From weights (wavelengths, channels) to the box's fields for the sources
    `weights[j] @ model.readout(wavelength j)` on the monitor nodes. The equation is symmetric,
    so this is the same solve again, with nothing conjugated."""


class FieldOperator(MeasurementOperator):
    """Base for backends that solve the equation of `Model` on its grid."""

    def __init__(self, spec: Spec, wavelengths_nm: FloatArray, *, reflection: bool = False) -> None:
        super().__init__(spec, wavelengths_nm, reflection=reflection)
        self.model = Model(spec, reflection=reflection)

    @abstractmethod
    def solve(self, box_permittivity: FloatArray) -> Solution:
        """Solve for ε in the box, shape (wavelengths, components, x, y)."""

    def solve_amplitudes(self, box_permittivity: FloatArray) -> ComplexArray:
        """`solve(...).amplitudes`; override it where no gradient makes the solve cheaper."""
        return self.solve(box_permittivity).amplitudes

    def solve_fields(self, box_permittivity: FloatArray) -> ComplexArray:
        """Optional, for pictures: the field on the whole grid, shape (wavelengths, x, y)."""
        raise NotImplementedError(f"{type(self).__name__} gives no fields on the whole grid.")

    def compute_forward(self, density: FloatArray) -> FloatArray:
        permittivity, _ = self.model.box_permittivity(density, self.wavelengths_nm)
        return self.model.power(self.solve_amplitudes(permittivity))

    def compute_vjp(self, density: FloatArray) -> tuple[FloatArray, Pullback]:
        model = self.model
        permittivity, to_density = model.box_permittivity(density, self.wavelengths_nm)
        solution = self.solve(permittivity)

        def pullback(cotangent: FloatArray) -> FloatArray:
            adjoints = solution.solve_adjoint(model.power_pullback(solution.amplitudes, cotangent))
            each = map(
                model.sensitivity, self.wavelengths_nm, permittivity, solution.box_fields, adjoints
            )
            return to_density(np.stack(list(each)))

        return model.power(solution.amplitudes), pullback
