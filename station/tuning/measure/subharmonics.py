"""Signs that a stage in peak current mode oscillates by itself."""

import numpy as np

from drivers.errors import DeviceError
from station.engine.arrays import Array

_STANDS_OUT = 30
"""The power near half the sampling rate over that at a quarter of it. In 256 samples, noise gives
under 10, and a current loop that rings with a Q of 3 about 20."""
_SCATTERS = 0.0008
"""Of the output, rms. Simulated stages with irregular pulses give 0.1% to 0.7%."""
_PURE, _LARGE_TONE = 0.3, 0.003
"""A tone has this share of the power, where white noise gives 0.2 at most; and this rms as a share
of the output, which is more than the test signal moves it at that frequency."""
_ALTERNATES = 0.05
"""Of a period, between one pulse and the next. A loop's noise moves them by a hundredth or two."""


def require_steady_output(y: Array) -> None:
    """Raises DeviceError if these samples, one a control period, swing at half their rate."""
    if _output_alternates(y):
        raise _oscillates()


def require_no_tone(first: Array, again: Array, sample_time: float) -> None:
    """From two windows of the same excitation, whose difference holds no response to that."""
    power = _power(again - first)
    peak = int(power.argmax())
    is_tone = peak > 2 and power[peak - 2 : peak + 3].sum() > _PURE * power.sum()
    if not is_tone or np.std(again - first) < _LARGE_TONE * abs(first.mean()):
        return
    cycles = 3 + int(_power(first)[3:].argmax())  # the difference may show only a harmonic
    if cycles > 0.9 * len(power):
        raise _oscillates()
    raise undamped(f"oscillates by itself at about {cycles / (len(first) * sample_time):.0f} Hz")


def undamped(sign: str) -> DeviceError:
    return DeviceError(
        f"The output {sign}, and no loop can be measured through that. Under a current command, a "
        "SEPIC's coupling capacitor or an input filter may need damping, and more slope "
        "compensation can help.",
        "self-oscillation",
    )


def _power(y: Array) -> Array:
    return np.asarray(np.abs(np.fft.rfft(np.hanning(len(y)) * (y - y.mean()))) ** 2)


def scatter_warnings(noise: float, output: float) -> tuple[str, ...]:
    """From the samples' rms scatter. An irregular current loop looks just like a noisy sensor."""
    if noise < _SCATTERS * output:
        return ()
    return (
        f"The output's samples scatter by {noise / output:.2%} rms. Unless the sensor is that "
        "noisy, there is too little slope compensation: check that the gate's pulses are even.",
    )


def require_even_pulses(duty: Array) -> None:
    """Likewise, for the duty of each switching period as an oscilloscope shows it."""
    if np.median(np.abs(np.diff(duty))) > _ALTERNATES:
        raise _oscillates()


def _oscillates() -> DeviceError:
    return DeviceError(
        "There is too little slope compensation: the current loop oscillates at half the switching "
        "frequency, or nearly, which no gains can cure. Raise the ramp to between half and all of "
        "the inductor current's down-slope, and tune again.",
        "subharmonic",
    )


def _output_alternates(y: Array) -> bool:
    power = _power(y)
    place = np.linspace(0, 1, len(power))
    return bool(power[place > 0.9].mean() > _STANDS_OUT * power[abs(place - 0.5) < 0.15].mean())
