"""The test spectra, sensor noise and error measure of arXiv:2506.02194."""

import numpy as np
from scipy import sparse

from prismless.arrays import FloatArray

MEAN_POWER = 3.0
"""The mean of the random spectra, whose standard deviation is 1."""

CORRELATION = 0.4
"""Their correlation length as a share of the band."""


def random_spectra(
    wavelengths_nm: FloatArray,
    count: int,
    rng: np.random.Generator,
    *,
    band_nm: tuple[float, float] | None = None,
    correlation: float = CORRELATION,
) -> FloatArray:
    """Draw smooth spectra, shape (count, wavelengths), with covariance exp(-(Δλ/length)²).

    The length is `correlation` times the band, which by default spans the wavelengths. The same
    generator state gives the same curves whatever wavelengths they are sampled at.
    """
    low, high = band_nm or (np.min(wavelengths_nm), np.max(wavelengths_nm))
    positions = (np.asarray(wavelengths_nm) - low) / (high - low)
    basis = smooth_basis(positions, correlation)
    return MEAN_POWER + rng.standard_normal((count, basis.shape[1])) @ basis.T


def smooth_basis(positions: FloatArray, length: float) -> FloatArray:
    """Return L, shape (positions, bumps), with L·Lᵀ = exp(-(Δ/length)²) for positions in [0, 1].

    White noise blurred by a Gaussian has this covariance. Bumps 0.4 lengths apart reproduce it
    to 2·exp(-π²/0.64), or 4e-7, and no large matrix has to be factorised.
    """
    return sparse_smooth_basis(positions, length).toarray()


def sparse_smooth_basis(positions: FloatArray, length: float) -> sparse.csr_array:
    """Return `smooth_basis` as a sparse matrix, with at most 25 bumps at each position."""
    step = 0.4 * length
    reach = int(np.ceil((0.5 + 2.4 * length) / step))
    offsets = (np.asarray(positions)[:, None] - 0.5) / step
    bumps = np.rint(offsets).astype(int) + np.arange(-12, 13)
    values = np.exp(-2 * (0.4 * (offsets - bumps)) ** 2) * np.sqrt(0.8 / np.sqrt(np.pi))
    rows, columns = np.nonzero(np.abs(bumps) <= reach)
    entries = values[rows, columns], (rows, bumps[rows, columns] + reach)
    return sparse.csr_array(entries, shape=(len(offsets), 2 * reach + 1))


def add_noise(readings: FloatArray, level: float, rng: np.random.Generator) -> FloatArray:
    """Add independent Gaussian noise whose standard deviation is `level` times each reading."""
    return readings * (1 + level * rng.standard_normal(np.shape(readings)))


def relative_error(
    estimate: FloatArray, truth: FloatArray, weights: FloatArray, *, scale: float = MEAN_POWER
) -> FloatArray:
    """Return the root-mean-square error over the band (the last axis), divided by `scale`."""
    return np.sqrt((estimate - truth) ** 2 @ weights) / scale
