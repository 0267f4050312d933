"""`plan`, and the specs that `init` suggests."""

import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import prismless
from prismless import InputError
from prismless.device import reach
from prismless.spec import format_spec, preset_text
from prismless.workflows import forecasting, planning
from support import ROOT, command, refusal, tiny_slab

WIDE = prismless.load_spec("soi-220-wide")


def test_the_resonances_are_weyls_count_of_the_regions_modes():
    spec = prismless.load_spec("paper").updated(
        band={"min_nm": 1400, "max_nm": 1700}, region={"length_um": 10}
    )
    # A closed box of 10 × 10 µm has a mode for each pair of half waves. The count leaves out
    # its walls and the band's curvature, each under 2 %.
    along, across = np.ogrid[1:200, 1:200]
    wavelengths_nm = 2000 * 3.48 / np.hypot(along / 10, across / 10)
    counted = np.sum((wavelengths_nm > 1400) & (wavelengths_nm < 1700))
    contrast = (3.48**2 - 1) / (3.48**2 + 1) / 0.59
    assert reach.resonances_a_channel(spec) * 7 / contrast**2 == pytest.approx(counted, rel=0.03)


def test_the_rule_is_the_stored_fit_and_holds_on_runs_that_it_never_saw():
    stored = json.loads((ROOT / "benchmarks/results/plan_rule.json").read_text())
    assert pytest.approx(stored["fit"]["norm"], abs=0.005) == reach.NORM_RULE
    assert pytest.approx(stored["fit"]["transmittance"], abs=0.005) == reach.TRANSMITTANCE_RULE
    assert len(stored["held out"]) >= 3
    for name, run in stored["held out"].items():
        likely = reach.reach(prismless.Spec.model_validate(run["spec"]))
        assert abs(np.log(run["norm"] / likely.norm)) < np.log(reach.NORM_SPREAD), name


@pytest.mark.slow
def test_a_plan_gives_the_spacing_the_delay_the_floor_and_the_cost():
    found = prismless.plan(tiny_slab())
    assert (found.channel_nm, found.norm_floor) == (50, pytest.approx(2**1.5))
    assert found.dwell_ps == pytest.approx(1.55e-6**2 / 3e8 / 50e-9 * 1e12, rel=1e-3)
    assert found.seconds > 0 and 0.3 < found.memory_gb < 1
    assert "extrapolates: it was fitted on 4 to 16 channels" in str(found)


@pytest.mark.slow
def test_a_region_too_small_for_its_channels_is_told_before_the_design(tmp_path, caplog):
    def stop(progress):
        raise KeyboardInterrupt

    narrow = tiny_slab(band={"min_nm": 1545, "max_nm": 1555})
    with pytest.raises(KeyboardInterrupt):
        prismless.design(narrow, tmp_path / "run", progress=stop)
    width_um, length_um = re.search(r"Enlarge it to (\S+) × (\S+) µm", caplog.text).groups()
    followed = narrow.updated(region={"width_um": float(width_um), "length_um": float(length_um)})
    assert planning.out_of_reach(followed) is None
    crowded = WIDE.updated(
        band={"unknowns": 32, "min_nm": 1540, "max_nm": 1560},
        sensors={"count": 32},
        region={"width_um": 32, "length_um": 2},
    )
    assert "expect a poor design" in planning.out_of_reach(crowded)


@pytest.mark.slow
def test_a_refusal_for_size_names_values_that_fit(tmp_path, monkeypatch):
    spec = prismless.load_spec("quick-3d").updated(sensors={"count": 6}, region={"width_um": 6})
    needed = prismless.plan(spec).memory_gb * 1e9
    for module in ("prismless.machine", forecasting.__name__, planning.__name__):
        monkeypatch.setattr(f"{module}.available_bytes", lambda: needed - 1e7)
    with pytest.raises(InputError, match="These would fit") as refused:
        prismless.design(spec, tmp_path / "run", options={"memory_gb": 5})
    changes = {}
    for table, key, value in re.findall(r"(\w+)\.(\w+) = ([\d.]*\d)", str(refused.value)):
        changes.setdefault(table, {})[key] = json.loads(value)
    assert "does not fit" not in str(prismless.plan(spec.updated(**changes)))
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
@given(st.sampled_from([450, 600, 800, 1260, 1500, 2000]), st.integers(20, 150), st.integers(1, 40))
def test_a_suggested_spec_loads_and_has_room_for_its_channels(tmp_path_factory, low, width, count):
    result = command("init", "--band", f"{low}:{low + width}", "--channels", count)
    assert result.returncode == 0, result.stderr
    path = tmp_path_factory.mktemp("suggested") / "spec.toml"
    path.write_text(result.stdout)
    spec = prismless.load_spec(path)
    assert (spec.band.min_nm, spec.band.width_nm) == (low, width)
    assert spec.band.unknowns == spec.sensors.count == count and spec.band.basis == "cosine"
    assert planning.out_of_reach(spec) is None and "# edge to edge" in result.stdout
    assert format_spec(planning.suggested_spec(spec)) == format_spec(spec)


def test_init_alone_prints_the_papers_spec_and_a_bad_band_is_refused():
    assert command("init").stdout == preset_text("paper")
    assert "MIN:MAX" in refusal("init", "--band", "1500-1600")
    assert "Swap" in refusal("init", "--band", "1600:1500")
    assert "looks like µm" in refusal("init", "--band", "1.5:1.6")
    assert "1 or more" in refusal("init", "--channels", "0")
