"""Refuse work that cannot fit in memory, before it starts."""

from pathlib import Path

import psutil

from prismless.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """Free memory, within a container's limit if there is one."""
    limits = [psutil.virtual_memory().available]
    for name in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):
            continue  # no container, or no limit
    return min(limits)


def require_memory(needed_bytes: float, what: str) -> None:
    """Raise `InputError`, with the estimate, if `what` needs more memory than is free."""
    free = available_bytes()
    if needed_bytes > free:
        raise InputError(
            f"{what} needs about {needed_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            "is free. Shrink region.width_um or region.length_um (both are in µm), lower "
            "simulation.resolution_per_um or optimization.nodes, or raise region.pixel_nm."
        )
