"""Independent jobs, on local processes or on a Dask cluster."""

import logging
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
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
        if not jobs:
            return iter(())
        return self._on_cluster(jobs, listen) if self.scheduler else self._locally(jobs, listen)

    def _locally(
        self, jobs: Sequence[Callable[[Send], Result]], listen: Listener
    ) -> Iterator[tuple[int, Result]]:
        # Unlike multiprocessing, loky never re-runs the user's script in a worker.
        import loky

        count = min(self.processes or available_cores(), len(jobs))
        if count == 1:
            for index, job in enumerate(jobs):
                yield index, _run(job, partial(listen, index))
            return
        messages = loky.backend.get_context().SimpleQueue()  # so no result overtakes a message

        def waiting() -> list[Any]:
            found = []
            while not messages.empty():
                found.append(messages.get())
            return found

        pool = loky.ProcessPoolExecutor(
            count, initializer=_begin_local_worker, initargs=(os.getpid(), messages)
        )
        try:
            futures = [
                pool.submit(_run_locally, job, index, on_command_line())
                for index, job in enumerate(jobs)
            ]
            yield from _gather(futures, waiting, listen)
        except BrokenProcessPool:
            raise SolverError(
                "A worker process died, perhaps for want of memory. "
                + _how_to_go_on(f"with fewer {option('processes')}")
            ) from None
        finally:
            pool.shutdown(kill_workers=True)
            messages.close()

    def _on_cluster(
        self, jobs: Sequence[Callable[[Send], Result]], listen: Listener
    ) -> Iterator[tuple[int, Result]]:
        try:
            import distributed
        except ImportError:
            raise InputError(
                f'{option("scheduler")} needs Dask. Run `pip install "dask[distributed]"`.'
            ) from None
        try:
            client = distributed.Client(
                self.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {self.scheduler} ({error}). "
                "Start one with `dask scheduler`, and give the address that it prints."
            ) from None
        try:
            yield from _submit_and_gather(client, jobs, listen)
        except distributed.KilledWorker:
            raise SolverError(
                "One job killed several workers, perhaps for want of memory. "
                + _how_to_go_on("with more memory for each worker")
            ) from None
        except Exception as error:  # Dask has many, by what it was doing at that moment
            if client.status == "running" and _answers(client):
                raise
            raise SolverError(
                f"The Dask scheduler at {self.scheduler} has stopped answering. "
                + _how_to_go_on("once it runs again")
            ) from error
        finally:
            _close_quietly(client)


def _how_to_go_on(condition: str) -> str:
    return (
        f"Finished work is kept: repeat the command (a design with {option('resume', True)}), "
        f"{condition}."
    )


def _close_quietly(client: Any) -> None:
    """A client that has lost its scheduler logs tracebacks as it closes, which bury our error."""
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    try:
        with suppress(OSError):
            client.close()
    finally:
        log.disabled = was_disabled


def _answers(client: Any) -> bool:
    try:
        client.nthreads()
    except OSError:
        return False
    return True


def _submit_and_gather(
    client: Any, jobs: Sequence[Callable[[Send], Result]], listen: Listener
) -> Iterator[tuple[int, Result]]:
    """Run jobs through a Dask client, with a warning whenever its cluster has no workers."""
    import distributed

    name = f"prismless-{uuid.uuid4().hex}"
    next_count, had_workers = 0.0, True

    def waiting() -> list[Any]:
        nonlocal next_count, had_workers
        if time.monotonic() >= next_count:
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers:
                _LOG.warning(
                    "The Dask scheduler has no workers, so the jobs wait. Start some with "
                    "`dask worker %s --nthreads 1 --nworkers -1`.",
                    client.scheduler.address,
                )
            next_count, had_workers = time.monotonic() + _WORKER_COUNT_SECONDS, has_workers
        return messages.get(batch=True)

    with closing(distributed.Queue(name, client, _MOST_WAITING_MESSAGES)) as messages:
        futures = [
            client.submit(_run_on_cluster, job, index, on_command_line(), name, pure=False)
            for index, job in enumerate(jobs)
        ]
        yield from _gather(futures, waiting, listen)


def _gather(
    futures: Sequence[Any], waiting_messages: Callable[[], Sequence[Any]], listen: Listener
) -> Iterator[tuple[int, Any]]:
    """Yield each future's (index, result), and pass on (index, message) pairs meanwhile."""
    pending, logged = dict(enumerate(futures)), set()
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
            yield index, pending.pop(index).result()
        if not finished:
            time.sleep(_POLL_SECONDS)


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
        return _run_in_worker(job, index, as_flags, put)


def _begin_local_worker(parent: int, messages: Any) -> None:
    """Keep the queue, and end this worker with its parent, so that it cannot keep a run locked."""
    global _local_messages
    _local_messages = messages

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
