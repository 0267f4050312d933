"""The method `positive`: a Gaussian process, bent so that it cannot be negative.

    u = k·log(1 + exp(g)/k),    g ~ GP(−c²/4, c²·Matérn(ℓ) + 1)

Below the knee k this is exp(g), so the spectrum may be dark over most of the band, with rounded
peaks, as the light of LEDs and lamps is. Above the knee it grows only linearly, which keeps the
peaks of broad light modest. The mean of g may also fall towards the band's edges. For each kind
of light, length scale ℓ and noise level, Gauss-Newton steps find the likeliest g. These modes are
averaged by their evidence in Laplace's approximation (Rasmussen and Williams, Gaussian Processes
for Machine Learning, MIT Press).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import expit

from prismless.arrays import FloatArray, IntArray
from prismless.reconstruction.explanation import Explanation, average
from prismless.reconstruction.noise import Noise, Observation, log_noise_prior
from prismless.reconstruction.response import ScaledDevice

# Each kind of light has a contrast c, a knee k, and a fall of g at the band's edges. A flat
# spectrum that fits is about 1.
_KINDS_OF_LIGHT = (
    (0.6, 0.7, 0.0),  # nearly flat, as daylight is
    (2.0, 0.7, 0.0),  # humps and dark stretches, as a white LED has
    (3.0, 1e4, 0.0),  # tall peaks in the dark; the knee is out of reach
    (0.6, 0.7, 2.0),  # the first two again, fading at the edges: a band is often chosen
    (2.0, 0.7, 2.0),  # to hold all of the light
)
_FADING_LENGTH = 0.1  # of the band
_LONGEST = 0.4  # length scale, as a share of the band; each next one is half as long
_FEWEST_LENGTHS = 5
_LENGTH_PREFERENCE = 0.7  # the prior goes as this power of ℓ, so fine detail must be earned
_FEWEST_KNOTS = 101  # g is found at knots, and u is linear between them

_NOISE_STEP = 3.0
_NOISE_LEVELS = 0.27 / _NOISE_STEP ** np.arange(8)  # falling, so each fit starts from the last
_BETWEEN_LEVELS = np.linspace(-4 / 9, 4 / 9, 9) * np.log(_NOISE_STEP)

_MOST_STEPS = 25
_STEP_LENGTHS = np.array([1, 0.5, 0.2, 0.05, 0])[:, None, None]  # the last one stays put
_SETTLED = 0.005  # a gain, in χ² for each row, too small to be worth another step
_HOPELESS = 6.0  # in log evidence; a setting this far behind, and not gaining, is dropped
_OUTCLASSED = 10.0  # and so is one this far behind another kind of light at its own length scale


@dataclass(frozen=True, eq=False)
class _Equations:
    """readings ≈ matrix @ u, transformed so that the noise is white and of size 1."""

    matrix: FloatArray  # (rows, knots), with hardly more rows than knots
    readings: FloatArray  # (rows,)
    sensors: int
    log_volume: float  # half the log determinant of the noise's covariance
    least_misfit: float  # no fit counts as closer

    def residuals(self, spectra: FloatArray) -> FloatArray:
        return self.readings - spectra @ self.matrix.T


class PositivePrior:
    """The settings to try on one device, and the fit of a set of readings under all of them."""

    MOST_KNOTS = 160
    """The work grows as their cube. Finer detail is left to the other methods."""

    def __init__(self, device: ScaledDevice) -> None:
        positions, rank = device.positions, device.response.rank
        count = min(len(positions), int(np.clip(2 * rank, _FEWEST_KNOTS, self.MOST_KNOTS)))
        knots = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(positions)), positions)
        self._to_samples = _interpolation(knots, positions)
        self._matrix = device.matrix @ self._to_samples

        shortest = max(0.4 / rank, 1.2 / count)  # about what the sensors and the knots can show
        halvings = max(_FEWEST_LENGTHS, int(np.log2(_LONGEST / shortest)) + 1)
        self._lengths = np.tile(_LONGEST / 2.0 ** np.arange(halvings), len(_KINDS_OF_LIGHT))
        contrasts, self._knees, falls = np.hsplit(np.repeat(_KINDS_OF_LIGHT, halvings, axis=0), 3)
        variances = contrasts**2
        distances = np.abs(knots[:, None] - knots) / self._lengths[:, None, None]
        # The added 1 lets the overall level move by a factor of e.
        self._kernels = variances[:, :, None] * _matern(distances) + 1
        near_edge = np.exp(-((np.minimum(knots, 1 - knots) / _FADING_LENGTH) ** 2))
        # High contrast means a dark floor, not more light.
        self._prior_means = -variances / 4 - falls * near_edge
        preference = self._lengths**_LENGTH_PREFERENCE
        self._log_priors = np.log(preference / preference.sum())

    def explain(
        self, observation: Observation, noise: Noise, faults: FloatArray | None = None
    ) -> Explanation:
        """Explain one set of readings under one noise.

        `faults` are patterns, shape (sensors, k), of which unknown multiples, each about 1 in
        size, are taken to have been added to the readings.
        """
        sensors, least = len(observation.values), observation.least_noise
        faults = np.empty((sensors, 0)) if faults is None else faults
        joined = np.column_stack([faults, self._matrix, observation.values]) / noise.sizes[:, None]
        if sensors > joined.shape[1]:
            joined = np.asarray(np.linalg.qr(joined, mode="r"))
        patterns, joined = np.hsplit(joined, [faults.shape[1]])
        directions, sizes, _ = np.linalg.svd(patterns, full_matrices=False)
        # Each setting's g is its prior mean plus its kernel times its dual coefficients.
        duals = np.zeros(self._kernels.shape[:2])
        latents = self._prior_means + duals
        alive, before = np.arange(len(latents)), np.full(len(latents), -np.inf)
        modes: list[Explanation] = []
        for level in np.unique(np.maximum(_NOISE_LEVELS, least))[::-1]:
            # The faults are one more source of noise, which lies along their directions.
            stretches = np.hypot(1, sizes / level)
            white = (joined - directions * (1 - 1 / stretches) @ (directions.T @ joined)) / level
            log_volume = float(np.log(level * noise.sizes).sum() + np.log(stretches).sum())
            floor = sensors * (observation.precision / level) ** 2
            equations = _Equations(white[:, :-1], white[:, -1], sensors, log_volume, floor)
            self._climb(equations, latents, duals, alive)
            log_evidence, variances = self._laplace(equations, latents, duals, alive, level, least)
            spectra, lengths = self._spectra(latents[alive], alive), self._lengths[alive]
            modes += [
                Explanation("positive", mean, variance, evidence, level, noise, length)
                for mean, variance, evidence, length in zip(
                    spectra, variances, log_evidence, lengths, strict=True
                )
            ]
            best = max(mode.log_evidence for mode in modes)
            hopeful = (log_evidence > best - _HOPELESS) | (log_evidence > before[alive] + 1)
            rivals = np.where(lengths == lengths[:, None], log_evidence, -np.inf).max(axis=1)
            before[alive] = log_evidence
            if not (alive := alive[hopeful & (log_evidence > rivals - _OUTCLASSED)]).size:
                break
        found = average(modes)
        std = self._to_samples @ np.sqrt(found.variance)
        return replace(found, mean=self._to_samples @ found.mean, variance=std**2)

    def _spectra(self, latents: FloatArray, settings: IntArray) -> FloatArray:
        """Return u at the knots for these settings' g, which has shape (..., settings, knots)."""
        knees = self._knees[settings]
        return knees * np.logaddexp(0, latents - np.log(knees))

    def _slopes(self, latents: FloatArray, settings: IntArray) -> FloatArray:
        """Return du/dg, like `_spectra`."""
        knees = self._knees[settings]
        return knees * expit(latents - np.log(knees))

    def _linearise(
        self, equations: _Equations, latents: FloatArray, settings: IntArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return, for each setting, the Jacobian J in g, then J·K, then J·K·Jᵀ + I."""
        jacobians = equations.matrix * self._slopes(latents[settings], settings)[:, None, :]
        crossed = jacobians @ self._kernels[settings]
        identity = np.eye(len(equations.readings))
        return jacobians, crossed, crossed @ jacobians.swapaxes(1, 2) + identity

    def _climb(
        self, equations: _Equations, latents: FloatArray, duals: FloatArray, settings: IntArray
    ) -> None:
        """Move these settings' rows of `latents` and `duals` to the posterior's mode, in place."""
        for _ in range(_MOST_STEPS):
            jacobians, crossed, covariances = self._linearise(equations, latents, settings)
            means, old_duals = self._prior_means[settings], duals[settings]
            offsets = latents[settings] - means
            residuals = equations.residuals(self._spectra(latents[settings], settings))
            targets = residuals[..., None] + jacobians @ offsets[..., None]
            solved = np.linalg.solve(covariances, targets).swapaxes(1, 2)
            new_duals = old_duals + _STEP_LENGTHS * ((solved @ jacobians)[:, 0] - old_duals)
            new_offsets = offsets + _STEP_LENGTHS * ((solved @ crossed)[:, 0] - offsets)
            costs = (equations.residuals(self._spectra(means + new_offsets, settings)) ** 2).sum(
                axis=2
            )
            costs += (new_duals * new_offsets).sum(axis=2)
            best = costs.argmin(axis=0), np.arange(len(settings))
            latents[settings], duals[settings] = means + new_offsets[best], new_duals[best]
            if not (
                settings := settings[costs[-1] - costs[best] > _SETTLED * len(solved[0, 0])]
            ).size:
                break

    def _laplace(
        self,
        equations: _Equations,
        latents: FloatArray,
        duals: FloatArray,
        settings: IntArray,
        level: float,
        least_noise: float,
    ) -> tuple[FloatArray, FloatArray]:
        """Return each setting's log evidence near this noise level, and the variance of its u."""
        _, crossed, covariances = self._linearise(equations, latents, settings)
        inverses = np.linalg.inv(covariances)
        residuals = equations.residuals(self._spectra(latents[settings], settings))
        misfit = (residuals**2).sum(axis=1) + equations.least_misfit
        roughness = (duals[settings] * (latents[settings] - self._prior_means[settings])).sum(
            axis=1
        )
        at_level = -(misfit + roughness + np.linalg.slogdet(covariances)[1]) / 2
        at_level += self._log_priors[settings] - equations.log_volume

        # Many sensors pin the noise more finely than its levels are spaced. Between the levels,
        # the evidence follows from the misfit and the degrees of freedom that the fit leaves.
        freedom = np.einsum("sii->s", inverses) + equations.sensors - len(equations.readings)
        growth = np.exp(2 * _BETWEEN_LEVELS)[:, None]  # of the variance
        nearby = at_level - (freedom * np.log(growth) + misfit * (1 / growth - 1)) / 2
        log_levels = np.log(level) + _BETWEEN_LEVELS[:, None]
        nearby += log_noise_prior(log_levels, least_noise)
        nearby[level * np.exp(_BETWEEN_LEVELS) < 0.99 * least_noise] = -np.inf
        log_step = np.log(_BETWEEN_LEVELS[1] - _BETWEEN_LEVELS[0])
        omitted_by_fit = np.log(np.pi / equations.sensors) / 2
        log_evidence = np.logaddexp.reduce(nearby, axis=0) + log_step - omitted_by_fit

        variances = self._kernels[settings, 0, :1] - (inverses @ crossed * crossed).sum(axis=1)
        return log_evidence, self._slopes(latents[settings], settings) ** 2 * variances.clip(0)


def _matern(distances: FloatArray) -> FloatArray:
    """The Matérn correlation of order 5/2, at distances given in length scales."""
    scaled = np.sqrt(5) * distances
    # Cutting the tails keeps subnormal numbers, which are slow, out of later products.
    return np.where(scaled < 40, (1 + scaled + scaled**2 / 3) * np.exp(-scaled), 0.0)


def _interpolation(knots: FloatArray, positions: FloatArray) -> sparse.csr_array:
    """Return the (positions, knots) matrix of linear interpolation."""
    places = np.interp(positions, knots, np.arange(len(knots)))
    left = np.minimum(places.astype(int), len(knots) - 2)
    rows, shares = np.arange(len(positions)), places - left
    entries = np.r_[1 - shares, shares], (np.r_[rows, rows], np.r_[left, left + 1])
    return sparse.csr_array(entries, shape=(len(positions), len(knots)))
