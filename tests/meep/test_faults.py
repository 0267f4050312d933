"""Workers that die or hang, and parents that are interrupted or killed."""

import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest

from prismless import create_operator, design
from prismless.backend import SolverError
from prismless_meep import solver
from prismless_meep.launch import find_launch
from prismless_meep.settings import read_settings

pytestmark = pytest.mark.slow

ENDLESS = """
import signal, sys
import numpy as np
from prismless import create_operator
from prismless.testing import small_spec

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
options = {"ranks": sys.argv[1], "scratch": sys.argv[2], "tolerance": 1e-30, "max_time_ps": 100}
operator = create_operator(small_spec(), "meep", options=options, notify=print)
operator.forward(np.ones(operator.density_shape))
"""


def family(scratch, parent=None):
    """The processes that this test started for `scratch`: the guard first and a rank last."""
    children = psutil.Process(parent).children(recursive=True)
    found = []
    for child in children:
        with suppress(psutil.Error):
            if any(str(scratch) in word for word in child.cmdline()):
                found.append(child)
    return sorted(found, key=lambda process: len(process.parents()))


def assert_all_gone(processes, scratch):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + 30
    while any(map(alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not list(filter(alive, processes))
    assert not list(scratch.glob(".prismless-meep-*"))


def fail_a_rank(spec, density, folder, monkeypatch, ranks, number):
    """Signal a rank in the middle of a run. Returns the error, and the operator."""
    monkeypatch.setattr(solver, "_NOTIFY_EVERY_S", 0)
    processes = []

    def strike(_):
        if not processes:
            processes.extend(family(folder))
            processes[-1].send_signal(number)
            # Only now, so that a slow start on a busy machine is no hang.
            if number == signal.SIGSTOP:
                object.__setattr__(operator.solver.settings, "hang_timeout_s", 1.0)

    options = {"ranks": ranks, "scratch": folder}
    operator = create_operator(spec, "meep", options=options, log_folder=folder, notify=strike)
    with pytest.raises(SolverError) as caught:
        operator.forward(density)
    assert len(processes) > ranks
    assert_all_gone(processes, folder)
    assert "Initializing structure" in (folder / "meep.log").read_text()
    return str(caught.value), operator


def test_a_dead_rank_is_one_error_and_the_next_call_works(
    spec, blobs, tmp_path, monkeypatch, ranks
):
    message, operator = fail_a_rank(spec, blobs(spec), tmp_path, monkeypatch, ranks, signal.SIGKILL)
    assert "stopped unexpectedly" in message
    assert (tmp_path / "meep.log").read_text().splitlines()[-1] in message
    with operator:
        assert 0 < operator.forward(blobs(spec)).sum(axis=0).max() < 1


def test_a_hung_rank_is_stopped(spec, blobs, tmp_path, monkeypatch, ranks):
    message, _ = fail_a_rank(spec, blobs(spec), tmp_path, monkeypatch, ranks, signal.SIGSTOP)
    assert "no progress for 1 s" in message
    assert "time for set_epsilon" in message


@pytest.mark.usefixtures("mpi")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "killed"])
def test_the_parents_end_leaves_no_rank(tmp_path, number):
    command = [sys.executable, "-u", "-c", ENDLESS, "2", str(tmp_path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        try:
            assert parent.stdout.readline().startswith(b"Meep, F: ")
            processes = family(tmp_path, parent.pid)
            assert len(processes) >= 4  # the guard, the launcher and two ranks
            processes[-1].suspend()  # the worst case: this one cannot notice anything
            parent.send_signal(number)
            assert parent.wait(30) == -number
        finally:
            parent.kill()
    assert_all_gone(processes, tmp_path)


@pytest.mark.usefixtures("mpi")
def test_odd_paths_work_and_meep_prints_only_to_the_log(spec, blobs, tmp_path, capfd):
    folder = tmp_path / "my run; $(touch x) 'µ'"
    folder.mkdir()
    launcher, *_, python = find_launch(read_settings({"ranks": "2"})).command
    # A wrapper, as a link would lose a virtual environment, or the launcher its own name.
    for name, program in (("mpi run", launcher), ("the python", shutil.which(python))):
        (folder / name).write_text(f'#!/bin/sh\nexec {shlex.quote(program)} "$@"\n')
        (folder / name).chmod(0o755)
    options = {
        "python": folder / "the python",
        "launcher": shlex.quote(str(folder / "mpi run")) + " -np {ranks}",
    }
    with create_operator(spec, "meep", options=options, log_folder=folder) as operator:
        response = operator.forward(blobs(spec))
        processes = family(folder)
    with create_operator(spec, "fdfd") as reference:
        np.testing.assert_allclose(response, reference.forward(blobs(spec)), atol=2e-3)
    assert processes
    assert_all_gone(processes, folder)
    assert {path.name for path in folder.iterdir()} == {"meep.log", "mpi run", "the python"}
    assert capfd.readouterr() == ("", "")


@pytest.mark.usefixtures("meep")
def test_an_unstable_run_is_an_error(spec, blobs, monkeypatch):
    monkeypatch.setattr("prismless_meep.medium._COURANT_MARGIN", 1.005)
    options = {"tolerance": 1e-30, "max_time_ps": 2}
    with (
        create_operator(spec, "meep", options=options) as operator,
        pytest.raises(SolverError, match="unstable"),
    ):
        operator.forward(blobs(spec))


@pytest.mark.usefixtures("meep")
def test_a_design_resumes_after_its_worker_died(spec, tmp_path):
    spec, out = spec.updated(optimization={"evaluations": 5}), tmp_path / "my run"

    def strike(progress):
        if progress.done == 4:
            for process in family(tmp_path)[-1:]:
                process.kill()

    with pytest.raises(SolverError, match="can be resumed"):
        design(spec, out, backend="meep", options={"scratch": tmp_path}, progress=strike)
    before = (out / "history.csv").read_text().splitlines()
    run = design(spec, out, resume=True)
    assert (run.metrics["backend"], run.metrics["evaluations"]) == ("meep", 5)
    assert (out / "history.csv").read_text().splitlines()[:2] == before[:2]
