from dataclasses import replace

import numpy as np
import pytest

from cext.switched import Pattern
from drivers.sim.circuit import Circuit
from drivers.sim.stage import Comparator, Peripherals, build_stage
from judges import spice

STIFF = {"battery_voltage": 30, "battery_resistance": 1e-3, "initial_output_voltage": 30}
# Into a battery, and with no losses, the slopes are constant: 1.2 A a period up, and 1.8 down.
BOOST = Circuit("boost", 100e3, 12, 100e-6, 0, 47e-6, 30, 0, **STIFF)


def stage_with(comparator, circuit=BOOST):
    return build_stage(circuit, peripherals=Peripherals(comparator=comparator))


def duties(stage, command, periods):
    pattern = Pattern(np.array([round(command * stage.pwm_steps)], np.intc))
    return np.array([stage.run(pattern, 1) or stage.duty for _ in range(periods)])


@pytest.mark.parametrize("ramp", [0.5, 0.9, 1.8, 3.0])
def test_a_step_of_the_command_dies_out_as_the_slopes_say(ramp):
    stage = stage_with(Comparator(10, ramp))
    assert duties(stage, 0.5, 200)[-1] == pytest.approx(0.6, abs=1e-3)
    assert stage.current == pytest.approx(5 - 0.6 * ramp, abs=2e-3)
    first, second = duties(stage, 0.52, 3)[1:] - 0.6
    assert first == pytest.approx(0.2 / (1.2 + ramp), rel=0.01)
    assert second / first == pytest.approx(-(1.8 - ramp) / (1.2 + ramp), abs=0.01)


def test_too_little_slope_compensation_makes_the_pulses_alternate():
    assert np.ptp(duties(stage_with(Comparator(10, 0.25)), 0.5, 500)[-10:]) > 0.3
    assert np.ptp(duties(stage_with(Comparator(10, 0.35)), 0.5, 500)[-10:]) < 0.01


def test_a_pulse_lasts_from_the_blanking_to_the_largest_duty():
    comparator = Comparator(10, 1, least_duty=0.05, largest_duty=0.5)
    assert duties(stage_with(comparator), 0.9, 50)[-1] == pytest.approx(0.5, abs=1e-3)
    assert duties(stage_with(comparator), 0.001, 50)[-1] == pytest.approx(0.05, abs=1e-3)
    assert duties(stage_with(comparator), 0, 50)[-1] == 0


def test_a_comparator_cannot_centre_its_pulses():
    with pytest.raises(ValueError, match="edge-aligned"):
        build_stage(BOOST, peripherals=Peripherals(300, "centre", comparator=Comparator(10, 1)))


@pytest.mark.parametrize("topology", ["boost", "sepic", "buck"])
def test_the_sensed_current_is_that_of_ngspice_behind_the_filter(topology, tool, tmp_path):
    parts = Circuit("sepic", 100e3, 12, 100e-6, 0.1, 47e-6, 12, 0.01, 100e-6, 10e-6)
    second = parts.second_inductance if topology == "sepic" else None
    circuit = replace(parts, topology=topology, second_inductance=second, current_sense=True)
    stage = build_stage(circuit, peripherals=Peripherals(pwm_alignment="centre"))
    at = stage.names.index("sensed")
    duties(stage, 0.3, 3000)
    state = dict(zip(stage.names, stage.state, strict=True))
    start = state["l1"], state.get("l2", 0), state["c1"]
    compares = np.round(spice.prbs_duties(0.3, 0.05, 7, 200) * stage.pwm_steps).astype(np.intc)
    pattern = Pattern(compares)
    stage.run(pattern, 1)  # a duty applies from the period after it is written
    ours = np.array([stage.run(pattern, 1) or stage.state[at] for _ in compares])
    solved = spice.solve(
        tool("ngspice"), circuit, compares / stage.pwm_steps, tmp_path, start, 50, centred=True
    )
    ago = (np.arange(500) + 0.5) / 250  # periods
    seen = np.interp((np.arange(1, 201)[:, None] - ago) / 100e3, solved.time, solved.current)
    theirs = np.average(seen, axis=1, weights=np.exp(-ago / 0.15))
    assert np.abs(ours - theirs).max() < 0.01 * np.ptp(theirs)


def test_a_forwards_current_loop_is_sized_by_its_choke_and_its_comparator_by_its_switch():
    forward = Circuit(
        "forward", 200e3, 48, 10e-6, 0.01, 470e-6, 0.5, 0, parameters=(("turns_ratio", 3),)
    )
    assert forward.inductor_current(5) == pytest.approx(10, rel=0.02)
    assert forward.switch_current(5).mean == pytest.approx(10 / 3, rel=0.05)
