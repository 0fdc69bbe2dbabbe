"""A design, as a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from judges.plants import CONVERTERS, usual_record
from station.files import write_record

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def designs(tmp_path_factory):
    """With one BLAS thread asked for, and with three."""
    folder = tmp_path_factory.mktemp("start-up")
    write_record(folder / "boost.csv", usual_record(CONVERTERS["boost-12v"].plant()))
    arguments = "design", folder / "boost.csv", "--out", folder / "run", "--json"
    return [
        subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "station", *arguments],
            env=os.environ | {"OPENBLAS_NUM_THREADS": threads},
            cwd=ROOT,
            capture_output=True,
            text=True,
            check=True,
        )
        for threads in ("1", "3")
    ]


def test_it_imports_nothing_slow_that_it_does_not_need(designs):
    imported = {line.rpartition("|")[2].strip() for line in designs[0].stderr.splitlines()}
    assert {"numpy", "jinja2"} <= imported
    assert not imported & {"scipy", "plotly", "rich", "serial", "pyvisa", "firmware_iface"}
    assert not imported & {"RigolWFM", "python_calamine", "charset_normalizer", "psutil"}


def test_its_gains_do_not_depend_on_the_threads(designs):
    alone, shared = (json.loads(design.stdout) for design in designs)
    assert alone["controller"] == shared["controller"]
    assert alone["robustness"] == shared["robustness"]
