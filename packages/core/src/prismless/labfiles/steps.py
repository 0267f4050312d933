"""The steps between the files and the inversion: dark, repeated frames, gains and known noise."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError, option
from prismless.labfiles.calibration import Calibration
from prismless.labfiles.meaning.sensors import SensorSet
from prismless.labfiles.messages import counted, file_option, listing
from prismless.labfiles.opening import Source
from prismless.labfiles.options import FileOptions
from prismless.labfiles.readings import Readings, read_readings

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

    def with_response(self, change: Callable[[FloatArray], FloatArray]) -> "Measurement":
        """Apply a change to F, at each of its temperatures."""
        old = self.calibration
        matrices = None if old.matrices is None else change(old.matrices)
        return replace(self, calibration=replace(old, matrix=change(old.matrix), matrices=matrices))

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
    sensors = calibration.sensors

    def read(source: Source, role: str, argument: str) -> Readings:
        usual = readings.scale if role == "dark" else "linear"
        return read_per_sensor(source, sensors, options, role, usual, argument)

    result = Measurement(calibration, readings.values, readings.names, readings.temperatures_c)
    frames = np.ones((1, 1))
    if average:
        result, frames = _averaged(result, readings.sets_in_files)
    shared = None if dark is None else read(dark, "dark", "dark")
    if readings_dark is not None:
        own = read(readings_dark, "dark", "readings_dark")
        result = _without_readings_dark(result, own)
        result = result.told(_used(own, "subtracted from the readings"), *own.warnings)
    elif shared is not None:
        result = _without_readings_dark(result, shared)
    if noise_std is not None:
        if isinstance(noise_std, str) and noise_std.strip().endswith("%"):
            share = read(noise_std.strip()[:-1], "noise", "noise_std")
            level = replace(share, values=share.values / 100 * np.abs(result.readings))
        else:
            level = read(noise_std, "noise", "noise_std")
        result = _with_known_noise(result, level, frames)
    if gain is not None:
        gains = read(gain, "gain", "gain")
        factors = gain_factors(gains, len(result.readings), "gain")
        noise = None if result.noise_std is None else result.noise_std / np.abs(factors)
        result = replace(result, readings=result.readings / factors, noise_std=noise)
        result = result.told(_used(gains, "the readings divided by it"), *gains.warnings)
    if calibration_dark is not None:
        own = read(calibration_dark, "dark", "calibration_dark")
        result = result.with_response(lambda f: f - dark_frames(own).mean(axis=0)[:, None])
        result = result.told(_used(own, "subtracted from the calibration"), *own.warnings)
    factors = np.ones((1, 1))
    if calibration_gain is not None:
        gains = read(calibration_gain, "gain", "calibration_gain")
        factors = gain_factors(gains, 1, "calibration_gain").T
        result = result.with_response(lambda f: f / factors)
        result = result.told(_used(gains, "the calibration divided by it"), *gains.warnings)
    if shared is not None:
        offset = dark_frames(shared).mean(axis=0)[:, None] / factors
        users = ["the readings"] if readings_dark is None else []
        # With a dark of their own for the readings, this one can only be meant for the calibration.
        if calibration_dark is None and (
            not users
            or (calibration.has_dark and holds_dark(result.matrix, offset, result.readings))
        ):
            result = result.with_response(lambda f: f - offset)
            users.insert(0, "the calibration")
        use = f"subtracted from {' and '.join(users) or 'nothing'}"
        if users == ["the readings"] and calibration_dark is None:
            use += " alone, as the calibration holds no such dark"
        result = result.told(f"{shared.description or 'the dark'}; {use}", *shared.warnings)
    return result.told("", *_sign_warnings(result))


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


def _used(found: Readings, use: str) -> str:
    return found.description and f"{found.description}; {use}"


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


def _with_known_noise(result: Measurement, level: Readings, frames: FloatArray) -> Measurement:
    """Take `level` as the standard deviation of one frame, of which `frames` were averaged."""
    if (level.values < 0).any() or len(level.values) not in (1, len(result.readings)):
        raise InputError(
            f"{option('noise_std')} takes standard deviations, zero or more: one for all sensors, "
            "one for each, or a share such as 1%."
        )
    noise = np.broadcast_to(level.values / np.sqrt(frames), result.readings.shape)
    return replace(result, noise_std=noise).told(_used(level, "the known noise"), *level.warnings)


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
