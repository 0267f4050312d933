"""Reconstruction error on the nominal device: the paper's Figs. 6 and S2."""

from typing import Any

import numpy as np

from prismless.operators.response import BandResponse
from prismless.reconstruction.estimate import estimate
from prismless.reconstruction.linear import reconstruction_matrix
from prismless.runs.summary import basis_name, percent
from prismless.studies.trial import LEVEL, RELATIVE_ALPHAS, Outcome, Trial

_LEVELS = (0.0, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1)
_AUTO_SPECTRA = 50  # `auto` fits each spectrum on its own, and costs far more than a matrix


def _orders(trial: Trial) -> list[int]:
    return sorted({trial.unknowns, max(1, trial.unknowns - 1)}, reverse=True)


def against_noise(trial: Trial, device: BandResponse) -> Outcome:
    """Each method's error against the noise level.

    A tuned device gets only least squares and Tikhonov in its own basis: the paper's other
    methods rest on polynomials, which cannot carry hundreds of unknowns.
    """
    matrix, count, is_tuned = trial.matrix(device), trial.unknowns, trial.spec.tuner is not None
    response = trial.response(matrix)
    others = {
        f"{name} {count}": reconstruction_matrix(response, name, count)
        for name in (() if is_tuned else ("equally-spaced", "gauss-legendre", "gaussian"))
    }
    # Chebyshev's and Legendre's polynomials span the same spectra, and so give the same fit.
    own = "chebyshev" if trial.spec.band.basis == "legendre" else trial.spec.band.basis
    fits = {f"{own} {order}": trial.fit(matrix, order) for order in _orders(trial)}
    rows: list[dict[str, Any]] = []
    for level in _LEVELS:
        readings = trial.readings(matrix, level)
        errors = {name: trial.quartiles(readings @ each.T) for name, each in others.items()}
        errors |= {name: trial.quartiles(fit.spectra(readings)) for name, fit in fits.items()}
        errors[f"tikhonov {count}, tuned"] = trial.tuned_tikhonov(device, level)
        if not is_tuned:
            errors["auto"] = trial.quartiles(estimate(response, readings[:_AUTO_SPECTRA]).power)
        rows += [{"method": name, "noise": level, **found} for name, found in errors.items()]
    medians = {row["method"]: row["median"] for row in rows if row["noise"] == LEVEL}
    with_auto = "" if is_tuned else f", and {percent(medians['auto'])} with auto"
    return Outcome(
        rows,
        f"At {percent(LEVEL)} sensor noise the median error is "
        f"{percent(medians[f'{own} {count}'])} with least squares in {basis_name(trial.spec)}"
        f"{with_auto}.",
        {"median_errors": medians},
    )


def against_alpha(trial: Trial, device: BandResponse) -> Outcome:
    """The Tikhonov sweep."""
    matrix = trial.matrix(device)
    fits = {order: trial.fit(matrix, order) for order in _orders(trial)}
    readings = {level: trial.readings(matrix, level) for level in (LEVEL, 0.05)}
    rows = [
        {"unknowns": order, "noise": level, "relative_alpha": relative, "alpha": alpha}
        | trial.quartiles(fit.spectra(readings[level], alpha))
        for order, fit in fits.items()
        for level in readings
        for relative, alpha in zip(RELATIVE_ALPHAS, fits[trial.unknowns].alphas, strict=True)
    ]
    full = (row for row in rows if (row["unknowns"], row["noise"]) == (trial.unknowns, LEVEL))
    best = min(full, key=lambda row: row["median"])
    ratio = best["median"] / trial.error(device)
    return Outcome(
        rows,
        f"With {basis_name(trial.spec)} at {percent(LEVEL)} noise, the best regularisation "
        f"(α = {best['alpha']:.2g}, at {best['relative_alpha']:.2g} on the figure's axis) leaves "
        f"{percent(ratio)} of the unregularised error.",
        {"alpha": best["alpha"], "relative_alpha": best["relative_alpha"], "error_ratio": ratio},
    )


def against_width(trial: Trial, device: BandResponse) -> Outcome:
    """The Gaussian basis's width sweep, with one function fewer than unknowns as in the paper."""
    matrix, order = trial.matrix(device), _orders(trial)[-1]
    inverses = {
        width: reconstruction_matrix(trial.response(matrix), "gaussian", order, width=width)
        for width in np.arange(0.5, 4.01, 0.1).round(1).tolist()
    }
    readings = {level: trial.readings(matrix, level) for level in (0.001, 0.003, LEVEL)}
    rows = [
        {"noise": level, "width": width} | trial.quartiles(readings[level] @ inverse.T)
        for level in readings
        for width, inverse in inverses.items()
    ]
    best = min((row for row in rows if row["noise"] == 0.001), key=lambda row: row["median"])
    return Outcome(
        rows,
        f"At 0.1 % noise, {order} Gaussians (one fewer than the unknowns, as in the paper) do best "
        f"at {best['width']:g} times their spacing, with a median error of "
        f"{percent(best['median'])}.",
        {"width": best["width"], "median_error": best["median"]},
    )
