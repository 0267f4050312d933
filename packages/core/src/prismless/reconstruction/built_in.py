"""The methods that come with prismless, registered as any plugin's are."""

from collections.abc import Callable
from functools import partial

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError, option
from prismless.extensions import hookimpl
from prismless.reconstruction.bayesian import BAYESIAN_METHODS, BayesianMethod
from prismless.reconstruction.limits import blas_threads, require_room
from prismless.reconstruction.linear import (
    GAUSSIAN_WIDTH,
    LINEAR_METHODS,
    TikhonovByEvidence,
    reconstruction_matrix,
)
from prismless.reconstruction.nonnegative import nonnegative_spectrum
from prismless.reconstruction.problem import Estimates, InverseProblem, Method
from prismless.reconstruction.sensitivity import blind_mask

_UNKNOWNS_A_SENSOR = 0.6  # the paper's 7 for 12 sensors
_UNUSABLE_BELOW = 0.01  # of the usual sensitivity


@hookimpl
def prismless_methods() -> list[Method]:
    """Return the built-in methods."""
    bayesian = [
        Method(
            name=name,
            solve=partial(_bayesian, name),
            options=("noise", "library") if name in ("auto", "library") else ("noise",),
        )
        for name in BAYESIAN_METHODS
    ]
    linear = [
        Method(
            name=name,
            solve=partial(_linear, name),
            options=("unknowns", "alpha", "width") if name == "gaussian" else ("unknowns", "alpha"),
        )
        for name in LINEAR_METHODS
    ]
    return [*bayesian, Method(name="nonnegative", solve=_nonnegative, options=("noise",)), *linear]


def _bayesian(method: str, problem: InverseProblem) -> Estimates:
    if method == "library" and problem.library is None:
        raise InputError(f"The method library needs typical spectra. Give {option('prior')}.")
    with blas_threads(problem.response):
        if method not in problem.prepared:
            require_room(problem.response, method)
            problem.prepared[method] = BayesianMethod(method, problem)
        return problem.prepared[method](problem)


def _nonnegative(problem: InverseProblem) -> Estimates:
    # Noise in the readings could be fitted by any amount of light where F is only noise itself.
    seen = problem.response.weighted * ~blind_mask(problem.response, _UNUSABLE_BELOW)
    power = np.empty((len(problem.readings), seen.shape[1]))
    with blas_threads(problem.response):
        for spectrum, reading in zip(power, problem.readings, strict=True):
            spectrum[:] = nonnegative_spectrum(seen, reading, problem.noise or "mixed")
            problem.advance(1)
    return Estimates(power)


def _linear(method: str, problem: InverseProblem) -> Estimates:
    if method not in problem.prepared:
        with blas_threads(problem.response):
            problem.prepared[method] = _prepare_linear(method, problem)
    return problem.prepared[method](problem.readings)


def _prepare_linear(method: str, problem: InverseProblem) -> Callable[[FloatArray], Estimates]:
    response, alpha = problem.response, problem.alpha
    if (unknowns := problem.unknowns) is None:
        stable = int(2 * np.sqrt(len(response.weights)))  # a high degree needs many samples
        unknowns = max(1, min(round(_UNKNOWNS_A_SENSOR * response.sensors), response.rank, stable))
    if method == "tikhonov" and alpha is None:
        fit = TikhonovByEvidence(response, unknowns)

        def learn_alpha(readings: FloatArray) -> Estimates:
            power, alphas = fit(readings)
            return Estimates(power, alpha=alphas)

        return learn_alpha
    matrix = reconstruction_matrix(
        response, method, unknowns, alpha=alpha or 0.0, width=problem.width or GAUSSIAN_WIDTH
    )
    # With few sensors, this saves a pass over all the spectra.
    to_readings = response.weighted @ matrix if response.sensors < len(matrix) else None

    def multiply(readings: FloatArray) -> Estimates:
        return Estimates(
            readings @ matrix.T,
            alpha=None if alpha is None else np.full(len(readings), float(alpha)),
            predicted=None if to_readings is None else readings @ to_readings.T,
        )

    return multiply
