"""Settle which axis holds a table's wavelengths, and with it which way round the table lies."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from prismless.arrays import BoolArray, FloatArray
from prismless.errors import InputError, option
from prismless.labfiles.meaning.axis import (
    Axis,
    axis_variables,
    find_axes,
    is_surely_axis,
    without_indices,
)
from prismless.labfiles.messages import by_size, say_which
from prismless.labfiles.options import FileOptions
from prismless.labfiles.table import Contents, Table
from prismless.labfiles.units import SHORTEST_NM, are_whole, is_even, is_ordered, to_nanometres

_EVENNESS = 0.01  # steps that differ by less than this share of their mean count as even


def wavelengths_option(value: str | None = None) -> str:
    """Spell the option that gives a calibration's wavelengths."""
    return option("wavelengths_nm", value, flag="wavelengths")


@dataclass(frozen=True, eq=False)
class GivenWavelengths:
    """The wavelengths of a table that has none of its own.

    Attributes:
        values_nm: All of them, in the table's order; or the first and last of even steps.
        how: A few words on where they came from.
    """

    values_nm: FloatArray
    how: str = "as given"

    def fit(self, count: int) -> bool:
        """Whether they can be those of so many samples."""
        return len(self.values_nm) in (2, count)

    def spread(self, count: int, source: object) -> FloatArray:
        """Return one for each of the `count` samples of `source`."""
        if not self.fit(count):
            found = f"{source} has {count} samples, which do not fit {len(self.values_nm)}"
            raise InputError(f"{found} wavelengths. Give one for each.")
        values = self.values_nm
        return values if len(values) == count else np.linspace(values[0], values[1], count)

    def agree_with(self, own_nm: FloatArray) -> bool:
        """Whether an axis ends where they do, to within half a step."""
        own, ends = np.unique(own_nm), (self.values_nm.min(), self.values_nm.max())
        return bool(np.allclose(own[[0, -1]], ends, atol=np.diff(own).max(initial=0) / 2))


@dataclass(frozen=True, eq=False)
class Hints:
    """What the user, and the call's other files, tell of a file before it is read.

    Attributes:
        options: Answers for ambiguous files.
        role: "calibration", "reference", "prior" or "source", which selects among those.
        given: Wavelengths for a table that has none.
        sensor_counts: How many sensors there may be, which settles an otherwise open layout.
        frame_shapes: The shapes that the readings' frames may have, if they are a camera's.
    """

    options: FileOptions
    role: str = "calibration"
    given: GivenWavelengths | None = None
    sensor_counts: Collection[int] = ()
    frame_shapes: Collection[tuple[int, ...]] = ()

    def in_nanometres(self, values: FloatArray, name: str, source: str) -> tuple[FloatArray, str]:
        """Convert a file's own axis, and refuse one that contradicts the given wavelengths."""
        unit, has_option = self.options.axis_unit, self.role == "calibration"
        own, how = to_nanometres(values, name, unit, source, has_option=has_option)
        if self.given and not self.given.agree_with(own):
            raise InputError(
                f"{source} has its own wavelengths, {own.min():g} to {own.max():g} nm, which are "
                f"not the wavelengths given. Drop {wavelengths_option()}, or crop them with "
                f"{option('band_nm', flag='band')}."
            )
        return own, how


@dataclass(frozen=True, eq=False)
class Sweep:
    """A table with a row for each wavelength, and a column for each sensor or trace.

    Attributes:
        table: Without its axis.
        wavelengths_nm: Shape (rows,), in the file's order.
        how: A few words on where the wavelengths came from.
    """

    table: Table
    wavelengths_nm: FloatArray
    how: str

    def rows(self, keep: BoolArray) -> "Sweep":
        """Keep the wavelengths at which `keep` is true."""
        table = self.table if keep.all() else self.table.rows(np.flatnonzero(keep))
        return Sweep(table, self.wavelengths_nm[keep], self.how)

    def describe_axis(self) -> str:
        """Say what the axis covers and how it was read."""
        axis = self.wavelengths_nm
        uneven = ", unevenly spaced" * (len(axis) > 2 and not is_even(np.sort(axis), _EVENNESS))
        return f"{len(axis)} wavelengths {self.how}, {axis[0]:.6g} to {axis[-1]:.6g} nm{uneven}"


def find_sweep(contents: Contents, table: Table, hints: Hints, *, is_bare: bool = False) -> Sweep:
    """Pair `table`, one of `contents`, with its wavelengths.

    A table that `is_bare` is known to have a row for each wavelength, and nothing but values.
    """
    given, layout = hints.given, "columns" if is_bare else hints.options.sensors_in
    ways = {"columns": table, "rows": table.transpose()}
    turns = [ways[layout]] if layout else list(ways.values())
    search = axis_variables if is_bare else find_axes
    axes = [axis for turned in turns for axis in search(turned, contents)]
    # Small rising numbers may well be a sensor, if the user says that there is no axis.
    axes = [axis for axis in axes if axis.is_certain] or [
        axis for axis in axes if not given or outweighs(axis, given, hints)
    ]
    if axes:
        axis = axes[_settle([axis.table for axis in axes], hints, table)]
        if (bad := ~np.isfinite(axis.values)).any():
            raise axis.table.error("a wavelength is missing. Fill it in.", int(bad.argmax()))
        return Sweep(axis.table, *hints.in_nanometres(axis.values, axis.name, table.source))
    if given:
        turns = turns if is_bare else [_without_labels(without_indices(each)) for each in turns]
        turns = [turned for turned in turns if given.fit(turned.height)] or turns[:1]
        chosen = turns[_settle(turns, hints, table)]
        return Sweep(chosen, given.spread(chosen.height, table.source), given.how)
    table.require_finite()  # a gap may be what hides the axis
    fix = "Add a column of them, named 'wavelength'."
    if hints.role == "calibration":
        fix = (
            f"Name the axis 'wavelength', or give it in nm with {wavelengths_option('FIRST:LAST')}."
        )
        fix += " If these are the readings, name the calibration first." * (1 in table.values.shape)
    raise table.error(
        f"no row or column of steadily rising or falling wavelengths was found. {fix}"
    )


def outweighs(axis: Axis, given: GivenWavelengths, hints: Hints) -> bool:
    """Whether an unnamed axis is the given one, or is so plainly one that those must be wrong."""
    fits = not hints.sensor_counts or axis.table.width in hints.sensor_counts
    is_regular = fits and is_even(axis.values, _EVENNESS, 5) and axis.values.min() >= SHORTEST_NM
    if is_regular or is_surely_axis(axis.values):
        return True
    try:
        return given.agree_with(
            to_nanometres(axis.values, axis.name, hints.options.axis_unit, "")[0]
        )
    except InputError:
        return False


def _without_labels(table: Table) -> Table:
    """Drop a first row of whole numbers in order, such as filters' centres, above other values."""
    first, rest = table.values[0], table.values[1:]
    is_label = len(first) > 3 and len(rest) > 1 and is_ordered(first) and are_whole(first)
    if is_label and (not are_whole(rest) or np.ptp(np.diff(first)) == 0):
        return table.without_rows([0], f"first {table.row_word} taken as the sensors' labels")
    return table


def _settle(tables: list[Table], hints: Hints, original: Table) -> int:
    """Return the index of the one layout that fits the readings, or else has named sensors."""
    if len(tables) == 1:
        return 0
    counts = hints.sensor_counts
    fitting = [i for i, table in enumerate(tables) if not counts or table.width in counts]
    if not fitting:
        raise original.error(
            f"the table is {by_size(original.values.shape)}, but there are readings from "
            f"{' or '.join(map(str, sorted(counts)))} sensors. Use files from one device, or pick "
            f"the sensors with {option('sensors')}."
        )
    with_words = [i for i in fitting if re.search(r"[^\W\d_]", " ".join(tables[i].column_names))]
    if len(fitting := with_words or fitting) == 1:
        return fitting[0]
    if len({tables[i].transposed for i in fitting}) == 1 or hints.role != "calibration":
        raise original.error("its wavelengths may be in several places. Name them 'wavelength'.")
    advice = say_which("sensors_in", "rows", "columns")
    raise original.error(f"the sensors may be its rows or its columns. {advice}")
