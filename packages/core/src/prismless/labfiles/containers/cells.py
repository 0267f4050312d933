"""Find the block of numbers, and its labels, among the rows of a text file or a sheet."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.labfiles.messages import counted
from prismless.labfiles.names import SUMMARY, UNCERTAINTY, family, spelling
from prismless.labfiles.table import Table, check_size, is_sum
from prismless.labfiles.units import could_be_axis, is_even, is_ordered

Row = tuple[int, list[str]]
"""A line's number and its cells."""

NumberParser = Callable[[str], float]
"""Returns a cell's number, or NaN for a missing one, and raises ValueError for text."""

MISSING = re.compile(
    r"#?n/?a|null|none|-+|—|#[\w/]+[!?]|-?1[.,]#\w+|over(flow|load|range)|[-+]?[∞?\ufffd]", re.I
)
"""What programs write in place of a number that they do not have."""

COMMENT_MARKS = ("#", "%", "!")

_UNIT_OR_EMPTY = re.compile(
    r"[(\[].*[)\]]|[pnuµμmkGT]?(m|W|V|A|Hz|s)|dB\w?|%|-|a\.?u\.?|counts?|cps|lin(ear)?|"
)
_NEAR = 0.25  # relative: neighbouring rows of one measurement mostly differ by less
_SURELY_AN_AXIS = 20  # so many numbers in order are no row of readings
_SAME_STEP = 0.05  # relative; wavelengths are rounded, and a grating's steps drift
_LARGEST = 1e100  # beyond this, a number is a program's way of writing infinity
_OVER_RANGE = (9.9e37, 9.92e37)  # what SCPI instruments send for infinity and for "not a number"


@dataclass(slots=True)
class _Line:
    """A row of a file, as numbers.

    Attributes:
        number: Its line number.
        first: The index of its first cell that is a number.
        values: Its cells from that one to its last number, with NaN for any other.
        texts: All its cells as text, unless they are all plain numbers.
        strays: The indices of the cells of text between its numbers.
    """

    number: int
    first: int
    values: "array[float]"
    texts: list[str]
    strays: tuple[int, ...] = ()

    @property
    def layout(self) -> tuple[int, int]:
        return self.first, len(self.values)

    @property
    def label(self) -> str:
        return " ".join(filter(None, self.texts[: self.first]))

    @property
    def cells(self) -> list[str]:
        return self.texts or [f"{value:.17g}" for value in self.values]


def tabulate(
    rows: Iterable[Row], parse: NumberParser, source: str, preamble: str, notes: list[str]
) -> Table | None:
    """Return the rows' one block of numbers, or None if they hold no number.

    Text above and below the block is passed over. A row that is like the block's but damaged is
    an error wherever it stands, so that no data is dropped unnoticed. `preamble` is text that stood
    above these rows, and `notes` what has been noticed about the file so far.
    """
    lines, comments = _read_lines(rows, parse, source)
    if not any(line.values for line in lines):
        return None
    if moved := _text_columns_first(lines):
        lines = [line for row in moved if (line := _read_line(*row, parse, plain=False))]
    start, end = _find_block(lines)
    _refuse_damaged_rows(lines, start, end, source)

    block = lines[start:end]
    above = [(line.number, line.cells) for line in lines[:start]]
    above = sorted(above + [row for row in comments if row[0] < block[0].number])
    names, corner = _column_names(above, *block[0].layout)
    if (skipped := block[0].number - 1 - bool(names)) and (len(above) > bool(names) or preamble):
        notes = [*notes, f"{counted(skipped, 'line')} above the data skipped"]
    if end < len(lines):
        notes = [*notes, f"text from line {lines[end].number} on skipped"]
    labels, unit = _row_names(block, source)
    values = _stacked(block).copy()
    sizes = np.abs(values)
    values[((_OVER_RANGE[0] <= sizes) & (sizes <= _OVER_RANGE[1])) | (sizes > _LARGEST)] = np.nan
    return Table(
        source,
        values,
        names,
        labels,
        caption=f"{corner} {unit}",
        value_label=unit and f"({unit})",
        header="\n".join([preamble, *(" ".join(cells) for _, cells in above)]),
        footer="\n".join(" ".join(line.cells) for line in lines[end:]),
        lines=np.array([line.number for line in block]),
        names_line=above[-1][0] if above else 0,
        notes=tuple(notes),
        warnings=_doubt_about_title(lines[start - 1]) if start and not names else (),
    )


def _stacked(block: list[_Line]) -> FloatArray:
    return np.frombuffer(b"".join(line.values for line in block)).reshape(len(block), -1)


def _read_lines(
    rows: Iterable[Row], parse: NumberParser, source: str
) -> tuple[list[_Line], list[Row]]:
    """Return the rows that are neither empty nor comments, and the comments."""
    lines, comments, count = list[_Line](), [], 0
    plain = parse("1.234") < 2  # whether `float` itself can be trusted with this file
    for number, cells in rows:
        check_size(source, numbers=(count := count + len(cells)))
        lead = cells[0].lstrip() if cells else ""
        if lead.startswith((*COMMENT_MARKS, "//")) and not MISSING.fullmatch(lead):
            comments.append((number, cells))
        elif line := _read_line(number, cells, parse, plain):
            # A logger writes its names again each time that it starts. In two columns, though, a
            # copy of the names begins another trace.
            is_copy = lines and not line.values and len(cells) > 2 and line.texts == lines[0].texts
            lines += [] if is_copy else [line]
    return lines, comments


def _read_line(number: int, cells: list[str], parse: NumberParser, plain: bool) -> _Line | None:
    """Return a row's numbers, or None if it is empty. `plain` allows the quick way, `float`."""
    if plain and cells and "_" not in cells[0]:
        try:
            return _Line(number, 0, array("d", map(float, cells)), [])
        except ValueError:
            pass
    cells = [cell.strip() for cell in cells]
    numbers = {}
    for index, cell in enumerate(cells):
        try:
            numbers[index] = parse(cell)
        except ValueError:
            continue
    if all(math.isnan(numbers[i]) and cells[i][0] in "-—?" for i in numbers):  # a rule or a unit
        return _Line(number, 0, array("d"), cells) if any(cells) else None
    span = range(min(numbers), max(numbers) + 1)
    strays = tuple(index for index in span if index not in numbers and cells[index])
    values = array("d", (numbers.get(index, math.nan) for index in span))
    return _Line(number, span[0], values, cells, strays)


def _text_columns_first(lines: list[_Line]) -> list[Row]:
    """If most rows have text between their numbers, return them with that text moved to the front.

    There it names the row. Such a column holds a sensor's name, a date or a remark.
    """
    numeric = [line for line in lines if line.values]
    strays, count = Counter(line.strays for line in numeric).most_common(1)[0]
    if not strays or count <= len(numeric) / 2 or (count == 1 and strays != (1,)):
        return []
    # A data frame saves its own row numbers in front of the names. They are no data.
    leading = [line.cells[0] for line in numeric if line.strays == strays]
    is_counter = strays[0] == 1 and all(map(str.isdecimal, leading)) and len(set(leading)) == count
    is_counter = is_counter and not could_be_axis(np.array(leading, float))
    rows = []
    for line in lines:
        if len(cells := line.cells) > strays[-1]:
            rest = [cell for index, cell in enumerate(cells) if index not in strays]
            cells = [*(cells[index] for index in strays), *rest[is_counter:]]
        rows.append((line.number, cells))
    return rows


def _find_block(lines: list[_Line]) -> tuple[int, int]:
    """Return the indices of the first line of data and of the one after its last.

    The data is the rows of the layout that holds the most numbers.
    """
    weights: Counter[tuple[int, int]] = Counter()
    for line in lines:
        weights[line.layout] += len(line.values)
    layout = weights.most_common(1)[0][0]
    if layout[0] and layout[1] == 1:
        # "Name, value" rows are an instrument's settings if another table follows them.
        last = max(i for i, line in enumerate(lines) if line.layout == layout)
        later = Counter(line.layout for line in lines[last + 1 :] if line.values).most_common(1)
        layout = next((other for other, rows in later if other[1] * rows > 2), layout)
    members = [i for i, line in enumerate(lines) if line.layout == layout]
    start, end = members[0], members[-1] + 1
    if layout[0] and layout[1] == 1:
        # Or if a heading parts them from more rows like them.
        for index in members[1:]:
            if not lines[index - 1].values and sum(map(bool, lines[index - 1].texts)) > 1:
                start = index
    return start, end


def _refuse_damaged_rows(lines: list[_Line], start: int, end: int, source: str) -> None:
    """Refuse a line in the block that is unlike its rows, or one beside it that is like them."""
    block = lines[start:end]
    first, width = block[0].layout
    labels = {line.label for line in block} - {""}
    damaged = [line for line in block if line.strays or line.layout != (first, width)]
    if not damaged and start:
        line, is_named = lines[start - 1], start > 1 and _names_columns(lines[start - 2], block)
        if _continues(line, block) or (
            not _is_heading(line, block) and _is_like_a_row(line, block, labels, is_named)
        ):
            damaged.append(line)
    if not damaged:
        damaged += [line for line in lines[end : end + 1] if _continues(line, block[::-1])]
        damaged += [
            line
            for line in lines[end:]
            if line.values
            and not _is_summary(line, block)
            and (line.first <= first or _is_like_a_row(line, block[::-1], labels))
        ]
    for line in damaged:
        inside = range(line.first, sum(line.layout))
        places = [*line.strays, *(i for i in range(first, first + width) if i not in inside)]
        fault = f"the row has {counted(len(line.values), 'number')} where the others have {width}"
        fix = "Fill in what is missing"
        if words := [line.cells[i] for i in places if any(line.cells[i : i + 1])]:
            fault, fix = f"{words[0][:40]!r} is not a number", "Correct it"
        place = f"{source}, line {line.number}"
        raise InputError(f"{place}: {fault}. {fix}, or start the line with # to skip it.")


def _doubt_about_title(line: _Line) -> tuple[str, ...]:
    """Warn of bare numbers that were passed over: between spaces, a row's gaps leave no trace."""
    is_bare = len(line.values) == len(line.cells) > 1
    return (f"line {line.number} has too few numbers for a row, and was skipped.",) * is_bare


def _is_like_a_row(
    line: _Line, block: list[_Line], labels: set[str], is_under_names: bool = False
) -> bool:
    """Tell whether the line next to `block[0]` is data, and no title, setting or remark."""
    (first, width), count = block[0].layout, len(line.values)
    if not count or (len(line.cells) == 1 and line.values[0] in (0, len(block))):
        return False  # some programs announce the number of rows, or a zero in its place
    if line.label in labels:  # as a long table's rows are
        return True
    is_half_full = count >= width / 2 and line.first <= first + 1 and (count > 1 or not line.label)
    if is_half_full and len(line.cells) >= first + width - 1:
        return True
    # With fewer numbers it must adjoin the block, and have only gaps where they are missing.
    others = (*line.cells[first : line.first], *line.cells[sum(line.layout) :])
    if abs(line.number - block[0].number) > 1 or line.strays or any(others):
        return False
    is_setting = bool(line.label) and family(line.label) != family(block[0].label)
    is_telling = (
        not is_setting and len(line.cells) > 1 and (bool(line.label) or _resembles(line, block[0]))
    )
    return is_under_names or line.first > first or is_telling


def _is_heading(line: _Line, block: list[_Line]) -> bool:
    """Tell whether a row with numbers names the columns: a corner, then indices or wavelengths."""
    if line.first <= block[0].first or sum(line.layout) != sum(block[0].layout):
        return False
    numbers = np.array(line.values)
    if numbers.min() in (0, 1) and (np.diff(np.sort(numbers)) == 1).all():
        return True
    # Readings may be in order by chance, but then they resemble those below them.
    is_titled = re.fullmatch(r"\D+", "".join(line.cells[block[0].first : line.first]))
    is_sure = is_titled or len(numbers) >= _SURELY_AN_AXIS or is_even(numbers, _SAME_STEP, 4)
    return (
        len(numbers) > 2 and is_ordered(numbers) and bool(is_sure or not _resembles(line, block[0]))
    )


def _names_columns(line: _Line, block: list[_Line]) -> bool:
    is_wide = sum(map(bool, line.texts)) >= max(len(block[0].values) - 1, 2)
    return _is_heading(line, block) if line.values else is_wide


def _resembles(line: _Line, row: _Line) -> bool:
    """Tell whether nearly all of a line's numbers are near those of a row in the same columns."""
    neighbours = dict(enumerate(row.values, row.first))
    pairs = [(x, neighbours.get(i, math.nan)) for i, x in enumerate(line.values, line.first)]
    near = [abs(x - other) < _NEAR * abs(other) for x, other in pairs if not math.isnan(x)]
    return sum(near) > (1 - _NEAR) * len(near)


def _continues(line: _Line, block: list[_Line]) -> bool:
    """Tell whether the line next to `block[0]` takes the next step of an axis in the block.

    In a narrow table a damaged row has nothing else to tell it from a heading.
    """
    cells = line.cells
    if not line.values or len(block) < 3 or len(cells) < 2:
        return False
    if abs(len(cells) - len(block[0].cells)) > 1:
        return False
    columns = _stacked(block[:3]).T.tolist()
    for cell, (near, middle, far) in zip(cells[block[0].first :], columns, strict=False):
        step, digits = near - middle, re.search(r"\d+([.,]\d+)?", cell)
        if digits and step and math.isclose(middle - far, step, rel_tol=_SAME_STEP):
            value = float(digits[0].replace(",", "."))
            # A counter from 1 would seem to continue to any 0 in a heading.
            if value and math.isclose(value - near, step, rel_tol=_SAME_STEP):
                return True
    return False


def _is_summary(line: _Line, block: list[_Line]) -> bool:
    """Tell whether a line below the block holds its totals, means or spreads."""
    if line.label:
        return bool(SUMMARY.fullmatch(spelling(line.label)) or UNCERTAINTY.fullmatch(line.label))
    inset = line.first - block[0].first
    is_aligned = inset > 0 and sum(line.layout) == sum(block[0].layout)
    return is_aligned and is_sum(np.array(line.values), _stacked(block)[:, inset:])


def _row_names(block: list[_Line], source: str) -> tuple[tuple[str, ...], str]:
    """Return the rows' names, from before or else after their numbers, and a unit after them."""
    end = sum(block[0].layout)
    before = tuple(line.label for line in block)
    after = tuple(next(filter(None, line.texts[end:]), "") for line in block)
    if not all(text and _UNIT_OR_EMPTY.fullmatch(text) for text in after):
        return (before if any(before) else after if all(after) else ()), ""
    for line, unit in zip(block, after, strict=True):
        if unit != after[0]:
            raise InputError(
                f"{source}, line {line.number}: the unit changes from {after[0]} to {unit}. "
                "Give all values in one unit."
            )
    return before if any(before) else (), after[0]


def _column_names(above: list[Row], first: int, width: int) -> tuple[tuple[str, ...], str]:
    """Return the columns' names, joined to a row of units if any, and the text beside them.

    The block below these rows has `width` columns, from the cell of index `first`.
    """
    end = first + width
    rows = [_as_heading(raw, first, width) for _, raw in above if "".join(raw).strip("-=_# \t")]
    if not rows:
        return (), ""

    def fits(cells: list[str], fewest: int = max(width - 1, 1)) -> bool:
        is_as_wide = len(cells) >= end and not any(cells[end + 1 :])
        return is_as_wide and sum(map(bool, cells[first:end])) >= fewest

    nearest = rows[-1]
    is_units = nearest[0].startswith("[") and all(map(_UNIT_OR_EMPTY.fullmatch, nearest))
    if is_units and len(nearest) > 1:  # a row of units may stop short
        nearest += [""] * (end - len(nearest))
    if not (fits(nearest) or (is_units and fits(nearest, 1))):
        return (), " ".join(nearest) if len(nearest) > 1 or width == 1 else ""
    names = nearest[first:end]
    if len(rows) > 1 and fits(rows[-2]) and all(map(_UNIT_OR_EMPTY.fullmatch, names)):
        titled = zip(rows[-2][first:end], (unit.strip("()[] ") for unit in names), strict=True)
        names = [f"{title} ({unit})" if unit else title for title, unit in titled]
    return tuple(names), " ".join(nearest[:first])


def _as_heading(raw: list[str], first: int, width: int) -> list[str]:
    """Return a row's cells without a comment's mark, and with the corner that R leaves out."""
    cells = [cell.strip() for cell in raw]
    if cells[0] in COMMENT_MARKS and len(cells) > first + width:
        del cells[0]
    cells[0] = cells[0].lstrip("".join(COMMENT_MARKS) + " ")
    return [""] * first + cells if len(cells) == width and cells[0] else cells
