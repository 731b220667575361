"""Budgets of memory and threads, in containers and batch jobs too."""

import os

import numpy as np
import psutil
import pytest

from vrr_tn import InputError
from vrr_tn.runtime import resources
from vrr_tn.runtime.resources import budget, format_bytes, thread_count


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Set up the control groups and the job of a machine with 64 cores."""

    def set_up(groups="", files=None, **job):
        files = {f"sys/fs/cgroup/{name}": text for name, text in (files or {}).items()}
        for name, text in {"proc/self/cgroup": groups, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")
        for name, value in job.items():
            monkeypatch.setenv(f"SLURM_{name}", value)

    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(resources, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    return set_up


def test_sizes_are_read_as_people_write_them():
    sizes = {"8GB": 8e9, "500 MiB": 500 * 2**20, "2g": 2e9, " 1.5Gi ": 3 * 2**29, ".5 tb": 5e11}
    sizes |= {"4e9": 4e9, "100B": 100, "0.3GB": 3e8, 12345: 12345, 2.5e9: 2.5e9, np.int64(7): 7}
    assert {text: budget(text) for text in sizes} == sizes


@pytest.mark.parametrize(
    "size", ["8", "", "lots", "-1GB", "0GB", "1,5GB", "8 GBs", 0, np.nan, np.inf, True]
)
def test_a_senseless_size_is_refused(size):
    with pytest.raises(InputError, match=r"`memory` cannot be .* such as 8GB"):
        budget(size)


def test_the_default_is_a_share_of_the_tightest_limit(machine):
    assert 0 < budget(None) < psutil.virtual_memory().total
    machine("0::/job", {"job/memory.max": "5000", "memory.high": "1000"}, MEM_PER_NODE="64000")
    assert budget(None) == 800
    assert budget("1GB") == 1e9


@pytest.mark.parametrize(
    ("groups", "files", "room"),
    [
        (  # version 2: a job's limit lies on a parent of the process's own group
            "0::/job/step",
            {
                "job/step/memory.max": "max",
                "job/memory.max": "1000",
                "job/memory.current": "600",
                "job/memory.stat": "file 300\nactive_file 7\ninactive_file 250\nactive_anon 300",
            },
            [657],
        ),
        (  # a job that has read many files, and is throttled before it is killed
            "0::/",
            {
                "memory.max": "8000",
                "memory.high": "7000",
                "memory.current": "7000",
                "memory.stat": "active_file 6800\nslab_reclaimable 100\nslab_unreclaimable 50",
            },
            [7900, 6900],
        ),
        (  # version 1: a container sees its own group at the top
            "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a",
            {
                "memory/memory.limit_in_bytes": "2000",
                "memory/memory.usage_in_bytes": "500",
                "memory/memory.stat": "active_file 1\ntotal_inactive_file 70\ntotal_active_file 30",
            },
            [1600],
        ),
        ("", {}, []),
        ("nonsense", {"memory.max": "much"}, []),
    ],
)
def test_control_groups(machine, groups, files, room):
    machine(groups, files)
    assert list(resources.cgroup_room()) == room


def quota(folder, microseconds):
    return {f"{folder}/cpu.cfs_quota_us": microseconds, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files", "job", "threads"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, {}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, {}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, {}, 64),
        ("3:cpuset:/\n2:cpu,cpuacct:/docker/a", quota("cpu,cpuacct", "400000"), {}, 4),
        ("2:cpuacct,cpu:/a", quota("cpu/a", "200000"), {}, 2),
        ("2:cpu:/", quota("cpu", "-1"), {}, 64),
        ("", {}, {"CPUS_PER_TASK": "6", "CPUS_ON_NODE": "24"}, 6),
        ("", {}, {"CPUS_ON_NODE": "24"}, 24),
        ("0::/", {"cpu.max": "200000 100000"}, {"CPUS_PER_TASK": "6"}, 2),
        ("", {}, {"CPUS_PER_TASK": "", "CPUS_ON_NODE": "0"}, 64),
    ],
)
def test_threads_keep_to_the_cores_that_were_granted(machine, groups, files, job, threads):
    machine(groups, files, **job)
    assert thread_count(None) == threads
    assert thread_count(5) == 5


@pytest.mark.parametrize(
    ("job", "mebibytes"),
    [
        ({"MEM_PER_NODE": "4096"}, [4096]),
        ({"MEM_PER_NODE": "4G"}, [4096]),
        ({"MEM_PER_CPU": "500", "CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8"}, [2000]),
        ({"MEM_PER_CPU": "500", "CPUS_ON_NODE": "8"}, [4000]),
        ({"MEM_PER_CPU": "500"}, [500]),
        ({"MEM_PER_NODE": "0", "MEM_PER_CPU": "plenty"}, []),
    ],
)
def test_the_memory_of_a_slurm_job(machine, job, mebibytes):
    machine(**job)
    assert [size / 2**20 for size in resources.slurm_memory()] == mebibytes


def test_what_the_process_holds_counts_against_its_job(machine):
    machine(MEM_PER_NODE=str(psutil.Process().memory_info().rss // 2**20 + 100))
    assert budget(None) == pytest.approx(0.8 * 100 * 2**20, rel=0.05)


def test_sizes_are_printed_with_three_digits():
    texts = {0: "0 B", 999: "999 B", 999_600: "1 MB", np.int64(1_254_000_000): "1.25 GB"}
    texts |= {3e20: "300 EB", 1e21: "1.00e+21 B", 7 * 10**400: "7.00e+400 B"}
    assert {size: format_bytes(size) for size in texts} == texts


def test_a_printed_size_reads_back():
    for size in 10 ** np.random.default_rng(0).uniform(3, 20, 200):
        assert budget(format_bytes(size)) == pytest.approx(size, rel=5e-3)
