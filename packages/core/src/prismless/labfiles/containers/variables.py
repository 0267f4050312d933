"""Files of named variables: npz, MAT, HDF5 and JSON. Sizes are checked before loading."""

import struct
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from prismless.errors import InputError
from prismless.labfiles.table import Contents, Table, check_size

Variables = Iterator[tuple[str, Any]]
"""Names such as "scan.power" or "sweeps.3.power", each with its value."""

HDF5_SIGNATURE = b"\x89HDF"

_NUMBER_KINDS = "fiub"  # NumPy's codes for floats, whole numbers and booleans
_MAT_HEADER_BYTES = 128
_HDF5_START_IN_MAT = 512
_VERSION_FIELD = slice(124, 126)
_BYTE_ORDER_FIELD = slice(126, 128)
_COMPRESSED_ELEMENT = 15  # the type code of a packed variable in MAT v5
_BYTES_FOR_EACH_OBJECT = 1000  # charged for its handle, so that endless empty cells count too


def contents_of_array(values: object, source: str) -> Contents:
    """Wrap one array, as if it were a file's only content."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{source} has rows of unequal length. Give a full matrix.") from None
    if _is_stack(array):
        return Contents(source, {}, {"": array.squeeze()})
    return Contents.of(_table_of_array(array, source))


def contents_of_variables(source: str, variables: Iterable[tuple[str, Any]]) -> Contents:
    """Sort variables into tables, stacks, single numbers and lists of names."""
    found, refusal = Contents(source, {}, holds_variables=True), None
    for name, value in variables:
        value = value if sparse.issparse(value) else np.asarray(value)
        if np.prod(value.shape) < 2:
            if value.size and value.dtype.kind in _NUMBER_KINDS:
                found.scalars[name] = float(value.sum())
        elif value.dtype.kind in "USO":
            if all(isinstance(item, str | bytes) for item in value.flat):
                found.name_lists[name] = tuple(map(_as_text, value.flat))
        elif _is_stack(value):
            found.stacks[name] = value.squeeze()
        else:
            try:
                table = _table_of_array(value, f"{source} ({name})", name)
            except InputError as error:
                refusal = error  # which matters only if nothing else is of use
                continue
            found.tables[name] = (
                replace(table, values=table.values.T) if table.height == 1 else table
            )
    if refusal and not found.stacks and all(table.width == 1 for table in found.tables.values()):
        raise refusal
    if not found.tables and not found.stacks:
        raise InputError(
            f"{source} holds no array of numbers. Save plain arrays: MATLAB's tables and other "
            "objects cannot be read."
        )
    return found


def mat_variables(path: Path) -> Variables:
    """Yield the variables of a MAT file, of version 5 to 7.3."""
    with path.open("rb") as file:
        head = file.read(_HDF5_START_IN_MAT + len(HDF5_SIGNATURE))
    # The header's text is no guide: early releases wrote "MATLAB 7.0" above version 7.3.
    if not head.endswith(HDF5_SIGNATURE):
        return flatten(_load_version_5(path, head))
    return flatten(_load_version_7_3(path)) if 2 in head[_VERSION_FIELD] else hdf5_variables(path)


def hdf5_variables(path: Path) -> Variables:
    """Yield the datasets of a plain HDF5 file."""
    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)  # follows no links, so never leaves the file
        datasets = {name: item for name in names if isinstance(item := file[name], h5py.Dataset)}
        check_size(path, size_bytes=sum(item.nbytes for item in datasets.values()))
        for name, item in datasets.items():
            matlab_class = item.attrs.get("MATLAB_class")
            if name.startswith("#") or matlab_class == b"char" or item.external or item.is_virtual:
                continue
            value = item[()]
            if item.dtype.names == ("real", "imag"):
                value = value["real"] + 1j * value["imag"]
            yield name.replace("/", "."), value.T if matlab_class else value


def flatten(fields: Mapping[str, Any], prefix: str = "") -> Variables:
    """Yield what lies in nested structs, cells and lists. Their items are numbered from 1."""
    for name, value in fields.items():
        if isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
            items = list(value.flat) if isinstance(value, np.ndarray) else value
            if all(map(np.isscalar, items)):
                value = np.array(items)
            else:
                value = {str(number): item for number, item in enumerate(items, 1)}
                if all(isinstance(item, Mapping) for item in items):
                    # A field with one number or name in each struct is gathered into a list too.
                    lists = {key: [item.get(key) for item in items] for key in items[0]}
                    value |= {
                        key: each for key, each in lists.items() if all(map(np.isscalar, each))
                    }
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _table_of_array(values: Any, source: str, name: str = "") -> Table:
    """Wrap a vector (as one column), a matrix or a record array."""
    check_size(source, numbers=int(np.prod(values.shape)))
    values = values.toarray() if sparse.issparse(values) else values
    if names := values.dtype.names or ():
        values = np.column_stack([values[each] for each in names])
    if values.dtype.kind == "c":
        raise InputError(f"{source} is complex. Give powers, the squared magnitudes.")
    values = values.squeeze() if values.ndim > 2 else values
    if values.dtype.kind not in _NUMBER_KINDS or values.ndim not in (1, 2) or not values.size:
        found = f"shape {values.shape} and type {values.dtype}"
        raise InputError(f"{source} has {found}. Give a vector or a matrix of numbers.")
    matrix = np.asarray(values, float).reshape(len(values), -1)
    return Table(source, matrix, names, caption=name, value_label=name)


def _is_stack(values: Any) -> bool:
    return values.dtype.kind in _NUMBER_KINDS and sum(size > 1 for size in values.shape) in (3, 4)


def _as_text(item: str | bytes) -> str:
    return (item.decode(errors="replace") if isinstance(item, bytes) else item).strip(" \t\x00")


def _load_version_5(path: Path, head: bytes) -> dict[str, Any]:
    from scipy.io.matlab import MatReadWarning, loadmat

    # Each variable's first eight bytes, once unpacked, tell its type and its size.
    tag = struct.Struct("<II" if head[_BYTE_ORDER_FIELD] == b"IM" else ">II")
    unpacked = 0
    with path.open("rb") as file:
        file.seek(_MAT_HEADER_BYTES)
        while len(raw := file.read(tag.size)) == tag.size:
            kind, size = tag.unpack(raw)
            end = file.tell() + size
            if kind == _COMPRESSED_ELEMENT:
                size = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))[1]
            unpacked += size
            check_size(path, size_bytes=unpacked)
            file.seek(end)
        file.seek(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MatReadWarning)  # about objects, which are no data
            variables = loadmat(file, simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _load_version_7_3(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    objects = _check_version_7_3(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about strings and objects, which are no data
        return _with_struct_arrays(read_mat(path, ignore_fields=["#subsystem#", *objects]))


def _check_version_7_3(path: Path) -> set[str]:
    """Refuse a file that is too large or that draws on other files; name its MATLAB objects.

    pymatreader has no limits of its own. This follows every reference that it will follow, so a
    matrix counts as often as cells refer to it.
    """
    import h5py

    objects, unpacked = set(), 0
    outside = InputError(f"{path} links to data elsewhere. Save the arrays themselves in it.")
    with h5py.File(path, "r") as file:
        pending = [file["/"]]
        while pending:
            item = pending.pop()
            is_group = isinstance(item, h5py.Group)
            inside = len(item) if is_group else item.size * (item.dtype == object)
            unpacked += _BYTES_FOR_EACH_OBJECT * inside + (0 if is_group else item.nbytes)
            check_size(path, size_bytes=unpacked)
            if is_group:
                for name in (name for name in item if not name.startswith("#")):
                    if not isinstance(item.get(name, getlink=True), h5py.HardLink):
                        raise outside
                    pending.append(item[name])
                    if "MATLAB_object_decode" in item[name].attrs:
                        objects.add(name)
            elif item.external or item.is_virtual:
                raise outside
            elif item.dtype == object:
                pending += [file[reference] for reference in item[()].flat]
    return objects


def _with_struct_arrays(value: Any, is_file: bool = True) -> Any:
    """Turn pymatreader's struct of lists into the list of structs that version 5 gives."""
    if isinstance(value, list):
        return [_with_struct_arrays(item, False) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {name: _with_struct_arrays(value[name], False) for name in sorted(value)}
    lengths = {len(field) if isinstance(field, list) else 0 for field in fields.values()}
    if is_file or len(lengths) != 1 or lengths == {0}:
        return fields
    return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
