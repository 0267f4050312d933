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
from prismless_fdtd.costs import Costs
from prismless_fdtd.dispersion import split_band
from prismless_fdtd.gradient import Snapshots, adjoint_gradient
from prismless_fdtd.inspection import inspect
from prismless_fdtd.runs import BandSolver
from prismless_fdtd.settings import FdtdSettings
from prismless_fdtd.simd import WIDEST_LANES
from prismless_fdtd.stepping import Team

_SECONDS_BETWEEN_NOTICES = 10


class FdtdOperator(MeasurementOperator):
    """F from one pulse, and its VJP from one more run, whatever the number of wavelengths."""

    def __init__(self, spec: Spec, wavelengths_nm: FloatArray, context: Context) -> None:
        super().__init__(spec, wavelengths_nm, reflection=context.reflection)
        self._settings = settings = FdtdSettings.from_context(context)
        self.model = model = SlabModel(
            spec,
            graded=settings.graded,
            multiple=WIDEST_LANES,
            absorber_scale=settings.absorber_scale,
            shifted=settings.shifted,
        )
        # The spec's whole band is covered, so F at one wavelength does not depend on the others.
        low_nm = min(spec.band.min_nm, wavelengths_nm[0])
        bands = split_band(model, low_nm, max(spec.band.max_nm, wavelengths_nm[-1]))
        owners = np.searchsorted([band.max_nm for band in bands[:-1]], wavelengths_nm)
        self._bands = [bands[part] for part in np.unique(owners)]
        self._masks = [owners == part for part in np.unique(owners)]  # of each part's wavelengths

        self._costs = Costs(model, self._bands, settings)
        self._name = "A grid of {:,} × {:,} × {} cells".format(
            *model.grid.shape, model.layers.count
        )
        require_memory(self._costs.forward_bytes, self._name)
        self._team, self._notify, self._longest_run = Team(settings.threads), context.notify, 0.0
        # The port behind each row of F: the sensors, then the input.
        self._rows = [*range(1, len(model.ports)), *[0] * self.reflection]

    def compute_forward(self, density: FloatArray) -> FloatArray:
        return np.abs(self._s_columns(density, [0])[:, self._rows, 0].T) ** 2

    def compute_s_matrix(self, density: FloatArray) -> ComplexArray:
        return self._s_columns(density, list(range(len(self.model.ports))))

    def amplitudes(self, density: FloatArray) -> ComplexArray:
        """The S-matrix's entries from the input to the sensors, shape (wavelengths, sensors)."""
        return self._s_columns(density, [0])[:, 1:, 0]

    def compute_vjp(self, density: FloatArray) -> tuple[FloatArray, Pullback]:
        require_memory(self._costs.least_gradient_bytes, f"{self._name}, with its gradient,")
        amplitudes = np.empty((len(self.wavelengths_nm), len(self.model.ports)), complex)
        room = capacity = self._costs.capacity()
        runs, notify = [], self._occasional_notices()
        for solver, mask in zip(self._solvers, self._masks, strict=True):
            snapshots = Snapshots(self.model, room)
            recording = solver.run(solver.builder.lattice(density), notify, watch=snapshots.take)
            amplitudes[mask] = solver.amplitudes(recording, self.wavelengths_nm[mask])
            self._longest_run = max(self._longest_run, recording.end)
            runs.append((solver, mask, recording, snapshots))
            room -= len(snapshots.kept)
        all_kept = all(snapshots.complete for *_, snapshots in runs)

        def pullback(cotangent: FloatArray) -> FloatArray:
            weights, gradient = np.zeros_like(amplitudes), np.zeros(density.shape)
            weights[:, self._rows] = 2 * cotangent.T * amplitudes[:, self._rows].conj()
            for solver, mask, recording, snapshots in runs:
                in_box = adjoint_gradient(
                    solver,
                    recording,
                    snapshots,
                    self.wavelengths_nm[mask],
                    weights[mask],
                    None if all_kept else capacity,
                )
                gradient += solver.builder.pullback(density, in_box)
            return gradient

        return np.abs(amplitudes[:, self._rows].T) ** 2, pullback

    def forecast(self) -> Forecast:
        return self._costs.forecast(self._team)

    def inspect(self, density: FloatArray) -> Inspection:
        solvers = (
            BandSolver(self.model, band, self._settings, self._team, trimmed=False)
            for band in self._bands
        )
        groups = [self.wavelengths_nm[mask] for mask in self._masks]
        inspection = inspect(self.model, solvers, groups, density, self._occasional_notices())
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

    @cached_property
    def _solvers(self) -> list[BandSolver]:
        return [BandSolver(self.model, band, self._settings, self._team) for band in self._bands]

    def _s_columns(self, density: FloatArray, ports: list[int]) -> ComplexArray:
        """The S-matrix's columns for these ports, shape (wavelengths, all ports, these)."""
        columns = np.empty((len(self.wavelengths_nm), len(self.model.ports), len(ports)), complex)
        notify = self._occasional_notices()
        for solver, mask in zip(self._solvers, self._masks, strict=True):
            lattice = solver.builder.lattice(density)
            for column, port in enumerate(ports):
                if len(ports) > 1:
                    self._notify(f"fdtd: launching from port {column + 1} of {len(ports)}")
                recording = solver.run(lattice, notify, port=port)
                columns[mask, :, column] = solver.amplitudes(recording, self.wavelengths_nm[mask])
                self._longest_run = max(self._longest_run, recording.end)
        return columns

    def _occasional_notices(self) -> Callable[[str], None]:
        """A `notify` that is silent during a quick solve."""
        last = time.monotonic()

        def notify(line: str) -> None:
            nonlocal last
            if time.monotonic() - last >= _SECONDS_BETWEEN_NOTICES:
                last = time.monotonic()
                self._notify(line)

        return notify
