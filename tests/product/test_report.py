import json
import os
import re
import shutil
import subprocess
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import prismless
from prismless.backend import Inspection
from prismless.files import write_csv
from prismless.reporting import device_figures, field_figures, page, study_figures
from prismless.reporting.style import save
from support import PAPER_DESIGN, tiny_slab

pytestmark = [pytest.mark.slow, pytest.mark.pictures]

AWKWARD = "<img src=x onerror=document.title='run'> $x_$ & co"

# The page itself has no script; this one measures it from a frame of the width to test.
PROBE = """<iframe src="report.html" style="width:{width}px;height:600px;border:0" onload="
const page = this.contentDocument, images = [...page.images];
document.body.textContent = JSON.stringify({{
  title: page.title, overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  images: images.length, broken: images.filter(image => !image.naturalWidth).length,
  headings: [...page.querySelectorAll('h2')].map(heading => heading.textContent)}})"></iframe>"""


def browse(probe, profile):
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
    arguments = [browser, *flags.split(), f"--user-data-dir={profile}", probe.as_uri()]
    dom = subprocess.run(arguments, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(re.search(r"<body>(.*)</body>", dom, re.S)[1])


def test_the_report_is_whole_offline_and_fits_a_phone(own_run, tmp_path):
    run = prismless.open_run(own_run.path.rename(tmp_path / AWKWARD))
    np.save(tmp_path / f"{AWKWARD}.npy", run.density)
    check = prismless.verify(run, backend="fdfd", scatterer=tmp_path / f"{AWKWARD}.npy")
    studies = prismless.evaluate(run, only=["sensitivity", "tikhonov"], spectra=50, processes=1)
    (run.path / "report.html").unlink()
    text = prismless.report(run).read_text()
    assert text.index("Insertion loss") < text.index("not run") < text.index("band nuclear norm<")
    assert (
        "<img src=x" not in text
        and "<script" not in text
        and not re.search(r"(href|src)=.(?!data:|x| )", text)
    )
    assert text.index("Confirmed") < text.index("<img")

    for width in (360, 1280):
        (run.path / "probe.html").write_text(PROBE.format(width=width))
        seen = browse(run.path / "probe.html", tmp_path / f"profile-{width}")
        assert (seen["images"], seen["broken"], seen["overflow"]) == (9, 0, 0)
        assert seen["title"].startswith("prismless: ") and len(seen["headings"]) == 12

    for result in (run, check, studies):
        assert "data:image/png" in result._repr_html_() and "<img src=x" not in result._repr_html_()


PHONE_PX = 390 - 32  # a common phone, less the page's margins


def unreadable_text(figure):
    """Text that is under 10 px on a phone, leaves the figure, or lies on other text."""
    drawn = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", lambda text, _: drawn.update({text: text.get_window_extent()}))
        figure.draw_without_rendering()
    boxes = {text: box for text, box in drawn.items() if text.get_text() and text.get_visible()}
    sheet, px_per_point = figure.bbox.padded(1), PHONE_PX / figure.get_figwidth() / 72
    faults = [f"small: {text}" for text in boxes if text.get_size() * px_per_point < 10]
    faults += [f"cut: {t}" for t, box in boxes.items() if sheet.count_contains(box.corners()) < 4]
    pairs = combinations(boxes, 2)
    return faults + [f"{a} on {b}" for a, b in pairs if boxes[a].padded(-2).overlaps(boxes[b])]


def test_every_figure_can_be_read_on_a_phone(own_run, monkeypatch):
    saved = {}

    def keep(figure, path, **options):
        saved[Path(path).name.split(".")[1]] = figure
        Path(path).touch()

    monkeypatch.setattr(Figure, "savefig", keep)
    ring = {"kind": "ring", "fsr_nm": 60, "linewidth_nm": 6, "states": 10}
    spec = own_run.spec.updated(band={"basis": "cosine", "unknowns": 9, "drift_nm": 4}, tuner=ring)
    tuned = prismless.adopt(spec, own_run.density, own_run.path.parent / "tuned")
    in_use = ["warming", "polarization", "reflection", "sensitivity", "phase"]
    few = {"ensemble": 1, "spectra": 5, "warming_k": (0, 2), "processes": 1}
    with monkeypatch.context() as patch:
        patch.setattr(page, "draw_pictures", lambda *_: None)  # they are drawn already
        prismless.evaluate(tuned, only=["noise", "ensemble", *in_use], **few)
    paper, axis = prismless.open_run(PAPER_DESIGN), np.linspace(-1, 1, 9)
    both = (paper.wavelengths_nm, paper.response, paper.response, ("a long label " * 6, "short"))
    budget = dict.fromkeys(
        ["sensors", "past the sensors", "reflected", "out of the plane", "other polarisation"],
        axis**2,
    )
    seen = Inspection(axis, 2 * axis, axis, *np.ones((2, 1, 9, 9)), budget)
    chips = [
        {
            "bias_nm": round(7.5 * x, 1),
            "thickness_error_nm": 9 * y,
            "band_nuclear_norm": 500 * 20**x,
        }
        | {"band_condition_number": 3, "transmittance": 0.5}
        | {"in_place_band_nuclear_norm": 900 * 30**x, "band_shift_nm": -12.5 * x}
        for x in np.linspace(-1, 1, 7)
        for y in axis
    ]
    for name, figure in {
        "twelve sensors": device_figures.overview(paper),
        "comparison": device_figures.comparison(*both),
        "side": field_figures.side_view(tiny_slab(), own_run.density, seen, 0, 1550),
        "budget": field_figures.budget(1550 + 20 * axis, budget),
        "yield": study_figures.draw(
            "yield", [chips[0] | {"band_nuclear_norm": np.inf}, *chips[1:]]
        ),
        "bias": study_figures.draw("bias", chips),
    }.items():
        save(figure, own_run.path / f"{name}.png")
    faults = {name: unreadable_text(figure) for name, figure in saved.items()}
    assert len(faults) == 20 and not any(faults.values()), {n: f for n, f in faults.items() if f}


def test_a_run_with_its_own_objective_plots_that(own_run):
    metrics = own_run.metrics | {"objective": {"name": "my $cost"}}
    (own_run.path / "metrics.json").write_text(json.dumps(metrics))
    history = own_run.history | {"objective": -own_run.history["objective"]}
    write_csv(own_run.path / "history.csv", history, zip(*history.values(), strict=True))
    axes = device_figures.overview(own_run).axes[-1]
    assert (axes.get_ylabel(), axes.get_yscale()) == (r"my \$cost", "linear")
    assert np.array_equal(axes.lines[0].get_ydata(), history["objective"])
