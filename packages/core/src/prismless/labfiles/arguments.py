"""Wavelengths and bands as a user gives them: numbers, text such as "1550:1570", or a file."""

import os
import re

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError, option
from prismless.labfiles.options import FileOptions
from prismless.labfiles.reading_files import Source, as_path
from prismless.labfiles.sweep import Span, wavelengths_option
from prismless.labfiles.traces import read_wavelengths

GivenWavelengths = Span | FloatArray

_SHORTEST_NM = 10  # a smaller wavelength was surely given in another unit


def parse_wavelengths(
    wavelengths_nm: Source | None, files: FileOptions
) -> Span | FloatArray | None:
    """Return the wavelengths in nm, or their first and last, from a list, "1550:1570" or a file."""
    if wavelengths_nm is None:
        return None
    if (path := as_path(wavelengths_nm)) and os.path.isfile(path):  # noqa: PTH113 (never raises)
        return read_wavelengths(path, files)
    values = _parse_numbers(wavelengths_nm)
    if len(values) == 2 and values[0] != values[1]:
        return float(values[0]), float(values[1])
    if len(values) > 2 and not isinstance(wavelengths_nm, str):
        return values
    raise InputError(
        f"Give {wavelengths_option()} as FIRST:LAST in nm, such as 1550:1570, or name a file."
    )


def parse_band(band_nm: str | tuple[float, float] | None) -> tuple[float, float] | None:
    """Return a band's shortest and longest wavelength in nm, from a pair or from "420:650"."""
    if band_nm is None:
        return None
    if len(edges := _parse_numbers(band_nm)) != 2:
        spelt = option("band_nm", flag="band")
        raise InputError(f"Give {spelt} as FIRST:LAST in nm, such as 420:650.")
    return float(edges.min()), float(edges.max())


def _parse_numbers(given: Source) -> FloatArray:
    """Return the numbers of a list, or of text such as "1550:1570"; none if it is neither."""
    parts = given
    if isinstance(given, str):
        parts = re.split(r":|\.\.|(?<=\d)\s*[-–]", given.strip().removesuffix("nm"))
    try:
        values = np.asarray(parts, float)
    except (TypeError, ValueError):
        return np.empty(0)
    if values.ndim != 1 or not np.isfinite(values).all():
        return np.empty(0)
    if values.size and values.min() < _SHORTEST_NM:
        raise InputError(
            f"Wavelengths are given in nm, and {values.min():g} is too short for that."
        )
    return values
