"""The `station` program in a process of its own."""

import os
import subprocess
import sys
from contextlib import contextmanager

PROGRAM = [sys.executable, "-m", "station"]


def station_process(*arguments, typed="", **environment):
    """Runs to its end, with no terminal. Output is bytes."""
    return subprocess.run(
        [*PROGRAM, *map(str, arguments)],
        input=typed.encode(),
        capture_output=True,
        env=os.environ | environment,
        timeout=300,
    )


@contextmanager
def simulator_process(*arguments):
    """`station sim`, from when it is ready until it is killed."""
    with subprocess.Popen(
        [*PROGRAM, "sim", *map(str, arguments)], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert "Serving" in process.stdout.readline()
            yield
        finally:
            process.kill()
