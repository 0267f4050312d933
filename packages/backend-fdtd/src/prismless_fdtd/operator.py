"""The operator of the backend `fdtd`."""

import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from prismless.backend import (
    ComplexArray,
    Context,
    FloatArray,
    Forecast,
    Inspection,
    MeasurementOperator,
    Pullback,
    SlabModel,
    Spec,
    require_memory,
)
from prismless_fdtd.dispersion import split_band
from prismless_fdtd.runs import BandSolver
from prismless_fdtd.settings import FdtdSettings
from prismless_fdtd.signals import with_values
from prismless_fdtd.simd import LANES, WIDEST_LANES
from prismless_fdtd.stepping import Fields, Team, field_bytes

_SECONDS_BETWEEN_NOTICES = 10
_TIMED_UPDATES = 1e8  # cell updates behind a forecast: a tenth of a second
_LATTICE_OVER_FIELDS = 1.5  # ε and its working copies, beside the fields
_WHOLE_OVER_STEPPING = 1.3  # a solve also builds ε, records the fields and transforms the signals


class FdtdOperator(MeasurementOperator):
    """F from one pulse, and its VJP from one more run, whatever the number of wavelengths."""

    def __init__(self, spec: Spec, wavelengths_nm: FloatArray, context: Context) -> None:
        super().__init__(spec, wavelengths_nm)
        self._settings, self._notify = FdtdSettings.from_context(context), context.notify
        self.model = model = SlabModel(
            spec,
            graded=self._settings.graded,
            multiple=WIDEST_LANES,
            absorber_scale=self._settings.absorber_scale,
        )
        across, rows = model.grid.shape
        self._field_bytes = field_bytes(rows, across // LANES, model.layers.count)
        self._name = f"A grid of {across:,} × {rows:,} × {model.layers.count} cells"
        require_memory((1 + _LATTICE_OVER_FIELDS) * self._field_bytes, self._name)
        self._team, self._longest_run = Team(self._settings.threads), 0.0
        # The spec's whole band is covered, so F at one wavelength does not depend on the others.
        low_nm = min(spec.band.min_nm, wavelengths_nm[0])
        self._bands = split_band(model, low_nm, max(spec.band.max_nm, wavelengths_nm[-1]))
        self._owners = np.searchsorted([band.max_nm for band in self._bands[:-1]], wavelengths_nm)

    @cached_property
    def _parts(self) -> list[tuple[BandSolver, np.ndarray]]:
        """Each part of the band that is needed, with a mask of its wavelengths."""
        return [
            (
                BandSolver(self.model, self._bands[part], self._settings, self._team),
                self._owners == part,
            )
            for part in np.unique(self._owners)
        ]

    def compute_forward(self, density: FloatArray) -> FloatArray:
        return np.abs(self.amplitudes(density).T) ** 2

    def amplitudes(self, density: FloatArray) -> ComplexArray:
        """Each sensor's complex amplitude at its port, shape (wavelengths, sensors)."""
        return self._solve(density, keep_fields=False)[0]

    def compute_vjp(self, density: FloatArray) -> tuple[FloatArray, Pullback]:
        require_memory(self._gradient_bytes(), f"{self._name}, with its gradient,")
        amplitudes, pullback = self._solve(density, keep_fields=True)
        return np.abs(amplitudes.T) ** 2, pullback

    def forecast(self) -> Forecast:
        seconds = 0.0
        for solver, _ in self._parts:
            fields = Fields(solver.builder.empty, self._team)
            silence = with_values(solver.no_taps, np.empty(0), 0)
            fields.advance(1, silence, silence)  # compiles, and touches the memory
            steps = max(
                8, min(solver.signals.snapshot_steps, int(_TIMED_UPDATES / solver.builder.cells))
            )
            fastest = np.inf
            for _ in range(3):
                began = time.perf_counter()
                fields.advance(steps, silence, silence)
                fastest = min(fastest, (time.perf_counter() - began) / steps)
            seconds += fastest * solver.likely_duration / solver.signals.step
        seconds *= _WHOLE_OVER_STEPPING
        return Forecast(seconds, 2 * seconds, self._gradient_bytes())

    def inspect(self, density: FloatArray) -> Inspection:
        from prismless_fdtd.inspection import inspect

        solvers = [
            BandSolver(self.model, self._bands[part], self._settings, self._team, trimmed=False)
            for part in np.unique(self._owners)
        ]
        groups = [self.wavelengths_nm[mask] for _, mask in self._parts]
        inspection = inspect(solvers, groups, density, self._occasional_notices())
        self.check_budget(inspection.budget)
        return inspection

    def diagnostics(self) -> dict[str, Any]:
        return {
            "converged": True,  # a run that does not converge raises instead
            "tolerance": self._settings.tolerance,
            "longest_run_um_per_c": round(self._longest_run, 1),
            "cells": [*self.model.grid.shape, self.model.layers.count],
        }

    def close(self) -> None:
        self._team.close()

    def _solve(self, density: FloatArray, *, keep_fields: bool) -> tuple[ComplexArray, Pullback]:
        amplitudes, runs = np.empty(self.shape[::-1], complex), []
        notify = self._occasional_notices()
        for solver, mask in self._parts:
            lattice, to_density = solver.builder.lattice(density)
            recording = solver.run(lattice, keep_fields=keep_fields, notify=notify)
            amplitudes[mask] = solver.amplitudes(recording, self.wavelengths_nm[mask])
            self._longest_run = max(self._longest_run, recording.end)
            runs.append((solver, mask, recording, to_density))

        def pullback(cotangent: FloatArray) -> FloatArray:
            weights, gradient = 2 * cotangent.T * amplitudes.conj(), np.zeros(density.shape)
            for solver, mask, recording, to_density in runs:
                wavelengths_nm = self.wavelengths_nm[mask]
                gradient += to_density(solver.adjoint(recording, wavelengths_nm, weights[mask]))
            return gradient

        return amplitudes, pullback

    def _gradient_bytes(self) -> float:
        kept = sum(solver.snapshot_bytes(solver.likely_duration) for solver, _ in self._parts)
        return kept + (1 + _LATTICE_OVER_FIELDS * len(self._parts)) * self._field_bytes

    def _occasional_notices(self) -> Callable[[str], None]:
        """A `notify` that is silent during a quick solve."""
        last = time.monotonic()

        def notify(line: str) -> None:
            nonlocal last
            if time.monotonic() - last >= _SECONDS_BETWEEN_NOTICES:
                last = time.monotonic()
                self._notify(line)

        return notify
