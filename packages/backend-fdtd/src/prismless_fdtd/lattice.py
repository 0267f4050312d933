"""From core's model to the kernel's arrays: the time step, the absorber and ε."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from prismless.backend import (
    BoolArray,
    FloatArray,
    IntArray,
    Layers,
    Permittivities,
    PortMode,
    SlabModel,
    fixed_fill,
    stacked,
    stacked_pullback,
)
from prismless_fdtd.kernel import Lattice, Taps
from prismless_fdtd.simd import LANES, WIDEST_LANES
from prismless_fdtd.stepping import aligned

_STABILITY_MARGIN = 0.99
# Nepers that a wave in the cladding loses on its way through an absorber, square on. A stronger
# absorber reflects more of the light that grazes it, and a guide's light has a larger group index.
_SIDE_ATTENUATION = 2.2
_TOP_ATTENUATION = 1.6
_END_ATTENUATION = 1.5
_ABSORBER_POWER = 2  # its loss grows as this power of the depth
_TRIMMED_SHARE = 0.7  # of the corners beside the wedge
_NEGLIGIBLE_COUPLING = 1e-9  # below float32's round-off of a gain


def courant_number(layers: Layers, pitch_um: float, materials: Permittivities) -> float:
    """The longest stable time step, in pitches over c. The lowest index sets it."""
    differences = np.eye(layers.count, k=1) - np.eye(layers.count)
    scaled = differences / np.sqrt(np.outer(layers.thicknesses_um, layers.spans_um))
    along_z = (pitch_um * np.linalg.norm(scaled, 2)) ** 2  # the largest eigenvalue of −∂z²
    return _STABILITY_MARGIN * 2 * math.sqrt(min(materials) / (8 + along_z))


def _inverse_diagonal(permittivity: FloatArray) -> FloatArray:
    """From ε for Ex, Ey and Ez, shape (3, ...), to 1/ε with a zero xy part, shape (4, ...)."""
    return np.concatenate([1 / permittivity, np.zeros_like(permittivity[:1])])


def layer_kinds(layers: Layers) -> tuple[IntArray, IntArray]:
    """Each layer's kind, and a layer of each kind. Layers of one kind have the same ε."""
    signatures = np.column_stack([_on_wall(layers), *layers.shares(), *layers.wall_offsets_um()])
    _, examples, kinds = np.unique(signatures, axis=0, return_index=True, return_inverse=True)
    return kinds.ravel(), examples


def _on_wall(layers: Layers) -> BoolArray:
    """Which planes are an electric wall, which holds Ex and Ey at zero."""
    return (np.arange(layers.count) == 0) & (layers.floor == "electric")


def tap_order(ports: Sequence[PortMode]) -> tuple[IntArray, IntArray]:
    """For each tap of these ports: its port, and which of that port's two rows it lies on."""
    rows = np.add.outer([port.row for port in ports], [0, 1])
    return np.divmod(np.argsort(rows, axis=None, kind="stable"), 2)


def stepped_cells(model: SlabModel) -> float:
    """About how many cells one time step updates, with the corners beside the wedge trimmed."""
    (across, rows), grid = model.grid.shape, model.grid
    feed, width_um = model.ports[0], model.spec.region.width_um
    narrower_um = np.interp(grid.nodes_um(1), [feed.y_um, 0], [width_um - feed.width_um, 0])
    # The absorber follows the wedge's side at a distance, and so fills in part of each corner.
    return model.layers.count * (across * rows - _TRIMMED_SHARE * narrower_um.sum() / grid.pitch_um)


def blank_lattice(model: SlabModel, rows: int) -> Lattice:
    """A lattice that is as much work to step as so many of the model's rows, for timing."""
    blocks, (kinds, examples) = model.grid.shape[0] // LANES, layer_kinds(model.layers)
    in_slab = np.flatnonzero(model.layers.shares()[..., 0].any(axis=0))
    in_box = (model.box[1].stop - model.box[1].start) / model.grid.shape[1]
    return Lattice(
        blocks=blocks,
        layers=len(kinds),
        kinds=len(examples),
        spans=np.tile([0, blocks], rows),
        layer_kinds=kinds,
        layer_constants=aligned(np.ones((len(kinds), 4))),
        decays=aligned(np.ones((rows, blocks, 2, LANES))),
        gains=aligned(np.ones((rows, blocks, len(examples), 3, LANES), np.float32)),
        slab_layers=(int(in_slab[0]), int(in_slab[-1]) + 1),
        couplings=aligned(np.ones((rows, blocks, len(examples), LANES), np.float32)),
        coupled=np.arange(rows * blocks) < in_box * rows * blocks,
    )


class LatticeBuilder:
    """The parts of a `Lattice` that no density changes.

    Args:
        model: the grid.
        materials: the permittivities to step with.
        trimmed: whether the absorber follows the wedge, so that the corners are not stepped.
        diagonal: whether to leave out the xy part of 1/ε, as many other solvers do.

    Attributes:
        courant: the time step in pitches over c.
        cells: how many cells one time step updates.
        slab: the layers that the slab touches.
    """

    def __init__(
        self, model: SlabModel, materials: Permittivities, *, trimmed: bool, diagonal: bool
    ) -> None:
        self._model, self.materials, self._diagonal = model, materials, diagonal
        grid, layers = model.grid, model.layers
        self.courant = courant_number(layers, grid.pitch_um, materials)
        self._kinds, examples = layer_kinds(layers)
        shares = layers.shares()
        self._kind_shares = shares[:, examples]
        self._kind_offsets_um = layers.wall_offsets_um()[:, examples]
        self._free = np.ones((4, 1, 1, len(examples)))  # 0 where a wall holds Ex and Ey at zero
        self._free[[0, 1, 3]] = ~_on_wall(layers)[examples]
        in_slab = np.flatnonzero(shares[..., 0].any(axis=0))
        self.slab = slice(int(in_slab[0]), int(in_slab[-1]) + 1)
        if diagonal:
            inverse = _inverse_diagonal(
                stacked(model.background(materials), self._kind_shares, materials)
            )
        else:
            inverse = model.background_tensor(materials, self._kind_shares, self._kind_offsets_um)
        self._inverse = inverse.astype(np.float32)

        side_depths = self._side_depths(trimmed)
        live = np.asarray((side_depths <= 1).reshape(-1, WIDEST_LANES, grid.shape[1]).any(axis=1))
        live = live.repeat(WIDEST_LANES // LANES, axis=0)
        spans = np.column_stack([live.argmax(axis=0), len(live) - live[::-1].argmax(axis=0)])
        self.cells = int(np.diff(spans).sum()) * LANES * layers.count
        self._fixed_parts: dict[str, Any] = dict(  # noqa: C408 - the fields of a Lattice
            blocks=len(live),
            layers=layers.count,
            kinds=len(examples),
            spans=spans.ravel(),
            layer_kinds=self._kinds,
            layer_constants=aligned(self._layer_constants()),
            decays=aligned(self._plane_decays(side_depths)),
            slab_layers=(self.slab.start, self.slab.stop),
        )

    def lattice(self, density: FloatArray) -> Lattice:
        """The lattice with a pattern in the design region."""
        in_box = self._box_inverse(density)[0]
        inverse = self._inverse.copy()
        inverse[:, self._model.box[0], self._model.box[1]] = in_box
        return Lattice(**self._fixed_parts, **self._gains(inverse))

    def pullback(self, density: FloatArray, cotangent: FloatArray) -> FloatArray:
        """dJ/d(density), from dJ/d(1/ε) in the box: xx, yy, zz and xy, (4, x, y, slab's layers).

        It builds ε again, as what autograd would keep of that takes more memory than the fields.
        """
        by_kind = np.eye(self._free.shape[-1])[self._kinds[self.slab]]
        return self._box_inverse(density)[1](self._free * (cotangent @ by_kind))

    def taps(self, ports: Sequence[PortMode], *, as_sources: bool) -> Taps:
        """Two taps for each port, one on either row, in `tap_order` and without values."""
        model, layers = self._model, self._model.layers
        heights_um = np.stack([layers.spans_um, layers.thicknesses_um])[:, None]
        rows, table, weights, offset = [], [], [], 0
        for number, second in zip(*tap_order(ports), strict=True):
            port, row = ports[number], ports[number].row + second
            whole = np.zeros((2, model.grid.shape[0], layers.count))
            whole[:, port.columns] = port.mode.weights
            if as_sources:  # a sheet current of weight/area changes E by S/ε times that
                inverse = (self._free[:, 0] * self._inverse[:, :, row])[::2, :, self._kinds]
                whole *= self.courant * inverse / (model.grid.pitch_um * heights_um)
            first, past = port.columns.start // LANES, -(-port.columns.stop // LANES)
            blocks = whole.reshape(2, -1, LANES, layers.count)[:, first:past]
            weights.append(np.einsum("cblz->bzcl", blocks).ravel())
            rows.append(row)
            table += [first, past, offset]
            offset += blocks.size
        first_of_row = np.searchsorted(rows, np.arange(model.grid.shape[1] + 1))
        flat = aligned(np.concatenate(weights))
        return Taps(first_of_row, np.array(table, np.int64), flat, np.empty(0, np.float32))

    def _box_inverse(
        self, density: FloatArray
    ) -> tuple[FloatArray, Callable[[FloatArray], FloatArray]]:
        """1/ε in the box, shape (4, x, y, kinds), and its pullback."""
        shares, materials = self._kind_shares, self.materials
        if not self._diagonal:
            return self._model.box_tensor(density, materials, shares, self._kind_offsets_um)
        pattern, to_density = self._model.box_pattern(density, materials)
        inverse = _inverse_diagonal(stacked(pattern, shares, materials))

        def pullback(cotangent: FloatArray) -> FloatArray:
            to_stack = -cotangent[:3] * inverse[:3] ** 2
            return to_density(stacked_pullback(to_stack, pattern, shares, materials))

        return inverse, pullback

    def _gains(self, inverse: Any) -> dict[str, Any]:
        """The fields of a `Lattice` that follow from 1/ε, shape (4, x, y, kinds)."""
        gains = np.float32(self.courant**2 * self._free) * inverse
        gains = np.einsum("cblrk->rbkcl", gains.reshape(4, -1, LANES, *gains.shape[2:]))
        couplings = gains[:, :, :, 3] / 2
        return {
            "gains": aligned(gains[:, :, :, :3]),
            "couplings": aligned(couplings),
            "coupled": (np.abs(couplings).max(axis=(2, 3)) > _NEGLIGIBLE_COUPLING).ravel(),
        }

    def _decay(self, depth: FloatArray, length_um: float, attenuation: float) -> FloatArray:
        """What one time step leaves of a field, at a depth from 0 to 1 in an absorber."""
        strongest = (_ABSORBER_POWER + 1) * attenuation / math.sqrt(self.materials.void)
        rate = strongest / length_um * depth.clip(0, 1) ** _ABSORBER_POWER
        return np.exp(-rate * self.courant * self._model.grid.pitch_um)

    def _layer_constants(self) -> FloatArray:
        model, layers = self._model, self._model.layers
        start_um = layers.face_um + model.clearance_um
        length_um = layers.planes_um[-1] - start_um
        decays = (
            self._decay((np.abs(heights_um) - start_um) / length_um, length_um, _TOP_ATTENUATION)
            for heights_um in (layers.planes_um[:-1], layers.middles_um)
        )
        pitch_um = model.grid.pitch_um
        return np.column_stack(
            [pitch_um / layers.thicknesses_um, pitch_um / layers.spans_um, *decays]
        )

    def _side_depths(self, trimmed: bool) -> FloatArray:
        """How deep each node lies in the side absorber, shape (x, y). Beyond 1 it is not needed."""
        model, grid = self._model, self._model.grid
        beside_um = np.abs(grid.nodes_um(0))[:, None] - model.spec.region.width_um / 2
        distance_um = np.broadcast_to(beside_um, grid.shape)
        if trimmed:
            device = fixed_fill(model.spec, grid.edges_um(0), grid.edges_um(1)) > 0
            device |= (beside_um < 0) & (grid.nodes_um(1) > 0)
            from_device_um = grid.pitch_um * (ndimage.distance_transform_edt(~device) - 0.5)
            distance_um = np.where(grid.nodes_um(1) < 0, from_device_um, distance_um)
        # Whole blocks leave the grid wider than asked; that room goes to the absorber's length.
        self._side_absorber_um = beside_um.max() - model.clearance_um
        return (distance_um - model.clearance_um) / self._side_absorber_um - 1e-9

    def _plane_decays(self, side_depths: FloatArray) -> FloatArray:
        model, grid = self._model, self._model.grid
        (low_um, high_um), length_um = grid.edges_um(1)[[0, -1]], model.end_absorber_um
        y_um = grid.nodes_um(1)[:, None] + [0, grid.pitch_um / 2]
        end_depths = 1 - np.minimum(y_um - low_um, high_um - y_um) / length_um
        ends = self._decay(end_depths, length_um, _END_ATTENUATION)
        sides = self._decay(side_depths, self._side_absorber_um, _SIDE_ATTENUATION)
        return np.einsum("blr,rh->rbhl", sides.reshape(-1, LANES, grid.shape[1]), ends)
