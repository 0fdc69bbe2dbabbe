"""The twin on a bench: what the board tells it, and the point that it asks to have measured."""

from dataclasses import replace

from station.bench.schema import Point
from station.engine.design import Design
from station.engine.specification import Specification
from station.engine.structures.controller import Compensator
from station.tuning.rig.rigs import Rig


def as_the_board_is(specification: Specification, rig: Rig) -> Specification:
    """With the board's own clamps, trip and steps in place of the stated ones."""
    if (stated := specification.circuit) is None:
        return specification
    board, limits = rig.converter.board, rig.limits
    digital = stated.digital._replace(
        # The probe knows its command's counts, and not the PWM's.
        pwm_steps=stated.digital.pwm_steps if rig.own else board.pwm_steps,
        volts_per_count=board.volts_per_count,
        clamps=(
            max(limits.duty_min, board.limits.duty_min),
            min(limits.duty_max, board.limits.duty_max),
        ),
        is_own=bool(rig.own),
    )
    trip = min(limits.output_voltage, board.limits.output_voltage)
    return replace(specification, circuit=replace(stated, digital=digital, trip=trip))


def further_point(rig: Rig, found: Design, running: Compensator | None) -> Point | None:
    """The worst of the range, within what the bench file allows its supply and its load."""
    bench, share = rig.bench, found.plants[0].twin
    if not (share and bench.experiment.worst_point):
        return None
    from station.engine.analysis.worst_point import bears_the_move, worst_point

    volts = bench.supply.voltage if rig.supply and bench.supply else None
    ohms = bench.load.resistance if rig.load and bench.load else None
    amps = ohms and (rig.setpoint / ohms[1], rig.setpoint / ohms[0])
    point = worst_point(share.twin, found.controller, volts, amps)
    is_off_meanwhile = bool(rig.converter.open_loop)
    if not point or not (
        is_off_meanwhile or (running and bears_the_move(share.twin, running, point))
    ):
        return None
    return Point(
        input_voltage=_set_within(point.volts, volts) if volts else None,
        load=_set_within(rig.setpoint / point.amps, ohms) if ohms else None,
    )


def _set_within(value: float, ends: tuple[float, float]) -> float:
    return min(max(float(f"{value:.4g}"), ends[0]), ends[1])
