"""The manual's code runs, and its links and tables are whole."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import prismless
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", ["README.md", "docs/design.md", "docs/reconstruct.md", "docs/backends.md"]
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
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_key_and_public_name_is_documented():
    tables = prismless.load_spec("paper").model_dump()
    keys = {key for table in tables.values() if isinstance(table, dict) for key in table}
    for names, page in ((keys, "spec.md"), (prismless.__all__, "reference.md")):
        text = (ROOT / "docs" / page).read_text()
        assert not [name for name in names if not re.search(rf"`{name}[`(]", text)]
