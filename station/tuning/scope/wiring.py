"""Checks that the oscilloscope and the MCU see the same converter, and says what is miswired."""

from dataclasses import dataclass

import numpy as np

from drivers.errors import DeviceError
from drivers.oscilloscope import Acquisition, Input, Trace
from drivers.scopes.ranging import capture
from firmware_iface.values import Status
from station.engine.errors import InputError
from station.tuning.rig.instruments import offering_mcu_capture
from station.tuning.rig.rigs import AGREEMENT, Rig, Scope
from station.waveform.gate import Pwm, decode_gate

_PERIODS_IN_VIEW = 60  # enough pulses for their median, in the smallest memory
FINEST_SAMPLING = 100  # samples a switching period, which show a duty to a percent
_LOGIC_RANGE_V = (-3.0, 17.0)  # a gate drive of 15 V, and its ringing
_NARROWEST_PULSE = 4 / FINEST_SAMPLING  # a pulse of fewer samples may not decode
_OFFSET_ERROR = 0.01  # of the screen, usual for an oscilloscope
_CONCLUSIVE_OUTPUT = 0.2  # of the setpoint: the offset error is then well inside the agreement
_DUTY_BETWEEN_LOOKS = 0.05  # the output rises by about a tenth meanwhile


@dataclass(frozen=True)
class View:
    """A few switching periods of both probes."""

    u: Trace
    y: Trace

    @property
    def output(self) -> float:
        return float(self.y.volts.mean())

    @property
    def pulses(self) -> Pwm | None:
        """What the probe on u shows, if that is a gate."""
        return _as_pwm(self.u)


class WiringWatch:
    """Looks early in the rise and along it: more often while the output is too small to tell."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._next_look = 0.0

    def check_while_rising(self, status: Status) -> None:
        rig = self._rig
        # A current command need not rise with the output, so there the output marks the way.
        way = status.duty if rig.loop.holds_still else status.output / rig.setpoint / 2
        if rig.scope and way >= self._next_look:
            view = check_wiring(rig, rig.scope, status, exact=False)
            conclusive = view.output >= _CONCLUSIVE_OUTPUT * rig.setpoint
            self._next_look = way + _DUTY_BETWEEN_LOOKS * (2.5 if conclusive else 1)


@offering_mcu_capture()
def check_wiring(rig: Rig, scope: Scope, status: Status, exact: bool = True) -> View:
    """Capture the gate and the output. Raises DeviceError if they are not as the MCU reports."""
    wiring, frequency = scope.wiring, rig.bench.switching_frequency
    top = max(1.5 * status.output, 0.4 * rig.setpoint)
    inputs = (
        Input(wiring.u.channel, wiring.u.probe, *_LOGIC_RANGE_V),
        Input(wiring.y.channel, wiring.y.probe, -0.1 * top, top),
    )
    acquisition = Acquisition(
        inputs, _PERIODS_IN_VIEW / frequency, FINEST_SAMPLING * frequency, trigger=None
    )
    traces = capture(scope.device, acquisition, lambda: None)
    view = View(traces[wiring.u.channel], traces[wiring.y.channel])
    # The output may still have been moving, so any reading between the two will do.
    # Unlike status(), wait() raises if a trip or a reset is why the probes show nothing.
    readings = (status.output, rig.converter.wait(0).output)
    measured = min(max(view.output, min(readings)), max(readings))
    is_wide = _NARROWEST_PULSE < status.duty < 1 - _NARROWEST_PULSE
    # A current command says nothing of the pulses, but at the setpoint they are wide.
    if wiring.u.kind == "gate" and (is_wide if rig.loop.holds_still else exact):
        _require_gate(rig, scope, view)
    slack = 0.0 if exact else _OFFSET_ERROR * top
    if abs(view.output - measured) > AGREEMENT * abs(view.output) + slack:
        raise _disagreement(scope, view.output, measured, floor=3 * _OFFSET_ERROR * top)
    return view


def _as_pwm(trace: Trace) -> Pwm | None:
    low, high = np.percentile(trace.volts, [1, 99])
    if high - low < 12 * trace.resolution:
        return None
    try:
        return decode_gate(trace.volts)
    except InputError:
        return None


def _require_gate(rig: Rig, scope: Scope, view: View) -> None:
    u, y = scope.wiring.u.channel, scope.wiring.y.channel
    pwm = view.pulses
    if pwm is None and _as_pwm(view.y):
        raise DeviceError(
            f"The probes are swapped: the gate is on channel {y}, not {u}. "
            "Swap them, or swap the channels of u and y under [scope].",
            "swapped-channels",
        )
    if pwm is None:
        raise DeviceError(
            f"Channel {u} shows no gate signal, only {view.u.volts.mean():.2g} V. "
            "Check that probe, its ground clip, and [scope] u.",
            "dead-channel",
        )
    seen = 1 / (pwm.period * view.u.sample_time)
    stated = rig.bench.switching_frequency
    if abs(seen / stated - 1) > 0.03:
        raise DeviceError(
            f"The gate switches at {seen:.5g} Hz, not at {stated:.5g} Hz. Correct [converter] "
            "switching_frequency, and the control rate that the firmware declares.",
            "wrong-frequency",
        )


def _disagreement(scope: Scope, seen: float, measured: float, floor: float) -> DeviceError:
    probe = scope.wiring.y
    readings = (
        f"The oscilloscope reads {seen:.3g} V at the output and the MCU {measured:.3g} V; "
        f"they must agree within {AGREEMENT:.0%}."
    )
    factors = [f for f in (0.01, 0.1, 10, 100) if abs(seen * f - measured) < 0.2 * measured]
    if factors:
        return DeviceError(
            f"{readings} The probe on channel {probe.channel} looks like "
            f"{probe.probe * factors[0]:g}x, not {probe.probe:g}x: check its switch, or correct "
            "the probe factor in [scope] y.",
            "wrong-probe",
        )
    if abs(seen) < floor:
        return DeviceError(
            f"{readings} Channel {probe.channel} looks dead: check that probe and [scope] y.",
            "dead-channel",
        )
    return DeviceError(
        f"{readings} Check the board's feedback divider and the ADC scale in its firmware, "
        "then the probe factor in [scope] y.",
        "wrong-divider",
    )
