"""Between arrays of vertices and KLayout's regions, whose coordinates are whole grid steps."""

from collections.abc import Iterable

import klayout.db as kdb
import numpy as np

from prismless.arrays import FloatArray, IntArray

GRID_UM = 1e-3
"""Of a layout that we write."""
FINE_GRID_UM = 1e-6
"""Of intermediate results. KLayout's 32-bit coordinates then reach ±2 mm."""

_OCTAGONAL_CORNERS = 1  # KLayout's sizing mode that cuts off any corner that turns by over 45°


def to_region(rings_um: Iterable[FloatArray], grid_um: float = GRID_UM) -> kdb.Region:
    """The polygons with these vertices, each of shape (vertices, 2), rounded to a grid."""
    region = kdb.Region()
    for ring in rings_um:
        # Round-off goes first, or two copies of a point halfway between grid lines could part.
        on_grid = np.rint((ring / grid_um).round(2)).astype(int)
        region.insert(kdb.Polygon([kdb.Point(x, y) for x, y in on_grid.tolist()]))
    return region


def to_vertices(region: kdb.Region, grid_um: float = GRID_UM) -> list[FloatArray]:
    """A region's merged polygons in µm, each of shape (vertices, 2). Holes hang on cuts."""
    return [
        grid_um * np.array([(point.x, point.y) for point in each.to_simple_polygon().each_point()])
        for each in region.each_merged()
    ]


def rings(polygon: kdb.Polygon) -> list[IntArray]:
    """The hull and then each hole, shape (vertices, 2), with the solid left of every edge."""
    contours = [polygon.each_point_hull()]
    contours += [polygon.each_point_hole(number) for number in range(polygon.holes())]
    # KLayout keeps the solid on the right.
    return [np.array([(point.x, point.y) for point in contour])[::-1] for contour in contours]


def rectangle(left: float, bottom: float, right: float, top: float, grid_um: float) -> kdb.Region:
    """A rectangle with its sides given in µm."""
    return kdb.Region(kdb.DBox(left, bottom, right, top).to_itype(grid_um))


def grown(region: kdb.Region, distance_um: float, grid_um: float) -> kdb.Region:
    """A region with every edge moved outward; inward if the distance is negative."""
    return region.sized(round(distance_um / grid_um), _OCTAGONAL_CORNERS)
