"""When each switch conducts: from the sources at its controls to the channels of a PWM."""

import math
from collections.abc import Mapping, Sequence

from cext.circuit.cards import Card, quoted
from cext.circuit.elements import Element
from cext.circuit.expressions import Values
from cext.circuit.groups import Groups
from cext.circuit.models import Switch
from cext.circuit.parameters import Parameters, drive
from cext.circuit.schematic import GROUND, INPUT, OUTPUT, NetlistError, Part, Pulse, Timing

_POINTS = ((0.25, 1.0), (0.75, 1.0), (0.25, 2.0), (0.0, 0.3), (1.0, 3.0), (0.6, 0.7))
"""Commands, and periods over the nominal one. Three fix a timing, and the rest put it to the test,
out to the command's ends, where a min or a max would bite."""
_DIGITS = 12
"""Of a period, that a timing keeps. The arithmetic's noise lies three digits further down."""
_TOLERANCE = 1e-9
"""Of a period: far above that noise, and far below a step of any PWM."""
_MOST_PERIODS = 1000
"""In a delay or a width. Any more, and their noise would reach the digits that are kept."""
_CURE = "as in PULSE(0 1 {phase/360*period} 0 0 {duty*period} {period})"


def held_name(switch: str) -> str:
    """The name of the resistor that stands for a switch that never opens."""
    return f"r({switch})"


def is_held(part: Part) -> bool:
    return part.name.startswith("r(s")


class Gates:
    """The switches of a netlist, and the sources that do nothing but drive them."""

    def __init__(self, elements: Sequence[Element], parameters: Parameters) -> None:
        sources = [element for element in elements if element.card.kind == "v"]
        self._switches = [
            (element, *_driver(element, sources))
            for element in elements
            if element.card.kind == "s"
        ]
        drivers = {source.card.name: source for _, source, _ in self._switches}
        self.sources = drivers | {each.card.name: each for each in sources if each.is_pulse}
        _check_unloaded(self.sources, elements)
        self._drivers = drivers
        self._parameters = parameters
        # A PULSE's first two values are its levels, and the rest are times.
        self.levels = [value for source in drivers.values() for value in source.values[:2]]
        self.times = [value for source in drivers.values() for value in source.values[2:]]
        self._order = parameters.in_order(parameters.behind(self.times))

    def pulses(self, known: Values, nominal: Values) -> tuple[tuple[Pulse, ...], dict[str, bool]]:
        """The PWM's channels, and whether each switch that is in none of them conducts."""
        times = self._times(known)
        channels: dict[tuple[Timing, Timing], Pulse] = {}
        fixed: dict[str, bool] = {}
        for element, source, sign in self._switches:
            assert element.model
            name, switch = element.card.name, element.model.switch(nominal)
            levels = [sign * level(nominal) for level in source.values[:2]]
            idle, active = (level > switch.closes_above for level in (levels[0], levels[-1]))
            if idle == active:
                fixed[name] = idle
                continue
            edges = _crossings(element.card, switch, *levels)
            start, width = _timings(source.card, times[source.card.name], edges, known["period"])
            on = _always(source.card, width, known["period"])
            # One that its timer holds closed stays a switch: it opens when the firmware stops.
            if on is not None and on != active:
                fixed[name] = False
                continue
            pulse = channels.get((start, width)) or Pulse(start, width, (), (), source.card.line)
            channels[start, width] = (
                pulse._replace(closes=(*pulse.closes, name))
                if active
                else pulse._replace(opens=(*pulse.opens, name))
            )
        return tuple(channels.values()), fixed

    def _times(self, known: Values) -> dict[str, list[list[float]]]:
        """Each PULSE's td, tr, tf and pw, at each of the points."""
        if not self.times:
            return {}
        if "period" not in known:
            raise NetlistError(
                "the switching frequency is not known. Add it, as in `.param frequency=100k`",
                self.times[0].line,
            )
        points = [
            self._parameters.evaluate(self._order, {**known, **drive(u, scale * known["period"])})
            for u, scale in _POINTS
        ]
        return {
            name: [_times_at(source, values) for values in points]
            for name, source in self._drivers.items()
            if source.is_pulse
        }


def _driver(switch: Element, sources: Sequence[Element]) -> tuple[Element, int]:
    """The source across its controls, and the sign with which they see it."""
    controls = switch.nodes[2:]
    for source in sources:
        if controls in (source.nodes, source.nodes[::-1]):
            return source, 1 if controls == source.nodes else -1
    raise switch.card.refusal(
        f"no voltage source lies straight across its controls, {quoted(controls[0])} and "
        f"{quoted(controls[1])}. Put one there, with no driver or gate resistor, {_CURE}"
    )


def _check_unloaded(sources: Mapping[str, Element], elements: Sequence[Element]) -> None:
    """With the whole power stage as one node, a source that closes no loop carries no current."""
    stage = [each for each in elements if each.card.name not in sources and each.card.kind != "k"]
    nodes = [INPUT, OUTPUT, *(node for element in stage for node in element.ends)]
    groups = Groups((GROUND, node) for node in nodes)
    for source in sources.values():
        if not groups.join(*source.ends):
            raise source.card.refusal(
                "a PULSE, or any source at a switch's controls, may drive nothing but such "
                "controls. Give it a node of its own, with no other part on it. Sources in the "
                "power stage must be DC"
            )


def _times_at(source: Element, values: Values) -> list[float]:
    delay, rise, fall, width, period = [value(values) for value in source.values[2:]]
    if abs(period - values["period"]) > _TOLERANCE * values["period"]:
        raise source.card.refusal(
            f"its PULSE repeats after {quoted(source.values[-1].text)}, but the station sets the "
            f"period. Write {{period}} there, {_CURE}"
        )
    if rise < 0 or fall < 0:
        raise source.card.refusal("its PULSE has a negative tr or tf. Make them zero or more")
    if max(abs(delay), rise, fall, abs(width)) > _MOST_PERIODS * period:
        raise source.card.refusal(
            f"its PULSE has a time of over {_MOST_PERIODS} periods. Write times in seconds, and "
            f"leave out any delay for the start, {_CURE}"
        )
    return [delay, rise, fall, width]


def _crossings(card: Card, switch: Switch, idle: float, active: float) -> tuple[float, float]:
    """How far through the first ramp the switch turns, and how far through the second."""
    low = min(idle, active)
    # With no hysteresis, ngspice opens a switch at vt itself.
    if low >= switch.opens_below and switch.opens_below < switch.closes_above:
        raise card.refusal(
            f"once closed it never opens, since its gate falls to {low:g} V and not below "
            f"vt - vh = {switch.opens_below:g} V. Set vt in its model midway between the PULSE's "
            "levels"
        )
    there, back = switch.closes_above, switch.opens_below
    if active < idle:
        there, back = back, there
    return (there - idle) / (active - idle), (active - back) / (active - idle)


def _timings(
    card: Card, times: list[list[float]], edges: tuple[float, float], period: float
) -> tuple[Timing, Timing]:
    first, second = edges
    starts = [delay + first * rise for delay, rise, _, _ in times]
    widths = [(1 - first) * rise + width + second * fall for _, rise, fall, width in times]
    return _affine(card, "delay", starts, period), _affine(card, "width", widths, period)


def _affine(card: Card, what: str, times: list[float], period: float) -> Timing:
    """The timing that has these seconds at the points."""
    if not any(times):
        return Timing(0.0, 0.0, 0.0)
    (low, _), (high, _), (_, longer) = _POINTS[:3]
    per_command = (times[1] - times[0]) / ((high - low) * period)
    slope = (times[2] - times[0]) / ((longer - 1) * period)
    periods, seconds = slope - per_command * low, times[0] - slope * period
    for (u, scale), time in zip(_POINTS[3:], times[3:], strict=True):
        miss = (periods + per_command * u) * scale * period + seconds - time
        if not abs(miss) <= _TOLERANCE * period:
            raise card.refusal(
                f"its PULSE's {what} is not one that a PWM makes. Write it as a sum of multiples "
                "of period, duty*period, phase/360*period and a fixed time, with no min or max, "
                f"{_CURE}"
            )
    # Adding 0.0 turns -0.0 into 0.0.
    return Timing(
        round(periods, _DIGITS) + 0.0,
        round(per_command, _DIGITS) + 0.0,
        round(seconds, _DIGITS - math.ceil(math.log10(period))) + 0.0,
    )


def _always(card: Card, width: Timing, period: float) -> bool | None:
    """Whether the pulse is on, if that is the same at every instant, command and period."""
    least, most = sorted((width.periods, width.periods + width.per_command))
    if most * period + width.seconds < 0:
        raise card.refusal(f"its PULSE's width is negative at every command. Correct it, {_CURE}")
    if most <= 0 and width.seconds <= 0:
        return False
    return True if least >= 1 and width.seconds >= 0 else None
