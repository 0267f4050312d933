"""`make docs` builds the reference. This shows that it would notice a bad docstring."""

import subprocess
import sys

from support import ROOT

FLAWED = '''
def undescribed(): pass

def outdated(width):
    """Draw it.

    Args:
        length: in µm.
    """

def malformed():
    """An *unclosed emphasis."""

def sound(width):
    """Draw |E|.

    Args:
        width: in µm.
    """
'''


def test_each_kind_of_flaw_fails_the_build(tmp_path):
    (tmp_path / "prismless_flawed.py").write_text(FLAWED, encoding="utf-8")
    (tmp_path / "index.rst").write_text("Title\n=====\n\n.. automodule:: prismless_flawed\n")
    command = [
        sys.executable,
        "-m",
        "sphinx",
        "-qW",
        "-bdummy",
        "-c",
        ROOT / "docs",
        ".",
        "out",
    ]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1 and "sound" not in result.stderr
    for flaw in ("undescribed has no docstring", "outdated has no argument length", "malformed"):
        assert flaw in result.stderr
