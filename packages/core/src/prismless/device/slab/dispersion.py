"""A grid's error in the propagation constant, and the contrast that cancels it.

A grid errs in the bulk, at the slab's faces and at sidewalls. A strip has all three in about the
proportions of a designed pattern, so it sets the error's size. The unpatterned slab, which is far
cheaper to solve, gives its change with the wavelength.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh_tridiagonal

from prismless.device.slab.modes import guide_section, solve_mode
from prismless.device.slab.stack import Layers, Permittivities, Stack, stacked
from prismless.materials.slab import slab_index

_THICKNESS_STEP_NM = 20  # slabs this alike err alike, so fabrication errors share one answer
_OFFSETS = (0.125, 0.375)  # of the strip, in pitches: its two edges take four even places
_REACH_WAVELENGTHS = 0.5  # of cladding beside the strip. Both grids share the error that this makes
_TRIAL_CONTRAST = 1.02


def exact_constant(stack: Stack, materials: Permittivities, wavenumber: float) -> float:
    """The slab mode's β in 1/µm. Below its cut-off, that of the light line."""
    solid, void, substrate = map(math.sqrt, materials)
    index = slab_index(
        solid,
        substrate,
        void,
        stack.thickness_um * wavenumber / (2 * math.pi),
        transverse_electric=stack.transverse_electric,
    )
    return wavenumber * (index or max(void, substrate))


def grid_constant(
    stack: Stack, layers: Layers, pitch_um: float, materials: Permittivities, wavenumber: float
) -> float:
    """The slab mode's β in 1/µm on a Yee grid, averaged over the directions in the plane."""
    along, _, across = stacked(np.full(3, materials.solid), layers.shares(), materials)
    thickness, span = layers.thicknesses_um, layers.spans_um
    first = int(layers.floor == "electric")  # the lowest plane on which E is free
    if stack.transverse_electric:  # for E on the planes
        links = 1 / thickness
        diagonal = (wavenumber**2 * along * span - links - np.append(0, links[:-1]))[first:]
        links, mass = links[first:-1], span[first:]
    else:  # for H between them
        links = 1 / (along * span) * (np.arange(layers.count) >= first)
        diagonal = wavenumber**2 * thickness - links - np.append(links[1:], 0)
        links, mass = links[1:], thickness / across
    top = len(mass) - 1
    squared = eigh_tridiagonal(
        diagonal / mass, links / np.sqrt(mass[1:] * mass[:-1]), True, "i", (top, top)
    )[0]
    # At 22.5° from an axis the grid's error, which goes as 3 + cos 4θ, takes its mean value.
    beta = sine = math.sqrt(squared)
    for _ in range(20):
        half_phases = beta * pitch_um / 2 * np.array([math.cos(math.pi / 8), math.sin(math.pi / 8)])
        beta *= sine / (2 / pitch_um * math.hypot(*np.sin(half_phases)))
    return beta


def tuned_contrast(stack: Stack, pitch_um: float, width_um: float, graded: bool) -> float | None:
    """The factor on ε_solid − ε_void for a strip of about this width; None if that is unguided.

    The true index is extrapolated from this grid and one twice as fine, at the band's centre.
    """
    # Half a pitch off a whole number, so that the two edges lie differently in their cells.
    width_um = (max(1, round(width_um / pitch_um)) - 0.5) * pitch_um
    return _tuned_contrast(stack.upright().rounded(_THICKNESS_STEP_NM), pitch_um, width_um, graded)


@lru_cache(maxsize=32)
def _tuned_contrast(stack: Stack, pitch_um: float, width_um: float, graded: bool) -> float | None:
    wavelength_nm = stack.spec.band.centre_nm
    wavenumber, reach_um = 2000 * math.pi / wavelength_nm, _REACH_WAVELENGTHS * wavelength_nm / 1000
    true = stack.permittivities(wavelength_nm)
    half = math.ceil((width_um / 2 + reach_um) / pitch_um)
    layers = stack.layers(pitch_um, reach_um, graded=graded)

    def constant(refinement: int, offset: float, materials: Permittivities = true) -> float:
        step_um = pitch_um / refinement
        nodes_um = step_um * np.arange(-half * refinement, half * refinement, dtype=float)
        section = guide_section(
            nodes_um, offset * pitch_um, width_um, _divided(layers, refinement), materials
        )
        mode = solve_mode(section, wavenumber, stack.transverse_electric)
        return 2 / step_um * math.asin(mode.index * wavenumber * step_um / 2) if mode else math.nan

    coarse, fine = ([constant(refinement, offset) for offset in _OFFSETS] for refinement in (1, 2))
    error = 4 / 3 * (np.mean(coarse) - np.mean(fine))  # it falls as the square of the pitch
    stronger = constant(1, _OFFSETS[0], true.with_contrast(_TRIAL_CONTRAST))
    factor = 1 - error * (_TRIAL_CONTRAST - 1) / (stronger - coarse[0])
    return float(factor) if math.isfinite(factor) else None


def _divided(layers: Layers, parts: int) -> Layers:
    places = np.arange(layers.count * parts + 1) / parts
    return replace(layers, planes_um=np.interp(places, places[::parts], layers.planes_um))
