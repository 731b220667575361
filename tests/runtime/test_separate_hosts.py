"""A client, a scheduler and two workers, each on a host of its own, and one worker fails.

A host is a network namespace. They share a bridge, and have no link to any other network.
"""

import os
import select
import shutil
import subprocess
import sys

import pytest

from tests.support.paths import ROOT

pytest.importorskip("distributed")
pytestmark = pytest.mark.slow

SCHEDULER = "tcp://10.77.0.1:8786"
#: Dask takes 30 s to give up a silent connection, and a run may wait for several in turn.
PATIENCE = 240
#: It runs twice. In the middle of the second run, it waits for the test to break something.
CLIENT = """
import sys
import numpy as np
from distributed import Client
import vrr_tn
from vrr_tn.runtime import dask_workers
from vrr_tn.runtime.dask_workers import DaskWorkers

def run():
    if sys.argv[2] == "solve":
        return vrr_tn.solve(lmax=5, steps=12, threads=1, scheduler=client)
    options = {"model": "kpz", "kmax": 3, "accuracy": 0.01}
    return vrr_tn.simulate(threads=1, scheduler=client, **options)

def counted(*arguments, send=DaskWorkers._send, **place):
    future = send(*arguments, **place)
    places.append(place.get("workers"))
    if len(places) == middle:
        print(len({own[0] for own in places[middle * 2 // 3 :] if own}), "workers", flush=True)
        input()
    return future

dask_workers._CARRIED_BYTES = float(sys.argv[3])
DaskWorkers._send, places, middle = counted, [], None
with Client(sys.argv[1], timeout=120) as client:
    client.wait_for_workers(2, timeout=120)
    whole = run()
    middle = len(places) * 3 // 2
    broken = run()
    assert len(client.nthreads()) == 1
assert whole.status == broken.status
assert np.array_equal(whole.correlation(), broken.correlation())
"""


class Hosts:
    """Host 1 holds the bridge. A namespace lasts as long as the processes in it."""

    def __init__(self, folder):
        self.folder, self.processes, self.pids = folder, [], {}

    def add(self, n):
        command = ["unshare", "--net", "sh", "-c", f"echo; exec sleep {3 * PATIENCE}"]
        self.processes.append(keeper := subprocess.Popen(command, stdout=subprocess.PIPE))
        assert keeper.stdout.readline()  # it is inside its namespace now
        self.pids[n] = keeper.pid
        if n == 1:
            self.ip(1, "link add eth0 type bridge")
        else:
            self.ip(1, f"link add to{n} type veth peer name eth0 netns {keeper.pid}")
            self.ip(1, f"link set to{n} master eth0 up")
        self.ip(n, f"address add 10.77.0.{n}/24 dev eth0")
        self.ip(n, "link set eth0 up")
        self.ip(n, "link set lo up")

    def ip(self, n, words):
        subprocess.run([*self.enter(n), "ip", *words.split()], check=True, capture_output=True)

    def enter(self, n):
        return ["nsenter", "--target", str(self.pids[n]), "--net"]

    def python(self, n, *arguments, **options):
        own = {"PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        command = [*self.enter(n), sys.executable, *arguments]
        self.processes.append(subprocess.Popen(command, env=os.environ | own, **options))
        return self.processes[-1]

    def close(self):
        for process in self.processes:
            with process:
                process.kill()


@pytest.fixture
def hosts(tmp_path):
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        pytest.skip("Network namespaces need Linux, with unshare, nsenter and ip.")
    probe = ["unshare", "--net", "sh", "-c", "ip link add type bridge && ip link add type veth"]
    if (tried := subprocess.run(probe, capture_output=True, text=True)).returncode:
        pytest.skip(f"Network namespaces are not available: {tried.stderr.strip()}")
    own = Hosts(tmp_path)
    try:
        for n in range(1, 5):
            own.add(n)
        yield own
    finally:
        own.close()


@pytest.mark.parametrize("fault", ["kill", "cut"])
@pytest.mark.parametrize(("name", "carried"), [("solve", "1e7"), ("solve", "0"), ("simulate", "0")])
def test_the_loss_of_a_worker_changes_no_bit(hosts, name, carried, fault):
    """Host 2 fails. It is dealt to first, so changes that tasks do not carry pass through it."""
    dask = ["-m", "dask"]
    hosts.python(1, *dask, "scheduler", "--host", SCHEDULER, "--no-dashboard")
    options = ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--memory-limit", "2GB"]
    workers = {
        n: hosts.python(n, *dask, "worker", SCHEDULER, "--host", f"10.77.0.{n}", *options)
        for n in (2, 3)
    }
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    client = hosts.python(4, "-c", CLIENT, SCHEDULER, name, carried, **pipes)
    assert select.select([client.stdout], [], [], PATIENCE)[0]
    assert client.stdout.readline() == "2 workers\n"
    if fault == "kill":
        workers[2].kill()
    else:  # it stays up, and its packets are dropped with no word to either side
        hosts.ip(1, "link set to2 nomaster")
    client.communicate("\n", timeout=PATIENCE)
    assert client.returncode == 0
