"""A spec on its grid: everything that a field solver needs, and everything around the solve.

With time dependence exp(−iωt), the out-of-plane field u on the nodes obeys

    Σ over the four neighbours of a·(u − u_neighbour) − (k₀h)²·b·u = s,

where h is the pitch. For Ez, a = 1 and b = ε. For Hz, b = 1 and a = 1/ε on the link.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from prismless.arrays import ComplexArray, FloatArray
from prismless.device.permittivity import PermittivityMap, solver_permittivities
from prismless.device.plane.grid import make_grid
from prismless.device.plane.modes import CrossSection, isolated_modes, mode_readout, mode_source
from prismless.device.plane.screen import Screen
from prismless.machine import require_memory
from prismless.spec import Spec


class Model:
    """The discrete problem, at any wavelength.

    Attributes:
        spec: the device.
        grid: nodes, pitch and absorbing border.
        box: slices (x, y) of the nodes whose equations depend on the density.
        source_row: the y index of the input's line source.
        monitor_windows: slices (x, y) of the nodes that the sensors read, all outside the box.
        monitor_nodes: their flat (C order) grid indices, window after window. Windows may overlap.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.grid = grid = make_grid(spec)
        require_memory(
            250 * grid.shape[0] * grid.shape[1] + 32 * spec.region.shape[0] * spec.region.shape[1],
            f"A grid of {grid.shape[0]:,} × {grid.shape[1]:,} nodes",
        )
        self._map = PermittivityMap(spec, grid)
        self.box = self._map.box
        # The read-out keeps its place in µm as the grid is refined: close guides trade power.
        wanted_um = spec.region.length_um + 0.4 * spec.simulation.margin_um
        nearest = int(np.searchsorted(grid.nodes_um(1), wanted_um))
        self._sensor_row = min(
            max(nearest, self.box[1].stop + 2), grid.shape[1] - grid.pml_cells - 3
        )
        self.source_row = grid.pml_cells + 3
        self._screen = None
        self.monitor_windows = [
            (slice(0, grid.shape[0]), slice(self._sensor_row, self._sensor_row + 1))
        ]
        if spec.sensors.kind == "screen":
            self._screen = Screen(spec, grid, self.source_row, self._sensor_row)
            self.monitor_windows = self._screen.windows
        else:
            central = self._section(spec.band.centre_nm, self._sensor_row)
            self._alone = isolated_modes(central, spec.sensors)
        numbers = np.arange(grid.shape[0] * grid.shape[1]).reshape(grid.shape)
        self.monitor_nodes = np.concatenate([numbers[w].ravel() for w in self.monitor_windows])

    def phase_per_cell(self, wavelength_nm: float) -> float:
        """k₀h."""
        return 2000 * np.pi / wavelength_nm * self.grid.pitch_um

    def permittivity(self, wavelength_nm: float, in_box: FloatArray | None = None) -> FloatArray:
        """ε on the whole grid, shape (components, x, y), with `in_box` or an empty region.

        For Ez there is one component, on the nodes. For Hz there are two: [0] is ε_yy at
        (i + ½, j), and [1] is ε_xx at (i, j + ½).
        """
        whole = self._map.background(*solver_permittivities(self.spec, wavelength_nm))
        if in_box is not None:
            whole[:, self.box[0], self.box[1]] = in_box
        return whole

    def box_permittivity(
        self, density: FloatArray, wavelengths_nm: ArrayLike
    ) -> tuple[FloatArray, Callable[[FloatArray], FloatArray]]:
        """ε in the box, shape (wavelengths, components, x, y), and its pullback to the density."""
        pairs = np.array([solver_permittivities(self.spec, w) for w in np.ravel(wavelengths_nm)])
        if (pairs == pairs[0]).all():  # no dispersion: do the work once
            single, pullback = self._map.in_box(density, *pairs[:1].T)
            shared = np.broadcast_to(single, (len(pairs), *single.shape[1:]))
            return shared, lambda cotangent: pullback(cotangent.sum(axis=0, keepdims=True))
        return self._map.in_box(density, *pairs.T)

    def source(self, wavelength_nm: float) -> ComplexArray:
        """s on `source_row`, shape (x,). It launches unit power towards the device."""
        return mode_source(self._section(wavelength_nm, self.source_row), self.spec.input.mode)

    def readout(self, wavelength_nm: float) -> ComplexArray:
        """The matrix, shape (channels, monitor nodes), from the field to the amplitudes."""
        if self._screen:
            return self._screen.readout(wavelength_nm)
        section = self._section(wavelength_nm, self._sensor_row)
        return mode_readout(section, self.spec.sensors.mode, self._alone).astype(complex)

    def power(self, amplitudes: ComplexArray) -> FloatArray:
        """F, shape (sensors, wavelengths), from amplitudes of shape (wavelengths, channels)."""
        return self._screen.power(amplitudes) if self._screen else np.abs(amplitudes.T) ** 2

    def power_pullback(self, amplitudes: ComplexArray, cotangent: FloatArray) -> ComplexArray:
        """From dJ/dF to the weights g, shaped like `amplitudes`: dJ = Re Σ g·d(amplitudes)."""
        if self._screen:
            return self._screen.power_pullback(amplitudes, cotangent)
        return 2 * cotangent.T * amplitudes.conj()

    def sensitivity(
        self, wavelength_nm: float, in_box: FloatArray, field: ComplexArray, adjoint: ComplexArray
    ) -> FloatArray:
        """dJ/dε in the box, shape (components, x, y), from the two fields there."""
        if self.spec.simulation.polarization == "Ez":
            return self.phase_per_cell(wavelength_nm) ** 2 * (field * adjoint).real[None]
        links = np.zeros(in_box.shape)
        links[0, :-1] = (np.diff(field, axis=0) * np.diff(adjoint, axis=0)).real
        links[1, :, :-1] = (np.diff(field, axis=1) * np.diff(adjoint, axis=1)).real
        return links / in_box**2

    def _section(self, wavelength_nm: float, row: int) -> CrossSection:
        solid, void = solver_permittivities(self.spec, wavelength_nm)
        return CrossSection(
            self.grid.nodes_um(0),
            self._map.background(solid, void, row),
            void,
            2000 * np.pi / wavelength_nm,
            self.spec.simulation.polarization,
        )
