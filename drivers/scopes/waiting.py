"""Polling an instrument."""

import time
from collections.abc import Callable


def wait_until(condition: Callable[[], object], timeout: float) -> bool:
    """Whether `condition` came true within `timeout` seconds. It is asked less and less often."""
    started = time.monotonic()
    while not condition():
        waited = time.monotonic() - started
        if waited > timeout:
            return False
        time.sleep(min(0.001 + waited / 10, 0.05))
    return True
