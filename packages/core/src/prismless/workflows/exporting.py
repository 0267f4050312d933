"""`export` and `report`: a run as a layout, and as a page."""

import os
from dataclasses import dataclass
from pathlib import Path

from prismless.errors import InputError
from prismless.files import check_output
from prismless.layout.gds import check_layer, write_layout
from prismless.layout.outline import device_outline
from prismless.layout.rules import Violation, check_rules
from prismless.reporting.page import write_report
from prismless.runs.folder import locked, open_run
from prismless.workflows.subject import RunSource

_ALLOWANCE_NM = 10


@dataclass(frozen=True)
class Export:
    """A written layout.

    Attributes:
        path: the file.
        ports: the names of its ports, the input first.
        rule_nm: the width and space that were checked.
        violations: where facing edges are nearer than that.
    """

    path: Path
    ports: tuple[str, ...]
    rule_nm: float
    violations: tuple[Violation, ...]


def export(
    run: RunSource,
    out: str | os.PathLike[str],
    *,
    layer: tuple[int, int] = (1, 0),
    port_layer: tuple[int, int] = (1, 10),
    guide_length_um: float = 1.0,
    overwrite: bool = False,
) -> Export:
    """Write the whole device as GDSII (.gds) or OASIS (.oas), and check its widths and spaces.

    Args:
        run: a finished run.
        out: the file; its suffix chooses the format.
        layer: (layer, datatype) of the solid.
        port_layer: that of the ports' labels and markers.
        guide_length_um: how far each guide runs before its port.
        overwrite: whether an existing file may be replaced.
    """
    run, path = open_run(run), Path(out)
    run.require_finished()
    if path.suffix.lower() not in (".gds", ".oas"):
        raise InputError(f"{path} must end in .gds or .oas.")
    check_layer(layer)
    check_layer(port_layer)
    if tuple(layer) == tuple(port_layer):
        raise InputError("The ports would be drawn as solid. Give --port-layer another layer.")
    feature_nm = run.spec.region.min_feature_nm
    if not feature_nm / 1000 <= guide_length_um <= 1e5:
        raise InputError(f"--guide-length-um must be between {feature_nm / 1000:g} and 100000.")
    check_output(path, overwrite)
    polygons = device_outline(run.spec, run.density, guide_length_um)
    ports = write_layout(path, run.spec, polygons, layer, port_layer, guide_length_um)
    rule_nm = max(feature_nm - _ALLOWANCE_NM, feature_nm / 2)
    return Export(path, ports, rule_nm, check_rules(polygons, rule_nm))


def report(run: RunSource) -> Path:
    """Rebuild a run's report.html, with whatever `verify` and `evaluate` have added."""
    run = open_run(run)
    run.require_finished()
    with locked(run.path):
        return write_report(run, redraw=True)
