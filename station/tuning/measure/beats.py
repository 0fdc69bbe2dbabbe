"""Under a frequency command the samples drift through the ripple, and show it as a beat."""

from station import readable
from station.engine.data.record import Record

_HARMONICS = 1, 2
"""A half-wave rectifier's ripple is at the switching frequency, and any other's at twice that."""
_IN_BAND = 0.05
"""Of the control rate. Loops cross over below this, so they chase a slower beat."""


def beat_warnings(record: Record) -> tuple[str, ...]:
    """Where the beat is so slow that the loop follows it, or locks the switching to the samples."""
    if not (record.loop.aliases_its_ripple and record.switching_frequency):
        return ()
    cycles = record.switching_frequency * record.sample_time
    beat = min(abs(n * cycles - round(n * cycles)) for n in _HARMONICS)
    if beat > _IN_BAND:
        return ()
    hertz = readable.si(beat / record.sample_time, "Hz", 2)
    return (
        f"The converter switches at {cycles:.2f} times the control rate, so its ripple may beat "
        f"with the samples at about {hertz}. The loop would chase that, which spoils its "
        "measurement. Trigger the ADC from the PWM, or test at another load or input voltage.",
    )
