"""Run tasks on the workers of a dask scheduler. Importing this needs the extra `cluster`."""

import asyncio
import logging
import pickle
import pkgutil
import threading
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle
from distributed import Client, Future, KilledWorker, Security, rpc

from vrr_tn._version import __version__
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.runtime.blas import limit_for_good
from vrr_tn.runtime.interrupts import run_in_thread
from vrr_tn.runtime.replicas import Original, deal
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
#: Attempts in a row that may bring no answer. Dask allows a task as many.
_ATTEMPTS = 4
#: Up to so many bytes in all, each task carries its changes. Beyond that they are sent once, and
#: the workers fetch them from one another, which takes another trip through the scheduler.
_CARRIED_BYTES = 1e7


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


def _run(item: Any, job: _Job) -> Any:
    limit_for_good()  # since the worker's other threads run tasks too
    return job.function(job.shared, item)


class _Holder:
    """Holds one worker's replica. It is a task's result, so dask frees it when the client lets go
    or dies. Where dask would move it to disk or compute it again, it comes back empty."""

    def __init__(self) -> None:
        self._replica: Any = None
        self._version, self._lock = 0, threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Holder, ()

    def run(self, job: _Job, since: int, version: int, threads: int, items: Any) -> Any:
        """The answers, or None if the job's changes do not lead on from what is held."""
        limit_for_good()
        with self._lock:  # an attempt that was given up may still be running
            if not since <= self._version <= version:
                return None
            self._replica, self._version = self._replica or job.function(job.shared, threads), 0
            answers = self._replica(job.shared, items)
            self._version = version
            return answers


def _run_on_replica(arguments: tuple[int, int, int, Any], holder: _Holder, job: Any) -> Any:
    return holder.run(pickle.loads(job) if isinstance(job, bytes) else job, *arguments)


class DaskWorkers:
    """The workers of a dask scheduler, as a pool of `Workers`."""

    local = False
    here: Any = None  # threads in this process, which are closed with it

    def __init__(self, scheduler: Any) -> None:
        #: For each original and worker, the holder of the replica, and its version.
        self._replicas = WeakKeyDictionary[Original, dict[str, tuple[Future, int]]]()
        self._checked: set[str] = set()
        self._owned = not isinstance(scheduler, Client)
        self._client = _connect(scheduler) if self._owned else scheduler
        if self._client.status != "running" or self._client.asynchronous:
            raise InputError("The dask client is closed or asynchronous. Give an open, plain one.")
        self._address = self._client.scheduler.address
        self._states = _WorkerStates(self._client)
        try:
            with self._connected():
                counts = self._workers().values()
                self.count, self.threads = sum(counts), max(counts)
                self.memory = self._states.memory()
        except BaseException:
            self.close()
            raise

    def map(
        self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]
    ) -> Iterator[Any]:
        pending = deque[_Task]()

        def send() -> list[Future]:
            return [self._share(cloudpickle.dumps(_Job(function, shared)))]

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

    def share_out(
        self, original: Original, items: Sequence[Any], costs: Sequence[float]
    ) -> list[Any]:
        """One task for each worker, which runs its items on all its threads."""
        answers: dict[int, Any] = {}
        failures = 0
        while left := {n: cost for n, cost in enumerate(costs) if n not in answers}:
            if failures == _ATTEMPTS:
                with self._connected():
                    self._states.refresh(at_once=True)  # the scheduler itself may be what is lost
                raise self._dying()
            found = self._attempt(original, items, left)
            answers, failures = answers | found, 0 if found else failures + 1
        return [answers[n] for n in range(len(items))]

    def _attempt(
        self, original: Original, items: Sequence[Any], costs: dict[int, float]
    ) -> dict[int, Any]:
        """Deal some items to the workers, and return the answers that are not lost.

        Each task is tied to its worker, since no other has its replica.
        """
        replicas = self._replicas.setdefault(original, {})
        changes: dict[int, bytes | _Task] = {}  # by the version that they lead on from
        tasks: dict[str, tuple[Future, bytes | _Task]] = {}
        try:
            with self._connected():
                threads = {w: min(n, self.threads) for w, n in self._workers().items()}
                for worker in replicas.keys() - threads.keys():
                    replicas.pop(worker)[0].release()
                for worker, hand in (hands := deal(costs, threads)).items():
                    if worker not in replicas:
                        replicas[worker] = self._send(_Holder, workers=[worker]), 0
                    holder, since = replicas[worker]
                    if since not in changes:
                        job = cloudpickle.dumps(_Job(original.replica, original.changes(since)))
                        changes[since] = job
                        if len(job) * len(hands) > _CARRIED_BYTES:
                            changes[since] = _Task(None, self._share(job, workers=[worker]), worker)
                    own = since, original.version, threads[worker], [items[n] for n in hand]
                    run, data = partial(_run_on_replica, own), changes[since]
                    carried = data.future if isinstance(data, _Task) else data
                    tasks[worker] = self._send(run, holder, carried, workers=[worker]), data
                arrived = self._collect(tasks)
            for future, _ in tasks.values():
                if future.status == "error":
                    self._answer(future)  # raises it
        finally:
            shared = [data.future for data in changes.values() if isinstance(data, _Task)]
            for future in [*shared, *(own for own, _ in tasks.values())]:
                future.release()
        answers: dict[int, Any] = {}
        for worker, found in arrived.items():
            replicas[worker] = replicas[worker][0], 0 if found is None else original.version
            answers.update(zip(hands[worker], found or (), strict=False))
        return answers

    def _collect(self, tasks: dict[str, tuple[Future, bytes | _Task]]) -> dict[str, Any]:
        """Fetch each worker's answer as it comes, unless that worker or its changes are lost."""

        async def fetch(future: Future) -> Any:
            return await future

        loop: Any = self._client.loop
        fetches = {
            worker: asyncio.run_coroutine_threadsafe(fetch(future), loop.asyncio_loop)
            for worker, (future, _) in tasks.items()
        }
        while wait(fetches.values(), _REFRESH_SECONDS).not_done:
            self._states.refresh()
            for worker, (future, data) in tasks.items():
                starved = (
                    isinstance(data, _Task)
                    and not data.future.done()
                    and self._is_lost(data.future, data.worker)
                )
                waiting = worker in fetches and not fetches[worker].done()
                if waiting and (starved or self._is_lost(future, worker)):
                    del fetches[worker]
        ended = {worker: own for worker, own in fetches.items() if not own.cancelled()}
        return {worker: own.result() for worker, own in ended.items() if not own.exception()}

    def _is_lost(self, future: Future, worker: str) -> bool:
        """Whether a task waits in vain for its worker. A paused one ends what it has begun."""
        if worker in (paused := self._states.paused()):
            return not (paused[worker] or future.done())
        return worker not in self._states.running()

    def close(self) -> None:
        for replicas in self._replicas.values():
            for holder, _ in replicas.values():
                holder.release()
        if self.here:
            self.here.close()
        if self._owned:
            with suppress(OSError):
                self._client.close()

    def _submit(self, item: Any, data: list[Future], pending: Iterable[_Task]) -> _Task:
        with self._connected():
            workers = self._workers()
            # Left to itself, dask would keep the tasks where the shared data already are.
            busy = Counter(task.worker for task in pending if not task.future.done())
            worker = min(workers, key=lambda w: busy[w] / workers[w])
            future = self._send(
                partial(_run, item), *data, workers=[worker], allow_other_workers=True
            )
            return _Task(item, future, worker)

    def _send(self, function: Callable[..., Any], *data: Any, **place: Any) -> Future:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *data, key=f"vrr_tn-{uuid.uuid4().hex}", **place)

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
            data[:] = send()
            stuck = {task.future.key for task in pending}
        for n, task in enumerate(list(pending)):
            if task.future.key in stuck and not task.future.done():
                pending[n] = self._submit(task.item, data, pending)
                task.future.release()

    def _share(self, job: bytes, **place: Any) -> Future:
        """Send a pickled job as a task, not scattered, so that lost copies can be replaced."""
        with self._connected():
            return self._send(partial(pickle.loads, job), **place)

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
        raise self._dying() if isinstance(error, KilledWorker) else error

    def _dying(self) -> InputError:
        return InputError(
            f"Workers of {self._address} keep dying on the same task, most likely for lack of "
            f"memory. Give them more, or lower {option('memory')}. {_resume_advice()}"
        )

    def _workers(self) -> dict[str, int]:
        """The threads of each worker that takes tasks, once there is one."""
        since = time.monotonic()
        while True:
            self._states.refresh()
            if workers := self._states.running():
                if workers.keys() - self._checked:
                    self._check_versions()
                    self._checked.update(workers)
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

    def refresh(self, *, at_once: bool = False) -> None:
        if not at_once and self.running() and time.monotonic() < self._asked + _REFRESH_SECONDS:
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
