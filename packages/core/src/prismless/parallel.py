"""Independent jobs, on local processes or on a Dask cluster."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from prismless.errors import InputError, SolverError

Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    """Where jobs run: on `scheduler` if given, otherwise on `processes` (default: one a core)."""

    scheduler: str | None = None
    processes: int | None = None

    def __post_init__(self) -> None:
        if self.processes is not None and self.processes < 1:
            raise InputError(f"--processes must be 1 or more, not {self.processes}.")
        if self.processes is not None and self.scheduler is not None:
            raise InputError("--processes counts local workers. Drop it, or drop --scheduler.")

    def run(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        """Yield (index, result) as jobs finish. A job must be safe to run twice."""
        if not jobs:
            return iter(())
        return self._on_cluster(jobs) if self.scheduler else self._locally(jobs)

    def _locally(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        # Unlike multiprocessing, loky never re-runs the user's script in a worker.
        import loky

        count = min(self.processes or loky.cpu_count(), len(jobs))
        if count == 1:
            yield from enumerate(map(_run, jobs))
            return
        pool = loky.ProcessPoolExecutor(count, initializer=_follow, initargs=(os.getpid(),))
        try:
            futures = {pool.submit(_run, job): index for index, job in enumerate(jobs)}
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BrokenProcessPool:
            raise SolverError(
                "A worker process died, perhaps for want of memory. Finished work is kept: "
                "repeat the command (a design with --resume), with fewer --processes."
            ) from None
        finally:
            pool.shutdown(kill_workers=True)

    def _on_cluster(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs Dask. Run `pip install "dask[distributed]"`.'
            ) from None
        try:
            client = distributed.Client(self.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {self.scheduler} ({error}). "
                "Start one with `dask scheduler`, and give the address that it prints."
            ) from None
        with client:
            futures: dict[Any, int] = {
                client.submit(_run, job, pure=False): index for index, job in enumerate(jobs)
            }
            try:
                for future in distributed.as_completed(futures, loop=client.loop):
                    yield futures[future], future.result()
            except distributed.KilledWorker:
                raise SolverError(
                    "One job killed several workers, perhaps for want of memory. Finished work "
                    "is kept: give the workers more, and repeat the command."
                ) from None


def _run(job: Callable[[], Result]) -> Result:
    with threadpool_limits(1):  # the same arithmetic, and so the same result, everywhere
        return job()


def _follow(parent: int) -> None:
    """End this worker with its parent, so that it cannot keep a run locked."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
