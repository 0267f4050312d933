"""Find the block of numbers, and its labels, among the rows of a text file or a sheet."""

import math
import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from prismless.errors import InputError
from prismless.labfiles.table import Table, check_size

Row = tuple[int, list[str]]
"""A line's number and its cells."""

COMMENT_MARKS = ("#", "%", "!")

_MISSING = re.compile(r"#?n/?a|null|none|-+|—|\?|#[\w/]+[!?]|-?1\.#\w+|over(flow|load|range)", re.I)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[pnuµμmkGT]?(m|W|V|A|Hz|s)|dB\w?|%|-|a\.?u\.?|counts?|cps|lin(ear)?|"
)
_STATED_UNIT = re.compile(r"^.*(unit|scale|y.?axis).*\bdB.*$", re.I | re.M)


def number_parser(decimal: str) -> Callable[[str], float]:
    """Return a function that reads a number as people and spreadsheets write it."""
    mark, group = (",", ".") if decimal == "comma" else (".", ",")
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group}'\s]\d{{3}})+([{mark}]\d*)?")
    usual = re.compile(rf"-?\d+([{mark}]\d*)?([eE][-+]?\d+)?")

    def parse(cell: str) -> float:
        if usual.fullmatch(cell):
            return float(cell.replace(mark, "."))
        cell = unicodedata.normalize("NFKC", cell).strip().lstrip("'").replace("−", "-")
        if _MISSING.fullmatch(cell):
            return math.nan
        if "_" in cell:  # Python would read the name 1_2 as twelve
            raise ValueError(cell)
        if cell.endswith("%"):
            return parse(cell[:-1]) / 100
        if grouped.fullmatch(cell):
            cell = re.sub(rf"[{group}'\s]", "", cell)
        return float(re.sub(r"(?<=\d)[dD](?=[-+])", "e", cell.replace(mark, ".")))

    return parse


@dataclass(slots=True)
class _Line:
    """A row's numbers, from its first to its last. `cells` is kept only if it has text too."""

    number: int
    first: int
    values: "array[float]"
    cells: list[str]
    stray: str = ""  # the first text between its numbers

    @property
    def layout(self) -> tuple[int, int]:
        return self.first, len(self.values)

    @property
    def label(self) -> str:
        return " ".join(filter(None, self.cells[: self.first]))


def tabulate(
    rows: Iterable[Row], parse: Callable[[str], float], source: str, preamble: str, notes: list[str]
) -> Table | None:
    """Return the rows' one block of numbers, or None if they hold no number.

    Text above and below the block is passed over. A row that is like the block's but damaged is
    an error wherever it stands, so that no data is dropped unnoticed.
    """
    lines, comments, count = [], [], 0
    plain = parse("1.234") < 2  # whether `float` itself can be trusted with this file
    for number, cells in rows:
        check_size(source, numbers=(count := count + len(cells)))
        lead = cells[0].lstrip() if cells else ""
        if lead.startswith((*COMMENT_MARKS, "//")) and not _MISSING.fullmatch(lead):
            comments.append((number, cells))
        elif line := _read_line(number, cells, parse, plain):
            lines.append(line)
    if not any(line.values for line in lines):
        return None
    counted = [line for line in lines if line.stray and line.cells[1] == line.stray]
    if len(counted) > len(lines) / 2 and all(line.cells[0].isdigit() for line in counted):
        # Each row is a counter, a name, then the numbers, as a data frame saves them.
        rows = [(line.number, ["", *_cells_of(line)[1:]]) for line in lines]
        lines = [line for row in rows if (line := _read_line(*row, parse, plain))]
    start, end = _find_block(lines, source)
    block = lines[start:end]
    first, width = block[0].layout
    above = [(line.number, _cells_of(line)) for line in lines[:start]]
    above = sorted(above + [row for row in comments if row[0] < block[0].number])
    names, header = _find_header(above, first, width)
    if (skipped := block[0].number - 1 - bool(names)) and (len(above) > bool(names) or preamble):
        notes = [*notes, f"{skipped} line{'s' * (skipped > 1)} above the data skipped"]
    if end < len(lines):
        notes = [*notes, f"text from line {lines[end].number} on skipped"]
    preamble += "\n" + "\n".join(" ".join(cells) for _, cells in above)
    labels, unit = _side_text(block, source)
    return Table(
        source,
        np.frombuffer(b"".join(line.values for line in block)).reshape(len(block), width).copy(),
        column_names=names,
        row_names=labels,
        caption=" ".join([header, unit, *(match[0] for match in _STATED_UNIT.finditer(preamble))]),
        lines=np.array([line.number for line in block]),
        notes=tuple(notes),
    )


def _read_line(
    number: int, cells: list[str], parse: Callable[[str], float], plain: bool
) -> _Line | None:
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
    stray = next((cells[i] for i in span if i not in numbers and cells[i]), "")
    return _Line(
        number, span[0], array("d", (numbers.get(i, math.nan) for i in span)), cells, stray
    )


def _side_text(block: list[_Line], source: str) -> tuple[tuple[str, ...], str]:
    """Return the rows' names, from before or else after their numbers, and a unit after them."""
    end = sum(block[0].layout)
    before = tuple(line.label for line in block)
    after = tuple(next(filter(None, line.cells[end:]), "") for line in block)
    if not all(text and _UNIT.fullmatch(text) for text in after):
        return (before if any(before) else after if all(after) else ()), ""
    for line, unit in zip(block, after, strict=True):
        if unit != after[0]:
            raise InputError(
                f"{source}, line {line.number}: the unit changes from {after[0]} to {unit}. "
                "Give all values in one unit."
            )
    return before if any(before) else (), after[0]


def _cells_of(line: _Line) -> list[str]:
    return line.cells or [f"{value:.17g}" for value in line.values]


def _find_block(lines: list[_Line], source: str) -> tuple[int, int]:
    weights: Counter[tuple[int, int]] = Counter()
    for line in lines:
        weights[line.layout] += len(line.values)
    (first, width), _ = weights.most_common(1)[0]
    if first and width == 1:
        # "Name, value" rows are an instrument's settings if another table follows them.
        last = max(i for i, line in enumerate(lines) if line.layout == (first, width))
        later = Counter(line.layout for line in lines[last + 1 :] if line.values)
        if later and (rival := later.most_common(1)[0])[0][1] * rival[1] > 2:
            first, width = rival[0]
    members = [i for i, line in enumerate(lines) if line.layout == (first, width)]
    if first and width == 1:
        # Or if a gap or a heading parts them from more rows like them.
        breaks = [i for i in members[1:] if len(list(filter(None, lines[i - 1].cells))) > 1]
        breaks = [i for i in breaks if not lines[i - 1].values]
        members = [i for i in members if i >= max(breaks, default=0)]
    start, end = members[0], members[-1] + 1
    if start + 1 < end and lines[start].stray and not lines[start + 1].stray:
        start += _is_heading(lines[start], first, width)

    suspects = lines[start:end]
    for line in (*lines[max(start - 1, 0) : start], *lines[end:]):
        is_above = line.number < lines[start].number
        if is_above and _is_heading(line, first, width):
            continue
        if (line.values and line.first <= first and not is_above) or (
            len(line.values) >= max(width / 2, 1)
            and line.first <= first + 1
            and len(_cells_of(line)) >= first + width - 1
            and (len(line.values) > 1 or not line.label)
        ):
            suspects.append(line)
    for line in suspects:
        if line.stray or line.layout != (first, width):
            raise InputError(f"{source}, line {line.number}: {_fault(line, first, width)}")
    return start, end


def _is_heading(line: _Line, first: int, width: int) -> bool:
    """Tell whether a row with numbers names the columns: a corner, then indices or wavelengths."""
    steps = np.diff(line.values)
    ordered = len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())
    corner = line.first > first and line.first + len(line.values) == first + width
    numbers = sorted(line.values)
    counts = numbers[:1] in ([0], [1]) and bool((np.diff(numbers) == 1).all())
    return corner and (counts or (ordered and len(steps) > 1))


def _fault(line: _Line, first: int, width: int) -> str:
    cells = _cells_of(line)
    inside = range(line.first, line.first + len(line.values))
    words = [cell for i, cell in enumerate(cells) if first <= i < first + width and i not in inside]
    if word := line.stray or next(filter(None, words), ""):
        return f"{word[:40]!r} is not a number. Correct it, or start the line with # to skip it."
    return (
        f"the row has {len(line.values)} numbers where the others have {width}. "
        "Fill in what is missing, or start the line with # to skip it."
    )


def _find_header(above: list[Row], first: int, width: int) -> tuple[tuple[str, ...], str]:
    """Return the columns' names, joined to a row of units if any, and the text beside them."""
    rows: list[list[str]] = []
    for _, raw in reversed(above):
        cells = [cell.strip() for cell in raw]
        if not "".join(cells).strip("-=_#"):
            continue
        cells[0] = cells[0].lstrip("".join(COMMENT_MARKS) + " ")
        if raw[0].strip() in COMMENT_MARKS and len(cells) > first + width:
            del cells[0]
        if first and len(cells) == width and cells[0]:  # R leaves out the corner
            cells = [""] * first + cells
        named = sum(map(bool, cells[first : first + width]))
        fits = len(cells) >= first + width and not any(cells[first + width + 1 :])
        if not fits or named < width - 1 or not named or len(rows) == 2:
            if not rows:
                return (), " ".join(cells) if len(cells) > 1 or width == 1 else ""
            break
        rows.append(cells)
    if not rows:
        return (), ""
    names = rows[0][first : first + width]
    if len(rows) == 2 and all(_UNIT.fullmatch(cell) for cell in names):
        titles = rows[1][first : first + width]
        units = (unit.strip("()[]") for unit in names)
        names = [f"{title} ({unit})" for title, unit in zip(titles, units, strict=True)]
    return tuple(names), " ".join(rows[0][:first])
