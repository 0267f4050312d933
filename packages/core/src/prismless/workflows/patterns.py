"""The pattern that a command works on: a run's own, or one from a file or an array."""

import os
from pathlib import Path
from typing import NamedTuple

from prismless.arrays import FloatArray
from prismless.layout.scatterer import read_scatterer
from prismless.operators.base import check_density
from prismless.runs.folder import Run, open_run
from prismless.spec import Spec


class NamedPattern(NamedTuple):
    """A density, with the name of the file that it came from."""

    name: str
    density: FloatArray


RunSource = str | os.PathLike[str] | Run
Scatterer = str | os.PathLike[str] | FloatArray | NamedPattern
"""A GDS or OASIS file, an image, a file with an array, or a density."""


def open_pattern(
    source: RunSource, scatterer: Scatterer | None
) -> tuple[Run, FloatArray, str | None]:
    """The finished run, the density to study, and where that came from if not from the run."""
    run = open_run(source)
    run.require_finished()
    if scatterer is None:
        return run, run.density, None
    pattern = load_pattern(run.spec, scatterer)
    return run, pattern.density, pattern.name


def load_pattern(spec: Spec, scatterer: Scatterer) -> NamedPattern:
    """Read a file, or check an array, as a density on the spec's pixels."""
    if isinstance(scatterer, NamedPattern):
        return scatterer
    if isinstance(scatterer, str | os.PathLike):
        return NamedPattern(Path(scatterer).name, read_scatterer(scatterer, spec))
    return NamedPattern("an array", check_density(scatterer, spec.region.shape))
