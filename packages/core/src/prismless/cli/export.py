"""`export` and `mend`."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from prismless.cli import shared
from prismless.errors import InputError

if TYPE_CHECKING:
    from prismless.runs.folder import Run
    from prismless.workflows.exporting import Export

_MOST_WARNINGS = 20

Rules = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|WIDTH,SPACE[,ANGLE]",
        help="A rule set, such as siepic-ebeam, or its nm and degrees; default: the spec's.",
    ),
]


def export(
    run: shared.RunFolder,
    out: Annotated[
        Path,
        typer.Option(help="A layout (.gds, .oas), or S-parameters (.sNp for N ports, .sparam)."),
    ],
    layer: Annotated[
        str | None,
        typer.Option(
            metavar="LAYER/DATATYPE", help="The solid's layer: 1/0, or 4/0 for SiEPIC's nitride."
        ),
    ] = None,
    port_layer: Annotated[
        str, typer.Option(metavar="LAYER/DATATYPE", help="The ports' layer.")
    ] = "1/10",
    outline_layer: Annotated[
        str, typer.Option(metavar="LAYER/DATATYPE", help="The outline's (DevRec) layer.")
    ] = "68/0",
    guide_length_um: Annotated[float, typer.Option(help="How far each guide runs straight.")] = 1.0,
    port_pitch_um: Annotated[
        float | None, typer.Option(help="Fan the outputs out to this pitch.")
    ] = None,
    port_width_um: Annotated[
        float | None, typer.Option(help="Taper every guide to this width.")
    ] = None,
    terminate_dark: Annotated[
        bool, typer.Option("--terminate-dark", help="End dark sensors' guides in tips, not ports.")
    ] = False,
    rules: Rules = None,
    resolution: Annotated[
        float | None, typer.Option(help="For S-parameters: px/µm; default: that of the figures.")
    ] = None,
    backend: Annotated[
        str | None, typer.Option(help="For S-parameters: the solver; default: the run's.")
    ] = None,
    option: shared.Options = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an existing file.")
    ] = False,
) -> None:
    """Write the layout, checked by KLayout; or solve and write its S-parameters."""
    from prismless.runs.folder import open_run
    from prismless.workflows import exporting, scattering

    opened = open_run(run)
    leads: dict[str, Any] = {
        "guide_length_um": guide_length_um,
        "port_pitch_um": port_pitch_um,
        "port_width_um": port_width_um,
        "terminate_dark": terminate_dark,
    }
    if scattering.is_s_parameter_file(out):
        solver = {"backend": backend, "options": shared.parse_options(option)}
        _export_s_parameters(
            opened, out, overwrite, resolution_per_um=resolution, **leads, **solver
        )
        return
    if resolution is not None or backend or option:
        raise InputError("A layout needs no solver. Drop --resolution, --backend and --option.")
    result = exporting.export(
        opened,
        out,
        layer=None if layer is None else shared.parse_layer(layer),
        port_layer=shared.parse_layer(port_layer),
        outline_layer=shared.parse_layer(outline_layer),
        rules=_parse_rules(rules),
        overwrite=overwrite,
        **leads,
    )
    _describe_layout(opened, result, terminate_dark)
    if result.violations:
        print(_how_to_mend(opened, rules, result))


def _export_s_parameters(run: Run, out: Path, overwrite: bool, **arguments: Any) -> None:
    from prismless.cli.progress import shown
    from prismless.workflows import scattering

    scattering.require_guides(run.spec)
    scattering.check_file(out, run.spec.sensors.count + 1, overwrite)
    with shown() as observer:
        result = scattering.s_parameters(run, progress=observer, **arguments)
    result.save(out, overwrite=overwrite)
    time = "exp(-iwt)" if out.suffix.lower() in scattering.INTERCONNECT else "exp(+jwt)"
    print(
        f"Wrote {out}: {len(result.ports)} ports at {len(result.wavelengths_nm)} wavelengths. "
        "Port 1 is the input, and port k + 1 is sensor k."
    )
    print(f"Phases refer to the exported cell's ports, and time goes as {time}.")
    print(*result.notes, sep="\n")


def _describe_layout(run: Run, result: Export, terminate_dark: bool) -> None:
    from prismless.runs.summary import dark_sensor_statement

    out = result.path
    for found in result.violations[:_MOST_WARNINGS]:
        print(
            f"warning: {found.kind} of {found.distance_nm:g} nm at "
            f"x = {found.x_um:g} µm, y = {found.y_um:g} µm",
            file=sys.stderr,
        )
    print(
        f"Wrote {out} with ports {', '.join(result.ports)} (o1 is the input), "
        f"and the solid on layer {result.layer[0]}/{result.layer[1]}."
    )
    if dark := dark_sensor_statement(run.spec, run.response):
        if terminate_dark:
            dark += " Dark guides end in tips."
        elif run.spec.sensors.kind == "waveguides":
            dark += " --terminate-dark ends dark guides in tips, which need no coupler."
        print(dark)
    print(
        f"Checked with KLayout: {result.rules}"
        + (f" ({result.rule_set})." if result.rule_set else ".")
    )
    if not result.violations:
        print("No width or space is under that rule.")
        return
    count = len(result.violations)
    shown = f"; the narrowest {_MOST_WARNINGS} are listed" if count > _MOST_WARNINGS else ""
    print(f"Places under that rule: {count} (pairs of edges: {result.edge_pairs}{shown}).")
    print(f"To see them: {shlex.join(['klayout', str(out), '-m', str(result.markers)])}")


def mend(
    run: shared.RunFolder,
    out: Annotated[Path, typer.Option(metavar="NEW_RUN", help="The run folder to write.")],
    rules: Rules = None,
    evaluations: Annotated[
        int | None, typer.Option(help="How many to plan; 3 only moves edges.")
    ] = None,
    backend: Annotated[str | None, typer.Option(help="The solver; default: the run's.")] = None,
    option: shared.Options = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the last checkpoint.")
    ] = False,
) -> None:
    """Make a stored design pass a foundry's rules, as a new run."""
    from prismless.cli.progress import shown
    from prismless.runs.folder import open_run
    from prismless.runs.summary import figure_rows, text_table
    from prismless.workflows import mending

    original = open_run(run)
    try:
        with shown() as observer:
            mended = mending.mend(
                original,
                out,
                rules=_parse_rules(rules),
                evaluations=evaluations,
                backend=backend,
                options=shared.parse_options(option),
                resume=resume,
                progress=observer,
            )
    except KeyboardInterrupt:
        sys.exit("Interrupted. Repeat the command with --resume to go on.")
    before, after = dict(figure_rows(original.metrics)), figure_rows(mended.metrics)
    rows = [(label, before.get(label, ""), value) for label, value in after]
    print(text_table([("", "before", "after"), *rows]))
    checked = mended.spec.fabrication.design_rules(mended.spec.materials)
    if mended.metrics["rule_violations"]:
        sys.exit(
            f"{out} still breaks the rules ({checked}). Mend it in turn, with more --evaluations; "
            "or design afresh with a larger region.min_feature_nm."
        )
    print(f"{out} passes KLayout's check: {checked}.")


def _parse_rules(text: str | None) -> str | dict[str, float] | None:
    if text is None or text[:1].isalpha():
        return text
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise InputError(
            f"--rules {text} is neither a name nor numbers. Write WIDTH,SPACE in nm, such as "
            "70,70, and the angle after them if it is not 80°."
        )
    return dict(zip(("width_nm", "space_nm", "angle_degrees"), numbers, strict=False))


def _how_to_mend(run: Run, rules: str | None, result: Export) -> str:
    assert result.rules is not None
    coarsest_nm = max(result.rules.width_nm, result.rules.space_nm)
    feature_nm = run.spec.region.min_feature_nm
    if feature_nm < coarsest_nm:
        return (
            f"Its features of {feature_nm:g} nm are too fine to mend. Design afresh with these "
            f"rules in [fabrication], and region.min_feature_nm = {1.5 * coarsest_nm:g} or so."
        )
    folder = run.path if run.path.name not in ("", "..") else run.path.resolve()
    words = ["prismless", "mend", str(run.path), "--out", f"{folder}-mended"]
    return f"To mend them: {shlex.join([*words, '--rules', rules] if rules else words)}"
