"""Explain one set of readings by a Bayesian method, or weigh them all by evidence, as `auto` does.

Everything here is in the units of a `ScaledDevice`: each set of readings has a mean square of 1.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from prismless.arrays import FloatArray
from prismless.reconstruction.evidence import Component, GaussianPrior, Mixture, Posterior
from prismless.reconstruction.explanation import Doubt, Explanation, average
from prismless.reconstruction.gaussian_process import (
    SWEEP_ERROR_PROBABILITY,
    SmoothPrior,
    sweep_errors,
)
from prismless.reconstruction.library import LibraryPrior
from prismless.reconstruction.line_search import BROAD, LineFit, LineSearch
from prismless.reconstruction.lines import Dictionary, LineShape
from prismless.reconstruction.noise import BEST_PRECISION, Noise, Observation, candidate_noises
from prismless.reconstruction.nonnegative import nearest_nonnegative
from prismless.reconstruction.positive import PositivePrior
from prismless.reconstruction.response import Response, ScaledDevice

# Odds are natural logarithms of ratios of evidence.
_GAUSSIAN_ODDS = 1.0  # only about a third of its prior is positive light, and that third counts
_LINE_ODDS = 1.5  # a false line is a gross error, so lines must be 20 times likelier
_NEGLIGIBLE_ODDS = 5.0  # an explanation this far behind the best is left out of the average
_NEGATIVE_ODDS = 15.0  # negative light this far ahead points to a wrong calibration
_UNLIKE_ODDS = 2.0  # a library this far behind does not describe the light

# A smooth fit within these limits leaves nothing for the slower explanations to do.
_PLAIN_LENGTH = 0.25  # of the band
_PLAIN_NOISE = 0.08
_PLAIN_DEPTH = 0.25  # the spectrum's lowest value over its mean
_PLAIN_LINE_GAIN = 7.0  # in log likelihood, from the best single line

_UNMODELLED = 0.003  # of the errors that a rough sweep may have; so much is left after fitting them
_TYPICAL_VARIATION = 0.3  # of a smooth spectrum, in proportion to which `gp` takes those errors
_DETAIL_OVER_BARS = 1.5  # in variance
_MOST_DETAIL = 4.0  # over the rank, as a share of the spectrum: about what fluorescent lamps hide
_ROUNDING = 1e-3  # of the mean power: a value this little below zero is as good as zero
_CHANGE_LENGTH = 0.05  # of the band: the reach of a change that lifts a spectrum above zero


class Explainer:
    """The Bayesian methods on one device. Each prior is built when a reading first needs it."""

    def __init__(
        self,
        response: Response,
        noise: str | None = None,
        library: FloatArray | None = None,
        calibration_error: float = 0.0,
    ) -> None:
        """The arguments are those of an `InverseProblem`."""
        self.device, self._noise = ScaledDevice(response), noise
        self._library = None if library is None else LibraryPrior(self.device, library)
        self._calibration_error = calibration_error
        self._sweep_errors = sweep_errors(self.device)
        roughness = float(np.linalg.norm(self._sweep_errors)) / np.sqrt(response.sensors)
        self._precision = max(BEST_PRECISION, _UNMODELLED * roughness)
        self.note: Callable[[str], None] = lambda step: None
        """Told of each step that takes long on a large device."""

    @cached_property
    def smooth(self) -> SmoothPrior:
        """The prior of the method `gp`."""
        return SmoothPrior(self.device, self._sweep_errors, lambda step: self.note(step))

    @cached_property
    def positive(self) -> PositivePrior:
        """The prior of the method `positive`."""
        return PositivePrior(self.device)

    @cached_property
    def _dictionary(self) -> Dictionary:
        return Dictionary(self.device)

    @cached_property
    def _steady_noises(self) -> list[Noise]:
        return candidate_noises(self.device.flat_signal, self._noise, None)

    def observe(self, method: str, values: FloatArray, known: FloatArray | None) -> Observation:
        """Gather scaled readings, shape (sensors,), with the noises that `method` will try.

        `known` holds their standard deviations, if they are known.
        """
        known = known if known is not None and known.any() else None
        known_level = 0.0 if known is None else float(np.sqrt(known @ known / len(known)))
        least = float(np.hypot(known_level, self._calibration_error))
        if method not in ("gp", "library") or self._noise:
            noises = candidate_noises(self.device.signal(values), self._noise, known)
        elif known is None:
            # Broadband light gives each sensor about what flat light does. A noise that goes
            # with that is the same in every frame, so its decompositions are made only once.
            noises = self._steady_noises
        else:
            noises = candidate_noises(self.device.flat_signal, None, known)
        return Observation(values, noises, least, self._precision)

    def explain(self, method: str, observation: Observation) -> Explanation:
        """Return one method's belief about the light."""
        if method == "gp":
            return self._by_gaussian_process(observation)
        if method == "positive":
            return self._with_unseen_detail(self._by_positive(observation))
        if method == "library":
            return self._by_library(observation)
        if method == "auto":
            return self._weigh(observation)
        dark = self._search_in_darkness(observation)
        trial = dark.start()
        if method == "sparse":
            return dark.explanation(dark.revise(trial))
        lit = self._search_on_background(observation)
        return lit.explanation(lit.revise(lit.start(_narrow(trial))))

    def _by_gaussian_process(self, observation: Observation) -> Explanation:
        return Posterior(self.smooth.mixture(observation.noises), observation).explanation("gp")

    def _by_positive(self, observation: Observation, noise: Noise | None = None) -> Explanation:
        """With the default noise, unless another is given: to try each would triple the work."""
        self.note("fitting positive light")
        noise = noise or next(each for each in observation.noises if each.is_default)
        found = self.positive.explain(observation, noise)
        if not self._sweep_errors.size:
            return found
        doubted = self.positive.explain(observation, noise, _TYPICAL_VARIATION * self._sweep_errors)
        return average([found, doubted.favoured(np.log(SWEEP_ERROR_PROBABILITY))])

    def _by_library(self, observation: Observation) -> Explanation:
        assert self._library is not None
        is_told = self._noise or observation.noises is not self._steady_noises
        noise = next(each for each in observation.noises if each.is_default) if is_told else None
        found = self._library.explain(observation, noise)
        if self._library.is_far_from(observation.values, min(found.noise_level, _PLAIN_NOISE / 2)):
            general = self._by_positive(self.observe("positive", observation.values, None))
            if found.log_evidence < general.log_evidence - _UNLIKE_ODDS:
                found = replace(found, doubts=frozenset([Doubt.LIBRARY]))
        return self._lifted(found)

    def _by_lines(self, observation: Observation, rival: float) -> list[Explanation]:
        """Explain by lines in the dark and on a background, unless `rival` is far likelier."""
        self.note("searching for lines")
        searches = self._search_in_darkness(observation), self._search_on_background(observation)
        dark = searches[0].start(rival=rival)
        trials = dark, searches[1].start(_narrow(dark), max(rival, dark.score))
        found = []
        # The likelier goes first, and may then leave the other no hope.
        for search, start in sorted(zip(searches, trials, strict=True), key=lambda x: -x[1].score):
            trial = search.revise(start, rival)
            rival = max(rival, trial.score)
            # A trial's score is that of its best setting alone, which the others add to.
            if trial.score >= rival - 2 * _NEGLIGIBLE_ODDS:
                found.append(search.explanation(trial))
        return found

    def _search_in_darkness(self, observation: Observation) -> LineSearch:
        sensors, samples = self.device.matrix.shape
        unread = np.empty((sensors, 0))
        darkness = GaussianPrior(np.empty((0, samples)), unread, np.empty((samples, 0)), unread)
        mixture = Mixture([Component(darkness, noise) for noise in observation.noises])
        return LineSearch(self._dictionary, mixture, observation)

    def _search_on_background(self, observation: Observation) -> LineSearch:
        backgrounds = self.smooth.backgrounds(observation.noises)
        return LineSearch(self._dictionary, backgrounds, observation)

    def _weigh(self, observation: Observation) -> Explanation:
        """Average every explanation that the evidence allows."""
        gaussian = self._by_gaussian_process(observation)
        if self._library is None and self._is_plain(gaussian, observation):
            return gaussian
        # Few sensors say little of the kind of noise, and nothing if a smooth fit is wrong.
        is_clear = len(observation.values) > PositivePrior.MOST_KNOTS
        positive = self._by_positive(observation, gaussian.noise if is_clear else None)
        candidates = [positive]

        def admit(explanation: Explanation) -> None:
            best = max(each.log_evidence for each in candidates)
            if explanation.log_evidence > best - _NEGLIGIBLE_ODDS:
                candidates.append(self._lifted(explanation))

        admit(gaussian.favoured(_GAUSSIAN_ODDS))
        if typical := self._library and self._library.explain(observation, positive.noise):
            admit(typical)
        broad = max(each.log_evidence for each in candidates)
        with_lines = self._by_lines(observation, broad)
        for each in with_lines:
            named = each if each.lines else replace(each, method="gp")
            admit(named.favoured(-_LINE_ODDS))
        found = self._with_unseen_detail(average(candidates))

        doubts = set()
        if typical and typical.log_evidence < found.log_evidence - _UNLIKE_ODDS:
            doubts.add(Doubt.LIBRARY)
        lasers = [each for each in with_lines if each.log_evidence > broad and _are_lasers(each)]
        if lasers and not found.lines:
            doubts.add(Doubt.LINES)
            found = replace(found, lines=max(lasers, key=lambda each: each.log_evidence).lines)
        signed = max(each.log_evidence for each in (gaussian, *with_lines))
        if signed > found.log_evidence + _NEGATIVE_ODDS:
            doubts.add(Doubt.NEGATIVE_LIGHT)
        return replace(found, doubts=frozenset(doubts))

    def _is_plain(self, smooth: Explanation, observation: Observation) -> bool:
        """Tell whether a smooth fit is so gentle, close and bright that the rest would agree."""
        return bool(
            smooth.length > _PLAIN_LENGTH
            and smooth.noise_level < _PLAIN_NOISE
            and smooth.mean.min() > _PLAIN_DEPTH * smooth.mean.mean()
            and self._search_on_background(observation).gain_of_one_line() < _PLAIN_LINE_GAIN
        )

    def _with_unseen_detail(self, explanation: Explanation) -> Explanation:
        """Widen the bars for detail that is finer than the priors', such as a lamp's lines.

        The bars pinch where a broad sensor fixes the local mean, yet fine detail is no better
        known there. It is taken to be a little larger than the typical bar, up to a limit that
        falls as sensors are added.
        """
        weights, mean = self.device.response.weights, explanation.mean
        typical = explanation.variance @ weights / (mean**2 @ weights + np.finfo(float).tiny)
        share = min(
            _DETAIL_OVER_BARS * float(typical), (_MOST_DETAIL / self.device.response.rank) ** 2
        )
        detail = share * (mean**2 + (mean @ weights) ** 2) / 2
        return replace(explanation, variance=explanation.variance + detail)

    def _lifted(self, explanation: Explanation) -> Explanation:
        """Impose positive light on an explanation that did not assume it.

        Any negative power is removed in a way that keeps the fit to the readings. The evidence
        pays the larger of two prices: the chance that the worst value is not negative, and the
        fit that could not be kept.
        """
        mean, spread = explanation.mean, np.sqrt(explanation.variance) + _ROUNDING
        log_chance = float(log_ndtr((mean / spread).min()))
        if mean.min() < 0:
            noise = explanation.noise_level * explanation.noise.sizes
            matrix = self.device.matrix / noise[:, None]
            slack = spread**2 * _CHANGE_LENGTH / self.device.response.weights
            mean = nearest_nonnegative(mean, slack, matrix)
            lost = np.mean((matrix @ (mean - explanation.mean)) ** 2)
            log_chance = min(log_chance, -len(noise) * float(np.log1p(lost)) / 2)
        return replace(explanation, mean=mean).favoured(log_chance)


def _narrow(trial: LineFit) -> list[LineShape]:
    """Return the lines that are more than a part of a background."""
    return [line for line in trial.lines if line.width < BROAD]


def _are_lasers(explanation: Explanation) -> bool:
    """Tell whether there are lines, and all are too sharp to resolve."""
    return bool(explanation.lines) and all(
        line.power > 0 and not line.width_nm for line in explanation.lines
    )
