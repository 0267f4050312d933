"""Make the manual's pictures of designs, in docs/images.

Usage: python scripts/draw_manual.py [chip] [tutorial]

`chip` draws the README's picture. `tutorial` runs the commands of docs/design.md.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

import prismless
from prismless.reporting.device_figures import draw_device, draw_response
from prismless.reporting.style import new_figure, save

ROOT = Path(__file__).resolve().parent.parent


def keep(picture, name):
    """With a palette, which makes the file a third of the size."""
    with Image.open(picture) as image:
        image.convert("RGB").quantize(256).save(ROOT / "docs" / "images" / name, optimize=True)


def chip(scratch):
    run, figure = prismless.open_run(ROOT / "examples" / "soi-220-wide"), new_figure(3.4, 10)
    device, response = figure.subplots(1, 2)
    draw_device(device, run.spec, run.density)
    draw_response(response, run)
    save(figure, scratch / "chip.png")
    keep(scratch / "chip.png", "chip.png")


def tutorial(scratch):
    page = (ROOT / "docs" / "design.md").read_text(encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    (scratch / "examples").symlink_to(ROOT / "examples")
    for block in re.findall(r"^```sh\n(.*?)^```", page, re.S | re.M):
        subprocess.run(
            ["sh", "-ec", block], cwd=scratch, env=os.environ | {"PATH": path}, check=True
        )
    keep(scratch / "o-band" / "overview.png", "o-band.png")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["chip", "tutorial"]:
        with tempfile.TemporaryDirectory() as folder:
            {"chip": chip, "tutorial": tutorial}[part](Path(folder))
