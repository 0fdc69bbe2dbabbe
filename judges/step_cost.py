"""What a control step costs in each build of the library: measured, and bounded where it can be."""

import subprocess
from pathlib import Path
from typing import NamedTuple

from judges.emulators import ROOT
from judges.longest_path import Program

LIBRARY, TESTS = ROOT / "firmware_iface" / "c", ROOT / "judges" / "firmware"
_M4 = "-mcpu=cortex-m4 -mthumb"
ARM_BUILDS = {
    "Cortex-M4F, float": f"{_M4} -mfloat-abi=hard -mfpu=fpv4-sp-d16 -ffp-contract=fast",
    "Cortex-M4, fixed point": f"{_M4} -DSTATION_FIXED_POINT=1",
    "Cortex-M0+, fixed point": "-mcpu=cortex-m0plus -mthumb -DSTATION_FIXED_POINT=1",
}
_SOURCES = ("-std=gnu99", "-O2", f"-I{LIBRARY}", TESTS / "workout.c", LIBRARY / "station_control.c")
_TICKS_PER_INSTRUCTION = 25.6  # QEMU's 1,024 ns an instruction, on a clock of 25 MHz


class Cost(NamedTuple):
    """Of a step and the call to it: instructions on Arm, and clock cycles on AVR."""

    ordinary: int
    worst: int


def _output(*command):
    return subprocess.run(
        command, check=True, stdout=subprocess.PIPE, text=True, timeout=300
    ).stdout


def build_for_arm(build, folder):
    elf = Path(folder) / "workout.elf"
    script = ROOT / "firmware_iface" / "ports" / "cortex-m4f" / "memory.ld"
    linking = ("-nostartfiles", "--specs=nano.specs", "-T", script, "-Wl,-e,main", "-o", elf)
    _output("arm-none-eabi-gcc", *ARM_BUILDS[build].split(), *_SOURCES, *linking)
    return elf


def measured_on_arm(elf):
    machine = "-M mps2-an386 -nic none -display none -monitor none -serial stdio -no-reboot"
    ticks = _output("qemu-system-arm", *machine.split(), "-icount", "shift=10", "-kernel", elf)
    return Cost(*(round(int(each) / _TICKS_PER_INSTRUCTION) for each in ticks.split()))


def bound_on_arm(elf, function="station_step"):
    """Instructions on the longest path through the function. Needs a core that divides."""
    return len(Program(elf).longest_path(function))


def measured_on_avr(folder):
    elf, runner = Path(folder) / "workout-avr.elf", Path(folder) / "run_avr"
    _output("avr-gcc", "-mmcu=atmega328p", "-DSTATION_FIXED_POINT=1", *_SOURCES, "-o", elf)
    _output("cc", "-isystem", "/usr/include/simavr", TESTS / "run_avr.c", "-lsimavr", "-o", runner)
    return Cost(*map(int, _output(runner, elf).split()[-2:]))


class ProbeCost(NamedTuple):
    instructions: int
    """On the longest paths through both calls, without the user's `install`."""
    code: int
    """Bytes of code and constants."""


def probe_cost(build, folder, store=False):
    sources = [*sorted((LIBRARY / "probe").glob("*.c")), LIBRARY / "station_frame.c"]
    flags = (*ARM_BUILDS[build].split(), "-std=c99", "-O2", f"-DSTATION_PROBE_STORE={store:d}")
    objects = []
    for source in sources + [LIBRARY / "station_store.c"] * store:
        objects.append(Path(folder) / f"{source.stem}.o")
        _output("arm-none-eabi-gcc", *flags, "-c", source, "-o", objects[-1])
    elf = Path(folder) / "probe.elf"
    linking = ("-nostartfiles", "--specs=nano.specs", "-Wl,-e,station_record", "-o", elf)
    _output("arm-none-eabi-gcc", *flags, *objects, *linking)
    totals = _output("arm-none-eabi-size", "--totals", *objects).splitlines()[-1]
    calls = (bound_on_arm(elf, function) for function in ("station_inject", "station_record"))
    return ProbeCost(sum(calls), int(totals.split()[0]))
