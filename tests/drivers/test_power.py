import math
from contextlib import contextmanager

import pytest

from drivers.errors import DeviceError
from drivers.power import open_load, open_supply
from drivers.sim.power import serve_load, serve_supply


@contextmanager
def supply_at(volts, limits):
    """A supply, every value that its output has had, and the messages since it was opened."""
    values, lines = [volts], []
    with (
        serve_supply(lambda: values[-1], values.append) as served,
        open_supply(served.resource, limits=limits, trace=lines.append) as supply,
    ):
        lines.clear()
        yield supply, values, lines


def test_a_supply_is_set_and_restored():
    with supply_at(12.0, (9, 16)) as (supply, values, _):
        supply.set_voltage(9)
        assert supply.voltage() == 9
        supply.restore()
    assert values == [12, 9, 12]


@pytest.mark.parametrize("volts", [8.99, 16.01, math.nan, math.inf])
def test_nothing_is_sent_for_a_value_outside_the_limits(volts):
    with supply_at(12.0, (9, 16)) as (supply, values, lines):
        with pytest.raises(DeviceError, match="9 to 16 V") as caught:
            supply.set_voltage(volts)
        assert (caught.value.kind, values, lines) == ("limit", [12], [])


def test_a_setting_outside_the_limits_is_not_restored():
    with supply_at(30.0, (9, 16)) as (supply, values, _):
        supply.restore()
        supply.set_voltage(12)
        with pytest.raises(DeviceError, match="30 V is outside"):
            supply.restore()
    assert values == [30, 12]


def test_the_refusal_of_an_instrument_is_passed_on():
    with (
        supply_at(12.0, (0, 400)) as (supply, *_),
        pytest.raises(DeviceError, match="out of range"),
    ):
        supply.set_voltage(300)


@pytest.mark.parametrize("reply", ['+0,"No error"', "0  No Error"])
def test_code_zero_is_no_error_however_it_is_put(reply):
    values = [12.0]
    with (
        serve_supply(lambda: values[-1], values.append) as served,
        open_supply(served.resource, limits=(9, 16)) as supply,
    ):
        served.on(":SYSTem:ERRor?", lambda: reply)
        supply.set_voltage(10)
    assert values == [12, 10]


def test_a_setting_that_is_dropped_in_silence_is_noticed():
    with (
        serve_load(lambda: 24.0, lambda ohms: None) as served,
        open_load(served.resource, limits=(5, 50)) as load,
        pytest.raises(DeviceError, match="it is at 24 ohm"),
    ):
        load.set_resistance(12)


def test_a_load_steps_with_its_first_message():
    values, lines = [24.0], []
    with (
        serve_load(lambda: values[-1], values.append) as served,
        open_load(served.resource, limits=(5, 50), trace=lines.append) as load,
    ):
        lines.clear()
        load.set_resistance(12)
        assert (lines[0], load.resistance(), load.initial) == ("scpi > RES 12", 12, 24)


def test_a_load_in_another_mode_is_refused():
    with serve_load(lambda: 24.0, lambda ohms: None) as served:
        served.execute("FUNC CURR")
        with pytest.raises(DeviceError, match="constant resistance"):
            open_load(served.resource, limits=(5, 50))
