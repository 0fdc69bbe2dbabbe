"""A SPICE netlist, read once, that gives its circuit in numbers for any values of its parameters.

A netlist is data: nothing in it is executed, and no file is opened for it.
"""

from collections.abc import Iterator, Mapping, Sequence

from cext.circuit.cards import quoted, read_cards
from cext.circuit.elements import Element, read_element
from cext.circuit.expressions import Expression, Values
from cext.circuit.gates import Gates, held_name
from cext.circuit.models import read_models
from cext.circuit.parameters import COMMANDS, Parameters
from cext.circuit.schematic import (
    GROUND,
    INPUT,
    MOST_DIODES,
    MOST_PULSES,
    MOST_STORES,
    MOST_SWITCHES,
    Coupling,
    NetlistError,
    Part,
    Pulse,
    Schematic,
)


class Netlist:
    """Raises `NetlistError` for a text that it cannot read.

    Attributes
    ----------
    parameters
        Each .param's name, in lower case, and its text as written.
    """

    def __init__(self, text: str) -> None:
        self.text, cards = text, read_cards(text)
        self._parameters = Parameters(card for card in cards if card.kind.startswith(".param"))
        self.parameters = {name: each.text for name, each in self._parameters.expressions.items()}
        models = read_models(card for card in cards if card.kind == ".model")
        elements = [read_element(card, models) for card in cards if card.name[0] != "."]
        self._gates = Gates(elements, self._parameters)
        stage = [
            element
            for element in elements
            if element.card.name not in self._gates.sources and not _is_supply(element)
        ]
        self._parts = [element for element in stage if element.card.kind != "k"]
        self._couplings = [element for element in stage if element.card.kind == "k"]
        steady = [each for element in stage for each in element.expressions] + self._gates.levels
        needed = self._parameters.behind(steady)
        if needed & COMMANDS:
            raise self._moved_by_command(steady)
        self._order = self._parameters.in_order(needed)
        self._used = needed | self._parameters.behind(self._gates.times)
        if "period" in self._used:
            self._used.add("frequency")

    def uses(self, name: str) -> bool:
        """Whether a part, its model or a pulse depends on it, directly or through others."""
        return name.lower() in self._used

    @property
    def commands(self) -> list[str]:
        """Those of "duty" and "phase" that its gates follow. With neither, it is a frequency."""
        return sorted(COMMANDS & self._used)

    def values(self, given: Mapping[str, float]) -> dict[str, float]:
        """Every parameter, with `given` in place of the netlist's own or beside them."""
        return self._parameters.values(given)

    def schematic(self, given: Mapping[str, float]) -> Schematic:
        """The circuit at these parameters. Its values and size are checked, but not its wiring."""
        known = self._parameters.known(given)
        values = self._parameters.evaluate(self._order, known)
        pulses, fixed = self._gates.pulses(known, values)
        parts = tuple(part for each in self._parts for part in _parts(each, values, fixed))
        _check_size(parts, pulses)
        return Schematic(parts, tuple(_coupling(each, values) for each in self._couplings), pulses)

    def _moved_by_command(self, expressions: Sequence[Expression]) -> NetlistError:
        moved = set(COMMANDS)
        for name in self._parameters.in_order(self._parameters.behind(expressions)):
            if name not in ("frequency", "period") and (
                self._parameters.expressions[name].names & moved
            ):
                moved.add(name)
        first = next(each for each in expressions if each.names & moved)
        return NetlistError(
            f"{quoted(first.text)} depends on the duty or the phase, which the controller moves. "
            "Only the times of a PULSE may. Size the part by a parameter of another name",
            first.line,
        )


def _is_supply(element: Element) -> bool:
    """The user's stand-in for the bench's own."""
    return element.card.kind == "v" and set(element.nodes) == {INPUT, GROUND}


def _parts(element: Element, values: Values, fixed: Mapping[str, bool]) -> Iterator[Part]:
    """What one card stands for. The names made up here hold brackets, as no user's can."""
    name, line, ends = element.card.name, element.card.line, element.ends
    if element.model and name[0] == "d":
        ohms, drop = element.model.diode(values)
        yield Part(name, ends, ohms, line, drop)
    elif element.model:
        if fixed.get(name, True):
            ohms = element.model.switch(values).ohms
            yield Part(held_name(name) if name in fixed else name, ends, ohms, line)
    elif name[0] in "vi":
        yield Part(name, ends, element.values[0](values), line)
    else:
        value = element.values[0].not_negative(values, "the part's value")
        if element.series is None:
            yield Part(name, ends, value, line)
        else:
            inner, ohms = f"inside({name})", element.series.not_negative(values, "Rser")
            yield Part(name, (ends[0], inner), value, line)
            yield Part(f"r({name})", (inner, ends[1]), ohms, line)


def _coupling(element: Element, values: Values) -> Coupling:
    factor = element.values[0](values)
    if not 0 < factor <= 1:
        cure = (
            "Make it positive, and swap the nodes of one winding"
            if factor < 0
            else "Make it above 0 and at most 1, or delete the card"
        )
        raise element.card.refusal(f"the coupling is {factor:g}. {cure}")
    return Coupling(element.nodes, factor, element.card.line)


def _check_size(parts: Sequence[Part], pulses: Sequence[Pulse]) -> None:
    stores = [part.line for part in parts if part.name[0] in "lc" and part.value]
    switches = [part.line for part in parts if part.name[0] == "s"]
    diodes = [part.line for part in parts if part.name[0] == "d"]
    merge = "Merge those that lie in parallel"
    for what, lines, most, cure in (
        ("inductors and capacitors", stores, MOST_STORES, f"{merge}, and leave out snubbers"),
        ("switches", switches, MOST_SWITCHES, merge),
        ("diodes", diodes, MOST_DIODES, merge),
        ("timings of gates", [each.line for each in pulses], MOST_PULSES, "Let gates share them"),
    ):
        if len(lines) > most:
            raise NetlistError(
                f"there are {len(lines)} {what}, and the most is {most}. {cure}", lines[most]
            )
