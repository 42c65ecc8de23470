"""What this machine can hold."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

from symdss.errors import LimitError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory() -> float:
    """The bytes a solve may take: `SYMDSS_MEMORY_GB`, or 80% of what the process can have."""
    with contextlib.suppress(KeyError, ValueError):
        return float(os.environ["SYMDSS_MEMORY_GB"]) * 1e9
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return 0.8 * min((limit for limit in limits if limit > 0), default=8e9)


def require_memory(needed: float, what: str, advice: str = "") -> None:
    """Refuse work of `needed` bytes before it starts."""
    if needed > 1e7 and needed > (limit := memory()):
        raise LimitError(
            f"{what} needs about {needed / 1e9:.3g} GB, and {limit / 1e9:.3g} GB is available"
            + f"; {advice}" * bool(advice)
        )
