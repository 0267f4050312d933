"""Targeted repair of the few places that still measure too narrow.

The constraints are means, and see only ridges and troughs, so a sharp tip can pass them. Here
each measured defect becomes pins: pixels that the field must put on one side of its threshold.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from prismless.arrays import BoolArray, FloatArray
from prismless.topology.parametrisation import Parametrisation
from prismless.topology.projection import THRESHOLD
from prismless.topology.ruler import Ruler, disc

Pins = NDArray[np.int8]
"""For each design pixel: +1 must be solid, −1 must be void, 0 is free."""

_CLEARANCE = 0.3  # pixels by which an edge should pass a pin
# Each try is (inset, rounds, rounds for which pins are kept). Beside the region's border the filter
# also sees the surroundings, so a widening there may be out of reach: later tries remove such
# defects, which changes more. In a crowded pattern old pins contradict new ones, so the last
# try lets them go.
_TRIES = ((None, 10, 10), (2, 10, 10), (2, 45, 3))
_DESCENT_STEPS = 15


def repair(shape: Parametrisation, controls: FloatArray) -> tuple[FloatArray, bool]:
    """Controls near these that measure the minimum feature, and True; or these, and False."""
    for inset, rounds, kept in _TRIES:
        trial = controls
        for number in range(rounds):
            if number % kept == 0:
                pins = np.zeros(shape.spec.region.shape, np.int8)
            field = shape.field(trial)
            ruler = Ruler(shape.spec, shape.density(field, math.inf)[0])
            if ruler.meets_target():
                return trial, True
            pins = _add_pins(pins, ruler, inset)
            trial = _meet_pins(shape, trial, field, pins)
    return controls, False


def _add_pins(pins: Pins, ruler: Ruler, inset: int | None) -> Pins:
    """For each defect, either remove it or widen it, whichever changes fewer pixels.

    With an `inset`, nothing is widened to within that many pixels of the region's border.
    """
    framed = np.pad(pins, ruler.margin)
    barred = np.full(framed.shape, inset is not None)
    edge = ruler.margin + (inset or 0)
    barred[edge:-edge, edge:-edge] = False
    brush = disc(ruler.target)
    for sign in (1, -1):
        phase = ruler.solid == (sign > 0)
        labels, _ = ndimage.label(ruler.violations(sign > 0), np.ones((3, 3)))
        for number, bounds in enumerate(ndimage.find_objects(labels), start=1):
            window = tuple(slice(b.start - ruler.target, b.stop + ruler.target) for b in bounds)
            defect = labels[window] == number
            widened = _widening(phase[window], defect, brush)
            # Removal takes the ignored edge pixels beside the defect with it.
            removed = ndimage.binary_dilation(defect) & phase[window]
            if removed.sum() <= widened.sum() or barred[window][widened].any():
                framed[window][removed] = -sign
            else:
                framed[window][widened] = sign
    return framed[ruler.margin : -ruler.margin, ruler.margin : -ruler.margin]


def _widening(phase: BoolArray, defect: BoolArray, brush: BoolArray) -> BoolArray:
    """The pixels to add so that well-placed brush strokes cover the defect."""
    missing = np.rint(signal.correlate(~phase * 1.0, brush * 1.0, "valid", "fft"))
    painted = np.zeros_like(phase)
    while (left := defect & ~painted).any():
        covered = np.rint(signal.correlate(left * 1.0, brush * 1.0, "valid", "fft"))
        price = np.where(covered > 0, missing / covered.clip(1), np.inf)
        i, j = np.unravel_index(price.argmin(), price.shape)
        painted[i : i + len(brush), j : j + len(brush)] |= brush
    return painted & ~phase


def _meet_pins(
    shape: Parametrisation, controls: FloatArray, field: FloatArray, pins: Pins
) -> FloatArray:
    """The field is linear in the controls, so descent from here finds nearly the least change."""
    pinned, start = pins != 0, controls
    signs, at_start, slopes = pins[pinned], field[2:-2, 2:-2][pinned], shape.field_slopes(pinned)

    def misses(x: FloatArray) -> tuple[float, FloatArray]:
        # Across an edge the filtered field changes by about 1/radius a pixel.
        passed = signs * (at_start + slopes @ (x - start) - THRESHOLD) * shape.radius
        miss = np.maximum(_CLEARANCE - passed, 0) * signs
        return float(np.sum(miss**2)), -2 * shape.radius * miss @ slopes

    for _ in range(_DESCENT_STEPS):
        value, gradient = misses(controls)
        gradient[((controls <= 0) & (gradient > 0)) | ((controls >= 1) & (gradient < 0))] = 0
        if value < _CLEARANCE**2 / 4 or not gradient.any():
            break
        # Polyak's step, as the least value is 0; capped, in case the pins conflict.
        step = min(1.5 * value / (gradient @ gradient), 0.1 / np.abs(gradient).max())
        controls = np.clip(controls - step * gradient, 0, 1)
    return controls
