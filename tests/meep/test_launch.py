"""Options, and what the user is told when Meep cannot run."""

import subprocess
import sys
from contextlib import closing

import pytest

from prismless import create_operator
from prismless.backend import InputError, SolverError
from prismless.operators.plugins import list_backends
from prismless_meep.launch import find_launch, meep_version
from prismless_meep.process import Log, Worker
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


@pytest.mark.usefixtures("mpi")
def test_each_launcher_gets_its_settings_unless_the_user_has_spoken(monkeypatch):
    def environment(**options):
        return find_launch(read_settings({"ranks": "2", **options})).environment

    binding = ("OMPI_MCA_hwloc_base_binding_policy", "PRTE_MCA_hwloc_default_binding_policy")
    mapping = "PRTE_MCA_rmaps_default_mapping_policy"
    for name in (*binding, mapping, "OMPI_MCA_rmaps_base_oversubscribe", "SLURM_KILL_BAD_EXIT"):
        monkeypatch.delenv(name, raising=False)
    assert [environment()[name] for name in binding] == ["none", "none"]
    assert environment()[mapping] == ":oversubscribe"
    on_a_cluster = environment(launcher="env")
    assert on_a_cluster["SLURM_KILL_BAD_EXIT"] == "1"
    assert not on_a_cluster.keys() & {*binding, mapping}
    monkeypatch.setenv(binding[0], "core")
    assert [environment().get(name) for name in binding] == ["core", None]


@pytest.mark.usefixtures("meep")
def test_the_version_is_known_without_starting_mpi():
    assert meep_version(read_settings({"launcher": "env"})) == meep_version(read_settings({}))


@pytest.mark.slow
@pytest.mark.usefixtures("meep")
def test_a_failed_rank_is_reported_though_its_launcher_waits(tmp_path):
    # Like srun without --kill-on-bad-exit, this launcher outlives the rank.
    launcher = tmp_path / "patient"
    launcher.write_text('#!/bin/sh\nshift 2\n"$@"\nsleep 60\n')
    launcher.chmod(0o755)
    options = {"launcher": f"env OMPI_MCA_ess_singleton_isolated=1 {launcher}"}
    worker = Worker(read_settings(options | {"hang_timeout_s": "50"}), Log(None))
    with closing(worker), pytest.raises(SolverError, match=r"(?s)met an error.*KeyError"):
        worker.start({"task": "unknown"}, 0)
