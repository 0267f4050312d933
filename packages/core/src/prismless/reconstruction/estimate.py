"""Run any method on arrays, and judge the outcome."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError, PrismlessError, option
from prismless.extensions import Registry
from prismless.reconstruction import built_in, cautions
from prismless.reconstruction.limits import blas_threads, check_output_size, check_size, is_large
from prismless.reconstruction.noise import NOISE_FLOORS
from prismless.reconstruction.problem import Estimates, InverseProblem, Method, misfits
from prismless.reconstruction.response import Response
from prismless.reconstruction.result import Reconstruction
from prismless.reconstruction.sensitivity import blind_mask

METHODS = Registry("method", Method, lambda: built_in)

_NARROWEST_GAUSSIAN = 0.05  # in spacings; narrower ones fall between the samples


def check_options(
    method: str,
    unknowns: int | None,
    alpha: float | None,
    width: float | None,
    noise: str | None,
    library: object = None,
) -> Method:
    """Return the named method. Refuse options that are out of range, or that it would ignore."""
    chosen = METHODS.find(method)
    given = {"unknowns": unknowns, "alpha": alpha, "width": width, "noise": noise}
    for name, value in (given | {"library": library}).items():
        if value is not None and name not in chosen.options:
            users = [each.name for each in METHODS.discover()[0].values() if name in each.options]
            raise InputError(
                f"The method {method} has no use for "
                f"{option('prior' if name == 'library' else name)}. "
                f"Drop it, or choose {option('method')} from {', '.join(users)}."
            )
    if alpha is not None and not 0 <= alpha < np.inf:
        raise InputError(f"{option('alpha')} must be zero or positive, not {alpha}.")
    if width is not None and not _NARROWEST_GAUSSIAN <= width < np.inf:
        raise InputError(f"{option('width')} must be {_NARROWEST_GAUSSIAN} or more, not {width}.")
    if noise is not None and noise not in NOISE_FLOORS:
        raise InputError(f"Unknown noise {noise!r}. Choose from {', '.join(NOISE_FLOORS)}.")
    return chosen


class Inversion:
    """One method, prepared for one device, to be called on readings again and again."""

    def __init__(
        self,
        response: Response,
        method: str = "auto",
        *,
        unknowns: int | None = None,
        alpha: float | None = None,
        width: float | None = None,
        noise: str | None = None,
        library: FloatArray | None = None,
        calibration_error: float = 0.0,
        sensor_names: Sequence[str] = (),
    ) -> None:
        """The arguments are an `InverseProblem`'s, and the name of a method."""
        self._method = check_options(method, unknowns, alpha, width, noise, library)
        check_size(response.matrix.shape)
        self.response, self._is_large = response, is_large(response)
        self._problem = partial(
            InverseProblem,
            response=response,
            library=_checked_library(library, response),
            unknowns=unknowns,
            alpha=alpha,
            width=width,
            noise=noise,
            calibration_error=calibration_error,
            sensor_names=tuple(sensor_names),
            prepared={},
        )
        self._blind = blind_mask(response)
        self._any_blind = self._blind if self._blind.any() else None

    @cached_property
    def _device_warnings(self) -> list[str]:
        with blas_threads(self.response):
            return cautions.about_device(self.response)

    def __call__(
        self,
        readings: FloatArray,
        noise_std: FloatArray | None = None,
        progress: Callable[[int, str], None] | None = None,
    ) -> Reconstruction:
        """Reconstruct every set of readings.

        Args:
            readings: Shape (sets, sensors).
            noise_std: Their known standard deviations, shape (sensors,) or (sets, sensors). The
                Bayesian methods take it as a floor, and learn any further error.
            progress: Called with the number of sets done, and a few words on the step in hand.
        """
        response, method, count, done = self.response, self._method.name, len(readings), 0
        check_output_size(count, len(response.weights))

        def advance(finished: int) -> None:
            nonlocal done
            done += finished
            if progress and finished:
                progress(done, "spectra")

        def note(step: str) -> None:
            if progress and self._is_large:
                progress(done, step)

        note("preparing")
        known = _checked_noise(noise_std, readings)
        problem = self._problem(readings=readings, noise_std=known, advance=advance, note=note)
        found = self._method.solve(problem)
        _check_answer(found, method, (count, len(response.weights)))
        advance(max(count - done, 0))

        predicted = found.predicted
        if predicted is None:
            predicted = found.power @ response.weighted.T
        misfit = misfits(predicted, readings)
        warnings = cautions.about_result(problem, found, misfit, self._blind)
        nothing = misfit * np.nan
        return Reconstruction(
            wavelengths_nm=response.wavelengths_nm,
            weights=response.weights,
            power=found.power,
            std=found.std,
            method=tuple(found.methods or [method] * count),
            misfit=misfit,
            noise_level=nothing if found.noise_level is None else found.noise_level,
            length_scale_nm=nothing if found.length_scale_nm is None else found.length_scale_nm,
            alpha=nothing if found.alpha is None else found.alpha,
            lines=tuple(found.lines or [()] * count),
            warnings=(*self._device_warnings, *warnings, *found.warnings),
            blind=self._any_blind,
        )


def estimate(response: Response, readings: FloatArray, method: str = "auto") -> Reconstruction:
    """Reconstruct readings, shape (sets, sensors), with a method's default options."""
    return Inversion(response, method)(readings)


def _checked_noise(noise_std: FloatArray | None, readings: FloatArray) -> FloatArray | None:
    """Return the known noise in the readings' shape. One of zero throughout says nothing."""
    if noise_std is None:
        return None
    values = np.asarray(noise_std, float)
    fits = values.shape in ((), readings.shape[1:], (1, readings.shape[1]), readings.shape)
    if not (fits and np.isfinite(values).all() and (values >= 0).all()):
        raise InputError(
            f"The known noise needs a standard deviation, zero or more, for each of the "
            f"{readings.shape[1]} sensors. It has shape {values.shape}."
        )
    return np.broadcast_to(values, readings.shape) if values.any() else None


def _checked_library(library: FloatArray | None, response: Response) -> FloatArray | None:
    if library is None:
        return None
    values = np.atleast_2d(np.asarray(library, float))
    if values.shape[1:] != response.weights.shape or not np.isfinite(values).all():
        raise InputError(
            f"The prior needs finite spectra at the calibration's {len(response.weights)} "
            f"wavelengths, with shape (spectra, wavelengths). It has shape {values.shape}."
        )
    return values


def _check_answer(found: object, method: str, shape: tuple[int, int]) -> None:
    """Catch a plugin's slip here, where the message can name it."""
    if not isinstance(found, Estimates) or not all(
        isinstance(values, np.ndarray) and values.shape == shape
        for values in (found.power, found.power if found.std is None else found.std)
    ):
        raise PrismlessError(
            f"The method {method} must return Estimates whose power, and std if any, are arrays "
            f"of shape (sets, wavelengths), here {shape}. Mend its plugin."
        )
