"""The Model's equation for given sources, by as many pulsed runs as it takes (usually one)."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import ThreadpoolController

from prismless.backend import (
    ComplexArray,
    Context,
    FloatArray,
    IntArray,
    Model,
    SolverError,
    require_memory,
)
from prismless_meep.medium import Medium
from prismless_meep.process import Log, Worker
from prismless_meep.progress import Convergence
from prismless_meep.pulses import Drive, design_drive
from prismless_meep.ringdown import KEPT_SAMPLES, RingDown
from prismless_meep.settings import read_settings

_LIGHT_UM_PER_PS = 299.792458
_LONGEST_DRIVE_PERIODS = 1500
_GROWTH_BETWEEN_CHECKS = 0.05
_FEWEST_SAMPLES_BETWEEN_CHECKS = 3
_NOTIFY_EVERY_S = 2.0
_UNSTABLE_GROWTH = 1e3


@dataclass(frozen=True)
class Problem:
    """What to drive, what to read, and what must converge."""

    name: str
    """Of the result that must converge, for messages."""
    windows: Sequence[tuple[slice, slice]]
    source: Callable[[int], ComplexArray]
    """From a wavelength's index to s on the windows' nodes, window after window."""
    nodes: IntArray
    """The flat indices of the nodes to read."""
    result: Callable[[IntArray, ComplexArray], FloatArray]
    """From wavelengths' indices and their fields on `nodes` to what must converge."""


@dataclass(frozen=True)
class Record:
    """How one run went."""

    name: str
    steps: int
    time_ps: float
    seconds: float
    error: float
    """How far the result still moved, relative."""
    converged: bool


class Solver:
    """Owns the worker, which starts on first use and again after a failure."""

    def __init__(self, model: Model, wavelengths_nm: FloatArray, context: Context) -> None:
        self.settings = read_settings(context.options)
        self.records: list[Record] = []
        self._model, self._notify, self._log = model, context.notify, Log(context.log_folder)
        self._count = len(wavelengths_nm)
        self._worker: Worker | None = None
        self._blas = ThreadpoolController()
        # Three probes to a wavelength in the solid, everywhere but in the absorber.
        grid, index = model.grid, model.spec.indices(wavelengths_nm[0])[0]
        spacing = int(wavelengths_nm[0] / 1000 / index / grid.pitch_um / 3)
        inside = slice(grid.pml_cells, -grid.pml_cells, spacing)
        self._probes = np.arange(math.prod(grid.shape)).reshape(grid.shape)[inside, inside].ravel()

    def solve(self, media: Sequence[Medium], problem: Problem) -> ComplexArray:
        """The field, shape (wavelengths, nodes)."""
        self.require_memory(len(problem.nodes))
        fields = np.zeros((self._count, len(problem.nodes)), complex)
        pending = [(medium, medium.members) for medium in reversed(media)]
        while pending:
            medium, members = pending.pop()
            sources = np.array([problem.source(member) for member in members])
            lit = sources.any(axis=1)
            if not lit.any():
                continue
            members, step = members[lit], medium.step
            phases = medium.phases[np.searchsorted(medium.members, members)]
            # Stepping at this frequency solves the Model's equation at k₀h, exactly.
            frequencies = 2 / step * np.arcsin(phases * step / 2)
            # Idle BLAS threads spin, on the cores that the ranks need.
            with self._blas.limit(limits=1):
                drive = design_drive(
                    frequencies,
                    sources[lit] / (1j * phases[:, None]),
                    step,
                    self.settings.tolerance / 20,
                    _LONGEST_DRIVE_PERIODS * 2 * math.pi / frequencies[0],
                )
                if drive is None:  # every other wavelength: twice the spacing, half the length
                    pending += [(medium, members[1::2]), (medium, members[::2])]
                    continue
                try:
                    fields[members] = self._run(medium, drive, frequencies, members, problem)
                except BaseException:  # Ctrl-C too: the worker is in the middle of something
                    self.close()
                    raise
        return fields

    def require_memory(self, nodes: int) -> None:
        """Refuse to read more nodes than fit in memory."""
        per_node = 16 * KEPT_SAMPLES + 80 * self._count
        require_memory(
            per_node * (nodes + len(self._probes)) + 400 * math.prod(self._model.grid.shape),
            f"Running Meep on this device at {self._count} wavelengths",
        )

    def close(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            worker.close()

    def _start(self, medium: Medium, drive: Drive, problem: Problem) -> Worker:
        self._worker = self._worker or Worker(self.settings, self._log)
        self._worker.start(
            {
                "permittivity": medium.permittivity,
                "plasma": medium.plasma,
                "extension": medium.extension,
                "step": medium.step,
                "pml_cells": self._model.grid.pml_cells,
                "windows": [(x.start, x.stop, y.start, y.stop) for x, y in problem.windows],
                "patterns": drive.patterns,
                "waveforms": drive.waveforms,
                "stride": drive.stride,
                "nodes": np.concatenate([self._probes, problem.nodes]),
            }
        )
        return self._worker

    def _run(
        self,
        medium: Medium,
        drive: Drive,
        frequencies: FloatArray,
        members: IntArray,
        problem: Problem,
    ) -> ComplexArray:
        began = time.monotonic()
        worker = self._start(medium, drive, problem)
        interval = drive.stride * medium.step
        interval_ps = interval * self._model.grid.pitch_um / _LIGHT_UM_PER_PS
        # Meep holds H half a step behind E.
        first_time = interval - medium.step / 2 * (self._model.spec.simulation.polarization == "Hz")
        scale = interval * np.exp(1j * frequencies * (first_time - drive.delay))[:, None]
        driven = math.ceil(drive.duration / interval)
        cap = driven + max(
            math.ceil(self.settings.max_time_ps / interval_ps), 2 * _FEWEST_SAMPLES_BETWEEN_CHECKS
        )
        ring = RingDown(frequencies * interval, len(self._probes), driven)
        convergence = Convergence(self.settings.tolerance)

        # The solid's density of modes: about the time that it takes to tell them all apart.
        inside = slice(self._model.grid.pml_cells, -self._model.grid.pml_cells)
        excess = medium.permittivity[0, inside, inside] - medium.permittivity.min()
        guess = driven + float(excess.sum() * frequencies.mean()) / interval

        loudest = 0.0
        stepping_since = spoke = time.monotonic()
        while not convergence.reached and ring.count < cap:
            free = max(ring.count - driven, 0)
            batch = max(round(_GROWTH_BETWEEN_CHECKS * free), _FEWEST_SAMPLES_BETWEEN_CHECKS)
            samples = worker.advance(min(batch, KEPT_SAMPLES // 4, cap - ring.count))
            if ring.count < driven:
                loudest = max(loudest, float(np.abs(samples).max()))
            elif not np.abs(samples).max() <= _UNSTABLE_GROWTH * loudest:
                raise SolverError(
                    "Meep's fields grew after the source was off, so the run is unstable. "
                    "Raise simulation.margin_um and simulation.pml_um."
                )
            ring.add(samples)
            if ring.count >= driven + 2:
                fields = scale * ring.transform()
                convergence.add(ring.count, problem.result(members, fields))
            if (now := time.monotonic()) > spoke + _NOTIFY_EVERY_S:
                spoke, pace_s = now, (now - stepping_since) / ring.count
                outlook = convergence.outlook(ring.count, guess, cap, pace_s)
                self._notify(f"Meep, {problem.name}: {ring.count * interval_ps:.2f} ps, {outlook}")

        self._report(
            Record(
                problem.name,
                ring.count * drive.stride,
                ring.count * interval_ps,
                time.monotonic() - began,
                convergence.error,
                convergence.reached,
            )
        )
        return fields

    def _report(self, record: Record) -> None:
        self.records.append(record)
        self._log.write(
            f"{record.name}: {record.steps} steps, {record.time_ps:.3g} ps, "
            f"{record.seconds:.1f} s, last change {record.error:.1e}"
        )
        if not record.converged:
            message = (
                f"Meep reached its time cap, max_time_ps={self.settings.max_time_ps:g}, before "
                f"{record.name} converged. The error left is {100 * record.error:.2g} % or "
                f"more, against a tolerance of {100 * self.settings.tolerance:.2g} %. "
                "Raise the option max_time_ps."
            )
            self._log.write(message)
            # No line of anyone's code is at fault, so none is shown.
            warnings.warn_explicit(message, RuntimeWarning, "prismless_meep", 0)
