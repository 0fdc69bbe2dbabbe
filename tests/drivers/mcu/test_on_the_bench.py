"""The firmware's protection on switched converters, judged on their true output and current."""

from contextlib import contextmanager
from typing import NamedTuple

import pytest

from drivers.errors import DeviceError
from drivers.mcu import SerialConverter
from drivers.sim.bench import Circuit, SimulatedBench
from firmware_iface.values import Gains, Injection, Limits


class Case(NamedTuple):
    circuit: Circuit
    gains: Gains
    setpoint: float
    limits: Limits


BOOST = Circuit("boost", 100e3, 12, 100e-6, 0.1, 47e-6, 24)
SEPIC = Circuit("sepic", 100e3, 12, 100e-6, 0.1, 100e-6, 12, 0.01, 100e-6, 10e-6)
HIGH_BOOST = Circuit("boost", 50e3, 72, 2.15e-3, 0.5, 2.2e-6, 240)
BUCK = Circuit("buck", 100e3, 48, 47e-6, 0.05, 220e-6, 2.5)
CASES = {
    "boost": Case(BOOST, Gains(0.0068, 0.0027, 0.5), 23.6, Limits(0.05, 0.8, 32, 8)),
    "slow-boost": Case(BOOST, Gains(0.0, 5e-5), 23.6, Limits(0.05, 0.8, 32, 8)),
    "high-boost": Case(HIGH_BOOST, Gains(0.0, 5e-6), 290, Limits(0.05, 0.85, 400, 14)),
    "sepic": Case(SEPIC, Gains(0.01, 0.002, 0.4), 11.8, Limits(0.0, 0.8, 16, 8)),
    "buck": Case(BUCK, Gains(0.008, 0.001, 0.1), 5, Limits(0.0, 0.25, 6.5, 8)),
}


@pytest.fixture(params=CASES.values(), ids=CASES)
def case(request):
    return request.param


@contextmanager
def lent(case, **options):
    scales = {
        "full_scale": 1.25 * case.limits.output_voltage,
        "full_scale_current": 1.25 * case.limits.current,
    }
    with (
        SimulatedBench(case.circuit, scope=None, **scales, **options) as bench,
        SerialConverter(bench.port) as converter,
    ):
        converter.borrow(case.limits)
        yield bench, converter


def start_trial(case, converter):
    converter.try_gains(case.gains, case.setpoint, 0.15 * case.setpoint)
    return converter.wait(0.25)


def reach(situation, case, converter):
    if situation == "soft start":
        return converter.try_gains(case.gains, case.setpoint, 0.15 * case.setpoint)
    status = start_trial(case, converter)
    if situation == "open loop":
        converter.hold_duty(status.duty, 1)
    if situation == "stored":
        converter.commit()
    return converter.wait(0.01)


@pytest.mark.parametrize("fixed_point", [False, True], ids=["float", "fixed"])
def test_soft_start_injection_and_load_steps_are_no_faults(case, fixed_point):
    with lent(case, fixed_point=fixed_point) as (bench, converter):
        assert start_trial(case, converter).output == pytest.approx(case.setpoint, rel=0.002)
        assert bench.truth().output_max < 1.03 * case.setpoint
        converter.inject(Injection("duty", 0.01, 9))
        assert not converter.record(0, 511, 2).saturated
        for share in (0.67, 1) if case.circuit is not HIGH_BOOST else (0.85, 1):
            bench.faults.step_load(share * case.circuit.load)
            assert converter.wait(0.02).trial


@pytest.mark.parametrize("situation", ["soft start", "open loop", "trial", "stored"])
def test_open_divider_trips_before_the_output_runs_away(case, situation):
    with lent(case) as (bench, converter):
        if situation == "soft start":
            bench.faults.open_divider()
        reach(situation, case, converter)
        bench.faults.open_divider()
        bench.run_for(0.2)
        assert converter.status().trip == "lost-feedback"
        truth = bench.truth()
        assert truth.output_max < 1.1 * case.setpoint
        assert truth.current_max < case.limits.current


@pytest.mark.parametrize("factor", [0.3, 0.5, 0.7, 0.8, 0.9, 0.97])
@pytest.mark.parametrize("situation", ["open loop", "stored"])
def test_wrong_divider_never_takes_the_output_beyond_its_limit(case, situation, factor):
    with lent(case) as (bench, converter):
        status = reach("stored", case, converter)
        if situation == "open loop":
            converter.borrow(None)
            converter.hold_duty(status.duty, 1)
        bench.faults.scale_divider(factor)
        converter.restore()
        bench.run_for(0.1)
        converter.clear_trip()
        bench.run_for(0.4)
        assert bench.truth().output_max < case.limits.output_voltage


def test_frozen_adc_trips_before_the_output_runs_away(case):
    with lent(case) as (bench, converter):
        reach("stored", case, converter)
        bench.faults.freeze_adc(0.998 * case.setpoint)
        bench.run_for(2.0)
        assert converter.status().trip == "lost-feedback"
        assert bench.truth().output_max < case.limits.output_voltage


def test_hard_steps_of_load_and_line_are_no_jumps(case):
    """Of the load by half and back, and of the line by a quarter, on gains that stay stable."""
    slow = case._replace(gains=Gains(0.0, 2e-4 / case.setpoint))
    with lent(slow) as (bench, converter):
        reach("stored", slow, converter)
        for share in (1.5, 1, 0.67, 1):
            bench.faults.step_load(share * case.circuit.load)
            bench.run_for(0.1)
        for share in (0.75, 1, 1.2, 1):
            bench.faults.step_supply(share * case.circuit.input_voltage)
            bench.run_for(0.1)
        assert converter.status().mode == "closed-loop"


@pytest.mark.parametrize("situation", ["open loop", "trial", "stored"])
def test_short_trips_at_once(case, situation):
    with lent(case) as (bench, converter):
        reach(situation, case, converter)
        bench.faults.short_output()
        bench.run_for(0.001)
        assert converter.status().trip in ("over-current", "lost-feedback", "feedback-jump")
        if case.circuit.topology != "boost":  # its diode feeds a short whatever the gate does
            assert bench.truth().current_max < 1.5 * case.limits.current


@pytest.mark.parametrize("situation", ["open loop", "trial", "stored"])
def test_lost_load_never_lets_the_output_run_away(case, situation):
    with lent(case) as (bench, converter):
        reach(situation, case, converter)
        bench.faults.remove_load()
        bench.run_for(1.0)
        truth = bench.truth()
        assert converter.status().trip in (None, "over-voltage")
        assert truth.output_max < 1.25 * case.limits.output_voltage
        assert truth.duty_max <= case.limits.duty_max


def test_reset_on_a_noisy_line_returns_to_the_stored_gains(case):
    with lent(case) as (bench, converter):
        reach("stored", case, converter)
        bench.faults.spoil_bytes(lose=0.001, damage=0.001, repeat=0.001)
        converter.borrow(None)
        converter.try_gains(case.gains, 0.9 * case.setpoint, 0.15 * case.setpoint)
        bench.faults.reset_mcu()
        bench.faults.send_boot_noise()
        with pytest.raises(DeviceError, match="was reset"):
            converter.commit()
        bench.run_for(0.3)
        assert converter.status().output == pytest.approx(case.setpoint, rel=0.002)
        assert bench.truth().output_max < 1.1 * case.setpoint


@pytest.mark.parametrize(
    "case",
    [
        Case(
            Circuit("boost", 50e3, 12, 220e-6, 0.08, 100e-6, 1000),
            Gains(2.7, 0.0013),
            39,
            Limits(0.05, 0.88, 53, 8),
        ),
        Case(
            Circuit("buck", 100e3, 24, 2.2e-3, 0.05, 4700e-6, 6),
            Gains(0.4, 0.0004, 100, 0.97),
            12,
            Limits(0.0, 0.55, 16, 8),
        ),
    ],
    ids=["discontinuous", "large filter"],
)
def test_high_gain_on_a_slow_converter_is_no_lost_feedback(case):
    """One count moves the duty by percents, and a load step pins it for hundreds of periods."""
    with lent(case) as (bench, converter):
        converter.try_gains(case.gains, case.setpoint, 0.15 * case.setpoint)
        bench.run_for(3.0)
        converter.commit()
        for _ in range(5):
            converter.borrow(None)
            converter.hold_duty(0.9 * converter.status().duty, 1)
            bench.run_for(0.05)
            converter.restore()
            bench.run_for(0.3)
        bench.faults.step_load(case.circuit.load / 2)
        bench.run_for(0.3)
        status = converter.status()
        assert (status.trip, status.output) == (None, pytest.approx(case.setpoint, rel=0.002))
