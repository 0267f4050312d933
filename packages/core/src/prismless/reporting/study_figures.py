"""A figure for each study of `evaluate`, drawn from the rows of its CSV."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from prismless.reporting.style import (
    COLOURS,
    GREY,
    MARKERS,
    WAVELENGTH,
    briefly,
    legend_above,
    line_style,
    panels,
    title,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Sequence[dict[str, Any]]

_LARGEST_DRAWN_NORM = 1e9  # a singular device has an infinite one


def draw(study: str, rows: Rows) -> Figure:
    """The named study's figure."""
    if study in _CURVES:
        return _errors(study, rows)
    figures: dict[str, Callable[[Rows], Figure]] = {
        "resolution": _resolution,
        "ensemble": _ensemble,
        "bias": partial(_scan, name="bias_nm", label="edge bias (nm); positive dilates"),
        "yield": _process_map,
        "size": partial(_scan, name="size_error_percent", label="error in the region's size (%)"),
    }
    return figures[study](rows)


def _column(rows: Rows, name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], float)


def _noise_label(row: dict[str, Any]) -> str:
    return f"{100 * row['noise']:g} % noise"


_CURVES: dict[str, tuple[str, str, str, Callable[[dict[str, Any]], str]]] = {
    "noise": ("noise", "relative sensor noise q", "log", lambda row: row["method"]),
    "tikhonov": (
        "relative_alpha",
        "α / geometric mean of σ",
        "log",
        lambda row: f"basis of {row['unknowns']}, {_noise_label(row)}",
    ),
    "gaussian-width": ("width", "standard deviation / peak spacing", "linear", _noise_label),
    "warming": ("warming_k", "warming since the calibration (K)", "linear", _noise_label),
}


def _errors(study: str, rows: Rows) -> Figure:
    name, label, scale, group = _CURVES[study]
    figure, axes = panels(2.6)
    rows = [row for row in rows if scale == "linear" or row[name] > 0]
    for number, curve in enumerate(dict.fromkeys(map(group, rows))):
        own = [row for row in rows if group(row) == curve]
        x, style = _column(own, name), line_style(number)
        marker = MARKERS[number % len(MARKERS)]
        axes.plot(
            x, 100 * _column(own, "median"), marker=marker, markersize=3.5, label=curve, **style
        )
        quartiles = (100 * _column(own, f"{side}_quartile") for side in ("lower", "upper"))
        axes.fill_between(x, *quartiles, color=style["color"], alpha=0.12, linewidth=0)
    axes.set(xlabel=label, xscale=scale, yscale="log", ylabel="error (%): median and quartiles")
    legend_above(figure)
    return figure


def _resolution(rows: Rows) -> Figure:
    figure, upper, lower = panels(1.2, 1.9)
    upper.plot(_column(rows, "shift_nm"), _column(rows, "correlation"), color="black")
    upper.axhline(0.5, color=GREY, linestyle=":")
    upper.set(xlabel="shift in wavelength (nm)", ylabel="correlation")
    wavelengths_nm = _column(rows, "wavelength_nm")
    curves = {"two_line_gap_nm": "from any one peak", "narrow_line_gap_nm": "from a narrow line"}
    for number, (name, label) in enumerate(curves.items()):
        gaps_nm = np.ma.masked_invalid(_column(rows, name))  # infinite where no gap will do
        lower.plot(wavelengths_nm, gaps_nm, ".-", markersize=2, label=label, color=COLOURS[number])
    lower.set(xlabel=WAVELENGTH, ylabel="two-line gap (nm)", xlim=wavelengths_nm[[0, -1]])
    lower.set_ylim(0, 1.35 * lower.get_ylim()[1])
    if not np.isfinite(_column(rows, "narrow_line_gap_nm")).any():
        lower.text(0.5, 0.4, "none at this noise", ha="center", transform=lower.transAxes)
        lower.set_yticks([])
    lower.legend(loc="upper center", ncols=2, frameon=False, columnspacing=1, handlelength=1)
    return figure


def _ensemble(rows: Rows) -> Figure:
    figure, plane, errors = panels(1.7, 1.7, shared_x=True)
    for axes, name, factor, label in (
        (plane, "band_condition_number", 1, "band condition number"),
        (errors, "error", 100, "error at 1 % noise (%)"),
    ):
        x, y = 100 * _column(rows, "transmittance"), factor * _column(rows, name)
        axes.plot(x[1:], y[1:], "o", color=GREY, markersize=4, label="random scatterers")
        axes.plot(x[0], y[0], "*", color=COLOURS[1], markersize=13, label="this design")
        axes.set(ylabel=label, yscale="log")
    errors.set(xlabel="transmittance (%)", xlim=(0, 100))
    legend_above(figure)
    return figure


def _scan(rows: Rows, name: str, label: str) -> Figure:
    figure, upper, lower = panels(2.0, 1.4, shared_x=True)
    x = _column(rows, name)
    for number, key in enumerate(("band_nuclear_norm", "band_condition_number")):
        style = {"marker": MARKERS[number], "markersize": 3.5, "color": COLOURS[number]}
        upper.plot(x, _column(rows, key), label=key.replace("_", " "), **style)
    upper.set(yscale="log", ylabel="figure of merit (no unit)")
    lower.plot(x, 100 * _column(rows, "transmittance"), "^-", color=COLOURS[2], markersize=3.5)
    lower.set(xlabel=label, ylabel="transmittance (%)", ylim=(0, 100))
    legend_above(figure)
    return figure


def _process_map(rows: Rows) -> Figure:
    """One cell for each solved chip, with its band nuclear norm written in it."""
    from matplotlib.colors import LogNorm

    biases, across = np.unique(_column(rows, "bias_nm"), return_inverse=True)
    thicknesses, up = np.unique(_column(rows, "thickness_error_nm"), return_inverse=True)
    norms = _column(rows, "band_nuclear_norm").clip(max=_LARGEST_DRAWN_NORM)
    cells = np.full((len(thicknesses), len(biases)), np.nan)
    cells[up, across] = norms
    figure, axes = panels(2.7, titled=True)
    scale = LogNorm(norms.min(), max(norms.max(), 4 * norms.min()))
    axes.imshow(cells, origin="lower", aspect="auto", cmap="cividis", norm=scale)
    for x, y, norm in zip(across, up, norms, strict=True):
        colour = "white" if scale(norm) < 0.55 else "black"
        axes.text(x, y, briefly(norm), ha="center", va="center", color=colour)
    axes.set_xticks(range(len(biases)), [f"{value:g}" for value in biases])
    axes.set_yticks(range(len(thicknesses)), [f"{value:g}" for value in thicknesses])
    axes.set(xlabel="edge bias (nm); positive dilates", ylabel="thickness error (nm)")
    title(axes, "band nuclear norm")
    return figure
