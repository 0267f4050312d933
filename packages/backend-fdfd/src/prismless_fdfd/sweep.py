"""Many wavelengths from one factorisation.

Over an interval, the stencil and the source are interpolated by short Chebyshev series, which
covers the PML, dispersive materials and both polarisations alike. The series are projected on
a basis that grows by the residual at the least settled wavelength, preconditioned by the
factors at the interval's centre. For an operator linear in ω², that is shift-invert Arnoldi.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from prismless.backend import ComplexArray, FloatArray, Model
from prismless_fdfd.multifrontal.plan import EliminationPlan
from prismless_fdfd.stencil import Stencil, assemble
from prismless_fdfd.threads import Threads
from prismless_fdfd.whole import WholeSolve, multifrontal_inverse

TOLERANCE = 1e-6
"""The estimated error of the field, relative to its norm, at the worst wavelength."""
LARGEST_BASIS = 80
"""Each vector is as large as the grid. An interval that needs more is halved."""
FEWEST_WAVELENGTHS = 6
"""Fewer are solved one by one, which is then cheaper than a basis."""
_WIDEST_INTERVAL = 0.12  # of its centre; the series of the stencil is too short for a wider one
_NARROW_HALF_WIDTH = 0.008  # of its centre; within this, a quadratic in frequency is enough
_NARROW_TERMS = 3
_WIDE_TERMS = 5  # both are odd, so that the middle sample is the interval's centre
_LITTLE_LEFT = 1e-3  # if orthogonalising leaves less of a vector, round-off calls for a second pass


def sweep(
    model: Model,
    plan: EliminationPlan,
    density: FloatArray,
    wavelengths_nm: FloatArray,
    threads: Threads,
    notify: Callable[[str], None],
) -> ComplexArray:
    """Amplitudes, shape (wavelengths, channels). An interval that will not settle is halved."""

    def direct(wavelength_nm: float) -> ComplexArray:
        in_box = model.box_permittivity(density, wavelength_nm)[0][0]
        return WholeSolve(model, wavelength_nm, in_box, plan).amplitudes

    def interval(chosen_nm: FloatArray) -> ComplexArray:
        if len(chosen_nm) < FEWEST_WAVELENGTHS:
            return np.array(threads.map(direct, chosen_nm))
        if np.ptp(chosen_nm) <= _WIDEST_INTERVAL * chosen_nm.mean():
            notify(f"sweeping {chosen_nm[0]:.6g} to {chosen_nm[-1]:.6g} nm")
            monitored = _reduced_fields(model, plan, density, chosen_nm, threads)
            if monitored is not None:
                return np.array(
                    threads.map(lambda w, u: model.readout(w) @ u, chosen_nm, monitored)
                )
        return np.vstack([interval(half) for half in np.array_split(chosen_nm, 2)])

    return interval(wavelengths_nm)


def _reduced_fields(
    model: Model,
    plan: EliminationPlan,
    density: FloatArray,
    wavelengths_nm: FloatArray,
    threads: Threads,
) -> ComplexArray | None:
    """The field on the monitor nodes, shape (wavelengths, nodes), or None if it does not settle."""
    # In frequency the operator is nearly a quadratic, so few terms reach round-off.
    frequencies = 1 / wavelengths_nm
    centre, half_width = (frequencies[0] + frequencies[-1]) / 2, np.ptp(frequencies) / 2
    terms = _NARROW_TERMS if half_width < _NARROW_HALF_WIDTH * centre else _WIDE_TERMS
    samples = chebyshev.chebpts1(terms)
    samples_nm = 1 / (centre + half_width * samples)
    to_series = np.linalg.inv(chebyshev.chebvander(samples, terms - 1))
    # Lagrange weights of the samples, shape (wavelengths, terms). The middle one is the centre.
    blend = chebyshev.chebvander((frequencies - centre) / half_width, terms - 1) @ to_series

    def stencil_at(wavelength_nm: float, in_box: FloatArray) -> Stencil:
        return assemble(model, wavelength_nm, model.permittivity(wavelength_nm, in_box))

    stencils = threads.map(stencil_at, samples_nm, model.box_permittivity(density, samples_nm)[0])
    sources = blend @ np.array([model.source(w) for w in samples_nm])
    precondition = multifrontal_inverse(plan, stencils[terms // 2])
    matrices = threads.map(lambda stencil: stencil.to_sparse().T, stencils)
    del stencils

    shape = model.grid.shape
    basis = np.empty((LARGEST_BASIS, shape[0] * shape[1]), complex)
    on_source = np.s_[model.source_row :: shape[1]]
    projected = np.zeros((terms, LARGEST_BASIS, LARGEST_BASIS), complex)
    weights = np.zeros((len(wavelengths_nm), 0), complex)
    worst, change = len(wavelengths_nm) // 2, np.inf
    for size in range(LARGEST_BASIS):
        field = weights[worst] @ basis[:size]
        residual = -blend[worst] @ np.array(threads.map(partial(_product, field), matrices))
        residual[on_source] += sources[worst]
        vector = precondition(residual.reshape(shape)).ravel()
        correction = np.linalg.norm(vector)
        if not np.isfinite(correction):
            return None
        # Two estimates must agree: the last step's change, and the true residual's correction.
        if change < TOLERANCE and correction < TOLERANCE * np.linalg.norm(field):
            return weights @ basis[:size, model.monitor_nodes]
        for _ in range(2):
            before = np.linalg.norm(vector)
            vector -= (basis[:size] @ vector.conj()).conj() @ basis[:size]
            if np.linalg.norm(vector) > _LITTLE_LEFT * before:
                break  # little cancelled, so once was enough
        basis[size] = vector / np.linalg.norm(vector)

        known = basis[: size + 1]
        column = np.array(threads.map(partial(_product, basis[size]), matrices)) @ known.T
        projected[:, size, : size + 1] = projected[:, : size + 1, size] = column
        previous = np.pad(weights, ((0, 0), (0, 1)))
        weights = np.linalg.solve(
            np.tensordot(blend, projected[:, : size + 1, : size + 1], 1),
            (sources @ known[:, on_source].T)[..., None],
        )[..., 0]
        changes = np.linalg.norm(weights - previous, axis=1) / np.linalg.norm(weights, axis=1)
        worst, change = int(changes.argmax()) if size else 0, changes.max()
    return None


def _product(vector: ComplexArray, matrix: ComplexArray) -> ComplexArray:
    return matrix @ vector
