"""The one form that every file is read into, and the limits on its size."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from prismless.arrays import FloatArray, IntArray
from prismless.errors import InputError
from prismless.labfiles.messages import by_size, file_option, listing
from prismless.labfiles.names import SUMMARY, spelling

MAX_BYTES = 500_000_000
"""The largest file, or folder of sweeps, as stored and once unpacked."""

MAX_NUMBERS = 50_000_000
"""The most numbers in one table."""

_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_ROUNDING = 1e-3  # relative: a total is often shown with only four digits
_FEWEST_UNNAMED_TERMS = 4  # red, green, blue and all three together may be a real experiment


def check_size(source: object, *, size_bytes: int = 0, numbers: int = 0, fix: str = "") -> None:
    """Refuse what is far larger than any real calibration, before it is loaded."""
    fix = fix or "Split it, or save only what is needed."
    if size_bytes > MAX_BYTES:
        size, limit = f"{size_bytes / 1e6:,.0f} MB", f"{MAX_BYTES // 10**6} MB"
        raise InputError(f"{source} holds {size}; the limit is {limit}. {fix}")
    if numbers > MAX_NUMBERS:
        raise InputError(f"{source} holds more than the limit of {MAX_NUMBERS:,} numbers. {fix}")


def is_sum(candidate: FloatArray, terms: FloatArray) -> bool:
    """Whether `candidate`, shape (columns,), is the sum of `terms`, shape (rows, columns)."""
    tolerance = _ROUNDING * np.abs(terms).sum(axis=0)
    return bool(candidate.any() and (np.abs(candidate - terms.sum(axis=0)) <= tolerance).all())


@dataclass(frozen=True, eq=False)
class Table:
    """A block of numbers with whatever labels stood around it.

    Attributes:
        source: The file, and the sheet or variable, for messages.
        values: Shape (rows, columns). A missing number is NaN.
        column_names, row_names: One for each column or row, or none at all.
        caption: The text in the corner or just above, or a variable's name.
        value_label, axis_label: What the file states elsewhere of the values' or the axis's unit.
        header, footer: All the text above and below the numbers.
        lines: Each row's line in a text file.
        names_line: The line that the columns' names stood in.
        notes: What was noticed in reading, for the sentence on how the file was read.
        warnings: Reasons to doubt that it was read rightly, each to follow the source's name.
        scale: Once the values have been made linear, what they were in the file.
        transposed: Whether the rows here are the file's columns.
    """

    source: str
    values: FloatArray
    column_names: tuple[str, ...] = ()
    row_names: tuple[str, ...] = ()
    caption: str = ""
    value_label: str = ""
    axis_label: str = ""
    header: str = ""
    footer: str = ""
    lines: IntArray | None = None
    names_line: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    scale: str = ""
    transposed: bool = False

    @property
    def height(self) -> int:
        """The number of rows."""
        return len(self.values)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.values.shape[1]

    @property
    def column_word(self) -> str:
        """What a column here is in the file."""
        return "row" if self.transposed else "column"

    @property
    def row_word(self) -> str:
        """What a row here is in the file."""
        return "column" if self.transposed else "row"

    def name(self, column: int) -> str:
        """A column's name, or an empty string."""
        return self.column_names[column] if self.column_names else ""

    def transpose(self) -> "Table":
        """Swap rows and columns."""
        names: dict[str, Any] = {"column_names": self.row_names, "row_names": self.column_names}
        return replace(self, values=self.values.T, transposed=not self.transposed, **names)

    def columns(self, keep: Iterable[int], note: str = "") -> "Table":
        """Keep some columns, in the given order."""
        keep = list(keep)
        return replace(
            self.noted(note),
            values=self.values[:, keep],
            column_names=tuple(self.column_names[i] for i in keep) if self.column_names else (),
            lines=self.lines[keep] if self.transposed and self.lines is not None else self.lines,
        )

    def rows(self, keep: Iterable[int], note: str = "") -> "Table":
        """Keep some rows, in the given order."""
        return self.transpose().columns(keep, note).transpose()

    def without(self, columns: Sequence[int], note: str = "") -> "Table":
        """Drop some columns. The note is added only if there are any."""
        return self.columns(np.delete(np.arange(self.width), columns), note) if columns else self

    def without_rows(self, rows: Sequence[int], note: str = "") -> "Table":
        """Drop some rows. The note is added only if there are any."""
        return self.transpose().without(rows, note).transpose()

    def total_rows(self) -> list[int]:
        """Return the rows that only sum up or average those above them.

        A row counts if it is named "total", "mean" or the like and its numbers bear that out, for
        "total" may also name an unfiltered sensor. Without such a name, only the last row can.
        """
        values = self.values
        named = [i for i, name in enumerate(self.row_names) if SUMMARY.fullmatch(spelling(name))]
        if named and named[0] > 1:
            terms = values[: named[0]]
            return [i for i in named if any(is_sum(values[i], terms / n) for n in (1, len(terms)))]
        is_total = self.height > _FEWEST_UNNAMED_TERMS and is_sum(values[-1], values[:-1])
        return [self.height - 1] * is_total

    def without_totals(self) -> "Table":
        """Drop the rows that `total_rows` finds."""
        return self.without_rows(self.total_rows(), f"a {self.row_word} of totals left out")

    def noted(self, note: str) -> "Table":
        """Add a note, unless it is empty."""
        return replace(self, notes=(*self.notes, note)) if note else self

    def warned(self, *warnings: str) -> "Table":
        """Add warnings."""
        return replace(self, warnings=(*self.warnings, *warnings))

    def describe(self, *parts: str) -> str:
        """Say how the table was read: its source, then `parts`, its scale and its notes."""
        return f"{self.source}: {'; '.join(filter(None, [*parts, self.scale, *self.notes]))}"

    def error(self, message: str, row: int | None = None, column: int = 0) -> InputError:
        """Return an error that names the file's lines, or the line of the value at `row`."""
        if row is not None:
            row = column if self.transposed else row
            place = f", row {row + 1}" if self.lines is None else f", line {self.lines[row]}"
        elif self.lines is None:
            place = ""
        else:
            first, last = self.lines.min(), self.lines.max()
            place = f", line {first}" if first == last else f", lines {first}-{last}"
        return InputError(f"{self.source}{place}: {message}")

    def require_finite(self) -> None:
        """Refuse NaN, infinity and gaps among values that are about to be used."""
        fix = "Measure it again, or remove that wavelength, reading or sensor."
        # Numbers after an empty corner name the columns only if the corner's column labels the
        # rows. If that column is in use too, they are a row of values with a gap.
        names = self.row_names if self.transposed else self.column_names
        if len(names) > 1 and not names[0] and all(map(_NUMBER.fullmatch, names[1:])):
            raise InputError(f"{self.source}, line {self.names_line}: a value is missing. {fix}")
        if (bad := np.argwhere(~np.isfinite(self.values))).size:
            more = f" ({len(bad)} in all)" * (len(bad) > 1)
            raise self.error(f"a value is missing, NaN or infinite{more}. {fix}", *bad[0])


@dataclass(frozen=True, eq=False)
class Contents:
    """What a file holds, each item under its sheet's or variable's name, or else under "".

    Attributes:
        source: The file, for messages.
        tables: Its vectors and matrices.
        stacks: Its arrays of three or four dimensions, or an image's pages, in their own type.
        scalars: Its single numbers.
        name_lists: Its lists of text.
        holds_variables: Whether one table may be the axis of another, as in MAT and npz files.
        default: Where the tables are alternatives, and never parts of one calibration: the one to
            use unless the user names another, or "" if the user must.
        warnings: Reasons to doubt the file as a whole.
    """

    source: str
    tables: dict[str, Table]
    stacks: dict[str, Any] = field(default_factory=dict)
    scalars: dict[str, float] = field(default_factory=dict)
    name_lists: dict[str, tuple[str, ...]] = field(default_factory=dict)
    holds_variables: bool = False
    default: str | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, table: Table) -> "Contents":
        """Return the contents of a file that holds just this table."""
        return cls(table.source, {"": table})

    def array(self, name: str) -> Any:
        """Return the values of a table or a stack."""
        return self.stacks[name] if name in self.stacks else self.tables[name].values

    def source_of(self, name: str) -> str:
        """Name a table or a stack for messages."""
        return f"{self.source} ({name})" if name else self.source

    def named(self, key: str | None) -> list[str]:
        """Return the tables and stacks called `key`, in full or after a struct's name."""
        names = [*self.tables, *self.stacks]
        return [key] if key in names else [name for name in names if name.endswith(f".{key}")]

    def choose(self, candidates: Sequence[str], key: str | None = None, role: str = "") -> str:
        """Return the name of the table or stack that `key` names, or else of the only candidate.

        `role`, such as "calibration", tells which option gives the key, if there is one.
        """
        names, spelt = [*self.tables, *self.stacks], file_option(f"{role}_key")
        held = listing([f"{name} ({by_size(self.array(name).shape)})" for name in names])
        if key is None and (len(names) == 1 or self.default):
            return self.default or names[0]
        if key is not None and "" in names:
            raise InputError(f"{self.source} has no sheets or variables. Drop {spelt}.")
        if key is not None and not (candidates := self.named(key)):
            raise InputError(f"{self.source} has no {key!r}. Give {spelt} one of: {held}.")
        if len(candidates) != 1:
            fix = f"Say which to use with {spelt}." if role else "Save the right one alone."
            raise InputError(f"{self.source} holds {held}. {fix}")
        return candidates[0]

    def table(self, name: str = "") -> Table:
        """Return a table by its name, and refuse a stack."""
        if name in self.stacks:
            raise InputError(
                f"{self.source_of(name)} is an image or a stack of shape "
                f"{by_size(self.stacks[name].shape)}. Give a vector or a matrix of numbers."
            )
        return self.tables[name]

    def names_for(self, count: int) -> tuple[str, ...]:
        """Return the file's only list of `count` names, if it has one."""
        fitting = [names for names in self.name_lists.values() if len(names) == count]
        return fitting[0] if len(fitting) == 1 else ()
