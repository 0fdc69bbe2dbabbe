import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cext.switched import TICKS_PER_PERIOD, Controller, Pattern
from drivers.sim.circuit import ActiveLoad, Circuit
from drivers.sim.stage import Peripherals, build_stage, charge_output, rewire

BOOST = Circuit("boost", 100e3, 12, 100e-6, 0.1, 47e-6, 24)
BUCK = Circuit("buck", 100e3, 12, 100e-6, 0.1, 47e-6, 6)
SEPIC = Circuit("sepic", 100e3, 12, 100e-6, 0.1, 100e-6, 12, 0.01, 100e-6, 10e-6)


def run(stage, duty, periods):
    stage.run(Pattern(np.array([round(duty * TICKS_PER_PERIOD)], np.intc)), periods)
    return stage


@pytest.mark.parametrize("frequency", [20e3, 100e3, 1e6])
@pytest.mark.parametrize("duty", [0.25, 0.5, 0.75])
@pytest.mark.parametrize(
    ("circuit", "ratio"),
    [(BOOST, lambda d: 1 / (1 - d)), (BUCK, lambda d: d), (SEPIC, lambda d: d / (1 - d))],
)
def test_ideal_parts_give_the_textbook_ratio(circuit, ratio, duty, frequency):
    ideal = replace(
        circuit,
        switching_frequency=frequency,
        inductance=50 / frequency,
        second_inductance=50 / frequency,
        capacitance=10 / frequency,
        coupling_capacitance=10 / frequency,
        inductor_resistance=1e-3,
        capacitor_resistance=0,
    )
    stage = run(build_stage(ideal), duty, 500_000)
    assert stage.output == pytest.approx(12 * ratio(duty), rel=0.003)


@pytest.mark.parametrize(
    ("circuit", "henries", "ratio"),
    [
        (BOOST, 100e-6, lambda d, k: (1 + math.sqrt(1 + 4 * d * d / k)) / 2),
        (BUCK, 100e-6, lambda d, k: 2 / (1 + math.sqrt(1 + 4 * k / d / d))),
        (SEPIC, 50e-6, lambda d, k: d / math.sqrt(k)),
    ],
)
def test_a_light_load_gives_the_discontinuous_ratio(circuit, henries, ratio):
    stage = run(build_stage(replace(circuit, load=500, inductor_resistance=0.01)), 0.25, 50_000)
    assert stage.output == pytest.approx(12 * ratio(0.25, 2 * henries * 100e3 / 500), rel=0.003)


@pytest.mark.parametrize(("circuit", "off"), [(BOOST, 12 * 24 / 24.1), (BUCK, 0), (SEPIC, 0)])
def test_the_stage_starts_settled_and_returns_there_when_switching_stops(circuit, off):
    stage = build_stage(circuit)
    stage.run(Controller(), 1000)
    assert stage.take_extremes()[0] == pytest.approx((off, off), abs=1e-6)
    run(stage, 0.5, 5000).run(Controller(), 20_000)
    assert stage.output == pytest.approx(off, abs=1e-4)
    assert stage.duty == 0


def test_a_boost_cannot_stop_the_current_into_a_short():
    stage = build_stage(BOOST)
    rewire(stage, replace(BOOST, load=0.05))
    stage.run(Controller(), 5000)
    assert stage.current == pytest.approx(12 / 0.15, rel=1e-3)


def test_an_unloaded_boost_gains_the_energy_of_every_pulse():
    stage = run(build_stage(replace(BOOST, load=math.inf, inductor_resistance=0)), 0.25, 10_000)
    before, after = stage.output - 12, run(stage, 0.25, 10_000).output - 12
    pulse = 100e-6 * (12 * 2.5e-6 / 100e-6) ** 2
    assert 47e-6 * (after**2 - before**2) == pytest.approx(10_000 * pulse, rel=0.003)


def test_a_buck_returns_charge_through_the_body_diode_when_the_supply_falls():
    stage = run(build_stage(replace(BUCK, load=math.inf)), 0.9, 20_000)
    stage.supply = 5
    stage.run(Controller(), 5000)
    assert stage.output == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize("divider", [1, 4])
def test_a_duty_applies_one_control_period_after_it_is_written(divider):
    stage = build_stage(BUCK, divider)
    assert run(stage, 0.5, 1).output == 0
    assert run(stage, 0.25, 1).duty == 0.5


@settings(deadline=None, max_examples=60, derandomize=True)
@given(
    circuit=st.sampled_from([BOOST, BUCK, SEPIC]),
    esr=st.sampled_from([0, 0.01, 0.3]),
    flaws=st.fixed_dictionaries(
        {},
        optional={
            "diode_drop": st.just(0.7),
            "saturation_current": st.just(2),
            "second_capacitance": st.just(100e-6),
            "active_load": st.just(ActiveLoad(12, 8, 0.3, 0.7)),
        },
    ),
    spells=st.lists(
        st.tuples(st.sampled_from([0.05, 1, 20, 1e4, math.inf]), st.floats(0, 0.95)), max_size=5
    ),
)
def test_no_abuse_makes_more_energy_than_the_supply_can_give(circuit, esr, flaws, spells):
    flawed = replace(circuit, capacitor_resistance=esr, **flaws)
    stage = build_stage(flawed)
    for load, duty in spells:
        rewire(stage, replace(flawed, load=load))
        run(stage, duty, 300)
        (lowest, highest), _, _ = stage.take_extremes()
        most_joules = 12**2 / (4 * 0.1) * 300e-5 * len(spells) + 0.01
        most_volts = math.sqrt(2 * most_joules / circuit.capacitance)
        # A Buck's inductor can ring the output below zero; the others' diodes prevent it.
        assert (-most_volts if circuit is BUCK else -1) < lowest <= highest < most_volts


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"topology": "cuk"}, "boost, sepic, buck"),
        ({"topology": "sepic"}, "second_inductance"),
        ({"capacitance": 0}, "capacitance is 0"),
        ({"inductor_resistance": -1}, "inductor_resistance is -1"),
        ({"load": math.nan}, "load is nan"),
        ({"input_inductance": 1e-6}, "input_capacitance"),
        ({"second_capacitor_resistance": 0}, "second_capacitor_resistance is 0"),
    ],
)
def test_impossible_parts_are_named(change, complaint):
    with pytest.raises(ValueError, match=complaint):
        replace(BOOST, **change)


@pytest.mark.parametrize(("circuit", "output"), [(BOOST, 16), (BUCK, 3), (SEPIC, 4)])
def test_a_synchronous_stage_conducts_continuously_with_no_load(circuit, output):
    stage = run(build_stage(replace(circuit, load=math.inf, synchronous=True)), 0.25, 50_000)
    stage.take_extremes()
    lowest, highest = run(stage, 0.25, 1).take_extremes()[1]
    assert stage.output == pytest.approx(output, rel=0.002)
    assert lowest == pytest.approx(-highest, rel=0.02)


@pytest.mark.parametrize(("circuit", "volts"), [(BOOST, 20), (BUCK, 5), (SEPIC, 5)])
def test_only_a_switching_synchronous_stage_drains_a_battery(circuit, volts):
    charged = replace(circuit, load=math.inf, battery_voltage=volts, diode_drop=0.7)
    assert run(build_stage(charged), 0.1, 5000).take_extremes()[1][0] > -0.1
    stage = build_stage(replace(charged, synchronous=True))
    stage.run(Controller(), 1000)
    assert stage.take_extremes()[:2] == (pytest.approx((volts, volts)), pytest.approx((0, 0)))
    assert stage.lowest_rectifier_current == 0
    assert run(stage, 0.1, 5000).take_extremes()[1][0] < -2
    assert stage.lowest_rectifier_current < -2
    stage.run(Controller(), 5000)
    assert (stage.output, stage.current) == pytest.approx((volts, 0), abs=1e-3)


def test_a_charged_output_decays_through_the_load_alone():
    stage = build_stage(replace(BOOST, synchronous=True, initial_output_voltage=24))
    stage.run(Controller(), 50)
    assert stage.output == pytest.approx(24 * math.exp(-495e-6 / (24.01 * 47e-6)), rel=1e-3)
    charge_output(stage, 30)
    stage.run(Controller(), 1)
    assert stage.output == pytest.approx(30, rel=0.01)


@pytest.mark.parametrize("circuit", [BOOST, BUCK, SEPIC])
def test_a_stage_with_every_flaw_starts_settled(circuit):
    flawed = replace(
        circuit,
        diode_drop=0.6,
        saturation_current=1.5,
        second_capacitance=100e-6,
        input_inductance=10e-6,
        input_capacitance=22e-6,
        active_load=ActiveLoad(20, 14, 0.3, 0.3),
        battery_voltage=5,
        battery_resistance=20,
    )
    stage = build_stage(flawed)
    before = stage.state
    stage.run(Controller(), 1000)
    for name, was, now in zip(stage.names, before, stage.state, strict=True):
        assert name == "area" or now == pytest.approx(was, abs=1e-6), name


@pytest.mark.parametrize(
    ("shares", "duty", "amps"),
    [
        ({"current_share": 1}, 0.5, lambda v: 1),
        ({"power_share": 1}, 0.75, lambda v: 8 / v),
        ({"power_share": 1}, 0.25, lambda v: 8 * v / 5**2),
        ({"current_share": 0.25, "power_share": 0.5}, 0.9, lambda v: 0.25 + 4 / v + v / 32),
    ],
)
def test_an_active_load_draws_by_its_law(shares, duty, amps):
    load = ActiveLoad(8, 5, **shares)
    stage = build_stage(replace(BUCK, load=8, inductor_resistance=1, active_load=load))
    volts = run(stage, duty, 5000).output
    assert 12 * duty - volts == pytest.approx(amps(volts), rel=1e-3)


def test_the_inductance_has_fallen_by_30_percent_at_the_saturation_current():
    stage = build_stage(
        replace(BOOST, inductance=0.01, inductor_resistance=0, load=math.inf, saturation_current=2)
    )
    currents = np.array([run(stage, 1, 1).current for _ in range(300)])
    henries = 12 * 1e-5 / np.diff(currents[1:])
    midway = (currents[2:] + currents[1:-1]) / 2
    assert np.interp([0, 2], midway, henries) == pytest.approx([0.01, 0.007], rel=1e-3)


@pytest.mark.parametrize("alignment", ["edge", "centre"])
@pytest.mark.parametrize("steps", [64, 301, 65535])
def test_every_pwm_step_is_as_long_as_the_next(steps, alignment):
    stage = build_stage(BUCK, peripherals=Peripherals(steps, alignment))
    for compare in range(steps // 2, steps // 2 + 3):
        stage.run(Pattern(np.array([compare], np.intc)), 3000)
        assert stage.output == pytest.approx(12 * compare / steps * 6 / 6.1, rel=1e-7)
