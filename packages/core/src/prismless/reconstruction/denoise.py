"""Remove a calibration's own noise where it can be told from the response.

Noise in F biases a fit: spreading a line over several columns averages their noise away, so lines
come out too wide. With many more sensors than resolvable wavelengths the noise shows as a flat
tail of singular values, whose spread the Marchenko-Pastur law gives, and can be cut off.
"""

from dataclasses import dataclass, replace

import numpy as np

from prismless.arrays import FloatArray
from prismless.reconstruction.response import Response

_LARGEST_NOISE = 0.1  # as a share of the matrix; a stronger tail is the response itself
_EDGE_MARGIN = 1.1  # the law's edge is blurred for a finite matrix
_REAL_TAIL = 4.0


@dataclass(frozen=True, eq=False)
class NoiseTail:
    """A response's tail of singular values that may be only its own noise.

    Attributes:
        without: The response with the tail cut off.
        sizes: Each sensor's gain, which was divided out.
        directions: All left singular vectors, shape (sensors, wavelengths); the tail's are last.
        count: The number in the tail.
    """

    without: Response
    sizes: FloatArray
    directions: FloatArray
    count: int

    @classmethod
    def of(cls, response: Response) -> "NoiseTail | None":
        """Return the tail, if there are sensors enough to show one and it looks like noise."""
        sensors, samples = response.matrix.shape
        if sensors < 2 * samples or response.rank < samples:
            return None
        sizes = np.linalg.norm(response.matrix, axis=1)
        sizes += 0.02 * sizes.mean()
        left, values, right = np.linalg.svd(response.matrix / sizes[:, None], full_matrices=False)
        spread = (sensors**0.5 + samples**0.5) / (sensors**0.5 - samples**0.5)
        tail = values < _EDGE_MARGIN * spread * values[-1]
        is_weak = np.linalg.norm(values[tail]) <= _LARGEST_NOISE * np.linalg.norm(values)
        if tail.sum() < max(8, samples / 4) or not is_weak:
            return None
        matrix = sizes[:, None] * (left[:, ~tail] * values[~tail]) @ right[~tail]
        return cls(replace(response, matrix=matrix), sizes, left, int(tail.sum()))

    def is_absent_from(self, readings: FloatArray) -> bool:
        """Real detail shows in the readings, whereas the calibration's noise cannot."""
        sensors, samples = self.directions.shape
        along = readings / self.sizes @ self.directions
        outside = np.sum((readings / self.sizes - self.directions @ along) ** 2)
        return bool(np.mean(along[-self.count :] ** 2) < _REAL_TAIL * outside / (sensors - samples))
