"""A calibration's sensors, and the user's choice among them and among its wavelengths."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from numbers import Integral

import numpy as np

from prismless.arrays import BoolArray, FloatArray
from prismless.errors import InputError, option
from prismless.labfiles.images import Camera
from prismless.labfiles.long_format import LongTable
from prismless.labfiles.messages import listing
from prismless.labfiles.names import spelling

SensorList = str | int | Sequence[str | int]
"""Names, numbers from 1, ranges such as "1-8" or patterns such as "F*"; in text, with commas."""

_RANGE = re.compile(r"(\d+)\s*(?:[-–:]|\.\.)\s*(\d+)")


@dataclass(frozen=True, eq=False)
class SensorSet:
    """What readings must be matched to.

    Attributes:
        count: How many sensors the calibration's file has.
        names: One for each of those, or none.
        chosen: The indices of the ones in use, ascending.
        is_users_choice: Whether the user picked them.
        camera: How a frame becomes sensors, if the calibration is a camera stack.
        long_table: The calibration's columns, if it is in long format.
        is_signed: Whether its values are linear and mostly negative, as photocurrents may be.
        states: They are so many runs of the same detectors, as a tuner's states give.
    """

    count: int
    names: tuple[str, ...]
    chosen: tuple[int, ...]
    is_users_choice: bool = False
    camera: Camera | None = None
    long_table: LongTable | None = None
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

    Text is first looked for among the names, so "400" is the sensor of that name if there is one.
    A Python integer is always a number from 1.

    Args:
        wanted: The list.
        count: How many there are to pick from.
        names: Their names, or none.
        spelt_option: The option that gave the list, for messages.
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
