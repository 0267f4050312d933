"""Explain one reading by lines, alone or on a smooth background."""

import numpy as np

from prismless.reconstruction.gaussian_process import Posterior, Trial, infer
from prismless.reconstruction.line_search import Atoms, Search
from prismless.reconstruction.lines import Dictionary
from prismless.reconstruction.profiles import FittedLine

_FEW = 5  # polishing more lines than this is slow
_HOPELESS = 25.0  # in log evidence


def find_lines(
    dictionary: Dictionary, trial: Trial, *, smooth: bool, hint: Atoms = (), rival: float = -np.inf
) -> tuple[Atoms, Posterior]:
    """Return the best atoms for a single reading, and the posterior given them.

    Its evidence includes the atoms' prior. With `smooth`, the first of its powers is the
    background's. `hint` is one more place to start from. Fitted lines are added to `dictionary`.
    A start whose evidence is far below `rival`, that of another explanation, is not polished.
    """
    model = dictionary.model
    noise = "mixed" if "mixed" in model.noises else model.noises[0]
    # A rough background would swallow the lines, so start from a few smooth ones.
    lengths = list(model.bases)[2:-1:3][:4] or list(model.bases)[:1]
    starts = []
    for length in lengths if smooth else [None]:
        search = Search(dictionary, trial.covariance(noise, length))
        guesses = [search.grow(()), search.prune(hint if smooth else search.nonnegative_start())]
        starts += [(search.score(atoms), atoms, search) for atoms in guesses]
    starts.sort(key=lambda start: -start[0])
    score, atoms, search = starts[0]
    if len(atoms) > _FEW and score < rival - _HOPELESS:
        atoms = search.refine(atoms, split=False)
        if len(atoms) > _FEW:
            return atoms, _posterior(dictionary, trial, atoms, smooth)
        starts = [(score, atoms, search)]
    if len(atoms) > _FEW or (starts[1:] and starts[1][1] == atoms):
        del starts[1:]
    found = [(search.improve(atoms), search) for _, atoms, search in starts[:2]]
    atoms = max(found, key=lambda pair: pair[1].score(pair[0]))[0]

    posterior = _posterior(dictionary, trial, atoms, smooth)
    likeliest = trial.covariance(posterior.noise[0], posterior.length[0] if smooth else None)
    search = Search(dictionary, likeliest)
    polished = search.improve(atoms)
    for _ in range(2):
        if (refined := search.refine(polished)) == polished:
            break
        polished = search.improve(refined)
    if polished == atoms:
        return atoms, posterior
    return polished, _posterior(dictionary, trial, polished, smooth)


def blur_lines(
    dictionary: Dictionary, trial: Trial, atoms: Atoms, posterior: Posterior, *, smooth: bool
) -> tuple[Atoms, Posterior]:
    """Replace each atom by the average of those that fit about as well, and widen the bars.

    A line whose centre or width the device cannot tell is then drawn as uncertain as it is.
    """
    likeliest = trial.covariance(posterior.noise[0], posterior.length[0] if smooth else None)
    search = Search(dictionary, likeliest)
    options = [search.alternatives(atoms, atom) for atom in atoms]
    blurred, variances = [], []
    for atom, (others, shares) in zip(atoms, options, strict=True):
        shapes = dictionary.shapes[:, others]
        mean = shapes @ shares
        variances.append(((shapes * shapes) @ shares - mean**2).clip(0))
        line = FittedLine(mean, dictionary.centres[atom], dictionary.widths[atom], 0.0)
        blurred.append(dictionary.add(line))
    posterior = _posterior(dictionary, trial, tuple(blurred), smooth)
    posterior.variance += posterior.powers[:, -len(atoms) :] ** 2 @ np.array(variances)
    return tuple(blurred), posterior


def _posterior(dictionary: Dictionary, trial: Trial, atoms: Atoms, smooth: bool) -> Posterior:
    shapes = dictionary.shapes[:, list(atoms)].toarray()
    if smooth or not atoms:
        shapes = np.hstack([dictionary.model.flat, shapes])
    posterior = infer(trial, shapes, smooth=smooth)
    posterior.log_evidence += dictionary.log_prior(atoms)
    return posterior
