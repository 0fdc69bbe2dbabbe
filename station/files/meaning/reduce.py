"""Reduces the channels of a capture, whose u is a duty or a gate, to one sample a period."""

from dataclasses import dataclass, replace

import numpy as np

from station.engine.arrays import Array
from station.engine.data.record import Record
from station.engine.errors import InputError
from station.files.meaning.commands import command_in
from station.files.meaning.plausibility import Gate, is_gate
from station.files.meaning.scale import check_is_percent, scaled_input, scaled_output
from station.files.meaning.stretches import pooled, whole_stretches
from station.files.meaning.timebase import PRINTING_IS_SLOWER
from station.files.options import Reading
from station.files.table import Channel, Table
from station.waveform import centred_means, decode_gate
from station.waveform.duty import excitation_doubt, expected_duty
from station.waveform.steps import period_starts, shortest_hold

_SHORTEST_CONTROL_PERIOD = 2e-7
"""Seconds. Rows that come faster than 5 MHz are an oscilloscope's samples."""
_RATE_TOLERANCE = 0.02
"""How far a stated period may be from the measured one: an MCU's RC oscillator is that far off."""


@dataclass(frozen=True, eq=False)
class _Waveforms:
    """Evenly sampled, `step` seconds apart if that is known."""

    u: Array
    y: Array
    r: Array | None
    step: float | None


def reduce_to_record(
    table: Table, channels: dict[str, Channel], reading: Reading, warnings: list[str]
) -> tuple[Record, Gate | None]:
    """`channels` are the table's u, y and perhaps r. The stretches between gaps are pooled."""
    u_kind, sample_time = reading.get("u_kind"), reading.get("sample_time")
    stretches = whole_stretches(table, reading.get("same_point", False), warnings)
    longest = max(stretches, key=lambda part: (part.stop or 0) - (part.start or 0))
    u = channels["u"]
    command = command_in(u, reading, warnings) if u_kind in (None, "duty") else None
    if command:
        u_kind = "duty"
    elif u_kind in (None, "duty"):
        even = replace(u, values=table.evenly_sampled(u)[0][longest])
        u_kind = "gate" if is_gate(even, u_kind == "duty", warnings) else "duty"
    y_values, y_unit = scaled_output(channels["y"], reading.get("y_scale"), warnings)
    scaled, u_unit = channels | {"y": replace(channels["y"], values=y_values)}, "duty"
    if u_kind == "duty":
        table = _with_rows_as_periods(table, sample_time, warnings)
        u_values, u_unit = command or scaled_input(u, reading.get("u_scale"), warnings)
        scaled["u"] = replace(u, values=u_values)
    elif "u_scale" in reading:
        raise InputError("--u-scale is for a duty. A gate needs none: leave it out.", "bad-option")

    even_values = {role: table.evenly_sampled(channel) for role, channel in scaled.items()}
    parts, notes, gate = [], list[str](), None
    for part in stretches:
        cut = {role: values[part] for role, (values, _) in even_values.items()}
        parts.append(_Waveforms(cut["u"], cut["y"], cut.get("r"), even_values["u"][1]))
    if u_kind == "duty":
        record = pooled([_from_duty(waves, sample_time, notes) for waves in parts])
        record = replace(record, u_unit=u_unit, y_unit=y_unit)
        if "u_scale" not in reading:
            check_is_percent(u, record)
    else:
        inverted = u_kind == "inverted-gate"
        decoded = [_from_gate(waves, inverted, sample_time, notes) for waves in parts]
        record = replace(pooled([burst for burst, _ in decoded]), delay=1.0, y_unit=y_unit)
        gate = Gate(inverted, max(doubt for _, doubt in decoded))
    warnings += dict.fromkeys(notes)
    return record, gate


def _with_rows_as_periods(table: Table, sample_time: float | None, warnings: list[str]) -> Table:
    """Uneven stamps are a simulator's, of several rows a period; or a log's, which tell nothing."""
    instants = table.time.instants
    if instants is None or table.time.step:
        return table
    if sample_time is None:
        raise InputError(
            "its time steps are uneven, so they do not show the control period. "
            "Give --sample-time, or --u-kind gate if u is a gate signal."
        )
    periods = (instants[-1] - instants[0]) / (table.samples - 1) / sample_time
    if periods < 1 - _RATE_TOLERANCE:
        return table
    if 1 + _RATE_TOLERANCE < periods < PRINTING_IS_SLOWER:
        raise InputError(
            f"its times span {periods:.3g} control periods for each row, so rows are lost, and "
            "the stamps are too uneven to show where the gaps are. Log a sample number too, or "
            "record into the board's memory and print it afterwards.",
            "gap",
        )
    warnings.append(
        f"The file's times are uneven. They are ignored: each row is taken as one control period "
        f"of {sample_time:.6g} s, and gaps would go unseen."
    )
    return replace(table, time=replace(table.time, step=sample_time, instants=None))


def _from_gate(
    waves: _Waveforms, inverted: bool, sample_time: float | None, warnings: list[str]
) -> tuple[Record, float]:
    """The record, and the share by which the size of its excitation is in doubt."""
    pwm = decode_gate(waves.u, inverted=inverted)
    duty, starts = expected_duty(pwm), pwm.starts
    switching_period = waves.step * pwm.period if waves.step else _required(sample_time)
    every = 1 if sample_time is None else _periods_in(sample_time, switching_period)
    if every > 1:
        bounds = np.round(_control_periods(duty, every) + 0.5).astype(np.intp)
        duty = np.add.reduceat(duty[: bounds[-1]], bounds[:-1]) / np.diff(bounds)
        starts = starts[bounds[:-1]]
    elif sample_time is None and (hold := shortest_hold(duty)) > 1:
        warnings.append(
            f"The duty changes only every {hold} switching periods, but the gains are for a "
            f"controller that runs in each. If it is slower, give --sample-time "
            f"{hold * switching_period:.6g}."
        )
    record = _record_at(waves, duty, starts, pwm.period, every * switching_period)
    return record, excitation_doubt(pwm)


def _from_duty(waves: _Waveforms, sample_time: float | None, warnings: list[str]) -> Record:
    step = waves.step or _required(sample_time)
    if sample_time is None:
        _check_row_is_period(waves.u, step, warnings)
        return Record(waves.u, waves.y, step, waves.r)
    period = sample_time / step
    if period < 1 + _RATE_TOLERANCE:
        if period < 1 - _RATE_TOLERANCE:
            warnings.append(
                f"The file's times are {step:.6g} s apart. They are ignored: each row is taken as "
                f"one control period of {sample_time:.6g} s."
            )
        return Record(waves.u, waves.y, sample_time, waves.r)
    if not 1.99 < period < len(waves.u) / 4:
        raise InputError(
            f"--sample-time {sample_time:.6g} does not fit {len(waves.u)} rows that are "
            f"{step:.6g} s apart. Give the control period in seconds, or leave it out."
        )
    starts = _control_periods(waves.u, period)[:-1]
    duty = centred_means(waves.u, starts + period / 2, period / 2)  # clear of the changes
    return _record_at(waves, duty, starts, period, sample_time)


def _record_at(
    waves: _Waveforms, duty: Array, starts: Array, width: float, sample_time: float
) -> Record:
    y = centred_means(waves.y, starts, width)
    whole = np.isfinite(y) & np.isfinite(duty)
    r = None
    if waves.r is not None:
        r = centred_means(waves.r, starts + width / 2, width / 2)[whole]
    return Record(duty[whole], y[whole], sample_time, r)


def _control_periods(duty: Array, period: float) -> Array:
    starts = period_starts(duty, period)
    if starts is None or len(starts) < 2:
        raise InputError(
            "the duty does not change in step with --sample-time. Give the period at which the "
            "controller really runs, or leave it out."
        )
    return starts


def _periods_in(sample_time: float, switching_period: float) -> int:
    ratio = sample_time / switching_period
    if abs(ratio - round(ratio)) > _RATE_TOLERANCE * ratio:
        raise InputError(
            f"--sample-time {sample_time:.6g} is no whole number of the gate's periods, which "
            f"last {switching_period:.6g} s. Correct it, or leave it out."
        )
    return round(ratio)


def _required(sample_time: float | None) -> float:
    if sample_time is None:
        raise InputError(
            "it has no time column and states no sample rate. Give the control period with "
            "--sample-time.",
            "no-time-base",
        )
    return sample_time


def _check_row_is_period(duty: Array, step: float, warnings: list[str]) -> None:
    if step < _SHORTEST_CONTROL_PERIOD:
        raise InputError(
            f"its rows are {step:.3g} s apart, which is no control period. Give --sample-time, "
            "or --u-kind gate if u is a gate signal."
        )
    if (hold := shortest_hold(duty)) > 1:
        warnings.append(
            f"u keeps each value for {hold} rows or more, but the gains are for a controller that "
            f"runs at every row, {step:.6g} s apart. If it is slower, give --sample-time."
        )
