"""A real scheduler and worker processes, all on loopback."""

import logging
import operator
import os
import socket
import sys
import time
from collections import deque
from functools import partial

import numpy as np
import psutil
import pytest

from tests.support.species_models import Stars
from vrr_tn import InputError, simulate, solve
from vrr_tn.runtime.workers import open_workers
from vrr_tn.solver.machine import open_machine

distributed = pytest.importorskip("distributed")
cluster = pytest.importorskip("vrr_tn.runtime.dask_workers")


def start(workers, threads=1, memory="2GB", **options):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        memory_limit=memory,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
        **options,
    )


@pytest.fixture(scope="module")
def shared_client():
    # LocalCluster would give up on a killed worker that is not back at a set moment.
    # On a slow machine, the memory manager would drop a copy of shared data between two tasks.
    patience = pytest.importorskip("dask").config.set(
        {
            "distributed.deploy.lost-worker-timeout": "1h",
            "distributed.scheduler.active-memory-manager.start": False,
        }
    )
    with patience, start(2) as local, distributed.Client(local, set_as_default=False) as client:
        yield client


@pytest.fixture
def client(shared_client):
    shared_client.wait_for_workers(2, timeout=120)  # a killed worker is started again
    return shared_client


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


@pytest.mark.parametrize("remote", [False, True])
def test_answers_come_in_order_and_few_at_a_time(request, remote):
    def task(shared, item):
        time.sleep(0.02 * (item[1] % 3))
        return shared["a"] * item[1]

    taken = []
    items = (taken.append(n) or ("key", n) for n in range(20))
    address = request.getfixturevalue("client").scheduler.address if remote else None
    with open_workers(2, address) as workers:
        assert (workers.count, workers.local) == (2, not remote)
        for n, answer in enumerate(workers.map(task, {"a": 3}, items)):
            assert answer == 3 * n
            assert len(taken) <= n + 5
    assert n == 19


def test_shared_data_reach_each_worker_once_and_are_released(client):
    def task(shared, item):
        time.sleep(0.05)
        shared[0] += 1  # counts the tasks that have seen this copy
        return os.getpid(), shared[0]

    with open_workers(None, client) as workers:
        answers = list(workers.map(task, np.zeros(2_000_000), range(12)))
        abandoned = workers.map(task, np.zeros(1), range(100))
        next(abandoned)
        abandoned.close()
    pids = {pid for pid, _ in answers}
    assert len(pids) == 2
    assert len(set(answers)) == 12
    assert client.status == "running"
    assert eventually(lambda: not any(client.has_what().values()))


def test_a_screened_march_on_a_cluster_equals_one_here(client):
    options = {"upto": 3, "tmax": 0.5, "steps": 8, "accuracy": 1e-2}
    with distributed.get_task_stream(client) as stream:
        far = solve(scheduler=client, **options)
    assert len(stream.data) > 20
    here = solve(**options)
    assert far.attributes["carried"] == here.attributes["carried"] > 3
    assert far.correlation(3) == pytest.approx(here.correlation(3), abs=1e-10)


def test_species_on_a_cluster_equal_those_here(client):
    model = Stars([[0.8, 0.5], [0.2, 0.4], [0.6, 0.3]], 3)
    with distributed.get_task_stream(client) as stream:
        far = solve(model, steps=6, screen=1e-3, scheduler=client)
    assert len(stream.data) > 6
    here = solve(model, steps=6, screen=1e-3)
    for name in ("correlation", "correlation_cross"):
        assert far.datasets[name] == pytest.approx(here.datasets[name], abs=1e-10)


@pytest.mark.slow
def test_three_loops_on_a_cluster_equal_those_here(client):
    options = {"closure": "three_loop", "lmax": 4, "steps": 6}
    with distributed.get_task_stream(client) as stream:
        far = solve(scheduler=client, **options)
    assert len(stream.data) > 47
    assert far.correlation(3) == pytest.approx(solve(**options).correlation(3), abs=1e-10)


def test_a_run_out_of_equilibrium_on_a_cluster_equals_one_here(client):
    options = {"model": "kpz", "initial": "flat", "kmax": 3, "steps": 4}
    with distributed.get_task_stream(client) as stream:
        far = solve(scheduler=client, **options)
    assert len(stream.data) > 4
    assert far.covariance(2) == pytest.approx(solve(**options).covariance(2), abs=1e-10)


def test_blas_has_one_thread_on_workers(client):
    def threads(shared, item):
        from threadpoolctl import threadpool_info

        return {library["num_threads"] for library in threadpool_info()}

    client.run(
        lambda: __import__("numpy") and __import__("threadpoolctl").threadpool_limits(2) and None
    )
    with open_workers(None, client) as workers:
        assert list(workers.map(threads, None, range(2))) == [{1}, {1}]


@pytest.mark.parametrize("error", [InputError, TimeoutError, OSError])
def test_the_error_of_a_task_comes_back_as_it_is(client, error):
    def fail(kind, item):
        raise kind(f"item {item}")

    with open_workers(None, client) as workers, pytest.raises(error, match=r"^item 0$"):
        list(workers.map(fail, error, range(3)))


def test_all_copies_of_the_shared_data_may_be_lost(client, tmp_path):
    def task(shared, item):
        if os.getpid() in doomed:
            os._exit(1)
        return shared.sum() + item

    doomed = set(client.run(os.getpid).values())
    with open_workers(None, client) as workers:
        assert list(workers.map(task, np.ones(1000), range(6))) == list(range(1000, 1006))


RUNS = {
    "solve": partial(solve, lmax=3, steps=6, iterations=3),
    "simulate": partial(
        simulate, lmax=2, particles=20, realisations=400, steps=4, triangles=[(1, 2, 2)]
    ),
}


@pytest.mark.parametrize("kill", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", RUNS)
def test_a_run_on_the_cluster_equals_one_here(client, monkeypatch, name, kill):
    send, calls = cluster.DaskWorkers._send, []
    before = set(client.run(os.getpid).values())

    def send_or_kill(self, *arguments, **place):
        calls.append(place)
        if kill and len(calls) == 4:
            psutil.Process(min(before)).kill()
        return send(self, *arguments, **place)

    monkeypatch.setattr(cluster.DaskWorkers, "_send", send_or_kill)
    there, here = RUNS[name](scheduler=client.scheduler.address), RUNS[name](threads=1)
    assert len(calls) > 4
    assert there.status == here.status
    np.testing.assert_allclose(there.correlation(2), here.correlation(2), rtol=0, atol=1e-12)
    np.testing.assert_allclose(
        there.skewness((1, 2, 2)), here.skewness((1, 2, 2)), rtol=0, atol=1e-12
    )
    if kill:
        assert eventually(lambda: set(client.run(os.getpid, on_error="ignore").values()) - before)


class Ledger:
    """An original whose replicas add up the versions that they are told of."""

    version = 0

    def changes(self, since):
        return sum(range(since + 1, self.version + 1)), since

    @staticmethod
    def replica(changes, threads):
        known = []

        def answer(changes, items):
            known[:] = [*known[: changes[1]], changes[0]]
            return [(sum(known), changes[1], item()) for item in items]

        return answer

    def ask(self, workers, item=os.getpid):
        self.version += 1
        return workers.share_out(self, [item] * 2, [1, 1])


@pytest.mark.parametrize("carried", [0, 1e7])
def test_replicas_stay_on_the_workers_until_their_original_goes(client, monkeypatch, carried):
    def empty(dask_worker):
        for key in list(dask_worker.data.fast):  # as when memory is short
            dask_worker.data.fast.evict(key)

    monkeypatch.setattr(cluster, "_CARRIED_BYTES", carried)
    ledger = Ledger()
    with open_workers(None, client) as workers:
        pids = {pid for *_, pid in ledger.ask(workers)}
        assert set(ledger.ask(workers)) == {(3, 1, pid) for pid in pids}
        assert len(pids) == 2
        client.run(empty)
        assert set(ledger.ask(workers)) == {(6, 0, pid) for pid in pids}
        del ledger
        assert eventually(lambda: not any(client.has_what().values()))
        ledger = Ledger()
        with pytest.raises(OSError, match="Bad file"):
            ledger.ask(workers, partial(os.close, -1))
    assert eventually(lambda: not any(client.has_what().values()))


@pytest.mark.slow
def test_a_share_that_kills_every_worker_ends_the_run(client):
    with open_workers(None, client) as workers, pytest.raises(InputError, match="keep dying"):
        Ledger().ask(workers, partial(os._exit, 1))


@pytest.mark.slow
def test_the_shares_of_a_paused_worker_go_elsewhere(client, fill):
    ledger, victim = Ledger(), next(iter(client.nthreads()))
    with open_workers(None, client) as workers:
        ledger.ask(workers)
        client.submit(fill, [victim], 0, workers=[victim]).result()
        assert len({answer[::2] for answer in ledger.ask(workers)}) == 1


@pytest.mark.slow
def test_a_worker_that_joins_late_is_used():
    with (
        start(1, processes=False, protocol="tcp") as local,
        open_workers(None, local.scheduler_address) as workers,
    ):
        ledger = Ledger()
        ledger.ask(workers)
        local.scale(2)
        assert eventually(lambda: len(workers._workers()) == 2)
        assert {answer[:2] for answer in ledger.ask(workers)} == {(3, 1), (3, 0)}


def test_the_budget_is_that_of_the_workers(client):
    for asked, given in [(1e11, 1.4e9), (1e9, 1e9)]:
        with open_machine(8, asked, client) as machine:
            assert (machine.budget, machine.threads) == (given, 1)
    with pytest.raises(InputError, match=r"may take 1\.4 GB.*raise the workers' --memory-limit"):
        solve(lmax=7, steps=1000, memory="100GB", scheduler=client)
    with pytest.raises(InputError, match=r"on each worker, and the smallest has room for 1\.4 GB"):
        simulate(particles=10**7, scheduler=client)


def test_workers_with_no_limit_share_their_machine(monkeypatch):
    monkeypatch.setattr("vrr_tn.runtime.resources.available", lambda: 10**9)
    with (
        start(2, threads=3, memory=0, processes=False, protocol="tcp") as local,
        open_machine(1, 1e11, local.scheduler_address) as machine,
    ):
        assert (machine.budget, machine.threads, machine.workers.count) == (4e8, 3, 6)


@pytest.fixture
def fill(client):
    """A task that makes its worker believe that it holds 85% of its memory, so that it pauses."""

    def task(victims, item):
        worker = distributed.get_worker()
        if worker.address in victims:
            time.sleep(0.1)  # more tasks queue up behind this one
            worker.monitor.get_process_memory = lambda: int(1.7e9)
            while worker.status.name != "paused":
                time.sleep(0.02)
        return item

    def free(dask_worker):
        vars(dask_worker.monitor).pop("get_process_memory", None)
        return dask_worker.status.name

    yield task
    assert eventually(lambda: set(client.run(free).values()) == {"running"})


def test_the_tasks_of_a_paused_worker_go_elsewhere(client, fill, monkeypatch, caplog):
    def pinned(*arguments, submit=client.submit, **options):
        return submit(*arguments, **options | {"allow_other_workers": False})

    monkeypatch.setattr(client, "submit", pinned)  # dask itself moves them only now and then
    victim = next(iter(client.nthreads()))
    with open_workers(None, client) as workers:
        assert list(workers.map(fill, [victim], range(4))) == [0, 1, 2, 3]
    assert caplog.text.count(f"{victim} has paused, having filled most of its 2 GB") == 1


def test_a_run_ends_if_all_workers_stay_paused(client, fill, monkeypatch, caplog):
    monkeypatch.setattr(cluster, "PAUSE_SECONDS", 0.2)
    refusal = pytest.raises(InputError, match=r"has paused for lack of memory.*--memory-limit")
    with refusal, open_workers(None, client) as workers:
        list(workers.map(fill, list(client.nthreads()), range(8)))
    assert "Waiting for it to go on" in caplog.text


@pytest.mark.slow
def test_a_worker_that_pauses_during_a_long_task_is_waited_for(monkeypatch, caplog):
    def task(shared, item):
        ballast = np.ones((850_000_000 - psutil.Process().memory_info().rss) // 8)
        time.sleep(3)
        return ballast[item]

    monkeypatch.setattr(cluster, "PAUSE_SECONDS", 1.5)
    with start(1, memory="1GB") as local, open_workers(None, local.scheduler_address) as workers:
        assert list(workers.map(task, None, range(2))) == [1, 1]
    assert "has paused" in caplog.text


def test_a_worker_may_leave_between_two_questions_to_the_scheduler():
    with (
        start(2, memory=0, processes=False, protocol="tcp") as local,
        open_workers(None, local.scheduler_address) as workers,
    ):
        states, (gone, _) = workers._states, workers._states.running()
        workers._client.retire_workers([gone])
        states._asked = float("inf")  # so that it goes on believing in both
        assert 0 < states.memory() < psutil.virtual_memory().total
        states._workers[gone]["status"] = "paused"
        workers._resubmit_stuck(deque(), [], list)
        assert list(workers.map(operator.add, 10, range(3))) == [10, 11, 12]


@pytest.mark.slow
def test_a_run_ends_if_the_last_worker_leaves_with_an_answer(monkeypatch):
    with (
        start(1, processes=False, protocol="tcp") as local,
        open_workers(None, local.scheduler_address) as workers,
    ):
        future = workers._client.submit(abs, -1)
        assert eventually(future.done)
        local.sync(local.workers[0].close)
        assert eventually(lambda: future.status == "lost")
        monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.3)
        with pytest.raises(InputError, match="has had no workers"):
            workers._answer(future)


def test_workers_with_another_version_are_refused(client, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "0.0.1")
    with (
        pytest.raises(InputError, match=r"Install vrr-tn 0\.0\.1 on every worker"),
        open_workers(None, client),
    ):
        pass


def test_a_workers_address_is_refused(client):
    worker = next(iter(client.nthreads()))
    with pytest.raises(InputError, match="not a scheduler"), open_workers(None, worker):
        pass


def test_a_cluster_without_workers(monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.2)
    refusal = pytest.raises(InputError, match=r"no workers for 0\.2 s.*dask worker tcp://127")
    with start(0) as local, refusal, open_workers(None, local.scheduler_address):
        pass


@pytest.mark.parametrize("listens", [False, True])
def test_a_scheduler_that_does_not_answer(monkeypatch, listens):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        if listens:
            own.listen()
        refusal = pytest.raises(InputError, match=r"No dask scheduler answered at .* within 0\.3 s")
        with refusal, open_workers(None, f"tcp://127.0.0.1:{own.getsockname()[1]}"):
            pass


@pytest.mark.parametrize("address", ["", 8786, "nonsense://"])
def test_a_senseless_address(address):
    with pytest.raises(InputError, match="`scheduler` cannot be"), open_workers(None, address):
        pass


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "vrr_tn.runtime.dask_workers")
    with pytest.raises(InputError, match=r"vrr-tn\[cluster\]"), open_workers(None, ""):
        pass
