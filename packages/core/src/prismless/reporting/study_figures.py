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
from prismless.runs.summary import LABELS, decibels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Sequence[dict[str, Any]]

_SHOWN_ERRORS = (3e-4, 3.0)  # against input power; nobody works beyond them


def draw(study: str, rows: Rows) -> Figure:
    """The named study's figure."""
    return _FIGURES[study](rows)


def _column(rows: Rows, name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], float)


def _noise_label(row: dict[str, Any]) -> str:
    return f"{100 * row['noise']:g} % noise"


def _errors(
    rows: Rows, name: str, label: str, group: Callable[[dict[str, Any]], str], scale: str = "log"
) -> Figure:
    """Errors against the column `name`, with a curve for each value of `group`."""
    figure, axes = panels(2.6)
    rows = [row for row in rows if scale == "linear" or row[name] > 0]
    curves = list(dict.fromkeys(map(group, rows)))
    for number, curve in enumerate(curves):
        own = [row for row in rows if group(row) == curve]
        x, style = _column(own, name), line_style(number)
        axes.plot(x, 100 * _column(own, "median"), label=curve, **_marked(number))
        quartiles = (100 * _column(own, f"{side}_quartile") for side in ("lower", "upper"))
        axes.fill_between(x, *quartiles, color=style["color"], alpha=0.12, linewidth=0)
    axes.set(xlabel=label, xscale=scale, yscale="log", ylabel="error (%): median and quartiles")
    legend_above(figure)
    return figure


def _marked(number: int) -> dict[str, Any]:
    return {"marker": MARKERS[number % len(MARKERS)], "markersize": 3.5, **line_style(number)}


def _mark_level(axes: Any, level: float, label: str) -> None:
    axes.axhline(level, color=GREY, linestyle=":")
    place = {"xycoords": axes.get_yaxis_transform(), "textcoords": "offset points"}
    axes.annotate(label, (0, level), xytext=(4, 3), color=GREY, **place)


def _temperature(rows: Rows) -> Figure:
    figure, upper, lower = panels(2.0, 1.2, shared_x=True)
    noisy = [row for row in rows if row["noise"]]
    kelvins = _column(noisy, "warming_k")
    curves = {"median": "not corrected", "corrected_median": "corrected"}
    for number, (name, label) in enumerate(curves.items()):
        upper.plot(kelvins, 100 * _column(noisy, name), label=label, **_marked(number))
    upper.set(ylabel=f"error at {_noise_label(noisy[0])} (%)", ylim=(0, 1.1 * upper.dataLim.ymax))
    lower.plot(kelvins, _column(noisy, "shift_nm"), **_marked(2))
    lower.set(xlabel="warming since the calibration (K)", ylabel="shift (nm)")
    legend_above(figure)
    return figure


def _phase(rows: Rows) -> Figure:
    kinds = {"offset": "the same in all states", "jitter": "random in each (rms)"}
    figure = _errors(rows, "phase_rad", "error of the phase (rad)", lambda row: kinds[row["kind"]])
    _mark_level(figure.axes[0], 100 * rows[0]["error_from_noise"], "from 1 % noise")
    return figure


def _sensitivity(rows: Rows) -> Figure:
    useful = [row for row in rows if _SHOWN_ERRORS[0] <= row["median"] <= _SHOWN_ERRORS[1]] or rows
    rows = [row | {"input_dbm": 10 * np.log10(1000 * row["input_power_w"])} for row in useful]
    label = "power of a broad spectrum (dBm)"
    figure = _errors(rows, "input_dbm", label, lambda _: "from detector and shot noise", "linear")
    figure.axes[0].axhline(1, color=GREY, linestyle=":")
    return figure


def _polarization(rows: Rows) -> Figure:
    has_shifts = "line_shift_pm" in rows[0]
    figure, upper, *lower = panels(*[1.6] * (1 + has_shifts), shared_x=True)
    wavelengths_nm = _column(rows, "wavelength_nm")
    curves = {"transmittance": "the design's light", "other_transmittance": "the other"}
    for number, (name, label) in enumerate(curves.items()):
        upper.plot(wavelengths_nm, decibels(_column(rows, name)), label=label, **line_style(number))
    upper.set_ylabel("to all sensors (dB)")
    for axes in lower:
        axes.plot(wavelengths_nm, _column(rows, "line_shift_pm") / 1000, color=COLOURS[2])
        axes.set_ylabel("shift by 1 % of it (nm)")
    figure.axes[-1].set_xlabel(WAVELENGTH)
    legend_above(figure)
    return figure


def _reflection(rows: Rows) -> Figure:
    figure, axes = panels(2.0)
    axes.plot(_column(rows, "wavelength_nm"), _column(rows, "reflection_db"), color=COLOURS[0])
    axes.set(xlabel=WAVELENGTH, ylabel="reflection (dB)", ylim=(None, 0))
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
    """The figures of merit against one error; with a drift, where each best band lies too."""
    has_drift = "band_shift_nm" in rows[0]
    figure, upper, lower, *shift = panels(2.0, *[1.3] * (1 + has_drift), shared_x=True)
    x = _column(rows, name)
    keys = ["band_nuclear_norm", "band_condition_number", "in_place_band_nuclear_norm"]
    for number, key in enumerate(filter(rows[0].__contains__, keys)):
        upper.plot(x, _column(rows, key), label=LABELS[key], **_marked(number))
    upper.set(yscale="log", ylabel="figure of merit (no unit)")
    lower.plot(x, 100 * _column(rows, "transmittance"), ".-", color="black")
    lower.set(ylabel="transmittance (%)", ylim=(0, 1.1 * lower.dataLim.ymax))
    for axes in shift:
        axes.plot(x, _column(rows, "band_shift_nm"), ".-", color="black")
        axes.set_ylabel("band's shift (nm)")
    figure.axes[-1].set_xlabel(label)
    legend_above(figure, columns=1 if has_drift else 2)
    return figure


def _process_map(rows: Rows) -> Figure:
    """One cell for each solved chip, with its band nuclear norm written in it."""
    from matplotlib.colors import LogNorm

    biases, across = np.unique(_column(rows, "bias_nm"), return_inverse=True)
    thicknesses, up = np.unique(_column(rows, "thickness_error_nm"), return_inverse=True)
    norms = _column(rows, "band_nuclear_norm")  # infinite for a chip that cannot work
    cells = np.full((len(thicknesses), len(biases)), np.nan)
    cells[up, across] = norms
    finite = norms[np.isfinite(norms)] if np.isfinite(norms).any() else np.ones(1)
    figure, axes = panels(2.7, titled=True)
    scale = LogNorm(finite.min(), max(finite.max(), 4 * finite.min()))
    axes.imshow(cells, origin="lower", aspect="auto", cmap="cividis", norm=scale)
    for x, y, norm in zip(across, up, norms, strict=True):
        works = np.isfinite(norm)
        colour = "white" if works and scale(norm) < 0.55 else "black"
        axes.text(x, y, briefly(norm) if works else "fail", ha="center", va="center", color=colour)
    axes.set_xticks(range(len(biases)), [f"{value:g}" for value in biases])
    axes.set_yticks(range(len(thicknesses)), [f"{value:g}" for value in thicknesses])
    axes.set(xlabel="edge bias (nm); positive dilates", ylabel="thickness error (nm)")
    title(axes, "band nuclear norm")
    return figure


_FIGURES: dict[str, Callable[[Rows], Figure]] = {
    "resolution": _resolution,
    "noise": partial(
        _errors, name="noise", label="relative sensor noise q", group=lambda row: row["method"]
    ),
    "tikhonov": partial(
        _errors,
        name="relative_alpha",
        label="α / geometric mean of σ",
        group=lambda row: f"basis of {row['unknowns']}, {_noise_label(row)}",
    ),
    "gaussian-width": partial(
        _errors,
        name="width",
        label="standard deviation / peak spacing",
        group=_noise_label,
        scale="linear",
    ),
    "ensemble": _ensemble,
    "bias": partial(_scan, name="bias_nm", label="edge bias (nm); positive dilates"),
    "yield": _process_map,
    "size": partial(_scan, name="size_error_percent", label="error in the region's size (%)"),
    "warming": _temperature,
    "polarization": _polarization,
    "reflection": _reflection,
    "sensitivity": _sensitivity,
    "phase": _phase,
}
