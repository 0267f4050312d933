"""Moving a pattern's edges, as little as will do, until it can be made.

`topology.repair` restores the minimum feature, and this module adds the foundry's rules.
KLayout judges the polygons that would be exported. Its verdict has no gradient, so around each
place that it flags, the rule is restated smoothly: two edges must keep a distance that grows
with the angle between them. The filtered field is linear in the controls, so the outline's
vertices are too, to first order, and a small least-squares problem gives the step. The outline
is then drawn and judged again. No field is solved.
"""

import math
from typing import Any, NamedTuple

import autograd.numpy as anp
import klayout.db as kdb
import numpy as np
from autograd import value_and_grad
from scipy import ndimage, optimize, sparse
from scipy.spatial import KDTree

from prismless.arrays import BoolArray, FloatArray, IntArray
from prismless.device.geometry import fixed_pieces
from prismless.layout.checking import centres_nm, check_rules
from prismless.layout.drawing import draw_device
from prismless.layout.outline import SEGMENT_PIXELS
from prismless.layout.polygons import rings
from prismless.spec import Spec
from prismless.spec.rules import DesignRules
from prismless.topology.parametrisation import Parametrisation
from prismless.topology.repair import Pins
from prismless.topology.ruler import Ruler

_ROUNDS = 60  # of measuring and mending; most patterns need under ten
_ROLL_BACK_ROUNDS = 12  # each reaches further; a flaw that outlasts them is left to the repair
_FIRST_MARGIN = 0.02  # by which the smooth rule is stricter: vertices are rounded to 1 nm
_MARGIN_STEP = 0.01  # added each time that a place is flagged again
_LARGEST_MARGIN = 0.2  # a place that needs more is too crowded for small moves
_LONGEST_STEP = 0.25  # of a control in one round; edges move in proportion only so far
_STIFFNESS = 3.0  # nm² of missed distance that is worth a unit change of one control
_SOLVER_STEPS = 30  # a rough step will do, as the next round linearises anew
_WIDEST_EXTRA_ANGLE = 35  # degrees beyond the rule's angle, past which edges are left alone
_FLATTEST_SLOPE = 0.3  # of the field, relative to a straight edge's: saddles would move too far


class _Outline(NamedTuple):
    """Part of a drawn outline, in nm.

    Attributes:
        vertices: shape (vertices, 2).
        edges: the indices of each edge's start and end, shape (edges, 2). Solid is on the left.
    """

    vertices: FloatArray
    edges: IntArray


def make_manufacturable(
    parametrisation: Parametrisation, controls: FloatArray
) -> tuple[FloatArray, bool]:
    """Mend a pattern to its minimum feature and to the spec's rules, by geometry alone.

    Each round measures the pattern, and mends its narrow places or else those that KLayout flags.
    Returns the mended controls and True; or, failing that, the given controls and False.
    """
    spec, trial = parametrisation.spec, controls
    rules = spec.fabrication.design_rules(spec.materials)
    pins = Pins(parametrisation)
    flagged_before: list[FloatArray] = []
    for _ in range(_ROUNDS):
        field = parametrisation.field(trial)
        density = parametrisation.density(field, math.inf)[0]
        ruler = Ruler(spec, density)
        if not ruler.meets_target():
            trial = pins.mend(ruler, trial, field)
            continue
        if rules is None:
            return trial, True
        solid = draw_device(spec, density, guide_length_um=1.0)
        flagged = _flagged_nm(solid, rules)
        if not len(flagged):
            return trial, True
        flagged_before.append(flagged)
        trial = _move_edges(parametrisation, trial, field, solid, rules, flagged_before)
    return controls, False


def roll_back(
    parametrisation: Parametrisation, safe: FloatArray, controls: FloatArray
) -> FloatArray:
    """`controls`, but those of the pattern `safe` around each place that cannot be made.

    After a small step from a pattern that passes, this is gentler than a repair: it never moves
    an edge further than the step did, so it closes no hole.
    """
    for rounds in range(_ROLL_BACK_ROUNDS):
        flaws = _flaws(parametrisation, controls)
        if not flaws.any():
            break
        # A flaw's edges lie half a feature away, and the filter reaches one more.
        near = ndimage.distance_transform_edt(~flaws) < parametrisation.radius * (1.5 + rounds / 4)
        controls = np.where(parametrisation.block_sums(near * 1.0).ravel() > 0, safe, controls)
    return controls


def _flaws(parametrisation: Parametrisation, controls: FloatArray) -> BoolArray:
    """The pixels of the region that are too narrow, or nearest to where a rule is broken."""
    spec = parametrisation.spec
    density = parametrisation.density(parametrisation.field(controls), math.inf)[0]
    ruler, rules = Ruler(spec, density), spec.fabrication.design_rules(spec.materials)
    places = np.argwhere(ruler.violations(True) | ruler.violations(False)) - ruler.margin
    if rules and not len(places):
        flagged_nm = _flagged_nm(draw_device(spec, density, guide_length_um=1.0), rules)
        places = (flagged_nm / spec.region.pixel_nm + (len(density) / 2, 0)).astype(int)
    flaws = np.zeros(density.shape, bool)
    flaws[tuple(places.clip(0, np.subtract(density.shape, 1)).T)] = True
    return flaws


def _flagged_nm(solid: kdb.Region, rules: DesignRules) -> FloatArray:
    """Where KLayout finds a rule broken, shape (places, 2)."""
    return np.vstack([centres_nm(pairs) for pairs in check_rules(solid, rules).values()])


def _move_edges(
    parametrisation: Parametrisation,
    controls: FloatArray,
    field: FloatArray,
    solid: kdb.Region,
    rules: DesignRules,
    flagged_before: list[FloatArray],
) -> FloatArray:
    """One step. `flagged_before` has each round's flagged places in nm, the present ones last."""
    spec = parametrisation.spec
    segment_nm = SEGMENT_PIXELS * spec.region.pixel_nm
    reach_nm = max(rules.width_nm, rules.space_nm) + segment_nm
    outline = _outline_near(solid, flagged_before[-1], 2 * reach_nm, segment_nm)
    middles, _ = _middles_and_normals(outline.vertices, outline.edges)
    times_flagged = sum(KDTree(each).query(middles)[0] < reach_nm for each in flagged_before)
    margins = np.minimum(_FIRST_MARGIN + _MARGIN_STEP * (times_flagged - 1), _LARGEST_MARGIN)
    shortfall = _SmoothRule(outline, rules, segment_nm, margins)

    directions, travel = _vertex_motion(parametrisation, field, outline.vertices)
    used = np.unique(travel.indices)
    if not len(used):
        return controls
    travel, start = travel[:, used], controls[used]

    def cost(change: FloatArray) -> tuple[float, FloatArray]:
        moved = outline.vertices + directions * (travel @ change)[:, None]
        value, to_vertices = value_and_grad(shortfall)(moved)
        gradient = np.sum(to_vertices * directions, axis=1) @ travel
        return value + _STIFFNESS * change @ change, gradient + 2 * _STIFFNESS * change

    bounds = optimize.Bounds(
        np.maximum(-start, -_LONGEST_STEP), np.minimum(1 - start, _LONGEST_STEP)
    )
    step = optimize.minimize(
        cost,
        np.zeros(len(used)),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": _SOLVER_STEPS},
    )
    result = controls.copy()
    result[used] = np.clip(start + step.x, 0, 1)
    return result


class _SmoothRule:
    """The summed squares, in nm², of the distances that facing edges lack; given the vertices."""

    def __init__(
        self, outline: _Outline, rules: DesignRules, segment_nm: float, margins: FloatArray
    ) -> None:
        self._edges = outline.edges
        middles, normals = _middles_and_normals(outline.vertices, outline.edges)
        reach_nm = (max(rules.width_nm, rules.space_nm) + segment_nm) * (1 + _LARGEST_MARGIN)
        first, second = KDTree(middles).query_pairs(reach_nm, output_type="ndarray").T
        gaps = middles[second] - middles[first]
        ahead = np.sum(gaps * normals[first], axis=1)
        behind = -np.sum(gaps * normals[second], axis=1)
        # The cosine of the angle that two edges enclose: 1 if they are parallel.
        facing = -np.sum(normals[first] * normals[second], axis=1)
        widest = math.cos(math.radians(rules.angle_degrees + _WIDEST_EXTRA_ANGLE))
        chosen = (ahead * behind > 0) & (facing > widest)
        self._first, self._second = first[chosen], second[chosen]
        self._limit = math.cos(math.radians(rules.angle_degrees))
        # Edges that converge are nearer at their ends, where KLayout measures, than at the middle.
        converging = np.sqrt(np.clip((1 - facing[chosen]) / 2, 0, 1))
        rule_nm = np.where(ahead[chosen] > 0, rules.space_nm, rules.width_nm)
        margin = np.maximum(margins[self._first], margins[self._second])
        self._wanted_nm = (rule_nm + segment_nm * converging) * (1 + margin)

    def __call__(self, vertices: Any) -> Any:
        middles, normals = _middles_and_normals(vertices, self._edges)
        gaps = middles[self._second] - middles[self._first]
        distances = anp.sqrt(anp.sum(gaps * gaps, axis=1) + 1e-6)
        facing = -anp.sum(normals[self._first] * normals[self._second], axis=1)
        # Past the rule's angle, where KLayout asks for nothing, the demand fades out.
        wanted = self._wanted_nm * anp.minimum(1.0, 1 + facing - self._limit)
        return anp.sum(anp.maximum(wanted - distances, 0) ** 2)


def _middles_and_normals(vertices: Any, edges: IntArray) -> tuple[Any, Any]:
    """Each edge's middle and its unit normal out of the solid, both of shape (edges, 2)."""
    starts, ends = vertices[edges[:, 0]], vertices[edges[:, 1]]
    spans = ends - starts
    lengths = anp.sqrt(anp.sum(spans * spans, axis=1) + 1e-6)
    return (starts + ends) / 2, spans[:, ::-1] * np.array([1.0, -1.0]) / lengths[:, None]


def _outline_near(
    solid: kdb.Region, places_nm: FloatArray, reach_nm: float, segment_nm: float
) -> _Outline:
    """The edges within reach of any place, with long straight ones cut into segments."""
    vertices, following, count = [], [], 0
    for ring in (ring for polygon in solid.each() for ring in rings(polygon)):
        spans = np.roll(ring, -1, axis=0) - ring
        pieces = np.rint(np.hypot(*spans.T) / segment_nm).clip(1).astype(int)
        edge = np.repeat(np.arange(len(ring)), pieces)
        along = (np.arange(len(edge)) - (np.cumsum(pieces) - pieces)[edge]) / pieces[edge]
        vertices.append(ring[edge] + along[:, None] * spans[edge])
        following.append(count + np.roll(np.arange(len(edge)), -1))
        count += len(edge)
    points = np.vstack(vertices)
    edges = np.column_stack([np.arange(count), np.concatenate(following)])
    near = KDTree(places_nm).query(points)[0] < reach_nm
    kept, renumbered = np.unique(edges[near[edges].any(axis=1)], return_inverse=True)
    return _Outline(points[kept], renumbered.reshape(-1, 2))


def _vertex_motion(
    parametrisation: Parametrisation, field: FloatArray, vertices_nm: FloatArray
) -> tuple[FloatArray, sparse.csr_array]:
    """How vertices follow the controls: raising the field by δu moves a contour by δu/|∇u|.

    Returns each vertex's direction, shape (vertices, 2), and the nanometres that it travels for
    a unit change of each control, shape (vertices, controls).
    """
    region = parametrisation.spec.region
    last = np.array(region.shape) - 1
    pixels = (vertices_nm + np.array([500 * region.width_um, 0])) / region.pixel_nm - 0.5
    pixels = pixels.clip(0, last)
    slopes = np.column_stack(
        [
            ndimage.map_coordinates(each[2:-2, 2:-2], pixels.T, order=1)
            for each in np.asarray(np.gradient(field))
        ]
    )
    steepness = np.maximum(np.hypot(*slopes.T), _FLATTEST_SLOPE / parametrisation.radius)
    nm_per_field = region.pixel_nm / steepness * _can_move(parametrisation.spec, vertices_nm)

    # Interpolate between the four pixels around each vertex.
    low = np.minimum(pixels.astype(int), last - 1)
    around = low[:, None] + np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    weights = np.prod(1 - np.abs(around - pixels[:, None]), axis=2) * nm_per_field[:, None]
    flat, columns = np.unique(around @ (region.shape[1], 1), return_inverse=True)
    rows = np.repeat(np.arange(len(pixels)), 4)
    interpolation = sparse.csr_array((weights.ravel(), (rows, columns.ravel())))
    chosen = np.zeros(region.shape, bool)
    chosen.reshape(-1)[flat] = True
    return -slopes / steepness[:, None], interpolation @ parametrisation.field_slopes(chosen)


def _can_move(spec: Spec, vertices_nm: FloatArray) -> BoolArray:
    """False for the vertices of the guides and the wedge."""
    corners = np.vstack([piece.corners() for piece in fixed_pieces(spec, guide_length_um=1.0)])
    on_a_corner = KDTree(1000 * corners).query(vertices_nm)[0] < 1
    y = vertices_nm[:, 1]
    return (y > -0.5) & (y < 1000 * spec.region.length_um + 0.5) & ~on_a_corner
