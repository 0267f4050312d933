"""One account of one set of readings, and the average of several by their evidence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from scipy.special import softmax

from prismless.arrays import FloatArray
from prismless.reconstruction.noise import Noise
from prismless.reconstruction.problem import Line


class Doubt(Enum):
    """What weighing the explanations can reveal that the user should be told."""

    LINES = "the listed lines fit the readings, but so do broad peaks, which are drawn"
    LIBRARY = "the library explains the readings far worse than a general prior does"
    NEGATIVE_LIGHT = "a spectrum that is negative in places would explain them far better"


@dataclass(frozen=True, eq=False)
class Explanation:
    """A belief about one spectrum, in the units of a `ScaledDevice`.

    Attributes:
        method: The estimator that holds this belief.
        mean, variance: Shape (wavelengths,).
        log_evidence: The log probability of the readings, on the scale of `evidence.Fit`.
        noise_level: The learnt noise, as a share of the readings' root mean square.
        noise: The likeliest way in which it is shared among the sensors.
        length: The smooth part's length scale as a share of the band, or NaN.
        lines: The lines in it.
        undrawn: What the fit adds to the readings that `mean` gives, shape (sensors,). A line
            between two samples cannot be drawn exactly.
        doubts: What the user should be told.
    """

    method: str
    mean: FloatArray
    variance: FloatArray
    log_evidence: float
    noise_level: float
    noise: Noise
    length: float = np.nan
    lines: tuple[Line, ...] = ()
    undrawn: FloatArray | float = 0.0
    doubts: frozenset[Doubt] = frozenset()

    def favoured(self, log_odds: float) -> "Explanation":
        """Return the same belief with its evidence raised by `log_odds`."""
        return replace(self, log_evidence=self.log_evidence + log_odds)


def average(explanations: Sequence[Explanation]) -> Explanation:
    """Mix beliefs in proportion to their evidence, under the name of the likeliest.

    The variance includes their disagreement, and the evidence is the sum of theirs.
    """
    log_evidence = np.array([each.log_evidence for each in explanations])
    shares = softmax(log_evidence)
    means = np.array([each.mean for each in explanations])
    variances = np.array([each.variance for each in explanations])
    mean = shares @ means
    return replace(
        explanations[int(shares.argmax())],
        mean=mean,
        variance=shares @ (variances + (means - mean) ** 2),
        log_evidence=float(np.logaddexp.reduce(log_evidence)),
        noise_level=float(shares @ [each.noise_level for each in explanations]),
        undrawn=sum(share * each.undrawn for share, each in zip(shares, explanations, strict=True)),
    )
