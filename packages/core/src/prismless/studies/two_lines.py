"""The smallest gap at which two equal, narrow lines cannot be taken for one.

They are told apart when their readings lie `SIGMAS` standard deviations of the noise from those of
every single peak, of any wavelength, power and width. That is a property of F and the noise alone;
no reconstruction method comes into it. Wavelengths here are in steps of the calibration.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d

from prismless.arrays import FloatArray

SIGMAS = 5
"""Noise alone mimics a second line by up to about 3 σ, so 5 σ leaves a pair clear of that."""

_GAPS_PER_OCTAVE = 4
_ZOOMS = 5  # each narrows the search for the best single line fourfold, to 1/1000 of a step
_ZOOM_POINTS = np.linspace(-1, 1, 9)
_PEAK_OFFSETS, _PEAK_WEIGHTS = hermegauss(15)  # a Gaussian peak as 15 lines, in standard deviations
_PEAK_FITTING_STEPS = 5
_RIDGE = 1e-12
# A margin about doubles from one gap to the next. Below this, no broad peak need be fitted too.
_HOPELESS_MARGIN = 0.1
_SCATTER_ORDER = 8  # differences of this order are blind to a smooth response, but not to noise
_SCATTER_WINDOW = 25  # wavelengths over which the scatter is averaged
_SCATTER_IN_MISFIT = 1.5  # the variance of (a + b)/2 − c, for three columns with unit noise


class Gaps(NamedTuple):
    """Each has shape (places,): 1 or more, and infinite where no gap within the band will do."""

    from_any_peak: FloatArray
    from_narrow_line: FloatArray
    """Smaller, but of use only if the light is known to hold nothing broad."""


def calibration_scatter(matrix: FloatArray) -> FloatArray:
    """The variance of a smooth F's own noise, summed over the sensors, shape (wavelengths,)."""
    if matrix.shape[1] <= _SCATTER_ORDER:
        return np.zeros(matrix.shape[1])
    gain = math.comb(2 * _SCATTER_ORDER, _SCATTER_ORDER)  # of the difference, on white noise
    variance = (np.diff(matrix, _SCATTER_ORDER) ** 2).sum(axis=0) / gain
    padded = np.pad(variance, _SCATTER_ORDER // 2, mode="edge")
    return uniform_filter1d(padded, _SCATTER_WINDOW).clip(min=0)


def smallest_gaps(
    matrix: FloatArray, noise_std: float, places: FloatArray, scatter: FloatArray
) -> Gaps:
    """The gap from which two lines are told apart, at each place in the band.

    A gap counts only if the wider ones, up to twice it, are told apart too.

    Args:
        matrix: F at evenly spaced wavelengths, shape (sensors, wavelengths).
        noise_std: of each reading, in F's unit. The two lines together have unit power.
        places: the pairs' centres, shape (places,). A pair near an edge is moved into the band.
        scatter: from `calibration_scatter`. Noise in F would pass for fine structure, so its
            share of each misfit is taken off, and it adds to the readings' noise.
    """
    sensors, count = matrix.shape
    last = count - 1
    # Only angles and lengths of the columns matter, and these keep them in fewer dimensions.
    columns = (np.asarray(np.linalg.qr(matrix, mode="r")) if sensors > count else matrix).T
    line, directions = CubicSpline(np.arange(count), columns), _unit(columns)
    octaves = math.log2(last)
    gaps = np.logspace(0, octaves, math.ceil(_GAPS_PER_OCTAVE * octaves) + 1, base=2)

    margins = np.zeros((2, len(places), len(gaps)))  # the misfit squared over the threshold's
    unsettled = np.arange(len(places))
    for number, gap in enumerate(gaps):
        centres = places[unsettled].clip(gap / 2, last - gap / 2)
        pairs = (line(centres - gap / 2) + line(centres + gap / 2)) / 2
        from_scatter = _SCATTER_IN_MISFIT * np.interp(centres, np.arange(count), scatter)
        threshold = SIGMAS**2 * (noise_std**2 + from_scatter / sensors)
        narrow = _misfit_of_line(pairs, directions, line)
        any_peak = narrow.copy()
        if (near := narrow - from_scatter > _HOPELESS_MARGIN * threshold).any():
            broad = _misfit_of_peak(pairs[near], centres[near], gap, line)
            any_peak[near] = np.minimum(narrow[near], broad)
        margins[:, unsettled, number] = ([any_peak, narrow] - from_scatter) / threshold
        if number >= _GAPS_PER_OCTAVE:
            last_octave = margins[0, unsettled, number - _GAPS_PER_OCTAVE : number + 1]
            if not len(unsettled := unsettled[last_octave.min(axis=1) < 1]):
                break
    return Gaps(*(np.array([_first_lasting(gaps, row) for row in each]) for each in margins))


def _misfit_of_line(pairs: FloatArray, directions: FloatArray, line: CubicSpline) -> FloatArray:
    """The squared distance from each row of `pairs` to the nearest narrow line's readings."""
    best = (pairs @ directions.T).argmax(axis=1).astype(float)
    for zoom in range(_ZOOMS):
        tried = (best[:, None] + _ZOOM_POINTS / 4**zoom).clip(0, len(directions) - 1)
        overlaps = np.einsum("ps,pts->pt", pairs, _unit(line(tried)))
        best = tried[np.arange(len(pairs)), overlaps.argmax(axis=1)]
    return (pairs**2).sum(axis=1) - overlaps.max(axis=1).clip(min=0) ** 2


def _misfit_of_peak(
    pairs: FloatArray, centres: FloatArray, gap: float, line: CubicSpline
) -> FloatArray:
    """Likewise to a Gaussian peak's, fitted by Gauss-Newton from the pair's own mean and spread."""
    last, misfit = line.x[-1], np.full(len(pairs), np.inf)
    middles, widths = centres, np.full(len(pairs), gap / 2)
    for _ in range(_PEAK_FITTING_STEPS):
        wanted = middles[:, None] + widths[:, None] * _PEAK_OFFSETS
        at = wanted.clip(0, last)  # a tail that leaves the band stays on its edge
        peaks, slopes = _PEAK_WEIGHTS @ line(at), line(at, 1) * (at == wanted)[..., None]
        overlaps = (pairs * _unit(peaks)).sum(axis=1).clip(min=0)
        misfit = np.minimum(misfit, (pairs**2).sum(axis=1) - overlaps**2)

        by_width = (_PEAK_WEIGHTS * _PEAK_OFFSETS) @ slopes
        tangents = np.stack([peaks, _PEAK_WEIGHTS @ slopes, by_width], axis=1)
        normal = tangents @ tangents.swapaxes(1, 2)
        normal += _RIDGE * np.eye(3) * (normal + _RIDGE)  # it is singular for two sensors
        fitted = np.linalg.solve(normal, tangents @ pairs[..., None])
        power, *changes = fitted[..., 0].T
        move, widening = (np.array(changes) / power.clip(min=1e-12)).clip(-gap / 4, gap / 4)
        middles, widths = (middles + move).clip(0, last), widths + widening
    return misfit


def _unit(rows: FloatArray) -> FloatArray:
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True).clip(min=1e-300)


def _first_lasting(gaps: FloatArray, margins: FloatArray) -> float:
    """Where the margin rises through 1, to stay there for an octave."""
    for number, gap in enumerate(gaps):
        if (margins[number : number + _GAPS_PER_OCTAVE + 1] >= 1).all():
            if number == 0 or margins[number - 1] <= 0:
                return float(gap)
            around = slice(number - 1, number + 1)  # a power law joins these two
            return float(np.exp(np.interp(0, np.log(margins[around]), np.log(gaps[around]))))
    return math.inf
