"""The refusal of work that cannot fit in memory, before any of it is done."""

import math
import os
from pathlib import Path

from lmiform.errors import SolveError

_ALWAYS = 2e8
"""So few bytes are granted without asking the system."""


def require_memory(needed: float, what: str) -> None:
    """Raise SolveError, with the estimate, if `what` needs more bytes than this process can get."""
    if needed > _ALWAYS and needed > (available := available_memory()):
        raise SolveError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB is available. "
            "Make the problem smaller."
        )


def available_memory() -> float:
    """The least of the machine's free memory and the limits on this container and this process."""
    limits = [math.inf]
    if hasattr(os, "sysconf"):
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    limits += [1024 * int(line.split()[1]) for line in _lines("/proc/meminfo") if "MemAvailable" in line]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        limits += [int(line) for line in _lines(path) if line.isdigit()]
    return min(limit for limit in limits if limit > 0)


def _lines(path: str) -> list[str]:
    try:
        return Path(path).read_text().splitlines()
    except OSError:
        return []
