"""What the datasheet says of the shipped designs, and when a check fails."""

import json
import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import prismless
from prismless.reporting import page
from prismless.reporting.datasheet import Datasheet
from prismless.runs.results import store_summary
from prismless.runs.summary import dark_sensors, figure_rows, watts
from prismless.spec import format_spec
from support import ROOT, tiny_spec

ROBUST = ROOT / "examples" / "soi-220-3d-robust"


@pytest.fixture
def stored(tmp_path):
    """A run of release 0.1, with a bias study and a check by ceviche."""
    folder = ROOT / "tests" / "product" / "release-0.1" / "run"
    return prismless.open_run(shutil.copytree(folder, tmp_path / "run"))


def values(run):
    return {entry.label: entry.value for entry in Datasheet.of_run(run).entries}


def outcomes(run):
    return {check.label: check.outcome for check in Datasheet.of_run(run).checks}


def test_a_shipped_design_in_a_users_terms():
    run = prismless.open_run(ROBUST)
    found = values(run)
    assert found["Channels"] == "4, from 6 sensors (dark: 2, 6)"
    assert (found["Stack"], found["Polarisation"]) == ("220 nm of Si in SiO2", "TE")
    assert found["Insertion loss"].startswith("1.6") and found["Size"] == "6 × 4 µm"
    assert -10 < float(found["Reflection"].removesuffix(" dB")) < -9  # its mean is −12 dB


def test_the_summary_and_the_top_of_the_report_name_the_polarisation(stored, monkeypatch):
    assert re.search(r"^Polarisation +TM$", str(Datasheet.of_run(stored)), re.M)
    monkeypatch.setattr(page, "draw_pictures", lambda *_: None)
    assert "for TM light" in prismless.report(stored).read_text().split("<dl>")[0]


def test_each_check_can_pass_fail_or_not_be_run(stored):
    found = outcomes(stored)
    assert found["Minimum feature"] == found["Fabrication errors"] == "passed"
    assert found["Foundry's rules"] == "not run" and "Second solver" not in found

    limited = stored.spec.updated(optimization={"max_reflection_db": -20})
    (stored.path / "spec.toml").write_text(format_spec(limited))
    run = prismless.open_run(stored.path)
    assert outcomes(run)["Reflection under -20 dB"] == "not run"
    metrics = run.metrics | {"meets_min_feature": False, "min_solid_nm": 60}
    (run.path / "metrics.json").write_text(json.dumps(metrics))
    studies = {
        "bias": {"reach": 5, "worst_band_nuclear_norm": 41, "worst_transmittance": 0.3},
        "reflection": {"worst_db": -19.0, "worst_at_nm": 1510},
    }
    (run.path / "evaluate-2").mkdir()
    store_summary(run.path / "evaluate-2", {"scatterer": None, "studies": studies, "written": "3"})
    failed = [label for label, outcome in outcomes(run).items() if outcome == "FAILED"]
    assert failed == ["Minimum feature", "Fabrication errors", "Reflection under -20 dB"]
    assert "narrowest solid is 60 nm" in " ".join(str(Datasheet.of_run(run)).split())


@given(sensors=st.integers(2, 300), states=st.integers(1, 3), data=st.data())
def test_only_a_sensor_far_below_its_share_is_dark(sensors, states, data):
    spec = tiny_spec(sensors={"kind": "screen", "count": sensors, "distance_um": 50})
    light, faint = np.ones((states, sensors, 5)), data.draw(st.integers(0, sensors - 1))
    assert dark_sensors(spec, light.reshape(-1, 5)) == []
    light[:, faint] = 0.005
    assert dark_sensors(spec, light.reshape(-1, 5)) == [faint + 1]


def test_a_moved_grid_gives_the_error_bar():
    metrics = {"band_nuclear_norm": 250.0, "transmittance": 0.6}
    rows = figure_rows(
        metrics | {"moved_grid": {"band_nuclear_norm": 237.6, "transmittance": 0.61}}
    )
    assert [value for _, value in rows] == ["250 ± 12", "60 % ± 1 %"]


def test_watts_get_their_prefix():
    found = [watts(power) for power in (0, 1.25e-11, 9.996e-10, 2.0)]
    assert found == ["0 W", "12.5 pW", "1 nW", "2 W"]
