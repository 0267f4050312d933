"""No output replaces an input or a run's own file, and a failed write loses nothing."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from prismless import InputError
from prismless.files import check_output, check_outputs
from support import PAPER_DESIGN


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(PAPER_DESIGN, Path("run"))


def spellings(path):
    Path("link").symlink_to(path)
    Path("linked-folder").symlink_to(path.parent)
    roundabout = path.parent / ".." / path.parent.name / path.name
    return [path, path.absolute(), roundabout, Path("link"), Path("linked-folder", path.name)]


def test_an_input_is_never_replaced_however_it_is_spelt(run):
    readings = run / "readings.csv"
    readings.write_text("1,2\n")
    Path("hard-link").hardlink_to(readings)
    names = [*spellings(readings), Path("hard-link")]
    for output in names:
        check_output(output, True, [None, np.ones(2), "400:700", run])
        for given in names:
            with pytest.raises(InputError, match="is one of the inputs"):
                check_output(output, True, [None, str(given)])


def test_a_runs_own_file_is_never_replaced_however_it_is_spelt(run):
    to_come = [run / "report.html", run / "Design.NPZ"]
    for output in [*spellings(run / "design.npz"), *run.glob("verify-*/*"), *to_come]:
        with pytest.raises(InputError, match="own files"):
            check_output(output, True)


def test_other_names_in_a_run_and_the_same_names_elsewhere_are_free(run):
    shutil.copy(run / "spec.toml", ".")
    check_outputs([run / "spectrum.csv", None, Path("response.csv")], False)
    with pytest.raises(InputError, match="Two outputs"):
        check_outputs([Path("a.png"), run / ".." / "a.png"], True)
