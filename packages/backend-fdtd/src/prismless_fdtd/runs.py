"""One part of a band in time: a run from one port until it has rung down. Times are in µm/c."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from prismless.backend import ComplexArray, FloatArray, SlabModel, SolverError
from prismless_fdtd.dispersion import SteppedBand
from prismless_fdtd.kernel import Lattice, Singles, Taps
from prismless_fdtd.lattice import LatticeBuilder
from prismless_fdtd.pulse import Pulse
from prismless_fdtd.settings import FdtdSettings
from prismless_fdtd.signals import PortSignals, with_values
from prismless_fdtd.stepping import Fields, Team

_CHECK_GROWTH = 1.04  # between two checks of convergence, in the run's length
_COMPARED_SHARE = 0.75  # a run is compared with itself, cut to this share of its length
_SHORTEST_IN_TRANSITS = 2.5  # so that light which is still on its way is not taken for none
_LONGEST_IN_TRANSITS = 400
_FEWEST_PROBES = 12
_FAINTEST_POWER = 1e-4  # a response below this is judged as if it were this strong
_LOUDEST_AMPLITUDE = 1.5  # a passive device gives at most 1

Watcher = Callable[[Fields], None]
"""Is shown the fields after every `Pulse.snapshot_steps` steps."""


@dataclass(frozen=True)
class Recording:
    """A finished run.

    Attributes:
        lattice: what was stepped.
        port: the one that the pulse went into; 0 is the input.
        records: the monitors' values, shape (steps, taps).
        end: the time at which the transform's window closes.
    """

    lattice: Lattice
    port: int
    records: Singles
    end: float


class BandSolver:
    """Runs in time for one `SteppedBand`. `LatticeBuilder` explains `trimmed`."""

    def __init__(
        self,
        model: SlabModel,
        band: SteppedBand,
        settings: FdtdSettings,
        team: Team,
        *,
        trimmed: bool = True,
    ) -> None:
        self.model, self.band, self.settings, self.team = model, band, settings, team
        self.pulse = Pulse(model, band, settings.tolerance)
        self.builder = LatticeBuilder(
            model, band.materials, trimmed=trimmed, diagonal=settings.diagonal
        )
        self.signals = PortSignals(model, self.builder, self.pulse)

    def run(
        self,
        lattice: Lattice,
        notify: Callable[[str], None],
        *,
        port: int = 0,
        watch: Watcher | None = None,
    ) -> Recording:
        """Launch the pulse, and step until the other ports' amplitudes have settled."""
        pulse, tolerance = self.pulse, self.settings.tolerance
        fields, chunk = Fields(lattice, self.team), pulse.snapshot_steps
        shortest = goal = _SHORTEST_IN_TRANSITS * pulse.transit
        longest = self.settings.max_time or _LONGEST_IN_TRANSITS * pulse.transit
        currents = self.signals.launch(port)
        records: Singles = np.empty(0, np.float32)
        last: tuple[float, float] | None = None
        while True:
            steps = chunk * math.ceil(min(goal, longest) / pulse.step / chunk)
            sources = with_values(self.signals.sources, currents, steps)
            monitors = with_values(self.signals.monitors, records, steps)
            while fields.steps < steps:
                fields.advance(chunk if watch else steps - fields.steps, sources, monitors)
                if watch:
                    watch(fields)
            records, time = monitors.values.reshape(steps, -1), steps * pulse.step
            change = self._unsettled(records, time, port)
            if change <= tolerance and time >= shortest:
                break
            if time >= longest:
                raise SolverError(_cut_short(time, shortest, change, tolerance))
            notify(f"fdtd: {time:.0f} µm/c, still changing by {change:.1e} of {tolerance:.1e}")
            last, goal = (time, change), time * _CHECK_GROWTH
        if last is not None and last[1] > tolerance:
            # The window closes where the tolerance was crossed, so F has no jump in the density.
            share = math.log(last[1] / tolerance) / math.log(last[1] / max(change, 1e-300))
            time = last[0] + share * (time - last[0])
        return Recording(lattice, port, records, time)

    def replay(
        self, recording: Recording, count: int, watch: Watcher, monitors: Taps | None = None
    ) -> None:
        """Take a run's steps again, until `watch` has seen the fields `count` times."""
        fields, chunk = Fields(recording.lattice, self.team), self.pulse.snapshot_steps
        sources = with_values(
            self.signals.sources, self.signals.launch(recording.port), count * chunk
        )
        for _ in range(count):
            fields.advance(chunk, sources, monitors)
            watch(fields)

    def amplitudes(self, recording: Recording, wavelengths_nm: FloatArray) -> ComplexArray:
        """A column of the S-matrix, shape (wavelengths, ports)."""
        wavenumbers = self.band.wavenumber(wavelengths_nm)
        return self.signals.amplitudes(
            recording.records, wavenumbers, recording.end, recording.port
        )

    def _unsettled(self, records: Singles, time: float, port: int) -> float:
        """How much the amplitudes across the band changed in the run's last part, relatively."""
        high, low = self.band.wavenumber(np.array([self.band.min_nm, self.band.max_nm]))
        # Probes as close as the run can resolve, so that no resonance hides between two.
        probes = np.linspace(low, high, max(_FEWEST_PROBES, math.ceil((high - low) * time / np.pi)))
        with np.errstate(invalid="ignore"):  # infinite records are reported just below
            whole, cut = (
                np.delete(self.signals.amplitudes(records, probes, end, port), port, axis=1)
                for end in (time, _COMPARED_SHARE * time)
            )
        if not np.linalg.norm(whole, axis=1).max() < _LOUDEST_AMPLITUDE:
            raise SolverError(
                f"The fields blew up within {time:.0f} µm/c, so there is no result. Check that the "
                "density lies in [0, 1], and try another simulation.resolution_per_um."
            )
        size = max(float(np.linalg.norm(whole)), math.sqrt(_FAINTEST_POWER * len(probes)))
        return float(np.linalg.norm(whole - cut)) / size


def _cut_short(time: float, shortest: float, change: float, tolerance: float) -> str:
    """Why a run that has reached its longest time gives no result."""
    if time < shortest:
        return (
            f"The run was stopped after {time:.0f} µm/c, too soon for the light to cross the "
            f"device. Raise the backend option max_time to well over {shortest:.0f}."
        )
    return (
        f"The fields were still ringing after {time:.0f} µm/c: the sensors' amplitudes changed by "
        f"{change:.2g} over the last quarter, above the tolerance of {tolerance:g}. Raise the "
        "backend option max_time or tolerance."
    )
