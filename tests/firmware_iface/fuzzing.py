"""Builds and runs fuzz.c under AddressSanitizer and UndefinedBehaviorSanitizer."""

import subprocess

from tests.firmware_iface.rig import HERE, LIBRARY, SOURCES


def fuzz(clang, folder, fixed_point, *options):
    """The finished process. Its corpus, and any input that breaks the library, go to `folder`."""
    program, corpus = folder / "fuzz", folder / "corpus"
    corpus.mkdir(exist_ok=True)
    sanitizers = ["-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]
    flags = ["-O1", "-g", f"-DSTATION_FIXED_POINT={fixed_point:d}", f"-I{LIBRARY}", *sanitizers]
    subprocess.run([clang, *flags, HERE / "fuzz.c", *SOURCES, "-o", program], check=True)
    command = [program, "-seed=1", "-max_len=512", "-len_control=0", *options, corpus]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
