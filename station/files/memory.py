"""Refuses at once a file that the memory cannot hold."""

from contextlib import suppress
from pathlib import Path

from station.engine.errors import InputError

_BYTES_A_VALUE = 32
"""At the peak of a design: 8 for the value, and the rest for copies."""
_ALWAYS_FITS = 100e6
"""Bytes. Below this, asking the system would take longer than reading the file."""
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def check_memory(values: int) -> None:
    """Raises InputError if a design from about this many `values` would not fit the memory."""
    needed = _BYTES_A_VALUE * values
    if needed > _ALWAYS_FITS and needed > (free := free_memory()):
        raise InputError(
            f"too large for the memory: it needs about {needed / 1e6:,.0f} MB, and "
            f"{max(free, 0) / 1e6:,.0f} MB are free. Save a shorter capture, or fewer channels.",
            "too-large",
        )


def free_memory() -> int:
    """In bytes: the machine's, or what a limit on this process or its container leaves."""
    import psutil  # only a large file needs it

    process = psutil.Process()
    rooms = [psutil.virtual_memory().available + psutil.swap_memory().free]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        rooms.append(limit - process.memory_info().vms)
    with suppress(OSError, ValueError):  # no container, or no limit on it
        rooms.append(int(_CONTAINER_LIMIT.read_text("ascii")) - process.memory_info().rss)
    return int(min(rooms))
