"""Scales that are given or in doubt; gaps, parts and bursts."""

import numpy as np
import pytest

from judges.plants import CONVERTERS, usual_record
from station.engine.errors import InputError
from station.files import load_record, load_records, memory

RECORD = usual_record(CONVERTERS["boost-12v"].plant(), snr_db=40, bits=11, periods=1)
U, Y = RECORD.u, RECORD.y
T = 1e-5 * np.arange(len(U))


@pytest.mark.parametrize("title", ["pwm", "duty", "u"])
def test_counts_that_could_be_percent_are_refused_until_scaled(save, title):
    path = save(f"t,{title},y", T, np.round(160 * U), Y)
    with pytest.raises(InputError, match=r"counts or percent.*--u-scale") as refusal:
        load_record(path)
    assert refusal.value.kind == "ambiguous-scale"
    record, warnings = load_record(path, u_scale="1/160")
    assert (record.u_unit, warnings) == ("duty", [])
    assert record.u == pytest.approx(np.round(160 * U) / 160)


def test_whole_percent_is_told_from_counts_by_a_boosts_gain(save):
    record, _ = load_record(save("t,duty,y", T, np.round(100 * U), Y))
    assert record.u == pytest.approx(U)


@pytest.mark.parametrize(
    ("heading", "factors", "option", "units"),
    [
        ("t,duty,y", (1, 8200, 1), "--u-scale", ("counts", "V")),
        ("t,duty (%),y", (1, 1, 1), "--u-scale", ("duty", "V")),
        ("t,u,y", (1, 1, 1000), "--y-scale", ("duty", "y")),
        ("t,u,y", (1, 1, 0.1), "--y-scale", ("duty", "V")),
        ("t,u,y", (100, 1, 1), "--sample-time", ("duty", "V")),
    ],
)
def test_a_doubtful_scale_is_named_with_its_option(save, heading, factors, option, units):
    columns = (x * factor for x, factor in zip((T, U, Y), factors, strict=True))
    record, (warning,) = load_record(save(heading, *columns))
    assert "scale" in warning
    assert option in warning
    assert (record.u_unit, record.y_unit) == units


def test_a_scale_may_be_a_product(save):
    record, warnings = load_record(save("t,u,y", T, U, Y / 11 / 3.3 * 4096), y_scale="11*3.3/4096")
    assert (record.y, warnings) == (pytest.approx(Y), [])


@pytest.mark.parametrize("scale", ["0", "1/0", "nan", "half", ""])
def test_a_scale_that_is_no_factor_is_refused(save, scale):
    with pytest.raises(InputError, match="--u-scale"):
        load_record(save("t,u,y", T, U, Y), u_scale=scale)


def test_rows_lost_at_regular_intervals_are_not_a_slower_rate(save):
    rarely, often = (np.arange(len(U)) % every != every - 1 for every in (300, 10))
    record, warnings = load_record(save("t,u,y", T[rarely], U[rarely], Y[rarely]))
    assert (record.sample_time, record.seams[:2]) == (pytest.approx(1e-5), (299, 598))
    assert "6 gap(s)" in warnings[0]
    with pytest.raises(InputError, match="204 gap"):
        load_record(save("t,u,y", T[often], U[often], Y[often]))


def test_a_coarse_timer_leaves_one_row_a_period(tmp_path):
    stamps = (4 * np.floor(T / 4e-6) - 4000) % 2**32
    path = tmp_path / "timer.csv"
    np.savetxt(path, np.c_[stamps, U, Y], "%d,%.2f,%.9g", header="micros,u,y", comments="")
    for options in {}, {"sample_time": 1e-5}:
        record, _ = load_record(path, **options)
        assert record.sample_time == pytest.approx(1e-5, rel=1e-4)
        assert record.y == pytest.approx(Y)


def test_start_and_end_are_the_files_own_times(save):
    path = save("t,u,y", T + 1, U, Y)
    record, _ = load_record(path, start="1.002s", end="1010ms")
    assert record.y == pytest.approx(Y[200:1001])
    with pytest.raises(InputError, match=r"run from 1 s to 1\.02046 s"):
        load_record(path, end="10ms")


def test_bursts_are_pooled_only_at_one_point(save):
    paths = [
        save("t,u,y", T[:500], U[k : k + 500], Y[k : k + 500], name=f"{k}.csv") for k in (0, 900)
    ]
    (record,), _ = load_records(paths, same_point=True)
    assert (len(record.u), record.seams) == (1000, (500,))
    with pytest.raises(InputError, match="not bursts at one operating point: y averages"):
        load_records([*paths, save("t,u,y", T, U, 2 * Y)], same_point=True)


def test_a_file_that_the_memory_cannot_hold_is_refused_before_it_is_read(tmp_path, monkeypatch):
    (path := tmp_path / "long.csv").write_text("u,y\n" + "0.5,24\n" * 2_000_000)
    monkeypatch.setattr(memory, "free_memory", lambda: 50_000_000)
    with pytest.raises(InputError, match="needs about 128 MB, and 50 MB are free"):
        load_record(path)
