"""The independent check: Meep on a layout's polygons, with no correction of any kind."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from prismless.backend import (
    Context,
    FloatArray,
    IntArray,
    LayoutSolver,
    Permittivities,
    Spec,
    stacked_by_height,
)
from prismless_meep.duration import likely_seconds, smoothing_seconds
from prismless_meep.operator import MeepOperator
from prismless_meep.slab_operator import SlabOperator
from prismless_meep.smoothing import smooth

_THINNEST_HALF_SLAB = 2  # cells: a thicker slab only repeats the middle layer of this one


class MeepLayoutSolver(LayoutSolver):
    """Smooths the polygons as prisms in the true materials, and solves them in 2D or 3D."""

    def __init__(self, spec: Spec, wavelengths_nm: FloatArray, context: Context) -> None:
        spec = spec.updated(
            simulation={
                "dispersion_correction": False,
                "resolution_per_um": fitted_resolution(spec),
            }
        )
        super().__init__(spec, wavelengths_nm)
        kind = SlabOperator if spec.simulation.dimensions == 3 else MeepOperator
        self._operator: SlabOperator | MeepOperator = kind(
            spec, wavelengths_nm, context, plain=True
        )

    @property
    def guide_length_um(self) -> float:
        grid = self._operator.model.grid
        return grid.shape[1] * grid.pitch_um

    def outlook(self) -> str:
        """The cell, and the time that the run should take."""
        cell, ranks = self._operator.solver.cell, self._operator.solver.settings.ranks
        minutes = (
            likely_seconds(self.spec, cell, ranks) + smoothing_seconds(self.spec, ranks)
        ) / 60
        return (
            f"Meep will step {' × '.join(map(str, cell.shape))} cells of "
            f"{1000 * cell.pitch_um:.3g} nm on {ranks} rank{'s' * (ranks > 1)}. Expect about "
            f"{math.ceil(minutes)} min; a pattern that rings may take three times that."
        )

    def forward(self, polygons: Sequence[FloatArray]) -> FloatArray:
        operator = self._operator
        central = self._materials(self.spec.band.centre_nm)
        permittivity, coupling, below = self._smoothed(polygons, central)

        # Meep smooths no dispersion. Each point gets its materials', by its share of solid.
        def around(materials: Permittivities) -> FloatArray:
            return materials.void + below * (materials.substrate - materials.void)

        share = np.clip((permittivity - around(central)) / (central.solid - around(central)), 0, 1)

        def at_wavelength(member: int) -> FloatArray:
            change = Permittivities(
                *np.subtract(self._materials(self.wavelengths_nm[member]), central)
            )
            return permittivity + share * change.solid + (1 - share) * around(change)

        media = operator.media(at_wavelength)
        return operator.respond([medium.coupled(coupling) for medium in media])

    def diagnostics(self) -> dict[str, Any]:
        return self._operator.diagnostics()

    def close(self) -> None:
        self._operator.close()

    def _materials(self, wavelength_nm: float) -> Permittivities:
        if isinstance(self._operator, SlabOperator):
            return self._operator.model.stack.permittivities(wavelength_nm)
        solid, void = self.spec.indices(wavelength_nm)
        return Permittivities(solid**2, void**2, void**2)

    def _smoothed(
        self, polygons: Sequence[FloatArray], materials: Permittivities
    ) -> tuple[FloatArray, FloatArray | None, FloatArray]:
        """ε and its coupling as a `Medium` has them, and the substrate's share of each cell."""
        operator = self._operator
        solver, grid = operator.solver, operator.model.grid
        # A node is a point with whole coordinates, but for Hz, whose node lies half a cell on.
        in_plane = solver.cell.fields == ("Hz",)
        origin_um = np.array(grid.corner_um) + (0 if in_plane else grid.pitch_um / 2)
        outlines = [(polygon - origin_um) / grid.pitch_um for polygon in polygons]
        if isinstance(operator, MeepOperator):
            shape = (grid.shape[0] + 1, grid.shape[1] + 1)
            xx, yy, zz, xy = smooth(solver, outlines, shape, materials)[..., 0]
            if in_plane:
                return 1 / np.stack([yy[1:, :-1], xx[:-1, 1:]]), xy[:-1, :-1], np.zeros(())
            return 1 / zz[None, :-1, :-1], None, np.zeros(())

        layers = operator.model.layers
        first_planes = np.unique(solver.cell.layer_of_plane, return_index=True)[1]
        shares = layers.shares()[:, first_planes]
        below = shares[:, None, None, :, 2]
        if layers.slope:
            offsets = layers.wall_offsets_um()[:, first_planes] / grid.pitch_um
            distinct, places = np.unique(offsets, return_inverse=True)
            cuts = smooth(solver, outlines, grid.shape, materials, offsets=distinct.tolist())
            return *_stack_of_cuts(cuts, places.reshape(offsets.shape), shares, materials), below

        heights = np.rint(layers.planes_um[first_planes] / grid.pitch_um).astype(int)
        face = round(2 * layers.face_um / grid.pitch_um) / 2
        left_out = max(math.floor(face) - _THINNEST_HALF_SLAB, 0)
        thin = face - left_out
        planes = np.sign(heights) * np.clip(np.abs(heights) - left_out, 0, math.ceil(thin) + 1)
        distinct, places = np.unique(planes, return_inverse=True)
        inverse = smooth(solver, outlines, grid.shape, materials, thin, distinct.tolist())
        return 1 / inverse[:3, :, :, places], inverse[3][..., places], below


def _stack_of_cuts(
    cuts: FloatArray, places: IntArray, shares: FloatArray, materials: Permittivities
) -> tuple[FloatArray, FloatArray]:
    """ε, shape (3, x, y, layers), and the xy entry of its inverse, for sloped walls.

    Args:
        cuts: what `smooth` gives for horizontal cuts through the solid, shape (4, x, y, cuts).
        places: which cut goes through Ex's, Ey's and Ez's cells, shape (3, layers).
        shares: as from `Layers.shares`, shape (3, layers, 3).
        materials: gives what lies above and below the slab, in the cells on its faces.
    """
    in_slab = 1 / np.stack([cuts[entry][..., places[entry]] for entry in range(3)])
    permittivity = stacked_by_height(in_slab, shares, materials)
    # ε's own xy entry is in proportion to the slab's share of the cell.
    x, y = (in_slab[axis] / permittivity[axis] for axis in (0, 1))
    on_nodes = (x + np.roll(x, 1, axis=0)) * (y + np.roll(y, 1, axis=1)) / 4
    return permittivity, shares[0, :, 0] * on_nodes * cuts[3][..., places[0]]


def fitted_resolution(spec: Spec) -> float:
    """The spec's, or in 3D the nearest that puts the slab's faces on the main component of E.

    That is on the grid's planes for TE, and midway between them for TM. The errors across the
    slab and along it then partly cancel. Half a cell off, curves shift five times as far.
    """
    wanted = spec.simulation.resolution_per_um
    if spec.simulation.dimensions == 2:
        return wanted
    half_um = (spec.materials.thickness_nm or 0.0) / 2000
    offset = 0.0 if spec.simulation.polarization == "Hz" else 0.5
    return (max(1, round(wanted * half_um - offset)) + offset) / half_um
