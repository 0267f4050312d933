"""Estimators that learn their settings from each reading, and `auto`, which picks among them."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prismless.arrays import BoolArray, FloatArray, IntArray
from prismless.reconstruction.denoise import denoise
from prismless.reconstruction.evidence import NOISE_FLOORS
from prismless.reconstruction.gaussian_process import Model, Posterior, Trial, infer
from prismless.reconstruction.line_finding import blur_lines, find_lines
from prismless.reconstruction.line_search import Atoms
from prismless.reconstruction.lines import Dictionary, Line
from prismless.reconstruction.response import Response

BAYESIAN_METHODS = ("auto", "gp", "sparse", "smooth+lines")

_BATCH_NUMBERS = 600_000  # readings × the response's size, worked on at once
_LINE_ODDS = np.log(20)  # a false line is a gross error, so lines must win clearly
_STRAY_SHARE = 0.05


@dataclass(eq=False)
class Estimates:
    """Spectra, shape (count, wavelengths), and what was learnt about each."""

    power: FloatArray
    std: FloatArray | None
    methods: list[str]
    noise_level: FloatArray
    length_scale_nm: FloatArray
    alpha: FloatArray
    lines: list[tuple[Line, ...]]

    @classmethod
    def plain(cls, power: FloatArray, method: str) -> "Estimates":
        """Wrap spectra about which nothing else is known."""
        count = len(power)
        noise_level, length_scale_nm, alpha = np.full((3, count), np.nan)
        return cls(power, None, [method] * count, noise_level, length_scale_nm, alpha, [()] * count)


def learn(response: Response, readings: FloatArray, method: str, noise: str | None) -> Estimates:
    """Run one of `BAYESIAN_METHODS` on `readings`, shape (count, sensors).

    No reading's result depends on the others. All-zero readings give a spectrum of zero.
    """
    shape = len(readings), len(response.weights)
    out = Estimates.plain(np.zeros(shape), "gp" if method == "auto" else method)
    out.std = np.zeros(shape)
    cleaned, suits = denoise(response, readings)
    step = max(1, _BATCH_NUMBERS // response.matrix.size)
    for device, chosen in ((response, ~suits), (cleaned, suits)):
        learner = _Learner(Model(device, [noise] if noise else list(NOISE_FLOORS)), method, out)
        rows = np.flatnonzero(chosen & readings.any(axis=1))
        for start in range(0, len(rows), step):
            learner.fill(rows[start : start + step], readings)
    if method == "auto":
        out.power.clip(0, out=out.power)
    return out


class _Learner:
    """Fills in rows of `out` under one model."""

    def __init__(self, model: Model, method: str, out: Estimates) -> None:
        self.model, self.method, self.out = model, method, out

    @cached_property
    def dictionary(self) -> Dictionary:
        """The line shapes, built only if some reading needs them."""
        return Dictionary(self.model)

    def fill(self, rows: IntArray, readings: FloatArray) -> None:
        """Reconstruct these rows of `readings`."""
        sizes = np.sqrt(np.mean(readings[rows] ** 2, axis=1))
        scaled, units = readings[rows] / sizes[:, None], sizes / self.model.gain
        doubtful, to_beat = np.ones(len(rows), bool), np.full(len(rows), -np.inf)
        if self.method in ("auto", "gp"):
            smooth = infer(Trial(self.model, scaled), self.model.flat, smooth=True)
            self._store(rows, units, smooth, has_length=True)
            doubtful = _may_hold_lines(smooth) & (self.method == "auto")
            to_beat = smooth.log_evidence + _LINE_ODDS
        for index in np.flatnonzero(doubtful):
            trial = Trial(self.model, scaled[[index]])
            self._try_lines(rows[index], trial, units[index], to_beat[index])

    def _try_lines(self, row: int, trial: Trial, unit: float, to_beat: float) -> None:
        dictionary = copy(self.dictionary)  # the search adds atoms that suit this reading alone
        found = {"sparse": find_lines(dictionary, trial, smooth=False, rival=to_beat)}
        if self.method != "sparse":
            atoms, posterior = found["sparse"]
            hint = atoms if len(atoms) <= 4 or posterior.log_evidence[0] > to_beat else ()
            found["smooth+lines"] = find_lines(dictionary, trial, smooth=True, hint=hint)
        method = self.method
        if method == "auto":
            method = max(found, key=lambda name: found[name][1].log_evidence[0])
        atoms, posterior = found[method]
        if self.method == "auto" and (not atoms or posterior.log_evidence[0] < to_beat):
            return
        if atoms:
            smooth = method != "sparse"
            atoms, posterior = blur_lines(dictionary, trial, atoms, posterior, smooth=smooth)
        powers = posterior.powers[0, posterior.powers.shape[1] - len(atoms) :]
        if method == "smooth+lines":
            atoms, powers = self._without_stray_light(dictionary, atoms, powers, posterior)
        self._store(np.array([row]), np.array([unit]), posterior, has_length=method != "sparse")
        self.out.lines[row] = dictionary.merge(atoms, powers * unit)
        self.out.methods[row] = "gp" if self.method == "auto" and not atoms else method

    def _without_stray_light(
        self, dictionary: Dictionary, atoms: Atoms, powers: FloatArray, posterior: Posterior
    ) -> tuple[Atoms, FloatArray]:
        """Take weak lines at the band's very edge out of the spectrum.

        A background seldom stops where the calibration does, and light from just outside gives
        nearly the same readings as a line at the edge.
        """
        centres = dictionary.centres[list(atoms)]
        margin = max(0.25 / self.model.response.sensors, 0.5 / len(self.model.positions))
        stray = np.minimum(centres, 1 - centres) < min(margin, 0.01)
        stray &= np.abs(powers) < _STRAY_SHARE * posterior.mean[0] @ self.model.response.weights
        chosen = np.array(atoms, int)
        posterior.mean[0] -= dictionary.shapes[:, chosen[stray]] @ powers[stray]
        return tuple(chosen[~stray].tolist()), powers[~stray]

    def _store(
        self, rows: IntArray, units: FloatArray, fit: Posterior, *, has_length: bool
    ) -> None:
        out = self.out
        low, high = self.model.response.band_nm
        assert out.std is not None
        out.power[rows] = fit.mean * units[:, None]
        out.std[rows] = np.sqrt(fit.variance) * units[:, None]
        out.noise_level[rows] = fit.noise_level
        out.length_scale_nm[rows] = fit.length * (high - low) if has_length else np.nan


def _may_hold_lines(smooth: Posterior) -> BoolArray:
    """Tell which readings are worth the search for lines, which cannot be done in batches.

    Lines leave a mark on a smooth fit: it turns rough, noisy or negative, or one line helps it.
    """
    negative = smooth.mean.min(axis=1) < 0
    return (smooth.length < 0.15) | (smooth.noise_level > 0.2) | negative | (smooth.line_gain > 7)
