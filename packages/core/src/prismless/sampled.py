"""The array that `Run.response` returns: it remembers its wavelengths and its run's basis.

That lets a user call `objectives.nuclear_norm(run.response, 4)`. Nothing else relies on it.
"""

from typing import Any

import numpy as np
from autograd.extend import VSpace
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.numpy.numpy_vspaces import ArrayVSpace
from autograd.tracer import getval

from prismless.arrays import FloatArray

RUN_WAVELENGTHS = 201
"""The fewest evenly spaced wavelengths of a run's response."""


class SampledResponse(np.ndarray):
    """F, shape (sensors, wavelengths). Copies, slices and arithmetic keep `wavelengths_nm`."""

    wavelengths_nm: FloatArray | None = None
    basis = "legendre"

    def __array_finalize__(self, source: Any) -> None:
        axis = getattr(source, "wavelengths_nm", None)
        if axis is not None and self.shape[1:] == axis.shape:
            self.wavelengths_nm, self.basis = axis, source.basis

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        if self.wavelengths_nm is not None and plain.shape[1:] == self.wavelengths_nm.shape:
            return with_wavelengths(plain, self.wavelengths_nm, self.basis)
        return plain if plain.ndim else plain[()]  # a sum is a plain number, as for any array

    def __getitem__(self, key: Any) -> Any:
        part = np.asarray(self)[key]
        if self.wavelengths_nm is None or np.ndim(part) != 2 or not part.size:
            return part
        of_each = np.broadcast_to(self.wavelengths_nm, self.shape)[key]
        is_table = (of_each == of_each[0]).all()
        return with_wavelengths(part, of_each[0], self.basis) if is_table else part


def with_wavelengths(
    response: FloatArray, wavelengths_nm: FloatArray, basis: str
) -> SampledResponse:
    """A view of F, shape (sensors, wavelengths), that knows the wavelength of each column."""
    sampled = response.view(SampledResponse)
    sampled.wavelengths_nm, sampled.basis = wavelengths_nm, basis
    return sampled


def remembered(response: Any) -> tuple[FloatArray | None, str]:
    """A response's wavelengths, if it has any, and its basis; also while autograd traces it."""
    value = getval(response)
    kept = value if isinstance(value, SampledResponse) else SampledResponse
    return kept.wavelengths_nm, kept.basis


# autograd goes by exact types, and would refuse a subclass that it has not been told of.
ArrayBox.register(SampledResponse)
VSpace.register(SampledResponse, ArrayVSpace)
