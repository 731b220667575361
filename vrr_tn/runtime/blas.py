"""Keep BLAS, the library for matrix products, to one thread. More only compete with our own.

threadpoolctl reaches only the libraries that are loaded. SciPy has a BLAS of its own, which may
load in the middle of a run. Such a library takes its number of threads from the environment.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

from vrr_tn.limits import ONE_THREAD
from vrr_tn.runtime.resources import thread_count

_lock, _limit, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit every BLAS, loaded now or later. Of calls that overlap, the last lifts the limit."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_limited())
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


def limit_for_good() -> None:
    """Limit every BLAS of this process, loaded now or later."""
    os.environ.update(ONE_THREAD)
    ThreadpoolController().limit(limits=1)


@contextmanager
def _limited() -> Iterator[None]:
    variables = {name: os.environ.get(name) for name in ONE_THREAD}
    before = {one.filepath: one.num_threads for one in ThreadpoolController().lib_controllers}
    limit_for_good()
    try:
        yield
    finally:
        for name, value in variables.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        # A library that was loaded meanwhile gets as many threads as the others had.
        usual = min(filter(None, before.values()), default=thread_count(None))
        for library in ThreadpoolController().lib_controllers:
            library.set_num_threads(before.get(library.filepath) or usual)
