"""The twin on a bench: what the board tells it, and the points that it asks to have measured."""

from dataclasses import replace

from station.bench.schema import Point
from station.engine.data_sheet import OperatingPoint, Span
from station.engine.design import Design
from station.engine.errors import DesignError
from station.engine.identification import identify
from station.engine.identification.significance import MATERIAL
from station.engine.specification import Specification
from station.engine.structures.controller import Compensator
from station.tuning.measure.experiment import Experiment
from station.tuning.rig.rigs import Rig

_TOO_NOISY = 0.5
"""Of the response. Such a record misreads a resonance, and its doubt hides that."""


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


def clear_point(rig: Rig, specification: Specification) -> Point | None:
    """Where to measure instead, if the bench stands at the edge of conduction and lists no points.

    Only a converter that is off meanwhile is moved: nothing is known yet of a running loop.
    """
    stated, wanted = specification.circuit, specification.requirements
    if not (stated and wanted and wanted.has_range and rig.converter.open_loop) or rig.bench.points:
        return None
    from station.engine.analysis.where_to_measure import Reach, first_point
    from station.engine.twin.attaching import as_marked
    from station.engine.twin.coverage import Region

    volts = rig.supply.voltage() if rig.supply else stated.marked.input_voltage
    ohms = rig.load.resistance() if rig.load else stated.marked.load
    if not (volts and ohms):
        return None
    here, marked = (
        OperatingPoint(abs(volts), rig.setpoint / ohms),
        as_marked(stated, rig.loop, rig.sample_time),
    )
    region, clamps = Region.of(wanted, [here]), stated.digital.clamps
    point = region and clamps and first_point(marked, clamps, region, here, Reach(*_reach(rig)))
    return _setting(rig, point) if point else None


def further_point(rig: Rig, found: Design, running: Compensator | None) -> Point | None:
    """The worst of the range, within what the bench file allows its supply and its load."""
    if not ((share := found.plants[0].twin) and rig.bench.experiment.worst_point):
        return None
    from station.engine.analysis.where_to_measure import Reach, bears_the_move, worst_point

    if (point := worst_point(share.twin, found.controller, Reach(*_reach(rig)))) is None:
        return None
    is_safe = rig.converter.open_loop or (running and bears_the_move(share.twin, running, point))
    return _setting(rig, point) if is_safe else None


def require_better_than_a_twin(experiment: Experiment) -> None:
    """Raises DesignError for a record that would spoil the twin's prediction of its point."""
    if experiment.distortion > MATERIAL:
        raise DesignError(f"{experiment.distortion:.0%} of its response is distortion.")
    plant = identify(experiment.record)
    if plant.noise > _TOO_NOISY * plant.signal:
        raise DesignError("Its record is far noisier than the twin is uncertain.")


def _ranges(rig: Rig) -> tuple[Span | None, Span | None]:
    """The volts and the ohms that the station may command."""
    bench = rig.bench
    return (
        bench.supply.voltage if rig.supply and bench.supply else None,
        bench.load.resistance if rig.load and bench.load else None,
    )


def _reach(rig: Rig) -> tuple[Span | None, Span | None]:
    """The same in volts and amps."""
    volts, ohms = _ranges(rig)
    return volts, ohms and (rig.setpoint / ohms[1], rig.setpoint / ohms[0])


def _setting(rig: Rig, point: OperatingPoint) -> Point:
    def within(value: float, ends: Span | None) -> float | None:
        return min(max(float(f"{value:.4g}"), ends[0]), ends[1]) if ends else None

    volts, ohms = _ranges(rig)
    return Point(
        input_voltage=within(point.volts, volts), load=within(rig.setpoint / point.amps, ohms)
    )
