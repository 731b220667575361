"""How much memory a run may take."""

import numbers
import re
from collections.abc import Iterator
from decimal import Decimal

import psutil

from vrr_tn import limits
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.runtime.allowance import cgroup_room, slurm_memory

#: Of the free memory. The rest is for other programs, and for what our forecast misses.
SAFE_SHARE = 0.8

_PREFIXES = "kmgtpe"
_SIZE = re.compile(rf"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{{1,2}})?)\s*(?:([{_PREFIXES}])(i?))?(b?)")


def budget(memory: str | int | float | None) -> int:
    """Bytes for "8GB", "500 MiB", "2g" or a number of bytes; for None, most of what is free."""
    if memory is None:
        return int(SAFE_SHARE * available())
    size = _parse(memory) if isinstance(memory, str) else memory
    if (
        isinstance(size, bool)
        or not isinstance(size, numbers.Real)
        or not 1 <= size <= limits.MEMORY_BYTES
    ):
        raise InputError(
            f"{option('memory')} cannot be {memory!r}. Give a size with its unit, such as 8GB or "
            "500MiB."
        )
    return int(size)


def _parse(text: str) -> int | None:
    match = _SIZE.fullmatch(text.strip().lower())
    if not match:
        return None
    number, prefix, binary, byte = match.groups()
    if not prefix and not byte and float(number) < 1e6:  # "8" hardly means eight bytes
        return None
    power = _PREFIXES.index(prefix) + 1 if prefix else 0
    return int(Decimal(number) * (1024 if binary else 1000) ** power)


def available() -> int:
    """Bytes that this process can still take, within the limits of its container or job."""
    job = [most - psutil.Process().memory_info().rss for most in slurm_memory()]
    return max(0, min([psutil.virtual_memory().available, *cgroup_room(), *job, *_address_room()]))


def _address_room() -> Iterator[int]:
    """What is left under `ulimit -v`, with which some batch systems limit a job."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        most, _ = process.rlimit(psutil.RLIMIT_AS)
        if most != psutil.RLIM_INFINITY:
            yield most - process.memory_info().vms


def format_bytes(n: int | float) -> str:
    """Three digits in decimal units, as in "1.25 GB"; powers of ten beyond exabytes."""
    size = Decimal(n if isinstance(n, int) else float(n))  # an int may be beyond any float
    if not size.is_finite():
        return "more than 1e+308 B"
    for unit in ("B", "kB", "MB", "GB", "TB", "PB", "EB"):
        if size < Decimal("999.5"):
            return f"{float(size):.3g} {unit}"
        size /= 1000
    return f"{size * 1000**7:.2e} B"
