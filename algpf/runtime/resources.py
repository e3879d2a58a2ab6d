"""The cores, memory and threads that the system lets this process have."""

import gc
import math
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

from algpf._kernels._core import resident_bytes

_ROOT = Path("/")
# Each limit, the column of /proc/self/statm that counts against it, and the shell's name for it.
_RLIMITS = ((resource.RLIMIT_AS, 0, "ulimit -v"), (resource.RLIMIT_DATA, 5, "ulimit -d"))
# Beside its stack, a thread reserves 64 MiB for malloc, and up to as much again for BLAS.
_THREAD_BYTES = 2**27


class Allowance(NamedTuple):
    """An amount of memory, and the setting that would raise it."""

    bytes: float
    setting: str


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def address_space() -> Allowance:
    """Return what the rlimits leave. Past that, FLINT and Clarabel abort the process."""
    left = [Allowance(math.inf, "")]
    for kind, column, setting in _RLIMITS:
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            pages = _read(_ROOT / "proc/self/statm").split()
            used = int(pages[column]) * resource.getpagesize() if pages else 0
            left.append(Allowance(max(0, limit - used), setting))
    return min(left)


def allowed_memory(gigabytes: float | None) -> Allowance:
    """Return `gigabytes`, by default half of the machine, or less if the system allows less."""
    machine = os.sysconf("SC_PHYS_PAGES") * resource.getpagesize()
    return min(
        Allowance(gigabytes * 1e9 if gigabytes else machine / 2, "--max-memory"),
        Allowance(max(0, _cgroup_bytes(_ROOT) - resident_bytes()), "the cgroup's memory limit"),
        address_space(),
    )


def affordable_threads(wanted: int) -> int:
    """Return up to `wanted` threads, which leave half of the address space for the work."""
    stack = max(0, resource.getrlimit(resource.RLIMIT_STACK)[0])
    return max(1, int(min(wanted, address_space().bytes / 2 / (stack + _THREAD_BYTES))))


@cache
def _cgroup_bytes(root: Path) -> float:
    """Return the least limit on this process's control groups and those above them."""
    limits = map(_read, _cgroup_files(root))
    return min((int(limit) for limit in limits if limit.isdigit()), default=math.inf)


def _cgroup_files(root: Path) -> Iterator[Path]:
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:  # version 2
                yield root / "sys/fs/cgroup" / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield root / "sys/fs/cgroup/memory" / folder / "memory.limit_in_bytes"


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""


@contextmanager
def without_collecting() -> Iterator[None]:
    """Pause the collector of cycles, which would keep scanning many new objects that all stay."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
