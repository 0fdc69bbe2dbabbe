"""From sampled waveforms to one value per period. Pure functions; time is counted in samples."""

from station.waveform.gate import Pwm, decode_gate
from station.waveform.means import centred_means

__all__ = ["Pwm", "centred_means", "decode_gate"]
