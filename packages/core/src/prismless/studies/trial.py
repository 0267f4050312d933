"""One fixed set of random spectra and noise, on which every device and method is tried."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from prismless.arrays import FloatArray
from prismless.operators.response import BandResponse, band_nodes
from prismless.quadrature import weighted_basis
from prismless.reconstruction.response import RANK_TOLERANCE, Response
from prismless.reconstruction.synthetic import CORRELATION, random_spectra, relative_error
from prismless.spec import Spec

LEVEL = 0.01
"""The relative sensor noise q behind every headline error."""

RELATIVE_ALPHAS = np.logspace(-7, 0, 29)
"""Tikhonov's α, over the geometric mean of the singular values."""

_PAPER_UNKNOWNS = 7  # which the paper's spectra are smooth enough for
# An error over many unknowns is already a mean, so fewer spectra give as steady a median.
_MOST_TUNED_NUMBERS = 32_000  # spectra times unknowns


@dataclass(frozen=True)
class Outcome:
    """A study's table, its finding in a few sentences, and the numbers in that finding.

    It has no rows if the study could not be made, and the finding then says why.
    """

    rows: list[dict[str, Any]]
    finding: str
    figures: dict[str, Any] = field(default_factory=dict)


def table(**columns: Any) -> list[dict[str, Any]]:
    """Rows for an `Outcome`, from columns of one length."""
    rows = np.array([*columns.values()], float).T.tolist()
    return [dict(zip(columns, row, strict=True)) for row in rows]


def scattered_places(count: int) -> FloatArray:
    """Ascending places from 0 to 1, nearly even. Even ones could beat with a tuner's states."""
    steps = np.arange(count) + np.random.default_rng(0).uniform(-0.5, 0.5, count)
    return np.r_[0, steps[1:-1] / (count - 1), 1]


def correlation_length(spec: Spec) -> float:
    """That of the random spectra, as a share of the band: the paper's, or finer for more unknowns.

    A device with hundreds of channels would hide its faults on spectra that a few describe.
    """
    return CORRELATION * min(1.0, _PAPER_UNKNOWNS / spec.band.unknowns)


class LeastSquares:
    """The fit of the band's basis functions to readings, for one calibration.

    Args:
        matrix: F at the nodes, shape (readings, nodes).
        basis: the orthonormal functions there, shape (nodes, unknowns).
        weights: the nodes', shape (nodes,).
    """

    def __init__(self, matrix: FloatArray, basis: FloatArray, weights: FloatArray) -> None:
        left, values, right = np.linalg.svd((matrix * weights) @ basis, full_matrices=False)
        self.alphas = RELATIVE_ALPHAS * np.exp(np.log(values.clip(1e-16)).mean())
        seen = values > RANK_TOLERANCE * values[0]
        self._left, self._values, self._modes = left[:, seen], values[seen], right[seen] @ basis.T

    def spectra(self, readings: FloatArray, alpha: float = 0.0) -> FloatArray:
        """From shape (count, readings) to (count, nodes). `alpha` weighs Tikhonov's penalty."""
        return (readings @ self._left * (self._values / (self._values**2 + alpha))) @ self._modes


class Trial:
    """The paper's smooth spectra, proportional noise and error measure, on the band's nodes.

    Attributes:
        spectra: shape (count, nodes). With a tuner there may be fewer than were asked for.
        deviates: standard normal, one for each reading of each spectrum.
    """

    def __init__(self, spec: Spec, count: int) -> None:
        self.spec, self.unknowns = spec, spec.band.unknowns
        self.nodes_nm, self.weights = band_nodes(spec)
        self._band_nm = (spec.band.min_nm, spec.band.max_nm)
        if spec.tuner:
            count = min(count, max(1, _MOST_TUNED_NUMBERS // self.unknowns))
        rng, length = np.random.default_rng(0), correlation_length(spec)
        self.spectra = random_spectra(
            self.nodes_nm, count, rng, band_nm=self._band_nm, correlation=length
        )
        self.deviates = rng.standard_normal((count, spec.readings))
        weighted = weighted_basis(spec.band.basis, len(self.weights), self.unknowns)
        self._basis = weighted / self.weights[:, None]

    def of_scatterer(self) -> "Trial":
        """The same for the scatterer without its tuner."""
        return Trial(self.spec.without_tuner(), len(self.spectra)) if self.spec.tuner else self

    def matrix(self, device: BandResponse) -> FloatArray:
        """F at the nodes of the device's best band, shape (readings, nodes)."""
        return device.at(self.nodes_nm + device.shift_nm)

    def response(self, matrix: FloatArray) -> Response:
        """F at the nodes, as reconstruction sees it."""
        return Response(matrix, self.nodes_nm, self.weights, self._band_nm)

    def readings(self, matrix: FloatArray, level: float) -> FloatArray:
        """Of every spectrum, shape (count, readings), with noise of `level` times each."""
        return (self.spectra * self.weights) @ matrix.T * (1 + level * self.deviates)

    def fit(self, matrix: FloatArray, unknowns: int | None = None) -> LeastSquares:
        """Least squares in the band's basis, or its first `unknowns` functions."""
        return LeastSquares(matrix, self._basis[:, :unknowns], self.weights)

    def quartiles(self, estimates: FloatArray) -> dict[str, float]:
        """Of the error of estimates of the first spectra."""
        return self.sizes(estimates - self.spectra[: len(estimates)])

    def sizes(self, deviations: FloatArray) -> dict[str, float]:
        """The quartiles of the rms of each row, over the spectra's mean power."""
        errors = relative_error(deviations, np.zeros(1), self.weights)
        low, middle, high = np.quantile(errors, [0.25, 0.5, 0.75]).tolist()
        return {"lower_quartile": low, "median": middle, "upper_quartile": high}

    def error(self, device: BandResponse, unknowns: int | None = None) -> float:
        """The median error of least squares at `LEVEL`, calibrated on the device itself."""
        matrix = self.matrix(device)
        estimates = self.fit(matrix, unknowns).spectra(self.readings(matrix, LEVEL))
        return self.quartiles(estimates)["median"]

    def error_from_noise(self, matrix: FloatArray, fit: LeastSquares) -> float:
        """The median of what noise of `LEVEL` alone adds to an estimate."""
        return self.sizes(fit.spectra(self.readings(matrix, 0) * LEVEL * self.deviates))["median"]

    def tuned_tikhonov(self, device: BandResponse, level: float = LEVEL) -> dict[str, float]:
        """The error at the α that suits these very spectra best."""
        matrix = self.matrix(device)
        fit, readings = self.fit(matrix), self.readings(matrix, level)
        tries = (self.quartiles(fit.spectra(readings, alpha)) for alpha in fit.alphas)
        return min(tries, key=lambda errors: errors["median"])


def where_it_reaches(wanted: float, causes: FloatArray, effects: FloatArray) -> float | None:
    """The cause at which a rising effect is `wanted`, by a power law; None if out of range."""
    if not 0 < effects[0] <= wanted <= effects[-1]:
        return None
    rising = np.maximum.accumulate(np.log(effects))
    return float(np.exp(np.interp(np.log(wanted), rising, np.log(causes))))
