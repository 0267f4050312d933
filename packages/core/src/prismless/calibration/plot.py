"""The picture of a calibration."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prismless.arrays import FloatArray
from prismless.calibration.validation import LeaveOneOut

_MOST_CURVES = 16  # more sensors than this are drawn as an image
_MOST_ROWS = 1000  # of an image; more than a screen can show
_MOST_NAMED_LIGHTS = 12
_LONGEST_NAME = 16  # characters
_RESPONSE = "Response (reading ÷ source power)"


def draw_calibration(
    wavelengths_nm: FloatArray,
    response: FloatArray,
    sensor_names: Sequence[str],
    uncorrected: FloatArray | None,
    errors: LeaveOneOut | None,
    light_names: Sequence[str],
) -> Figure:
    """Draw F, shape (sensors, wavelengths). The arguments are a `CalibrationResult`'s fields."""
    figure = Figure(figsize=(5.4, 5.8 if errors else 3.5), dpi=170, layout="constrained")
    top, *rest = figure.subplots(2, height_ratios=(3, 2)) if errors else [figure.subplots()]
    if len(response) <= _MOST_CURVES:
        _draw_curves(top, wavelengths_nm, response, sensor_names, uncorrected)
    else:
        step = int(np.ceil(len(response) / _MOST_ROWS))
        numbers = range(1, len(response) + 1, step)
        image = top.pcolormesh(wavelengths_nm, numbers, response[::step], rasterized=True)
        figure.colorbar(image, label=_RESPONSE)
        top.set_ylabel("Sensor")
    top.set_xlabel("Wavelength (nm)")
    top.ticklabel_format(axis="x", useOffset=False)
    if errors:
        _draw_errors(rest[0], errors, light_names)
    return figure


def _shortened(name: str) -> str:
    """Cut a long name's middle: joined sensors differ at both ends."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def _draw_curves(
    axes: Axes,
    wavelengths_nm: FloatArray,
    response: FloatArray,
    names: Sequence[str],
    uncorrected: FloatArray | None,
) -> None:
    colours = colormaps["turbo"](np.linspace(0.05, 0.95, len(response)))
    curves = []
    for sensor, colour in enumerate(colours):
        curves += axes.plot(wavelengths_nm, response[sensor], color=colour, lw=1.4)
        if uncorrected is not None:
            axes.plot(wavelengths_nm, uncorrected[sensor], color=colour, lw=0.9, ls="--")
    axes.set(ylabel=_RESPONSE, title="" if uncorrected is None else "Dashed: before the correction")
    axes.margins(x=0)
    labels = [_shortened(name) for name in names]
    legend = axes.legend(
        curves, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, labelspacing=0.2
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # names come from users' files


def _draw_errors(axes: Axes, errors: LeaveOneOut, names: Sequence[str]) -> None:
    places = np.arange(1, len(names) + 1)
    axes.bar(places - 0.2, 100 * errors.readings_before, 0.4, color="0.7", label="Uncorrected")
    axes.bar(places + 0.2, 100 * errors.readings, 0.4, color="#0072B2", label="Left out")
    if len(names) <= _MOST_NAMED_LIGHTS:
        labels = [_shortened(name) for name in names]
        axes.set_xticks(places, labels, rotation=30, ha="right", parse_math=False)
    axes.set(xlabel="Known light", ylabel="Error in its readings (%)")
    axes.margins(y=0.3)
    axes.legend(frameon=False, ncols=2, loc="upper left")
