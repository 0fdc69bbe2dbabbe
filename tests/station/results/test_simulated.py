"""What comes from the simulated bench says so, wherever it goes."""

import station
from station.cli.app import run
from tests.runs import boost_records, command_json


def test_in_the_summary_the_json_the_exports_and_a_second_design(tmp_path, capsys):
    result = station.tune("sim-boost", commit=True, objective="tracking", out=tmp_path / "run")
    assert result.to_dict()["simulated"] is True
    assert "yes, on the simulated board" in result.summary()
    for form in "c", "q31", "factory", "continuous", "csv":
        assert run(["export", str(result.run), "--format", form]) == 0
        assert "simulated" in capsys.readouterr().out.lower()
    assert command_json(capsys, "export", result.run)[1]["simulated"] is True
    assert station.design(result.run).summary().startswith("Simulated")
    assert station.design(*boost_records(), objective="tracking").to_dict()["simulated"] is False


def test_in_a_measurement_of_the_running_loop(tmp_path, capsys):
    assert run(["verify", "sim-own-firmware", "--out", str(tmp_path / "bode.html")]) == 0
    assert "on the simulated board" in capsys.readouterr().out
    assert "Simulated run. The running loop passes" in (tmp_path / "bode.html").read_text("utf-8")
    assert command_json(capsys, "verify", "sim-own-firmware")[1]["simulated"] is True
