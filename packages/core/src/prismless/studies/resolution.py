"""The figures that papers on spectrometers quote, from F alone: simulated or measured."""

import math
from typing import Any

import numpy as np
from scipy import fft
from scipy.interpolate import PchipInterpolator

from prismless.arrays import FloatArray
from prismless.errors import InputError, option
from prismless.operators.response import BandResponse
from prismless.reconstruction.response import Response
from prismless.runs.folder import Run, stored_response
from prismless.runs.summary import percent, show
from prismless.spec import Spec
from prismless.studies.trial import LEVEL, Outcome, scattered_places, table
from prismless.studies.two_lines import calibration_scatter, smallest_gaps

TITLE = "Resolution, footprint and loss"

_ROWS = 101  # of the study's table: places in the band, and shifts
_SHOWN_HALF_WIDTHS = 5  # how far the table follows the correlation
_MOST_RESAMPLING = 4  # an uneven sweep is put on at most this many times as many wavelengths
_SMOOTH_STEPS = 3  # under this half-width, a calibration's structure cannot be told from its noise
_MOST_TRANSMITTANCE = 1.02  # a solver or a power meter may overshoot 1 by this much
_NOISE_RANGE = (1e-6, 1.0)
_SENSORS_AT_ONCE = 1000  # bounds the transform's memory, for a camera's many pixels
_FLAT = 1e-9  # a response that varies by less than this share of its size is only rounding


def check_noise(noise: float) -> None:
    """Refuse a noise level that is no share of a reading."""
    low, high = _NOISE_RANGE
    if not low <= noise < high:
        raise InputError(
            f"{option('noise')} is a share of the strongest reading, from {low:g} to below "
            f"{high:g}, and not {noise:g}. Write 1 % as 0.01."
        )


def footprint_um2(spec: Spec) -> float:
    """The rectangle around the wedge and the region. It holds no guide, coupler or screen."""
    return spec.region.width_um * (spec.region.length_um + spec.input.wedge_length_um)


def of_run(run: Run, noise: float = LEVEL) -> Outcome | None:
    """The figures of a run's stored F; None if no light reaches any sensor."""
    device, metrics = stored_response(run), run.metrics
    grid = metrics.get("resolution_per_um", run.spec.simulation.resolution_per_um)
    return of_design(device, noise, metrics["backend"], grid) if device.solved.any() else None


def of_design(device: BandResponse, noise: float, backend: str, grid_per_um: float) -> Outcome:
    """The figures of a simulated F over the drawn band, and what solved it."""
    spec, count = device.spec, len(device.wavelengths_nm)
    weights = np.r_[0.5, np.ones(count - 2), 0.5] / (count - 1)  # the trapezoid rule
    band_nm = (spec.band.min_nm, spec.band.max_nm)
    return quoted_figures(
        Response(device.even, device.wavelengths_nm, weights, band_nm),
        noise,
        footprint_um2(spec),
        f"Simulated in {spec.simulation.dimensions}D, by {backend} at {grid_per_um:g} px/µm.",
        states=spec.readings // spec.sensors.count,
        is_measured=False,
    )


def quoted_figures(
    response: Response,
    noise: float,
    area_um2: float | None,
    origin: str,
    *,
    states: int = 1,
    is_measured: bool = True,
) -> Outcome:
    """The correlation's half-width, the two-line gap, the footprint and the insertion loss.

    Args:
        response: F. The insertion loss takes it for shares of the input power.
        noise: the standard deviation of every reading, over the strongest reading that a line
            gives (its mean over the band).
        area_um2: the footprint, if it is known.
        origin: a sentence that opens the finding.
        states: of a tuner. F's rows are ordered by state, and the loss is the mean over states.
        is_measured: whether F has noise of its own, which must not pass for fine structure.

    Returns:
        Among the figures, one that does not exist is None. The rows hold two curves side by side.
    """
    wavelengths_nm, matrix = _evenly_spaced(response)
    step_nm, last = float(wavelengths_nm[1] - wavelengths_nm[0]), len(wavelengths_nm) - 1
    correlation = _spectral_correlation(matrix)
    half_width = None if correlation is None else _half_width_steps(correlation)
    is_coarse = half_width is not None and half_width < _SMOOTH_STEPS

    strongest = np.abs(matrix).max(axis=0).mean()
    scatter = np.zeros(last + 1)
    if is_measured and not is_coarse:
        scatter = calibration_scatter(matrix / strongest)
    places = last * scattered_places(_ROWS)
    gaps = smallest_gaps(matrix / strongest, noise, places, scatter)
    gap_nm = _over_part_of_band(step_nm * gaps.from_any_peak, 0.5)
    bandwidth_nm = response.band_nm[1] - response.band_nm[0]
    figures = {
        "sensors": response.sensors // states,
        "states": states,
        "bandwidth_nm": bandwidth_nm,
        "step_nm": step_nm,
        "correlation_half_width_nm": half_width and half_width * step_nm,
        "noise": noise,
        "calibration_noise": None if is_coarse else math.sqrt(scatter.mean() / len(matrix)),
        "two_line_gap_nm": gap_nm,
        "two_line_gap_90_percent_nm": _over_part_of_band(step_nm * gaps.from_any_peak, 0.9),
        "narrow_line_gap_nm": _over_part_of_band(step_nm * gaps.from_narrow_line, 0.5),
        "bandwidth_over_resolution": gap_nm and bandwidth_nm / gap_nm,
        "footprint_um2": area_um2,
        "insertion_loss_db": _insertion_loss_db(response, states),
    }

    shifts = np.linspace(0, min(last / 2, _SHOWN_HALF_WIDTHS * (half_width or last)), _ROWS)
    curve = np.ones(1) if correlation is None else correlation
    rows = table(
        shift_nm=step_nm * shifts,
        correlation=np.interp(shifts, np.arange(len(curve)), curve),
        wavelength_nm=wavelengths_nm[0] + step_nm * places,
        two_line_gap_nm=step_nm * gaps.from_any_peak,
        narrow_line_gap_nm=step_nm * gaps.from_narrow_line,
    )
    return Outcome(rows, " ".join([origin, *_findings(figures), *_cautions(figures)]), figures)


def _spectral_correlation(matrix: FloatArray) -> FloatArray | None:
    """C(s) = ⟨δF(λ)·δF(λ + s)⟩ / ⟨δF²⟩, where δF is each sensor's response less its own mean.

    The mean ⟨·⟩ is over all sensors, and over the wavelengths where both λ and λ + s are in the
    band. So a sensor counts by its variance, and a dark or dead one does not count.

    Args:
        matrix: F at evenly spaced wavelengths, shape (sensors, wavelengths).

    Returns:
        C at shifts of 0, 1, 2, … steps, up to half the band; None if F is flat.
    """
    count = matrix.shape[1]
    variation = matrix - matrix.mean(axis=1, keepdims=True)
    if np.abs(variation).max() <= _FLAT * np.abs(matrix).max():
        return None
    padded = 2 * count  # so that the band's end does not wrap round to its start
    power = sum(
        (np.abs(fft.rfft(variation[first : first + _SENSORS_AT_ONCE], padded)) ** 2).sum(axis=0)
        for first in range(0, len(matrix), _SENSORS_AT_ONCE)
    )
    shifts = np.arange(count // 2 + 1)
    covariance = fft.irfft(power, padded)[shifts] / (count - shifts)
    return covariance / covariance[0]


def _half_width_steps(correlation: FloatArray) -> float | None:
    """The shift at which C first falls to ½, interpolated; None if it never does."""
    below = np.flatnonzero(correlation <= 0.5)
    if not len(below):
        return None
    before, after = correlation[below[0] - 1 : below[0] + 1]
    return float(below[0] - 1 + (before - 0.5) / (before - after))


def _over_part_of_band(gaps_nm: FloatArray, share: float) -> float | None:
    """The gap that serves at this share of the places, if any does."""
    gap_nm = float(np.quantile(gaps_nm, share, method="higher"))
    return gap_nm if gap_nm < math.inf else None


def _evenly_spaced(response: Response) -> tuple[FloatArray, FloatArray]:
    """The wavelengths at their median step, and F there."""
    axis, steps = response.wavelengths_nm, np.diff(response.wavelengths_nm)
    count = min(round((axis[-1] - axis[0]) / np.median(steps)) + 1, _MOST_RESAMPLING * len(axis))
    even = np.linspace(axis[0], axis[-1], count)
    if count == len(axis) and np.abs(even - axis).max() < 1e-3 * steps.min():
        return even, response.matrix
    return even, PchipInterpolator(axis, response.matrix, axis=1)(even)  # no overshoot in a hole


def _insertion_loss_db(response: Response, states: int) -> float | None:
    """None if F cannot be shares of the input power."""
    transmittance = response.weighted.sum() / states
    in_each_state = response.matrix.reshape(states, -1, len(response.weights)).sum(axis=1)
    if transmittance <= 0 or in_each_state.max() > _MOST_TRANSMITTANCE:
        return None
    return -10 * math.log10(transmittance)


def _nm(value: float) -> str:
    return f"{show('', value)} nm"


def _findings(figures: dict[str, Any]) -> list[str]:
    half_width_nm, gap_nm = figures["correlation_half_width_nm"], figures["two_line_gap_nm"]
    sentences = [
        f"The spectral correlation's half-width is {_nm(half_width_nm)}."
        if half_width_nm
        else "The spectral correlation does not fall to a half within half the band."
    ]
    at_noise = f"With noise of {percent(figures['noise'])} of the strongest reading"
    if gap_nm is None:
        sentences.append(f"{at_noise}, no two lines are told apart over most of the band.")
    else:
        most_nm = figures["two_line_gap_90_percent_nm"]
        sentences += [
            f"{at_noise}, two equal lines are told apart at a gap of {_nm(gap_nm)} over half of "
            + (f"the band, and {_nm(most_nm)} over 90 % of it." if most_nm else "the band."),
            f"Bandwidth over resolution is {show('', figures['bandwidth_over_resolution'])} "
            f"({_nm(figures['bandwidth_nm'])} over {_nm(gap_nm)}).",
        ]
    if narrow_nm := figures["narrow_line_gap_nm"]:
        sentences.append(
            f"If the light is known to hold only narrow lines, a gap of {_nm(narrow_nm)} is enough "
            "to tell two from one."
        )
    if figures["footprint_um2"]:
        sentences.append(f"The footprint is {show('', figures['footprint_um2'])} µm².")
    if (loss_db := figures["insertion_loss_db"]) is not None:
        averaged = ", as a mean over the tuner's states" * (figures["states"] > 1)
        sentences.append(f"The insertion loss to all sensors is {loss_db:.2f} dB{averaged}.")
    return sentences


def _cautions(figures: dict[str, Any]) -> list[str]:
    """Where a figure is set by how F was sampled, and not by the device."""
    step_nm, own_noise, cautions = figures["step_nm"], figures["calibration_noise"], []
    if own_noise is None:
        cautions.append(
            f"Caution: the response changes within {_SMOOTH_STEPS} steps of {_nm(step_nm)}, so it "
            "is too coarsely sampled or too noisy for the half-width and the gap to be trusted."
        )
    elif own_noise > figures["noise"] / 2:
        cautions.append(
            f"Caution: the calibration's own noise, about {percent(own_noise)} of the strongest "
            "reading, widens the gap."
        )
    if (figures["narrow_line_gap_nm"] or math.inf) <= step_nm:
        cautions.append(f"Caution: no gap under one step, {_nm(step_nm)}, was tried.")
    return cautions
