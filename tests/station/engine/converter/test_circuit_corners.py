"""Corners from a fitted circuit, and from scaling, judged on the running switched stage."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import station
from cext.switched import Pattern
from judges.corners import worst_corner_ms
from judges.flawed_benches import corners
from judges.plants import CONVERTERS, prbs, usual_record
from judges.true_response import OMEGA, RunningStage
from station.bench.schema import Bench
from station.engine.converter.circuit_corners import solved_corners
from station.engine.converter.corners import corners as predicted_corners
from station.engine.data.record import Record


def bench(topology, volts, control="voltage", **parts):
    limits = {"voltage": {"duty": [0.02, 0.8]}, "peak-current": {"command": [0.02, 0.9]}}
    converter = {"topology": topology, "control": control, "output_voltage": volts}
    if control == "frequency":
        parts |= {"firmware": "own", "own_num": [-1, 0], "own_den": [1, -1]}
    keys = {
        "format": 1,
        "converter": converter | {"switching_frequency": 1e5},
        "limits": limits.get(control, {"command": [5e4, 3e5]}) | {"output_voltage": 2 * volts},
        "simulation": parts,
    }
    return Bench.model_validate(keys)


def flyback(load, **others):
    """At 4.2 Ω its current just stops."""
    parts = {"inductance": 150e-6, "leakage_inductance": 1e-6, "inductor_resistance": 0.3}
    parts |= {"input_voltage": 100, "turns_ratio": 4, "capacitance": 470e-6, "diode_drop": 0.5}
    return bench("flyback", 12, load=load, **parts | others)


def record_of(stage, guess, unit="duty"):
    """Of the running stage under a PRBS, with 2% of noise."""
    running = RunningStage(stage)
    command = running.command(guess)
    u = command * (1 + 0.005 * prbs(12, 3))
    pattern, y = Pattern(np.array([*map(running._compare, u)], np.intc)), []
    for _ in u:
        y.append(running.stage.sample)
        running.stage.run(pattern, 1)
    u, y = u[4095:], np.array(y[4095:])
    y += 0.02 * y.std() * np.random.default_rng(0).standard_normal(len(y))
    return Record(u, y, 1e-5, u_unit=unit, switching_frequency=1e5, aligned=True)


def true_corners(stage, guess, controller, count=8):
    """The first four are at the low line. A test signal blurs one that is right at the edge."""
    ends = list(corners(stage).values())[:count]
    return max(RunningStage(end).response(guess).ms(controller) for end in ends)


def said(result):
    return " ".join(result.warnings)


def basis(result):
    return result.to_dict()["points"][0]["corners_from"]


@cache
def near_the_edge():
    return record_of(flyback(4.5), 0.3)


def test_a_continuous_flybacks_worst_corner_is_predicted():
    stage = flyback(1)
    result = station.design(record_of(stage, 0.33), topology="flyback", effort=2)
    assert basis(result) == "circuit"
    truth = true_corners(stage, 0.33, result.controller)
    assert 0.97 * truth < result.robustness.ms_corners < 1.15 * truth
    assert "with the line within 10% and L and C within 20%" in said(result)


@pytest.mark.parametrize("topology", ["flyback", "other"])
def test_one_pole_is_taken_to_be_at_the_edge_of_conduction(topology):
    result = station.design(near_the_edge(), topology=topology, effort=2)
    assert true_corners(flyback(4.5), 0.3, result.controller, 4) < 2.05
    assert "take it to be at the edge" in said(result)


def test_a_point_in_continuous_conduction_takes_the_place_of_that_prediction():
    beyond = record_of(flyback(1), 0.33)
    result = station.design(near_the_edge(), beyond, topology="flyback", effort=2)
    assert [plant.has_continuous_peer for plant in result.design.plants] == [True, False]
    assert "at the edge" not in said(result)
    assert true_corners(flyback(4.5), 0.3, result.controller, 4) < 2.3


def llc_record(response, volts):
    """Sines show it better than a PRBS, whose commands the switching periods skip and repeat."""
    impulse = np.fft.irfft(np.interp(np.linspace(0, np.pi, 2049), OMEGA, response.values))[:300]
    signal = 300 * prbs(12, 3)
    y = np.convolve(signal, impulse)[4095 : len(signal)]
    y += volts + 0.02 * y.std() * np.random.default_rng(0).standard_normal(len(y))
    return Record(response.command + signal[4095:], y, 1e-5, u_unit="Hz", aligned=True)


def test_an_llc_whose_samples_miss_its_esr_holds_at_its_low_line():
    parts = {"inductance": 7.98e-6, "magnetising_inductance": 32.6e-6, "turns_ratio": 2.09}
    parts |= {"resonant_capacitance": 244e-9, "inductor_resistance": 0.13, "input_voltage": 157}
    parts |= {"capacitance": 1e-3, "capacitor_resistance": 0.021, "load": 5.4}
    stage = bench("llc", 34.4, "frequency", adc_trigger="pwm", **parts)
    here = RunningStage(stage).response(1.3e5)
    result = station.design(llc_record(here, 34.4), topology="llc")
    there = RunningStage(list(corners(stage).values())[2]).response(here.command)
    assert there.ms(result.controller) < 2.05


def test_an_llc_that_is_damped_only_above_its_resonance_holds_below_it():
    parts = {"inductance": 60e-6, "magnetising_inductance": 337e-6, "resonant_capacitance": 65e-9}
    parts |= {"inductor_resistance": 0.25, "capacitance": 232e-6, "capacitor_resistance": 0.003}
    stage = bench("llc", 21.6, "frequency", input_voltage=400, turns_ratio=8.3, load=2.4, **parts)
    here, ends = RunningStage(stage).response(1e5), list(corners(stage).values())
    # The low line with the most L and the least C, and the high line with the least of both.
    there = [RunningStage(ends[n]).response(here.command) for n in (2, 4)]
    result = station.design(llc_record(here, 21.6), topology="llc")
    assert basis(result) == "circuit"
    assert max(each.ms(result.controller) for each in there) < 2.3

    # Hertz count for less at a higher frequency, so the gain moves further than in shares.
    (plant,) = result.design.plants
    gains = [x.response.values[0].real / plant.dc_gain for x in predicted_corners(plant, 0.2, 0.1)]
    truths = [each.values[0].real / here.values[0].real for each in there]
    assert min(gains) < 1.15 * min(truths) < 1 < 0.85 * max(truths) < max(gains)

    # Whichever way the likeliest circuit explains the damping, it is also judged without it.
    solved = solved_corners(plant, 0.2, 0.1)
    low = [x.there for x in solved if x.fit is solved[0].fit and x.factors == (0.9, 1.2, 0.8)]
    as_fitted, lossless = (1 - abs(each.poles(1)[0]) for each in low[:1] + low[-1:])
    assert lossless < 0.9 * as_fitted


def test_a_current_loop_that_may_oscillate_at_a_corner_is_refused():
    stage = flyback(0.8, control="peak-current", input_voltage=54, slope_compensation=0.02)
    with pytest.raises(station.DesignError, match="slope compensation") as refusal:
        station.design(record_of(stage, 0.4, "FS"), topology="flyback")
    assert refusal.value.kind == "undamped-corner"


@pytest.mark.parametrize(
    ("topology", "unit", "reason"),
    [
        ("other", "duty", "not one that the station knows"),
        ("forward", "duty", "no circuit of the topology forward"),
        ("llc", "duty", "no circuit of the topology llc"),
        (None, "deg", "no --topology is given"),
    ],
)
def test_corners_with_no_circuit_claim_nothing_of_line_or_parts(topology, unit, reason):
    record, scale = usual_record(CONVERTERS["boost-300v"].plant(), 30), {"deg": 180}.get(unit, 1)
    record = replace(record, u=scale * record.u, u_unit=unit)
    result = station.design(record, topology=topology)
    assert basis(result) == "scaling"
    assert reason in said(result)
    assert "line within" not in said(result)
    assert "gain scaled by -10% to +11%, and its frequencies by -25% to +39%" in result.summary()
    gains = result.controller
    in_duty = replace(gains, **{name: getattr(gains, name) / scale for name in ("kp", "ki", "kd")})
    assert worst_corner_ms(CONVERTERS["boost-300v"], in_duty) < 2.05
