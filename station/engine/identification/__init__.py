"""From a record or a sweep to a plant: its frequency response, and an honest deviation of it."""

from station.engine.data.sweep import Measurement, Sweep
from station.engine.identification.plant import Plant
from station.engine.identification.recorded import identify_record


def identify(measurement: Measurement, may_hide_a_mode: bool = True) -> Plant:
    """The response from u to y, and its deviation.

    If the stage `may_hide_a_mode`, as a SEPIC does, that allows for an unseen resonance. Raises
    DesignError, with the cause, for data that shows no plant.
    """
    if isinstance(measurement, Sweep):
        from station.engine.identification.swept import identify_sweep  # a record starts faster

        return identify_sweep(measurement, may_hide_a_mode)
    return identify_record(measurement, may_hide_a_mode)
