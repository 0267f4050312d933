"""The compiled loops. They allocate nothing and release the interpreter's lock.

A front of size m is a flat C-order m × m array of which only the upper triangle counts. BLAS,
being column-major, sees that as the lower triangle. After elimination, pivot row p holds D[p]
on the diagonal and column p of the unit triangle L to its right.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import get_cython_function_address, intrinsic
from numpy.typing import DTypeLike, NDArray

from prismless.backend import kernel_compiler
from prismless_fdfd.multifrontal.plan import Fronts

_PANEL = 64  # pivots a step: wide enough for matrix products to run near their peak
_STRIP = 96  # columns a product; whatever falls beyond the diagonal is wasted
_SMALL = 28  # below this size, calling BLAS costs more than it saves


class Blas(NamedTuple):
    """SciPy's BLAS for one number type, and room for the arguments that it takes by address."""

    trsm: int
    gemm: int
    letters: NDArray[np.uint8]
    integers: NDArray[np.int32]
    signs: NDArray
    panel: NDArray


def make_blas(dtype: DTypeLike, largest_front: int) -> Blas:
    """One thread's BLAS handle."""
    prefix = "z" if np.dtype(dtype).kind == "c" else "d"
    trsm, gemm = (
        get_cython_function_address("scipy.linalg.cython_blas", prefix + name)
        for name in ("trsm", "gemm")
    )
    return Blas(
        trsm,
        gemm,
        np.array(list(b"RLTUN"), np.uint8),
        np.zeros(5, np.int32),
        np.array([1, -1], dtype),
        np.empty(_PANEL * largest_front, dtype),
    )


# No fastmath: with it, freshly compiled and cached code round differently, and an optimiser turns
# that into another design.
_kernel = kernel_compiler(
    numba.njit,
    nogil=True,
    error_model="numpy",  # a zero pivot gives infinities, which the residual reveals
    _nrt=False,  # no reference counting on every slice
)


def _type_call(typing_context: Any, address: Any, pointers: Any) -> Any:
    """Call a Fortran-style routine. Unlike a ctypes function, an address can be cached."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        routine = ir.FunctionType(ir.VoidType(), [pointer] * len(pointers))
        arguments = [
            builder.inttoptr(builder.extract_value(values[1], place), pointer)
            for place in range(len(pointers))
        ]
        builder.call(builder.inttoptr(values[0], routine.as_pointer()), arguments)
        return context.get_dummy_value()

    return numba.void(address, pointers), emit


_call: Any = intrinsic(_type_call)


@_kernel
def eliminate(front: NDArray, size: int, pivots: int, blas: Blas) -> None:
    """Eliminate a front's first `pivots` unknowns in place, leaving their update behind them."""
    for first in range(0, pivots, _PANEL):
        stop = min(first + _PANEL, pivots)
        reach = size if size <= _SMALL else stop
        for pivot in range(first, stop):
            inverse = 1 / front[pivot * size + pivot]
            for row in range(pivot + 1, reach):
                source = front[pivot * size + row : pivot * size + reach]
                multiplier = source[0] * inverse
                if multiplier != 0:
                    target = front[row * size + row : row * size + reach]
                    for column in range(len(source)):
                        target[column] -= multiplier * source[column]
                    source[0] = multiplier
        if reach < size:
            _update_beyond_panel(front, size, first, stop, blas)


@_kernel
def _update_beyond_panel(front: NDArray, size: int, first: int, stop: int, blas: Blas) -> None:
    rest, item = size - stop, front.itemsize
    blas.integers[0], blas.integers[1], blas.integers[2] = rest, stop - first, size
    letter, integer = np.intp(blas.letters.ctypes.data), np.intp(blas.integers.ctypes.data)
    right, lower, transpose, unit, plain = letter, letter + 1, letter + 2, letter + 3, letter + 4
    height, depth, stride = integer, integer + 4, integer + 8
    one, base = np.intp(blas.signs.ctypes.data), np.intp(front.ctypes.data)
    triangle, beside = base + item * (first * size + first), base + item * (first * size + stop)
    _call(
        blas.trsm,
        (right, lower, transpose, unit, height, depth, one, triangle, stride, beside, stride),
    )
    for pivot in range(first, stop):
        inverse = 1 / front[pivot * size + pivot]
        row = front[pivot * size + stop : (pivot + 1) * size]
        unscaled = blas.panel[(pivot - first) * rest :]
        for column in range(rest):
            unscaled[column] = row[column]
            row[column] *= inverse
    for offset in range(0, rest, _STRIP):
        blas.integers[3], blas.integers[4] = rest - offset, min(_STRIP, rest - offset)
        _call(
            blas.gemm,
            (
                plain, transpose, integer + 12, integer + 16, depth, one + item,
                beside + item * offset, stride,
                np.intp(blas.panel.ctypes.data) + item * offset, height,
                one, base + item * (stop + offset) * (size + 1), stride,
            ),
        )  # fmt: skip


@_kernel
def factorise(
    fronts: Fronts,
    entries: NDArray,
    factors: NDArray,
    complement: NDArray,
    complement_size: int,
    front: NDArray,
    stack: NDArray,
    waiting: NDArray,
    blas: Blas,
) -> None:
    """Fill `factors`, and add the eliminated part's update to the flat `complement`."""
    top = depth = 0
    for number in range(len(fronts.pivots)):
        pivots, size = fronts.pivots[number], fronts.start[number + 1] - fronts.start[number]
        for row in range(size):
            line = front[row * size + row : (row + 1) * size]
            for column in range(len(line)):
                line[column] = 0
        for entry in range(fronts.entry_start[number], fronts.entry_start[number + 1]):
            front[fronts.entry_target[entry]] = entries[fronts.entry_source[entry]]
        for _ in range(fronts.children[number]):
            depth -= 1
            child = waiting[depth]
            places = fronts.in_parent[
                fronts.start[child] + fronts.pivots[child] : fronts.start[child + 1]
            ]
            top -= len(places) * (len(places) + 1) // 2
            at = top
            for row in range(len(places)):
                target, columns, update = front[places[row] * size :], places[row:], stack[at:]
                for column in range(len(columns)):
                    target[columns[column]] += update[column]
                at += len(columns)

        eliminate(front, size, pivots, blas)

        stored = factors[fronts.factor_start[number] :]
        for place in range(pivots * size):
            stored[place] = front[place]
        places = fronts.in_parent[fronts.start[number] : fronts.start[number + 1]]
        for row in range(pivots, size):
            update, columns = front[row * size + row :], places[row:]
            if fronts.is_top[number]:
                target = complement[places[row] * complement_size :]
                for column in range(len(columns)):
                    target[columns[column]] += update[column]
            else:
                target = stack[top:]
                for column in range(len(columns)):
                    target[column] = update[column]
                top += len(columns)
        if not fronts.is_top[number]:
            waiting[depth] = number
            depth += 1


@_kernel
def forward_front(rows: NDArray, size: int, pivots: int, vectors: NDArray) -> None:
    """Apply D⁻¹·L⁻¹ of one front to each row of `vectors`."""
    for pivot in range(pivots):
        row = rows[pivot * size + pivot + 1 : (pivot + 1) * size]
        for which in range(len(vectors)):
            value = vectors[which, pivot]
            if value != 0:  # sources and read-outs touch few fronts
                tail = vectors[which][pivot + 1 :]
                for column in range(len(row)):
                    tail[column] -= value * row[column]
                vectors[which, pivot] = value / rows[pivot * size + pivot]


@_kernel
def _dot(left: NDArray, right: NDArray) -> Any:
    """Four running sums, so that each addition need not wait for the one before."""
    first = second = third = fourth = left.dtype.type(0)
    whole = len(left) - len(left) % 4
    for group in range(whole // 4):
        first += left[4 * group] * right[4 * group]
        second += left[4 * group + 1] * right[4 * group + 1]
        third += left[4 * group + 2] * right[4 * group + 2]
        fourth += left[4 * group + 3] * right[4 * group + 3]
    for place in range(whole, len(left)):
        first += left[place] * right[place]
    return (first + second) + (third + fourth)


@_kernel
def backward_front(rows: NDArray, size: int, pivots: int, vectors: NDArray) -> None:
    """Apply L⁻ᵀ of one front to each row of `vectors`."""
    for pivot in range(pivots - 1, -1, -1):
        row = rows[pivot * size + pivot + 1 : (pivot + 1) * size]
        for which in range(len(vectors)):
            vectors[which, pivot] -= _dot(row, vectors[which][pivot + 1 :])


@_kernel
def substitute(
    fronts: Fronts, factors: NDArray, vectors: NDArray, local: NDArray, backward: bool
) -> None:
    """One pass through all fronts, in place, for `vectors` of shape (count, unknowns)."""
    count = len(fronts.pivots)
    for step in range(count):
        number = count - 1 - step if backward else step
        unknowns = fronts.unknowns[fronts.start[number] : fronts.start[number + 1]]
        pivots, size = fronts.pivots[number], len(unknowns)
        for which in range(len(vectors)):
            for place in range(size):
                local[which, place] = vectors[which, unknowns[place]]
        rows = factors[fronts.factor_start[number] :]
        if backward:
            backward_front(rows, size, pivots, local)
        else:
            forward_front(rows, size, pivots, local)
        for which in range(len(vectors)):
            for place in range(pivots if backward else size):
                vectors[which, unknowns[place]] = local[which, place]
