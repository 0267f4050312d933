"""A 3D spec on a Yee grid: what a 3D field solver needs, and what lies around the solve.

In the plane, Ez lies on the grid's nodes (i, j), Ex at (i + ½, j) and Ey at (i, j + ½).
`Layers` says where each lies along z. Time dependence is exp(−iωt).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import brentq

from prismless.arrays import BoolArray, ComplexArray, FloatArray
from prismless.device.grid import Grid
from prismless.device.permittivity import PermittivityMap
from prismless.device.ports import Port, ports
from prismless.device.slab.dispersion import exact_constant, grid_constant, tuned_contrast
from prismless.device.slab.modes import VectorMode, guide_section, not_guided, solve_mode
from prismless.device.slab.stack import Permittivities, Stack
from prismless.device.slab.tensor import inverse_tensor
from prismless.errors import InputError
from prismless.machine import require_memory
from prismless.spec import Spec

_TAIL_DECAY_LENGTHS = 3.0  # of a guided mode, kept clear of the absorber
_WINDOW_DECAY_LENGTHS = 6.0  # of a guided mode, on each side of a port
_GUIDE_ABSORBER_WAVELENGTHS = 0.65  # a guide that meets a shorter absorber reflects
_PORT_CELLS = 3  # between a port and the region or the absorber
_CONTRAST_RANGE = (0.6, 1.4)  # within which the tuned contrast is sought, over the true one
_BYTES_PER_NODE = 400  # of the plane, for rasters of half cells

_WithPullback = tuple[FloatArray, Callable[[FloatArray], FloatArray]]


@dataclass(frozen=True, eq=False)
class PortMode:
    """A port's mode on the grid, at one frequency.

    Attributes:
        row: the first of the two neighbouring y indices that the port uses.
        columns: the x indices of its window.
        mode: the guide's own mode, with its neighbours removed.
        factors: shape (2,). With e[r] = Σ mode.weights·(Ex, Ez) on row `row + r`, the amplitude
            that leaves the device is factors·e, and its squared magnitude is a power. The same
            weights as a sheet current launch an amplitude of −½ into the device, and none away.
        cell_phase: the phase that the mode gains over one cell along its guide.
    """

    row: int
    columns: slice
    mode: VectorMode
    factors: ComplexArray
    cell_phase: float = 0.0


class SlabModel:
    """The discrete 3D problem.

    Args:
        spec: a device with `materials.thickness_nm`.
        graded: whether layers thicken away from the slab; see `Stack.layers`.
        multiple: the number of nodes along x is a multiple of this even number.
        pml_cells: the depth of every absorber, in place of the spec's. A true PML needs only a
            few cells, however fine the grid.
        absorber_scale: a factor on the absorbers' depth, where `pml_cells` is not given.
        shifted: whether the grid is moved by half a cell along x and y.

    Attributes:
        spec: the device.
        stack: its layers and materials.
        grid: the plane. Its outermost `pml_cells` are for an absorber.
        layers: the grid along z.
        ports: the input, then the sensors.
        box: slices (x, y) of the nodes whose ε depends on the density.
        clearance_um: the room between the device and an absorber, at the sides, above and below.
        end_absorber_um: the length of the absorbers that the guides enter.
    """

    def __init__(
        self,
        spec: Spec,
        *,
        graded: bool = True,
        multiple: int = 2,
        pml_cells: int | None = None,
        absorber_scale: float = 1.0,
        shifted: bool = False,
    ) -> None:
        self.spec, self.stack, self.ports = spec, Stack(spec), ports(spec)
        settings, self._graded = spec.simulation, graded
        pitch_um = 1 / settings.resolution_per_um

        def cells(length_um: float) -> int:
            return math.ceil(length_um / pitch_um - 1e-6)

        self._decay_um = max(
            _decay_length_um(self.stack.upright(), *guide)
            for guide in {(port.width_um, port.mode) for port in self.ports}
        )
        self.clearance_um = max(settings.margin_um, _TAIL_DECAY_LENGTHS * self._decay_um)
        if pml_cells is None:
            absorber_um = absorber_scale * settings.pml_um
            self.end_absorber_um = absorber_scale * max(
                settings.pml_um, _GUIDE_ABSORBER_WAVELENGTHS * spec.band.max_nm / 1000
            )
        else:
            absorber_um = self.end_absorber_um = pml_cells * pitch_um
        self.layers = self.stack.layers(pitch_um, self.clearance_um + absorber_um, graded=graded)
        # Sloped walls reach beyond the region, by these pixels at the most.
        overhang_nm = 1000 * abs(self.stack.slope) * self.layers.face_um
        self._margin = math.ceil(overhang_nm / spec.region.pixel_nm)
        margin_um = self._margin * spec.region.pixel_nm / 1000
        # A port keeps its place in µm as the grid is refined, because close guides trade power.
        to_port = max(
            cells(0.4 * settings.margin_um), _PORT_CELLS + int(margin_um / pitch_um + 0.5)
        )
        end = to_port + _PORT_CELLS + cells(self.end_absorber_um)
        wedge, length = cells(-self.ports[0].y_um), cells(spec.region.length_um)
        across = cells(spec.region.width_um + 2 * (self.clearance_um + absorber_um))
        across = multiple * math.ceil(across / multiple)
        shape = (across, wedge + length + 2 * end)
        require_memory(
            _BYTES_PER_NODE * math.prod(shape), f"A plane of {shape[0]:,} × {shape[1]:,} nodes"
        )
        shift = 0.5 * shifted
        corner_um = (-(across / 2 + shift) * pitch_um, -(end + wedge + shift) * pitch_um)
        self.grid = Grid(shape, pitch_um, cells(absorber_um), corner_um)
        self._rows = {-1: end - to_port - 1, 1: end + wedge + length + to_port - 1}
        self._maps: dict[float, PermittivityMap] = {}
        self.box = self._map(0.0).box

    def true_slab_constant(self, wavelength_nm: float) -> float:
        """β of the unpatterned slab's mode in 1/µm, with no grid."""
        true = self.stack.permittivities(wavelength_nm)
        return exact_constant(self.stack, true, 2000 * math.pi / wavelength_nm)

    def slab_constant(self, materials: Permittivities, wavenumber_per_um: float) -> float:
        """β in other materials, with this grid's error unless `dispersion_correction` is off.

        The error is scaled to be that of the input guide, whose sidewalls add to the slab's.
        """
        if not self.spec.simulation.dispersion_correction:
            return exact_constant(self.stack, materials, wavenumber_per_um)
        return self._grid_constant(materials, wavenumber_per_um) / self._slab_excess

    def tuned_permittivities(self, wavelength_nm: float) -> Permittivities:
        """The materials, with the solid's ε moved until `slab_constant` is the true one."""
        true, wanted = (
            self.stack.permittivities(wavelength_nm),
            self.true_slab_constant(wavelength_nm),
        )
        if not self.spec.simulation.dispersion_correction:
            return true

        def error(factor: float) -> float:
            wavenumber = 2000 * math.pi / wavelength_nm
            return self.slab_constant(true.with_contrast(factor), wavenumber) - wanted

        return true.with_contrast(brentq(error, *_CONTRAST_RANGE))

    def background(self, materials: Permittivities) -> FloatArray:
        """ε in the slab for Ex, Ey and Ez, shape (3, x, y), with an empty design region.

        This and `box_pattern` are the same at every height, so they refuse sloped walls.
        """
        self._require_upright()
        return self._map(0.0).background(materials.solid, materials.void)

    def box_pattern(self, density: FloatArray, materials: Permittivities) -> _WithPullback:
        """ε in the slab within `box`, shape (3, x, y), and its pullback to the density."""
        self._require_upright()
        solid, void = np.array([materials.solid]), np.array([materials.void])
        pattern, pullback = self._map(0.0).in_box(density, solid, void)
        return pattern[0], lambda cotangent: pullback(cotangent[None])

    def background_tensor(
        self, materials: Permittivities, shares: FloatArray, offsets_um: FloatArray | None = None
    ) -> FloatArray:
        """1/ε as a tensor, with an empty design region: xx, yy, zz and xy, (4, x, y, heights).

        It is far more accurate than `background`, for a solver that can take the xy part.

        Args:
            materials: the three permittivities.
            shares: `layers.shares()`, at all or some of its heights.
            offsets_um: `layers.wall_offsets_um()` at the same heights. Only sloped walls need it.
        """
        tensor = np.zeros((4, *self.grid.shape, shares.shape[1]))
        for pattern, heights, entries in self._levels(shares, offsets_um):
            tensor[..., heights] += entries * inverse_tensor(
                pattern.empty, materials, shares[:, heights]
            )
        return tensor

    def box_tensor(
        self,
        density: FloatArray,
        materials: Permittivities,
        shares: FloatArray,
        offsets_um: FloatArray | None = None,
    ) -> _WithPullback:
        """`background_tensor` within `box` for a density, and its pullback to that density."""
        x, y = self.box
        tensor, parts = np.zeros((4, x.stop - x.start, y.stop - y.start, shares.shape[1])), []
        for pattern, heights, entries in self._levels(shares, offsets_um):
            mix = partial(inverse_tensor, materials=materials, shares=shares[:, heights])
            values, to_density = pattern.mixed_in_box(density, mix)
            tensor[..., heights] += entries * values
            parts.append((to_density, heights, entries))

        def pullback(cotangent: FloatArray) -> FloatArray:
            each = [back(entries * cotangent[..., heights]) for back, heights, entries in parts]
            return np.sum(each, axis=0)

        return tensor, pullback

    def port_modes(
        self, wavenumber_per_um: float, materials: Permittivities, *, crossed: bool = False
    ) -> list[PortMode]:
        """Each port's mode at a vacuum wavenumber, in these materials.

        With `crossed`, it is the fundamental mode of the other polarisation, for the sensors alone.
        """
        transverse_electric = self.stack.transverse_electric != crossed
        nodes_um, pitch_um = self.grid.nodes_um(0), self.grid.pitch_um
        solved: dict[tuple[float, ...], VectorMode] = {}
        found = []
        for port in self.ports[crossed:]:
            columns = self._window(port)
            # Guides that sit alike on the grid have the same mode.
            offset = round(nodes_um[columns.start] - port.x_um, 9)
            key = (port.width_um, port.mode, offset, columns.stop - columns.start)
            if key not in solved:
                section = guide_section(
                    nodes_um[columns] - port.x_um, 0.0, port.width_um, self.layers, materials
                )
                number = 1 if crossed else port.mode
                mode = solve_mode(section, wavenumber_per_um, transverse_electric, number)
                if mode is None:
                    wavelength_nm = 2000 * math.pi / wavenumber_per_um
                    raise not_guided(self.stack, port.width_um, port.mode, wavelength_nm)
                solved[key] = mode
            phase = 2 * math.asin(solved[key].index * wavenumber_per_um * pitch_um / 2)  # a cell
            near_and_far = np.array([-np.exp(-1j * phase), 1]) / (2j * math.sin(phase))
            factors = math.sqrt(math.cos(phase / 2)) * near_and_far[:: port.outward]
            found.append(PortMode(self._rows[port.outward], columns, solved[key], factors, phase))
        return found

    def unmixing(self, sensors: list[PortMode]) -> FloatArray:
        """The matrix, shape (sensors, sensors), that makes the guides' amplitudes independent.

        Neighbouring guides' own modes overlap, and would count some power twice. This is the
        inverse square root of their overlaps.
        """
        weights, fields = np.zeros((2, len(sensors), 2, self.grid.shape[0], self.layers.count))
        for number, port in enumerate(sensors):
            weights[number, :, port.columns] = port.mode.weights
            fields[number, :, port.columns] = port.mode.ex, port.mode.ez
        overlaps = np.einsum("mcxz,ncxz->mn", weights, fields)
        values, vectors = eigh((overlaps + overlaps.T) / 2)
        return (vectors / np.sqrt(values)) @ vectors.T

    def _map(self, offset_um: float) -> PermittivityMap:
        """Of the pattern with its edges moved outward by this much."""
        if offset_um not in self._maps:
            self._maps[offset_um] = PermittivityMap(
                self.spec, self.grid, slab=True, offset_um=offset_um, margin=self._margin
            )
        return self._maps[offset_um]

    def _levels(
        self, shares: FloatArray, offsets_um: FloatArray | None
    ) -> Iterator[tuple[PermittivityMap, BoolArray, BoolArray]]:
        """For each offset: its map, the heights that use it, and a mask of the entries that do."""
        if offsets_um is None:
            self._require_upright()
            offsets_um = np.zeros(shares.shape[:2])
        by_entry = offsets_um[[0, 1, 2, 0]]  # xy lies on the planes, with Ex and Ey
        for offset_um in np.unique(by_entry).tolist():
            uses = by_entry == offset_um
            heights = np.asarray(uses.any(axis=0))
            yield self._map(offset_um), heights, uses[:, None, None, heights]

    def _require_upright(self) -> None:
        if self.stack.slope:
            raise InputError(
                "This solver, or this setting of it, models vertical walls only. Set "
                "materials.sidewall_degrees to 90, or use fdtd with its default smoothing."
            )

    def _grid_constant(self, materials: Permittivities, wavenumber_per_um: float) -> float:
        pitch_um = self.grid.pitch_um
        return grid_constant(self.stack, self.layers, pitch_um, materials, wavenumber_per_um)

    @cached_property
    def _slab_excess(self) -> float:
        """The slab's β on the grid over its true one, in materials that make the guide's right."""
        factor = tuned_contrast(
            self.stack, self.grid.pitch_um, self.ports[0].width_um, self._graded
        )
        if factor is None:
            return 1.0
        centre_nm = self.spec.band.centre_nm
        tuned = self.stack.permittivities(centre_nm).with_contrast(factor)
        on_grid = self._grid_constant(tuned, 2000 * math.pi / centre_nm)
        return on_grid / self.true_slab_constant(centre_nm)

    def _window(self, port: Port) -> slice:
        reach_um = port.width_um / 2 + _WINDOW_DECAY_LENGTHS * self._decay_um
        inside = np.flatnonzero(np.abs(self.grid.nodes_um(0) - port.x_um) < reach_um)
        return slice(int(inside[0]), int(inside[-1]) + 1)


@lru_cache(maxsize=16)
def _decay_length_um(stack: Stack, width_um: float, number: int) -> float:
    """Over which a guide's field falls by e in the cladding, at the longest wavelength."""
    wavelength_nm = stack.spec.band.max_nm
    materials, wavelength_um = stack.permittivities(wavelength_nm), wavelength_nm / 1000
    pitch_um = wavelength_um / math.sqrt(materials.solid) / 10  # a rough figure is enough
    half = math.ceil((width_um / 2 + 1.5 * wavelength_um) / pitch_um)
    layers = stack.layers(pitch_um, 1.5 * wavelength_um)
    nodes_um = pitch_um * np.arange(-half, half, dtype=float)
    section = guide_section(nodes_um, 0.0, width_um, layers, materials)
    mode = solve_mode(section, 2 * math.pi / wavelength_um, stack.transverse_electric, number)
    if mode is None:
        raise not_guided(stack, width_um, number, wavelength_nm)
    contrast = mode.index**2 - max(materials.void, materials.substrate)
    return wavelength_um / (2 * math.pi * math.sqrt(max(contrast, 1e-2)))
