"""Tell decibels from linear values, convert them, and notice a detector at its full scale."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from prismless.errors import InputError
from prismless.labfiles.messages import counted, file_option, listing, say_which
from prismless.labfiles.table import Table

_GUESSED_DB = "dB (being negative)"

_DECIBELS = re.compile(r"(?<![a-zA-Z])(?i:db[mw]?)(?![a-zA-Z])|[a-z]dBm?\b|\[LOG\]")
_LOSS = re.compile(r"loss|atten|(?<![a-z])il(?![a-z])", re.I)
# A bare "A" or "V" is left out: it is as often a trace's letter or a bias.
_LINEAR_UNIT = re.compile(
    r"([(\[/]\s*|(?<!\d)[_ ]|\d_(?=[fpn])|^)([fpnuµμm][AW]|m?A/W|counts?|cps|ADU|LIN)(?![a-zA-Z])"
    r"|[(\[]([nuµμm]?V|W)[)\]]"
)
_CURRENT = re.compile(r"current|responsivity|strom|courant|corriente|电流|電流", re.I)
_DRIVE = re.compile(r"heater|drive|tuning|\d\s*[uµμm]A", re.I)  # it names a sensor's setting

_MOST_LABELS = 5000  # enough of a large table's names to know its unit
_NOISE_BELOW_ZERO = 0.25  # the share of the peak by which noise may take a power below zero
_MOSTLY = 0.9  # the share of unlabelled values that must be negative to suggest dB
_LARGEST_DB = 300  # no instrument spans thirty orders of magnitude
_SMALLEST_DB = 0.01  # nor does a response vary so little: such numbers are amperes or watts

# The highest count of 8- to 24-bit converters, and of 10 to 14 bits stored at the top of 16.
_FULL_SCALES = frozenset(
    {2**bits - 1 for bits in (8, 10, 12, 14, 15, 16, 18, 20, 24)}
    | {2**16 - 2 ** (16 - bits) for bits in (10, 12, 14)}
)
_ROUND_DIGITS = 3  # two values with no more digits than this may well be equal by chance


def find_scale(table: Table, role: str, usual: str | None = None) -> str:
    """Return "linear" or a kind of dB: by the table's labels, else `usual`, else by its values.

    `role`, such as "calibration" or "readings", tells which option an error names.
    """
    if scale := _labelled_scale(table) or usual:
        return scale
    values = table.values[np.isfinite(table.values)]
    if not values.size:
        return "linear"
    low, high, middle = values.min(), values.max(), np.median(values)
    is_power = low >= -_NOISE_BELOW_ZERO * high or (
        low > -1 and values.mean() > _NOISE_BELOW_ZERO * np.abs(values).mean()
    )
    if is_power or max(high, -middle) > _LARGEST_DB or max(high, -low) < _SMALLEST_DB:
        return "linear"
    if np.mean(values < 0) > _MOSTLY and middle < -1:
        return _GUESSED_DB
    raise table.error(
        f"the values run from {low:.3g} to {high:.3g}, too negative for power "
        f"but not clearly in dB. {say_which(f'{role}_scale', 'db', 'linear')}"
    )


def to_linear(table: Table, scale: str, role: str) -> Table:
    """Return the table with linear values, and with `scale` set to what they were."""
    if scale == "linear":
        return replace(table, scale=scale)
    values, linear = table.values, file_option(f"{role}_scale", "linear")
    if scale == _GUESSED_DB:
        table = table.warned(
            "the values are negative and have no unit, so they were taken as dB. If they are "
            f"signed currents, give {linear}; if not, {file_option(f'{role}_scale', 'db')}."
        )
    else:
        scale = "dB"
    labels = [table.caption, *table.column_names[:_MOST_LABELS], *table.row_names[:_MOST_LABELS]]
    if _LOSS.search(" ".join(labels)) and np.median(values) > 0:
        values, scale = -values, "dB of loss"
    if values.max() > _LARGEST_DB:
        raise table.error(f"{values.max():g} is too large for dB. Give {linear}.")
    return replace(table, values=10 ** (values / 10), scale=scale)


def require_one_scale(tables: Sequence[Table], role: str) -> None:
    """Refuse tables of one measurement, already made linear, of which only some were in dB."""
    first = tables[0]
    for other in tables:
        if (other.scale == "linear") != (first.scale == "linear"):
            # The option would overrule the labels, so it is of no use if both have them.
            is_stated = _labelled_scale(first) and _labelled_scale(other)
            fix = f"If they are alike, say which they are with {file_option(f'{role}_scale')}."
            raise InputError(
                f"{first.source} seems to be {first.scale}, and {other.source} {other.scale}. "
                + ("Save both in one unit." if is_stated else fix)
            )


def saturation_warnings(
    values: Any,
    level: float | None = None,
    names: Sequence[str] = (),
    *,
    look_for_ties: bool = False,
) -> tuple[str, ...]:
    """Return a warning if some values, as they stand in the file, look saturated.

    Without a known `level`, the largest value is suspect if it is a converter's full scale, such
    as 4095. Among readings one may `look_for_ties` too; a response may really be flat at its top.
    `names` are the columns'. Values of more than two dimensions are a camera's frames.
    """
    top = float(values.max()) if level is None else level
    is_limit = level is not None or top in _FULL_SCALES
    if not (is_limit or (look_for_ties and _is_piled_up(values, top))):
        return ()
    count = counted(int((cut_off := values >= top).sum()), "pixel" if values.ndim > 2 else "value")
    where = f" (sensor {listing(list(compress(names, cut_off.any(axis=0))))})" if names else ""
    fix = "Measure again with less light, or leave those sensors out."
    return (f"the detector seems saturated, with {count} at {top:g}{where}. {fix}",) * bool(
        cut_off.any()
    )


def _is_piled_up(values: Any, top: float) -> bool:
    """Whether the largest value comes at least twice as often as any other but zero."""
    ties = np.count_nonzero(values == top)
    is_round = float(f"{top:.{_ROUND_DIGITS}g}") == top
    if top <= 0 or ties < (3 if is_round else 2):
        return False
    _, counts = np.unique(values[(values != top) & (values != 0)], return_counts=True)
    return bool(counts.size and ties >= 2 * counts.max())


def _labelled_scale(table: Table) -> str | None:
    """Return the scale that the names state, or else the text around them."""
    columns, rows = table.column_names[:_MOST_LABELS], table.row_names[:_MOST_LABELS]
    in_decibels = [name for name in columns if _DECIBELS.search(name)]
    others = [name for name in columns if not _DECIBELS.search(name)]
    if in_decibels and any(re.search(r"[(\[_][munµ]?[WVA]\b", name) for name in others):
        raise InputError(
            f"{table.source}: some sensors are in dB and some are not. Give all in one unit."
        )
    if in_decibels or any(map(_DECIBELS.search, rows)):
        return "db"
    if any(names and all(map(_states_linear, names)) for names in (columns, rows)):
        return "linear"
    if _DECIBELS.search(table.caption):
        return "db"
    return "linear" if _states_linear(table.value_label) else None


def _states_linear(name: str) -> bool:
    return bool(_LINEAR_UNIT.search(name) or _CURRENT.search(name)) and not _DRIVE.search(name)
