"""Material files that a spec names: tables of n and k, and pages of refractiveindex.info."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.materials.refractiveindex import IndexCurve, read_page
from prismless.spec.decoding import decode_text

if TYPE_CHECKING:
    from prismless.labfiles import Table

_HOW = (
    "A material file is a YAML page of refractiveindex.info, or a table of `wavelength_nm`, "
    "`index` and perhaps `k`, with a decimal point or semicolons between the columns."
)
_LARGEST_BYTES = 10_000_000  # a larger file is no page of text, so it goes to the lab files' reader
_NEGLIGIBLE_K = 1e-6  # 0.35 dB/cm at 1550 nm
_INDEX_RANGE = (1.0, 10.0)  # what a spec allows
_K_NAME = re.compile(r"\W*(k|κ|kappa|extinction.*)\W*", re.I)
_N_NAME = re.compile(r"\W*(n|(refractive.)?index.*)\W*", re.I)
_HEADING = re.compile(r"(?=.*\b(wl|wavelength))(?=.*\b[nk]\b)(?!\W*\d).*", re.I)

Band = tuple[float, float]


def inline_index_tables(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Replace each material file by its numbers, so that a run never depends on the file."""
    materials = content.get("materials")
    if isinstance(materials, dict):
        for role in ("solid", "void", "substrate"):
            name = materials.get(role)
            if isinstance(name, str) and Path(name).suffix:
                try:
                    materials[role] = _index_table(folder / name, _band_nm(content))
                except InputError as error:
                    raise InputError(f"materials.{role}: {error}") from None
    return content


def _band_nm(content: dict[str, Any]) -> Band:
    band = content.get("band")
    low, high = (band.get(key) if isinstance(band, dict) else None for key in ("min_nm", "max_nm"))
    if not (isinstance(low, int | float) and isinstance(high, int | float) and 0 < low < high):
        raise InputError(
            "A material file is read for the band. Give band.min_nm and a larger band.max_nm."
        )
    return low, high


def _index_table(path: Path, band_nm: Band) -> dict[str, list[float]]:
    try:
        found = list(_read_curves(path, band_nm))
    except InputError as error:
        # A lab file's error ends in a sentence on the flags of `reconstruct`; ours have no stop.
        cause = str(error).rsplit(". ", 1)[0] if str(error).endswith(".") else error
        raise InputError(f"{cause}. {_HOW}") from None
    indices = [_sorted(curve) for quantity, curve in found if quantity == "n"]
    if len(indices) != 1:
        raise InputError(f"{path} gives the index {len(indices)} times, not once. {_HOW}")
    (wavelengths_nm, index), (low, high) = indices[0], _INDEX_RANGE
    if wavelengths_nm[0] > band_nm[0] or wavelengths_nm[-1] < band_nm[1]:
        raise InputError(
            f"{path} is known from {wavelengths_nm[0]:g} to {wavelengths_nm[-1]:g} nm, not from "
            f"{band_nm[0]:g} to {band_nm[1]:g}. Move the band, or give a file that covers it."
        )
    usable = (low <= index) & (index <= high) & (np.diff(wavelengths_nm, prepend=0) > 0)
    # The rows that the band rests on: those inside it, and the next on each side.
    first = int(np.searchsorted(wavelengths_nm, band_nm[0], "right")) - 1
    last = int(np.searchsorted(wavelengths_nm, band_nm[1], "left"))
    if not usable[first : last + 1].all():
        row = first + int(usable[first : last + 1].argmin())
        raise InputError(
            f"{path} gives an index of {index[row]:g} at {wavelengths_nm[row]:g} nm. Around the "
            f"band, give one index for each wavelength, between {low:g} and {high:g}."
        )
    for absorption in (_sorted(curve) for quantity, curve in found if quantity == "k"):
        _require_transparent(path, absorption, band_nm)
        usable &= _k_at(absorption, wavelengths_nm) <= _NEGLIGIBLE_K
    # Only the clear stretch around the band is kept, so a band moved later cannot absorb unnoticed.
    while first > 0 and usable[first - 1]:
        first -= 1
    while last + 1 < len(usable) and usable[last + 1]:
        last += 1
    kept = slice(first, last + 1)
    return {"wavelengths_nm": wavelengths_nm[kept].tolist(), "index": index[kept].tolist()}


def _sorted(curve: IndexCurve) -> IndexCurve:
    """By wavelength, without rows that merely repeat."""
    rows = np.column_stack([curve.wavelengths_nm.round(6), curve.values])
    return IndexCurve(*np.unique(rows, axis=0).T)


def _k_at(absorption: IndexCurve, wavelengths_nm: FloatArray) -> FloatArray:
    """Zero beyond the table's ends: k is commonly listed only where it could be measured."""
    return np.interp(wavelengths_nm, absorption.wavelengths_nm, np.abs(absorption.values), 0, 0)


def _require_transparent(path: Path, absorption: IndexCurve, band_nm: Band) -> None:
    places_nm = np.union1d(absorption.wavelengths_nm.clip(*band_nm), band_nm)
    k = _k_at(absorption, places_nm)
    if k.max() > _NEGLIGIBLE_K:
        worst_nm = places_nm[k.argmax()]
        db_per_cm = 10 / math.log(10) * 4 * math.pi * k.max() / (worst_nm * 1e-7)
        raise InputError(
            f"{path} has k = {k.max():.2g} at {worst_nm:g} nm, inside the band: a loss of "
            f"{db_per_cm:.3g} dB/cm, and absorption cannot be modelled. Move the band, or "
            "remove k from the file to design as if there were none."
        )


def _read_curves(path: Path, band_nm: Band) -> Iterator[tuple[str, IndexCurve]]:
    """Each ("n" or "k", curve) that a file holds."""
    from prismless.labfiles import open_file

    try:
        raw = path.read_bytes() if path.stat().st_size <= _LARGEST_BYTES else b""
    except OSError:
        raw = b""  # `open_file` says why
    text = decode_text(raw)
    if raw and (path.suffix.lower() in (".yml", ".yaml") or re.search(r"^DATA:", text, re.M)):
        try:
            yield from read_page(text, band_nm)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return
    tables = _blocks(text, path) or list(open_file(path, None).tables.values())
    for table in tables:
        yield from _curves_of(table)


def _blocks(text: str, path: Path) -> "list[Table]":
    """The tables of a file with "wl,n" above "wl,k", as the site exports; else an empty list."""
    from prismless.labfiles import text_tables

    starts = [n for n, line in enumerate(text.split("\n"), 1) if _HEADING.fullmatch(line[:200])]
    return text_tables(text, str(path), starts) if len(starts) > 1 else []


def _curves_of(table: "Table") -> Iterator[tuple[str, IndexCurve]]:
    """Columns go by their names; without those, the order is wavelength, n, k."""
    from prismless.labfiles import names_axis, to_nanometres

    width = table.values.shape[1]
    if width < 2:
        raise InputError(f"{table.source} is not a table of two or three columns")
    table.require_finite()
    names = table.column_names or ("wavelength", *[""] * (width - 1))
    if any(re.fullmatch(r"\d+[.,]\d+", name) for name in names):
        # In two columns, a damaged first row looks like a heading.
        raise InputError(
            f"{table.source} has a row that is half text and half number: {', '.join(names)}"
        )
    axis = next((column for column, name in enumerate(names) if names_axis(name)), 0)
    wavelengths_nm, _ = to_nanometres(table.values[:, axis], names[axis], None, table.source)
    others = [column for column in range(width) if column != axis]
    candidates = [column for column in others if not _K_NAME.fullmatch(names[column])]
    index = [column for column in candidates if _N_NAME.fullmatch(names[column])] or candidates[:1]
    for column in others:
        yield "n" if column in index else "k", IndexCurve(wavelengths_nm, table.values[:, column])
