"""Builds the firmware ports, and runs them in their emulators, through their own Makefiles."""

import contextlib
import io
import re
import shlex
import socket
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

from station.cli.init import init

ROOT = Path(__file__).parents[1]
TOOLS = {
    "cortex-m4f": ("make", "arm-none-eabi-gcc", "qemu-system-arm"),
    "stm32f4": ("make", "arm-none-eabi-gcc", "qemu-system-arm"),
    "atmega328p": ("make", "avr-gcc", "cc"),
}
PATIENCE_S = 60
BENCH = """
format = 1
converter = {{ topology = "boost", switching_frequency = {hertz}, output_voltage = {volts} }}
limits = {{ duty = [0.05, 0.8], output_voltage = 32 }}
experiment = {{ capture = "mcu" }}
mcu = {{ port = "{url}" }}
"""


class Emulator(NamedTuple):
    url: str
    process: subprocess.Popen


class Footprint(NamedTuple):
    """Bytes that the library takes on the Cortex-M4F."""

    code: int
    ram: int
    """Beside the sample buffer."""


def write_sources(folder):
    """As `station init --firmware` gives them to a user."""
    sources = Path(folder) / "firmware"
    if not sources.exists():
        with contextlib.redirect_stdout(io.StringIO()):
            init(firmware=sources)
    return sources


def make(port, build, *arguments):
    command = [
        "make",
        "--silent",
        "-C",
        write_sources(build) / "ports" / port,
        f"BUILD={build}",
        *arguments,
    ]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


@contextlib.contextmanager
def running(port, build):
    """What `make run` starts, as our own child so that it can be signalled."""
    make(port, build, "all", *([f"{build}/emulator"] if port == "atmega328p" else []))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = probe.getsockname()
    recipe = make(port, build, "--dry-run", "run", f"PORT={address[1]}")
    command = shlex.split(recipe.replace("\\\n", ""))
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as process:
        try:
            await_that(lambda: process.poll() is not None or _listens(address))
            yield Emulator(f"socket://127.0.0.1:{address[1]}", process)
        finally:
            process.kill()


def footprint(build):
    report = make("cortex-m4f", build, "size")
    text, data, bss = map(int, re.search(r"(\d+)\s+(\d+)\s+(\d+).*TOTALS", report).groups())
    state = int(re.search(r"(\d+) b station$", report, re.MULTILINE)[1])
    return Footprint(code=text + data, ram=data + bss + state)


def _listens(address):
    with socket.socket() as client:
        return client.connect_ex(address) == 0


def await_that(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the emulator did not get there")
        time.sleep(0.01)
