"""Turn pydantic's list of complaints into one sentence with a fix."""

import difflib
from typing import get_args

from pydantic import BaseModel, ValidationError

_HINTS = {
    "simulation.polarization": " A slab's TE light is Hz, and its TM light is Ez; "
    "those two names are accepted too."
}
_LEAST_LIKENESS = 0.55  # of a typed key to a real one; a little below difflib's own, for short keys


def explain(error: ValidationError, schema: type[BaseModel]) -> str:
    """The message for the most telling complaint."""
    complaints = error.errors()
    # A misspelt key also makes the right one look missing; the misspelling is the cause.
    first = min(
        complaints,
        key=lambda item: {"extra_forbidden": 0, "value_error": 1}.get(item["type"], 2),
    )
    path = [str(part) for part in first["loc"]]
    key = ".".join(path[:2])
    if first["type"] == "value_error":
        return str(first["ctx"]["error"])
    if first["type"] == "extra_forbidden" and len(path) <= 2:
        return f"{key} is not a key of the spec. {_suggest(path, schema)}"
    if first["type"] == "missing" and len(path) <= 2:
        name = key if len(path) == 2 else f"The table [{key}]"
        return f"{name} is missing. Add it; `prismless init` prints a full example."
    if len(path) == 1:
        return f"{key} has the wrong form. Write it as `prismless init` does."
    # A union complains once for each alternative.
    wanted = [
        "a table with wavelengths_nm and index"
        if len(item["loc"]) > 3 or item["type"] == "model_type"
        else item["msg"].removeprefix("Input should be ")
        for item in complaints
        if item["loc"][:2] == first["loc"][:2]
    ]
    given, hint = first["input"], _HINTS.get(key, "")
    return (
        f"{key} = {given!r} is not allowed. It must be {' or '.join(dict.fromkeys(wanted))}.{hint}"
    )


def _suggest(path: list[str], schema: type[BaseModel]) -> str:
    tables = {
        name: [
            key
            for table in (field.annotation, *get_args(field.annotation))  # a table may be optional
            for key in getattr(table, "model_fields", ())
        ]
        for name, field in schema.model_fields.items()
    }
    typed = path[-1]
    prefix, siblings = (f"{path[0]}.", tables[path[0]]) if len(path) == 2 else ("", list(tables))
    homes = [name for name, keys in tables.items() if typed in keys]
    if homes:
        return f"Move it under [{homes[0]}]."
    for close in difflib.get_close_matches(typed, siblings, n=1, cutoff=_LEAST_LIKENESS):
        units = {typed[-3:], close[-3:]} == {"_nm", "_um"}
        return f"Did you mean {prefix}{close}?" + (" Mind the unit." if units else "")
    return f"The keys here are: {', '.join(siblings)}."
