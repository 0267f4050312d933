"""Recognise wavelength axes, their units, and decibels."""

import re

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.labfiles.table import Table

_LIGHT_NM_THZ = 299_792.458
_LENGTHS_NM = {"m": 1e9, "mm": 1e6, "um": 1e3, "nm": 1.0, "pm": 1e-3}
_FREQUENCIES_THZ = {"thz": 1.0, "ghz": 1e-3, "mhz": 1e-6, "hz": 1e-12, "cm-1": 0.0299792458}
AXIS_UNITS = (*_LENGTHS_NM, *_FREQUENCIES_THZ)
_PLAUSIBLE_NM = (100.0, 30_000.0)  # for an axis that states no unit

_WAVELENGTH = re.compile(
    r"wave.?len|wellenl|longueur|longitud|波长|波長|λ|lambda|(?<![a-z])(wls?|wvl|lam)(?![a-z])",
    re.I,
)
_FREQUENCY = re.compile(r"fr[eé]q|wave.?num", re.I)
_UNIT = re.compile(rf"(?<![^\W_])({'|'.join(AXIS_UNITS[::-1])})(?![^\W_])")
_DECIBELS = re.compile(r"(?<![a-zA-Z])(?i:db[mw]?)(?![a-zA-Z])|[a-z]dBm?\b")
_LOSS = re.compile(r"loss|atten|(?<![a-z])il(?![a-z])", re.I)


def is_ordered(values: FloatArray) -> bool:
    """Whether values strictly rise or strictly fall."""
    steps = np.diff(values)
    return len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())


def is_index(values: FloatArray) -> bool:
    """Whether values are 0, 1, 2 … or 1, 2, 3 …."""
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def names_axis(name: str) -> bool:
    """Whether a name is that of a wavelength or frequency axis, and not of a sensor."""
    bare = re.sub(r"[\W_]|^x", "", _plain(name))
    return bool(_WAVELENGTH.search(name) or _FREQUENCY.search(name)) or bare in ("nm", "um", "thz")


def could_be_axis(values: FloatArray) -> bool:
    """Whether unnamed values look like a sweep rather than like a sensor's response to one."""
    if not is_ordered(values) or is_index(values) or values.min() <= 0:
        return False
    return values.max() < 20 * values.min() and bool(_fitting_units(values, AXIS_UNITS))


def to_nanometres(
    values: FloatArray, name: str, unit: str | None, source: str
) -> tuple[FloatArray, str]:
    """Convert an axis by the unit given, else by its name, else by its size; say which it was."""
    if values.min() <= 0:
        raise InputError(f"{source}: wavelengths must be positive, but one is {values.min():g}.")
    stated = _UNIT.findall(_plain(name))
    how = ""
    if unit is None and stated:
        unit = stated[-1]
        if not _fitting_units(values, (unit,), (1.0, 1e7)):
            raise InputError(
                f"{source}: {name!r} runs from {values.min():g} to {values.max():g}, which is no "
                f"light in {_spelt(unit)}. Correct the name, or give --axis-unit."
            )
    elif unit is None:
        options: tuple[str, ...] = ("m", "um", "nm")
        if not _WAVELENGTH.search(name):
            options += ("thz", "hz")
        if _FREQUENCY.search(name):
            options = ("cm-1",) if "num" in name.lower() else ("thz", "ghz", "hz")
        fitting = _fitting_units(values, options)
        # Unnamed, 400 to 800 is visible light in nm far more often than in THz, and 1.5 is not
        # a frequency at all; but 193 is the telecom band in THz as well as deep ultraviolet.
        if len(fitting) > 1 and not (values.min() > 30 and values.max() < 380):
            fitting = fitting[:1]
        if len(fitting) != 1:
            choice = " or ".join(map(_spelt, fitting)) or "any unit"
            raise InputError(
                f"{source}: the axis runs from {values.min():g} to {values.max():g} and states "
                f"no unit; it may be in {choice}. Say which with --axis-unit."
            )
        unit, how = fitting[0], " (going by their size)"
    return _convert(values, unit), f"in {_spelt(unit)}{how}"


def to_linear(table: Table, scale: str | None, flag: str) -> tuple[FloatArray, str]:
    """Return a table's values as linear power, and a word on their scale.

    Power cannot be negative, apart from a little noise. So mostly negative values are in dB, and
    values that are neither that nor mostly positive need a label or the flag.
    """
    values = table.values
    labels = " ".join([table.caption, *table.column_names[:5000], *table.row_names[:5000]])
    word = "dB"
    if scale is None:
        marked = [bool(_DECIBELS.search(name)) for name in table.column_names]
        others = [name for name, mark in zip(table.column_names, marked, strict=True) if not mark]
        if any(marked) and any(re.search(r"[(\[_][munµ]?[WVA]\b", name) for name in others):
            raise InputError(
                f"{table.source}: some sensors are in dB and some are not. Give all in one unit."
            )
        low, high = values.min(), values.max()
        if _DECIBELS.search(labels):
            scale = "db"
        elif low >= -0.25 * high or (low > -1 and values.mean() > 0.25 * np.abs(values).mean()):
            scale = "linear"
        elif np.mean(values < 0) > 0.9 and np.median(values) < -1:
            scale, word = "db", "dB (being negative)"
        else:
            raise InputError(
                f"{table.extent()}: the values run from {low:.3g} to {high:.3g}, too negative for "
                f"power but not clearly in dB. Say which with {flag} db or {flag} linear."
            )
    if scale == "linear":
        return values, "linear"
    if _LOSS.search(labels) and np.median(values) > 0:
        values, word = -values, "dB of loss"
    if values.max() > 300:
        raise InputError(
            f"{table.extent()}: {values.max():g} is too large for dB. Give {flag} linear."
        )
    return 10 ** (values / 10), word


def _plain(name: str) -> str:
    name = re.sub(r"[µμ]m|micron\w*|micromet\w+", "um", name.lower())
    name = re.sub(r"1/cm|cm\^?[-⁻][1¹]", "cm-1", name)
    return re.sub(r"nanomet\w+", "nm", name)


def _spelt(unit: str) -> str:
    return {"um": "µm", "thz": "THz", "ghz": "GHz", "mhz": "MHz", "hz": "Hz"}.get(unit, unit)


def _convert(values: FloatArray, unit: str) -> FloatArray:
    if unit in _LENGTHS_NM:
        return values * _LENGTHS_NM[unit]
    return _LIGHT_NM_THZ / (values * _FREQUENCIES_THZ[unit])


def _fitting_units(
    values: FloatArray, units: tuple[str, ...], span_nm: tuple[float, float] = _PLAUSIBLE_NM
) -> list[str]:
    ends = np.array([values.min(), values.max()])
    converted = {unit: _convert(ends, unit) for unit in units}
    return [
        unit for unit, nm in converted.items() if span_nm[0] <= nm.min() <= nm.max() <= span_nm[1]
    ]
