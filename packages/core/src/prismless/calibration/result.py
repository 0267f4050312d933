"""What `prismless.calibrate` returns."""

import csv
import html
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from prismless.arrays import FloatArray
from prismless.calibration.drift import Drift
from prismless.calibration.validation import LeaveOneOut
from prismless.errors import InputError
from prismless.files import atomic_path, check_output, inert
from prismless.labfiles import Calibration, Selection, SensorSet
from prismless.labfiles.stamp import TEMPERATURE_COLUMN, Stamp
from prismless.symbols import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CalibrationResult:
    """A device's response. `prismless.reconstruct` takes it, or the file that `save` writes.

    Attributes:
        wavelengths_nm: Ascending, shape (wavelengths,).
        response: F, shape (sensors, wavelengths), in the sensors' unit divided by the source's.
        sensor_names: One for each sensor.
        repeatability: One sweep's standard deviation, as a share of the response; NaN unless
            several were averaged.
        warnings: Reasons to distrust the result.
        sources: One sentence on how each file was read.
        stamp: What the saved file's first line records.
        uncorrected: The response before its correction by known spectra, times one factor that
            brings it to the same unit. It is None after a plain sweep, as the next four are.
        gains: Each sensor's factor over the response as it was given, shape (sensors,).
        shift_nm: Positive if the device's features lie at longer wavelengths than was given.
        remainder: What gains and shift leave of the correction, as a share of the response.
        leave_one_out: The errors on each light when the fit knew only the others: `readings` and
            `shape`, and `readings_before` and `shape_before`. With one light it is None.
        light_names: What the summary and the plot call those lights.
        responses: After sweeps at several temperatures, F at each of `temperatures_c`, shape
            (temperatures, sensors, wavelengths); `response` is the middle one. Otherwise None.
        inputs: The files that were read, which `save` never replaces.
    """

    wavelengths_nm: FloatArray
    response: FloatArray
    sensor_names: tuple[str, ...]
    stamp: Stamp
    repeatability: float = np.nan
    warnings: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    uncorrected: FloatArray | None = None
    gains: FloatArray | None = None
    shift_nm: float | None = None
    remainder: float | None = None
    leave_one_out: LeaveOneOut | None = None
    light_names: tuple[str, ...] = ()
    responses: FloatArray | None = None
    inputs: tuple[Path, ...] = ()

    @property
    def temperatures_c(self) -> tuple[float, ...]:
        """The temperatures of the sweeps, in ascending order, if they were given."""
        return self.stamp.temperatures_c

    def summary(self) -> str:
        """Say in a few lines what was made and how far to trust it."""
        axis = self.wavelengths_nm
        rows = [
            f"{len(self.response)} sensors at {len(axis)} wavelengths, "
            f"{axis[0]:.6g} to {axis[-1]:.6g} nm"
        ]
        if self.responses is not None:
            drift = Drift.of(self.selected(Selection()))
            rows.append(
                f"at {', '.join(f'{t:g}' for t in self.temperatures_c)} °C; the response moves by "
                f"{drift.pm_per_kelvin:+.1f} pm/K"
            )
        if not np.isnan(self.repeatability):
            rows.append(f"the repeats differ by {100 * self.repeatability:.2g} %")
        if self.gains is not None and self.remainder is not None:
            middle = np.median(self.gains)
            relative = self.gains / middle
            rows += [
                f"gains: {middle:.4g} × ({relative.min():.3g} to {relative.max():.3g})",
                f"wavelength shift: {self.shift_nm:+.3g} nm",
                f"smooth remainder: {100 * self.remainder:.2g} %",
            ]
        if errors := self.leave_one_out:
            for label, after, before in (
                ("the readings", errors.readings, errors.readings_before),
                ("the spectrum's shape", errors.shape, errors.shape_before),
            ):
                rows.append(
                    f"leave-one-out error in {label}: median {100 * np.median(after):.3g} %, "
                    f"worst {100 * after.max():.3g} % ({self.light_names[after.argmax()]}); "
                    f"uncorrected, median {100 * np.median(before):.3g} %"
                )
        return "\n".join(rows)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write a CSV file: a comment, the names, and a row for each wavelength and temperature."""
        path = Path(path)
        check_calibration_name(path)
        check_output(path, overwrite, self.inputs)
        axes, values = {"wavelength_nm": self.wavelengths_nm}, self.response.T
        if self.responses is not None:
            temperatures, wavelengths = np.meshgrid(
                self.temperatures_c, self.wavelengths_nm, indexing="ij"
            )
            axes = {"wavelength_nm": wavelengths.ravel(), TEMPERATURE_COLUMN: temperatures.ravel()}
            values = np.hstack(list(self.responses)).T
        with (
            atomic_path(path) as temporary,
            temporary.open("w", encoding="utf-8", newline="") as file,
        ):
            file.write(self.stamp.line() + "\n")
            csv.writer(file, lineterminator="\n").writerow([*axes, *map(inert, self.sensor_names)])
            # Twelve digits drop the dust that a change of unit leaves on a wavelength.
            digits = ["%.12g"] * len(axes) + ["%.9g"] * len(self.response)
            np.savetxt(file, np.column_stack([*axes.values(), values]), digits, ",")

    def plot(self) -> "Figure":
        """Draw the response, and after a correction each light's leave-one-out error."""
        from prismless.calibration.plot import draw_calibration

        return draw_calibration(
            self.wavelengths_nm,
            self.response,
            self.sensor_names,
            self.uncorrected,
            self.leave_one_out,
            self.light_names,
        )

    def selected(self, selection: Selection) -> Calibration:
        """Return some sensors and wavelengths, as reading the saved file would give them."""
        sensors = SensorSet.all_of(len(self.response), self.sensor_names)
        is_signed, stamp = bool(self.response.min() < -self.response.max() / 2), self.stamp
        sensors = replace(sensors, camera=stamp.camera, states=stamp.states, is_signed=is_signed)
        sensors, wanted = selection.choose(sensors), selection.in_band(axis := self.wavelengths_nm)
        part = np.ix_(np.array(sensors.chosen), np.flatnonzero(wanted))
        matrices = None if self.responses is None else self.responses[:, part[0], part[1]]
        return Calibration(
            self.response[part], axis[wanted], sensors, "", (), axis, stamp=stamp, matrices=matrices
        )

    def __repr__(self) -> str:
        warnings = (f"warning: {text}" for text in self.warnings)
        return printable("\n".join([self.summary(), *warnings]))

    def _repr_html_(self) -> str:
        from prismless.reconstruction.plot import as_image_tag

        picture = as_image_tag(self.plot(), "The sensors' response")
        return f"{picture}<pre>{html.escape(repr(self))}</pre>"


def check_calibration_name(path: Path) -> None:
    """Refuse a name that promises another format than CSV."""
    if path.suffix.lower() not in ("", ".csv", ".txt", ".dat"):
        raise InputError(f"A calibration is written as CSV, not {path.suffix}. Name it *.csv.")
