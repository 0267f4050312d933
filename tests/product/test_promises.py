"""What was written for a release, or stored by it, still works.

Each release made everything in its folder here: interface.json by running tests/interface.py, and
the rest by designing, verifying, evaluating and reconstructing. Never regenerate them.
"""

import csv
import dataclasses
import html
import json
import shutil
import tomllib

import numpy as np
import pytest

import interface
import prismless
from prismless.optimization import loop
from prismless.optimization.state import State
from prismless.runs.results import evaluations, verifications
from support import PAPER_DESIGN, ROOT

RELEASE = ROOT / "tests/product/release-0.1"
RELEASES = [RELEASE, RELEASE.with_name("release-0.2")]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)

# Defaults that have become None, which now chooses for itself. Each comment names what shows
# that a call of that release gets what it got then.
WIDENED_DEFAULTS = {
    "backend='fdfd'",  # test_a_stored_run_is_solved_as_it_was
    "--backend='fdfd'",
    "ensemble=12",  # test_a_default_ensemble_shrinks_with_its_cost
    "--ensemble=12",
    "ARGUMENT='paper'",  # `init` alone still prints that preset
    "layer=(1, 0)",  # silicon is still written there; SiEPIC's nitride was on the wrong layer
    "--layer='1/0'",
}


def broken_calls(before, now):
    """How parameters that are `now` would fail a call written for those `before`."""

    def split(listed):
        named = [each.split("=")[0] for each in listed]
        return named[: named.index("*")] if "*" in named else named

    positional = split(before)
    faults = [] if split(now)[: len(positional)] == positional else [f"{positional} have moved"]
    for each in before:
        name = each.split("=")[0]
        is_widened = each in WIDENED_DEFAULTS and f"{name}=None" in now
        has_gained_default = any(other.startswith(f"{each}=") for other in now)
        if not (each in now or each == "*" or is_widened or has_gained_default):
            faults.append(f"{each} is gone or changed")
    required = [each for each in now if "=" not in each and each != "*"]
    return faults + [f"{each} is now required" for each in required if each not in before]


@pytest.mark.parametrize(
    ("now", "works"),
    [
        (["a", "b=1", "d=3", "*", "c=2", "e=4"], True),
        (["a=0", "b=1", "c=2"], True),
        (["a", "d=3", "b=1", "*", "c=2"], False),
        (["a", "*", "b=1", "c=2"], False),
        (["a", "b=5", "*", "c=2"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*", "c=2", "e"], False),
    ],
)
def test_a_change_that_breaks_a_call_is_noticed(now, works):
    assert works == (not broken_calls(["a", "b=1", "*", "c=2"], now))


@pytest.fixture(scope="module")
def today():
    return interface.describe()


@pytest.mark.parametrize("part", ["python", "commands"])
@each_release
def test_every_call_and_command_line_still_fits(today, part, release):
    promised = json.loads((release / "interface.json").read_text())
    faults = {
        name: broken_calls(before or [], today[part][name] or []) if name in today[part] else "gone"
        for name, before in promised[part].items()
    }
    assert not {name: found for name, found in faults.items() if found}


@pytest.mark.parametrize("part", ["spec", "names"])
@each_release
def test_every_key_preset_and_backend_is_still_there(today, part, release):
    promised = json.loads((release / "interface.json").read_text())
    for group, names in promised[part].items():
        assert set(names) <= set(today[part][group])


def test_a_backend_need_implement_nothing_new():
    assert prismless.MeasurementOperator.__abstractmethods__ == {"compute_vjp"}
    assert prismless.backend.FieldOperator.__abstractmethods__ == {"solve"}


@pytest.mark.parametrize(
    "path", [*sorted(RELEASE.rglob("*.toml")), PAPER_DESIGN / "spec.toml"], ids=lambda p: p.stem
)
def test_a_stored_spec_keeps_every_value(path):
    stored, spec = tomllib.loads(path.read_text()), prismless.load_spec(path)
    assert stored.pop("format") == 1 and spec.simulation.dimensions == 2
    for table, values in stored.items():
        assert {key: getattr(getattr(spec, table), key) for key in values} == values


def columns(path):
    header, *rows = csv.reader(path.read_text().splitlines())
    return dict(zip(header, np.array(rows, float).T, strict=True))


@pytest.mark.parametrize(
    "folder", [RELEASE / "run", PAPER_DESIGN, ROOT / "examples/soi-220-3d"], ids=lambda p: p.name
)
def test_a_stored_run_opens_whole(folder):
    run = prismless.open_run(folder)
    with np.load(folder / "design.npz") as design:
        np.testing.assert_equal([run.density, run.latent], [design["density"], design["latent"]])
    assert run.metrics == json.loads((folder / "metrics.json").read_text())
    np.testing.assert_equal(run.history, columns(folder / "history.csv"))
    stored_response = list(columns(folder / "response.csv").values())
    np.testing.assert_equal([run.wavelengths_nm, *run.response], stored_response)
    assert verifications(run)
    for check in verifications(run):
        assert check.confirmed == check.summary["confirmed"] and "transmittance" in repr(check)


def test_a_stored_run_is_solved_as_it_was():
    run = prismless.open_run(RELEASE / "run")
    operator = prismless.create_operator(run.spec, wavelengths_nm=run.wavelengths_nm[::100])
    # The stored sweep was interpolated between direct solves, to well within this.
    assert operator.forward(run.density) == pytest.approx(run.response[:, ::100], abs=1e-6)


def test_a_stored_run_is_resumed_untouched_and_reported_with_its_results(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "run_stages", lambda *_: pytest.fail("it designed again"))
    folder = shutil.copytree(RELEASE / "run", tmp_path / "run")
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    run = prismless.design(folder / "spec.toml", folder, resume=True)
    assert {path: path.read_bytes() for path in before} == before
    page = " ".join(html.unescape((folder / "report.html").read_text()).split())
    (evaluation,), (check,) = evaluations(run), verifications(run)
    studies = evaluation.summary["studies"].values()
    for sentence in (check.summary["verdict"], *(study["finding"] for study in studies)):
        assert sentence in page


@pytest.mark.parametrize(("release", "dimensions"), list(zip(RELEASES, (2, 3), strict=True)))
def test_a_stored_checkpoint_keeps_its_design_history_and_plan(tmp_path, release, dimensions):
    path = release / "unfinished" / "checkpoint.npz"
    State.load(path, dimensions).save(tmp_path / "again.npz")
    state = State.load(tmp_path / "again.npz", dimensions)
    with np.load(path) as old:
        np.testing.assert_equal([state.memory["x"], state.best], [old["memory_x"], old["best"]])
        assert state.shift_nm == old.get("memory_shift_nm", 0)
        before = json.loads(old["state"].tobytes())
    for name in ("backend", "history", "stage", "spent", "seconds"):
        assert getattr(state, name) == before[name]
    planned = [stage for stage in before["stages"] if not stage["optional"]]
    assert [(stage.beta.first, stage.evaluations) for stage in state.stages] == [
        (stage["beta"], stage["evaluations"]) for stage in planned
    ]
    assert state.stages[-1].repairs


def test_stored_spectra_serve_as_references_and_are_written_alike(tmp_path):
    files = prismless.FileOptions(readings_axis="none")
    arguments = {"method": "chebyshev", "unknowns": 2, "files": files}
    result = prismless.reconstruct(
        RELEASE / "run", RELEASE / "readings.csv", reference=RELEASE / "spectra.npz", **arguments
    )
    assert np.shape(result.error) == (2,) and result.error.max() < 1e-9  # the same fit again
    result.save(tmp_path / "spectra.npz")
    with np.load(RELEASE / "spectra.npz") as old, np.load(tmp_path / "spectra.npz") as new:
        assert old["names"].tolist() == new["names"].tolist() == ["rising", "falling"]
        for name in set(old.files) - {"names"}:
            assert new[name] == pytest.approx(old[name])

    reading = np.loadtxt(RELEASE / "readings.csv", delimiter=",", skiprows=1, usecols=1)
    one = prismless.reconstruct(
        RELEASE / "run", reading, reference=RELEASE / "spectrum.npz", **arguments
    )
    assert one.error < 1e-9
    dataclasses.replace(one, std=one.power / 10).save(tmp_path / "with-std.npz")
    one = prismless.reconstruct(
        RELEASE / "run", reading, reference=tmp_path / "with-std.npz", **arguments
    )
    assert one.error < 1e-9
