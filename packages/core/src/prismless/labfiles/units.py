"""The units of a wavelength axis, and the signs by which names and numbers show one."""

import re

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.labfiles.messages import file_option

_LIGHT_NM_THZ = 299_792.458  # the speed of light
_LENGTHS_NM = {"m": 1e9, "mm": 1e6, "um": 1e3, "nm": 1.0, "angstrom": 0.1, "pm": 1e-3}
_FREQUENCIES_THZ = {
    "thz": 1.0,
    "ghz": 1e-3,
    "mhz": 1e-6,
    "hz": 1e-12,
    "cm-1": 0.0299792458,
    "um-1": 299.792458,
    "ev": 241.7989242,
}
AXIS_UNITS = (*_LENGTHS_NM, *_FREQUENCIES_THZ)
AIR_UNITS = ("nm_air", "um_air", "angstrom_air")
_NEVER_GUESSED = ("angstrom", "ev", "um-1")  # their numbers look just like nm and µm
_SPELT = {"um": "µm", "um-1": "1/µm", "ev": "eV"}

SHORTEST_NM = 100
"""Smaller whole numbers are more likely to count something than to be wavelengths."""

_PLAUSIBLE_NM = (SHORTEST_NM, 30_000)  # for an axis that states no unit
_POSSIBLE_NM = (1.0, 1e7)  # for one that does
_NM_OR_THZ = (30, 380)  # 193 is the telecom band in THz, and deep ultraviolet in nm
_WIDEST_SPAN = 20  # the ratio of a sweep's ends; a sensor's response often spans more

_FEWEST_IRREGULAR = 8  # samples needed to recognise an unnamed sweep that is not in strict order
_REGULAR_SHARE = 0.85  # of such a sweep's steps must be near the usual step,
_STEP_SPREAD = 0.3  # which means within this share of it, as on a grating's detector
_MOST_REPEATS = 20  # times that such a sweep may stay at each wavelength

_NAME_THE_UNIT = "Give its unit in its name, as in 'wavelength (nm)' or 'frequency (THz)'."
_WAVELENGTH = re.compile(
    r"wave.?len|wellenl|longueur|longitud|lunghezza|golflengte|comprimento|длина|波长|波長|파장"
    r"|λ|lambda|(?<![a-z])(wls?|wvl|lam)(?![a-z])|^wave(\s*[(\[].*)?$",
    re.I,
)
_FREQUENCY = re.compile(r"fr[eé]q|wave.?num", re.I)
_UNIT = re.compile(rf"(?<![^\W_])({'|'.join(AXIS_UNITS[::-1])})(?![^\W_])")

_IN_AIR = re.compile(r"(nm|um|angstrom|length|lambda|λ)[\W_]*(in[\W_]+)?air(?![a-z]|.?clad)")


def is_ordered(values: FloatArray) -> bool:
    """Whether values strictly rise or strictly fall."""
    if not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    return len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())


def is_index(values: FloatArray) -> bool:
    """Whether values are 0, 1, 2 … or 1, 2, 3 …."""
    return len(values) > 1 and values[0] in (0, 1) and bool((values[1:] == values[:-1] + 1).all())


def is_even(values: FloatArray, tolerance: float, fewest: int = 3) -> bool:
    """Whether there are `fewest` values or more, whose steps differ by less than this share."""
    steps = np.diff(values)
    return len(values) >= fewest and bool(np.ptp(steps) < tolerance * abs(steps.mean()))


def are_whole(values: FloatArray) -> bool:
    """Whether all values are whole numbers."""
    return bool((values == values.round()).all())


def names_axis(name: str) -> bool:
    """Whether a name is that of a wavelength or frequency axis, and not of a sensor."""
    bare = re.sub(r"[\W_]|^x|^(photon)?.?energy", "", plain_unit(name))
    is_unit = bare in ("nm", "um", "thz", "ev", "angstrom")
    return is_unit or bool(_WAVELENGTH.search(name) or _FREQUENCY.search(name))


def states_unit(name: str) -> bool:
    """Whether a name holds a unit of wavelength or frequency."""
    return bool(_UNIT.search(plain_unit(name)))


def could_be_axis(values: FloatArray) -> bool:
    """Whether unnamed values look like a sweep rather than like a sensor's response to one."""
    if not (is_ordered(values) or _is_stitched(values)) or is_index(values) or values.min() <= 0:
        return False
    units = [unit for unit in AXIS_UNITS if unit not in _NEVER_GUESSED]
    return values.max() < _WIDEST_SPAN * values.min() and bool(_fitting_units(values, units))


def to_nanometres(
    values: FloatArray, name: str, unit: str | None, source: str, *, has_option: bool = False
) -> tuple[FloatArray, str]:
    """Convert an axis by the unit given, else by its name, else by its size.

    `has_option` tells whether the option `axis_unit` is meant for this file, so that an error may
    advise it. Returned are the wavelengths in vacuum in nm, and a few words on their former unit.
    """
    fix = f"Give its unit with {file_option('axis_unit')}." if has_option else _NAME_THE_UNIT
    if unit is None and re.search(r"raman.?shift", name, re.I):
        raise InputError(f"{source}: {name!r} is a shift. Export the wavelengths themselves.")
    if values.min() <= 0:
        raise InputError(f"{source}: wavelengths must be positive, but one is {values.min():g}.")
    how, span = "", f"runs from {values.min():g} to {values.max():g}"
    is_in_air = unit in AIR_UNITS or (not unit and bool(_IN_AIR.search(plain_unit(name))))
    if unit is None and (stated := _UNIT.findall(plain_unit(name))):
        if not _fitting_units(values, [unit := stated[-1]], _POSSIBLE_NM):
            raise InputError(
                f"{source}: {name!r} {span}, which is no light in {_spelt(unit)}. {fix}"
            )
    elif unit is None:
        if len(fitting := _likely_units(values, name)) != 1:
            units = " or ".join(map(_spelt, fitting)) or "any unit"
            raise InputError(f"{source}: the axis {span}, and may be in {units}. {fix}")
        unit, how = fitting[0], " (a guess, going by their size)"
    wavelengths_nm = _convert(values, unit := unit.removesuffix("_air"))
    if is_in_air and unit in _LENGTHS_NM:
        return _in_vacuum(wavelengths_nm), f"in {_spelt(unit)}{how}, converted from air to vacuum"
    return wavelengths_nm, f"in {_spelt(unit)}{how}"


def plain_unit(name: str) -> str:
    """Return a name in lower case, with any unit in it spelt as in `AXIS_UNITS`."""
    name = re.sub(r"[µμ]m|micron\w*|micromet\w+|мкм", "um", name.lower())
    name = re.sub(r"(?:1/|\bper[ _]|_per_)([cu]m)|([cu]m)\^?[-⁻][1¹]", r" \1\2-1", name).strip()
    name = re.sub(r"[aå]ngstr[^\W_]+|\bå\b", "angstrom", name)
    return re.sub(r"nanomet[^\W_]+|\bнм\b", "nm", name)


def _likely_units(values: FloatArray, name: str) -> list[str]:
    """Return the units that an axis may be in, if its name states none."""
    units = ["m", "um", "nm"] if _WAVELENGTH.search(name) else ["m", "um", "nm", "thz", "hz"]
    if _FREQUENCY.search(name):
        units = ["cm-1", "um-1"] if "num" in name.lower() else ["thz", "ghz", "hz"]
    fitting = _fitting_units(values, units)
    # Unnamed, 400 to 800 is visible light in nm far more often than in THz.
    return fitting if _NM_OR_THZ[0] < values.min() <= values.max() < _NM_OR_THZ[1] else fitting[:1]


def _in_vacuum(air_nm: FloatArray) -> FloatArray:
    """Convert wavelengths in standard air: dry, at 15 °C and 1013.25 hPa.

    The index is Edlén's, as revised by Birch and Downs, Metrologia 31, 315 (1994). Below 200 nm
    air is opaque, and the formula is held at its value there.
    """
    squared = (1e3 / (air_nm.clip(200) * 1.00028)) ** 2  # the wavenumber in vacuum, in 1/µm
    return air_nm * (1 + 1e-8 * (8342.54 + 2406147 / (130 - squared) + 15998 / (38.9 - squared)))


def _is_stitched(values: FloatArray) -> bool:
    """Whether values advance in regular steps, but now and then stand still or start again."""
    if not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    moves = steps[steps != 0]
    if len(moves) < max(_FEWEST_IRREGULAR, len(steps) / _MOST_REPEATS):
        return False
    usual = np.median(moves)
    return bool(np.mean(np.abs(moves - usual) < _STEP_SPREAD * abs(usual)) >= _REGULAR_SHARE)


def _spelt(unit: str) -> str:
    return _SPELT.get(unit) or (unit.upper().replace("HZ", "Hz") if "hz" in unit else unit)


def _convert(values: FloatArray, unit: str) -> FloatArray:
    if unit in _LENGTHS_NM:
        return values * _LENGTHS_NM[unit]
    return _LIGHT_NM_THZ / (values * _FREQUENCIES_THZ[unit])


def _fitting_units(
    values: FloatArray, units: list[str], span_nm: tuple[float, float] = _PLAUSIBLE_NM
) -> list[str]:
    """Return the units in which all the values would lie within `span_nm`."""
    ends = np.array([values.min(), values.max()])
    converted = {unit: _convert(ends, unit) for unit in units}
    return [
        unit for unit, nm in converted.items() if span_nm[0] <= nm.min() <= nm.max() <= span_nm[1]
    ]
