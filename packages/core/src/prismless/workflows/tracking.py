"""Reconstruct with a chip that drifts, by following a thermometer or a pilot laser.

Heat slides the chip's response along the wavelengths. The readings are then those of the cool chip
in light that has slid the other way, so the readings alone cannot tell the two apart.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from prismless.arrays import FloatArray
from prismless.calibration.drift import Drift, shifted
from prismless.errors import InputError, option
from prismless.labfiles import Calibration, Spectra
from prismless.reconstruction.estimate import Inversion
from prismless.reconstruction.problem import Line
from prismless.reconstruction.response import Response
from prismless.reconstruction.result import Reconstruction, joined
from prismless.workflows.progress import Observer, Progress

_PILOT_REACH = 0.003  # of its wavelength: silicon's drift over some 60 K
_PILOT_SIGNIFICANCE = 4.0  # its power, in standard deviations
_LEAST_SLIDE = 0.25  # in samples, over the calibrated temperatures, for a pilot to tell them apart


@dataclass(frozen=True)
class DriftOptions:
    """`prismless.reconstruct`'s `pilot_nm`, `drift_pm_per_k` and `calibration_temperature_c`."""

    pilot_nm: float | None = None
    pm_per_kelvin: float | None = None
    calibrated_at_c: float | None = None

    def check(self, *, has_temperature: bool) -> None:
        """Refuse values that are not finite, or that would be ignored."""
        names = {
            option("drift_pm_per_k"): self.pm_per_kelvin,
            option(
                "calibration_temperature_c", flag="calibration-temperature"
            ): self.calibrated_at_c,
        }
        for name, value in names.items():
            if value is not None and not np.isfinite(value):
                raise InputError(f"{name} takes a finite number, not {value}.")
            if value is not None and not has_temperature:
                raise InputError(f"{name} is of use only with {_thermometer()}. Give that too.")


class TrackingInversion:
    """An `Inversion` whose response follows the chip's temperature."""

    def __init__(
        self,
        calibration: Calibration,
        drift: DriftOptions,
        library: Spectra | None,
        options: dict[str, Any],
    ) -> None:
        """`options` are an `Inversion`'s: the method, and those of the user's that it takes."""
        self._calibration, self._given = calibration, drift
        axis = calibration.wavelengths_nm
        if drift.pilot_nm is not None and not axis.min() < drift.pilot_nm < axis.max():
            raise InputError(
                f"{_pilot()} must lie within the calibration's band, {axis.min():.6g} to "
                f"{axis.max():.6g} nm, and not at {drift.pilot_nm:g} nm."
            )
        # Errors that are independent from entry to entry average out over broadband light.
        scatter = (calibration.noise or 0) / np.sqrt(len(axis))
        self._shared: dict[str, Any] = {
            "calibration_error": float(np.hypot(calibration.misfit or 0, scatter)),
            "sensor_names": calibration.sensors.labels,
        }
        self._options = options | {"library": library.values if library else None}
        if "unknowns" in options and options["unknowns"] is None:
            self._options["unknowns"] = calibration.unknowns
        self._latest: tuple[float | None, Inversion] | None = None

    def __call__(
        self,
        readings: FloatArray,
        noise_std: FloatArray | None,
        temperatures_c: FloatArray | None,
        progress: Observer | None = None,
    ) -> Reconstruction:
        """Reconstruct readings, shape (sets, sensors), each at its temperature if it has one."""
        count, finished = len(readings), 0

        def report(done: int, step: str) -> None:
            if progress:
                progress(Progress(finished + done, count, step))

        if temperatures_c is None and self._given.pilot_nm is None:
            result = self._at(None)(readings, noise_std, report)
            return self._warned(result, None) if self._calibration.matrices is not None else result

        if temperatures_c is not None and not np.isfinite(temperatures_c).all():
            raise InputError(f"{_thermometer()} takes finite numbers, in °C.")
        degrees = [None] * count if temperatures_c is None else temperatures_c.tolist()
        groups: dict[Any, list[int]] = {}
        for row, own in enumerate(degrees):  # each set has a pilot of its own
            groups.setdefault(own if self._given.pilot_nm is None else row, []).append(row)
        parts = []
        for rows in groups.values():
            known = None if noise_std is None else np.broadcast_to(noise_std, readings.shape)[rows]
            if self._given.pilot_nm is None:
                parts.append(self._at(degrees[rows[0]])(readings[rows], known, report))
            else:
                parts.append(self._by_pilot(readings[rows], known, degrees[rows[0]], report))
            finished += len(rows)
        return self._warned(joined(parts, list(groups.values())), temperatures_c)

    @cached_property
    def _drift(self) -> Drift:
        return Drift.of(self._calibration, self._given.pm_per_kelvin, self._given.calibrated_at_c)

    def _matrix(self, temperature_c: float | None) -> FloatArray:
        return self._calibration.matrix if temperature_c is None else self._drift.at(temperature_c)

    def _inversion(self, matrix: FloatArray, options: dict[str, Any]) -> Inversion:
        response = Response.from_samples(matrix, self._calibration.wavelengths_nm)
        return Inversion(response, **options, **self._shared)

    def _at(self, temperature_c: float | None) -> Inversion:
        if self._latest is None or self._latest[0] != temperature_c:
            self._latest = (
                temperature_c,
                self._inversion(self._matrix(temperature_c), self._options),
            )
        return self._latest[1]

    def _by_pilot(
        self,
        readings: FloatArray,
        noise_std: FloatArray | None,
        temperature_c: float | None,
        report: Callable[[int, str], None],
    ) -> Reconstruction:
        """Reconstruct one set, shape (1, sensors), with the response that puts the pilot right."""
        calibrated, axis = self._calibration.temperatures_c, self._calibration.wavelengths_nm
        matrix = self._matrix(temperature_c)
        shift_nm = left_nm = self._pilot_shift_nm(matrix, readings, noise_std)
        if temperature_c is None and self._calibration.matrices is not None:
            # The shift tells the temperature, and so what else has changed.
            slides_nm = np.array([self._drift.shift_nm(each) for each in calibrated])
            if np.ptp(slides_nm) < _LEAST_SLIDE * np.ptp(axis) / len(axis):
                raise InputError(
                    "This calibration changes with temperature without shifting, so a pilot "
                    f"cannot tell the temperature. Give {_thermometer()}."
                )
            order, start_nm = np.argsort(slides_nm), slides_nm[len(calibrated) // 2]
            found_c = np.interp(start_nm + shift_nm, slides_nm[order], np.array(calibrated)[order])
            matrix = self._matrix(float(found_c))
            left_nm = self._pilot_shift_nm(matrix, readings, noise_std)
            shift_nm = self._drift.shift_nm(float(found_c)) - start_nm + left_nm
        inversion = self._inversion(shifted(matrix, axis, left_nm), self._options)
        return replace(inversion(readings, noise_std, report), shift_nm=np.array([shift_nm]))

    def _pilot_shift_nm(
        self, matrix: FloatArray, readings: FloatArray, noise_std: FloatArray | None
    ) -> float:
        """Return how far the chip's features lie beyond those of `matrix`."""
        pilot_nm = self._given.pilot_nm
        assert pilot_nm is not None
        reach_nm = _PILOT_REACH * pilot_nm
        if not readings.any():
            return 0.0
        for method in ("auto", "smooth+lines"):  # the second takes it as given that there are lines
            found = self._inversion(matrix, {"method": method})(readings, noise_std)[0]
            shifts_nm = [
                pilot_nm - line.wavelength_nm
                for line in found.lines
                if isinstance(line, Line)
                and line.power > _PILOT_SIGNIFICANCE * line.power_std
                and max(abs(pilot_nm - line.wavelength_nm), line.width_nm) < reach_nm
            ]
            if shifts_nm:
                return float(min(shifts_nm, key=abs))
        raise InputError(
            f"No laser was found within {reach_nm:.2g} nm of {pilot_nm:g} nm. Check {_pilot()}, "
            f"make the pilot brighter, or give {_thermometer()} in its place."
        )

    def _warned(self, result: Reconstruction, temperatures_c: FloatArray | None) -> Reconstruction:
        calibrated, doubts = self._calibration.temperatures_c, []
        if temperatures_c is not None:
            doubts = self._drift.doubts(temperatures_c)
        elif self._given.pilot_nm is None:
            doubts = [
                f"The calibration holds {len(calibrated)} temperatures, and the one at "
                f"{calibrated[len(calibrated) // 2]:g} °C was used. Give {_thermometer()} or "
                f"{_pilot()}: without either, a shift of the chip passes for a shift of the light."
            ]
        return replace(result, warnings=(*doubts, *result.warnings))


def _thermometer() -> str:
    return option("temperature_c", flag="temperature")


def _pilot() -> str:
    return option("pilot_nm", flag="pilot")
