import ctypes.util
import os
import shutil
from pathlib import Path

import pytest

# Test workers already fill the cores, and the matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of records and oscilloscope exports that others made."""
    folder = os.environ.get("STATION_TEST_DATA")
    if not folder:
        pytest.skip("STATION_TEST_DATA is not set")
    return Path(folder)


def _required(found, name):
    if found is None:
        stop = pytest.fail if os.environ.get("STATION_REQUIRE_TOOLS") else pytest.skip
        stop(f"{name} is not installed")
    return found


@pytest.fixture(scope="session")
def tool():
    """Finds a program on PATH. Without it a test skips, or fails where tools are required."""
    return lambda name: _required(shutil.which(name), name)


@pytest.fixture(scope="session")
def libngspice():
    """The name of ngspice's shared library, which is a tool like any other."""
    return _required(ctypes.util.find_library("ngspice"), "libngspice")
