"""Options, and what the user is told when Meep cannot run."""

import subprocess
import sys

import pytest

from prismless import create_operator
from prismless.backend import InputError
from prismless.operators.plugins import list_backends
from prismless_meep.settings import read_settings


@pytest.fixture
def bare_python(tmp_path):
    """A Python with no packages, and the folder in which to give it some."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "a b"], check=True)
    return tmp_path / "a b/bin/python", next((tmp_path / "a b/lib").glob("*/site-packages"))


def test_an_option_wins_over_its_variable(monkeypatch):
    monkeypatch.setenv("PRISMLESS_MEEP_RANKS", "4")
    monkeypatch.setenv("PRISMLESS_MEEP_LAUNCHER", "'/my tools/srun' --mpi=pmix")
    assert read_settings({}).ranks == 4
    settings = read_settings({"ranks": "2"})
    assert (settings.ranks, settings.launcher) == (2, ("/my tools/srun", "--mpi=pmix"))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("ranks", "0"),
        ("ranks", "1.5"),
        ("tolerance", "nan"),
        ("tolerance", "1"),
        ("max_time_ps", "inf"),
        ("hang_timeout_s", "-1"),
        ("launcher", "srun 'a"),
        ("scratch", "/no/such/folder"),
    ],
)
def test_a_bad_value_is_named(spec, monkeypatch, name, text):
    with pytest.raises(InputError, match=f"The option {name} is .* Give "):
        create_operator(spec, "meep", options={name: text})
    monkeypatch.setenv(f"PRISMLESS_MEEP_{name.upper()}", text)
    with pytest.raises(InputError, match=f"PRISMLESS_MEEP_{name.upper()} is "):
        create_operator(spec, "meep")


def test_without_meep_the_rest_works_and_the_fix_is_given(spec, bare_python, monkeypatch):
    python, packages = bare_python
    (packages / "meep").mkdir()  # the unrelated package of that name
    (packages / "meep/__init__.py").touch()
    monkeypatch.setenv("PRISMLESS_MEEP_PYTHON", str(python))
    problems = {status.name: status.problem for status in list_backends()}
    assert problems["fdfd"] is None
    for words in ("not installed", "python3-meep-openmpi", "pymeep", "Never `pip install meep`"):
        assert words in problems["meep"]
    with pytest.raises(InputError, match="not installed"):
        create_operator(spec, "meep")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("raise ImportError('numpy.core.multiarray failed')", "cannot import Meep.*multiarray"),
        ("__version__ = '1.17.1'\nwith_mpi = bool", "has Meep 1.17.1"),
        ("__version__ = '1.30.0'\nwith_mpi = bool", "built without MPI"),
    ],
)
def test_an_unusable_meep_is_explained(spec, bare_python, source, message):
    python, packages = bare_python
    (packages / "numpy.py").touch()
    (packages / "meep").mkdir()
    (packages / "meep/geom.py").touch()
    (packages / "meep/__init__.py").write_text(source)
    with pytest.raises(InputError, match=message):
        create_operator(spec, "meep", options={"python": python, "ranks": 2})


def test_a_missing_interpreter_is_named(spec):
    with pytest.raises(InputError, match="'/no/python' is not a program"):
        create_operator(spec, "meep", options={"python": "/no/python"})


@pytest.mark.usefixtures("meep")
def test_a_missing_launcher_is_named(spec):
    with pytest.raises(InputError, match="launcher 'no-such-srun' was not found"):
        create_operator(spec, "meep", options={"ranks": 2, "launcher": "no-such-srun"})


@pytest.mark.usefixtures("meep")
def test_a_launcher_that_starts_too_few_ranks_is_refused(spec, blobs):
    options = {"ranks": 2, "launcher": "env WANTED={ranks} OMPI_MCA_ess_singleton_isolated=1"}
    with (
        create_operator(spec, "meep", options=options) as operator,
        pytest.raises(InputError, match=r"started with 1 rank\(s\), not 2"),
    ):
        operator.forward(blobs(spec))
