"""The grid that Meep steps, in 2D or 3D: its nodes, its absorbers, and where it is watched."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from prismless.backend import BoolArray, Grid, IntArray, Model, SlabModel, Spec
from prismless_meep.medium import Medium

Window = tuple[int, *tuple[slice, ...]]
"""A component of the field, and a slice along each axis. It indexes an array of all nodes."""

_SLAB_FIELDS = ("Ex", "Ey", "Ez", "Dx", "Dy", "Dz")
_PROBES_PER_WAVELENGTH = 3  # in the solid, along x and y
_SLAB_RINGING_SHARE = 0.5  # a slab leaks upwards, and rings this much as long as its 2D model


@dataclass(frozen=True)
class Cell:
    """A grid of cubic cells. A node's flat index runs over (fields, *shape) in C order.

    Attributes:
        fields: the components that are driven and read: Ez or Hz in 2D, and E and D in 3D.
        shape: the nodes along x and y, and in 3D the planes of z.
        pitch_um: a cell's edge.
        pml_cells: the absorber's depth along each axis.
        mirror: 1 or −1 if plane 0 is a mirror in which Ex is even or odd; otherwise 0.
        layer_of_plane: for each plane, which of a `Medium`'s layers it has. Most are alike.
        monitors: the windows within which nodes can be read, at least two nodes across.
        probes: nodes that stand for the whole field.
    """

    fields: tuple[str, ...]
    shape: tuple[int, ...]
    pitch_um: float
    pml_cells: tuple[int, ...]
    mirror: int
    layer_of_plane: IntArray
    monitors: Sequence[Window]
    probes: IntArray

    def job(self) -> dict[str, Any]:
        """What the worker needs to know of it."""
        return {
            "fields": self.fields,
            "pml_cells": self.pml_cells,
            "mirror": self.mirror,
            "layer_of_plane": self.layer_of_plane,
            "monitors": window_rows(self.monitors),
        }

    def nodes(self, windows: Sequence[Window]) -> IntArray:
        """The flat indices in these windows, one after another."""
        return _nodes(windows, (len(self.fields), *self.shape))

    def excess(self, medium: Medium) -> float:
        """ε above the void's, summed over the middle plane outside the absorbers."""
        x, y = (slice(cells, -cells) for cells in self.pml_cells[:2])
        plane = medium.permittivity[0, x, y]
        if len(self.shape) == 3:
            plane = plane[..., self.layer_of_plane[0 if self.mirror else self.shape[2] // 2]]
        return float((plane - plane.min()).sum())

    def ringing_time(self, excess: float, frequency: float) -> float:
        """A guess at a run's length after its source, in cells / c, at a frequency in c / cell.

        It is the solid's density of modes: about the time that it takes to tell them all apart.
        """
        return excess * frequency * (_SLAB_RINGING_SHARE if len(self.shape) == 3 else 1)

    def clear_of_absorbers(self) -> BoolArray:
        """Where a 3D `Medium` has no absorber on or beside it, shape (x, y, layers)."""
        x, y, z = map(_clear, self.shape, self.pml_cells, (True, True, not self.mirror))
        layers = ~np.isin(np.arange(self.layer_of_plane.max() + 1), self.layer_of_plane[~z])
        return x[:, None, None] & y[:, None] & layers


def plane_cell(model: Model) -> Cell:
    """The cell of a 2D Model."""
    grid, pml = model.grid, model.grid.pml_cells
    inside = slice(pml, -pml, _probe_spacing(model.spec, grid))
    return Cell(
        fields=(model.spec.simulation.polarization,),
        shape=grid.shape,
        pitch_um=grid.pitch_um,
        pml_cells=(pml, pml),
        mirror=0,
        layer_of_plane=np.zeros(1, int),
        monitors=[(0, *(slice(0, count) for count in grid.shape))],
        probes=_nodes([(0, inside, inside)], (1, *grid.shape)),
    )


def slab_cell(model: SlabModel, port_windows: Sequence[Window]) -> Cell:
    """The cell of a SlabModel with uniform layers, watched in the slab and at these ports."""
    grid, layers = model.grid, model.layers
    shape = (*grid.shape, layers.count)
    pml = (grid.pml_cells,) * 3
    mirror = 0 if not model.stack.mirrored else 1 if model.stack.transverse_electric else -1
    middle = 0 if mirror else layers.count // 2

    # Planes are alike if they have the same materials, on the same side of the middle, and are
    # both in the absorber or both out of it. Those near a face of the slab stay apart, and with
    # sloped walls so do all within it.
    height = np.arange(layers.count) - middle
    face = math.ceil(layers.face_um / grid.pitch_um - 1e-6)
    alike = 0 if layers.slope else max(face - 2, 0)
    from_face = np.sign(height) * np.clip(np.abs(height) - alike, 0, face - alike + 1)
    kinds = from_face + np.sign(height) * ~_clear(layers.count, pml[2], both_ends=not mirror)

    spacing = _probe_spacing(model.spec, grid)
    x, y = (slice(cells, count - cells) for cells, count in zip(pml[:2], grid.shape, strict=True))
    sparse = [slice(part.start, part.stop, spacing) for part in (x, y)]
    probed = [(field, x, y, slice(middle, middle + 2)) for field in range(3)]
    return Cell(
        fields=_SLAB_FIELDS,
        shape=shape,
        pitch_um=grid.pitch_um,
        pml_cells=pml,
        mirror=mirror,
        layer_of_plane=np.unique(kinds, return_inverse=True)[1],
        monitors=[*probed, *box_windows(model), *port_windows],
        probes=_nodes(
            [(field, sparse[0], sparse[1], slice(middle, middle + 1)) for field in range(3)],
            (3, *shape),
        ),
    )


def box_windows(model: SlabModel) -> list[Window]:
    """Dx, Dy and Dz wherever the density affects ε."""
    planes = slab_planes(model)
    return [(_SLAB_FIELDS.index(name), *model.box, planes) for name in ("Dx", "Dy", "Dz")]


def slab_planes(model: SlabModel) -> slice:
    """The planes of z, two at least, that hold every E whose cell has some of the slab."""
    planes = np.flatnonzero(model.layers.shares()[..., 0].any(axis=0))
    return slice(int(planes[0]), int(max(planes[-1] + 1, planes[0] + 2)))


def window_rows(windows: Sequence[Window]) -> list[list[int]]:
    """Each window as its component, its first indices, and those past its last."""
    return [
        [field, *(part.start for part in parts), *(part.stop for part in parts)]
        for field, *parts in windows
    ]


def _nodes(windows: Sequence[Window], shape: tuple[int, ...]) -> IntArray:
    found = []
    for field, *parts in windows:
        axes = (np.arange(count)[part] for count, part in zip(shape[1:], parts, strict=True))
        found.append(np.ravel(np.ravel_multi_index(list(np.ix_(np.array([field]), *axes)), shape)))
    return np.concatenate(found)


def _clear(count: int, pml_cells: int, both_ends: bool) -> BoolArray:
    """Which nodes along an axis have no absorber on or beside them."""
    from_start = np.arange(count)
    return (from_start[::-1] > pml_cells) & ((from_start > pml_cells) | (not both_ends))


def _probe_spacing(spec: Spec, grid: Grid) -> int:
    wavelength_um = spec.band.min_nm / 1000 / spec.indices(spec.band.min_nm)[0]
    return max(1, int(wavelength_um / grid.pitch_um / _PROBES_PER_WAVELENGTH))
