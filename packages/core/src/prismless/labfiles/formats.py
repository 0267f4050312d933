"""Open a file of any supported format. Its first bytes tell which, whatever its name."""

import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from prismless.errors import InputError
from prismless.labfiles.cells import number_parser, tabulate
from prismless.labfiles.table import Contents, Table, check_size
from prismless.labfiles.text import read_text

_MAT_COMPRESSED = 15


def open_file(path: Path, decimal: str | None) -> Contents:
    """Read every table in a file. Nothing is unpickled."""
    try:
        check_size(path, size_bytes=path.stat().st_size)
        with path.open("rb") as file:
            head = file.read(128)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Name a readable file."
        ) from None
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if (head.startswith((b"PK", b"\x93NUMPY", b"\x89HDF", b"MATLAB ")) and b"\x00" in head) or (
        head.startswith(b"\x89HDF")
    ):
        try:
            contents = _open_binary(path, head)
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
    if not contents.tables:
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
    if values.dtype.kind not in "fiub" or values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"{source} has shape {values.shape} and type {values.dtype}. "
            "Give a vector or a matrix of numbers."
        )
    return Table(source, np.asarray(values, float).reshape(len(values), -1), names, caption=caption)


def _open_binary(path: Path, head: bytes) -> Contents:
    if head.startswith(b"\x93NUMPY"):
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        table = table_from_array(mapped, str(path))
        return Contents(str(path), {"": replace(table, values=np.array(table.values))})
    if head.startswith((b"\x89HDF", b"MATLAB 7.3")):
        return _collect(path, _hdf5_variables(path))
    if head.startswith(b"MATLAB"):
        return _collect(path, _mat_variables(path, head))
    with zipfile.ZipFile(path) as archive:
        check_size(path, size_bytes=sum(member.file_size for member in archive.infolist()))
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return _open_workbook(path)
    if not all(member.endswith(".npy") for member in members):
        raise InputError(f"{path} is an archive, but not npz or xlsx. Unpack it, or save as CSV.")
    with np.load(path, allow_pickle=False) as arrays:
        return _collect(path, iter(arrays.items()))


def _collect(path: Path, variables: Iterator[tuple[str, Any]]) -> Contents:
    """Keep the vectors, matrices and lists of names; pass over settings and other scalars."""
    tables, name_lists, refusal = {}, {}, None
    for name, value in variables:
        value = value if sparse.issparse(value) else np.asarray(value)
        if np.prod(value.shape) < 2:
            continue
        if value.dtype.kind in "USO":
            if all(isinstance(item, str | bytes) for item in value.flat):
                name_lists[name] = tuple(
                    (item.decode(errors="replace") if isinstance(item, bytes) else item).strip()
                    for item in value.flat
                )
            continue
        try:
            table = table_from_array(value, f"{path} ({name})", caption=name)
        except InputError as error:
            refusal = error
            continue
        tables[name] = replace(table, values=table.values.T) if len(table.values) == 1 else table
    if refusal and not any(table.values.shape[1] > 1 for table in tables.values()):
        raise refusal
    return Contents(str(path), tables, name_lists, holds_variables=True)


def _mat_variables(path: Path, head: bytes) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat

    # Each variable's first eight bytes, once unpacked, tell its size.
    tag, unpacked = struct.Struct("<II" if head[126:] == b"IM" else ">II"), 0
    with path.open("rb") as file:
        file.seek(128)
        while len(raw := file.read(8)) == 8:
            kind, size = tag.unpack(raw)
            end = file.tell() + size
            if kind == _MAT_COMPRESSED:
                size = tag.unpack(zlib.decompressobj().decompress(file.read(1024), 8))[1]
            check_size(path, size_bytes=(unpacked := unpacked + size))
            file.seek(end)
        file.seek(0)
        variables = loadmat(file, simplify_cells=True)
    return _flatten({key: value for key, value in variables.items() if not key.startswith("__")})


def _flatten(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
            items = list(value.flat) if isinstance(value, np.ndarray) else value
            if not all(isinstance(item, str) for item in items):
                value = {str(index): item for index, item in enumerate(items, 1)}
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _hdf5_variables(path: Path) -> Iterator[tuple[str, Any]]:
    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)  # follows no links, so never leaves the file
        sets = {name: item for name in names if isinstance(item := file[name], h5py.Dataset)}
        check_size(path, size_bytes=sum(item.nbytes for item in sets.values()))
        for name, item in sets.items():
            kind = item.attrs.get("MATLAB_class", b"")
            if name.startswith("#") or kind == b"char" or item.external or item.is_virtual:
                continue
            if "MATLAB_empty" in item.attrs or "MATLAB_object_decode" in item.attrs:
                continue
            value = item[()]
            if kind == b"cell":
                cells = [file[reference] for reference in value.flat]
                if any(cell.attrs.get("MATLAB_class") != b"char" for cell in cells):
                    continue
                value = ["".join(map(chr, cell[()].flat)) for cell in cells]
            elif item.dtype.names == ("real", "imag"):
                value = value["real"] + 1j * value["imag"]
            elif kind:
                value = value.T  # MATLAB stores columns first
            yield name.replace("/", "."), value


def _open_workbook(path: Path) -> Contents:
    from openpyxl import load_workbook

    tables = {}
    with path.open("rb") as file:
        book = load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
            rows = (
                (number, ["" if cell is None else str(cell) for cell in cells])
                for number, cells in enumerate(sheet.iter_rows(values_only=True), 1)
            )
            source = f"{path} (sheet {sheet.title})"
            if table := tabulate(rows, number_parser("point"), source, "", []):
                tables[sheet.title] = table
    return Contents(str(path), tables)
