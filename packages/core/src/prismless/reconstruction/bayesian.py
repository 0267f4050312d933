"""Run the methods that learn their settings from each reading, on a whole series."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from prismless.arrays import FloatArray
from prismless.reconstruction import cautions
from prismless.reconstruction.denoise import NoiseTail
from prismless.reconstruction.explanation import Doubt, Explanation
from prismless.reconstruction.faults import InstrumentFault, find_fault
from prismless.reconstruction.problem import Estimates, InverseProblem, Line
from prismless.reconstruction.sensitivity import blind_stretches
from prismless.reconstruction.weighing import Explainer

BAYESIAN_METHODS = ("auto", "positive", "gp", "sparse", "smooth+lines", "library")

_SETS_EXAMINED = 3  # a fault belongs to the instrument, so a few sets of a series show it
_MEASURED = 2.0  # standard deviations by which light in a blind stretch must stand out to be kept


class BayesianMethod:
    """One of `BAYESIAN_METHODS`, prepared for one device and one set of options."""

    def __init__(self, method: str, problem: InverseProblem) -> None:
        self._method, self._response = method, problem.response
        self._options = problem.noise, problem.library, problem.calibration_error
        self._tail = NoiseTail.of(problem.response)
        self._blind = blind_stretches(problem.response)

    @cached_property
    def _as_given(self) -> Explainer:
        return Explainer(self._response, *self._options)

    @cached_property
    def _denoised(self) -> Explainer:
        assert self._tail is not None
        return Explainer(self._tail.without, *self._options)

    def __call__(self, problem: InverseProblem) -> Estimates:
        """No spectrum depends on the other sets. Readings of zero give a spectrum of zero."""
        method, readings, count = self._method, problem.readings, len(problem.readings)
        power, std = np.zeros((2, count, len(self._response.weights)))
        predicted, (noise_level, length) = np.zeros(readings.shape), np.full((2, count), np.nan)
        methods = ["gp" if method == "auto" else method] * count
        lines: list[tuple[Line, ...]] = [()] * count
        doubts: list[frozenset[Doubt]] = [frozenset()] * count
        faults: dict[int, InstrumentFault | None] = {}

        sizes = np.sqrt(np.einsum("ij,ij->i", readings, readings) / readings.shape[1])
        lit = np.flatnonzero(sizes).tolist()
        problem.advance(count - len(lit))
        examined = lit[:: -(-len(lit) // _SETS_EXAMINED) or 1] * (method in ("auto", "positive"))
        for row in lit:
            values, size = readings[row] / sizes[row], float(sizes[row])
            is_noise = self._tail is not None and self._tail.is_absent_from(values)
            explainer = self._denoised if is_noise else self._as_given
            explainer.note = problem.note
            known = None if problem.noise_std is None else problem.noise_std[row] / size
            observation = explainer.observe(method, values, known)
            found = explainer.explain(method, observation)
            if row in examined:
                faults[row] = find_fault(explainer, observation, found)
            found, unit = self._dark_where_blind(found), size / explainer.device.gain
            power[row], std[row] = found.mean * unit, np.sqrt(found.variance) * unit
            predicted[row] = size * (explainer.device.matrix @ found.mean + found.undrawn)
            methods[row], noise_level[row] = found.method, found.noise_level
            length[row], doubts[row] = found.length, found.doubts
            lines[row] = tuple(
                replace(line, power=line.power * unit, power_std=line.power_std * unit)
                for line in found.lines
            )
            problem.advance(1)

        warnings = cautions.about_faults(problem, faults, sizes)
        warnings += cautions.about_doubts(doubts, method)
        if method in ("auto", "positive", "library"):
            warnings += cautions.about_signal_taken_for_noise(problem, predicted)
        low, high = self._response.band_nm
        return Estimates(
            power,
            std,
            methods,
            noise_level,
            length * (high - low),
            lines=lines,
            predicted=predicted,
            warnings=warnings,
        )

    def _dark_where_blind(self, found: Explanation) -> Explanation:
        """Put no power where the sensors are blind, unless it is measured or a library knows it."""
        if not self._blind or found.method == "library":
            return found
        weights, axis = self._response.weights, self._response.wavelengths_nm
        emptied: FloatArray = np.zeros(len(axis))
        for stretch in self._blind:
            power, std = found.mean[stretch], np.sqrt(found.variance[stretch])
            has_line = any(
                axis[stretch][0] <= line.wavelength_nm <= axis[stretch][-1]
                and line.power > _MEASURED * line.power_std
                for line in found.lines
            )
            is_measured = has_line or (power - _MEASURED * std) @ weights[stretch] > 0
            emptied[stretch] = not is_measured
        mean = found.mean * (1 - emptied)
        # Nothing is known there, so the error bar is as large as the spectrum is elsewhere.
        variance = np.where(emptied, mean**2 @ weights / ((1 - emptied) @ weights), found.variance)
        lines = [line for line in found.lines if np.interp(line.wavelength_nm, axis, emptied) < 1]
        return replace(found, mean=mean, variance=variance, lines=tuple(lines))
