"""Estimates of time and memory, from sizes alone, before anything is built."""

import math

from prismless.backend import Model
from prismless_fdfd.sweep import LARGEST_BASIS


def _box_shape(model: Model) -> tuple[int, int]:
    x, y = model.box
    return x.stop - x.start, y.stop - y.start


def _dissection_cost(shape: tuple[int, int]) -> float:
    """Roughly, real multiplications; the second term stands for moving small fronts around."""
    return math.prod(shape) * (20 * min(shape) + 4000)


def faster_method(model: Model) -> str:
    """A long rim's dense matrix costs its length cubed, and in the end loses to the whole grid."""
    box = _box_shape(model)
    condensed = _dissection_cost(box) + (2.2 * sum(box)) ** 3 / 6
    return "condensed" if condensed < 4 * _dissection_cost(model.grid.shape) else "whole"


def _factor_entries(shape: tuple[int, int]) -> float:
    return math.prod(shape) * (8 * math.log2(min(shape)) + 5)


def solve_bytes(model: Model, method: str, wavelengths: int, threads: int) -> float:
    """The peak for F and its VJP."""
    whole = 16 * _factor_entries(model.grid.shape) + 200 * math.prod(model.grid.shape)
    if method != "condensed":
        return (wavelengths + threads / 2) * whole
    box = _box_shape(model)
    dense = 8 * (2.2 * sum(box)) ** 2
    each = 8 * _factor_entries(box) + 150 * math.prod(box) + dense
    return wavelengths * dense + max(wavelengths * each, threads * (1.5 * whole + 10 * dense))


def sweep_bytes(model: Model) -> float:
    """The peak for a dense sweep."""
    nodes = math.prod(model.grid.shape)
    return 16 * _factor_entries(model.grid.shape) + (16 * LARGEST_BASIS + 900) * nodes
