"""A slice of the service campaign, and proof that each of its checks can fail."""

from dataclasses import replace

import pytest

from cext import firmware_fixed, firmware_float
from drivers.sim.board import PortOptions
from judges.service_campaign import EVENTS, Campaign, violations


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    return Campaign(tmp_path_factory.mktemp("service"), ("boost 48 V", "buck 3.3 V"))


@pytest.mark.parametrize("seed", range(3 * len(EVENTS)))
def test_no_upset_or_fault_breaks_a_rule(campaign, seed):
    assert list(violations(campaign.run(seed))) == []


def test_start_that_ignores_a_charged_output_is_noticed(campaign, monkeypatch):
    for build in (firmware_float, firmware_fixed):
        sound = build.Firmware
        monkeypatch.setattr(
            build, "Firmware", lambda sound=sound, **port: sound(**port | {"stage": 1})
        )
    resets = (campaign.run(seed) for seed in range(0, 10 * len(EVENTS), len(EVENTS)))
    assert any(outcome.reverse_current > 1 for outcome in resets)


@pytest.mark.parametrize("volts", [1.5, 3.0])
def test_start_into_a_battery_below_the_setpoint_sinks_less_than_the_rated_current(campaign, volts):
    with campaign.life("buck 3.3 V", True, PortOptions()) as life:
        life.board.cut_power()
        life.set_load(1, battery_voltage=volts, battery_resistance=0.02)
        life.wait(0.01)
        life.board.power_up()
        assert life.wait(2, until=lambda: life.stage.output > volts + 0.05)
        life.take_extremes()
    assert life.reverse_current < life.rated_current


def test_fast_fall_of_an_input_that_is_not_sampled_sinks_less_than_the_rated_current(campaign):
    with campaign.life("sepic 19 V", True, PortOptions(restart_delay=0.05), share=0.2) as life:
        assert life.settles()
        life.set_supply(0, 0.002)
        life.wait(0.02)
        life.set_supply(1, 0.002)
        assert life.settles()
        life.take_extremes()
    assert life.reverse_current < life.rated_current


@pytest.fixture(scope="module")
def every_stage(tmp_path_factory):
    return Campaign(tmp_path_factory.mktemp("stages"))


@pytest.mark.parametrize(
    ("seed", "event"),
    [
        pytest.param(20678, "passing short", id="it lets go as a wait for rest ends"),
        pytest.param(50155, "passing short", id="it lets go in the pause after a burst"),
        pytest.param(62877, "open divider", id="a test burst outlasts half a ring"),
        pytest.param(71183, "noise burst", id="two wild samples ask for the least duty"),
    ],
)
def test_unlucky_moments_sink_less_than_the_rated_current(every_stage, seed, event):
    outcome = every_stage.run(seed)
    assert event in outcome.events
    assert outcome.reverse_current < 1


@pytest.mark.parametrize(
    "change",
    [
        {"recovered": False},
        {"safely_off": False},
        {"reverse_current": 1.01},
        {"peak_output": 1.11},
        {"moved": 0.01},
    ],
    ids=str,
)
def test_each_check_can_fail(campaign, change):
    assert len(list(violations(replace(campaign.run(0), **change)))) == 1
