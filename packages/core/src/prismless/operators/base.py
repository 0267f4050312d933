"""The interface between solvers and everything else."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from prismless.arrays import ComplexArray, FloatArray
from prismless.errors import InputError, SolverError
from prismless.spec import Spec

Pullback = Callable[[FloatArray], FloatArray]
"""Maps dJ/dF, shape (sensors, wavelengths), to dJ/d(density)."""

_OVERSHOOT = 1e-2  # a finite-difference step may take a density this far outside [0, 1]
_MOST_POWER = 1.05  # of the input: a passive device's 1, and a loosely converged solver's error


@dataclass(frozen=True)
class Forecast:
    """What a solve of a typical pattern is likely to cost on this machine."""

    forward_seconds: float
    vjp_seconds: float
    """For F and one pullback together."""
    memory_bytes: float
    """The peak of F and a pullback."""
    forward_memory_bytes: float | None = None
    """That of F alone, where the backend knows it to be less."""


@dataclass(frozen=True, eq=False)
class Inspection:
    """Where the light of a 3D device goes, at each of an operator's wavelengths.

    Attributes:
        x_um, y_um, z_um: the positions of the views' samples.
        top_view: |E| in the middle of the slab, shape (wavelengths, x, y).
        side_view: |E| in the plane x = 0, shape (wavelengths, y, z).
        budget: shares of the input power by where they end, each of shape (wavelengths,).
    """

    x_um: FloatArray
    y_um: FloatArray
    z_um: FloatArray
    top_view: FloatArray
    side_view: FloatArray
    budget: Mapping[str, FloatArray]


class MeasurementOperator(ABC):
    """A device's response F as a differentiable function of its density.

    `F[k, j]` is the fraction of the input power that sensor k receives at wavelength j.
    A backend implements `compute_vjp`, and `compute_forward` if that can be cheaper; their
    arguments are already checked. Use the operator in a `with` block to release its workers.

    Attributes:
        spec: the device.
        wavelengths_nm: ascending vacuum wavelengths.
        reflection: whether F has one more row, the last: the power that returns in the input's
            own mode.
    """

    reflection = False

    def __init__(self, spec: Spec, wavelengths_nm: FloatArray, *, reflection: bool = False) -> None:
        self.reflection = reflection
        self.spec = spec
        self.wavelengths_nm = wavelengths_nm

    @property
    def density_shape(self) -> tuple[int, int]:
        """Design pixels along x and y."""
        return self.spec.region.shape

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of F: (sensors, wavelengths), with any tuner's and reflection's rows."""
        return self.spec.readings + self.reflection, len(self.wavelengths_nm)

    def forward(self, density: ArrayLike) -> FloatArray:
        """F, shape (sensors, wavelengths), for a density in [0, 1] of shape `density_shape`."""
        return self._checked(self.compute_forward(check_density(density, self.density_shape)))

    def vjp(self, density: ArrayLike) -> tuple[FloatArray, Pullback]:
        """F, and a function from dJ/dF to dJ/d(density) that may be called any number of times."""
        response, pullback = self.compute_vjp(check_density(density, self.density_shape))

        def checked_pullback(cotangent: ArrayLike) -> FloatArray:
            weights = _real_array(cotangent, "cotangent", self.shape, "(sensors, wavelengths)")
            return pullback(weights) if weights.any() else np.zeros(self.density_shape)

        return self._checked(response), checked_pullback

    def s_matrix(self, density: ArrayLike) -> ComplexArray:
        """The complex S-matrix, shape (wavelengths, ports, ports). It takes a solve for each port.

        `S[w, i, j]` is the wave that leaves port i when a unit wave enters port j. Port 0 is the
        input, and port k is sensor k. Phases refer to the planes of `ports(spec)` and to the sign
        of E. Time goes as exp(−iωt), so a straight guide of length L has exp(+iβL).

        Raises:
            InputError: if the sensors are a screen, or the backend has no S-matrix.
        """
        if self.spec.sensors.kind != "waveguides":
            raise InputError(
                'A screen has no ports. An S-matrix needs sensors.kind = "waveguides".'
            )
        matrix = self.compute_s_matrix(check_density(density, self.density_shape))
        self._check_passive(np.sum(np.abs(matrix) ** 2, axis=1).max(axis=1), "the ports give out")
        return matrix

    @abstractmethod
    def compute_vjp(self, density: FloatArray) -> tuple[FloatArray, Pullback]:
        """What a backend implements: F and its pullback, as in `vjp`, for a checked density."""

    def compute_forward(self, density: FloatArray) -> FloatArray:
        """F alone, for a checked density. Override it if that is cheaper than `compute_vjp`."""
        return self.compute_vjp(density)[0]

    def compute_s_matrix(self, density: FloatArray) -> ComplexArray:
        """Optional: `s_matrix` for a checked density."""
        raise InputError(
            f"{type(self).__name__} gives no S-matrix. Use the backend fdfd in 2D or fdtd in 3D, "
            "on a spec without a tuner."
        )

    def forecast(self) -> Forecast | None:
        """Optional: the likely cost of a solve. Finding it may take a second."""
        return None

    def inspect(self, density: FloatArray) -> Inspection | None:
        """Optional, for a 3D run's report: its fields and its loss budget."""
        return None

    def check_budget(self, budget: Mapping[str, FloatArray]) -> None:
        """For `inspect`: raise `SolverError` if a share of the power is clearly negative."""
        for name, shares in budget.items():
            if shares.min() < 1 - _MOST_POWER:
                raise self._made_power(f"the share {name!r} is {shares.min():.0%}", shares.argmin())

    def diagnostics(self) -> dict[str, Any]:
        """Optional: facts about the solves so far, fit for JSON.

        With `"converged": False` among them, `verify` confirms nothing.
        """
        return {}

    def close(self) -> None:  # noqa: B027 - most backends hold nothing
        """Release worker processes and scratch files."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _checked(self, response: FloatArray) -> FloatArray:
        if np.shape(response) != self.shape or not np.isfinite(response).all():
            raise SolverError(
                f"{type(self).__name__} did not return a finite F of shape {self.shape}. "
                "Check the backend with prismless.testing.check_backend."
            )
        # With a tuner, the sensors get the input once in each of its states.
        by_state = response[: self.spec.readings].reshape(
            -1, self.spec.sensors.count, self.shape[1]
        )
        self._check_passive(by_state.sum(axis=1).max(axis=0), "the sensors get")
        return response

    def _check_passive(self, totals: FloatArray, who_gets: str) -> None:
        if not totals.max() <= _MOST_POWER:
            raise self._made_power(f"{who_gets} {totals.max():.0%} of the input", totals.argmax())

    def _made_power(self, symptom: str, column: SupportsIndex) -> SolverError:
        return SolverError(
            f"{type(self).__name__} has made power, so its result is wrong: {symptom} at "
            f"{self.wavelengths_nm[column]:.5g} nm. A guide may be near its cut-off, or mix TE and "
            "TM. Change input.width_um or sensors.width_um, or raise simulation.margin_um, "
            "simulation.pml_um or simulation.resolution_per_um."
        )


def check_density(density: ArrayLike, shape: tuple[int, int]) -> FloatArray:
    """Return a float copy of a density; raise `InputError` unless it has this shape, in [0, 1]."""
    values = _real_array(density, "density", shape, "(pixels along x, pixels along y)")
    if values.min() < -_OVERSHOOT or values.max() > 1 + _OVERSHOOT:
        raise InputError(
            f"density runs from {values.min():g} to {values.max():g}. Scale it into [0, 1]."
        )
    return values


def _real_array(array: ArrayLike, name: str, shape: tuple[int, int], axes: str) -> FloatArray:
    values = np.asarray(array)
    if values.dtype.kind not in "fiub":
        raise InputError(f"{name} holds {values.dtype} values. Give real numbers.")
    if values.shape != shape:
        fix = "Transpose it." if values.shape == shape[::-1] else "Resample it to that shape."
        raise InputError(f"{name} has shape {values.shape}, not {shape} {axes}. {fix}")
    if not np.isfinite(values).all():
        where = np.argwhere(~np.isfinite(values))[0].tolist()
        raise InputError(f"{name} has NaN or infinity, first at {where}. Give finite values.")
    return np.array(values, dtype=float, order="C")
