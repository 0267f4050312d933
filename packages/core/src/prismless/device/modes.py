"""What the guided modes of the plane and of the slab have in common."""

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError

_PROBE_DECAY = 4.0  # nepers across the core


class NotGuidedError(InputError):
    """A guide does not hold the mode that its port asks for."""


def sign_probe(excess: FloatArray) -> FloatArray:
    """A profile with which every mode of a guide has a positive overlap, to fix the modes' signs.

    An eigensolver gives a mode either sign, but ports must agree with each other, and from one
    wavelength to the next. The probe is strongest at the core's low corner and falls off across it,
    so it meets a mode's first lobe, whatever the mode's order and symmetry.

    Args:
        excess: ε above the cladding's, on a cross-section of one or two dimensions.
    """
    core = np.abs(excess)
    probe = core.copy()
    for axis in range(core.ndim):
        along = core.sum(axis=tuple(set(range(core.ndim)) - {axis}), keepdims=True)
        probe *= np.exp(-_PROBE_DECAY * along.cumsum(axis) / (along.sum() or 1))
    return probe
