"""For .ci/wine: `requirements` lists the packages to install, and `build PYTHON` compiles the
Cython modules with MinGW against the Windows Python in that folder.
"""

import os
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
_NOT_UNDER_WINE = {"selenium"}


def requirements() -> list[str]:
    project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["test"]]
    return [name for name in wanted if name not in _NOT_UNDER_WINE]


def build(python: Path) -> None:
    setup = runpy.run_path("setup.py")
    for module in setup["translate"]("build/wine/c"):
        target = Path(*module.name.split(".")).with_suffix(".cp311-win_amd64.pyd")
        newest = max(Path(path).stat().st_mtime for path in [*module.sources, *setup["HEADERS"]])
        if target.exists() and target.stat().st_mtime > newest:
            continue
        command = [
            *("x86_64-w64-mingw32-gcc", "-shared", "-O1", "-DMS_WIN64", "-o", target),
            *(f"-I{folder}" for folder in [python / "include", *module.include_dirs]),
            *(f"-D{name}={value}" for name, value in module.define_macros),
            *module.sources,
            python / "python311.dll",
        ]
        subprocess.run(command, check=True)


if __name__ == "__main__":
    os.chdir(CHECKOUT)
    if sys.argv[1] == "requirements":
        print(*requirements(), sep="\n")
    else:
        build(Path(sys.argv[2]))
