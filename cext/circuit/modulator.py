"""A netlist's pulses as the channels of a PWM."""

from typing import NamedTuple

from cext.circuit.schematic import NetlistError, Pulse, Schematic, Timing

_COMMAND_PIN = Pulse(Timing(0, 0, 0), Timing(0, 1, 0), (), ())
"""Where no gate's width is the command, a spare pin shows it to an oscilloscope."""


class Modulation(NamedTuple):
    """With none of these, the command is a duty or a phase, from 0 to 1."""

    sets_period: bool = False
    """The command is the period, over the nominal one."""
    is_centred: bool = False
    """The commanded pulse lies in the middle of the period."""
    comparator: tuple[float, float, float] | None = None
    """The command is a peak current. Its ramp in amps a period, and its least and largest duty."""


class Channels(NamedTuple):
    pulses: tuple[Pulse, ...]
    shown: int
    """The one that an oscilloscope sees as the gate."""
    sensed: dict[int, str]
    """For each channel with a comparator, the switch whose current that sees."""
    idle: tuple[str, ...]
    """Switches that conduct at a command of 0, so that firmware must enable them."""

    @property
    def halves_steps(self) -> bool:
        """Whether an edge may lie halfway between two of the PWM's steps."""
        timings = (timing for pulse in self.pulses for timing in (pulse.start, pulse.width))
        return any(timing.periods % 1 or timing.per_command % 1 for timing in timings)


def channels_of(schematic: Schematic, modulation: Modulation) -> Channels:
    """Raises NetlistError if the netlist's gates cannot take this kind of command."""
    pulses = list(schematic.pulses)
    widening = [n for n, pulse in enumerate(pulses) if pulse.width.per_command > 0]
    shifting = [pulse for pulse in pulses if pulse.start.per_command]
    if not (modulation.sets_period or shifting or any(p.width.per_command for p in pulses)):
        raise NetlistError(
            "no gate follows the command. Write {duty*period} for a PULSE's width or "
            '{phase/360*period} for its delay; or set [converter] control = "frequency".'
        )
    sensed = _sensed(pulses, widening, shifting) if modulation.comparator else {}
    if modulation.is_centred and widening:
        periods, per_command, seconds = pulses[widening[0]].width
        lead = (1 - periods) / 2, -per_command / 2, -seconds / 2
        pulses = [
            pulse._replace(start=Timing(*(a + b for a, b in zip(pulse.start, lead, strict=True))))
            for pulse in pulses
        ]
    idle = [name for p in pulses if p.width.periods > 0 for name in p.closes]
    idle += [name for p in pulses if p.width.periods < 1 for name in p.opens]
    if modulation.sets_period or widening:
        return Channels(tuple(pulses), min(widening, default=0), sensed, tuple(idle))
    return Channels((*pulses, _COMMAND_PIN), len(pulses), sensed, tuple(idle))


def _sensed(pulses: list[Pulse], widening: list[int], shifting: list[Pulse]) -> dict[int, str]:
    narrowing = [pulse for pulse in pulses if pulse.width.per_command < 0]
    unsensed = [pulses[n] for n in widening if not pulses[n].closes]
    for pulse in *shifting, *narrowing, *unsensed:
        raise NetlistError(
            "in peak current mode, a comparator can only end a pulse that starts at a fixed time "
            "and closes a switch. Give this gate the main one's delay and width, with its two "
            "levels swapped for a complement; or use another [converter] control.",
            pulse.line,
        )
    return {n: pulses[n].closes[0] for n in widening}
