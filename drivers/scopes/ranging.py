"""One good capture: the trigger caught, and each signal within its screen."""

from collections.abc import Callable
from dataclasses import replace

from drivers.errors import DeviceError
from drivers.oscilloscope import Acquisition, Input, Oscilloscope, Trace

TRIGGER_TIMEOUT = 3.0
_MISSES_ALLOWED = 1
_SMALL_SHARE = 0.25
"""A signal that fills less of its range than this is worth a second capture."""


def capture(
    scope: Oscilloscope,
    acquisition: Acquisition,
    start: Callable[[], None],
    progress: Callable[[float], None] | None = None,
    *,
    wait: float = 0.0,
    attempts: int = 5,
    tighten: bool = False,
) -> dict[int, Trace]:
    """Capture what `start` sets off, in at most `attempts` tries.

    `start` is called in each try, once the oscilloscope is armed, and the trigger is due `wait`
    seconds later. A range that clips is widened. With `tighten`, one far too wide is narrowed.
    """
    misses = 0
    coarse: dict[int, Trace] | None = None
    failure = DeviceError("No capture was attempted.")
    for _ in range(attempts):
        scope.configure(acquisition)
        scope.arm()
        start()
        try:
            traces = scope.read(TRIGGER_TIMEOUT + wait, progress)
        except DeviceError as error:
            if error.kind != "no-trigger":
                raise
            failure, misses = _no_trigger(acquisition, error), misses + 1
            if misses > _MISSES_ALLOWED:
                raise failure from error
            continue
        if clipped := [n for n, each in traces.items() if each.clipped_low or each.clipped_high]:
            failure = _clipped(clipped[0], traces[clipped[0]])
            inputs = tuple(_widened(each, traces[each.channel]) for each in acquisition.inputs)
        else:
            inputs = tuple(_tightened(each, traces[each.channel]) for each in acquisition.inputs)
            if not tighten or coarse or inputs == acquisition.inputs:
                return traces
            coarse = traces
        acquisition = replace(acquisition, inputs=inputs)
    if coarse:
        return coarse
    raise failure


def _widened(wanted: Input, trace: Trace) -> Input:
    """Reach well past each edge that clipped, and further if nothing at all was on the screen."""
    if not (trace.clipped_low or trace.clipped_high):
        return wanted
    least, most = float(trace.volts.min()), float(trace.volts.max())
    low, high = min(wanted.low, least), max(wanted.high, most)
    growth = 1.5 * (high - low)
    if most - least <= trace.resolution:
        growth = max(4 * growth, 1.1 * abs(most))
    return replace(
        wanted, low=low - growth * trace.clipped_low, high=high + growth * trace.clipped_high
    )


def _tightened(wanted: Input, trace: Trace) -> Input:
    least, most = float(trace.volts.min()), float(trace.volts.max())
    if most - least >= _SMALL_SHARE * (wanted.high - wanted.low):
        return wanted
    margin = 0.25 * (most - least) + trace.resolution
    return replace(wanted, low=least - margin, high=most + margin)


def _no_trigger(acquisition: Acquisition, error: DeviceError) -> DeviceError:
    trigger = acquisition.trigger
    if trigger is None:
        return error
    place = "the external input" if trigger.source == "external" else f"channel {trigger.source}"
    return DeviceError(
        f"{error} The signal on {place} never {'rose' if trigger.rising else 'fell'} through "
        f"{trigger.level:.3g} V. Check its wiring, and that its probe is x{trigger.probe:g}.",
        "no-trigger",
    )


def _clipped(channel: int, trace: Trace) -> DeviceError:
    return DeviceError(
        f"Channel {channel} runs off the screen, which shows {trace.volts.min():.3g} V to "
        f"{trace.volts.max():.3g} V of it. Check its probe factor and its ground lead.",
        "clipped",
    )
