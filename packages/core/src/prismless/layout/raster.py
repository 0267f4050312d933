"""Exact area coverage of the design pixels by polygons."""

from collections.abc import Iterable

import numpy as np

from prismless.arrays import FloatArray
from prismless.spec import Spec


def rasterise(polygons: Iterable[FloatArray], spec: Spec) -> FloatArray:
    """The density, from polygons (vertices in µm) that do not overlap.

    By Green's theorem: each piece of an edge adds its signed width to all that lies above it.
    """
    shape = spec.region.shape
    scale, shift = 1000 / spec.region.pixel_nm, np.array([spec.region.width_um / 2, 0])
    rings = [anticlockwise((np.asarray(points) + shift) * scale) for points in polygons]
    if not rings:
        return np.zeros(shape)
    starts, ends = np.vstack(rings), np.vstack([np.roll(ring, -1, axis=0) for ring in rings])

    # Cut every edge wherever it crosses a line of the pixel grid.
    edges, fractions = [np.arange(len(starts))] * 2, [np.zeros(len(starts)), np.ones(len(starts))]
    for axis, size in enumerate(shape):
        low, high = np.sort([starts[:, axis], ends[:, axis]], axis=0)
        first = np.maximum(np.floor(low) + 1, 0)
        counts = (np.minimum(np.ceil(high) - 1, size) - first + 1).clip(0).astype(int)
        edge = np.repeat(np.arange(len(starts)), counts)
        line = first[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
        edges.append(edge)
        fractions.append((line - starts[edge, axis]) / (ends - starts)[edge, axis])
    edge, fraction = np.concatenate(edges), np.concatenate(fractions)
    order = np.lexsort((fraction, edge))
    edge, fraction = edge[order], fraction[order]
    points = (starts[edge] + fraction[:, None] * (ends - starts)[edge]).clip(0, shape)
    same = edge[1:] == edge[:-1]
    width, middle = np.diff(points[:, 0])[same], ((points[1:] + points[:-1]) / 2)[same]

    i, j = middle.astype(int).T
    steps = np.zeros((shape[0] + 1, shape[1] + 2))
    np.add.at(steps, (i, j), width * (j + 1 - middle[:, 1]))
    np.add.at(steps, (i, j + 1), width * (middle[:, 1] - j))
    return np.cumsum(steps, axis=1)[:-1, :-2].round(12).clip(0, 1)


def anticlockwise(ring: FloatArray) -> FloatArray:
    """The same polygon with its solid on the left of each edge."""
    x, y = (ring - ring[0]).T
    return ring if x @ np.roll(y, -1) >= y @ np.roll(x, -1) else ring[::-1]
