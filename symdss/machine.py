"""The memory and the cores that this process can have."""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
import sys
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from symdss.errors import InputError, LimitError

MEMORY_VARIABLE = "SYMDSS_MEMORY_GB"

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
_USABLE_SHARE = 0.8  # the rest is for the system, the interpreter and errors of prediction
_ASSUMED_BYTES = 8e9  # where the system does not tell
_NEGLIGIBLE_BYTES = 1e7
_SAMPLES, _PAUSE = 3, 1e-3  # a task that runs in each of these samples is more than a blip


def memory() -> float:
    """The bytes a solve may take: `SYMDSS_MEMORY_GB`, or 80% of what the process can have."""
    if given := os.environ.get(MEMORY_VARIABLE):
        with contextlib.suppress(ValueError):
            if float(given) > 0:
                return float(given) * 1e9
        raise InputError(f"{MEMORY_VARIABLE} must be a positive number of GB, not {given!r}")
    limits = [_installed_memory()]
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return _USABLE_SHARE * min(limit for limit in limits if limit > 0)


def require_memory(needed: float, what: str, advice: str = "") -> None:
    """Refuse work of `needed` bytes before it starts."""
    if needed > _NEGLIGIBLE_BYTES and needed > memory():
        raise refusal(needed, what, advice)


def refusal(needed: float, what: str, advice: str = "") -> LimitError:
    """The error for work that needs more memory than there is."""
    return LimitError(
        f"{what} needs about {needed / 1e9:.3g} GB, and {memory() / 1e9:.3g} GB is available "
        f"({MEMORY_VARIABLE} sets that)" + f"; {advice}" * bool(advice)
    )


def idle_cores() -> int:
    """How many of this process's cores no other process is using now. At least one."""
    total = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else total
    busy = _other_tasks()
    for _ in range(_SAMPLES - 1):
        if busy > 0:
            time.sleep(_PAUSE)
            busy = min(busy, _other_tasks())
    # Other tasks are taken to spread evenly over all the cores of the machine.
    return max(1, int(min(allowed - round(busy * allowed / total), _cpu_quota())))


def _other_tasks() -> float:
    """The threads of other processes that are running, or waiting for a core."""
    with contextlib.suppress(OSError, ValueError, IndexError):
        running = int((_PROC / "loadavg").read_text().split()[3].partition("/")[0])
        states = [path.read_text().rpartition(")")[2] for path in _PROC.glob("self/task/*/stat")]
        return max(running - sum(state.startswith(" R") for state in states), 0)
    with contextlib.suppress(AttributeError, OSError):
        return max(os.getloadavg()[0] - 1, 0)
    return 0


@cache
def _installed_memory() -> float:
    """The physical memory, or the least limit of the control groups that hold this process."""
    limits = [_windows_memory()] if sys.platform == "win32" else []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for words in _cgroup_settings("memory", ("memory.max",), ("memory.limit_in_bytes",)):
        limits.append(int(words[0]) if words[0].isdigit() else 0)
    return min((limit for limit in limits if limit > 0), default=_ASSUMED_BYTES)


@cache
def _cpu_quota() -> float:
    """The cores' worth of time that the control groups grant."""
    pairs = _cgroup_settings("cpu", ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    return min((int(q) / int(period) for q, period in pairs if q.isdigit()), default=math.inf)


def _cgroup_settings(controller: str, *versions: tuple[str, ...]) -> Iterator[list[str]]:
    """The words in each set of files, for this process's control group and all that enclose it."""
    folders = [_CGROUPS, _CGROUPS / controller]
    with contextlib.suppress(OSError, ValueError):
        for line in (_PROC / "self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                root = _CGROUPS / controller if controllers else _CGROUPS
                folders += [root / part for part in (group, *group.parents)]
    for folder in dict.fromkeys(folders):
        for names in versions:
            with contextlib.suppress(OSError):
                if words := [w for name in names for w in (folder / name).read_text().split()]:
                    yield words


def _windows_memory() -> int:
    """`ullTotalPhys` of a MEMORYSTATUSEX: 64 bytes, which start with their count."""
    status = (ctypes.c_uint64 * 8)(64)
    kernel = ctypes.windll.kernel32  # type: ignore[attr-defined]
    return status[1] if kernel.GlobalMemoryStatusEx(status) else 0
