"""A tuner's phase differs from that of its calibration: in all states alike, or in each its own."""

import math

import numpy as np

from prismless.operators.response import BandResponse
from prismless.runs.summary import basis_name, percent
from prismless.studies.trial import LEVEL, Outcome, Trial, correlation_length, where_it_reaches

_LINEWIDTHS = np.logspace(-4, 0, 9)  # how far the tuner's lines are moved
_JITTER_DRAWS = 4  # each serves its part of the spectra


def against_phase(trial: Trial, device: BandResponse) -> Outcome:
    """What a phase error adds to the error of least squares, and when that equals the noise's."""
    spec, tuner = trial.spec, trial.spec.tuner
    assert tuner is not None and tuner.fsr_nm is not None
    nodes_nm, matrix = trial.nodes_nm + device.shift_nm, trial.matrix(device)
    fit, exact = trial.fit(matrix), trial.readings(matrix, 0)
    nm_per_radian = tuner.fsr_nm / (2 * math.pi)
    phases = _LINEWIDTHS * tuner.feature_nm / nm_per_radian
    rng, states = np.random.default_rng(0), tuner.state_count
    patterns = {
        "offset": np.ones((1, states)),
        "jitter": rng.standard_normal((_JITTER_DRAWS, states)),
    }

    def added_error(phase_errors: np.ndarray) -> dict[str, float]:
        parts = np.array_split(trial.spectra * trial.weights, len(phase_errors))
        pairs = zip(parts, phase_errors, strict=True)
        readings = np.vstack([part @ device.at(nodes_nm, errors).T for part, errors in pairs])
        return trial.sizes(fit.spectra(readings - exact))

    from_noise = trial.error_from_noise(matrix, fit)
    rows = [
        {"kind": kind, "phase_rad": phase, "shift_pm": 1000 * nm_per_radian * phase}
        | added_error(phase * pattern)
        | {"error_from_noise": from_noise}
        for kind, pattern in patterns.items()
        for phase in phases.tolist()
    ]
    allowed = {
        kind: where_it_reaches(
            from_noise, phases, np.array([row["median"] for row in rows if row["kind"] == kind])
        )
        for kind in patterns
    }

    def spoken(phase: float | None) -> str:
        if phase is None:
            return f"no value from {1000 * phases[0]:.2g} to {1000 * phases[-1]:.3g} mrad"
        return f"{1000 * phase:.3g} mrad ({1000 * nm_per_radian * phase:.3g} pm)"

    detail_nm = correlation_length(spec) * spec.band.width_nm
    return Outcome(
        rows,
        f"With {basis_name(spec)}, on spectra with detail of {detail_nm:.2g} nm, "
        f"{percent(LEVEL)} noise causes an error of {percent(from_noise)}. The same offset in "
        f"every state's round-trip phase adds as much at {spoken(allowed['offset'])}. A random "
        f"error in each state does so at {spoken(allowed['jitter'])} rms.",
        {
            "error_from_noise": from_noise,
            "allowed_offset_rad": allowed["offset"],
            "allowed_jitter_rad": allowed["jitter"],
        },
    )
