"""A calibration's sensors, and the user's choice among them and among its wavelengths."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from numbers import Integral
from typing import Any

import numpy as np

from prismless.arrays import BoolArray, FloatArray
from prismless.errors import InputError, option
from prismless.labfiles.meaning.scale import saturation_warnings
from prismless.labfiles.messages import by_size, file_option, listing
from prismless.labfiles.names import spelling
from prismless.labfiles.options import FileOptions
from prismless.labfiles.table import Table, check_size

SensorList = str | int | Sequence[str | int]
"""Names, numbers from 1, ranges such as "1-8" or patterns such as "F*"; in text, with commas."""

_RANGE = re.compile(r"(\d+)\s*(?:[-–:]|\.\.)\s*(\d+)")
_CROP = re.compile(r"(\d*):(\d*),(\d*):(\d*)")


@dataclass(frozen=True)
class Camera:
    """How a frame becomes sensors: it is cropped, binned, and read row by row.

    Attributes:
        frame_shape: (height, width), or (height, width, 3); each colour is then a sensor.
        rows, columns: The part that is used, a whole number of bins.
        binning: The side, in pixels, of the squares that are averaged.
    """

    frame_shape: tuple[int, ...]
    rows: slice
    columns: slice
    binning: int

    @classmethod
    def for_frames(cls, frame_shape: tuple[int, ...], options: FileOptions) -> "Camera":
        """Apply the options' crop and binning to frames of this shape."""
        if not (edges := _CROP.fullmatch((options.crop or ":,:").replace(" ", ""))):
            raise InputError(
                f"{file_option('crop', options.crop)} is no crop. Write the rows and then the "
                "columns as FIRST:END,FIRST:END, such as 100:300,0:640."
            )
        binning, parts = options.binning or 1, []
        for axis, size in enumerate(frame_shape[:2]):
            start, stop = int(edges[2 * axis + 1] or 0), int(edges[2 * axis + 2] or size)
            if stop > size or stop - start < binning:
                raise InputError(
                    f"Frames of {by_size(frame_shape[:2])} pixels have no bin of {binning} in "
                    f"{start}:{stop}. Change {file_option('crop')} or {file_option('binning')}."
                )
            parts.append(slice(start, stop - (stop - start) % binning))
        return cls(frame_shape, parts[0], parts[1], binning)

    @property
    def sensor_count(self) -> int:
        """The number of sensors that a frame gives."""
        height, width = self.rows.stop - self.rows.start, self.columns.stop - self.columns.start
        return height * width // self.binning**2 * math.prod(self.frame_shape[2:])

    @property
    def crop(self) -> str:
        """The part that is used, as the option spells it."""
        return ",".join(f"{part.start}:{part.stop}" for part in (self.rows, self.columns))

    def sensor_table(self, frames: Any, source: str, saturation: float | None = None) -> Table:
        """Turn frames, shape (count, *frame_shape), into a table of shape (count, sensors)."""
        used, side = frames[:, self.rows, self.columns], self.binning
        count, height, width = used.shape[:3]
        check_size(source, numbers=count * self.sensor_count, fix=self.fewer_sensors())
        bins = used.reshape(count, height // side, side, width // side, side, -1)
        note = f"frames of {by_size(self.frame_shape)} pixels"
        note += f", cropped to {self.crop}" * ((height, width) != self.frame_shape[:2])
        note += f", binned {side} × {side}" * (side > 1)
        values = bins.mean(axis=(2, 4), dtype=float).reshape(count, -1)
        doubts = saturation_warnings(used, saturation)  # binning would hide them
        return Table(source, values, notes=(note,), warnings=doubts)

    @staticmethod
    def fewer_sensors() -> str:
        """Say how to make a stack smaller."""
        return f"Use fewer pixels, with {file_option('crop')} or {file_option('binning')}."


@dataclass(frozen=True, eq=False)
class SensorSet:
    """What readings must be matched to.

    Attributes:
        count: How many sensors the calibration's file has.
        names: One for each of those, or none.
        chosen: The indices of the ones in use, ascending.
        is_users_choice: Whether the user picked them.
        camera: How a frame becomes sensors, if the calibration is a camera stack.
        long_names: If it is in long format, the names of its sensors' columns, then its values'.
        is_signed: Whether its values are linear and mostly negative, as photocurrents may be.
        states: They are so many runs of the same detectors, as a tuner's states give.
    """

    count: int
    names: tuple[str, ...]
    chosen: tuple[int, ...]
    is_users_choice: bool = False
    camera: Camera | None = None
    long_names: tuple[str, ...] = ()
    is_signed: bool = False
    states: int = 1

    @classmethod
    def all_of(cls, count: int, names: Sequence[str] = ()) -> "SensorSet":
        """Return `count` sensors that are all in use."""
        return cls(count, tuple(names), tuple(range(count)))

    @property
    def chosen_names(self) -> tuple[str, ...]:
        """The names of the sensors in use, if they have any."""
        return tuple(self.names[index] for index in self.chosen) if self.names else ()

    @property
    def labels(self) -> tuple[str, ...]:
        """For messages: the names of the sensors in use, or else their numbers from 1."""
        return tuple(map(self._label, self.chosen))

    def of_one_state(self) -> "SensorSet":
        """Return the detectors of one state, named "ch1" if they are "a_ch1" and "b_ch1" here."""
        count, names = self.count // self.states, []
        for one, other in zip(self.names[:count], self.names[-count:], strict=True):
            endings = (one[gap.end() :] for gap in re.finditer("_", one))
            names.append(next((end for end in endings if other.endswith(f"_{end}")), ""))
        names = names if all(names) and len(set(names)) == count else []
        return replace(SensorSet.all_of(count, names), camera=self.camera, is_signed=self.is_signed)

    def describe_choice(self) -> str:
        """Say which sensors are in use, unless all are."""
        unused = sorted(set(range(self.count)) - set(self.chosen))
        if not unused:
            return ""
        if len(unused) > len(self.chosen):
            return f"using only {listing(self.labels)}"
        return f"using {len(self.chosen)}, without {listing(list(map(self._label, unused)))}"

    def _label(self, index: int) -> str:
        return (self.names and self.names[index]) or str(index + 1)


@dataclass(frozen=True)
class Selection:
    """The part of a calibration that the user wants.

    Attributes:
        sensors: The sensors to use; by default all.
        drop: Sensors to leave out of those.
        band_nm: The shortest and the longest wavelength to use; by default all.
    """

    sensors: SensorList | None = None
    drop: SensorList | None = None
    band_nm: tuple[float, float] | None = None

    @property
    def picks_sensors(self) -> bool:
        """Whether it says anything about the sensors."""
        return self.sensors is not None or self.drop is not None

    def choose(self, sensors: SensorSet) -> SensorSet:
        """Return `sensors` with this choice made."""
        if not self.picks_sensors:
            return sensors
        chosen = set(sensors.chosen)
        if self.sensors is not None:
            chosen = set(pick(self.sensors, sensors.count, sensors.names, option("sensors")))
        if self.drop is not None:
            chosen -= set(pick(self.drop, sensors.count, sensors.names, option("drop")))
        if not chosen:
            raise InputError(f"No sensor is left. Change {option('sensors')} or {option('drop')}.")
        return replace(sensors, chosen=tuple(sorted(chosen)), is_users_choice=True)

    def in_band(self, wavelengths_nm: FloatArray) -> BoolArray:
        """Tell which wavelengths are wanted."""
        low, high = self.band_nm or (0, np.inf)
        dust = 1e-9 * low  # from a change of unit
        wanted = (low - dust <= wavelengths_nm) & (wavelengths_nm <= high + dust)
        if self.band_nm and len(np.unique(wavelengths_nm[wanted])) < 2:
            raise InputError(
                f"The calibration covers {wavelengths_nm.min():g} to {wavelengths_nm.max():g} nm, "
                f"with fewer than two wavelengths from {low:g} to {high:g} nm. "
                f"Change {option('band_nm', flag='band')}."
            )
        return wanted


def pick(wanted: SensorList, count: int, names: Sequence[str], spelt_option: str) -> list[int]:
    """Return the indices that a user's list means, in its order.

    There are `count` to pick from, which may have `names`. Text is first looked for among those,
    so "400" is the sensor of that name if there is one. A Python integer is always a number from 1.
    `spelt_option` is the option that gave the list, for messages.
    """
    if isinstance(wanted, str):
        items: Sequence[object] = [wanted] if wanted in names else wanted.split(",")
    else:
        items = [wanted] if np.ndim(wanted) == 0 else list(wanted)  # type: ignore[arg-type]
    indices = []
    for item in items:
        if isinstance(item, Integral) and not isinstance(item, bool):
            found = [int(item) - 1]
        else:
            found = _look_up(item.strip(), count, names) if isinstance(item, str) else []
        if not found or not all(0 <= index < count for index in found):
            known = f", or names from: {listing(names)}" if any(names) else ""
            raise InputError(
                f"{spelt_option} has {item!r}, which is no sensor. "
                f"Give numbers from 1 to {count}{known}."
            )
        indices += found
    return indices


def _look_up(word: str, count: int, names: Sequence[str]) -> list[int]:
    """Return the indices that one name, number, range or pattern means."""
    if not word:
        return []
    if word in names:
        return [index for index, name in enumerate(names) if name == word]
    if word.isdecimal():
        return [int(word) - 1]
    if ends := _RANGE.fullmatch(word):
        first, last = ends.groups()
        if first in names and last in names:
            return list(range(names.index(first), names.index(last) + 1))
        return list(range(int(first) - 1, min(int(last), count + 1)))
    if "*" in word or "?" in word:
        return [i for i, name in enumerate(names) if fnmatchcase(name.casefold(), word.casefold())]
    alike = [index for index, name in enumerate(names) if spelling(name) == spelling(word)]
    return alike if len(alike) == 1 else []
