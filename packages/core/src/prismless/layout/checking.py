"""Width and space checks, by KLayout's engine."""

import math
from dataclasses import dataclass
from typing import Any

import klayout.db as kdb
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from prismless.arrays import FloatArray, IntArray
from prismless.layout.drawing import draw_device
from prismless.layout.polygons import GRID_UM
from prismless.spec import Spec
from prismless.spec.rules import DesignRules

EdgePairs = dict[str, kdb.EdgePairs]
"""The edges that break a rule, under "width" and "space"."""


@dataclass(frozen=True)
class Violation:
    """A place where solid (`kind` "width") or void ("space") is only `distance_nm` across."""

    kind: str
    x_um: float
    y_um: float
    distance_nm: float


def check_rules(solid: kdb.Region, rules: DesignRules) -> EdgePairs:
    """What a deck's `width(w, angle_limit(a))` and `space(s, angle_limit(a))` flag in `solid`."""
    checks: dict[str, tuple[Any, float]] = {
        "width": (solid.width_check, rules.width_nm),
        "space": (solid.space_check, rules.space_nm),
    }
    return {
        kind: check(
            math.ceil(rule_nm - 1e-9),  # KLayout takes whole grid steps
            metrics=kdb.Metrics.Euclidian,
            ignore_angle=rules.angle_degrees,
        )
        for kind, (check, rule_nm) in checks.items()
    }


def count_violations(spec: Spec, density: FloatArray, rules: DesignRules) -> int:
    """How many pairs of edges KLayout would flag in the exported layout of a pattern."""
    flagged = check_rules(draw_device(spec, density, guide_length_um=1.0), rules)
    return sum(pairs.count() for pairs in flagged.values())


def centres_nm(pairs: kdb.EdgePairs) -> FloatArray:
    """The middle of each pair of edges, shape (pairs, 2)."""
    centres = [pair.bbox().center() for pair in pairs.each()]
    return np.array([(centre.x, centre.y) for centre in centres], float).reshape(-1, 2)


def places(flagged: EdgePairs, rules: DesignRules) -> tuple[Violation, ...]:
    """One violation for each cluster of flagged pairs, at its narrowest; the narrowest first."""
    found = []
    for kind, pairs in flagged.items():
        if pairs.is_empty():
            continue
        centres, ends = centres_nm(pairs), _ends_nm(pairs)
        distances = _distances_nm(ends).round()
        count, labels = _clusters(ends, max(rules.width_nm, rules.space_nm))
        for label in range(count):
            narrowest = np.where(labels == label, distances, np.inf).argmin()
            x_um, y_um = (GRID_UM * centres[narrowest]).round(3).tolist()
            found.append(Violation(kind, x_um, y_um, float(distances[narrowest])))
    return tuple(sorted(found, key=lambda violation: violation.distance_nm))


def _ends_nm(pairs: kdb.EdgePairs) -> FloatArray:
    """Shape (pairs, 2 edges, 2 ends, 2 coordinates)."""
    both = [(pair.first, pair.second) for pair in pairs.each()]
    return np.array([[[(e.x1, e.y1), (e.x2, e.y2)] for e in edges] for edges in both], float)


def _distances_nm(ends: FloatArray) -> FloatArray:
    """The gap in each pair of edges: the least distance from an end of one to the other.

    KLayout's own figure is 0 if an edge has no length, as where only its very end is flagged.
    """
    starts, spans = ends[:, ::-1, :1], np.diff(ends[:, ::-1], axis=2)  # of the opposite edge
    along = np.sum((ends - starts) * spans, axis=3) / np.sum(spans**2, axis=3).clip(1)
    nearest = starts + along.clip(0, 1)[..., None] * spans
    return np.linalg.norm(ends - nearest, axis=3).min(axis=(1, 2))


def _clusters(ends: FloatArray, reach_nm: float) -> tuple[int, IntArray]:
    """How many places there are, and each pair's. Pairs whose edges end near each other are one."""
    ends_per_pair = 4
    near = KDTree(ends.reshape(-1, 2)).query_pairs(reach_nm / 2, output_type="ndarray")
    graph = sparse.coo_array((np.ones(len(near)), tuple(near.T // ends_per_pair)), (len(ends),) * 2)
    return connected_components(graph, directed=False)
