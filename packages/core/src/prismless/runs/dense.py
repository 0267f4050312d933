"""A finished pattern's response across the band, and the figures that it is judged on."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from prismless import objectives
from prismless.arrays import FloatArray, IntArray
from prismless.files import write_csv
from prismless.quadrature import BAND_NODES, gauss_legendre
from prismless.runs.solver import Solver, judged_spec
from prismless.sampled import RUN_WAVELENGTHS
from prismless.spec import Spec

__all__ = ["DenseResponse", "Solver", "band_nodes", "dense_wavelengths", "judged_spec"]


def band_nodes(spec: Spec) -> tuple[FloatArray, FloatArray]:
    """The wavelengths and weights behind the `band_*` figures."""
    return gauss_legendre(
        spec.band.min_nm, spec.band.max_nm, max(BAND_NODES, 4 * spec.band.unknowns)
    )


def dense_wavelengths(spec: Spec) -> tuple[FloatArray, list[IntArray]]:
    """All wavelengths to solve, and the places in them of: even rows, band nodes, few nodes."""
    band = spec.band
    groups = [
        np.linspace(band.min_nm, band.max_nm, RUN_WAVELENGTHS),
        band_nodes(spec)[0],
        gauss_legendre(band.min_nm, band.max_nm, band.unknowns)[0],
    ]
    merged, places = np.unique(np.concatenate(groups).round(9), return_inverse=True)
    return merged, np.split(places, np.cumsum([len(group) for group in groups[:-1]]))


@dataclass(frozen=True)
class DenseResponse:
    """F at evenly spaced wavelengths, at the band's many nodes, and at `unknowns` nodes."""

    wavelengths_nm: FloatArray
    even: FloatArray
    on_band_nodes: FloatArray
    on_few_nodes: FloatArray

    @classmethod
    def solve(cls, spec: Spec, density: FloatArray, solver: Solver) -> "DenseResponse":
        """All three from one sweep."""
        wavelengths_nm, places = dense_wavelengths(spec)
        with solver.operator(spec, wavelengths_nm) as operator:
            response = operator.forward(density)
        return cls(wavelengths_nm[places[0]], *(response[:, place] for place in places))

    def figures(self) -> dict[str, float]:
        """The figures of merit, by their names in metrics.json."""
        few, many = self.on_few_nodes, self.on_band_nodes
        unknowns = few.shape[1]
        with np.errstate(divide="ignore", invalid="ignore"):  # a symmetric pattern has σ = 0
            return {
                "transmittance": float(objectives.transmittance(many)),
                "nuclear_norm": float(objectives.nuclear_norm(few)),
                "condition_number": float(objectives.condition_number(few)),
                "band_nuclear_norm": float(objectives.nuclear_norm(many, unknowns)),
                "band_condition_number": float(objectives.condition_number(many, unknowns)),
            }

    def write_csv(self, path: Path) -> None:
        """Write the evenly spaced response as a calibration."""
        names = [f"sensor_{number}" for number in range(1, len(self.even) + 1)]
        rows = np.vstack([self.wavelengths_nm, self.even]).T
        write_csv(
            path, ["wavelength_nm", *names], ([float(f"{v:.11g}") for v in row] for row in rows)
        )
