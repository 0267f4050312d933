"""Draw docs/images/test-layout.png from what examples/test-layout/whole_chip.py wrote.

Usage: python scripts/draw_test_layout.py chip.gds
"""

import sys
from pathlib import Path

import klayout.db as kdb
from matplotlib.collections import PolyCollection

from prismless.layout.polygons import to_vertices
from prismless.reporting.style import new_figure, save

PICTURE = Path(__file__).resolve().parent.parent / "docs" / "images" / "test-layout.png"
STYLES = {
    (49, 0): {"color": "#e0b060", "linewidth": 0},  # the pads and their wires
    (47, 0): {"color": "#e07050", "linewidth": 0},  # the heater
    (1, 0): {"color": "#16324a", "linewidth": 0.3},  # the line hides seams between pieces
}

layout = kdb.Layout()
layout.read(sys.argv[1])


def shapes(layer):
    return kdb.Region(layout.top_cell().begin_shapes_rec(layout.layer(*layer)))


figure = new_figure(2.7)
whole, enlarged = figure.subplots(1, 2, width_ratios=(9, 2))
for axes in (whole, enlarged):
    for layer, style in STYLES.items():
        axes.add_collection(PolyCollection(to_vertices(shapes(layer), layout.dbu), **style))
    axes.autoscale()
    axes.set(aspect=1, xlabel="µm")
pins = shapes((1, 10)).interacting(shapes((68, 0))).bbox().to_dtype(layout.dbu)
enlarged.set(xlim=(pins.center().x - 32, pins.center().x + 14), ylim=(pins.bottom, pins.top + 50))
save(figure, PICTURE)
