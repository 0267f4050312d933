"""A run folder. Each file is replaced atomically, and metrics.json marks a finished design."""

import base64
import csv
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError, option
from prismless.files import is_half_written, read_arrays, write_arrays
from prismless.operators.base import check_density
from prismless.operators.response import BandResponse
from prismless.runs.lock import LOCK_NAME, exclusive
from prismless.runs.summary import figure_rows, html_table
from prismless.sampled import with_wavelengths
from prismless.spec import load_spec

FORMAT = 1
"""Of the folder as a whole; it is stored in design.npz and in every JSON file."""


class NewerFormatError(InputError):
    """A file from a later release. Unlike a damaged one, it must never be rebuilt."""


class Run:
    """A design on disk, finished or not. Get one from `design` or `open_run`.

    Attributes:
        path: the folder.
        spec: the spec that it was designed to.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.spec = load_spec(path / "spec.toml")

    @property
    def finished(self) -> bool:
        """Whether the design ran to its end."""
        return (self.path / "metrics.json").exists()

    @property
    def density(self) -> FloatArray:
        """The pattern, shape (x, y); in an unfinished run, that of the last stage begun."""
        return self._array("density")

    @property
    def latent(self) -> FloatArray:
        """What the filter and the projection made the pattern from, shape (x, y)."""
        return self._array("latent")

    @property
    def metrics(self) -> dict[str, Any]:
        """The contents of metrics.json."""
        self.require_finished()
        return read_record(self.path / "metrics.json")

    @property
    def history(self) -> dict[str, FloatArray]:
        """The columns of history.csv by name, each of shape (evaluations,)."""
        return read_columns(self.path / "history.csv")

    @property
    def wavelengths_nm(self) -> FloatArray:
        """The evenly spaced wavelengths of `response`, as many as the device needs."""
        return stored_response(self).wavelengths_nm

    @property
    def response(self) -> FloatArray:
        """F at the evenly spaced `wavelengths_nm`, shape (sensors, wavelengths).

        With a tuner it has a row for each state and sensor, ordered by state. It remembers its
        wavelengths and the band's basis, so `prismless.objectives` take it as it is.
        """
        stored = stored_response(self)
        return with_wavelengths(stored.even, stored.wavelengths_nm, self.spec.band.basis)

    def require_finished(self) -> None:
        """Raise `InputError` unless the design ran to its end."""
        if not self.finished:
            raise InputError(
                f"The run {self.path} is not finished. "
                f"Repeat its design command with {option('resume', True)}."
            )

    def _array(self, name: str) -> FloatArray:
        path = self.path / "design.npz"
        stored = read_arrays(path, ("format", name))
        _check_format(stored["format"], path)
        return check_density(stored[name], self.spec.region.shape)

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r}, {'finished' if self.finished else 'unfinished'})"

    def _repr_html_(self) -> str | None:
        if not self.finished:
            return None
        return html_table(figure_rows(self.metrics)) + inline_image(
            self.path / "overview.png", "The device, its response and its convergence"
        )


def open_run(path: str | os.PathLike[str] | Run) -> Run:
    """Open the folder that a design wrote, finished or not. A `Run` is returned as it is."""
    if isinstance(path, Run):
        return path
    if not Path(path, "spec.toml").is_file():
        raise InputError(
            f"{path} is not a run folder: it has no spec.toml. Name the folder that a design wrote."
        )
    return Run(Path(path))


def stored_response(run: Run) -> BandResponse:
    """What a finished run's response.csv holds: the scatterer's F across the band as drawn."""
    run.require_finished()
    path = run.path / "response.csv"
    columns, band = np.array(list(read_columns(path).values())), run.spec.band
    if (
        len(columns) != run.spec.sensors.count + 1
        or columns.shape[1] < 2
        or not np.allclose(columns[0, [0, -1]], [band.min_nm, band.max_nm], rtol=1e-9)
    ):
        raise InputError(f"{path} is cut short, or does not match the spec. {_remedy(path)}")
    return BandResponse(run.spec.updated(band={"drift_nm": 0.0}), columns[0], columns[1:])


def write_design(folder: Path, density: FloatArray, latent: FloatArray, *, final: bool) -> None:
    """Write a run's design.npz. `final` marks a pattern that nothing may replace."""
    arrays = {"format": FORMAT, "density": density, "latent": latent, "final": final}
    write_arrays(folder / "design.npz", arrays, compress=final)


def holds_anything(folder: Path) -> bool:
    """Whether a folder has more in it than a lock and half-written files."""
    return folder.is_dir() and any(
        item.name.split(".")[:2] != LOCK_NAME.split(".") and not is_half_written(item)
        for item in folder.iterdir()
    )


def require_empty(folder: Path) -> None:
    """Raise `InputError` unless a new run may be written here."""
    if folder.is_file() or holds_anything(folder):
        raise InputError(f"{folder} is not empty. Choose another folder.")


@contextmanager
def locked(folder: Path) -> Iterator[Callable[[], None]]:
    """Make a folder if need be, and hold it for writing until the block ends.

    Yields a function that raises if another writer has taken the folder meanwhile.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Choose another.") from None
    with exclusive(folder) as require_held:
        for leftover in filter(is_half_written, list(folder.iterdir())):
            leftover.unlink()
        yield require_held


def next_result_folder(parent: Path, name: str) -> Path:
    """Make and return the first of `name`, `name-2`, … that holds no part of an earlier result."""
    number, folder = 1, parent / name
    while folder.is_file() or any(
        item.suffix in (".json", ".csv", ".png") and not is_half_written(item)
        for item in folder.glob("*")
    ):
        number += 1
        folder = parent / f"{name}-{number}"
    folder.mkdir(exist_ok=True)
    return folder


def read_record(path: Path) -> dict[str, Any]:
    """Read one of a run's JSON files, or raise `InputError` if it is damaged or too new."""
    try:
        record = json.loads(path.read_bytes())
        version = record["format"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). {_remedy(path)}") from None
    _check_format(version, path)
    return record


def read_columns(path: Path) -> dict[str, FloatArray]:
    """One of a run's numeric CSV files, by column."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        if not text.endswith("\n"):  # the last number may have lost digits, or its exponent
            raise ValueError("its last line is cut short")
        header, *rows = filter(None, csv.reader(text.splitlines()))
        values = np.array(rows, float).reshape(len(rows), len(header))
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path} is missing or was changed ({error}). {_remedy(path)}") from None
    return dict(zip(header, values.T, strict=True))


def is_whole_image(path: Path) -> bool:
    """Whether a PNG exists, and reaches its closing chunk."""
    return path.is_file() and path.read_bytes().endswith(b"IEND\xaeB`\x82")


def inline_image(path: Path, description: str) -> str:
    """A PNG as a self-contained HTML element, or nothing. `description` must be safe HTML."""
    if not is_whole_image(path):
        return ""
    encoded = base64.b64encode(path.read_bytes()).decode()
    style = "width:34rem;max-width:100%"  # at which a figure's text is as large as the page's
    return f'<img alt="{description}" style="{style}" src="data:image/png;base64,{encoded}">'


def _remedy(path: Path) -> str:
    if path.name in ("metrics.json", "response.csv"):
        return f"Repeat the run's design command with {option('resume', True)} to remake it."
    return "Restore it from a copy."


def _check_format(version: Any, path: Path) -> None:
    if version == FORMAT:
        return
    if np.asarray(version).dtype.kind in "iuf" and not np.ndim(version) and version > FORMAT:
        raise NewerFormatError(
            f"{path} has format {version}, from a newer prismless. Upgrade to read it."
        )
    raise InputError(
        f"{path} is damaged: its format is {version!r}, not the number {FORMAT}. {_remedy(path)}"
    )
