"""`design --bench` and `assess --bench`: from a file, or from the circuit alone."""

import copy
import json
import pickle

import numpy as np
import pytest

import station
from judges.hand_model import Truth
from station.cli.app import run
from station.runs import RunFolder
from tests.runs import command_json
from tests.sheets import designed, sheet, swept, written

DIP = {"dip": "3%", "recovery": "1 ms"}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("twin")
    return designed(folder, sheet(requirements=DIP), out=folder / "run")


def test_a_bode_file_takes_its_control_period_from_the_bench_file(tmp_path, capsys):
    keys = sheet(circuit={"control_divider": 1}, design={"effort": 4, "ms": 1.5})
    sweep, path = swept(keys), tmp_path / "plant.csv"
    columns = sweep.frequency, 20 * np.log10(abs(sweep.response)), np.angle(sweep.response, True)
    header = "Frequency (Hz),Plant gain (dB),Plant phase (deg)"
    np.savetxt(path, np.transpose(columns), delimiter=",", header=header, comments="")
    bench = written(tmp_path, keys, offline=True)
    status, data = command_json(capsys, "design", path, "--bench", bench, "--delay", 0)
    assert (status, data["sample_time"], data["robustness"]["ms_limit"]) == (0, 5e-6, 1.5)
    gains = station.Controller("pid", *(data["controller"][x] for x in ("kp", "ki", "kd", "alpha")))
    assert data["robustness"]["ms_range"] == pytest.approx(Truth(keys).worst_ms(gains)[0], rel=0.05)


def test_a_file_for_a_real_bench_is_read_and_no_device_is_opened(tmp_path):
    keys = sheet(mcu={"port": "no-such-port"}, experiment={"capture": "mcu"})
    assert designed(tmp_path, keys).twin.trusted


def test_with_no_data_the_design_says_so_and_bears_the_markings_doubt(tmp_path, capsys):
    keys, out = sheet(requirements=DIP), tmp_path / "run"
    result = station.design(bench=written(tmp_path, keys, offline=True), effort=4, out=out)
    assert (result.to_dict()["measured"], result.twin.misfit) == (False, None)
    assert "Nothing was measured" in result.warnings[0]
    assert "Nothing was measured" in (out / "report.html").read_text("utf-8")
    assert run(["export", str(out)]) == 0
    assert "Nothing was measured" in "".join(capsys.readouterr())
    assert Truth(keys).worst_ms(result.controller)[0] < 1.6
    assert not station.design(out).to_dict()["measured"]
    with pytest.raises(station.InputError, match="holds no measurement"):
        station.design(out, bench=tmp_path / "bench.toml")


@pytest.mark.parametrize("data", [True, False])
def test_requirements_and_an_empty_design_both_need_the_circuit(tmp_path, data):
    keys = sheet(circuit=None) if data else sheet(circuit=None, requirements=None)
    with pytest.raises(station.InputError, match=r"\[circuit\]") as caught:
        station.design(*[swept(keys)] * data, bench=written(tmp_path, keys))
    assert caught.value.kind == "needs-circuit"


def test_a_topology_that_contradicts_the_circuit_is_refused(tmp_path):
    with pytest.raises(station.InputError, match="--topology is buck"):
        designed(tmp_path, sheet(), topology="buck")


def test_a_run_folder_keeps_the_twin_and_its_requirements(stored):
    again = RunFolder.open(stored.run).load_result()
    assert again.to_dict() == stored.to_dict()
    assert station.design(stored.run).controller == stored.controller
    assert station.assess(stored.run, compensator=(0.005, 2e-6, 0.1)).breach


def test_the_report_shows_the_range_the_volts_and_a_row_for_each_requirement(stored):
    page = (stored.run / "report.html").read_text("utf-8")
    for title in "Ms over line and load", "Load step in volts", "Output impedance", "Load dip":
        assert title in page
    assert "pass, predicted" in page
    assert "pass, measured" not in page


def test_the_impedance_is_the_true_one(stored):
    low_line = stored.design.sheet.impedances[0]
    area = Truth(sheet()).load_iae(stored.controller, 9, 2)
    # Below the loop's slowest pole the impedance is an inductor's, whose henries are that area.
    assert low_line.closed_loop[0] / (2 * np.pi * low_line.hertz[0]) == pytest.approx(
        area, rel=0.15
    )


def test_the_robustness_still_unpacks_into_six_figures(stored):
    figures = stored.robustness
    assert len(figures) == 6
    for other in copy.copy(figures), pickle.loads(pickle.dumps(figures)):
        assert other.ms_range == json.loads(json.dumps(figures.ms_range)) > 1
