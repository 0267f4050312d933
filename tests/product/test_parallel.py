"""A job in another process speaks to its caller as one in the same process does."""

import logging
import os
import threading

import distributed
import psutil
import pytest

from prismless.errors import SolverError, option, options_as_flags
from prismless.parallel import Workers

pytestmark = pytest.mark.slow


def private_cluster(**settings):
    addresses = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(protocol="tcp", **addresses, **settings)


@pytest.fixture(params=["processes", "cluster"])
def workers(request):
    if request.param == "processes":
        with Workers(processes=2).kept_open() as kept:
            yield kept
        return
    with (
        private_cluster(n_workers=1, threads_per_worker=2) as cluster,
        Workers(cluster.scheduler_address).kept_open() as kept,
    ):
        yield kept


def test_a_workers_warning_is_logged_once_by_its_caller_and_in_its_words(workers, caplog):
    def job():
        logging.getLogger("prismless.job").warning("100 %% of %s", option("resume", True))
        return option("start_from")

    def failing_job():
        raise TimeoutError("the job's own")

    with options_as_flags():
        for _ in range(2):
            assert sorted(workers.run([job, job])) == [(0, "--start-from"), (1, "--start-from")]
    ours = [record for record in caplog.record_tuples if record[0].startswith("prismless")]
    assert ours == [("prismless.job", logging.WARNING, "100 % of --resume")]
    with pytest.raises(TimeoutError, match="the job's own"):
        list(workers.run([failing_job, failing_job]))


def test_workers_that_are_kept_open_serve_many_calls_and_outlive_an_error():
    def process_ids(workers):
        return {pid for _ in range(3) for _, pid in workers.run([os.getpid] * 2)}

    with Workers(processes=2).kept_open() as workers:
        first = process_ids(workers)
        assert len(first) <= 2 and os.getpid() not in first
        with pytest.raises(ZeroDivisionError):
            list(workers.run([lambda: 1 / 0, os.getpid]))
        second = process_ids(workers)
    assert not any(map(psutil.pid_exists, first | second))


@pytest.fixture
def on_warning(monkeypatch):
    """Makes the warning that a scheduler has no workers start an action, in another thread."""

    def arrange(action):
        handler = logging.Handler()
        handler.emit = lambda record: threading.Thread(target=action).start()
        monkeypatch.setattr(logging.getLogger("prismless.parallel"), "handlers", [handler])

    return arrange


def test_a_scheduler_without_workers_is_reported_and_waited_for(on_warning, caplog):
    with private_cluster(n_workers=0, processes=False) as cluster:
        on_warning(lambda: cluster.scale(1))
        assert list(Workers(cluster.scheduler_address).run([lambda: 7])) == [(0, 7)]
        assert f"`dask worker {cluster.scheduler_address} --nthreads 1" in caplog.text


def test_a_scheduler_that_stops_gives_one_error_with_the_way_on(on_warning):
    with private_cluster(n_workers=0, processes=False) as cluster, options_as_flags():
        on_warning(cluster.close)
        with pytest.raises(SolverError, match="has stopped answering.*--resume"):
            list(Workers(cluster.scheduler_address).run([lambda: 7]))
