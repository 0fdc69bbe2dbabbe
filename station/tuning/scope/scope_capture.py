"""Captures the running sequence on the oscilloscope, in several pieces where memory is short."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drivers.errors import DeviceError
from drivers.oscilloscope import Acquisition, Input, Trace, Trigger
from drivers.scopes.ranging import capture
from firmware_iface.values import Injection
from station.engine.arrays import Array
from station.engine.errors import InputError
from station.tuning.captures import SaveCapture
from station.tuning.rig.instruments import offering_mcu_capture
from station.tuning.rig.rigs import Rig, Scope
from station.tuning.scope import alignment
from station.tuning.scope.wiring import FINEST_SAMPLING, View
from station.waveform.steps import CLOCK_TOLERANCE

SAMPLES_PER_STEP = 20  # their mean leaves a negligible share of the ripple
_FEWEST_SAMPLES_PER_PERIOD = 12  # however many switching periods a control period has
_SAMPLES_PER_PULSE = 2.5  # so that two fall within it, wherever it lies
_MOST_PIECES = 40  # each takes an arming and a transfer, which bounds the time
_SPARE_STEPS = alignment.LEAD_IN + alignment.LATEST_DUTY + 3


@offering_mcu_capture()
def capture_output(
    rig: Rig,
    scope: Scope,
    injection: Injection,
    u: Array,
    periods: int,
    view: View,
    swing: float,
    save: SaveCapture,
) -> Array:
    """The output over at most `periods` repeats, one value for each duty in `u`, repeated.

    `view` shows the converter at rest, and `swing` is how far the output will move from there.
    """
    length, wiring = len(u), scope.wiring
    acquisition = _acquisition(rig, scope, view, swing, u, periods)
    held = _steps_in(scope.device.configure(acquisition), rig)
    periods = min(periods, _MOST_PIECES * held // length)
    if periods < 1:
        raise DeviceError(
            f"The oscilloscope's memory holds {max(held, 0)} control periods, too few for a "
            f'sequence of {length}. Set capture = "mcu" under [experiment], or lower prbs_bits.',
            "short-memory",
        )
    pieces: list[dict[int, Trace]] = []
    expected: list[Array] = []
    done, total = 0, periods * length
    report = rig.reporting("Capturing on the oscilloscope")
    while done < total:
        shifted = replace(injection, sync_index=(done - alignment.LEAD_IN) % length)
        traces = _capture_piece(rig, scope, acquisition, shifted, _part(report, done, held, total))
        if scope.device.acquisition != acquisition:
            # It clipped. Each range has an offset error of its own, so all pieces need the new one.
            acquisition = scope.device.acquisition
            if pieces:
                pieces, expected, done = [], [], 0
                continue
        gate, output = traces[wiring.u.channel], traces[wiring.y.channel]
        timing = {
            "sample_time": np.array(gate.sample_time),
            "start_time": np.array(gate.start_time),
        }
        save(f"scope-{len(pieces) + 1}", {"u": gate.volts, "y": output.volts, **timing})
        steps = min(
            total - done, _steps_in(gate.start_time + len(gate.volts) * gate.sample_time, rig)
        )
        if steps < min(held // 2, total - done):
            raise DeviceError(
                "The oscilloscope returned much less than it was set to capture. "
                "Report it with the file that `station check --save` writes.",
                "short-capture",
            )
        pieces.append(traces)
        expected.append(np.take(u, np.arange(done, done + steps), mode="wrap"))
        done += steps
    return _reduce(rig, scope, pieces, expected)


def _steps_in(seconds: float, rig: Rig) -> int:
    return math.floor(seconds / rig.sample_time / (1 + CLOCK_TOLERANCE)) - _SPARE_STEPS


def _part(
    report: Callable[[float], None], done: int, size: int, total: int
) -> Callable[[float], None]:
    return lambda share: report((done + share * min(size, total - done)) / total)


def _acquisition(
    rig: Rig, scope: Scope, view: View, swing: float, u: Array, periods: int
) -> Acquisition:
    wiring, steps = scope.wiring, periods * len(u)
    low, high = float(view.u.volts.min()), float(view.u.volts.max())
    margin = max(0.15 * (high - low), 0.1 * abs(high))
    reach = 1.3 * swing + view.y.resolution
    lowest, highest = np.percentile(view.y.volts, [5, 95])
    inputs = (
        Input(wiring.u.channel, wiring.u.probe, low - margin, high + margin),
        Input(wiring.y.channel, wiring.y.probe, float(lowest) - reach, float(highest) + reach),
    )
    return Acquisition(
        inputs,
        duration=(steps + _SPARE_STEPS + 1) * rig.sample_time * (1 + CLOCK_TOLERANCE),
        sample_rate=_samples_per_period(rig, scope, u) * rig.bench.switching_frequency,
        trigger=Trigger(wiring.sync.channel, wiring.sync.probe, wiring.sync.level),
    )


def _samples_per_period(rig: Rig, scope: Scope, u: Array) -> float:
    """As few as remove the ripple and catch each pulse: the duty itself is known."""
    samples = max(SAMPLES_PER_STEP / rig.periods_per_step, _FEWEST_SAMPLES_PER_PERIOD)
    if scope.wiring.u.kind == "dac":
        return samples
    narrowest = max(float(min(u.min(), 1 - u.max())), _SAMPLES_PER_PULSE / FINEST_SAMPLING)
    return max(samples, _SAMPLES_PER_PULSE / narrowest)


def _capture_piece(
    rig: Rig,
    scope: Scope,
    acquisition: Acquisition,
    injection: Injection,
    report: Callable[[float], None],
) -> dict[int, Trace]:
    def start() -> None:
        # On a second attempt the sequence is running, and a restart could fall inside the capture.
        if not rig.converter.status().injecting:
            rig.converter.inject(injection)

    rig.converter.inject(None)
    warm_up = 2 * 2**injection.bits * rig.sample_time
    try:
        traces = capture(scope.device, acquisition, start, report, wait=warm_up)
    except DeviceError as error:
        # A converter that stopped meanwhile is the cause of whatever the oscilloscope missed.
        rig.converter.inject(None)
        if error.kind != "no-trigger":
            raise
        sync = scope.wiring.sync
        raise DeviceError(
            f"The oscilloscope saw no sync edge through {sync.level:g} V on channel "
            f"{sync.channel}. Check that probe and its factor in [scope] sync, and that the "
            "firmware writes station_sync() to the pin.",
            "no-sync",
        ) from error
    # This fails if the firmware ended the injection before the capture was over.
    rig.converter.inject(None)
    return traces


def _reduce(rig: Rig, scope: Scope, pieces: list[dict[int, Trace]], expected: list[Array]) -> Array:
    u, y = scope.wiring.u, scope.wiring.y
    try:
        captures = [
            alignment.gate_cycles(traces[u.channel], rig.sample_time, rig.periods_per_step)
            if u.kind == "gate"
            else alignment.dac_cycles(traces[u.channel], rig.sample_time)
            for traces in pieces
        ]
    except InputError as error:
        raise DeviceError(f"Channel {u.channel} cannot be decoded. {error}", "bad-gate") from error
    alignment.require_sequence(captures, expected)
    return np.concatenate(
        [
            alignment.output_at_steps(cycles, traces[y.channel], len(duty))
            for cycles, traces, duty in zip(captures, pieces, expected, strict=True)
        ]
    )
