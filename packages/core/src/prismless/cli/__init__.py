"""The `prismless` command. Each subcommand imports its work only when it runs."""

import sys
from typing import Annotated

import typer

from prismless.cli import calibrate, design, evaluate, export, reconstruct, report, verify
from prismless.cli.encoding import tolerate_any_encoding
from prismless.cli.notes import show_notes
from prismless.errors import InputError, PrismlessError, options_as_flags
from prismless.version import VERSION

app = typer.Typer(
    help="Design on-chip computational spectrometers and recover spectra from them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    design.init,
    design.plan,
    design.design,
    design.tune,
    verify.verify,
    evaluate.evaluate,
    calibrate.calibrate,
    reconstruct.reconstruct,
    export.export,
    export.mend,
    report.report,
    design.backends,
):
    _has_groups = _command is reconstruct.reconstruct
    app.command(cls=reconstruct.GroupedHelp if _has_groups else None)(_command)

_INTERRUPTED = 130  # Typer's exit status after Ctrl-C; ours is 1, as for any other failure


def _print_version(asked: bool) -> None:
    if asked:
        print(f"prismless {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command line: exit 0 on success, 2 for a user's mistake, 1 otherwise."""
    tolerate_any_encoding()
    show_notes()
    try:
        with options_as_flags():
            app(prog_name="prismless")
    except (PrismlessError, OSError, MemoryError) as error:
        print(f"error: {error or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as ending:
        sys.exit(1 if ending.code == _INTERRUPTED else ending.code)
