"""Fields in the kernel's memory order, and the threads that advance them."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from prismless_fdtd.kernel import (
    CELL,
    COUNTER_SPACING,
    Lattice,
    Singles,
    Taps,
    record_curls,
    sweep,
)
from prismless_fdtd.simd import LANES, WIDEST_LANES

_ALIGNMENT_BYTES = 64  # a vector that straddles two cache lines takes twice as long to load
_CACHE_BYTES = 700_000  # of a core's second-level cache, for the rows that a wavefront holds
_SHALLOWEST_WAVEFRONT = 4  # time steps; with fewer, main memory sets the pace
_DEEPEST_WAVEFRONT = 12
_NARROW_VECTOR_WAVEFRONT = 16  # these are slow enough for the third-level cache to keep up
_ROWS_PER_STEP = 3  # of a wavefront's depth, that each thread needs to trail the one before it
_NAP_SECONDS = 2e-5


def aligned_zeros(*shape: int) -> Singles:
    """A float32 array that begins on a cache line."""
    size = math.prod(shape)
    spare = np.zeros(size + _ALIGNMENT_BYTES // 4, np.float32)
    start = -spare.ctypes.data % _ALIGNMENT_BYTES // 4
    return spare[start : start + size].reshape(shape)


def aligned(values: Any) -> Singles:
    """A flat float32 copy that begins on a cache line."""
    copy = aligned_zeros(*np.shape(values))
    copy[...] = values
    return copy.reshape(-1)


def field_bytes(rows: int, blocks: int, layers: int) -> int:
    """The memory that one set of fields takes."""
    return 4 * CELL * (rows + 3) * (blocks + 1) * (layers + 1)


def _deepest_wavefront(row_bytes: int) -> int:
    """How many time steps one sweep should take. It changes the speed, and never the result."""
    if LANES < WIDEST_LANES:
        return _NARROW_VECTOR_WAVEFRONT
    return min(max(_CACHE_BYTES // row_bytes - 2, _SHALLOWEST_WAVEFRONT), _DEEPEST_WAVEFRONT)


class Team:
    """Threads that share the wavefronts. The caller's own thread is one of them."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(max(1, threads - 1))

    def run(self, arguments: tuple[Any, ...], threads: int) -> None:
        """Call `sweep` on each of `threads` threads until all are done."""
        abandoned: list[bool] = []

        def work(thread: int) -> None:
            # Sleeping, not spinning, lets the thread ahead run where both must share a core.
            while not sweep(*arguments, thread, threads) and not abandoned:
                time.sleep(_NAP_SECONDS)

        try:
            others = [self._pool.submit(work, thread) for thread in range(1, threads)]
            work(0)
            for other in others:
                other.result()
        finally:
            abandoned.append(True)  # after Ctrl-C, the others would wait for ever

    def close(self) -> None:
        """Stop the threads."""
        self._pool.shutdown()


class Fields:
    """E and H over the whole grid, at rest to begin with.

    Attributes:
        steps: how many time steps have been taken.
        values: a view, shape (rows, blocks, layers, 6, lanes), with the components in the
            kernel's `SLOTS`. After n steps, E is at time n and H at n − ½.
    """

    def __init__(self, lattice: Lattice, team: Team) -> None:
        self._lattice, self._team = lattice, team
        rows = len(lattice.spans) // 2
        # One block of zeros lies between two rows, and serves as the border of both.
        self._memory = aligned_zeros(rows + 3, lattice.blocks + 1, lattice.layers + 1, 6, LANES)
        self.values = self._memory[1 : rows + 1, 1:, :-1]
        self.steps = 0
        # Each thread trails the last by a wavefront's depth, so many threads take shallow ones.
        in_flight = max(rows // _ROWS_PER_STEP, _SHALLOWEST_WAVEFRONT)
        self._threads = min(team.threads, in_flight // _SHALLOWEST_WAVEFRONT)
        self._depth = min(_deepest_wavefront(self.values[0].nbytes), in_flight // self._threads)
        self._no_taps = Taps(
            np.zeros(rows + 1, np.int64), np.empty(0, np.int64), aligned([]), aligned([])
        )

    def advance(
        self, steps: int, sources: Taps | None = None, monitors: Taps | None = None
    ) -> None:
        """Take time steps. Any taps must have values for them."""
        sources, monitors = sources or self._no_taps, monitors or self._no_taps
        for taps in (sources, monitors):  # the kernel checks no index
            if len(taps.values) < (self.steps + steps) * (len(taps.table) // 3):
                raise ValueError("The taps have no values for these time steps.")
        threads = min(self._threads, math.ceil(steps / _SHALLOWEST_WAVEFRONT))
        fronts = min(steps, threads * math.ceil(steps / self._depth / threads))
        first_steps = self.steps + np.arange(fronts + 1) * steps // fronts
        counters = np.zeros(fronts * COUNTER_SPACING, np.int64)
        flat = self._memory.reshape(-1)
        self._team.run((flat, self._lattice, sources, monitors, first_steps, counters), threads)
        self.steps += steps

    def curls(self, rows: slice, blocks: slice) -> Singles:
        """curl H of the last step in part of the slab, shape (3, layers, rows, x)."""
        spans = [(part.start, part.stop) for part in (rows, blocks)]
        layers, length, width = (b - a for a, b in (self._lattice.slab_layers, *spans))
        curls = np.empty((3, layers, length, width * LANES), np.float32)
        record_curls(self._memory.reshape(-1), self._lattice, *spans, curls.reshape(-1))
        return curls


def unblock(values: Any) -> Any:
    """From (..., rows, blocks, layers, components, lanes) to (..., components, x, rows, layers)."""
    ordered = np.einsum("...rbzcl->...cblrz", values)
    return ordered.reshape(*ordered.shape[:-4], -1, *ordered.shape[-2:])
