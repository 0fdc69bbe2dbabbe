"""The [simulation] keys for the flaws of real stages, from the bench file to a tuned loop."""

import numpy as np
import pytest

import station
from drivers.mcu import SerialConverter
from drivers.power import open_load
from drivers.sim.signals import Shot
from firmware_iface.values import Injection, Limits
from judges.benches import bench_keys, write_bench
from judges.flawed_benches import true_ms
from judges.plants import CONVERTERS
from station.bench.file import read_bench
from station.bench.schema import Bench
from station.tuning.rig.simulation import circuit_of, serve
from station.waveform import decode_gate

BOOST = CONVERTERS["boost-12v"]


def bench_with(**keys):
    bench = bench_keys(BOOST, experiment={"capture": "mcu"})
    bench["converter"]["output_voltage"] = 24
    bench["simulation"] |= keys
    return Bench.model_validate(bench)


def hold(mcu, duty):
    mcu.borrow(Limits(0.05, 0.8, 30))
    mcu.hold_duty(duty, slew=2)
    return mcu.wait(0.4)


def test_the_loads_add_up_at_the_setpoint():
    circuit = circuit_of(bench_with(load="96 ohm", load_current="250 mA", load_power="12 W"))
    assert circuit.load == pytest.approx(24)
    assert (circuit.active_load.current_share, circuit.active_load.power_share) == (0.25, 0.5)
    assert circuit.active_load.knee == pytest.approx(16.8)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"load_power": "24 A"}, r"load_power cannot be read"),
        ({"diode_drop": -0.5}, r"diode_drop = -0.5: input should be greater than or equal to 0"),
        ({"input_inductance": "10 uH"}, "has input_inductance without input_capacitance"),
        ({"second_capacitor_resistance": 0.1}, "without second_capacitance"),
        ({"battery_resistance": 0.1}, "without battery_voltage"),
        ({"load_knee_voltage": 10}, "is for load_current or load_power"),
        ({"load_power": 5, "load_knee_voltage": 30}, r"below \[converter\] output_voltage"),
        ({"pwm_alignment": "middle"}, "'edge' or 'centre'"),
        ({"pwm_steps": 70000}, "65535"),
        ({"adc_bits": 24}, "16"),
        ({"syncronous": True}, "Did you mean synchronous"),
    ],
)
def test_a_wrong_key_is_named_with_its_cure(keys, complaint, tmp_path):
    with pytest.raises(station.InputError, match=complaint):
        read_bench(write_bench(tmp_path, BOOST, simulation=keys))


def test_a_bench_needs_some_load():
    with pytest.raises(ValueError, match="add load"):
        bench_with(load=None)


@pytest.mark.parametrize("fixed_point", [False, True])
@pytest.mark.parametrize(("steps", "bits", "noise"), [(64, 8, 1), (300, 10, 3), (65535, 16, 20)])
def test_the_board_has_its_pwm_and_adc(steps, bits, noise, fixed_point):
    keys = {"pwm_steps": steps, "adc_bits": bits, "adc_noise": f"{noise} counts"}
    bench = bench_with(**keys, fixed_point=fixed_point)
    with serve(bench) as (_, simulator), SerialConverter(simulator.port) as mcu:
        count = 1.25 * bench.limits.output_voltage / 2**bits
        assert (mcu.board.pwm_steps, mcu.board.volts_per_count) == pytest.approx((steps, count))
        assert hold(mcu, 0.5).output == pytest.approx(23.6, rel=0.01)
        mcu.inject(Injection("duty", 0, 10))
        samples = mcu.record(0, 1023, 1, signals="y").y
        assert samples.std() / count == pytest.approx(np.hypot(noise, 12**-0.5), rel=0.1)


@pytest.mark.parametrize(
    ("keys", "amps"),
    [({"load_current": 1}, lambda volts: 0.5), ({"load_power": 24}, lambda volts: 12 / volts)],
)
def test_the_electronic_load_steps_an_active_load_and_a_short_is_a_short(keys, amps):
    bench = bench_with(load=None, capacitance="220 uF", **keys)
    with serve(bench) as (served, simulator), SerialConverter(simulator.port) as mcu:
        hold(mcu, 0.4)
        with open_load(served.load.resource, limits=served.load.resistance) as load:
            assert load.resistance() == 24
            load.set_resistance(48)
        mcu.wait(0.1)
        truth, ripple = simulator.truth(), 11.9 * 0.4e-5 / 100e-6
        assert 0.6 * (truth.current - ripple / 2) == pytest.approx(amps(truth.output), rel=0.003)
        simulator.faults.short_output()
        simulator.run_for(0.1)
        assert simulator.truth().current == pytest.approx(12 / 0.15, rel=1e-3)


def test_a_centred_gate_is_decoded_to_its_duty():
    bench = bench_with(pwm_alignment="Center", pwm_steps=300)
    with serve(bench) as (_, simulator), SerialConverter(simulator.port) as mcu:
        hold(mcu, 0.4)
        mcu.inject(Injection("duty", 0.01, 7))
        simulator.probes.start(Shot(("gate",), 2e-8, 100_000, 0.0, None))
        simulator.run_for(0.01)
        pwm = decode_gate(simulator.probes.traces()["gate"])
    assert pwm.alignment == "centre"
    # The first periods may come before the sequence.
    assert np.abs(pwm.duty[2:] - 0.4) == pytest.approx(0.01, abs=3e-4)


def test_a_stage_with_every_flaw_is_tuned_through_the_oscilloscope(tmp_path):
    flaws = {
        "load": "96 ohm",
        "load_current": "0.25 A",
        "load_power": "12 W",
        "synchronous": True,
        "diode_drop": "0.6 V",
        "saturation_current": "4 A",
        "second_capacitance": "100 uF",
        "second_capacitor_resistance": "80 mohm",
        "input_inductance": "4.7 uH",
        "input_capacitance": "47 uF",
        "input_capacitor_resistance": "0.1 ohm",
        "pwm_alignment": "centre",
        "pwm_steps": 1700,
        "adc_bits": 11,
    }
    path = write_bench(tmp_path, BOOST, simulation=flaws, experiment={"load_step": 0.4})
    result = station.tune(path, commit=True, out=tmp_path / "run")
    truth = true_ms(read_bench(path), result.controller)
    assert truth <= 1.6
    assert result.verification.ms == pytest.approx(truth, rel=0.05)
    # With no loop, 0.4 A would dip by that times the filter's impedance, sqrt(4L/C).
    assert 0 < result.load_steps[-1].dip < 0.4 * np.sqrt(400 / 147)
