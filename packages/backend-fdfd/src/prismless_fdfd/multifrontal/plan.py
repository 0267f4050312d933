"""Nested dissection of a grid, and the bookkeeping of its fronts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prismless.backend import BoolArray, IntArray

_LEAF_NODES = 12  # cutting a smaller patch saves less arithmetic than another front costs

Index = NDArray[np.uint32]  # unsigned, so that compiled code need not check for wrap-around


class Fronts(NamedTuple):
    """The elimination tree in postorder. Unknowns are numbered in elimination order."""

    pivots: IntArray
    """How many unknowns each front eliminates."""
    children: IntArray
    """How many fronts hand it their update."""
    is_top: BoolArray
    """Whether its update goes to the Schur complement."""
    start: IntArray
    """Where each front begins in `unknowns` and `in_parent`."""
    unknowns: Index
    in_parent: Index
    """Each unknown's place in the parent front."""
    entry_start: IntArray
    entry_source: Index
    """For each matrix entry, its place in the flattened stencil."""
    entry_target: Index
    """For each matrix entry, its place in its front."""
    factor_start: IntArray


class EliminationPlan:
    """How to eliminate some nodes of a grid, leaving a Schur complement on others.

    Args:
        eliminated: a mask of shape (x, y).
        kept: flat node indices, in the complement's order. All other nodes are held at zero.
        wraps: whether opposite edges of the grid are linked.

    Attributes:
        order: the flat node index of each unknown; the kept ones come last.
    """

    def __init__(self, eliminated: BoolArray, kept: IntArray, *, wraps: bool) -> None:
        label, parent = _dissect(eliminated, wraps)
        count = len(parent)
        inner = np.flatnonzero(eliminated)
        self.eliminated_count = len(inner)
        self.order = np.concatenate([inner[np.argsort(label[inner], kind="stable")], kept])
        total = len(self.order)
        owner = np.concatenate([label[self.order[: len(inner)]], np.full(len(kept), count)])
        low, high, source = _entries(eliminated.shape, self.order, wraps)

        # A key names one unknown of one front; sorted, keys list each front's pivots first.
        keys = _front_keys(owner, parent, low, high)
        front, unknowns = np.divmod(keys, total)
        start = np.searchsorted(front, np.arange(count + 2))

        def place(fronts: IntArray, wanted: IntArray) -> IntArray:
            return np.searchsorted(keys, fronts * total + wanted) - start[fronts]

        sizes, pivots = np.diff(start)[:count], np.bincount(owner, minlength=count + 1)[:count]
        inside = low < len(inner)
        self.kept_entries = (low[~inside] - len(inner), high[~inside] - len(inner), source[~inside])
        low, high, source = low[inside], high[inside], source[inside]
        host = owner[low]
        children = np.bincount(parent, minlength=count + 1)[:count]
        self.fronts = Fronts(
            pivots,
            children,
            parent == count,
            start,
            unknowns.astype(np.uint32),
            place(np.append(parent, count)[front], unknowns).astype(np.uint32),
            np.searchsorted(host, np.arange(count + 1)),
            source.astype(np.uint32),
            (place(host, low) * sizes[host] + place(host, high)).astype(np.uint32),
            np.concatenate([[0], np.cumsum(pivots * sizes)]),
        )
        self.largest_front = int(sizes.max(initial=1))
        rest = sizes - pivots
        pushed = np.where(parent == count, 0, rest * (rest + 1) // 2)
        popped = np.bincount(parent, weights=pushed, minlength=count + 1)[:count]
        self.stack_size = int(np.cumsum(pushed - popped).max(initial=0))


def _dissect(eliminated: BoolArray, wraps: bool) -> tuple[IntArray, IntArray]:
    """Each node's front (flat), and each front's parent; top fronts point one past the last."""
    label = np.zeros(eliminated.shape, np.int64)
    parent: list[int] = []

    def visit(x0: int, x1: int, y0: int, y1: int) -> list[int]:
        if x0 == x1 or y0 == y1:
            return []
        # A ring is opened by a cut at 0 before it can be halved.
        if (x1 - x0) * (y1 - y0) <= _LEAF_NODES:
            own, below = np.s_[x0:x1, y0:y1], []
        elif x1 - x0 >= y1 - y0:
            cut = 0 if wraps and x0 == 0 else (x0 + x1) // 2
            own = np.s_[cut : cut + 1, y0:y1]
            below = visit(x0, cut, y0, y1) + visit(cut + 1, x1, y0, y1)
        else:
            cut = 0 if wraps and y0 == 0 else (y0 + y1) // 2
            own = np.s_[x0:x1, cut : cut + 1]
            below = visit(x0, x1, y0, cut) + visit(x0, x1, cut + 1, y1)
        if not np.count_nonzero(eliminated[own]):
            return below
        label[own] = number = len(parent)
        parent.append(-1)
        for child in below:
            parent[child] = number
        return [number]

    visit(0, eliminated.shape[0], 0, eliminated.shape[1])
    parents = np.array(parent, np.int64)
    return label.ravel(), np.where(parents < 0, len(parents), parents)


def _entries(
    shape: tuple[int, ...], order: IntArray, wraps: bool
) -> tuple[IntArray, IntArray, IntArray]:
    """The upper triangle's rows (sorted), columns and places in the flattened stencil."""
    here = np.full(shape, -1)
    here.reshape(-1)[order] = np.arange(len(order))
    there = np.stack([here, np.roll(here, -1, axis=0), np.roll(here, -1, axis=1)])
    if not wraps:
        there[1, -1] = there[2, :, -1] = -1
    low, high = np.minimum(here, there).ravel(), np.maximum(here, there).ravel()
    source = np.flatnonzero(low >= 0)
    source = source[np.argsort(low[source], kind="stable")]
    return low[source], high[source], source


def _front_keys(owner: IntArray, parent: IntArray, low: IntArray, high: IntArray) -> IntArray:
    """An unknown belongs to its own front and to each on the way up from a neighbour's."""
    total = len(owner)
    found = [owner * total + np.arange(total)]
    front, unknown = owner[low], high
    while (climbing := front != owner[unknown]).any():
        found.append(_distinct(front[climbing] * total + unknown[climbing]))
        front, unknown = np.divmod(found[-1], total)
        front = parent[front]
    return _distinct(np.concatenate(found))


def _distinct(keys: IntArray) -> IntArray:
    # np.unique hashes before it sorts, which is several times slower here.
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) != 0]
