"""Writing files so that nothing is lost: checked names, atomic replacement, and safe CSV."""

import csv
import io
import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from prismless.errors import InputError, WriteError, option

_RUN_MARKS = ("design.npz", "checkpoint.npz", "starts.json")  # one of them, beside a spec.toml
_RUN_FILES = frozenset(
    {
        *_RUN_MARKS,
        *("spec.toml", "settings.json", "metrics.json", "report.html", "overview.png"),
        *("response.csv", "budget.csv", "history.csv", "starts.csv"),
    }
)
_RUN_SUBFOLDERS = re.compile(r"figures|members|starts|start-from|verify-.+|evaluate(-\d+)?")


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`; on success the file there replaces `path`.

    The suffix is kept, because writers choose a format by it. An `OSError` becomes a `WriteError`
    that names `path`.
    """
    # The stem is cut so that the temporary name fits wherever the final one does.
    temporary = path.with_name(f".{path.stem[:40]}.{uuid.uuid4().hex[:8]}.partial{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        kept = " The earlier file is unchanged." if path.is_file() else ""
        failure = WriteError(
            f"{path} could not be written: {error.strerror or error}.{kept} Check the disk's free "
            "space, your quota and the folder's permissions, or write elsewhere."
        )
        failure.errno = error.errno
        raise failure from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def is_half_written(path: Path) -> bool:
    """Whether this is one of `atomic_path`'s temporary names, which a killed writer leaves."""
    return re.fullmatch(r"\..+\.[0-9a-f]{8}\.partial(\.[^.]+)?", path.name) is not None


def check_output(path: Path, overwrite: bool, inputs: Iterable[object] = ()) -> None:
    """Refuse, before any long work, an output file that must not or cannot be written.

    Neither a file of any run folder nor an input may be replaced, even with `overwrite`.

    Args:
        path: the file to be written.
        overwrite: whether an existing file may be replaced.
        inputs: what the call reads. Anything but a path, such as None or an array, is passed over.
    """
    for given in inputs:
        if isinstance(given, str | os.PathLike) and _same_file(path, given):
            raise InputError(f"{path} is one of the inputs. Choose another name for the output.")
    if run := _run_that_owns(path):
        raise InputError(
            f"{path} is one of the run {run}'s own files. Choose another name for the output."
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists already. Choose another name, or pass {option('overwrite', True)}."
        )
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder {path.parent} is not writable. Choose another.")


def check_outputs(
    paths: Iterable[Path | None], overwrite: bool, inputs: Iterable[object] = ()
) -> None:
    """`check_output` for each of one call's outputs, which must also differ from each other."""
    outputs, inputs = [path for path in paths if path is not None], list(inputs)
    for number, path in enumerate(outputs):
        if any(os.path.realpath(path) == os.path.realpath(other) for other in outputs[:number]):
            raise InputError(f"Two outputs would be written to {path}. Give each its own name.")
        check_output(path, overwrite, inputs)


def _same_file(first: Path, second: str | os.PathLike[str]) -> bool:
    """Whether two names lead to one existing file, by whatever links or spellings."""
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return False


def _run_that_owns(path: Path) -> Path | None:
    """The run folder that holds, or will hold, a file of its own at `path`."""
    # A link counts both where it lies and where it leads.
    for place in (Path(os.path.realpath(path.parent), path.name), Path(os.path.realpath(path))):
        for folder in place.parents:
            first = place.relative_to(folder).parts[0].lower()  # some file systems ignore case
            if folder == place.parent:
                is_own = first in _RUN_FILES
            else:
                is_own = bool(_RUN_SUBFOLDERS.fullmatch(first)) and place.is_file()
            if is_own and _is_run(folder):
                return folder
    return None


def _is_run(folder: Path) -> bool:
    return (folder / "spec.toml").is_file() and any((folder / n).is_file() for n in _RUN_MARKS)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        # A file's name can hold bytes that are not text; they are written as escapes.
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_bytes(path: Path, content: bytes) -> None:
    """Write bytes atomically."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON atomically; infinities and NaN become null."""
    finite = json.loads(json.dumps(content), parse_constant=lambda _: None)
    write_text(path, json.dumps(finite, indent=2, ensure_ascii=False) + "\n")


def write_arrays(path: Path, arrays: Mapping[str, Any], *, compress: bool = False) -> None:
    """Write an .npz atomically."""
    with atomic_path(path) as temporary:
        (np.savez_compressed if compress else np.savez)(temporary, **arrays)


def read_arrays(path: Path, required: Sequence[str]) -> dict[str, Any]:
    """Read every array of an .npz that prismless wrote."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            return {name: stored[name] for name in {*stored.files, *required}}
    except Exception as error:  # a damaged archive can raise nearly anything
        raise InputError(
            f"{path} is missing or damaged ({error}). Restore it from a copy, or design again."
        ) from None


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a table atomically. Text that a spreadsheet would run gets a leading apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(inert, header))
    writer.writerows(map(inert, row) for row in rows)
    write_text(path, buffer.getvalue())


def inert(cell: Any) -> Any:
    """Return a CSV cell, with an apostrophe in front if a spreadsheet would run it."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell
