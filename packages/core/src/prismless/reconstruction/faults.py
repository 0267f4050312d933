"""Look for two faults of an instrument: a dark offset, and one sensor that is wrong.

Each is a pattern added to the readings. The light is fitted again with that pattern left free,
and a fault is reported if the readings are then far likelier than under any sound explanation.
"""

from dataclasses import dataclass

import numpy as np

from prismless.arrays import FloatArray
from prismless.reconstruction.evidence import Posterior
from prismless.reconstruction.explanation import Explanation
from prismless.reconstruction.noise import Observation, noise_sizes
from prismless.reconstruction.weighing import Explainer

_FEWEST_SENSORS = 6  # fewer cannot outvote anything
_MANY_SENSORS = 64  # these outvote a fault without the help of positive light, and far sooner
_QUIET = 0.004  # a learnt noise below this leaves no fault to find
_ODDS = 4.0  # in log evidence: about 50 to 1
_OFFSET_SIZE = 0.3  # the prior's standard deviation, as a share of a typical reading
_LEAST_OFFSET = 0.02  # of a typical reading; a smaller one is not worth a warning
_LEAST_DISAGREEMENT = 0.1  # of that sensor's reading
_SUSPECTS = 2  # a fit spreads one sensor's error, so the worst residual may be its neighbour's


@dataclass(frozen=True)
class InstrumentFault:
    """A fault that explains one set of readings.

    Attributes:
        sensor: The index of the sensor that is wrong, or None for an offset in all of them.
        excess: What the fault adds to the reading, in the readings' scaled unit.
        log_odds: How much likelier it makes the readings.
    """

    sensor: int | None
    excess: float
    log_odds: float


def find_fault(
    explainer: Explainer, observation: Observation, sound: Explanation
) -> InstrumentFault | None:
    """Return the likeliest fault, if any is clear. `sound` is the best explanation without one."""
    reading, matrix = observation.values, explainer.device.matrix
    sensors = len(reading)
    if sensors < _FEWEST_SENSORS or sound.noise_level < _QUIET:
        return None
    faults, sizes = [], noise_sizes(reading, "mixed")

    def refit(pattern: FloatArray) -> Explanation:
        if sensors < _MANY_SENSORS:
            noise = next(each for each in observation.noises if each.is_default)
            return explainer.positive.explain(observation, noise, pattern[:, None])
        mixture = explainer.smooth.mixture(observation.noises)
        return Posterior(mixture, observation, pattern[:, None]).explanation("gp")

    fit = refit(np.full(sensors, _OFFSET_SIZE))
    offset = float(np.average(reading - matrix @ fit.mean, weights=sizes**-2))
    if abs(offset) > _LEAST_OFFSET:
        faults.append(InstrumentFault(None, offset, fit.log_evidence - sound.log_evidence))

    # A sensor that reads nothing has a small noise size, so the fit follows it and leaves it no
    # residual. It is suspected for being the darkest, given what it should see of any light.
    expected = explainer.device.flat_signal
    residual = reading - matrix @ sound.mean - sound.undrawn
    suspects = set(np.argsort(-np.abs(residual) / sizes)[:_SUSPECTS].tolist())
    shares = np.abs(reading) / (expected + np.finfo(float).eps)
    for sensor in sorted(suspects | {int(shares.argmin()), int(shares.argmax())}):
        pattern = np.zeros(sensors)
        pattern[sensor] = np.hypot(sizes[sensor], expected[sensor])
        fit = refit(pattern)
        excess = float(reading[sensor] - matrix[sensor] @ fit.mean)
        if abs(excess) > _LEAST_DISAGREEMENT * sizes[sensor]:
            log_odds = fit.log_evidence - sound.log_evidence - np.log(sensors)
            faults.append(InstrumentFault(sensor, excess, log_odds))
    clear = [fault for fault in faults if fault.log_odds > _ODDS]
    return max(clear, key=lambda fault: fault.log_odds, default=None)
