"""Draw docs/images/spec.svg: a device with every key of the spec on it.

Usage: python scripts/draw_spec.py [FILE]

It is a sketch, not to scale. Positions are in hundredths of its width.
"""

import sys
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from prismless.spec.sections import Optimization
from prismless.spec.tuner import Tuner

SOLID, FIXED, VOID, ABSORBER = "#16324a", "#7d93a6", "#eaf4fa", "#d5dce2"
INK = {
    "band": "#000000",
    "input": "#00684a",
    "region": "#0060a0",
    "sensors": "#a8440a",
    "materials": "#000000",
    "simulation": "#55626e",
    "fabrication": "#9c2f6f",
    "optimization": "#55626e",
    "tuner": "#55626e",
}
HEIGHT, BOTTOM = 158, -16


class Sketch:
    """Axes with the few marks that the drawing needs. Keys are coloured by their table."""

    def __init__(self):
        self.figure = Figure(figsize=(7, 7 * (HEIGHT - BOTTOM) / 100))
        self.axes = self.figure.add_axes((0, 0, 1, 1), xlim=(0, 100), ylim=(BOTTOM, HEIGHT))
        self.axes.set_axis_off()

    def box(self, x, y, width, height, colour, **style):
        self.axes.add_patch(Rectangle((x, y), width, height, facecolor=colour, **style))

    def title(self, y, text):
        self.axes.text(1, y, text, size=12, weight="bold")

    def label(self, x, y, keys, at=None, align="left"):
        """Keys, one to a line, with a leader to the point `at`."""
        colour = INK[keys.split(".")[0]]
        style = {"family": "monospace", "size": 9.5, "color": colour, "ha": align, "va": "center"}
        leader = {"arrowstyle": "-", "color": colour, "linewidth": 0.7, "shrinkB": 0}
        lines = "\n".join(keys.split())
        self.axes.annotate(lines, at or (x, y), (x, y), arrowprops=at and leader, **style)

    def span(self, start, end, table):
        arrow = {"arrowstyle": "|-|,widthA=0.25,widthB=0.25", "shrinkA": 0, "shrinkB": 0}
        self.axes.annotate("", start, end, arrowprops={"color": INK[table], **arrow})


def from_above(sketch):
    sketch.title(154, "From above")
    sketch.box(24, 92, 52, 50, ABSORBER)
    sketch.box(28, 96, 44, 42, VOID)
    sketch.box(48, 92, 4, 10, FIXED)
    sketch.axes.fill([48, 52, 67, 33], [102, 102, 114, 114], color=FIXED, linewidth=0)
    for x in (35, 48, 61):
        sketch.box(x, 128, 4, 14, FIXED)
    sketch.box(33, 114, 34, 14, SOLID)
    for x, y, radius in (
        (38, 123, 2.4),
        (43, 117, 2),
        (48, 123, 3),
        (55, 118, 2.4),
        (62, 123, 2.6),
    ):
        sketch.axes.add_patch(Circle((x, y), radius, color=VOID))
    sketch.axes.add_patch(Circle((38, 123), 3.3, fill=False, color="#f0a8d0", linestyle="--"))
    for step in range(5):
        sketch.box(62 + step, 115, 1, 1, "none", edgecolor="white", linewidth=0.4)
        for row in range(3):
            sketch.box(62 + 2 * step, 96 + 2 * row, 2, 2, "none", edgecolor=FIXED, linewidth=0.4)
    sketch.axes.annotate("", (50, 108), (50, 94), arrowprops={"color": "white", "arrowstyle": "->"})
    for number, x in enumerate((37, 50, 63), start=1):
        sketch.axes.text(x, 139, str(number), color="white", ha="center", size=10)
    for name, end in (("x", (95, 88)), ("y", (89, 94))):
        sketch.axes.annotate(
            name, (89, 88), end, ha="center", va="center", arrowprops={"arrowstyle": "<-"}
        )

    sketch.span((35, 143.5), (39, 143.5), "sensors")
    sketch.label(33, 145, "sensors.width_um", align="right")
    sketch.span((39, 143.5), (48, 143.5), "sensors")
    sketch.label(43.5, 148, "sensors.gap_um", (43.5, 143.5), "center")
    sketch.label(64, 149, "sensors.kind sensors.count sensors.mode", (63, 142))
    sketch.span((33, 130), (67, 130), "region")
    sketch.label(78, 133, "region.width_um", (67, 130))
    sketch.span((69, 114), (69, 128), "region")
    sketch.label(78, 124, "region.length_um", (69, 123))
    sketch.label(78, 117, "region.pixel_nm", (66.5, 115.5))
    sketch.span((69, 102.5), (69, 113.5), "input")
    sketch.label(74, 109, "input.wedge_length_um", (69, 107))
    sketch.span((48, 90.5), (52, 90.5), "input")
    sketch.label(46, 89, "input.width_um input.mode", align="right")
    sketch.label(52, 86, "simulation.resolution_per_um", (67, 97))
    sketch.span((24, 135), (28, 135), "simulation")
    sketch.label(1, 139, "simulation.pml_um", (24, 135))
    sketch.span((28, 127), (33, 127), "simulation")
    sketch.label(1, 131, "simulation.margin_um", (29, 127))
    sketch.label(1, 119, "fabrication.edge_bias_nm", (34.8, 122.5))
    sketch.span((41.1, 117), (44.9, 117), "region")
    sketch.label(1, 110, "region.min_feature_nm", (43, 117))
    sketch.label(1, 106.5, "fabrication.rules")


def in_section(sketch):
    sketch.title(79, "In section")
    sketch.box(38, 54, 24, 22, VOID)
    sketch.box(38, 54, 24, 8, "#cfe0d8")
    sketch.box(43, 62, 14, 6, SOLID)
    sketch.box(43, 68, 14, 1.2, "none", edgecolor=INK["fabrication"], linestyle="--")
    for role, y, at in (("void", 73, (41, 73)), ("solid", 64, (45, 65))):
        sketch.label(1, y, f"materials.{role} materials.{role}_index", at)
    sketch.label(1, 57, "materials.substrate", (41, 57))
    sketch.span((59, 62), (59, 68), "materials")
    sketch.label(63, 65, "materials.thickness_nm", (59, 65))
    sketch.label(63, 72, "fabrication.thickness_error_nm", (55, 69.2))
    sketch.label(63, 57, "simulation.dimensions simulation.polarization")


def band_and_screen(sketch):
    sketch.title(48, "The band")
    across = np.linspace(-1, 1, 100)
    for centre in (-0.75, -0.25, 0.25, 0.75):
        sketch.axes.plot(
            25 + 17 * across, 35 + 6 * np.exp(-(((across - centre) / 0.25) ** 2)), FIXED
        )
    sketch.span((8, 34), (42, 34), "band")
    sketch.label(8, 31, "band.min_nm", align="center")
    sketch.label(42, 31, "band.max_nm", align="center")
    sketch.label(25, 43.5, "band.unknowns", align="center")

    sketch.axes.text(55, 48, "A screen in place of guides", size=12, weight="bold")
    sketch.box(62, 30, 6, 2.5, SOLID)
    sketch.axes.fill([62, 68, 75, 55], [32.5, 32.5, 43, 43], color=VOID, linewidth=0)
    for step in range(5):
        sketch.box(55 + 4 * step, 43, 3.6, 1.5, FIXED)
    sketch.span((65, 32.5), (65, 43), "sensors")
    sketch.label(74, 37, "sensors.distance_um", (65, 37))


def without_a_place(sketch):
    sketch.title(24, "Without a place in the drawing")
    keys = [
        "materials.warming_k",
        "materials.solid_thermo_optic_per_k",
        "materials.void_thermo_optic_per_k",
        "materials.sidewall_degrees",
        "simulation.dispersion_correction",
        "band.basis",
        "band.drift_nm",
    ]
    keys += [f"optimization.{name}" for name in Optimization.model_fields]
    keys += [f"tuner.{name}" for name in Tuner.model_fields]
    rows = (len(keys) + 1) // 2
    for number, key in enumerate(keys):
        column, row = divmod(number, rows)
        sketch.label(1 + 54 * column, 20.5 - 2.6 * row, key)


def main(path):
    sketch = Sketch()
    for draw in (from_above, in_section, band_and_screen, without_a_place):
        draw(sketch)
    # Text stays text, and the same drawing gives the same file.
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "prismless"}):
        sketch.figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)


if __name__ == "__main__":
    default = Path(__file__).parent.parent / "docs" / "images" / "spec.svg"
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else default)
