"""The compiled Yee update. It allocates nothing, and releases the interpreter's lock.

    H ← d·H − curl E,    E ← d·(E + (S²/ε)·curl H),

where curls are differences per pitch, S is the time step over the pitch, H is stored divided by S,
and d ≤ 1 is the absorber's decay, the same for E and H so that it is matched. Damping one of the
two curls as well keeps the absorber stable at the longest time step. The absorber above the slab
spares Hz, which halves what it reflects of oblique TE light; sparing Ez too needs a shorter step.
At oblique sidewalls 1/ε is a tensor, whose xy part is added in a second pass over the few blocks
that have one.

Fields lie in memory as [row y][block of lanes along x][layer z][component][lane], with a
border of zeros. One pass over a row updates H and then E. A *wavefront* takes several time steps
in one sweep along y, each a row behind the last, so that those rows stay in the cache. Threads
take successive wavefronts, each trailing the one before; every cell sees the same arithmetic on
any number of threads.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from prismless.backend import IntArray, kernel_compiler
from prismless_fdtd.simd import (
    LANES,
    broadcast,
    flush_denormals,
    load,
    multiply_add,
    one_ahead,
    one_behind,
    read_shared,
    restore_denormals,
    store,
    total,
    write_shared,
)

Singles = NDArray[np.float32]

SLOTS = (0, 2, 1, 4, 3, 5)
"""Where Ex, Ey, Ez, Hx, Hy and Hz lie in a cell. A row reads Ex and Ez of the next one, and Hx and
Hz of the last: in this order each pair shares a cache line."""
EX, EY, EZ, HX, HY, HZ = (slot * LANES for slot in SLOTS)
CELL = 6 * LANES
"""Floats in one layer of one block."""
COUNTER_SPACING = 16
"""Integers between two threads' counters, so that they share no cache line."""
FLOPS_PER_CELL = 41
"""Additions and multiplications in one update of one cell."""
_SPINS = 20_000  # about 10 µs of waiting for another thread, before the core is given up


class Lattice(NamedTuple):
    """A grid's constants, flattened for the kernel."""

    blocks: int
    layers: int
    kinds: int
    spans: IntArray
    """[row][first, past the last]: the blocks that are stepped. All others stay zero."""
    layer_kinds: IntArray
    """[layer]: layers of one kind have the same ε."""
    layer_constants: Singles
    """[layer][pitch/thickness, pitch/span, decay on the plane, decay above it]."""
    decays: Singles
    """[row][block][on the row, half a pitch further][lane]."""
    gains: Singles
    """S²/ε as [row][block][kind][Ex Ey Ez][lane]."""
    slab_layers: tuple[int, int]
    """The first layer that the slab touches, and the one past the last."""
    couplings: Singles
    """Half the xy part of S²/ε on the nodes, as [row][block][kind][lane]."""
    coupled: NDArray[np.bool_]
    """[row][block]: whether any of its couplings is not zero."""


class Taps(NamedTuple):
    """Weights on Ex and Ez over part of a row, each with one number a time step."""

    first_of_row: IntArray
    """[row]: taps are sorted by row, and a row has those up to the next row's first."""
    table: IntArray
    """[tap][first block, past the last block, where its weights begin]."""
    weights: Singles
    """[tap][block][layer][Ex Ez][lane]."""
    values: Singles
    """[step][tap]: read for a source, written for a monitor."""
    stride: int = 1
    """A monitor records only the steps whose number is a multiple of this."""


_compiled = kernel_compiler(numba.njit, nogil=True, error_model="numpy", _nrt=False)


@_compiled
def _update_row(fields: Singles, lattice: Lattice, row: int) -> None:
    column = (lattice.layers + 1) * CELL
    line = (lattice.blocks + 1) * column
    constants, gains, zero = lattice.layer_constants, lattice.gains, broadcast(0.0)
    for block in range(lattice.spans[2 * row], lattice.spans[2 * row + 1]):
        place = row * lattice.blocks + block
        on_row = load(lattice.decays, 2 * place * LANES)
        past_row = load(lattice.decays, (2 * place + 1) * LANES)
        here = (row + 1) * line + (block + 1) * column
        ex, ey = load(fields, here + EX), load(fields, here + EY)
        hx_below, hy_below = zero, zero
        for layer in range(lattice.layers):
            per_thickness = broadcast(constants[4 * layer])
            per_span = broadcast(constants[4 * layer + 1])
            on_plane = broadcast(constants[4 * layer + 2])
            above_plane = broadcast(constants[4 * layer + 3])
            decay_ex, decay_ey = on_row * on_plane, past_row * on_plane
            decay_ez, decay_hx = on_row * above_plane, past_row * above_plane

            ez = load(fields, here + EZ)
            ex_above, ey_above = load(fields, here + CELL + EX), load(fields, here + CELL + EY)
            ey_right = one_ahead(ey, load(fields, here + column + EY))
            ez_right = one_ahead(ez, load(fields, here + column + EZ))
            ex_ahead, ez_ahead = load(fields, here + line + EX), load(fields, here + line + EZ)
            hx = multiply_add(ey_above - ey, per_thickness, ez - ez_ahead)
            hy = multiply_add(ex - ex_above, per_thickness, ez_right - ez)
            hz = (ex_ahead - ex) - (ey_right - ey)
            hx = multiply_add(decay_hx, load(fields, here + HX), hx)
            hy = multiply_add(decay_ez, load(fields, here + HY), hy)
            hz = multiply_add(past_row, load(fields, here + HZ), hz)

            hy_left = one_behind(load(fields, here - column + HY), hy)
            hz_left = one_behind(load(fields, here - column + HZ), hz)
            hx_behind, hz_behind = load(fields, here - line + HX), load(fields, here - line + HZ)
            curl_x = multiply_add(hy_below - hy, per_span, hz - hz_behind)
            curl_y = multiply_add(hx - hx_below, per_span, hz_left - hz)
            curl_z = (hy - hy_left) - (hx - hx_behind)
            gain = (place * lattice.kinds + lattice.layer_kinds[layer]) * 3 * LANES
            ex = decay_ex * multiply_add(load(gains, gain), curl_x, ex)
            ey = decay_ey * multiply_add(load(gains, gain + LANES), curl_y, ey)
            ez = decay_ez * multiply_add(load(gains, gain + 2 * LANES), curl_z, ez)

            store(fields, here + EX, ex)
            store(fields, here + EY, ey)
            store(fields, here + EZ, ez)
            store(fields, here + HX, hx)
            store(fields, here + HY, hy)
            store(fields, here + HZ, hz)
            ex, ey, hx_below, hy_below = ex_above, ey_above, hx, hy
            here += CELL


@numba.njit(inline="always")
def _curls(fields: Singles, here: int, column: int, line: int, per_span: Any) -> Any:
    """curl H of one cell: at Ex and at Ey, then the x and y parts averaged onto the node.

    What lies before a block's first layer is the border of zeros.
    """
    left, behind = here - column, here - line
    hz, hz_left = load(fields, here + HZ), load(fields, left + HZ)
    hz_behind, hz_corner = load(fields, behind + HZ), load(fields, behind - column + HZ)
    hy_step = load(fields, here - CELL + HY) - load(fields, here + HY)
    hy_step_left = load(fields, left - CELL + HY) - load(fields, left + HY)
    hx_step = load(fields, here + HX) - load(fields, here - CELL + HX)
    hx_step_behind = load(fields, behind + HX) - load(fields, behind - CELL + HX)
    x = multiply_add(hy_step, per_span, hz - hz_behind)
    x_left = one_behind(multiply_add(hy_step_left, per_span, hz_left - hz_corner), x)
    y = multiply_add(hx_step, per_span, one_behind(hz_left, hz) - hz)
    y_behind = multiply_add(hx_step_behind, per_span, one_behind(hz_corner, hz_behind) - hz_behind)
    half = broadcast(0.5)
    return x, y, half * (x + x_left), half * (y + y_behind)


@_compiled
def _couple_row(fields: Singles, lattice: Lattice, row: int) -> None:
    """Add the xy part of 1/ε on one row of nodes to the Ex and Ey on either side of them.

    That completes Ey of the row behind, which the next time step has not yet read.
    """
    column, zero = (lattice.layers + 1) * CELL, broadcast(0.0)
    line = (lattice.blocks + 1) * column
    for block in range(lattice.blocks):
        place = row * lattice.blocks + block
        if not lattice.coupled[place]:
            continue
        for layer in range(lattice.slab_layers[0], lattice.slab_layers[1]):
            here = (row + 1) * line + (block + 1) * column + layer * CELL
            per_span = broadcast(lattice.layer_constants[4 * layer + 1])
            _, _, node_x, node_y = _curls(fields, here, column, line, per_span)
            kind = place * lattice.kinds + lattice.layer_kinds[layer]
            coupling = load(lattice.couplings, kind * LANES)
            to_x, to_y = coupling * node_y, coupling * node_x
            left, behind = here - column, here - line
            store(fields, here + EX, load(fields, here + EX) + (to_x + one_ahead(to_x, zero)))
            store(fields, left + EX, load(fields, left + EX) + one_ahead(zero, to_x))
            store(fields, here + EY, load(fields, here + EY) + to_y)
            store(fields, behind + EY, load(fields, behind + EY) + to_y)


@_compiled
def record_curls(
    fields: Singles, lattice: Lattice, rows: tuple[int, int], blocks: tuple[int, int], out: Singles
) -> None:
    """Write curl H in these rows and blocks of the slab, as [component][layer][row][x]."""
    column = (lattice.layers + 1) * CELL
    line, component = (lattice.blocks + 1) * column, len(out) // 3
    width, (bottom, top) = (blocks[1] - blocks[0]) * LANES, lattice.slab_layers
    for row in range(rows[0], rows[1]):
        for block in range(blocks[0], blocks[1]):
            slot = (row - rows[0]) * width + (block - blocks[0]) * LANES
            for layer in range(bottom, top):
                here = (row + 1) * line + (block + 1) * column + layer * CELL
                per_span = broadcast(lattice.layer_constants[4 * layer + 1])
                x, y, _, _ = _curls(fields, here, column, line, per_span)
                hx, hy = load(fields, here + HX), load(fields, here + HY)
                hy_left = one_behind(load(fields, here - column + HY), hy)
                z = (hy - hy_left) - (hx - load(fields, here - line + HX))
                store(out, slot, x)
                store(out, slot + component, y)
                store(out, slot + 2 * component, z)
                slot += (rows[1] - rows[0]) * width


@_compiled
def _apply_taps(
    fields: Singles, lattice: Lattice, taps: Taps, row: int, step: int, is_source: bool
) -> None:
    """Add a row's sources to E, or record its monitors."""
    column, weights = (lattice.layers + 1) * CELL, taps.weights
    start = (row + 1) * (lattice.blocks + 1) * column
    for tap in range(taps.first_of_row[row], taps.first_of_row[row + 1]):
        slot, weight = step * (len(taps.table) // 3) + tap, taps.table[3 * tap + 2]
        if is_source and taps.values[slot] == 0:
            continue
        strength, sum_x, sum_z = broadcast(taps.values[slot]), broadcast(0.0), broadcast(0.0)
        for block in range(taps.table[3 * tap], taps.table[3 * tap + 1]):
            here = start + (block + 1) * column
            for _ in range(lattice.layers):
                on_x, on_z = load(weights, weight), load(weights, weight + LANES)
                ex, ez = load(fields, here + EX), load(fields, here + EZ)
                if is_source:
                    store(fields, here + EX, multiply_add(on_x, strength, ex))
                    store(fields, here + EZ, multiply_add(on_z, strength, ez))
                else:
                    sum_x, sum_z = multiply_add(on_x, ex, sum_x), multiply_add(on_z, ez, sum_z)
                here, weight = here + CELL, weight + 2 * LANES
        if not is_source:
            taps.values[slot] = total(sum_x + sum_z)


@_compiled
def sweep(
    fields: Singles,
    lattice: Lattice,
    sources: Taps,
    monitors: Taps,
    first_steps: IntArray,
    counters: IntArray,
    thread: int,
    threads: int,
) -> bool:
    """Run this thread's wavefronts. False means that it must wait, and then be called again.

    Wavefront n takes the steps from `first_steps[n]` up to `first_steps[n + 1]`. Its counter says
    how many positions its leading step has passed.
    """
    setting, rows = flush_denormals(), len(lattice.spans) // 2
    for front in range(thread, len(first_steps) - 1, threads):
        depth, counter = first_steps[front + 1] - first_steps[front], front * COUNTER_SPACING
        lead = first_steps[front] - first_steps[front - 1] if front else 0
        for position in range(counters[counter], rows + depth - 1):
            if front:  # the wavefront ahead must be done with the next row
                needed, spins = min(position + 1, rows - 1) + lead, 0
                while read_shared(counters, counter - COUNTER_SPACING) < needed:
                    spins += 1
                    if spins > _SPINS:
                        restore_denormals(setting)
                        return False
            for lag in range(max(0, position - rows + 1), min(depth, position + 1)):
                row, step = position - lag, first_steps[front] + lag
                _update_row(fields, lattice, row)
                _couple_row(fields, lattice, row)
                if sources.first_of_row[row] < sources.first_of_row[row + 1]:
                    _apply_taps(fields, lattice, sources, row, step, True)
                monitored = monitors.first_of_row[row] < monitors.first_of_row[row + 1]
                if monitored and step % monitors.stride == 0:
                    _apply_taps(fields, lattice, monitors, row, step, False)
            write_shared(counters, counter, position + 1)
    restore_denormals(setting)
    return True
