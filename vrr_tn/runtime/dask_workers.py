"""Run tasks on the workers of a dask scheduler. Importing this needs the extra `cluster`."""

import asyncio
import logging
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

from vrr_tn._version import __version__
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.runtime.blas import limit_for_good
from vrr_tn.runtime.interrupts import run_in_thread
from vrr_tn.runtime.resources import budget, format_bytes

log = logging.getLogger("vrr_tn")

#: The share of its limit at which dask has a worker spill to disk. At 0.8 it pauses it.
_USABLE_SHARE = 0.7
#: Seconds between two requests for the workers' states, which are large on a large cluster.
_REFRESH_SECONDS = 0.5
_BUSY_STATES = ("executing", "long-running")
#: Seconds to wait for a scheduler. One that is running answers much sooner.
CONNECT_SECONDS = 10
#: Seconds to wait for workers that are starting.
WORKER_SECONDS = 30
#: Seconds in which a paused worker that has nothing left to do would have freed its memory.
PAUSE_SECONDS = 10
#: Seconds between two checks while there is no worker.
_POLL_SECONDS = 0.1


def _resume_advice() -> str:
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
    """A submitted item, and the worker that it was sent to."""

    item: Any
    future: Future
    worker: str


def _run(item: Any, job: _Job, *lasting: _Job) -> Any:
    limit_for_good()  # since the worker's other threads run tasks too
    return job.function((lasting[0].shared, job.shared) if lasting else job.shared, item)


class DaskWorkers:
    """The workers of a dask scheduler, as a pool of `Workers`."""

    local = False

    def __init__(self, scheduler: Any) -> None:
        self._lasting: tuple[Any, Future] | None = None
        self._owned = not isinstance(scheduler, Client)
        self._client = _connect(scheduler) if self._owned else scheduler
        if self._client.status != "running" or self._client.asynchronous:
            raise InputError("The dask client is closed or asynchronous. Give an open, plain one.")
        self._address = self._client.scheduler.address
        self._states = _WorkerStates(self._client)
        try:
            with self._connected():
                threads = self._workers().values()
                self.count, self.threads = sum(threads), max(threads)
                self._check_versions()
                self.memory = self._states.memory()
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
            with self._connected():
                while not _finishes(pending[0].future):
                    self._resubmit_stuck(pending, data, send)
            return self._answer(pending.popleft().future)

        data = send()
        try:
            for item in items:
                pending.append(self._submit(item, data, pending))
                while len(pending) > 2 * sum(self._states.running().values()):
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
        with self._connected():
            workers = self._workers()
            # Left to itself, dask would keep the tasks where the shared data already are.
            busy = Counter(task.worker for task in pending if not task.future.done())
            worker = min(workers, key=lambda w: busy[w] / workers[w])
            place = {"workers": [worker], "allow_other_workers": True}
            key = f"vrr_tn-{uuid.uuid4().hex}"
            return _Task(
                item, self._client.submit(partial(_run, item), *data, key=key, **place), worker
            )

    def _resubmit_stuck(
        self, pending: deque[_Task], data: list[Future], send: Callable[[], list[Future]]
    ) -> None:
        """Submit again what waits on paused workers. Dask may leave it there for ever."""
        self._workers()
        idle = [worker for worker, at_work in self._states.paused().items() if not at_work]
        if not idle:
            return
        processing = self._client.processing()  # of all: asking for one that has left is an error
        stuck = {key for worker in idle for key in processing.get(worker, ())}
        if any(future.key in stuck for future in data):
            self._lasting = None
            data[:] = send()
            stuck = {task.future.key for task in pending}
        for n, task in enumerate(list(pending)):
            if task.future.key in stuck and not task.future.done():
                pending[n] = self._submit(task.item, data, pending)
                task.future.release()

    def _keep(self, job: _Job) -> Future:
        """Send a job's data unless the workers have them, as they do while its future lives."""
        if self._lasting is None or self._lasting[0] is not job.shared:
            self._lasting = job.shared, self._share(job)
        return self._lasting[1]

    def _share(self, job: _Job) -> Future:
        """Send the job as a task, not scattered, so that the scheduler can replace lost copies."""
        data = cloudpickle.dumps(job)
        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(partial(pickle.loads, data), key=f"job-{uuid.uuid4().hex}")

    def _answer(self, future: Future) -> Any:
        """Fetch the answer of a task that has ended, or raise its error."""
        try:
            with self._connected():
                patience = WORKER_SECONDS
                while future.status != "error":
                    with suppress(TimeoutError):
                        return future.result(timeout=patience)
                    self._workers()  # the last one may have left, and the answer with it
                    patience *= 2  # or else the answer is large, or is being computed again
                error = future.exception()
        finally:
            future.release()
        if isinstance(error, KilledWorker):
            raise InputError(
                f"Workers of {self._address} keep dying on the same task, most likely for lack of "
                f"memory. Give them more, or lower {option('memory')}. {_resume_advice()}"
            )
        raise error

    def _workers(self) -> dict[str, int]:
        """The threads of each worker that takes tasks, once there is one."""
        since = time.monotonic()
        while True:
            self._states.refresh()
            if workers := self._states.running():
                return workers
            paused, now = self._states.paused(), time.monotonic()
            if any(paused.values()):  # the end of a task may free enough
                since = now
            if paused and now > since + PAUSE_SECONDS:
                raise InputError(
                    f"Every worker of {self._address} has paused for lack of memory. Start them "
                    f"again with a higher --memory-limit, or lower {option('memory')}. "
                    f"{_resume_advice()}"
                )
            if now > since + WORKER_SECONDS:
                raise InputError(
                    f"The scheduler at {self._address} has had no workers for {WORKER_SECONDS} s. "
                    f"Start some with `dask worker {self._address}`. {_resume_advice()}"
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
    def _connected(self) -> Iterator[None]:
        """Turn a lost connection into an InputError."""
        try:
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise InputError(
                f"Lost the scheduler at {self._address}. Start it again. {_resume_advice()}"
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
        # A notebook already has an event loop on this thread.
        role = run_in_thread(lambda: asyncio.run(_role(address)))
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
    """Ask what listens at `address`. A Client would wait for ever on a server that stays silent."""
    async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
        return (await asyncio.wait_for(server.identity(), CONNECT_SECONDS))["type"]


class _WorkerStates:
    """What the scheduler knows of its workers: threads, memory, and which have paused."""

    def __init__(self, client: Client) -> None:
        self._client, self._asked = client, -_REFRESH_SECONDS
        self._workers: dict[str, Any] = {}
        self._reported: set[str] = set()

    def refresh(self) -> None:
        if self.running() and time.monotonic() < self._asked + _REFRESH_SECONDS:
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
            address: any(map(worker["metrics"].get("task_counts", {}).get, _BUSY_STATES))
            for address, worker in self._workers.items()
            if worker["status"] == "paused"
        }

    def memory(self) -> float:
        """The smallest budget of a running worker. Those with no limit share their machine."""
        workers = {address: self._workers[address] for address in self.running()}
        shares = [_USABLE_SHARE * w["memory_limit"] for w in workers.values() if w["memory_limit"]]
        if unlimited := [address for address, w in workers.items() if not w["memory_limit"]]:
            neighbours = Counter(worker["host"] for worker in workers.values())
            # All are asked, since dask would wait for a named worker that has left.
            free = self._client.run(budget, None, on_error="ignore")
            shares += [free[a] / neighbours[workers[a]["host"]] for a in unlimited if a in free]
        return min(shares, default=float("inf"))
