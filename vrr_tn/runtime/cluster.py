"""Run tasks on the workers of a dask scheduler. Importing this needs the extra `cluster`."""

import asyncio
import pickle
import pkgutil
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker, Security, rpc
from threadpoolctl import threadpool_limits

from vrr_tn._version import __version__
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.runtime.roster import Roster
from vrr_tn.runtime.stop import aside

#: A scheduler that runs answers long before this.
CONNECT_SECONDS = 10
#: Time enough for workers that are starting to join.
WORKER_SECONDS = 30
#: Seconds in which a paused worker that has nothing left to do would have freed its memory.
PAUSE_SECONDS = 10
#: Between two looks for workers: no burden on the scheduler, and no wait that a user would notice.
_POLL_SECONDS = 0.1


def _resuming() -> str:
    return (
        f"A run with {option('out')} continues from its last checkpoint with "
        f"{option('resume', True)}."
    )


@dataclass
class _Job:
    """What all tasks of a call share, in a form that dask does not search for keys."""

    function: Callable[[Any, Any], Any]
    shared: Any


@dataclass
class _Task:
    item: Any
    future: Future
    worker: str


def _run(item: Any, job: _Job, *lasting: _Job) -> Any:
    threadpool_limits(1)  # never restored, since the worker's other threads run tasks too
    return job.function((lasting[0].shared, job.shared) if lasting else job.shared, item)


class Cluster:
    local = False

    def __init__(self, scheduler: Any) -> None:
        self._lasting: tuple[Any, Future] | None = None
        self._owned = not isinstance(scheduler, Client)
        self._client = _connect(scheduler) if self._owned else scheduler
        if self._client.status != "running" or self._client.asynchronous:
            raise InputError("The dask client is closed or asynchronous. Give an open, plain one.")
        self._address = self._client.scheduler.address
        self._roster = Roster(self._client)
        try:
            with self._in_touch():
                threads = self._workers().values()
                self.count, self.threads = sum(threads), max(threads)
                self._check_versions()
                self.memory = self._roster.memory()
        except BaseException:
            self.close()
            raise

    def map(
        self,
        function: Callable[[Any, Any], Any],
        shared: Any,
        items: Iterable[Any],
        lasting: Any = None,
    ) -> Iterator[Any]:
        pending = deque[_Task]()

        def send() -> list[Future]:
            job = self._share(_Job(function, shared))
            return [job] if lasting is None else [job, self._keep(_Job(function, lasting))]

        def first_answer() -> Any:
            with self._in_touch():
                while not _finishes(pending[0].future):
                    self._rescue(pending, data, send)
            return self._answer(pending.popleft().future)

        data = send()
        try:
            for item in items:
                pending.append(self._submit(item, data, pending))
                while len(pending) > 2 * sum(self._roster.running().values()):
                    yield first_answer()
            while pending:
                yield first_answer()
        finally:
            for future in [data[0], *(task.future for task in pending)]:
                future.release()

    def close(self) -> None:
        self._lasting = None
        if self._owned:
            with suppress(OSError):
                self._client.close()

    def _submit(self, item: Any, data: list[Future], pending: Iterable[_Task]) -> _Task:
        with self._in_touch():
            workers = self._workers()
            # Left to itself, dask would keep the tasks where the shared data already are.
            busy = Counter(task.worker for task in pending if not task.future.done())
            worker = min(workers, key=lambda w: busy[w] / workers[w])
            place = {"workers": [worker], "allow_other_workers": True}
            key = f"vrr_tn-{uuid.uuid4().hex}"
            return _Task(
                item, self._client.submit(partial(_run, item), *data, key=key, **place), worker
            )

    def _rescue(
        self, pending: deque[_Task], data: list[Future], send: Callable[[], list[Future]]
    ) -> None:
        """Submit again what waits on paused workers. Dask may leave it there for ever."""
        self._workers()
        idle = [worker for worker, at_work in self._roster.paused().items() if not at_work]
        if not idle:
            return
        stuck = {key for keys in self._client.processing(idle).values() for key in keys}
        if any(future.key in stuck for future in data):
            self._lasting = None
            data[:] = send()
            stuck = {task.future.key for task in pending}
        for n, task in enumerate(list(pending)):
            if task.future.key in stuck and not task.future.done():
                pending[n] = self._submit(task.item, data, pending)
                task.future.release()

    def _keep(self, job: _Job) -> Future:
        """Send it unless it is what was last kept. Dask forgets that when its future goes."""
        if self._lasting is None or self._lasting[0] is not job.shared:
            self._lasting = job.shared, self._share(job)
        return self._lasting[1]

    def _share(self, job: _Job) -> Future:
        """Send the job as a task, not scattered, so that the scheduler can replace lost copies."""
        data = cloudpickle.dumps(job)
        with self._in_touch(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(partial(pickle.loads, data), key=f"job-{uuid.uuid4().hex}")

    def _answer(self, future: Future) -> Any:
        """Of a task that has ended."""
        try:
            with self._in_touch():
                if future.status != "error":
                    return future.result()
                error = future.exception()
        finally:
            future.release()
        if isinstance(error, KilledWorker):
            raise InputError(
                f"Workers of {self._address} keep dying on the same task, most likely for want of "
                f"memory. Give them more, or lower {option('memory')}. {_resuming()}"
            )
        raise error

    def _workers(self) -> dict[str, int]:
        """The threads of each worker that takes tasks, once there is one."""
        since = time.monotonic()
        while True:
            self._roster.refresh()
            if workers := self._roster.running():
                return workers
            paused, now = self._roster.paused(), time.monotonic()
            if any(paused.values()):  # the end of a task may free enough
                since = now
            if paused and now > since + PAUSE_SECONDS:
                raise InputError(
                    f"Every worker of {self._address} has paused for want of memory. Start them "
                    f"again with a higher --memory-limit, or lower {option('memory')}. "
                    f"{_resuming()}"
                )
            if now > since + WORKER_SECONDS:
                raise InputError(
                    f"The scheduler at {self._address} has had no workers for {WORKER_SECONDS} s. "
                    f"Start some with `dask worker {self._address}`. {_resuming()}"
                )
            time.sleep(_POLL_SECONDS)

    def _check_versions(self) -> None:
        found = self._client.run(pkgutil.resolve_name, "vrr_tn:__version__", on_error="return")
        for worker, version in found.items():
            if version != __version__ and not isinstance(version, OSError):  # that one just died
                has = f"vrr-tn {version}" if isinstance(version, str) else "no vrr-tn"
                raise InputError(
                    f"The worker {worker} has {has}. Install vrr-tn {__version__} on every worker."
                )

    @contextmanager
    def _in_touch(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise InputError(
                f"Lost the scheduler at {self._address}. Start it again. {_resuming()}"
            ) from None


def _finishes(future: Future) -> bool:
    with suppress(TimeoutError):
        future.exception(timeout=1)  # waits, but fetches no answer
    return future.done()


def _connect(address: Any) -> Client:
    example = "Give the address that `dask scheduler` prints, such as tcp://10.0.0.1:8786"
    if not isinstance(address, str) or not address.strip():
        raise InputError(
            f"{option('scheduler')} cannot be {address!r}. {example}, or a dask Client."
        )
    address = address.strip()
    try:
        role = aside(lambda: asyncio.run(_role(address)))  # a notebook has a loop on this thread
        if role == "Scheduler":
            return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise InputError(
            f"No dask scheduler answered at {address!r} within {CONNECT_SECONDS} s. {example}."
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{option('scheduler')} cannot be {address!r} ({error}). {example}."
        ) from None
    raise InputError(f"{address!r} is a dask {role.lower()}, not a scheduler. {example}.")


async def _role(address: str) -> str:
    """What listens at `address`. A Client would wait for ever on a server that stays silent."""
    async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
        return (await asyncio.wait_for(server.identity(), CONNECT_SECONDS))["type"]
