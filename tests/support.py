"""What tests of several areas share."""

import contextlib
import io
import logging
import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from prismless.backend import hookimpl
from prismless.cli import main
from prismless.testing import small_spec

ROOT = Path(__file__).parent.parent
PAPER_DESIGN = ROOT / "examples" / "paper-design"
COMMAND = [sys.executable, "-m", "prismless"]


def tiny_spec(**changes):
    """Designed in a few seconds."""
    return small_spec().updated(optimization={"evaluations": 40}).updated(**changes)


def tiny_slab(**changes):
    """A 3D design that takes a few seconds."""
    return small_spec(3).updated(optimization={"evaluations": 16}).updated(**changes)


def process(*arguments, **options):
    """Run `prismless` in a new interpreter, with `subprocess.run`'s options."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


def command(*arguments, **options):
    """Run `prismless`. Unless `options` need a new interpreter, this one saves its start-up."""
    if options:
        return process(*arguments, **options)
    out, err, code = io.StringIO(), io.StringIO(), 0
    log = logging.getLogger("prismless")
    with (
        pytest.MonkeyPatch.context() as patch,
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        patch.setattr(sys, "argv", ["prismless", *map(str, arguments)])
        patch.setattr(log, "handlers", [])
        level = log.level
        try:
            main()
        except SystemExit as ending:
            code = ending.code or 0
        finally:
            log.setLevel(level)
    if isinstance(code, str):  # the interpreter would print it
        print(code, file=err)
        code = 1
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue())


def refusal(*arguments, **options):
    """The one message of a command that must exit with 2."""
    result = command(*arguments, **options)
    assert result.returncode == 2, result.stderr
    assert "Traceback" not in result.stderr
    return result.stderr


def blobs(shape, seed=0, width=3.0):
    """A density that is mostly 0 or 1, with soft edges."""
    noise = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return np.clip(0.5 + 2 * noise / noise.std(), 0, 1)


def difference(value, reference):
    return np.linalg.norm(np.subtract(value, reference)) / np.linalg.norm(reference)


def shared_data(name):
    folder = ROOT.parent / "shared" / "data" / name
    if not folder.is_dir():
        pytest.skip(f"the outside data {name} is not beside this checkout")
    return folder


def layout_tools_python():
    """The interpreter that has SiEPIC-Tools, gdsfactory and SAX."""
    python = ROOT / ".venv/layout-tools/bin/python"
    if not python.exists():
        reason = "The layout tools are missing: run `make .venv/layout-tools/ready`"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return python


def install_backend(monkeypatch, backend, alone=False):
    """As a package's entry point would, beside the installed backends or in their place."""
    module = ModuleType(f"plugin_{backend.name}")
    module.prismless_backends = hookimpl(lambda: [backend])
    monkeypatch.setitem(sys.modules, module.__name__, module)
    ours, installed = (
        metadata.EntryPoint(backend.name, module.__name__, "prismless"),
        metadata.entry_points,
    )

    def entry_points(group):
        if group != ours.group:
            return installed(group=group)
        return [ours] if alone else [*installed(group=group), ours]

    monkeypatch.setattr(metadata, "entry_points", entry_points)
