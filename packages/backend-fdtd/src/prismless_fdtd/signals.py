"""Port signals: the pulse that goes in, and the windowed transform of what comes out.

Times are in µm/c. A wavenumber k is the frequency that the fields in space respond to; leapfrog
steps of length dt show it as the angular frequency (2/dt)·asin(k·dt/2).
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from prismless.backend import ComplexArray, FloatArray, SlabModel
from prismless_fdtd.dispersion import SteppedBand
from prismless_fdtd.kernel import Singles, Taps
from prismless_fdtd.lattice import LatticeBuilder

_MODE_SAMPLES = 3  # a port's mode is solved at this many wavenumbers, and interpolated
_NARROWEST_SAMPLING = 0.02  # relative half-width; closer samples would differ by round-off
_PULSE_REACH = 4.4  # standard deviations at which the pulse is cut: 1e-5 of its area is lost
_PULSE_SHARE = 0.12  # of the time in which the fields fall by e, from the pulse's start to its peak
_WIDEST_PULSE = 0.1  # the spectrum's standard deviation, relative to its centre
_BAND_EDGE = 1.5  # standard deviations from the pulse's centre, at the most
_SPECTRUM_REACH = 4.0  # standard deviations beyond which the spectrum counts as empty
_TAPER = 0.4  # the share of a run over which its signals are faded out
_ENTRIES_AT_ONCE = 500_000  # of a transform's matrix


class PortSignals:
    """Turns the ports' modes into taps, and the taps' records into amplitudes.

    Attributes:
        step: the time step.
        pulse: the values of `feed`'s taps, shape (steps, taps).
        feed: the input's source.
        monitors: the sensors' read-out.
        adjoint_sources: the sensors as sources.
        snapshot_steps: how seldom the fields may be sampled for the gradient.
    """

    def __init__(
        self, model: SlabModel, band: SteppedBand, builder: LatticeBuilder, decay_time: float
    ) -> None:
        self.step = builder.courant * model.grid.pitch_um
        high, low = band.wavenumber(np.array([band.min_nm, band.max_nm]))
        self._centre = (high + low) / 2
        self._half_width = max((high - low) / 2, _NARROWEST_SAMPLING * self._centre)
        self._nodes = chebyshev.chebpts1(_MODE_SAMPLES)
        samples = [
            model.port_modes(self._centre + self._half_width * node, band.materials)
            for node in self._nodes
        ]
        inputs = [ports[0] for ports in samples]
        outputs = [port for ports in samples for port in ports[1:]]
        self.feed = builder.taps(inputs, as_sources=True)
        self.monitors = builder.taps(outputs, as_sources=False)
        self.adjoint_sources = builder.taps(outputs, as_sources=True)
        # Taps are ordered by (row, sample, port).
        self._factors = np.array([[port.factors for port in ports] for ports in samples])
        self._unmixing = model.unmixing(samples[_MODE_SAMPLES // 2][1:])

        self._carrier = float(self.frequencies(np.array(self._centre)))
        # A short pulse saves time steps, and a long one saves snapshots.
        wanted = max(_PULSE_REACH / (_PULSE_SHARE * decay_time), self._half_width / _BAND_EDGE)
        self._bandwidth = min(wanted, _WIDEST_PULSE * self._carrier)
        self._delay = _PULSE_REACH / self._bandwidth
        self.pulse = self._make_pulse()
        top = self._carrier + _SPECTRUM_REACH * self._bandwidth
        self._stride = max(1, math.floor(math.pi / top / self.step))  # no alias at all
        self.monitors = self.monitors._replace(stride=self._stride)
        self.snapshot_steps = self._snapshot_steps()

    def frequencies(self, wavenumbers: FloatArray) -> FloatArray:
        """The angular frequencies in time of these stepped wavenumbers."""
        return 2 / self.step * np.arcsin(wavenumbers * self.step / 2)

    def phasors(self, wavenumbers: FloatArray, times: FloatArray, end: float) -> ComplexArray:
        """Weights, shape (wavenumbers, times), of a transform over a run that ends at `end`.

        Times the sampling interval, they give the fields that a unit input power sets up.
        """
        frequencies = self.frequencies(wavenumbers)[:, None]
        # The one-way source launches an amplitude of −½.
        return (
            -2 * window(times, end) * np.exp(1j * frequencies * times) / self._spectrum(frequencies)
        )

    def amplitudes(self, records: Singles, wavenumbers: FloatArray, end: float) -> ComplexArray:
        """Each sensor's amplitude, (wavenumbers, sensors), from records of shape (steps, taps)."""
        steps = np.arange(0, min(len(records), math.ceil(end / self.step)), self._stride)
        kept, times = records[steps].astype(float), (steps.astype(float) + 1) * self.step
        groups = np.array_split(wavenumbers, 1 + len(wavenumbers) * len(steps) // _ENTRIES_AT_ONCE)
        spectra = np.vstack([self.phasors(group, times, end) @ kept for group in groups])
        by_tap = self._tap_factors(wavenumbers)[..., 1:]
        mixed = (spectra.reshape(by_tap.shape) * by_tap).sum(axis=(1, 2))
        return self._stride * self.step * mixed @ self._unmixing

    def sensitivities(
        self, weights: ComplexArray, wavenumbers: FloatArray, end: float, steps: int
    ) -> FloatArray:
        """dJ/d(records), shape (steps, taps), where dJ = Re Σ weights·d(amplitudes).

        It is spread over every step. To the fields, whose spectrum is narrow, that is the same as
        the sparse samples that `amplitudes` reads.
        """
        by_tap = self._tap_factors(wavenumbers)[..., 1:] * (weights @ self._unmixing)[:, None, None]
        by_tap, times = by_tap.reshape(len(wavenumbers), -1), np.arange(1, steps + 1) * self.step
        groups = np.array_split(times, 1 + len(wavenumbers) * steps // _ENTRIES_AT_ONCE)
        parts = [(self.phasors(wavenumbers, group, end).T @ by_tap).real for group in groups]
        return self.step * np.vstack(parts)

    def _tap_factors(self, wavenumbers: FloatArray) -> ComplexArray:
        """Each tap's share in its port's amplitude, shape (wavenumbers, 2, samples, ports)."""
        positions = (wavenumbers - self._centre) / self._half_width
        lagrange = np.linalg.inv(chebyshev.chebvander(self._nodes, _MODE_SAMPLES - 1))
        shares = chebyshev.chebvander(positions, _MODE_SAMPLES - 1) @ lagrange
        return np.einsum("ks,spr->krsp", shares, self._factors)

    def _spectrum(self, frequencies: FloatArray) -> ComplexArray:
        """The pulse's transform at positive frequencies: a Gaussian, delayed."""
        offsets = (frequencies - self._carrier) / self._bandwidth
        return np.exp(-(offsets**2) / 2 + 1j * frequencies * self._delay)

    def _make_pulse(self) -> Singles:
        """Each tap's signal, by summing its spectrum. The current acts in the middle of a step."""
        times = (np.arange(math.ceil(2 * self._delay / self.step)) + 0.5) * self.step
        spacing = np.pi / (2 * self._delay)  # so the sum repeats only after twice the pulse
        reach = math.ceil(1.5 * _SPECTRUM_REACH * self._bandwidth / spacing)
        frequencies = self._carrier + spacing * np.arange(-reach, reach + 1)
        wavenumbers = 2 / self.step * np.sin(frequencies * self.step / 2)
        by_tap = self._tap_factors(wavenumbers)[..., 0].reshape(len(frequencies), -1)
        waves = np.exp(-1j * np.outer(times, frequencies)) * self._spectrum(frequencies)
        return (spacing / np.pi * (waves @ by_tap).real).astype(np.float32)

    def _snapshot_steps(self) -> int:
        """The product of two fields has a part near zero frequency and one near twice the carrier.

        Sparse samples sum the first alone, if no multiple of their rate falls on either.
        """
        spread = _SPECTRUM_REACH * self._bandwidth + self._half_width
        for steps in range(math.floor(2 * np.pi / spread / self.step), 1, -1):
            rate = 2 * np.pi / (steps * self.step)
            if abs((2 * self._carrier + rate / 2) % rate - rate / 2) > spread:
                return steps
        return 1


def window(times: FloatArray, end: float) -> FloatArray:
    """The weight of each time in a run's transform: 1 at first, and fading to 0 at `end`."""
    return np.cos(np.pi / 2 * np.clip((times / end - 1) / _TAPER + 1, 0, 1)) ** 2


def with_values(taps: Taps, values: FloatArray | Singles, steps: int) -> Taps:
    """The taps with room for `steps` time steps, of which the first hold `values`."""
    padded = np.zeros((max(steps, len(values)), len(taps.table) // 3), np.float32)
    if len(values):
        padded[: len(values)] = values
    return taps._replace(values=padded.reshape(-1))
