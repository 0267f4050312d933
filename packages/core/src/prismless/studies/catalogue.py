"""Which studies there are, which specs each suits, and which devices it needs solved.

A new study needs a function that returns an `Outcome`, an entry in `STUDIES`, and a figure in
`reporting.study_figures`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.operators.response import BandResponse
from prismless.parallel import Workers
from prismless.runs.folder import Run, stored_response
from prismless.runs.solver import Solver
from prismless.spec import Spec
from prismless.spec.variation import Variation
from prismless.studies import noise, polarization, resolution, temperature, tolerance
from prismless.studies.ensemble import against_random
from prismless.studies.members import NOMINAL, Members, solve_variations, varied
from prismless.studies.phase import against_phase
from prismless.studies.process_window import ProcessSpread, against_process, chips
from prismless.studies.reflection import solve_reflection
from prismless.studies.sensitivity import Detection, against_power
from prismless.studies.trial import Outcome, Trial

_OTHER_NAMES = {"temperature": "warming", "polarisation": "polarization"}


@dataclass(frozen=True)
class StudySettings:
    """What the user chose, as in `evaluate`."""

    ensemble: int
    spectra: int
    noise: float
    spread: ProcessSpread
    warming_k: tuple[float, float]
    detection: Detection


@dataclass
class Subject:
    """The device under study, and the means to solve it.

    Attributes:
        as_stored: the run, if its stored F is this very device by this very solver. In 3D that F
            is from a finer grid, so the studies that need no other device prefer it.
        folder: where solved variations are kept.
    """

    spec: Spec
    density: FloatArray
    as_stored: Run | None
    solver: Solver
    workers: Workers
    folder: Path
    settings: StudySettings
    members: Members

    @cached_property
    def trial(self) -> Trial:
        """The spectra and the noise that all studies share."""
        return Trial(self.spec, self.settings.spectra)

    @property
    def nominal(self) -> BandResponse:
        """The device as drawn, on the same grid as its variations."""
        return self.members.solved[NOMINAL]

    @property
    def finest(self) -> BandResponse:
        """The device as drawn, on the finest grid at hand."""
        return stored_response(self.as_stored) if self.as_stored else self.nominal


class Study(NamedTuple):
    """One experiment of `evaluate`.

    Attributes:
        variations: the devices that it needs solved, besides the nominal one.
        needs_nominal: False if a run's stored F will do.
        unsuited: says why it cannot be made for a spec, or gives None.
    """

    title: str
    analyse: Callable[[Subject], Outcome]
    variations: Callable[[Spec, StudySettings], Iterable[Variation]] = lambda *_: ()
    needs_nominal: bool = True
    unsuited: Callable[[Spec], str | None] = lambda _: None


def _resolution(subject: Subject) -> Outcome:
    level, grid = subject.settings.noise, subject.spec.simulation.resolution_per_um
    stored = subject.as_stored and resolution.of_run(subject.as_stored, level)
    return stored or resolution.of_design(subject.finest, level, subject.solver.backend, grid)


def _polarization(subject: Subject) -> Outcome:
    spec = subject.spec.without_tuner()
    try:
        crossed = spec.updated(simulation={"polarization": polarization.other_name(spec)})
    except InputError as error:  # the slab or its guides hold no such mode, or the grid is coarse
        return polarization.not_solved(spec, str(error))
    other = solve_variations(
        crossed, subject.density, [NOMINAL], subject.solver, subject.workers, subject.folder
    )
    if other.failed:
        return polarization.not_solved(spec, other.failed[NOMINAL])
    return polarization.against_polarization(subject.trial, subject.nominal, other.solved[NOMINAL])


def _reflection(subject: Subject) -> Outcome:
    job = partial(solve_reflection, subject.spec, subject.density, subject.solver)
    ((_, outcome),) = subject.workers.run([job])
    return outcome


def _each(name: str, values: Iterable[float]) -> list[Variation]:
    return [varied(name, value) for value in values]


def _needs_thickness(spec: Spec) -> str | None:
    if spec.materials.thickness_nm is not None:
        return None
    return "varies materials.thickness_nm, which this spec lacks. Choose the study 'bias'"


def _needs_phase(spec: Spec) -> str | None:
    if spec.tuner and spec.tuner.fsr_nm:
        return None
    return "needs a [tuner] that is a ring or an interferometer, which this spec lacks"


def _needs_few_unknowns(spec: Spec) -> str | None:
    return "is for a device without a tuner. Choose the study 'tikhonov'" if spec.tuner else None


STUDIES = {
    "resolution": Study(resolution.TITLE, _resolution, needs_nominal=False),
    "noise": Study("Error against noise", lambda s: noise.against_noise(s.trial, s.nominal)),
    "tikhonov": Study("Regularisation", lambda s: noise.against_alpha(s.trial, s.nominal)),
    "gaussian-width": Study(
        "Width of a Gaussian basis",
        lambda s: noise.against_width(s.trial, s.nominal),
        unsuited=_needs_few_unknowns,
    ),
    "ensemble": Study(
        "Against random scatterers",
        lambda s: against_random(s.trial, s.members),
        lambda _, settings: _each("random_seed", range(settings.ensemble)),
    ),
    "bias": Study(
        "Dilation and erosion",
        lambda s: tolerance.against_bias(s.trial, s.members),
        lambda spec, _: _each("bias_nm", tolerance.biases_nm(spec)),
    ),
    "yield": Study(
        "Edge bias and thickness together",
        lambda s: against_process(s.spec, s.members, s.settings.spread),
        lambda spec, settings: chips(spec, settings.spread),
        unsuited=_needs_thickness,
    ),
    "size": Study(
        "Error in the region's size",
        lambda s: tolerance.against_size(s.trial, s.members),
        lambda *_: _each("size_percent", tolerance.SIZE_ERRORS_PERCENT),
    ),
    "warming": Study(
        "Temperature",
        lambda s: temperature.against_warming(s.trial, s.members, s.settings.warming_k),
        lambda _, settings: _each("warming_k", temperature.warmings_k(settings.warming_k)),
    ),
    "polarization": Study("The other polarisation", _polarization),
    "reflection": Study("Reflection", _reflection, needs_nominal=False),
    "sensitivity": Study(
        "Sensitivity in watts",
        lambda s: against_power(s.trial, s.finest, s.settings.detection),
        needs_nominal=False,
    ),
    "phase": Study(
        "An error in the tuner's phase",
        lambda s: against_phase(s.trial, s.finest),
        needs_nominal=False,
        unsuited=_needs_phase,
    ),
}
"""By name, in the usual order."""


def known_names(names: Sequence[str]) -> list[str]:
    """The names as `STUDIES` has them. Refuses one that is no study."""
    known = [_OTHER_NAMES.get(name, name) for name in names]
    for name in known:
        if name not in STUDIES:
            raise InputError(f"There is no study {name!r}. Choose from: {', '.join(STUDIES)}.")
    return known


def choose(names: Sequence[str] | None, spec: Spec) -> list[str]:
    """The named studies in their usual order; for None, all that suit the spec."""
    wanted = known_names([names] if isinstance(names, str) else names or [])
    for name in wanted:
        if reason := STUDIES[name].unsuited(spec):
            raise InputError(f"The study {name!r} {reason}.")
    if wanted:
        return [name for name in STUDIES if name in wanted]
    is_chip = spec.simulation.dimensions == 3 or spec.fabrication.thickness_error_nm > 0
    suited = [name for name, study in STUDIES.items() if not study.unsuited(spec)]
    return [name for name in suited if name != "yield" or is_chip]


def variations(names: Sequence[str], spec: Spec, settings: StudySettings) -> list[Variation]:
    """The devices behind these studies, each once, the nominal one first."""
    studies = [STUDIES[name] for name in names]
    others = (each for study in studies for each in study.variations(spec, settings))
    return list(dict.fromkeys([NOMINAL, *others]))


def tolerated_biases(spec: Spec) -> list[Variation]:
    """The devices of the bias and yield studies that lie within the spec's fabrication errors."""
    errors = spec.fabrication
    if errors.thickness_error_nm:
        scan = chips(spec, ProcessSpread())
    else:
        scan = _each("bias_nm", tolerance.biases_nm(spec))
    return [
        chip
        for chip in scan
        if abs(chip.bias_nm) <= errors.edge_bias_nm
        and abs(chip.thickness_nm) <= errors.thickness_error_nm
    ]
