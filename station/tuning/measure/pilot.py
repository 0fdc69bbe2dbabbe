"""A short, small experiment on the MCU's own samples, from which the real one is sized."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drivers.errors import DeviceError
from firmware_iface.values import Injection, Status
from station.engine.arrays import Array
from station.engine.converter.nested import OuterLoop, inner_compensator
from station.engine.errors import DesignError
from station.engine.identification.plant import Plant
from station.tuning.excitation import MOST_BITS
from station.tuning.measure.deciding import STEP, Budget, Plan, until_decided
from station.tuning.measure.records import as_polynomials, as_record, identified
from station.tuning.measure.sampling import affordable, record_repeat
from station.tuning.measure.stiffness import harmless_amplitude, naming_a_stiff_load
from station.tuning.measure.subharmonics import require_no_tone, require_steady_output
from station.tuning.rig.rigs import Rig

_BITS = 10, MOST_BITS
"""At light load the output can take longer to answer than the short sequence lasts."""
_REPEATS = 4  # halve the noise, for a quarter of a second
_REPEATS_OF_A_FAINT_ONE = 32  # it is a tenth of the usual size, and must show the gain at DC


def run_pilot(rig: Rig, status: Status) -> Plant:
    """Excite the command, in whichever loop is running, until the output just shows it well."""
    rig.reporting("Pilot run")
    converter, room = rig.converter, rig.room(status)
    window = converter.board.buffer_samples
    most = min(room.duty, room.amplitude)
    amplitude = min(rig.loop.first_amplitude * rig.loop.span(status.duty), most)
    if rig.loop.signal_drives == "inductor":
        amplitude = min(amplitude, harmless_amplitude(rig, status, _BITS[0]))
    while True:
        injection = converter.inject(Injection("duty", amplitude, _BITS[0]))
        first = converter.record(0, window, 1, signals="y").y
        if rig.loop.has_comparator:  # a larger signal can hide it
            require_steady_output(first)
        swing = float(np.abs(first - status.output).max())
        amplitude = STEP * injection.amplitude
        if STEP * swing > room.output or amplitude > most:
            again = converter.record(0, window, 1, signals="y").y
            if STEP * swing * _repeating(first, again) > room.output or amplitude > most:
                break
    if rig.loop.has_comparator:
        require_steady_output(again)
        require_no_tone(first, again, rig.sample_time)
    rounding = converter.board.volts_per_count / np.sqrt(12)
    noise = max(float(np.std(again - first)) / np.sqrt(2), rounding)
    with naming_a_stiff_load(rig, status):
        return replace(_identified(rig, injection, most), measured_noise=noise)


def plant_at(rig: Rig, status: Status, amplitude: float) -> Plant:
    """From a sequence of just this size on the command."""
    played = rig.converter.inject(Injection("duty", amplitude, _BITS[0]))
    with naming_a_stiff_load(rig, status):
        return _identified(rig, played, amplitude, _REPEATS_OF_A_FAINT_ONE)


def outer_loop(rig: Rig) -> OuterLoop:
    """The loop around this one, from a pilot run of its own."""
    rig.converter.inject(None)
    around = rig.turned_to(rig.regulator)
    try:
        plant = run_pilot(around, around.converter.status())
    except DesignError as error:
        raise DeviceError(
            f"The voltage loop around this one could not be measured. {error}", error.kind
        ) from error
    running = around.running()
    assert running is not None
    return OuterLoop(plant, running)


def _repeating(first: Array, again: Array) -> float:
    """The share of a window's rms that comes again: the response, and not the sensor's noise."""
    noise, total = np.var(again - first) / 2, np.var(first)
    doubt = 1 / np.sqrt(len(first))  # two windows cannot tell a smaller share from none
    return float(np.sqrt(max(1 - noise / total, doubt))) if total else 1.0


def _identified(rig: Rig, running: Injection, most: float, repeats: int = _REPEATS) -> Plant:
    """A noisy sensor can have passed for a large answer, so the signal may yet grow to `most`."""

    def measure(plan: Plan) -> tuple[Plant, tuple[()]]:
        injection = replace(running, amplitude=plan.size, bits=plan.bits)
        if injection == running:
            return _plant_under(rig, running, repeats, rig.reporting("Pilot run")), ()
        played = rig.converter.inject(injection)
        return _plant_under(rig, played, repeats, rig.reporting("Pilot run, longer")), ()

    sizes = running.amplitude, max(most, running.amplitude)
    return until_decided(measure, Budget(_BITS, sizes=sizes), running.amplitude)


def _plant_under(
    rig: Rig, injection: Injection, repeats: int, report: Callable[[float], None]
) -> Plant:
    samples = record_repeat(rig, injection, affordable(rig, repeats, injection.bits), report)
    rig.converter.inject(None)
    record = as_record(rig, injection, samples.u, samples.y)
    if rig.own and rig.outer and not record.running:
        # An outer loop answers the signal too, so only that one's plant lets the data tell.
        rig.own.measured = as_polynomials(inner_compensator(record, outer_loop(rig)))
        record = as_record(rig, injection, samples.u, samples.y)
    return identified(rig, record)
