"""Programs that were written against release 0.1 keep working.

The fixtures were made by that release, and must never be rewritten.
"""

import inspect
import json
import shutil
from dataclasses import astuple
from pathlib import Path

import pytest
import typer

import station
from judges import emulators
from judges.plants import CONVERTERS, usual_record
from station.cli.app import program
from station.options import DesignOptions
from tests.processes import simulator_process
from tests.runs import command_json

FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = json.loads((FIXTURES / "surface-0.1.json").read_text(encoding="utf-8"))
TYPES = {"number": (int, float), "str": (str,), "bool": (bool,)}


@pytest.mark.parametrize("name", RELEASED["python"])
def test_every_call_still_binds(name):
    public, released = getattr(station, name), RELEASED["python"][name]
    if not released:
        assert inspect.isclass(public)
        return
    now = inspect.signature(public).parameters
    for place, (argument, kind, had_default) in enumerate(released):
        assert now[argument].kind.name == kind
        assert now[argument].default is not inspect.Parameter.empty or not had_default
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now).index(argument) == place
    for added in now.keys() - {argument for argument, *_ in released}:
        assert now[added].default is not inspect.Parameter.empty or "VAR" in now[added].kind.name


def test_every_option_and_flag_is_still_there():
    assert set(RELEASED["design_options"]) <= DesignOptions.__annotations__.keys()
    commands = typer.main.get_command(program()).commands
    for name, flags in RELEASED["flags"].items():
        assert set(flags) <= {flag for each in commands[name].params for flag in each.opts}


def assert_holds(value, shape, path):
    """Each released key is there, with a value of the released type."""
    if isinstance(shape, dict):
        for key, inner in shape.items():
            assert_holds(value[key], inner, [*path, key])
    elif isinstance(shape, list):
        assert isinstance(value, list), path
        for inner in shape:
            assert_holds(value[0], inner, path)
    elif shape is not None:
        assert type(value) in TYPES[shape], path


def test_every_command_still_prints_its_keys(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with simulator_process("sim-boost", "--write-bench", "live.toml"):
        for command, shape in RELEASED["json"].items():
            status, data = command_json(capsys, *command.split())
            assert (status, data["format"]) == (0, 1), data
            assert_holds(data, shape, [command])


@pytest.mark.parametrize("sample", RELEASED["gains"], ids=lambda sample: str(sample["options"]))
def test_a_named_objective_or_model_gives_the_same_gains(sample):
    found = station.design(usual_record(CONVERTERS["boost-12v"].plant()), **sample["options"])
    # Another processor rounds differently, which may end the search a step away.
    assert astuple(found.controller)[1:] == pytest.approx(sample["gains"], rel=0.02)


def test_a_released_port_builds_and_stores_gains_with_the_new_library(tool, tmp_path):
    for name in emulators.TOOLS["cortex-m4f"]:
        tool(name)
    port = emulators.write_sources(tmp_path) / "ports" / "cortex-m4f"
    shutil.copytree(FIXTURES / "port-0.1", port, dirs_exist_ok=True)
    bench = tmp_path / "bench.toml"
    with emulators.running("cortex-m4f", tmp_path) as qemu:
        bench.write_text(
            "format = 1\n"
            'converter = { topology = "boost", switching_frequency = 1e5, output_voltage = 23.6 }\n'
            "limits = { duty = [0.05, 0.8], output_voltage = 32 }\n"
            'experiment = { capture = "mcu" }\n'
            f'mcu = {{ port = "{qemu.url}" }}\n',
            encoding="utf-8",
        )
        assert station.flash(
            bench, (0.003, 0.001, 0.2), commit=True, out=tmp_path / "run"
        ).committed
        assert station.status(bench).output == pytest.approx(23.6, rel=0.01)
