"""Pictures of reconstructed spectra."""

import base64
import io
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prismless.arrays import FloatArray

if TYPE_CHECKING:
    from prismless.reconstruction.result import Reconstruction

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito
_POWER = "Power (reading unit ÷ response unit)"
_MOST_ROWS = 2000


def draw(result: "Reconstruction") -> Figure:
    """Draw a few spectra as curves with their 95 % bands, or many as an image."""
    figure = Figure(figsize=(7.5, 4.2), dpi=130, layout="constrained")
    axes = figure.subplots()
    axes.set_xlabel("Wavelength (nm)")
    axes.ticklabel_format(axis="x", useOffset=False)
    count = len(result.power) if result.power.ndim == 2 else 1
    if count > len(_COLOURS):
        step = -(-count // _MOST_ROWS)
        numbers, rows = range(1, count + 1, step), result.power[::step]
        image = axes.pcolormesh(result.wavelengths_nm, numbers, rows, rasterized=True)
        figure.colorbar(image, label=_POWER)
        axes.set(ylabel="Set of readings", title=f"{count} spectra")
        return figure

    if result.power.ndim == 1:
        _draw_curve(axes, result, _COLOURS[0], f"Reconstruction ({result.method})")
        error = "" if result.error is None else f"; error {100 * result.error:.3g} %"
        axes.set_title(f"Misfit to the readings {100 * result.misfit:.2g} %{error}")
    else:
        for index in range(count):
            one, name = result[index], result.names[index] if result.names else index + 1
            error = "" if one.error is None else f", error {100 * one.error:.3g} %"
            _draw_curve(axes, one, _COLOURS[index], f"Set {name} ({one.method}{error})")
    if result.reference is not None:
        axes.plot(result.wavelengths_nm, result.reference, "k--", lw=1, label="Reference")
    axes.set_ylabel(_POWER)
    axes.margins(x=0)
    legend = axes.legend(frameon=False, title=None if result.std is None else "Shaded: 95 % band")
    for text in legend.get_texts():
        text.set_parse_math(False)  # names come from users' files
    return figure


def error_band(power: FloatArray, std: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The 95 % band's edges. The lower one stops at zero, unless the estimate itself is below."""
    return (power - 1.96 * std).clip(power.clip(max=0)), power + 1.96 * std


def as_image_tag(figure: Figure) -> str:
    """Return the figure as a self-contained HTML image."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="The reconstructed spectrum" src="data:image/png;base64,{encoded}">'


def _draw_curve(axes: Axes, one: "Reconstruction", colour: str, label: str) -> None:
    axes.plot(one.wavelengths_nm, one.power, color=colour, lw=1.5, label=label)
    if one.std is not None:
        low, high = error_band(one.power, one.std)
        axes.fill_between(one.wavelengths_nm, low, high, color=colour, alpha=0.25, lw=0)
