"""What a user can say about a file that does not say it itself."""

import math
from dataclasses import dataclass
from numbers import Integral

from prismless.errors import InputError
from prismless.labfiles.messages import file_option
from prismless.labfiles.units import AIR_UNITS, AXIS_UNITS, plain_unit

_LAYOUTS = ("rows", "columns")
_SCALES = ("linear", "db")
_CHOICES = {
    "sensors_in": _LAYOUTS,
    "readings_in": _LAYOUTS,
    "readings_axis": ("first", "none"),
    "stack_axis": ("first", "last"),
    "axis_unit": (*AXIS_UNITS, *AIR_UNITS),
    "calibration_scale": _SCALES,
    "readings_scale": _SCALES,
    "reference_scale": _SCALES,
    "prior_scale": _SCALES,
    "source_scale": _SCALES,
    "decimal": ("point", "comma"),
}


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """Answers for files that are ambiguous. Each is the command-line flag of the same name.

    Attributes:
        sensors_in: Whether the calibration's sensors are its "rows" or its "columns".
        readings_in: Whether the sets of readings are their file's "rows" or its "columns".
        readings_axis: Whether the "first" of several lists of readings is an axis, or "none" is.
        readings_sensors: The columns of the readings and the dark that hold the sensors, in the
            calibration's order, by name or by number from 1: "3-10".
        long_columns: For a calibration with a row for each sensor and wavelength, its columns by
            name or number, as "SENSOR,WAVELENGTH,VALUE". Join several for the sensor with "+".
        stack_axis: Whether a camera stack's wavelengths run along its "first" or "last" axis.
        crop: The rows and the columns to use of each frame, as Python slices: "100:300,0:640".
        binning: The side, in pixels, of the squares of a frame that are averaged into a sensor.
        saturation: The reading, as it stands in the file, at which a sensor saturates.
        axis_unit: The unit of the calibration's axis, and of a reference's that leaves it open.
        calibration_scale, readings_scale, reference_scale, prior_scale, source_scale: "linear" or
            "db". The last is that of a swept source's power.
        calibration_key, readings_key, reference_key, prior_key, dark_key, source_key: The sheet or
            variable to use, such as "scandata.power". In a file of one curve it may name a column.
        decimal: The decimal mark in text files that leave it open, "point" or "comma".
    """

    sensors_in: str | None = None
    readings_in: str | None = None
    readings_axis: str | None = None
    readings_sensors: str | None = None
    long_columns: str | None = None
    stack_axis: str | None = None
    crop: str | None = None
    binning: int | None = None
    saturation: float | None = None
    axis_unit: str | None = None
    calibration_scale: str | None = None
    readings_scale: str | None = None
    reference_scale: str | None = None
    prior_scale: str | None = None
    source_scale: str | None = None
    calibration_key: str | None = None
    readings_key: str | None = None
    reference_key: str | None = None
    prior_key: str | None = None
    dark_key: str | None = None
    source_key: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None:
                plain = plain_unit(str(value))
                if plain not in choices:
                    raise InputError(
                        f"{file_option(name)} cannot be {value!r}. "
                        f"Choose from {', '.join(choices)}."
                    )
                object.__setattr__(self, name, plain)
        for name in ("readings_sensors", "long_columns", "crop"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{file_option(name)} takes text, as on the command line.")
        binning = 1 if self.binning is None else self.binning
        if not isinstance(binning, Integral) or binning < 1:
            raise InputError(f"{file_option('binning')} must be a whole number, 1 or more.")
        if self.saturation is not None and not math.isfinite(self.saturation):
            raise InputError(f"{file_option('saturation')} must be a finite number.")

    def key(self, role: str) -> str | None:
        """Return the sheet or variable named for a role, such as "calibration" or "dark"."""
        return getattr(self, f"{role}_key", None)

    def scale(self, role: str) -> str | None:
        """Return the scale given for a role, such as "calibration" or "reference"."""
        return getattr(self, f"{role}_scale", None)
