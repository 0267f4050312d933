"""The manual's code runs, and its links and tables are whole."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

import prismless
from prismless.cli import app
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TABLES = prismless.load_spec("soi-220-wide-tuned").model_dump()


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/design.md",
        "docs/reconstruct.md",
        "docs/tuner.md",
        "docs/extend.md",
        "docs/backends.md",
        "docs/datasheet.md",
    ],
)
def test_the_code_of_a_page_runs(tmp_path, monkeypatch, page):
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)
    assert blocks
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks:
        if language == "sh":
            subprocess.run(["sh", "-ec", code], check=True)
        else:
            exec(code, names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r'<img src="(.*?)"', r"](\1)", page.read_text())
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_key_and_public_name_is_documented():
    keys = {key for table in TABLES.values() if isinstance(table, dict) for key in table}
    for names, page in ((keys, "spec.md"), (prismless.__all__, "reference.md")):
        text = (ROOT / "docs" / page).read_text()
        assert not [name for name in names if not re.search(rf"`{name}[`(]", text)]


def test_every_command_flag_and_metric_is_documented(tiny_run):
    reference = (ROOT / "docs" / "reference.md").read_text()
    commands, manual = get_command(app).commands, "".join(page.read_text() for page in PAGES)
    flags = {flag for each in commands.values() for param in each.params for flag in param.opts}
    missing = [f for f in flags if f.startswith("--") and not re.search(rf"{f}(?![\w-])", manual)]
    missing += [n for n in (*commands, *tiny_run.metrics) if not re.search(f"`{n}[` ]", reference)]
    assert not missing


def test_the_drawing_has_every_key_of_the_spec_and_no_other(tmp_path):
    keys = {f"{name}.{key}" for name in TABLES.keys() - {"format"} for key in TABLES[name]}
    script = [sys.executable, ROOT / "scripts" / "draw_spec.py", tmp_path / "spec.svg"]
    subprocess.run(script, check=True)
    for drawing in (tmp_path / "spec.svg", ROOT / "docs" / "images" / "spec.svg"):
        assert set(re.findall(r">(\w+\.\w+)</text>", drawing.read_text())) == keys, drawing


@pytest.mark.slow
def test_the_tables_are_those_of_the_stored_results():
    subprocess.run([sys.executable, ROOT / "scripts" / "write_tables.py", "--check"], check=True)


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    notebook = json.loads((ROOT / "examples" / "tour.ipynb").read_text(encoding="utf-8"))
    (tmp_path / "soi-220-3d").symlink_to(ROOT / "examples" / "soi-220-3d")
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    # What its text promises.
    assert not names["layout"].violations and names["error"] < 0.1
