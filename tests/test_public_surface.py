"""The names that programs may be written against. Add to these lists; never take from them."""

import inspect
import re

import pytest
import typer

import station
from firmware_iface.sources import c_sources
from station.cli.app import program
from station.options import DesignOptions
from tests.processes import simulator_process
from tests.runs import command_json

ARGUMENTS = {
    "Controller": "type kp ki kd alpha",
    "Record": "u y sample_time r delay name seams u_unit y_unit sensor_noise doubt running "
    "input_voltage switching_frequency aligned load",
    "design": "data u y r sample_time u_kind delay u_scale y_scale start end same_point measured "
    "running out u_unit bench options",
    "assess": "data compensator out bench options",
    "vrft": "u y reference_model basis instrument whiten at_rest",
    "tune": "bench commit out operator progress trace loop options",
    "flash": "bench gains ms commit out operator progress trace loop limits",
    "capture": "bench out progress trace",
    "verify": "bench ms progress trace loop out limits",
    "check": "bench progress trace save",
    "status": "bench trace loop",
    "rollback": "bench trace",
    "clear": "bench trace",
    "simulate": "bench state",
}
OTHER_NAMES = "Result StationError InputError DesignError DeviceError"

WISHES = "controller ms settling-time reference-model flexible optimizer ms-estimator seed"
LIMITS = "ms ms-corners tolerance line-tolerance phase-margin gain-margin duty-noise topology"
DESIGN = f"{WISHES} objective effort crossover {LIMITS}"
DATA = "u y r sample-time u-kind u-unit delay u-scale y-scale start end same-point measured running"
FLAGS = {
    "tune": f"yes out loop trace {DESIGN}",
    "design": f"out bench {DESIGN} {DATA}",
    "assess": f"compensator gains alpha out bench objective {LIMITS} {DATA}",
    "capture": "out trace",
    "flash": f"compensator gains alpha yes out loop trace {LIMITS}",
    "verify": f"out loop trace {LIMITS}",
    "status": "loop trace",
    "rollback": "trace",
    "clear": "trace",
    "init": "from firmware",
    "ports": "",
    "check": "save trace",
    "sim": "write-bench state",
    "inspect": "u y measured sample-time start end y-scale",
    "report": "out open",
    "export": "format out prefix full-scale units volts-per-count pwm-steps",
    "history": "runs trace",
    "compare": f"out runs agents iterations box {WISHES} {DATA}",
}

GAINS = "type kp ki kd alpha num den"
FIGURES = (
    "phase_margin_deg gain_margin_db crossover_hz settling_time overshoot iae disturbance_iae "
    "effort"
)
DESIGNED = {
    "": "sample_time controller robustness vrft reference_model warnings performance duty_noise "
    "points limiting_point run measured twin requirements",
    "controller": GAINS,
    "robustness": "ms ms_bound ms_toeplitz ms_limit ms_corners limited_by ms_range",
    "vrft": "kp ki kd ms",
    "reference_model": "num den",
    "performance": f"{FIGURES} dip",
    "points": f"name ms ms_bound {FIGURES}",
}
MEASURED = {
    "verification": "ms passed deviation points crossover_hz phase_margin_deg gain_margin_db"
}
BOARD = {
    "": "mode trial trip stored_problem setpoint output_voltage duty active stored previous",
    "active": GAINS,
    "stored": GAINS,
}
KEYS_BY_COMMAND = {
    "capture live.toml --out record.csv": {"": "record samples sample_time"},
    "inspect record.csv": {
        "": "samples sample_time start_time channels",
        "channels": "name first last mean",
    },
    "design record.csv --out designed": DESIGNED,
    "tune live.toml --yes --objective disturbance": {
        **DESIGNED,
        **MEASURED,
        "": DESIGNED[""] + " verification committed before load_steps",
        "load_steps": "label dip recovery",
    },
    "verify live.toml": {"": "verification", **MEASURED},
    "status live.toml": BOARD,
    "clear live.toml": BOARD,
    "history live.toml": {
        "": "runs board",
        "runs": "run outcome label created error controller sample_time ms measured_ms",
        "board": "mode trial active stored previous",
    },
    "report runs": {"": "run report"},
    "export runs": {"": "run form out sample_time text controller"},
    "init": {"": "written"},
}


def test_python_names_and_arguments():
    assert sorted(station.__all__) == sorted([*ARGUMENTS, *OTHER_NAMES.split()])
    for name, arguments in ARGUMENTS.items():
        assert list(inspect.signature(getattr(station, name)).parameters) == arguments.split()
    assert set(DesignOptions.__annotations__) == set(DESIGN.replace("-", "_").split())


def test_commands_and_flags():
    found = {
        name: {flag[2:] for each in command.params for flag in each.opts if flag.startswith("--")}
        for name, command in typer.main.get_command(program()).commands.items()
    }
    assert found == {name: {"json", *flags.split()} for name, flags in FLAGS.items()}


def test_json_keys(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with simulator_process("sim-boost", "--write-bench", "live.toml"):
        for command, objects in KEYS_BY_COMMAND.items():
            status, data = command_json(capsys, *command.split())
            assert (status, data["format"]) == (0, 1), data
            for key, names in objects.items():
                found = data[key] if key else data
                found = found[0] if isinstance(found, list) else found
                assert set(names.split()) <= found.keys(), (command, key)
    assert command_json(capsys, "tune")[1]["error"].keys() == {"kind", "message"}


@pytest.mark.parametrize("name", ["init", "receive", "poll", "step", "sync", "switching"])
def test_c_functions(name):
    assert re.search(rf"^\w[\w ]* station_{name}\(", c_sources()["c/station.h"], re.MULTILINE)
