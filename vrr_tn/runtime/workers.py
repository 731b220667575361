"""Where tasks run: on threads here, or on the workers of a dask scheduler."""

import ctypes
import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.runtime.blas import one_blas_thread
from vrr_tn.runtime.executable import check_executable_memory
from vrr_tn.runtime.replicas import Original
from vrr_tn.runtime.resources import thread_count

if TYPE_CHECKING:
    from distributed import Client

#: A dask scheduler's address, or a client of it. None means threads on this machine.
Scheduler: TypeAlias = "str | Client | None"
Item = TypeVar("Item")
Answer = TypeVar("Answer")

#: Seconds to wait for cancelled tasks. One that compiles, say, cannot look at its flag.
_SHUTDOWN_WAIT = 0.3

_task = threading.local()
_NEVER = ctypes.c_int64(0)
_scratch: dict[int, Floats] = {}  # by thread


class Workers(Protocol):
    """A pool that runs tasks: `Threads`, or `DaskWorkers`."""

    count: int  # tasks that run at once
    local: bool  # whether tasks see this process's memory
    threads: int  # the most tasks that share one process
    memory: float  # the bytes that another process may take, where there is one

    def map(
        self, function: Callable[[Any, Item], Answer], shared: Any, items: Iterable[Item]
    ) -> Iterator[Answer]:
        """Yield function(shared, item) for each item, in order, with few answers held at a time."""
        ...


class Cluster(Workers, Protocol):
    """Workers in other processes."""

    here: "Threads"  # for work that is not worth sending

    def share_out(
        self, original: Original, items: Sequence[Any], costs: Sequence[float]
    ) -> list[Any]:
        """The items' answers, from replicas. The workers keep those while `original` lives."""
        ...


class Threads:
    """A pool of threads in this process."""

    local, memory = True, math.inf

    def __init__(self, count: int) -> None:
        self.count = self.threads = count
        self._cancelled = ctypes.c_int64(0)
        self._pool = ThreadPoolExecutor(
            count, initializer=setattr, initargs=(_task, "cancelled", self._cancelled)
        )

    def map(
        self, function: Callable[[Any, Item], Answer], shared: Any, items: Iterable[Item]
    ) -> Iterator[Answer]:
        pending: deque[Future[Answer]] = deque()
        for item in items:
            pending.append(self._pool.submit(function, shared, item))
            if len(pending) > 2 * self.count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def brief(self, function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
        """Map over tasks of milliseconds. The caller works too, which saves waking it again."""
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
        closing.join(_SHUTDOWN_WAIT)
        release_scratch()


def scratch(length: int) -> Floats:
    """Return uninitialised memory, which is the caller's until its next call.

    Our own threads keep it between tasks: allocating it again can cost more than the
    arithmetic on it.
    """
    if not hasattr(_task, "cancelled"):
        return np.empty(length)
    thread = threading.get_ident()
    memory = _scratch.pop(thread, None)
    if memory is None or len(memory) < length:
        del memory  # free it before allocating
        memory = np.empty(length)
    _scratch[thread] = memory
    return memory


def release_scratch() -> None:
    """Free the scratch memory. Tasks that are running keep theirs until they end."""
    _scratch.clear()


def cancel_flag() -> int:
    """The address of an integer that is set when this thread's task should stop."""
    return ctypes.addressof(getattr(_task, "cancelled", _NEVER))


def check_cancelled() -> None:
    """Raise if this task should stop. Long tasks call it, so that Ctrl-C need not wait for them."""
    if getattr(_task, "cancelled", _NEVER).value:
        raise KeyboardInterrupt


@contextmanager
def open_workers(threads: int | None, scheduler: Any = None) -> Iterator[Workers]:
    """Open a pool of threads, or of dask workers if `scheduler` is an address or a client."""
    count = thread_count(threads)
    workers = Threads(count) if scheduler is None else _dask_workers(scheduler, count)
    try:
        with one_blas_thread():
            yield workers
    except OSError:  # numba is imported on first use, and fails so without executable memory
        check_executable_memory()
        raise
    finally:
        workers.close()


def _dask_workers(scheduler: Any, threads: int) -> Any:
    try:
        from vrr_tn.runtime.dask_workers import DaskWorkers
    except ImportError as error:
        raise InputError(
            f"{option('scheduler')} needs dask.distributed ({error}). "
            "Install the extra: pip install 'vrr-tn[cluster]'."
        ) from None
    cluster = DaskWorkers(scheduler)
    cluster.here = Threads(min(threads, cluster.threads))  # memory is planned for no more
    return cluster
