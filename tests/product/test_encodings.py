"""Output that is not UTF-8, as on Windows and in the C locale."""

import io
import logging
import os
import sys

import pytest

import prismless
from prismless.cli import main
from prismless.symbols import as_ascii
from support import command


def stdout_in(monkeypatch, encoding):
    """Give standard output this encoding, and return what collects its bytes."""
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    return stream.buffer


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_symbols_are_spelled_out_where_they_cannot_be_written(own_run, monkeypatch, encoding):
    words = ["evaluate", str(own_run.path), "--only", "tikhonov", "--spectra", "20"]
    monkeypatch.setattr(sys, "argv", ["prismless", *words])
    monkeypatch.setattr(logging.getLogger("prismless"), "handlers", [])
    monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(io.BytesIO(), encoding))
    written = stdout_in(monkeypatch, encoding)
    with pytest.raises(SystemExit) as ending:
        main()
    assert not ending.value.code and b"(alpha = " in written.getvalue()


@pytest.mark.parametrize(
    ("encoding", "expected"), [("ascii", "alpha, um"), ("cp1252", "alpha, µm"), ("utf-8", "α, µm")]
)
def test_a_script_can_print_a_result(tmp_path, monkeypatch, encoding, expected):
    written = stdout_in(monkeypatch, encoding)
    print(prismless.Evaluation(tmp_path, {"studies": {"one": {"finding": "α, µm"}}}), end="")
    assert written.getvalue().decode(encoding) == expected


@pytest.mark.slow
def test_a_spec_printed_in_a_code_page_loads_again(tmp_path):
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    printed = command("init", "paper", env=environment, encoding="cp1252").stdout
    (tmp_path / "spec.toml").write_text(printed, "cp1252")
    assert (tmp_path / "spec.toml").read_bytes().isascii()
    assert prismless.load_spec(tmp_path / "spec.toml") == prismless.load_spec("paper")


def test_any_other_character_is_kept_as_an_escape():
    assert as_ascii("σ of 2 µm × 光…\udce9") == r"sigma of 2 um x \u5149...\udce9"
