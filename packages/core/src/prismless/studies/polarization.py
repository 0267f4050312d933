"""Some of the input light has the other polarisation, which the calibration does not know."""

import numpy as np

from prismless.arrays import FloatArray
from prismless.operators.response import BandResponse
from prismless.runs.summary import basis_name, decibels, percent
from prismless.spec import Spec
from prismless.studies.trial import LEVEL, Outcome, Trial, table

_LEAK = 0.01  # of the wanted light's power: an extinction ratio of 20 dB
_FEWEST_SENSORS = 2  # that give a line's wavelength as well as its power


def other_name(spec: Spec) -> str:
    """The polarisation, TE or TM, that the spec is not for."""
    return "TM" if spec.simulation.slab_polarization == "TE" else "TE"


def not_solved(spec: Spec, reason: str) -> Outcome:
    """The outcome if the other polarisation cannot be solved, as when no guide holds it."""
    cause = reason.split(". ")[0].rstrip(".")  # its fix is for a spec's author
    return Outcome([], f"{other_name(spec)} light was not solved. {cause}.")


def against_polarization(trial: Trial, device: BandResponse, other: BandResponse) -> Outcome:
    """What a leak of the other polarisation does to a spectrum, and to a single line.

    Each sensor is taken to add the two powers. Both effects are linear in a small leak.

    Args:
        trial: for the design.
        device: the design's response.
        other: the same scatterer's, for the other polarisation.
    """
    is_tuned, trial = trial.spec.tuner is not None, trial.of_scatterer()
    device, other, name = device.without_tuner(), other.without_tuner(), other_name(trial.spec)
    nodes_nm = trial.nodes_nm + device.shift_nm
    wanted, leaking = device.at(nodes_nm), other.at(nodes_nm)
    fit = trial.fit(wanted)
    from_leak = trial.sizes(fit.spectra(trial.readings(_LEAK * leaking, 0)))["median"]
    from_noise = trial.error_from_noise(wanted, fit)
    extinction_db = max(0.0, float(decibels(from_leak / (_LEAK * from_noise))))
    transmittance = float(leaking.sum(axis=0) @ trial.weights)
    finding = (
        f"The sensors get {percent(transmittance)} of {name} light. With {percent(_LEAK)} of it "
        f"in the input, the median error in {basis_name(trial.spec)} is {percent(from_leak)}, "
        f"where {percent(LEVEL)} noise causes {percent(from_noise)}. For the two to be equal, the "
        f"input needs an extinction ratio of {extinction_db:.0f} dB."
    )
    figures = {
        "other_polarization": name,
        "other_transmittance": transmittance,
        "error_at_1_percent": from_leak,
        "error_from_noise": from_noise,
        "extinction_ratio_db": extinction_db,
    }
    wavelengths_nm = device.wavelengths_nm + device.shift_nm
    wanted, leaking = device.at(wavelengths_nm), other.at(wavelengths_nm)
    columns = {"transmittance": wanted.sum(axis=0), "other_transmittance": leaking.sum(axis=0)}
    if len(wanted) >= _FEWEST_SENSORS:
        shifts_pm = 1000 * line_shifts_nm(wavelengths_nm, wanted, _LEAK * leaking)
        largest_pm, median_pm = np.quantile(np.abs(shifts_pm), [1, 0.5]).tolist()
        columns["line_shift_pm"] = shifts_pm
        figures |= {"largest_line_shift_pm": largest_pm, "median_line_shift_pm": median_pm}
        finding += (
            f" That {percent(_LEAK)} moves a laser's wavelength, fitted with equal weights, by up "
            f"to {largest_pm:,.0f} pm, and by {median_pm:,.0f} pm at the median."
        )
    if is_tuned:
        finding += f" This is for the scatterer alone: the tuner's {name} lines are not modelled."
    return Outcome(table(wavelength_nm=wavelengths_nm, **columns), finding, figures)


def line_shifts_nm(wavelengths_nm: FloatArray, matrix: FloatArray, stray: FloatArray) -> FloatArray:
    """How far small stray readings move a line whose power and wavelength are fitted to F.

    `matrix` is F, and `stray` is added to its columns; both have shape (sensors, wavelengths).
    """
    slopes = np.gradient(matrix, wavelengths_nm, axis=1, edge_order=2)
    tangents = np.stack([matrix.T, slopes.T], axis=-1)  # by power, and by wavelength
    return (np.linalg.pinv(tangents) @ stray.T[..., None])[:, 1, 0]
