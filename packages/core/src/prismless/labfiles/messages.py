"""Pieces of the readers' errors, warnings and descriptions."""

from collections.abc import Iterable, Sequence

from prismless.errors import option

_MOST_LISTED = 12  # names in one message
_KIND_LENGTH = 20  # warnings that agree in so many first characters are of one kind


def file_option(name: str, value: object = None) -> str:
    """Spell a field of `FileOptions` as the message's reader would type it."""
    return option(name, value, inside="FileOptions")


def say_which(name: str, first: str, second: str) -> str:
    """Return the sentence that asks for one of two values of a field of `FileOptions`."""
    return f"Say which with {file_option(name, first)} or {file_option(name, second)}."


def listing(names: Sequence[object]) -> str:
    """Join names with commas, and cut a long list short."""
    rest = len(names) - _MOST_LISTED
    return ", ".join(map(str, names[:_MOST_LISTED])) + (f" and {rest} more" if rest > 0 else "")


def counted(count: int, noun: str) -> str:
    """Return "1 line" or "3 lines"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def by_size(shape: Sequence[int]) -> str:
    """Return a shape as "6 × 8"."""
    return " × ".join(map(str, shape))


def gather_warnings(found: Iterable[tuple[str, Sequence[str]]]) -> tuple[str, ...]:
    """Turn pairs of a source and its warnings into sentences, one for each kind of warning."""
    kinds: dict[str, dict[str, str]] = {}
    for source, warnings in found:
        for text in warnings:
            kinds.setdefault(text[:_KIND_LENGTH], {}).setdefault(source, text)
    return tuple(
        source + (f" (and {counted(len(others), 'other file')})" if others else "") + f": {text}"
        for (source, text), *others in (kind.items() for kind in kinds.values())
    )
