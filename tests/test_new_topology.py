"""The topology in the contributors' guide needs its netlist and its line, and nothing else."""

import json
import subprocess
import sys

import tomli_w

from tests.test_docs import ROOT, blocks

# As if the line stood in the table, and the netlist in its folder.
PROGRAM = """
import pathlib, sys
import cext.circuit.topologies as known
known.TRAITS.update(eval("{" + sys.argv.pop(1) + "}", vars(known)))
known.files = lambda package, folder=sys.argv.pop(1): pathlib.Path(folder)
from station.__main__ import main
main()
"""
BENCH = {
    "format": 1,
    "converter": {"topology": "two-phase-buck", "switching_frequency": 2e5, "output_voltage": 5},
    "limits": {"duty": [0.03, 0.8], "output_voltage": 7},
    "simulation": {
        "input_voltage": 20,
        "inductance": 33e-6,
        "inductor_resistance": 0.04,
        "capacitance": 150e-6,
        "diode_drop": 0.4,
        "load": 1.2,
    },
}


def test_it_is_simulated_and_tuned_and_its_corners_come_from_its_circuit(tmp_path):
    (netlist,), (line,) = blocks("CONTRIBUTING.md", "spice"), blocks("CONTRIBUTING.md", "text")
    (tmp_path / "netlists").mkdir()
    (tmp_path / "netlists/two-phase-buck.cir").write_text(netlist, encoding="utf-8")
    (tmp_path / "bench.toml").write_text(tomli_w.dumps(BENCH), encoding="utf-8")
    tune = "tune", tmp_path / "bench.toml", "--yes", "--json", "--out", tmp_path / "run"
    command = [sys.executable, "-c", PROGRAM, line, tmp_path, *tune]
    done = subprocess.run(command, capture_output=True, cwd=ROOT, timeout=300, check=True)
    result = json.loads(done.stdout)
    assert result["committed"]
    assert result["points"][0]["corners_from"] == "circuit"
    assert "Two-phase Buck" in (tmp_path / "run/report.html").read_text("utf-8")
