"""Port signals: the currents that launch a mode, and the amplitudes read from the monitors."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import block_diag

from prismless.backend import ComplexArray, FloatArray, SlabModel
from prismless_fdtd.kernel import Singles, Taps
from prismless_fdtd.lattice import LatticeBuilder, tap_order
from prismless_fdtd.pulse import Pulse

# A port's mode is solved at a few wavenumbers, and interpolated. The middle one is the centre.
_MODE_SAMPLES = 3
_WIDE_MODE_SAMPLES = 5
_WIDE_HALF_WIDTH = 0.06  # of a band, over its centre
_ENTRIES_AT_ONCE = 500_000  # of a transform's matrix


class PortSignals:
    """Turns the ports' modes into taps, and the taps' records into amplitudes.

    Each port has a tap for each sampled mode on each of its two rows. Amplitudes are those of the
    waves that leave the device, at the planes of the model's `ports`.

    Args:
        model: the grid and its ports.
        builder: makes the taps.
        pulse: gives the band, and the transform.
        crossed: read the other polarisation instead, at the sensors alone.

    Attributes:
        monitors: the ports' read-out.
        sources: the same taps as sources.
    """

    def __init__(
        self, model: SlabModel, builder: LatticeBuilder, pulse: Pulse, *, crossed: bool = False
    ) -> None:
        is_wide = pulse.half_width > _WIDE_HALF_WIDTH * pulse.centre
        self._pulse = pulse
        self._nodes = chebyshev.chebpts1(_WIDE_MODE_SAMPLES if is_wide else _MODE_SAMPLES)
        ports = model.ports[crossed:]
        samples = [
            model.port_modes(wavenumber, builder.materials, crossed=crossed)
            for wavenumber in pulse.centre + pulse.half_width * self._nodes
        ]
        modes = [mode for sample in samples for mode in sample]
        self.monitors = builder.taps(modes, as_sources=False)._replace(stride=pulse.monitor_steps)
        self.sources = builder.taps(modes, as_sources=True)

        numbers, seconds = tap_order(modes)
        self._tap_samples, self._tap_ports = np.divmod(numbers, len(ports))
        self._factors = np.array([mode.factors for mode in modes])[numbers, seconds]
        self._cell_phases = np.array([[mode.cell_phase for mode in each] for each in samples])
        central = samples[len(samples) // 2]
        unmixing = model.unmixing(central[not crossed :])
        self._mixing = (unmixing if crossed else block_diag(1, unmixing))[self._tap_ports]
        # An amplitude is first found on the one of a port's rows that is nearer the device.
        y_um, pitch_um = model.grid.nodes_um(1), model.grid.pitch_um
        self._cells_out = np.array(
            [
                port.outward * (y_um[mode.row + (port.outward < 0)] - port.y_um) / pitch_um
                for port, mode in zip(ports, central, strict=True)
            ]
        )

    def launch(self, port: int) -> Singles:
        """The values of `sources` that send the pulse into one port, shape (steps, taps)."""
        wavenumbers, waves = self._pulse.waves()
        values = waves @ (self._tap_factors(wavenumbers) * self._mixing[:, port])
        return values.real.astype(np.float32)

    def amplitudes(
        self, records: Singles, wavenumbers: FloatArray, end: float, launched: int | None
    ) -> ComplexArray:
        """What leaves each port, shape (wavenumbers, ports), for a unit wave into one.

        Args:
            records: the monitors' values, shape (steps, taps).
            wavenumbers: stepped ones, within the band.
            end: the time at which the transform's window closes.
            launched: the port that the pulse went into; None if it is not among these, and then the
                phases have no meaning.
        """
        pulse, stride = self._pulse, self._pulse.monitor_steps
        steps = np.arange(0, min(len(records), math.ceil(end / pulse.step)), stride)
        kept, times = records[steps].astype(float), (steps + 1.0) * pulse.step
        groups = np.array_split(wavenumbers, 1 + len(wavenumbers) * len(steps) // _ENTRIES_AT_ONCE)
        spectra = np.vstack([pulse.phasors(group, times, end) @ kept for group in groups])
        on_rows = (spectra * self._tap_factors(wavenumbers)) @ self._mixing
        on_rows *= stride * pulse.step
        if launched is None:
            return on_rows
        # The launched wave begins on the nearer of its own port's rows, and is read there too.
        phase = self._blend(wavenumbers) @ self._cell_phases[:, launched]
        on_rows[:, launched] += np.exp(-1j * phase) / (2j * np.sin(phase))
        return on_rows * self._to_planes(wavenumbers, launched)

    def sensitivities(
        self, weights: ComplexArray, wavenumbers: FloatArray, end: float, steps: int
    ) -> FloatArray:
        """dJ/d(records), shape (steps, taps), where dJ = Re Σ weights·d(amplitudes).

        It is spread over every step. To the fields, whose spectrum is narrow, that is the same as
        the sparse samples that `amplitudes` reads.
        """
        on_rows = weights * self._to_planes(wavenumbers, 0)
        by_tap = self._tap_factors(wavenumbers) * (on_rows @ self._mixing.T)
        times = np.arange(1.0, steps + 1) * self._pulse.step
        groups = np.array_split(times, 1 + len(wavenumbers) * steps // _ENTRIES_AT_ONCE)
        parts = [(self._pulse.phasors(wavenumbers, each, end).T @ by_tap).real for each in groups]
        return self._pulse.step * np.vstack(parts)

    def _blend(self, wavenumbers: FloatArray) -> FloatArray:
        """Each sampled mode's share at each wavenumber, shape (wavenumbers, samples)."""
        positions = (wavenumbers - self._pulse.centre) / self._pulse.half_width
        lagrange = np.linalg.inv(chebyshev.chebvander(self._nodes, len(self._nodes) - 1))
        return chebyshev.chebvander(positions, len(self._nodes) - 1) @ lagrange

    def _tap_factors(self, wavenumbers: FloatArray) -> ComplexArray:
        """Each tap's share in its port's amplitude, shape (wavenumbers, taps)."""
        return self._blend(wavenumbers)[:, self._tap_samples] * self._factors

    def _to_planes(self, wavenumbers: FloatArray, launched: int) -> ComplexArray:
        """Takes off the phase gained beyond the ports' planes, shape (wavenumbers, ports)."""
        beyond = (self._blend(wavenumbers) @ self._cell_phases) * self._cells_out
        return np.exp(-1j * (beyond + beyond[:, [launched]]))


def with_values(taps: Taps, values: FloatArray | Singles | Sequence[float], steps: int) -> Taps:
    """The taps with room for `steps` time steps, of which the first hold `values`."""
    padded = np.zeros((max(steps, len(values)), len(taps.table) // 3), np.float32)
    if len(values):
        padded[: len(values)] = values
    return taps._replace(values=padded.reshape(-1))
