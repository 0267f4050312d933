"""The pulse that lights a part of the band, and the times that follow from it.

Times are in µm/c. A wavenumber k is the frequency that the fields in space respond to; leapfrog
steps of length dt show it as the angular frequency (2/dt)·asin(k·dt/2).
"""

import math

import numpy as np

from prismless.backend import ComplexArray, FloatArray, SlabModel
from prismless_fdtd.dispersion import SteppedBand
from prismless_fdtd.lattice import courant_number

# How a designed pattern rings down, measured on the presets. It must delay the light by about
# λ²/Δλ to tell apart wavelengths that are Δλ apart.
_CROSSINGS_PER_NEPER = 0.6
_DELAYS_PER_NEPER = 0.24
_GROUP_OVER_BULK_INDEX = 1.2

_NARROWEST_BAND = 0.02  # relative half-width; modes solved any closer would differ by round-off
_PULSE_REACH = 4.4  # standard deviations at which the pulse is cut: 1e-5 of its area is lost
_PULSE_SHARE = 0.12  # of the time in which the fields fall by e, from the pulse's start to its peak
_WIDEST_PULSE = 0.1  # the spectrum's standard deviation, relative to its centre
_BAND_EDGE = 1.5  # standard deviations from the spectrum's centre, at the most
_SPECTRUM_REACH = 6.0  # standard deviations beyond which the spectrum is lost in round-off
_ALIAS_OVER_TOLERANCE = 0.1  # the height of the spectrum that snapshots may fold onto the band
_TAPER = 0.4  # the share of a run over which its signals are faded out


class Pulse:
    """A Gaussian pulse for one `SteppedBand`. It needs no mode and no lattice, so it is quick.

    Attributes:
        step: the time step.
        centre, half_width: of the band, as stepped wavenumbers in 1/µm.
        transit: the time from the pulse's start until its peak has crossed the device.
        likely_duration: of a run on a designed pattern.
        monitor_steps: how seldom the ports may be sampled.
        snapshot_steps: how seldom the fields may be sampled, for the gradient.
    """

    def __init__(self, model: SlabModel, band: SteppedBand, tolerance: float) -> None:
        pitch_um, spec = model.grid.pitch_um, model.spec
        self.step = courant_number(model.layers, pitch_um, band.materials) * pitch_um
        high, low = band.wavenumber(np.array([band.min_nm, band.max_nm]))
        self.centre = float(high + low) / 2
        self.half_width = max(float(high - low) / 2, _NARROWEST_BAND * self.centre)

        region = spec.region
        path_um = math.hypot(region.length_um, region.width_um / 2) - model.ports[0].y_um
        crossing = _GROUP_OVER_BULK_INDEX * math.sqrt(band.materials.solid) * path_um
        delay = spec.band.centre_nm**2 * spec.band.unknowns / spec.band.width_nm / 1000
        per_neper = _CROSSINGS_PER_NEPER * crossing + _DELAYS_PER_NEPER * delay

        # A short pulse saves time steps, and a long one saves snapshots.
        self._carrier = float(self.frequencies(np.array(self.centre)))
        wanted = max(_PULSE_REACH / (_PULSE_SHARE * per_neper), self.half_width / _BAND_EDGE)
        self._bandwidth = min(wanted, _WIDEST_PULSE * self._carrier)
        self._delay = _PULSE_REACH / self._bandwidth
        self.transit = self._delay + crossing
        self.likely_duration = self.transit + per_neper * math.log(1 / tolerance)

        highest = self._carrier + _SPECTRUM_REACH * self._bandwidth
        self.monitor_steps = max(1, math.floor(math.pi / highest / self.step))  # no alias at all
        self.snapshot_steps = self._snapshot_steps(tolerance)

    def frequencies(self, wavenumbers: FloatArray) -> FloatArray:
        """The angular frequencies in time of these stepped wavenumbers."""
        return 2 / self.step * np.arcsin(wavenumbers * self.step / 2)

    def waves(self) -> tuple[FloatArray, ComplexArray]:
        """The pulse as a sum of waves: their wavenumbers, and their values, (steps, waves).

        The real part of the sum is the current, which acts in the middle of each step.
        """
        times = (np.arange(math.ceil(2 * self._delay / self.step)) + 0.5) * self.step
        spacing = np.pi / (2 * self._delay)  # so the sum repeats only after twice the pulse
        reach = math.ceil(_SPECTRUM_REACH * self._bandwidth / spacing)
        frequencies = self._carrier + spacing * np.arange(-reach, reach + 1)
        values = np.exp(-1j * np.outer(times, frequencies)) * self._spectrum(frequencies)
        return 2 / self.step * np.sin(frequencies * self.step / 2), spacing / np.pi * values

    def phasors(self, wavenumbers: FloatArray, times: FloatArray, end: float) -> ComplexArray:
        """Weights, shape (wavenumbers, times), of a transform over a run that ends at `end`.

        Times the sampling interval, they give the fields that a unit input power sets up.
        """
        frequencies = self.frequencies(wavenumbers)[:, None]
        # A port's taps, added to E, launch an amplitude of ½.
        to_unit_input = 2 / self._spectrum(frequencies)
        return window(times, end) * np.exp(1j * frequencies * times) * to_unit_input

    def _spectrum(self, frequencies: FloatArray) -> ComplexArray:
        """The pulse's transform at positive frequencies: a Gaussian, delayed."""
        offsets = (frequencies - self._carrier) / self._bandwidth
        return np.exp(-(offsets**2) / 2 + 1j * frequencies * self._delay)

    def _snapshot_steps(self, tolerance: float) -> int:
        """The product of two fields has a part near zero frequency and one near twice the carrier.

        Sparse samples sum the first alone, if no multiple of their rate falls on either.
        """
        reach = math.sqrt(-2 * math.log(_ALIAS_OVER_TOLERANCE * tolerance))
        spread = reach * self._bandwidth + self.half_width
        for steps in range(math.floor(2 * np.pi / spread / self.step), 1, -1):
            rate = 2 * np.pi / (steps * self.step)
            if abs((2 * self._carrier + rate / 2) % rate - rate / 2) > spread:
                return steps
        return 1


def window(times: FloatArray, end: float) -> FloatArray:
    """The weight of each time in a run's transform: 1 at first, and fading to 0 at `end`."""
    return np.cos(np.pi / 2 * np.clip((times / end - 1) / _TAPER + 1, 0, 1)) ** 2
