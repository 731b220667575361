"""Tell the user how far an ensemble has come."""

import logging
import time

from vrr_tn.reports import duration
from vrr_tn.runtime.bar import has_bar, show_stage

log = logging.getLogger("vrr_tn")

#: Few enough lines for a log file, and enough to see that the run is alive.
_SECONDS_BETWEEN_REPORTS = 2


class Pace:
    """Batches end in waves, one for each thread. The first wave compiles, so it is not timed."""

    def __init__(self, total: int, threads: int) -> None:
        self._total, self._threads, self._batches = total, threads, 0
        self._reported = time.monotonic()
        self._warm: tuple[float, int] | None = None  # the time and the count after the first wave

    def show(self, done: int) -> None:
        """Call it after each batch."""
        self._batches += 1
        if self._batches % self._threads:
            return
        now, left = time.monotonic(), ""
        if self._warm is None:
            self._warm = now, done
        else:
            since, before = self._warm
            seconds = (now - since) * (self._total - done) / (done - before)
            left = f", about {duration(seconds)} to go"
        text = f"{done} of {self._total} realisations{left}"
        show_stage("Simulating", done / self._total, text)
        if not has_bar() and now > self._reported + _SECONDS_BETWEEN_REPORTS:
            self._reported = now
            log.info("%s", text)
