"""The kernels from other compilers, and on other processors, give the figures of the plain build.

test_numerics.py holds that build against numpy.
"""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

KERNELS = Path(__file__).parents[2] / "cext" / "kernels"
SOURCES = [Path(__file__).with_name("kernel_figures.c"), *KERNELS.glob("*.c")]
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wvla", "-Werror"]


def output_of(*command):
    result = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr
    return result.stdout


def figures(*command):
    lines = map(str.split, output_of(*command).splitlines())
    return {name: np.array(values, float) for name, *values in lines}


@pytest.fixture(scope="module")
def build(tool, tmp_path_factory):
    def compiled(compiler, *flags):
        program = tmp_path_factory.mktemp("kernels") / "figures.exe"
        output_of(tool(compiler), *STRICT, *flags, f"-I{KERNELS}", *SOURCES, "-lm", "-o", program)
        return program

    return compiled


@pytest.fixture(scope="module")
def plain(build):
    """With none of GCC's extensions, as MSVC sees the sources."""
    glibcs_infinity = "-Wno-literal-range"
    found = figures(build("clang", "-fgnuc-version=0", glibcs_infinity))
    assert list(found) == ["scalar"]
    assert not np.isnan(found["scalar"]).any()
    return found["scalar"]


def assert_all_agree(found, plain):
    for name, values in found.items():
        assert_allclose(values, plain, rtol=1e-6, err_msg=name)


def test_every_width_stays_inside_its_memory(build, plain):
    sanitized = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    found = figures(build("clang", "-O1", *sanitized))
    assert {"baseline", "scalar"} <= found.keys()
    assert_all_agree(found, plain)


def test_one_build_chooses_its_kernels_by_the_processor(build, tool, plain):
    program = build("x86_64-linux-gnu-gcc", "-O2", "-static")
    for processor, fastest in (
        ("qemu64", "baseline"),
        ("SandyBridge", "baseline"),
        ("Haswell", "avx2"),
    ):
        found = figures(tool("qemu-x86_64"), "-cpu", processor, program)
        assert next(iter(found)) == fastest
        assert_all_agree(found, plain)


def test_on_arm(build, tool, plain):
    found = figures(tool("qemu-aarch64"), build("aarch64-linux-gnu-gcc", "-O2", "-static"))
    assert list(found) == ["baseline", "scalar"]
    assert_all_agree(found, plain)


def test_a_windows_program_links(build):
    assert build("x86_64-w64-mingw32-gcc").read_bytes().startswith(b"MZ")
