"""The compiled parser gives what Python's float gives, or leaves the line alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cext.decimal_rows import parse_rows


def parse(text, separator=",", point=".", wanted=b"1"):
    out = np.empty((wanted.count(b"1"), text.count("\n")))
    start, filled = parse_rows(text.encode(), 0, separator, point, wanted, out, 0)
    return out[:, :filled].T.tolist(), text[start:]


@pytest.mark.parametrize("form", ["{!r}", "{:.18e}", "{:+.5E}", "{:.12g}"])
def test_rounds_as_python_does(form):
    random = np.random.default_rng(0)
    values = random.standard_normal(30_000) * 10.0 ** random.integers(-30, 12, 30_000)
    cells = [form.format(value) for value in values.tolist()]
    assert parse("\n".join(cells) + "\n") == ([[float(cell)] for cell in cells], "")


@settings(max_examples=500, deadline=None, derandomize=True)
@given(st.text("0123456789+-.eE \0", max_size=18))
def test_takes_nothing_that_python_would_not(cell):
    rows, _ = parse(cell + "\n")
    assert not rows or rows == [[float(cell)]]


@pytest.mark.parametrize(
    ("line", "separator", "point", "wanted"),
    [
        (" 1.5 , -2,,note", ",", ".", b"11"),
        ("a b;;1,5;-2;", ";", ",", b"0011"),
        ('"1,5","-2"', ",", ",", b"11"),
        ("  1.5 \t -2e+000 ", " ", ".", b"11"),
        ("1.5\t\t-2", "\t", ".", b"101"),
    ],
)
def test_plain_rows(line, separator, point, wanted):
    assert parse(f"{line}\n\n{line}\n", separator, point, wanted) == ([[1.5, -2]] * 2, "")


@pytest.mark.parametrize(
    "line", ["1", "1,", "1,2,3", "1,2 V", "1,nan", "1,9.9e37", "1,1e99999", "1,9007199254740993"]
)
def test_stops_at_any_other_line(line):
    assert parse(f"1,2\n{line}\n3,4\n", wanted=b"11") == ([[1, 2]], f"{line}\n3,4\n")


def test_refuses_an_array_of_the_wrong_shape():
    with pytest.raises(ValueError, match="do not fit"):
        parse_rows(b"1,2\n", 0, ",", ".", b"11", np.empty((1, 1)), 0)
