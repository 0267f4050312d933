"""`export`: a run as a layout, with the foundry's rule check."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from prismless.errors import InputError, option
from prismless.files import check_output
from prismless.layout.checking import Violation, check_rules, places
from prismless.layout.drawing import draw_device
from prismless.layout.fracture import fracture
from prismless.layout.layers import Layer, check_layer
from prismless.layout.leads import Leads
from prismless.layout.writing import holds_our_markers, write_layout, write_markers
from prismless.runs.folder import Run, open_run
from prismless.spec import Spec
from prismless.spec.fabrication import Fabrication
from prismless.spec.messages import explain
from prismless.spec.rules import SIEPIC_NITRIDE, DesignRules

RulesSource = str | Mapping[str, float] | DesignRules
"""What `[fabrication] rules` takes: a rule set's name, or its numbers."""

_LOG = logging.getLogger(__name__)
_ALLOWANCE_NM = 10  # for what the ruler, which works in pixels, excuses at edges
_DEVREC_LAYER = (68, 0)  # SiEPIC's, and gdsfactory's generic one
_SIEPIC_NITRIDE_LAYER = (4, 0)


@dataclass(frozen=True)
class Export:
    """A written layout.

    Attributes:
        path: the file.
        ports: the names of its ports, the input first.
        rule_nm: the smaller of the width and the space that were checked.
        violations: the places that break the rules, the narrowest first.
        rules: the width, space and angle that were checked.
        rule_set: their name, if they have one.
        edge_pairs: how many pairs of edges KLayout flagged at those places.
        markers: the file of markers for KLayout, if anything was flagged.
    """

    path: Path
    ports: tuple[str, ...]
    rule_nm: float
    violations: tuple[Violation, ...]
    rules: DesignRules | None = None
    rule_set: str | None = None
    edge_pairs: int = 0
    markers: Path | None = None


def export(
    run: str | os.PathLike[str] | Run,
    out: str | os.PathLike[str],
    *,
    layer: Layer = (1, 0),
    port_layer: Layer = (1, 10),
    guide_length_um: float = 1.0,
    overwrite: bool = False,
    rules: RulesSource | None = None,
    outline_layer: Layer = _DEVREC_LAYER,
    port_pitch_um: float | None = None,
    port_width_um: float | None = None,
) -> Export:
    """Write the whole device as GDSII (.gds) or OASIS (.oas), and check it with KLayout.

    The file is written even if it breaks the rules; its markers then go to `out` + ".lyrdb".

    Args:
        run: a finished run.
        out: the file; its suffix chooses the format.
        layer: (layer, datatype) of the solid.
        port_layer: that of the ports' labels and pins.
        guide_length_um: how far each guide runs straight.
        overwrite: whether an existing file may be replaced.
        rules: what to check, as in `[fabrication] rules`. By default the spec's; or, if it has
            none, its minimum feature less 10 nm, at 80°.
        outline_layer: that of the rectangle (DevRec) on which the pins lie.
        port_pitch_um: fan the output guides out to this pitch, by S-bends.
        port_width_um: taper every guide to this width.
    """
    run, path = open_run(run), Path(out)
    run.require_finished()
    if path.suffix.lower() not in (".gds", ".oas"):
        raise InputError(f"{path} must end in .gds or .oas.")
    outline = _check_layers(layer, port_layer, outline_layer)
    spec, leads = run.spec, Leads(guide_length_um, port_pitch_um, port_width_um)
    leads.check(spec)
    fabrication = rules_to_check(spec, rules)
    checked, name = (
        fabrication.design_rules(spec.materials),
        fabrication.rule_set_name(spec.materials),
    )
    assert checked is not None
    check_output(path, overwrite)

    beyond_guides, ports = leads.draw(spec)
    # Fractured first, so that the check is of the very polygons that are written.
    solid = fracture(draw_device(spec, run.density, guide_length_um, beyond_guides))
    flagged = check_rules(solid, checked)
    count = sum(pairs.count() for pairs in flagged.values())
    markers = path.with_name(f"{path.name}.lyrdb")
    stale = holds_our_markers(markers)
    if count and not stale:
        check_output(markers, overwrite)
    write_layout(path, solid, ports, layer, port_layer, outline)
    if count:
        write_markers(markers, flagged, checked)
    elif stale:
        markers.unlink()
    if name == SIEPIC_NITRIDE and tuple(layer) != _SIEPIC_NITRIDE_LAYER:
        _LOG.warning(
            "SiEPIC's process makes nitride from layer 4/0, and this file has it on %d/%d. "
            "Set %s before you submit it.",
            *layer,
            option("layer"),
        )
    return Export(
        path,
        ports=tuple(port.name for port in ports),
        rule_nm=min(checked.width_nm, checked.space_nm),
        violations=places(flagged, checked),
        rules=checked,
        rule_set=name,
        edge_pairs=count,
        markers=markers if count else None,
    )


def rules_to_check(spec: Spec, rules: RulesSource | None) -> Fabrication:
    """A [fabrication] table that has rules: those given, else the spec's, else its feature's."""
    if rules is None:
        rules = spec.fabrication.rules
    if rules is None:
        feature_nm = spec.region.min_feature_nm
        rule_nm = max(feature_nm - _ALLOWANCE_NM, feature_nm / 2)
        rules = DesignRules(width_nm=rule_nm, space_nm=rule_nm)
    try:
        return Fabrication.model_validate({"rules": rules})
    except ValidationError as error:
        raise InputError(explain(error, Fabrication)) from None


def _check_layers(layer: Layer, port_layer: Layer, outline_layer: Layer) -> Layer | None:
    """Refuse layers that clash, and return the outline's; None if it has to be left out."""
    for each in (layer, port_layer, outline_layer):
        check_layer(each)
    if tuple(layer) == tuple(port_layer):
        raise InputError(
            f"The ports would be drawn as solid. Give {option('port_layer')} another layer."
        )
    if tuple(outline_layer) not in (tuple(layer), tuple(port_layer)):
        return outline_layer
    fix = f"Give {option('outline_layer')} a layer of its own."
    if tuple(outline_layer) != _DEVREC_LAYER:
        raise InputError(f"The outline would be drawn on the solid's or the ports' layer. {fix}")
    _LOG.warning("Layer 68/0 is taken, so the cell has no outline. %s", fix)
    return None
