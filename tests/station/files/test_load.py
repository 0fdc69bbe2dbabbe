import numpy as np
import pytest

from judges.gates import output_of, prbs_duty, sampled_gate, sampled_output
from station.engine.errors import DesignError, InputError
from station.files import load_record, load_records

DUTY = prbs_duty(400)
Y = output_of(DUTY)
TIME = 1e-5 * np.arange(400)
GATE = {"u": "1", "y": "2", "u_kind": "gate"}


@pytest.fixture
def capture(save):
    """An export of a gate and an output, at 100 kHz."""

    def capture(duty=DUTY, *, period=30.37, edge=1.5, gate_sign=1, output_sign=1):
        gate, starts = sampled_gate(duty, period, edge=edge)
        output = sampled_output(duty, starts, len(gate))
        time = np.arange(len(gate)) * 1e-5 / period
        return save("Time,CH1,CH2", time, gate_sign * gate, output_sign * output)

    return capture


def test_t_r_u_y_needs_no_option(save):
    record, warnings = load_record(save("t,r,u,y", TIME + 3, -Y, DUTY, Y))
    assert (record.sample_time, record.delay, record.name, warnings) == (1e-5, 0, "data", [])
    assert np.column_stack([record.r, record.u, record.y]) == pytest.approx(np.c_[-Y, DUTY, Y])


@pytest.mark.parametrize(
    ("heading", "u", "y"),
    [
        ("t,2,1", "1", "2"),
        ("t,CH2,CH1", "1", "2"),
        ("t,C2 in V,C1 in V", "ch1", "C2 in V"),
        ("t,Channel B,Channel A", "A", "channel b"),
        ("t,out,in", "2", "1"),
        ("t,V(out),Duty cycle", None, None),
    ],
)
def test_names_come_before_positions(save, heading, u, y):
    record, _ = load_record(save(heading, TIME, Y, DUTY), u=u, y=y)
    assert np.c_[record.u, record.y] == pytest.approx(np.c_[DUTY, Y])


@pytest.mark.parametrize(
    ("heading", "options", "question"),
    [
        ("t,CH1,CH2,CH3", {}, "Which column is u, and which is y"),
        ("t,u,y,y", {}, "More than one column could be y"),
        ("t,CH1,CH2,CH3", {"u": "7", "y": "2"}, "--u 7 matches none"),
        ("t,CH2,CH3,CH4", {"u": "1", "y": "2"}, "chosen twice"),
    ],
)
def test_ambiguity_lists_what_was_found(save, heading, options, question):
    with pytest.raises(InputError, match=rf"{question}.*Found: \w+ \(0.38 to 0.42\)"):
        load_record(save(heading, TIME, DUTY, Y, Y), **options)


@pytest.mark.parametrize(("title", "warned"), [("u (%)", False), ("u", True), ("duty", True)])
def test_duty_in_percent(save, title, warned):
    record, warnings = load_record(save(f"t,{title},y", TIME, 100 * DUTY, Y))
    assert record.u == pytest.approx(DUTY)
    assert bool(warnings) == warned


def test_a_control_voltage_stays_as_it_is(save):
    record, warnings = load_record(save("t,u (V),y", TIME, 100 * DUTY, Y))
    assert record.u == pytest.approx(100 * DUTY)
    assert "no duty" in warnings[0]


@pytest.mark.parametrize("level", [0.4, 0.02, 0])
def test_a_square_wave_on_the_duty_is_no_gate(save, level):
    duty = level + 0.02 * (-1) ** (np.arange(400) // 20)
    assert load_record(save("t,u,y", TIME, duty, Y))[0].u == pytest.approx(duty)


def test_times_that_can_hardly_be_seconds(save):
    assert "long for a converter" in load_record(save("t,u,y", 1e3 * TIME, DUTY, Y))[1][0]


def test_an_output_in_codes_is_not_taken_for_volts(save):
    assert "is in counts" in load_record(save("t,u,y (LSB)", TIME, DUTY, 100 * Y))[1][0]


def test_no_time_base_needs_the_sample_time(save):
    path = save("k,u,y", np.arange(400), DUTY, Y)
    with pytest.raises(InputError, match="--sample-time"):
        load_record(path)
    assert load_record(path, sample_time=2e-5)[0].sample_time == 2e-5


@pytest.mark.parametrize(
    "option", [{"sample_time": 0}, {"sample_time": np.nan}, {"delay": -1}, {"u_kind": "pwm"}]
)
def test_senseless_options(save, option):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        load_record(save("t,u,y", TIME, DUTY, Y), **option)


def test_an_oversampled_duty_is_reduced_to_the_control_period(save):
    periods = np.arange(6000) / 15.003 + 0.3
    duty, output = DUTY[periods.astype(int) % 400], np.interp(periods, np.arange(400), Y)
    path = save("t,u,y", np.arange(6000) * 1e-5 / 15, duty, output)
    assert "--sample-time" in load_record(path)[1][0]
    record, _ = load_record(path, sample_time=1e-5)
    assert record.u == pytest.approx(DUTY[1 : 1 + len(record.u)])
    assert record.y == pytest.approx(Y[1 : 1 + len(record.u)], abs=0.006)


def test_gate_gives_the_duty_and_the_output_at_the_start_of_each_period(capture):
    record, warnings = load_record(capture(), **GATE)
    assert (record.sample_time, record.delay, warnings) == (pytest.approx(1e-5), 1, [])
    assert record.u == pytest.approx(DUTY[1:], abs=1e-3)
    assert record.y[:-1] == pytest.approx(Y[1:-1], abs=0.005)
    assert load_record(capture(), **GATE, delay=0)[0].delay == 0


def test_a_gate_is_never_designed_on_as_a_duty(capture):
    record, warnings = load_record(capture(), u="1", y="2")
    assert (len(record.u), record.delay) == (399, 1)
    assert "looks like a gate" in warnings[0]
    with pytest.raises(InputError, match="Give --u-kind gate"):
        load_record(capture(), u="1", y="2", u_kind="duty")


def test_wrong_polarity_is_refused(capture):
    with pytest.raises(InputError, match="give --u-kind inverted-gate"):
        load_record(capture(gate_sign=-1), **GATE)
    record, _ = load_record(capture(gate_sign=-1), u="1", y="2", u_kind="inverted-gate")
    assert record.u == pytest.approx(DUTY[1:], abs=1e-3)


def test_an_inverting_converter_has_the_right_polarity(capture):
    assert load_record(capture(output_sign=-1), **GATE)[1] == []


def test_a_slower_control_rate(capture):
    duty = prbs_duty(900, hold=3)[1:]
    path = capture(duty)
    assert "--sample-time 3e-05" in load_record(path, **GATE)[1][0]
    record, _ = load_record(path, **GATE, sample_time=3e-5)
    assert record.sample_time == pytest.approx(3e-5)
    assert record.u == pytest.approx(duty[2::3], abs=1e-3)
    assert record.y == pytest.approx(output_of(duty)[2::3], abs=0.01)


@pytest.mark.parametrize(("sample_time", "cause"), [(2e-5, "in step"), (1.5e-5, "whole number")])
def test_a_control_period_that_the_gate_contradicts(capture, sample_time, cause):
    with pytest.raises(InputError, match=cause):
        load_record(capture(), **GATE, sample_time=sample_time)


@pytest.mark.parametrize("period", [62.5, 110, 118, 126, 137])
def test_samples_in_step_with_the_gate_never_overstate_the_excitation(capture, period):
    record, warnings = load_record(capture(period=period, edge=0.01), **GATE)
    assert "gains are lowered" in warnings[0]
    assert 0.02 < np.ptp(record.u) <= 0.04


@pytest.mark.parametrize(("period", "amplitude"), [(50, 0.01), (47, 0.005), (72, 0.003)])
def test_the_output_level_bounds_a_swing_that_the_samples_cannot(capture, period, amplitude):
    duty = prbs_duty(1500, amplitude)
    record, warnings = load_record(capture(duty, period=period, edge=0.01), **GATE)
    assert "gains are lowered" in warnings[0]
    assert 0.3 * amplitude < np.ptp(record.u) / 2 <= amplitude


def test_without_the_output_level_such_a_swing_is_refused(save):
    duty = prbs_duty(1500, 0.01)
    gate, starts = sampled_gate(duty, 50)
    output = sampled_output(duty, starts, len(gate)) - 20
    with pytest.raises(DesignError, match="cannot show how far the duty moves"):
        load_record(save("t,CH1,CH2", 2e-7 * np.arange(len(gate)), gate, output), **GATE)


def test_one_file_for_each_channel(save):
    names = ["C2Trace00.csv", "C1Trace00.csv", "C2Trace01.csv", "C1Trace01.csv"]
    signals = [Y, DUTY, 2 * Y, DUTY]
    paths = [save("Time,Ampl", TIME, x, name=name) for name, x in zip(names, signals, strict=True)]
    records, _ = load_records(paths, u="1", y="2")
    assert [record.y for record in records] == [pytest.approx(Y), pytest.approx(2 * Y)]
    with pytest.raises(InputError, match="not at the same times"):
        load_record([paths[0], save("Time,Ampl", TIME + 1, DUTY)], u="1", y="2")


def test_several_files_are_several_operating_points(save):
    paths = [save("t,u,y", TIME, DUTY, Y, name=name) for name in ("low.csv", "high.csv")]
    assert [record.name for record in load_records(paths)[0]] == ["low", "high"]
    with pytest.raises(InputError, match="2 captures"):
        load_record(paths)
