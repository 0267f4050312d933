"""The warnings of a reconstruction: when each is due, and what it says."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from prismless.arrays import BoolArray, FloatArray
from prismless.errors import option
from prismless.reconstruction.explanation import Doubt
from prismless.reconstruction.faults import InstrumentFault
from prismless.reconstruction.nonnegative import is_quick_to_fit, nonnegative_spectrum
from prismless.reconstruction.problem import Estimates, InverseProblem, misfits
from prismless.reconstruction.response import Response
from prismless.reconstruction.sensitivity import BLIND_BELOW, blind_stretches

POOR_FIT = 0.15
"""A misfit beyond this is more than the noise and the calibration errors of a working device."""

_POORLY_KNOWN = 0.65  # the error bars' size over the spectrum's
# Non-negative least squares fits noise too, so an honest fit misses by more. It is much worse
# when its misfit exceeds the other's times this factor, plus this margin.
_MUCH_WORSE_FACTOR = 1.5
_MUCH_WORSE_MARGIN = 0.04


def about_device(response: Response) -> list[str]:
    """Warn of what the calibration cannot show, whatever the light."""
    warnings = []
    if response.rank < min(response.matrix.shape):
        warnings.append(
            f"The calibration is rank deficient: {response.sensors} sensors at "
            f"{len(response.weights)} wavelengths give only {response.rank} independent patterns. "
            "Finer detail in a spectrum comes from the method's assumptions, not the readings."
        )
    if stretches := [response.wavelengths_nm[stretch] for stretch in blind_stretches(response)]:
        places = " and ".join(
            f"from {axis[0]:g} to {axis[-1]:g} nm" if len(axis) > 1 else f"at {axis[0]:g} nm"
            for axis in stretches
        )
        warnings.append(
            f"The sensors are blind {places}: they respond there with under "
            f"{100 * BLIND_BELOW:g} % of their usual strength. Do not rely on the spectrum there."
        )
    return warnings


def about_result(
    problem: InverseProblem, found: Estimates, misfit: FloatArray, blind: BoolArray
) -> list[str]:
    """Warn of readings that are dark, or that any method's spectra explain badly or vaguely."""
    response, warnings = problem.response, []
    if not (is_lit := problem.readings.any(axis=1)).all():
        dark = np.asarray(~is_lit)
        warnings.append(f"{_which(dark)} are all zero, and so is the spectrum. Was the light on?")
    if (poor := misfit > POOR_FIT).any():
        warnings.append(
            f"{_which(poor)} cannot be explained: the spectrum misses them by up to "
            f"{100 * misfit.max():.0f} %. Check the sensors' order and gains, dB against linear, "
            "and that the light lies within the band"
            + ("." if found.std is not None else f", or try {option('method', 'auto')}.")
        )
    if found.std is not None:
        measured = ~blind | (found.power > 0)
        spread, size = (
            (found.std**2 * measured) @ response.weights,
            found.power**2 @ response.weights,
        )
        if (vague := ~poor & (spread > _POORLY_KNOWN**2 * size)).any():
            warnings.append(
                f"{_which(vague)} leave the spectrum poorly known: its error bars exceed half its "
                f"size. {response.sensors} sensors may be too few for its detail. If it should be "
                "smooth or a few lines, check that the calibration belongs to these readings."
            )
    return warnings


def about_signal_taken_for_noise(problem: InverseProblem, predicted: FloatArray) -> list[str]:
    """Warn of a fit much worse than that of non-negative least squares, for no known reason."""
    if not is_quick_to_fit(problem.response.matrix):
        return []
    readings, weighted = problem.readings, problem.response.weighted
    misfit = misfits(predicted, readings)
    allowed = np.zeros(len(readings))
    if problem.noise_std is not None:
        allowed = misfits(readings + problem.noise_std, readings)
    # Beyond `POOR_FIT` there is a warning anyway.
    doubtful = (misfit > _MUCH_WORSE_FACTOR * allowed + _MUCH_WORSE_MARGIN) & (misfit <= POOR_FIT)
    closest = misfit.copy()
    for row in np.flatnonzero(doubtful):
        spectrum = nonnegative_spectrum(weighted, readings[row], problem.noise or "mixed")
        closest[row] = misfits((weighted @ spectrum)[None], readings[[row]])[0]
    worse = misfit > _MUCH_WORSE_FACTOR * closest + _MUCH_WORSE_MARGIN
    if not worse.any():
        return []
    first = worse.argmax()
    return [
        f"{_which(worse)} are missed by {100 * misfit[first]:.1f} %, which is taken for noise, "
        f"though a spikier spectrum fits them to {100 * closest[first]:.1f} %. If readings and "
        f"calibration are that precise, compare with {option('method', 'nonnegative')}."
    ]


def about_doubts(doubts: Sequence[frozenset[Doubt]], method: str) -> list[str]:
    """Warn of what weighing the explanations revealed; `doubts` has an entry for each set."""
    if not any(doubts):
        return []
    messages = {
        Doubt.NEGATIVE_LIGHT: "would fit far better with negative light, so the calibration does "
        "not match them. Check the sensors' gains, their order and the dark reading.",
        Doubt.LINES: "fit sharp lines and broader peaks about equally. The lines are listed as "
        "possible, and the spectrum leans to the peaks. If the light holds lasers, use "
        f"{option('method', 'sparse')}, or smooth+lines on a background.",
        Doubt.LIBRARY: "come from light unlike the prior's library, so the spectrum "
        + (
            "makes little use of it."
            if method == "auto"
            else f"may be far off. Use {option('method', 'auto')}."
        ),
    }
    flags = {doubt: np.array([doubt in each for each in doubts]) for doubt in messages}
    return [
        f"{_which(flags[doubt])} {text}" for doubt, text in messages.items() if flags[doubt].any()
    ]


def about_faults(
    problem: InverseProblem, faults: Mapping[int, InstrumentFault | None], sizes: FloatArray
) -> list[str]:
    """Warn of a fault that most of the sets examined show.

    Args:
        problem: The readings, and the sensors' names.
        faults: What was found in each set examined, by its row.
        sizes: Each set's root mean square, which is the unit of a fault's excess.
    """
    found = {row: fault for row, fault in faults.items() if fault}
    votes = Counter(fault.sensor for fault in found.values()).most_common(1)
    if not votes or 2 * votes[0][1] <= len(faults):
        return []
    sensor = votes[0][0]
    row = next(row for row, fault in found.items() if fault.sensor == sensor)
    excess = found[row].excess * sizes[row]
    if sensor is None:
        return [
            f"The readings seem to hold a dark offset: they fit far better with about {excess:.2g} "
            f"taken from every sensor. Take a reading with the light off, and give it as "
            f"{option('dark')}."
        ]
    name = problem.sensor_names[sensor] if problem.sensor_names else sensor + 1
    reading = problem.readings[row, sensor]
    return [
        f"Sensor {name} disagrees with the rest: it reads {reading:.3g} where they "
        f"imply {reading - excess:.3g}. Check its gain, or leave it out with "
        f"{option('drop', name)}."
    ]


def _which(flags: BoolArray) -> str:
    if len(flags) == 1:
        return "The readings"
    return f"{flags.sum()} of {len(flags)} sets of readings (first: number {flags.argmax() + 1})"
