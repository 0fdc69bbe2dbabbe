import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from station.engine.data.record import Record
from station.engine.errors import InputError
from station.files import load_record, write_record

FIXTURES = Path(__file__).parents[3] / "fixtures"
U, Y, R = 30 + np.random.default_rng(0).standard_normal((3, 100))
RECORD = Record(U, Y, 1 / 97e3, R, delay=1 / 3, name=' 12 V,=2+3;"Ω"\n# delay = 9 ')


@pytest.mark.parametrize("name", ["record.csv", "record.npz", "RECORD.NPZ"])
@pytest.mark.parametrize("record", [RECORD, replace(RECORD, r=None, name="")])
def test_every_digit_comes_back(tmp_path, name, record):
    write_record(tmp_path / name, record)
    loaded, warnings = load_record(tmp_path / name)
    np.testing.assert_equal(vars(loaded), vars(record))
    assert warnings == []


def test_a_name_makes_no_cell_of_its_own(tmp_path):
    write_record(tmp_path / "record.csv", RECORD)
    with (tmp_path / "record.csv").open(encoding="utf-8") as file:
        assert [len(row) for row in csv.reader(file)] == [1] * 5 + [4] * 101


def test_survives_a_european_spreadsheet(tmp_path):
    path = tmp_path / "record.csv"
    write_record(path, RECORD)
    lines = path.read_text(encoding="utf-8").splitlines()
    lines = [f"{x};;;" if x[0] == "#" else x.replace(",", ";").replace(".", ",") for x in lines]
    path.write_text("\r\n".join(lines), encoding="utf-16")
    np.testing.assert_equal(vars(load_record(path)[0]), vars(RECORD))


def test_overwrites_only_when_told(tmp_path):
    path = tmp_path / "record.csv"
    write_record(path, RECORD)
    with pytest.raises(InputError, match="exists already"):
        write_record(path, replace(RECORD, delay=2))
    assert load_record(path)[0].delay == RECORD.delay
    write_record(path, replace(RECORD, delay=2), overwrite=True)
    assert load_record(path)[0].delay == 2


def test_a_newer_format_is_refused_by_name(tmp_path):
    (tmp_path / "new.csv").write_text("# station_record = 3\nt,u,y\n0,1,2\n1,2,3\n", "ascii")
    with pytest.raises(InputError, match=r"format 3.*Upgrade"):
        load_record(tmp_path / "new.csv")


def test_opens_a_record_of_release_0_1():
    record, warnings = load_record(FIXTURES / "record-0.1.csv")
    assert (record.name, record.sample_time, record.delay) == ("12 V, 24 Ω", 1e-5, 1)
    assert (len(record.u), record.u[0], record.y[0], record.r, warnings) == (
        400,
        0.42,
        20,
        None,
        [],
    )


def test_a_record_that_has_lost_all_its_rows_is_named_as_that(tmp_path):
    path = tmp_path / "record.csv"
    write_record(path, Record([0.5, 0.6], [1, 2], 1e-5, input_voltage=12))
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-2]))
    with pytest.raises(InputError, match="no rows of numbers"):
        load_record(path)
