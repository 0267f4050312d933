"""`export` and `report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from prismless.cli import shared

_MOST_WARNINGS = 20


def export(
    run: shared.RunFolder,
    out: Annotated[Path, typer.Option(help="The layout to write: .gds or .oas.")],
    layer: shared.Layer = "1/0",
    port_layer: Annotated[
        str, typer.Option(metavar="LAYER/DATATYPE", help="The ports' layer.")
    ] = "1/10",
    guide_length_um: Annotated[
        float, typer.Option(help="How far each guide runs to its port.")
    ] = 1.0,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an existing file.")
    ] = False,
) -> None:
    """Write the layout, and check its widths and spaces."""
    from prismless.workflows import exporting

    result = exporting.export(
        run,
        out,
        layer=shared.parse_layer(layer),
        port_layer=shared.parse_layer(port_layer),
        guide_length_um=guide_length_um,
        overwrite=overwrite,
    )
    for found in result.violations[:_MOST_WARNINGS]:
        print(
            f"warning: {found.kind} of {found.distance_nm:g} nm at "
            f"x = {found.x_um:g} µm, y = {found.y_um:g} µm",
            file=sys.stderr,
        )
    count = len(result.violations)
    shown = f" (the narrowest {_MOST_WARNINGS} are listed)" if count > _MOST_WARNINGS else ""
    outcome = (
        f"Places under {result.rule_nm:g} nm: {count}{shown}."
        if count
        else (f"No width or space is under {result.rule_nm:g} nm.")
    )
    print(f"Wrote {out} with ports {', '.join(result.ports)} (o1 is the input). {outcome}")


def report(run: shared.RunFolder) -> None:
    """Rebuild a run's report.html."""
    from prismless.workflows import exporting

    print(f"Wrote {exporting.report(run)}")
