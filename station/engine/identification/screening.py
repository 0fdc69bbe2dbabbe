"""Records that show no plant are refused here, each by its cause."""

import numpy as np

from station.engine.arrays import Array
from station.engine.data.record import Record
from station.engine.errors import DesignError
from station.engine.identification.direction import (
    causality,
    check_direction,
    has_feedback,
    has_gain,
    has_two_levels,
    running_loop,
)
from station.engine.identification.estimate import Estimate
from station.engine.identification.fitting import HIGHEST_ORDER
from station.engine.identification.plant import memory
from station.engine.identification.pooling import LONGEST_FIT, excerpt
from station.engine.identification.significance import DEVIATIONS, chi_square_limit
from station.engine.identification.spectra import squared

FEWEST_SAMPLES = 200
"""That gives 100 lines, about four for each parameter of the richest model."""
_SHORT_RECORD = 1000
"""Samples. Below this, a doubtful fit is put down to the record's length."""
LEAST_EVIDENCE = 150
"""The response's energy over the noise's variance. Fits to white noise reach about 30."""
_FEWEST_TONES = 4
"""Three sines give no more numbers than a second-order model with a delay has parameters."""
_LONGEST_TEST = 16384
"""Samples. More would slow the tests of cause and effect, and change none."""
_STEADY = 0.005
"""A u that varies by less than this share of its level may be mere jitter."""


def check_signals(record: Record) -> None:
    """Refuses a record that is too short, flat, diverging, or excited at too few frequencies."""
    u, y = record.u, record.y
    if len(u) < FEWEST_SAMPLES:
        if len(u) > 1 and _is_flat(u, _STEADY):
            raise _no_excitation("u")
        raise DesignError(
            f"The record has too few samples: {len(u)}, and a design needs {FEWEST_SAMPLES} at "
            "least. Capture several thousand control periods, or pool several short bursts with "
            "--same-point.",
            "too-few-samples",
        )
    if _is_flat(u, 1e-9):
        raise _no_excitation("u")
    if record.r is not None and _is_flat(record.r, 1e-9):
        raise running_loop("its setpoint r is flat")
    if _is_flat(y, 1e-12):
        raise _no_response("is constant")
    if _growth(y) > 100 or min(_growth(y), _growth(u)) > 1:
        raise _diverging()
    lively = excerpt(record, LONGEST_FIT)
    if _tone_count(lively.u if lively.r is None else lively.r) < _FEWEST_TONES:
        if record.r is None and has_feedback(excerpt(record, _LONGEST_TEST)):
            raise running_loop()
        raise DesignError(
            "The excitation holds only a few frequencies, and says nothing of the response at the "
            "others. Use a PRBS, a chirp or a slow square wave.",
            "narrow-excitation",
        )


def is_closed_loop(record: Record) -> bool:
    """Whether u may answer y. A test signal of two levels answers nothing.

    Where y is such a signal, the columns are swapped, which the test for a stable plant names.
    """
    part = excerpt(record, _LONGEST_TEST)
    is_named = record.running is not None or record.r is not None
    return not has_two_levels(part.u) and (
        is_named or (has_feedback(part) and not has_two_levels(part.y))
    )


def check_order(record: Record) -> tuple[str, ...]:
    """Refuses a stable plant's record in which y does not come after u. Gives warnings."""
    return check_direction(excerpt(record, _LONGEST_TEST))


def check_response(record: Record, found: Estimate) -> None:
    """Refuses a record whose fit `found` shows a diverging, clipped or unrelated output."""
    if _growth(record.y) > 1 and found.noise > 0.2 * found.signal:
        raise _diverging()
    if _is_chance(record, found):
        raise _no_excitation("u") if _is_flat(record.u, _STEADY) else _no_response("is only noise")
    for side, sign in ("top", 1), ("bottom", -1):
        if _has_flat_top(sign * found.measured, sign * found.predicted):
            raise DesignError(
                f"The output is clipped at the {side}: it stays flat where the response goes on. "
                "Widen the oscilloscope's or the ADC's range, or lower the excitation.",
                "clipped",
            )


def check_certainty(record: Record, found: Estimate) -> None:
    """Refuses a record that does not settle the plant's gain at DC and its slowest mode."""
    bands = found.banded.spectra
    gain = np.abs(found.model.response(bands.omega))
    passband = gain > 0.15 * abs(found.model.dc_gain)
    if np.sum(gain**2 / bands.variance, where=passband) < LEAST_EVIDENCE / 4:
        raise DesignError(
            "The excitation lies wholly above the converter's bandwidth, so the record does not "
            "show its gain. Use a longer PRBS, or a slower square wave or chirp.",
            "narrow-excitation",
        )
    is_short = len(record.u) < _SHORT_RECORD
    if not (found.model.is_stable and has_gain(found)):
        raise DesignError(
            "The record does not settle even the sign of the converter's gain: it has too few "
            "samples for so slow a response, or is too noisy or too nonlinear. "
            "Capture for longer, at one operating point, with a PRBS.",
            "too-few-samples" if is_short else "too-uncertain",
        )
    # So few samples cannot tell a slower resonance from drift.
    if is_short and (lasts := memory(found.model)) > 2 * len(record.u):
        raise DesignError(
            f"The record has too few samples: {len(record.u)}, and the converter's response lasts "
            f"about {lasts}. Capture several thousand control periods, with a PRBS of 11 bits or "
            "more, or pool several bursts with --same-point.",
            "too-few-samples",
        )


def _is_flat(x: Array, share: float) -> bool:
    peak = np.abs(x).max()
    return bool(peak == 0 or (x / peak).std() <= share)


def _tone_count(x: Array) -> int:
    """Of separate lines within 40 dB of the strongest, counted up to `_FEWEST_TONES`."""
    swing = (x - x.mean()) / np.abs(x).max()
    power = squared(np.fft.rfft(np.hanning(len(x)) * swing)[2:])
    floor = 1e-4 * power.max()
    for count in range(_FEWEST_TONES):
        if power[k := int(power.argmax())] <= floor:
            return count
        power[max(k - 5, 0) : k + 6] = 0
    return _FEWEST_TONES


def _growth(x: Array) -> float:
    """By how much the swing has grown, if it still grows at the end; else 1."""
    swings = np.array([part.std() for part in np.array_split(x / np.abs(x).max(), 8)]) + 1e-300
    rises, total = swings[-3:] / swings[-4:-1], swings[-1] / np.median(swings[:4])
    return float(total) if rises.min() > 1.15 or (rises[-1] > 3 and total > 100) else 1.0


def _is_chance(record: Record, found: Estimate) -> bool:
    """A fit to noise that wanders can score well, so a weak fit must pass Granger's test too."""
    if found.evidence > 20 * LEAST_EVIDENCE:
        return False
    part = excerpt(record, _LONGEST_TEST)
    granger = causality(part.u, part.y) * len(part.u)
    return found.evidence < LEAST_EVIDENCE or granger < chi_square_limit(HIGHEST_ORDER, DEVIATIONS)


def _has_flat_top(measured: Array, predicted: Array) -> bool:
    """Whether the output stands still, beyond what steps or noise explain, at the model's top."""
    levels = np.unique(measured)
    step, noise = np.diff(levels[-4:]).min(), (measured - predicted).std()
    least_swing = max(step, noise / 2, 0.03 * measured.std())
    highest = np.argsort(-predicted)
    for share in 0.005, 0.02, 0.1:
        top = highest[: max(12, int(share * len(highest)))]
        if predicted[top].std() > max(least_swing, 2 * measured[top].std()):
            return True
    return False


def _no_excitation(label: str) -> DesignError:
    return DesignError(
        f"The record has no excitation: its input {label} is flat. Add a PRBS or steps of about "
        "1% to the command, and check that the right column was chosen.",
        "no-excitation",
    )


def _no_response(state: str) -> DesignError:
    return DesignError(
        f"The output {state}: it does not respond to u. Check the probe and the column chosen as "
        "y, and raise the excitation.",
        "no-response",
    )


def _diverging() -> DesignError:
    return DesignError(
        "The output is diverging: its swing grows to the end of the record. Capture at a steady "
        "operating point, in open loop or under lower gains.",
        "diverging",
    )
