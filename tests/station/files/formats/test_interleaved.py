"""Buffers that are printed one value a line, and rows with colons."""

import struct

import numpy as np
import pytest

import station
from station.engine.errors import InputError
from station.files import load_record
from station.files.read import read_table

NAMES = ["I1_low", "V1_low", "duty_cycle", "V_high"]
RNG = np.random.default_rng(0)
ROWS = np.array([3.9, 12, 0.5, 23.6]) + 0.02 * RNG.standard_normal((400, 4))
ROWS = ROWS.astype(np.float32).astype(float)
HEADING = "#" + ",".join(NAMES) + ","


def decimal(rows=ROWS):
    return [repr(x) for x in rows.ravel().tolist()]


def hexadecimal(rows=ROWS):
    return [struct.pack(">f", x).hex() for x in rows.ravel()]


def ring(newest):
    return np.roll(ROWS, newest + 1, axis=0)


def saved(tmp_path, lines):
    (tmp_path / "a.log").write_text("\r\n".join(lines) + "\r\n", "utf-8", newline="")
    return tmp_path / "a.log"


def values(table):
    return np.column_stack([channel.values for channel in table.channels])


DUMP = ["begin record", HEADING, "## 30", *hexadecimal(ring(30)), "end record"]
LOGS = {
    "filtered": [HEADING, *decimal()],
    "plain names": [", ".join(NAMES), *decimal()],
    "names with spaces between": [" ".join(NAMES), "sampling now", *decimal()],
    "ring": [HEADING[1:], " 30", *decimal(ring(30))],
    "ring with a bare index": [HEADING[1:], "30", *decimal(ring(30))],
    "ring that ends in its first row": [HEADING[1:], "# 0", *decimal(ring(0))],
    "ring that ends in its last row": [HEADING, "## 399", *decimal()],
    "hexadecimal": DUMP,
    "printed twice": DUMP * 2,
    "among a monitor's rows": ["1.0:2.0:"] * 5000 + DUMP + ["1.0:2.0:"] * 50,
    "stamped": [f"12:30:05.123 > {line}" for line in DUMP],
}


@pytest.mark.parametrize("log", LOGS)
def test_the_rows_come_out_named_and_in_time_order(tmp_path, log):
    table = read_table(saved(tmp_path, LOGS[log]))
    assert [channel.name for channel in table.channels] == NAMES
    assert np.array_equal(values(table), ROWS)
    assert not table.time.seams


def test_a_ring_that_lacks_its_very_last_value_is_whole(tmp_path):
    table = read_table(saved(tmp_path, DUMP[:-2] + DUMP[-1:]))
    assert values(table) == pytest.approx(ROWS, abs=0.1)


def test_a_ring_that_is_cut_short_has_a_gap(tmp_path):
    table = read_table(saved(tmp_path, DUMP[: 3 + 4 * 200 + 1]))
    assert np.array_equal(values(table), np.vstack([ROWS[:169], ROWS[-31:]]))
    assert table.time.seams == (169,)


@pytest.mark.parametrize("lost", [[700], [700, 701], [20, 500, 900, 1300]])
def test_a_lost_line_is_not_passed_on_to_the_next_channel(tmp_path, lost):
    with pytest.raises(InputError, match="change places"):
        read_table(saved(tmp_path, [HEADING, *np.delete(decimal(), lost)]))


def test_too_few_names_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"names 3 channels.*between 4"):
        read_table(saved(tmp_path, ["#a,b,c,", *decimal()]))


def test_two_records_are_two_captures(tmp_path):
    path = saved(tmp_path, [HEADING, *decimal(), HEADING, *decimal(ROWS[::-1])])
    options = {"y": "V_high", "sample_time": 1e-5}
    with pytest.raises(InputError, match="--same-point"):
        load_record(path, **options)
    assert load_record(path, same_point=True, **options)[0].seams == (400,)


@pytest.mark.parametrize("heading", ["CH1,Volt", "Output voltage", "Rigol,DS1054Z"])
def test_one_channel_stays_one(tmp_path, heading):
    table = read_table(saved(tmp_path, [heading, *decimal(ROWS[:, 3])]))
    assert np.array_equal(values(table), ROWS[:, 3:])


@pytest.mark.parametrize("end", ["", ":"])
def test_colons_separate_numbers(tmp_path, end):
    lines = [":".join(row) + end for row in [NAMES, *map(decimal, ROWS)]]
    table = read_table(saved(tmp_path, lines))
    assert [channel.name for channel in table.channels] == NAMES
    assert np.array_equal(values(table), ROWS)


def test_a_record_from_an_owntech_board(outside_data):
    path = outside_data / "measured/owntech_2024-07-08_18-02-52-record.txt"
    assert values(read_table(path)).shape == (1024, 10)
    assert np.array_equal(values(read_table(path)), values(read_table(path.with_suffix(".csv"))))


@pytest.mark.parametrize(
    "name", ["interleaved_record.txt", "ring_record.txt", "ring_hex.log", "colon_rows.log"]
)
def test_logs_give_the_gains_of_the_clean_record(outside_data, name):
    folder = outside_data / "misleading"
    assert values(read_table(folder / name)).shape == (1024, 4)
    clean = station.design(folder / "control_record.csv").controller
    found = station.design(folder / name, u=3, y=4, sample_time=1e-5).controller
    assert found.num == pytest.approx(clean.num, rel=0.03)
