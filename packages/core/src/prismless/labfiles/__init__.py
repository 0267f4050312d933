"""Read a lab's files: calibrations, readings and known spectra."""

from prismless.labfiles.arguments import GivenWavelengths, parse_band, parse_wavelengths
from prismless.labfiles.calibration import Calibration, read_calibration
from prismless.labfiles.folders import input_files
from prismless.labfiles.formats import open_file, text_tables
from prismless.labfiles.known_spectra import read_library, read_reference
from prismless.labfiles.options import FileOptions
from prismless.labfiles.reading_files import ReadingFiles, Source, as_path
from prismless.labfiles.readings import Readings, read_readings
from prismless.labfiles.sensors import Selection, SensorList, SensorSet
from prismless.labfiles.spectra import Spectra
from prismless.labfiles.stacks import frame_shapes_in
from prismless.labfiles.steps import (
    Measurement,
    dark_frames,
    gain_factors,
    prepare,
    read_per_sensor,
)
from prismless.labfiles.table import Table
from prismless.labfiles.units import names_axis, to_nanometres

__all__ = [
    "Calibration",
    "FileOptions",
    "GivenWavelengths",
    "Measurement",
    "ReadingFiles",
    "Readings",
    "Selection",
    "SensorList",
    "SensorSet",
    "Source",
    "Spectra",
    "Table",
    "as_path",
    "dark_frames",
    "frame_shapes_in",
    "gain_factors",
    "input_files",
    "names_axis",
    "open_file",
    "parse_band",
    "parse_wavelengths",
    "prepare",
    "read_calibration",
    "read_library",
    "read_per_sensor",
    "read_readings",
    "read_reference",
    "text_tables",
    "to_nanometres",
]
