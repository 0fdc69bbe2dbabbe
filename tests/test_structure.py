"""Only their own homes know which loop or topology it is, so a new kind of loop is one file."""

import ast
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import station
from firmware_iface.values import Board, Limits
from judges.plants import CONVERTERS, usual_record
from station.bench.file import read_bench
from station.engine import loops
from station.engine.converter.topologies import TRAITS
from station.progress import silent
from station.tuning.rig.rigs import Rig
from tests.test_docs import blocks

ROOT = Path(__file__).parents[1]
HOMES = ROOT / "station/engine/loops", ROOT / "station/engine/converter"
ASKED = "u_unit", "y_unit", "units", "control", "topology", "topologies"
NAMES = set(TRAITS) - {"other"}  # a word with other uses
LAWS = "commands_current", "measures_current"


def subclasses(kind):
    return {name for each in kind.__subclasses__() for name in (each.__name__, *subclasses(each))}


KINDS = subclasses(loops.Loop)


def questions(source):
    """The lines that compare a loop or a topology with a fixed one, or name a kind or its law."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Compare):
            parts = list(ast.walk(node))
            names = {getattr(x, "attr", None) or getattr(x, "id", None) for x in parts}
            if not any(isinstance(x, ast.Attribute) and x.attr == "units" for x in parts):
                names.discard("units")  # a local of that name is a file's or an option's
            texts = {x.value for x in parts if isinstance(x, ast.Constant)} - {None, 0, 1}
            if texts & NAMES or "USUAL" in names or (texts and names & set(ASKED)):
                yield node.lineno
        elif getattr(node, "attr", None) in LAWS or getattr(node, "id", None) in KINDS:
            yield node.lineno


@pytest.mark.parametrize(
    "question",
    [
        'plant.topology == "sepic"',
        '"buck" in found',
        'loop.y_unit != "V"',
        'status.units[1] == "V"',
        'bench.converter.control == "peak-current"',
        "loop == USUAL",
        "loop.commands_current",
        "isinstance(loop, PeakCurrent)",
    ],
)
def test_each_way_of_asking_is_seen(question):
    assert list(questions(question))


def test_nothing_outside_their_homes_asks_which_loop_or_topology_it_has():
    asking = [
        f"{path.relative_to(ROOT)}:{line}"
        for path in ROOT.glob("station/**/*.py")
        if path.parent not in HOMES
        for line in questions(path.read_text("utf-8"))
    ]
    assert asking == []


def test_every_bundled_netlist_is_registered():
    bundled = {path.stem for path in ROOT.glob("cext/circuit/netlists/*.cir")}
    assert bundled == set(TRAITS) - {"other"}


def test_the_kind_of_loop_in_the_contributors_guide_needs_no_other_file(monkeypatch):
    (source,), names = blocks("CONTRIBUTING.md", "python"), {}
    exec(source, names)
    monkeypatch.setattr(loops, "KINDS", [*loops.KINDS, names["OnTime"]])

    in_duty = usual_record(CONVERTERS["boost-12v"].plant())
    result = station.design(replace(in_duty, u=1e4 * in_duty.u, u_unit="ns"), controller="pi")
    assert "ns/V, from the output's error to the on-time" in result.summary()

    board = Board("", 1e5, 0.01, 100, Limits(0, 9000, 30), 256, False)
    described = SimpleNamespace(command=SimpleNamespace(resolution=1))
    own = SimpleNamespace(
        board=board, units=("ns", "V"), limits=board.limits, description=described
    )
    rig = Rig(read_bench("sim-boost"), own, silent, own_loops=(own,))
    assert rig.room(SimpleNamespace(duty=5000, output=24)).duty == pytest.approx(100)
