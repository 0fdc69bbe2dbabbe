"""Which of a frequency response's traces is meant, or which ratio of two."""

from station.engine.errors import InputError
from station.files.meaning.ratios import over_its_input, ratio
from station.files.meaning.responses import SweptColumns
from station.files.meaning.traces import Trace, are_alike, channel_number
from station.files.options import Measured, Reading
from station.files.table import plain


def chosen_trace(
    response: SweptColumns, reading: Reading, warnings: list[str]
) -> tuple[Trace, Measured | None]:
    """A trace, or y over u; and what it holds. Of a plant and its loop, the plant is preferred."""
    measured, y_name, u_name = reading.get("measured"), reading.get("y"), reading.get("u")
    channels = response.traces + (response.magnitudes if u_name is not None else [])
    u = None if u_name is None else _asked_for(response, channels, "u", u_name, warnings)
    if y_name is not None:
        y = _asked_for(response, channels, "y", y_name, warnings)
    else:
        y = _likeliest(response, [x for x in response.traces if x is not u], measured, warnings)
    if u is None:
        trace = over_its_input(response, y, y_name is not None, warnings)
    else:
        trace = ratio(response, y, u, warnings)
    if trace is y and y_name is None and _shares_its_phase(response, y):
        raise _ambiguous(response, f"is {y.name} a whole response, or one of two channels?")
    return trace, measured or (None if trace.role == "other" else trace.role)


def _shares_its_phase(response: SweptColumns, trace: Trace) -> bool:
    """Whether its phase may lie between it and another channel, with no hint of which is which."""
    magnitude, phase = (plain(trace.name) in plain(column.title) for column in trace.columns)
    is_open = trace.is_level or (magnitude and not phase and not (trace.role or trace.side))
    return is_open and any(other.is_level == trace.is_level for other in response.magnitudes)


def _asked_for(
    response: SweptColumns, channels: list[Trace], option: str, name: str, warnings: list[str]
) -> Trace:
    """By its name; or else by its place among the traces, or by its channel's number."""
    by_place = [trace for n, trace in enumerate(response.traces, 1) if str(n) == name]
    number = channel_number(name) or channel_number(f"ch{name}")
    by_channel = [trace for trace in channels if number and trace.channel == number]
    # A channel with no phase has no place, and the others' places are then not their numbers.
    has_no_place = any(trace.channel for trace in channels[len(response.traces) :])
    found = (
        [trace for trace in channels if name in (trace.name, trace.columns[0].title)]
        or [trace for trace in channels if plain(name) == plain(trace.name)]
        or (by_channel if has_no_place else by_place or by_channel)
    )
    if len(found) != 1:
        raise _ambiguous(
            response, f"--{option} {name} matches {len(found) or 'none'} of the traces."
        )
    if name.isdecimal() and found[0].channel not in (None, number):
        warnings.append(f"--{option} {name} is {found[0].name}, by its place among the traces.")
    return found[0]


def _likeliest(
    response: SweptColumns, traces: list[Trace], measured: Measured | None, warnings: list[str]
) -> Trace:
    traces = [trace for trace in traces if not trace.is_empty] or traces
    roles = [measured] if measured else ["plant", "loop"]
    groups = [[trace for trace in traces if trace.role == role] for role in [*roles, None]]
    if measured == "closed-loop":
        groups[0] = [trace for trace in traces if trace.is_closed_loop]
    found = next(filter(None, groups), traces if len(traces) == 1 and measured else [])
    found = [trace for trace in found if not trace.is_level] or found
    if {trace.name for trace in response.traces} == {"S11", "S21", "S12", "S22"}:
        found = [trace for trace in found if trace.name == "S21"] or found
    # The input is no response, where it is a level or the file says how the others relate to it.
    if response.relative or all(trace.is_level for trace in found):
        found = [trace for trace in found if trace.side != "input"] or found
    if not found or not all(are_alike(trace.values, found[0].values) for trace in found):
        raise _ambiguous(response, "which trace is meant?")
    if len(response.traces) > 1 and found[0].role is None:
        warnings.append(f"Of its traces, {found[0].name} is taken. For another, give --y.")
    return found[0]


def _ambiguous(response: SweptColumns, question: str) -> InputError:
    listed = [f"{n} ({trace.name})" for n, trace in enumerate(response.traces, 1)]
    listed += [f"{trace.name} (with no phase)" for trace in response.magnitudes]
    cure = ", or take the ratio of --y over --u" * (len(listed) > 1)
    return InputError(
        f"{question} Found: {', '.join(listed)}. Choose one with --y{cure}, and say what it holds "
        "with --measured.",
        "ambiguous-columns",
    )
