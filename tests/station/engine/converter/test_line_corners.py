"""The line's tolerance with several operating points, judged at the true corners."""

import json
from dataclasses import replace
from functools import cache

import pytest

import station
from judges.benches import write_bench
from judges.corners import worst_corner_ms
from judges.plants import Converter, usual_record
from station.files.formats.record_format import write_record
from station.runs import RunFolder

BUCK = Converter("buck", 12, 0.42, 47e-6, 0.05, 100e-6, 3, 100e3, capacitor_resistance=0.02)
USUAL = 0.9, 1.1


def stage(volts, ohms):
    return replace(BUCK, input_voltage=volts, load=ohms).regulated(5)


@cache
def record(volts, ohms, is_known=True):
    made = usual_record(stage(volts, ohms).plant(), 30, bits=11, periods=2)
    return replace(made, input_voltage=volts if is_known else None)


def designed(*points, **options):
    return station.design(*(record(*point) for point in points), topology="buck", **options)


def line_corners(result):
    return [tuple(point["line_corners"]) for point in result.to_dict()["points"]]


@pytest.mark.parametrize(
    "points",
    [
        [(12, 3), (12, 4)],
        [(12, 3, False), (12, 4, False)],
        [(12, 3), (12.5, 3)],
        [(12, 3), (10.8, 6), (13.2, 6)],
        [(10.8, 3), (13.2, 6)],
    ],
    ids=["two loads", "unknown", "part of it", "at another load", "at two loads"],
)
def test_full_load_holds_over_the_whole_tolerance(points):
    result = designed(*points)
    truth = worst_corner_ms(stage(12, 3), result.controller)
    assert truth <= 2.05
    assert result.robustness.ms_corners == pytest.approx(truth, rel=0.05)
    assert [points[0][0] * x for x in line_corners(result)[0]] == pytest.approx([10.8, 13.2])


def test_a_wide_range_is_not_widened_and_each_stretch_is_named(tmp_path):
    points = (9, 3), (12, 4), (16, 6)
    result = designed(*points, out=tmp_path / "run")
    assert result.controller.ki > 0.95 * designed(*points, line_tolerance=0).controller.ki
    words = "9 to 11 V, 10.8 to 13.2 V, 13.1 to 16 V"
    assert f"line {words}" in result.summary()
    assert f"the input voltage {words}" in (tmp_path / "run/report.html").read_text("utf-8")
    assert line_corners(result)[0] == pytest.approx((1, 11 / 9))
    assert line_corners(RunFolder.open(tmp_path / "run").load_result()) == line_corners(result)


@pytest.mark.parametrize(
    ("points", "options", "expected"),
    [
        ([(9, 3), (16, 6)], {"line_tolerance": "5%"}, [(0.95, 1.05)] * 2),
        ([(12, 3), (12, 4)], {"line_tolerance": 0}, [(1, 1)] * 2),
        ([(9, 3, False), (16, 6)], {}, [USUAL] * 2),
        ([(9, 3), (16, 6), (12, 4, False)], {}, [(1, 11 / 9), (9 / 11, 1), USUAL]),
    ],
)
def test_a_given_tolerance_wins_and_an_unknown_voltage_gets_all_of_it(points, options, expected):
    records = (record(*point) for point in points)
    result = station.assess(*records, compensator=(0, 1e-5, 0), **options)
    assert line_corners(result) == [pytest.approx(ends) for ends in expected]


def test_given_gains_on_two_files_are_held_to_the_line(tmp_path):
    points, paths = [(12, 3), (12, 4)], [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, point in zip(paths, points, strict=True):
        write_record(path, record(*point))
    gains = designed(*points, line_tolerance=0).controller
    assert worst_corner_ms(stage(12, 3), gains) > 2.1
    assert station.assess(*paths, compensator=gains).breach.kind == "corner-above-limit"


def test_a_bench_with_two_loads_flashes_only_what_holds_over_the_line(tmp_path):
    loads = [{"load": 3}, {"load": 6}]
    bench = write_bench(tmp_path, BUCK, points=loads, experiment={"capture": "mcu"})
    gains = station.tune(bench, out=tmp_path / "fixed", line_tolerance=0).controller
    with pytest.raises(station.DesignError, match=r"the line [+]10%"):
        station.flash(bench, gains, out=tmp_path / "flash", ms=1.7, ms_corners=2.05)


def test_an_earlier_releases_folder_claims_no_tolerance_that_it_lacked(tmp_path):
    made = designed((12, 3), (12, 4), line_tolerance=0, out=tmp_path / "run")
    path = tmp_path / "run/evidence.json"
    evidence = json.loads(path.read_text("utf-8"))
    evidence["design"]["specification"]["line_tolerance"] = None
    for plant in evidence["design"]["plants"]:
        del plant["line_corners"]
    path.write_text(json.dumps(evidence), "utf-8")

    folder = RunFolder.open(tmp_path / "run")
    folder.redraw()
    assert folder.load_result().robustness == made.robustness
    assert "line +/-0%" in folder.load_result().summary()
    report = (tmp_path / "run/report.html").read_text("utf-8")
    assert "input voltage ±0%" in report
    assert "input voltage ±10%" not in report
    assert line_corners(station.design(tmp_path / "run")) == [USUAL] * 2
