"""What a reconstruction method is given, what it returns, and how it is registered."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from prismless.arrays import FloatArray
from prismless.reconstruction.response import Response


@dataclass(frozen=True)
class Line:
    """A laser, a passband or another feature of a spectrum that has a centre and a width.

    Attributes:
        wavelength_nm: Its centre, which may lie between the calibration's wavelengths.
        power: Its share of the spectrum's mean over the band, in the unit of the readings
            divided by that of the response. It is negative for a dip.
        width_nm: Its full width at half maximum; 0 when the device cannot resolve it.
        wavelength_std_nm, power_std, width_std_nm: One standard deviation of each, or NaN.
    """

    wavelength_nm: float
    power: float
    width_nm: float
    wavelength_std_nm: float = np.nan
    power_std: float = np.nan
    width_std_nm: float = np.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class InverseProblem:
    """Find spectra u for which `readings ≈ u @ response.weighted.T`.

    Attributes:
        response: The device: `matrix`, `weighted`, `wavelengths_nm`, `weights` and `band_nm`.
        readings: Shape (sets, sensors).
        noise_std: The readings' known standard deviations, in their shape, or None.
        library: Typical spectra, shape (spectra, wavelengths), or None.
        unknowns, alpha, width, noise: The user's options, or None. See `prismless.reconstruct`.
        sensor_names: What a warning should call each sensor; empty if they have no names.
        advance: Call it with the number of sets just finished, to move the progress bar.
        note: Call it with a few words on each long step, to show them beside the bar.
        calibration_error: The share by which the response is known to miss typical readings.
        prepared: Keep here what depends only on the device and the options. A `Reconstructor`
            hands the same dictionary to every frame.
    """

    response: Response
    readings: FloatArray
    noise_std: FloatArray | None = None
    library: FloatArray | None = None
    unknowns: int | None = None
    alpha: float | None = None
    width: float | None = None
    noise: str | None = None
    sensor_names: tuple[str, ...] = ()
    advance: Callable[[int], None] = lambda finished: None
    note: Callable[[str], None] = lambda step: None
    calibration_error: float = 0.0
    prepared: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class Estimates:
    """A method's answer. Only `power` is needed; each other field has an entry for each set.

    Attributes:
        power: The spectra, shape (sets, wavelengths).
        std: One standard deviation of `power`, in its shape.
        methods: The estimator that gave each spectrum, if it is not the method itself.
        noise_level, length_scale_nm, alpha, lines: As in `prismless.Reconstruction`.
        predicted: The readings that `power` gives, if the method has them at no cost.
        warnings: Reasons for distrust that only the method can see.
    """

    power: FloatArray
    std: FloatArray | None = None
    methods: list[str] | None = None
    noise_level: FloatArray | None = None
    length_scale_nm: FloatArray | None = None
    alpha: FloatArray | None = None
    lines: list[tuple[Line, ...]] | None = None
    predicted: FloatArray | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Method:
    """What a plugin's `prismless_methods` hook returns a list of.

    Attributes:
        name: What users pass as the method.
        solve: Reconstructs every set of readings.
        options: Which of "unknowns", "alpha", "width", "noise" and "library" it uses. A user
            who gives any other is told so.
    """

    name: str
    solve: Callable[[InverseProblem], Estimates]
    options: tuple[str, ...] = ()


def misfits(predicted: FloatArray, readings: FloatArray) -> FloatArray:
    """Return ‖predicted − readings‖ / ‖readings‖ for each set; both have shape (sets, sensors)."""
    difference = predicted - readings
    sizes = np.vecdot(readings, readings)
    return np.sqrt(np.vecdot(difference, difference) / (sizes + (sizes == 0)))
