"""Everything outside the box, eliminated once for each wavelength.

What remains is a dense complex matrix S on the box's rim. Only the few channels that carry
power away make it complex, so it is kept as S = R + i·U·diag(signs)·Uᵀ with R and U real.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from prismless.backend import BoolArray, ComplexArray, FloatArray, IntArray, Model
from prismless_fdfd import cache
from prismless_fdfd.multifrontal.factors import SparseFactors, symmetric
from prismless_fdfd.multifrontal.plan import EliminationPlan
from prismless_fdfd.refinement import BreakdownError
from prismless_fdfd.stencil import Stencil, assemble, source_field

_FORMAT = "exterior 1"  # part of the cache's key: change it whenever `Exterior` changes
_NEGLIGIBLE_LOSS = 1e-12  # of the strongest channel's; well below the tolerance of a solve
_CHANNELS_AT_ONCE = 16  # each takes a vector as large as the grid
_LARGEST_RESIDUAL = 1e-8  # relative; far above round-off, so more means a pivot near zero
_FIRST_PROBES = 192  # a first guess at the number of channels that carry power away
_SPARE_PROBES = 16  # so many must find nothing new before the rank is believed


class Exterior(NamedTuple):
    """The outside as the rim sees it, at one wavelength."""

    bordered: FloatArray
    """[[R, U], [Uᵀ, 0]], shape (rim + rank, rim + rank)."""
    signs: FloatArray
    """±1 for each column of U, shape (rank,)."""
    source: ComplexArray
    """The input's source, moved to the rim."""
    readout: ComplexArray
    """Shape (channels, rim)."""
    bypass: ComplexArray
    """The amplitudes when the rim's field is zero."""

    def apply(self, rim_field: ComplexArray) -> ComplexArray:
        """S times the rim's field."""
        rim = len(rim_field)
        parts = self.bordered[:, :rim] @ rim_field.view(float).reshape(rim, 2)
        product = parts.view(complex)[:, 0]
        losses = (1j * self.signs * product[rim:]).view(float).reshape(-1, 2)
        return product[:rim] + (self.bordered[:rim, rim:] @ losses).view(complex)[:, 0]


def rim_nodes(numbers: IntArray) -> IntArray:
    """The border of a rectangle of node numbers, once around."""
    return np.concatenate(
        [numbers[:-1, 0], numbers[-1, :-1], numbers[:0:-1, -1], numbers[0, :0:-1]]
    )


class Condenser:
    """Makes a model's exteriors, or finds them in the cache."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._outside: BoolArray = np.ones(model.grid.shape, bool)
        self._outside[model.box] = False

    @cached_property
    def _plan(self) -> EliminationPlan:
        numbers = np.arange(self._outside.size).reshape(self._outside.shape)
        return EliminationPlan(self._outside, rim_nodes(numbers[self._model.box]), wraps=True)

    def exterior(self, wavelength_nm: float) -> Exterior:
        """The exterior at one wavelength."""
        model = self._model
        stencil = assemble(model, wavelength_nm, model.permittivity(wavelength_nm))
        x, y = model.box
        # The box's own entries are added with the design; only its links outward stay.
        stencil.entries[0, x, y] = 0
        stencil.entries[1, x.start : x.stop - 1, y] = 0
        stencil.entries[2, x, y.start : y.stop - 1] = 0
        source, readout = source_field(model, wavelength_nm), model.readout(wavelength_nm)
        # The key is the problem itself, so nothing that matters can be left out of it.
        key = cache.key(
            _FORMAT, self._outside, stencil.entries, source, readout, model.monitor_nodes
        )
        stored = cache.load(key, Exterior._fields)
        if stored is not None:
            return Exterior(*stored)
        exterior = self._condense(stencil, source, readout)
        cache.store(key, exterior._asdict())
        return exterior

    def _condense(self, stencil: Stencil, source: ComplexArray, readout: ComplexArray) -> Exterior:
        plan = self._plan
        inner, total = plan.eliminated_count, len(plan.order)
        upper = np.zeros((total - inner, total - inner), complex)
        factors = SparseFactors(plan, stencil.entries, upper)

        # A second solve, with the rim driven, checks the complement against the stencil.
        probe = np.random.default_rng(0).standard_normal(total - inner)
        vectors = np.zeros((2, total), complex)
        vectors[0] = source.ravel()[plan.order]
        factors.forward(vectors)
        rim_source = vectors[0, inner:].copy()
        vectors[0, inner:], vectors[1, inner:] = 0, probe
        factors.backward(vectors)
        fields = np.zeros((2, source.size), complex)
        fields[:, plan.order] = vectors
        complement = symmetric(upper)
        residual = stencil.apply(fields[1].reshape(source.shape)).ravel()[plan.order]
        residual[inner:] -= complement @ probe
        if not np.linalg.norm(residual) <= _LARGEST_RESIDUAL * np.linalg.norm(probe):
            raise BreakdownError("The elimination of the exterior broke down.")

        position = np.empty(source.size, np.int64)
        position[plan.order] = np.arange(total)
        monitors = self._model.monitor_nodes
        reduced = []
        for first in range(0, len(readout), _CHANNELS_AT_ONCE):
            rows = readout[first : first + _CHANNELS_AT_ONCE]
            vectors = np.zeros((len(rows), total), complex)
            np.add.at(vectors.T, position[monitors], rows.T)
            factors.forward(vectors)
            reduced.append(vectors[:, inner:].copy())

        loss, signs = _low_rank(np.ascontiguousarray(complement.imag))
        bordered = np.block([[complement.real, loss], [loss.T, np.zeros((len(signs),) * 2)]])
        return Exterior(
            bordered, signs, rim_source, np.vstack(reduced), readout @ fields[0, monitors]
        )


def _low_rank(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """U and signs with matrix ≈ U·diag(signs)·Uᵀ, from random probes of its range."""
    size, probes = len(matrix), _FIRST_PROBES
    while True:
        probes = min(probes, size)
        basis = np.linalg.qr(matrix @ np.random.default_rng(0).standard_normal((size, probes)))[0]
        values, vectors = np.linalg.eigh(basis.T @ matrix @ basis)
        kept = np.abs(values) > _NEGLIGIBLE_LOSS * max(1.0, np.abs(values).max())
        if kept.sum() <= probes - _SPARE_PROBES or probes == size:
            return basis @ (vectors[:, kept] * np.sqrt(np.abs(values[kept]))), np.sign(values[kept])
        probes *= 2
