"""Open a file of any supported format. Its first bytes tell which, whatever its name."""

import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from prismless.errors import InputError
from prismless.labfiles.cells import tabulate
from prismless.labfiles.images import is_image, open_image
from prismless.labfiles.matlab import (
    HDF5_SIGNATURE,
    MAT_HEADER_BYTES,
    hdf5_variables,
    mat_variables,
)
from prismless.labfiles.numbers import number_parser
from prismless.labfiles.table import Contents, Table, check_size
from prismless.labfiles.text import find_decimal, read_text

_NPY_SIGNATURE = b"\x93NUMPY"
_MAT_SIGNATURE = b"MATLAB "
_ZIP_SIGNATURE = b"PK"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_SAMPLE_ROWS = 200  # of a sheet, which tell its decimal mark
_PARSE_COMMAS = number_parser("comma")
_NUMBER_KINDS = "fiub"  # NumPy's codes for floats, whole numbers and booleans


def open_file(path: Path, decimal: str | None) -> Contents:
    """Read every table and stack in a file. Nothing is unpickled.

    `decimal` is the decimal mark of a text file, "point" or "comma", if the user has said.
    """
    try:
        check_size(path, size_bytes=path.stat().st_size)
        with path.open("rb") as file:
            head = file.read(MAT_HEADER_BYTES)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Name a readable file."
        ) from None
    if head.startswith(_OLD_OFFICE_SIGNATURE):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    # Text may begin with "PK" or "MATLAB" too, but has no NUL so early.
    is_packed = head.startswith((_ZIP_SIGNATURE, _NPY_SIGNATURE, _MAT_SIGNATURE)) and 0 in head
    if is_packed or head.startswith(HDF5_SIGNATURE) or is_image(head):
        try:
            contents = _open_binary(path, head, decimal)
        except InputError:
            raise
        except Exception as error:  # each library has its own errors for a damaged file
            raise InputError(
                f"{path} cannot be read ({error}). It is damaged, or holds Python objects, which "
                "are never loaded. Save it again, with plain arrays."
            ) from error
    else:
        rows, parse, preamble, notes = read_text(path.read_bytes(), str(path), decimal)
        table = tabulate(rows, parse, str(path), preamble, notes)
        contents = Contents(str(path), {"": table} if table else {})
    if contents.holds_variables and not contents.tables and not contents.stacks:
        raise InputError(
            f"{path} holds no array of numbers. Save plain arrays: MATLAB's tables and other "
            "objects cannot be read."
        )
    if not contents.tables and not contents.stacks:
        state = "holds no numbers" if head.strip() else "is empty"
        raise InputError(
            f"{path}, line 1: the file {state}. Check that it was saved in full"
            + (", with units in the header and not in the cells." if head.strip() else ".")
        )
    return contents


def table_from_array(values: Any, source: str, caption: str = "") -> Table:
    """Wrap a vector (as one column), a matrix or a record array."""
    check_size(source, numbers=int(np.prod(values.shape)))
    values = values.toarray() if sparse.issparse(values) else values
    names = values.dtype.names or ()
    if names:
        values = np.column_stack([values[name] for name in names])
    if values.dtype.kind == "c":
        raise InputError(f"{source} is complex. Give powers, the squared magnitudes.")
    values = values.squeeze() if values.ndim > 2 else values
    if values.dtype.kind not in _NUMBER_KINDS or values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"{source} has shape {values.shape} and type {values.dtype}. "
            "Give a vector or a matrix of numbers."
        )
    matrix = np.asarray(values, float).reshape(len(values), -1)
    return Table(source, matrix, names, caption=caption, value_label=caption)


def contents_of_array(values: object, source: str) -> Contents:
    """Wrap an array that a Python caller gave, as if it were a file's only content."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{source} has rows of unequal length. Give a full matrix.") from None
    if _is_stack(array):
        return Contents(source, {}, stacks={"": array.squeeze()})
    return Contents(source, {"": table_from_array(array, source)})


def _is_stack(values: Any) -> bool:
    """Whether an array holds camera frames, in grey or in colour."""
    return values.dtype.kind in _NUMBER_KINDS and sum(size > 1 for size in values.shape) in (3, 4)


def _open_binary(path: Path, head: bytes, decimal: str | None) -> Contents:
    if is_image(head):
        return open_image(path)
    if head.startswith(_NPY_SIGNATURE):
        # Mapping the file first checks that it is as long as its header claims.
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        return contents_of_array(np.array(mapped), str(path))
    if head.startswith(HDF5_SIGNATURE):
        return _collect(path, hdf5_variables(path))
    if head.startswith(_MAT_SIGNATURE):
        return _collect(path, mat_variables(path, head))
    with zipfile.ZipFile(path) as archive:
        check_size(path, size_bytes=sum(member.file_size for member in archive.infolist()))
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return _open_workbook(path, decimal)
    if not all(member.endswith(".npy") for member in members):
        raise InputError(f"{path} is an archive, but not npz or xlsx. Unpack it, or save as CSV.")
    with np.load(path, allow_pickle=False) as arrays:
        return _collect(path, arrays.items())


def _collect(path: Path, variables: Iterable[tuple[str, Any]]) -> Contents:
    """Keep the vectors, matrices, stacks and lists of names; pass over scalars."""
    tables, name_lists, stacks, refusal = {}, {}, {}, None
    for name, value in variables:
        value = value if sparse.issparse(value) else np.asarray(value)
        if np.prod(value.shape) < 2:
            continue
        if value.dtype.kind in "USO":
            if all(isinstance(item, str | bytes) for item in value.flat):
                name_lists[name] = tuple(map(_as_text, value.flat))
            continue
        if _is_stack(value):
            stacks[name] = value.squeeze()
            continue
        try:
            table = table_from_array(value, f"{path} ({name})", caption=name)
        except InputError as error:
            refusal = error
            continue
        tables[name] = replace(table, values=table.values.T) if len(table.values) == 1 else table
    if refusal and not stacks and not any(table.values.shape[1] > 1 for table in tables.values()):
        raise refusal
    return Contents(str(path), tables, name_lists, holds_variables=True, stacks=stacks)


def _as_text(item: str | bytes) -> str:
    return (item.decode(errors="replace") if isinstance(item, bytes) else item).strip(" \t\x00")


def _open_workbook(path: Path, decimal: str | None) -> Contents:
    from openpyxl import load_workbook

    tables = {}
    with path.open("rb") as file:
        book = load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
            source = f"{path} (sheet {sheet.title})"
            # Numbers that were pasted in as text may have decimal commas.
            head = islice(sheet.iter_rows(values_only=True), _SAMPLE_ROWS)
            words = [cell.strip() for cells in head for cell in cells if isinstance(cell, str)]
            has_commas = (decimal or find_decimal(words, "\t", source)) == "comma"
            rows = (
                (number, [_cell_text(cell, has_commas) for cell in cells])
                for number, cells in enumerate(sheet.iter_rows(values_only=True), 1)
            )
            if table := tabulate(rows, number_parser("point"), source, "", []):
                tables[sheet.title] = table
    return Contents(str(path), tables)


def _cell_text(cell: object, has_commas: bool) -> str:
    """Write a sheet's cell as text, with a decimal point if it is a number."""
    if has_commas and isinstance(cell, str) and ("," in cell or "." in cell):  # 1.550 is 1550
        with suppress(ValueError):
            return repr(_PARSE_COMMAS(cell))
    return "" if cell is None else str(cell)


def text_tables(text: str, source: str, first_lines: list[int]) -> list[Table]:
    """Read text that holds several tables, which begin at these lines, counted from 1."""
    each_row, parse, _, _ = read_text(text.encode(), source, None)
    rows, bounds = list(each_row), [0, *first_lines[1:], np.inf]
    blocks = ([row for row in rows if start <= row[0] < end] for start, end in pairwise(bounds))
    return [table for block in blocks if (table := tabulate(block, parse, source, "", []))]
