"""The method `gp`: a flat spectrum plus a Gaussian process, at every length scale."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from prismless.arrays import FloatArray
from prismless.reconstruction.evidence import Component, GaussianPrior, Mixture
from prismless.reconstruction.noise import Noise
from prismless.reconstruction.response import ScaledDevice
from prismless.reconstruction.synthetic import sparse_smooth_basis

# Length scales, as shares of the band.
_LONGEST = 2.0  # hardly more than a slope
_USUAL = 0.3  # a few features across the band
_SHORTEST = 0.002  # bounds the size of a basis
_MOST_LENGTHS = 14  # they are √2 apart, or further where that would make more

_SMALL_BASIS = 300  # columns; up to here dense products are the quicker
_ROUGH_STRETCH = 5.0  # times the median roughness
_LEAST_ROUGHNESS = 0.01  # of a typical column of F
_ROUGH_COLUMNS = 64
_SWEEP_ERROR = 10.0  # times the roughness, which shows only the quickest part of an error

SWEEP_ERROR_PROBABILITY = 0.2
"""That a rough stretch of F is an error, and not the device's own."""


class SmoothPrior:
    """The Gaussian processes to try on one device."""

    def __init__(
        self, device: ScaledDevice, errors: FloatArray, note: Callable[[str], None]
    ) -> None:
        """`errors` are `sweep_errors`, and `note` is told of each step that may take long."""
        self._note = note
        self._components: dict[bytes, list[Component]] = {}
        self._mixture: Mixture | None = None
        matrix, (sensors, count) = device.matrix, device.matrix.shape
        shortest = max(1.5 / count, 0.7 / sensors, _SHORTEST)
        step = max(np.log(2) / 2, np.log(_LONGEST / shortest) / _MOST_LENGTHS)
        lengths = _LONGEST / np.exp(np.arange(0, np.log(_LONGEST / shortest) - 1e-9, step))
        # Favour a few features across the band. With a flat prior, noise on a dozen sensors
        # passes as fine structure, or true structure as noise, and the bars are then too small.
        relative = np.append(lengths, lengths[-1] / 2) / _USUAL
        weights = np.minimum(relative**2.5, relative**-1.5)
        # Differential sensors can be blind to a flat spectrum; its power cannot then be fitted.
        flat = np.full((1, count), float(np.abs(matrix.sum(axis=1)).max() > 1e-6))
        flat_response = matrix @ flat.T
        self.priors = []
        for length, probability in zip([*lengths, 0.0], weights / weights.sum(), strict=True):
            if length:
                basis = sparse_smooth_basis(device.positions, length)
                basis = basis.toarray() if basis.shape[1] <= _SMALL_BASIS else basis
                responses = matrix @ basis
            else:  # the samples are independent
                basis, responses = sparse.eye_array(count, format="csr"), matrix
            self.priors.append(
                GaussianPrior(flat, flat_response, basis, responses, probability, length)
            )
        if errors.size:
            self.priors += [
                replace(
                    prior,
                    responses=np.hstack([prior.responses, errors]),
                    probability=prior.probability * SWEEP_ERROR_PROBABILITY,
                )
                for prior in self.priors
                if prior.length and prior.basis.shape[1] <= _SMALL_BASIS
            ]

    def mixture(self, noises: Sequence[Noise]) -> Mixture:
        """Return every prior under every noise. What the last call diagonalised is used again."""
        keys = [noise.key for noise in noises]
        if self._mixture is None or keys != list(self._components):
            self._mixture = None  # frees the memory first
            known = self._components = {key: self._components.get(key, []) for key in keys}
            for number, (key, noise) in enumerate(zip(keys, noises, strict=True), 1):
                if not known[key]:
                    self._note(f"fitting smooth light, noise model {number} of {len(noises)}")
                    known[key] = [Component(prior, noise) for prior in self.priors]
            self._mixture = Mixture([part for key in keys for part in known[key]])
        return self._mixture

    def backgrounds(self, noises: Sequence[Noise]) -> Mixture:
        """Return a coarser mixture of the smoother priors, as the background of lines."""
        parts = self.mixture(noises).components
        return Mixture([part for part in parts if part.prior.length in self._backgrounds], stride=2)

    @cached_property
    def _backgrounds(self) -> list[float]:
        small = {p.length for p in self.priors if p.length and p.basis.shape[1] <= _SMALL_BASIS}
        return sorted(small, reverse=True)[len(small) > 1 :: 2]


def sweep_errors(device: ScaledDevice) -> FloatArray:
    """Return how a bad stretch in the calibration's sweep may move the readings of flat light.

    Where the laser stuck or hopped, F is far rougher than elsewhere. Its fourth differences then
    show the directions and the size of its error. Without them, only false lines in that stretch
    could explain the readings. The result has shape (sensors, k), and k is 0 for an even sweep.
    """
    response, differences = device.response.matrix, 4
    if response.shape[1] < 4 * differences:
        return np.empty((len(response), 0))
    rough = np.diff(response, differences, axis=1) / np.sqrt(70)  # keeps white noise's size
    sizes = np.linalg.norm(rough, axis=0)
    typical = np.linalg.norm(response) / np.sqrt(response.shape[1])
    if sizes.max() < max(_ROUGH_STRETCH * np.median(sizes), _LEAST_ROUGHNESS * typical):
        return np.empty((len(response), 0))
    worst = np.argsort(-sizes)[:_ROUGH_COLUMNS]
    weights = device.response.weights[worst + differences // 2]
    return _SWEEP_ERROR * rough[:, worst] * weights / device.gain
