import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import prismless

AWKWARD = "<img src=x onerror=document.title='run'> $x_$ & co"

# The page itself has no script; this one measures it from a frame of the width to test.
PROBE = """<iframe src="report.html" style="width:{width}px;height:600px;border:0" onload="
const page = this.contentDocument, images = [...page.images];
document.body.textContent = JSON.stringify({{
  title: page.title, overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  images: images.length, broken: images.filter(image => !image.naturalWidth).length,
  headings: [...page.querySelectorAll('h2')].map(heading => heading.textContent)}})"></iframe>"""


def browse(page, profile):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
            "Chromium is not installed"
        )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    arguments = [browser, *flags.split(), f"--user-data-dir={profile}", page.as_uri()]
    dom = subprocess.run(arguments, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(re.search(r"<body>(.*)</body>", dom, re.S)[1])


def test_the_report_is_whole_offline_and_fits_a_phone(own_run, tmp_path):
    run = prismless.open_run(own_run.path.rename(tmp_path / AWKWARD))
    np.save(tmp_path / f"{AWKWARD}.npy", run.density)
    check = prismless.verify(run, backend="fdfd", scatterer=tmp_path / f"{AWKWARD}.npy")
    studies = prismless.evaluate(run, only=["warming", "tikhonov"], spectra=50, processes=1)
    (run.path / "report.html").unlink()
    text = prismless.report(run).read_text()
    assert (
        "<img src=x" not in text
        and "<script" not in text
        and not re.search(r"(href|src)=.(?!data:|x| )", text)
    )
    assert text.index("Confirmed") < text.index("<h2>")

    for width in (360, 1280):
        (run.path / "probe.html").write_text(PROBE.format(width=width))
        seen = browse(run.path / "probe.html", tmp_path / f"profile-{width}")
        assert (seen["images"], seen["broken"], seen["overflow"]) == (8, 0, 0)
        assert seen["title"].startswith("prismless: ") and len(seen["headings"]) == 9

    for result in (run, check, studies):
        assert "data:image/png" in result._repr_html_() and "<img src=x" not in result._repr_html_()
