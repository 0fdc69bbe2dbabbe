"""Most tests leave out the instruments' pauses, on both sides."""

from drivers import visa
from drivers.sim.scpi import Instrument


def leave_out_pauses(monkeypatch):
    monkeypatch.setattr(visa, "rest", lambda seconds: None)
    monkeypatch.setattr(Instrument, "is_busy", lambda self: False)
