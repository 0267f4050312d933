"""From a permittivity at each wavelength to media that a time-domain solver can step.

Frequencies here are k₀h, the Model's phase per cell.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from prismless.backend import FloatArray, IntArray, Model
from prismless_meep.pulses import WIDEST_HALF_BAND

_COURANT_MARGIN = 0.99
_FADE_WAVELENGTHS = 1.4


@dataclass(frozen=True)
class Medium:
    """ε = `permittivity` − `plasma` / (k₀h)², for some of an operator's wavelengths.

    A lossless Drude term has the shape of a slab mode's effective ε, and of any normal
    dispersion over a narrow band.
    """

    members: IntArray
    """Indices of the wavelengths that it holds for."""
    phases: FloatArray
    """For each of them, the k₀h at which to solve."""
    permittivity: FloatArray
    """Shape (components, x, y)."""
    plasma: FloatArray
    """The same shape; nowhere negative."""
    extension: int = 0
    """The rows that both arrays have beyond the Model's grid, at each end of y."""

    @property
    def step(self) -> float:
        """Nearly the longest stable time step, in cells / c."""
        return _COURANT_MARGIN * float(np.sqrt(self.permittivity / (2 + self.plasma / 4)).min())


def fit_media(
    model: Model, wavelengths_nm: FloatArray, in_box: FloatArray, tolerance: float
) -> Iterator[Medium]:
    """As few media as give every ε to within `tolerance` of the solid's. Each costs a run.

    A band that one medium or one pulse cannot cover is halved. One wavelength is always exact.
    """
    pending = [np.arange(len(wavelengths_nm))]
    while pending:
        members = pending.pop()
        if medium := _fit(model, wavelengths_nm, in_box, members, tolerance):
            yield medium
        else:
            pending += np.array_split(members, 2)[::-1]


def _fit(
    model: Model,
    wavelengths_nm: FloatArray,
    in_box: FloatArray,
    members: IntArray,
    tolerance: float,
) -> Medium | None:
    def permittivity(member: int) -> FloatArray:
        return model.permittivity(wavelengths_nm[member], in_box[member])

    phases = np.array([model.phase_per_cell(w) for w in wavelengths_nm[members]])
    if np.ptp(phases) / (phases.max() + phases.min()) > WIDEST_HALF_BAND:
        return None
    indices = np.array([model.spec.indices(w) for w in wavelengths_nm[members]])
    if (indices == indices[0]).all():
        constant = permittivity(members[0])
        return Medium(members, phases, constant, np.zeros_like(constant))

    # The equation holds ε only as (k₀h)²·ε, which a Drude medium makes a straight line in the
    # squared frequency. Moving each frequency a few parts in 10⁵ puts the solid, where most of
    # the light is, exactly on such a line.
    solid = (phases * indices[:, 0]) ** 2
    slope, intercept = np.polyfit(phases**2, solid, 1)
    squares = (solid - intercept) / slope
    offsets = squares - squares.mean()
    # Least squares on every node, with one wavelength in memory at a time.
    mean, limit = np.zeros((2, len(in_box[0]), *model.grid.shape))
    for member, phase, offset in zip(members, phases, offsets, strict=True):
        values = phase**2 * permittivity(member)
        mean += values / len(members)
        limit += values * (offset / (offsets @ offsets))
    plasma = np.maximum(limit * squares.mean() - mean, 0)  # less would be unstable
    limit = (mean + plasma) / squares.mean()
    for member, phase, square in zip(members, phases, squares, strict=True):
        error = (limit * square - plasma) / phase**2 - permittivity(member)
        if not np.abs(error).max() <= tolerance * indices[0, 0] ** 2:
            return None
    medium = Medium(members, np.sqrt(squares), limit, plasma)
    return medium if len(limit) == 1 else _fade_before_absorber(medium, model)


def _fade_before_absorber(medium: Medium, model: Model) -> Medium:
    """Keep the Drude term out of the PML, where its surface plasmons (Hz only) would blow up.

    ε there keeps its value at the band's middle. An abrupt change would reflect in the guides,
    so the cell is lengthened and the term fades over more than a wavelength.
    """
    pml, middle = model.grid.pml_cells, float(np.mean(medium.phases**2))
    held = medium.permittivity - medium.plasma / middle
    extension = math.ceil(_FADE_WAVELENGTHS * 2 * math.pi / math.sqrt(middle * held.max()))
    held, plasma = (
        np.pad(part, ((0, 0), (0, 0), (extension, extension)), mode="edge")
        for part in (held, medium.plasma)
    )
    x, y = (np.minimum(np.arange(n), np.arange(n)[::-1]) - pml for n in held.shape[1:])
    plasma *= np.outer(x > 0, np.sin(np.pi / 2 * np.clip(y / extension, 0, 1)) ** 2)
    return Medium(medium.members, medium.phases, held + plasma / middle, plasma, extension)
