"""Smooth polygons that enclose the same solid as the design pixels. Lengths in µm."""

from typing import NamedTuple

import contourpy
import numpy as np
from scipy.ndimage import correlate1d
from scipy.spatial import KDTree

from prismless.arrays import FloatArray
from prismless.device.geometry import fixed_pieces, pixel_edges
from prismless.layout.polygons import FINE_GRID_UM, grown, rectangle, to_region, to_vertices
from prismless.layout.raster import rasterise
from prismless.spec import Spec

_LEDGE_PIXELS = 1.5  # a vertex so near the border or a guide's corner leaves a ledge
_FEWEST_VERTICES = 8  # of a ring, so that a speck stays round
SEGMENT_PIXELS = 2
"""The length of the outline's edges. Shorter ones would turn into jags on a 1 nm grid."""
_MARGIN = 8  # pixels around the region in which contours close
# In pixels²: the three-point blur, the pixel's own width, and linear interpolation.
_BLUR_VARIANCE = 1 / 2 + 1 / 12 + 1 / 6


class Island(NamedTuple):
    """One connected solid of the pattern. Each ring is its vertices in µm, shape (vertices, 2).

    Attributes:
        hulls: its outer edge; more than one ring where the region's border cuts it apart.
        holes: the voids that it encloses.
    """

    hulls: list[FloatArray]
    holes: list[FloatArray]


def pattern_islands(spec: Spec, density: FloatArray) -> list[Island]:
    """The solid inside the design region, from a density with the region's shape."""
    # Continued outward and then clipped, edges meet the region's border squarely.
    field = np.pad(np.pad(density, _MARGIN - 2, mode="edge"), 2)
    for axis in (0, 1):  # on a blurred edge, linear interpolation finds the true position
        field = correlate1d(field, [0.25, 0.5, 0.25], axis=axis)
    pixel_um = spec.region.pixel_nm / 1000
    x, y = (edges[1:] - pixel_um / 2 for edges in pixel_edges(spec, _MARGIN))
    contours = contourpy.contour_generator(x, y, field.T, fill_type="OuterOffset")
    half_width = spec.region.width_um / 2
    region = rectangle(-half_width, 0, half_width, spec.region.length_um, FINE_GRID_UM)
    corners = np.vstack([piece.corners() for piece in fixed_pieces(spec, guide_length_um=1.0)])
    islands = []
    for points, offsets in zip(*contours.filled(0.5, np.inf), strict=True):
        outer, *holes = (_even_out(ring, pixel_um) for ring in np.split(points, offsets[1:-1]))
        clipped = to_vertices(to_region([outer], FINE_GRID_UM) & region, FINE_GRID_UM)
        joined = [_join_border(piece, spec, corners) for piece in clipped]
        islands.append(Island([ring for ring in joined if len(ring) > 2], holes))
    return islands


def offset_density(spec: Spec, density: FloatArray, bias_nm: float) -> FloatArray:
    """The pattern with every edge of its outline moved `bias_nm` into the void."""
    solid = to_region((piece.corners() for piece in fixed_pieces(spec, 1.0)), FINE_GRID_UM)
    for island in pattern_islands(spec, density):
        solid += to_region(island.hulls, FINE_GRID_UM) - to_region(island.holes, FINE_GRID_UM)
    return rasterise(to_vertices(grown(solid, bias_nm / 1000, FINE_GRID_UM), FINE_GRID_UM), spec)


def _even_out(ring: FloatArray, pixel_um: float) -> FloatArray:
    """A closed contour, redrawn with equal segments that enclose the pixels' own area."""
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(ring, axis=0), axis=1))])
    count = max(_FEWEST_VERTICES, round(along[-1] / (SEGMENT_PIXELS * pixel_um)))
    stations = np.linspace(0, along[-1], count, endpoint=False)
    points = np.column_stack([np.interp(stations, along, coordinate) for coordinate in ring.T])
    # Chords cut a curve short by s²κ/12, and blurring shrinks it by σ²κ/2. The bend is s²κ.
    bend = np.roll(points, 1, axis=0) - 2 * points + np.roll(points, -1, axis=0)
    return points - bend * (1 / 12 + _BLUR_VARIANCE / (2 * SEGMENT_PIXELS**2))


def _join_border(ring: FloatArray, spec: Spec, corners: FloatArray) -> FloatArray:
    """Remove the ledges, under a pixel wide, that clipping leaves. A rule check sees them."""
    region, pixel_um = spec.region, spec.region.pixel_nm / 1000
    from_centre = np.abs(ring - [0, region.length_um / 2])
    on_border = (
        from_centre > np.array([region.width_um, region.length_um]) / 2 - 2 * FINE_GRID_UM
    ).any(axis=1)
    if not on_border.any():
        return ring
    distances, nearest = KDTree(corners).query(ring)
    ring = np.where(
        (on_border & (distances < _LEDGE_PIXELS * pixel_um))[:, None], corners[nearest], ring
    )
    return ring[on_border | (KDTree(ring[on_border]).query(ring)[0] > _LEDGE_PIXELS * pixel_um)]
