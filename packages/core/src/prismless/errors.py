"""The exceptions that prismless raises on purpose."""


class PrismlessError(Exception):
    """A failure whose message tells the whole story, so it is shown without a traceback."""


class InputError(PrismlessError, ValueError):
    """A mistake in what the user gave. The message names the cause and the fix."""


class SolverError(PrismlessError, RuntimeError):
    """A backend could not produce a trustworthy answer."""
