"""Pictures of what a run stores: its pattern, its response and its convergence."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from prismless.arrays import FloatArray
from prismless.device.geometry import fixed_pieces, pixel_edges
from prismless.errors import InputError
from prismless.reconstruction.estimate import estimate
from prismless.reporting.style import (
    COLOURS,
    PANEL_WIDTH_INCHES,
    WAVELENGTH,
    legend_above,
    line_style,
    make_room_above,
    panels,
    plain,
    title,
)
from prismless.runs.folder import Run, stored_response
from prismless.runs.summary import decibels, percent
from prismless.spec import Spec
from prismless.studies.trial import LEVEL, Trial, correlation_length

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AROUND_UM = 0.45
"""How much of its surroundings is drawn with a device."""

_MOST_SENSOR_NUMBERS = 16  # that fit along an axis
_LONGEST_LABEL = 52  # characters on a line of a legend
_LONGEST_AXIS_LABEL = 18
_LOWEST_DB = -40
_SHOWN_FEATURES = 80  # of a tuner's lines or a spectrum's detail, that a panel can show across


def view_um(spec: Spec) -> tuple[tuple[float, float], tuple[float, float]]:
    """The ranges of x and of y that show a device from above."""
    half_um = spec.region.width_um / 2 + AROUND_UM
    bottom_um = -spec.input.wedge_length_um - AROUND_UM
    return (-half_um, half_um), (bottom_um, spec.region.length_um + AROUND_UM)


def view_height_inches(spec: Spec, most: float) -> float:
    """The height of a panel that shows `view_um` to scale."""
    across, along = map(np.ptp, view_um(spec))
    return min(most, float(PANEL_WIDTH_INCHES * along / across))


def _numbered(count: int) -> range:
    """The sensors, from 0, whose numbers there is room for."""
    return range(0, count, math.ceil(count / _MOST_SENSOR_NUMBERS))


def draw_device(axes: Any, spec: Spec, density: FloatArray) -> None:
    """The pattern from above, with the fixed parts in grey and the sensors numbered."""
    from matplotlib.colors import LinearSegmentedColormap

    x, y = pixel_edges(spec)
    shades = LinearSegmentedColormap.from_list("solid", ["white", "#16324a"])
    extent = (x[0], x[-1], y[0], y[-1])
    axes.imshow(density.T, origin="lower", extent=extent, cmap=shades, vmin=0, vmax=1)
    for piece in fixed_pieces(spec, AROUND_UM):
        axes.fill(*piece.corners().T, color="#7d93a6", linewidth=0)
    across, along = view_um(spec)
    axes.set(xlim=across, ylim=along, xlabel="x (µm)", ylabel="y (µm)")
    sensors = spec.sensors
    if sensors.kind == "screen":
        title(axes, f"↑ {sensors.count} sensors, {sensors.distance_um:g} µm away")
        return
    above = {"xytext": (0, 3), "textcoords": "offset points", "annotation_clip": False}
    for number in _numbered(sensors.count):
        axes.annotate(str(number + 1), (sensors.centres_um[number], along[1]), ha="center", **above)
    title(axes, "sensors", pad_points=18)


def draw_response(axes: Any, run: Run) -> None:
    """Every sensor's response in one panel, without any tuner, with the bright ones numbered."""
    stored = stored_response(run)
    wavelengths_nm, response = stored.solved_nm, stored.solved
    for number, row in enumerate(response):
        axes.plot(wavelengths_nm, 100 * row, **line_style(number))
        if row.max() > 0.25 * response.max() and len(response) <= _MOST_SENSOR_NUMBERS:
            peak = (wavelengths_nm[row.argmax()], 100 * row.max())
            axes.annotate(str(number + 1), peak, ha="center", va="bottom")
    axes.set(xlabel=WAVELENGTH, ylabel="at each sensor (%)", ylim=(0, 116 * response.max() or 1))
    axes.margins(x=0.03)


def overview(run: Run) -> Figure:
    """The device, its response and its convergence."""
    figure, device, response, history = panels(view_height_inches(run.spec, 2.8), 1.6, 1.2)
    make_room_above(figure, lines=2)
    draw_device(device, run.spec, run.density)
    draw_response(response, run)
    _draw_objective(history, run)
    return figure


def sensors(run: Run) -> Figure:
    """The scatterer's responses in dB with their sum, and then each on a row of its own."""
    stored = stored_response(run)
    wavelengths_nm, response = stored.solved_nm, stored.solved
    figure, together, apart = panels(1.9, _rows_height_inches(response), shared_x=True)
    for number, row in enumerate(response):
        together.plot(wavelengths_nm, decibels(row), linewidth=1, **line_style(number))
    total_db = decibels(response.sum(axis=0))
    together.plot(wavelengths_nm, total_db, color="black", linewidth=2.5, label="all together")
    top_db = 10 * math.ceil(total_db.max() / 10)
    together.set(ylabel="transmission (dB)", ylim=(top_db + _LOWEST_DB, top_db))
    baselines = _lay_out_rows(apart, len(response), response.max())
    for number, (baseline, row) in enumerate(zip(baselines, response, strict=True)):
        colour = line_style(number)["color"]
        apart.fill_between(wavelengths_nm, baseline, baseline + row, color=colour, linewidth=0.5)
    legend_above(figure)
    return figure


def states(run: Run) -> Figure:
    """A tuned run's sensors in its first state; and their sum in every state, in mid-band."""
    stored, band, sensor_count = stored_response(run), run.spec.band, run.spec.sensors.count
    assert run.spec.tuner is not None
    figure, first, every = panels(1.5, 1.9, titled=True)
    for number, row in enumerate(stored.even[:sensor_count]):
        first.plot(stored.wavelengths_nm, 100 * row, linewidth=0.8, **line_style(number))
    first.set(xlabel=WAVELENGTH, ylabel="at each sensor (%)", ylim=(0, None))
    title(first, "In the first state")
    half_nm = min(band.width_nm, _SHOWN_FEATURES * run.spec.tuner.feature_nm) / 2
    shown_nm = band.centre_nm + np.linspace(-half_nm, half_nm, 8 * _SHOWN_FEATURES)
    sums = stored.at(shown_nm).reshape(-1, sensor_count, len(shown_nm)).sum(axis=1)
    extent = (shown_nm[0], shown_nm[-1], len(sums) + 0.5, 0.5)
    every.imshow(sums, aspect="auto", extent=extent, cmap="Blues", vmin=0, interpolation="nearest")
    every.set(xlabel=WAVELENGTH, ylabel="state")
    every.locator_params(axis="y", integer=True)
    title(every, f"All sensors together; darkest is {percent(sums.max())}")
    return figure


def comparison(
    wavelengths_nm: FloatArray, first: FloatArray, second: FloatArray, labels: tuple[str, str]
) -> Figure:
    """One response over another, each of shape (sensors, wavelengths), a sensor to a row."""
    figure, axes = panels(_rows_height_inches(first, row_inches=0.55))
    baselines = _lay_out_rows(axes, len(first), max(first.max(), second.max()))
    looks = ({"color": COLOURS[0], "lw": 2}, {"color": COLOURS[4], "lw": 1.3, "linestyle": "--"})
    for response, label, look in zip((first, second), labels, looks, strict=True):
        curves = axes.plot(wavelengths_nm, response.T + baselines, **look)
        curves[0].set_label(plain(textwrap.fill(label, _LONGEST_LABEL)))
    legend_above(figure, columns=1)
    return figure


def _rows_height_inches(response: FloatArray, row_inches: float = 0.3) -> float:
    return float(np.clip(row_inches * len(response), 2.2, 6.5))


def _lay_out_rows(axes: Any, count: int, highest: float) -> FloatArray:
    """Give each sensor a row that holds `highest`, from the top. Returns the rows' baselines."""
    height = math.ceil(105 * highest + 1e-9) / 100  # in whole per cent
    baselines, numbered = np.linspace(0, -height * (count - 1), count), _numbered(count)
    axes.set_yticks(baselines[numbered], [str(number + 1) for number in numbered])
    axes.grid(axis="y", linewidth=0.5)
    axes.set(xlabel=WAVELENGTH, ylabel=f"sensor (rows of {percent(height)})")
    axes.set_ylim(baselines[-1] - 0.1 * height, height)
    axes.margins(x=0)
    return baselines


def _whole_history(run: Run) -> dict[str, FloatArray] | None:
    """None if the history is lost or cut short, which must not cost the run its report."""
    try:
        history = run.history
    except InputError:
        return None
    return history if len(history.get("evaluation", ())) >= run.metrics["evaluations"] else None


def _draw_objective(axes: Any, run: Run) -> None:
    """The nuclear norm at each evaluation, or the user's own objective."""
    history, own = _whole_history(run), run.metrics.get("objective")
    label = plain(textwrap.fill(own["name"], _LONGEST_AXIS_LABEL)) if own else "nuclear norm"
    axes.set(xlabel="evaluation", ylabel=label)
    if history is None or not len(history["evaluation"]):
        reason = "history.csv is damaged" if history is None else "designed elsewhere"
        axes.text(0.5, 0.5, reason, ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    steps, values = history["evaluation"], history["objective" if own else "nuclear_norm"]
    axes.set_yscale("log" if values.min() > 0 else "linear")
    axes.plot(steps, values, ".", color=COLOURS[5], markersize=3, label="each")
    if not history["bias_nm"].any():  # with a new bias each time, the best says nothing
        stages = np.split(values, np.flatnonzero(np.diff(history["stage"])) + 1)
        best = np.concatenate([np.minimum.accumulate(stage) for stage in stages])
        axes.plot(steps, best, color=COLOURS[0], label="best of its stage")
        axes.legend(loc="upper right", frameon=False, handlelength=1)


def singular_values(run: Run) -> Figure:
    """The final singular values; and how they and the transmittance grew, if that is known."""
    history, values = _whole_history(run), run.metrics["band_singular_values"]
    designed_here = history is not None and len(history["evaluation"]) > 0
    figure, final, *growth = panels(*[1.3] * (1 + designed_here))
    final.plot(np.arange(len(values)) + 1, values, ".-", color=COLOURS[6], linewidth=0.8)
    final.set(xlabel="number", ylabel="σ over the band", ylim=(0, None))
    final.locator_params(axis="x", integer=True)
    if history is not None and designed_here:
        sigmas = np.array([history[name] for name in history if name.startswith("singular_value")])
        curves = {
            "transmittance": history["transmittance"],
            "largest σ": sigmas.max(axis=0),
            "smallest σ": sigmas.min(axis=0),
        }
        for number, (label, curve) in enumerate(curves.items()):
            growth[0].plot(history["evaluation"], curve, lw=1, label=label, color=COLOURS[number])
        growth[0].set(xlabel="evaluation", ylabel="value", yscale="log")
        legend_above(figure, columns=3)
    return figure


def reconstructions(run: Run) -> Figure | None:
    """Two random spectra and their estimates from noisy readings; None if no light arrives."""
    from prismless.reconstruction.plot import error_band  # that module loads matplotlib

    stored, band = stored_response(run), run.spec.band
    if not stored.solved.any():
        return None
    trial = Trial(stored.spec, 2)
    matrix, nodes_nm = trial.matrix(stored), trial.nodes_nm
    readings, spreads = trial.readings(matrix, LEVEL), None
    if run.spec.tuner:
        method, powers = "least squares", trial.fit(matrix).spectra(readings)
    else:
        found = estimate(trial.response(matrix), readings, method="gp")
        method, powers, spreads = "gp", found.power, found.std
    half_nm = band.width_nm * min(1.0, _SHOWN_FEATURES / 4 * correlation_length(run.spec)) / 2
    shown = np.abs(nodes_nm - band.centre_nm) <= half_nm
    figure, *both = panels(1.3, 1.3, shared_x=True)
    for number, axes in enumerate(both[: len(powers)]):
        true, power = trial.spectra[number, shown], powers[number, shown]
        axes.plot(nodes_nm[shown], true, color="black", linewidth=2, label="truth")
        axes.plot(nodes_nm[shown], power, "--", color=COLOURS[1], label=f"by {method}")
        if spreads is not None:
            limits = error_band(power, spreads[number, shown])
            shade = {"color": COLOURS[1], "alpha": 0.25, "lw": 0, "label": "95 % band"}
            axes.fill_between(nodes_nm[shown], *limits, **shade)
        axes.set_ylabel("power (relative)")
    both[-1].set_xlabel(WAVELENGTH)
    legend_above(figure, columns=3)
    return figure
