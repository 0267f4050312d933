"""What the name of a column, a row, a variable or a file says about its numbers."""

import re
import unicodedata

from prismless.labfiles.units import names_axis

UNCERTAINTY = re.compile(
    r"(?<![a-z])(std|stdev|stddev|sd|sem|sigma|σ|err|error|uncertainty|deviation|variance|noise"
    r"|min|max)(?![a-z])",
    re.I,
)
"""Found in the name of a spread that stands beside the values."""

EXPOSURE = re.compile(r"(sensor )?(a?gain|exposure|integration|int)( ?time)?|[at]int", re.I)
"""The whole spelling of a gain or an exposure."""

CLOCK = re.compile(r"(elapsed |unix )?(time|date|zeit)( ?(stamp|time))?|epoch|millis", re.I)
"""The whole spelling of a time."""

REPEAT = re.compile(r"(rep|repeat|repetition|replicate|trial|frame)( (no|nr|number|index))?", re.I)
"""The whole spelling of a counter of repeated measurements."""

SUMMARY = re.compile(
    r"(grand |sub)?totals?|sums?|summe|gesamt|somme|suma|totale|合计|合計|Σ"
    r"|mean|average|avg|median|mittelwert|moyenne",
    re.I,
)
"""The whole spelling of a sum or a mean."""

NUMBER_IN_NAME = re.compile(r"(\D*?)(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)(\D*)")
"""A name with one number, such as "T_1550.5nm": the text before it, the number, and the rest."""

_COUNTER = re.compile(r"(run|sweep|scan)( (no|nr|number|index))?")
_SURROUNDINGS = re.compile(r"(\w+ )?(temp|temperature|temperatur|humidity|pressure)( [ckf])?")
_DARK = re.compile(
    r"(^| )(dark|dunkel|background|bg)"
    r"( ?(\d+|[mu]?s|frames?|current|counts?|readings?|level|signal|noise|spectrum|offset|mean))*$"
)
_UNIT_AT_END = re.compile(r"\s*[(\[][^)\]]*[)\]]\s*$|_(dBm?|[mun]?W|nm|[um]m|[mu]?[sV]|[munp]A)$")


def without_unit(name: str) -> str:
    """Return "power" for "power (mW)" or "power_mW"."""
    return _UNIT_AT_END.sub("", name.strip())


def spelling(name: str) -> str:
    """Return a name without its unit, case, punctuation and leading zeros: "sensor 3"."""
    name = unicodedata.normalize("NFKC", without_unit(name)).casefold().lstrip("'")
    return " ".join(part.lstrip("0") or "0" for part in re.findall(r"\d+|[^\W\d_]+", name))


def family(name: str) -> str:
    """Return what numbered names have in common: "ch #" for both "ch1" and "CH 12"."""
    return re.sub(r"\d+", "#", spelling(name))


def is_dark(name: str) -> bool:
    """Whether a name is that of a reading without light: "chip_dark_2", but not "dark blue"."""
    return bool(_DARK.search(spelling(name)))


def is_bookkeeping(name: str) -> bool:
    """Whether a name is that of a time, a setting, a temperature or an error bar: no light."""
    plain = spelling(name)
    whole_names = (CLOCK, EXPOSURE, REPEAT, _COUNTER, _SURROUNDINGS)
    # "5 min" is a time that names a set of readings, not a minimum.
    is_spread = bool(UNCERTAINTY.search(re.sub(r"\d+ min\b", "", plain)))
    return is_spread or any(pattern.fullmatch(plain) for pattern in whole_names)


def suits_role(name: str, role: str) -> bool:
    """Whether a list or a variable of this name holds what is wanted.

    `role` is "readings", "dark", "gain" or "noise".
    """
    if role == "dark":
        return is_dark(name)
    if role == "gain":
        return bool(EXPOSURE.fullmatch(spelling(name)))
    if role == "noise":
        return bool(UNCERTAINTY.search(name))
    # "wavelength" lists the filters' centres, while "wavelength 550" names a set of readings.
    is_centre = names_axis(name) and not re.search(r"\d", name)
    return not (is_bookkeeping(name) or is_centre or spelling(name) in ("dark", "background"))
