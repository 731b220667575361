"""What a dask scheduler knows of its workers: threads, memory, and which have paused."""

import logging
import time
from collections import Counter
from typing import Any

from distributed import Client

from vrr_tn.runtime.memory import budget, format_bytes

log = logging.getLogger("vrr_tn")

#: The share of its limit at which dask has a worker spill to disk. At 0.8 it pauses it.
_USABLE_SHARE = 0.7
#: Seconds for which an answer of the scheduler will do. It is long on a large cluster.
_FRESH = 0.5
_AT_WORK = ("executing", "long-running")


class Roster:
    def __init__(self, client: Client) -> None:
        self._client, self._asked = client, -_FRESH
        self._workers: dict[str, Any] = {}
        self._reported: set[str] = set()

    def refresh(self) -> None:
        if self.running() and time.monotonic() < self._asked + _FRESH:
            return
        self._workers = self._client.sync(self._client.scheduler.identity)["workers"]
        self._asked = time.monotonic()
        for address in self.paused().keys() - self._reported:
            self._reported.add(address)
            log.warning(
                "Warning: the worker %s has paused, having filled most of its %s of memory. %s",
                address,
                format_bytes(self._workers[address]["memory_limit"] or 0),
                "The others take over." if self.running() else "Waiting for it to go on.",
            )

    def running(self) -> dict[str, int]:
        """The threads of each worker that takes tasks."""
        return {a: w["nthreads"] for a, w in self._workers.items() if w["status"] == "running"}

    def paused(self) -> dict[str, bool]:
        """For each worker that starts no task, whether it is still at work on earlier ones."""
        return {
            address: any(map(worker["metrics"].get("task_counts", {}).get, _AT_WORK))
            for address, worker in self._workers.items()
            if worker["status"] == "paused"
        }

    def memory(self) -> float:
        """The least that a running worker may take. Those with no limit share their machine."""
        workers = {address: self._workers[address] for address in self.running()}
        shares = [_USABLE_SHARE * w["memory_limit"] for w in workers.values() if w["memory_limit"]]
        if unlimited := [address for address, w in workers.items() if not w["memory_limit"]]:
            neighbours = Counter(worker["host"] for worker in workers.values())
            free = self._client.run(budget, None, workers=unlimited, on_error="ignore")
            shares += [
                size / neighbours[workers[address]["host"]] for address, size in free.items()
            ]
        return min(shares, default=float("inf"))
