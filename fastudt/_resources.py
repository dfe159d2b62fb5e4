"""What this process may use: threads and memory."""

import functools
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _control_groups() -> Iterator[Path]:
    """The folders of this process's cgroups and of all above them, whose limits bind too."""
    groups = [line.split(":", 2)[1:] for line in _text(PROCESS / "cgroup").splitlines()]
    for mount in map(str.split, _text(PROCESS / "mountinfo").splitlines()):
        kind, options = mount[-3], mount[-1].split(",")
        for controllers, name in groups if kind in ("cgroup", "cgroup2") else ():
            if controllers.split(",")[0] in (options if kind == "cgroup" else [""]):
                group, root = PurePosixPath(name), mount[3]
                inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
                yield from (Path(mount[4], level) for level in (inner, *inner.parents))


def _numbers(*paths: Path) -> list[int]:
    """No limit is written as "max" or -1."""
    words = [word for path in paths for word in _text(path).split()]
    return [int(word) for word in words] if all(map(str.isdecimal, words)) else []


@functools.cache
def _cpu_quota() -> float:
    quota = math.inf
    for group in _control_groups():
        files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(share := _numbers(*(group / name for name in files))) == 2:
            quota = min(quota, math.ceil(share[0] / share[1]))
    return quota


def default_threads() -> int:
    """OMP_NUM_THREADS if it is a count, else the CPUs that the affinity and the quota allow."""
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if setting.isdecimal() and int(setting) > 0:
        return min(int(setting), 2**31 - 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, _cpu_quota()))


@functools.cache
def _physical_memory() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for group in _control_groups():
        limits += _numbers(group / "memory.max", group / "memory.limit_in_bytes")
    return min(limits)


def memory_limit() -> int:
    """In bytes: the machine's, the share of the container or the job, or what ulimit leaves."""
    limit = _physical_memory()
    for kind, column in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (allowed := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            pages = _numbers(PROCESS / "statm")
            limit = min(limit, allowed - (pages[column] * resource.getpagesize() if pages else 0))
    return max(limit, 0)


def require_memory(size: int, what: str) -> None:
    """Refuse now: the system would promise the memory, and kill the process when it is used."""
    if size > memory_limit():
        raise MemoryError(
            f"{what} needs {size / 2**30:,.1f} GiB, but this process may use "
            f"{memory_limit() / 2**30:,.1f} GiB"
        )
