"""How many cores this process may use."""

import os


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allowed_threads() -> int:
    """One a core, unless `OMP_NUM_THREADS` says fewer, as it does in our own worker processes."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(asked), available_cores()), 1) if asked.isdecimal() else available_cores()
