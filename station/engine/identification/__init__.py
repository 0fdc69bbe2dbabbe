"""From a record or a sweep to a plant: its frequency response, and an honest deviation of it."""

from station.engine.data.sweep import Measurement, Sweep
from station.engine.identification.plant import Plant
from station.engine.identification.recorded import identify_record


def identify(measurement: Measurement, may_be_sepic: bool = True) -> Plant:
    """The response from u to y, and its deviation.

    That allows for a SEPIC's unseen resonance, unless `may_be_sepic` is false. Raises DesignError,
    with the cause, for data that shows no plant.
    """
    if isinstance(measurement, Sweep):
        from station.engine.identification.swept import identify_sweep  # a record starts faster

        return identify_sweep(measurement, may_be_sepic)
    return identify_record(measurement, may_be_sepic)
