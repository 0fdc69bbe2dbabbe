"""One channel over another; and whether a file has divided its channels already."""

from dataclasses import replace

import numpy as np

from station.engine.errors import InputError
from station.files.meaning.responses import SweptColumns
from station.files.meaning.traces import CLEARLY_BETTER, Trace, mismatch

_NEAR_UNITY_DB = 0.5
"""Dividing by an input that stays this near to 0 dB changes a gain by 6% at most."""
_LEAST_LEAD = 0.1
"""Radians by which one reading must fit better. Noise alone gives neither such a lead."""


def over_its_input(
    response: SweptColumns, trace: Trace, is_asked: bool, warnings: list[str]
) -> Trace:
    """A trace that was chosen alone, divided by the input's channel if both are absolute.

    Where the file leaves that open, a trace that `is_asked` for by name is taken as it is.
    """
    source = _input_of(response, trace)
    if source is None:
        stated = response.relative.get(trace.channel or 0)
        if trace.name.startswith("Channel") and trace.side == "output" and not stated:
            warnings.append(
                f"{trace.name} is taken as relative to channel 1 already."
                if stated is None
                else f"{trace.name} is relative to the generator, which is taken as the input."
            )
        return trace
    is_relative = _is_relative(response, trace, source, warnings)
    if is_relative is None and not is_asked:
        raise InputError(
            f"it does not say whether {trace.name} is already relative to {source.name}, and the "
            f'two readings differ. If it is, give --y "{trace.name}". If both are absolute, give '
            f'--u "{source.name}" too.',
            "ambiguous-columns",
        )
    if is_relative is None:
        warnings.append(
            f"{trace.name} is taken as already relative to {source.name}. If both are absolute, "
            f'give --u "{source.name}" too.'
        )
    if is_relative is not False:
        return trace
    warnings.append(f"Both channels are absolute, so {trace.name} is divided by {source.name}.")
    return replace(_divided(trace, source), role=trace.role)


def ratio(response: SweptColumns, y: Trace, u: Trace, warnings: list[str]) -> Trace:
    """The channel y over the channel u. What the file has divided is not divided twice."""
    if y is u or (y in response.magnitudes and u in response.magnitudes):
        raise InputError(
            f"{y.name} over {u.name} has no phase. Give --u and --y two different channels, of "
            "which one at least has a phase.",
            "ambiguous-columns",
        )
    absolute = []
    for trace, other in (y, u), (u, y):
        source = _input_of(response, trace)
        if trace in response.magnitudes:
            warnings.append(f"{trace.name} has no phase, so {other.name}'s is taken as from it.")
        elif source and _is_relative(response, trace, source, warnings, may_be_near=False):
            warnings.append(f"{trace.name} is relative to {source.name}, and is not divided twice.")
            trace = replace(trace, values=trace.values * source.values)
        absolute.append(trace)
    return _divided(*absolute)


def _input_of(response: SweptColumns, trace: Trace) -> Trace | None:
    """The channel that `trace` is, or is still to be, divided by."""
    inputs = [
        channel
        for channel in (*response.traces, *response.magnitudes)
        if channel.side == "input" and channel is not trace
        # Two gains that each have a phase may be two responses, unless the file says otherwise.
        if trace.is_level or channel in response.magnitudes or trace.channel in response.relative
        if channel.is_level == trace.is_level
    ]
    is_output = trace.side == "output" or (trace.is_level and trace.side is None)
    return inputs[0] if is_output and len(inputs) == 1 else None


def _is_relative(
    response: SweptColumns,
    trace: Trace,
    source: Trace,
    warnings: list[str],
    may_be_near: bool = True,
) -> bool | None:
    """By what the file says, or else by which reading's gain fits the phase. None if in doubt."""
    if trace.is_level or trace.channel in response.relative:
        return not trace.is_level and response.relative[trace.channel or 0]
    silent = f"It does not say whether {trace.name} is relative to {source.name}."
    # A few points may be ripple or noise.
    off = np.quantile(np.abs(20 * np.log10(np.abs(source.values) + 1e-300)), 0.9)
    if off <= _NEAR_UNITY_DB:
        said = f"{silent} It is taken to be, which matters little: {source.name} is near 0 dB."
        warnings += [said] * may_be_near
        return True if may_be_near else None
    readings = trace.values, _divided(trace, source).values
    as_it_is, divided = (mismatch(response.frequency, values) for values in readings)
    best, worst = sorted((as_it_is, divided))
    if not best < min(CLEARLY_BETTER * worst, worst - _LEAST_LEAD):
        return None
    warnings.append(
        f"{silent} Its gain fits its phase only if it is{' not' * (divided < as_it_is)}."
    )
    return as_it_is < divided


def _divided(y: Trace, u: Trace) -> Trace:
    """Zero, which stands for no reading, where u is."""
    if y.is_level and u.is_level and y.level_unit != u.level_unit:
        raise InputError(
            f"{y.columns[0].title} and {u.columns[0].title} are levels in different units. Save "
            "both in the same.",
            "ambiguous-scale",
        )
    if u.is_empty:
        raise InputError(f"{u.name} is zero at every frequency. Measure it again.", "no-data")
    values = np.divide(y.values, u.values, out=np.zeros_like(y.values), where=u.values != 0)
    return Trace(f"{y.name}/{u.name}", values, None, False, y.columns)
