"""Signs that a peak current loop oscillates at half the switching frequency."""

import numpy as np

from drivers.errors import DeviceError
from station.engine.arrays import Array

_STANDS_OUT = 30
"""The power near half the sampling rate over that at a quarter of it. In 256 samples, noise gives
under 10, and a current loop that rings with a Q of 3 about 20."""
_SCATTERS = 0.0008
"""Of the output, rms. Simulated stages with irregular pulses give 0.1% to 0.7%."""
_ALTERNATES = 0.05
"""Of a period, between one pulse and the next. A loop's noise moves them by a hundredth or two."""


def require_steady_output(y: Array) -> None:
    """Raises DeviceError if these samples, one a control period, swing at half their rate."""
    if _output_alternates(y):
        raise _oscillates()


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
    power = np.abs(np.fft.rfft(np.hanning(len(y)) * (y - y.mean()))) ** 2
    place = np.linspace(0, 1, len(power))
    return bool(power[place > 0.9].mean() > _STANDS_OUT * power[abs(place - 0.5) < 0.15].mean())
