"""A run remembers its backend, options and origin, and every later command uses them."""

import dataclasses
import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

import prismless
from prismless import InputError
from prismless.cli import app
from prismless.operators.plugins import Context, find_backend
from support import install_backend, tiny_spec


@pytest.fixture
def dimmed(monkeypatch):
    """Installs the backend `dimmed`: fdfd with F times its option `gain`. Lists each use of it."""
    real, uses = find_backend("fdfd", Context()), []

    def create(spec, wavelengths_nm, context):
        uses.append((len(wavelengths_nm), dict(context.options)))
        operator = real.create(spec, wavelengths_nm, dataclasses.replace(context, options={}))
        forward = operator.compute_forward
        operator.compute_forward = lambda density: float(context.options["gain"]) * forward(density)
        return operator

    backend = dataclasses.replace(
        real,
        name="dimmed",
        create=create,
        options=("gain", "python"),
        versions=lambda context: {"dimmer": "7.1"},
    )
    install_backend(monkeypatch, backend, alone=True)
    return uses


@pytest.mark.pictures
def test_later_commands_use_the_runs_backend_and_options(tiny_run, tmp_path, dimmed):
    options = {"gain": 0.5, "python": "/their/program"}
    run = prismless.adopt(
        tiny_run.spec, tiny_run.density, tmp_path / "run", backend="dimmed", options=options
    )
    half = pytest.approx(tiny_run.metrics["transmittance"] / 2)
    assert run.metrics["transmittance"] == half
    assert run.metrics["options"] == {"gain": "0.5", "python": "/their/program"}
    assert run.metrics["versions"]["dimmer"] == "7.1"

    dimmed.clear()
    (run.path / "figures" / "fields.png").unlink()
    prismless.report(run)
    # A program that a folder names is never run.
    assert dimmed == [(3, {"gain": "0.5"})] and (run.path / "figures" / "fields.png").exists()

    few = {"only": ["ensemble"], "ensemble": 1, "spectra": 20, "processes": 1}
    for given, gain in ((None, 0.5), ({"gain": 0.25}, 0.25)):
        result = prismless.evaluate(run, options=given, **few)
        design = (result.path / "ensemble.csv").read_text().splitlines()[1].split(",")
        assert float(design[1]) == pytest.approx(gain * tiny_run.metrics["transmittance"])
        assert result.summary["options"] == {"gain": str(gain)}

    np.save(tmp_path / "pattern.npy", run.density)
    flags = f"--only tikhonov --spectra 20 --processes 1 --scatterer {tmp_path / 'pattern.npy'}"
    for name, source in {
        "from-run": f"{run.path}",
        "from-spec": f"{run.path / 'spec.toml'} --backend dimmed --option gain=0.5",
    }.items():
        result = CliRunner().invoke(app, f"evaluate {source} {flags} --out {tmp_path / name}")
        assert result.exit_code == 0, result.exception
        assert prismless.open_run(tmp_path / name).metrics["transmittance"] == half


@pytest.mark.slow
def test_a_polished_run_is_resumed_and_repeated_from_its_own_folder(own_run, tmp_path):
    spec, out = tiny_spec(optimization={"evaluations": 8}), tmp_path / "polished"

    def interrupt(progress):
        if progress.done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        prismless.design(
            spec, out, start_from=own_run, options={"method": "whole"}, progress=interrupt
        )
    with pytest.raises(InputError, match="start_from= was .*run, now .*polished"):
        prismless.design(spec, out, resume=True, start_from=out)
    shutil.rmtree(own_run.path)
    metrics = prismless.design(spec, out, resume=True).metrics
    assert (metrics["options"], metrics["start_from"]) == ({"method": "whole"}, str(own_run.path))
    assert "numba" in metrics["versions"] and "earlier_options" not in metrics

    again = prismless.design(
        out / "spec.toml",
        tmp_path / "again",
        backend=metrics["backend"],
        options=metrics["options"],
        start_from=out / "start-from",
    )
    assert np.array_equal(again.density, prismless.open_run(out).density)

    (out / "metrics.json").unlink()
    prismless.design(spec, out, resume=True, options={"method": "auto"})
    assert json.loads((out / "metrics.json").read_text())["earlier_options"] == [metrics["options"]]
