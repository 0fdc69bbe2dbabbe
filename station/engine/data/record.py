"""The data of one experiment."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.engine.loops import Loop, loop_of
from station.engine.specification import NumDen

_MOST_GIVEN_DELAY = 100
"""Periods. More is surely a time that was given in another unit."""
DOUBT_OMEGA = np.geomspace(np.pi / 1024, np.pi, 21)
"""Radians a sample, half an octave apart."""


@dataclass(frozen=True, eq=False, init=False)
class Record:
    """One sample of each signal per control period, at one operating point.

    Signals may be given as lists, or as arrays of shape (N,) or (N, 1). Construction raises
    InputError unless they are finite and equally long.

    Parameters
    ----------
    u
        The duty from 0 to 1 that the controller wrote in each period, after reading y.
    y
        The ripple-free output in volts, at the start of each period.
    sample_time
        The control period in seconds.
    r
        The excitation of a closed-loop experiment, on the setpoint or on the duty.
    delay
        Periods of loop delay that u and y do not show. It need not be whole.
    name
        Of the operating point.
    seams
        The samples at which a new burst begins, if the record is several bursts end to end.
    u_unit, y_unit
        What u and y are in, where that is not "duty" and "V": "A" or "counts", for example.
    sensor_noise
        The rms noise of one sample of the controller's own sensor, in y's unit, if measured.
    doubt
        The deviation, as a share of the response at DOUBT_OMEGA, that y's calibration or an unseen
        rounding of u leaves; or empty.
    running
        The numerator and denominator of the compensator that held the loop closed, if known.
    input_voltage, switching_frequency
        In volts and hertz, if known. They show how near discontinuous conduction is to its edge,
        and how the stage answers beyond it.
    aligned
        Whether u and y are known to be of the same period, as a bench's are. An output that seems
        to come before u is then put down to distortion, and not refused.
    load
        The ohms that the load was set to, if known. A twin is fitted at that load.
    """

    u: Array
    y: Array
    sample_time: float
    r: Array | None
    delay: float
    name: str
    seams: tuple[int, ...]
    u_unit: str
    y_unit: str
    sensor_noise: float | None
    doubt: tuple[float, ...]
    running: NumDen | None
    input_voltage: float | None
    switching_frequency: float | None
    aligned: bool
    load: float | None

    def __init__(
        self,
        u: ArrayLike,
        y: ArrayLike,
        sample_time: float,
        r: ArrayLike | None = None,
        delay: float = 0.0,
        name: str = "",
        seams: Sequence[int] = (),
        u_unit: str = "duty",
        y_unit: str = "V",
        sensor_noise: float | None = None,
        doubt: Sequence[float] = (),
        running: tuple[ArrayLike, ArrayLike] | None = None,
        input_voltage: float | None = None,
        switching_frequency: float | None = None,
        aligned: bool = False,
        load: float | None = None,
    ) -> None:
        given = {"u": u, "y": y} if r is None else {"u": u, "y": y, "r": r}
        signals = {label: _signal(label, values) for label, values in given.items()}
        if len({len(signal) for signal in signals.values()}) > 1:
            lengths = ", ".join(f"{label} has {len(x)}" for label, x in signals.items())
            raise InputError(
                f"The signals differ in length: {lengths}. Give one sample of each per period.",
                "bad-record",
            )
        check_timing(sample_time, delay)
        if len(seams) and np.diff([0, *seams, len(signals["u"])]).min() < 1:
            raise InputError(
                "The seams must rise, and lie inside the record. Give the index of the first "
                "sample of each burst after the first.",
                "bad-record",
            )
        shares = [*doubt, sensor_noise or 0]
        if len(doubt) not in (0, len(DOUBT_OMEGA)) or not all(0 <= x < math.inf for x in shares):
            raise InputError(
                f"The sensor's noise must be a number from 0, and the doubt {len(DOUBT_OMEGA)} of "
                "them. Leave them out, or capture the record again.",
                "bad-record",
            )
        vars(self).update(
            input_voltage=_setting("input voltage", input_voltage),
            switching_frequency=_setting("switching frequency", switching_frequency),
            aligned=bool(aligned),
            load=_setting("load", load),
        )
        vars(self).update(sensor_noise=sensor_noise, doubt=tuple(map(float, doubt)))
        vars(self).update({"r": None} | signals, running=running and _compensator(running))
        vars(self).update(sample_time=float(sample_time), delay=float(delay), name=name)
        vars(self).update(seams=tuple(map(int, seams)), u_unit=u_unit, y_unit=y_unit)

    @property
    def loop(self) -> Loop:
        return loop_of(self.u_unit, self.y_unit)

    @property
    def bursts(self) -> list[slice]:
        """The stretches of consecutive periods."""
        return [slice(*ends) for ends in itertools.pairwise([0, *self.seams, len(self.u)])]

    def cut(self, parts: Sequence[slice]) -> "Record":
        """These `parts` end to end, each as a burst. None of them may span a seam."""
        u, y, r = (
            None if x is None else np.concatenate([x[part] for part in parts])
            for x in (self.u, self.y, self.r)
        )
        seams = np.cumsum([len(self.u[part]) for part in parts[:-1]]).tolist()
        return replace(self, u=u, y=y, r=r, seams=seams)  # type: ignore[arg-type]


def check_timing(sample_time: float, delay: float) -> None:
    """Raises InputError unless `sample_time`, in seconds, and `delay`, in periods, make sense."""
    if not 0 < sample_time < math.inf:
        raise InputError(
            f"The sample time is {sample_time}. Give the control period in seconds, above 0.",
            "bad-sample-time",
        )
    if not 0 <= delay <= _MOST_GIVEN_DELAY:
        raise InputError(
            f"The delay is {delay}. Give it in control periods, from 0 to {_MOST_GIVEN_DELAY}.",
            "bad-delay",
        )


def _setting(label: str, value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"The {label} is {value}. Give one above 0, or none.", "bad-record")
    return value and float(value)


def _compensator(polynomials: tuple[ArrayLike, ArrayLike]) -> NumDen:
    try:
        num, den = (np.trim_zeros(np.array(part, float).ravel(), "f") for part in polynomials)
    except (TypeError, ValueError):
        num = den = np.zeros(0)
    if not (0 < len(num) <= len(den) and np.isfinite([*num, *den]).all()):
        raise InputError(
            "The running compensator must be a numerator and a denominator of finite numbers, in "
            "falling powers of z, that are not zero. The numerator may not be the longer.",
            "bad-record",
        )
    return tuple(num.tolist()), tuple(den.tolist())


def _signal(label: str, values: ArrayLike) -> Array:
    try:
        signal = np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} must hold real numbers only.", "bad-record") from error
    if signal.ndim == 0 or signal.size not in signal.shape:
        raise InputError(
            f"{label} has the shape {signal.shape}. Give one column: (N,) or (N, 1).", "bad-record"
        )
    (bad,) = np.nonzero(~np.isfinite(signal.ravel()))
    if len(bad):
        raise InputError(
            f"{label} is NaN or infinite at {len(bad)} of its samples, first at sample {bad[0]}. "
            "Cut the record to a stretch without gaps, or capture it again.",
            "not-finite",
        )
    return signal.ravel()
