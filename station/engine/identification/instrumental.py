"""The response in a closed-loop record, where the noise reaches u and biases a direct fit.

Only the part of u that the excitation explains is kept, and y loses its answer to the rest. What
the direct fit gets wrong in that answer is unrelated to the excitation, and so passes for noise.
"""

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.data.record import Record
from station.engine.errors import DesignError
from station.engine.identification.direction import running_loop
from station.engine.identification.estimate import Estimate, estimate
from station.engine.identification.screening import LEAST_EVIDENCE
from station.engine.identification.spectra import frequencies, lines, waveform
from station.engine.lti.transfer import TransferFunction, lfilter

_ROUNDS = 2
"""Of an instrument that a model gives. The first model is the biased one."""
_LEAST_EXCITATION = 0.03
"""Of the command's own steps. Less is the rounding of a loop that nothing excites."""
_SPARE_TAPS = 3
"""For an excitation that is logged a few periods early."""


def unbiased(
    record: Record,
    direct: Estimate,
    least_delay: int,
    stable: bool = True,
    running: TransferFunction | None = None,
) -> Estimate:
    """The response without the bias of the `direct` fit; that fit, if the excitation is unknown.

    With the `running` compensator, from y to −u as they are logged, the instrument is the command
    that the model's loop would give. Else it is a fit from r to u, which can miss the notch that an
    undamped pole leaves in u. Raises DesignError if nothing excited the loop, or r did not.
    """
    if running is None and record.r is None:
        return direct
    found, samples = direct, len(record.u)
    for _ in range(_ROUNDS if running else 1):
        response = found.model.response(frequencies(samples))
        excited = _in_the_loop(record, running, response) if running else _answer_to_r(record)
        y = record.y - waveform(response * (lines(record.u) - excited), samples)
        found = estimate(waveform(excited, samples), y, least_delay, record.seams, stable)
    if found.evidence < LEAST_EVIDENCE and record.r is None:
        raise running_loop()
    return found


def _answer_to_r(record: Record) -> ComplexArray:
    """The lines of the part of u that r explains."""
    assert record.r is not None
    drive = estimate(record.r, record.u, 0, record.seams)
    if drive.evidence < LEAST_EVIDENCE:
        raise _not_following()
    return lines(drive.model.filter(record.r - record.r.mean()))


def _in_the_loop(record: Record, running: TransferFunction, response: ComplexArray) -> ComplexArray:
    """The lines of u for the excitation alone, around a plant with this `response`."""
    lag = np.exp(-1j * frequencies(len(record.u)))
    a, b = (np.polyval(part[::-1], lag) for part in (running.a, running.b))
    return np.asarray(lines(_excitation(running, record)) / (a + b * response))


def _excitation(running: TransferFunction, record: Record) -> Array:
    """a·u + b·y for C = b/a: all that entered the loop from outside, and only that."""
    steps = lfilter(running.a, [1], record.u)
    entered = steps + lfilter(running.b, [1], record.y)
    taps, known = len(running.a) + _SPARE_TAPS, np.ones(len(steps), bool)
    for burst in record.bursts:
        known[burst.start : burst.start + taps] = False
    entered = np.where(known, entered - entered[known].mean(), 0)
    if entered.std() < _LEAST_EXCITATION * steps[known].std():
        raise running_loop()
    if record.r is None:
        return entered
    past = np.column_stack([np.roll(record.r - record.r.mean(), lag) for lag in range(taps)])
    explained = past @ np.linalg.lstsq(past[known], entered[known])[0]
    if explained @ explained < LEAST_EVIDENCE * (entered - explained)[known].var():
        raise _not_following()
    return np.asarray(explained)


def _not_following() -> DesignError:
    return DesignError(
        "The command does not follow r, so r is not this record's excitation. Check the column "
        "chosen as r, or leave it out for an open-loop record.",
        "no-excitation",
    )
