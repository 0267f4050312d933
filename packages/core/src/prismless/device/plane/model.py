"""A spec on its grid: everything that a field solver needs, and everything around the solve.

With time dependence exp(−iωt), the out-of-plane field u on the nodes obeys

    Σ over the four neighbours of a·(u − u_neighbour) − (k₀h)²·b·u = s,

where h is the pitch. For Ez, a = 1 and b = ε. For Hz, b = 1 and a = 1/ε on the link.
"""

from collections.abc import Callable
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from prismless.arrays import ComplexArray, FloatArray
from prismless.device.permittivity import PermittivityMap, solver_permittivities
from prismless.device.plane.grid import make_grid
from prismless.device.plane.modes import (
    CrossSection,
    cell_phase,
    isolated_modes,
    lone_readout,
    mode_readout,
)
from prismless.device.plane.screen import Screen
from prismless.device.ports import ports
from prismless.machine import require_memory
from prismless.spec import Spec


class Model:
    """The discrete problem, at any wavelength.

    Args:
        spec: the device.
        reflection: whether the input's own mode is read too, as one more channel and row of F.

    Attributes:
        spec: the device.
        ports: the input, then the sensors if they are guides.
        grid: nodes, pitch and absorbing border.
        box: slices (x, y) of the nodes whose equations depend on the density.
        source_row: the y index of the input's line source.
        monitor_windows: slices (x, y) of the nodes that the sensors read, all outside the box.
        monitor_nodes: their flat (C order) grid indices, window after window. Windows may overlap.
    """

    def __init__(self, spec: Spec, *, reflection: bool = False) -> None:
        self.spec, self.ports, self.reflection = spec, ports(spec), reflection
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
        if reflection:
            on_source = (slice(0, grid.shape[0]), slice(self.source_row, self.source_row + 1))
            self.monitor_windows = [*self.monitor_windows, on_source]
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
        return np.asarray(-2j * self._input_readout(wavelength_nm), complex)

    def readout(self, wavelength_nm: float) -> ComplexArray:
        """The matrix, shape (channels, monitor nodes), from the field to the amplitudes."""
        if self._screen:
            rows = self._screen.readout(wavelength_nm)
        else:
            section = self._section(wavelength_nm, self._sensor_row)
            rows = mode_readout(section, self.ports[1].mode, self._alone).astype(complex)
        return block_diag(rows, self._input_readout(wavelength_nm)) if self.reflection else rows

    def power(self, amplitudes: ComplexArray) -> FloatArray:
        """F, shape (sensors, wavelengths), from amplitudes of shape (wavelengths, channels)."""
        sensed, reflected = self._parted(amplitudes)
        powers = self._screen.power(sensed) if self._screen else np.abs(sensed.T) ** 2
        return np.vstack([powers, np.abs(reflected.T) ** 2])

    def power_pullback(self, amplitudes: ComplexArray, cotangent: FloatArray) -> ComplexArray:
        """From dJ/dF to the weights g, shaped like `amplitudes`: dJ = Re Σ g·d(amplitudes)."""
        sensed, reflected = self._parted(amplitudes)
        of_sensors, of_reflection = np.split(cotangent, [self.spec.sensors.count])
        if self._screen:
            weights = self._screen.power_pullback(sensed, of_sensors)
        else:
            weights = 2 * of_sensors.T * sensed.conj()
        return np.hstack([weights, 2 * of_reflection.T * reflected.conj()])

    def s_matrix(self, wavelength_nm: float, amplitudes: ComplexArray) -> ComplexArray:
        """The S-matrix of `MeasurementOperator.s_matrix` at one wavelength, with `reflection`.

        Args:
            wavelength_nm: in vacuum.
            amplitudes: shape (channels, channels). Column j is what `readout` gives when its own
                row j is the source on the monitor nodes.
        """
        # Each source also sends a unit wave away from the device. The input is the last channel.
        scattered = np.roll(-2j * amplitudes - np.eye(len(amplitudes)), 1, axis=(0, 1))
        back_to_ports = []
        for outward, side in groupby(self.ports, lambda port: port.outward):
            port, *others = side
            row = self._sensor_row if outward > 0 else self.source_row
            cells = outward * (self.grid.nodes_um(1)[row] - port.y_um) / self.grid.pitch_um
            phase = cell_phase(self._section(wavelength_nm, row), port.mode, 1 + len(others))
            # Circuits count the sign of E. Against Hz it turns over with the wave's direction.
            turned = 1j * outward if self.spec.simulation.polarization == "Hz" else 1
            back_to_ports += [turned * np.exp(-1j * phase * cells)] * (1 + len(others))
        return scattered * np.outer(back_to_ports, back_to_ports)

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

    def _input_readout(self, wavelength_nm: float) -> FloatArray:
        return lone_readout(self._section(wavelength_nm, self.source_row), self.ports[0].mode)

    def _parted(self, amplitudes: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The sensors' channels; and the reflection's, if any, less the source's own unit wave."""
        sensed, on_source = np.split(amplitudes, [amplitudes.shape[1] - self.reflection], axis=1)
        return sensed, on_source - 1

    def _section(self, wavelength_nm: float, row: int) -> CrossSection:
        solid, void = solver_permittivities(self.spec, wavelength_nm)
        return CrossSection(
            self.grid.nodes_um(0),
            self._map.background(solid, void, row),
            void,
            2000 * np.pi / wavelength_nm,
            self.spec.simulation.polarization,
        )
