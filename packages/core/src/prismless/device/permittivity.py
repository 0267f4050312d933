"""From design pixels to the permittivity that a solver sees.

A permittivity array has shape (components, x, y). For Ez there is one component, on the nodes.
For Hz there are two: [0] is ε_yy at (i + ½, j), and [1] is ε_xx at (i, j + ½). For a 3D slab
there are three: ε_xx at (i + ½, j), ε_yy at (i, j + ½), and ε_zz on the nodes.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from scipy import sparse

from prismless.arrays import FloatArray
from prismless.device.geometry import cells_touching, fixed_fill, pixel_edges, with_surroundings
from prismless.device.grid import Grid
from prismless.device.sidewalls import offset_edges, offset_steps
from prismless.spec import Spec

# For each component: its cell's offset along x and y in half cells, and the axis of its field.
_HZ_SAMPLES = ((1, 0, 1), (0, 1, 0))
_SLAB_SAMPLES = ((1, 0, 0), (0, 1, 1), (0, 0, 2))
_SHARP_PIXELS = 5  # in a slab, a change from void to solid within about this many is a sidewall


def solver_permittivities(spec: Spec, wavelength_nm: float) -> tuple[float, float]:
    """(solid, void) as given to a solver: with the grid's own dispersion cancelled if asked."""
    solid, void = (index**2 for index in spec.indices(wavelength_nm))
    if not spec.simulation.dispersion_correction:
        return solid, void
    # Held at the band's centre, so that a constant index stays constant and FDTD can use it.
    phase = 2 * math.pi * 1000 / spec.band.centre_nm / spec.simulation.resolution_per_um
    return solid * (1 - solid * phase**2 / 16), void * (1 - void * phase**2 / 16)


class PermittivityMap:
    """Averages the design pixels and the fixed parts over a grid's cells.

    A *description* is each sample's solid fraction, and how squarely its E crosses an interface. A
    slab's third sample has n_x·n_y there instead, n being the interface's normal.

    Args:
        spec: the device.
        grid: the solver's.
        slab: whether the samples are those of a 3D slab.
        offset_um: moves every edge outward, for one height of a sloped sidewall.
        margin: the pixels around the region into which its solid may so grow.

    Attributes:
        box: slices (x, y) of the nodes that the density affects.
    """

    def __init__(
        self, spec: Spec, grid: Grid, *, slab: bool = False, offset_um: float = 0.0, margin: int = 0
    ) -> None:
        self._spec, self._grid, self._offset_um, self._margin = spec, grid, offset_um, margin
        self._in_plane = slab or spec.simulation.polarization == "Hz"
        self._samples = _SLAB_SAMPLES if slab else _HZ_SAMPLES
        self._crossing: Callable[[Any, list[Any], int], Any] = _crossing
        if slab:
            softness = min(1.0, 1000 * grid.pitch_um / (_SHARP_PIXELS * spec.region.pixel_nm))
            self._crossing = partial(_crossing_of_sharp_edges, softness=softness)
        self._mix = _mix_geometrically if slab else _mix
        pixels = pixel_edges(spec, margin)
        # In-plane E lies between the nodes, so one more node on each side feels the design.
        reach = int(self._in_plane)
        touched = [cells_touching(grid.edges_um(axis), *pixels[axis][[0, -1]]) for axis in (0, 1)]
        x, y = (slice(cells.start - reach, cells.stop + reach) for cells in touched)
        self.box = (x, y)
        cells = self._raster(0, x), self._raster(1, y)
        overlap = _interpolated_overlap if slab else _overlap
        self._average_x, self._average_y = map(overlap, cells, pixels)
        self._fixed = fixed_fill(spec, cells[0], cells[1], offset_um)
        if margin:  # what lies in the margin comes with the density, as their edges move together
            self._fixed -= self._fill_within(cells, pixels)

    @cached_property
    def empty(self) -> tuple[Any, Any]:
        """The whole grid's description, with an empty design region."""
        x, y = (self._raster(axis, slice(0, self._grid.shape[axis])) for axis in (0, 1))
        return self._describe(fixed_fill(self._spec, x, y, self._offset_um))

    def background(self, solid: float, void: float, rows: int | slice = slice(None)) -> FloatArray:
        """The whole grid, or one row of it, with an empty design region."""
        fraction, crossing = (part if part is None else part[..., rows] for part in self.empty)
        return self._mix((fraction, crossing), solid, void)

    def in_box(
        self, density: FloatArray, solid: FloatArray, void: FloatArray
    ) -> tuple[FloatArray, Callable[[FloatArray], FloatArray]]:
        """The box's permittivity for each pair of materials, and its pullback to the density.

        `solid` and `void` have shape (wavelengths,); the result (wavelengths, components, x, y).
        """
        solid, void = solid[:, None, None, None], void[:, None, None, None]
        return self.mixed_in_box(density, lambda described: self._mix(described, solid, void))

    def mixed_in_box(
        self, density: FloatArray, mix: Callable[[tuple[Any, Any]], Any]
    ) -> tuple[FloatArray, Callable[[FloatArray], FloatArray]]:
        """Any autograd function of the box's description, and its pullback to the density."""
        to_density, moved = make_vjp(self._with_moved_edges)(density)
        fill = self._fixed + (self._average_x @ moved) @ self._average_y.T
        to_fill, mixed = make_vjp(lambda f: mix(self._describe(f)))(fill)
        return (
            mixed,
            lambda cotangent: to_density(
                self._average_x.T @ (to_fill(cotangent) @ self._average_y)
            ),
        )

    def _with_moved_edges(self, density: Any) -> Any:
        """The density and its margin, with every edge moved by the offset."""
        if not self._margin:
            return density
        offset_pixels = 1000 * self._offset_um / self._spec.region.pixel_nm
        frame = self._margin + offset_steps(offset_pixels)
        around = with_surroundings(self._spec, np.zeros(density.shape), frame)
        return offset_edges(around + anp.pad(density, frame, "constant"), offset_pixels)

    def _raster(self, axis: int, nodes: slice) -> FloatArray:
        """The edges of the cells on which the fill is found, along one axis, in µm."""
        grid = self._grid
        low, count = grid.edges_um(axis)[nodes.start], nodes.stop - nodes.start
        if self._in_plane:  # half cells, from which both staggered lattices are built
            return low + grid.pitch_um / 2 * np.arange(2 * count + 2.0)
        return low + grid.pitch_um * np.arange(count + 1.0)

    def _fill_within(self, cells: Sequence[FloatArray], pixels: Sequence[FloatArray]) -> FloatArray:
        """The share of each cell that the fixed parts cover within the pixels' rectangle."""
        cuts = [
            np.unique(each.clip(*ends[[0, -1]])) for each, ends in zip(cells, pixels, strict=True)
        ]
        along_x, along_y = map(_overlap, cells, cuts)
        return (along_x @ fixed_fill(self._spec, cuts[0], cuts[1], self._offset_um)) @ along_y.T

    def _describe(self, fill: Any) -> tuple[Any, Any]:
        """Each sample's solid fraction, and how squarely its E crosses an interface (0 to 1)."""
        if not self._in_plane:
            return fill[None], None
        fractions, crossings = [], []
        width, length = (size - 1 for size in fill.shape)
        for x, y, field_axis in self._samples:
            cell = fill[x : x + width, y : y + length]
            a, b, c, d = cell[::2, ::2], cell[1::2, ::2], cell[::2, 1::2], cell[1::2, 1::2]
            fraction = (a + b + c + d) / 4
            slopes = [(b + d - a - c) / 2, (c + d - a - b) / 2]
            fractions.append(fraction)
            crossings.append(self._crossing(fraction, slopes, field_axis))
        return anp.stack(fractions), anp.stack(crossings)


def _crossing(fraction: Any, slopes: list[Any], field_axis: int) -> Any:
    """The squared component of the interface's normal along the field."""
    # An evenly grey cell has no normal: there this floor takes over, smoothly.
    floor = 0.08 * (fraction * (1 - fraction)) ** 2 + 1e-12
    return (slopes[field_axis] ** 2 + floor / 2) / (slopes[0] ** 2 + slopes[1] ** 2 + floor)


def _crossing_of_sharp_edges(
    fraction: Any, slopes: list[Any], field_axis: int, softness: float
) -> Any:
    """The same at a sharp edge, but 0 in smooth grey, which so gets the mean of ε.

    Taken as a laminate, grey has so low an index that a slab hardly guides, and a design that
    starts from it ends far worse. A sharp edge has a slope of over 2·fraction·(1 − fraction),
    times a `softness` below 1 on a grid so fine that it resolves the pixels' own grey rim.
    """
    squared = slopes[0] ** 2 + slopes[1] ** 2
    floor = (softness * fraction * (1 - fraction)) ** 4 + 1e-24
    product = slopes[0] * slopes[1] if field_axis == 2 else slopes[field_axis] ** 2
    return product * squared / (squared**2 + floor)


def _mix(description: tuple[Any, Any], solid: Any, void: Any) -> Any:
    """E along an interface sees the mean of ε; E across it sees the mean of 1/ε."""
    fraction, crossing = description
    mean = void + fraction * (solid - void)
    if crossing is None:
        return mean
    mean_inverse = 1 / void + fraction * (1 / solid - 1 / void)
    return 1 / (crossing * mean_inverse + (1 - crossing) / mean)


def _mix_geometrically(description: tuple[Any, Any], solid: Any, void: Any) -> Any:
    """The same two limits, with a geometric mean between them.

    This is for a slab whose solver drops the off-diagonal part of an oblique interface's ε.
    Averaging 1/ε then thins the solid, and averaging ε thickens it; this mean lies between the two.
    """
    fraction, crossing = description
    crossing = anp.concatenate([crossing[:2], 0 * crossing[2:]])  # Ez runs along every sidewall
    mean = void + fraction * (solid - void)
    mean_inverse = 1 / void + fraction * (1 / solid - 1 / void)
    return mean * anp.exp(-crossing * anp.log(mean * mean_inverse))


def resample(values: FloatArray, shape: tuple[int, int]) -> FloatArray:
    """The same picture on another number of pixels, by area averaging."""
    if values.shape == shape:
        return values
    along_x, along_y = (
        _overlap(np.linspace(0, 1, new + 1), np.linspace(0, 1, old + 1))
        for new, old in zip(shape, values.shape, strict=True)
    )
    return np.clip((along_x @ values) @ along_y.T, 0, 1)


def _overlap(cell_edges: FloatArray, pixel_edges: FloatArray) -> sparse.csr_array:
    """The share of each cell that each pixel covers, shape (cells, pixels)."""
    cuts = np.union1d(cell_edges, pixel_edges)
    cuts = cuts[(cuts >= pixel_edges[0]) & (cuts <= pixel_edges[-1])]
    lengths, middles = np.diff(cuts), (cuts[1:] + cuts[:-1]) / 2
    real = lengths > 1e-9
    cells, pixels = (np.searchsorted(e, middles[real]) - 1 for e in (cell_edges, pixel_edges))
    return sparse.csr_array(
        (lengths[real] / (cell_edges[1] - cell_edges[0]), (cells, pixels)),
        shape=(len(cell_edges) - 1, len(pixel_edges) - 1),
    )


def _interpolated_overlap(cell_edges: FloatArray, pixel_edges: FloatArray) -> sparse.csr_array:
    """The same for a density that is linear between the pixels' centres, and flat at its ends.

    With square pixels, a cell that ends inside one is blurred, and one that ends between two is
    not. At 20 or 40 px/µm that favours some components of E, and shifts a spectrum by 1 to 2 nm.
    """
    count, pixel = len(pixel_edges) - 1, pixel_edges[1] - pixel_edges[0]
    edges = ((cell_edges - pixel_edges[0]) / pixel).clip(0, count)[:, None]
    cell = (cell_edges[1] - cell_edges[0]) / pixel
    pixels = np.floor(edges[:-1]).astype(int) + np.arange(-1, math.ceil(cell) + 2)
    low, high = ((edge - pixels - 0.5).clip(-1, 1) for edge in (edges[:-1], edges[1:]))
    # The integral of a pixel's triangle. Those beyond the ends repeat the first and the last.
    shares = (high - high * np.abs(high) / 2 - low + low * np.abs(low) / 2) / cell
    cells = np.indices(pixels.shape)[0]
    return sparse.csr_array(
        (shares.ravel(), (cells.ravel(), pixels.clip(0, count - 1).ravel())),
        shape=(len(cell_edges) - 1, count),
    )
