"""A lab's scripts, beside their own `drivers` and `cext`. `.ci/installs` runs this on the wheel."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import station

INSTALLED = str(Path(station.__file__).parents[1])
OURS = """
import station
from drivers.mcu import SerialConverter
from drivers.sim.bench import SimulatedBench
from firmware_iface.values import Limits
assert station.status("sim-boost").mode == "off"
"""


@pytest.fixture
def lab(tmp_path):
    """Writes the lab's files, and runs its script with the station after it on the path."""

    def run(files, script, *arguments):
        for name, text in {**files, "script.py": script}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text, encoding="utf-8")
        return subprocess.run(
            [sys.executable, *(arguments or ["script.py"])],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": INSTALLED},
            capture_output=True,
            text=True,
        )

    return run


THEIRS = {
    "folder": ({"drivers/oven.py": "X = 1"}, "from drivers.oven import X"),
    "package": (
        {"drivers/__init__.py": "from .oven import X", "drivers/oven.py": "X = 1"},
        "from drivers import X",
    ),
    "later on the path": (
        {"lib/drivers/__init__.py": "X = 1"},
        "import sys; sys.path.append('lib'); from drivers import X",
    ),
}
CLASHING = {
    "drivers.py": "from drivers import X",
    "cext.py": "from cext import X",
    "drivers/power.py": "from drivers.power import X",
    "drivers/scopes/rigol.py": "from drivers.scopes.rigol import X",
}


@pytest.mark.parametrize("kind", THEIRS)
def test_both_import_if_theirs_comes_first(lab, kind):
    files, theirs = THEIRS[kind]
    done = lab(files, f"{theirs}\n{OURS}")
    assert done.returncode == 0, done.stderr


def test_both_import_if_ours_comes_first_under_every_name(lab):
    names = "drivers", "cext", "firmware_iface", "bench_configs", "station"
    files = {f"{name}/mine.py": "X = 1" for name in names} | {"cext/__init__.py": ""}
    done = lab(files, OURS + "\n".join(f"from {name}.mine import X" for name in names))
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("path", CLASHING)
def test_where_names_clash_theirs_imports_and_ours_says_what_to_rename(lab, tmp_path, path):
    done = lab({path: "X = 1"}, f"import station\n{CLASHING[path]}\nprint(X)\nstation.tune")
    assert done.stdout == "1\n"
    message = done.stderr.splitlines()[-1]
    assert str(tmp_path.joinpath(*path.split("/")[:2])) in message
    assert "Rename yours" in message


def test_a_name_in_their_package_is_not_overwritten(lab):
    done = lab({"drivers/__init__.py": "power = 1"}, "import station\nstation.tune")
    assert "Your `power` in" in done.stderr.splitlines()[-1]


def test_their_module_is_not_run_unasked_and_a_design_does_without_drivers(lab):
    done = lab(
        {"drivers.py": "print('ran')"},
        "import station\nstation.design\nprint('designs')\nstation.tune",
    )
    assert done.stdout == "designs\n"
    assert "Rename yours" in done.stderr


def test_the_program_minds_none_of_them(lab):
    files = dict.fromkeys(("drivers.py", "cext.py", "bench_configs.py"), "raise SystemExit(9)")
    done = lab(files, "", "-m", "station", "status", "sim-boost")
    assert done.returncode == 0, done.stderr
