"""Builds the firmware ports, and runs them in their emulators, through their own Makefiles."""

import contextlib
import io
import itertools
import re
import shlex
import socket
import subprocess
import threading
import time
from pathlib import Path
from typing import NamedTuple

from drivers.mcu import SerialConverter
from firmware_iface.values import Gains, Injection, Limits
from station.cli.init import init

ROOT = Path(__file__).parents[1]
TOOLS = {
    "cortex-m4f": ("make", "arm-none-eabi-gcc", "qemu-system-arm"),
    "atmega328p": ("make", "avr-gcc", "cc"),
}
PATIENCE_S = 60
TRACED_INSTRUCTIONS = 60_000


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
def running(port, build, *variables):
    """What `make run` starts, as our own child so that it can be signalled."""
    make(port, build, "all", *([f"{build}/emulator"] if port == "atmega328p" else []))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = probe.getsockname()
    recipe = make(port, build, "--dry-run", "run", f"PORT={address[1]}", *variables)
    command = shlex.split(recipe.replace("\\\n", ""))
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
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


def instructions_per_step(build):
    """Of each station_step in QEMU's trace, in closed loop, injecting and recording throughout."""
    trace = Path(build) / "trace.log"
    flags = f"QEMU_FLAGS=-monitor stdio -D {trace}"
    with running("cortex-m4f", build, flags) as qemu, SerialConverter(qemu.url) as converter:
        converter.borrow(Limits(0.05, 0.8, 32))
        converter.try_gains(Gains(0.0068, 0.0027, 0.5, 0.1), 23.6, band=4)
        await_that(lambda: not converter.status().slewing)
        converter.inject(Injection("setpoint", 0.05, bits=6))

        def monitor(*commands):
            qemu.process.stdin.write("".join(f"{line}\n" for line in commands).encode())
            qemu.process.stdin.flush()

        def trace_for_a_while():
            # QEMU 8.1 renamed singlestep, and each version passes over the name it lacks.
            monitor("singlestep on", "one-insn-per-tb on", "log exec,nochain")
            await_that(trace.exists)
            with trace.open("rb") as growing:
                counts = (growing.read().count(b" station_step\n") for _ in itertools.count())
                totals = itertools.accumulate(counts)
                await_that(lambda: next(totals) > TRACED_INSTRUCTIONS)
            monitor("log none", "singlestep off", "one-insn-per-tb off")

        tracer = threading.Thread(target=trace_for_a_while)
        tracer.start()
        while tracer.is_alive():
            converter.record(0, 63, repeats=500)
    return _count_steps(trace)


def _count_steps(trace):
    """A line is an instruction, and ends with its function. Callees count towards a step."""
    lines = trace.read_text(encoding="ascii").splitlines()
    functions = [line.split()[-1] for line in lines if line.startswith("Trace")]
    runs = itertools.groupby(functions, key=lambda name: name == "control_interrupt")
    calls = [list(names) for _, names in runs]
    return [len(call) for call in calls[1:-1] if call[0] == "station_step"]


def _listens(address):
    with socket.socket() as client:
        return client.connect_ex(address) == 0


def await_that(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the emulator did not get there")
        time.sleep(0.01)
