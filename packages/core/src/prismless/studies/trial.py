"""One fixed set of random spectra and noise, on which every device and method is tried."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from prismless import objectives
from prismless.arrays import FloatArray
from prismless.reconstruction.linear import reconstruction_matrix
from prismless.reconstruction.response import Response
from prismless.reconstruction.synthetic import random_spectra, relative_error
from prismless.runs.dense import DenseResponse, band_nodes
from prismless.spec import Spec

LEVEL = 0.01
"""The relative sensor noise q behind every headline error."""

RELATIVE_ALPHAS = np.logspace(-7, 0, 29)
"""Tikhonov's α, over the geometric mean of the singular values."""


@dataclass(frozen=True)
class Outcome:
    """A study's table, its finding in a sentence or two, and the numbers in that finding."""

    rows: list[dict[str, Any]]
    finding: str
    figures: dict[str, Any] = field(default_factory=dict)


class Trial:
    """The paper's smooth spectra, proportional noise and error measure, on the band's nodes."""

    def __init__(self, spec: Spec, count: int) -> None:
        self.spec, self.unknowns = spec, spec.band.unknowns
        self._nodes_nm, self._weights = band_nodes(spec)
        self._band_nm = (spec.band.min_nm, spec.band.max_nm)
        rng = np.random.default_rng(0)
        self.spectra = random_spectra(self._nodes_nm, count, rng, band_nm=self._band_nm)
        self._noise = rng.standard_normal((count, spec.sensors.count))

    def response(self, dense: DenseResponse) -> Response:
        """A device as reconstruction sees it."""
        return Response(dense.on_band_nodes, self._nodes_nm, self._weights, self._band_nm)

    def readings(self, dense: DenseResponse, level: float) -> FloatArray:
        """Shape (spectra, sensors)."""
        return (self.spectra * self._weights) @ dense.on_band_nodes.T * (1 + level * self._noise)

    def quartiles(self, estimates: FloatArray) -> dict[str, float]:
        """Of the error of estimates of the first spectra."""
        errors = relative_error(estimates, self.spectra[: len(estimates)], self._weights)
        low, middle, high = np.quantile(errors, [0.25, 0.5, 0.75]).tolist()
        return {"lower_quartile": low, "median": middle, "upper_quartile": high}

    def linear(
        self,
        dense: DenseResponse,
        level: float = LEVEL,
        method: str = "chebyshev",
        unknowns: int | None = None,
        *,
        calibration: DenseResponse | None = None,
        **settings: Any,
    ) -> dict[str, float]:
        """The error of a linear method, calibrated on the device itself unless told otherwise."""
        known = self.response(calibration or dense)
        matrix = reconstruction_matrix(known, method, unknowns or self.unknowns, **settings)
        return self.quartiles(self.readings(dense, level) @ matrix.T)

    def alphas(self, dense: DenseResponse) -> FloatArray:
        """`RELATIVE_ALPHAS` for this device."""
        values = objectives.singular_values(dense.on_few_nodes).clip(1e-16)
        return RELATIVE_ALPHAS * np.exp(np.log(values).mean())

    def tuned_tikhonov(self, dense: DenseResponse, level: float = LEVEL) -> dict[str, float]:
        """The error at the α that suits these very spectra best."""
        tries = (self.linear(dense, level, alpha=alpha) for alpha in self.alphas(dense))
        return min(tries, key=lambda errors: errors["median"])
