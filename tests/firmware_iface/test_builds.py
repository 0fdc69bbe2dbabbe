"""The sources as a user gets them, under each compiler, and under the fuzzer."""

import re
import subprocess

import pytest

from judges.emulators import ROOT, write_sources
from judges.firmware.fuzzing import fuzz

WARNINGS = "-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wdouble-promotion -Wvla -Werror"
TARGETS = {
    "gcc": "",
    "clang": "",
    "arm-none-eabi-gcc": "-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16",
    "avr-gcc": "-mmcu=atmega328p",
    "x86_64-w64-mingw32-gcc": "",
}
both_builds = pytest.mark.parametrize("fixed_point", [False, True], ids=["float", "fixed"])


@pytest.fixture
def folder(tmp_path):
    return write_sources(tmp_path) / "c"


def run(folder, program, arguments, pattern):
    files = sorted(folder.glob(pattern))
    done = subprocess.run(
        [program, *arguments.split(), *files], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@both_builds
@pytest.mark.parametrize("compiler", TARGETS)
def test_compiles_without_a_warning(tool, folder, compiler, fixed_point):
    flags = f"-std=c99 -O2 -c {WARNINGS} {TARGETS[compiler]} -DSTATION_FIXED_POINT={fixed_point:d}"
    run(folder, tool(compiler), flags, "**/*.c")
    assert len(list(folder.glob("*.o"))) == len(list(folder.glob("**/*.c"))) > 0


def test_header_suits_a_cpp_sketch(tool, folder):
    (folder / "sketch.cpp").write_text(
        '#include "station.h"\n#include "probe/station_probe.h"\n', encoding="utf-8"
    )
    assert not run(folder, tool("clang"), f"-fsyntax-only {WARNINGS}", "sketch.cpp")


@pytest.mark.parametrize("page", ["probe", "library"])
def test_port_in_the_guide_compiles(tool, folder, page):
    guide = (ROOT / f"docs/guides/{page}.md").read_text(encoding="utf-8")
    port = re.findall(r"```c\n(.*?)```", guide, re.DOTALL)[0]
    functions = {*re.findall(r"board_\w+", port)}
    (folder / "board.h").write_text("".join(f"int {name}();" for name in functions), "utf-8")
    (folder / "port.c").write_text(port, "utf-8")
    assert not run(folder, tool("gcc"), "-std=c99 -fsyntax-only -Wall -Werror", "port.c")


def test_fixed_point_build_needs_no_float_library_and_no_heap(tool, folder):
    flags = "-Os -c -mcpu=cortex-m0plus -mthumb -DSTATION_FIXED_POINT=1"
    run(folder, tool("arm-none-eabi-gcc"), flags, "**/*.c")
    listing = run(folder, tool("arm-none-eabi-nm"), "--extern-only --format=just-symbols", "*.o")
    foreign = {name for name in listing.split() if not name.startswith("station_")}
    integer_helpers = ("__aeabi_uidiv", "__aeabi_idiv", "__aeabi_l", "__gnu_thumb1_case")
    assert {name for name in foreign if not name.startswith(integer_helpers)} == {
        "memcmp",
        "memcpy",
        "memset",
    }


@both_builds
def test_fuzzer_finds_nothing(tool, tmp_path, fixed_point):
    done = fuzz(tool("clang"), tmp_path, fixed_point, "-runs=8000")
    assert done.returncode == 0, done.stderr[-4000:]
    assert "Done 8000 runs" in done.stderr


@both_builds
def test_fuzzer_finds_nothing_in_the_probe(tool, tmp_path, fixed_point):
    done = fuzz(tool("clang"), tmp_path, fixed_point, "-runs=4000", probe=True)
    assert done.returncode == 0, done.stderr[-4000:]
    assert "Done 4000 runs" in done.stderr
