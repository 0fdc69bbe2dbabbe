"""What serial monitors, plotters and debuggers save."""

import numpy as np
import pytest

from judges.gates import output_of, prbs_duty
from station.engine.errors import InputError
from station.files import load_record, read_table

U = prbs_duty(400)
Y = np.round(output_of(U), 4)


def saved(folder, lines, name="serial.log", encoding="utf-8"):
    (folder / name).write_text("\n".join(lines) + "\n", encoding)
    return folder / name


def rows(pattern):
    return [pattern.format(u=u, y=y, k=k) for k, (u, y) in enumerate(zip(U, Y, strict=True))]


@pytest.mark.parametrize(
    "pattern",
    [
        "u:{u:.2f},y:{y}",
        "duty={u:.2f} vout={y}V",
        "Duty: {u:.2f}\tVout: {y}",
        ">u:{u:.2f}\n>y:{y}",
        "{u:.2f}\n{y}",
        '{{"u": {u:.2f}, "y": {y}}}',
        "12:30:05.123 -> {u:.2f},{y}",
        "[2024-01-02 12:30:05.123] u={u:.2f}, y={y}",
        "\x1b[0;32mI ({k}) loop: u={u:.2f} y={y}\x1b[0m",
        "[00:00:01.234,567] <inf> main: k={k} u={u:.2f} y={y}",
        "DATA,{u:.2f},{y}",
    ],
)
def test_each_way_of_printing_a_period(tmp_path, pattern):
    path = saved(tmp_path, ["Booting v1.2", *rows(pattern), "done"])
    record, _ = load_record(path, sample_time=1e-5)
    assert np.c_[record.u, record.y] == pytest.approx(np.c_[U, Y])


def test_messages_are_skipped_and_counted_wherever_they_stand(tmp_path):
    lines = rows("{y},{u:.2f}")
    path = saved(tmp_path, ["y,u", "sampling...", *lines[:200], "temp 41 C ok", *lines[200:]])
    record, warnings = load_record(path, sample_time=1e-5)
    assert np.c_[record.u, record.y] == pytest.approx(np.c_[U, Y])
    assert warnings == [
        "serial.log: Skipped 1 line(s) between the rows that hold no data, such as 'temp 41 C ok'."
    ]


def test_a_message_that_took_the_place_of_rows_is_a_gap(tmp_path):
    lines = rows("{u:.2f},{y}")
    lost = int(np.argmax(np.abs(Y[230:260] - Y[200]))) + 230
    path = saved(tmp_path, ["u,y", *lines[:200], "overrun!", *lines[lost:]])
    record, warnings = load_record(path, sample_time=1e-5)
    assert record.seams == (200,)
    assert "gap" in "".join(warnings)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["u,state,y", *rows("{u:.2f},RUN,{y}")], "'state' is left out"),
        ([*rows("u={u:.2f} y={y}")[:99], "u=0.4 y=20 temp=41", *rows("u={u:.2f} y={y}")], "temp"),
    ],
)
def test_no_column_is_dropped_without_a_word(tmp_path, lines, words):
    assert words in "".join(read_table(saved(tmp_path, lines)).warnings)


@pytest.mark.parametrize(
    ("form", "cell"),
    [(4, "{:.4f}".format), (1, lambda x: f"0x{np.float32(x).view(np.uint32):08X}")],
)
def test_code_composer_dumps(tmp_path, form, cell):
    paths = [
        saved(tmp_path, [f"1651 {form} a000 1 190", *map(cell, values)], f"{name}.dat")
        for name, values in (("duty_buf", U), ("vout_buf", Y))
    ]
    record, _ = load_record(paths, sample_time=1e-5)
    assert np.c_[record.u, record.y] == pytest.approx(np.c_[U, Y])


def test_a_dump_that_holds_no_numbers_is_refused(tmp_path):
    with pytest.raises(InputError, match="Code Composer dump"):
        read_table(saved(tmp_path, ["1651 4 a000 1 190", "0.5", "???"], "u.dat"))


@pytest.mark.parametrize(
    ("encoding", "titles"),
    [
        ("gbk", "时间（μs）,通道1,通道2（mV）"),
        ("big5", "時間(μs),通道1,通道2(mV)"),
        ("cp932", "時間【μs】,チャンネル1,チャンネル2【mV】"),
        ("cp949", "시간(μs),채널1,채널2(mV)"),
    ],
)
def test_units_survive_east_asian_code_pages(tmp_path, encoding, titles):
    lines = (f"{10 * k},{u:.2f},{1e3 * y:.1f}" for k, (u, y) in enumerate(zip(U, Y, strict=True)))
    record, _ = load_record(saved(tmp_path, [titles, *lines], encoding=encoding), u="1", y="2")
    assert record.sample_time == pytest.approx(1e-5)
    assert record.y == pytest.approx(Y)
