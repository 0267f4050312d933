"""How the error is shared among the sensors, and how large it is likely to be.

The error is the readings' noise and the calibration's error together. Sensor k's is s·sizes[k],
where the level s is learnt. Readings here are scaled to a mean square of 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from prismless.arrays import FloatArray

NOISE_FLOORS = {"proportional": 1e-3, "mixed": 0.1, "absolute": np.inf}
"""Sensor k's noise is in proportion to √(v_k² + floor²), where v is the scaled signal."""

USUAL_NOISE = (1e-3, 0.1)
"""The levels that need no evidence, as shares of a typical reading."""

BEST_PRECISION = 1e-6
"""About the digits of a file, as a share of a typical reading."""

_ALIKE = 0.1  # kinds whose sizes differ by less than this, in the root mean square, are tried once
_FURTHER_ERROR = 3.0  # times a known noise: the calibration's error, where that dominates
_KNOWN_NOISE_TAIL = 2.0  # the prior of s falls as this power above a noise that is known


@dataclass(frozen=True, eq=False)
class Noise:
    """One way in which the error may be shared among the sensors.

    Attributes:
        sizes: Shape (sensors,), with a mean square of 1.
        probability: Its prior probability among the ways that are tried.
        is_default: Whether it serves until the readings speak for another.
    """

    sizes: FloatArray
    probability: float = 1.0
    is_default: bool = True

    @cached_property
    def key(self) -> bytes:
        """Equal for noises that differ only by rounding."""
        return np.array([self.probability, self.is_default, *self.sizes], np.float32).tobytes()


@dataclass(frozen=True, eq=False)
class Observation:
    """One set of readings, and what is known of its error.

    Attributes:
        values: Shape (sensors,), with a mean square of 1.
        noises: The ways of sharing the error that are tried.
        least_noise: The level s is known to be this or more.
        precision: No fit counts as closer than this, or exact readings would prove anything.
    """

    values: FloatArray
    noises: list[Noise]
    least_noise: float = 0.0
    precision: float = BEST_PRECISION


def noise_sizes(signal: FloatArray, kind: str) -> FloatArray:
    """Return each sensor's share of one of `NOISE_FLOORS`, given the signal that it sees."""
    if kind == "absolute":
        return np.ones(len(signal))
    return _unit(np.sqrt(_unit(signal) ** 2 + NOISE_FLOORS[kind] ** 2))


def candidate_noises(signal: FloatArray, kind: str | None, known: FloatArray | None) -> list[Noise]:
    """Return the ways of sharing the error that are worth trying.

    Args:
        signal: What each sensor sees, shape (sensors,), in any unit.
        kind: One of `NOISE_FLOORS`, or None to try them all.
        known: The readings' standard deviations in any unit, if they are known.
    """
    if known is not None:
        known = noise_sizes(known, "proportional")  # no sensor is exact
        further = _FURTHER_ERROR * noise_sizes(signal, kind or "mixed")
        noises = [Noise(known, 0.5, False), Noise(_unit(np.hypot(known, further)), 0.5)]
    elif kind is not None:
        noises = [Noise(noise_sizes(signal, kind))]
    else:
        # Absolute noise comes first, and so stands for any like it: it is the same in every frame.
        kinds = ("absolute", "mixed", "proportional")
        noises = [Noise(noise_sizes(signal, each), 1 / 3, each == "mixed") for each in kinds]
    distinct = noises[:1]
    for noise in noises[1:]:
        last = distinct[-1]
        differences = np.log(noise.sizes / last.sizes)
        if differences @ differences > _ALIKE**2 * len(signal):
            distinct.append(noise)
        else:
            distinct[-1] = replace(
                last,
                probability=last.probability + noise.probability,
                is_default=last.is_default or noise.is_default,
            )
    return distinct


def log_noise_prior(log_level: FloatArray, least_noise: float) -> FloatArray:
    """Return the log of the prior density of log s, at levels of `least_noise` or more.

    A known noise is as likely as not to be nearly the whole error.
    """
    broad = log_plateau(log_level, USUAL_NOISE, below=0.5, above=3)
    if not least_noise:
        return broad
    near = np.log(_KNOWN_NOISE_TAIL) - _KNOWN_NOISE_TAIL * (log_level - np.log(least_noise))
    return np.logaddexp(near, broad) - np.log(2)


def log_plateau(
    log_value: FloatArray, usual: tuple[float, float], *, below: float, above: float
) -> FloatArray:
    """Return the log of a prior density for `log_value`.

    It is flat over the `usual` range of values, and falls outside it as the powers `below` and
    `above` of the value.
    """
    low, high = np.log(usual)
    tails = np.maximum(np.maximum(below * (low - log_value), above * (log_value - high)), 0)
    return -tails - np.log(high - low + 1 / below + 1 / above)


def _unit(values: FloatArray) -> FloatArray:
    return values / (np.sqrt(values @ values / len(values)) or 1.0)
