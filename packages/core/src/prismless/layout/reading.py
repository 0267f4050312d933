"""Reading a pattern from GDSII or OASIS, and finding where the design region lies in the file."""

import gzip
import logging
import zlib
from contextlib import suppress
from pathlib import Path

import klayout.db as kdb
import numpy as np

from prismless.arrays import FloatArray
from prismless.device.geometry import fixed_pieces
from prismless.errors import InputError, option
from prismless.layout.layers import NITRIDE_LAYER, SILICON_LAYER, Layer, check_layer
from prismless.layout.polygons import FINE_GRID_UM, grown, rectangle, to_region, to_vertices
from prismless.layout.raster import rasterise
from prismless.spec import Spec
from prismless.spec.fabrication import is_nitride

Origin = tuple[float, float]

_LOG = logging.getLogger(__name__)
_GDS_MAGIC = b"\x00\x06\x00\x02"
_OASIS_MAGIC = b"%SEMI-OASIS"
_SAME_UM = 1.5e-3  # two coordinates on a 1 nm grid
_LARGEST_BIAS_UM = 0.025  # by which a layout's guides and wedge may differ from the spec's
_DEFAULT_GUIDE_UM = 1.0  # as `export` draws it


def is_layout(path: Path) -> bool:
    """Whether a file begins as GDSII or OASIS does, as it is or under gzip. May raise `OSError`."""
    with path.open("rb") as file:
        head = file.read(len(_OASIS_MAGIC))
    with suppress(gzip.BadGzipFile, EOFError, zlib.error), gzip.open(path) as unpacked:
        head = unpacked.read(len(_OASIS_MAGIC))
    return head.startswith((_GDS_MAGIC, _OASIS_MAGIC))


def read_layout(
    path: Path, spec: Spec, layer: Layer, cell: str | None, origin_um: tuple[float, float] | None
) -> FloatArray:
    """The density, with the region's shape, that one layer of a layout gives the design region.

    `cell` may be None if there is one top cell. `origin_um` is where the middle of the region's
    input side lies; None finds it from the shapes.
    """
    check_layer(layer)
    layout = _open(path)
    top = _choose_cell(path, layout, cell)
    solid = _shapes_on(layer, top)
    if solid.is_empty() and tuple(layer) == SILICON_LAYER and is_nitride(spec.materials):
        solid = _shapes_on(NITRIDE_LAYER, top)  # where `export` puts it for SiEPIC
    if solid.is_empty():
        numbers = sorted((each.layer, each.datatype) for each in layout.layer_infos())
        others = ", ".join(f"{a}/{b}" for a, b in numbers if (a, b) != tuple(layer))
        fix = f"Choose with {option('layer')} from: {others}." if others else "Export it again."
        raise InputError(f"{path} has nothing on layer {layer[0]}/{layer[1]}. {fix}")
    origin = _find_origin(path, spec, solid, layout.dbu) if origin_um is None else origin_um
    near = _near_region(spec, solid, layout.dbu, origin)
    density = rasterise(to_vertices(near, FINE_GRID_UM), spec)
    if not density.any():
        raise InputError(
            f"Layer {layer[0]}/{layer[1]} of {path} is empty inside the design region. "
            "Say where the middle of the region's input side is, "
            f"with {option('origin_um', flag='origin')} as X,Y in µm."
        )
    return density


def _open(path: Path) -> kdb.Layout:
    layout, options = kdb.Layout(), kdb.LoadLayoutOptions()
    options.warn_level = 0
    try:
        layout.read(str(path.absolute()), options)  # it would take "pipe:a.gds" for a command
    except RuntimeError as error:
        cause = str(error).split(" (")[0]
        raise InputError(f"{path} is damaged ({cause}). Export it again.") from None
    return layout


def _choose_cell(path: Path, layout: kdb.Layout, name: str | None) -> kdb.Cell:
    tops = layout.top_cells()
    if name is None and len(tops) == 1:
        return tops[0]
    if name is not None and layout.has_cell(name):
        return layout.cell(name)
    names = ", ".join(top.name for top in tops) or "none"
    cause = f"has {len(tops)} top cells" if name is None else f"has no cell {name!r}"
    raise InputError(f"{path} {cause} (top cells: {names}). Choose one with {option('cell')}.")


def _shapes_on(layer: Layer, cell: kdb.Cell) -> kdb.Region:
    """A layer's shapes in a cell and all below it, merged, on the layout's own grid."""
    return kdb.Region(cell.begin_shapes_rec(cell.layout().layer(*layer))).merged()


def _near_region(spec: Spec, solid: kdb.Region, grid_um: float, origin: Origin) -> kdb.Region:
    """What lies in `_surroundings`, moved to our coordinates and onto the fine grid."""
    window = _surroundings(spec, grid_um).bbox().to_dtype(grid_um).moved(*origin)
    if not window.overlaps(solid.bbox().to_dtype(grid_um)):
        return kdb.Region()
    # A whole chip would overflow the fine grid. This first cut is rounded, so it keeps clear.
    solid.strict_handling = True  # or the cut opens every hole, by lines that are rounded too
    nearby = solid & kdb.Region(window.enlarged(1, 1).to_itype(grid_um))
    to_ours = kdb.ICplxTrans(grid_um / FINE_GRID_UM) * kdb.ICplxTrans(
        kdb.DCplxTrans(-origin[0] / grid_um, -origin[1] / grid_um)
    )
    return nearby.transformed(to_ours) & _surroundings(spec, FINE_GRID_UM)


def _surroundings(spec: Spec, grid_um: float) -> kdb.Region:
    """A rectangle around the region and the wedge that takes in one feature's length of guide."""
    reach_um = spec.region.min_feature_nm / 1000
    half_um, bottom_um = spec.region.width_um / 2 + reach_um, -spec.input.wedge_length_um - reach_um
    return rectangle(-half_um, bottom_um, half_um, spec.region.length_um + reach_um, grid_um)


def _find_origin(path: Path, spec: Spec, solid: kdb.Region, grid_um: float) -> Origin:
    """Where the middle of the region's input side lies among a layer's shapes, in µm.

    The region alone and a whole device are found wherever they lie. Shapes that fill only part of
    the region are taken to be in our coordinates. Anything else is an `InputError`.
    """
    points = np.vstack(to_vertices(solid, grid_um))
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.array([spec.region.width_um, spec.region.length_um])
    slack = spec.region.pixel_nm / 1000
    for origin in _whole_device_origins(spec, points):
        if _has_the_fixed_parts(spec, _near_region(spec, solid, grid_um, origin)):
            return origin
    if np.abs(high - low - size).max() <= slack:
        return (low[0] + high[0]) / 2, low[1]
    if (
        max(-low[0], high[0]) <= size[0] / 2 + slack
        and -slack <= low[1] <= high[1] <= size[1] + slack
    ):
        _LOG.warning(
            "%s has no guides to place it by, so 0,0 is taken as the middle of the region's input "
            "side. If that is wrong, give %s.",
            path,
            option("origin_um", flag="origin"),
        )
        return 0.0, 0.0
    raise InputError(
        f"The shapes in {path} span x {low[0]:g} to {high[0]:g} and y {low[1]:g} to {high[1]:g} "
        f"µm, and are neither the {size[0]:g} × {size[1]:g} µm region alone nor that region with "
        "the spec's guides (light goes along +y). Say where the middle of its input side is, "
        f"with {option('origin_um', flag='origin')} as X,Y in µm."
    )


def _whole_device_origins(spec: Spec, points: FloatArray) -> list[Origin]:
    """Where the origin would be if the lowest edge were the input's end; the surest first."""
    bottom, top = points[:, 1].min(), points[:, 1].max()
    end = points[points[:, 1] < bottom + _SAME_UM, 0]
    x, wedge_um = (end.min() + end.max()) / 2, spec.input.wedge_length_um
    # The throat is the highest vertex of the input guide's side that lies below the wedge.
    from_side = np.abs(points[:, 0] - x) - spec.input.width_um / 2
    throat = []
    if wedge_um > 0 and spec.input.width_um < spec.region.width_um:
        below = points[:, 1] < top - spec.region.length_um - wedge_um / 2
        for tolerance in (_SAME_UM, _LARGEST_BIAS_UM):
            on_side = points[below & (np.abs(from_side) < tolerance), 1]
            throat.append([on_side.max() + wedge_um] if len(on_side) else [])
    exact, biased = throat or ([], [])
    if spec.sensors.kind == "waveguides":  # `export` makes the guides equally long at both ends
        by_the_ends = [(bottom + wedge_um + top - spec.region.length_um) / 2]
    else:
        unmoved = abs(bottom + wedge_um + _DEFAULT_GUIDE_UM) < _SAME_UM
        by_the_ends = [0.0] if unmoved else []
    return [(float(x), float(y)) for y in (*exact, *by_the_ends, *biased)]


def _has_the_fixed_parts(spec: Spec, near: kdb.Region) -> bool:
    """Whether the shapes from `_near_region` have the wedge and the guides where they belong."""
    half_um, pieces = (
        spec.region.width_um / 2,
        fixed_pieces(spec, spec.region.min_feature_nm / 1000),
    )
    found = near - rectangle(-half_um, 0, half_um, spec.region.length_um, FINE_GRID_UM)
    mismatch = found ^ to_region((piece.corners() for piece in pieces), FINE_GRID_UM)
    # Shrinking removes the slivers that a bias or the grid leaves, and nothing else.
    return grown(mismatch, -_LARGEST_BIAS_UM / 2, FINE_GRID_UM).is_empty()
