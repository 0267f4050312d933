"""Width and space checks on polygons."""

from collections.abc import Sequence
from dataclasses import dataclass

import gdstk
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from prismless.arrays import FloatArray
from prismless.layout.outline import PRECISION_UM
from prismless.layout.raster import anticlockwise

FACING_DEGREES = 30
"""Two edges face each other when they are within this angle of parallel."""
_SAMPLES_PER_RULE = 24
_LONGEST_RUN_UM = 200  # of an edge; the rest of a very long straight guide says nothing new


@dataclass(frozen=True)
class Violation:
    """A place where solid (`kind` "width") or void ("space") is only `distance_nm` across."""

    kind: str
    x_um: float
    y_um: float
    distance_nm: float


def check_rules(polygons: Sequence[gdstk.Polygon], rule_nm: float) -> tuple[Violation, ...]:
    """The narrowest spot of each place where facing edges are nearer than the rule."""
    rule_um = rule_nm / 1000
    points, normals = _sample_edges(polygons, rule_um / _SAMPLES_PER_RULE)
    first, second = KDTree(points).query_pairs(rule_um, output_type="ndarray").T
    gaps = points[second] - points[first]
    facing = np.sum(normals[first] * normals[second], axis=1) < -np.cos(np.radians(FACING_DEGREES))
    ahead, behind = np.sum(gaps * normals[first], axis=1), -np.sum(gaps * normals[second], axis=1)
    found = []
    for kind, sign in (("width", -1), ("space", 1)):
        chosen = facing & (sign * ahead > PRECISION_UM) & (sign * behind > PRECISION_UM)
        middles, distances = (points[first] + gaps / 2)[chosen], np.hypot(*gaps[chosen].T)
        for place in _narrowest_of_each_cluster(middles, distances, rule_um):
            x_um, y_um = middles[place].round(3).tolist()
            found.append(Violation(kind, x_um, y_um, round(1000 * float(distances[place]), 1)))
    return tuple(sorted(found, key=lambda violation: violation.distance_nm))


def _sample_edges(
    polygons: Sequence[gdstk.Polygon], step_um: float
) -> tuple[FloatArray, FloatArray]:
    """Points along the true outline, and the outward normal at each."""
    rings = [anticlockwise(polygon.points) for polygon in polygons]
    edges = np.vstack([np.hstack([ring, np.roll(ring, -1, axis=0)]) for ring in rings])
    edges = edges[np.hypot(*(edges[:, 2:] - edges[:, :2]).T) > 10 * PRECISION_UM]
    spans = edges[:, 2:] - edges[:, :2]
    lengths = np.hypot(*spans.T)
    normals = spans[:, ::-1] * [1, -1] / lengths[:, None]
    # The cuts that join holes to their outlines have solid on both sides, and are not edges.
    probes = edges[:, :2] + spans / 2 + 20 * PRECISION_UM * normals
    real = ~np.array(gdstk.inside(probes, polygons))
    counts = np.ceil(lengths.clip(max=_LONGEST_RUN_UM) / step_um).astype(int) * real
    edge = np.repeat(np.arange(len(edges)), counts)
    along = (np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge] + 0.5) / counts[edge]
    return edges[edge, :2] + along[:, None] * spans[edge], normals[edge]


def _narrowest_of_each_cluster(
    middles: FloatArray, distances: FloatArray, size_um: float
) -> list[int]:
    order = np.argsort(distances)
    # One representative a half-size cell, then cells that touch are one place.
    cells, firsts = np.unique(np.floor(2 * middles[order] / size_um), axis=0, return_index=True)
    if not len(cells):
        return []
    tree = KDTree(cells)
    labels = connected_components(sparse.csr_array(tree.sparse_distance_matrix(tree, 1.5)))[1]
    return [int(order[firsts[labels == label].min()]) for label in np.unique(labels)]
