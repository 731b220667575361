import numpy as np
import psutil
import pytest

from vrr_tn import InputError
from vrr_tn.runtime import memory
from vrr_tn.runtime.memory import budget, format_bytes


def test_sizes_are_read_as_people_write_them():
    sizes = {"8GB": 8e9, "500 MiB": 500 * 2**20, "2g": 2e9, " 1.5Gi ": 3 * 2**29, ".5 tb": 5e11}
    sizes |= {"4e9": 4e9, "100B": 100, "0.3GB": 3e8, 12345: 12345, 2.5e9: 2.5e9, np.int64(7): 7}
    assert {text: budget(text) for text in sizes} == sizes


@pytest.mark.parametrize(
    "size", ["8", "", "lots", "-1GB", "0GB", "1,5GB", "8 GBs", 0, np.nan, np.inf, True]
)
def test_a_senseless_size_is_refused(size):
    with pytest.raises(InputError, match=r"--memory cannot be .* such as 8GB"):
        budget(size)


def test_the_default_is_a_share_of_the_tightest_limit(monkeypatch):
    assert 0 < budget(None) < psutil.virtual_memory().total
    monkeypatch.setattr(memory, "_cgroup_room", lambda: [5000, 1000])
    assert budget(None) == 800


@pytest.mark.parametrize(
    ("groups", "files", "room"),
    [
        (  # version 2: a job's limit lies on a parent of the process's own group
            "0::/job/step",
            {
                "job/step/memory.max": "max",
                "job/memory.max": "1000",
                "job/memory.current": "600",
                "job/memory.stat": "active_file 7\ninactive_file 250",
            },
            [650],
        ),
        (  # version 1: a container sees its own group at the top
            "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a",
            {
                "memory/memory.limit_in_bytes": "2000",
                "memory/memory.usage_in_bytes": "500",
                "memory/memory.stat": "inactive_file 1\ntotal_inactive_file 100",
            },
            [1600],
        ),
        ("", {}, []),
    ],
)
def test_control_groups(tmp_path, groups, files, room):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(memory._cgroup_room(tmp_path)) == room


def test_sizes_are_printed_with_three_digits():
    texts = {0: "0 B", 999: "999 B", 999_600: "1 MB", np.int64(1_254_000_000): "1.25 GB"}
    texts |= {3e20: "300 EB", 1e21: "1.00e+21 B", 7 * 10**400: "7.00e+400 B"}
    assert {size: format_bytes(size) for size in texts} == texts


def test_a_printed_size_reads_back():
    for size in 10 ** np.random.default_rng(0).uniform(3, 20, 200):
        assert budget(format_bytes(size)) == pytest.approx(size, rel=5e-3)
