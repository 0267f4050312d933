"""The studies of a chip in use, each against something independent."""

import math

import numpy as np
import pytest
from scipy import constants
from scipy.optimize import least_squares

import prismless
from prismless.operators.response import BandResponse
from prismless.runs.folder import stored_response
from prismless.runs.solver import Solver
from prismless.studies.phase import against_phase
from prismless.studies.polarization import against_polarization
from prismless.studies.reflection import solve_reflection
from prismless.studies.sensitivity import Detection, against_power
from prismless.studies.temperature import drift_pm_per_k
from prismless.studies.trial import Trial
from support import refusal, tiny_spec

AXIS_NM = np.linspace(1500, 1600, 401)
RING = {"kind": "ring", "fsr_nm": 16, "linewidth_nm": 1.0, "states": 20}


def bank_spec(sensors, unknowns=None, **tables):
    return tiny_spec(
        band={"unknowns": unknowns or sensors, "basis": "cosine"},
        region={"width_um": 10},
        sensors={"count": sensors},
        **tables,
    )


def filters(sensors, wavelengths_nm=AXIS_NM, offset_nm=0.0):
    """Even Gaussian passbands of peak 0.4."""
    pitch_nm = 100 / sensors
    centres_nm = 1500 + offset_nm + pitch_nm * (np.arange(sensors)[:, None] + 0.5)
    return 0.4 * np.exp(-2 * ((wavelengths_nm - centres_nm) / pitch_nm) ** 2)


@pytest.mark.slow
def test_indices_that_all_grow_alike_stretch_the_spectrum_by_as_much(tiny_run, tmp_path):
    # Maxwell's equations hold n and λ only as n/λ, so 1e-4 of n moves 1550 nm by 155 pm.
    solid, void = tiny_run.spec.indices(1550)
    slopes = {"solid_thermo_optic_per_k": 1e-4 * solid, "void_thermo_optic_per_k": 1e-4 * void}
    run = prismless.adopt(tiny_run.spec.updated(materials=slopes), tiny_run.density, tmp_path / "r")
    result = prismless.evaluate(run, only=["temperature"], warming_k="-30:60", processes=1)
    study = result.summary["studies"]["warming"]
    # One shift stands for a stretch, which is 3 % less and more at the band's ends.
    assert study["shift_pm_per_k"] == pytest.approx(155, rel=0.02) and study["range_k"] == [-30, 60]
    alone = drift_pm_per_k(stored_response(run), run.density, Solver("fdfd"))
    assert alone == pytest.approx(155, rel=0.02)
    unwarmed = study["median_error_by_kelvin"]["0"]
    assert study["worst_corrected_error"] < 1.05 * unwarmed < study["worst_error"] / 1.1


@pytest.mark.slow
def test_a_gap_in_a_wide_guide_reflects_as_a_thin_film(tmp_path):
    wide, gap_um = {"width_um": 4.0}, 0.2
    spec = tiny_spec(
        band={"unknowns": 1},
        input=wide | {"wedge_length_um": 0},
        region=wide | {"length_um": gap_um},
        sensors=wide | {"count": 1},
        simulation={"resolution_per_um": 30},
    )
    outcome = solve_reflection(spec, np.zeros(spec.region.shape), Solver("fdfd"))
    solid, void = spec.indices(1550)
    face = ((solid - void) / (solid + void)) ** 2
    for row in outcome.rows[::100]:  # Airy's formula, for a plane wave
        fringe = 4 * face * math.sin(2000 * math.pi * void * gap_um / row["wavelength_nm"]) ** 2
        expected_db = 10 * math.log10(fringe / ((1 - face) ** 2 + fringe))
        # The mode is no plane wave: it meets the gap at 4°, and its tails miss it.
        assert row["reflection_db"] == pytest.approx(expected_db, abs=0.3)
    assert outcome.figures["worst_at_nm"] == 1500 and outcome.figures["mean_db"] < -1
    assert not solve_reflection(spec, np.zeros(spec.region.shape), Solver("meep")).rows


def test_a_leak_moves_a_line_as_far_as_a_full_fit_finds():
    spec = bank_spec(8)
    device, other = (BandResponse(spec, AXIS_NM, filters(8, offset_nm=nm)) for nm in (0, 20))
    rows = against_polarization(Trial(spec, 20), device, other).rows
    for row in rows[100:301:50]:
        true_nm = row["wavelength_nm"]
        readings = (filters(8, true_nm) + 0.01 * filters(8, true_nm, 20))[:, 0]
        fit = least_squares(lambda p, y=readings: p[0] * filters(8, p[1])[:, 0] - y, [1, true_nm])
        # The study is linear in the leak, whose square is a hundredth of it.
        assert row["line_shift_pm"] == pytest.approx(1000 * (fit.x[1] - true_nm), rel=0.02)


def test_light_that_the_sensors_see_alike_only_adds_its_power():
    spec = bank_spec(8)
    device, other = (BandResponse(spec, AXIS_NM, share * filters(8)) for share in (1, 0.5))
    figures = against_polarization(Trial(spec, 500), device, other).figures
    # Half of 1 %, of spectra whose rms is √(3² + 1) over a mean of 3.
    assert figures["error_at_1_percent"] == pytest.approx(0.005 * math.sqrt(10) / 3, rel=0.03)
    assert figures["largest_line_shift_pm"] < 1e-6
    needed = 0.01 * figures["error_from_noise"] / figures["error_at_1_percent"]
    assert figures["extinction_ratio_db"] == pytest.approx(-10 * math.log10(needed))


@pytest.mark.parametrize("sensors", [1, 16])
def test_the_weakest_line_at_the_detectors_limit_and_at_the_photons(sensors):
    spec = bank_spec(sensors, 1)
    device = BandResponse(spec, AXIS_NM, np.full((sensors, len(AXIS_NM)), 0.5 / sensors))

    def weakest_w(nep):
        detection = Detection(nep, 0.9, integration_s=0.02, coupler_loss_db=10)
        return against_power(Trial(spec, 5), device, detection).figures["weakest_line_w"]

    # Five σ is 25 electrons in all, or five times NEP·√(25 Hz) on each of the sensors, summed.
    assert weakest_w(0) == pytest.approx(25 * constants.e / (0.9 * 0.02 * 0.05), rel=1e-6, abs=0)
    assert weakest_w(1e-9) == pytest.approx(5 * 5e-9 * math.sqrt(sensors) / 0.05, rel=1e-6, abs=0)


def test_the_error_against_power_is_that_of_counted_electrons():
    spec, rng = bank_spec(6), np.random.default_rng(1)
    trial, device = Trial(spec, 3000), BandResponse(spec, AXIS_NM, filters(6))
    outcome = against_power(trial, device, Detection(5e-15, 1.0, 1e-3, coupler_loss_db=0))
    power_w = outcome.figures["power_for_1_percent_w"]
    matrix = filters(6, trial.nodes_nm)
    electrons_a_unit = power_w / 3 * 1e-3 / constants.e
    mean = electrons_a_unit * trial.readings(matrix, 0).clip(0)
    # A dark current I has the noise current √(2eI) in each √Hz.
    dark = (5e-15) ** 2 / (2 * constants.e) * 1e-3 / constants.e
    assert 0.1 < dark / mean.mean() < 10  # so both kinds of noise count
    counted = rng.poisson(mean + dark) - dark
    errors = trial.fit(matrix).spectra((counted - mean) / electrons_a_unit)
    assert trial.sizes(errors)["median"] == pytest.approx(0.01, rel=0.04)  # two samples of 3,000


def test_an_offset_in_the_phase_acts_as_a_shift_of_the_spectrum():
    # Behind a flat scatterer, and within one period, the ring's phase is all that tells wavelength.
    ring = RING | {"fsr_nm": 125, "linewidth_nm": 2.0, "states": 100}
    spec = bank_spec(1, 40, tuner=ring)
    device = BandResponse(spec, AXIS_NM, np.full((1, len(AXIS_NM)), 0.5))
    trial = Trial(spec, 200)
    # The band's edges do not move with the spectrum, so it is faded out there.
    trial.spectra *= np.sin(np.pi * (trial.nodes_nm - 1500) / 100) ** 2
    outcome = against_phase(trial, device)
    slope = trial.sizes(np.gradient(trial.spectra, trial.nodes_nm, axis=1))["median"]
    row = outcome.rows[4]
    assert row["shift_pm"] == pytest.approx(1000 * 125 * row["phase_rad"] / (2 * math.pi))
    # The free spectral range changes by ±6 % across the band.
    assert row["median"] == pytest.approx(slope * row["shift_pm"] / 1000, rel=0.03)
    allowed = row["phase_rad"] * outcome.figures["error_from_noise"] / row["median"]
    assert outcome.figures["allowed_offset_rad"] == pytest.approx(allowed, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--bias-sigma-nm", 2500], "would remove the smallest features. Give less than 20"),
        (["--warming-k", "300"], "--warming-k -20:45"),
        (["--warming-k", "10:-10"], "the coldest and the warmest"),
        (["--nep-w-per-root-hz", 2], "Write 2 pW/√Hz as 2e-12"),
        (["--responsivity-a-per-w", 9], "more than one electron a photon"),
        (["--coupler-loss-db", -6], "as a positive number"),
        (["--integration-s", "nan"], "must be a number above 0"),
        (["--only", "phase"], "needs a [tuner]"),
        (["--only", "nois"], "no study 'nois'"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_is_solved(own_run, flags, message):
    assert message in refusal("evaluate", own_run.path, *flags)
    assert not [*own_run.path.glob("members"), *own_run.path.glob("evaluate*")]
