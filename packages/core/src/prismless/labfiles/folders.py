"""List a folder's data files in the order of the numbers in their names, and read those numbers."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from prismless.arrays import FloatArray
from prismless.labfiles.names import is_dark
from prismless.labfiles.stamp import OPENING
from prismless.labfiles.units import could_be_axis, names_axis, states_unit

DATA_SUFFIXES = frozenset(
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


def list_folder(
    folder: Path,
    suffixes: Collection[str] = DATA_SUFFIXES,
    exclude: Collection[Path] = (),
    *,
    with_darks: bool = False,
    with_results: bool = False,
) -> tuple[list[Path], list[str]]:
    """Return a folder's data files in natural order, and a note if any dark ones were left out.

    Args:
        folder: Its subfolders are not searched.
        suffixes: Those of the files wanted, in lower case.
        exclude: Files that serve another purpose.
        with_darks: Whether files named "dark" or "background" are wanted too.
        with_results: Whether spectra and plots that prismless wrote are wanted too.
    """
    others = {path.resolve() for path in exclude}
    paths = [
        path
        for path in sorted(folder.iterdir())
        if path.is_file()
        and path.suffix.lower() in suffixes
        and not path.name.lower().startswith(_NO_DATA)
        and path.resolve() not in others
    ]
    results = [] if with_results else list(filter(is_own_output, paths))
    if len(results) <= len(paths) / 2:  # otherwise the data themselves were saved in such a way
        paths = sorted(set(paths) - set(results))
    darks, notes = [path for path in paths if is_dark(path.stem)], []
    if darks and len(darks) < len(paths) and not with_darks:
        paths = [path for path in paths if path not in darks]
        more = f" and {len(darks) - 1} more dark files" if len(darks) > 1 else ""
        notes.append(f"{darks[0].name}{more} left out")
    return [paths[index] for index in natural_order([path.stem for path in paths])], notes


def expand_pattern(path: Path) -> list[Path]:
    """Return the files that a pattern such as "*.csv" means, in natural order, or else the path.

    Windows' shells leave a pattern to the program.
    """
    matches = [] if os.path.exists(path) else glob.glob(str(path))  # noqa: PTH110, PTH207
    return [Path(matches[index]) for index in natural_order(matches)] or [path]


def input_files(*sources: object) -> tuple[Path, ...]:
    """Return the files that a call reads, from its files, folders, patterns and lists of them.

    Anything else, such as an array or None, is passed over.
    """
    files: list[Path] = []
    for source in sources:
        if isinstance(source, list | tuple):
            files += input_files(*(item for item in source if isinstance(item, str | os.PathLike)))
        elif isinstance(source, str | os.PathLike):
            for path in expand_pattern(Path(source).expanduser()):
                if os.path.isfile(path / "response.csv"):  # noqa: PTH113 (never raises)
                    files.append(path / "response.csv")
                elif os.path.isdir(path):  # noqa: PTH112
                    suffixes = {file.suffix.lower() for file in path.iterdir()}
                    files += list_folder(path, suffixes, with_darks=True)[0]
                elif os.path.isfile(path):  # noqa: PTH113
                    files.append(path)
    return tuple(file.absolute() for file in files)


def is_own_output(path: Path) -> bool:
    """Whether a file is a reconstruction or a calibration that prismless wrote, or a plot."""
    if path.suffix.lower() in (".svg", ".pdf"):
        return True
    with path.open("rb") as file:
        head = file.read(_OUTPUT_HEAD)
    # A linear method's spectrum has no "std", and so looks like a sweep; but for its usual name.
    is_plain = path.name == "spectrum.csv" and head.startswith(b"wavelength_nm,power")
    return is_plain or head.startswith(OPENING.encode()) or bool(_OWN_OUTPUT.match(head))


def natural_order(names: Sequence[str]) -> list[int]:
    """Return the indices that sort names by their numbers: -1 before 0.25, 0.5, 2 and 10."""
    keys = _split_names(names)
    return sorted(range(len(names)), key=keys.__getitem__)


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
