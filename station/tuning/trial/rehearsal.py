"""Before the first trial in a user's firmware: sees that it runs coefficients as they are meant.

A wrong sign or scale in its `install` would make good coefficients unstable, and a fast loop can
drive the output well past the guard's band before the guard acts. So a compensator goes first that
is too weak for that, and the data shows what the firmware has made of it.
"""

import math

import numpy as np

from drivers.errors import DeviceError
from firmware_iface.values import Gains, Injection
from station.engine.analysis.assessment import evaluate
from station.engine.arrays import Array
from station.engine.structures.controller import Controller
from station.firmware_gains import as_controller
from station.tuning.excitation import (
    FEWEST_BITS,
    harmonics,
    largest_amplitude,
    periodic_response,
    values,
)
from station.tuning.measure.experiment import Experiment
from station.tuning.measure.sampling import affordable, record_unclipped
from station.tuning.rig.rigs import Rig
from station.tuning.scope.alignment import SURELY
from station.tuning.trial.installation import CURE

_LOOP_GAIN = 0.2  # at its peak, so that five times as much is still stable, of either sign
_REPEATS = 2  # few, since so weak a loop drifts
_TOLERANCE = 0.2  # a scale that is wrong by less is left to the verification
_STIFF = 5
"""The output's relative change over the current's. A resistor gives 1 at most; a Buck that drifted
on a current sink gave 60."""


def rehearse(experiment: Experiment) -> None:
    """Raises DeviceError if the firmware's `install` is wrong. The loop ends as it began."""
    rig, plant = experiment.rig, experiment.pilot
    if not rig.own or not _may_go_slack(rig, experiment):
        return
    kp = math.copysign(_LOOP_GAIN / plant.norm_bound, plant.dc_gain)
    try:
        weak = rig.converter.rounded(Gains(kp, kp / max(plant.memory, 2**FEWEST_BITS)))
    except DeviceError:
        return  # its coefficients are too coarse for so weak a loop
    report = rig.reporting("Checking how the firmware installs coefficients")
    omega = harmonics(FEWEST_BITS)
    response, room = plant.response(omega), rig.room(experiment.status)
    amplitude = experiment.linear_share * largest_amplitude(
        FEWEST_BITS, np.ones_like(response), response, room
    )
    try:
        rig.require_trial().try_gains(weak, rig.setpoint, rig.trial_band)
        played = rig.converter.inject(Injection("duty", amplitude, FEWEST_BITS))
        seen = record_unclipped(
            rig, 2**FEWEST_BITS - 1, affordable(rig, _REPEATS, FEWEST_BITS), "uy", report
        )
    except DeviceError as error:
        if error.kind not in ("trial-failed", "saturated"):
            raise
        raise DeviceError(
            "A compensator that is too weak to upset this converter did not hold it, so the "
            "firmware is back on its own. Either the supply, the load or the feedback changed "
            f"meanwhile, or `install` is wrong. Hold the bench steady, and tune again. {CURE}",
            "wrong-install",
        ) from error
    rig.own.withdraw()

    meant = periodic_response(-seen.y, Controller.of(weak.kp, weak.ki).response(omega))
    scale, doubt = _gain_seen(rig, seen.u, meant, values(played))
    if abs(scale - 1) > _TOLERANCE + doubt:
        raise DeviceError(
            f"The firmware ran a test compensator with {scale:.2g} times the gain that it was "
            f"given, so nothing more was tried. {CURE}",
            "wrong-install",
        )


def _gain_seen(rig: Rig, u: Array, meant: Array, sequence: Array) -> tuple[float, float]:
    """The factor with which u holds `meant`, and how far noise and rounding could move that."""
    board, steps = rig.converter.board, np.arange(len(u))
    # The windows were recorded at different times, and so weak a loop drifts meanwhile.
    window = steps // min(board.buffer_samples, len(u) - 1)
    offsets = (window[:, None] == np.unique(window)).astype(float)
    others = np.column_stack([sequence, offsets, offsets * steps[:, None]])
    x, answer = (v - others @ np.linalg.lstsq(others, v)[0] for v in (meant, u))
    scale = float(x @ answer / (x @ x))
    noise = SURELY * np.std(answer - scale * x) / np.linalg.norm(x)
    return scale, float(noise + 0.5 * rig.command_resolution / np.std(x))


def _may_go_slack(rig: Rig, experiment: Experiment) -> bool:
    """An inner loop may not, or its outer could oscillate. Nor may one whose output would drift."""
    plant, status = experiment.pilot, rig.converter.status()
    drifts = not rig.loop.holds_still and plant.norm_bound * status.duty > _STIFF * rig.setpoint
    if status.active:  # The weak loop holds the last command, noise and all.
        noise = evaluate(plant, as_controller(status.active.gains)).duty_noise
        drifts |= 3 * noise * experiment.pilot.sensor_noise * plant.norm_bound > rig.ceiling.output
    is_outermost = rig.converter is rig.own_loops[-1]
    return is_outermost and not (plant.needs_feedback or drifts)
