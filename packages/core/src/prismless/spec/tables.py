"""Material tables that a spec names by file."""

from pathlib import Path
from typing import Any


def inline_index_tables(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Replace each material file by its numbers."""
    return content
