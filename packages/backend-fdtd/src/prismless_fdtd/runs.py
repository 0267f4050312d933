"""One part of a band in time: the forward run until it has rung down, and its adjoint."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prismless.backend import (
    ComplexArray,
    FloatArray,
    SlabModel,
    SolverError,
)
from prismless_fdtd.dispersion import SteppedBand
from prismless_fdtd.kernel import Lattice, Singles, Taps
from prismless_fdtd.lattice import LatticeBuilder
from prismless_fdtd.settings import FdtdSettings
from prismless_fdtd.signals import PortSignals, window, with_values
from prismless_fdtd.simd import LANES
from prismless_fdtd.stepping import Fields, Team

_NO_VALUES = np.empty(0, np.float32)
_CHECK_GROWTH = 1.04  # between two checks of convergence, in the run's length
_COMPARED_SHARE = 0.75  # a run is compared with itself, cut to this share of its length
_SHORTEST_IN_TRANSITS = 2.5  # so that light which is still on its way is not taken for none
_LONGEST_IN_TRANSITS = 400
_FEWEST_PROBES = 12
_FAINTEST_POWER = 1e-4  # a response below this is judged as if it were this strong
_LOUDEST_AMPLITUDE = 1.5  # a passive device gives at most 1
# How a designed pattern rings down, measured on the presets. It must delay the light by about
# λ²/Δλ to tell apart wavelengths that are Δλ apart.
_CROSSINGS_PER_NEPER = 0.6
_DELAYS_PER_NEPER = 0.24
_LARGEST_SHORT = np.iinfo(np.int16).max
# The adjoint run leaves out the times that add little to the gradient, in step with the tolerance:
# at 0.03, a fifth of the run and 1 % of the gradient.
_FADED_WINDOW = 10.0  # times the tolerance, but at most ...
_MOST_FADED_WINDOW = 0.3
_FAINT_FIELD = 0.1  # times the tolerance, of the strongest field in the box


class Snapshot(NamedTuple):
    """curl H in the box at one time, in 16 bits: it is `unit` times `counts`."""

    counts: NDArray[np.int16]
    unit: np.float32

    @classmethod
    def of(cls, curls: Singles) -> "Snapshot":
        """Round an array, which is overwritten."""
        unit = np.float32(max(curls.max(), -curls.min(), 1e-30) / _LARGEST_SHORT)
        curls /= unit
        return cls(np.rint(curls, out=curls).astype(np.int16), unit)


@dataclass(frozen=True)
class Recording:
    """A forward run.

    Attributes:
        lattice: what was stepped.
        records: the monitors' values, shape (steps, taps).
        end: the time at which the transform's window closes, in µm/c.
        snapshots: curl H in the box after each `snapshot_steps` steps, if it was kept.
    """

    lattice: Lattice
    records: Singles
    end: float
    snapshots: list[Snapshot]


class BandSolver:
    """Runs in time for one `SteppedBand`.

    Attributes:
        transit: the time from the pulse's start until it has crossed the device, in µm/c.
    """

    def __init__(
        self,
        model: SlabModel,
        band: SteppedBand,
        settings: FdtdSettings,
        team: Team,
        *,
        trimmed: bool = True,
    ) -> None:
        self.model, self.band, self.team, self._settings = model, band, team, settings
        self.builder = LatticeBuilder(
            model, band.materials, trimmed=trimmed, diagonal=settings.diagonal
        )
        self.no_taps = self.builder.taps([], as_sources=False)
        spec = model.spec
        path_um = spec.input.wedge_length_um + math.hypot(
            spec.region.length_um, spec.region.width_um / 2
        )
        group_index = 1.2 * math.sqrt(band.materials.solid)  # a guide's is a little above bulk
        crossing = group_index * path_um
        delay = spec.band.centre_nm**2 * spec.band.unknowns / (spec.band.max_nm - spec.band.min_nm)
        decay_time = _CROSSINGS_PER_NEPER * crossing + _DELAYS_PER_NEPER * delay / 1000
        self.signals = PortSignals(model, band, self.builder, decay_time)
        self.transit = len(self.signals.pulse) * self.signals.step / 2 + crossing
        self.likely_duration = self.transit + decay_time * math.log(1 / settings.tolerance)

        # One more row and column, as the nodes take the mean of the curls on either side.
        x, y = model.box
        self._box = (
            slice(y.start - 1, y.stop),
            slice((x.start - 1) // LANES, -(-x.stop // LANES)),
        )

    def snapshot_bytes(self, duration: float) -> float:
        """The memory that a gradient needs for a run this long."""
        sizes = [part.stop - part.start for part in (*self._box, self.builder.slab)]
        count = duration / (self.signals.step * self.signals.snapshot_steps)
        return 2 * 3 * LANES * math.prod(sizes) * count

    def run(
        self, lattice: Lattice, *, keep_fields: bool, notify: Callable[[str], None]
    ) -> Recording:
        """Step until the sensors' amplitudes have settled to the tolerance."""
        signals = self.signals
        fields, chunk = Fields(lattice, self.team), signals.snapshot_steps
        longest = self._settings.max_time or _LONGEST_IN_TRANSITS * self.transit
        tolerance, goal = self._settings.tolerance, _SHORTEST_IN_TRANSITS * self.transit
        records: Singles = _NO_VALUES
        snapshots: list[Snapshot] = []
        last: tuple[float, float] | None = None
        while True:
            steps = chunk * math.ceil(min(goal, longest) / signals.step / chunk)
            sources = with_values(signals.feed, signals.pulse, steps)
            monitors = with_values(signals.monitors, records, steps)
            while fields.steps < steps:
                fields.advance(chunk, sources, monitors)
                if keep_fields:
                    snapshots.append(Snapshot.of(fields.curls(*self._box)))
            records, time = monitors.values.reshape(steps, -1), steps * signals.step
            change = self._unsettled(records, time)
            if change <= tolerance and time >= _SHORTEST_IN_TRANSITS * self.transit:
                break
            if time >= longest:
                raise SolverError(self._cut_short(time, change))
            notify(f"fdtd: {time:.0f} µm/c, still changing by {change:.1e} of {tolerance:.1e}")
            last, goal = (time, change), time * _CHECK_GROWTH
        if last is not None and last[1] > tolerance:
            # The window closes where the tolerance was crossed, so F has no jump in the density.
            share = math.log(last[1] / tolerance) / math.log(last[1] / max(change, 1e-300))
            time = last[0] + share * (time - last[0])
        return Recording(lattice, records, time, snapshots)

    def amplitudes(self, recording: Recording, wavelengths_nm: FloatArray) -> ComplexArray:
        """Shape (wavelengths, sensors). The squared magnitude is F."""
        wavenumbers = self.band.wavenumber(wavelengths_nm)
        return self.signals.amplitudes(recording.records, wavenumbers, recording.end)

    def adjoint(
        self, recording: Recording, wavelengths_nm: FloatArray, weights: ComplexArray
    ) -> FloatArray:
        """dJ/d(1/ε) in the box, shape (4, x, y, slab's layers), if dJ = Re Σ weights·d(amplitudes).

        A change of 1/ε adds its product with curl H to every step of E. By reciprocity, the effect
        on J is that times the field which the sensors radiate when dJ/d(records) is played to them
        backwards.
        """
        signals, layers = self.signals, self.model.layers
        chunk = signals.snapshot_steps
        count = math.ceil(recording.end / signals.step / chunk - 1e-9)
        wavenumbers = self.band.wavenumber(wavelengths_nm)
        played = signals.sensitivities(weights, wavenumbers, recording.end, count * chunk)[::-1]
        played = np.cumsum(played, axis=0)  # as that run's curl H is its field's time derivative
        scale = np.abs(played).max() or 1.0  # keeps float32 in its range, whatever J's unit
        first, past = self._span_that_matters(recording)
        played = played[(count - past) * chunk :] / scale
        sources: Taps = with_values(signals.adjoint_sources, played, past * chunk)

        fields = Fields(recording.lattice, self.team)
        products = np.zeros((4, *recording.snapshots[0].counts.shape[1:]), np.float32)
        for snapshot in reversed(recording.snapshots[first:past]):
            fields.advance(chunk if fields.steps else 1, sources, self.no_taps)
            _add_products(products, snapshot.unit * snapshot.counts, fields.curls(*self._box))

        x = self.model.box[0]
        left = x.start - self._box[1].start * LANES
        in_box = products[:, :, 1:, left : left + x.stop - x.start].transpose(0, 3, 2, 1)
        spans_um = layers.spans_um
        heights_um = np.stack([spans_um, spans_um, layers.thicknesses_um, spans_um])
        areas = self.model.grid.pitch_um * heights_um[:, None, None, self.builder.slab]
        return scale * chunk * self.builder.courant**3 * areas * in_box

    def _cut_short(self, time: float, change: float) -> str:
        """Why a run that has reached its longest time gives no result."""
        shortest, tolerance = _SHORTEST_IN_TRANSITS * self.transit, self._settings.tolerance
        if time < shortest:
            return (
                f"The run was stopped after {time:.0f} µm/c, too soon for the light to cross the "
                f"device. Raise the backend option max_time to well over {shortest:.0f}."
            )
        return (
            f"The fields were still ringing after {time:.0f} µm/c: the sensors' amplitudes changed "
            f"by {change:.2g} over the last quarter, above the tolerance of {tolerance:g}. Raise "
            "the backend option max_time or tolerance."
        )

    def _span_that_matters(self, recording: Recording) -> tuple[int, int]:
        """The snapshots from the light's arrival in the box until the window has nearly closed."""
        tolerance, signals = self._settings.tolerance, self.signals
        units = np.array([snapshot.unit for snapshot in recording.snapshots])
        times = signals.step * signals.snapshot_steps * np.arange(len(units), dtype=float)
        faded = min(_FADED_WINDOW * tolerance, _MOST_FADED_WINDOW)
        past = int(np.count_nonzero(window(times, recording.end) > faded))
        return int(np.argmax(units >= _FAINT_FIELD * tolerance * units.max())), past

    def _unsettled(self, records: Singles, time: float) -> float:
        """How much the amplitudes across the band changed in the run's last part, relatively."""
        high, low = self.band.wavenumber(np.array([self.band.min_nm, self.band.max_nm]))
        # Probes as close as the run can resolve, so that no resonance hides between two.
        probes = np.linspace(low, high, max(_FEWEST_PROBES, math.ceil((high - low) * time / np.pi)))
        with np.errstate(invalid="ignore"):  # infinite records are reported just below
            whole = self.signals.amplitudes(records, probes, time)
        if not np.linalg.norm(whole, axis=1).max() < _LOUDEST_AMPLITUDE:
            raise SolverError(
                f"The fields blew up within {time:.0f} µm/c, so there is no result. Check that the "
                "density lies in [0, 1], and try another simulation.resolution_per_um."
            )
        cut = self.signals.amplitudes(records, probes, _COMPARED_SHARE * time)
        size = max(float(np.linalg.norm(whole)), math.sqrt(_FAINTEST_POWER * len(probes)))
        return float(np.linalg.norm(whole - cut)) / size


def _add_products(products: Singles, forward: Singles, adjoint: Singles) -> None:
    """Add the xx, yy, zz and xy products of two curls, each of shape (3, layers, rows, x)."""

    def on_nodes(curls: Singles) -> tuple[Singles, Singles]:
        return curls[0, :, 1:, 1:] + curls[0, :, 1:, :-1], curls[1, :, 1:, 1:] + curls[
            1, :, :-1, 1:
        ]

    products[:3] += forward * adjoint
    (forward_x, forward_y), (adjoint_x, adjoint_y) = on_nodes(forward), on_nodes(adjoint)
    products[3, :, 1:, 1:] += (forward_x * adjoint_y + forward_y * adjoint_x) / 4
