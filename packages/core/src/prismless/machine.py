"""The cores and the memory that this job may use, which can be far less than its host has."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from prismless.errors import InputError

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_MOUNT = Path("/sys/fs/cgroup")
_GENERAL_REMEDY = (
    "Shrink region.width_um or region.length_um (both are in µm), lower "
    "simulation.resolution_per_um or optimization.nodes, or raise region.pixel_nm."
)


class _CgroupFiles(NamedTuple):
    """Where one version of Linux's control groups keeps its memory accounts."""

    limit: str
    usage: str
    cache_keys: tuple[str, str]
    """The lines of memory.stat that count cached files, which the kernel drops on demand."""


_MEMORY_FILES = {
    1: _CgroupFiles(
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
    2: _CgroupFiles("memory.max", "memory.current", ("active_file", "inactive_file")),
}


def available_cores() -> int:
    """The cores that this process may use: those that it is bound to, within any quota."""
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([bound or 1, *_cgroup_cores()])


def available_bytes() -> int:
    """Free memory, within the limits of a container, a batch job or `ulimit -v`."""
    return max(0, min(psutil.virtual_memory().available, *_cgroup_room(), _address_space_room()))


def require_memory(needed_bytes: float, what: str, remedy: str = _GENERAL_REMEDY) -> None:
    """Raise `InputError`, with the estimate and `remedy`, if `what` needs more than is free."""
    free = available_bytes()
    if needed_bytes > free:
        raise InputError(
            f"{what} needs about {needed_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            f"is free. {remedy}"
        )


def _cgroups(controller: str) -> Iterator[tuple[int, Path]]:
    """(version, folder) of this process's control group, and of each above it.

    Slurm limits a job, and runs its processes in groups some levels below that one.
    """
    own = {1: "/", 2: "/"}
    with suppress(OSError, ValueError):  # not Linux
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:
                own[2] = path
            elif controller in controllers.split(","):
                own[1] = path
    for version, path in own.items():
        mount = _CGROUP_MOUNT / controller if version == 1 else _CGROUP_MOUNT
        group = PurePosixPath(path.lstrip("/"))
        for level in (group, *group.parents):
            yield version, mount / level


def _cgroup_cores() -> Iterator[int]:
    """Each quota of processor time, in whole cores."""
    for version, folder in _cgroups("cpu"):
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if version == 1 else ("cpu.max",)
        with suppress(OSError, ValueError):  # a level that is hidden, or whose quota is "max"
            quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
            if quota > 0:
                yield math.ceil(quota / period)


def _cgroup_room() -> Iterator[int]:
    """The bytes left under each limit of memory."""
    for version, folder in _cgroups("memory"):
        files = _MEMORY_FILES[version]
        with suppress(OSError, ValueError):  # a level that is hidden, or whose limit is "max"
            yield int((folder / files.limit).read_text()) - _bytes_in_use(folder, files)


def _bytes_in_use(folder: Path, files: _CgroupFiles) -> int:
    try:
        accounts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cached = sum(int(accounts.get(key, 0)) for key in files.cache_keys)
        return max(0, int((folder / files.usage).read_text()) - cached)
    except (OSError, ValueError):
        return 0


def _address_space_room() -> int:
    """Grid Engine and some Slurm sites limit a job in this way."""
    process = psutil.Process()
    if hasattr(psutil, "RLIMIT_AS"):  # Linux and FreeBSD
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            return limit - process.memory_info().vms
    return psutil.virtual_memory().total
