"""What bench instruments' text exports do that a plain table does not.

Users open such files in a spreadsheet and save them again, so these rules go by the text and the
cells, whatever the container. Each leaves any other file as it is.
"""

import re
from dataclasses import replace

import numpy as np

from prismless.labfiles.containers.text import second_block
from prismless.labfiles.messages import counted, file_option
from prismless.labfiles.names import NUMBER_IN_NAME, is_bookkeeping, spelling
from prismless.labfiles.table import Table
from prismless.labfiles.units import states_unit

_OCEAN_MARKER = re.compile(r"[\s\"']*>{2,}([^<>]*)<{2,}\W*")
_ARDUINO_STAMP = re.compile(r"^\d\d:\d\d:\d\d\.\d{3} -> ", re.M)
_DECIBEL_LINE = re.compile(r"^.*(?:unit|scale|y.?axis).*\bdB.*$", re.I | re.M)
_VALUE_UNIT = re.compile(r"^\W*(?:y.?(?:axis)?.?)?units?\b[\s:;,=\"]+(.*)$", re.I | re.M)
_AXIS_UNIT = re.compile(r"^\W*x.?(?:axis)?.?(?:units?|mode)\b[\s:;,=\"]+(.*)$", re.I | re.M)
_DIVISION_IN_DB = re.compile(r"^\W*LSCL\W+0*[.,]?0*[1-9]", re.M)
_EPOCH_MS = 1e11  # larger numbers are times, in ms since 1970
_SHORTEST_SPECTRUM = 20  # wavelengths: so many in a row are no chance

# What each column of one measurement may be, by its spelling. Ocean Optics' Jaz uses the initials.
_KINDS = {
    "irradiance": re.compile(r"(absolute |spectral )?irradiance.*"),
    "processed": re.compile(r"p|processed|corrected|dark subtracted|scope corrected for dark"),
    "ratio": re.compile(r"tr|transmi\w+|reflect\w+"),
    "absorbance": re.compile(r"abs(orbance)?"),
    "sample": re.compile(r"s|samples?|scope|raw( data)?|signal|intensity|counts"),
    "dark": re.compile(r"d|dark|background"),
    "white": re.compile(r"r|ref(erence)?|white"),
    "never wanted": re.compile(r"raman shift|pixel|photon counts"),
}


def ocean_optics_span(text: str, source: str) -> tuple[int, int] | None:
    """Return the lines between >>>>>Begin<<<<< and >>>>>End<<<<<, whose words may be translated.

    An irradiance export has further blocks, of other titles, with the lamp's calibration.
    """
    lines = text.split("\n") if "<<" in text else []
    marks = {i: mark[1] for i, line in enumerate(lines) if (mark := _OCEAN_MARKER.fullmatch(line))}
    if not marks:
        return None
    blocks: dict[str, tuple[int, int]] = {}
    for (start, title), end in zip(marks.items(), [*marks, len(lines)][1:], strict=True):
        if title in blocks:
            raise second_block(source, start)
        if any(line.lstrip(' \t"')[:1].isdigit() for line in lines[start + 1 : end]):
            blocks[title] = start + 1, end
    spans = [span for title, span in blocks.items() if "calib" not in title.lower()]
    if len(spans) > 1:
        raise second_block(source, spans[1][0] - 1)
    return spans[0] if spans else (0, min(marks))  # some programs write only the closing line


def without_arduino_stamps(text: str) -> str:
    """Remove the time that Arduino's serial monitor puts before each line."""
    return _ARDUINO_STAMP.sub("", text) if " -> " in text else text


def amended(table: Table) -> Table:
    """Apply each instrument's rule to a table from a text file or a sheet."""
    for rule in (_stated_units, _yokogawa, _unused_pixels, _ocean_view_series, _hand_held_meter):
        table = rule(table)
    return table


def _stated_units(table: Table) -> Table:
    """Take the units from lines such as Thorlabs' "#XAxisUnit;nm_air" and "#YAxisUnit;dBm"."""
    value, axis = _VALUE_UNIT.search(table.header), _AXIS_UNIT.search(table.header)
    in_decibels = _DECIBEL_LINE.findall(f"{table.header}\n{table.footer}")
    return replace(
        table,
        caption=" ".join([table.caption, *in_decibels]),
        value_label=table.value_label or (f"({value[1].strip(' ,;()[]')})" if value else ""),
        axis_label=axis[1].strip() if axis else "",
    )


def _yokogawa(table: Table) -> Table:
    """Yokogawa's and Ando's analysers give the dB for each division only if the trace is in dB."""
    settings = f"{table.header}\n{table.footer}"
    is_in_decibels = _DIVISION_IN_DB.search(settings) and "BASEL" not in settings
    return replace(table, caption=f"{table.caption} dB") if is_in_decibels else table


def _unused_pixels(table: Table) -> Table:
    """B&W Tek's programs number the pixels at either end that have no wavelength."""
    if tuple(map(spelling, table.column_names[:2])) != ("pixel", "wavelength"):
        return table
    if len(used := np.flatnonzero(~np.isnan(table.values[:, 1]))) < 2:
        return table
    unused = [*range(used[0]), *range(used[-1] + 1, table.height)]
    return table.without_rows(
        unused, f"{counted(len(unused), 'pixel')} with no wavelength left out"
    )


def _ocean_view_series(table: Table) -> Table:
    """OceanView's time series has an unnamed column of times in front of the wavelengths."""
    is_unnamed = len(table.column_names) > 2 and not table.name(0)
    return table.without([0]) if is_unnamed and (table.values[:, 0] > _EPOCH_MS).all() else table


def _hand_held_meter(table: Table) -> Table:
    """Keep the longest run of rows named like "380nm", if other results stand around it.

    These meters list colour temperature and the like in the same two columns, and some give the
    spectrum twice, in coarse and in fine steps.
    """
    runs: list[list[int]] = []
    previous = np.inf
    for row, name in enumerate(table.row_names if table.width == 1 else ()):
        match = NUMBER_IN_NAME.fullmatch(name)
        nm = float(match[2].replace(",", ".")) if match and states_unit(match[3]) else np.inf
        if nm < previous or nm == np.inf:
            runs.append([])
        runs[-1].append(row)
        previous = nm
    if not _SHORTEST_SPECTRUM <= len(longest := max(runs, key=len, default=[])) < table.height:
        return table
    return table.rows(longest, f"{counted(table.height - len(longest), 'other result')} left out")


def spectrum_in_columns(table: Table, role: str) -> Table | None:
    """Return the one column that a spectrometer would show, if they are parts of one measurement.

    `role` is what the file is read as, such as "calibration" or "reference".
    """
    useful = [column for column, name in enumerate(table.column_names) if not is_bookkeeping(name)]
    found = {"processed": useful[0]} if len(useful) == 1 else _columns_by_kind(table, useful)
    wanted = ("irradiance", "processed", "ratio", *["sample"] * ("absorbance" not in found))
    if not (kind := next((each for each in wanted if each in found), None)):
        return None
    name = table.name(found[kind]) or found[kind] + 1
    if kind == "sample" and "dark" in found:
        result = table.columns([found[kind]], f"trace {name} less {table.name(found['dark'])}")
        return replace(result, values=result.values - table.values[:, [found["dark"]]])
    result = table.columns([found[kind]], f"trace {name}")
    if kind != "ratio" or role == "calibration":
        return result
    return result.warned(
        f"{name} was used, which is a ratio to another spectrum. For the light itself, name its "
        f"column with {file_option(f'{role}_key')}."
    )


def _columns_by_kind(table: Table, columns: list[int]) -> dict[str, int]:
    """Return the column of each of `_KINDS`; or none, if one is unknown or of a second sample."""
    found: dict[str, int] = {}
    for column in columns:
        name = spelling(re.sub(r"\s*#\d+$", "", table.name(column)))  # B&W Tek numbers them
        if not (kind := next((kind for kind in _KINDS if _KINDS[kind].fullmatch(name)), None)):
            return {}
        values = table.values[:, column]
        finite = values[np.isfinite(values)]
        # A column that the program was not asked to compute is filled with one number.
        if finite.size and (np.ptp(finite) or (kind == "dark" and finite.any())):
            earlier = table.values[:, found.setdefault(kind, column)]
            if name != "scope" and not np.array_equal(values, earlier, equal_nan=True):
                return {}
    return found
