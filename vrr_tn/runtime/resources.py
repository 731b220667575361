"""The memory and the cores that a run may use, within the limits of its container or batch job."""

import math
import numbers
import os
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path, PurePosixPath

import psutil

from vrr_tn import limits
from vrr_tn.errors import InputError, whole_number
from vrr_tn.keywords import option

#: The share of the free memory that a run takes. The rest is for other programs
#: and for errors in our estimate.
SAFE_SHARE = 0.8

_PREFIXES = "kmgtpe"
_SIZE = re.compile(rf"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{{1,2}})?)\s*(?:([{_PREFIXES}])(i?))?(b?)")

#: Where /proc and /sys are.
ROOT = Path("/")

# For each version of cgroups: the limits, the usage, and the parts of it that the kernel can drop.
_MEMORY = {
    1: (["memory.limit_in_bytes"], "memory.usage_in_bytes", "total_(?:in)?active_file"),
    2: (["memory.max", "memory.high"], "memory.current", "(?:in)?active_file|slab_reclaimable"),
}
_SLURM_UNITS = {"K": 2**10, "": 2**20, "M": 2**20, "G": 2**30, "T": 2**40}


def budget(memory: str | int | float | None) -> int:
    """Convert "8GB", "500 MiB", "2g" or a number to bytes. None means most of the free memory."""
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


def format_bytes(n: int | float) -> str:
    """Format a size with three digits, as in "1.25 GB". Beyond exabytes it has a power of ten."""
    size = Decimal(n if isinstance(n, int) else float(n))  # an int may be beyond any float
    if not size.is_finite():
        return "more than 1e+308 B"
    for unit in ("B", "kB", "MB", "GB", "TB", "PB", "EB"):
        if size < Decimal("999.5"):
            return f"{float(size):.3g} {unit}"
        size /= 1000
    return f"{size * 1000**7:.2e} B"


def available() -> int:
    """The bytes that this process can still take, within the limits of its container or job."""
    job = [most - psutil.Process().memory_info().rss for most in slurm_memory()]
    return max(0, min([psutil.virtual_memory().available, *cgroup_room(), *job, *_address_room()]))


def thread_count(threads: int | None) -> int:
    """Check the option `threads`. For None, count the cores that this process may use."""
    if threads is not None:
        return whole_number(option("threads"), threads, 1, limits.THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *cgroup_cores(), *slurm_cores()])


def _address_room() -> Iterator[int]:
    """The bytes that are left under `ulimit -v`, with which some batch systems limit a job."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        most, _ = process.rlimit(psutil.RLIMIT_AS)
        if most != psutil.RLIM_INFINITY:
            yield most - process.memory_info().vms


def cgroup_room() -> Iterator[int]:
    """The bytes that are left under each cgroup limit. Above `memory.high` a process stalls."""
    for version, folder in _cgroups("memory"):
        limits, usage, droppable = _MEMORY[version]
        for limit in limits:
            if (most := _text(folder / limit)).isdecimal():
                cached = re.findall(rf"(?m)^(?:{droppable}) (\d+)$", _text(folder / "memory.stat"))
                used = _count(_text(folder / usage)) - sum(map(int, cached))
                yield int(most) - max(0, used)


def cgroup_cores() -> Iterator[int]:
    """Each cgroup quota of processor time, rounded up to whole cores."""
    for version, folder in _cgroups("cpu"):
        if version == 1:
            quota, period = (_text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period"))
        else:
            quota, _, period = _text(folder / "cpu.max").partition(" ")
        if _count(quota) and _count(period):
            yield math.ceil(int(quota) / int(period))


def slurm_cores() -> Iterator[int]:
    """The cores of the SLURM task, and of the job on this node. Not every site enforces them."""
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if cores := _count(os.environ.get(name, "")):
            yield cores


def slurm_memory() -> Iterator[int]:
    """The bytes that the SLURM job asked for. Zero stands for the whole node."""
    for name, times in (("NODE", 1), ("CPU", min(slurm_cores(), default=1))):
        text = os.environ.get(f"SLURM_MEM_PER_{name}", "").strip().upper()
        if (size := re.fullmatch(r"(\d+)([KMGT]?)B?", text)) and int(size[1]):
            yield times * int(size[1]) * _SLURM_UNITS[size[2]]


def _parse(text: str) -> int | None:
    match = _SIZE.fullmatch(text.strip().lower())
    if not match:
        return None
    number, prefix, binary, byte = match.groups()
    if not prefix and not byte and float(number) < 1e6:  # "8" hardly means eight bytes
        return None
    power = _PREFIXES.index(prefix) + 1 if prefix else 0
    return int(Decimal(number) * (1024 if binary else 1000) ** power)


def _cgroups(controller: str) -> Iterator[tuple[int, Path]]:
    """The version and the folder of this process's control group, and of each one above it."""
    for line in _text(ROOT / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and controller not in controllers.split(","):
            continue
        mount = ROOT / "sys/fs/cgroup" / controllers
        if not os.path.isdir(mount):  # "cpu,cpuacct" may be mounted under either name
            mount = mount.with_name(controller)
        own = PurePosixPath(group.lstrip("/"))
        for level in (own, *own.parents):
            yield 1 if controllers else 2, mount / level


def _count(text: str) -> int:
    """Parse a limit. It is zero for "max", "-1" and all else that sets none."""
    return int(text) if text.strip().isdecimal() else 0


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
