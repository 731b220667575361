"""The `vrr-tn` command. It listens for Ctrl-C first, and imports the rest after that."""

import atexit
import gc
import os
from collections.abc import Sequence

from vrr_tn.limits import ONE_THREAD
from vrr_tn.runtime.interrupts import INTERRUPTED, Interrupts


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status.

    Without `arguments` it is the process's own command, and may end the process on Ctrl-C.
    """
    interrupts = Interrupts(owns=arguments is None)
    if arguments is None:
        gc.set_threshold(100_000)  # importing numba sets off collections that find nothing
        atexit.register(gc.freeze)  # and so does shutting down
        os.environ.update(ONE_THREAD)  # a command starts its own threads, as --threads allows
    try:
        interrupts.listen()
        from vrr_tn.cli.commands import run

        status = run(arguments, interrupts)
        if not interrupts.received:
            return status
    except KeyboardInterrupt:
        pass
    except Exception:
        if not interrupts.received:  # else a library has turned Ctrl-C into its own error
            raise
    finally:
        interrupts.close()
    interrupts.announce()
    return INTERRUPTED
