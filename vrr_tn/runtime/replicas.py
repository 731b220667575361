"""State of which each worker of a cluster keeps a copy, and how work on it is dealt out."""

import heapq
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol


class Original(Protocol):
    """A state in this process, of which each worker of a cluster keeps a replica."""

    version: int  # rises with each round of tasks

    def changes(self, since: int) -> Any:
        """What brings a replica up to date, if it has at least the version `since`."""

    @staticmethod
    def replica(changes: Any, threads: int) -> Callable[[Any, Any], Sequence[Any]]:
        """A new replica, given the changes since 0. It maps (changes, items) to their answers."""


def deal(costs: Mapping[int, float], threads: Mapping[str, int]) -> dict[str, list[int]]:
    """Deal items to workers, the largest first, and each to the thread that has the least."""
    hands: dict[str, list[int]] = {}
    loads = sorted((0.0, n, worker) for worker, count in threads.items() for n in range(count))
    for item in sorted(costs, key=lambda item: -costs[item]):
        load, n, worker = loads[0]
        heapq.heapreplace(loads, (load + costs[item], n, worker))
        hands.setdefault(worker, []).append(item)
    return hands
