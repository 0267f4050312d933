"""What a plugin needs to read a further file format.

A module named by an entry point in the group `prismless.instruments` marks a function
`prismless_instruments` with `@hookimpl`, and returns a list of `Instrument` from it.
"""

from prismless.extensions import hookimpl
from prismless.labfiles.instruments import Instrument

__all__ = ["Instrument", "hookimpl"]
