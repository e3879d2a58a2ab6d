import itertools
import logging
import os
import socket
import sys
from contextlib import closing

import psutil
import pytest

from algpf import InputError, LimitError
from algpf.runtime.run import Run
from tests.clusters import Cluster, wait_until
from tests.runtime import pieces


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared):
    return shared.staff(2)


def test_the_cluster_of_these_tests_listens_on_loopback_only(cluster):
    processes = [psutil.Process(p.pid) for p in [cluster.scheduler, *cluster.workers]]
    listening = [c for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


@pytest.mark.parametrize("kind", ["address", "client"])
def test_items_reach_the_workers_unchanged_and_return_in_order(cluster, kind):
    items = [(len, "looks like a task"), "text", {"a": [1]}, *range(20)]
    run = Run(scheduler=getattr(cluster, kind), seed=7)
    values = list(run.map(pieces.describe, items, label=""))
    assert [value[:2] for value in values] == [(item, 7) for item in items]
    assert {value[2] for value in values} <= {worker.pid for worker in cluster.workers}
    assert os.getpid() not in {value[2] for value in values}
    assert cluster.client.status == "running"


def test_an_endless_job_leaves_nothing_on_the_cluster(cluster):
    run = Run(scheduler=cluster.client)
    with closing(run.map(pieces.slow_square, itertools.count(), label="")) as squares:
        assert list(itertools.islice(squares, 4)) == [0, 1, 4, 9]
    wait_until(lambda: not any(cluster.client.has_what().values()), 20)


def test_an_error_on_a_worker_keeps_its_type_its_message_and_its_place(cluster):
    values = Run(scheduler=cluster.client).map(pieces.refuse, range(200), label="")
    assert list(itertools.islice(values, 150)) == list(range(150))
    with pytest.raises(InputError, match="item 150 is wrong"):
        next(values)


def test_short_pieces_share_a_task(cluster, monkeypatch):
    submit, tasks = cluster.client.submit, []
    monkeypatch.setattr(
        cluster.client, "submit", lambda *a, **k: tasks.append(0) or submit(*a, **k)
    )
    values = Run(scheduler=cluster.client).map(pieces.describe, range(3000), label="")
    assert [value[0] for value in values] == list(range(3000))
    assert len(tasks) < 300


def test_an_interrupted_job_stops_its_running_pieces(cluster, tmp_path):
    def interrupt(*_):
        if (tmp_path / "started").exists():
            raise KeyboardInterrupt

    run = Run(scheduler=cluster.client, progress=interrupt)
    with pytest.raises(KeyboardInterrupt):
        list(run.map(pieces.run_until_stopped, [tmp_path], label="endless"))
    wait_until((tmp_path / "stopped").exists, 20)


def test_without_workers_the_time_limit_holds_and_a_lost_scheduler_is_reported(
    tmp_path, caplog, monkeypatch
):
    with Cluster(tmp_path) as cluster:
        labels = set()
        monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
        run = Run(scheduler=cluster.client, timeout=0.5, progress=lambda *a: labels.add(a[0]))
        with pytest.raises(LimitError, match="time limit"):
            list(run.map(pieces.slow_square, [1], label=""))
        assert labels == {"Waiting for a worker"}

        run = Run(scheduler=cluster.staff(1).address, timeout=100)
        with pytest.raises(LimitError, match="scheduler was lost"):
            for square in run.map(pieces.slow_square, itertools.count(), label=""):
                if square == 4:
                    cluster.client.close()  # The log is then that of the run's own client.
                    caplog.clear()
                    cluster.scheduler.kill()
        assert not [record for record in caplog.records if record.exc_info]

        run.timeout = 1e-3  # The next stage should not wait long to connect.
        with pytest.raises(LimitError, match="scheduler was lost"):
            list(run.map(pieces.slow_square, [1], label=""))


def test_an_address_where_nothing_answers():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        run = Run(scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}", timeout=0.5)
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            list(run.map(pieces.slow_square, [1], label=""))


@pytest.mark.parametrize("scheduler", ["", 8786, "pigeon://127.0.0.1:0"])
def test_what_is_not_an_address(scheduler):
    with pytest.raises(InputError, match="address"):
        list(Run(scheduler=scheduler).map(pieces.slow_square, [1], label=""))


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"algpf\[cluster\]"):
        list(Run(scheduler="tcp://127.0.0.1:0").map(pieces.slow_square, [1], label=""))
