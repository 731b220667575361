"""What is sent to a cluster, with stand-ins for its workers that get nothing but pickles."""

import math
import pickle
import random

import numpy as np
import pytest

from vrr_tn import Equations, solve
from vrr_tn.runtime import workers


class Pickling(workers.Threads):
    """A cluster that deals at random among three workers, and replaces one `now_and_then`."""

    local = False

    def __init__(self, seed, now_and_then):
        super().__init__(4)
        self.here, self.random, self.chance = workers.Threads(1), random.Random(seed), now_and_then
        self.replicas, self.sent = {}, []

    def share_out(self, original, items, costs):
        answers = []
        for item in items:
            key = original, self.random.randrange(3) if self.chance else 0
            if self.random.random() < self.chance:
                self.replicas.pop(key, None)
            replica, since = self.replicas.get(key, (None, 0))
            self.sent.append(len(message := pickle.dumps(original.changes(since))))
            changes = pickle.loads(message)
            replica = replica or original.replica(changes, 1)
            self.replicas[key] = replica, original.version
            answers += replica(changes, [item])
        return answers


@pytest.fixture
def solve_on(monkeypatch):
    """Sends every job away, in as many shares as the cluster has use for."""
    monkeypatch.setattr("vrr_tn.compiler.cluster._ROUND_TRIP", -math.inf)
    monkeypatch.setattr("vrr_tn.compiler.cluster.WAKING_CYCLES", 1)
    monkeypatch.setattr("vrr_tn.compiler.cluster._BYTE", 0)
    monkeypatch.setattr(workers, "_dask_workers", lambda cluster, threads: cluster)
    return lambda cluster, **options: solve(scheduler=cluster, **options)


RING = Equations("dt(u) = (u[1] - u[-2]) * u[-1] - 2*u + 1", sites=5, noise=0.3)
RUNS = {
    "complex fields": {"model": RING, "tmax": 0.3, "steps": 3},
    "steady": {"model": RING, "closure": "bare", "steady": True, "steps": 8},
    "levels": {"model": "kpz", "kmax": 2, "nu": 1, "tmax": 30, "times": "log", "accuracy": 0.1},
    "sweeps": {"lmax": 4, "steps": 4, "iterations": 2},
    "two times": {"model": "kpz", "initial": "flat", "kmax": 2, "steps": 3},
    "probes": pytest.param({"upto": 3, "steps": 8, "accuracy": 0.03}, marks=pytest.mark.slow),
    "two loops": pytest.param(
        {"closure": "two_loop", "lmax": 4, "steps": 5}, marks=pytest.mark.slow
    ),
}


@pytest.mark.parametrize("options", RUNS.values(), ids=RUNS)
def test_no_bit_depends_on_the_worker_that_runs_a_share(solve_on, options):
    steady, changing = (solve_on(Pickling(1, chance), **options) for chance in (0, 0.1))
    here = solve(threads=1, **options)
    assert bool(here.attributes.get("nested")) == ("times" in options)
    name = "covariance" if "covariance" in here.datasets else "correlation"
    assert np.array_equal(steady.datasets[name], changing.datasets[name])
    assert steady.datasets[name] == pytest.approx(here.datasets[name], abs=1e-10)


def test_the_bytes_sent_grow_no_faster_than_the_vertex(solve_on):
    """Sending all layers so far would double the bytes for each number of the vertex, each time."""
    each = []
    for steps in (6, 12, 24):
        cluster = Pickling(0, 0)
        solve_on(cluster, lmax=4, steps=steps, tmax=steps / 24, tol=1e-4)
        each.append(sum(cluster.sent) / (steps + 1) ** 2)
    assert each == sorted(each, reverse=True)
