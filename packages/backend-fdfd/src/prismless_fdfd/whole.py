"""Direct solves on the whole grid."""

import numpy as np
from scipy.sparse.linalg import splu

from prismless.backend import ComplexArray, FloatArray, Model
from prismless_fdfd.multifrontal.factors import SparseFactors
from prismless_fdfd.multifrontal.plan import EliminationPlan
from prismless_fdfd.refinement import BreakdownError, Linear, refined_solve
from prismless_fdfd.stencil import Stencil, assemble, monitor_source, source_field

_PIVOT_THRESHOLD = 1e-3  # SuperLU keeps the diagonal, and so the sparsity, down to this share


def whole_plan(model: Model) -> EliminationPlan:
    """The plan that eliminates every node."""
    return EliminationPlan(np.ones(model.grid.shape, bool), np.zeros(0, np.int64), wraps=True)


def multifrontal_inverse(plan: EliminationPlan, stencil: Stencil) -> Linear:
    """Source to field, both of shape (x, y), with no check of the residual."""
    factors = SparseFactors(plan, stencil.entries)

    def solve(source: ComplexArray) -> ComplexArray:
        vectors = source.ravel()[plan.order][None]
        factors.forward(vectors)
        factors.backward(vectors)
        field = np.empty_like(source)
        field.reshape(-1)[plan.order] = vectors[0]
        return field

    return solve


def superlu_inverse(stencil: Stencil) -> Linear:
    """The same from SuperLU in its symmetric mode: slower, but it pivots where it must."""
    factors = splu(
        stencil.to_sparse(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=_PIVOT_THRESHOLD,
        options={"SymmetricMode": True},
    )
    return lambda source: factors.solve(source.ravel()).reshape(source.shape)


class WholeSolve:
    """One wavelength, solved on the whole grid. With no plan, SuperLU does the work."""

    def __init__(
        self, model: Model, wavelength_nm: float, in_box: FloatArray, plan: EliminationPlan | None
    ) -> None:
        self._model = model
        self._stencil = assemble(model, wavelength_nm, model.permittivity(wavelength_nm, in_box))
        self._inverse = (
            multifrontal_inverse(plan, self._stencil) if plan else superlu_inverse(self._stencil)
        )
        self._readout = model.readout(wavelength_nm)
        self.field = self._solve(source_field(model, wavelength_nm))
        self.box_field = self.field[model.box]
        self.amplitudes = self._readout @ self.field.ravel()[model.monitor_nodes]

    def adjoint(self, weights: ComplexArray) -> ComplexArray:
        """The box's field for the read-outs driven with these weights."""
        return self._solve(monitor_source(self._model, weights @ self._readout))[self._model.box]

    def between_channels(self) -> ComplexArray:
        """The amplitudes with each channel's read-out as the source, shape (read, driven)."""
        fields = (self._solve(monitor_source(self._model, row)) for row in self._readout)
        monitored = np.array([field.ravel()[self._model.monitor_nodes] for field in fields])
        return self._readout @ monitored.T

    def _solve(self, source: ComplexArray) -> ComplexArray:
        try:
            return refined_solve(self._inverse, self._stencil.apply, source)
        except BreakdownError:
            self._inverse = superlu_inverse(self._stencil)
            return refined_solve(self._inverse, self._stencil.apply, source)
