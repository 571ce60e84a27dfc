"""The peak memory of a benchmark's process."""

import resource
import sys
from pathlib import Path


def peak_megabytes() -> float:
    """On Linux `getrusage` starts from the peak of the parent process, so the kernel's own count is read."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
