"""The device as it goes to a foundry: merged polygons on a 1 nm grid, in KLayout's types."""

from collections.abc import Iterable

import klayout.db as kdb

from prismless.arrays import FloatArray
from prismless.device.geometry import fixed_pieces
from prismless.layout.outline import pattern_islands
from prismless.layout.polygons import rings as rings
from prismless.layout.polygons import to_region
from prismless.spec import Spec


def draw_device(
    spec: Spec, density: FloatArray, guide_length_um: float, leads: Iterable[FloatArray] = ()
) -> kdb.Region:
    """The pattern, the wedge and the guides as one merged region, in nm.

    `leads` are more polygons, in µm, that continue the guides. The design loop checks this very
    region, and `export` writes it without moving a vertex.
    """
    solid = to_region(piece.corners() for piece in fixed_pieces(spec, guide_length_um))
    solid += to_region(leads)
    for island in pattern_islands(spec, density):
        solid += to_region(island.hulls) - to_region(island.holes)
    return solid.merged()
