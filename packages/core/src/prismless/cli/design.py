"""`init`, `plan`, `design`, `tune` and `backends`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prismless.cli import shared
from prismless.cli.encoding import writes_utf8
from prismless.errors import InputError
from prismless.symbols import as_ascii

if TYPE_CHECKING:
    from prismless.runs.folder import Run

_SpecArgument = Annotated[
    str, typer.Argument(metavar="SPEC", help="A TOML file, or a preset's name.")
]
_BackendOption = Annotated[
    str | None, typer.Option(help="The solver; default: fdfd in 2D, fdtd in 3D.")
]


def init(
    preset: Annotated[
        str | None,
        typer.Argument(
            help="In 3D: soi-220-wide, soi-220-wide-robust, soi-220-wide-tuned, sin-visible, "
            "soi-220-3d, soi-220-3d-robust, sin-400-3d, paper-3d or quick-3d. "
            "In 2D: quick, paper (the default), quick-screen, paper-screen, robust, soi-220 or "
            "sin-400."
        ),
    ] = None,
    band: Annotated[
        str | None, typer.Option(metavar="MIN:MAX", help="Suggest a chip for this band, in nm.")
    ] = None,
    channels: Annotated[int | None, typer.Option(help="Suggest a chip with so many.")] = None,
) -> None:
    """Print a commented spec, to save and edit."""
    from prismless.spec import preset_text

    if band is None and channels is None:
        text = preset_text(preset or "paper")
    else:
        from prismless.workflows.planning import suggested_text

        text = suggested_text(preset, _parse_band(band), channels)
    # A spec must be UTF-8, and ASCII is the part of it that every other encoding shares.
    print(text if writes_utf8(sys.stdout) else as_ascii(text), end="")


def _parse_band(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--band {text} is no band. Write MIN:MAX in nm, as 1500:1600.") from None
    return low, high


def plan(
    spec: _SpecArgument,
    backend: _BackendOption = None,
    option: shared.Options = None,
) -> None:
    """Say whether a spec is within reach, and what it will cost, without designing it."""
    from prismless.workflows import planning

    print(planning.plan(spec, backend=backend, options=shared.parse_options(option)))


def backends() -> None:
    """List each backend: usable, or why not and the fix."""
    from prismless.operators.plugins import NONE_INSTALLED, list_backends

    found = list_backends()
    width = max((len(status.name) for status in found), default=0)
    for status in found:
        state = "unusable" if status.problem else "usable  "
        print(f"{status.name:{width}}  {state}  {status.problem or status.description}")
    if not found:
        print(NONE_INSTALLED)


def design(
    spec: _SpecArgument,
    out: Annotated[Path, typer.Option(metavar="RUN", help="The run folder to write.")],
    backend: _BackendOption = None,
    option: shared.Options = None,
    seed: Annotated[int | None, typer.Option(help="Replaces the spec's seed.")] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the last checkpoint.")
    ] = False,
    start_from: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Polish this design.")
    ] = None,
    starts: Annotated[int | None, typer.Option(help="Try this many seeds; keep the best.")] = None,
    processes: shared.Processes = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Design a spectrometer."""
    from prismless.cli.progress import shown
    from prismless.spec import load_spec
    from prismless.spec.schema import advice
    from prismless.workflows import designing

    device = load_spec(spec)
    for note in advice(device):
        print(f"note: {note}", file=sys.stderr)
    try:
        with shown() as observer:
            run = designing.design(
                device,
                out,
                backend=backend,
                options=shared.parse_options(option),
                seed=seed,
                resume=resume,
                start_from=start_from,
                starts=starts,
                processes=processes,
                scheduler=scheduler,
                progress=observer,
            )
    except KeyboardInterrupt:
        sys.exit("Interrupted. Repeat the command with --resume to go on.")
    metrics = run.metrics
    _print_summary(run)
    if (out / "starts.csv").exists():
        how = " at its worst fabrication error" if run.spec.fabrication.varies else ""
        if "objective" in metrics:
            how = f" by {metrics['objective']['name']}{how}"
        print(f"Seed {metrics['seed']} is the best{how}; {out / 'starts.csv'} lists every start.")
    print(f"{metrics['evaluations']} evaluations in {metrics['seconds']:.0f} s.")
    print(f"See {out / 'report.html'}")


def tune(
    run: shared.RunFolder,
    out: Annotated[Path, typer.Option(metavar="NEW", help="The run folder to write.")],
    kind: Annotated[str | None, typer.Option(help="ring (the default), mzi or table.")] = None,
    fsr_nm: Annotated[
        float | None, typer.Option(help="The free spectral range; default: 1.3 channels.")
    ] = None,
    linewidth_nm: Annotated[
        float | None, typer.Option(help="A ring's full width; default: 1/40 of that range.")
    ] = None,
    states: Annotated[
        int | None, typer.Option(help="Steps of phase; default: 1.2 for each linewidth.")
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Transmissions, a column for each state.")
    ] = None,
    unknowns: Annotated[
        int | None, typer.Option(help="Channels to judge; default: one for each linewidth.")
    ] = None,
) -> None:
    """Put a tunable filter in front of a finished design, without solving it again."""
    from prismless.workflows import tuning

    tuned = tuning.tune(
        run,
        out,
        kind=kind,
        fsr_nm=fsr_nm,
        linewidth_nm=linewidth_nm,
        states=states,
        table=table,
        unknowns=unknowns,
    )
    _print_summary(tuned)
    print(f"See {out / 'report.html'}")


def _print_summary(run: "Run") -> None:
    from prismless.reporting.datasheet import Datasheet
    from prismless.runs import summary

    metrics = run.metrics
    print(Datasheet.of_run(run), summary.text_table(summary.figure_rows(metrics)), sep="\n\n")
    print(summary.model_statement(run.spec, metrics))
    # A pattern that cannot be made is also told where a script looks for trouble.
    if not metrics["meets_min_feature"]:
        print(summary.feature_verdict(metrics, run.spec.region.min_feature_nm), file=sys.stderr)
    if metrics.get("rule_violations") and (checked := summary.rule_verdict(metrics)):
        print(checked[1], file=sys.stderr)
