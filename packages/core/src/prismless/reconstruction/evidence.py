"""Gaussian descriptions of the light: how likely each makes the readings, and their average.

Once each reading is divided by its noise size, every description has the same form:

    y = X·β + Φ·c + s·ε,    c ~ N(0, ρ·s²·I),    ε ~ N(0, I).

X holds the responses to shapes of free power (a flat spectrum, a library's member, lines), and Φ
those to a basis of variations. In the eigenvectors of Φ·Φᵀ the covariance is diagonal, so β, c
and s integrate out in closed form, and a whole grid of ρ costs one eigendecomposition. That does
not depend on y, and serves frame after frame. The formulas are those of Rasmussen and Williams,
Gaussian Processes for Machine Learning, MIT Press. Readings are scaled to a total power near 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from prismless.arrays import FloatArray
from prismless.reconstruction.explanation import Explanation
from prismless.reconstruction.noise import Noise, Observation, log_noise_prior, log_plateau

_RATIO_STEP = 0.8  # in log ρ
_RATIOS = np.exp(np.arange(-5, 28, _RATIO_STEP))  # ρ times the largest eigenvalue
_SMALLEST_EIGENVALUE = 1e-14  # of the largest; the rest is rounding
_USUAL_VARIATION = (0.05, 2.0)  # s·√ρ: the variations, as a share of the mean power
# A shape's power is about log-uniform over this range. More is light where the sensors hardly see.
_USUAL_POWER = (0.02, 5.0)
_NEGLIGIBLE = 0.02  # a setting's weight, relative to the best one's


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """Light that is any multiple of `shapes`, plus random multiples of the columns of `basis`.

    Attributes:
        shapes: Shape (1, wavelengths), or (0, wavelengths) for darkness.
        shape_responses: Their readings, shape (sensors, 1 or 0).
        basis: Shape (wavelengths, k), dense or sparse.
        responses: Its readings, shape (sensors, k or more). Any further columns are errors of
            the calibration, which move the readings and are no part of the spectrum.
        probability: Among the priors that are tried.
        length: The basis's length scale as a share of the band, or NaN.
    """

    shapes: FloatArray
    shape_responses: FloatArray
    basis: Any
    responses: FloatArray
    probability: float = 1.0
    length: float = np.nan

    @cached_property
    def variance(self) -> FloatArray:
        """The variations' variance at ρ·s² = 1, shape (wavelengths,)."""
        return np.asarray((self.basis * self.basis).sum(axis=1))


class Component:
    """One prior under one noise, diagonalised.

    Attributes:
        vectors: The eigenvectors of Φ·Φᵀ, shape (sensors, rows), without those that Φ misses.
        ratios: The grid of ρ, shape (ratios,). With no basis it holds only 0.
        damping: The inverse covariance along each vector, shape (ratios, rows).
        log_weights: The priors, less half the covariance's log determinant, shape (ratios,).
    """

    def __init__(self, prior: GaussianPrior, noise: Noise) -> None:
        self.prior, self.noise = prior, noise
        self.shape_columns = prior.shape_responses / noise.sizes[:, None]
        self.vectors, eigenvalues = _principal_directions(prior.responses / noise.sizes[:, None])
        self.ratios = _RATIOS / eigenvalues[-1] if len(eigenvalues) else np.zeros(1)
        self.damping = 1 / (1 + np.outer(self.ratios, eigenvalues))
        self.log_weights = np.log(self.damping).sum(axis=1) / 2 - np.log(noise.sizes).sum()
        self.log_weights += np.log(prior.probability * noise.probability)

    @cached_property
    def modes(self) -> FloatArray:
        """The spectrum that goes with each of `vectors`, shape (rows, wavelengths)."""
        basis = self.prior.basis
        responses = self.prior.responses[:, : basis.shape[1]]
        return np.asarray((basis @ (responses.T @ (self.vectors / self.noise.sizes[:, None]))).T)


def _principal_directions(columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the eigenvectors and ascending eigenvalues of C·Cᵀ, from the smaller Gram matrix."""
    is_wide = columns.shape[1] >= columns.shape[0]
    values, vectors = np.linalg.eigh(columns @ columns.T if is_wide else columns.T @ columns)
    first = np.searchsorted(values, _SMALLEST_EIGENVALUE * values.max(initial=0), side="right")
    values, vectors = values[first:], vectors[:, first:]
    return (vectors if is_wide else columns @ (vectors / np.sqrt(values))), values


class Fit(NamedTuple):
    """The best coefficients β for some columns X. Leading axes, "...", run over settings.

    Attributes:
        coefficients: Shape (..., columns).
        spread: Their covariance divided by s², shape (..., columns, columns).
        variance: The estimate of s², shape (...).
        log_evidence: Shape (...), without the factor √(π/n)·(2π)^(−n/2) of n sensors.
    """

    coefficients: FloatArray
    spread: FloatArray
    variance: FloatArray
    log_evidence: FloatArray


def fit_columns(gram: FloatArray, observation: Observation, ridge: FloatArray) -> Fit:
    """Fit whitened readings by whitened columns.

    Args:
        gram: [X y]ᵀ·[X y], shape (..., columns + 1, columns + 1).
        observation: The readings.
        ridge: One entry for each of the last columns, whose coefficients have the prior
            N(0, s²/ridge). The coefficients before those are powers, with a log-uniform prior.
    """
    count, sensors = gram.shape[-1] - 1, len(observation.values)
    powers = count - len(ridge)
    normal, overlap = gram[..., :-1, :-1], gram[..., :-1, -1]
    if count == 1:  # the usual case, in which LAPACK's overhead would dominate
        normal = normal + 1e-100
        spread, log_determinant = 1 / normal, np.log(normal[..., 0, 0])
        coefficients = spread[..., 0] * overlap
        explained = (coefficients * overlap)[..., 0]
    else:
        # The small terms keep twin or dark columns from making the matrix singular.
        added = np.diag(np.concatenate([np.zeros(powers), ridge]) + 1e-100)
        normal = normal * (1 + 1e-13 * np.eye(count)) + added
        spread, log_determinant = np.linalg.inv(normal), np.linalg.slogdet(normal)[1]
        coefficients = (spread @ overlap[..., None])[..., 0]
        # In this form an error in the coefficients has no effect to first order.
        back = (normal @ coefficients[..., None])[..., 0]
        explained = (coefficients * (2 * overlap - back)).sum(axis=-1)
    misfit = np.abs(gram[..., -1, -1] - explained) + sensors * observation.precision**2
    variance = np.maximum(misfit / max(sensors - count, 1), observation.least_noise**2)
    log_noise = np.log(variance) / 2

    # Each power's prior density, taken at its estimate, times the posterior's volume.
    doubt = variance[..., None] * np.abs(np.einsum("...ii->...i", spread)[..., :powers])
    sizes = np.sqrt(coefficients[..., :powers] ** 2 + doubt)
    low, high = _USUAL_POWER
    densities = np.sqrt(2 * np.pi) / np.log(high / low) / ((sizes + low) * (1 + sizes / high))
    log_evidence = (
        np.log(densities).sum(axis=-1)
        - log_determinant / 2
        - (sensors - count) * log_noise
        - misfit / variance / 2
        + log_noise_prior(log_noise, observation.least_noise)
    )
    return Fit(coefficients, spread, variance, log_evidence)


class Mixture:
    """Several components, each on its grid of ρ. A *setting* is one component at one ρ.

    With a dozen sensors no single setting is clearly the best, so all are weighted by their
    evidence, and the error bars include the doubt about them.
    """

    def __init__(self, components: Sequence[Component], stride: int = 1) -> None:
        """Take every `stride`-th ρ. The components' priors must have equally many shapes."""
        self.components = components
        self.ratios = np.array([each.ratios[::stride] for each in components])
        self._log_weights = np.array([each.log_weights[::stride] for each in components])
        self.damping = np.zeros((*self.ratios.shape, max(c.damping.shape[1] for c in components)))
        for padded, each in zip(self.damping, components, strict=True):
            padded[:, : each.damping.shape[1]] = each.damping[::stride]
        self._log_step = np.log(stride * _RATIO_STEP / 2)

    def log_priors(self, variance: FloatArray, setting: Any = ...) -> FloatArray:
        """Return what one setting, or each, adds to the evidence of a fit with this s²."""
        if not self.ratios.any():
            return self._log_weights[setting]
        log_variation = np.log(variance * self.ratios[setting]) / 2
        usual = log_plateau(log_variation, _USUAL_VARIATION, below=1, above=2)
        return self._log_weights[setting] + usual + self._log_step

    def whiten(self, setting: tuple[int, int], columns: FloatArray) -> FloatArray:
        """Transform readings, shape (sensors, k), so that all but X·β is white noise of size s."""
        return self.damp(setting, columns / self.components[setting[0]].noise.sizes[:, None])

    def damp(self, setting: tuple[int, int], columns: FloatArray) -> FloatArray:
        """Do that to readings that are already divided by their noise sizes."""
        vectors = self.components[setting[0]].vectors
        removed = 1 - np.sqrt(self.damping[setting][: vectors.shape[1], None])
        return columns - vectors @ (removed * (vectors.T @ columns))


class Posterior:
    """A mixture's fit to one set of readings, under every setting.

    Attributes:
        fit: Its arrays have the leading axes (components, ratios), and its evidence includes the
            settings' priors. The first coefficient is the prior's shape's, if it has one.
        best: The likeliest setting.
        log_evidence: Summed over the settings.
    """

    def __init__(
        self,
        mixture: Mixture,
        observation: Observation,
        columns: FloatArray | None = None,
        ridge: FloatArray | None = None,
    ) -> None:
        """`columns`, shape (sensors, k), are fitted too; `ridge` is as for `fit_columns`."""
        self._mixture, self._sensors = mixture, len(observation.values)
        shared = observation.values[:, None]
        if columns is not None:
            shared = np.hstack([columns, shared])
        parts, (count, ratios, rows) = mixture.components, mixture.damping.shape
        shapes = len(parts[0].prior.shapes)
        width = shapes + shared.shape[1]
        joined = np.empty((count, self._sensors, width))
        joined[:, :, :shapes] = [part.shape_columns for part in parts]
        joined[:, :, shapes:] = shared / np.array([part.noise.sizes for part in parts])[:, :, None]
        self._inside = inside = np.zeros((count, rows, width))
        for part, outside, padded in zip(parts, joined, inside, strict=True):
            padded[: part.vectors.shape[1]] = along = part.vectors.T @ outside
            outside -= part.vectors @ along
        pairs = (inside[..., None] * inside[..., None, :]).reshape(count, rows, width**2)
        gram = (mixture.damping @ pairs).reshape(count, ratios, width, width)
        gram += (joined.swapaxes(1, 2) @ joined)[:, None]
        fit = fit_columns(gram, observation, np.empty(0) if ridge is None else ridge)
        self.fit = fit._replace(log_evidence=fit.log_evidence + mixture.log_priors(fit.variance))
        self.best = divmod(int(self.fit.log_evidence.argmax()), ratios)

        largest = self.fit.log_evidence[self.best]
        weights = np.exp(np.maximum(self.fit.log_evidence - largest, -50))
        self.log_evidence = float(largest + np.log(weights.sum()))
        self._kept = np.nonzero(weights > _NEGLIGIBLE)
        self._shares = weights[self._kept] / weights[self._kept].sum()
        # s² is itself uncertain: its posterior mean lies above its estimate.
        freedom = self._sensors - (width - 1)
        self._variances = fit.variance[self._kept] * max(freedom, 3) / max(freedom - 2, 1)

    def coefficients(self) -> tuple[FloatArray, FloatArray]:
        """Return the mean and the standard deviation of β over all settings."""
        values = self.fit.coefficients[self._kept]
        within = self._variances[:, None] * np.einsum("sii->si", self.fit.spread[self._kept])
        mean = self._shares @ values
        return mean, np.sqrt(self._shares @ (np.abs(within) + (values - mean) ** 2))

    def explanation(self, method: str) -> Explanation:
        """Return the belief about the light that the priors describe, without the `columns`."""
        mixture, kept, shares = self._mixture, self._kept, self._shares
        coefficients, inside = self.fit.coefficients[kept], self._inside[kept[0]]
        gains = mixture.ratios[kept][:, None] * mixture.damping[kept]
        residuals = inside[..., -1] - (inside[..., :-1] @ coefficients[..., None])[..., 0]
        amounts, strengths = gains * residuals, shares * self._variances * mixture.ratios[kept]
        spreads = (shares * self._variances)[:, None, None] * self.fit.spread[kept]

        likeliest = mixture.components[self.best[0]]
        spectra = np.empty((len(shares), likeliest.prior.shapes.shape[1]))
        variance = np.zeros(spectra.shape[1])
        indices, starts = np.unique(kept[0], return_index=True)
        for index, start, stop in zip(indices, starts, [*starts[1:], len(shares)], strict=True):
            own, part = slice(start, stop), mixture.components[index]
            modes, shapes = part.modes, part.prior.shapes
            own_gains = gains[own, : len(modes)]
            spectra[own] = amounts[own, : len(modes)] @ modes
            spectra[own] += coefficients[own, : len(shapes)] @ shapes
            variance += strengths[own].sum() * part.prior.variance
            variance -= strengths[own] @ own_gains @ (modes * modes)
            # An error in β moves the spectrum too, less what the variations make up for.
            leverage = -(own_gains[:, None] * inside[start, : len(modes), :-1].T) @ modes
            leverage[:, : len(shapes)] += shapes
            variance += np.einsum("sqn,sqn->n", spreads[own] @ leverage, leverage)
        mean = shares @ spectra
        return Explanation(
            method,
            mean,
            np.maximum(variance, 0) + shares @ (spectra - mean) ** 2,
            self.log_evidence,
            float(shares @ np.sqrt(self.fit.variance[kept])),
            likeliest.noise,
            likeliest.prior.length,
        )
