"""A backend with its settings, and the solve that judges a finished pattern."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from prismless.arrays import FloatArray
from prismless.machine import available_bytes, available_cores
from prismless.operators.base import MeasurementOperator
from prismless.operators.plugins import (
    Context,
    backend_for,
    create_operator,
    declared_options,
    find_backend,
)
from prismless.operators.response import BandResponse
from prismless.runs.folder import Run
from prismless.runs.settings import RunSettings, stored_settings
from prismless.spec import Spec
from prismless.spec.sections import JUDGED_GRID

_SNAPSHOT_SHARE = 0.6  # of a worker's memory, that a gradient may fill
# Options that describe the machine. A run records them, but no later command takes them from it:
# the machine may differ, and a folder from elsewhere must never name a program to run here.
_MACHINE_OPTIONS = (
    "threads",
    "ranks",
    "python",
    "launcher",
    "scratch",
    "hang_timeout_s",
    "memory_gb",
)


@dataclass(frozen=True)
class Solver:
    """A backend with its settings.

    Attributes:
        options: those given now.
        inherited: those stored in a run. `options` override them, and the machine's are left out.
    """

    backend: str
    options: Mapping[str, object] = field(default_factory=dict)
    log_folder: Path | None = None
    notify: Callable[[str], None] | None = None
    inherited: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def choose(
        cls, stored: RunSettings, backend: str | None, options: Mapping[str, object] | None
    ) -> "Solver":
        """The stored backend with its stored options, unless another backend is named."""
        if backend in (None, stored.backend):
            return cls(stored.backend, dict(options or {}), inherited=stored.options)
        return cls(str(backend), dict(options or {}))

    @classmethod
    def of_run(
        cls, run: Run, backend: str | None = None, options: Mapping[str, object] | None = None
    ) -> "Solver":
        """What made a finished run, with any changes that are given."""
        return cls.choose(
            stored_settings(run.path) or RunSettings(run.metrics["backend"]), backend, options
        )

    def recorded_options(self) -> dict[str, str]:
        """The options that the backend gets, as text."""
        kept = {k: v for k, v in self.inherited.items() if k not in _MACHINE_OPTIONS}
        return {name: str(value) for name, value in {**kept, **self.options}.items()}

    def result_options(self) -> dict[str, str]:
        """Those of `recorded_options` that can change a result, by name."""
        options = sorted(self.recorded_options().items())
        return {name: value for name, value in options if name not in _MACHINE_OPTIONS}

    def check(self, spec: Spec | None = None) -> None:
        """Refuse a backend that cannot run, or cannot solve this spec."""
        context = Context(options=self.recorded_options())
        if spec is None:
            find_backend(self.backend, context)
        else:
            backend_for(spec, self.backend, context)

    def versions(self) -> dict[str, str]:
        """The versions of the solver behind the backend, by name."""
        context = Context(options=self.recorded_options())
        return dict(find_backend(self.backend, context).versions(context))

    def for_a_worker(self) -> "Solver":
        """The same, for one of many processes that each have one core, and its share of memory."""
        share = {
            "threads": 1,
            "memory_gb": _SNAPSHOT_SHARE * available_bytes() / available_cores() / 1e9,
        }
        taken = {name: v for name, v in share.items() if name in declared_options(self.backend)}
        return replace(self, options={**taken, **self.options})

    def for_optimising(self) -> "Solver":
        """The same, with the cheaper settings that the backend offers for a design loop."""
        given = self.recorded_options()
        cheaper = find_backend(self.backend, Context(options=given)).design_options
        return replace(self, options={**cheaper, **given})

    def operator(
        self, spec: Spec, wavelengths_nm: FloatArray, *, reflection: bool = False
    ) -> MeasurementOperator:
        """An operator from this backend; see `create_operator`."""
        return create_operator(
            spec,
            self.backend,
            wavelengths_nm,
            options=self.recorded_options(),
            log_folder=self.log_folder,
            notify=self.notify,
            reflection=reflection,
        )

    def response(self, spec: Spec, density: FloatArray) -> BandResponse:
        """A pattern's response across the band, at as many wavelengths as it needs."""

        def solve(wavelengths_nm: FloatArray) -> FloatArray:
            with self.operator(spec.without_tuner(), wavelengths_nm) as operator:
                return operator.forward(density)

        return BandResponse.sample(spec, solve)


def judged_spec(spec: Spec) -> Spec:
    """The spec on the grid that a finished design's figures come from.

    A 3D design is optimised on a grid so coarse that it could exploit its errors.
    """
    if spec.simulation.dimensions == 2:
        return spec
    finer = JUDGED_GRID * spec.simulation.resolution_per_um
    return spec.updated(simulation={"resolution_per_um": finer})
