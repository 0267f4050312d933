"""No command replaces a design, whatever has happened to its folder."""

import contextlib
import errno
import fcntl
import json
import os
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest

import prismless
from prismless import InputError, PrismlessError
from prismless.optimization import loop
from prismless.reporting import page
from prismless.runs import lock
from prismless.runs.folder import holds_anything, locked, next_result_folder, write_design
from prismless.spec import format_spec
from prismless.workflows import starts
from support import ROOT, tiny_spec

HARMS = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "cut in half": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
    "cut at a line": lambda path: path.write_bytes(
        b"".join(path.read_bytes().splitlines(keepends=True)[:-3])
    ),
}


@pytest.fixture
def no_optimising(monkeypatch):
    monkeypatch.setattr(loop, "run_stages", lambda *_: pytest.fail("it designed again"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.glob("[a-z]*.*")}


@pytest.mark.slow
@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize(
    "name", ["metrics.json", "response.csv", "history.csv", "settings.json", "report.html"]
)
def test_resume_mends_a_finished_run_around_its_design(
    tiny_run, own_run, name, harm, no_optimising
):
    HARMS[harm](own_run.path / name)
    run = prismless.design(tiny_run.spec, own_run.path, resume=True)
    assert (run.path / "design.npz").read_bytes() == (tiny_run.path / "design.npz").read_bytes()
    assert np.allclose(run.response, tiny_run.response, atol=1e-9)  # the same sweep again
    for key in ("band_nuclear_norm", "evaluations", "backend", "seed"):
        assert run.metrics[key] == pytest.approx(tiny_run.metrics[key])
    assert (run.path / "report.html").read_text().endswith("</html>\n")


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("name", ["design.npz", "spec.toml"])
@pytest.mark.parametrize("with_metrics", [True, False])
def test_what_cannot_be_mended_is_left_untouched(
    tiny_run, own_run, name, harm, with_metrics, no_optimising
):
    if (name, harm) == ("spec.toml", "cut at a line"):  # or only defaults would be lost
        text = (own_run.path / name).read_text()
        (own_run.path / name).write_text(text[: text.index("[optimization]")])
    else:
        HARMS[harm](own_run.path / name)
    if not with_metrics:
        (own_run.path / "metrics.json").unlink()
    before = contents(own_run.path)
    with pytest.raises(InputError):
        prismless.design(tiny_run.spec, own_run.path, resume=True)
    assert contents(own_run.path) == before


@pytest.mark.parametrize("harm", HARMS)
def test_an_unfinished_design_outlives_its_checkpoint(tmp_path, harm, no_optimising):
    folder = shutil.copytree(ROOT / "tests/product/release-0.1/unfinished", tmp_path / "run")
    HARMS[harm](folder / "checkpoint.npz")
    before = contents(folder)
    for count in (None, 2):
        with pytest.raises(InputError, match="checkpoint.npz"):
            prismless.design(folder / "spec.toml", folder, resume=True, starts=count)
    assert contents(folder) == before


def test_a_first_release_run_without_metrics_keeps_its_design(own_run, no_optimising, caplog):
    density = own_run.density
    np.savez(own_run.path / "design.npz", format=1, density=density, latent=own_run.latent)
    for name in ("settings.json", "metrics.json"):
        (own_run.path / name).unlink()
    run = prismless.design(own_run.spec, own_run.path, resume=True)
    assert np.array_equal(run.density, density) and run.finished
    assert "names the backend" in caplog.text


def test_an_old_checkpoint_does_not_replace_a_final_design(own_run, no_optimising):
    shutil.copy(ROOT / "tests/product/release-0.1/unfinished/checkpoint.npz", own_run.path)
    (own_run.path / "metrics.json").unlink()
    density = own_run.density
    run = prismless.design(own_run.spec, own_run.path, resume=True)
    assert np.array_equal(run.density, density)


def test_metrics_of_a_later_release_are_not_rebuilt(own_run):
    (own_run.path / "metrics.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        prismless.design(own_run.spec, own_run.path, resume=True)


@pytest.mark.parametrize("version", ["1", 0, None])
def test_a_format_that_no_release_writes_is_called_damage(own_run, version):
    (own_run.path / "metrics.json").write_text(json.dumps({"format": version}))
    with pytest.raises(InputError, match="is damaged: its format is"):
        _ = own_run.metrics


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["missing", "empty", "cut in half"])
@pytest.mark.parametrize(
    "name",
    [
        "starts.json",
        "starts.csv",
        "design.npz",
        *(f"starts/seed-0/{name}" for name in ("design.npz", "metrics.json", "spec.toml")),
    ],
)
def test_the_best_of_several_starts_is_never_replaced(
    tiny_run, own_run, name, harm, no_optimising, monkeypatch
):
    folder = own_run.path
    monkeypatch.setattr(starts, "write_report", lambda *_, **__: None)
    for seed in (0, 1):
        home = shutil.copytree(tiny_run.path, folder / f"starts/seed-{seed}")
        own_spec = tiny_run.spec.updated(optimization={"seed": seed})
        (home / "spec.toml").write_text(format_spec(own_spec))
    write_design(home, 1 - tiny_run.density, 1 - tiny_run.latent, final=True)
    (folder / "starts.json").write_text('{"format": 1, "backend": "fdfd", "starts": 2}')
    (folder / "starts.csv").write_text("seed,band_nuclear_norm\n0,1\n1,2\n")

    HARMS[harm](folder / name)
    before = {path: path.read_bytes() for path in folder.rglob("design.npz")}
    with contextlib.suppress(InputError):  # a refusal loses nothing either
        run = prismless.design(tiny_run.spec, folder, resume=True)
        assert np.array_equal(run.density, tiny_run.density)
    assert {path: path.read_bytes() for path in before} == before


def test_a_response_cut_short_is_not_read_as_a_narrower_band(own_run):
    HARMS["cut at a line"](own_run.path / "response.csv")
    with pytest.raises(InputError, match="cut short"):
        _ = own_run.response


@pytest.mark.pictures
def test_a_report_needs_no_history_and_redraws_a_broken_picture(own_run):
    page.write_report(own_run)
    (own_run.path / "history.csv").unlink()
    HARMS["cut in half"](own_run.path / "overview.png")
    assert page.write_report(own_run).read_text().count("<img") == 6


def test_other_files_in_a_run_are_never_deleted_or_replaced(tmp_path):
    ours, theirs = tmp_path / ".design.0123abcd.partial.npz", tmp_path / ".notes.partial.txt"
    ours.touch()
    assert not holds_anything(tmp_path)
    theirs.touch()
    assert holds_anything(tmp_path)
    with locked(tmp_path):
        assert theirs.exists() and not ours.exists()
    (tmp_path / "evaluate").mkdir()
    (tmp_path / "evaluate" / "bias.csv").touch()  # its summary.json is lost
    assert next_result_folder(tmp_path, "evaluate").name == "evaluate-2"


HOLDER = """
import fcntl, os, pathlib, socket, sys, time
def flock(*arguments):
    if number := int(sys.argv[2]):
        raise OSError(number, os.strerror(number))
fcntl.flock = flock
socket.gethostname = lambda: sys.argv[3]
from prismless.runs import lock
lock._LEASE_SECONDS, lock._TOUCH_SECONDS = 1.5, 0.1
with lock.exclusive(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    time.sleep(200)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failure", "host"),
    [
        (errno.ENOSYS, socket.gethostname()),
        (errno.ENOLCK, "another-node"),
        (0, "another-node"),  # flock succeeds, but other machines never hear of it
    ],
    ids=["no flock", "no lock server", "local flock"],
)
def test_without_flock_one_writer_excludes_another_until_it_is_killed(
    tmp_path, monkeypatch, failure, host
):
    def flock(*arguments):
        if failure:
            raise OSError(failure, os.strerror(failure))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "_LEASE_SECONDS", 1.5)
    monkeypatch.setattr(lock, "_TOUCH_SECONDS", 0.1)
    arguments = [sys.executable, "-c", HOLDER, tmp_path, str(failure), host]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as holder:
        try:
            assert holder.stdout.readline() == "held\n"
            assert host in (tmp_path / ".lock.lease").read_text()
            with pytest.raises(InputError, match="Another process"), locked(tmp_path):
                pass
        finally:
            holder.kill()
    with locked(tmp_path) as require_held:
        require_held()
    assert not holds_anything(tmp_path)


def test_a_lease_that_lapses_at_the_end_of_a_try_is_taken_by_the_next(tmp_path, monkeypatch):
    class LateLease(lock.SoftFileLease):
        def acquire(self, timeout):
            if lapsed.exists():
                lapsed.unlink()
                raise lock.Timeout(lapsed)
            return super().acquire(timeout)

    lapsed = tmp_path / ".lock.lease"
    lapsed.touch()
    monkeypatch.setattr(lock, "SoftFileLease", LateLease)
    with lock.exclusive(tmp_path):
        assert socket.gethostname() in lapsed.read_text()


def test_a_design_that_loses_its_lock_stops_writing(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_TOUCH_SECONDS", 0.01)

    def take_the_lease(progress):
        (tmp_path / ".lock.lease").unlink(missing_ok=True)

    with pytest.raises(PrismlessError, match="lost its lock"):
        prismless.design(tiny_spec(), tmp_path, progress=take_the_lease)
    assert not (tmp_path / "metrics.json").exists()
