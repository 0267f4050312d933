"""No output replaces an input or a run's own file, and a failed write loses nothing."""

import resource
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from prismless import InputError
from prismless.files import check_output, check_outputs
from support import PAPER_DESIGN, ROOT, command, refusal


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


READINGS = ROOT / "examples" / "readings.csv"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("reconstruct run r.csv --out run/design.npz", "own files"),
        ("reconstruct run r.csv --out s.csv --plot run/overview.png", "own files"),
        ("reconstruct run/response.csv r.csv --out run/history.csv", "own files"),
        ("reconstruct run r.csv --out link.csv", "one of the inputs"),
        ("calibrate sweep.csv --out run/response.csv", "own files"),
        ("calibrate sweep.csv --out run/overview.csv", "own files"),  # by the plot beside it
        ("calibrate sweep.csv --out run/../sweep.csv", "one of the inputs"),
        ("export run --out design.gds", "own files"),
        ("export run --out design.s13p", "own files"),
    ],
)
def test_every_command_asks_before_it_writes(run, words, message):
    shutil.copy(READINGS, "r.csv")
    shutil.copy(run / "response.csv", "sweep.csv")
    Path("link.csv").symlink_to("r.csv")
    for name in ("design.gds", "design.s13p"):
        Path(name).symlink_to(run / "design.npz")
    before = contents(Path())
    assert message in refusal(*words.split(), "--overwrite")
    assert contents(Path()) == before


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*") if path.is_file()}


@contextmanager
def files_limited_to(size):
    """As `ulimit -f`; a full disk or quota fails in the same way."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "dont_write_bytecode", True)  # Python would keep half a .pyc
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("export run --out a.gds", "a.gds"),
        ("export run --out a.oas", "a.oas"),
        ("export run --out a.oas --rules 100,100", "a.oas.lyrdb"),
        ("reconstruct run READINGS --method tikhonov --out a.csv", "a.csv"),
        ("reconstruct run READINGS --method tikhonov --out a.npz", "a.npz"),
        ("reconstruct run READINGS --method tikhonov --out a.csv --plot a.png", "a.png"),
        ("calibrate run/response.csv --out a.csv", "a.csv"),
        ("calibrate run/response.csv --out a.csv --step 10", "a.png"),
    ],
)
def test_a_write_that_fails_keeps_the_old_file_and_names_it(run, words, name):
    words = [READINGS if word == "READINGS" else word for word in words.split()]
    first = command(*words)
    assert first.returncode == 0, first.stderr
    before = contents(Path())
    with files_limited_to(len(before[Path(name)]) - 100):
        result = command(*words, "--overwrite")
    assert result.returncode == 1 and f"{name} could not be written" in result.stderr
    assert contents(Path()) == before
