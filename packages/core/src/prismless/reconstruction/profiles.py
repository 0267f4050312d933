"""The shapes of lines, and the fit of one line with a free centre and width.

A width is the standard deviation of the Gaussian that is as wide at half its height, and an
offset is a distance from the centre in widths.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from prismless.arrays import FloatArray

FULL_WIDTH = float(np.sqrt(8 * np.log(2)))
"""The full width at half maximum, in widths."""

NARROWEST = 0.6
"""In samples. Anything narrower is as well described by one or two samples."""


def gaussian(offset: FloatArray) -> FloatArray:
    """A line broadened by jitter, or a broad source's hump."""
    return flat_top(offset, np.log(2))


def lorentzian(offset: FloatArray) -> FloatArray:
    """A laser's or a resonance's own shape."""
    return 1 / (1 + (2 * offset / FULL_WIDTH) ** 2)


def flat_top(offset: FloatArray, log_order: float) -> FloatArray:
    """A filter's passband: a Gaussian at order 2, and a rectangle in the limit."""
    log_power = np.exp(log_order) * np.log(np.abs(2 * offset / FULL_WIDTH) + 1e-100)
    return 2 ** -np.exp(log_power.clip(-50, 5))


@dataclass(frozen=True, eq=False)
class FittedLine:
    """A line's spectrum, its centre and width as shares of the band, and its cost in evidence."""

    shape: FloatArray
    centre: float
    width: float
    log_cost: float


def fit_line(
    positions: FloatArray,
    matrix: FloatArray,
    readings: FloatArray,
    centre: float,
    width: float,
) -> FittedLine:
    """Return the line u for which a multiple of `matrix @ u` is closest to `readings`.

    `centre` and `width` are where to start; `positions` run from 0 to 1.
    """
    narrowest = NARROWEST / len(positions)
    width = float(np.clip(width, 1.5 * narrowest, 0.4))
    size = np.linalg.norm(readings) + 1e-100

    def shape(profile: Callable[..., FloatArray], values: FloatArray) -> FloatArray:
        return profile(
            (positions - centre - values[0] * width) / (width * np.exp(values[1])), *values[2:]
        )

    def residual(values: FloatArray, profile: Callable[..., FloatArray]) -> FloatArray:
        column = matrix @ shape(profile, values)
        power = float(column @ readings) / (float(column @ column) + 1e-200)
        return (readings - power * column) / size

    limits = [
        (-centre / width - 1e-6, (1 - centre) / width + 1e-6),
        (np.log(narrowest / width), np.log(0.5 / width)),
        (np.log(2), np.log(200)),
    ]
    starts: list[tuple[Any, list[float]]] = [(gaussian, [0, 0]), (lorentzian, [0, 0])]
    if width > 5 * narrowest:
        starts.append((flat_top, [0, 0.3, 2]))
    fits: list[tuple[float, Any, FloatArray]] = []
    for profile, start in starts:
        bounds = np.transpose(limits[: len(start)])
        start_inside = np.clip(start, *bounds)
        fit = least_squares(
            residual, start_inside, bounds=bounds, args=(profile,), ftol=1e-3, max_nfev=15
        )
        fits.append((fit.cost, profile, fit.x))
    _, profile, values = fits[int(np.argmin([cost for cost, *_ in fits]))]
    # Each number that is tuned freely costs about one e-fold of prior range.
    return FittedLine(
        shape(profile, values), centre + values[0] * width, width * np.exp(values[1]), len(values)
    )
