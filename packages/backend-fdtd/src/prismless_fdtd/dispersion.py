"""Dispersion at no cost: the materials' own is put in, and the grid's is taken out.

The stepped materials have constant ε. Maxwell's equations hold the frequency and ε only as k²·ε,
so a change of the solid's ε with wavelength can be traded for a slightly different frequency.
Each wavelength is therefore read at the *stepped wavenumber* at which the slab's mode on the grid
has the true propagation constant. That makes the slab's group index right too. What remains is a
small error in the cladding's index; a band in which it would matter is solved in parts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.optimize import brentq

from prismless.backend import FloatArray, Permittivities, SlabModel

_WIDEST_PART = 0.24  # of a band, relative to its centre; one pulse covers no more
# Relative, in its index. Little light is there: over nitride in air, 0.4 % moves F by 0.2 %.
_LARGEST_CLADDING_ERROR = 0.008
_MOST_PARTS = 64
_FIT_DEGREE = 4
_SEARCH_RANGE = (0.75, 1.3)  # of the stepped wavenumber over the true one


@dataclass(frozen=True)
class SteppedBand:
    """Part of a band, as one run in time solves it.

    Attributes:
        min_nm, max_nm: its vacuum wavelengths.
        materials: the constant permittivities to step with.
        wavenumber: from a vacuum wavelength in nm to the stepped wavenumber in 1/µm.
    """

    min_nm: float
    max_nm: float
    materials: Permittivities
    wavenumber: Callable[[FloatArray], FloatArray]


def split_band(model: SlabModel, min_nm: float, max_nm: float) -> list[SteppedBand]:
    """As few equal parts as keep the cladding's index right. Most bands need one."""
    count = math.ceil(math.log(max_nm / min_nm) / _WIDEST_PART)
    while True:
        edges = np.geomspace(min_nm, max_nm, count + 1).tolist()
        parts = [_fit(model, edges[n], edges[n + 1]) for n in range(count)]
        error = max(_cladding_error(model, part) for part in parts)
        if error <= _LARGEST_CLADDING_ERROR or count >= _MOST_PARTS:
            return parts
        count = min(_MOST_PARTS, math.ceil(count * error / _LARGEST_CLADDING_ERROR))


def _fit(model: SlabModel, min_nm: float, max_nm: float) -> SteppedBand:
    materials = model.tuned_permittivities((min_nm + max_nm) / 2)

    def ratio_at(wavelength_nm: float) -> float:
        vacuum, wanted = 2000 * math.pi / wavelength_nm, model.true_slab_constant(wavelength_nm)
        return brentq(
            lambda ratio: model.slab_constant(materials, ratio * vacuum) - wanted, *_SEARCH_RANGE
        )

    fitted = Chebyshev.interpolate(np.vectorize(ratio_at), _FIT_DEGREE, domain=[min_nm, max_nm])
    return SteppedBand(min_nm, max_nm, materials, lambda nm: fitted(nm) * 2000 * math.pi / nm)


def _cladding_error(model: SlabModel, part: SteppedBand) -> float:
    errors = []
    for edge_nm in (part.min_nm, part.max_nm):
        stretch = part.wavenumber(np.array(edge_nm)) * edge_nm / (2000 * math.pi)
        stepped, true = np.array(part.materials[1:]), model.stack.permittivities(edge_nm)[1:]
        errors.append(np.abs(stretch * np.sqrt(stepped / true) - 1).max())
    return float(max(errors))
