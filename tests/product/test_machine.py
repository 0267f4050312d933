import os
import subprocess
import sys

import pytest

from prismless import InputError, machine

STEP = "slurm/job_7/step_0/task_0"


def lay_out(monkeypatch, folder, own, files):
    for name, text in {"own": own, **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_OWN_CGROUPS", folder / "own")
    monkeypatch.setattr(machine, "_CGROUP_MOUNT", folder)


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            f"0::/{STEP}",
            {
                f"{STEP}/memory.max": "max",
                "slurm/job_7/memory.max": 9_000_000,
                "slurm/job_7/memory.current": 5_000_000,
                "slurm/job_7/memory.stat": "anon 2\nactive_file 1000000\ninactive_file 2000000",
                "slurm/job_8/memory.max": 1000,  # someone else's
            },
        ),
        (
            f"5:cpu,cpuacct:/elsewhere\n4:memory:/{STEP}\n0::/",
            {
                f"memory/{STEP}/memory.limit_in_bytes": 9223372036854771712,
                "memory/slurm/job_7/memory.limit_in_bytes": 9_000_000,
                "memory/slurm/job_7/memory.usage_in_bytes": 5_000_000,
                "memory/slurm/job_7/memory.stat": "total_inactive_file 3000000",
            },
        ),
        ("4:memory:/docker/hidden", {"memory/memory.limit_in_bytes": 7_000_000}),
        ("0::/", {"memory.max": 7_000_000}),
    ],
    ids=["Slurm, v2", "Slurm, v1", "container, v1", "container, v2"],
)
def test_a_limit_on_any_cgroup_above_the_process_counts(tmp_path, monkeypatch, own, files):
    lay_out(monkeypatch, tmp_path, own, files)
    assert machine.available_bytes() == 7_000_000
    with pytest.raises(InputError, match="The job needs about"):
        machine.require_memory(8_000_000, "The job")


def test_a_limit_on_the_address_space_counts():
    script = (
        "import psutil, resource; from prismless.machine import available_bytes\n"
        "limit = psutil.Process().memory_info().vms + 50_000_000\n"
        "resource.setrlimit(resource.RLIMIT_AS, (limit, limit)); print(available_bytes())"
    )
    assert 40e6 < int(subprocess.check_output([sys.executable, "-c", script])) <= 50e6


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 8),
        ("0::/", {"cpu.max": "1600000 100000"}, 8),
        (f"0::/{STEP}", {f"{STEP}/cpu.max": "max 100000", "slurm/cpu.max": "250000 100000"}, 3),
        ("5:cpu,cpuacct:/a/b", {"cpu/a/cpu.cfs_quota_us": 50, "cpu/a/cpu.cfs_period_us": 100}, 1),
        ("5:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}, 8),
    ],
)
def test_cores_are_the_jobs_and_not_the_hosts(tmp_path, monkeypatch, own, files, cores):
    lay_out(monkeypatch, tmp_path, own, files)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    assert machine.available_cores() == cores
