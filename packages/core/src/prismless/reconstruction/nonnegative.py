"""Least squares for spectra that cannot be negative."""

import numpy as np
from scipy.optimize import nnls

from prismless.arrays import FloatArray
from prismless.reconstruction.noise import noise_sizes

_NEWTON_STEPS = 30
_STEP_LENGTHS = 0.5 ** np.arange(20)
_SETTLED = 0.01  # of the noise's variance: a step that moves the readings less is the last
_UNSEEN = 0.1  # of the noise's variance: negative power that matters less is just removed
_QUICK_WORK = 50_000_000  # sensors × wavelengths × the fewer of the two: some 50 ms


def is_quick_to_fit(matrix: FloatArray) -> bool:
    """Tell whether `nonnegative_fit` is cheap enough to be run unasked."""
    return matrix.size * min(matrix.shape) <= _QUICK_WORK


def nonnegative_fit(matrix: FloatArray, readings: FloatArray) -> FloatArray:
    """Return the x ≥ 0 that minimises ‖matrix·x − readings‖."""
    if matrix.shape[0] > matrix.shape[1]:
        triangle = np.asarray(np.linalg.qr(np.column_stack([matrix, readings]), mode="r"))
        matrix, readings = triangle[:-1, :-1], triangle[:-1, -1]
    norms = np.linalg.norm(matrix, axis=0) + np.finfo(float).tiny
    return nnls(matrix / norms, readings, maxiter=30 * matrix.shape[1])[0] / norms


def nonnegative_spectrum(weighted: FloatArray, reading: FloatArray, noise: str) -> FloatArray:
    """Fit one set of readings, shape (sensors,), weighted by the named kind of noise.

    `weighted` is F·W, shape (sensors, wavelengths), and the result has shape (wavelengths,).
    """
    size = np.sqrt(np.mean(reading**2)) or 1.0
    sizes = noise_sizes(reading, noise)
    return size * nonnegative_fit(weighted / sizes[:, None], reading / size / sizes)


def nearest_nonnegative(spectrum: FloatArray, slack: FloatArray, matrix: FloatArray) -> FloatArray:
    """Return a spectrum u ≥ 0 that is close to `spectrum` and gives nearly the same readings.

    Clipping adds light, and so spoils the fit. This takes that light away elsewhere, by
    minimising Σ Δ²/slack + ‖matrix·Δ‖² over the change Δ. The minimum has the form
    max(0, spectrum + slack·matrixᵀ·m), and Newton's method finds the multipliers m.

    Args:
        spectrum: Shape (wavelengths,).
        slack: The variance that each value is allowed, shape (wavelengths,).
        matrix: The response divided by the noise, shape (rows, wavelengths).
    """
    sensors = len(matrix)
    if np.mean((matrix @ spectrum.clip(max=0)) ** 2) < _UNSEEN:
        return spectrum.clip(0)
    if sensors > len(spectrum):
        matrix = np.asarray(np.linalg.qr(matrix, mode="r"))
    multipliers, current = np.zeros(len(matrix)), spectrum.clip(0)
    for _ in range(_NEWTON_STEPS):
        free = matrix[:, current > 0] * np.sqrt(slack[current > 0])
        curvature = free @ free.T + np.eye(len(matrix))
        step = np.linalg.solve(curvature, matrix @ (current - spectrum) + multipliers)
        tried = multipliers - _STEP_LENGTHS[:, None] * step
        forces = multipliers @ matrix - _STEP_LENGTHS[:, None] * (step @ matrix)
        changes = (spectrum + slack * forces).clip(0) - spectrum
        dual_costs = (2 * forces * changes - changes**2 / slack).sum(1) + (tried**2).sum(1)
        best = dual_costs.argmin()
        before, multipliers, current = current, tried[best], spectrum + changes[best]
        if np.sum((matrix @ (current - before)) ** 2) < _SETTLED * sensors:
            break
    return current.clip(0)
