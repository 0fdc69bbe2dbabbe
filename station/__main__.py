"""Sets up the process for the `station` program, before anything heavy is imported."""

import gc
import io
import os
import signal
import sys
from typing import NoReturn

import _station_imports

_BLAS_THREADS = "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"


def main() -> NoReturn:
    # The matrices are too small for BLAS threads to pay, and their number would change rounding.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    # Imports make many objects and no garbage. Searching them, then and at exit, costs a tenth
    # of a design.
    gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A legacy code page lacks some characters of users' names; that is no reason to fail.
            stream.reconfigure(errors="backslashreplace")
    # A polite kill, or Ctrl-Break, puts the converter and the instruments back as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.default_int_handler)
    _station_imports.ignore_users_packages()

    from station.cli.app import run

    status = run()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    main()
