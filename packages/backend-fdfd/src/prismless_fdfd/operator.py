"""The backend `fdfd`: it chooses between condensed, whole-grid and reduced solves."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from prismless.backend import (
    ComplexArray,
    Context,
    FieldOperator,
    FloatArray,
    InputError,
    Model,
    Solution,
    Spec,
    require_memory,
)
from prismless_fdfd import costs
from prismless_fdfd.condensed import Box, CondensedSolve
from prismless_fdfd.exterior import Condenser, Exterior
from prismless_fdfd.multifrontal.plan import EliminationPlan
from prismless_fdfd.refinement import BreakdownError
from prismless_fdfd.sweep import sweep
from prismless_fdfd.threads import Threads
from prismless_fdfd.whole import WholeSolve, whole_plan

_METHODS = ("auto", "condensed", "whole", "superlu")
_SWEEP_FROM_WAVELENGTHS = 24  # from about here, one reduced model beats a solve for each


class FdfdOperator(FieldOperator):
    """Solves a 2D device in the frequency domain, with the wavelengths side by side on threads.

    Attributes:
        method: how each wavelength is solved: "condensed" in the design's box alone, "whole" on
            the whole grid, or "superlu" on the whole grid with pivoting.
    """

    def __init__(self, spec: Spec, wavelengths_nm: FloatArray, context: Context) -> None:
        super().__init__(spec, wavelengths_nm, reflection=context.reflection)
        self._notify = context.notify
        self._threads = Threads(context)
        chosen = context.options.get("method", "auto")
        if chosen not in _METHODS:
            raise InputError(f"The option method={chosen} must be one of: {', '.join(_METHODS)}.")
        self._sweeps = chosen == "auto" and len(wavelengths_nm) >= _SWEEP_FROM_WAVELENGTHS
        self.method = costs.faster_method(self.model) if chosen == "auto" else chosen
        self._busy = min(self._threads.count, len(wavelengths_nm))
        if self._sweeps:
            require_memory(costs.sweep_bytes(self.model), "A dense sweep of this device")
        else:
            self._require_memory()

    def compute_forward(self, density: FloatArray) -> FloatArray:
        if not self._sweeps:
            return super().compute_forward(density)
        with self._threads.single_blas():
            return self.model.power(
                sweep(
                    self.model,
                    self._plan,
                    density,
                    self.wavelengths_nm,
                    self._threads,
                    self._notify,
                )
            )

    def solve_amplitudes(self, box_permittivity: FloatArray) -> ComplexArray:
        self._prepare()
        return np.array(
            self._threads.map(
                lambda index, in_box: self._solve_one(index, in_box).amplitudes,
                range(len(box_permittivity)),
                box_permittivity,
            )
        )

    def solve(self, box_permittivity: FloatArray) -> Solution:
        if self._sweeps:
            self._require_memory()
        self._prepare()
        indices = range(len(box_permittivity))
        solves = self._threads.map(self._solve_one, indices, box_permittivity)

        def adjoint(index: int, weights: ComplexArray) -> ComplexArray:
            try:
                return solves[index].adjoint(weights)
            except BreakdownError:
                wavelength_nm, in_box = self.wavelengths_nm[index], box_permittivity[index]
                return WholeSolve(self.model, wavelength_nm, in_box, None).adjoint(weights)

        return Solution(
            np.array([solve.amplitudes for solve in solves]),
            [solve.box_field for solve in solves],
            lambda weights: self._threads.map(adjoint, indices, weights),
        )

    def solve_fields(self, box_permittivity: FloatArray) -> ComplexArray:
        plan = self._plan
        return np.array(
            self._threads.map(
                lambda nm, in_box: WholeSolve(self.model, nm, in_box, plan).field,
                self.wavelengths_nm,
                box_permittivity,
            )
        )

    def compute_s_matrix(self, density: FloatArray) -> ComplexArray:
        model = Model(self.spec, reflection=True)
        plan = None if self.method == "superlu" else self._plan
        require_memory(costs.solve_bytes(model, "whole", self._busy, self._busy), "The S-matrix")

        def solve(wavelength_nm: float) -> ComplexArray:
            self._notify(f"the S-matrix at {wavelength_nm:.6g} nm")
            in_box = model.box_permittivity(density, wavelength_nm)[0][0]
            amplitudes = WholeSolve(model, wavelength_nm, in_box, plan).between_channels()
            return model.s_matrix(wavelength_nm, amplitudes)

        return np.array(self._threads.map(solve, self.wavelengths_nm))

    def close(self) -> None:
        self._threads.close()

    def _require_memory(self) -> None:
        count = len(self.wavelengths_nm)
        require_memory(
            costs.solve_bytes(self.model, self.method, count, self._busy),
            f"Solving this device at {count} wavelengths",
        )

    def _prepare(self) -> None:
        """Build what the threads share, before they start."""
        _ = self._fixed_parts if self.method == "condensed" else self._plan

    def _solve_one(self, index: int, in_box: FloatArray) -> CondensedSolve | WholeSolve:
        wavelength_nm = self.wavelengths_nm[index]
        if self.method == "condensed" and (fixed := self._fixed_parts[index]):
            with suppress(BreakdownError):
                return CondensedSolve(self._box, wavelength_nm, *fixed, in_box)
        return WholeSolve(
            self.model, wavelength_nm, in_box, None if self.method == "superlu" else self._plan
        )

    @cached_property
    def _plan(self) -> EliminationPlan:
        return whole_plan(self.model)

    @cached_property
    def _box(self) -> Box:
        return Box(self.model)

    @cached_property
    def _fixed_parts(self) -> list[tuple[FloatArray, Exterior] | None]:
        """For each wavelength: the empty box's ε and the exterior; None where that broke down."""
        self._notify("condensing the fixed parts")
        condenser, box = Condenser(self.model), self._box

        def condense(wavelength_nm: float) -> tuple[FloatArray, Exterior] | None:
            with suppress(BreakdownError):
                return box.frame(wavelength_nm), condenser.exterior(wavelength_nm)
            return None

        return self._threads.map(condense, self.wavelengths_nm)
