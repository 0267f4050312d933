"""What all figures share: their size, colours and layout.

Panels are stacked at fixed margins. Matplotlib's automatic layout would take longer than drawing.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prismless.files import atomic_path

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

WIDTH_INCHES = 4.6
"""On a phone 390 px wide, this makes Matplotlib's 10 pt text about 11 px. Use no smaller font."""

_LEFT_INCHES = 0.72  # holds an axis's label, and numbers of five characters
_RIGHT_INCHES = 0.2  # holds half of the last number on the x axis
PANEL_WIDTH_INCHES = WIDTH_INCHES - _LEFT_INCHES - _RIGHT_INCHES
_X_AXIS_INCHES = 0.48  # holds its numbers and its label
_GAP_INCHES = 0.12
_LINE_INCHES = 0.22  # a line of a title or a legend
_DOTS_PER_INCH = 200

# Okabe and Ito's colours, which stay apart under every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#555555"
MARKERS = "os^vDPX"
WAVELENGTH = "wavelength (nm)"
_DASHES = ("-", "--", ":", "-.")


def line_style(number: int) -> dict[str, Any]:
    """A colour and dash that tell many curves apart."""
    turn, place = divmod(number, len(COLOURS))
    return {"color": COLOURS[place], "linestyle": _DASHES[turn % len(_DASHES)]}


def panels(*heights_inches: float, shared_x: bool = False, titled: bool = False) -> Any:
    """A figure with panels one above another. It needs no display, and leaves pyplot alone.

    Args:
        heights_inches: of each panel, from the top.
        shared_x: whether the lowest panel's x axis serves for all.
        titled: whether to leave a line above each panel.

    Returns:
        The figure, followed by each panel's axes.
    """
    from matplotlib.figure import Figure

    above = _GAP_INCHES + titled * _LINE_INCHES
    between = 0.0 if shared_x else _X_AXIS_INCHES
    total = sum(above + height + between for height in heights_inches) - between + _X_AXIS_INCHES
    figure, top = Figure(figsize=(WIDTH_INCHES, total)), total
    left, width = _LEFT_INCHES / WIDTH_INCHES, PANEL_WIDTH_INCHES / WIDTH_INCHES
    for height in heights_inches:
        bottom = top - above - height
        first = figure.axes[0] if shared_x and figure.axes else None
        axes = figure.add_axes((left, bottom / total, width, height / total), sharex=first)
        axes.locator_params(nbins=5, steps=[1, 2, 5, 10])  # so that the numbers are short
        axes.locator_params(axis="x", nbins=6)
        top = bottom - between
    for axes in figure.axes[:-1] if shared_x else ():
        axes.tick_params(labelbottom=False)
    return figure, *figure.axes


def title(axes: Any, text: str, pad_points: float = 4) -> None:
    """A title at a given height, which Matplotlib then need not search for."""
    axes.set_title(text, fontsize=10, y=1, pad=pad_points)


def make_room_above(figure: Figure, lines: int) -> None:
    """Make a figure from `panels` taller by some lines of text, above its panels."""
    before = figure.get_figheight()
    figure.set_figheight(before + lines * _LINE_INCHES)
    shrink = before / figure.get_figheight()
    for axes in figure.axes:
        left, bottom, width, height = axes.get_position(original=True).bounds
        axes.set_position((left, bottom * shrink, width, height * shrink))


def legend_above(figure: Figure, columns: int = 2) -> None:
    """A legend of all labelled curves, which takes none of the narrow figure's width."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    wrapped = sum(label.count("\n") for label in entries)
    make_room_above(figure, math.ceil(len(entries) / columns) + wrapped)
    spacing: dict[str, Any] = {
        "columnspacing": 1.0,
        "handletextpad": 0.5,
        "handlelength": 1.6,
        "borderpad": 0,
    }
    figure.legend(
        entries.values(), entries, loc="upper center", ncols=columns, frameon=False, **spacing
    )


def new_figure(height_inches: float, width_inches: float = WIDTH_INCHES) -> Figure:
    """An empty figure with automatic layout, for an arrangement that `panels` does not offer."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width_inches, height_inches), layout="constrained")


def save(figure: Figure, path: Path) -> None:
    """Write a PNG atomically."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                _plain_numbers(axis)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=_DOTS_PER_INCH)


def _plain_numbers(axis: Axis) -> None:
    """Label a logarithmic axis 0.5, 1, 2 in place of 5 × 10⁻¹, 10⁰, 2 × 10⁰."""
    from matplotlib.ticker import LogLocator, NullLocator

    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 30 * low else (1,), numticks=6))
    axis.set_major_formatter(lambda value, _: briefly(value))
    axis.set_minor_locator(NullLocator())


def briefly(value: float) -> str:
    """A positive number in about four characters: 0.02, 1e-5, 7.5, 350, 12k."""
    for unit, letter in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= 0.9995 * unit:
            return f"{float(f'{value / unit:.2g}'):g}{letter}"
    if value < 0.00095:
        return f"{value:.0e}".replace("e-0", "e-")
    return f"{value:.3g}" if value >= 1 else f"{value:.2g}"


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")
