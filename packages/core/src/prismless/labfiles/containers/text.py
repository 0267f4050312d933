"""Text files: their encoding, their delimiter and decimal mark, and the numbers in their cells."""

import codecs
import csv
import math
import re
import unicodedata
from contextlib import suppress
from itertools import pairwise

from prismless.errors import InputError
from prismless.labfiles.containers.cells import COMMENT_MARKS, MISSING, NumberParser, tabulate
from prismless.labfiles.messages import say_which
from prismless.labfiles.table import Table

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DATA_MARKER = re.compile(r"\W*(\[\s*(trace\s*)?data\s*\]|\*+end_of_header\*+)\W*", re.I)
_PRINTED_LIST = re.compile(r"^ ?\[{1,2}([-+\d.eE, ]+)\]{1,2},?$", re.M)  # as Python prints one
_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}((,\d{3})+|(\.\d{3})+)")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1b-\x1f]")
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^)\]]*[)\]])?)')  # a unit stays with its name

_HEAD = 2000  # the bytes that tell an encoding, and the lines that a header may have
_SAMPLE = 200  # the lines, and the cells of each, that tell the decimal mark
_DELIMITER_SAMPLE = 50  # the lines that tell the delimiter
_LONGEST_MARKER = 200  # characters
_MOST_CONTROL = 0.05  # the share of control characters in text; random bytes have twice as many
_NEARLY_AS_GOOD = 0.6  # a delimiter wins over later ones if it finds this share of their digits


def decode(raw: bytes) -> tuple[str, str]:
    """Return the text, with plain line ends, and a note on its encoding unless that is UTF-8."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8-sig")
    # UTF-16 with no mark has nearly all of its bytes other than zero on one side of each pair.
    even, odd = (len(raw[start:_HEAD:2].replace(b"\x00", b"")) for start in (0, 1))
    if encoding == "utf-8-sig" and 4 * min(even, odd) < max(even, odd) and b"\x00" in raw[:_HEAD]:
        encoding = "utf-16-le" if even > odd else "utf-16-be"
    try:
        text, note = raw.decode(encoding), "" if "8" in encoding else encoding[:6].upper()
    except UnicodeDecodeError:
        # Digits are the same in all legacy code pages, so a wrong guess can only garble names.
        text, note = raw.decode("cp1252", "replace"), "not UTF-8, so taken as Windows-1252"
    text = re.sub(r"\x00+", " ", text)  # instruments pad their fixed-width fields with NUL
    return re.sub(r"\r\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a "), note


def is_text(text: str) -> bool:
    """Whether decoded bytes are text, and not some binary format."""
    return len(_CONTROL.findall(text[:_HEAD])) <= _MOST_CONTROL * len(text[:_HEAD]) + 1


def read_text(
    text: str, source: str, decimal: str | None, span: tuple[int, int] | None = None
) -> Table | None:
    """Return the table in a text, or None if it holds no number.

    Args:
        text: The whole file.
        source: Its name, for messages.
        decimal: "point" or "comma", if the user has said which.
        span: The indices of the data's first line and of the one after its last, if known.
    """
    lines = (_PRINTED_LIST.sub(r"\1", text) if text.startswith("[") else text).split("\n")
    start, end = span or (_after_data_marker(lines, source), len(lines))
    body = [line for line in lines[start:end] if line.strip()[:1] not in ("", *COMMENT_MARKS)]
    sample = body[-_SAMPLE:]  # the end of a file is the part least likely to be its header
    delimiter = _find_delimiter(sample, source, decimal)
    cells = [cell.strip() for line in sample for cell in _split(line, delimiter)[:_SAMPLE]]
    if delimiter == ";" and any(re.fullmatch(r"[-+\d.]+,\d+", cell) for cell in cells):
        decimal = decimal or "comma"  # which is why spreadsheets turn to semicolons
    decimal = find_decimal(cells, source, decimal)
    notes = ["decimal commas"] * (decimal == "comma")
    if delimiter != "," and any(len(_split(line, delimiter)) > 1 for line in sample[-3:]):
        notes.insert(0, _DELIMITERS[delimiter])
    numbered = enumerate(lines[start:end], start + 1)
    rows = ((number, _split(line, delimiter)) for number, line in numbered if line.strip())
    return tabulate(rows, number_parser(decimal), source, "\n".join(lines[:start]), notes)


def text_tables(text: str, source: str, first_lines: list[int]) -> list[Table]:
    """Read text that holds several tables, which begin at these lines, counted from 1."""
    text = decode(text.encode())[0]
    bounds = [0, *(line - 1 for line in first_lines[1:]), text.count("\n") + 1]
    return [table for span in pairwise(bounds) if (table := read_text(text, source, None, span))]


def second_block(source: str, index: int) -> InputError:
    """Return the error for a file in which more data begins at the line of this index."""
    return InputError(f"{source}, line {index + 1}: a second block of data begins. Keep only one.")


def number_parser(decimal: str) -> NumberParser:
    """Return the parser for a file whose decimal mark is a "point" or a "comma"."""
    mark, group = (",", ".") if decimal == "comma" else (".", ",")
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group}'\s]\d{{3}})+([{mark}]\d*)?")
    usual = re.compile(rf"-?\d+([{mark}]\d*)?([eE][-+]?\d+)?")

    def parse(cell: str) -> float:
        if usual.fullmatch(cell):
            return float(cell.replace(mark, "."))
        cell = unicodedata.normalize("NFKC", cell).strip().lstrip("'").replace("−", "-")
        if MISSING.fullmatch(cell):
            return math.nan
        if "_" in cell:  # Python would read the name 1_2 as twelve
            raise ValueError(cell)
        if cell.endswith("%"):
            return parse(cell[:-1]) / 100
        if grouped.fullmatch(cell):
            cell = re.sub(rf"[{group}'\s]", "", cell)
        # Fortran writes its exponents as 1.5D+03.
        return float(re.sub(r"(?<=\d)[dD](?=[-+])", "e", cell.replace(mark, ".")))

    return parse


def find_decimal(cells: list[str], source: str, usual: str | None) -> str:
    """Return "point" or "comma", whichever the cells use as their decimal mark.

    `usual` settles only cells such as 1,234 that do not show it. A call's files may differ, so the
    user's word on one must not overrule another's own evidence.
    """
    numbers = [cell for cell in cells if re.fullmatch(r"[-+−]?[\d.,\s']+([eE][-+]?\d+)?%?", cell)]
    commas = [cell for cell in numbers if cell.rfind(",") > cell.rfind(".")]
    points = [cell for cell in numbers if cell.rfind(".") > cell.rfind(",")]
    sure_commas, sure_points = (
        sum(not _MAYBE_THOUSANDS.fullmatch(cell) for cell in each) for each in (commas, points)
    )
    if sure_commas or sure_points:
        return "comma" if sure_commas and len(commas) >= sure_points else "point"
    if usual or points or not commas:
        return usual or "point"
    raise InputError(
        f"{source}: the comma in {commas[0]!r} may mark decimals or thousands. "
        + say_which("decimal", "comma", "point")
    )


def _after_data_marker(lines: list[str], source: str) -> int:
    """Return the index of the line after one such as "[Data]", or else 0."""
    heads = (line[:_LONGEST_MARKER] for line in lines[:_HEAD])
    markers = [index for index, line in enumerate(heads) if _DATA_MARKER.fullmatch(line)]
    for first, second in pairwise(markers):
        if "end_of_header" not in lines[first].lower():  # a header may come in several parts
            raise second_block(source, second)
    return markers[-1] + 1 if markers else 0


def _split(line: str, delimiter: str) -> list[str]:
    """Return a line's cells, without their quotes."""
    if delimiter == " ":
        if not any(mark in line for mark in '"(['):
            return line.split()
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # an absurdly long field, which is no number either way
            pass
    return line.split(delimiter)


def _find_delimiter(sample: list[str], source: str, decimal: str | None) -> str:
    """Return the delimiter under which the most text becomes numbers."""
    last = sample[-_DELIMITER_SAMPLE:]

    def digits(delimiter: str) -> int:
        cells = [cell for line in last for cell in _split(line[:4000], delimiter)]
        return sum(sum(map(str.isdigit, cell)) for cell in cells if _is_number(cell))

    def is_usual(delimiter: str, lines: list[str]) -> bool:
        return sum(delimiter in line for line in lines) > len(lines) / 2

    scores = {mark: digits(mark) for mark in _DELIMITERS if any(mark in x.strip() for x in last)}
    # The order decides: with names such as "sensor 1" in the rows, spaces would win by a little.
    for mark, score in scores.items():
        is_good = score and score >= _NEARLY_AS_GOOD * max(scores.values())
        if mark != " " and not (is_good and (is_usual(mark, last) or is_usual(mark, last[-5:]))):
            continue
        if mark != ",":
            return mark
        is_decimal = any("," in cell and _is_number(cell) for cell in _split(last[-1], " ")[1:])
        if not (is_decimal and scores.get(" ", 0) > score):
            return "\t" if _is_one_column(sample, source, decimal) else ","
    return max(scores, key=scores.__getitem__, default="\t")


def _is_number(cell: str) -> bool:
    for parse in _PARSERS:
        with suppress(ValueError):
            parse(cell)
            return True
    return False


def _is_one_column(sample: list[str], source: str, decimal: str | None) -> bool:
    """Tell a column of numbers with decimal commas from two columns of whole numbers."""
    numeric = [line.strip() for line in sample if re.fullmatch(r"[-+\d.,eE\s]*\d[,\s]*", line)]
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", line) for line in numeric):
        return False
    pairs = [line for line in numeric if "," in line]
    if not pairs or decimal is not None:
        return bool(pairs) and decimal == "comma"
    if any(re.search(r",0\d", line) for line in pairs):
        return True
    firsts = [int(line.split(",")[0]) for line in pairs]
    if len(pairs) > 3 and all(b - a == firsts[1] - firsts[0] != 0 for a, b in pairwise(firsts)):
        return False
    if header := [line for line in sample if line.strip() not in numeric]:
        return "," not in header[-1]
    if len(pairs) > 3 and not any(firsts):
        return True
    raise InputError(
        f"{source}: {pairs[0]!r} may be one number with a decimal comma, or two whole numbers. "
        + say_which("decimal", "comma", "point")
    )


_PARSERS = number_parser("point"), number_parser("comma")
