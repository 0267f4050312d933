"""What a user can say about a file that does not say it itself."""

from dataclasses import dataclass, fields

from prismless.errors import InputError
from prismless.labfiles.units import AXIS_UNITS

_LAYOUTS, _SCALES = ("rows", "columns"), ("linear", "db")
_CHOICES = {
    "sensors_in": _LAYOUTS,
    "readings_in": _LAYOUTS,
    "readings_axis": ("first", "none"),
    "axis_unit": AXIS_UNITS,
    "calibration_scale": _SCALES,
    "readings_scale": _SCALES,
    "reference_scale": _SCALES,
    "decimal": ("point", "comma"),
}


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """Answers for files that are ambiguous. Each is the command-line flag of the same name.

    Attributes:
        sensors_in: Whether each sensor is a row or a column of the calibration.
        readings_in: Whether each set of readings is a row or a column of its file.
        readings_axis: Whether the "first" of several lists of readings is an axis, or "none" is.
        axis_unit: The unit of the calibration's axis, and of a reference's that leaves it open.
        calibration_scale, readings_scale, reference_scale: Linear power, or decibels.
        calibration_key, readings_key, reference_key: The sheet or variable to use, such as
            "scandata.power". In a folder of sweeps or a reference it may name a column.
        decimal: The decimal mark in text files.
    """

    sensors_in: str | None = None
    readings_in: str | None = None
    readings_axis: str | None = None
    axis_unit: str | None = None
    calibration_scale: str | None = None
    readings_scale: str | None = None
    reference_scale: str | None = None
    calibration_key: str | None = None
    readings_key: str | None = None
    reference_key: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        for name in (option.name for option in fields(self) if option.name in _CHOICES):
            if (value := getattr(self, name)) is not None:
                plain = str(value).lower().replace("µ", "u").replace("μ", "u")
                if plain not in _CHOICES[name]:
                    raise InputError(
                        f"--{name.replace('_', '-')} cannot be {value!r}. "
                        f"Choose from {', '.join(_CHOICES[name])}."
                    )
                object.__setattr__(self, name, plain)
