"""Factorisations, sparse and dense. Vectors are rows, of the factors' own number type."""

import numpy as np
from numpy.typing import NDArray

from prismless_fdfd.multifrontal import kernels
from prismless_fdfd.multifrontal.plan import EliminationPlan


class SparseFactors:
    """The eliminated part of a stencil, factorised.

    The Schur complement on the kept nodes is added to the upper triangle of `complement`,
    a C-contiguous square array that may have further rows and columns after theirs.
    """

    def __init__(
        self, plan: EliminationPlan, entries: NDArray, complement: NDArray | None = None
    ) -> None:
        self._plan = plan
        dtype, entries = entries.dtype, entries.ravel()
        if complement is None:
            complement = np.empty((0, 0), dtype)
        rows, columns, sources = plan.kept_entries
        complement[rows, columns] += entries[sources]
        self._factors = np.empty(plan.fronts.factor_start[-1], dtype)
        kernels.factorise(
            plan.fronts,
            entries,
            self._factors,
            complement.reshape(-1),
            len(complement),
            np.empty(plan.largest_front**2, dtype),
            np.empty(plan.stack_size, dtype),
            np.empty(len(plan.fronts.pivots), np.int64),
            kernels.make_blas(dtype, plan.largest_front),
        )

    def forward(self, vectors: NDArray) -> None:
        """Reduce right-hand sides (count, unknowns) in place; their kept part is the result."""
        self._substitute(vectors, backward=False)

    def backward(self, vectors: NDArray) -> None:
        """Complete reduced vectors in place, once their kept part holds the solution there."""
        self._substitute(vectors, backward=True)

    def _substitute(self, vectors: NDArray, backward: bool) -> None:
        local = np.empty((len(vectors), self._plan.largest_front), vectors.dtype)
        kernels.substitute(self._plan.fronts, self._factors, vectors, local, backward)


class DenseFactors:
    """The first `pivots` unknowns of a dense symmetric matrix, eliminated in place.

    Attributes:
        complement: the full symmetric Schur complement on the other unknowns.
    """

    def __init__(self, upper: NDArray, pivots: int) -> None:
        self._layout = (upper.reshape(-1), len(upper), pivots)
        kernels.eliminate(*self._layout, kernels.make_blas(upper.dtype, len(upper)))
        self.complement = symmetric(upper[pivots:, pivots:])

    def forward(self, vectors: NDArray) -> None:
        """As `SparseFactors.forward`."""
        kernels.forward_front(*self._layout, vectors)

    def backward(self, vectors: NDArray) -> None:
        """As `SparseFactors.backward`."""
        kernels.backward_front(*self._layout, vectors)


def symmetric(upper: NDArray) -> NDArray:
    """The symmetric matrix that has this upper triangle."""
    return np.triu(upper) + np.triu(upper, 1).T
