import json

import numpy as np
import pytest

from judges.gates import prbs_duty, sampled_gate
from station.cli.app import run


@pytest.fixture
def export(tmp_path):
    gate = sampled_gate(prbs_duty(50, amplitude=0), 40, edge=1)[0][:2000]
    columns = np.column_stack([np.arange(2000) / 4 - 100, gate, np.arange(2000) % 4 * 1000])
    heading = "Time (us),[bold]gate (V),CH2 (mV)"
    np.savetxt(tmp_path / "scope.csv", columns, "%g", ",", header=heading, comments="")
    return str(tmp_path / "scope.csv")


def test_json_is_in_base_units(export, capsys):
    assert run(["inspect", export, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    gate, output = found.pop("channels")
    assert found == {
        "format": 1,
        "samples": 2000,
        "sample_time": 2.5e-7,
        "start_time": pytest.approx(-1e-4),
        "end_time": pytest.approx(3.9975e-4),
        "warnings": [],
    }
    figures = {"first": 0, "last": 3, "mean": 1.5, "min": 0, "max": 3}
    assert output == {"name": "CH2", "unit": "V", **figures, "gate": None}
    assert (gate["gate"]["frequency"], gate["gate"]["duty"]) == pytest.approx((1e5, 0.4))


def test_text_shows_names_as_they_are(export, capsys):
    assert run(["inspect", export]) == 0
    timing, _, gate, _ = capsys.readouterr().out.splitlines()
    assert timing == "2000 samples, 2.5e-07 s apart, from -0.0001 s to 0.00039975 s"
    assert gate.startswith("[bold]gate")
    assert gate.endswith("gate: 100 kHz, duty 0.40, 49 periods")


def test_a_missing_file_is_bad_input(tmp_path, capsys):
    assert run(["inspect", str(tmp_path / "none.csv"), "--json"]) == 2
    assert json.loads(capsys.readouterr().out)["error"]["kind"] == "missing-file"


def test_a_real_boost_at_rest_decodes_but_gives_no_gains(outside_data, capsys):
    path = str(outside_data / "records/boost_scope_451-50.csv")
    assert run(["inspect", path, "--json"]) == 0
    gate = json.loads(capsys.readouterr().out)["channels"][1]["gate"]
    assert (gate["frequency"], gate["duty"]) == pytest.approx((1e5, 0.5), rel=0.005)
    assert run(["design", path, "--u", "2", "--u-kind", "gate", "--y", "1", "--json"]) == 3
    assert json.loads(capsys.readouterr().out)["error"]["kind"] == "no-excitation"
