"""Formats that announce themselves, each with a short reader. A plugin can add to the table."""

import logging
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import NoReturn

from numpy.typing import ArrayLike

from prismless.errors import InputError
from prismless.extensions import Registry, hookimpl
from prismless.labfiles.instruments import s_parameters
from prismless.labfiles.table import Contents, Table

UNREADABLE = {
    ".xls": "an old Excel file",
    ".ods": "an OpenDocument spreadsheet",
    ".spc": "a Galactic SPC file",
    ".spe": "a Princeton Instruments SPE file",
    ".sif": "an Andor SIF file",
    ".spa": "a Thermo OMNIC file",
    ".spf2": "a Thorlabs SPF2 file",
    ".procspec": "an Ocean Optics ProcSpec file",
    **dict.fromkeys((".raw8", ".abs8", ".trm8", ".irr8", ".rfl8"), "an Avantes binary file"),
    ".omr": "a Keysight OMR file",
    ".tdms": "a LabVIEW TDMS file",
    **dict.fromkeys((".opj", ".opju"), "an Origin project"),
    **dict.fromkeys((".fsp", ".ldf"), "a Lumerical binary file"),
    ".parquet": "a Parquet file",
    **dict.fromkeys((".pkl", ".pickle"), "a Python pickle"),
}
"""What a file is, by its suffix, if it is in none of the containers."""


@dataclass(frozen=True)
class Instrument:
    """A reader for one file format. It is used if either its signature or a pattern fits.

    Attributes:
        name: The format's, for the sentence on how a file was read.
        read: Given the file's path and its decoded text, returns its columns by name, each of the
            same length. The names say what they hold, as in a CSV file: "wavelength (nm)" and
            "port 1 (dBm)". For a binary format the text is of no use. It may raise `InputError`.
        signature: A regular expression that the start of the decoded text matches.
        patterns: The files' names, in lower case, such as `*.s2p`. Folders are searched for them.
    """

    name: str
    read: Callable[[Path, str], Mapping[str, ArrayLike] | Contents | Table | None]
    signature: str = ""
    patterns: tuple[str, ...] = ()

    def fits(self, path: Path, text: str = "") -> bool:
        """Whether a file, of this name and decoded text, is in this format."""
        is_named = any(fnmatchcase(path.name.lower(), pattern) for pattern in self.patterns)
        return is_named or bool(self.signature and re.match(self.signature, text))


def unreadable(path: Path, what: str) -> InputError:
    """Return the error for a format that is known, but not read."""
    return InputError(f"{path} is {what}, which prismless cannot read. Export it as CSV or text.")


def _refused(what: str, signature: str) -> Instrument:
    def refuse(path: Path, text: str) -> NoReturn:
        raise unreadable(path, what)

    return Instrument(what, refuse, signature)


@hookimpl
def prismless_instruments() -> list[Instrument]:
    """Return the built-in readers, as a plugin's function of this name does."""
    touchstone_names = ("*.s[0-9]p", "*.s[0-9]*[0-9]p")
    return [
        Instrument(
            "Touchstone", s_parameters.touchstone, s_parameters.TOUCHSTONE, touchstone_names
        ),
        Instrument("Lumerical", s_parameters.lumerical, s_parameters.LUMERICAL, ("*.sparam",)),
        _refused("an old or encrypted Excel file", "ÐÏ\x11à"),
        _refused("a FITS image", "SIMPLE  = +T"),
        # Its rows hold one x and many y, which would pass for a table of several sensors.
        _refused("a packed JCAMP-DX file", r"(?s)\s*##TITLE.*?##XYDATA= *\(X\+\+"),
    ]


@cache
def all_instruments() -> list[Instrument]:
    """Return the table. Plugins come first, so that one may read what prismless refuses."""
    found, failures = Registry("instrument", Instrument, lambda: sys.modules[__name__]).discover()
    for failure in failures.values():
        logging.getLogger("prismless").warning(failure)
    return list(found.values())[::-1]
