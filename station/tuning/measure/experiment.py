"""One experiment at one operating point: from a converter at rest to a record."""

import math
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from drivers.errors import DeviceError
from firmware_iface.values import Gains, Injection, Polynomials, Status
from station.bench.schema import Point
from station.engine.converter.current_mode import subharmonic_pole
from station.engine.data.record import Record
from station.engine.identification.plant import Plant
from station.firmware_gains import as_controller
from station.tuning.captures import SaveCapture
from station.tuning.excitation import Room, bits_for, harmonics, largest_amplitude
from station.tuning.measure.beats import beat_warnings
from station.tuning.measure.ceiling import under_its_ceiling
from station.tuning.measure.deciding import STEP, Budget, Doubt, Plan, until_decided
from station.tuning.measure.pilot import run_pilot
from station.tuning.measure.recording import (
    Recording,
    record_on_mcu,
    record_on_scope,
    with_rounding,
)
from station.tuning.measure.records import AFTER_ROUNDING
from station.tuning.measure.stiffness import (
    may_be_held,
    naming_a_stiff_load,
    stiffness_warnings,
    too_much_command,
    too_much_for_the_load,
)
from station.tuning.measure.subharmonics import require_even_pulses, scatter_warnings
from station.tuning.rig.rigs import Rig
from station.tuning.scope.calibration import Calibration, require_agreement
from station.tuning.scope.wiring import check_wiring
from station.tuning.start.holding import hold_at_setpoint

_GENTLER = 4
"""How many times smaller a signal gets, once, if it distorts. With a third, several stages near the
edge of continuous conduction got slower gains, or none."""
_ROUNDED = (
    "Steps that the probe does not record, such as a coarse PWM's, blur the response, so the gains "
    f"keep more room. {AFTER_ROUNDING}"
)


class _Taken(NamedTuple):
    played: Injection
    recording: Recording
    share: float
    """Of the usual amplitude."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Experiment:
    record: Record
    status: Status
    """The operating point."""
    pilot: Plant
    injection: Injection
    calibration: Calibration | None
    """None where the record is the MCU's own."""
    linear_share: float
    """Of the usual amplitude. It is less than 1 where the converter would distort that."""
    distortion: float
    """The share of the response that is not linear even so, beyond what the ADC's steps explain."""
    rig: Rig
    """With the ceiling of this operating point."""
    warnings: tuple[str, ...] = ()

    @property
    def suggests_the_edge(self) -> bool:
        """Of continuous conduction. From its continuous side, only distortion shows that."""
        return self.linear_share < 1 and self.rig.loop.distorts_at_the_edge

    @property
    def facts(self) -> dict[str, object]:
        command = self.record.loop.command.replace(" ", "_")
        return {
            "capture": "scope" if self.calibration else "mcu",
            command: self.status.duty,
            "output_voltage": self.status.output,
            "prbs_on": command if self.injection.target == "duty" else "setpoint",
            "amplitude": self.injection.amplitude,
            "prbs_bits": self.injection.bits,
            "periods": len(self.record.u) // (2**self.injection.bits - 1),
            "sensor_noise": self.pilot.sensor_noise,
            "calibration": self.calibration and asdict(self.calibration),
        }


def run_experiment(
    rig: Rig,
    point: Point | None,
    save: SaveCapture,
    stretch: int = 1,
    earlier: Experiment | None = None,
) -> Experiment:
    """The bench is at `point`. `stretch` is how many times longer to record than `earlier`."""
    settings, converter = rig.bench.experiment, rig.converter
    found_at = converter.status().output
    status = hold_at_setpoint(rig, keep_gains=settings.loop == "closed")
    view = check_wiring(rig, rig.scope, status) if rig.scope else None
    if earlier:
        rig = earlier.rig
    elif may_be_held(found_at, status):
        rig = under_its_ceiling(rig, status, partial(_input_voltage, rig, point))
    if pulses := view.pulses if view and rig.loop.has_comparator else None:
        require_even_pulses(pulses.duty)
    pilot = run_pilot(rig, status)
    active = converter.status().active if status.mode == "closed-loop" else None
    gains = active.gains if active else None
    if settings.loop == "closed" and gains is None:
        # Stable by the small-gain theorem.
        gains = Gains(kp=math.copysign(0.5 / pilot.norm_bound, pilot.dc_gain), ki=0.0)
        rig.put_on_trial(gains)
    bits = settings.prbs_bits or bits_for(min(pilot.memory, rig.loop.longest_response))

    distorted: list[_Taken] = []

    def record(plan: Plan) -> tuple[_Taken, list[Doubt]]:
        injection, swing = _size(rig, status, pilot, gains, plan.bits)
        share = most * plan.size
        played = converter.inject(replace(injection, amplitude=share * injection.amplitude))
        swing *= share
        # A current command does not show on the gate, and the probe has no sync pin.
        if rig.scope and view and not rig.keeps_loop_closed:
            found = record_on_scope(
                rig, rig.scope, played, view, swing, pilot.sensor_noise, stretch, save
            )
        else:
            found = record_on_mcu(rig, played, swing, pilot.sensor_noise, stretch, save)
        converter.inject(None)
        taken = _Taken(played, found, share)
        if rig.loop.needs_the_probe and found.plant.needs_feedback and plan.bits < budget.bits[-1]:
            # A fit may take a beat or a PWM's limit cycle for a pole. Denser lines spread them out.
            return taken, [Doubt.UNRESOLVED]
        if rig.loop.aliases_its_ripple:  # whose beat is no smaller under a smaller signal
            return taken, []
        if rig.own and distorted and _is_rounding(distorted[0], taken):
            doubted = with_rounding(distorted[0].recording)
            return distorted[0]._replace(recording=doubted, warnings=(_ROUNDED,)), []
        distorted.extend([taken] * (found.distortion > 0))
        return taken, [Doubt.DISTORTION] * (found.distortion > 0)

    # A current loop that rings turns a step of its command into a far larger one of the duty.
    rings = rig.loop.has_comparator and not settings.amplitude
    most = 1 - subharmonic_pole(pilot) if rings else 1.0
    budget = Budget(
        (bits,) if settings.prbs_bits else (bits, bits_for(STEP * 2**bits)),
        sizes=(1 if settings.amplitude else 1 / _GENTLER, 1),
        step=_GENTLER,
    )
    with naming_a_stiff_load(rig, status):
        played, recording, linear, rounded = until_decided(record, budget)
    if recording.calibration:
        require_agreement(recording.calibration)
    if settings.loop == "closed" and status.mode == "open-loop":
        hold_at_setpoint(rig)
    commanded = rig.loop.switching_frequency(float(recording.record.u.mean()))
    named = replace(
        recording.record,
        name=point.label if point else "",
        sensor_noise=pilot.sensor_noise,
        input_voltage=_input_voltage(rig, point),
        load=(point and point.load) or (rig.load.resistance() if rig.load else None),
        switching_frequency=commanded or rig.bench.switching_frequency,
    )
    is_unseen = rig.loop.has_comparator and not pulses
    warnings = scatter_warnings(pilot.sensor_noise, status.output) if is_unseen else ()
    warnings += stiffness_warnings(rig, status) + beat_warnings(named) + rounded
    calibration = recording.calibration
    rounding = 0 if calibration else converter.board.volts_per_count / 2
    distortion = max(recording.distortion - rounding / recording.plant.signal, 0)
    return Experiment(named, status, pilot, played, calibration, linear, distortion, rig, warnings)


def _is_rounding(large: _Taken, small: _Taken) -> bool:
    """A stage's distortion falls at least as its signal does, and that of a PWM's steps stays."""
    halfway = math.sqrt(small.share / large.share)
    return halfway < 1 and small.recording.repeating > halfway * large.recording.repeating


def _input_voltage(rig: Rig, point: Point | None) -> float | None:
    """The point's, or else the supply's setting."""
    volts = (point and point.input_voltage) or rig.input_voltage()
    return abs(volts) if volts else None


def _size(
    rig: Rig, status: Status, pilot: Plant, gains: Gains | Polynomials | None, bits: int
) -> tuple[Injection, float]:
    """The injection, and the most that it will move the output."""
    settings, room = rig.bench.experiment, rig.room(status)
    omega = harmonics(bits)
    plant = pilot.response(omega)
    to_duty = np.ones_like(plant)
    # The slow gains that hold a current-mode stage would pass little of a setpoint's sequence on.
    on_setpoint = gains is not None and not rig.keeps_loop_closed
    if gains and not on_setpoint:
        to_duty = 1 / (1 + as_controller(gains).response(omega) * plant)
    elif gains:
        controller = as_controller(gains).response(omega)
        to_duty = controller / (1 + controller * plant)
        if isinstance(gains, Polynomials) or gains.kd:
            # The derivative spends the duty at high frequencies, where the output ignores it.
            room = replace(room, duty=min(5 * room.duty, rig.duty_headroom(status) / 2))
    if settings.amplitude:
        if settings.amplitude > rig.ceiling.duty:
            cause = f"[experiment] amplitude is {rig.loop.swing(settings.amplitude)}"
            raise too_much_command(rig, cause, "it")
        room = Room(settings.amplitude, math.inf)
    amplitude = largest_amplitude(bits, to_duty, plant * to_duty, room)
    swing = amplitude / largest_amplitude(bits, to_duty, plant * to_duty, Room(math.inf, 1.0))
    if settings.amplitude and swing > rig.ceiling.output:
        raise too_much_for_the_load(rig, f"[experiment] amplitude = {room.duty:g}", swing, "it")
    if swing > rig.trial_band or room.duty > rig.duty_headroom(status):
        raise DeviceError(
            f"[experiment] amplitude = {room.duty:g} would move the output by {swing:.2g} V and "
            f"the {rig.loop.command} from {rig.loop.level(status.duty)}, too near the limits. "
            "Lower it, or leave it out.",
            "no-headroom",
        )
    return Injection("setpoint" if on_setpoint else "duty", amplitude, bits), swing
