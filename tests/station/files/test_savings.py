"""However a record is saved, it gives the same gains, or the true cause is named."""

import pytest

import station
from judges.plants import CONVERTERS, true_ms
from judges.savings import FORMS, verdict


@pytest.mark.parametrize("seed", [*range(3 * len(FORMS)), 48, 73, 10274])
def test_a_random_record_saved_in_a_random_way(seed, tmp_path):
    assert verdict(seed, tmp_path) in ("right", "warned", "refused")


PERIOD = {"sample_time": 1e-5}
BOOSTS = {
    # file: its options, and a warning that it must draw
    "arduino-plotter.csv": (PERIOD, ""),
    "arduino-timestamps.csv": (PERIOD, "stamps"),
    "empty-tail.csv": ({}, "25 row"),
    "equals-in-title.csv": ({}, ""),
    "gbk-fullwidth-mv.csv": ({"u": "1", "y": "2"}, ""),
    "micros-4us-steps.csv": (PERIOD, ""),
    "one-over-range.csv": ({}, "over range"),
    "serial-log.csv": ({}, "Skipped"),
    "shift-jis-us.csv": ({"u": "1", "y": "2"}, ""),
    "time-hms.csv": ({}, ""),
    "workbook.xlsx": ({}, ""),
    "duty-counts.csv": ({"u_scale": "1/8192"}, ""),
    "output-mv.csv": ({"y_scale": 1e-3}, ""),
    "percent-title-fraction-values.csv": ({"u_scale": 100}, ""),
}


@pytest.mark.parametrize("name", BOOSTS)
def test_awkward_files_of_one_boost(outside_data, name):
    options, words = BOOSTS[name]
    path = outside_data / "awkward" / f"boost-{name}"
    result = station.design(path, objective="tracking", **options)
    assert result.sample_time == pytest.approx(1e-5)
    assert result.controller.ki == pytest.approx(0.0026, rel=0.06)
    assert true_ms(CONVERTERS["boost-12v"].plant(), result.controller) < 1.6
    assert words in "".join(result.warnings)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("awkward/buck-counts-of-255.csv", {}, "counts or percent"),
        ("awkward/boost-pwm-counts-under-100.csv", {}, "counts or percent"),
        ("awkward/boost-dropped-rows.csv", {}, "133 gap"),
        ("awkward/same-row.csv", PERIOD, "own row.*--delay"),
        ("awkward/buck-closed-loop-line-wander.csv", {}, "running loop with no excitation"),
        ("awkward/buck-closed-loop-load-steps.csv", {}, "running loop with no excitation"),
        ("records/aguirre_converter_dataset.mat", {"u": "ui", "y": "yi"}, "too few samples: 83"),
        ("records/daisy_exchanger.dat", {"u": "1", "y": "2", "sample_time": 1}, "own row"),
    ],
)
def test_awkward_files_that_are_refused(outside_data, name, options, words):
    with pytest.raises((station.InputError, station.DesignError), match=words):
        station.design(outside_data / name, **options)
