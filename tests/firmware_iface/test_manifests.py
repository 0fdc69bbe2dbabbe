"""What `station init --firmware` gives to build systems, and the interrupt's code in RAM."""

import json
import re
import subprocess

import pytest

import station
from judges.emulators import write_sources

CORTEX_M4F = "-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16"
PROGRAMS = {
    "probe": ("station_probe.h", "station_probe", "station_probe_config", "station_probe_init"),
    "library": ("station.h", "station_t", "station_config", "station_init"),
}


def output_of(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def program(part, entry):
    header, state, config, init = PROGRAMS[part]
    return f"""#include <{header}>
#if !STATION_FIXED_POINT
#error the option did not reach the program
#endif
static {state} state;
{config} config;
{entry.format(f"{init}(&state, &config)")}
"""


def test_cmake_links_each_target_with_its_options(tool, tmp_path):
    write_sources(tmp_path)
    lists = "cmake_minimum_required(VERSION 3.13)\nproject(mine C)\nadd_subdirectory(firmware)\n"
    for part in PROGRAMS:
        (tmp_path / f"{part}.c").write_text(
            program(part, "int main(void) {{ return {}; }}"), "utf-8"
        )
        lists += f"add_executable({part} {part}.c)\ntarget_link_libraries({part} station::{part})\n"
    (tmp_path / "CMakeLists.txt").write_text(lists, "utf-8")
    options = "-DSTATION_FIXED_POINT=ON", "-DSTATION_RAM_SECTION=.ramfunc"
    output_of(tool("cmake"), "-B", "build", *options, cwd=tmp_path)
    output_of(tool("cmake"), "--build", "build", cwd=tmp_path)
    for part, function in ("probe", "station_record"), ("library", "station_step"):
        output_of(tmp_path / "build" / part)  # An empty configuration is refused.
        symbols = output_of(tool("objdump"), "--syms", tmp_path / "build" / part)
        assert re.search(rf"\.ramfunc\s.* {function}$", symbols, re.MULTILINE)


def test_the_arduino_builder_takes_the_folder_as_a_library(tool, tmp_path):
    libraries = write_sources(tmp_path / "libraries").parent
    (tmp_path / "build").mkdir()
    for part in PROGRAMS:
        sketch = tmp_path / "sketch.ino"
        sketch.write_text(program(part, "void setup() {{ {}; }}\nvoid loop() {{}}"), "utf-8")
        report = output_of(
            *(tool("arduino-builder"), "-fqbn", "arduino:avr:uno", "-libraries", libraries),
            *(
                "-hardware",
                "/usr/share/arduino/hardware",
                "-hardware",
                "/usr/share/arduino-builder",
            ),
            *("-tools", "/usr/bin", "-build-path", tmp_path / "build"),
            # Debian's Arduino core needs this constant, which its avr-gcc gives to C alone.
            *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=9", sketch),
        )
        assert int(re.search(r"Sketch uses (\d+) bytes", report)[1]) > 600


def test_the_manifests_name_this_version_and_folders_that_exist(tmp_path):
    sources = write_sources(tmp_path)
    platformio = json.loads((sources / "library.json").read_text("utf-8"))
    assert platformio["version"] == station.__version__
    assert f"version={station.__version__}\n" in (sources / "library.properties").read_text("utf-8")
    for header in platformio["headers"]:
        assert list((sources / platformio["build"]["srcDir"]).rglob(header))
    for path in re.findall(
        r"^  \w+: (.*)", (sources / "zephyr/module.yml").read_text("utf-8"), re.M
    ):
        assert (sources / path).exists()


@pytest.mark.parametrize("fixed_point", [0, 1])
@pytest.mark.parametrize("level", ["-Os", "-O2"])
def test_with_a_section_the_interrupt_needs_nothing_from_flash(tool, tmp_path, fixed_point, level):
    flags = *CORTEX_M4F.split(), level, f"-DSTATION_FIXED_POINT={fixed_point}"
    folder = write_sources(tmp_path) / "c"
    for source in "station_control.c", "probe/station_probe_step.c":
        # Without inlining, a function that lacks the mark shows by itself.
        section = '-DSTATION_RAM_SECTION=".ramfunc"', "-fno-inline"
        output_of(
            tool("arm-none-eabi-gcc"), *flags, *section, "-c", source, "-o", "step.o", cwd=folder
        )
        symbols = output_of(tool("arm-none-eabi-objdump"), "--syms", "step.o", cwd=folder)
        assert "F .ramfunc" in symbols
        assert not re.findall(r"F \.text.*|\*UND\*.*|\.rodata.*", symbols)
