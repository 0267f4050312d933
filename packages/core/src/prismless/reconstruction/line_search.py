"""The methods `sparse` and `smooth+lines`: find the set of lines with the most evidence.

Lines are added one at a time from a dictionary, and Gauss-Newton steps then move their centres
and widths freely, off the calibration's grid. Such pursuit alone mistakes two close lines for one
between them, so the search also drops, replaces, splits and merges lines. Their evidence and
their error bars are those of Laplace's approximation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from math import lgamma
from typing import Any

import numpy as np
from scipy.special import softmax

from prismless.arrays import FloatArray
from prismless.reconstruction.evidence import Mixture, Posterior, fit_columns
from prismless.reconstruction.explanation import Explanation
from prismless.reconstruction.lines import (
    FULL_WIDTH,
    NARROWEST,
    PRIOR_RANGES,
    Dictionary,
    LineShape,
    Profile,
    draw_line,
)
from prismless.reconstruction.noise import Observation
from prismless.reconstruction.nonnegative import is_quick_to_fit, nonnegative_fit
from prismless.reconstruction.problem import Line

BROAD = 0.02
"""A wider line, as a share of the band, may as well be a part of a smooth background."""

_MOST_LINES = 24
_PATIENCE = 2  # lines added without gain before giving up: one of several explains little
_FEW = 4  # more wide lines than this, if they are broad or lose to a rival, only imitate it
_LEAST_WORK = 6e8  # numbers read, in about a second; a larger device gets about its SVD's time
_WORK_A_CALL = 2e5  # NumPy's overhead, in the same unit
_HOPELESS = 8.0  # in log evidence: lines this far behind a rival are not worth revising
_LINE_PRICE = 20.0  # in log evidence: more than is saved by doing without a line
_SWEEPS = 3  # passes over all the lines
_MOVING = 3  # the lines nearest to a change move with it, and the rest keep their places
_PAIR_POOL = 128  # sharp atoms among which every pair is tried
_MOST_STEPS = 12
_SETTLED = 0.2  # a gain, in χ², too small to be worth another step
_LONGEST_STEP = np.array([0.25, 0.5, 0.8])  # in `PRIOR_RANGES`
_DEEPEST_DIP = 2.0  # times the background's mean; a dip cannot remove light that is not there
_STRAY_SHARE = 0.05  # of the total power; a weaker line at the band's edge is light from outside
_ON_SAMPLE = 2.5  # standard deviations within which a precise line is drawn on a single sample

Setting = tuple[int, int]


@dataclass(frozen=True, eq=False)
class LineFit:
    """Some lines with their best powers, under one setting of the noise and the background.

    Attributes:
        lines, powers: One entry for each line.
        level: The background's mean, or 0.
        columns: Whitened readings, shape (sensors, k): those of the flat background if there is
            one, of each line, and of its derivatives times its power.
        residual: Whitened, shape (sensors,).
        score: The log evidence; minus infinity if the lines need negative light.
    """

    lines: tuple[LineShape, ...]
    setting: Setting
    powers: FloatArray
    level: float
    columns: FloatArray
    residual: FloatArray
    score: float = -np.inf

    @cached_property
    def misfit(self) -> float:
        """The residual's squared length."""
        return float(self.residual @ self.residual)

    @cached_property
    def derivatives(self) -> int:
        """The number of the lines' centres, widths and orders."""
        return sum(line.profile.parameters for line in self.lines)


class LineSearch:
    """The search for one set of readings, in the dark or on a background."""

    def __init__(self, dictionary: Dictionary, mixture: Mixture, observation: Observation) -> None:
        """`mixture` describes the noise and whatever lies under the lines."""
        self._dictionary, self._mixture, self._observation = dictionary, mixture, observation
        self._device = dictionary.device
        self._flat = mixture.components[0].prior.shape_responses
        # A line spends two or three numbers, and some must be left to tell whether it fits.
        self._limit = int(np.clip(self._device.response.rank // 3, 1, _MOST_LINES))
        self._atom_lengths: dict[int, tuple[FloatArray, FloatArray]] = {}
        matrix = self._device.matrix
        self._work_left = max(_LEAST_WORK, matrix.size * min(matrix.shape) / 2)

    def start(self, hint: Sequence[LineShape] = (), rival: float = -np.inf) -> LineFit:
        """Return the best lines that pursuit, a pair or `hint` gives.

        `rival` is another explanation's log evidence; lines that only imitate it are given up.
        """
        empties = [self._linear((), setting) for setting in self._first_settings()]
        best = self._grown(max(map(self._longer, empties), key=_score), rival)
        # Until the lines are right, the noise that suits them best may be one in which the dimmest
        # readings rule, and hide a pair. So in the dark it is sought under the first noise too.
        settings = dict.fromkeys([best.setting] if self._flat.size else [best.setting, (0, 0)])
        guesses = [
            (self._best_pair(self._linear((), setting), line.centre)[: self._limit], setting)
            for setting in settings
            for line in best.lines[:1]
        ]
        guesses.append((tuple(hint) or self._nonnegative_start(best.setting), best.setting))
        for lines, setting in guesses:
            if lines:
                start = self._pruned(self._settled(self._fitted(lines, setting)))
                best = max(best, start, key=_score)
        return best

    def revise(self, trial: LineFit, rival: float = -np.inf) -> LineFit:
        """Change one or two lines at a time until nothing helps, unless `rival` is far ahead."""
        for _ in range(_SWEEPS if trial.score >= rival - _HOPELESS else 0):
            before, trial = trial, self._grown(trial, rival)
            for index in reversed(range(len(trial.lines))):
                if index < len(trial.lines) and not self._is_spent(trial):
                    trial = max(trial, *self._changes(trial, index), key=_score)
            trial = self._pruned(self._settled(self._fitted(trial.lines, trial.setting)))
            if trial.score < before.score + 1 or self._is_spent(trial):
                return max(before, trial, key=_score)
        return trial

    def gain_of_one_line(self) -> float:
        """Return the log likelihood that the best atom adds to the background alone."""
        empty = self._settled(self._linear((), (0, 0)))
        explained = self._explained(empty).max() / (empty.misfit + 1e-100)
        return float(-len(empty.residual) / 2 * np.log1p(-np.clip(explained, 0, 1 - 1e-12)))

    # The moves of the search.

    def _is_spent(self, trial: LineFit) -> bool:
        """Many lines are worked on only for so long. They are mostly patches on a smooth shape."""
        return self._work_left < 0 and sum(line.width > 0 for line in trial.lines) > 2

    def _first_settings(self) -> list[Setting]:
        """Each noise in the dark. A rough background would swallow the lines, so each length."""
        parts = self._mixture.components
        if not self._flat.size:
            return [(index, 0) for index in range(len(parts))]
        empty = Posterior(self._mixture, self._observation)
        ratios, noise = empty.fit.log_evidence.argmax(axis=1), parts[empty.best[0]].noise
        own = [(index, int(ratios[index])) for index, c in enumerate(parts) if c.noise is noise]
        return list(dict.fromkeys([empty.best, *own[:_FEW]]))

    def _nonnegative_start(self, setting: Setting) -> tuple[LineShape, ...]:
        """Return the strongest clusters of non-negative least squares, which finds combs."""
        device = self._device
        if self._flat.size or not is_quick_to_fit(device.matrix):
            return ()
        joined = np.column_stack([device.matrix, self._observation.values])
        joined = self._mixture.whiten(setting, joined)
        powers = nonnegative_fit(joined[:, :-1], joined[:, -1]) * device.response.weights
        lit = np.flatnonzero(powers)
        clusters = np.split(lit, np.flatnonzero(np.diff(lit) > 2) + 1) if lit.size else []
        clusters.sort(key=lambda cluster: -powers[cluster].sum())
        centres = [np.average(device.positions[each], weights=powers[each]) for each in clusters]
        return tuple(LineShape.of(device, Profile.SHARP, at, 0) for at in centres[: self._limit])

    def _grown(self, trial: LineFit, rival: float) -> LineFit:
        """Add lines one at a time, and return the best set seen."""
        best = trial
        while len(trial.lines) < min(self._limit, len(best.lines) + _PATIENCE):
            least_width = BROAD if best.score > rival else 0
            is_imitation = sum(line.width > least_width for line in trial.lines) > _FEW
            if is_imitation or self._is_spent(trial) or (longer := self._longer(trial)) is trial:
                break
            trial, best = longer, max(best, longer, key=_score)
        return best

    def _longer(self, trial: LineFit) -> LineFit:
        """Add the best atom, in the profile that suits it; or return `trial` if none fits."""
        if (line := self._best_atom(trial)) is None:
            return trial
        longer = self._fitted((*trial.lines, line), trial.setting, near=line.centre)
        if longer.score > trial.score:
            longer = max(longer, *self._other_profiles(longer, len(trial.lines)), key=_score)
        # The setting moves little once there are many lines, and it then costs the most.
        count = len(longer.lines)
        return self._settled(longer) if count <= _FEW or count % _FEW == 0 else longer

    def _pruned(self, trial: LineFit) -> LineFit:
        """Drop the least significant line for as long as that helps."""
        while len(trial.lines) > 1:
            values = trial.columns[:, : trial.columns.shape[1] - trial.derivatives]
            doubts = np.diag(np.linalg.pinv(values.T @ values, hermitian=True))
            significance = trial.powers / np.sqrt(doubts[-len(trial.lines) :] + 1e-100)
            weakest = int((np.abs(significance) if self._flat.size else significance).argmin())
            rest = trial.lines[:weakest] + trial.lines[weakest + 1 :]
            shorter = self._in_place_of(trial, rest, trial.lines[weakest].centre)
            if shorter.score < trial.score:
                break
            trial = shorter
        return trial

    def _changes(self, trial: LineFit, index: int) -> Iterator[LineFit]:
        """Put none, one or two lines in place of a line, and of it and its next neighbour."""
        line = trial.lines[index]
        yield from self._other_profiles(trial, index)
        beyond = [other for other in trial.lines if other.centre > line.centre]
        groups = [[line], [line, min(beyond, key=_centre)]] if beyond else [[line]]
        for group in groups:
            rest = tuple(other for other in trial.lines if other not in group)
            centre = float(np.mean([each.centre for each in group]))
            without = self._linear(rest, trial.setting)
            if len(group) == 1:
                yield self._in_place_of(trial, rest, centre)
            if one := self._best_atom(without):
                yield self._in_place_of(trial, (*rest, one), one.centre)
            if len(rest) + 2 <= self._limit and (pair := self._best_pair(without, centre)):
                yield self._in_place_of(trial, (*rest, *pair), centre)

    def _other_profiles(self, trial: LineFit, index: int) -> Iterator[LineFit]:
        line, lines = trial.lines[index], list(trial.lines)
        sample = 1 / len(self._device.positions)
        width = line.width or max(sample, 0.1 / len(trial.residual))
        starts = [(Profile.SHARP, 0.0), (Profile.GAUSSIAN, width)]
        if line.width:
            starts.append((Profile.LORENTZIAN, width))
        if line.width > 3 * sample:  # steep sides give a fit little to steer by, so start twice
            starts += [(Profile.FLAT_TOP, width), (Profile.FLAT_TOP, 1.6 * width)]
        for profile, start in starts:
            if profile is not line.profile:
                lines[index] = LineShape.of(self._device, profile, line.centre, start)
                yield self._in_place_of(trial, lines, line.centre)

    # Choosing from the dictionary.

    def _best_atom(self, trial: LineFit) -> LineShape | None:
        explained = self._explained(trial)
        return self._dictionary.line(int(explained.argmax())) if explained.max() > 0 else None

    def _explained(self, trial: LineFit) -> FloatArray:
        """Return the squared residual that each atom would explain; 0 if it cannot be light."""
        dictionary, mixture = self._dictionary, self._mixture
        index, span = trial.setting[0], _span(trial)
        sizes, vectors = mixture.components[index].noise.sizes, mixture.components[index].vectors
        if index not in self._atom_lengths:  # whitening the atoms themselves would take too long
            whole = np.einsum("ak,ak,k->a", dictionary.responses, dictionary.responses, sizes**-2)
            inside = (dictionary.responses @ (vectors / sizes[:, None])) ** 2
            self._atom_lengths[index] = whole, inside
        whole, inside = self._atom_lengths[index]
        self._work_left -= dictionary.responses.size
        probes = mixture.damp(trial.setting, np.column_stack([trial.residual, span]))
        overlaps = dictionary.responses @ (probes / sizes[:, None])
        lengths = whole - inside @ (1 - mixture.damping[trial.setting][: inside.shape[1]])
        lengths -= (overlaps[:, 1:] ** 2).sum(axis=1)
        powers = overlaps[:, 0] / np.where(lengths > 1e-11 * whole, lengths, np.inf)
        is_light = powers * dictionary.heights > -_DEEPEST_DIP * max(trial.level, 0)
        return powers * overlaps[:, 0] * is_light

    def _best_pair(self, trial: LineFit, centre: float) -> tuple[LineShape, ...]:
        """Return the two sharp atoms near `centre` that together explain the most, if any do."""
        positions = self._device.positions
        reach = max(8 / self._device.response.rank, 4 / len(positions))
        pool = np.flatnonzero(np.abs(positions - centre) <= reach)
        if len(pool := pool[:: 1 + len(pool) // _PAIR_POOL]) < 2:
            return ()
        columns = self._mixture.whiten(trial.setting, self._dictionary.responses[pool].T)
        span = _span(trial)
        columns -= span @ (span.T @ columns)
        columns /= np.linalg.norm(columns, axis=0) + 1e-100
        cosines, overlaps = columns.T @ columns, trial.residual @ columns
        sines = 1 - cosines**2
        first = (overlaps[:, None] - cosines * overlaps) / np.where(sines > 1e-10, sines, np.inf)
        explained = first * overlaps[:, None]
        explained = (explained + explained.T) * ((first > 0) & (first.T > 0))
        best = divmod(int(explained.argmax()), len(pool))
        return tuple(self._dictionary.line(pool[atom]) for atom in best if explained[best] > 0)

    # Fitting given lines.

    def _in_place_of(self, trial: LineFit, lines: Sequence[LineShape], near: float) -> LineFit:
        """Fit lines that differ from the trial's near one place, as far as they may beat it."""
        saved = max(trial.derivatives - sum(line.profile.parameters for line in lines), 0.2)
        enough = trial.misfit * np.exp(min(saved * _LINE_PRICE / len(trial.residual), 50))
        return self._fitted(tuple(lines), trial.setting, near, enough)

    def _linear(self, lines: tuple[LineShape, ...], setting: Setting) -> LineFit:
        """Fit the powers alone."""
        count = self._flat.shape[1] + len(lines)
        joined = np.column_stack([self._flat, *_columns(lines), self._observation.values])
        joined = self._mixture.whiten(setting, joined)
        touched = self._mixture.components[setting[0]].vectors.size + 3 * joined.size
        self._work_left -= _WORK_A_CALL + touched * (2 + joined.shape[1] / 16)
        values, readings = joined[:, :count], joined[:, -1]
        normal = values.T @ values
        normal.flat[:: count + 1] = normal.diagonal() * (1 + 1e-13) + 1e-100
        fitted: Any = np.linalg.solve(normal, readings @ values)
        level, powers = fitted[: self._flat.shape[1]].sum(), fitted[self._flat.shape[1] :]
        joined[:, count:-1] *= _for_each_parameter(powers, lines)
        residual = readings - values @ fitted
        return LineFit(lines, setting, powers, float(level), joined[:, :-1], residual)

    def _fitted(
        self,
        lines: tuple[LineShape, ...],
        setting: Setting,
        near: float | None = None,
        enough: float = np.inf,
    ) -> LineFit:
        """Fit lines by Levenberg-Marquardt steps, and score them.

        Only those nearest to `near` move, if it is given. A fit is given up once it promises
        never to bring the misfit down to `enough`.
        """
        moving = np.ones(len(lines), bool)
        if near is not None:
            moving[np.argsort([abs(line.centre - near) for line in lines])[_MOVING:]] = False
        trial, caution = self._linear(lines, setting), 0.0
        reach = sum(min(2 * line.profile.reach * line.width, 1) for line in compress(lines, moving))
        for step in range(_MOST_STEPS if lines else 0):
            stepped, promised = self._step(trial, moving, caution)
            settled = _SETTLED * self._variance(trial)
            if promised < settled or (step and trial.misfit - 2 * promised > enough):
                break
            moved = self._linear(stepped, setting)
            self._work_left -= reach * self._device.matrix.size
            if (gain := trial.misfit - moved.misfit) > 0:
                trial, caution = moved, caution / 10
            else:
                caution = max(10 * caution, 0.1)
            if 0 < gain < settled / 2 or caution > 10:
                break
        return self._scored(trial)

    def _step(
        self, trial: LineFit, moving: FloatArray, caution: float
    ) -> tuple[tuple[LineShape, ...], float]:
        """Return the lines after one damped step, and the fall in the misfit that it promises."""
        normal, slope = trial.columns.T @ trial.columns, trial.residual @ trial.columns
        first = len(normal) - trial.derivatives
        added = normal.diagonal() * 1e-13 + 1e-100
        stiffness = caution + 1e12 * (1 - _for_each_parameter(moving, trial.lines))
        added[first:] += self._variance(trial) + stiffness * normal.diagonal()[first:]
        step = np.linalg.solve(normal + np.diag(added), slope)
        lines = []
        for line, moves in zip(trial.lines, moving, strict=True):
            count = line.profile.parameters
            own, first = step[first : first + count], first + count
            own = own / max(1, (np.abs(own) / _LONGEST_STEP[:count]).max())
            parameters = line.parameters + own * PRIOR_RANGES[:count]
            lines.append(LineShape(self._device, line.profile, parameters) if moves else line)
        return tuple(lines), float(step @ slope)

    def _variance(self, trial: LineFit) -> float:
        """The noise's variance that the residual implies."""
        freedom = max(len(trial.residual) - trial.columns.shape[1], 1)
        least = max(self._observation.least_noise, self._observation.precision)
        return max(trial.misfit / freedom, least**2)

    def _scored(self, trial: LineFit) -> LineFit:
        if not trial.columns.size or trial.columns.shape[1] >= max(len(trial.residual), 3):
            return trial
        floor = -_DEEPEST_DIP * max(trial.level, 0)
        for line, power in zip(trial.lines, trial.powers, strict=True):
            if power <= 0 and (not floor or power * line.spectrum().max() <= floor):
                return trial
        fitted = np.append([trial.level][: self._flat.shape[1]], trial.powers)
        # The residual is kept apart, so that a step which was not taken earns nothing.
        joined = np.column_stack([trial.columns, trial.columns[:, : len(fitted)] @ fitted])
        gram = joined.T @ joined
        gram[-1, -1] += trial.misfit
        fit = fit_columns(gram, self._observation, self._ridge(trial))
        score = fit.log_evidence + self._mixture.log_priors(fit.variance, trial.setting)
        return replace(trial, score=float(score) + _log_prior(trial.lines))

    def _posterior(self, trial: LineFit) -> Posterior:
        """Fit these lines, linearised about where they are, under every setting."""
        columns = np.column_stack([np.empty((len(trial.residual), 0)), *_columns(trial.lines)])
        columns[:, len(trial.lines) :] *= _for_each_parameter(trial.powers, trial.lines)
        self._work_left -= sum(part.vectors.size for part in self._mixture.components) * 3
        return Posterior(self._mixture, self._observation, columns, self._ridge(trial))

    def _ridge(self, trial: LineFit) -> FloatArray:
        """The parameters' priors, for `fit_columns`: each has a standard deviation of 1."""
        return np.full(trial.derivatives, self._variance(trial))

    def _settled(self, trial: LineFit) -> LineFit:
        """Move to the noise and the background that suit these lines best."""
        if (setting := self._posterior(trial).best) == trial.setting:
            return trial
        return max(self._fitted(trial.lines, setting), trial, key=_score)

    # The answer.

    def explanation(self, trial: LineFit) -> Explanation:
        """Turn lines that the search found into a spectrum with error bars, and a list of them."""
        device, flats = self._device, self._flat.shape[1]
        if not trial.lines and not flats:  # no line gives these readings, so all of them is noise
            dark, noise = np.zeros(len(device.positions)), self._observation.noises[0]
            return Explanation("sparse", dark, dark + 1, -np.inf, 1.0, noise)
        # The lines stay where they were fitted. That they may lie elsewhere only widens the bars.
        free = self._posterior(trial)
        values = np.array([line.columns[:, 0] for line in trial.lines]).T
        fixed = Posterior(self._mixture, self._observation, values if trial.lines else None)
        found = fixed.explanation("smooth+lines" if flats else "sparse")
        powers, stds = fixed.coefficients()[0][flats:], free.coefficients()[1][flats:]
        mean, variance = found.mean, (loose := free.explanation(found.method)).variance
        undrawn, listed, first = np.zeros(len(trial.residual)), [], len(trial.lines)
        total = mean @ device.response.weights + powers.sum()
        for index, (line, power) in enumerate(zip(trial.lines, powers.tolist(), strict=True)):
            count = line.profile.parameters
            doubts = np.minimum(stds[first : first + count], 1) * PRIOR_RANGES[:count]
            first += count
            if flats and _is_stray(line, power / total):
                continue
            shape, square = draw_line(*self._possibilities(trial, index, doubts))
            mean += power * shape
            variance += (power**2 + stds[index] ** 2) * square - (power * shape) ** 2
            undrawn += power * (line.columns[:, 0] - device.matrix @ shape)
            listed.append(_listed(line, power, float(stds[index]), doubts))
        if not flats:  # "dark" means only that a background would be lost in the noise
            variance += (loose.noise_level * total) ** 2
        return replace(
            found,
            mean=mean,
            variance=variance.clip(0),
            log_evidence=trial.score + free.log_evidence - float(free.fit.log_evidence[free.best]),
            noise_level=loose.noise_level,
            lines=tuple(sorted(listed, key=lambda line: line.wavelength_nm)),
            undrawn=undrawn,
        )

    def _possibilities(
        self, trial: LineFit, index: int, doubts: FloatArray
    ) -> tuple[list[LineShape], FloatArray, float]:
        """Return the shapes that a line may have, their probabilities, and its centre's doubt."""
        device, positions, line = self._device, self._device.positions, trial.lines[index]
        if line.width:  # the three-point Gauss-Hermite rule in its log width
            steps = np.outer([-(3**0.5), 0, 3**0.5], np.eye(len(doubts))[1]) * min(doubts[1], 0.5)
            shapes = [LineShape(device, line.profile, line.parameters + step) for step in steps]
            return shapes, np.array([1, 4, 1]) / 6, doubts[0]
        # A line that looks sharp may have any width that the device cannot resolve.
        narrowest = NARROWEST / len(positions)
        widths = narrowest * 1.6 ** np.arange(np.log(1 / device.response.rank / narrowest) / 0.47)
        shapes = [line, *(LineShape.of(device, Profile.GAUSSIAN, line.centre, w) for w in widths)]
        others = trial.lines[:index], trial.lines[index + 1 :]
        fits = [self._linear((*others[0], each, *others[1]), trial.setting) for each in shapes]
        misfits = np.array([fit.misfit for fit in fits])
        shares = softmax(-misfits / (2 * self._variance(trial)) - np.log(_width_odds(len(widths))))
        # A lab often tests with the laser that calibrated, at one of the same wavelengths.
        nearest = positions[np.abs(positions - line.centre).argmin()]
        centre_std = float(doubts[0])
        if abs(nearest - line.centre) < _ON_SAMPLE * centre_std < 0.5 / len(positions):
            shapes[0], centre_std = LineShape.of(device, Profile.SHARP, nearest, 0), 0.0
        kept = np.flatnonzero(shares > 1e-3)
        return [shapes[each] for each in kept], shares[kept] / shares[kept].sum(), centre_std


def _width_odds(widths: int) -> FloatArray:
    """A sharp line is as likely as all widths together, of which about ten are ever tried."""
    return np.array([1.0, *[10.0] * widths])


def _is_stray(line: LineShape, share: float) -> bool:
    """Tell whether a line on a background is light from just outside the band.

    A background seldom stops where the calibration does, and the rest of it gives nearly the same
    readings as a weak line at the edge.
    """
    sensors, samples = line.device.matrix.shape
    margin = min(max(0.25 / sensors, 0.5 / samples), 0.01)
    return min(line.centre, 1 - line.centre) < margin and abs(share) < _STRAY_SHARE


def _listed(line: LineShape, power: float, power_std: float, doubts: FloatArray) -> Line:
    low, high = line.device.response.band_nm
    width_nm = FULL_WIDTH * line.width * (high - low)
    return Line(
        wavelength_nm=low + line.centre * (high - low),
        power=power,
        width_nm=width_nm,
        wavelength_std_nm=float(doubts[0] * (high - low)),
        power_std=power_std,
        width_std_nm=float(doubts[1] * width_nm) if line.width else np.nan,
    )


def _log_prior(lines: Sequence[LineShape]) -> float:
    """The prior of a set of lines, in which each further line is less likely."""
    count = len(lines)
    rarity = count * np.log(2) + max(count - 2, 0) * np.log(3)
    profiles = sum(np.log(line.profile.probability) for line in lines)
    return float(profiles + lgamma(count + 1) - rarity)


def _columns(lines: Sequence[LineShape]) -> list[FloatArray]:
    """Each line's readings, and then each one's derivatives."""
    return [line.columns[:, 0] for line in lines] + [line.columns[:, 1:] for line in lines]


def _for_each_parameter(values: FloatArray, lines: Sequence[LineShape]) -> FloatArray:
    return np.repeat(values, [line.profile.parameters for line in lines]) if lines else values


def _span(trial: LineFit) -> FloatArray:
    """Return an orthonormal basis of the readings that the trial's powers can change."""
    return np.linalg.qr(trial.columns[:, : trial.columns.shape[1] - trial.derivatives])[0]


def _score(trial: LineFit) -> float:
    return trial.score


def _centre(line: LineShape) -> float:
    return line.centre
