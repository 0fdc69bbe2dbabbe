"""Complex numbers, accountants' numbers, and the places where a unit may be stated."""

import numpy as np
import pytest

from station.engine.errors import InputError
from station.files.read import read_data, read_table

HERTZ = np.geomspace(10, 1e5, 61).round()
GAIN = (10 / (1 + 1j * HERTZ / 1e3) ** 2).round(9)
DB, DEGREES = 20 * np.log10(abs(GAIN)), np.angle(GAIN, deg=True)


def saved(tmp_path, heading, rows):
    (tmp_path / "a.csv").write_text("\n".join([heading, *rows]) + "\n", "utf-8")
    return tmp_path / "a.csv"


def assert_is_the_sweep(response):
    (trace,) = response.traces
    assert response.frequency == pytest.approx(HERTZ)
    assert trace.values == pytest.approx(GAIN, rel=1e-5)


COMPLEX = {
    "Python": lambda f, z: f"{f},{z}",
    "NumPy": lambda f, z: f" ({f:.18e}+{0:.18e}j)  ({z.real:.18e}{z.imag:+.18e}j)",
    "older NumPy": lambda f, z: f"{f}, ({z.real:e}+{z.imag:e}j)",
    "MATLAB": lambda f, z: f"{f}+0i,{z.real}{z.imag:+}i",
    "MATLAB's display": lambda f, z: f"  {f}   {z.real:e} - {-z.imag:e}i",
    "Excel": lambda f, z: f"{f};{z.real:E}{z.imag:+E}i".replace(".", ","),
    "Scilab": lambda f, z: f"{f}\t{z.real:e}-%i*{-z.imag:e}".replace("e", "D"),
    "j in front": lambda f, z: f'{f},"{z.real} - j{-z.imag}"',
}


@pytest.mark.parametrize("form", COMPLEX)
@pytest.mark.parametrize("is_titled", [True, False])
def test_complex_cells_are_one_response(tmp_path, form, is_titled):
    rows = [*map(COMPLEX[form], HERTZ.tolist(), GAIN.tolist())]
    separator = next((x for x in ";\t," if x in rows[0]), " ")
    path = saved(tmp_path, f"Frequency{separator}H" * is_titled, rows)
    response = read_data(path, is_response=not is_titled)
    assert_is_the_sweep(response)
    titles = [column.title for column in response.columns]
    assert titles == (["H (real)", "H (imag)"] if is_titled else ["(real)", "(imag)"])


def test_a_complex_cell_may_lack_a_part(tmp_path):
    cells = ["3", "1+i", "0.5+0.5i", "-2i", "-i", "1-2i", "2-1i", "3-1i"]
    rows = [f"{f},{cell}" for f, cell in enumerate(cells, 1)]
    (trace,) = read_data(saved(tmp_path, "f,H (mV)", rows)).traces
    assert 1e3 * trace.values == pytest.approx([complex(x.replace("i", "j")) for x in cells])


def test_the_complex_cells_of_the_shared_data(outside_data):
    (trace,) = read_data(outside_data / "misleading/complex_cells.csv").traces
    assert trace.values[0] == 44.1149 - 0.53252j


@pytest.mark.parametrize("separator", [";", "\t", ","])
@pytest.mark.parametrize("mark", [" ", "\xa0", "\u2009", "\u202f", "'", "’"])
def test_thousands_and_negatives_in_brackets(tmp_path, separator, mark):
    def cell(x):
        return (f"({-x:,.7f})" if x < 0 else f"{x:,.7f}").replace(",", mark)

    rows = [separator.join(map(cell, row)) for row in zip(HERTZ, DB, DEGREES, strict=True)]
    heading = separator.join(["f (Hz)", "Gain (dB)", "Phase (deg)"])
    assert_is_the_sweep(read_data(saved(tmp_path, heading, rows)))


@pytest.mark.parametrize(("row", "words"), [("{} {} {}", "spaces"), ("{};{};{}", "ambiguous")])
def test_thousands_that_could_be_something_else_are_named(tmp_path, row, words):
    mark = "," if ";" in row else " "
    cells = zip((f"{f:,.0f}".replace(",", mark) for f in HERTZ), DB, DEGREES, strict=True)
    with pytest.raises(InputError, match=f"{words}.*thousands"):
        read_data(saved(tmp_path, row.format("f", "dB", "deg"), [row.format(*x) for x in cells]))


def test_small_whole_numbers_between_spaces_stay_columns(tmp_path):
    rows = [f"{k} {500 + k % 7} {600 + k % 5}" for k in range(300)]
    table = read_table(saved(tmp_path, "n u y", rows))
    assert [channel.values[1] for channel in table.channels] == [501, 601]


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("f,Gain,Phase\nkHz,dBV,Grad", "{khz},{db},{deg}"),
        ("f,Gain,Phase\nkrad/s,mV/V,mrad", "{krad},{milli},{mrad}"),
        ("f,Gain (dB),Phase (deg)\n(1),(2),(3)", "{hz},{db},{deg}"),
        ("# Frequency unit: kHz\nf,dB,deg", "{khz},{db},{deg}"),
        ("FreqkHz,dB,deg", "{khz},{db},{deg}"),
        ("Frequency (x1000 Hz),dB,deg", "{khz},{db},{deg}"),
        ("Частота (кГц),дБ,Phase (deg)", "{khz},{db},{deg}"),
        ("f (mHz),dB,deg", "{hz}e3,{db},{deg}"),
        ("f,Gain,Phase", "{khz}k,{db} dB,({lag})°"),
        ("f (Hz),dB,deg", "{either},{db},{deg}"),
    ],
)
def test_a_unit_counts_wherever_it_is_stated(tmp_path, heading, row):
    rows = [
        row.format(
            **{"hz": f, "khz": f / 1e3, "krad": f * 2e-3 * np.pi, "db": db, "deg": deg},
            **{"milli": 1e3 * abs(z), "mrad": 1e3 * np.angle(z), "lag": -deg},
            either=f"{f / 1e3} kHz" if f > 1e3 else f,
        )
        for f, z, db, deg in zip(HERTZ, GAIN, DB, DEGREES, strict=True)
    ]
    assert_is_the_sweep(read_data(saved(tmp_path, heading, rows)))


@pytest.mark.parametrize(
    ("heading", "cell", "words"),
    [
        ("t (ms),y\ns,V", "1", "has the unit 's' too"),
        ("t,y (V)", "1 A", "cells are in A"),
        ("t,y", "950 mV", "others have none"),
        ("t,y (V/100)", "1", "may or may not scale"),
    ],
)
def test_units_in_doubt_are_refused(tmp_path, heading, cell, words):
    rows = [f"{k},{cell if k % 2 else 1.5}" for k in range(100)]
    with pytest.raises(InputError, match=words):
        read_table(saved(tmp_path, heading, rows))
