"""The cores and the memory that a container or a batch job allows this process."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

ROOT = Path("/")

# For each version of cgroups: the limits, the usage, and the parts of it that the kernel can drop.
_MEMORY = {
    1: (["memory.limit_in_bytes"], "memory.usage_in_bytes", "total_(?:in)?active_file"),
    2: (["memory.max", "memory.high"], "memory.current", "(?:in)?active_file|slab_reclaimable"),
}
_SLURM_UNITS = {"K": 2**10, "": 2**20, "M": 2**20, "G": 2**30, "T": 2**40}


def cgroup_room() -> Iterator[int]:
    """The bytes that are left under each limit. Above `memory.high` a process all but stops."""
    for version, folder in _groups("memory"):
        limits, usage, droppable = _MEMORY[version]
        for limit in limits:
            if (most := _text(folder / limit)).isdecimal():
                cached = re.findall(rf"(?m)^(?:{droppable}) (\d+)$", _text(folder / "memory.stat"))
                used = _count(_text(folder / usage)) - sum(map(int, cached))
                yield int(most) - max(0, used)


def cgroup_cores() -> Iterator[int]:
    """Each quota of processor time, rounded up to whole cores."""
    for version, folder in _groups("cpu"):
        if version == 1:
            quota, period = (_text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period"))
        else:
            quota, _, period = _text(folder / "cpu.max").partition(" ")
        if _count(quota) and _count(period):
            yield math.ceil(int(quota) / int(period))


def slurm_cores() -> Iterator[int]:
    """Those of the task, and of the job on this node. Not every site binds a job to its cores."""
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if cores := _count(os.environ.get(name, "")):
            yield cores


def slurm_memory() -> Iterator[int]:
    """The bytes that the job asked for. Zero stands for the whole node."""
    for name, times in (("NODE", 1), ("CPU", min(slurm_cores(), default=1))):
        text = os.environ.get(f"SLURM_MEM_PER_{name}", "").strip().upper()
        if (size := re.fullmatch(r"(\d+)([KMGT]?)B?", text)) and int(size[1]):
            yield times * int(size[1]) * _SLURM_UNITS[size[2]]


def _groups(controller: str) -> Iterator[tuple[int, Path]]:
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
    """Zero for "max", "-1" and all else that sets no limit."""
    return int(text) if text.strip().isdecimal() else 0


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
