"""Every public name says what it does, what each argument is, and what comes back."""

import inspect
import re

import pytest

import station

PUBLIC = {name: getattr(station, name) for name in station.__all__}
ERRORS = [name for name, it in PUBLIC.items() if inspect.isclass(it) and issubclass(it, Exception)]
CALLED = sorted(PUBLIC.keys() - {*ERRORS, "Result"})


def section(text, title):
    """The entries under a heading in NumPy's style, each with its indented description."""
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", text, re.M | re.S)
    return re.findall(r"^(\S.*)\n +\S", found[1], re.M) if found else []


def described(text, title):
    return {name.strip(" *") for entry in section(text, title) for name in entry.split(",")}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_first_line_is_a_sentence(name):
    first = inspect.getdoc(PUBLIC[name]).split("\n")[0]
    assert first.endswith(".")
    assert len(first.split()) >= 6


@pytest.mark.parametrize("name", CALLED)
def test_every_argument_is_described(name):
    arguments = set(inspect.signature(PUBLIC[name]).parameters)
    assert described(inspect.getdoc(PUBLIC[name]), "Parameters") == arguments


@pytest.mark.parametrize("name", [name for name in CALLED if not inspect.isclass(PUBLIC[name])])
def test_the_result_and_the_errors_are_described(name):
    text = inspect.getdoc(PUBLIC[name])
    assert section(text, "Returns") or section(text, "Yields")
    assert set() < described(text, "Raises") <= set(ERRORS)


def test_every_attribute_that_a_result_describes_exists():
    attributes = described(inspect.getdoc(station.Result), "Attributes")
    assert {"controller", "robustness", "performance", "verification"} <= attributes
    assert attributes <= {*dir(station.Result), *station.Result.__dataclass_fields__}


def test_every_error_has_the_same_base_and_a_kind():
    for name in ERRORS:
        assert issubclass(PUBLIC[name], station.StationError)
        assert PUBLIC[name]("Why.", "a-kind").kind == "a-kind"
    assert issubclass(station.InputError, ValueError)
    assert station.DeviceError("Why.").kind == "device-fault"
