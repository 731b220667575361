"""Where tasks run: on threads here, or on the workers of a dask scheduler."""

import ctypes
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from vrr_tn import limits
from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError, whole_number
from vrr_tn.keywords import option
from vrr_tn.runtime.allowance import cgroup_cores, slurm_cores

if TYPE_CHECKING:
    from distributed import Client

#: A dask scheduler's address, or a client of it. None means threads on this machine.
Scheduler: TypeAlias = "str | Client | None"
Item = TypeVar("Item")
Answer = TypeVar("Answer")

#: Seconds to wait for cancelled tasks. One that compiles, say, cannot look at its flag.
_PARTING = 0.3

_task = threading.local()
_NEVER = ctypes.c_int64(0)
_scratch: dict[int, Floats] = {}  # by thread


class Workers(Protocol):
    count: int  # tasks that run at once
    local: bool  # whether tasks see this process's memory
    threads: int  # the most tasks that share one process
    memory: float  # the bytes that another process may take, where there is one

    def map(
        self,
        function: Callable[[Any, Item], Answer],
        shared: Any,
        items: Iterable[Item],
        lasting: Any = None,
    ) -> Iterator[Answer]:
        """function(shared, item) for each item, in order, with few answers held at a time.

        With `lasting`, the function gets (lasting, shared). A cluster keeps it for the next call.
        """
        ...


class Threads:
    local, memory = True, math.inf

    def __init__(self, count: int) -> None:
        self.count = self.threads = count
        self._cancelled = ctypes.c_int64(0)
        self._pool = ThreadPoolExecutor(
            count, initializer=setattr, initargs=(_task, "cancelled", self._cancelled)
        )

    def map(
        self,
        function: Callable[[Any, Item], Answer],
        shared: Any,
        items: Iterable[Item],
        lasting: Any = None,
    ) -> Iterator[Answer]:
        shared = shared if lasting is None else (lasting, shared)
        pending: deque[Future[Answer]] = deque()
        for item in items:
            pending.append(self._pool.submit(function, shared, item))
            if len(pending) > 2 * self.count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def brief(self, function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
        """For tasks of milliseconds. The caller takes part, which spares waking it again."""
        answers: dict[int, Answer] = {}
        left = iter(range(len(items)))

        def work() -> None:
            for n in left:
                answers[n] = function(items[n])

        helpers = [self._pool.submit(work) for _ in range(min(self.count, len(items)) - 1)]
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return [answers[n] for n in range(len(items))]

    def close(self) -> None:
        self._cancelled.value = 1
        closing = threading.Thread(target=self._pool.shutdown, kwargs={"cancel_futures": True})
        closing.start()
        closing.join(_PARTING)
        release_scratch()


def scratch(length: int) -> Floats:
    """Memory, not cleared, that is the caller's until its next call.

    Our own threads keep it between tasks: taking it from the system anew can cost more than the
    arithmetic on it.
    """
    if not hasattr(_task, "cancelled"):
        return np.empty(length)
    thread = threading.get_ident()
    memory = _scratch.pop(thread, None)
    if memory is None or len(memory) < length:
        del memory  # let go first
        memory = np.empty(length)
    _scratch[thread] = memory
    return memory


def release_scratch() -> None:
    """Tasks that are running keep theirs until they end."""
    _scratch.clear()


def cancel_flag() -> int:
    """The address of an integer that is set when this thread's task should stop."""
    return ctypes.addressof(getattr(_task, "cancelled", _NEVER))


def check_cancelled() -> None:
    """Long tasks call this now and then, so that Ctrl-C does not wait for them."""
    if getattr(_task, "cancelled", _NEVER).value:
        raise KeyboardInterrupt


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return whole_number(option("threads"), threads, 1, limits.THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *cgroup_cores(), *slurm_cores()])


@contextmanager
def open_workers(threads: int | None, scheduler: Any = None) -> Iterator[Workers]:
    """Threads, or a cluster if `scheduler` is an address or a dask client."""
    count = thread_count(threads)
    workers = Threads(count) if scheduler is None else _cluster(scheduler)
    try:
        with threadpool_limits(1):  # BLAS threads on top of ours only fight them
            yield workers
    finally:
        workers.close()


def _cluster(scheduler: Any) -> Any:
    try:
        from vrr_tn.runtime.cluster import Cluster
    except ImportError as error:
        raise InputError(
            f"{option('scheduler')} needs dask.distributed ({error}). "
            "Install the extra: pip install 'vrr-tn[cluster]'."
        ) from None
    return Cluster(scheduler)
