"""Both libraries where a char has 16 bits and there is no uint8_t, as on TI's C2000.

This is gcc with the headers of wide_char/, and not TI's compiler. The runs have an int of 32 bits,
so the same headers are also compiled for the AVR, whose int has 16.
"""

import subprocess

import pytest

import station
from judges.emulators import BENCH, write_sources
from judges.firmware.rig import HERE
from judges.plants import CONVERTERS, true_ms

WIDE = "-std=c99", "-isystem", HERE / "wide_char", "-Wall", "-Wextra", "-Werror"


@pytest.mark.parametrize("build", ["probe", "library", "fixed-point library"])
def test_a_whole_tuning_run(tool, tmp_path, build):
    sources = write_sources(tmp_path)
    library, ports = sources / "c", sources / "ports"
    if build == "probe":
        own = [ports / "stm32f4/regulator.c", *library.glob("probe/*.c")]
        own += [library / "station_frame.c", library / "station_store.c"]
    else:
        fixed_point = f"-DSTATION_FIXED_POINT={'fixed' in build:d}"
        own = ["-DWHOLE_LIBRARY", fixed_point, *library.glob("*.c")]
    folders = library, library / "probe", ports / "stm32f4", ports / "model"
    subprocess.run([tool("gcc"), "-c", HERE / "pc_link.c"], cwd=tmp_path, check=True)
    command = [tool("gcc"), *WIDE, "-O1", '-DBOARD_NAME="wide"', *(f"-I{x}" for x in folders), *own]
    command += [HERE / "pc_board.c", ports / "model/boost_model.c", "pc_link.o", "-o", "board"]
    subprocess.run(command, cwd=tmp_path, check=True)

    with subprocess.Popen(tmp_path / "board", stdout=subprocess.PIPE, text=True) as board:
        try:
            url = f"socket://127.0.0.1:{board.stdout.readline().strip()}"
            bench = tmp_path / "bench.toml"
            bench.write_text(BENCH.format(url=url, hertz=100e3, volts=23.6), encoding="utf-8")
            options = {"controller": "pi"} if build == "probe" else {"objective": "tracking"}
            result = station.tune(bench, commit=True, out=tmp_path / "run", **options)
        finally:
            board.kill()
    assert result.committed
    truth = true_ms(CONVERTERS["boost-12v"].plant(), result.controller)
    assert truth < 1.6 * 1.02
    assert result.verification.ms == pytest.approx(truth, rel=0.05)


@pytest.mark.parametrize("fixed_point", [0, 1])
@pytest.mark.parametrize(
    "first",
    ["", "#define HW_TYPES_H\ntypedef uint16_t uint8_t;\ntypedef int16_t int8_t;"],
    ids=["alone", "after TI's header"],
)
def test_they_compile_with_an_int_of_16_bits_too(tool, tmp_path, fixed_point, first):
    (tmp_path / "first.h").write_text(f"#include <stdint.h>\n{first}\n", encoding="utf-8")
    command = [tool("avr-gcc"), *WIDE, "-Wpedantic", "-mmcu=atmega2560", "-fsyntax-only"]
    command += ["-include", tmp_path / "first.h", f"-DSTATION_FIXED_POINT={fixed_point}"]
    subprocess.run([*command, *write_sources(tmp_path).glob("c/**/*.c")], check=True)
