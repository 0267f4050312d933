"""A finished pattern's response across the band, and the figures that it is judged on."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.linalg import svdvals
from scipy.optimize import minimize_scalar

from prismless.arrays import FloatArray
from prismless.files import write_csv
from prismless.operators.tuned import Readout
from prismless.quadrature import BAND_NODES, Interpolation, gauss_legendre, weighted_basis
from prismless.sampled import RUN_WAVELENGTHS
from prismless.spec import Spec

_log = logging.getLogger(__name__)

# Even samples are enough when a spline through every other one misses the rest by under this
# share. Through all of them it is then some 16 times nearer.
_HALVED_ERROR = 0.01
_FIRST_SAMPLES_A_CHANNEL = 12
_MORE_IN_TIME = 4  # a 3D solve gives any number of wavelengths at once, so it begins with more
_MOST_DOUBLINGS = 3
_SAMPLES_A_LINE = 4  # across a tuner's narrowest feature; integrates a Lorentzian to 1e-5
_SHIFTS_A_CHANNEL = 4  # tried before the best is refined; the norm dips once in each channel


def band_nodes(spec: Spec, samples: int = 0) -> tuple[FloatArray, FloatArray]:
    """The Gauss-Legendre wavelengths, and their weights, that integrate F over the drawn band.

    They lie at least as close as so many even `samples`.
    """
    band, samples = spec.band, max(samples, _line_samples(spec))
    # In mid-band, Gauss nodes lie π/2 times further apart than even ones.
    count = max(BAND_NODES, 4 * band.unknowns, math.ceil(math.pi / 2 * samples))
    return gauss_legendre(band.min_nm, band.max_nm, count)


def _line_samples(spec: Spec) -> int:
    """How many even steps across the band trace the tuner's lines; 0 without a tuner."""
    if spec.tuner is None:
        return 0
    return math.ceil(_SAMPLES_A_LINE * spec.band.width_nm / spec.tuner.feature_nm)


def first_wavelengths(spec: Spec) -> FloatArray:
    """The even wavelengths at which a pattern is first solved: the band, and its drift."""
    band, steps = spec.band, RUN_WAVELENGTHS - 1
    while steps < _FIRST_SAMPLES_A_CHANNEL * spec.channels:
        steps *= 2
    more = _MORE_IN_TIME if spec.simulation.dimensions == 3 else 1
    beyond = math.ceil(steps * band.drift_nm / band.width_nm)
    places = np.arange(-beyond * more, (steps + beyond) * more + 1)
    return band.min_nm + band.width_nm * places / (steps * more)


def best_shift_nm(spec: Spec, cost: Callable[[float], float], reach_nm: float) -> float:
    """The shift of the band, within ± `reach_nm`, that has the least `cost`."""
    if not reach_nm:
        return 0.0
    each_side = math.ceil(_SHIFTS_A_CHANNEL * reach_nm * spec.channels / spec.band.width_nm)
    shifts_nm, step_nm = np.linspace(-reach_nm, reach_nm, 2 * each_side + 1), reach_nm / each_side
    costs = np.nan_to_num([cost(shift_nm) for shift_nm in shifts_nm], nan=np.inf, posinf=np.inf)
    best_nm = shifts_nm[costs.argmin()]
    if not np.isfinite(costs.min()):
        return 0.0
    bounds = max(-reach_nm, best_nm - step_nm), min(reach_nm, best_nm + step_nm)
    refined = minimize_scalar(cost, bounds=bounds, options={"xatol": step_nm / 100})
    return float(refined.x if refined.fun < costs.min() else best_nm)


@dataclass(frozen=True, eq=False)
class BandResponse:
    """A scatterer's solved F, and the instrument's F and figures that follow from it.

    Attributes:
        spec: the instrument, with its tuner if it has one.
        solved_nm: even wavelengths across the band, and `band.drift_nm` beyond each edge.
        solved: the scatterer's own F there, shape (sensors, wavelengths).
    """

    spec: Spec
    solved_nm: FloatArray
    solved: FloatArray

    @classmethod
    def sample(cls, spec: Spec, solve: Callable[[FloatArray], FloatArray]) -> "BandResponse":
        """Sample a scatterer's F as finely as it needs. `solve` gives it at any wavelengths."""
        solved_nm = first_wavelengths(spec)
        solved = solve(solved_nm)
        for _ in range(_MOST_DOUBLINGS):
            if _halving_error(solved_nm, solved) <= _HALVED_ERROR:
                break
            between_nm, places = (solved_nm[1:] + solved_nm[:-1]) / 2, range(1, len(solved_nm))
            solved = np.insert(solved, places, solve(between_nm), axis=1)
            solved_nm = np.insert(solved_nm, places, between_nm)
        if (error := _halving_error(solved_nm, solved)) > _HALVED_ERROR:
            _log.warning(
                "F has resonances too sharp for %d wavelengths: every other one misses the rest "
                "by %.0f %%, so the figures are rough.",
                len(solved_nm),
                100 * error,
            )
        return cls(spec, solved_nm, solved)

    def at(self, wavelengths_nm: FloatArray, phase_error: FloatArray | float = 0.0) -> FloatArray:
        """The instrument's F, shape (readings, wavelengths). See `Tuner.transmission`."""
        readout = Readout(self.spec, self.solved_nm, wavelengths_nm, phase_error)
        return readout.apply(self.solved).clip(0)

    def without_tuner(self) -> "BandResponse":
        """The response of the scatterer alone."""
        return BandResponse(self.spec.without_tuner(), self.solved_nm, self.solved)

    @cached_property
    def wavelengths_nm(self) -> FloatArray:
        """Even wavelengths across the drawn band, enough for the scatterer and for the tuner."""
        band, inside_nm = self.spec.band, self.solved_nm[self._inside]
        steps = max(_line_samples(self.spec), 2 * band.unknowns)
        if steps < len(inside_nm):
            return inside_nm
        return np.linspace(band.min_nm, band.max_nm, steps + 1)

    @cached_property
    def even(self) -> FloatArray:
        """The instrument's F at `wavelengths_nm`."""
        if self.spec.tuner is None and len(self.wavelengths_nm) == self._inside.sum():
            return self.solved[:, self._inside]
        return self.at(self.wavelengths_nm)

    @cached_property
    def shift_nm(self) -> float:
        """How far to the red of the drawn band the best one lies; 0 without `band.drift_nm`."""
        return best_shift_nm(
            self.spec,
            lambda shift_nm: _norm(self.singular_values(shift_nm)),
            self.spec.band.drift_nm,
        )

    def singular_values(self, shift_nm: float) -> FloatArray:
        """Those of F·W·Q, descending, over the band moved by `shift_nm`."""
        band, nodes_nm = self.spec.band, self._nodes[0]
        basis = weighted_basis(band.basis, len(nodes_nm), band.unknowns)
        return svdvals(self.at(nodes_nm + shift_nm) @ basis)

    def figures(self) -> dict[str, float]:
        """The figures of merit over the best band, by their names in metrics.json.

        With a drift, `band_shift_nm` says where that band lies, and the keys `in_place_*` are for
        the drawn one.
        """
        band, figures = self.spec.band, self._band_figures(self.shift_nm)
        if self.spec.tuner is None:  # the paper's figures, which see as many nodes as unknowns
            nodes_nm, weights = gauss_legendre(band.min_nm, band.max_nm, band.unknowns)
            weighted = self.at(nodes_nm + self.shift_nm) * np.sqrt(weights)
            values = svdvals(weighted)
            figures |= {"nuclear_norm": _norm(values), "condition_number": _condition(values)}
        if band.drift_nm:
            figures["band_shift_nm"] = self.shift_nm
            figures |= {f"in_place_{name}": v for name, v in self._band_figures(0.0).items()}
        return figures

    def write_csv(self, path: Path) -> None:
        """Write the scatterer's own F across the drawn band, in no more rows than it needs."""
        solved_nm, solved = self.solved_nm[self._inside], self.solved[:, self._inside]
        while (
            len(solved_nm) >= 2 * RUN_WAVELENGTHS - 1
            and _halving_error(solved_nm[::2], solved[:, ::2]) <= _HALVED_ERROR
        ):
            solved_nm, solved = solved_nm[::2], solved[:, ::2]
        names = [f"sensor_{number}" for number in range(1, len(solved) + 1)]
        rows = ([float(f"{v:.11g}") for v in row] for row in np.vstack([solved_nm, solved]).T)
        write_csv(path, ["wavelength_nm", *names], rows)

    @property
    def _inside(self) -> np.ndarray:
        band = self.spec.band
        return np.abs(self.solved_nm - band.centre_nm) <= band.width_nm / 2 + 1e-6

    @property
    def _nodes(self) -> tuple[FloatArray, FloatArray]:
        return band_nodes(self.spec, int(self._inside.sum()))

    def _band_figures(self, shift_nm: float) -> dict[str, float]:
        nodes_nm, weights = self._nodes
        states = self.spec.readings / self.spec.sensors.count
        values = self.singular_values(shift_nm)
        return {
            "transmittance": float(np.sum(self.at(nodes_nm + shift_nm) @ weights)) / states,
            "band_nuclear_norm": _norm(values),
            "band_condition_number": _condition(values),
        }


def _norm(values: FloatArray) -> float:
    return float(np.sum(1 / values)) if values[-1] else math.inf  # a symmetric pattern has σ = 0


def _condition(values: FloatArray) -> float:
    return float(values[0] / values[-1]) if values[-1] else math.inf


def _halving_error(solved_nm: FloatArray, solved: FloatArray) -> float:
    """By what share a spline through every other sample misses the rest."""
    guessed = Interpolation(solved_nm[::2], solved_nm[1::2]).apply(solved[:, ::2])
    return float(np.linalg.norm(guessed - solved[:, 1::2]) / (np.linalg.norm(guessed) or 1.0))
