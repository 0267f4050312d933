"""From bytes to named arrays and cells. Nothing here decides what the numbers mean.

A file's first bytes tell its format, whatever its name. Nothing is unpickled.
"""

import json
import zipfile
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from prismless.errors import InputError
from prismless.labfiles.containers import images, variables
from prismless.labfiles.containers.cells import tabulate
from prismless.labfiles.containers.text import find_decimal, is_text, number_parser, read_text
from prismless.labfiles.containers.variables import contents_of_array, contents_of_variables
from prismless.labfiles.table import Contents, Table, check_size

_NPY, _MAT, _ZIP = b"\x93NUMPY", b"MATLAB ", b"PK"
_SAMPLE_ROWS = 200  # of a sheet, which tell its decimal mark
_PARSE_POINTS, _PARSE_COMMAS = number_parser("point"), number_parser("comma")


def is_binary(head: bytes) -> bool:
    """Whether a file's first 128 bytes are those of a format that `open_binary` reads."""
    # Text may begin with "PK" or "MATLAB" too, but has no NUL so early.
    is_packed = head.startswith((_ZIP, _NPY, _MAT)) and 0 in head
    return is_packed or head.startswith(variables.HDF5_SIGNATURE) or images.is_image(head)


def open_binary(path: Path, head: bytes, decimal: str | None) -> Contents:
    """Read an image, or an npy, npz, MAT, HDF5 or xlsx file. The libraries' errors pass through."""
    if images.is_image(head):
        return images.open_image(path)
    if head.startswith(_NPY):
        # Mapping the file first checks that it is as long as its header claims.
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        return contents_of_array(np.array(mapped), str(path))
    if head.startswith(variables.HDF5_SIGNATURE):
        return contents_of_variables(str(path), variables.hdf5_variables(path))
    if head.startswith(_MAT):
        return contents_of_variables(str(path), variables.mat_variables(path))
    with zipfile.ZipFile(path) as archive:
        check_size(path, size_bytes=sum(member.file_size for member in archive.infolist()))
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return _open_workbook(path, decimal)
    if not all(member.endswith(".npy") for member in members):
        raise InputError(f"{path} is an archive, but not npz or xlsx. Unpack it, or save as CSV.")
    with np.load(path, allow_pickle=False) as arrays:
        return contents_of_variables(str(path), arrays.items())


def open_text(text: str, source: str, decimal: str | None) -> Contents | Table | None:
    """Read JSON, or else a table. Return None if there is no number."""
    if not is_text(text):
        raise InputError(
            f"{source} is neither text nor a binary form that prismless reads. "
            "Export it as text, or save it as CSV, xlsx, npy, npz or MAT."
        )
    is_json = text.lstrip().startswith('{"') or (source.lower().endswith(".json") and "[" in text)
    if is_json or text.lstrip().startswith(("{", "[")):
        try:
            return _open_json(json.loads(text), source)
        except json.JSONDecodeError as error:
            if is_json:
                place = f"{source}, line {error.lineno}"
                raise InputError(f"{place}: the JSON is broken ({error.msg}). Mend it.") from None
    return read_text(text, source, decimal)


def _open_json(content: Any, source: str) -> Contents | Table | None:
    """Read flat records or lists as a table's rows, and anything else as variables."""
    rows = content if isinstance(content, list) else [content]
    if all(isinstance(record, dict) for record in rows):
        names = list(dict.fromkeys(name for record in rows for name in record))
        rows = [names, *([record.get(name) for name in names] for record in rows)]
    if all(isinstance(row, list) and not {list, dict} & set(map(type, row)) for row in rows):
        cells = enumerate((list(map(str, row)) for row in rows), 1)
        return tabulate(cells, _PARSE_POINTS, source, "", [])
    if isinstance(content := _with_arrays(content), np.ndarray):
        return contents_of_array(content, source)
    fields = content if isinstance(content, dict) else {"items": content}
    return contents_of_variables(source, variables.flatten(fields))


def _with_arrays(value: Any) -> Any:
    """Turn JSON's nested lists of numbers into arrays, with NaN for null."""
    if isinstance(value, dict):
        return {name: _with_arrays(item) for name, item in value.items()}
    if not isinstance(value, list):
        return value
    try:
        return np.array(value, float)
    except (TypeError, ValueError):
        return list(map(_with_arrays, value))


def _open_workbook(path: Path, decimal: str | None) -> Contents:
    from openpyxl import load_workbook

    tables = {}
    with path.open("rb") as file:
        for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
            source = f"{path} (sheet {sheet.title})"
            # Numbers that were pasted in as text may have decimal commas.
            head = islice(sheet.iter_rows(values_only=True), _SAMPLE_ROWS)
            words = [cell.strip() for cells in head for cell in cells if isinstance(cell, str)]
            has_commas = find_decimal(words, source, decimal) == "comma"
            rows = (
                (number, [_cell_text(cell, has_commas) for cell in cells])
                for number, cells in enumerate(sheet.iter_rows(values_only=True), 1)
            )
            if table := tabulate(rows, _PARSE_POINTS, source, "", []):
                tables[sheet.title] = table
    return Contents(str(path), tables)


def _cell_text(cell: object, has_commas: bool) -> str:
    """Write a sheet's cell as text, with a decimal point if it is a number."""
    if has_commas and isinstance(cell, str) and ("," in cell or "." in cell):  # 1.550 is 1550
        with suppress(ValueError):
            return repr(_PARSE_COMMAS(cell))
    return "" if cell is None else str(cell)
