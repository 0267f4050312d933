"""Find the files that a user names, in the order of the numbers in their names, and open one."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.labfiles import containers
from prismless.labfiles.containers.text import decode, read_text
from prismless.labfiles.instruments import UNREADABLE, all_instruments, exports, unreadable
from prismless.labfiles.names import family, is_dark
from prismless.labfiles.table import Contents, Table, check_size
from prismless.labfiles.units import could_be_axis, names_axis, states_unit

Source = str | os.PathLike[str] | ArrayLike
"""A path, or the numbers themselves."""

OWN_CALIBRATION = "# prismless calibration"
"""How a calibration that prismless wrote begins."""

IMAGE_SUFFIXES = frozenset({".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".pgm"})
_DATA_SUFFIXES = frozenset(
    {".csv", ".tsv", ".txt", ".dat", ".asc", ".prn", ".lvm", ".xlsx", ".npy", ".npz", ".mat"}
    | {".h5", ".hdf5", ".xy"}
    # Text that bench spectrometers export: Avantes, Ocean Optics and StellarNet.
    | {".ttt", ".trt", ".tit", ".jaz", ".jazirrad", ".scope", ".irradiance", ".ssm", ".irr"}
)
_NO_DATA = (".", "~$", "readme", "notes", "license", "licence")  # how such files' names begin
# How a reconstruction's CSV, its .npz and a plot begin.
_OWN_OUTPUT = re.compile(
    rb"wavelength_nm,power[^\n]*,std|PK.{28}format\.npy.*wavelength_nm\.npy|\x89PNG.*Matplotlib",
    re.S,
)
_OUTPUT_HEAD = 300  # bytes
_DECIMAL = re.compile(r"\s*([-+]?\d+(?:[.,]\d+)?)")
_WHOLE = re.compile(r"\s*([-+]?\d+)")


def as_path(source: object) -> Path | None:
    """Return a source's path, or None if it is numbers."""
    return Path(source).expanduser() if isinstance(source, str | os.PathLike) else None


def open_file(path: Path, decimal: str | None) -> Contents:
    """Read every table and stack in a file. `decimal` is the user's word on its decimal mark."""
    try:
        check_size(path, size_bytes=path.stat().st_size)
        with path.open("rb") as file:
            head = file.read(128)
            text, note = ("", "") if containers.is_binary(head) else decode(head + file.read())
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Name another file.") from None
    if not text.strip() and not containers.is_binary(head):
        raise InputError(f"{path}, line 1: the file is empty. Check that it was saved whole.")
    if instrument := next((each for each in all_instruments() if each.fits(path, text)), None):
        with _blaming(f"{path} cannot be read as {instrument.name}", "Export it again."):
            return _as_contents(instrument.read(path, text), path, instrument.name)
    try:
        found = _as_contents(_open_container(path, head, text, decimal), path, note)
    except InputError:
        if what := UNREADABLE.get(path.suffix.lower()):
            raise unreadable(path, what) from None
        raise
    return replace(found, tables={name: exports.amended(t) for name, t in found.tables.items()})


def _open_container(
    path: Path, head: bytes, text: str, decimal: str | None
) -> Contents | Table | None:
    if containers.is_binary(head):
        fix = "It is damaged, or holds Python objects, which are never loaded. Save plain arrays."
        with _blaming(f"{path} cannot be read", fix):
            return containers.open_binary(path, head, decimal)
    if span := exports.ocean_optics_span(text, str(path)):
        return read_text(text, str(path), decimal, span)
    return containers.open_text(exports.without_arduino_stamps(text), str(path), decimal)


@contextmanager
def _blaming(fault: str, fix: str) -> Iterator[None]:
    """Turn any library's error for a damaged file into ours."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{fault} ({str(error).rstrip('.')}). {fix}") from error


def _as_contents(
    found: Mapping[str, ArrayLike] | Contents | Table | None, path: Path, note: str
) -> Contents:
    """Wrap what a reader returned, and add a note to each table."""
    if isinstance(found, Mapping):
        found = Table(str(path), np.column_stack(list(found.values())).astype(float), tuple(found))
    if not isinstance(found, Contents):
        found = Contents(str(path), {"": found} if found else {})
    if not found.stacks and not any(each.values.size for each in found.tables.values()):
        fix = "Check that it was saved whole, with units in the header and not in the cells."
        raise InputError(f"{path}, line 1: the file holds no numbers. {fix}")
    return replace(found, tables={name: each.noted(note) for name, each in found.tables.items()})


def list_folder(
    folder: Path, exclude: Collection[Path] = (), role: str = "readings"
) -> tuple[list[Path], list[str]]:
    """Return a folder's data files in natural order, and a note if dark ones were left out.

    Of tables, images and JSON files it returns the kind that the folder has most of.

    Args:
        folder: Its subfolders are not searched.
        exclude: Files that serve another purpose.
        role: A "dark" takes files named so too. "spectra" takes those that prismless wrote, and
            no images.
    """
    others = {path.resolve() for path in exclude}
    kinds: dict[str, list[Path]] = {"tables": [], "images": [], "json": []}
    for path in sorted(folder.iterdir()):
        if not path.is_file() or path.name.lower().startswith(_NO_DATA) or path.resolve() in others:
            continue
        if (suffix := path.suffix.lower()) in IMAGE_SUFFIXES and role != "spectra":
            kinds["images"].append(path)
        elif suffix in _DATA_SUFFIXES or any(each.fits(path) for each in all_instruments()):
            kinds["tables"].append(path)
        elif suffix == ".json":
            kinds["json"].append(path)
    listings = [_without_results_and_darks(paths, role) for paths in kinds.values()]
    # Beside other data, JSON files are more likely to hold its settings.
    paths, notes = max(listings[:2], key=lambda each: len(each[0]))
    paths, notes = (paths, notes) if paths else listings[2]
    return [paths[index] for index in natural_order([path.stem for path in paths])], notes


def _without_results_and_darks(paths: list[Path], role: str) -> tuple[list[Path], list[str]]:
    results = set() if role == "spectra" else set(filter(is_own_output, paths))
    if len(results) <= len(paths) / 2:  # otherwise the data themselves were saved in such a way
        paths = [path for path in paths if path not in results]
    darks = [path for path in paths if is_dark(path.stem)]
    if role == "dark" or len(darks) in (0, len(paths)):
        return paths, []
    more = f" and {len(darks) - 1} more dark files" if len(darks) > 1 else ""
    return [path for path in paths if path not in darks], [f"{darks[0].name}{more} left out"]


def expand_pattern(path: Path) -> list[Path]:
    """Return the files that a pattern such as "*.csv" means, in natural order, or else the path.

    Windows' shells leave a pattern to the program.
    """
    matches = [] if os.path.exists(path) else glob.glob(str(path))  # noqa: PTH110, PTH207
    return [Path(matches[index]) for index in natural_order(matches)] or [path]


def input_files(*sources: object) -> tuple[Path, ...]:
    """Return the files that no output may replace, from files, folders, patterns and lists of them.

    Anything else, such as an array or None, is passed over.
    """
    files: list[Path] = []
    items = (item for each in sources for item in (each if type(each) in (list, tuple) else [each]))  # type: ignore[attr-defined]
    for path in (
        match for given in map(as_path, items) if given for match in expand_pattern(given)
    ):
        if os.path.isfile(path / "response.csv"):  # noqa: PTH113 (never raises)
            files.append(path / "response.csv")
        elif os.path.isdir(path):  # noqa: PTH112
            files += [each for each in path.iterdir() if each.is_file() and not is_own_output(each)]
            files += list_folder(path)[0]
        elif os.path.isfile(path):  # noqa: PTH113
            files.append(path)
    return tuple(dict.fromkeys(file.absolute() for file in files))


def is_own_output(path: Path) -> bool:
    """Whether a file is a reconstruction or a calibration that prismless wrote, or a plot."""
    if path.suffix.lower() in (".svg", ".pdf"):
        return True
    with path.open("rb") as file:
        head = file.read(_OUTPUT_HEAD)
    # A linear method's spectrum has no "std", and so looks like a sweep; but for its usual name.
    is_plain = path.name == "spectrum.csv" and head.startswith(b"wavelength_nm,power")
    return is_plain or head.startswith(OWN_CALIBRATION.encode()) or bool(_OWN_OUTPUT.match(head))


def natural_order(names: Sequence[str]) -> list[int]:
    """Return the indices that sort names by their numbers: -1 before 0.25, 0.5, 2 and 10."""
    keys = _split_names(names)
    return sorted(range(len(names)), key=keys.__getitem__)


def intended_order(names: Sequence[str]) -> list[int]:
    """Return the indices that undo a shell's order, with state10 before state2. Keep any other."""
    bare = [re.sub(r"[\W_]", "", name) for name in names]  # some shells ignore punctuation
    is_sorted = list(names) == sorted(names) or bare == sorted(bare)
    is_series = len(set(map(family, names))) == 1
    return natural_order(names) if is_sorted and is_series else list(range(len(names)))


def wavelengths_in_names(names: Sequence[str]) -> tuple[FloatArray, str] | None:
    """Return the numbers in names such as "laser_1550.2nm" if they may be wavelengths.

    With them comes the text around the first one, which may tell their unit.
    """
    keys = _split_names(names)
    if len({key[::2] for key in keys}) > 1:
        return None
    found = []
    for place in range(1, len(keys[0]), 2):
        values = np.array([key[place] for key in keys], float)
        before, after = str(keys[0][place - 1]), str(keys[0][place + 1])
        is_named = states_unit(after) or names_axis(before)
        distinct = np.unique(values)
        is_counter = (np.diff(distinct) == 1).all()  # frame numbers, unless a unit says otherwise
        if could_be_axis(distinct) and (is_named or not is_counter):
            found.append((is_named, values, after if states_unit(after) else ""))
    found = [entry for entry in found if entry[0]] or found
    return found[0][1:] if len(found) == 1 else None


def _split_names(names: Sequence[str]) -> list[tuple[str | float, ...]]:
    """Split each name into text and numbers by turns, without the spaces that pad a number."""
    for pattern in (_DECIMAL, _WHOLE):
        parts = [pattern.split(name.casefold()) for name in names]
        # A hyphen that all like names have at the same place is a separator, not a minus sign.
        signs = defaultdict(set)
        for split in parts:
            for place in range(1, len(split), 2):
                signs[tuple(split[:place:2])].add(split[place].startswith("-"))
        keys = []
        for split in parts:
            key: list[str | float] = list(split)
            for place in range(1, len(split), 2):
                number = float(split[place].replace(",", "."))
                key[place] = number if len(signs[tuple(split[:place:2])]) > 1 else abs(number)
            keys.append(tuple(key))
        if len(set(keys)) == len({name.casefold() for name in names}):
            break  # otherwise "1.1" and "1.10" were two names, so the point is no decimal mark
    return keys
