"""The whole chain: controls → latent → filtered field → density."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from prismless.arrays import BoolArray, FloatArray
from prismless.spec import Spec
from prismless.topology.filter import ConicFilter
from prismless.topology.junctions import junctions
from prismless.topology.projection import move_edges, project

_HALO = 2  # one pixel for moving edges, one for the projection
_ENTRIES_AT_ONCE = 1_000_000  # of a sparse matrix before its duplicates are summed; bounds memory
_BLOCKS_PER_RADIUS = 4  # see the class


class Parametrisation:
    """Maps an optimiser's variables to a density.

    A control sets a square block of latent pixels. The filter erases anything much finer than
    its radius, so blocks a quarter of that wide lose nothing and make the optimiser's work small.

    Attributes:
        radius: the filter's, in pixels; it equals the minimum feature.
        block: the side of a block, in pixels.
        control_shape: blocks along x and y.
    """

    def __init__(self, spec: Spec, *, every_pixel: bool = False) -> None:
        self.spec = spec
        self.radius = spec.region.min_feature_nm / spec.region.pixel_nm
        frame, fixed = junctions(spec, ConicFilter.reach(self.radius) + _HALO)
        self._filter = ConicFilter(frame, self.radius, _HALO)
        self._free, self._fixed = np.isnan(fixed), np.nan_to_num(fixed)
        self.block = 1 if every_pixel else max(1, int(self.radius / _BLOCKS_PER_RADIUS))
        self.control_shape = tuple(-(-pixels // self.block) for pixels in fixed.shape)

    def latent(self, controls: FloatArray) -> FloatArray:
        """The latent density, with the region's shape."""
        return np.where(self._free, self._spread(controls.reshape(self.control_shape)), self._fixed)

    def controls(self, latent: FloatArray) -> FloatArray:
        """The flat controls that come nearest to a latent density."""
        counts, sums = self.block_sums(np.array([self._free, latent * self._free]))
        return np.where(counts > 0, sums / counts.clip(1), 0.5).ravel()

    def field(self, controls: FloatArray) -> FloatArray:
        """The filtered field, with a halo of two pixels."""
        return self._filter.apply(self.latent(controls))

    def field_pullback(self, cotangent: FloatArray) -> FloatArray:
        """From the field's cotangent to the flat controls'."""
        return self.block_sums(self._filter.pullback(cotangent) * self._free).ravel()

    def field_slopes(self, chosen: BoolArray) -> sparse.csr_array:
        """∂field/∂controls at one or more chosen pixels of the region, shape (chosen, controls)."""
        cone, reach = self._filter.weights, ConicFilter.reach(self.radius)
        i, j = np.ogrid[: len(chosen), : chosen.shape[1]]
        owners = i // self.block * self.control_shape[1] + j // self.block
        owners, free = (np.pad(values, reach).ravel() for values in (owners, self._free))
        stride = chosen.shape[1] + 2 * reach
        offsets, corners = (np.argwhere(each) @ (stride, 1) for each in (cone, chosen))
        parts = []
        for some in np.array_split(corners, 1 + len(corners) * len(offsets) // _ENTRIES_AT_ONCE):
            under = (some[:, None] + offsets).ravel()
            entries = np.tile(cone[cone > 0], len(some)) * free[under]
            starts = len(offsets) * np.arange(len(some) + 1)
            shape = (len(some), math.prod(self.control_shape))
            parts.append(sparse.csr_array((entries, owners[under], starts), shape))
            parts[-1].sum_duplicates()
        return sparse.vstack(parts, "csr")

    def density(
        self, field: FloatArray, beta: float, bias_nm: float = 0.0
    ) -> tuple[FloatArray, Callable[[FloatArray], FloatArray]]:
        """The density with its edges moved outward by `bias_nm`, and the pullback to the field."""
        if bias_nm == 0:
            density, to_inner = project(field[1:-1, 1:-1], beta)
            return density, lambda cotangent: np.pad(to_inner(cotangent), 1)
        moved, to_field = move_edges(field, bias_nm / self.spec.region.pixel_nm)
        density, to_moved = project(moved, beta)
        return density, lambda cotangent: to_field(to_moved(cotangent))

    def block_sums(self, pixels: FloatArray) -> FloatArray:
        """From shape (..., x, y) to (..., *control_shape)."""
        sums = np.zeros((*pixels.shape[:-2], self.control_shape[0], pixels.shape[-1]))
        for offset in range(self.block):
            rows = pixels[..., offset :: self.block, :]
            sums[..., : rows.shape[-2], :] += rows
        return np.add.reduceat(sums, np.arange(0, pixels.shape[-1], self.block), axis=-1)

    def block_means(self, pixels: FloatArray) -> FloatArray:
        """Like `block_sums`, over a whole block's area."""
        return self.block_sums(pixels) / self.block**2

    def block_means_pullback(self, cotangent: FloatArray) -> FloatArray:
        """The transpose of `block_means`."""
        return self._spread(cotangent / self.block**2)

    def _spread(self, blocks: FloatArray) -> FloatArray:
        width, length = self._free.shape
        return blocks.repeat(self.block, -1).repeat(self.block, -2)[..., :width, :length]
