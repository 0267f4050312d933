"""`export`: a run as a layout, with the foundry's rule check."""

import logging
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import ValidationError

from prismless.device.ring import ring_design
from prismless.errors import InputError, on_command_line, option
from prismless.files import check_output
from prismless.layout.checking import Violation, check_rules, places
from prismless.layout.drawing import draw_device
from prismless.layout.fracture import fracture
from prismless.layout.layers import (
    NITRIDE_LAYER,
    OUTLINE_LAYER,
    PIN_LAYER,
    SILICON_LAYER,
    Layer,
    check_layer,
)
from prismless.layout.leads import Leads
from prismless.layout.writing import holds_our_markers, write_layout, write_markers
from prismless.runs.folder import Run, open_run
from prismless.runs.summary import dark_sensors
from prismless.spec import Spec
from prismless.spec.fabrication import Fabrication, is_nitride
from prismless.spec.messages import explain
from prismless.spec.rules import SIEPIC_NITRIDE, DesignRules

RulesSource = str | Mapping[str, float] | DesignRules
"""What `[fabrication] rules` takes: a rule set's name, or its numbers."""

_LOG = logging.getLogger(__name__)
_ALLOWANCE_NM = 10  # for what the ruler, which works in pixels, excuses at edges
_TIP_GRACE_NM = 2  # a tip's two corners are each rounded to the grid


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
        layer: that of the solid.
        dark_sensors: those, numbered from 1, that get under 1 % of the collected light.
    """

    path: Path
    ports: tuple[str, ...]
    rule_nm: float
    violations: tuple[Violation, ...]
    rules: DesignRules | None = None
    rule_set: str | None = None
    edge_pairs: int = 0
    markers: Path | None = None
    layer: Layer = SILICON_LAYER
    dark_sensors: tuple[int, ...] = ()


def export(
    run: str | os.PathLike[str] | Run,
    out: str | os.PathLike[str],
    *,
    layer: Layer | None = None,
    port_layer: Layer = PIN_LAYER,
    guide_length_um: float = 1.0,
    overwrite: bool = False,
    rules: RulesSource | None = None,
    outline_layer: Layer = OUTLINE_LAYER,
    port_pitch_um: float | None = None,
    port_width_um: float | None = None,
    terminate_dark: bool = False,
) -> Export:
    """Write the whole device as GDSII (.gds) or OASIS (.oas), and check it with KLayout.

    The file is written even if it breaks the rules; its markers then go to `out` + ".lyrdb".

    Args:
        run: a finished run.
        out: the file; its suffix chooses the format.
        layer: (layer, datatype) of the solid. By default 1/0, or 4/0 under SiEPIC's nitride rules.
        port_layer: that of the ports' labels and pins.
        guide_length_um: how far each guide runs straight.
        overwrite: whether an existing file may be replaced.
        rules: what to check, as in `[fabrication] rules`. By default the spec's; or, if it has
            none, its minimum feature less 10 nm, at 80°.
        outline_layer: that of the rectangle (DevRec) on which the pins lie.
        port_pitch_um: fan the output guides out to this pitch, by S-bends.
        port_width_um: taper every guide to this width.
        terminate_dark: end the guides of dark sensors in tips, so that they need no coupler.
    """
    run, path = open_run(run), Path(out)
    run.require_finished()
    if path.suffix.lower() not in (".gds", ".oas"):
        raise InputError(
            f"{path} must end in .gds or .oas. For S-parameters, in .sNp or .sparam"
            + ("." if on_command_line() else ": use prismless.s_parameters(run).save(path).")
        )
    spec = run.spec
    fabrication = rules_to_check(spec, rules)
    checked = fabrication.design_rules(spec.materials)
    rule_set = fabrication.rule_set_name(spec.materials)
    assert checked is not None
    layer = _solid_layer(layer, rule_set)
    outline = _check_layers(layer, port_layer, outline_layer)
    leads = leads_of(run, guide_length_um, port_pitch_um, port_width_um, terminate_dark)
    leads = replace(leads, tip_um=max(leads.tip_um, (checked.width_nm + _TIP_GRACE_NM) / 1000))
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
    write_layout(path, solid, ports, layer, port_layer, outline, _description(spec))
    if count:
        write_markers(markers, flagged, checked)
    elif stale:
        markers.unlink()
    return Export(
        path,
        ports=tuple(port.name for port in ports),
        rule_nm=min(checked.width_nm, checked.space_nm),
        violations=places(flagged, checked),
        rules=checked,
        rule_set=rule_set,
        edge_pairs=count,
        markers=markers if count else None,
        layer=layer,
        dark_sensors=tuple(dark_sensors(spec, run.response)),
    )


def leads_of(
    run: Run,
    guide_length_um: float,
    port_pitch_um: float | None,
    port_width_um: float | None,
    terminate_dark: bool,
) -> Leads:
    """The exported cell's leads, checked. The arguments are those of `export`."""
    spec = run.spec
    if terminate_dark and spec.sensors.kind != "waveguides":
        raise InputError(
            f"A screen has no output guides to terminate. Drop {option('terminate_dark', True)}."
        )
    terminated = tuple(dark_sensors(spec, run.response)) if terminate_dark else ()
    tip_um = spec.region.min_feature_nm / 1000
    leads = Leads(guide_length_um, port_pitch_um, port_width_um, terminated, tip_um)
    leads.check(spec)
    widths_um = {(port_width_um or p.start.width_um, p.end.width_um) for p in leads.paths(spec)}
    for wanted_um, drawn_um in sorted(widths_um):
        if not math.isclose(wanted_um, drawn_um):
            _LOG.warning(
                "Ports of %g nm are widened to %g nm, so that their edges lie on the 1 nm grid.",
                1000 * wanted_um,
                1000 * drawn_um,
            )
    return leads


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


def _description(spec: Spec) -> dict[str, object]:
    """What a script that places the cell on a chip must know, for the cell's label."""
    description: dict[str, object] = {
        "format": 1,
        "band_nm": [spec.band.min_nm, spec.band.max_nm],
        "polarization": spec.simulation.slab_polarization,
        "solid": "nitride" if is_nitride(spec.materials) else "silicon",
        "thickness_nm": spec.materials.thickness_nm,
        "cladding_index": round(spec.materials.bulk_indices(spec.band.centre_nm)[1], 3),
        "tuner": spec.tuner.kind if spec.tuner else None,
    }
    if spec.tuner and spec.tuner.kind == "ring":
        ring = ring_design(spec)
        description["ring"] = {
            "radius_um": round(ring.radius_um, 3),
            "width_um": spec.input.width_um,
            "coupling": float(f"{ring.coupling:.4g}"),
        }
    return description


def _solid_layer(given: Layer | None, rule_set: str | None) -> Layer:
    if given is None:
        return NITRIDE_LAYER if rule_set == SIEPIC_NITRIDE else SILICON_LAYER
    if rule_set == SIEPIC_NITRIDE and tuple(given) != NITRIDE_LAYER:
        _LOG.warning(
            "SiEPIC's process makes nitride from layer 4/0, and this file has it on %s. "
            "Drop %s before you submit it.",
            "/".join(map(str, given)),
            option("layer"),
        )
    return given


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
    if tuple(outline_layer) != OUTLINE_LAYER:
        raise InputError(f"The outline would be drawn on the solid's or the ports' layer. {fix}")
    _LOG.warning("Layer 68/0 is taken, so the cell has no outline. %s", fix)
    return None
