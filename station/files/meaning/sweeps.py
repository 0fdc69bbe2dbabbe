"""From a frequency-response file to a plant's sweep."""

from dataclasses import replace

import numpy as np

from station.engine.data.sweep import Sweep
from station.engine.errors import DesignError, InputError
from station.engine.loops import of_a_sweep
from station.engine.lti.bode import sign_at_low_frequencies
from station.engine.lti.transfer import TransferFunction
from station.files.meaning.loop_gains import PHASES, band_of, loop_gain_in, phase_untold
from station.files.meaning.responses import SweptColumns
from station.files.meaning.trace_choice import chosen_trace
from station.files.options import Reading

_FOR_RECORDS = "r", "u_kind"
_LEAST_GAIN, _MOST_GAIN = 2.0, 1e4
"""Volts per duty at DC. A converter's is its input voltage or more."""
_NO_CONVERTER = 2
"""A gain this many times outside that range is not merely unusual."""
_SCALE_CURE = "For gains in duty per volt, give --u-scale and --y-scale."
_NO_UNIT = (
    "A response does not show its command's unit, so the gains are in that unit, u, per volt. "
    "Name it with --u-unit."
)


def sweep_of(
    response: SweptColumns,
    name: str,
    reading: Reading,
    topology: str | None,
    warnings: list[str],
    shows_dc: bool = True,
) -> Sweep:
    """The plant: as it was measured, or a loop gain with the running compensator divided out.

    Only one that `shows_dc` is held to the sign and the scale of its `topology`.
    """
    if given := [option for option in _FOR_RECORDS if option in reading]:
        raise InputError(
            f"--{given[0].replace('_', '-')} is for records against time, and this is a frequency "
            "response. Leave it out; --y chooses among several traces.",
            "bad-option",
        )
    trace, measured = chosen_trace(response, reading, warnings)
    if measured is None:
        raise InputError(
            "its titles do not say what was measured. Give --measured plant for the response from "
            "command to output, or --measured loop and --running for a loop gain.",
            "ambiguous-columns",
        )
    if "sample_time" not in reading:
        raise InputError(
            "a frequency response does not show the control period. Give it with --sample-time.",
            "no-time-base",
        )
    swept, delay = band_of(response, trace, reading), reading.get("delay", 0.0)
    kind = of_a_sweep(reading.get("u_unit"), topology)
    warnings += [_NO_UNIT] * (not kind.u.is_physical)
    if measured != "plant":
        if "running" not in reading:
            raise InputError(
                "it holds a loop's response. Give the compensator that was running with "
                '--running="NUM / DEN", so that it can be divided out.',
                "bad-option",
            )
        loop = Sweep(*loop_gain_in(swept, reading, warnings), reading["sample_time"], delay, name)
        sweep = replace(_plant_in_loop(loop, reading, warnings), loop=kind)
        _check_scale(sweep, None, "The gains are in the units of --running.", warnings)
        return sweep
    # A plant that was saved beside its loop was measured by the controller itself, in its units.
    is_inside = trace.role == "plant" and any(x.role == "loop" for x in response.traces)
    values = swept.values * reading.get("y_scale", 1.0) / reading.get("u_scale", 1.0)
    stated = delay if is_inside else reading.get("delay")
    sweep = Sweep(swept.frequency, values, reading["sample_time"], stated, name, kind)
    topology = topology if shows_dc and kind.commands_duty and not is_inside else None
    if topology and (sign_at_low_frequencies(sweep.frequency, values) or values[0].real) < 0:
        raise DesignError(
            f"the plant's gain is negative, and with --topology {topology} it is positive. If a "
            "probe or an amplifier inverts it, give --y-scale -1. If the firmware's duty really "
            "lowers the output, negate the gains that this gives, or leave out --topology.",
            "opposite-gains",
        )
    if not reading.keys() & {"u_scale", "y_scale"}:
        units = f"The gains are in the units of this response. {_SCALE_CURE}"
        _check_scale(sweep, topology, units, warnings)
    return sweep


def merged(sweeps: list[Sweep]) -> Sweep:
    """Sweeps of one operating point, such as a low band and a high one, as one."""
    frequency = np.concatenate([sweep.frequency for sweep in sweeps])
    order = np.argsort(frequency, kind="stable")
    response = np.concatenate([sweep.response for sweep in sweeps])
    return replace(sweeps[0], frequency=frequency[order], response=response[order])


def _check_scale(sweep: Sweep, topology: str | None, units: str, warnings: list[str]) -> None:
    if not sweep.loop.commands_duty:
        return
    gain = float(np.median(np.abs(sweep.response[:5])))
    if topology and not _LEAST_GAIN / _NO_CONVERTER < gain < _MOST_GAIN * _NO_CONVERTER:
        raise DesignError(
            f"the plant's gain starts at {gain:.3g}, and with --topology {topology} it is the "
            f"input voltage or more, in volts per duty. {_SCALE_CURE} To keep the units of this "
            "response, give --y-scale 1.",
            "ambiguous-scale",
        )
    if not _LEAST_GAIN < gain < _MOST_GAIN:
        warnings.append(
            f"The plant's gain starts at {gain:.3g}, which is unlike a converter's in volts per "
            f"duty, so its scale is in doubt. {units} For a frequency or a phase, give --u-unit."
        )


def _plant_in_loop(loop: Sweep, reading: Reading, warnings: list[str]) -> Sweep:
    """G = ±L/C. The loop was running, so its feedback is negative, and that settles the sign."""
    running = TransferFunction(*reading["running"])
    plant = loop.response / running.response(loop.omega)
    sign = sign_at_low_frequencies(loop.frequency, plant)
    if sign is None:
        raise phase_untold("the sweep must start below the resonance, and --running be right")
    slow = 1 + loop.omega[0] / 100  # on the real axis, an integrator shows its sign
    shown = sign * int(np.sign(np.polyval(running.num, slow) / np.polyval(running.den, slow)))
    warnings += [PHASES[shown]] * (reading.get("measured") != "closed-loop")
    return replace(loop, response=shown * plant)
