"""One wavelength solved in the box alone, in real arithmetic.

With z = i·signs·Uᵀ·u as extra unknowns, the rim's equations are real:

    [ box + R      U    ] [u]   [source]
    [   Uᵀ     i·signs  ] [z] = [  0   ]

so the only complex factorisation is the small one that is left for z.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from prismless.backend import ComplexArray, FloatArray, Model
from prismless_fdfd.exterior import Exterior, rim_nodes
from prismless_fdfd.multifrontal.factors import DenseFactors, SparseFactors
from prismless_fdfd.multifrontal.plan import EliminationPlan
from prismless_fdfd.refinement import refined_solve
from prismless_fdfd.stencil import assemble_box


class Box:
    """What all condensed solves of one model share."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.shape = tuple(side.stop - side.start for side in model.box)
        numbers = np.arange(np.prod(self.shape)).reshape(self.shape)
        self.rim = rim_nodes(numbers)
        # The first cut couples to the whole rim anyway, so it joins the dense matrix.
        width, length = self.shape
        cut = numbers[width // 2, 1:-1] if width >= length else numbers[1:-1, length // 2]
        kept = np.concatenate([cut, self.rim])
        self.plan = EliminationPlan(~np.isin(numbers, kept), kept, wraps=False)
        self._cut = len(cut)
        self.dense_size = len(kept)

    def frame(self, wavelength_nm: float) -> FloatArray:
        """ε in the empty box and one node below and to its left."""
        x, y = (slice(side.start - 1, side.stop) for side in self.model.box)
        return self.model.permittivity(wavelength_nm)[:, x, y].copy()

    def dense_start(self, exterior: Exterior) -> FloatArray:
        """The dense matrix before the box's share is added."""
        matrix = np.empty((self._cut + len(exterior.bordered),) * 2)
        matrix[: self._cut] = 0
        matrix[self._cut :, : self._cut] = 0
        matrix[self._cut :, self._cut :] = exterior.bordered
        return matrix


class CondensedSolve:
    """The forward solution at one wavelength, with the factors that the adjoint needs."""

    def __init__(
        self,
        box: Box,
        wavelength_nm: float,
        frame: FloatArray,
        exterior: Exterior,
        in_box: FloatArray,
    ) -> None:
        self._box, self._exterior = box, exterior
        framed = frame.copy()
        framed[:, 1:, 1:] = in_box
        self._stencil = assemble_box(box.model, wavelength_nm, framed)
        dense = box.dense_start(exterior)
        self._sparse = SparseFactors(box.plan, self._stencil.entries, dense)
        self._dense = DenseFactors(dense, box.dense_size)
        self._lossy = lu_factor(
            self._dense.complement + np.diag(1j * exterior.signs), check_finite=False
        )
        self.box_field = self._drive(exterior.source)
        self.amplitudes = exterior.readout @ self.box_field.ravel()[box.rim] + exterior.bypass

    def adjoint(self, weights: ComplexArray) -> ComplexArray:
        """The box's field for the read-outs driven with these weights."""
        return self._drive(weights @ self._exterior.readout)

    def _drive(self, rim_source: ComplexArray) -> ComplexArray:
        source = np.zeros(self._box.shape, complex)
        source.reshape(-1)[self._box.rim] = rim_source
        return refined_solve(self._invert, self._apply, source)

    def _apply(self, field: ComplexArray) -> ComplexArray:
        result, rim = self._stencil.apply(field), self._box.rim
        result.reshape(-1)[rim] += self._exterior.apply(field.ravel()[rim])
        return result

    def _invert(self, source: ComplexArray) -> ComplexArray:
        plan, kept = self._box.plan, self._box.dense_size
        ordered = source.ravel()[plan.order]
        parts = np.stack([ordered.real, ordered.imag])
        self._sparse.forward(parts)
        dense = np.hstack([parts[:, -kept:], np.zeros((2, len(self._exterior.signs)))])
        self._dense.forward(dense)
        losses = lu_solve(self._lossy, dense[0, kept:] + 1j * dense[1, kept:], check_finite=False)
        dense[:, kept:] = losses.real, losses.imag
        self._dense.backward(dense)
        parts[:, -kept:] = dense[:, :kept]
        self._sparse.backward(parts)
        field = np.empty_like(source)
        field.reshape(-1)[plan.order] = parts[0] + 1j * parts[1]
        return field
