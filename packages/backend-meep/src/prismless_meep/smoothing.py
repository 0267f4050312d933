"""From polygons to ε on the Yee points, by Meep's own subpixel smoothing of prisms.

Meep's cost for a cell on a prism's edge grows with the prism's vertices, and a designed pattern
has thousands. A cell's value depends only on what lies in and beside it. So the polygons are cut
into small overlapping tiles, which Meep smooths one by one, and tiles that are alike only once.
"""

import itertools
import math
import time
from collections.abc import Sequence

import klayout.db as kdb
import numpy as np

from prismless.backend import FloatArray, IntArray, Permittivities
from prismless_meep.solver import CellSolver

_TILE_CELLS = 14  # even
_OVERLAP_CELLS = 2.3  # a cut must be further from a used cell than any real edge that crosses it
_GRID_CELLS = 1e-5  # of the polygons' vertices; 32-bit coordinates then reach 21,000 cells
_OCTAGONAL_CORNERS = 1  # KLayout's mode of offsetting that is nearest to round
_TILES_PER_REQUEST = 4  # on each rank
_TILES_PER_START = 32  # on each rank: Meep 1.25 keeps about 10 MB a tile until its process ends


def smooth(
    solver: CellSolver,
    polygons: Sequence[FloatArray],
    shape: tuple[int, int],
    materials: Permittivities,
    half_thickness: float = 0,
    planes: Sequence[int] = (0,),
    offsets: Sequence[float] = (0.0,),
) -> FloatArray:
    """The entries xx, yy, zz and xy of the inverse of ε, shape (4, *shape, planes).

    Entry (i, j, k) belongs to the point (i, j, planes[k]): xy lies on it, and the others half a
    cell further along their own axes. Where three materials meet, xz and yz are left out.

    Args:
        solver: runs Meep.
        polygons: the solid's outlines in cells, each of shape (vertices, 2).
        shape: how many points there are along x and y.
        materials: of the prisms, around them, and under them.
        half_thickness: of the prisms, in cells; 0 for a 2D cell.
        planes: heights in cells above the prisms' middle, less than two beyond their faces.
        offsets: in cells, by which the polygons' edges are moved outward. With several, the last
            axis holds all planes for each in turn.
    """
    solid = kdb.Region()
    for ring in polygons:
        solid.insert(kdb.DPolygon([kdb.DPoint(*xy) for xy in ring.tolist()]).to_itype(_GRID_CELLS))
    moved = [solid.sized(round(each / _GRID_CELLS), _OCTAGONAL_CORNERS) for each in offsets]
    tiles, layouts = _cut(moved, shape)
    rings = [ring for tile in tiles for ring in tile]
    job = {
        "task": "smoothing",
        "tiles": len(tiles),
        "tile_cells": _TILE_CELLS,
        "vertices": np.vstack(rings),
        "ring_sizes": [len(ring) for ring in rings],
        "ring_tiles": [number for number, tile in enumerate(tiles) for _ in tile],
        "materials": materials,
        "mirrored": materials.void == materials.substrate,
        "half_thickness": half_thickness,
        "planes": planes,
    }
    tile_shape, ranks = (4, _TILE_CELLS, _TILE_CELLS, len(planes)), solver.settings.ranks
    done: list[FloatArray] = []
    began = time.monotonic()
    while len(done) < len(tiles):
        stop = min(len(done) + ranks * _TILES_PER_START, len(tiles))
        with solver.worker() as worker:
            worker.start(job | {"first_tile": len(done)}, ranks * math.prod(tile_shape))
            while len(done) < stop:
                done += list(worker.advance(_TILES_PER_REQUEST).reshape(-1, *tile_shape))
                left_s = (time.monotonic() - began) * max(len(tiles) / len(done) - 1, 0)
                solver.notify(f"Meep, smoothing the polygons: about {left_s:.0f} s left")
        solver.close()
    whole = np.einsum("oxycijp->cxiyjop", np.array(done)[layouts])
    whole = whole.reshape(4, layouts.shape[1] * _TILE_CELLS, -1, len(offsets) * len(planes))
    return whole[:, : shape[0], : shape[1]]


def _cut(
    solids: Sequence[kdb.Region], shape: tuple[int, int]
) -> tuple[list[list[FloatArray]], IntArray]:
    """The distinct tiles' polygons about their centres, and which lies at each (solid, x, y)."""
    reach = _TILE_CELLS / 2 + _OVERLAP_CELLS
    along_x, along_y = (np.arange(0, count, _TILE_CELLS) + _TILE_CELLS / 2 for count in shape)
    numbers: dict[tuple[bytes, ...], int] = {}
    tiles: list[list[FloatArray]] = []
    layouts = []
    for solid, x in itertools.product(solids, along_x):
        column = solid & _box(x - reach, -reach, x + reach, shape[1] + 2 * reach)
        for y in along_y:
            pieces = column & _box(x - 2 * reach, y - reach, x + 2 * reach, y + reach)
            rings = [(_vertices(piece) - (x, y)).round(5) for piece in pieces.each()]
            key = tuple(ring.tobytes() for ring in rings)
            if key not in numbers:
                numbers[key] = len(tiles)
                tiles.append(rings)
            layouts.append(numbers[key])
    return tiles, np.reshape(layouts, (len(solids), len(along_x), len(along_y)))


def _box(left: float, bottom: float, right: float, top: float) -> kdb.Region:
    return kdb.Region(kdb.DBox(left, bottom, right, top).to_itype(_GRID_CELLS))


def _vertices(polygon: kdb.Polygon) -> FloatArray:
    """In cells and anticlockwise, shape (vertices, 2). Each hole hangs on a cut."""
    points = [(point.x, point.y) for point in polygon.to_simple_polygon().each_point()]
    return _GRID_CELLS * np.array(points[::-1])
