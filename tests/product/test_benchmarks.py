import json
import subprocess
import sys

import pytest

import prismless
from support import ROOT


@pytest.mark.slow
def test_the_quick_backend_comparison_covers_every_usable_backend(tmp_path):
    script = ROOT / "benchmarks" / "compare_backends.py"
    subprocess.run([sys.executable, script, "quick", "--out", tmp_path], check=True, timeout=600)
    stored = json.loads((tmp_path / "backends-quick.json").read_text())
    rows = {row["label"]: row for row in stored["contenders"]}
    usable = {status.name for status in prismless.list_backends() if not status.problem}
    for name in usable - {"fdtd"}:  # which solves only in 3D
        assert rows[name]["F_against_first"] < 0.01 and rows[name]["gradient_against_first"] < 0.02
        # At 12 cells a wavelength the grid errs by some percent, far more than the reference.
        assert 2 * stored["reference_uncertainty"] < rows[name]["error_in_F"] < 0.2
    assert (tmp_path / "backends-quick.png").stat().st_size > 10_000
