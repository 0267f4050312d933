"""MAT version 7.3, written here as MATLAB lays it out, must read as version 5 does."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

from labfiles.lab import AXIS, NAMES, ORDER, F, V, assert_clean, text
from prismless import FileOptions, InputError
from prismless.labfiles import open_file
from prismless.labfiles import table as limits


def store(group, name, value):
    """Dicts are structs, lists of them struct arrays, and other lists cells."""

    def references(target, field, items):
        pool = group.file.require_group("#refs#")
        made = [store(pool, str(len(pool)), item).ref for item in items]
        return target.create_dataset(field, data=np.array(made, h5py.ref_dtype)[:, None])

    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field, content in value.items():
            store(item, field, content)
    elif isinstance(value, list) and isinstance(value[0], dict):
        item, kind = group.create_group(name), "struct"
        for field in value[0]:
            references(item, field, [element[field] for element in value])
    elif isinstance(value, list):
        item, kind = references(group, name, value), "cell"
    elif isinstance(value, str):
        item = group.create_dataset(name, data=np.array([list(map(ord, value))], np.uint16).T)
        kind = "char"
    elif sparse.issparse(value):
        item, kind = group.create_group(name), "double"
        item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        item["data"] = value.data
        item["ir"], item["jc"] = value.indices.astype(np.uint64), value.indptr.astype(np.uint64)
    else:
        item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def save_7_3(path, variables, title=b"MATLAB 7.3 MAT-file"):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with path.open("r+b") as file:
        file.write(title.ljust(124) + b"\x00\x02IM")
    return path


def save_5(path, variables):
    def cell(value):
        if not isinstance(value, list):
            return value
        cells = np.empty(len(value), object)
        cells[:] = value
        return cells

    scipy.io.savemat(path, {name: cell(value) for name, value in variables.items()})
    return path


LAYOUTS = {
    "nested struct": {"scan": {"lambda": AXIS / 1e3, "T": F}, "gain": 3.0, "note": "chip 7"},
    "matrix in a cell": {"data": [AXIS, F]},
    "a cell for each sensor": {"wl": AXIS, "sweeps": list(F)},
    "a struct for each sensor": {"sweeps": [{"wl": AXIS, "P": row, "bias": 1.0} for row in F]},
    "a struct for each wavelength": {
        "steps": [{"wl": nm, "P": column} for nm, column in zip(AXIS, F.T, strict=True)]
    },
    "sparse": {"wl": AXIS, "T": sparse.csc_array(F)},
    "names": {"wl": AXIS, "T": F[ORDER], "names": [NAMES[k] for k in ORDER]},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("save", [save_5, save_7_3])
def test_layouts(solve, tmp_path, layout, save):
    readings = text([NAMES, V]) if layout == "names" else V
    assert_clean(solve(save(tmp_path / "a.mat", LAYOUTS[layout]), readings))


@pytest.mark.parametrize("save", [save_5, save_7_3])
def test_a_key_names_a_field_of_every_struct(solve, tmp_path, save):
    path = save(tmp_path / "a.mat", {"s": [{"wl": AXIS, "P": row, "Q": row**2} for row in F]})
    with pytest.raises(InputError, match="fields of values: P, Q"):
        solve(path)
    assert_clean(solve(path, files=FileOptions(calibration_key="P")))


def test_a_header_that_says_7_0(solve, tmp_path):
    assert_clean(solve(save_7_3(tmp_path / "a.mat", LAYOUTS["sparse"], b"MATLAB 7.0 MAT-file")))


def test_such_a_file_from_matlab_itself():
    path = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data" / "testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("this SciPy comes without its sample files")
    values = open_file(path, None).tables["testdouble"].values[:, 0]
    np.testing.assert_allclose(values, np.arange(9) * np.pi / 4)


def test_the_size_limit_counts_each_reference(solve, tmp_path, monkeypatch):
    path = save_7_3(tmp_path / "a.mat", {"cells": [np.ones(2000)]})
    with h5py.File(path, "r+") as file:
        file["many"] = np.array([file["cells"][0, 0]] * 20, h5py.ref_dtype)
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    assert path.stat().st_size < 100_000
    with pytest.raises(InputError, match="the limit is"):
        solve(path)


def test_the_size_limit_counts_a_sparse_matrix_in_full(solve, tmp_path):
    with pytest.raises(InputError, match="the limit of"):
        solve(save_7_3(tmp_path / "a.mat", {"T": sparse.eye_array(10_000, format="csc")}))


def test_a_link_to_another_file_is_not_followed(solve, tmp_path):
    other = save_7_3(tmp_path / "other.mat", {"T": F})
    path = save_7_3(tmp_path / "a.mat", {"wl": AXIS})
    with h5py.File(path, "r+") as file:
        file["T"] = h5py.ExternalLink(str(other), "T")
    with pytest.raises(InputError, match="links to data elsewhere"):
        solve(path)


def test_a_cut_file_is_refused(solve, tmp_path):
    path = save_7_3(tmp_path / "a.mat", LAYOUTS["nested struct"])
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(InputError, match="a.mat cannot be read"):
        solve(path)
