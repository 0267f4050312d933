"""The figures that papers quote, against closed forms and against reconstruction itself."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, least_squares, minimize_scalar
from scipy.special import erfinv

import prismless
from prismless import InputError
from prismless.operators.response import BandResponse
from prismless.runs.results import evaluations
from prismless.studies import resolution
from support import PAPER_DESIGN, command, refusal, tiny_spec

AXIS_NM = np.linspace(1500, 1600, 201)


def bank(sigma_nm, axis_nm=AXIS_NM, pitch_nm=2.0):
    """Gaussian filters of peak 1, which go on beyond the band."""
    centres_nm = np.arange(1470, 1631, pitch_nm)
    return np.exp(-0.5 * ((axis_nm - centres_nm[:, None]) / sigma_nm) ** 2)


def figures(matrix, axis_nm=AXIS_NM, **options):
    result = prismless.evaluate_calibration(matrix, wavelengths_nm=axis_nm, **options)
    return result.summary["studies"]["resolution"]


def gap_of_bank_nm(sigma_nm, noise, *, any_width, pitch_nm=2.0):
    """With the sums over filters as integrals. A peak reads as a Gaussian of width t ≥ σ."""
    scale = math.sqrt(math.pi) / pitch_nm
    strongest = bank(sigma_nm, pitch_nm=pitch_nm).max(axis=0).mean()

    def misfit(gap_nm):
        def unexplained(t):
            both = sigma_nm**2 + t**2
            pair = scale * sigma_nm * (1 + math.exp(-((gap_nm / sigma_nm) ** 2) / 4)) / 2
            return pair - scale * 2 * sigma_nm**2 * t / both * math.exp(-(gap_nm**2) / 4 / both)

        if not any_width:
            return math.sqrt(unexplained(sigma_nm))
        return math.sqrt(abs(minimize_scalar(unexplained, bounds=(sigma_nm, 9 * sigma_nm)).fun))

    return brentq(lambda gap_nm: misfit(gap_nm) - 5 * noise * strongest, 0.1, 4 * sigma_nm)


@pytest.mark.parametrize(("sigma_nm", "noise"), [(3, 0.01), (3, 0.04), (5, 0.002)])
def test_the_gaps_of_a_bank_of_gaussians(sigma_nm, noise):
    found = figures(bank(sigma_nm), noise=noise)
    # Gaps are tried 19 % apart and joined by a power law, which the misfit only nearly follows.
    for name, any_width in (("two_line_gap_nm", True), ("narrow_line_gap_nm", False)):
        expected = gap_of_bank_nm(sigma_nm, noise, any_width=any_width)
        assert found[name] == pytest.approx(expected, rel=0.01)
    assert found["bandwidth_over_resolution"] == pytest.approx(100 / found["two_line_gap_nm"])


def test_the_half_width_and_loss_of_interferometers():
    # Fringes of period P have C(s) = cos(2πs/P), which is ½ at P/6. Four phases add up to 0.4.
    phases = np.arange(4)[:, None] * np.pi / 2
    found = figures(0.1 * (1 + np.cos(2 * np.pi * AXIS_NM / 20 + phases)))
    assert found["correlation_half_width_nm"] == pytest.approx(20 / 6, rel=0.005)  # interpolation
    assert found["insertion_loss_db"] == pytest.approx(-10 * math.log10(0.4))


def test_the_half_width_of_speckle():
    # Paths whose delays are normal with deviation τ give C(s) = exp(−τ²s²), by Siegert's relation.
    rng, tau, axis_nm = np.random.default_rng(0), 1.0, np.linspace(1500, 1600, 601)
    delays = tau * math.sqrt(2) * erfinv(np.linspace(-1, 1, 402)[1:-1])
    paths = rng.standard_normal((60, 400)) + 1j * rng.standard_normal((60, 400))
    speckle = np.abs(paths @ np.exp(1j * np.outer(delays, axis_nm))) ** 2
    # 60 sensors see some 3,000 grains, and taking off each one's own mean narrows C by 1 %.
    expected = math.sqrt(math.log(2)) / tau
    assert figures(speckle, axis_nm)["correlation_half_width_nm"] == pytest.approx(
        expected, rel=0.04
    )


@pytest.mark.slow
@settings(max_examples=3)
@given(st.integers(0, 1000), st.floats(-12, 6))
def test_unit_order_dead_sensors_and_uneven_steps_change_nothing(seed, exponent):
    rng, names = np.random.default_rng(seed), ["correlation_half_width_nm", "two_line_gap_nm"]
    uneven_nm = 1 / np.linspace(1 / 1500, 1 / 1600, 201)  # even in frequency
    changed = np.vstack([bank(5, uneven_nm, 5), np.zeros((3, 201))]) * 10**exponent
    found, plain = figures(rng.permutation(changed), uneven_nm), figures(bank(5, pitch_nm=5))
    # The uneven one is resampled.
    assert [found[n] for n in names] == pytest.approx([plain[n] for n in names], rel=0.01)


def test_noise_in_a_calibration_is_not_taken_for_resolution():
    clean = bank(5)
    noisy = figures(clean + 0.02 * np.random.default_rng(0).standard_normal(clean.shape))
    assert noisy["calibration_noise"] == pytest.approx(0.02, rel=0.05)  # 16,000 samples
    assert noisy["narrow_line_gap_nm"] > figures(clean)["narrow_line_gap_nm"]
    assert "calibration's own noise" in noisy["finding"]


def test_what_cannot_be_known_is_not_given():
    flat = figures(np.full((4, 201), 0.5))
    absent = ["correlation_half_width_nm", "two_line_gap_nm", "insertion_loss_db", "footprint_um2"]
    assert [flat[name] for name in absent] == [None] * 4
    assert "There is no insertion loss" in flat["finding"]
    assert figures(bank(20)[[30, 50]])["two_line_gap_nm"] is None  # one peak explains two sensors
    coarse = figures(np.eye(21), AXIS_NM[::10])
    assert coarse["narrow_line_gap_nm"] == 5 and "too coarsely sampled" in coarse["finding"]
    for bad in ({"noise": 1}, {"noise": math.nan}, {"input_power": 0}, {"footprint_um2": -1}):
        with pytest.raises(InputError, match=f"{next(iter(bad))}="):
            figures(bank(5), **bad)


@pytest.mark.slow
def test_reconstruction_finds_two_lines_above_the_gap_and_one_below():
    run, rng = prismless.open_run(PAPER_DESIGN), np.random.default_rng(0)
    line = CubicSpline(run.wavelengths_nm, run.response.T)
    noise_std = 0.01 * float(run.response.max(axis=0).mean())
    places = resolution.of_run(run).rows[25:80:9]

    def share_seen_as_two(factor):
        counts = []
        for place in places:
            pair_nm = place["wavelength_nm"] + factor * place["two_line_gap_nm"] * np.r_[-0.5, 0.5]
            readings = line(pair_nm).mean(axis=0) + noise_std * rng.standard_normal(12)
            found = prismless.reconstruct(run, readings, method="sparse", noise_std=noise_std)
            counts.append(len(found.lines))
        return np.mean(np.array(counts) == 2)

    assert share_seen_as_two(0.5) < 0.3 and share_seen_as_two(1.5) > 0.7


@pytest.mark.slow
def test_a_result_of_calibrate_and_many_sensors():
    # Each filter four times over, which is more sensors than wavelengths, halves the noise.
    swept = prismless.calibrate(np.tile(bank(3), (4, 1)), wavelengths_nm=AXIS_NM)
    found = prismless.evaluate_calibration(swept, noise=0.02).summary["studies"]["resolution"]
    assert found["two_line_gap_nm"] == pytest.approx(gap_of_bank_nm(3, 0.01, any_width=True), 0.01)


@pytest.mark.slow
def test_behind_a_ring_two_lasers_a_quarter_of_a_nanometre_apart_are_told_apart():
    ring = {"kind": "ring", "fsr_nm": 8, "linewidth_nm": 0.2, "states": 48}
    band = {"min_nm": 1540, "max_nm": 1560, "unknowns": 100, "basis": "cosine"}
    spec = tiny_spec(band=band, tuner=ring)

    def scatterer(nm):
        return 0.4 * np.exp(-0.5 * ((nm - np.array([[1543], [1550], [1557]])) / 3.5) ** 2)

    def exact(nm):
        passed = spec.tuner.transmission(nm, 1550)
        return (passed[:, None] * scatterer(nm)).reshape(-1, len(nm))

    solved_nm = np.linspace(1540, 1560, 201)
    device = BandResponse(spec, solved_nm, scatterer(solved_nm))
    outcome = resolution.of_design(device, 0.01, "a formula", 1)
    assert outcome.figures["two_line_gap_nm"] < 0.25 and "Caution" not in outcome.finding

    # At each place's gap, a general optimiser's best single peak leaves 5 σ unexplained.
    noise_std, fine = 0.01 * device.even.max(axis=0).mean(), np.linspace(-5, 5, 201)
    for row in outcome.rows[20:81:20]:
        centre_nm, gap_nm = row["wavelength_nm"], row["two_line_gap_nm"]
        pair = exact(centre_nm + gap_nm * np.r_[-0.5, 0.5]).mean(axis=1)

        def misfit(peak, pair=pair, centre_nm=centre_nm):
            shape = np.exp(-(fine**2) / 2)
            return (
                peak[0] * exact(centre_nm + peak[1] + peak[2] * fine) @ shape / shape.sum() - pair
            )

        unexplained = np.linalg.norm(least_squares(misfit, [1, 0, gap_nm / 2]).fun) / noise_std
        # The misfit grows as the gap's third or fourth power, so this is 4 % of the gap.
        assert unexplained == pytest.approx(5, rel=0.15)


def test_the_loss_of_a_tuned_calibration_is_the_mean_over_its_states():
    two_states = np.vstack([np.full((3, 201), 0.3), np.full((3, 201), 0.1)])
    assert figures(two_states)["insertion_loss_db"] is None  # 120 % of the input
    loss_db = figures(two_states, states=2)["insertion_loss_db"]
    assert loss_db == pytest.approx(-10 * math.log10(0.6))
    with pytest.raises(InputError, match="6 rows cannot be 4 states"):
        figures(two_states, states=4)


@pytest.mark.slow
def test_a_calibrations_figures_never_take_the_place_of_a_runs_own(own_run):
    (own_run.path / "report.html").unlink()
    with pytest.raises(InputError, match="own files"):
        figures(bank(20)[:9], out=own_run.path / "report.html")
    figures(bank(20)[:9], out=own_run.path / "evaluate-measured")
    assert evaluations(own_run) == []


@pytest.mark.slow
def test_the_command_on_a_lab_file(tmp_path):
    path, out = tmp_path / "sweep.csv", tmp_path / "figures"
    table = np.column_stack([AXIS_NM, 20 * bank(3).T])  # µW, of 150 µW put in
    header = ",".join(["wavelength_nm", *(f"pd{n}" for n in range(table.shape[1] - 1))])
    np.savetxt(path, table, delimiter=",", header=header, comments="")
    flags = ["--input-power", 150, "--footprint-um2", 40, "--noise", 0.04, "--band", "1510:1590"]
    result = command("evaluate", path, *flags, "--out", out)
    assert "The footprint is 40 µm²" in result.stdout, result.stderr
    found = json.loads((out / "summary.json").read_text())["studies"]["resolution"]
    assert found["bandwidth_nm"] == 80 and (out / "resolution.png").exists()
    assert found["two_line_gap_nm"] == pytest.approx(gap_of_bank_nm(3, 0.04, any_width=True), 0.01)
    total = 20 * 3 * math.sqrt(2 * math.pi) / 2
    assert found["insertion_loss_db"] == pytest.approx(10 * math.log10(150 / total))

    assert "is in use" in refusal("evaluate", path, "--out", out)
    assert "--ensemble needs a run" in refusal("evaluate", path, "--ensemble", 3)
    assert "--band is for a calibration" in refusal("evaluate", PAPER_DESIGN, "--band", "1:2")
    with pytest.raises(InputError, match="evaluate_calibration"):
        prismless.evaluate(path)


@pytest.mark.slow
def test_a_run_is_judged_from_its_stored_response(own_run):
    result = prismless.evaluate(own_run, only=["resolution"], noise=0.002)
    found, region = result.summary["studies"]["resolution"], own_run.spec.region
    assert not list(own_run.path.glob("members/*"))  # nothing was solved
    assert found["footprint_um2"] == pytest.approx(region.width_um * (region.length_um + 0.4))
    # The metrics use Gauss's rule, and this the trapezoid's.
    assert 10 ** (-found["insertion_loss_db"] / 10) == pytest.approx(
        own_run.metrics["transmittance"], rel=1e-3
    )
    page = (own_run.path / "report.html").read_text().replace("\N{NO-BREAK SPACE}", " ")
    assert "noise of 1 % of the strongest" in page and "noise of 0.2 % of the strongest" in page
