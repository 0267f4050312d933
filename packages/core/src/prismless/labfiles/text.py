"""Decode a text file, and find its delimiter and decimal mark."""

import codecs
import csv
import re
from collections.abc import Callable, Iterator
from itertools import pairwise

from prismless.errors import InputError
from prismless.labfiles.cells import COMMENT_MARKS, Row, number_parser

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DATA_MARKER = re.compile(
    r"\W*(\[\s*(trace\s*)?data\s*\]|>+\s*begin[\w ]*data\s*<+|\*+end_of_header\*+)\W*", re.I
)
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^)\]]*[)\]])?)')  # a unit stays with its name
_SAMPLE = 200


def read_text(
    raw: bytes, source: str, decimal: str | None
) -> tuple[Iterator[Row], Callable[[str], float], str, list[str]]:
    """Return a file's rows, a parser for their numbers, the text above the data, and notes."""
    text, notes = _decode(raw, source)
    lines = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00").split("\n")
    markers = [i for i, line in enumerate(lines[:2000]) if _DATA_MARKER.fullmatch(line[:200])]
    start = markers[-1] + 1 if markers else 0
    for first, second in pairwise(markers):
        if "end_of_header" not in lines[first].lower():  # LabVIEW writes two headers
            raise InputError(
                f"{source}, line {second + 1}: a second block of data begins. Keep one to a file."
            )
    body = [line for line in lines[start:] if line.strip()[:1] not in ("", *COMMENT_MARKS)]
    # The end of a file is the part least likely to be its header.
    sample = body[-_SAMPLE:]
    delimiter = _find_delimiter(sample, source, decimal)
    cells = [cell.strip() for line in sample for cell in _split(line, delimiter)[:_SAMPLE]]
    decimal = decimal or _find_decimal(cells, delimiter, source)
    if delimiter != "," and any(len(_split(line, delimiter)) > 1 for line in sample[-3:]):
        notes.append(_DELIMITERS[delimiter])
    if decimal == "comma":
        notes.append("decimal commas")
    rows = (
        (number, _split(line, delimiter))
        for number, line in enumerate(lines[start:], start + 1)
        if line.strip()
    )
    return rows, number_parser(decimal), "\n".join(lines[:start]), notes


def _decode(raw: bytes, source: str) -> tuple[str, list[str]]:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    head = raw[:2000]
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, notes = raw.decode(encoding), [] if "8" in encoding else [encoding[:6].upper()]
    except UnicodeDecodeError:
        # Digits are the same in all legacy code pages, so a wrong guess can only garble names.
        text, notes = raw.decode("cp1252", "replace"), ["not UTF-8, so taken as Windows-1252"]
    if "\x00" in text[:2000].rstrip("\x00"):
        raise InputError(
            f"{source} is neither text nor a binary form that prismless reads. "
            "Save it as CSV, xlsx, npy, npz or MAT."
        )
    return text.replace("\ufeff", ""), notes


def _split(line: str, delimiter: str) -> list[str]:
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
    parsers = [number_parser("point"), number_parser("comma")]

    def is_number(cell: str) -> bool:
        for parse in parsers:
            try:
                parse(cell)
            except ValueError:
                continue
            return True
        return False

    def digits(delimiter: str) -> int:
        cells = [cell for line in sample[-50:] for cell in _split(line[:4000], delimiter)]
        return sum(sum(map(str.isdigit, cell)) for cell in cells if is_number(cell))

    scores = {d: digits(d) for d in _DELIMITERS if any(d in line.strip() for line in sample[-50:])}
    # With names such as "sensor 1" in the rows, spaces would win by a few digits.
    for delimiter, score in scores.items():
        present = sum(delimiter in line for line in sample[-5:]) > len(sample[-5:]) / 2
        if delimiter == " " or (present and score >= 0.6 * max(scores.values()) and score):
            if delimiter == "," and scores.get(" ", 0) > score:
                spaced = [cell for cell in _split(sample[-1], " ")[1:] if is_number(cell)]
                if any("," in cell for cell in spaced):
                    continue
            if delimiter == "," and _is_one_column(sample, source, decimal):
                return "\t"
            return delimiter
    return max(scores, key=lambda delimiter: scores[delimiter], default="\t")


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
        "Say which with --decimal comma or --decimal point."
    )


def _find_decimal(cells: list[str], delimiter: str, source: str) -> str:
    numbers = [cell for cell in cells if re.fullmatch(r"[-+−]?[\d.,\s']+([eE][-+]?\d+)?%?", cell)]
    commas = [cell for cell in numbers if cell.rfind(",") > cell.rfind(".")]
    if not commas:
        return "point"
    if delimiter == ";" or not all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", c) for c in commas):
        points = [c for c in numbers if re.fullmatch(r"[-+]?\d*\.(\d{1,2}|\d{4,})", c)]
        return "comma" if len(commas) >= len(points) else "point"
    if any("." in cell for cell in numbers):
        return "point"
    raise InputError(
        f"{source}: the comma in {commas[0]!r} may mark decimals or thousands. "
        "Say which with --decimal comma or --decimal point."
    )
