import json
from dataclasses import replace

import numpy as np
import pytest

from judges.plants import CONVERTERS, usual_record
from station.cli.app import run
from station.files import write_record

SMALL = ["compare", "--runs=2", "--agents=8", "--iterations=4"]


def test_both_examples_as_json_and_as_a_page(tmp_path, capsys):
    assert run([*SMALL, "--json", "--out", str(tmp_path / "study")]) == 0
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert [study["name"] for study in printed["studies"]] == ["example1", "example2"]
    plants = [study["plant"] for study in printed["studies"]]
    assert [plant["non_minimum_phase"] for plant in plants] == [True, False]
    assert [plant["norm"] for plant in plants] == pytest.approx([0.6154, 1.3097], rel=0.04)
    for runs in printed["studies"][0]["optimizers"].values():
        assert runs["convergence"][-1] == pytest.approx(np.mean(runs["cost"]["values"]))
    stored = json.loads((tmp_path / "study" / "compare.json").read_bytes())
    assert stored["studies"] == printed["studies"]
    page = (tmp_path / "study" / "compare.html").read_text("utf-8")
    assert page.count('"type":"box","name":"I-GWO"') == 6 + 5


def test_a_record_as_tables(tmp_path, capsys):
    path = tmp_path / "my boost.csv"
    record = usual_record(CONVERTERS["boost-12v"].plant(), periods=1)
    write_record(path, replace(record, name="my boost"))
    assert run([*SMALL, str(path), "--controller=pi", "--optimizer=abc"]) == 0
    text = capsys.readouterr().out
    assert "my boost: Ms on the fitted plant" in text
    assert ("ABC" in text, "PSO" in text, "kd" in text) == (True, False, False)


def test_an_earlier_study_is_kept(tmp_path, capsys):
    (tmp_path / "compare.html").write_text("mine")
    assert run([*SMALL, "--out", str(tmp_path)]) == 2
    assert "already holds a study" in capsys.readouterr().err
    assert run([*SMALL, "--out", str(tmp_path / "compare.html")]) == 2
    assert "is a file" in capsys.readouterr().err
    assert (tmp_path / "compare.html").read_text() == "mine"


def test_a_mistyped_example_lists_the_right_ones(capsys):
    assert run([*SMALL, "example3"]) == 2
    assert "example1, example2" in capsys.readouterr().err
