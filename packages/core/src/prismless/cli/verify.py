"""`verify`."""

from typing import Annotated

import typer

from prismless.cli import shared


def verify(
    run: shared.RunOrSpec,
    backend: Annotated[str, typer.Option(help="The solver to check with.")] = "meep",
    resolution: Annotated[
        float | None,
        typer.Option(help="Pixels per µm; default: the run's, or what suits polygons or 3D."),
    ] = None,
    dimensions: Annotated[
        int | None, typer.Option(help="3 solves a 2D slab design as the real slab.")
    ] = None,
    geometry: Annotated[
        str | None,
        typer.Option(help="pixels, or the exported polygons; default: polygons for Meep in 3D."),
    ] = None,
    option: shared.Options = None,
    scatterer: shared.ScattererFile = None,
    out: shared.AdoptInto = None,
    layer: shared.Layer = "1/0",
    cell: shared.Cell = None,
    origin: shared.Origin = None,
    invert: shared.Invert = False,
) -> None:
    """Check a design with another solver, grid or geometry, or in 3D."""
    from prismless.cli.progress import shown
    from prismless.runs.solver import Solver
    from prismless.workflows import verifying

    options = shared.parse_options(option)
    if out:  # before a new run folder is made
        Solver(backend, options).check()
    with shown() as observer:
        folder, pattern = shared.resolve_pattern(run, scatterer, out, layer, cell, origin, invert)
        result = verifying.verify(
            folder,
            backend=backend,
            options=options,
            resolution_per_um=resolution,
            dimensions=dimensions,
            geometry=geometry,
            scatterer=pattern,
            progress=observer,
        )
    print(f"{result!r}\nTook {result.summary['seconds']:.0f} s. Stored in {result.path}")
