"""The steps between the files and the inversion: dark, repeated frames, gains and known noise."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError, option
from prismless.labfiles import Calibration, FileOptions, Readings, SensorSet, Source, read_readings
from prismless.labfiles.messages import counted, file_option, listing

_UNSTEADY = 0.2  # frames that scatter by more than this share of their mean are not repeats
_ONE_SIGNED = 0.9  # a response whose sum is this share of its magnitudes' has one sign
_OPPOSED = -0.5  # the cosine between readings and a flat spectrum's that shows a wrong sign

DarkTest = Callable[[FloatArray, FloatArray, FloatArray], bool]
"""Given F, a dark of shape (sensors, 1) and dark-free readings, tells whether F includes it."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """A response and readings on their way to the inversion.

    Attributes:
        calibration: With its dark and its gain applied.
        readings: Shape (sets, sensors).
        names: One for each set, or none.
        noise_std: The readings' standard deviations, of their shape, if they are known.
        temperatures_c: The chip's for each set, shape (sets,), if they were given.
        sources: A sentence on each further file that was read, and on each step.
        warnings: Reasons to doubt those.
    """

    calibration: Calibration
    readings: FloatArray
    names: tuple[str, ...]
    temperatures_c: FloatArray | None = None
    noise_std: FloatArray | None = None
    sources: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def matrix(self) -> FloatArray:
        """F, shape (sensors, wavelengths)."""
        return self.calibration.matrix

    def with_response(self, dark: FloatArray, gains: FloatArray | float = 1) -> "Measurement":
        """Take a dark and gains, shape (sensors, 1), out of F at each of its temperatures."""
        old = self.calibration
        matrices = None if old.matrices is None else (old.matrices - dark) / gains
        new = replace(old, matrix=(old.matrix - dark) / gains, matrices=matrices)
        return replace(self, calibration=new)

    def used(self, found: Readings | None, use: str) -> "Measurement":
        """Add a sentence on how a further file was read and used, if there was one."""
        return (
            self.told(found.description and f"{found.description}; {use}", *found.warnings)
            if found
            else self
        )

    def told(self, source: str = "", *warnings: str) -> "Measurement":
        """Add a sentence on what was done, unless it is empty, and warnings."""
        sources = (*self.sources, source) if source else self.sources
        return replace(self, sources=sources, warnings=(*self.warnings, *warnings))


def prepare(
    calibration: Calibration,
    readings: Readings,
    options: FileOptions,
    holds_dark: DarkTest,
    *,
    dark: Source | None = None,
    readings_dark: Source | None = None,
    calibration_dark: Source | None = None,
    gain: Source | None = None,
    calibration_gain: Source | None = None,
    noise_std: Source | None = None,
    average: bool = False,
) -> Measurement:
    """Average frames, subtract the dark, then divide by the gains.

    `holds_dark` is asked whether `dark` belongs to the calibration too. `prismless.reconstruct`
    explains the keyword arguments.
    """

    def read(source: Source | None, role: str, argument: str) -> Readings | None:
        if source is None:
            return None
        scale = readings.scale if role == "dark" else "linear"
        return read_per_sensor(source, calibration.sensors, options, role, scale, argument)

    result = Measurement(calibration, readings.values, readings.names, readings.temperatures_c)
    result, frames = _averaged(result, readings.sets_in_files) if average else (result, np.ones(1))
    shared, own = read(dark, "dark", "dark"), read(readings_dark, "dark", "readings_dark")
    if used := own or shared:
        result = _without_readings_dark(result, used).used(own, "subtracted from the readings")
    is_share = isinstance(noise_std, str) and noise_std.strip().endswith("%")
    if level := read(str(noise_std).strip()[:-1] if is_share else noise_std, "noise", "noise_std"):
        result = _with_known_noise(result, level, is_share, frames)
    if gains := read(gain, "gain", "gain"):
        factors = gain_factors(gains, len(result.readings), "gain")
        noise = None if result.noise_std is None else result.noise_std / np.abs(factors)
        result = replace(result, readings=result.readings / factors, noise_std=noise)
        result = result.used(gains, "the readings divided by it")

    its_dark, offset = read(calibration_dark, "dark", "calibration_dark"), np.zeros((1, 1))
    its_gains, factors = read(calibration_gain, "gain", "calibration_gain"), np.ones((1, 1))
    if its_dark:
        offset = dark_frames(its_dark).mean(axis=0)[:, None]
    if its_gains:
        factors = gain_factors(its_gains, 1, "calibration_gain").T
    if its_dark or its_gains:
        result = result.with_response(offset, factors).used(
            its_dark, "subtracted from the calibration"
        )
        result = result.used(its_gains, "the calibration divided by it")
    if shared:
        result = _with_shared_dark(result, shared, factors, holds_dark, bool(own), bool(its_dark))
    return result.told("", *_sign_warnings(result))


def _with_shared_dark(
    result: Measurement,
    dark: Readings,
    gains: FloatArray,
    holds_dark: DarkTest,
    readings_have_own: bool,
    calibration_has_own: bool,
) -> Measurement:
    """Subtract the dark from the calibration too if it holds it, and say where it went."""
    offset = dark_frames(dark).mean(axis=0)[:, None] / gains
    users, remark = ["the readings"] * (not readings_have_own), ""
    if not calibration_has_own:
        # With a dark of their own for the readings, this one can only be meant for the calibration.
        may_hold = result.calibration.has_dark
        if readings_have_own or (may_hold and holds_dark(result.matrix, offset, result.readings)):
            result, users = result.with_response(offset), ["the calibration", *users]
        else:
            remark = " alone, as the calibration holds no such dark"
    use = f"subtracted from {' and '.join(users) or 'nothing'}{remark}"
    return result.told(f"{dark.description or 'the dark'}; {use}", *dark.warnings)


def read_per_sensor(
    source: Source, sensors: SensorSet, options: FileOptions, role: str, scale: str, argument: str
) -> Readings:
    """Read one number for all sensors, a list such as "1,2,4", an array, or files.

    `role` is "dark", "gain" or "noise", `scale` is assumed where no label tells, and `argument`
    is the option that a message names.
    """
    if isinstance(source, str) and not Path(source).exists():
        try:
            source = [float(word) for word in source.split(",")]
        except ValueError:
            pass  # a file's name, or a pattern
        else:
            source = source[0] if len(source) == 1 else source
    if not isinstance(source, str | os.PathLike | list | tuple) and np.ndim(source) == 0:
        source = np.full(len(sensors.chosen), source)
        options = replace(options, readings_sensors=None)
    try:
        if role != "dark":
            # Such a file is often laid out more plainly than the readings, and is never in dB.
            with suppress(InputError):
                return read_readings(
                    source, sensors, FileOptions(decimal=options.decimal), role, scale
                )
            options = replace(options, readings_scale=None, readings_key=None)
        return read_readings(source, sensors, options, role, scale)
    except InputError as error:
        raise InputError(f"In {option(argument)}: {error}") from None


def _averaged(result: Measurement, sets_in_files: dict[str, int]) -> tuple[Measurement, FloatArray]:
    """Average each file's frames, or all files if each has one.

    Also return how many frames went into each set, shape (sets, 1).
    """
    values = result.readings
    if len(sets_in_files) == len(values):
        sets_in_files = {"": len(values)}
    ends = np.cumsum(list(sets_in_files.values()))[:-1]
    groups = np.split(values, ends)
    if result.temperatures_c is not None:
        parts = np.split(result.temperatures_c, ends)
        result = replace(result, temperatures_c=np.array([part.mean() for part in parts]))
    lit = [group[group.any(axis=1)] for group in groups]
    for name, frames in zip(sets_in_files, lit, strict=True):
        if not len(frames):
            raise InputError(f"Every frame of {name or 'the readings'} is zero. Was the light on?")
    means = np.array([frames.mean(axis=0) for frames in lit])
    counts = np.array([[len(frames)] for frames in lit], float)
    spreads = np.array([frames.std(axis=0, ddof=min(len(frames) - 1, 1)) for frames in lit])
    scatter = np.linalg.norm(spreads, axis=1) / np.linalg.norm(means, axis=1)
    result = replace(
        result,
        readings=means,
        noise_std=spreads / np.sqrt(counts),
        names=tuple(sets_in_files) if len(lit) > 1 else (),
    ).told(
        f"{counted(int(counts.sum()), 'frame')} as repeats of {counted(len(lit), 'light')}: "
        f"averaged; they scatter by {100 * np.median(scatter):.2g} %"
    )
    if (empty := np.flatnonzero(~values.any(axis=1)) + 1).size:
        result = result.told(
            "",
            f"Left out {counted(empty.size, 'frame')} of all zeros: number {listing(list(empty))}.",
        )
    if scatter.max() > _UNSTEADY:
        result = result.told(
            "",
            f"The frames that were averaged differ by {100 * scatter.max():.0f} %. If they are of "
            f"different lights, drop {option('average', True)}.",
        )
    return result, counts


def dark_frames(dark: Readings) -> FloatArray:
    """Return a dark's frames, without those of all zeros unless there are no others."""
    is_lit = dark.values.any(axis=1)
    return dark.values[is_lit] if is_lit.any() else dark.values


def _without_readings_dark(result: Measurement, dark: Readings) -> Measurement:
    frames = dark_frames(dark)
    # A set of all zeros was never taken, and must not turn into minus the dark.
    was_taken = result.readings.any(axis=1, keepdims=True)
    result = replace(result, readings=(result.readings - frames.mean(axis=0)) * was_taken)
    if result.noise_std is not None and len(frames) > 1:
        dark_variance = frames.var(axis=0, ddof=1) / len(frames)
        result = replace(result, noise_std=np.sqrt(result.noise_std**2 + dark_variance))
    if empty := len(dark.values) - len(frames):
        result = result.told("", f"Left out {counted(empty, 'dark frame')} of all zeros.")
    return result


def _with_known_noise(
    result: Measurement, level: Readings, is_share: bool, frames: FloatArray
) -> Measurement:
    """Take `level` as one frame's standard deviation, or its share in per cent of the reading."""
    if (level.values < 0).any() or len(level.values) not in (1, len(result.readings)):
        raise InputError(
            f"{option('noise_std')} takes standard deviations, zero or more: one for all sensors, "
            "one for each, or a share such as 1%."
        )
    noise = level.values / 100 * np.abs(result.readings) if is_share else level.values
    noise = np.broadcast_to(noise / np.sqrt(frames), result.readings.shape)
    return replace(result, noise_std=noise).used(level, "the known noise")


def gain_factors(gains: Readings, sets: int, argument: str) -> FloatArray:
    """Return gains of shape (1, sensors), or (sets, sensors)."""
    if not gains.values.all() or len(gains.values) not in (1, sets):
        raise InputError(
            f"{option(argument)} takes factors other than zero: one for all sensors, or one for "
            f"each. Leave a dead sensor out with {option('drop')}."
        )
    return gains.values


def _sign_warnings(result: Measurement) -> list[str]:
    """Warn if the readings have the opposite sign to any that the calibration can give."""
    is_one_signed = abs(result.matrix.sum()) > _ONE_SIGNED * np.abs(result.matrix).sum()
    flat, mean = result.matrix.mean(axis=1), result.readings.mean(axis=0)
    if not is_one_signed or flat @ mean >= _OPPOSED * np.linalg.norm(flat) * np.linalg.norm(mean):
        return []
    return [
        "The readings and the calibration have opposite signs. If one is a signed current, give "
        f"{option('gain', -1)}. Otherwise check the dark, and {file_option('calibration_scale')}."
    ]
