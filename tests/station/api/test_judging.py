"""The user's own compensator: judged on data, and set beside ours."""

import numpy as np
import pytest

import station
from judges.corners import open_loop_step, step_iae, true_margins, worst_corner_ms
from judges.makers import MAKERS
from judges.plants import true_effort, true_ms, usual_record
from station.cli.app import run
from station.files import write_record
from station.runs import RunFolder
from tests.runs import command_json


def as_text(compensator, factor=1):
    sides = factor * compensator.num, compensator.den
    return " / ".join(" ".join(map(str, side)) for side in sides)


@pytest.fixture(scope="module", params=MAKERS)
def maker(request):
    return MAKERS[request.param]


@pytest.fixture
def infineon(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_record("record.csv", usual_record(MAKERS["Infineon"].stage.plant(1.3), 30))
    return MAKERS["Infineon"].compensator


def test_the_makers_loops_get_their_true_figures(maker):
    plant, theirs = maker.stage.plant(1.3), maker.compensator
    result = station.assess(usual_record(plant, 30), compensator=as_text(theirs), topology="buck")
    loop = result.performance
    found = loop.phase_margin_deg, loop.gain_margin_db, loop.crossover_hz, loop.ms, loop.effort
    truth = *true_margins(plant, theirs), true_ms(plant, theirs), true_effort(plant, theirs)
    assert found == pytest.approx(truth, rel=0.05)
    corners = worst_corner_ms(maker.stage, theirs, 1.3)
    assert result.robustness.ms_corners == pytest.approx(corners, rel=0.05)
    assert (result.breach is None) == (truth[3] < 1.6)


def test_a_loop_within_its_limits_prints_what_design_prints(infineon, capsys):
    status, data = command_json(capsys, "assess", "record.csv", "--compensator", as_text(infineon))
    assert (status, data["vrft"], data["controller"]["kp"]) == (0, None, None)
    assert data["controller"]["den"] == pytest.approx(infineon.den)
    assert data.keys() == command_json(capsys, "design", "record.csv")[1].keys()


@pytest.mark.parametrize(
    ("factor", "flags", "kind"),
    [
        (1, ["--phase-margin", "70deg"], "margin-below-limit"),
        (2.5, [], "ms-above-limit"),
        (1, ["--tolerance", "50%"], "corner-above-limit"),
        (30, [], "unstable"),
        (-1, [], "unstable"),
    ],
)
def test_a_broken_limit_is_status_3_with_the_figures(infineon, capsys, factor, flags, kind):
    given = f"--compensator={as_text(infineon, factor)}"
    status, data = command_json(capsys, "assess", "record.csv", given, "--out", "run", *flags)
    assert (status, data["error"]["kind"]) == (3, kind)
    assert (data["robustness"]["ms"] is None) == (kind == "unstable")
    assert any("opposite sign" in text for text in data["warnings"]) == (factor < 0)
    assert any("check its scale" in text for text in data["warnings"]) == (factor > 10)
    assert command_json(capsys, "export", "run")[1]["error"]["kind"] == kind
    assert command_json(capsys, "history", "--runs", "run")[1]["runs"][0]["outcome"] == "failed"
    assert run(["report", "run"]) == 0
    assert run(["assess", "record.csv", given, *flags]) == 3
    assert "Ms, predicted" in capsys.readouterr().out


def test_gains_are_judged_too_and_one_compensator_is_needed(infineon, capsys):
    status, data = command_json(capsys, "assess", "record.csv", "--gains", 0, 1e-4, 0)
    assert (status, data["controller"]["type"]) == (0, "pi")
    for wrong in [], ["--gains", 0, 1, 0, "--compensator", "1 / 1"], ["--compensator", "1 2 3"]:
        assert command_json(capsys, "assess", "record.csv", *wrong)[0] == 2


def test_a_compensator_with_no_integrator_is_judged_and_warned_of(infineon):
    result = station.assess("record.csv", compensator="0.02 / 1")
    assert np.isfinite(result.robustness.ms)
    assert any("no integrator" in text for text in result.warnings)


def test_the_running_compensator_stands_beside_the_new_one(infineon):
    options = {"controller": "3p3z", "effort": 2.1, "topology": "buck", "out": "run"}
    result = station.design("record.csv", running=as_text(infineon), **options)
    stage = MAKERS["Infineon"].stage
    ours, theirs = (
        step_iae(stage.plant(1.3), each, open_loop_step(stage, "load"))
        for each in (result.controller, infineon)
    )
    (row,) = (line.split() for line in result.summary().splitlines() if "Load-step IAE" in line)
    assert row[-2] == "100%"
    assert float(row[-1][:-1]) / 100 == pytest.approx(ours / theirs, rel=0.2)
    stored = RunFolder.open("run").load_result()
    assert (stored.before, stored.controller) == (result.before, result.controller)
    assert result.to_dict()["before"]["num"] == pytest.approx(infineon.num)


@pytest.mark.parametrize(("controller", "warns"), [("pi", True), ("3p3z", False)])
def test_a_new_loop_that_is_slower_than_the_running_one_says_so(infineon, controller, warns):
    options = {"effort": 2.1, "topology": "buck", "ms": 1.8}
    result = station.design(
        "record.csv", running=as_text(infineon), controller=controller, **options
    )
    assert any("earlier loop regulates better" in text for text in result.warnings) == warns
