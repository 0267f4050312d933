"""A tunable filter in front of the scatterer."""

import json
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks, peak_widths

import prismless
from prismless import InputError, objectives, testing
from prismless.device.ring import ring_design
from prismless.spec import format_spec
from support import blobs, command, difference, layout_tools_python, refusal, tiny_spec

RING = {"kind": "ring", "fsr_nm": 40, "linewidth_nm": 4, "states": 12}
TUNED = tiny_spec(band={"unknowns": 20, "basis": "cosine"}, tuner=RING)

SAX_RING = """
import json, sys
import jax
jax.config.update("jax_enable_x64", True)
import numpy as np, sax, sax.models
ring = json.load(sys.stdin)
circuit, _ = sax.circuit(
    {
        "instances": {"a": "coupler", "b": "coupler", "up": "arc", "down": "arc"},
        "connections": {"a,out1": "up,in0", "up,out0": "b,in1", "b,out1": "down,in0",
                        "down,out0": "a,in1"},
        "ports": {"input": "a,in0", "through": "a,out0", "add": "b,in0", "drop": "b,out0"},
    },
    {"coupler": sax.models.coupler_ideal, "arc": sax.models.straight},
)
half_um, index = np.pi * ring["radius_um"], ring["group_index"]
arc = {"length": half_um, "neff": index, "ng": index,
       "loss_dB_cm": ring["round_trip_loss_db"] / 2 / (half_um * 1e-4)}
s = circuit(wl=np.linspace(1.5, 1.6, 20001), a={"coupling": ring["coupling"]},
            b={"coupling": ring["coupling"]}, up=arc, down=arc)
print(json.dumps((np.abs(np.asarray(s["input", "drop"])) ** 2).tolist()))
"""


@pytest.mark.slow
def test_the_ring_to_draw_has_the_tuners_lines_in_sax():
    spec = tiny_spec(tuner={"kind": "ring", "fsr_nm": 8, "linewidth_nm": 0.2, "states": 48})
    ring = json.dumps(ring_design(spec)._asdict())
    printed = subprocess.run(
        [layout_tools_python(), "-c", SAX_RING], input=ring, capture_output=True, text=True
    )
    assert printed.returncode == 0, printed.stderr
    ours = spec.tuner.transmission(np.linspace(1500, 1600, 20001), 1550)[0]
    # Both are the closed form of one lumped model, so they differ by round-off in a phase of 1e3.
    assert ours == pytest.approx(json.loads(printed.stdout), abs=1e-8)


@given(st.floats(2, 12), st.floats(8, 60), st.integers(1, 9))
def test_a_ring_has_the_spacing_width_and_steps_that_it_is_given(fsr_nm, finesse, states):
    keys = {"kind": "ring", "fsr_nm": fsr_nm, "linewidth_nm": fsr_nm / finesse, "states": states}
    axis, step_nm = np.linspace(1550 - 1.6 * fsr_nm, 1550 + 1.6 * fsr_nm, 20001, retstep=True)
    curves = tiny_spec(tuner=keys).tuner.transmission(axis, 1550)
    peaks = [axis[find_peaks(curve)[0]] for curve in curves]
    middle = find_peaks(curves[0])[0][[np.abs(peaks[0] - 1550).argmin()]]
    # Spacing and width grow as λ², by 2 % across this range; the sine adds 1 % at low finesse.
    assert np.diff(peaks[0]) == pytest.approx(fsr_nm, rel=0.03)
    width = peak_widths(curves[0], middle, prominence_data=(np.r_[0.9], np.r_[0], np.r_[20000]))[0]
    assert width * step_nm == pytest.approx(fsr_nm / finesse, rel=0.03)
    assert np.diff(np.sort(np.concatenate(peaks))) == pytest.approx(fsr_nm / states, rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["fdfd", "ceviche"])
def test_a_tuned_operator_passes_the_kit_on_any_backend(backend):
    with prismless.create_operator(TUNED, backend, [1510, 1540, 1575]) as operator:
        assert operator.shape == (36, 3)
        assert max(testing.check_operator(operator).values()) < 1e-5


def test_rows_are_by_state_then_sensor_and_the_solver_need_not_resolve_the_lines():
    density, axis = blobs(TUNED.region.shape), np.linspace(1500, 1600, 1001)
    tuned = prismless.create_operator(TUNED, wavelengths_nm=axis, reflection=True).forward(density)
    alone = prismless.create_operator(tiny_spec(), None, axis[::111], reflection=True)
    solved, states = alone.forward(density), TUNED.tuner.transmission(axis[::111], 1550)
    # The dense sweep is a reduced model, interpolated; each is good to about 1e-6.
    assert tuned[5 * 3 + 2, ::111] == pytest.approx(states[5] * solved[2], abs=1e-5)
    assert tuned[-1, ::111] == pytest.approx(solved[-1], abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tuner": {"linewidth_nm": None}}, "tuner.linewidth_nm is missing"),
        ({"tuner": {"kind": "mzi"}}, "linewidth_nm has no meaning"),
        ({"tuner": {"linewidth_nm": 30}}, "lines would merge.*at most 20"),
        ({"tuner": {"fsr": 8}}, "Did you mean tuner.fsr_nm"),
        ({"band": {"unknowns": 37}}, "in 12 states.*add sensors or states"),
    ],
)
def test_a_mistake_in_the_tuner_names_its_fix(changes, message):
    with pytest.raises(InputError, match=message):
        TUNED.updated(**changes)


def write_table(path, axis, curves):
    header = ",".join(["wavelength_nm", *(f"state_{n}" for n in range(len(curves)))])
    np.savetxt(path, np.vstack([axis, curves]).T, delimiter=",", header=header, comments="")


def test_a_table_of_a_rings_states_is_that_ring_and_outlives_its_file(tmp_path):
    axis = np.linspace(1495, 1605, 1101)
    write_table(tmp_path / "states.csv", axis[::-1], TUNED.tuner.transmission(axis, 1550)[:, ::-1])
    text = format_spec(tiny_spec()) + '[tuner]\nkind = "table"\nfile = "states.csv"\n'
    (tmp_path / "spec.toml").write_text(text)
    spec = prismless.load_spec(tmp_path / "spec.toml")
    (tmp_path / "states.csv").unlink()
    (tmp_path / "stored.toml").write_text(format_spec(spec))
    assert prismless.load_spec(tmp_path / "stored.toml") == spec and spec.readings == 36
    between = np.linspace(1500.03, 1599.9, 400)
    # A monotone cubic through 40 rows to the line flattens only its very top.
    ours, theirs = (each.tuner.transmission(between, 1550) for each in (spec, TUNED))
    assert difference(ours, theirs) < 1e-3
    with pytest.raises(InputError, match="table runs from 1495 to 1605.*covers it"):
        spec.updated(band={"min_nm": 1480})


@pytest.mark.slow
def test_tune_solves_nothing_and_gives_the_figures_of_a_fresh_solve(tiny_run, tmp_path):
    flags = ["--fsr-nm", 40, "--linewidth-nm", 4, "--unknowns", 20]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prismless.MeasurementOperator, "forward", lambda *_: pytest.fail("solved"))
        result = command("tune", tiny_run.path, "--out", tmp_path / "tuned", *flags)
    assert result.returncode == 0, result.stderr
    run = prismless.open_run(tmp_path / "tuned")
    assert run.spec == TUNED and np.array_equal(run.density, tiny_run.density)

    operator = prismless.create_operator(TUNED)
    solved = operator.forward(run.density)
    norm = objectives.nuclear_norm(solved, 20, basis="cosine")
    # Splines of one smooth F, and two quadratures of the ring's lines.
    assert run.metrics["band_nuclear_norm"] == pytest.approx(norm, rel=1e-3)
    assert objectives.nuclear_norm(run.response, 20) == pytest.approx(norm, rel=1e-2)
    # Over a period, this ring passes peak/√(1 + (2·finesse/π)²) of the light. Twelve steps miss
    # that mean by a term in the twelfth harmonic, which itself averages out across the band.
    share = 0.9 / np.hypot(1, 20 / np.pi)
    assert run.metrics["transmittance"] == pytest.approx(
        share * tiny_run.metrics["transmittance"], rel=5e-3
    )
    assert "not empty" in refusal("tune", tiny_run.path, "--out", run.path)
    assert "--table" in refusal("tune", tiny_run.path, "--out", tmp_path / "x", "--kind", "table")
    assert not (tmp_path / "x").exists()


@pytest.mark.slow
def test_one_sensor_and_many_states_recover_a_spectrum(tmp_path):
    ring = {"kind": "ring", "fsr_nm": 110, "linewidth_nm": 8, "states": 16}
    spec = tiny_spec(optimization={"evaluations": 8}).updated(
        sensors={"count": 1}, band={"unknowns": 10, "basis": "cosine"}, tuner=ring
    )
    run = prismless.design(spec, tmp_path / "run")
    truth = 2 + np.cos((run.wavelengths_nm - 1500) / 7)
    readings = np.trapezoid(run.response * truth, dx=1 / (len(truth) - 1))
    noisy = readings * (1 + 0.001 * np.random.default_rng(0).normal(size=16))
    assert run.metrics["band_condition_number"] < 10
    assert difference(prismless.reconstruct(run, noisy).power, truth) < 0.03


@pytest.mark.slow
def test_designing_for_the_tuner_beats_adding_it_afterwards(tiny_run, tmp_path):
    added = prismless.tune(tiny_run, tmp_path / "added", fsr_nm=40, linewidth_nm=4, unknowns=20)
    designed = prismless.design(TUNED, tmp_path / "designed")
    assert designed.metrics["meets_min_feature"]
    assert designed.metrics["band_nuclear_norm"] < 0.8 * added.metrics["band_nuclear_norm"]
