"""Lossless bulk materials at room temperature."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from prismless.errors import InputError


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


def tabulated(name: str, wavelengths_nm: Sequence[float], indices: Sequence[float]) -> Material:
    """A material from ascending samples. A spline keeps the group index continuous."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(wavelengths_nm, indices)
    return Material(
        name, lambda um: float(spline(1000 * um)), (wavelengths_nm[0], wavelengths_nm[-1])
    )
