"""GDSII and OASIS files. In them, x = 0, y = 0 is the middle of the region's input side."""

from collections.abc import Sequence
from pathlib import Path

import gdstk
import numpy as np

from prismless.arrays import FloatArray
from prismless.device.geometry import fixed_pieces
from prismless.errors import InputError
from prismless.files import atomic_path
from prismless.layout.outline import PRECISION_UM
from prismless.layout.raster import rasterise
from prismless.spec import Spec

Layer = tuple[int, int]

_CELL = "prismless_spectrometer"
_GRID_UM = 1e-3
_MOST_VERTICES = 4000  # the format allows 8190, but some readers stop at half of that
_PIN_UM = 0.02
_GDS_MAGIC, _OASIS_MAGIC = b"\x00\x06\x00\x02", b"%SEMI-OASIS"


def check_layer(layer: Layer) -> None:
    """Refuse numbers that a layout cannot hold."""
    if len(layer) != 2 or not all(isinstance(n, int) and 0 <= n <= 32767 for n in layer):
        raise InputError(f"A layer is two whole numbers from 0 to 32767, such as 1/0, not {layer}.")


def write_layout(
    path: Path,
    spec: Spec,
    polygons: Sequence[gdstk.Polygon],
    layer: Layer,
    port_layer: Layer,
    guide_length_um: float,
) -> tuple[str, ...]:
    """Write the solid and its ports, and return the ports' names.

    A port is a label on a guide's end, and a short path of the guide's width that points outward.
    """
    library = gdstk.Library("prismless", unit=1e-6, precision=_GRID_UM * 1e-6)
    cell = library.new_cell(_CELL)
    for merged in gdstk.boolean(polygons, [], "or", _GRID_UM, *layer):
        cell.add(*merged.fracture(_MOST_VERTICES, _GRID_UM))

    pieces = fixed_pieces(spec, guide_length_um)
    ends = [(pieces[0], pieces[0].bottom_y, -1)]
    ends += [(piece, piece.top_y, 1) for piece in pieces if piece.bottom_y > 0]
    names = tuple(f"o{number}" for number in range(1, len(ends) + 1))
    for name, (piece, y, outward) in zip(names, ends, strict=True):
        spine = [(piece.centre_x, y + side * outward * _PIN_UM / 2) for side in (-1, 1)]
        on_layer = {"layer": port_layer[0], "datatype": port_layer[1]}
        cell.add(
            gdstk.FlexPath(spine, piece.top_width, tolerance=1e-4, simple_path=True, **on_layer)
        )
        cell.add(
            gdstk.Label(name, (piece.centre_x, y), layer=port_layer[0], texttype=port_layer[1])
        )
    with atomic_path(path) as temporary:
        if path.suffix.lower() == ".oas":
            library.write_oas(temporary)
        else:
            library.write_gds(temporary, max_points=_MOST_VERTICES)
    return names


def is_layout(head: bytes) -> bool:
    """Whether a file's first bytes are those of GDSII or OASIS."""
    return head.startswith((_GDS_MAGIC, _OASIS_MAGIC))


def read_layout(
    path: Path, spec: Spec, layer: Layer, cell: str | None, origin_um: tuple[float, float] | None
) -> FloatArray:
    """The density that one layer gives the design region."""
    check_layer(layer)
    with path.open("rb") as file:
        read = gdstk.read_oas if file.read(16).startswith(_OASIS_MAGIC) else gdstk.read_gds
    try:
        library = read(path, unit=1e-6)
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}). Export it again.") from None
    # KLayout keeps its own notes in a cell of this name.
    tops = [top for top in library.top_level() if top.name != "$$$CONTEXT_INFO$$$"]
    chosen = tops if cell is None else [each for each in library.cells if each.name == cell]
    if len(chosen) != 1:
        names = ", ".join(top.name for top in tops) or "none"
        cause = f"has {len(tops)} top cells" if cell is None else f"has no cell {cell!r}"
        raise InputError(f"{path} {cause} (top cells: {names}). Choose one with --cell.")
    shapes = chosen[0].get_polygons()
    polygons = gdstk.boolean(
        [shape for shape in shapes if (shape.layer, shape.datatype) == tuple(layer)],
        [],
        "or",
        PRECISION_UM,
    )
    if not polygons:
        present = ", ".join(sorted({f"{shape.layer}/{shape.datatype}" for shape in shapes}))
        raise InputError(
            f"{path} has nothing on layer {layer[0]}/{layer[1]}. "
            + (
                f"Choose with --layer from: {present}."
                if present
                else "It is empty: export it again."
            )
        )
    rings = [polygon.points for polygon in polygons]
    origin = _find_origin(path, spec, np.vstack(rings)) if origin_um is None else origin_um
    density = rasterise([ring - origin for ring in rings], spec)
    if not density.any():
        raise InputError(
            f"Layer {layer[0]}/{layer[1]} of {path} is empty inside the design region. "
            "Say where the middle of the region's input side is, with --origin X,Y in µm."
        )
    return density


def _find_origin(path: Path, spec: Spec, points: FloatArray) -> tuple[float, float]:
    low, high = points.min(axis=0), points.max(axis=0)
    size, slack = (
        np.array([spec.region.width_um, spec.region.length_um]),
        spec.region.pixel_nm / 1000,
    )
    if np.abs(high - low - size).max() <= slack:  # the region alone, wherever it lies
        return (low[0] + high[0]) / 2, low[1]
    fits_across = max(-low[0], high[0]) <= size[0] / 2 + slack
    inside = low[1] >= -slack and high[1] <= size[1] + slack
    whole_device = low[1] < -spec.input.wedge_length_um and high[1] < size[1] - low[1] + slack
    if fits_across and (inside or whole_device):
        return 0.0, 0.0
    raise InputError(
        f"The shapes in {path} span x {low[0]:g} to {high[0]:g} and y {low[1]:g} to {high[1]:g} "
        f"µm, which does not place the {size[0]:g} × {size[1]:g} µm region (light goes along +y). "
        "Say where the middle of its input side is, with --origin X,Y in µm."
    )
