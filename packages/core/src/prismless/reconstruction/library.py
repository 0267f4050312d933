"""The method `library`: a prior learnt from spectra that are typical of the user's light.

The light is taken to be a multiple of one of the library's spectra, changed in the ways that
this spectrum's neighbours differ from it, shifted a little, and with a smooth remainder. Or it is
a multiple of their mean, changed along their principal components. That is a mixture of Gaussians.
"""

from functools import cached_property, lru_cache

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.reconstruction.evidence import Component, GaussianPrior, Mixture, Posterior
from prismless.reconstruction.explanation import Explanation
from prismless.reconstruction.noise import Noise, Observation, noise_sizes
from prismless.reconstruction.response import ScaledDevice
from prismless.reconstruction.synthetic import smooth_basis

_TRIED = 6  # the spectra whose readings are most like the measured ones; the rest weigh little
_NEIGHBOURS = 6
_MOST_DIRECTIONS = 30  # principal components of the whole library
_SHIFT = 0.01  # of the band, as an LED's peak moves with its temperature and its batch
_REMAINDERS = (0.03, 0.3)  # relative to the spectrum: for a thorough library, and a sparse one
_REMAINDER_LENGTH = 0.08  # of the band
_DARK_REMAINDER = 0.2  # of the mean: where a spectrum is dark, the light need not be
_KEPT_NUMBERS = 20_000_000  # of members that are kept diagonalised from frame to frame
_WHOLE = -1  # stands for the library as a whole among its members' numbers


class LibraryPrior:
    """A library of spectra as one device sees it."""

    def __init__(self, device: ScaledDevice, library: FloatArray) -> None:
        """Learn from `library`, shape (spectra, wavelengths), in which each may have any scale."""
        self._device = device
        library = library.clip(0)
        library = library[(library @ device.matrix.T).any(axis=1)]
        if not len(library):
            raise InputError(
                "No spectrum of the prior has any light where the sensors respond. "
                "Check its wavelengths and their unit."
            )
        self._spectra = library / (library @ device.response.weights)[:, None]
        readings = self._spectra @ device.matrix.T
        self._readings = readings / np.linalg.norm(readings, axis=1, keepdims=True)
        self._bumps = smooth_basis(device.positions, _REMAINDER_LENGTH)
        each = 2 * len(_REMAINDERS) * self._bumps.shape[1] * sum(device.matrix.shape)
        self._prepared = lru_cache(max(_KEPT_NUMBERS // each, _TRIED + 1))(self._components)

    def explain(self, observation: Observation, noise: Noise | None) -> Explanation:
        """Explain one set of readings.

        Without `noise`, each member's is "mixed", by that member's own readings. It then does
        not change from frame to frame, so the member is diagonalised only once.
        """
        weights = noise_sizes(observation.values, "mixed") ** -2
        likeness = self._readings @ (weights * observation.values)
        likeness /= np.sqrt(self._readings**2 @ weights)
        members = [_WHOLE, *np.argsort(-likeness)[:_TRIED].tolist()]
        components = self._prepared if noise is None else self._components
        mixture = Mixture([part for member in members for part in components(member, noise)])
        return Posterior(mixture, observation).explanation("library")

    def is_far_from(self, readings: FloatArray, noise_level: float) -> bool:
        """Tell whether these readings are further from every member's than is usual among them."""
        cosine = (self._readings @ readings).max() / np.linalg.norm(readings)
        return bool(1 - cosine**2 > 4 * (self._spacing + noise_level**2))

    @cached_property
    def _spacing(self) -> float:
        """The typical squared sine between a member's readings and its nearest neighbour's."""
        some = self._readings[:: 1 + len(self._readings) // 100]
        cosines = np.sort(some @ self._readings.T, axis=1)[:, -2:][:, 0]
        return float(np.median(1 - cosines**2))

    def _components(self, member: int, noise: Noise | None) -> list[Component]:
        # Half of the prior goes to the library as a whole, and half to its members.
        if member == _WHOLE:
            spectrum, probability = self._spectra.mean(axis=0), 0.5
            variations = self._principal_components
        else:
            spectrum, probability = self._spectra[member], 0.5 / len(self._spectra)
            variations = self._variations(spectrum)
        matrix, remainder = self._device.matrix, (spectrum + _DARK_REMAINDER)[:, None] * self._bumps
        noise = noise or Noise(noise_sizes(np.abs(matrix) @ spectrum, "mixed"))
        shape, probability = spectrum[None], probability / len(_REMAINDERS)
        bases = [np.hstack([variations, share * remainder]) for share in _REMAINDERS]
        priors = [GaussianPrior(shape, matrix @ shape.T, b, matrix @ b, probability) for b in bases]
        return [Component(prior, noise) for prior in priors]

    @cached_property
    def _principal_components(self) -> FloatArray:
        deviations = (self._spectra - self._spectra.mean(axis=0)) / np.sqrt(len(self._spectra))
        _, sizes, directions = np.linalg.svd(deviations, full_matrices=False)
        return (sizes[:, None] * directions)[:_MOST_DIRECTIONS].T

    def _variations(self, spectrum: FloatArray) -> FloatArray:
        """Return the likely changes to one member, shape (wavelengths, changes)."""
        differences = self._spectra - spectrum
        distances = differences**2 @ self._device.response.weights
        nearest = differences[np.argsort(distances)[1 : _NEIGHBOURS + 1]]
        positions = self._device.positions
        ahead, behind = (np.interp(positions + by, positions, spectrum) for by in (_SHIFT, -_SHIFT))
        return np.vstack([nearest / np.sqrt(_NEIGHBOURS), (ahead - behind) / 2]).T
