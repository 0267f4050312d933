"""Lossless bulk materials at room temperature."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError

_SCATTER_MARGIN = 2.5  # neighbours on one step of a rounded table understate its noise


@dataclass(frozen=True)
class Material:
    """A refractive index as a function of vacuum wavelength, and how it moves with heat."""

    name: str
    formula: Callable[[float], float]
    """Wavelength in µm to index."""
    range_nm: tuple[float, float] = (0.0, math.inf)
    thermo_optic_per_k: float | None = None

    def index(self, wavelength_nm: float) -> float:
        """The index, or a refusal where the data say nothing."""
        low, high = self.range_nm
        if not low <= wavelength_nm <= high:
            raise InputError(
                f"{self.name} is known from {low:g} to {high:g} nm, not at {wavelength_nm:g} nm. "
                "Move the band inside that range, or give a table that covers it."
            )
        return self.formula(wavelength_nm / 1000)


def _sellmeier(*terms: tuple[float, float]) -> Callable[[float], float]:
    """n² = 1 + Σ B·λ² / (λ² − C²) for terms (B, C in µm)."""
    return lambda um: math.sqrt(1 + sum(b * um**2 / (um**2 - c**2) for b, c in terms))


# Sources are listed in docs/materials.md.
NAMED = {
    material.name: material
    for material in (
        Material("Si", lambda um: math.sqrt(11.6517 + 1.0300 / um**2), (1200, 14000), 1.86e-4),
        Material(
            "SiO2",
            _sellmeier((0.6961663, 0.0684043), (0.4079426, 0.1162414), (0.8974794, 9.896161)),
            (210, 6700),
            0.95e-5,
        ),
        Material("Si3N4", _sellmeier((3.0249, 0.1353406), (40314, 1239.842)), (310, 5504), 2.45e-5),
        Material("air", lambda um: 1.0, thermo_optic_per_k=0.0),
    )
}


def constant(index: float) -> Material:
    """A material without dispersion."""
    return Material(f"index {index:g}", lambda um: index)


@lru_cache(maxsize=16)
def tabulated(name: str, wavelengths_nm: tuple[float, ...], indices: tuple[float, ...]) -> Material:
    """A material from ascending samples, as a curve whose slope gives a smooth group index."""
    from scipy.interpolate import CubicSpline

    span_nm = (wavelengths_nm[0], wavelengths_nm[-1])
    if fit := _fit_through_noise(np.log(wavelengths_nm), np.array(indices)):
        return Material(name, lambda um: float(fit(math.log(1000 * um))), span_nm)
    spline = CubicSpline(wavelengths_nm, indices)
    return Material(name, lambda um: float(spline(1000 * um)), span_nm)


def _fit_through_noise(x: FloatArray, y: FloatArray) -> Callable[[float], float] | None:
    """The least-squares spline with as few coefficients as the samples call for.

    An index rounded to three decimals every 10 nm is a staircase, and a curve through every step
    has a group index that swings by 0.2. Returns None if the samples are smooth, or few, and
    should be interpolated: no spline of up to half as many coefficients then leaves only noise.
    """
    from scipy.interpolate import make_lsq_spline

    count = len(x)
    if count < 6:
        return None
    fits, scores = [], []
    for size in np.unique(np.geomspace(2, count // 2, 30).round().astype(int)):
        degree = min(3, size - 1)
        knots = np.pad(np.quantile(x, np.linspace(0, 1, size - degree + 1)), degree, "edge")
        fits.append(make_lsq_spline(x, y, knots, degree))
        misfit = np.mean((fits[-1](x) - y) ** 2) + np.finfo(float).tiny
        # Schwarz's criterion, with the usual correction for few samples. Its penalty is doubled,
        # because neighbouring samples have like rounding errors.
        penalty = 2 * size * math.log(count) * count / (count - size - 1)
        scores.append(count * math.log(misfit) + penalty)
    best = int(np.argmin(scores))
    left_out = math.sqrt(np.mean((fits[best](x) - y) ** 2))
    is_noise = left_out <= _SCATTER_MARGIN * _scatter(x, y)
    return fits[best] if is_noise and best < len(fits) - 1 else None


def _scatter(x: FloatArray, y: FloatArray) -> float:
    """The samples' noise, from how far each five neighbours are from lying on one cubic."""
    x, y = (np.lib.stride_tricks.sliding_window_view(each, 5) for each in (x, y))
    weights = 1 / np.prod(x[:, :, None] - x[:, None] + np.eye(5), axis=2)  # a divided difference
    return math.sqrt(np.mean(np.sum(weights * y, axis=1) ** 2 / np.sum(weights**2, axis=1)))
