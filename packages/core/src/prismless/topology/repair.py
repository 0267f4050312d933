"""Targeted repair of the few places that still measure too narrow.

The constraints are means, and see only ridges and troughs, so a sharp tip can pass them. Here
each measured defect becomes pins: pixels that the field must put on one side of its threshold.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from prismless.arrays import BoolArray, FloatArray
from prismless.topology.parametrisation import Parametrisation
from prismless.topology.projection import THRESHOLD
from prismless.topology.ruler import Ruler, disc

Signs = NDArray[np.int8]
"""For each design pixel: +1 must be solid, −1 must be void, 0 is free."""

_PIN_LIFETIME = 4  # rounds; in a crowded pattern, old pins contradict new ones
_PATIENCE = 12  # rounds after which a defect's remedy counts as out of reach, as beside a guide
_CLEARANCE = 0.3  # pixels by which an edge should pass a pin
_DESCENT_STEPS = 15  # towards one round's pins; the next round measures anew anyway
_OVER_RELAXATION = 1.5  # of Polyak's step; anything under 2 converges
_LONGEST_STEP = 0.1  # of any control, in case the pins conflict


class Pins:
    """The pins of one repair, kept from round to round."""

    def __init__(self, parametrisation: Parametrisation) -> None:
        self._parametrisation, self._rounds = parametrisation, 0
        self._signs = np.zeros(parametrisation.spec.region.shape, np.int8)
        self._tries: NDArray[np.int_] | None = None

    def mend(self, ruler: Ruler, controls: FloatArray, field: FloatArray) -> FloatArray:
        """Flat controls near these, without the defects that `ruler` found in their `field`."""
        if self._rounds % _PIN_LIFETIME == 0:
            self._signs[:] = 0
        if self._tries is None:
            self._tries = np.zeros(ruler.solid.shape, int)
        self._signs, self._rounds = _add_pins(self._signs, ruler, self._tries), self._rounds + 1
        return _meet_pins(self._parametrisation, controls, field, self._signs)


def _add_pins(pins: Signs, ruler: Ruler, tries: NDArray[np.int_]) -> Signs:
    """For each defect, either remove it or widen it, whichever changes fewer pixels.

    `tries` counts the rounds that each place in the ruler's frame has had. A defect that outlasts
    one remedy gets the other.
    """
    framed, brush, tried = np.pad(pins, ruler.margin), disc(ruler.target), tries.copy()
    for sign in (1, -1):
        phase = ruler.solid == (sign > 0)
        labels, _ = ndimage.label(ruler.violations(sign > 0), np.ones((3, 3)))
        for number, bounds in enumerate(ndimage.find_objects(labels), start=1):
            window = tuple(slice(b.start - ruler.target, b.stop + ruler.target) for b in bounds)
            defect = labels[window] == number
            widened = _widening(phase[window], defect, brush)
            # Removal takes the ignored edge pixels beside the defect with it.
            removed = ndimage.binary_dilation(defect) & phase[window]
            rounds = tried[window][defect].max()
            tries[window] = tries[window].clip(rounds + 1)
            if (removed.sum() <= widened.sum()) != rounds // _PATIENCE % 2:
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
    parametrisation: Parametrisation, controls: FloatArray, field: FloatArray, pins: Signs
) -> FloatArray:
    """Controls whose field is on the right side of every pin; `field` is that of `controls`.

    The field is linear in the controls, so descent from these finds nearly the least change.
    """
    pinned, start = pins != 0, controls
    signs, at_start = pins[pinned], field[2:-2, 2:-2][pinned]
    slopes = parametrisation.field_slopes(pinned)

    def misses(x: FloatArray) -> tuple[float, FloatArray]:
        # Across an edge the filtered field changes by about 1/radius a pixel.
        passed = signs * (at_start + slopes @ (x - start) - THRESHOLD) * parametrisation.radius
        miss = np.maximum(_CLEARANCE - passed, 0) * signs
        return float(np.sum(miss**2)), -2 * parametrisation.radius * miss @ slopes

    for _ in range(_DESCENT_STEPS):
        value, gradient = misses(controls)
        gradient[((controls <= 0) & (gradient > 0)) | ((controls >= 1) & (gradient < 0))] = 0
        if value < _CLEARANCE**2 / 4 or not gradient.any():
            break
        # Polyak's step, as the least value is 0.
        step = _OVER_RELAXATION * value / (gradient @ gradient)
        step = min(step, _LONGEST_STEP / np.abs(gradient).max())
        controls = np.clip(controls - step * gradient, 0, 1)
    return controls
