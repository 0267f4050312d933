"""A tuner in front of any backend's scatterer: F[(s, k), λ] = T_s(λ)·F_k(λ)."""

import math
from typing import Any

import numpy as np

from prismless.arrays import ComplexArray, FloatArray
from prismless.errors import InputError
from prismless.operators.base import Forecast, MeasurementOperator, Pullback
from prismless.quadrature import Interpolation
from prismless.sampled import RUN_WAVELENGTHS
from prismless.spec import Spec

_SAMPLES_A_CHANNEL = 12  # trace a designed scatterer's peaks to a part in a thousand


class Readout:
    """The linear map from a scatterer's solved F to the instrument's, at other wavelengths.

    The scatterer's curves are smooth beside a ring's lines, so they are interpolated, and the
    solver never has to resolve those lines. Without a tuner this only interpolates. A row of
    reflection, after the sensors', stays the scatterer's own.

    Args:
        spec: the instrument.
        solved_nm: the ascending wavelengths of the scatterer's F.
        wavelengths_nm: those of the instrument's.
        phase_error: of the tuner; see `Tuner.transmission`.
    """

    def __init__(
        self,
        spec: Spec,
        solved_nm: FloatArray,
        wavelengths_nm: FloatArray,
        phase_error: FloatArray | float = 0.0,
    ) -> None:
        is_solved = np.array_equal(solved_nm, wavelengths_nm)
        self._spline = None if is_solved else Interpolation(solved_nm, wavelengths_nm)
        self._sensors, self._states = spec.sensors.count, np.ones((1, len(wavelengths_nm)))
        if spec.tuner:
            self._states = spec.tuner.transmission(wavelengths_nm, spec.band.centre_nm, phase_error)

    def apply(self, solved: FloatArray) -> FloatArray:
        """From shape (sensors, solved) to (states × sensors, wavelengths), ordered by state."""
        curves = self._spline.apply(solved) if self._spline else solved
        readings = self._states[:, None] * curves[: self._sensors]
        return np.vstack([*readings, curves[self._sensors :]])

    def pullback(self, cotangent: FloatArray) -> FloatArray:
        """The transpose of `apply`."""
        states, count = self._states.shape
        readings, reflection = np.split(cotangent, [states * self._sensors])
        summed = np.einsum("sw,skw->kw", self._states, readings.reshape(states, -1, count))
        summed = np.vstack([summed, reflection])
        return self._spline.pullback(summed) if self._spline else summed


def scatterer_wavelengths(spec: Spec, wavelengths_nm: FloatArray) -> FloatArray:
    """Where to solve a tuned device's scatterer: at these wavelengths, or at fewer even ones."""
    across_band = max(RUN_WAVELENGTHS, _SAMPLES_A_CHANNEL * spec.channels)
    count = math.ceil(across_band * max(1.0, np.ptp(wavelengths_nm) / spec.band.width_nm))
    if len(wavelengths_nm) <= count:
        return wavelengths_nm
    return np.linspace(wavelengths_nm[0], wavelengths_nm[-1], count)


class TunedOperator(MeasurementOperator):
    """The operator of a spec with a tuner, around the operator of its scatterer alone."""

    def __init__(
        self, spec: Spec, wavelengths_nm: FloatArray, scatterer: MeasurementOperator
    ) -> None:
        super().__init__(spec, wavelengths_nm, reflection=scatterer.reflection)
        self._scatterer = scatterer
        self._readout = Readout(spec, scatterer.wavelengths_nm, wavelengths_nm)

    def compute_forward(self, density: FloatArray) -> FloatArray:
        return self._readout.apply(self._scatterer.forward(density))

    def compute_vjp(self, density: FloatArray) -> tuple[FloatArray, Pullback]:
        solved, to_density = self._scatterer.vjp(density)
        return self._readout.apply(solved), lambda each: to_density(self._readout.pullback(each))

    def compute_s_matrix(self, density: FloatArray) -> ComplexArray:
        raise InputError("An S-matrix is the scatterer's alone. Use spec.without_tuner().")

    def forecast(self) -> Forecast | None:
        return self._scatterer.forecast()

    def diagnostics(self) -> dict[str, Any]:
        return self._scatterer.diagnostics()

    def close(self) -> None:
        self._scatterer.close()
