"""The ports of a 3D device at every wavelength: their sources, and their read-outs."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebpts2
from scipy import sparse
from scipy.interpolate import BarycentricInterpolator

from prismless.backend import ComplexArray, FloatArray, Permittivities, SlabModel
from prismless_meep.cell import Window

_FEWEST_ANCHORS = 3
_ANCHORS_PER_OCTAVE = 20  # more wavelengths at which modes are solved, for a wide band
_TRANSVERSE = (0, 2)  # Ex and Ez, among the components of E


class SlabPorts:
    """Solves the ports' modes at a few *anchor* wavelengths, and interpolates between them.

    A *reading* is the overlap of the field with one anchor's mode, for one sensor and on one of
    its two rows. There are few readings, so only they are transformed to each wavelength.

    Attributes:
        input_windows: Ex and Ez on the input's two rows.
        sensor_windows: the same across all sensors.
    """

    def __init__(
        self,
        model: SlabModel,
        wavelengths_nm: FloatArray,
        materials: Callable[[float], Permittivities],
    ) -> None:
        self._model, self._wavelengths_nm = model, wavelengths_nm
        low, high = wavelengths_nm[[0, -1]]
        count = _FEWEST_ANCHORS + math.ceil(_ANCHORS_PER_OCTAVE * math.log2(high / low))
        anchors_nm, self._blend = wavelengths_nm, np.eye(len(wavelengths_nm))
        if count < len(wavelengths_nm):
            anchors_nm = low + (high - low) * (chebpts2(count) + 1) / 2
            self._blend = BarycentricInterpolator(anchors_nm, np.eye(count))(wavelengths_nm)
        self._modes = [model.port_modes(2000 * math.pi / nm, materials(nm)) for nm in anchors_nm]
        feed, *sensors = self._modes[0]
        self._span = slice(sensors[0].columns.start, sensors[-1].columns.stop)
        self.input_windows = self._windows(feed.columns, feed.row)
        self.sensor_windows = self._windows(self._span, sensors[0].row)

        # The share of a cell that each node stands for, shape (2, 1, 1, z): half on a mirror.
        layers = model.layers
        heights_um = np.stack([layers.spans_um, layers.thicknesses_um])
        self._volumes = heights_um[:, None, None] / model.grid.pitch_um

    @cached_property
    def taps(self) -> sparse.csr_array:
        """From the nodes of `sensor_windows` to the readings: (anchors, sensors, rows), flat."""
        taps = []
        for port in (port for _, *sensors in self._modes for port in sensors):
            for row in (0, 1):
                tap = np.zeros((2, self._model.grid.shape[0], 2, self._model.layers.count))
                tap[:, port.columns, row] = port.mode.weights
                taps.append(sparse.csr_array(tap[:, self._span].reshape(1, -1)))
        return sparse.vstack(taps, format="csr")

    def readout(self, member: int) -> ComplexArray:
        """From the readings to the sensors' amplitudes at a wavelength, (sensors, readings)."""
        blended = np.einsum("a,amnr->manr", self._blend[member], self._mixing)
        return blended.reshape(len(blended), -1)

    def source(self, member: int) -> ComplexArray:
        """s on `input_windows`, which launches unit power towards the device."""
        weights = sum(
            share * feed.mode.weights[:, :, None] * feed.factors[:, None]
            for share, (feed, *_) in zip(self._blend[member], self._modes, strict=True)
        )
        pitch_um = self._model.grid.pitch_um
        phase = 2000 * math.pi / self._wavelengths_nm[member] * pitch_um
        return (-2j * phase / pitch_um**2 * weights / self._volumes).ravel()

    def adjoint_source(self, member: int, weights: ComplexArray) -> ComplexArray:
        """s on `sensor_windows`, for which dJ = Re Σ weights·d(amplitudes), by reciprocity."""
        pattern = self.taps.T @ (weights @ self.readout(member))
        return (pattern.reshape(2, -1, 2, self._model.layers.count) / self._volumes).ravel()

    @cached_property
    def _mixing(self) -> ComplexArray:
        """Each anchor's read-out of its own readings, shape (anchors, sensors, sensors, rows)."""
        return np.array(
            [
                self._model.unmixing(sensors)[:, :, None] * [port.factors for port in sensors]
                for _, *sensors in self._modes
            ]
        )

    def _windows(self, columns: slice, row: int) -> list[Window]:
        planes = slice(0, self._model.layers.count)
        return [(field, columns, slice(row, row + 2), planes) for field in _TRANSVERSE]
