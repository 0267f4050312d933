"""The `prismless` command. Each subcommand is one module, and imports its work when it runs."""

import sys

import typer

from prismless.cli.reconstruct import reconstruct
from prismless.errors import InputError, PrismlessError

app = typer.Typer(
    help="Design on-chip computational spectrometers and recover spectra from them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(reconstruct)


@app.callback()
def _options() -> None:
    pass


def main() -> None:
    """Run the command line: exit 0 on success, 2 for a user's mistake, 1 otherwise."""
    try:
        app()
    except (PrismlessError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
