"""Correct a simulated or datasheet response with the readings of a few known spectra.

Sensor k's true response is taken to be

    gain_k · [ G_k(λ)·(1 + m_k(λ)) + a_k(λ) − d_k·G_k′(λ) ],    G_k(λ) = F_k(λ − shift).

All sensors share the shift. The remainder has three parts: m changes a curve's shape, a adds a
leak, and d moves that one curve a little. They are Gaussian, and the readings are linear in them,
so their posterior and the evidence have closed forms (Rasmussen and Williams, Gaussian Processes
for Machine Learning, MIT Press). The evidence chooses the shift, the noise and each part's size.
A part that the readings do not call for is left out, so few spectra give a cautious correction.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize_scalar

from prismless.arrays import FloatArray
from prismless.reconstruction.response import Response
from prismless.reconstruction.synthetic import smooth_basis

LARGEST_SHIFT = 0.15
"""The shift is sought within this share of the band, either way."""

_SHIFTS_TRIED = 121
_USUAL_SHIFT = 0.02  # of the band: the scale of a prior with heavy tails
_SHIFT_REACH = 0.02  # of the band: how far a remainder may move the shift that gains alone found
_ROUNDS = 3  # of choosing the sizes, the brightness and the shift in turn
_MOST_SENSORS = 48  # so many are enough to choose what all sensors share
_NOISE_FLOOR = 0.1  # of a sensor's typical reading: weaker ones are no more precise
_GAIN_DOUBT = 0.3  # lets the remainder's fit revise a gain
_EDGE_DOUBT = 0.5  # of a sensor's typical response, where the shift uncovers unknown wavelengths
_BRIGHTNESS_DOUBT = 1.0  # of a light's brightness, in one round

# The values tried for each field of `_Sizes`.
_CHOICES = {
    "noise": (0.001, 0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32),
    "shape": (0.0, 0.02, 0.05, 0.1, 0.2, 0.4),
    "leak": (0.0, 0.01, 0.03, 0.1, 0.3),
    "own_shift": (0.0, 0.002, 0.005, 0.01, 0.02),
    "length": (0.1, 0.2, 0.4),
}


@dataclass(frozen=True, eq=False)
class Correction:
    """A corrected response, and its parts.

    Attributes:
        matrix: The corrected F, shape (sensors, wavelengths).
        gains: The factor between each sensor's corrected curve and its shifted one, (sensors,).
        shift_nm: Positive if the device's features lie at longer wavelengths than F has them.
        remainder: What gains and shift leave of the change, over the corrected F (relative L2).
    """

    matrix: FloatArray
    gains: FloatArray
    shift_nm: float
    remainder: float


@dataclass(frozen=True)
class _Sizes:
    """Standard deviations of the noise and of the remainder's parts, and its length scale."""

    noise: float = 0.02  # of a reading
    shape: float = 0.05  # of the response at that wavelength
    leak: float = 0.01  # of the sensor's root-mean-square response
    own_shift: float = 0.002  # of the band
    length: float = 0.2  # of the band


def correct(
    response: Response,
    spectra: FloatArray,
    readings: FloatArray,
    *,
    free_power: bool = False,
    report: Callable[[str], None] = lambda stage: None,
) -> Correction:
    """Return the response that best explains the readings while staying like the given one.

    Args:
        response: The simulation's or the datasheet's, in any unit.
        spectra: The known lights at its wavelengths, shape (lights, wavelengths).
        readings: What the device read of each, without the dark, shape (lights, sensors).
        free_power: Whether each spectrum is known only up to a factor of its own.
        report: Told what is being done, as each stage of the fit begins.
    """
    # Each light counts alike, however bright it was.
    levels = np.sqrt(np.mean(readings**2, axis=1, keepdims=True))
    spectra, readings = spectra / levels, readings / levels
    few = np.unique(np.linspace(0, response.sensors - 1, _MOST_SENSORS).astype(int))
    some = _Fit(replace(response, matrix=response.matrix[few]), spectra, readings[:, few])

    report("seeking the shift")
    shifts = np.linspace(-LARGEST_SHIFT, LARGEST_SHIFT, _SHIFTS_TRIED)
    shift = min(shifts, key=partial(some.cost_by_gains_alone, free_power=free_power))
    sizes = _Sizes()
    if free_power:
        some.brightness = some.brightness_by_gains_alone(shift)
    for number in range(_ROUNDS):
        report(f"fitting the remainder, round {number + 1} of {_ROUNDS}")
        sizes = some.likeliest_sizes(shift, sizes)
        if free_power:
            some.revise_brightness(shift, sizes)
        bounds = np.clip([shift - _SHIFT_REACH, shift + _SHIFT_REACH], shifts[0], shifts[-1])
        found = minimize_scalar(some.cost, bounds=bounds, args=(sizes,), options={"xatol": 2e-5})
        shift = float(found.x) if found.fun < some.cost(shift, sizes) else shift

    every = _Fit(response, spectra, readings)
    every.brightness = some.brightness
    matrix, shifted = every.corrected(shift, sizes), every.shifted(shift)
    gains = np.sum(matrix * shifted, axis=1) / (np.sum(shifted**2, axis=1) + np.finfo(float).tiny)
    remainder = np.linalg.norm(matrix - gains[:, None] * shifted) / np.linalg.norm(matrix)
    return Correction(matrix, gains, float(shift * np.ptp(response.band_nm)), float(remainder))


class _Fit:
    """The readings of some sensors under any shift and sizes. Shifts are shares of the band.

    Readings, predictions and noise have shape (sensors, lights) here.
    """

    def __init__(self, response: Response, spectra: FloatArray, readings: FloatArray) -> None:
        self.positions, self.weights = (response.positions() + 1) / 2, response.weights
        self.curves = PchipInterpolator(self.positions, response.matrix, axis=1)
        # A search over the sizes asks for the same shift and the same few bases again and again.
        self.shifted = lru_cache(2)(self._shifted)
        self.smooth_basis = lru_cache(None)(partial(smooth_basis, self.positions))
        self.spectra, self.readings = spectra, readings.T
        self.brightness = np.ones(len(spectra))
        typical = np.sqrt(np.mean(self.readings**2, axis=1, keepdims=True))
        typical = np.maximum(typical, 1e-6)  # for a dead sensor; a light's mean square is 1
        self.noise_sizes = np.hypot(self.readings, _NOISE_FLOOR * typical)

    def _shifted(self, shift: float, derivative: int = 0) -> FloatArray:
        """Return G or G′. Beyond the given band, each curve keeps its last value."""
        wanted = self.positions - shift
        known = wanted.clip(self.positions[0], self.positions[-1])
        return self.curves(known, derivative) * ((known == wanted) if derivative else 1)

    def cost_by_gains_alone(self, shift: float, free_power: bool) -> float:
        """Return minus the log probability of a shift, with no remainder and any noise level."""
        brightness = self.brightness_by_gains_alone(shift) if free_power else 1
        predicted = self._read(self.shifted(shift)) * brightness
        residuals = self.readings - self._gains(predicted)[:, None] * predicted
        variance = np.mean((residuals / self.noise_sizes) ** 2) + _CHOICES["noise"][0] ** 2
        return float(residuals.size * np.log(variance) / 2 + _cost_of_shift(shift))

    def brightness_by_gains_alone(self, shift: float) -> FloatArray:
        """Fit the lights' factors and the sensors' gains in turn. The factors' mean log is 0."""
        predicted, brightness = self._read(self.shifted(shift)), np.ones(len(self.spectra))
        gains, precision = np.ones(len(predicted)), self.noise_sizes**-2
        for _ in range(_ROUNDS + 2):
            scaled = gains[:, None] * predicted
            overlap = np.sum(scaled * self.readings * precision, axis=0)
            brightness = _centred(overlap / np.sum(scaled**2 * precision, axis=0))
            gains = self._gains(predicted * brightness)
        return brightness

    def revise_brightness(self, shift: float, sizes: _Sizes) -> None:
        """Change the lights' factors by generalised least squares, the remainder allowed for."""
        curves, changes = self._prior(shift, sizes)
        predicted = self._read(curves)
        precisions = np.linalg.inv(self._covariances(self._read_changes(changes), sizes))
        normal = np.einsum("ka,kab,kb->ab", predicted, precisions, predicted)
        normal += np.eye(len(normal)) / _BRIGHTNESS_DOUBT**2
        gradient = np.einsum("ka,kab,kb->a", predicted, precisions, self.readings - predicted)
        self.brightness = _centred(self.brightness * np.exp(np.linalg.solve(normal, gradient)))

    def likeliest_sizes(self, shift: float, sizes: _Sizes) -> _Sizes:
        """Improve each of the sizes in turn."""
        for name, values in _CHOICES.items():
            tried = [replace(sizes, **{name: value}) for value in values]
            sizes = min(tried, key=partial(self.cost, shift))
        return sizes

    def cost(self, shift: float, sizes: _Sizes) -> float:
        """Return minus the log evidence, the shift's prior included."""
        curves, changes = self._prior(shift, sizes)
        covariances = self._covariances(self._read_changes(changes), sizes)
        residuals = (self.readings - self._read(curves))[:, :, None]
        misfit = np.sum(residuals * np.linalg.solve(covariances, residuals))
        return float((misfit + np.linalg.slogdet(covariances)[1].sum()) / 2 + _cost_of_shift(shift))

    def corrected(self, shift: float, sizes: _Sizes) -> FloatArray:
        """Return the posterior mean of the response, shape (sensors, wavelengths)."""
        curves, changes = self._prior(shift, sizes)
        effects = self._read_changes(changes)
        residuals = (self.readings - self._read(curves))[:, :, None]
        solved = np.linalg.solve(self._covariances(effects, sizes), residuals)
        amounts = (effects.swapaxes(1, 2) @ solved)[:, :, 0]
        parts = np.split(amounts, np.cumsum([basis.shape[1] for _, basis in changes])[:-1], axis=1)
        matrix = curves + sum(
            envelope * (part @ basis.T)
            for (envelope, basis), part in zip(changes, parts, strict=True)
        )
        # A sensor whose response has one sign keeps it.
        lowest = np.where((curves >= 0).all(axis=1), 0, -np.inf)[:, None]
        return matrix.clip(lowest, np.where((curves <= 0).all(axis=1), 0, np.inf)[:, None])

    def _prior(
        self, shift: float, sizes: _Sizes
    ) -> tuple[FloatArray, list[tuple[FloatArray, FloatArray]]]:
        """Return the shifted curves times their gains, and the ways in which they may change.

        A change is an envelope, shape (sensors, wavelengths), times a random sum of the columns
        of a basis, shape (wavelengths, functions).
        """
        curves = self.shifted(shift)
        gains = self._gains(self._read(curves))[:, None]
        curves = gains * curves
        typical = np.sqrt(curves**2 @ self.weights)[:, None]
        smooth = self.smooth_basis(sizes.length)
        flat = np.ones((len(self.positions), 1))
        uncovered = np.abs(self.positions - shift - 0.5) - 0.5
        doubt_at_edge = _EDGE_DOUBT * (uncovered / _USUAL_SHIFT).clip(0, 1)
        return curves, [
            (_GAIN_DOUBT * curves, flat),
            (sizes.shape * curves, smooth),
            (sizes.leak * typical * flat.T, smooth),
            (sizes.own_shift * gains * self.shifted(shift, derivative=1), flat),
            (doubt_at_edge * np.hypot(curves, _NOISE_FLOOR * typical), flat),
        ]

    def _read(self, curves: FloatArray) -> FloatArray:
        return (curves * self.weights) @ self.spectra.T * self.brightness

    def _read_changes(self, changes: list[tuple[FloatArray, FloatArray]]) -> FloatArray:
        """Return what each function of each change adds, shape (sensors, lights, functions)."""
        lights = (self.spectra * self.weights * self.brightness[:, None]).T
        effects = []
        for envelope, basis in changes:
            products = (lights[:, :, None] * basis[:, None, :]).reshape(len(lights), -1)
            effects.append((envelope @ products).reshape(len(envelope), len(self.spectra), -1))
        return np.dstack(effects)

    def _covariances(self, effects: FloatArray, sizes: _Sizes) -> FloatArray:
        noise = (sizes.noise * self.noise_sizes[:, :, None]) ** 2 * np.eye(len(self.spectra))
        return effects @ effects.swapaxes(1, 2) + noise

    def _gains(self, predicted: FloatArray) -> FloatArray:
        """Fit each sensor's gain. One that no light reaches gets the others' median."""
        scaled = predicted / self.noise_sizes
        overlap = np.sum(scaled * self.readings / self.noise_sizes, axis=1)
        is_lit = predicted.any(axis=1)
        gains = overlap / np.where(is_lit, np.sum(scaled**2, axis=1), 1)
        return np.where(is_lit, gains, np.median(gains[is_lit]) if is_lit.any() else 1)


def _cost_of_shift(shift: float) -> float:
    return float(np.log1p((shift / _USUAL_SHIFT) ** 2))


def _centred(factors: FloatArray) -> FloatArray:
    logs = np.log(np.abs(np.nan_to_num(factors, nan=1.0)) + np.finfo(float).tiny)
    return np.exp(logs - logs.mean())
