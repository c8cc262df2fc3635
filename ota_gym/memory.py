"""How much memory this process may use, and refusing work that needs more."""

import contextlib
import math
import os
from pathlib import Path

from ota_gym.errors import InputError

# A container's limit, under the second and the first version of Linux's control groups.
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit_bytes() -> float:
    """The least of the machine's memory, the container's and the process's own limit. Infinite if none is known."""
    return min(_resident_limit_bytes(), _address_limit_bytes())


def spare_memory_bytes() -> float:
    """What those limits leave, beside what the process holds already."""
    addressed = resident = 0
    with contextlib.suppress(OSError):
        pages = Path("/proc/self/statm").read_text().split()
        addressed, resident = (int(count) * os.sysconf("SC_PAGE_SIZE") for count in pages[:2])
    return min(_resident_limit_bytes() - resident, _address_limit_bytes() - addressed)


def require_memory(needed_bytes: float, work: str, remedy: str) -> None:
    if needed_bytes > (spare := spare_memory_bytes()):
        raise InputError(
            f"{work} needs about {needed_bytes / 1e9:,.1f} GB of memory, and there are {spare / 1e9:,.1f} GB; {remedy}"
        )


def _resident_limit_bytes() -> float:
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _GROUP_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def _address_limit_bytes() -> float:
    try:
        import resource
    except ImportError:
        return math.inf
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return limit if limit > 0 else math.inf
