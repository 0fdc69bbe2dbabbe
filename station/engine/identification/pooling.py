"""Records that are too long, or in too many bursts, to be fitted line by line as they are."""

from dataclasses import replace

import numpy as np

from station.engine.arrays import Array
from station.engine.data.record import Record
from station.engine.identification.estimate import Estimate
from station.engine.identification.plant import Plant
from station.engine.identification.significance import DEVIATIONS
from station.engine.lti.transfer import TransferFunction

LONGEST_FIT = 1 << 18
"""Samples. A fit takes about 1 kB for each, so longer records are averaged first."""
BLOCK = 1 << 16
"""Samples that stand for a longer record: its average, or an excerpt. The average's window lowers a
resonance that rings for 1,000 samples by about 0.2%."""
_WINDOW_SPREAD = 1.7
"""The window shares each line's noise with its neighbours, so a fit counts it this many times."""
_MOST_WORK = 1 << 20
"""Bursts times samples, to which a fit's memory is proportional."""
_MOST_BURSTS = 32
"""A fit takes time as the square of their number: about a second for this many."""
_LEVEL_SPAN = 4096
"""Samples over which a long record's drift counts as constant, and so is no part of its noise."""


def is_long(record: Record) -> bool:
    """Whether the record must be averaged before it is fitted."""
    return len(record.u) > LONGEST_FIT


def affordable(record: Record) -> tuple[Record, tuple[str, ...]]:
    """The record, or as many of its longest bursts as a fit can take; and a warning if fewer."""
    bursts = sorted(record.bursts, key=_length, reverse=True)
    kept = [burst for burst in bursts if _length(burst) >= BLOCK]
    if sum(map(_length, kept)) <= LONGEST_FIT:
        totals = np.cumsum([_length(burst) for burst in bursts[:_MOST_BURSTS]])
        fits = (totals * np.arange(1, len(totals) + 1) <= _MOST_WORK) & (totals <= LONGEST_FIT)
        kept = bursts[: int(fits.sum())]
    if len(kept) == len(bursts):
        return record, ()
    warning = (
        f"Of {len(bursts):,} bursts, the longest {len(kept):,} were fitted: "
        f"{sum(map(_length, kept)):,} of {len(record.u):,} periods."
    )
    return record.cut(sorted(kept, key=lambda burst: burst.start)), (warning,)


def excerpt(record: Record, samples: int) -> Record:
    """The record if it has no more than `samples`; else that many, where it is most excited."""
    if len(record.u) <= samples:
        return record
    excitation = record.u if record.r is None else record.r
    starts = range(0, len(record.u) - samples + 1, samples)
    swings = np.array([np.abs(np.diff(excitation[k : k + samples])).sum() for k in starts])
    start = starts[int(np.argmax(swings >= 0.8 * swings.max()))]  # the first of those alike
    parts = [slice(max(b.start, start), min(b.stop, start + samples)) for b in record.bursts]
    return record.cut([part for part in parts if _length(part) > 0])


def averaged(record: Record) -> Record:
    """A long record, condensed into one block with the same response and far less noise.

    Each signal's spectrum is Welch's cross-spectrum with the excitation (r, or else u), over the
    root of the excitation's own. That holds for any excitation, whether it repeats or not.
    """
    signals = [x for x in (record.r, record.u, record.y) if x is not None]
    window = np.sin(np.pi * (np.arange(BLOCK) + 0.5) / BLOCK)
    cross = np.zeros((len(signals), BLOCK // 2 + 1), complex)
    for burst in record.bursts:
        count = round(2 * _length(burst) / BLOCK) - 1  # each overlaps the next by about half
        for start in np.linspace(burst.start, burst.stop - BLOCK, count).astype(int):
            blocks = np.array([x[start : start + BLOCK] for x in signals])
            spectra = np.fft.rfft(window * (blocks - blocks.mean(axis=1, keepdims=True)))
            cross += spectra[0].conj() * spectra
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(cross.shape[1]))
    waves = np.fft.irfft(phases * cross / np.sqrt(cross[0].real + 1e-300))
    *r, u, y = (wave + x.mean() for wave, x in zip(waves, signals, strict=True))
    return replace(record, u=u, y=y, r=r[0] if r else None, seams=())


def restated(found: Estimate, record: Record) -> Estimate:
    """The fit to a long record's average, with the whole record's signal, noise and coherence.

    Averaging hides noise in u, but not the bias that it gives, so the deviation grows by that.
    """
    response = found.model.filter(record.u - record.u.mean())
    residual = record.y - response
    for burst in record.bursts:
        for part in np.array_split(residual[burst], _length(burst) // _LEVEL_SPAN):
            part -= part.mean()
    signal, noise = float(response.std()), float(residual.std())
    gained = _WINDOW_SPREAD * len(record.u) / BLOCK
    coherence = found.coherence / (found.coherence + gained * (1 - found.coherence))
    gain = np.abs(found.model.response(found.omega))
    bias = gain * (found.coherence.max() - coherence.max()) / DEVIATIONS
    some = np.sort(np.random.default_rng(0).integers(len(residual), size=BLOCK))
    return replace(
        found,
        sigma=np.sqrt(_WINDOW_SPREAD) * found.sigma + bias,
        hidden_share=np.sqrt(_WINDOW_SPREAD) * found.hidden_share,
        coherence=coherence,
        measured=record.y[some],
        predicted=record.y[some] - residual[some],
        signal=signal,
        noise=noise,
    )


def unbroken(record: Record, plant: Plant) -> Record:
    """One stretch of moderate length that stands for the record, for methods that filter it.

    Bursts are joined by taking out what `plant` says that each one's start adds to y.
    """
    record = affordable(record)[0]
    record = excerpt(record, BLOCK) if is_long(record) else record
    if not record.seams:
        return record
    if plant.needs_feedback:  # no start's effect dies out
        return record.cut([max(record.bursts, key=_length)])
    model = plant.model
    response = model.filter(record.u - record.u.mean())
    if record.delay:
        response = _advanced(response, record.delay)
    y = record.y.copy()
    for burst in record.bursts:
        free = _free_responses(model, _length(burst))
        y[burst] -= free @ np.linalg.lstsq(free, (record.y - response)[burst])[0]
    return replace(record, y=y + record.y.mean(), seams=())


def _free_responses(model: TransferFunction, samples: int) -> Array:
    """Columns that span an offset, and the output from every initial state."""
    ringing = TransferFunction(np.eye(1, len(model.den))[0], model.den).impulse(samples)
    shifts = range(min(len(model.den) - 1, samples // 4))
    return np.column_stack([np.ones(samples), *(np.pad(ringing, (k, 0))[:samples] for k in shifts)])


def _advanced(x: Array, samples: float) -> Array:
    return np.asarray(np.interp(np.arange(len(x)) + samples, np.arange(len(x)), x))


def _length(burst: slice) -> int:
    return int(burst.stop - burst.start)
