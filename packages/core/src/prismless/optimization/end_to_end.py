"""The end-to-end objective: reconstruction error, differentiated through the estimator."""

from typing import Any

import autograd.numpy as anp
import numpy as np

from prismless.quadrature import gauss_legendre, weighted_basis
from prismless.reconstruction.synthetic import add_noise, random_spectra
from prismless.spec import Spec

_DECADES = 10  # that Tikhonov's α spans, from 1 down to where it no longer matters


def tikhonov_alpha(regularisation: Any) -> Any:
    """Tikhonov's α, 1e-10 to 1, from the optimiser's variable in [0, 1]."""
    return 10.0 ** (_DECADES * (regularisation - 1))


def reconstruction_loss(
    response: Any, regularisation: Any, spec: Spec, rng: np.random.Generator
) -> Any:
    """The mean of ‖û − u‖² / ‖u‖² over a minibatch of spectra u and their estimates û.

    `response` is F at Gauss-Legendre nodes, shape (sensors, nodes). `regularisation` sets the
    estimator's `tikhonov_alpha`, and `rng` draws the spectra and their noise.
    """
    band, settings = spec.band, spec.optimization
    nodes_nm, weights = gauss_legendre(band.min_nm, band.max_nm, response.shape[1])
    spectra = random_spectra(nodes_nm, settings.batch, rng, band_nm=(band.min_nm, band.max_nm))
    readings = add_noise(anp.dot(spectra * weights, response.T), settings.noise, rng)
    # In an orthonormal basis the penalty ‖√W·B·c‖ is plain ‖c‖.
    basis = weighted_basis(band.basis, len(weights), band.unknowns)
    system = anp.dot(response, basis)
    gram = anp.dot(system.T, system) + tikhonov_alpha(regularisation) * np.eye(band.unknowns)
    estimator = anp.dot(basis / weights[:, None], anp.linalg.solve(gram, system.T))
    errors = anp.dot(readings, estimator.T) - spectra
    return anp.mean(anp.dot(errors**2, weights) / np.dot(spectra**2, weights))
