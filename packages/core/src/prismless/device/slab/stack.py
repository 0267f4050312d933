"""The layers of a chip, and a grid across them. z = 0 is the middle of the slab.

cladding (the spec's void)
── z = +thickness/2 ──
slab: solid, or void where it is etched
── z = −thickness/2 ──
substrate
"""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.spec import Spec

Floor = Literal["electric", "magnetic"]
"""The wall under a grid. Tangential E vanishes on an electric one, tangential H on the other."""

_GROWTH = 1.3  # of each layer over the last; faster grading reflects
_THICKEST_IN_PITCHES = 3.2  # the cladding's wavelength is about twice the slab's
_SLAB_LAYER_IN_PITCHES = 1.15  # a little over 1, as thin layers would shorten a time step


class Permittivities(NamedTuple):
    """Relative permittivities of the three materials."""

    solid: float
    void: float
    substrate: float

    def with_contrast(self, factor: float) -> "Permittivities":
        """The same, with the solid's excess over the void multiplied by `factor`."""
        return self._replace(solid=self.void + factor * (self.solid - self.void))


@dataclass(frozen=True)
class Stack:
    """The slab, its cladding and its substrate, with their dispersion."""

    spec: Spec = field(compare=False)
    _key: tuple[object, ...] = field(init=False, repr=False)  # devices that share it are one stack

    def __post_init__(self) -> None:
        if self.spec.materials.thickness_nm is None:
            raise InputError("A stack needs materials.thickness_nm. Add the slab's thickness.")
        key = (self.spec.materials, self.spec.band, self.transverse_electric)
        object.__setattr__(self, "_key", key)

    def rounded(self, step_nm: float) -> "Stack":
        """The same, with a thickness that is a whole number of steps."""
        steps = max(1, round(1000 * self.thickness_um / step_nm))
        return self._with_materials(thickness_nm=step_nm * steps)

    def upright(self) -> "Stack":
        """The same with vertical walls."""
        return self._with_materials(sidewall_degrees=90.0)

    def _with_materials(self, **changes: float) -> "Stack":
        materials = self.spec.materials.model_copy(update=changes)
        return Stack(self.spec.model_copy(update={"materials": materials}))

    @property
    def slope(self) -> float:
        """How far a sidewall leans in over a unit of height; 0 for a vertical one."""
        return math.tan(math.radians(90 - self.spec.materials.sidewall_degrees))

    @property
    def thickness_um(self) -> float:
        """The slab's thickness."""
        return (self.spec.materials.thickness_nm or 0.0) / 1000

    @property
    def transverse_electric(self) -> bool:
        """Whether the light is TE, with E mostly in the chip's plane. Otherwise it is TM."""
        return self.spec.simulation.polarization == "Hz"

    @property
    def mirrored(self) -> bool:
        """Whether the device is symmetric about z = 0, so that only its upper half is solved."""
        band = self.spec.band
        each = map(self.permittivities, (band.min_nm, band.centre_nm, band.max_nm))
        return not self.slope and all(found.void == found.substrate for found in each)

    def permittivities(self, wavelength_nm: float) -> Permittivities:
        """The bulk materials' true values at a vacuum wavelength."""
        indices = self.spec.materials.bulk_indices(wavelength_nm)
        return Permittivities(*(index**2 for index in indices))

    def layers(self, pitch_um: float, reach_um: float, *, graded: bool = True) -> "Layers":
        """A grid along z that goes `reach_um` beyond the slab's faces; half of it if `mirrored`.

        A graded grid has the faces on its planes, and thickens away from them. Otherwise all
        layers are one pitch thick, with a plane at z = 0.
        """
        half_um = self.thickness_um / 2
        if graded:
            inside = max(2, math.ceil(half_um / pitch_um / _SLAB_LAYER_IN_PITCHES - 1e-9))
            planes, step_um = list(np.linspace(0, half_um, inside + 1)), half_um / inside
            while planes[-1] < half_um + reach_um:
                planes.append(planes[-1] + step_um)
                step_um = min(step_um * _GROWTH, _THICKEST_IN_PITCHES * pitch_um)
            upper = np.array(planes)
        else:
            upper = pitch_um * np.arange(math.ceil((half_um + reach_um) / pitch_um - 1e-9) + 1.0)
        if self.mirrored:
            return Layers(upper, "magnetic" if self.transverse_electric else "electric", half_um)
        return Layers(np.concatenate([-upper[:0:-1], upper]), "electric", half_um, self.slope)


@dataclass(frozen=True, eq=False)
class Layers:
    """A Yee grid along z. Ex, Ey and Hz lie on its planes; Ez, Hx and Hy lie between them.

    Index k means plane k, or the layer above it. The top plane is an electric wall, and holds no
    field.

    Attributes:
        planes_um: ascending heights, shape (count + 1,).
        floor: the wall on plane 0.
        face_um: the height of the slab's upper face.
        slope: as `Stack.slope`.
    """

    planes_um: FloatArray
    floor: Floor
    face_um: float
    slope: float = 0.0

    @property
    def count(self) -> int:
        """How many layers there are."""
        return len(self.planes_um) - 1

    @property
    def middles_um(self) -> FloatArray:
        """Each layer's middle, shape (count,)."""
        return (self.planes_um[1:] + self.planes_um[:-1]) / 2

    @property
    def thicknesses_um(self) -> FloatArray:
        """Of each layer, shape (count,)."""
        return np.diff(self.planes_um)

    @property
    def spans_um(self) -> FloatArray:
        """The height that each plane stands for, shape (count,). The floor has half a layer."""
        return np.diff(self.middles_um, prepend=self.planes_um[0])

    def shares(self) -> FloatArray:
        """The (slab, cladding, substrate) shares of Ex's, Ey's and Ez's cells: (3, count, 3)."""
        around_planes = np.concatenate([self.planes_um[:1], self.middles_um])
        bounds = ((-self.face_um, self.face_um), (self.face_um, np.inf), (-np.inf, -self.face_um))

        def within(edges: FloatArray) -> FloatArray:
            parts = [np.diff(np.clip(edges, low, high)) / np.diff(edges) for low, high in bounds]
            return np.column_stack(parts).round(9)

        return np.stack([within(around_planes), within(around_planes), within(self.planes_um)])

    def wall_offsets_um(self) -> FloatArray:
        """How far outside the drawn outline a wall lies in Ex's, Ey's and Ez's cells: (3, count).

        The outline is drawn at mid-height. A cell that has none of the slab gets 0.
        """
        around_planes = np.concatenate([self.planes_um[:1], self.middles_um])
        edges = np.stack([around_planes, around_planes, self.planes_um])
        edges = edges.clip(-self.face_um, self.face_um)
        middles = (edges[:, 1:] + edges[:, :-1]) / 2
        return (-self.slope * middles * (self.shares()[..., 0] > 0)).round(9) + 0.0


def stacked(pattern: FloatArray, shares: FloatArray, materials: Permittivities) -> FloatArray:
    """ε for Ex, Ey and Ez at each height, shape (3, ..., heights).

    Args:
        pattern: ε inside the slab, shape (3, ...).
        shares: from `Layers.shares`, shape (3, heights, 3).
        materials: gives the cladding and the substrate.

    Ex and Ey run along the slab's faces and see the mean of ε. Ez crosses them, and sees the mean
    of 1/ε.
    """
    return stacked_by_height(pattern[..., None], shares, materials)


def stacked_by_height(
    pattern: FloatArray, shares: FloatArray, materials: Permittivities
) -> FloatArray:
    """`stacked` for a pattern that changes with the height, shape (3, ..., heights)."""
    outside = np.array([materials.void, materials.substrate])
    along = [pattern[c] * shares[c, :, 0] + shares[c, :, 1:] @ outside for c in (0, 1)]
    across = shares[2, :, 0] / pattern[2] + shares[2, :, 1:] @ (1 / outside)
    return np.stack([*along, 1 / across])


def stacked_pullback(
    cotangent: FloatArray, pattern: FloatArray, shares: FloatArray, materials: Permittivities
) -> FloatArray:
    """From dJ/d`stacked`, shape (3, ..., heights), to dJ/d(pattern), shape (3, ...)."""
    ratio = stacked(pattern, shares, materials)[2] / pattern[2, ..., None]
    weighted = (cotangent[0], cotangent[1], cotangent[2] * ratio**2)
    return np.stack([weighted[c] @ shares[c, :, 0] for c in range(3)])
