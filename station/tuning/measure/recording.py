"""Records the running sequence, on the oscilloscope or on the MCU, as the controller sees it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from firmware_iface.values import Injection
from station.engine.converter.topologies import TRAITS
from station.engine.data.record import DOUBT_OMEGA, Record
from station.engine.identification import identify
from station.engine.identification.plant import Plant
from station.engine.identification.significance import DEVIATIONS
from station.tuning.captures import SaveCapture
from station.tuning.excitation import harmonics, periodic_response
from station.tuning.measure.records import as_record, identified
from station.tuning.measure.sampling import affordable, record_repeat
from station.tuning.rig.rigs import Rig, Scope
from station.tuning.scope.calibration import Calibration, as_the_controller_sees, calibrate, doubt
from station.tuning.scope.scope_capture import capture_output
from station.tuning.scope.wiring import View

_SCOPE_STEPS, _MCU_STEPS = 12_000, 2_000
"""Periods of a record. The MCU's are means over repeats, so they are as good as six times more."""
_REPEATS, _FEWEST_REPEATS = 16, _SCOPE_STEPS // _MCU_STEPS
_HARMLESS_NOISE = 0.005
"""Of the output's swing. With less noise than this, the reference Boost's gains get no better."""
_CALIBRATION_SAMPLES = 1024  # four windows, for six weights


@dataclass(frozen=True)
class Recording:
    record: Record
    plant: Plant
    noise: float
    """The part of the plant's residual that differs from one repeat to the next, in volts rms."""
    calibration: Calibration | None = None
    """None where the record is the MCU's own."""

    @property
    def repeating(self) -> float:
        """The part that does not, in volts rms."""
        return math.sqrt(max(self.plant.noise**2 - self.noise**2, 0))

    @property
    def distortion(self) -> float:
        """The same as a share of the response. 0 unless it limits the data."""
        volts, signal = self.repeating, self.plant.signal
        return volts / signal if volts > 2 * max(self.noise, _HARMLESS_NOISE * signal) else 0.0


def with_rounding(found: Recording) -> Recording:
    """With the doubt of a command that the firmware rounds after the probe has recorded it.

    Steps of Δ leave an rms of Δ/√12, and may change a signal's amplitude by Δ/2. That part of
    the rounding follows the signal, so the fit takes it for gain.
    """
    deviation = math.sqrt(3) * found.distortion / DEVIATIONS
    doubt = np.hypot(found.record.doubt or np.zeros(len(DOUBT_OMEGA)), deviation)
    return replace(found, record=replace(found.record, doubt=doubt.tolist()))


def record_on_mcu(
    rig: Rig,
    injection: Injection,
    swing: float,
    sensor_noise: float,
    stretch: int,
    save: SaveCapture,
) -> Recording:
    periods = stretch * _periods(rig, injection, _MCU_STEPS, 1)
    # The less the noise, the less room a design must leave for a SEPIC's unseen resonance.
    may_be_brief = stretch == 1 and not TRAITS[rig.bench.converter.topology].has_coupling_capacitor
    needed = math.ceil((sensor_noise / (_HARMLESS_NOISE * swing)) ** 2)
    wanted = min(max(needed, _FEWEST_REPEATS), _REPEATS) if may_be_brief else _REPEATS
    repeats = affordable(rig, wanted, injection.bits)
    batches = [
        record_repeat(
            rig, injection, repeats, rig.reporting(f"Capturing on the MCU, {n} of {periods}")
        )
        for n in range(1, periods + 1)
    ]
    u, y = np.concatenate([b.u for b in batches]), np.concatenate([b.y for b in batches])
    save("mcu", {"u": u, "y": y})
    record = as_record(rig, injection, u, y)
    return Recording(record, identified(rig, record), sensor_noise / math.sqrt(repeats))


def record_on_scope(
    rig: Rig,
    scope: Scope,
    injection: Injection,
    view: View,
    swing: float,
    sensor_noise: float,
    stretch: int,
    save: SaveCapture,
) -> Recording:
    report = rig.reporting("Reading the MCU's samples for calibration")
    repeats = stretch * affordable(rig, _REPEATS, injection.bits, _CALIBRATION_SAMPLES)
    seen = record_repeat(rig, injection, repeats, report, _CALIBRATION_SAMPLES)
    save("mcu", {"u": seen.u, "y": seen.y})
    periods = stretch * _periods(rig, injection, _SCOPE_STEPS, 2)
    y = capture_output(rig, scope, injection, seen.u, periods, view, swing, save)
    record = as_record(rig, injection, np.resize(seen.u, len(y)), y)
    plant, rows = identify(record), y.reshape(-1, len(seen.u))
    clean = y.mean() + periodic_response(seen.u, plant.response(harmonics(injection.bits)))
    calibration = calibrate(seen.u, clean, seen.y, sensor_noise / math.sqrt(repeats))
    noise = math.sqrt(rows.var(axis=0, ddof=1).mean()) if len(rows) > 1 else plant.noise
    calibrated = replace(
        record,
        y=as_the_controller_sees(calibration, seen.u, clean, y),
        doubt=doubt(calibration, seen.u, clean, seen.y, plant.model).tolist(),
    )
    return Recording(calibrated, plant, noise, calibration)


def _periods(rig: Rig, injection: Injection, steps: int, fewest: int) -> int:
    return rig.bench.experiment.periods or max(fewest, round(steps / 2**injection.bits))
