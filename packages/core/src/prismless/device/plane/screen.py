"""The near-to-far transform: from the field around the device to the flux through a screen."""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import special

from prismless.arrays import ComplexArray, FloatArray
from prismless.device.grid import Grid
from prismless.spec import Spec


class Screen:
    """Green's theorem on a contour that is open only towards the input guide.

    For each grid link that leaves the contour, from node p to node q, the field outside gains
    G(r − q)·u(p) − G(r − p)·u(q), with G = (i/4)·H₀⁽¹⁾(k·|r|). Behind the region the
    contour's arms fade out: cut off sharply, they would diffract reflected light onto the screen.
    """

    def __init__(self, spec: Spec, grid: Grid, bottom_row: int, top_row: int) -> None:
        self._spec = spec
        left, right = grid.pml_cells + 3, grid.shape[0] - grid.pml_cells - 4
        rows = slice(bottom_row, top_row)
        # Each window is two nodes thick; the third entry is its axis and outward direction.
        sides = [
            (slice(left, right + 1), slice(top_row - 1, top_row + 1), (1, +1)),
            (slice(left - 1, left + 1), rows, (0, -1)),
            (slice(right, right + 2), rows, (0, +1)),
        ]
        self.windows = [(x, y) for x, y, _ in sides]
        partners, signs = [], []
        for x, y, (axis, outward) in sides:
            points = np.stack(np.meshgrid(grid.nodes_um(0)[x], grid.nodes_um(1)[y], indexing="ij"))
            partners.append(np.flip(points, axis + 1).reshape(2, -1))
            signs.append((outward * (1 - 2 * np.indices(points.shape[1:])[axis])).ravel())
        self._partners_um = np.hstack(partners)
        behind = np.clip(self._partners_um[1] / grid.nodes_um(1)[bottom_row], 0, 1)
        self._weights = np.hstack(signs) * np.cos(np.pi / 2 * behind) ** 2

        sensors = spec.sensors
        # The flux oscillates at 2k at most, and Gauss-Legendre needs π points to a period.
        periods = 2000 * sensors.width_um * spec.indices(spec.band.min_nm)[1] / spec.band.min_nm
        positions, weights = leggauss(math.ceil(math.pi / 2 * periods) + 3)
        self._x_um = np.add.outer(sensors.centres_um, positions * sensors.width_um / 2).ravel()
        self._y_um = spec.region.length_um + (sensors.distance_um or 0.0)
        self._root_weights = np.sqrt(np.tile(weights * sensors.width_um / 2, sensors.count))

    def readout(self, wavelength_nm: float) -> ComplexArray:
        """Rows for u at each point of the screen, then for a·∂u/∂y; shape (channels, nodes)."""
        index = self._spec.indices(wavelength_nm)[1]
        wavenumber = 2000 * np.pi * index / wavelength_nm
        rise = self._y_um - self._partners_um[1]
        distance = np.hypot(self._x_um[:, None] - self._partners_um[0], rise)
        phase = wavenumber * distance
        field = special.j0(phase) + 1j * special.y0(phase)
        slope = -wavenumber * rise / distance * (special.j1(phase) + 1j * special.y1(phase))
        if self._spec.simulation.polarization == "Hz":
            slope /= index**2
        scale = 0.25j * np.outer(self._root_weights, self._weights)
        return np.vstack([scale * field, scale * slope])

    def power(self, amplitudes: ComplexArray) -> FloatArray:
        """Poynting flux, (sensors, wavelengths), from amplitudes (wavelengths, channels)."""
        field, slope = np.split(amplitudes, 2, axis=1)
        flux = (field.conj() * slope).imag
        return flux.reshape(len(flux), self._spec.sensors.count, -1).sum(axis=2).T

    def power_pullback(self, amplitudes: ComplexArray, cotangent: FloatArray) -> ComplexArray:
        """The weights g, shaped like `amplitudes`, for which dJ = Re Σ g·d(amplitudes)."""
        field, slope = np.split(amplitudes, 2, axis=1)
        spread = np.repeat(cotangent.T, field.shape[1] // len(cotangent), axis=1)
        return np.hstack([1j * spread * slope.conj(), -1j * spread * field.conj()])
