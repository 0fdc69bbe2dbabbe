"""The solver on circuits whose answers are known, with the ideal parts that make them singular."""

import math

import numpy as np
import pytest

from cext.circuit.modulator import Modulation
from cext.circuit.netlist import Netlist
from cext.circuit.periodic import NoSteadyStateError, PeriodMap
from cext.circuit.schematic import NetlistError
from cext.circuit.topologies import TRAITS, netlist_of
from cext.switched import Controller, Pattern
from drivers.sim.circuit import Circuit
from drivers.sim.stage import Comparator, Peripherals, build_stage, rewire

MODELS = """
Vg g 0 PULSE(0 1 0 0 0 {duty*period} {period})
.model s SW(vt=0.5 ron=0)
.model d D(vfwd=0)
"""
BUCK = "Buck\nS1 in a g 0 s\nD1 0 a d\nL1 a out 100u\nC1 out 0 100u" + MODELS
TWO_PHASES = BUCK.replace("100u\n", "100u Rser=20m\n", 1) + (
    "S2 in b h 0 s\nD2 0 b d\nL2 b out 100u Rser=20m\n"
    "Vh h 0 PULSE(0 1 {period/2} 0 0 {duty*period} {period})"
)
# The circuit, and its output at a duty of 0.4 from 12 V into 2 Ω.
SINGULAR = {
    "inductors in series": (BUCK.replace("L1 a out 100u", "L1 a m 30u\nL2 m out 70u"), 4.8),
    "capacitors in parallel": (BUCK + "C2 out 0 10u\nC3 out 0 1n", 4.8),
    "a capacitor across the supply": (BUCK + "C2 in 0 10u", 4.8),
    "capacitors in series across the supply": (BUCK + "C2 in m 10u\nC3 m 0 10u", 4.8),
    "a capacitor across the switch": (BUCK + "C2 in a 1p", 4.8),
    "diodes in parallel": (BUCK + "D2 0 a d", 4.8),
    "diodes in series": (BUCK.replace("D1 0 a d", "D1 0 m d\nD2 m a d"), 4.8),
    "a flyback with no leakage": (
        "t\nL1 in a 400u\nL2 0 b 100u\nK1 L1 L2 1\nS1 a 0 g 0 s\nD1 b out d\nC1 out 0 1m" + MODELS,
        4.0,
    ),
    "a Cuk, whose output is negative": (
        "t\nL1 in a 200u Rser=1m\nS1 a 0 g 0 s\nC1 a b 200u\nD1 b 0 d\nL2 b ret 200u Rser=1m\n"
        "C2 out ret 100u\nR0 out 0 0" + MODELS,
        8.0,
    ),
    "a push-pull with a bridge of diodes": (
        "t\nL1 k out 100u\nC1 out 0 100u\nLa in a 1m\nLb b in 1m\nLs x y 1m\nK1 La Lb Ls 1\n"
        "S1 a 0 g 0 s\nS2 b 0 h 0 s\nD1 x k d\nD2 y k d\nD3 0 x d\nD4 0 y d\nD5 0 a d\nD6 0 b d\n"
        "Vh h 0 PULSE(0 1 {period/2} 0 0 {duty*period} {period})" + MODELS,
        9.6,
    ),
}


def own(text, load=2.0, supply=12.0, frequency=100e3):
    netlist = text if isinstance(text, Netlist) else Netlist(text)
    return Circuit("other", frequency, supply, 1, 0, 1, load, netlist=netlist)


def run(stage, command, periods):
    stage.run(Pattern(np.array([round(command * stage.pwm_steps)], np.intc)), periods)
    return stage


def state(stage, name):
    return stage.state[stage.names.index(name)]


@pytest.mark.parametrize("name", SINGULAR)
def test_ideal_parts_give_the_textbook_ratio_in_time_and_by_newton(name):
    text, volts = SINGULAR[name]
    assert run(build_stage(own(text)), 0.4, 30_000).output == pytest.approx(volts, rel=0.003)
    steady = PeriodMap(own(text).system(Modulation())).at(0.4)
    assert steady.state[steady.names.index("area")] == pytest.approx(volts, rel=0.003)


@pytest.mark.parametrize("duty", [0.3, 0.5, 0.8])
def test_two_phases_share_the_load_and_cancel_their_ripple(duty):
    periods = PeriodMap(own(TWO_PHASES).system(Modulation()))
    found = periods.waveforms(periods.at(duty), np.arange(1, 201) / 200)
    first, second = found["l1"].amps, found["l2"].amps
    assert first == pytest.approx(np.roll(second, 100), rel=1e-4)
    assert first.mean() == pytest.approx(12 * duty / 2.01 / 2, rel=1e-3)
    assert np.ptp(first) == pytest.approx(1.2 * duty * (1 - duty), rel=0.01)
    overlap = 2 * duty % 1
    assert np.ptp(first + second) == pytest.approx(0.6 * overlap * (1 - overlap), abs=0.003)


@pytest.mark.parametrize(("amps", "duty"), [(1.0, 0.241), (2.5, 0.700)])
def test_each_phase_has_a_comparator_of_its_own(amps, duty):
    """Its mean is the command, less the ramp at its duty and half of its ripple."""
    peak = Peripherals(comparator=Comparator(full_scale=4, ramp=0.4))
    stage = run(build_stage(own(TWO_PHASES), peripherals=peak), amps / 4, 5000)
    each = amps - 0.4 * stage.duty - 0.6 * stage.duty * (1 - stage.duty)
    assert stage.output == pytest.approx(2 * 2 * each, rel=0.002)
    assert stage.duty == pytest.approx(stage.output * 2.01 / 2 / 12, abs=0.002)
    assert stage.duty == pytest.approx(duty, abs=0.03)


def test_dead_time_hands_the_current_to_a_body_diode():
    text = BUCK.replace("D1 0 a d", "D1 0 a body\nS2 a 0 h 0 s") + (
        ".model body D(vfwd=1)\n"
        "Vh h 0 PULSE(0 1 {duty*period+200n} 0 0 {(1-duty)*period-400n} {period})"
    )
    assert run(build_stage(own(text)), 0.5, 5000).output == pytest.approx(6 - 0.04, abs=1e-3)


def test_ringing_a_hundred_times_faster_than_the_switching_is_not_stepped_over():
    """Lossless, the node rings down to the body diode and back to the rectifier in every cycle."""
    text = "t\nL1 in a 5u\nS1 a 0 g 0 s\nDb 0 a d\nC2 a 0 50p\nD1 a out d\nC1 out 0 10u" + MODELS
    stage = run(build_stage(own(text, load=200)), 0.25, 2000)
    finer = run(build_stage(own(text, load=200), peripherals=Peripherals(1 << 17)), 0.25, 2000)
    assert stage.output == pytest.approx(finer.output, rel=0.005)
    assert stage.output == pytest.approx(6 * (1 + math.sqrt(1 + 4 * 0.25**2 / 0.005)), rel=0.05)


def typical(topology, load_factor=1):
    netlist = netlist_of(topology)
    values = netlist.values({})
    circuit = own(
        netlist, load_factor * values["load"], values["input_voltage"], values["frequency"]
    )
    if not (netlist.uses("duty") or netlist.uses("phase")):
        return circuit, 1.125, Peripherals(1 << 17, sets_period=True)
    share = values["phase"] / 180 if "phase" in netlist.parameters else values["duty"]
    return circuit, round(64 * share) / 64, Peripherals(1 << 17)


@pytest.mark.parametrize("load_factor", [1, 12])
@pytest.mark.parametrize("topology", [name for name in TRAITS if netlist_of(name)])
def test_the_sampled_model_predicts_steps_of_command_load_and_line(topology, load_factor):
    circuit, command, pwm = typical(topology, load_factor)
    periods = PeriodMap(circuit.system(pwm.modulation))
    steady = periods.at(command)
    names, seen = periods.system.names, steady.names.index("filtered")
    start = dict(zip(steady.names, steady.state, strict=True))
    start |= {"supply": circuit.input_voltage, "one": 1.0}

    def simulated(change):
        """Each sample of 200 periods; under a frequency command, the last of many more."""
        stage = run(build_stage(circuit, peripherals=pwm), command + change[0], 1)
        moved = start | {"drawn": change[1], "supply": circuit.input_voltage + change[2]}
        stage.state, stage.supply = [moved.get(name, 0.0) for name in names], moved["supply"]
        if pwm.sets_period:  # nine nominal periods are then eight of its own
            return run(stage, command + change[0], 9000).output
        return np.array([state(run(stage, command + change[0], 1), "filtered") for _ in range(200)])

    sizes = 1 / 1024, 2e-3 * steady.output / circuit.load, 2e-3 * circuit.input_voltage
    for cause, change in enumerate(np.diag(sizes)):
        x, predicted = np.zeros(len(steady.a)), []
        for _ in range(8000 if pwm.sets_period else 200):
            x = steady.a @ x + steady.b[:, cause] * sizes[cause]
            predicted.append(x[seen])
        found = (simulated(change) - simulated(-change)) / 2
        expected = x[steady.names.index("area")] if pwm.sets_period else np.array(predicted)
        assert np.abs(found - expected).max() < 0.03 * np.abs(expected).max(), cause


def test_a_bucks_three_responses_are_the_textbooks_well_below_its_switching():
    steady = PeriodMap(own(BUCK).system(Modulation())).at(0.4)
    omega = np.array([0.01, 0.1, 0.2])
    s = 1j * omega * 100e3
    lc = 1 / (1 + s * 100e-6 / 2 + s**2 * 100e-6 * 100e-6)
    for cause, expected in ("command", 12 * lc), ("line", 0.4 * lc), ("load", s * 100e-6 * lc):
        assert abs(steady.response(omega, cause)) == pytest.approx(abs(expected), rel=0.01), cause


def test_the_command_is_found_for_an_output_but_never_past_the_peak_of_the_gain():
    boost = Circuit("boost", 100e3, 12, 100e-6, 1.0, 470e-6, 25, 0)
    periods = PeriodMap(boost.system(Modulation()))
    # 12·(1 − D)/((1 − D)² + 1/25) is 24 V at D = 0.6 and at D = 0.9, and peaks at 30 V.
    assert periods.holding(24, periods.at(0.3)).command == pytest.approx(0.6, abs=0.003)
    with pytest.raises(NoSteadyStateError, match="31 V"):
        periods.holding(31, periods.at(0.3))


def test_a_frequency_command_runs_out_of_step_with_the_samples_and_stops_with_the_firmware():
    circuit, _, _ = typical("llc")
    stage = build_stage(circuit, 2, peripherals=Peripherals(1000, sets_period=True))
    lower, higher = (run(stage, period, 3000).output for period in (0.913, 1.187))
    assert lower < 24 < higher
    ripple = np.ptp([state(run(stage, 1.187, 1), "filtered") for _ in range(50)])
    assert 1e-4 * higher < ripple < 0.02 * higher
    stage.run(Controller(), 3000)
    assert stage.output == pytest.approx(0, abs=1e-6)


def test_a_new_load_takes_over_the_state_of_a_transformer():
    circuit, duty, _ = typical("flyback")
    stage = run(build_stage(circuit), duty, 3000)
    before = stage.state
    rewire(stage, typical("flyback", 2)[0])
    assert stage.state == before


@pytest.mark.parametrize(
    ("topology", "modulation", "complaint"),
    [
        ("llc", Modulation(), "no gate follows the command"),
        ("full-bridge", Modulation(comparator=(1, 0.02, 0.9)), r"line \d+: in peak current mode"),
    ],
)
def test_a_command_that_the_gates_cannot_take_is_refused(topology, modulation, complaint):
    with pytest.raises(NetlistError, match=complaint):
        typical(topology)[0].system(modulation)


def test_ideal_transformers_and_diodes_pass_all_the_power_on_at_any_load():
    rng = np.random.default_rng(0)
    for name in rng.choice(
        ["a push-pull with a bridge of diodes", "a flyback with no leakage"], 12
    ):
        circuit = own(SINGULAR[name][0], load=float(np.exp(rng.uniform(0, 6))))
        periods, duty = PeriodMap(circuit.system(Modulation())), rng.integers(5, 45) / 100
        found = periods.waveforms(periods.at(duty), (np.arange(2000) + 0.5) / 2000)
        given, taken = (np.mean(np.prod(found[part], axis=0)) for part in ("v:supply", "r:load"))
        assert taken == pytest.approx(-given, rel=0.005), (name, circuit.load, duty)


def test_a_leap_to_currents_that_no_diodes_can_carry_is_taken_back():
    parts = 141e3, 110, 1.38e-6, 2.36e-3, 7.205e-3, 14.6 / (14.6 / 0.524 + 137 / 14.6)
    bridge = Circuit(
        "full-bridge",
        *parts,
        capacitor_resistance=2.704e-3,
        second_capacitance=0.01623,
        second_capacitor_resistance=3.011e-3,
        diode_drop=0.5288,
        parameters=(
            ("turns_ratio", 4.13),
            ("leakage_inductance", 9.019e-7),
            ("magnetising_inductance", 6.718e-5),
        ),
    )
    steady = PeriodMap(bridge.system(Modulation()), 2e-4).at(0.6)
    # The leakage loses 4·L·f/n² volts for each amp, and the winding its own.
    ohms = 4 * 9.019e-7 * 141e3 / 4.13**2 + 2.36e-3
    assert steady.output == pytest.approx((0.6 * 110 / 4.13 - 0.53) / (1 + ohms / parts[-1]), 0.02)
