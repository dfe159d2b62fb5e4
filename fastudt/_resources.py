"""What this process may use: threads and memory."""

import functools
import os
from pathlib import Path

CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def default_threads() -> int:
    """OMP_NUM_THREADS if it is a count, else the size of the CPU affinity."""
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if setting.isdecimal() and int(setting) > 0:
        return min(int(setting), 2**31 - 1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def memory_limit() -> int:
    """Physical memory in bytes, or the container's share of it."""
    limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in CGROUP_LIMITS:
        try:
            limit = min(limit, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return limit


def require_memory(size: int, what: str) -> None:
    """Refuse now: the system would promise the memory, and kill the process when it is used."""
    if size > memory_limit():
        raise MemoryError(
            f"{what} needs {size / 2**30:,.1f} GiB, but this machine has "
            f"{memory_limit() / 2**30:,.1f} GiB"
        )
