"""The costly half of a design's cost: solving each chip, and its objective's gradient."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicSpline

from prismless.arrays import FloatArray
from prismless.errors import InputError, SolverError
from prismless.operators.base import MeasurementOperator
from prismless.operators.response import best_shift_nm
from prismless.operators.tuned import Readout
from prismless.optimization.objective import DesignObjective
from prismless.optimization.objective_parcel import ObjectiveParcel
from prismless.optimization.recipes import FINE_GRID
from prismless.optimization.variations import Sample, seen_by_operator
from prismless.optimization.wavelengths import (
    estimate_shift_nm,
    largest_shift_nm,
    shift_on_grid_nm,
    solved_wavelengths,
)
from prismless.parallel import Workers
from prismless.quadrature import weighted_basis
from prismless.spec import Spec
from prismless.spec.variation import Variation, varied_spec

OperatorFactory = Callable[..., MeasurementOperator]
"""Makes an operator from a spec, its wavelengths in nm, and the keyword `reflection`."""

_MOST_OPEN = 5  # operators: as many as a fixed sample has chips, and a 2D run has thicknesses
_STRAYING_COST = 4.0  # in log(objective), of a band that lies its whole slack away
_REFLECTION_WEIGHT = 0.3  # in log(objective), of a reflection e times too high across the band
_REFLECTION_MARGIN_DB = 3  # for peaks between the nodes, the repairs and a finer grid
_MOST_LISTED = 64  # singular values in a row of the history


class Conditions(NamedTuple):
    """On which grid a stage solves, where it looks for the band, and for which objective.

    Attributes:
        grid: the resolution, as a multiple of the spec's.
        shift_nm: how far to the red that grid's curves lie.
        slack_nm: how far the band may stray beyond `band.drift_nm`, at a price. A new grid or a new
            estimate of its shift then pulls the design over, and does not cut off a channel.
        warms_up: see `Stage`.
        spread_nm: the objective is the mean over the band and its copies this far to each side.
    """

    grid: float = 1.0
    shift_nm: float = 0.0
    slack_nm: float = 0.0
    warms_up: bool = False
    spread_nm: float = 0.0


class SolvedChips(NamedTuple):
    """The objective of some chips.

    Attributes:
        cost: the mean of their objectives, on the optimiser's logarithmic scale.
        to_densities: its gradient, shape (chips, x, y).
        to_regularisation: its derivative with respect to `Variables.regularisation`.
        figures: the worst chip's row of the history.
    """

    cost: float
    to_densities: FloatArray
    to_regularisation: float
    figures: dict[str, float]


class _Band(NamedTuple):
    """One chip's cost over one placing of its band; `to_solved` has the solved F's shape."""

    cost: float
    to_solved: FloatArray
    to_regularisation: float
    figures: dict[str, float]


class ChipSolver:
    """Solves a design's chips, on any grid. Use it in a `with` block, which closes its operators.

    Args:
        objective: what to minimise; it knows the nominal device.
        create: makes the operators that this process uses.
        workers: where to solve several chips at once; None for one after another.
        create_for_a_worker: makes the operators there.
    """

    def __init__(
        self,
        objective: DesignObjective,
        create: OperatorFactory,
        workers: Workers | None = None,
        create_for_a_worker: OperatorFactory | None = None,
    ) -> None:
        self.objective, self._spec, self._workers = objective, objective.spec, workers
        self._create, self._create_for_a_worker = create, create_for_a_worker or create
        self._parcel = ObjectiveParcel(objective, travels=workers is not None)
        self._conditions = Conditions()
        self._open: dict[Variation, MeasurementOperator] = {}

    def solve(
        self, densities: FloatArray, sample: Sample, conditions: Conditions, regularisation: float
    ) -> SolvedChips:
        """One solve and one adjoint solve for each chip of `sample`, with its density."""
        jobs = [
            (density, variation, sample.seed, conditions, regularisation)
            for density, variation in zip(densities, sample.variations, strict=True)
        ]
        if self._workers is None or len(jobs) == 1:
            chips = [self._solve_one(*job) for job in jobs]
        else:
            elsewhere = partial(_solve_alone, self._spec, self._parcel, self._create_for_a_worker)
            finished = dict(self._workers.run([partial(elsewhere, *job) for job in jobs]))
            chips = [finished[number] for number in range(len(jobs))]
        return SolvedChips(
            float(np.mean([chip.cost for chip in chips])),
            np.concatenate([chip.to_densities for chip in chips]) / len(chips),
            float(np.mean([chip.to_regularisation for chip in chips])),
            max(chips, key=lambda chip: chip.cost).figures,
        )

    def grid_shift_nm(self, density: FloatArray, grid: float, last_estimate_nm: float) -> float:
        """How far to the red the spec's own grid puts this pattern's curves, from two solves."""
        grid, curves = min(grid, 1.0), []
        for each in (grid, FINE_GRID):
            shift_nm = shift_on_grid_nm(last_estimate_nm, each)
            conditions = Conditions(each, shift_nm, largest_shift_nm(self._spec))
            operator = self._operator(conditions, Variation())
            curves.append(CubicSpline(operator.wavelengths_nm, operator.forward(density), axis=1))
        grid = self._on_grid(self._spec, grid).simulation.resolution_per_um
        grid /= self._spec.simulation.resolution_per_um
        return estimate_shift_nm(self._spec, grid, curves[0], curves[1], shift_nm)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def _operator(self, conditions: Conditions, variation: Variation) -> MeasurementOperator:
        """The operator of a varied scatterer. It stays usable until the next call."""
        if conditions != self._conditions:
            self.__exit__()
            self._conditions = conditions
        variation = seen_by_operator(self._spec, variation)
        if variation not in self._open:
            if len(self._open) == _MOST_OPEN:
                self._open.pop(next(iter(self._open))).close()
            scatterer = varied_spec(self._spec.without_tuner(), variation)
            reach_nm = self._spec.band.drift_nm + conditions.slack_nm + conditions.spread_nm
            self._open[variation] = self._create(
                self._on_grid(scatterer, conditions.grid),
                solved_wavelengths(self._spec, reach_nm) + conditions.shift_nm,
                reflection=self._spec.optimization.max_reflection_db is not None,
            )
        return self._open[variation]

    @staticmethod
    def _on_grid(spec: Spec, grid: float) -> Spec:
        with suppress(InputError):  # too coarse to be allowed: keep the spec's grid
            resolution = grid * spec.simulation.resolution_per_um
            return spec.updated(simulation={"resolution_per_um": resolution})
        return spec

    def _solve_one(
        self,
        density: FloatArray,
        variation: Variation,
        seed: int,
        conditions: Conditions,
        regularisation: float,
    ) -> SolvedChips:
        spec, objective = self._spec, self.objective
        if conditions.warms_up and objective.is_built_in and objective.name == "inverse-power":
            objective = DesignObjective(spec.updated(optimization={"objective": "log-determinant"}))
        operator = self._operator(conditions, variation)
        solved, to_density = operator.vjp(density)

        def readout(stray_nm: float) -> Readout:
            solved_nm = operator.wavelengths_nm - conditions.shift_nm - stray_nm
            return Readout(spec, solved_nm, objective.wavelengths_nm)

        def straying_cost(stray_nm: float) -> float:
            beyond_nm = abs(stray_nm) - spec.band.drift_nm
            return _STRAYING_COST * (beyond_nm / conditions.slack_nm) ** 2 if beyond_nm > 0 else 0.0

        spread_nm = conditions.spread_nm
        offsets_nm = [0.0, -spread_nm, spread_nm] if spread_nm else [0.0]

        def band_cost(shift_nm: float) -> float:
            response, reflection = np.split(readout(shift_nm).apply(solved), [spec.readings])
            return (
                objective.cost(response, regularisation, seed)
                + _reflection_cost(spec, reflection)[0]
            )

        def cost_at(stray_nm: float) -> float:
            costs = [band_cost(stray_nm + offset_nm) for offset_nm in offsets_nm]
            return float(np.mean(costs)) + straying_cost(stray_nm)

        # At the best shift the cost does not change with it, so the gradient may hold it fixed.
        stray_nm = best_shift_nm(spec, cost_at, spec.band.drift_nm + conditions.slack_nm)
        bands = [
            self._judge(objective, readout(stray_nm + offset_nm), solved, regularisation, seed)
            for offset_nm in offsets_nm
        ]
        figures = {"bias_nm": variation.bias_nm}
        if spec.fabrication.thickness_error_nm:
            figures["thickness_error_nm"] = variation.thickness_nm
        if spec.band.drift_nm or largest_shift_nm(spec):
            figures["band_shift_nm"] = stray_nm
        return SolvedChips(
            float(np.mean([band.cost for band in bands])) + straying_cost(stray_nm),
            to_density(np.mean([band.to_solved for band in bands], axis=0))[None],
            float(np.mean([band.to_regularisation for band in bands])),
            figures | bands[0].figures,
        )

    def _judge(
        self,
        objective: DesignObjective,
        readout: Readout,
        solved: FloatArray,
        regularisation: float,
        seed: int,
    ) -> _Band:
        spec = self._spec
        response, reflection = np.split(readout.apply(solved), [spec.readings])
        found = objective.evaluate(response, regularisation, seed)
        if not (np.isfinite(found.cost) and np.isfinite(found.to_response).all()):
            raise SolverError(
                "The objective is infinite: F does not have full rank. Some sensors get no light, "
                "or the same light; try another seed, or fewer band.unknowns."
                if objective.is_built_in
                else f"The objective {objective.name} or its gradient is not finite, for an F "
                f"from {response.min():.3g} to {response.max():.3g}. Make it finite for any F ≥ 0."
            )
        value = found.value if objective is self.objective else self.objective.value(response)
        reflection_cost, to_reflection = _reflection_cost(spec, reflection)
        return _Band(
            found.cost + reflection_cost,
            readout.pullback(np.vstack([found.to_response, to_reflection])),
            found.to_regularisation,
            {"objective": value, **_band_figures(spec, response)},
        )


def _solve_alone(
    spec: Spec, parcel: ObjectiveParcel, create: OperatorFactory, *job: object
) -> SolvedChips:
    """One chip, as a worker's job."""
    with ChipSolver(parcel.open(spec), create) as solver:
        return solver._solve_one(*job)  # type: ignore[arg-type]


def _reflection_cost(spec: Spec, reflection: FloatArray) -> tuple[float, FloatArray]:
    """What reflection above the spec's limit costs, and the gradient; shape (0 or 1, nodes)."""
    limit_db = spec.optimization.max_reflection_db
    if limit_db is None:
        return 0.0, reflection
    aim = 10 ** ((limit_db - _REFLECTION_MARGIN_DB) / 10)
    excess = np.log(reflection.clip(aim) / aim)
    weight = _REFLECTION_WEIGHT / reflection.size
    return weight * float(np.sum(excess**2)), 2 * weight * excess / reflection.clip(aim)


def _band_figures(spec: Spec, response: FloatArray) -> dict[str, float]:
    """The history's figures for F at the objective's nodes."""
    projected = response @ weighted_basis(spec.band.basis, response.shape[1], spec.band.unknowns)
    sigmas = np.linalg.svd(projected, compute_uv=False)
    listed: Sequence[int] = range(len(sigmas)) if len(sigmas) <= _MOST_LISTED else (0, -1)
    with np.errstate(divide="ignore"):  # a user's objective need not mind a σ of 0
        return {
            "nuclear_norm": np.sum(1 / sigmas),
            "condition_number": sigmas[0] / sigmas[-1],
            # The first function of either basis is 1.
            "transmittance": projected[:, 0].sum() * spec.sensors.count / spec.readings,
        } | {f"singular_value_{n % len(sigmas) + 1}": sigmas[n] for n in listed}
