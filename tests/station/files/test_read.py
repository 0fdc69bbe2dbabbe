"""Files as people save them, and files that must be refused."""

import pickle
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from station.engine.errors import InputError
from station.files import read_table
from station.files.read import LARGEST_FILE
from station.files.text.decoding import read_text

TIME = 1e-5 * np.arange(50)
U = 0.5 + 0.01 * (-1) ** (np.arange(50) // 3)
Y = np.round(1200 + 10 * np.sin(np.arange(50)), 2)
ROWS = [f"{t * 1e6:.1f},{u:.2f},{y:.2f}" for t, u, y in zip(TIME, U, Y, strict=True)]
TEXT = "\n".join(["t (µs),u,y", *ROWS, ""])


def european(text):
    return text.replace(",", ";").replace(".", ",")


def read(tmp_path, content):
    path = tmp_path / "data.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path)


def with_row(row, text):
    return "\n".join(["t (µs),u,y", *ROWS[:row], *text, *ROWS[row + 1 :]])


def assert_is_the_record(table):
    assert [channel.name.lower() for channel in table.channels] == ["u", "y"]
    assert table.time.step == pytest.approx(1e-5)
    assert table.channels[0].values == pytest.approx(U)
    assert table.channels[1].values == pytest.approx(Y)


FORMS = {
    **{
        name: TEXT.encode(name)
        for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
    },
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "blank rows": TEXT.replace("\n", "\r\r\n"),
    "tabs": TEXT.replace(",", "\t"),
    "spaces": TEXT.replace(",", "   "),
    "semicolons": "sep=;\n" + european(TEXT),
    "tabs and decimal commas": european(TEXT).replace(";", "\t"),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', TEXT),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', european(TEXT)).replace(";", ","),
    "trailing separators": TEXT.replace("\n", ",,\n") + ",,,,\n",
    "capitals": TEXT.replace("µ", "u").upper(),
    "titles": "Boost, run 3\nExported,2024-01-02,10:00\n1,2,3\n\n" + TEXT,
    "unit row": TEXT.replace("t (µs),u,y", "t,u,y\nus,duty,V"),
    "footer": TEXT + "\nMean,,1200.1\nEnd of file\n\x1a",
    "thousands": re.sub(r";1(\d{3}),", r";1.\1,", european(TEXT)),
    "spaced thousands": re.sub(r";1(\d{3}),", ";1\xa0\\1,", european(TEXT)),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_makes_no_difference(tmp_path, form):
    assert_is_the_record(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "∞", "9.9E+37"])
@pytest.mark.parametrize("row", [0, 49])
def test_an_incomplete_row_at_an_end_is_left_out_with_a_warning(tmp_path, cell, row):
    table = read(tmp_path, with_row(row, [f"{10 * row},{cell},1200"]))
    assert table.channels[1].values == pytest.approx(np.delete(Y, row))
    assert [channel.name for channel in table.channels] == ["u", "y"]
    assert "Left out 1 row" in table.warnings[0]


@pytest.mark.parametrize("cell", ["", "n/a", "#REF!"])
def test_a_first_row_without_its_time_is_left_out_with_a_warning(tmp_path, cell):
    table = read(tmp_path, with_row(0, [f"{cell},0.5,1200"]))
    assert (table.time.start, table.samples) == (pytest.approx(1e-5), 49)
    assert "Left out 1 row" in table.warnings[0]


def test_a_unit_of_time_that_is_not_known_is_not_passed_over(tmp_path):
    assert "in seconds" in read(tmp_path, TEXT.replace("t (µs)", "time (ticks)")).warnings[0]


REFUSED = {
    "empty cell": (with_row(20, ["200,,1200"]), "line 22"),
    "nan": (with_row(20, ["200,nan,1200"]), "line 22"),
    "over range": (with_row(20, ["200,0.5,9.9e37"]), "line 22"),
    "stray decimal comma": (with_row(20, ["200,0,5,1200"]), "line 22"),
    "thousands or decimals": (with_row(20, ['200,0.5,"1,200"']), "line 22"),
    "text": (with_row(20, ["Step Information: R=2"]), "after sample 20, the time jumps"),
    "lost row": (with_row(20, []), "after sample 20, the time jumps"),
    "lost rows": ("\n".join(["t,u,y", *ROWS[:20], *ROWS[30:]]), "the time jumps"),
    "doubled row": (with_row(20, [ROWS[20]] * 2), "the time stands still"),
    "two captures": (TEXT + TEXT, "the time goes back"),
    "lost index": ("index,u\n" + "".join(f"{k},1\n" for k in [0, 1, 2, 3, 5, 6]), "5 follows 3"),
    "commas for both": (TEXT.replace(".", ","), "6 numbers under 3 titles"),
    "codes": ("Vertical Units,V\nVertical Scale,0.5\nWaveform Data\n" + "75\n-12\n" * 9, "codes"),
    "spectrum": (TEXT.replace("t (µs)", "f (Hz)"), "spectrum"),
    "lost prefix": (TEXT.replace("µ", "?"), "unit of the column"),
    "two time bases": ("t,a,time,b\n0,1,0,1\n1,2,2,2\n2,1,4,1", "different times"),
    "rows for columns": (",".join(map(str, range(1000))), "one row for each sample"),
    "one endless line": ("1," * 400_000, "too long"),
    "heading alone": ("t,u,y\n", "no rows"),
    "empty": ("", "empty"),
    "binary": (bytes(range(256)) * 9, "binary"),
    "broken npz": (b"PK\x03\x04" + bytes(50), "damaged"),
    "broken mat": (b"MATLAB 5.0" + bytes(50), "damaged"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_refusal_names_the_file_and_the_cause(tmp_path, fault):
    content, cause = REFUSED[fault]
    with pytest.raises(InputError, match=rf"data\.csv: .*{cause}"):
        read(tmp_path, content)


def test_a_fault_deep_in_a_long_file_is_found_by_its_line(tmp_path):
    rows = [f"{k}e-6,0.5,24.0" for k in range(60_000)]
    rows[50_000] = "50000e-6,0.5,"
    assert "line 50002," in read(tmp_path, "\n".join(["t,u,y", *rows])).warnings[0]


@pytest.mark.parametrize(
    ("step", "stamp"), [(1.9e-8, "{:.4E}"), (1 / 3e6, "{:.7f}"), (1 / 97e3, "{:.5f}")]
)
def test_coarse_time_stamps_are_even(tmp_path, step, stamp):
    rows = [f"{stamp.format(step * k - 2.375e-3)},1" for k in range(3000)]
    assert read(tmp_path, "\n".join(["t,y", *rows])).time.step == pytest.approx(step, rel=1e-3)


@pytest.mark.parametrize("start", [0, -0.005, 1000, 1.7e9])
def test_a_lost_row_is_found_wherever_the_time_starts_and_ends(tmp_path, start):
    rows = [f"{start + 1e-5 * k:.5f},1" for k in range(1001)]
    assert read(tmp_path, "\n".join(["t,y", *rows])).time.step == pytest.approx(1e-5, rel=1e-4)
    table = read(tmp_path, "\n".join(["t,y", *rows[:400], *rows[401:]]))
    assert (table.time.seams, table.time.step) == ((400,), pytest.approx(1e-5, rel=1e-4))
    assert "after sample 400, the time jumps" in table.warnings[0]


def test_stamps_in_single_precision_are_even(tmp_path):
    rows = [f"{np.float32(0.7 + 1e-8 * k):.8e},1" for k in range(3000)]
    assert read(tmp_path, "\n".join(["t,y", *rows])).time.step == pytest.approx(1e-8, rel=1e-3)


def test_uneven_steps_that_end_on_a_round_time(tmp_path):
    time = np.append(np.sort(np.random.default_rng(0).uniform(0, 0.01, 500)), 0.01)
    table = read(tmp_path, "\n".join(["t,y", *(f"{t:.6e},1" for t in time)]))
    assert (table.time.step, table.time.instants) == (None, pytest.approx(time))


def test_a_rising_signal_is_not_taken_for_the_time(tmp_path):
    table = read(tmp_path, "y,u\n" + "".join(f"{k / 7},0.5\n" for k in range(50)))
    assert ([channel.name for channel in table.channels], table.time.step) == (["y", "u"], None)


@pytest.mark.parametrize("reader", [read_table, read_text])
def test_missing_file_folder_and_size_limit(tmp_path, reader):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(LARGEST_FILE + 1)
    for name, cause in [("none.csv", "no such file"), (".", "folder"), ("huge.csv", "too large")]:
        with pytest.raises(InputError, match=cause):
            reader(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_read_text(tmp_path, encoding):
    (tmp_path / "bench.toml").write_bytes('c = "47 µF"\r\nx = 1\ry = 2\n'.encode(encoding))
    assert read_text(tmp_path / "bench.toml") == 'c = "47 µF"\nx = 1\ny = 2\n'


@pytest.mark.parametrize(
    "variables",
    [
        {"t": TIME, "u": U, "y": Y},
        {"u": U[:, None], "y": Y[None], "sample_time": 1e-5, "note": "12 V"},
        {"Tstart": 0.0, "Tinterval": 1e-5, "u": U, "y_mV": 1e3 * Y},
        {"fs": 100_000, "u": U, "y": Y},
    ],
)
def test_npz_and_mat(tmp_path, variables):
    np.savez_compressed(tmp_path / "data.npz", **variables)
    savemat(tmp_path / "data.mat", variables)
    savemat(tmp_path / "struct.mat", {"capture": variables})
    for name in ["data.npz", "data.mat", "struct.mat"]:
        assert_is_the_record(read_table(tmp_path / name))


def test_a_matrix_is_a_table(tmp_path):
    np.savez(tmp_path / "data.npz", np.vstack([TIME, U, Y]))
    table = read_table(tmp_path / "data.npz")
    assert table.time.step == pytest.approx(1e-5)
    assert table.channels[1].values == pytest.approx(Y)


def test_npz_never_unpickles(tmp_path, monkeypatch):
    np.savez(tmp_path / "data.npz", u=U, y=np.array([{}, {}]))
    for name in ["load", "loads"]:
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(InputError, match="pickled"):
        read_table(tmp_path / "data.npz")


def test_arrays_that_are_refused(tmp_path):
    np.savez(tmp_path / "lengths.npz", u=U, y=Y[1:])
    np.savez(tmp_path / "nan.npz", u=U, y=Y * np.nan)
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "")
    for name, cause in [("lengths.npz", r"y \(49\)"), ("nan.npz", "NaN"), ("book.xlsx", "as CSV")]:
        with pytest.raises(InputError, match=cause):
            read_table(tmp_path / name)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([*'01295.,;\t "e-#=:(', *"\n\n\n", "t", "ms", "1e308", "0,1\n"])))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    try:
        table = read(tmp_path_factory.getbasetemp(), "".join(pieces))
    except InputError:
        return
    assert all(len(channel.values) == table.samples for channel in table.channels)


def test_a_csv_needs_numpy_alone(tmp_path):
    (tmp_path / "data.csv").write_text(TEXT, encoding="utf-8")
    program = (
        "import sys; from station.files import load_record; load_record(sys.argv[1]);"
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program, tmp_path / "data.csv"]).returncode == 0
