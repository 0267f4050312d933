"""Moving a pattern's edges, as a sloped sidewall does from one height to the next.

An edge that moves outward at unit speed obeys ∂ρ/∂t = |∇ρ|, whatever its profile. Upwind steps of
that equation (Osher and Sethian, Journal of Computational Physics 79, 12, 1988) keep ρ within
[0, 1], need no outline, and are differentiable, so they serve a grey density as well.
"""

import math
from typing import Any

import autograd.numpy as anp

_LONGEST_STEP = 0.5  # pixels; a longer one would overfill a hole of one pixel
_FLAT = 0.02  # a change between two pixels that is no edge; it rounds off |∇ρ| at zero


def offset_steps(offset_pixels: float) -> int:
    """How many pixels `offset_edges` takes off each side of its array."""
    return math.ceil(abs(offset_pixels) / _LONGEST_STEP)


def offset_edges(density: Any, offset_pixels: float) -> Any:
    """The density with its solid grown by this much at every edge, or shrunk if it is negative.

    autograd can differentiate it. The result lacks a border of `offset_steps` pixels.
    """
    steps, sign = offset_steps(offset_pixels), math.copysign(1, offset_pixels)
    for _ in range(steps):
        centre = density[1:-1, 1:-1]
        around = (density[:-2, 1:-1], density[2:, 1:-1], density[1:-1, :-2], density[1:-1, 2:])
        squared = sum(anp.maximum(sign * (each - centre), 0) ** 2 for each in around)
        density = centre + offset_pixels / steps * squared / anp.sqrt(squared + _FLAT**2)
    return density
