"""Independent jobs, on local processes or on a Dask cluster."""

import copy
import logging
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from prismless.errors import InputError, SolverError, on_command_line, option, options_as_flags
from prismless.machine import available_cores

Result = TypeVar("Result")
Send = Callable[[Any], None]
"""Passes a message from a job to its caller: numbers, text and bytes, in lists and dicts."""
Listener = Callable[[int, Any], None]
"""Takes a job's index, and a message from that job."""

_LOG = logging.getLogger(__name__)
_WORKER_COUNT_SECONDS = 5  # between asking a scheduler whether it has workers
_POLL_SECONDS = 0.1  # soon enough for a progress bar, and costs no core
_POLL_SHARE = 0.02  # of the wait so far, so that short jobs lose little to polling
_PARENT_CHECK_SECONDS = 0.5  # the longest that a worker outlives a killed caller
_CONNECT_SECONDS = 10  # a scheduler that runs answers at once
_MOST_WAITING_MESSAGES = 64  # bounds the scheduler's memory if the caller stops listening
_PATIENCE_SECONDS = 300  # after which a job on a cluster takes its caller for dead, and stops

_LOGGED = -1  # in place of a job's index, marks a message that is a warning from its log

_local_messages: Any = None  # in a local worker process, the queue to its parent


@dataclass(frozen=True)
class Workers:
    """Where jobs run: on `scheduler` if given, otherwise on `processes` (default: one a core)."""

    scheduler: str | None = None
    processes: int | None = None

    def __post_init__(self) -> None:
        if self.processes is not None and self.processes < 1:
            raise InputError(f"{option('processes')} must be 1 or more, not {self.processes}.")
        if self.processes is not None and self.scheduler is not None:
            raise InputError(
                f"{option('processes')} counts local workers. "
                f"Drop it, or drop {option('scheduler')}."
            )

    def run(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        """Yield (index, result) as jobs finish. A job must be safe to run twice."""
        return self.run_and_listen([partial(_silently, job) for job in jobs], lambda *_: None)

    def run_and_listen(
        self, jobs: Sequence[Callable[[Send], Result]], listen: Listener
    ) -> Iterator[tuple[int, Result]]:
        """Like `run`, for jobs that send messages as they go.

        `listen` is called in the caller's thread, and never for a job whose result has come.
        """
        with self.kept_open() as workers:
            yield from workers.run_and_listen(jobs, listen)

    @contextmanager
    def kept_open(self) -> Iterator["Workers"]:
        """Yield the same workers, with their processes or their connection kept between calls."""
        kept = _KeptWorkers(self.scheduler, self.processes)
        try:
            yield kept
        finally:
            kept.close()


@dataclass(frozen=True)
class _KeptWorkers(Workers):
    """Workers that start when jobs first come. A warning of theirs is logged only once."""

    _pools: "list[_Processes | _Cluster]" = field(default_factory=list)  # none yet, or one
    _logged: set[tuple[Any, ...]] = field(default_factory=set)

    def run_and_listen(
        self, jobs: Sequence[Callable[[Send], Result]], listen: Listener
    ) -> Iterator[tuple[int, Result]]:
        count = min(self.processes or available_cores(), len(jobs))
        if not jobs or (count == 1 and not self.scheduler):
            for index, job in enumerate(jobs):
                yield index, _run(job, partial(listen, index))
            return
        if not self._pools:
            self._pools.append(_Cluster(self.scheduler) if self.scheduler else _Processes(count))
        try:
            yield from self._pools[0].run(jobs, listen, self._logged)
        except BaseException:  # or unfinished jobs would go on, and speak to the next caller
            self.close()
            raise

    def close(self) -> None:
        while self._pools:
            self._pools.pop().close()


class _Processes:
    """A pool of local processes."""

    def __init__(self, count: int) -> None:
        # Unlike multiprocessing, loky never re-runs the user's script in a worker.
        import loky

        # A queue without a buffer, so that no result overtakes a message.
        self._messages = loky.backend.get_context().SimpleQueue()
        self._pool = loky.ProcessPoolExecutor(
            count, initializer=_begin_local_worker, initargs=(os.getpid(), self._messages)
        )

    def run(
        self, jobs: Sequence[Callable[[Send], Result]], listen: Listener, logged: set[Any]
    ) -> Iterator[tuple[int, Result]]:
        try:
            futures = [
                self._pool.submit(_run_locally, job, index, on_command_line())
                for index, job in enumerate(jobs)
            ]
            yield from _gather(futures, self._waiting_messages, listen, logged)
        except BrokenProcessPool:
            raise SolverError(
                "A worker process died, perhaps for want of memory. "
                + _how_to_go_on(f"with fewer {option('processes')}")
            ) from None

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)
        self._messages.close()

    def _waiting_messages(self) -> list[Any]:
        found = []
        while not self._messages.empty():
            found.append(self._messages.get())
        return found


class _Cluster:
    """A connection to a Dask scheduler."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                f'{option("scheduler")} needs Dask. Run `pip install "dask[distributed]"`.'
            ) from None
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). "
                "Start one with `dask scheduler`, and give the address that it prints."
            ) from None
        self._address, self._next_count, self._had_workers = address, 0.0, True

    def run(
        self, jobs: Sequence[Callable[[Send], Result]], listen: Listener, logged: set[Any]
    ) -> Iterator[tuple[int, Result]]:
        import distributed

        client, name = self._client, f"prismless-{uuid.uuid4().hex}"
        try:
            with closing(distributed.Queue(name, client, _MOST_WAITING_MESSAGES)) as queue:
                futures = [
                    client.submit(_run_on_cluster, job, index, on_command_line(), name, pure=False)
                    for index, job in enumerate(jobs)
                ]
                yield from _gather(futures, partial(self._waiting_messages, queue), listen, logged)
        except distributed.KilledWorker:
            raise SolverError(
                "One job killed several workers, perhaps for want of memory. "
                + _how_to_go_on("with more memory for each worker")
            ) from None
        except Exception as error:  # a lost scheduler raises many kinds, and so can a job
            if self._answers():
                raise
            raise SolverError(
                f"The Dask scheduler at {self._address} has stopped answering. "
                + _how_to_go_on("once it runs again")
            ) from error

    def close(self) -> None:
        # A client that has lost its scheduler logs tracebacks as it closes, which bury our error.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            with suppress(OSError):
                self._client.close()
        finally:
            log.disabled = was_disabled

    def _answers(self) -> bool:
        with suppress(OSError):
            return self._client.status == "running" and self._client.nthreads() is not None
        return False

    def _waiting_messages(self, queue: Any) -> list[Any]:
        """What the jobs have sent. Meanwhile, warn if there is nobody to run them."""
        if time.monotonic() >= self._next_count:
            has_workers = bool(self._client.nthreads())
            if self._had_workers and not has_workers:
                _LOG.warning(
                    "The Dask scheduler has no workers, so the jobs wait. Start some with "
                    "`dask worker %s --nthreads 1 --nworkers -1`.",
                    self._address,
                )
            self._had_workers = has_workers
            self._next_count = time.monotonic() + _WORKER_COUNT_SECONDS
        return queue.get(batch=True)


def _how_to_go_on(condition: str) -> str:
    return (
        f"Finished work is kept: repeat the command (a design with {option('resume', True)}), "
        f"{condition}."
    )


def _gather(
    futures: Sequence[Any],
    waiting_messages: Callable[[], Sequence[Any]],
    listen: Listener,
    logged: set[Any],
) -> Iterator[tuple[int, Any]]:
    """Yield each future's (index, result), and pass on (index, message) pairs meanwhile.

    `logged` holds the warnings that have been passed on already.
    """
    pending, began = dict(enumerate(futures)), time.monotonic()
    while pending:
        finished = [index for index, future in pending.items() if future.done()]
        for index, message in waiting_messages():
            if index in pending:
                listen(index, message)
            elif index == _LOGGED and tuple(message) not in logged:  # like jobs warn alike
                logged.add(tuple(message))
                logger_name, level, text = message
                logging.getLogger(logger_name).log(level, text)
        for index in finished:
            yield index, _aligned(pending.pop(index).result())
        if not finished:
            time.sleep(min(_POLL_SECONDS, _POLL_SHARE * (time.monotonic() - began)))


def _silently(job: Callable[[], Result], send: Send) -> Result:
    return job()


def _run(job: Callable[[Send], Result], send: Send) -> Result:
    with threadpool_limits(1):  # the same arithmetic, and so the same result, everywhere
        return job(send)


def _run_in_worker(job: Callable[[Send], Result], index: int, as_flags: bool, put: Send) -> Result:
    """Run a job in another process, with its errors and warnings as they would be in its caller's.

    `put` sends an (index, message) pair to the caller.
    """
    with options_as_flags(as_flags), _warnings_sent(put):
        return _run(job, lambda message: put((index, message)))


@contextmanager
def _warnings_sent(put: Send) -> Iterator[None]:
    own_thread = threading.get_ident()  # a Dask worker may run other jobs beside this one

    class _Forwarder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == own_thread:
                put((_LOGGED, [record.name, record.levelno, record.getMessage()]))

    log, handler = logging.getLogger("prismless"), _Forwarder(logging.WARNING)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def _run_locally(job: Callable[[Send], Result], index: int, as_flags: bool) -> Result:
    return _run_in_worker(job, index, as_flags, _local_messages.put)


def _run_on_cluster(
    job: Callable[[Send], Result], index: int, as_flags: bool, queue_name: str
) -> Result:
    import distributed

    messages = distributed.Queue(queue_name, distributed.get_client(), _MOST_WAITING_MESSAGES)
    with closing(messages):
        put = partial(messages.put, timeout=_PATIENCE_SECONDS)
        return _run_in_worker(_aligned(job), index, as_flags, put)


def _aligned(received: Result) -> Result:
    """A copy. Dask's arrays are views into its messages, and SciPy refuses misaligned ones."""
    return copy.deepcopy(received)


def _begin_local_worker(parent: int, messages: Any) -> None:
    """Keep the queue, and end this worker with its parent, so that it cannot keep a run locked."""
    global _local_messages
    _local_messages = messages

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
