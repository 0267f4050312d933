"""Writing a device as a cell that layout tools can connect, and a rule check's markers."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import klayout.db as kdb
from klayout import rdb

from prismless.device.ports import Port
from prismless.files import atomic_path, write_bytes
from prismless.layout.checking import EdgePairs
from prismless.layout.fracture import fracture
from prismless.layout.layers import Layer
from prismless.layout.polygons import GRID_UM
from prismless.spec.rules import DesignRules

CELL = "prismless_spectrometer"
_PIN_LENGTH_NM = 20
_CLEARANCE_UM = 0.5  # from the solid to the outline, as beside SiEPIC's own strip guides
_GENERATOR = "prismless"
_HEADER_BYTES = 1000  # of a marker file, within which it names its generator


def write_layout(
    path: Path,
    solid: kdb.Region,
    ports: Sequence[Port],
    layer: Layer,
    port_layer: Layer,
    outline_layer: Layer | None,
    description: Mapping[str, object] | None = None,
) -> None:
    """Write one cell as GDSII, or as OASIS if `path` ends in .oas.

    The ports follow SiEPIC-Tools' convention. Each is a short path of the guide's width that
    points outward, with its name as a label, on a rectangle (DevRec) around the whole device.
    `description` goes on that rectangle's layer, as a label of "prismless " and then JSON.
    """
    layout = kdb.Layout()
    layout.dbu = GRID_UM
    cell = layout.create_cell(CELL)
    cell.shapes(layout.layer(*layer)).insert(fracture(solid))
    pins = cell.shapes(layout.layer(*port_layer))
    for port in ports:
        centre = kdb.DPoint(port.x_um, port.y_um).to_itype(GRID_UM)
        half = kdb.Vector(0, port.outward * _PIN_LENGTH_NM // 2)
        pins.insert(kdb.Path([centre - half, centre + half], round(port.width_um / GRID_UM)))
        pins.insert(kdb.Text(port.name, centre.x, centre.y))
    if outline_layer is not None:
        outline = cell.shapes(layout.layer(*outline_layer))
        outline.insert(_outline(solid, ports))
        if description:
            outline.insert(kdb.Text(f"{_GENERATOR} {json.dumps(description)}", 0, 0))
    options = kdb.SaveLayoutOptions()
    options.format = "OASIS" if path.suffix.lower() == ".oas" else "GDS2"
    options.gds2_libname, options.write_context_info = _GENERATOR, False
    write_bytes(path, layout.write_bytes(options))  # so that a failed write cannot go unnoticed


def write_markers(path: Path, flagged: EdgePairs, rules: DesignRules) -> None:
    """Write flagged edges as a report database, for KLayout's Marker Browser."""
    database = rdb.ReportDatabase("")
    database.generator, database.top_cell_name = _GENERATOR, CELL
    database.description = f"Design rules: {rules}"
    cell, to_um = database.create_cell(CELL), kdb.CplxTrans(GRID_UM)
    for kind, rule_nm in (("width", rules.width_nm), ("space", rules.space_nm)):
        category = database.create_category(kind)
        category.description = f"{kind} under {rule_nm:g} nm"
        database.create_items(cell.rdb_id(), category.rdb_id(), to_um, flagged[kind])
    with atomic_path(path) as temporary:
        with suppress(RuntimeError):  # KLayout reports some failed writes, so the file is asked
            database.save(str(temporary.absolute()))
        if not temporary.read_bytes().rstrip().endswith(b"</report-database>"):
            raise OSError("it was cut short")


def holds_our_markers(path: Path) -> bool:
    """Whether `write_markers` wrote this file, so that a new export may replace it."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f"<generator>{_GENERATOR}</generator>".encode() in file.read(_HEADER_BYTES)


def _outline(solid: kdb.Region, ports: Sequence[Port]) -> kdb.DBox:
    """A rectangle that passes through the ports, and elsewhere keeps clear of the solid."""
    box = solid.bbox().to_dtype(GRID_UM)
    top = ports[-1].y_um if ports[-1].outward > 0 else box.top + _CLEARANCE_UM
    return kdb.DBox(box.left - _CLEARANCE_UM, ports[0].y_um, box.right + _CLEARANCE_UM, top)
