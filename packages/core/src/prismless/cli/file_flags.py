"""The flags that say how to read a lab's files, and the check on outputs, for several commands."""

from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from prismless.errors import InputError

if TYPE_CHECKING:
    from prismless.labfiles.options import FileOptions

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
LAYOUT = "rows|columns"
FOR_EACH_SENSOR = "FILE|X|X,Y,..."


def flag(metavar: str, help: str, *names: str) -> Any:
    """Return an option whose help shows no default."""
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace older output.")]
Sensors = Annotated[str | None, flag("LIST", "Use only these: names, numbers from 1, 1-8, or F*.")]
Drop = Annotated[str | None, flag("LIST", "Leave these sensors out.")]
Band = Annotated[str | None, flag("FIRST:LAST", "Use only these wavelengths, in nm.")]
Wavelengths = Annotated[
    str | None, flag("FIRST:LAST|FILE", "In nm, for a calibration with no wavelength axis.")
]
Crop = Annotated[str | None, flag("A:B,C:D", "The rows and columns to use of a camera's frames.")]
Binning = Annotated[int | None, flag("N", "Average N x N pixels into one sensor.")]
StackAxis = Annotated[
    str | None, flag("first|last", "The axis of a stack that is its wavelengths.")
]
LongColumns = Annotated[
    str | None, flag("S,W,V", "A long calibration's sensor, wavelength and value columns.")
]
SensorsIn = Annotated[str | None, flag(LAYOUT, "The calibration's layout.")]
ReadingsIn = Annotated[str | None, flag(LAYOUT, "What one set of readings is.")]
ReadingsAxis = Annotated[
    str | None, flag("first|none", "Which list among the readings is an axis.")
]
ReadingsSensors = Annotated[
    str | None, flag("LIST", "The readings' columns that hold the sensors, in order.")
]
AxisUnit = Annotated[str | None, flag("UNIT", "nm, um, m, THz, GHz, Hz, cm-1, eV ...")]
DecimalMark = Annotated[str | None, flag("point|comma", "The decimal mark in text.")]
Scale = Annotated[str | None, flag("linear|db", "That file's scale, if it is not clear.")]
Key = Annotated[
    str | None, flag("NAME", "That file's sheet, variable or trace, if it has several.")
]


def file_options(context: typer.Context) -> "FileOptions":
    """Gather those of a command's flags that are fields of `FileOptions`."""
    from prismless.labfiles.options import FileOptions

    names = {field.name for field in fields(FileOptions)} & context.params.keys()
    return FileOptions(**{name: context.params[name] for name in names})


def check_outputs(
    out: Path, plot: Path | None, inputs: Iterable[Path | str | None], overwrite: bool
) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or a run's file."""
    from prismless import files
    from prismless.labfiles import input_files

    if plot and plot.suffix.lower() not in PICTURE_SUFFIXES:
        endings = ", ".join(PICTURE_SUFFIXES)
        raise InputError(f"--plot takes a file name that ends in {endings}: {plot}")
    files.check_outputs([out, plot], overwrite, input_files(*inputs))
