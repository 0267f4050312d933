"""Figures of merit in words, for the terminal, the notebook and the report alike."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import option
from prismless.spec import Spec
from prismless.spec.rules import DesignRules

_SETTLED_RATIO = 1.5  # of two grids' norms; designs that hold on finer grids stay under 1.2
_DARK_SHARE = 0.01  # of the light that reaches any sensor
_DARK_OF_EVEN_SHARE = 0.2  # so that a hundred evenly lit sensors are not called dark
_LEAST_SHARE = 1e-12  # stands in for no light, which has no value in dB

LABELS = {
    "band_nuclear_norm": "band nuclear norm",
    "band_condition_number": "band condition number",
    "transmittance": "transmittance",
    "band_shift_nm": "shift of the best band",
    "in_place_band_nuclear_norm": "norm over the drawn band",
    "in_place_transmittance": "transmittance over the drawn band",
    "nuclear_norm": "nuclear norm at the nodes",
    "condition_number": "condition number at the nodes",
    "min_solid_nm": "narrowest solid",
    "min_void_nm": "narrowest void",
}


def show(name: str, value: float | None) -> str:
    """One figure with its unit. JSON stores infinity as null."""
    if value is None or value == math.inf:
        return "infinite"
    if name.endswith("transmittance"):
        return percent(value)
    if name.endswith("_nm"):
        return f"{round(value, 1) + 0.0:g} nm"
    return f"{value:,.0f}" if 1000 <= value < 1e7 else f"{value:.3g}"


def percent(share: float | None) -> str:
    """A share as a percentage."""
    if share is None:
        return "undefined"
    return f"{100 * share:.3g} %" if abs(share) < 9.9 else f"{100 * share:,.0f} %"


def watts(power_w: float) -> str:
    """A power with its prefix, as in "12.5 pW"."""
    prefixes = {0: "", 1: "m", 2: "µ", 3: "n", 4: "p", 5: "f", 6: "a"}
    thousands = -math.floor(math.log10(float(f"{power_w:.3g}")) / 3) if power_w > 0 else 0
    thousands = min(max(thousands, 0), max(prefixes))
    return f"{power_w * 1000**thousands:.3g} {prefixes[thousands]}W"


def counted(count: int, noun: str) -> str:
    """As in "1 sensor" and "1,024 sensors"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def decibels(share: Any) -> Any:
    """10·log₁₀ of a share of the power, or of an array of them."""
    return 10 * np.log10(np.maximum(share, _LEAST_SHARE))


def by_sensor(spec: Spec, response: FloatArray) -> FloatArray:
    """F of shape (states × sensors, wavelengths), as its mean over the states."""
    return np.asarray(response).reshape(-1, spec.sensors.count, response.shape[1]).mean(axis=0)


def dark_sensors(spec: Spec, response: FloatArray) -> list[int]:
    """The sensors, numbered from 1, that get under 1 % of the collected light over the band.

    With more than 20 sensors, the limit is a fifth of an even share. `response` is F at evenly
    spaced wavelengths, as a run stores it.
    """
    light = by_sensor(spec, response).mean(axis=1)
    limit = min(_DARK_SHARE, _DARK_OF_EVEN_SHARE / len(light)) * light.sum()
    return (np.flatnonzero(light < limit) + 1).tolist()


def dark_sensor_statement(spec: Spec, response: FloatArray) -> str | None:
    """Which sensors are dark, in a sentence; None if none is."""
    if not (dark := dark_sensors(spec, response)):
        return None
    *others, last = map(str, dark)
    share = percent(min(_DARK_SHARE, _DARK_OF_EVEN_SHARE / spec.sensors.count))
    if not others:
        return f"Sensor {last} is dark: it gets under {share} of the collected light."
    return (
        f"Sensors {', '.join(others)} and {last} are dark: "
        f"each gets under {share} of the collected light."
    )


def basis_name(spec: Spec) -> str:
    """The functions that the figures are for, as in "16 cosines"."""
    noun = {"legendre": "Legendre polynomial", "cosine": "cosine"}[spec.band.basis]
    return counted(spec.band.unknowns, noun)


def figure_rows(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    """(label, value) for each known figure that is present, with its error bar if it has one."""
    moved, rows = figures.get("moved_grid", {}), []
    for name in filter(figures.__contains__, LABELS):
        value = show(name, figures[name])
        if figures[name] and moved.get(name):
            value += f" ± {show(name, float(f'{abs(moved[name] - figures[name]):.2g}'))}"
        rows.append((LABELS[name], value))
    if "basis" in figures:
        rows.append(("basis", figures["basis"]))
    return rows


def feature_verdict(metrics: Mapping[str, Any], wanted_nm: float) -> str:
    """Whether the pattern can be made."""
    if metrics["meets_min_feature"]:
        return f"No solid or gap is narrower than the minimum feature of {wanted_nm:g} nm."
    return (
        f"The design does NOT reach the minimum feature of {wanted_nm:g} nm: its narrowest solid "
        f"is {metrics['min_solid_nm']:g} nm and its narrowest gap {metrics['min_void_nm']:g} nm. "
        f"Go on from it with {option('start_from')} and the default recipe, or raise "
        "optimization.evaluations."
    )


def rule_verdict(metrics: Mapping[str, Any]) -> tuple[bool, str] | None:
    """Whether the layout passes the spec's design rules, and in words; None if it has none."""
    if "rules" not in metrics:
        return None
    rules, count = DesignRules(**metrics["rules"]), metrics["rule_violations"]
    if not count:
        return True, f"The layout passes KLayout's check: {rules}."
    return False, (
        f"The layout does NOT pass KLayout's check ({rules}). Pairs of edges too near: {count}. "
        "Run prismless mend RUN --out NEW."
    )


def grid_verdict(metrics: Mapping[str, Any]) -> tuple[bool, str] | None:
    """Whether a 3D run's figures hold from its own grid to the finer one, and in words."""
    if "design_grid" not in metrics:
        return None
    coarse = metrics["design_grid"]
    statement = (
        f"The figures are from a grid of {metrics['resolution_per_um']:g} px/µm. On the "
        f"design's own grid of {coarse['resolution_per_um']:g} px/µm, the band nuclear norm is "
        f"{show('', coarse['band_nuclear_norm'])} against {show('', metrics['band_nuclear_norm'])}"
        f", and the transmittance {percent(coarse['transmittance'])} against "
        f"{percent(metrics['transmittance'])}."
    )
    norms = [each["band_nuclear_norm"] or math.inf for each in (metrics, coarse)]
    if max(norms) <= _SETTLED_RATIO * min(norms):
        return True, statement
    return False, (
        f"{statement} The two norms are far apart, so the figures have NOT converged. Check them "
        "with `prismless verify RUN --backend fdtd --resolution "
        f"{1.25 * metrics['resolution_per_um']:g}`, and raise simulation.resolution_per_um."
    )


def model_statement(spec: Spec, metrics: Mapping[str, Any]) -> str:
    """Which model, light, basis and grid the figures come from."""
    light = f"{spec.simulation.slab_polarization} light"
    model = f"The model is the 3D slab, in {light}."
    if spec.simulation.dimensions == 2:
        model = f"The model is two-dimensional, in {light}, and leaves out loss out of the plane."
    sentences = [model, f"The band's figures are for {basis_name(spec)}."]
    if spec.band.drift_nm:
        sentences.append(
            f"They are over the best band within {spec.band.drift_nm:g} nm of the drawn one."
        )
    if on_grids := grid_verdict(metrics):
        sentences.append(on_grids[1])
    if "moved_grid" in metrics:
        sentences.append(
            "After ± stands the change when the grid is moved by half a cell. It shows how the "
            "walls fall in the cells, and is no bound on the grid's whole error."
        )
    return " ".join(sentences)


def prototype_warning(spec: Spec) -> str | None:
    """For a slab that is solved in 2D: that it would not work as a chip, and what to do."""
    if spec.simulation.dimensions == 3 or spec.materials.thickness_nm is None:
        return None
    warning = (
        "This is a 2D prototype of a slab. It knows nothing of light thrown out of the plane, so "
        "a chip made from it is likely to be tens of times worse."
    )
    if spec.sensors.kind == "screen":
        return f"{warning} Only output guides can be designed in 3D."
    return (
        f"{warning} `prismless verify RUN --backend fdtd --dimensions 3` shows by how much. For a "
        "chip, set simulation.dimensions = 3, as in `prismless design soi-220-3d --out RUN`."
    )


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns of plain text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    )


def html_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    """A table whose cells stay text."""

    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head = line(header, "th") if header else ""
    return f"<table>{head}{''.join(line(row, 'td') for row in rows)}</table>"
