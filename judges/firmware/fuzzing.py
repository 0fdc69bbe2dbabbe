"""Builds and runs fuzz.c under AddressSanitizer and UndefinedBehaviorSanitizer."""

import subprocess

from judges.firmware import rig
from judges.firmware.probe import rig as probe_rig


def fuzz(clang, folder, fixed_point, *options, probe=False):
    """The finished process. Its corpus, and any input that breaks the library, go to `folder`."""
    program, corpus = folder / "fuzz", folder / "corpus"
    corpus.mkdir(exist_ok=True)
    sanitizers = ["-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]
    flags = ["-O1", "-g", f"-DSTATION_FIXED_POINT={fixed_point:d}", *sanitizers]
    flags += [f"-I{rig.LIBRARY}", f"-I{probe_rig.PROBE}"]
    target = probe_rig if probe else rig
    subprocess.run(
        [clang, *flags, target.HERE / "fuzz.c", *target.SOURCES, "-o", program], check=True
    )
    command = [program, "-seed=1", "-max_len=512", "-len_control=0", *options, corpus]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
