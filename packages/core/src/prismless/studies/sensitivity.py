"""How little light will do, in watts, with real detectors behind real couplers."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import constants

from prismless.arrays import FloatArray
from prismless.errors import InputError, option
from prismless.operators.response import BandResponse
from prismless.reconstruction.synthetic import MEAN_POWER
from prismless.runs.summary import basis_name, percent, watts
from prismless.spec import Spec
from prismless.studies.trial import LEVEL, Outcome, Trial, scattered_places, where_it_reaches
from prismless.studies.two_lines import SIGMAS

_USUAL_EFFICIENCY = 0.8  # electrons a photon; 1 A/W at 1550 nm
_MOST_NEP_W = 1e-6  # per √Hz; a larger one was given in another unit
_MOST_LOSS_DB = 100
_LINES = 201  # wavelengths at which the weakest line is found
_NEWTON_STEPS = 15  # the start is at most √readings too high, and each step about halves that
_POWERS_OVER_WEAKEST = np.logspace(0, 9, 19)


@dataclass(frozen=True)
class Detection:
    """The detectors, and how light reaches them.

    Attributes:
        nep_w_per_root_hz: each detector's noise-equivalent power, with its amplifier.
        responsivity_a_per_w: None for 80 % of an electron a photon, at the band's centre.
        integration_s: for one spectrum. A tuner's states share it.
        coupler_loss_db: into the chip and out of it, together.
    """

    nep_w_per_root_hz: float = 1e-13
    responsivity_a_per_w: float | None = None
    integration_s: float = 1e-3
    coupler_loss_db: float = 6.0

    def __post_init__(self) -> None:
        if not 0 <= self.nep_w_per_root_hz <= _MOST_NEP_W:
            raise InputError(
                f"{option('nep_w_per_root_hz')} must be from 0 to {_MOST_NEP_W:g}, not "
                f"{self.nep_w_per_root_hz:g}. Write 2 pW/√Hz as 2e-12."
            )
        if not 0 <= self.coupler_loss_db <= _MOST_LOSS_DB:
            raise InputError(
                f"{option('coupler_loss_db')} must be from 0 to {_MOST_LOSS_DB}, not "
                f"{self.coupler_loss_db:g}. Write a loss as a positive number."
            )
        for name in ("responsivity_a_per_w", "integration_s"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{option(name)} must be a number above 0, not {value:g}.")

    def responsivity(self, spec: Spec) -> float:
        """In A/W. Refuses one with gain, whose shot noise would come out too low."""
        if self.responsivity_a_per_w is None:
            return _USUAL_EFFICIENCY * _one_electron_a_photon(spec.band.centre_nm)
        if self.responsivity_a_per_w > (most := _one_electron_a_photon(spec.band.max_nm)):
            raise InputError(
                f"{option('responsivity_a_per_w', self.responsivity_a_per_w)} is more than one "
                f"electron a photon, which is {most:.3g} A/W at {spec.band.max_nm:g} nm. For a "
                "detector with gain, give the responsivity without it."
            )
        return self.responsivity_a_per_w


def _one_electron_a_photon(wavelength_nm: float) -> float:
    return constants.e * wavelength_nm * 1e-9 / (constants.h * constants.c)


def against_power(trial: Trial, device: BandResponse, detection: Detection) -> Outcome:
    """The weakest line that can be seen, and the error that noise causes against input power.

    A reading of P watts over a time τ has the variance (NEP² + 2·e·P/R) / 2τ: the detector's own
    noise and shot noise, in the noise bandwidth of an integrator. The source is taken as steady.
    """
    spec, responsivity = trial.spec, detection.responsivity(trial.spec)
    bandwidth_hz = spec.readings / spec.sensors.count / (2 * detection.integration_s)
    dark_variance = detection.nep_w_per_root_hz**2 * bandwidth_hz
    shot_w = 2 * constants.e / responsivity * bandwidth_hz  # variance over power
    coupled = 10 ** (-detection.coupler_loss_db / 10)

    lines_nm = spec.band.min_nm + spec.band.width_nm * scattered_places(_LINES) + device.shift_nm
    weakest_w = _weakest_lines_w(coupled * device.at(lines_nm), dark_variance, shot_w)
    median_w, worst_w = np.quantile(weakest_w, [0.5, 1], method="higher").tolist()

    matrix = coupled * trial.matrix(device)
    fit, readings = trial.fit(matrix), trial.readings(matrix, 0).clip(0)

    def error(power_w: float) -> dict[str, float]:
        unit_w = power_w / MEAN_POWER  # of the trial's spectra
        noise_w = np.sqrt(dark_variance + shot_w * unit_w * readings) * trial.deviates
        return trial.sizes(fit.spectra(noise_w / unit_w))

    powers_w = median_w * _POWERS_OVER_WEAKEST
    rows = [{"input_power_w": power_w} | error(power_w) for power_w in powers_w.tolist()]
    errors = np.array([row["median"] for row in rows])
    needed_w = where_it_reaches(LEVEL, powers_w[::-1], errors[::-1])
    finding = (
        f"With detectors of {watts(detection.nep_w_per_root_hz)}/√Hz and {responsivity:.2g} A/W, "
        f"{detection.integration_s:g} s a spectrum and {detection.coupler_loss_db:g} dB lost in "
        f"couplers, a line of {watts(median_w)} stands {SIGMAS} σ above the noise over half of the "
        f"band, and one of {watts(worst_w)} over all of it."
    )
    if needed_w:
        finding += (
            f" In {basis_name(spec)}, noise causes an error of {percent(LEVEL)} in a broad "
            f"spectrum of {watts(needed_w)} in all."
        )
    figures = vars(detection) | {
        "responsivity_a_per_w": responsivity,
        "weakest_line_w": median_w,
        "weakest_line_anywhere_w": worst_w,
        "power_for_1_percent_w": needed_w,
    }
    return Outcome(rows, finding, figures)


def _weakest_lines_w(matrix: FloatArray, dark_variance: float, shot_w: float) -> FloatArray:
    """For each column of F, the power P at which Σ (P·F)² / (dark + shot·P·F) is `SIGMAS`²."""
    shares = matrix.clip(1e-30)
    # The sum is convex in P, so Newton's steps fall steadily to the root from any P above it.
    strongest = shares.max(axis=0)
    power_w = (SIGMAS**2 * shot_w + SIGMAS * math.sqrt(dark_variance)) / strongest
    for _ in range(_NEWTON_STEPS):
        signal_w = power_w * shares
        variance = dark_variance + shot_w * signal_w
        terms = signal_w**2 / variance
        slope = (terms * (1 + dark_variance / variance)).sum(axis=0) / power_w
        power_w = power_w - (terms.sum(axis=0) - SIGMAS**2) / slope
    return power_w
