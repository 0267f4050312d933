"""The resolution, footprint and loss of finished runs, as rows for docs/datasheet.md.

Usage: python benchmarks/quoted_figures.py [RUN ...]

By default it takes every run in examples/. It solves nothing and writes nothing.
"""

import sys
from pathlib import Path

import prismless
from prismless.studies.resolution import of_run

EXAMPLES = Path(__file__).parent.parent / "examples"
COLUMNS = {
    "sensors": "{}",
    "states": "{}",
    "bandwidth_nm": "{:g} nm",
    "correlation_half_width_nm": "{:.3g} nm",
    "two_line_gap_nm": "{:.3g} nm",
    "narrow_line_gap_nm": "{:.3g} nm",
    "bandwidth_over_resolution": "{:.3g}",
    "footprint_um2": "{:g} µm²",
    "insertion_loss_db": "{:.1f} dB",
}


def row(path):
    run = prismless.open_run(path)
    figures = of_run(run).figures
    cells = [
        "none" if figures[n] is None else form.format(figures[n]) for n, form in COLUMNS.items()
    ]
    name = f"`{run.path.name}`, simulated in {run.spec.simulation.dimensions}D"
    return f"| {name} | {' | '.join(cells)} |"


if __name__ == "__main__":
    shipped = sorted(path.parent for path in EXAMPLES.glob("*/metrics.json"))
    for each in sys.argv[1:] or shipped:
        print(row(each))
