"""The shapes of lines, what the sensors read of them, and how an uncertain one is drawn.

Centres and widths are shares of the band. A width is the standard deviation of the Gaussian that
is as wide at half its height.
"""

from enum import Enum
from functools import cached_property
from math import exp, log

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from prismless.arrays import FloatArray
from prismless.reconstruction.response import ScaledDevice

FULL_WIDTH = float(np.sqrt(8 * np.log(2)))
"""The full width at half maximum, in widths."""

WIDEST = 0.8 / FULL_WIDTH
"""Anything wider does not fall to half its height within the band, and is no line."""

NARROWEST = 0.6
"""In samples. Anything narrower is as well described by a sharp line."""

PRIOR_RANGES = np.array([0.4, 1.5, 1.2])
"""The prior's standard deviations for a line's centre, log width and log order."""

_STENCIL = 6  # samples through which F is interpolated to a sharp line
_DIFFERENCE = 1e-7  # the step of a finite difference, in `PRIOR_RANGES`
_STEPS = _DIFFERENCE * PRIOR_RANGES * np.eye(4, 3, -1)  # none, then each parameter's
_ORDERS = (2, 200)  # of a flat top: from a Gaussian to nearly a rectangle
_ATOM_STEP = 2.5  # between the widths of the dictionary; a free fit refines the best
_WIDEST_ATOM = 0.2
_QUANTILES = ndtri((np.arange(9) + 0.5) / 9)  # equally likely values of a standard normal


class Profile(Enum):
    """A kind of line: its parameters, its prior probability, and its reach in widths."""

    SHARP = 1, 0.45, 0.0  # a laser that the device cannot resolve
    GAUSSIAN = 2, 0.25, 6.0  # an LED, or a line broadened by jitter
    LORENTZIAN = 2, 0.1, 100.0  # a resonance
    FLAT_TOP = 3, 0.2, 6.0  # a filter's passband

    def __init__(self, parameters: int, probability: float, reach: float) -> None:
        self.parameters, self.probability, self.reach = parameters, probability, reach

    def at(self, offsets: FloatArray, log_order: FloatArray | float) -> FloatArray:
        """Return the height at these distances from the centre, in widths."""
        if self is Profile.LORENTZIAN:
            return 1 / (1 + (2 * offsets / FULL_WIDTH) ** 2)
        if self is Profile.FLAT_TOP:
            log_power = np.exp(log_order) * np.log(np.abs(2 * offsets / FULL_WIDTH) + 1e-100)
            return 2 ** -np.exp(log_power.clip(-50, 5))
        return np.exp(-np.minimum(offsets**2 / 2, 100))


class LineShape:
    """One line of unit power.

    Attributes:
        parameters: Its centre, log width and log order, or as many of those as its profile has.
        centre, width: The width of a sharp line is 0.
    """

    def __init__(self, device: ScaledDevice, profile: Profile, parameters: FloatArray) -> None:
        """Parameters that are out of range are moved to its nearest end."""
        self.device, self.profile = device, profile
        positions = device.positions
        ranges = (
            (positions[0], positions[-1]),
            (log(min(NARROWEST / len(positions), WIDEST)), log(WIDEST)),
            (log(_ORDERS[0]), log(_ORDERS[1])),
        )
        given = parameters[: profile.parameters].tolist()
        inside = [min(max(x, low), high) for x, (low, high) in zip(given, ranges, strict=False)]
        self.parameters, self.centre = np.array(inside), float(inside[0])
        self.width = exp(inside[1]) if len(inside) > 1 else 0.0

    @classmethod
    def of(cls, device: ScaledDevice, profile: Profile, centre: float, width: float) -> "LineShape":
        """Make a line from its centre and width. A flat top starts with moderately steep sides."""
        return cls(device, profile, np.array([centre, np.log(width + 1e-100), 2.5]))

    @cached_property
    def columns(self) -> FloatArray:
        """Its readings, then their derivatives by each parameter in units of `PRIOR_RANGES`.

        The shape is (sensors, 1 + parameters).
        """
        count = self.profile.parameters
        samples, shapes = self._sampled(self.parameters + _STEPS[: count + 1, :count])
        shapes[1:] = (shapes[1:] - shapes[0]) / _DIFFERENCE
        return self.device.matrix[:, samples] @ shapes.T

    def spectrum(self) -> FloatArray:
        """Return it at the device's wavelengths. A sharp line is shared between two samples."""
        positions, weights = self.device.positions, self.device.response.weights
        spectrum = np.zeros(len(positions))
        if self.width:
            samples, shapes = self._sampled(self.parameters[None])
            spectrum[samples] = shapes[0]
            return spectrum
        right = int(np.clip(np.searchsorted(positions, self.centre), 1, len(positions) - 1))
        share = (positions[right] - self.centre) / (positions[right] - positions[right - 1])
        spectrum[right - 1 : right + 1] = share, 1 - share
        return spectrum / weights

    def _sampled(self, parameters: FloatArray) -> tuple[slice, FloatArray]:
        """Return the samples that the line touches, and its spectrum there for each row given."""
        positions, weights = self.device.positions, self.device.response.weights
        if not self.width:  # Lagrange's weights, so that the readings are F at the centre
            count = min(_STENCIL, len(positions))
            first = int(np.searchsorted(positions, self.centre)) - count // 2
            first = min(max(first, 0), len(positions) - count)
            samples, own = slice(first, first + count), np.eye(count, dtype=bool)
            nodes = positions[samples]
            factors = (parameters[:, :, None] - nodes) / (nodes[:, None] - nodes + own)
            return samples, np.where(own, 1, factors).prod(axis=2) / weights[samples]
        reach = self.profile.reach * self.width
        first, last = np.searchsorted(positions, [self.centre - reach, self.centre + reach])
        samples = slice(max(first - 1, 0), last + 1)
        offsets = (positions[samples] - parameters[:, :1]) / np.exp(parameters[:, 1:2])
        shapes = self.profile.at(offsets, parameters[:, 2:])
        return samples, shapes / (shapes @ weights[samples])[:, None]


def draw_line(
    shapes: list[LineShape], shares: FloatArray, centre_std: float
) -> tuple[FloatArray, FloatArray]:
    """Return the mean and mean square of a line of unit power that is one of `shapes`.

    `shares` are their probabilities. A line whose centre or width the device cannot tell is thus
    drawn as uncertain as it is.
    """
    device = shapes[0].device
    mean, square = np.zeros((2, len(device.positions)))
    least_width = centre_std / 3  # joins the few centres that are tried into one smooth hump
    for shape, share in zip(shapes, shares / len(_QUANTILES), strict=True):
        profile, parameters = shape.profile, shape.parameters.copy()
        if least_width > max(shape.width, NARROWEST / len(mean)):
            profile, parameters = Profile.GAUSSIAN, np.array([0, np.log(least_width)])
        for centre in shape.centre + centre_std * _QUANTILES:
            parameters[0] = centre
            spectrum = LineShape(device, profile, parameters).spectrum()
            mean += share * spectrum
            square += share * spectrum**2
    return mean, square


class Dictionary:
    """Sharp and Gaussian lines of unit power, called atoms, from which a search starts its fits.

    The first atoms, one for each wavelength, are the sharp ones.

    Attributes:
        responses: Their readings, shape (atoms, sensors).
        centres, widths, heights: Shape (atoms,).
    """

    def __init__(self, device: ScaledDevice) -> None:
        self.device = device
        positions, weights = device.positions, device.response.weights
        families = [(0.0, positions, sparse.diags_array(1 / weights))]
        width = 1.5 / len(positions)
        while width < _WIDEST_ATOM:
            centres = positions[np.unique(np.floor(positions / width), return_index=True)[1]]
            families.append((width, centres, _gaussians(positions, weights, centres, width)))
            width *= _ATOM_STEP
        spectra = sparse.vstack([spectra for *_, spectra in families], format="csr")
        self.responses = spectra @ device.matrix.T
        self.centres = np.concatenate([centres for _, centres, _ in families])
        self.widths = np.concatenate([np.full(len(centres), each) for each, centres, _ in families])
        self.heights = spectra.max(axis=1).toarray().ravel()

    def line(self, atom: int) -> LineShape:
        """Return one atom as a line that can be fitted."""
        profile = Profile.GAUSSIAN if self.widths[atom] else Profile.SHARP
        return LineShape.of(self.device, profile, self.centres[atom], self.widths[atom])


def _gaussians(
    positions: FloatArray, weights: FloatArray, centres: FloatArray, width: float
) -> sparse.csr_array:
    """Return Gaussians of unit power, shape (centres, wavelengths), cut off at 3.5 widths."""
    starts = np.searchsorted(positions, centres - 3.5 * width)
    counts = np.searchsorted(positions, centres + 3.5 * width) - starts
    pointers = np.r_[0, np.cumsum(counts)]
    samples = np.arange(pointers[-1]) + np.repeat(starts - pointers[:-1], counts)
    values = Profile.GAUSSIAN.at((positions[samples] - np.repeat(centres, counts)) / width, 0)
    values /= np.repeat(np.add.reduceat(values * weights[samples], pointers[:-1]), counts)
    return sparse.csr_array((values, samples, pointers), shape=(len(centres), len(positions)))
