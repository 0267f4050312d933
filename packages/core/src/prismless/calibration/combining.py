"""Make one calibration of several sweeps: repeats, further sensors, or other temperatures."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from prismless.arrays import FloatArray
from prismless.calibration.sweeps import SweptResponse
from prismless.errors import InputError, option
from prismless.labfiles.meaning.traces import resample, shared_wavelengths
from prismless.labfiles.messages import listing
from prismless.labfiles.names import spelling
from prismless.labfiles.opening import intended_order
from prismless.labfiles.table import check_size

_UNSTEADY = 0.1  # repeats that scatter by more than this share of the response are doubted
_UNLIKE = 0.5  # the scatter in shape that no repeats have; unrelated speckle patterns have 0.8
_BLURRED = 0.1  # the share of the response that coarser steps may lose without a warning
_ROUNDING = 1e-3  # of a step: wavelengths that differ by less are the same


def on_shared_wavelengths(sweeps: Sequence[SweptResponse]) -> list[SweptResponse]:
    """Resample sweeps at the first one's wavelengths, where all overlap."""
    if len(sweeps) == 1:
        return list(sweeps)
    shared = shared_wavelengths([each.wavelengths_nm for each in sweeps])
    if len(shared) < 2 or np.ptp(shared) < max(np.ptp(each.wavelengths_nm) for each in sweeps) / 2:
        raise InputError(
            f"{_labels(sweeps)} share less than half of their band. If they are parts of one "
            "sweep, put them in one file."
        )
    return [_resampled(each, shared) for each in sweeps]


def joined(sweeps: Sequence[SweptResponse]) -> SweptResponse:
    """Put sweeps' sensors one after the other. Names that clash get their file's name in front."""
    if len(sweeps) == 1:
        return sweeps[0]
    sweeps = [sweeps[index] for index in intended_order([each.label for each in sweeps])]
    names = [name for each in sweeps for name in each.names]
    if len(set(map(spelling, names))) < len(names):
        stems = [Path(each.label).stem for each in sweeps]
        if len(set(stems)) < len(stems):
            stems = [f"state_{number + 1}" for number in range(len(sweeps))]
        names = [
            f"{stem}_{name}"
            for stem, each in zip(stems, sweeps, strict=True)
            for name in each.names
        ]
    check_size("The joined calibration", numbers=sum(each.matrix.size for each in sweeps))
    are_alike = len({(len(each.matrix), each.stamp.states) for each in sweeps}) == 1
    whole = _merged(sweeps, np.vstack([each.matrix for each in sweeps]))
    stamp = replace(
        whole.stamp,
        states=len(sweeps) * whole.stamp.states if are_alike else 1,
        camera=whole.stamp.camera if are_alike else None,
    )
    order = f"the sensors of {len(sweeps)} sweeps, joined in this order: {_labels(sweeps)}"
    return replace(whole, names=tuple(names), stamp=stamp, sources=(*whole.sources, order))


def averaged(repeats: Sequence[SweptResponse], *, are_repeats: bool) -> SweptResponse:
    """Average sweeps of the same sensors, and note their scatter.

    Unless the user has said that they `are_repeats`, sweeps that cannot be are refused.
    """
    if len(repeats) == 1:
        return repeats[0]
    join = f"If each holds other sensors, or another state of a tuner, give {option('join', True)}"
    anyway = f"To average them, give {option('join', False, flag='no-join')}."
    if len(repeats[0].matrix) == 1 and not are_repeats:
        raise InputError(f"{repeats[0].label} holds one sensor. {join}. {anyway}")
    require_same_sensors(repeats, f"{join}.")
    matrices = np.array([each.matrix for each in repeats])
    sizes = np.linalg.norm(matrices, axis=(1, 2), keepdims=True)
    if (unlike := _scatter(matrices / np.where(sizes, sizes, 1))) > _UNLIKE and not are_repeats:
        raise InputError(
            f"{_labels(repeats)} differ in shape by {100 * unlike:.0f} %, too much for repeats of "
            f"one sweep. {join}. {anyway}"
        )
    mean, scatter = _merged(repeats, matrices.mean(axis=0)), _scatter(matrices)
    if scatter > _UNSTEADY:
        worst = repeats[np.linalg.norm(matrices - mean.matrix, axis=(1, 2)).argmax()].label
        doubt = (
            f"The repeats differ by {100 * scatter:.0f} %"
            + (f", {worst} most of all" if len(repeats) > 2 else "")
            + f". Check the source's power, the coupling and the temperature. {join}."
        )
        mean = replace(mean, warnings=(*mean.warnings, doubt))
    stamp = replace(mean.stamp, noise=scatter / np.sqrt(len(repeats)))
    return replace(mean, stamp=stamp, repeatability=scatter)


def across_temperatures(sweeps: Sequence[SweptResponse]) -> SweptResponse:
    """Stack sweeps of the same sensors, one for each temperature, in ascending order."""
    if len(sweeps) == 1:
        return sweeps[0]
    if len({len(each.matrix) for each in sweeps}) > 1:
        raise InputError("The temperatures have unequal numbers of sweeps. Give each the same.")
    matrices = np.array([each.matrix for each in sweeps])
    check_size("The calibration", numbers=matrices.size)
    whole = _merged(sweeps, matrices[len(sweeps) // 2])
    stamp = replace(whole.stamp, temperatures_c=sum((s.stamp.temperatures_c for s in sweeps), ()))
    return replace(whole, matrices=matrices, stamp=stamp)


def on_even_steps(response: SweptResponse, step_nm: float) -> SweptResponse:
    """Resample at whole multiples of `step_nm`, and warn if that blurs the response."""
    axis = response.wavelengths_nm
    first, last = np.ceil(axis[0] / step_nm - _ROUNDING), np.floor(axis[-1] / step_nm + _ROUNDING)
    spelt = option("step_nm", flag="step")
    if last <= first:
        raise InputError(
            f"The band is {np.ptp(axis):g} nm wide, too narrow for steps of {step_nm:g} nm. "
            f"Give a smaller {spelt}."
        )
    numbers = int(last - first + 1) * len(response.matrix)
    check_size("The calibration", numbers=numbers, fix=f"Give a larger {spelt}.")
    target = step_nm * np.arange(first, last + 1)
    even = _resampled(response, target)
    inside = (target[0] <= axis) & (axis <= target[-1])
    restored = np.array([np.interp(axis[inside], target, row) for row in even.matrix])
    fine = response.matrix[:, inside]
    if (lost := np.linalg.norm(restored - fine) / (np.linalg.norm(fine) or 1)) > _BLURRED:
        doubt = (
            f"Steps of {step_nm:g} nm smooth away {100 * lost:.0f} % of the response. That suits "
            f"noise and broad light, but lasers need a smaller {spelt}."
        )
        even = replace(even, warnings=(*even.warnings, doubt))
    return even


def require_same_sensors(sweeps: Sequence[SweptResponse], advice: str) -> None:
    """Refuse other sensors, and another order: a dark without names would then fit only one."""
    first = sweeps[0]
    for other in sweeps[1:]:
        if len(other.matrix) != len(first.matrix):
            raise InputError(
                f"{other.label} has {len(other.matrix)} sensors, and {first.label} "
                f"{len(first.matrix)}. {advice}"
            )
        are_named = first.is_named and other.is_named
        if are_named and list(map(spelling, first.names)) != list(map(spelling, other.names)):
            raise InputError(
                f"{other.label} calls its sensors {listing(other.names)}, and {first.label} "
                f"{listing(first.names)}. Give them the same names, in the same order. {advice}"
            )


def _resampled(sweep: SweptResponse, target_nm: FloatArray) -> SweptResponse:
    matrix = resample(sweep.wavelengths_nm, sweep.matrix, target_nm)
    return replace(sweep, matrix=matrix, wavelengths_nm=target_nm)


def _merged(sweeps: Sequence[SweptResponse], matrix: FloatArray) -> SweptResponse:
    """Return the first sweep with another matrix, and with all that is known of the others."""
    noises = [each.stamp.noise for each in sweeps if each.stamp.noise is not None]
    scatters = [each.repeatability for each in sweeps if not np.isnan(each.repeatability)]
    return replace(
        sweeps[0],
        matrix=matrix,
        stamp=replace(sweeps[0].stamp, noise=max(noises, default=None)),
        repeatability=max(scatters, default=np.nan),
        sources=tuple(dict.fromkeys(text for each in sweeps for text in each.sources)),
        warnings=tuple(dict.fromkeys(text for each in sweeps for text in each.warnings)),
    )


def _scatter(matrices: FloatArray) -> float:
    """Return one matrix's standard deviation, over the root mean square of their mean."""
    mean = np.linalg.norm(matrices.mean(axis=0))
    return float(np.sqrt(matrices.var(axis=0, ddof=1).sum()) / (mean or 1))


def _labels(sweeps: Sequence[SweptResponse]) -> str:
    return listing([each.label for each in sweeps])
