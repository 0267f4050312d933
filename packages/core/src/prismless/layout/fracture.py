"""Cutting a polygon into pieces that a layout file can hold, without changing its outline.

GDSII has no holes, and limits a polygon's vertices. The usual cuts are straight lines, which end
in new vertices that are rounded to the grid; a rule check then flags the jags that this leaves.
These cuts run from vertex to vertex, so the pieces merge into exactly what was checked.
"""

from collections import deque

import klayout.db as kdb
import mapbox_earcut
import numpy as np

from prismless.layout.polygons import rings

MOST_VERTICES = 4000
"""Of a polygon in a file. GDSII allows 8190, but some readers stop at half of that."""

Point = tuple[int, int]
Edge = tuple[Point, Point]


def fracture(solid: kdb.Region, most_vertices: int = MOST_VERTICES) -> kdb.Region:
    """Pieces that tile a merged region. None has a hole, other than on a cut of no width."""
    pieces = kdb.Region()
    for polygon in solid.each():
        if not polygon.holes() and polygon.num_points() <= most_vertices:
            pieces.insert(polygon)
            continue
        opposite = _triangulate(polygon)
        while opposite:
            outline = _grow_piece(opposite, most_vertices)
            pieces.insert(kdb.Polygon([kdb.Point(*vertex) for vertex in outline], raw=True))
    return pieces


def _triangulate(polygon: kdb.Polygon) -> dict[Edge, Point]:
    """Triangles on the polygon's own vertices. Each is stored under all three of its edges, as
    the opposite vertex. (KLayout's own triangulation adds vertices.)"""
    contours = rings(polygon)
    vertices = np.vstack(contours)
    ends = np.cumsum([len(contour) for contour in contours]).astype(np.uint32)
    triangles = vertices[mapbox_earcut.triangulate_float64(vertices.astype(float), ends)]
    opposite: dict[Edge, Point] = {}
    for corners in triangles.reshape(-1, 3, 2).tolist():
        a, b, c = ((x, y) for x, y in corners)
        opposite |= {(a, b): c, (b, c): a, (c, a): b}
    return opposite


def _grow_piece(opposite: dict[Edge, Point], most_vertices: int) -> list[Point]:
    """Join neighbouring triangles, taking them out of `opposite`, and return their outline.

    Each triangle joins along one edge only. Where the piece closes around a hole, the two sides
    that meet are left unjoined, and that is the cut.
    """
    vertices = list(next(iter(opposite)))
    following = [1, 0]  # a ring of indices into `vertices`; at first, one edge there and back
    open_edges = deque([0, 1])  # each by the index of its start
    while open_edges and len(vertices) < most_vertices:
        index = open_edges.popleft()
        start, end = vertices[index], vertices[following[index]]
        if (end, start) not in opposite:
            continue
        apex = opposite.pop((end, start))
        opposite.pop((start, apex), None)
        opposite.pop((apex, end), None)
        following.append(following[index])
        following[index] = len(vertices)
        open_edges += [index, len(vertices)]
        vertices.append(apex)
    order = [0]
    while following[order[-1]] != 0:
        order.append(following[order[-1]])
    return [vertices[index] for index in order]
