"""The effective index of a straight guide, in a 2D or a 3D spec."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.typing import ArrayLike
from scipy.interpolate import BarycentricInterpolator

from prismless.arrays import FloatArray
from prismless.device.modes import NotGuidedError
from prismless.device.slab.modes import strip_mode
from prismless.spec import Spec

_FEWEST_SOLVES = 3
_SOLVES_PER_OCTAVE = 10


def guide_indices(
    spec: Spec, width_um: float, wavelengths_nm: ArrayLike, mode: int = 1
) -> FloatArray:
    """A lone guide's effective index at each vacuum wavelength, in the spec's polarisation.

    In 3D a few wavelengths are solved, and the rest are interpolated.

    Raises:
        NotGuidedError: if the guide does not hold that mode.
    """
    wanted_nm = np.array(wavelengths_nm, dtype=float, ndmin=1)
    if spec.simulation.dimensions == 2:
        indices = [spec.guide_index(width_um, mode, nm) for nm in wanted_nm]
        if None in indices:
            raise NotGuidedError(
                f"A guide of {width_um:g} µm does not hold mode {mode} at "
                f"{wanted_nm[indices.index(None)]:.5g} nm. Widen it, or choose a lower mode."
            )
        return np.array(indices)

    def solved(each_nm: FloatArray) -> FloatArray:
        return np.array([strip_mode(spec, width_um, nm, mode).index for nm in each_nm])

    low, high = wanted_nm.min(), wanted_nm.max()
    count = _FEWEST_SOLVES + int(_SOLVES_PER_OCTAVE * np.log2(high / low))
    if len(wanted_nm) <= count:
        return solved(wanted_nm)
    nodes_nm = low + (high - low) * (chebpts1(count) + 1) / 2
    return BarycentricInterpolator(nodes_nm, solved(nodes_nm))(wanted_nm)
