"""A shipped preset, designed in full, against its figures in benchmarks/results."""

import json
import re
import subprocess
import sys

import pytest

import prismless
from support import ROOT


@pytest.mark.slow
def test_quick_is_designed_as_well_as_its_benchmark_says(tmp_path):
    benchmarks = json.loads((ROOT / "benchmarks/results/designs.json").read_text())
    run = prismless.design("quick", tmp_path / "run")
    assert run.metrics["meets_min_feature"]
    assert run.metrics["evaluations"] <= 1.25 * benchmarks["quick design"]["evaluations"]

    finer = prismless.verify(run, backend="fdfd", resolution_per_um=80).summary["check"]
    for found, recorded in (
        (run.metrics, benchmarks["quick design"]),
        (finer, benchmarks["quick finer"]),  # a grid that it was not trained on
    ):
        # Another machine's round-off leads to another design, as another seed does. Each limit
        # lies between the worst of three seeds and a design given a third of the evaluations:
        # 1.002 and 1.07 for the norm, 1 and 1.09 for the condition, 0.995 and 0.98 for the light.
        assert 0.9 < found["band_nuclear_norm"] / recorded["band_nuclear_norm"] < 1.04
        assert found["band_condition_number"] / recorded["band_condition_number"] < 1.08
        assert found["transmittance"] / recorded["transmittance"] > 0.985

    # It is the design of `make demo`, which ends with a spectrum beside the true one.
    script = [sys.executable, ROOT / "examples" / "recover.py", run.path]
    rows = re.findall(r"nm +(\S+) +(\S+)\n", subprocess.check_output(script, text=True))
    # Three channels follow so gentle a curve to a few per cent, and less well at the band's edges.
    assert len(rows) == 6 and all(
        abs(float(found) / float(true) - 1) < 0.15 for true, found in rows
    )
    assert (run.path / "recovered.png").stat().st_size > 10_000
