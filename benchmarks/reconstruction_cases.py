"""Instruments and lights on which to judge an estimator, in two parts that share none of either.

The part "tuning" may be looked at while the estimators' settings are chosen. The part "held out"
may not: it is run when they are final.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

import prismless
from common import ROOT
from prismless.reconstruction.response import Response
from prismless.reconstruction.synthetic import random_spectra, smooth_basis
from real_light import broad_filters, colour_sensor, daylights, lamps, leds, shape_error, tuned_ring

PARTS = ("tuning", "held out")
LASERS = ("lasers", "lasers on a background")


@dataclass(frozen=True)
class Instrument:
    """A device's true response, shape (sensors, wavelengths), and the flaws of its use."""

    name: str
    matrix: np.ndarray
    noise: float = 0.01  # of each reading
    floor: float = 0.001  # further noise, as a share of the readings' root mean square
    flaw: str = ""  # of the calibration; see `calibration_of`


@dataclass(frozen=True)
class Case:
    """A few lights of one kind, as one instrument measured them."""

    instrument: str
    light: str
    response: Response  # the calibration, which is all that an estimator knows
    readings: np.ndarray
    spectra: np.ndarray
    library: np.ndarray | None

    def errors(self, estimates):
        """Errors in shape. Lasers are blurred by 1 % of the band, or a near miss would be total."""
        blur = 0.01 * len(self.response.weights) if self.light in LASERS else 1e-3
        estimates, truths = (gaussian_filter1d(each, blur) for each in (estimates, self.spectra))
        return shape_error(estimates, truths, self.response.weights)

    def coverage(self, found):
        """The share of each spectrum within two standard deviations, at equal total power.

        No estimator can know of a gain that the whole calibration has wrong.
        """
        factors = (self.spectra @ found.weights / (found.power @ found.weights))[:, None]
        return np.mean(np.abs(factors * found.power - self.spectra) < 2 * factors * found.std, 1)


def typical(errors):
    """The geometric mean. Errors under 0.3 % count as that, so that no single triumph sways it."""
    return float(np.exp(np.mean(np.log(np.maximum(errors, 0.003)))))


def speckle(sensors, samples, width, rng):
    basis = smooth_basis(np.linspace(0, 1, samples), width)
    return ((rng.standard_normal((2, sensors, basis.shape[1])) @ basis.T) ** 2).sum(axis=0)


def etalons(sensors, samples, finesse):
    phases = np.outer(np.linspace(2, 9, sensors), 1 / np.linspace(1, 1.6, samples))
    return 1 / (1 + finesse * np.sin(np.pi * phases) ** 2)


def interferogram(steps, samples, fringes):
    """A swept Mach-Zehnder without its mean, so F and the readings have both signs."""
    delays = np.linspace(-fringes, fringes, steps)
    return np.cos(2 * np.pi * np.outer(delays, 1 / np.linspace(0.9, 1.1, samples)))


def edge_filters(sensors, samples, softness):
    edges = np.linspace(0.08, 1.05, sensors)[:, None]
    return 1e-4 + expit((edges - np.linspace(0, 1, samples)) / softness)


def design(name):
    return np.array(prismless.open_run(ROOT / "examples" / name).response)


def instruments(part, rng):
    if part == "tuning":
        return [
            Instrument("9 filters", broad_filters(9).matrix),
            Instrument("12 filters, datasheet", broad_filters(12).matrix, flaw="datasheet"),
            Instrument("paper design", design("paper-design")),
            Instrument("8 edge filters", edge_filters(8, 101, 0.015), floor=1e-4),
            Instrument("speckle, 40", speckle(40, 241, 0.025, rng), 0.005, flaw="noisy"),
            Instrument("speckle, 300", speckle(300, 61, 0.08, rng), 0.005, flaw="noisy"),
            Instrument("30 etalons, bad stretch", etalons(30, 121, 2), 0.001, 0, "stretch"),
            Instrument("interferogram, 240", interferogram(240, 81, 50), 0, 0.02, "fringes"),
        ]
    return [
        Instrument("colour chip", colour_sensor().matrix),
        Instrument("colour chip, datasheet", colour_sensor().matrix, flaw="datasheet"),
        Instrument("16 filters", broad_filters(16).matrix, 0.003, 0.005),
        Instrument("20 edge filters", edge_filters(20, 151, 0.03), 0.003),
        Instrument("speckle, 64", speckle(64, 401, 0.015, rng), 0.005, flaw="noisy"),
        Instrument("48 etalons, bad stretch", etalons(48, 161, 6), 0.002, 0, "stretch"),
        Instrument("interferogram, 400", interferogram(400, 101, 80), 0, 0.05, "fringes"),
        Instrument("ring before 6 channels", tuned_ring(6, 16, 401, 5, 0.012), 0, 0.01),
    ]


def calibration_of(instrument, rng):
    """Return the response as its user knows it."""
    matrix = instrument.matrix
    (sensors, samples), places = matrix.shape, np.arange(matrix.shape[1], dtype=float)
    if instrument.flaw == "datasheet":  # each gain is off by 8 %, each curve by 1 % of the band
        shifts = rng.normal(0, 0.01 * samples, sensors)
        moved = [
            np.interp(places + by, places, row) for row, by in zip(matrix, shifts, strict=True)
        ]
        return moved * rng.lognormal(0, 0.08, (sensors, 1))
    if instrument.flaw == "noisy":  # each entry is off by 2 %, and each gain and source power
        errors = [rng.normal(0, 0.02, shape) for shape in (matrix.shape, (sensors, 1), samples)]
        return matrix * (1 + sum(errors))
    if instrument.flaw == "stretch":  # over a tenth of the sweep the laser is off by two steps
        start = rng.integers(0, samples - samples // 10)
        places[start : start + samples // 10] += rng.normal(0, 2, samples // 10)
        return CubicSpline(np.arange(samples), matrix, axis=1)(places)
    if (
        instrument.flaw == "fringes"
    ):  # their contrast is 15 % off, and drifts by 5 % during the scan
        return matrix * (
            1 + 0.15 * random_spectra(np.arange(sensors), 1, rng, correlation=0.1).T / 3
        )
    return matrix


def lights(part, positions, count, rng):
    """Yield each kind's name, spectra, lasers' centres and powers, and library."""

    def stretched(spectra):  # the parts take turns at the measured spectra
        own = rng.permutation(spectra[PARTS.index(part) :: 2])
        return np.array([np.interp(positions, np.linspace(0, 1, len(row)), row) for row in own])

    def uniform(low, high):
        return rng.uniform(low, high, (count, 1))

    def smooth():
        correlation = rng.choice([0.2, 0.4, 0.8])
        return random_spectra(positions, count, rng, correlation=correlation).clip(0) / 3

    def lasers(power):
        centres = np.sort(rng.uniform(0.05, 0.85, (count, 2))) + np.array([0, 0.1])
        # Every other pair lies on the calibration's own wavelengths.
        centres[::2] = np.round(centres[::2] * (len(positions) - 1)) / (len(positions) - 1)
        return np.stack([centres, power * rng.uniform(0.5, 1, (count, 2))], axis=1)

    offsets = (positions - uniform(0.15, 0.75)) / uniform(0.015, 0.05)
    yield "smooth", smooth(), None, None
    yield "white LEDs", stretched(leds())[:count], None, None
    # A coloured LED has a longer tail on one side, and so is none of the estimators' own shapes.
    yield (
        "coloured LEDs",
        1 / (np.exp(-offsets.clip(-99)) + np.exp(1.5 * offsets.clip(max=99))),
        None,
        None,
    )
    yield "lamps", stretched(lamps())[:count], None, None
    edges = uniform(0.1, 0.25) - np.abs(positions - uniform(0.3, 0.7))
    yield "passbands", expit(edges / 0.005), None, None
    yield LASERS[0], np.zeros((count, len(positions))), lasers(1), None
    yield LASERS[1], smooth(), lasers(0.4), None
    typical = stretched(daylights())
    yield "daylight, with a library", typical[:count], None, typical[count:]
    typical = stretched(lamps())
    yield "lamps, with a library", typical[:count], None, typical[count:]


def cases(part, count=2):
    """Yield a `Case` of `count` lights for every instrument and kind of light of one part."""
    rng = np.random.default_rng(PARTS.index(part))
    for instrument in instruments(part, rng):
        positions = np.linspace(0, 1, instrument.matrix.shape[1])
        true = Response.from_samples(instrument.matrix, 1500 + 100 * positions)
        for light, spectra, lasers, library in lights(part, positions, count, rng):
            clean = spectra @ true.weighted.T
            for row, (centres, powers) in enumerate(() if lasers is None else lasers):
                clean[row] += true.at(2 * centres - 1) @ powers
                nearness = 1 - np.abs(positions - centres[:, None]) / positions[1]
                spectra[row] += powers @ nearness.clip(0) / true.weights
            typical = np.sqrt(np.mean(clean**2, axis=1, keepdims=True))
            readings = rng.normal(
                clean, np.hypot(instrument.noise * clean, instrument.floor * typical)
            )
            known = Response.from_samples(calibration_of(instrument, rng), true.wavelengths_nm)
            yield Case(instrument.name, light, known, readings, spectra, library)
