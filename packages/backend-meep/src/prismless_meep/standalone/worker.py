"""Steps Meep's fields and hands back samples of them. Every rank runs this script.

It runs under Meep's own interpreter, so it imports only NumPy and Meep, and only what releases
1.25 to 1.34 share. Lengths are in cells, and times in cells / c.

Rank 0 reads one whole number a line: −k starts the job in `job-k.npz`, and n > 0 takes n more
samples. For the m-th such request, rank r writes its share to `samples-m-r.npz`. Rank 0 answers
with marked lines.
"""

from __future__ import annotations

import atexit
import ctypes
import itertools
import math
import os
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any
from unittest.mock import MagicMock

import numpy as np

_HEARTBEAT_S = 0.25
_DIGIT = 2**16  # a place has two digits, as single precision could not hold it in one
_QUIT = 0
_NOTHING_YET = -(2**30)


class _NoPlots:
    """Stands in for matplotlib, which takes most of Meep's import time and is never used here."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        loader: Any = self
        wanted = name.partition(".")[0] in ("matplotlib", "mpl_toolkits")
        return ModuleSpec(name, loader, is_package=True) if wanted else None

    def create_module(self, spec: ModuleSpec) -> Any:
        return MagicMock()

    def exec_module(self, module: Any) -> None:
        """A mock has nothing to run."""


def load_meep() -> Any:
    """Import Meep without matplotlib or mpi4py: Debian's package uses both and installs neither."""
    sys.meta_path.insert(0, _NoPlots())
    import meep

    if meep.with_mpi() and "mpi4py.MPI" not in sys.modules:  # which would have started MPI
        library = ctypes.CDLL(meep._meep.__file__, mode=ctypes.RTLD_GLOBAL)
        library.MPI_Init(None, None)
        atexit.register(library.MPI_Finalize)
    return meep


mp = load_meep()


def answer(text: str) -> None:
    if mp.am_master():
        print(f"\n@prismless {text}", flush=True)


class Run:
    """One simulation, from rest. `Solver._start` describes `job`."""

    def __init__(self, job: dict[str, Any]) -> None:
        self._job = job
        in_plane = len(job["permittivity"]) == 2
        self._component = mp.Hz if in_plane else mp.Ez
        whole, extension = np.array(job["permittivity"].shape[1:]), np.array([0, job["extension"]])
        self._shape = whole - 2 * extension
        # In a cell of even size, Ez lies on whole coordinates and Hz halfway between.
        self._size = whole + 2 - whole % 2
        self._corner = (0.5 if in_plane else 1.0) - self._size / 2
        self._first_node = self._corner + extension

        self._simulation = simulation = self._build()
        # A transform at frequency 0 is a running sum of samples. Unlike `get_array`, it does
        # not interpolate them off the Yee lattice.
        self._monitor = simulation.add_dft_fields(
            [self._component],
            [0.0],
            center=_vector(self._first_node + (self._shape - 1) / 2),
            size=_vector(self._shape - 1.5),
            yee_grid=True,
            decimation_factor=int(job["stride"]),
        )
        self.columns, self._places = self._locate(job["nodes"])
        self._sum = np.zeros(len(self.columns))

    def _locate(self, nodes: Any) -> tuple[Any, Any]:
        """Which of the nodes this rank owns, and their places in the monitor's raw data.

        `get_dft_array` costs as much as a dozen steps, so it is called only once, on data that
        hold their own places.
        """
        simulation, chunks = self._simulation, self._monitor.chunks
        size = len(simulation.get_dft_data(chunks))
        mp._load_dft_data(chunks, np.arange(size) // _DIGIT + 1j * (np.arange(size) % _DIGIT + 1))
        owned = simulation.get_dft_data(chunks) != 0
        labels = simulation.get_dft_array(self._monitor, self._component, 0)
        mp._load_dft_data(chunks, np.zeros(size, complex))
        places = labels.real.astype(int) * _DIGIT + labels.imag.astype(int) - 1
        if places.shape != tuple(self._shape) or len(np.unique(places)) != places.size:
            raise RuntimeError(f"Meep's monitor does not cover the {self._shape} nodes once each")
        places = places.ravel()[nodes]
        return np.flatnonzero(owned[places]), places[owned[places]]

    def advance(self, count: int) -> Any:
        """The next samples of the field on this rank's nodes, shape (count, columns)."""
        simulation, job = self._simulation, self._job
        stride, step = int(job["stride"]), simulation.fields.step
        samples = np.empty((count, len(self._sum)))
        spoke = time.monotonic()
        for sample in samples:
            for _ in range(stride):
                step()
                if time.monotonic() > spoke + _HEARTBEAT_S:
                    answer("alive")
                    spoke = time.monotonic()
            if simulation.sources and 2 * simulation.fields.t > job["waveforms"].shape[1]:
                simulation.change_sources([])  # spent, but each would still call Python
            total = simulation.get_dft_data(self._monitor.chunks)[self._places].real
            sample[:], self._sum = total - self._sum, total
        return samples * (math.sqrt(2 * math.pi) / (stride * float(job["step"])))

    def close(self) -> None:
        self._monitor.remove()
        self._simulation.reset_meep()

    def _build(self) -> Any:
        job = self._job
        low, high = float(job["permittivity"].min()), float(job["permittivity"].max()) + 1
        dielectric = self._block(
            (job["permittivity"] - low) / (high - low),
            mp.Medium(epsilon=low),
            mp.Medium(epsilon=high),
        )
        strongest = float(job["plasma"].max())
        if strongest == 0:
            simulation = self._cell(dielectric, sources=list(self._sources()))
            simulation.init_sim()
            return simulation
        # A material grid has one weight a point, and two are needed. So one grid sets the
        # Drude term, and ε∞ is then taken over from a second.
        term = mp.DrudeSusceptibility(frequency=1 / (2 * math.pi), gamma=0, sigma=strongest)
        metal = mp.Medium(epsilon=high, E_susceptibilities=[term])
        simulation = self._cell(
            self._block(job["plasma"] / strongest, mp.Medium(epsilon=high), metal),
            sources=list(self._sources()),
            extra_materials=[metal],
        )
        simulation.init_sim()
        donor = self._cell(dielectric)
        donor.init_sim()
        simulation.structure.set_epsilon(donor.geps, False)
        return simulation

    def _cell(self, block: Any, **more: Any) -> Any:
        return mp.Simulation(
            cell_size=_vector(self._size),
            resolution=1,
            Courant=float(self._job["step"]),
            boundary_layers=[mp.PML(int(self._job["pml_cells"]), pml_profile=lambda u: u**3)],
            geometry=[block],
            eps_averaging=False,
            **more,
        )

    def _block(self, weights: Any, empty: Any, full: Any) -> Any:
        """A block over the whole cell, with one weight exactly on each point of E."""
        padded = np.pad(weights, ((0, 0), (3, 3), (3, 3)), mode="edge")
        if len(padded) == 1:
            raster, pitch = padded[0], 1.0
        else:  # Ey and Ex lie on different points of a raster of half cells
            raster, pitch = np.kron(padded[0], np.ones((2, 2))), 0.5
            raster[::2, 1::2] = padded[1]
        extent = np.array(raster.shape) * pitch
        grid = mp.MaterialGrid(
            _vector(raster.shape), empty, full, weights=raster, do_averaging=False, beta=0
        )
        # Meep puts weight i at (i + ½) / N of the block.
        centre = self._corner - 3 + (extent - pitch) / 2
        return mp.Block(size=_vector([*extent, mp.inf]), center=_vector(centre), material=grid)

    def _sources(self) -> Iterator[Any]:
        job = self._job
        ends = np.cumsum([(x1 - x0) * (y1 - y0) for x0, x1, y0, y1 in job["windows"]])
        for waveform, pattern in zip(job["waveforms"], job["patterns"]):  # noqa: B905 - old Pythons
            timing = mp.CustomSource(
                _lookup(waveform, float(job["step"]) / 2),
                start_time=0,
                end_time=(len(waveform) - 2) * float(job["step"]) / 2,
            )
            for (x0, x1, y0, y1), part in zip(job["windows"], np.split(pattern, ends[:-1])):  # noqa: B905
                # Meep weighs down a source's outermost points, so those are zeros. To make room
                # for them, the nodes at the very back of the absorber are dropped.
                low = np.maximum([x0, y0], 2)
                high = np.minimum([x1, y1], self._shape - 2)
                kept = part.reshape(x1 - x0, y1 - y0)[
                    low[0] - x0 : high[0] - x0, low[1] - y0 : high[1] - y0
                ]
                yield mp.Source(
                    timing,
                    self._component,
                    center=_vector(self._first_node + (low + high - 1) / 2),
                    size=_vector(high - low + 2),
                    amp_data=np.ascontiguousarray(np.pad(kept, 1)[:, :, None], dtype=complex),
                )


def _vector(values: Any) -> Any:
    return mp.Vector3(*map(float, values))


def _lookup(table: Any, spacing: float) -> Callable[[float], complex]:
    """Meep calls this four times a step, so it computes nothing."""
    return lambda moment: table.item(int(moment / spacing + 0.5))


def commands() -> Iterator[int]:
    """Rank 0's commands, on every rank, until its input ends."""
    inbox: queue.SimpleQueue[int] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:  # srun copies the input to every rank, so all must drain it
            if master:
                inbox.put(int(line))
        if master:
            inbox.put(_QUIT)

    master = mp.am_master()
    threading.Thread(target=listen, daemon=True).start()
    pause_s = 0.0
    while True:
        if mp.count_processors() == 1:
            command = inbox.get()
        else:  # a rank that waited inside MPI would spin, so all sleep and then ask
            time.sleep(pause_s)
            command = int(mp.max_to_all(_NOTHING_YET if inbox.empty() else inbox.get()))
        if command == _QUIT:
            return
        if command == _NOTHING_YET:
            pause_s = min(1.3 * pause_s + 2e-4, 0.05)
        else:
            pause_s = 0.0
            yield command


def main(folder: Path) -> None:
    mp.verbosity(1)
    answer(f"done {mp.count_processors()} {mp.__version__}")
    run, requests = None, itertools.count(1)
    for command in commands():
        if command < 0:
            if run:
                run.close()
            with np.load(folder / f"job-{-command}.npz", allow_pickle=False) as job:
                run = Run(dict(job))
        elif run:
            name = f"samples-{next(requests)}-{mp.my_rank()}.npz"
            np.savez(folder / name, values=run.advance(command), columns=run.columns)
        mp.all_wait()
        answer("done")


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except Exception:
        traceback.print_exc()
        os._exit(1)  # an orderly exit would wait for the other ranks, which wait for this one
