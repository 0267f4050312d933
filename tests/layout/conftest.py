import os
import subprocess

import pytest

import prismless
from support import ROOT, blobs, layout_tools_python, tiny_spec


@pytest.fixture(scope="session")
def tools_python():
    return layout_tools_python()


@pytest.fixture(scope="session")
def jagged_run(tmp_path_factory):
    """A run, to read only, whose pattern breaks any rule."""
    spec = tiny_spec()
    return prismless.adopt(
        spec, blobs(spec.region.shape), tmp_path_factory.mktemp("jagged") / "run"
    )


@pytest.fixture
def example(tools_python, tmp_path):
    """Runs a script of examples/test-layout, in `tmp_path`."""

    # The tools are installed uncompiled, and compiling them is most of a script's first run.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}

    def run(script, *arguments):
        words = [tools_python, ROOT / "examples" / "test-layout" / script, *arguments]
        return subprocess.run(
            words, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600
        )

    return run
