"""Read a lab's files. Each takes the same path, from bytes to meaning:

    opening.py     lists folders, and hands each file to one of the next two
    instruments/   formats that announce themselves, such as Touchstone; a plugin can add one
    containers/    text, xlsx, JSON, NumPy, MAT, HDF5 and images
    table.py       what they return: numbers, with the names that stood around them
    meaning/       which is the axis, its unit, the scale and the sensors

`calibration.py`, `readings.py` and `spectra.py` go down that path for each kind of input.
`stamp.py` is the first line of our own calibrations. `names.py` and `units.py` are the
vocabulary of all.
"""

from prismless.labfiles.calibration import (
    Calibration,
    parse_band,
    parse_wavelengths,
    read_calibration,
)
from prismless.labfiles.containers.text import text_tables
from prismless.labfiles.meaning.frames import frame_shapes_in
from prismless.labfiles.meaning.sensors import Selection, SensorList, SensorSet
from prismless.labfiles.meaning.sweep import GivenWavelengths
from prismless.labfiles.opening import Source, as_path, input_files, open_file
from prismless.labfiles.options import FileOptions
from prismless.labfiles.readings import ReadingFiles, Readings, read_readings
from prismless.labfiles.spectra import Spectra, read_library, read_reference
from prismless.labfiles.table import Table
from prismless.labfiles.units import names_axis, to_nanometres

__all__ = [
    "Calibration",
    "FileOptions",
    "GivenWavelengths",
    "ReadingFiles",
    "Readings",
    "Selection",
    "SensorList",
    "SensorSet",
    "Source",
    "Spectra",
    "Table",
    "as_path",
    "frame_shapes_in",
    "input_files",
    "names_axis",
    "open_file",
    "parse_band",
    "parse_wavelengths",
    "read_calibration",
    "read_library",
    "read_readings",
    "read_reference",
    "text_tables",
    "to_nanometres",
]
