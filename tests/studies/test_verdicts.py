"""What a verdict says, and when it confirms."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import prismless
from prismless.operators.response import best_shift_nm
from prismless.runs.results import Verification
from prismless.workflows.verdicts import Setup, judge
from support import command, tiny_spec

DESIGN = Setup("fdtd", 40, 3)
FIGURES = {"band_nuclear_norm": 20.0, "transmittance": 0.70}


@pytest.mark.slow
def test_a_solver_against_itself_confirms_nothing(own_run):
    check = prismless.verify(own_run, backend="fdfd")
    assert check.summary["response_difference"] < 1e-9
    assert (check.confirmed, check.independent) == (False, ())
    page = (own_run.path / "report.html").read_text()
    for text in (repr(check), page):
        assert "only repeats" in text and "Independent: nothing" in text
    assert "Not yet checked by a second solver" in page


@pytest.mark.slow
def test_a_slab_design_is_solved_as_the_real_slab(tmp_path):
    slab = {"solid": "Si", "void": "SiO2", "thickness_nm": 220}
    spec = tiny_spec(
        materials={"solid_index": None, "void_index": None, **slab},
        input={"width_um": 0.44},
        sensors={"count": 2, "width_um": 0.44, "gap_um": 0.6},
        simulation={"polarization": "TE"},
    )
    run = prismless.adopt(spec, np.tri(*spec.region.shape), tmp_path / "run")
    result = command("verify", run.path, "--backend", "fdtd", "--dimensions", 3)
    assert "dimensions (3D, against 2D)" in result.stdout, result.stderr
    (path,) = run.path.glob("verify-fdtd-*-3d/summary.json")
    summary = json.loads(path.read_text())
    assert summary["independent"] == ["solver", "grid", "dimensions"]
    assert 28 <= summary["resolution_per_um"] <= 32
    assert summary["response_difference"] > 0.01  # it is another model


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"backend": "fdtd", "dimensions": 3}, "no materials.thickness_nm"),
        ({"backend": "fdtd"}, "does not solve in 2D"),
        ({"backend": "fdfd", "dimensions": 4}, "Give 2 or 3"),
        ({"backend": "fdfd", "geometry": "prisms"}, "Give pixels or polygons"),
        ({"backend": "fdfd", "geometry": "polygons"}, "solves pixels only"),
    ],
)
def test_an_impossible_check_is_refused_and_leaves_nothing(own_run, arguments, message):
    with pytest.raises(prismless.InputError, match=message):
        prismless.verify(own_run, **arguments)
    assert not list(own_run.path.glob("verify*"))


@pytest.mark.parametrize(
    ("norm", "transmittance", "confirmed"),
    [(21.9, 0.675, True), (22.1, 0.70, False), (20.0, 0.665, False), (np.nan, 0.70, False)],
)
def test_polygons_must_keep_the_norm_and_the_light(norm, transmittance, confirmed):
    after = {"band_nuclear_norm": norm, "transmittance": transmittance}
    verdict = judge(DESIGN, Setup("meep", 36.4, 3, "polygons"), FIGURES, after, 0.2, True)
    assert verdict["confirmed"] is confirmed
    assert verdict["verdict"].startswith("Confirmed" if confirmed else "NOT confirmed")


@given(
    check=st.builds(
        Setup,
        st.sampled_from(["fdtd", "meep"]),
        st.sampled_from([40, 30]),
        st.sampled_from([3, 2]),
        st.sampled_from(["pixels", "polygons"]),
    ),
    converged=st.booleans(),
)
def test_every_verdict_names_all_four_aspects(check, converged):
    verdict = judge(DESIGN, check, FIGURES, FIGURES, 0.0, converged)
    assert verdict["confirmed"] == (converged and check != DESIGN)
    independent, shared = verdict["verdict"].split("Independent:")[1].split("Shared:")
    for name in ("solver", "grid", "geometry", "dimensions"):
        assert (f"{name} (" in independent) == (name in verdict["independent"])
        assert (f"{name} (" in shared) == (name not in verdict["independent"])


@given(shift_nm=st.floats(-6, 6))
def test_a_shift_is_found_with_its_sign(shift_nm):
    def curves(nm):
        return np.stack([np.sin(nm / 5), np.cos(nm / 7)])

    band_nm, wider_nm = np.linspace(1530, 1565, 71), np.linspace(1520, 1575, 111)
    moved = CubicSpline(wider_nm, curves(wider_nm - shift_nm), axis=1)
    spec = tiny_spec(band={"min_nm": 1530, "max_nm": 1565})

    def distance(trial_nm):
        return np.linalg.norm(moved(band_nm + trial_nm) - curves(band_nm))

    # The search ends at a hundredth of its first step, which is under 4 nm.
    assert best_shift_nm(spec, distance, 8) == pytest.approx(shift_nm, abs=0.04)


def test_an_older_verdict_says_what_it_lacks(tmp_path):
    check = Verification(tmp_path, {"confirmed": True, "verdict": "Confirmed: F differs by 0 %."})
    assert check.confirmed and "does not record what was independent" in check.verdict
