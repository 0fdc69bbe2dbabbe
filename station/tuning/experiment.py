"""One experiment at one operating point: from a converter at rest to a record."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from drivers.errors import DeviceError
from firmware_iface.values import Gains, Injection, Status
from station.engine.arrays import Array
from station.engine.record import Record
from station.tuning.calibration import Calibration, as_the_controller_sees, calibrate
from station.tuning.excitation import Room, bits_for, harmonics, largest_amplitude, values
from station.tuning.gains import as_controller, close_loop
from station.tuning.pilot import Pilot, run_pilot
from station.tuning.probes import AGREEMENT, View, look
from station.tuning.ramp import ramp_to_setpoint
from station.tuning.rig import Rig, Scope
from station.tuning.sampling import affordable, record_repeat
from station.tuning.scope_capture import Keep, capture_output

_SCOPE_STEPS = 12_000
_MCU_STEPS = 2_000
_REPEATS = 16
_CALIBRATION_SAMPLES = 1024
_LARGEST_MISFIT = 0.5


@dataclass(frozen=True)
class Experiment:
    record: Record
    status: Status
    """The operating point."""
    pilot: Pilot
    injection: Injection
    calibration: Calibration | None
    """None where the record is the MCU's own."""

    @property
    def facts(self) -> dict[str, object]:
        return {
            "capture": "scope" if self.calibration else "mcu",
            "duty": self.status.duty,
            "output_voltage": self.status.output,
            "prbs_on": self.injection.target,
            "amplitude": self.injection.amplitude,
            "prbs_bits": self.injection.bits,
            "periods": len(self.record.u) // (2**self.injection.bits - 1),
            "sensor_noise": self.pilot.noise,
            "calibration": self.calibration and asdict(self.calibration),
        }


def run_experiment(rig: Rig, name: str, keep: Keep) -> Experiment:
    wishes, converter = rig.bench.experiment, rig.converter
    status = converter.status()
    if wishes.loop == "closed" and rig.regulates_at_setpoint(status):
        status = rig.wait_until_steady()
    else:
        status = ramp_to_setpoint(rig)
    view = look(rig, rig.scope, status) if rig.scope else None
    pilot = run_pilot(rig, status)
    gains = status.active.gains if status.active and status.mode == "closed-loop" else None
    if wishes.loop == "closed" and gains is None:
        # Stable by the small-gain theorem.
        gains = Gains(kp=math.copysign(0.5 / pilot.plant.norm_bound, pilot.plant.dc_gain), ki=0.0)
        close_loop(rig, gains)
    injection, swing = _size(rig, status, pilot, gains)
    if rig.scope and view:
        u, y, calibration = _on_the_scope(rig, rig.scope, injection, view, swing, keep)
    else:
        (u, y), calibration = _on_the_mcu(rig, injection, keep), None
    converter.inject(None)
    if wishes.loop == "closed" and status.mode == "open-loop":
        ramp_to_setpoint(rig)
    excitation = np.resize(values(injection), len(u)) if gains else None
    record = Record(u, y, rig.sample_time, excitation, name=name)
    return Experiment(record, status, pilot, injection, calibration)


def _size(rig: Rig, status: Status, pilot: Pilot, gains: Gains | None) -> tuple[Injection, float]:
    """The injection, and the most that it will move the output."""
    wishes, room = rig.bench.experiment, rig.room(status)
    bits = wishes.prbs_bits or bits_for(pilot.plant.memory)
    omega = harmonics(bits)
    plant = pilot.plant.response(omega)
    to_duty = np.ones_like(plant)
    if gains:
        controller = as_controller(gains).response(omega)
        to_duty = controller / (1 + controller * plant)
        if gains.kd:
            # The derivative spends the duty at high frequencies, where the output ignores it.
            room = Room(min(5 * room.duty, rig.duty_headroom(status) / 2), room.output)
    if wishes.amplitude:
        room = Room(wishes.amplitude, math.inf)
    amplitude = largest_amplitude(bits, to_duty, plant * to_duty, room)
    swing = amplitude / largest_amplitude(bits, to_duty, plant * to_duty, Room(math.inf, 1.0))
    if swing > rig.trial_band or room.duty > rig.duty_headroom(status):
        raise DeviceError(
            f"[experiment] amplitude = {room.duty:g} would move the output by {swing:.2g} V and "
            f"the duty from {status.duty:.2f}, too near the limits. Lower it, or leave it out.",
            "no-headroom",
        )
    injection = Injection("setpoint" if gains else "duty", amplitude, bits)
    return rig.converter.inject(injection), swing


def _periods(rig: Rig, injection: Injection, steps: int) -> int:
    return rig.bench.experiment.periods or max(1, round(steps / 2**injection.bits))


def _on_the_mcu(rig: Rig, injection: Injection, keep: Keep) -> tuple[Array, Array]:
    periods = _periods(rig, injection, _MCU_STEPS)
    repeats = affordable(rig, _REPEATS, injection.bits)
    batches = [
        record_repeat(
            rig, injection, repeats, rig.reporting(f"Capturing on the MCU, {n} of {periods}")
        )
        for n in range(1, periods + 1)
    ]
    u, y = np.concatenate([b.u for b in batches]), np.concatenate([b.y for b in batches])
    keep("mcu", {"u": u, "y": y})
    return u, y


def _on_the_scope(
    rig: Rig, scope: Scope, injection: Injection, view: View, swing: float, keep: Keep
) -> tuple[Array, Array, Calibration]:
    report = rig.reporting("Reading the MCU's samples for calibration")
    repeats = affordable(rig, _REPEATS, injection.bits)
    seen = record_repeat(rig, injection, repeats, report, _CALIBRATION_SAMPLES)
    keep("mcu", {"u": seen.u, "y": seen.y})
    periods = _periods(rig, injection, _SCOPE_STEPS)
    y = capture_output(rig, scope, injection, seen.u, periods, view, swing, keep)
    calibration = calibrate(seen.u, y.reshape(-1, len(seen.u)).mean(axis=0), seen.y)
    if abs(calibration.gain - 1) > 2 * AGREEMENT or calibration.misfit > _LARGEST_MISFIT:
        raise DeviceError(
            f"The MCU's samples do not match the oscilloscope's: their gain is "
            f"{calibration.gain:.2f}, and {calibration.misfit:.0%} of them is unexplained. Check "
            "that the probe and the feedback divider are on the same output, and that supply "
            'and load are steady. For a heavily filtered divider, set capture = "mcu".',
            "calibration",
        )
    u = np.resize(seen.u, len(y))
    return u, as_the_controller_sees(calibration, u, y), calibration
