"""What a load step does to the running loop: the dip, and the time to recover."""

import numpy as np

from drivers.errors import DeviceError
from drivers.oscilloscope import Acquisition, Input, Trace, Trigger
from drivers.power import Load
from drivers.scopes.ranging import capture
from station.engine.arrays import Array
from station.interrupts import uninterrupted
from station.results.result import LoadStep
from station.tuning.rig.rigs import Rig, Scope
from station.tuning.scope.scope_capture import SAMPLES_PER_STEP
from station.waveform.means import centred_means

_DEFAULT_SIZES = (0.2, 0.4)  # of the load: a small signal, and twice that if the ripple hides it
_STEPS_IN_VIEW = 2000  # a loop that crosses over at a thousandth of its rate recovers within
_EASING_STAGES = 5  # so that the release does not overshoot as the step dips
_RETRIES = 2  # one noisy sample at rest sets the trigger too low, in about one try of thirty
_RECOVERED = 0.1  # of the dip


class LoadStepper:
    """Steps the load by one size, before tuning and after, where the bench and its user allow."""

    def __init__(self, rig: Rig, wanted_by_default: bool) -> None:
        given = rig.bench.experiment.load_step
        self._rig = rig
        self._sizes = (given,) if given else _DEFAULT_SIZES if wanted_by_default else ()
        self.steps: list[LoadStep] = []
        self.warnings: list[str] = []

    def measure(self, label: str) -> None:
        rig = self._rig
        if not (self._sizes and rig.load and rig.scope) or label in (s.label for s in self.steps):
            return
        for size in *self._sizes, *self._sizes[-1:] * _RETRIES:
            if step := _step(rig, rig.scope, rig.load, size, label):
                self._sizes = (size,)
                self.steps.append(step)
                return
        self.warnings.append(
            f"The load step {label} tuning did not show within the screen or above the ripple. "
            "Change [experiment] load_step."
        )


def _step(rig: Rig, scope: Scope, load: Load, size: float, label: str) -> LoadStep | None:
    """Ease `size` of the load's current off, then put it back at once. None if no dip shows.

    Stepping up to the operating point, not beyond it, asks no more current than was verified.
    """
    rig.progress(f"Stepping the load ({label})")
    rig.wait_until_steady(0)  # a board may still be starting
    nominal = load.resistance()
    try:
        for stage in range(1, _EASING_STAGES + 1):
            load.set_resistance(nominal / (1 - size * stage / _EASING_STAGES))
            rig.converter.wait(_STEPS_IN_VIEW * rig.sample_time)
        probe = scope.wiring.y
        screen = Input(probe.channel, probe.probe, 0.88 * rig.setpoint, 1.08 * rig.setpoint)
        at_rest = capture(scope.device, _acquisition(rig, screen, None), lambda: None)
        quiet = at_rest[probe.channel]
        level = float(quiet.volts.min()) - quiet.resolution
        trigger = Trigger(probe.channel, probe.probe, level, rising=False)
        stepped = capture(
            scope.device,
            _acquisition(rig, screen, trigger),
            lambda: load.set_resistance(nominal),
            attempts=1,
        )
    except DeviceError as error:
        if error.kind in ("no-trigger", "clipped"):
            return None
        raise
    finally:
        with uninterrupted():
            load.set_resistance(nominal)
    _, resting = _ripple_free(quiet, rig.sample_time)
    time, volts = _ripple_free(stepped[probe.channel], rig.sample_time)
    change = volts - resting.mean()
    dip = float(-change.min())
    band = max(_RECOVERED * dip, 1.5 * float(np.ptp(resting)) / 2)
    outside = np.abs(change) > band
    # The ADC samples the ripple, which grows with the load, so the mean ends a little elsewhere.
    unsettled = np.abs(change - np.median(change[-len(change) // 4 :])) > band
    if not (outside.any() and unsettled.any()):
        return None
    recovery = max(float(time[unsettled & outside].max(initial=0) - time[outside][0]), 0)
    return LoadStep(label, dip, recovery, time, volts)


def _acquisition(rig: Rig, screen: Input, trigger: Trigger | None) -> Acquisition:
    rate = SAMPLES_PER_STEP * rig.bench.switching_frequency
    return Acquisition((screen,), _STEPS_IN_VIEW * rig.sample_time, rate, trigger)


def _ripple_free(trace: Trace, period: float) -> tuple[Array, Array]:
    width = period / trace.sample_time
    centres = np.arange(width, len(trace.volts) - width, width)
    time = (trace.start_time + centres * trace.sample_time).astype(np.float64)
    return time, centred_means(trace.volts, centres, width)
