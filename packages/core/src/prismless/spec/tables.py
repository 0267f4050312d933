"""Material tables that a spec names by file."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from prismless.errors import InputError

_HOW = (
    "A material table has two columns, `wavelength_nm` and `index`, with a decimal point "
    "or semicolons between the columns."
)


def inline_index_tables(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Replace each material file by its numbers, so that a run never depends on the file."""
    materials = content.get("materials")
    if isinstance(materials, dict):
        for role in ("solid", "void", "substrate"):
            name = materials.get(role)
            if isinstance(name, str) and Path(name).suffix:
                try:
                    materials[role] = _read_table(folder / name)
                except InputError as error:
                    # The first sentence is the cause; the rest names flags of `reconstruct`.
                    cause = str(error).rsplit(". ", 1)[0]
                    raise InputError(f"materials.{role}: {cause}. {_HOW}") from None
    return content


def _read_table(path: Path) -> dict[str, list[float]]:
    from prismless.labfiles.formats import open_file
    from prismless.labfiles.units import names_axis, to_nanometres

    tables = list(open_file(path, None).tables.values())
    if len(tables) != 1 or tables[0].values.shape[1] < 2:
        raise InputError(f"{path} is not one table of two columns")
    table = tables[0]
    table.require_finite()
    names = table.column_names or ("wavelength",)
    if any(re.fullmatch(r"\d+[.,]\d+", name) for name in names):
        # In two columns, a damaged first row looks like a heading.
        raise InputError(f"{path} has a row that is half text and half number: {', '.join(names)}")
    axis = next((column for column, name in enumerate(names) if names_axis(name)), 0)
    index, *absorption = np.delete(table.values, axis, axis=1).T
    if np.abs(absorption).max(initial=0) > 1e-6:
        raise InputError(f"{path} has a third column, but absorption cannot be modelled")
    wavelengths_nm, _ = to_nanometres(table.values[:, axis], names[axis], None, table.source)
    order = wavelengths_nm.argsort()
    return {
        "wavelengths_nm": wavelengths_nm[order].round(6).tolist(),
        "index": index[order].tolist(),
    }
