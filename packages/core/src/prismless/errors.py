"""The exceptions that prismless raises on purpose, and how their messages name an option."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


class PrismlessError(Exception):
    """A failure whose message tells the whole story, so it is shown without a traceback."""


class InputError(PrismlessError, ValueError):
    """A mistake in what the user gave. The message names the cause and the fix."""


class SolverError(PrismlessError, RuntimeError):
    """A backend could not produce a trustworthy answer."""


class WriteError(PrismlessError, OSError):
    """A file could not be written. Whatever had its name before is unchanged."""


def option(name: str, value: object = None, *, flag: str = "", inside: str = "") -> str:
    """Spell an option, for a message, as its reader would type it.

    `option("start_from")` is `start_from=` for a Python caller and `--start-from` on the command
    line. `option("method", "gp")` is `method='gp'` or `--method gp`, and `option("resume", True)`
    is `resume=True` or `--resume`. Call it when the message is made, not on import.

    Args:
        name: The Python argument.
        value: A value to show with it.
        flag: The flag without its dashes, if it is not the argument's name, as for `False`.
        inside: The class whose argument it is, if it is not the called function's own.
    """
    if on_command_line():
        spelt = "--" + (flag or name).replace("_", "-")
        return spelt if value is None or isinstance(value, bool) else f"{spelt} {value}"
    spelt = f"{name}=" if value is None else f"{name}={value!r}"
    return f"{inside}({spelt})" if inside else spelt


def on_command_line() -> bool:
    """Whether a message made now is for a user of the command, rather than a Python caller."""
    return _ON_COMMAND_LINE.get()


@contextmanager
def options_as_flags(wanted: bool = True) -> Iterator[None]:
    """Make `option` spell command-line flags, if `wanted`, until the block ends."""
    before = _ON_COMMAND_LINE.set(wanted)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(before)
