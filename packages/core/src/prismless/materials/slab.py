"""Guided modes of a three-layer slab, from its dispersion relation."""

import math


def slab_index(
    core: float,
    below: float,
    above: float,
    thickness_over_wavelength: float,
    *,
    transverse_electric: bool,
    mode: int = 1,
) -> float | None:
    """The effective index of mode number `mode` (from 1), or None if the slab does not guide it.

    `transverse_electric` means that E lies parallel to the layers.
    """

    def excess_phase(index: float) -> float:
        inside = math.sqrt(core**2 - index**2)
        phase = 2 * math.pi * thickness_over_wavelength * inside - (mode - 1) * math.pi
        for cladding in (below, above):
            contrast = 1.0 if transverse_electric else (core / cladding) ** 2
            phase -= math.atan2(contrast * math.sqrt(index**2 - cladding**2), inside)
        return phase

    low, high = max(below, above), core
    if low >= high or excess_phase(low) <= 0:
        return None
    # Plain bisection: importing scipy.optimize would double the time to load a spec.
    for _ in range(56):
        middle = (low + high) / 2
        low, high = (middle, high) if excess_phase(middle) > 0 else (low, middle)
    return (low + high) / 2
