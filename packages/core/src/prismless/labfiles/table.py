"""The one form that every file is read into, and the limits on its size."""

from dataclasses import dataclass, field, replace

import numpy as np

from prismless.arrays import FloatArray, IntArray
from prismless.errors import InputError

MAX_BYTES = 500_000_000
"""The largest file, or folder of sweeps, as stored and once unpacked."""

MAX_NUMBERS = 50_000_000
"""The most numbers in one table."""


def check_size(source: object, *, size_bytes: int = 0, numbers: int = 0) -> None:
    """Refuse what is far larger than any real calibration, before it is loaded."""
    if size_bytes > MAX_BYTES:
        raise InputError(
            f"{source} holds {size_bytes / 1e6:,.0f} MB; the limit is {MAX_BYTES // 10**6} MB. "
            "Split it, or save only what is needed."
        )
    if numbers > MAX_NUMBERS:
        raise InputError(
            f"{source} holds more than the limit of {MAX_NUMBERS:,} numbers. "
            "Split it, or save only what is needed."
        )


@dataclass(frozen=True, eq=False)
class Table:
    """A block of numbers with whatever labels stood around it.

    Attributes:
        source: The file, and the sheet or variable, for messages.
        values: Shape (rows, columns). A missing number is NaN.
        column_names, row_names: One for each column or row, or none at all.
        caption: Other text that may tell the values' unit, such as a variable's name.
        lines: Each row's line in a text file.
        notes: What was noticed in reading, for the sentence on how the file was read.
        transposed: Whether the rows here are the file's columns.
    """

    source: str
    values: FloatArray
    column_names: tuple[str, ...] = ()
    row_names: tuple[str, ...] = ()
    caption: str = ""
    lines: IntArray | None = None
    notes: tuple[str, ...] = ()
    transposed: bool = False

    def transpose(self) -> "Table":
        """Swap rows and columns."""
        return replace(
            self,
            values=self.values.T,
            column_names=self.row_names,
            row_names=self.column_names,
            transposed=not self.transposed,
        )

    def columns(self, keep: list[int], note: str = "") -> "Table":
        """Keep some columns, in the given order."""
        return replace(
            self,
            values=self.values[:, keep],
            column_names=tuple(self.column_names[i] for i in keep) if self.column_names else (),
            lines=self.lines[keep] if self.transposed and self.lines is not None else self.lines,
            notes=(*self.notes, note) if note else self.notes,
        )

    def without(self, column: int, note: str = "") -> "Table":
        """Drop one column."""
        return self.columns([i for i in range(self.values.shape[1]) if i != column], note)

    def without_first_row(self, note: str = "") -> "Table":
        """Drop the first row."""
        return self.transpose().without(0, note).transpose()

    def name(self, column: int) -> str:
        """A column's name, or an empty string."""
        return self.column_names[column] if self.column_names else ""

    @property
    def column_word(self) -> str:
        """What a column here is in the file."""
        return "row" if self.transposed else "column"

    def where(self, row: int, column: int) -> str:
        """Name the place in the file that holds a value."""
        row = column if self.transposed else row
        place = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.source}, {place}"

    def extent(self) -> str:
        """Name the place in the file that holds the whole table."""
        if self.lines is None:
            return self.source
        first, last = self.lines.min(), self.lines.max()
        return f"{self.source}, " + (f"line {first}" if first == last else f"lines {first}-{last}")

    def require_finite(self) -> None:
        """Refuse NaN, infinity and gaps."""
        if (bad := ~np.isfinite(self.values)).any():
            row, column = np.unravel_index(bad.argmax(), bad.shape)
            more = f" ({bad.sum()} in all)" if bad.sum() > 1 else ""
            raise InputError(
                f"{self.where(int(row), int(column))}: a value is missing, NaN or infinite{more}. "
                "Measure it again, or remove that wavelength, reading or sensor."
            )


@dataclass(frozen=True, eq=False)
class Contents:
    """A file's tables and lists of names, each under its sheet's or variable's name."""

    source: str
    tables: dict[str, Table]
    name_lists: dict[str, tuple[str, ...]] = field(default_factory=dict)
    holds_variables: bool = False

    def choose(self, candidates: list[str], key: str | None, flag: str) -> Table:
        """Return the table that `key` names, or else the only candidate."""
        listing = ", ".join(
            f"{name} ({table.values.shape[0]} × {table.values.shape[1]})"
            for name, table in list(self.tables.items())[:20]
        )
        if key is not None:
            if "" in self.tables:
                raise InputError(f"{self.source} has no sheets or variables. Drop {flag}.")
            named = [name for name in self.tables if name.endswith(f".{key}")]
            candidates = [key] if key in self.tables else named
            if not candidates:
                raise InputError(f"{self.source} has no {key!r}. Give {flag} one of: {listing}.")
        elif len(self.tables) == 1:
            candidates = list(self.tables)
        if len(candidates) != 1:
            raise InputError(f"{self.source} holds {listing}. Say which to use with {flag} NAME.")
        return self.tables[candidates[0]]

    def names_for(self, count: int) -> tuple[str, ...]:
        """Return the file's only list of `count` names, if it has one."""
        fitting = [names for names in self.name_lists.values() if len(names) == count]
        return fitting[0] if len(fitting) == 1 else ()
