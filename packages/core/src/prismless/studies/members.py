"""Variations of a device, solved side by side and kept on disk."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from prismless.arrays import FloatArray
from prismless.device.modes import NotGuidedError
from prismless.errors import InputError
from prismless.files import read_arrays, write_arrays
from prismless.layout.outline import offset_density
from prismless.operators.response import BandResponse
from prismless.parallel import Workers
from prismless.runs.solver import Solver
from prismless.spec import Spec, format_spec
from prismless.spec.variation import Variation, varied_spec
from prismless.studies.random_scatterers import random_scatterer
from prismless.topology.ruler import Ruler
from prismless.version import VERSION

NOMINAL = Variation()

_FORMAT = 2
_ARRAYS = ("solved_nm", "solved", "narrowest_nm")
_SHIFT_MARGIN = 1.25  # over the bound on a warm chip's shift, which leaves dispersion out


@dataclass(frozen=True)
class Members:
    """The variations that were asked for.

    Attributes:
        solved: the response of each that is a working device.
        failed: why each other one is not, as when its guides hold no mode.
        narrowest_nm: (solid, void) of each random pattern.
    """

    solved: dict[Variation, BandResponse] = field(default_factory=dict)
    failed: dict[Variation, str] = field(default_factory=dict)
    narrowest_nm: dict[Variation, FloatArray] = field(default_factory=dict)

    def why_not_solved(self, name: str, values: Sequence[float], unit: str) -> tuple[list, str]:
        """Those `values` of a `Variation`'s field that failed, and a sentence on them, or none."""
        reasons = {value: self.failed.get(varied(name, value)) for value in values}
        if not (skipped := [value for value, reason in reasons.items() if reason]):
            return [], ""
        nearest = min(skipped, key=abs)
        cause = str(reasons[nearest]).split(". ")[0].rstrip(".")  # its fix is for a spec's author
        return skipped, f" Not solved: {listed(skipped, unit)}. {cause}, at {nearest:g} {unit}."


def varied(name: str, value: Any) -> Variation:
    """The variation with this one field changed."""
    return Variation(**{name: value})


def listed(values: Sequence[float], unit: str) -> str:
    """As in "1, 2.5, 5 nm"."""
    return f"{', '.join(f'{value:g}' for value in values)} {unit}"


def solve_variations(
    spec: Spec,
    density: FloatArray,
    variations: Sequence[Variation],
    solver: Solver,
    workers: Workers,
    folder: Path,
    on_done: Callable[[int], None] = lambda _: None,
) -> Members:
    """Solve each variation that `folder` does not hold yet, and store it as it arrives.

    Args:
        spec, density: the device as drawn.
        variations: each once.
        solver, workers: what solves them, and where.
        folder: made if need be.
        on_done: called with how many are dealt with so far.
    """
    folder.mkdir(exist_ok=True)
    setting = (_FORMAT, VERSION, format_spec(spec), solver.backend, solver.result_options())
    digest = hashlib.sha256(repr(setting).encode() + density.tobytes()).hexdigest()[:16]
    paths = {each: folder / f"{_file_stem(each)}_{digest}.npz" for each in variations}
    members, specs, stored = Members(), {}, {}
    for each in variations:
        try:
            specs[each] = spec_to_solve(spec, each)
        except InputError as error:  # a shrunken region, for one, may no longer hold its guides
            members.failed[each] = str(error)
            continue
        with suppress(InputError):  # missing or damaged: solve it again
            stored[each] = read_arrays(paths[each], _ARRAYS)
    left = [each for each in specs if each not in stored]
    on_done(len(variations) - len(left))
    if len(left) > 1 or workers.scheduler:
        solver = solver.for_a_worker()
    jobs = [partial(_solve, spec, density, each, solver) for each in left]
    for index, found in workers.run(jobs):
        if isinstance(found, str):
            members.failed[left[index]] = found
        else:
            write_arrays(paths[left[index]], {"format": _FORMAT, **found})
            stored[left[index]] = found
        on_done(len(stored) + len(members.failed))
    for each in filter(stored.__contains__, variations):
        solved_nm, solved, members.narrowest_nm[each] = (stored[each][name] for name in _ARRAYS)
        members.solved[each] = BandResponse(specs[each], solved_nm, solved)
    return members


def solved_beyond_band(spec: Spec, margin_nm: float) -> Spec:
    """The spec, to be solved this much further on each side, if its tables reach that far."""
    band = spec.band
    reach_nm = band.drift_nm + margin_nm
    try:
        spec.updated(band={"min_nm": band.min_nm - reach_nm, "max_nm": band.max_nm + reach_nm})
        return spec.updated(band={"drift_nm": reach_nm})
    except InputError:
        return spec


def largest_warming_shift_nm(spec: Spec, warming_k: float) -> float:
    """A bound on how far the curves move: by no larger a share than any index changes."""
    warm = spec.materials.model_copy(update={"warming_k": spec.materials.warming_k + warming_k})
    before, after = (each.bulk_indices(spec.band.centre_nm) for each in (spec.materials, warm))
    return _SHIFT_MARGIN * spec.band.max_nm * float(np.abs(np.divide(after, before) - 1).max())


def _file_stem(variation: Variation) -> str:
    changed = zip(variation._fields, variation, NOMINAL, strict=True)
    parts = [f"{name}_{value:g}" for name, value, usual in changed if value != usual]
    return "_".join(parts) or "nominal"


def spec_to_solve(spec: Spec, variation: Variation) -> Spec:
    """The spec of a variation, over all the wavelengths that its study needs."""
    changed = varied_spec(spec, variation)
    if not variation.warming_k:
        return changed
    # A warm chip's curves are followed out of the band. Its tuner's temperature is not modelled.
    margin_nm = largest_warming_shift_nm(spec, variation.warming_k)
    return solved_beyond_band(changed.without_tuner(), margin_nm)


def _solve(
    spec: Spec, density: FloatArray, variation: Variation, solver: Solver
) -> dict[str, Any] | str:
    """The `_ARRAYS` of one variation, or why its guides carry no light."""
    narrowest_nm: tuple[float, ...] = ()
    if variation.random_seed is not None:
        density = random_scatterer(spec, variation.random_seed)
        narrowest_nm = Ruler(spec, density).narrowest_nm()
    elif variation.bias_nm:
        density = offset_density(spec, density, variation.bias_nm)
    try:
        response = solver.response(spec_to_solve(spec, variation), density)
    except NotGuidedError as error:
        return str(error)
    arrays = (response.solved_nm, response.solved, np.array(narrowest_nm, float))
    return dict(zip(_ARRAYS, arrays, strict=True))
