"""The cards of parts, with their values still as expressions."""

from collections.abc import Mapping
from typing import NamedTuple

from cext.circuit.cards import Card, node, quoted
from cext.circuit.expressions import Expression
from cext.circuit.models import Model

_FORMS = {
    "r": "R1 node node 10k",
    "l": "L1 node node 10u",
    "c": "C1 node node 10u",
    "k": "K1 L1 L2 0.99",
    "v": "V1 plus minus 12",
    "i": "I1 from to 0.5",
    "d": "D1 anode cathode MODEL",
    "s": "S1 node node gate 0 MODEL",
}
_WAVEFORMS = frozenset({"sin", "sine", "pwl", "exp", "sffm", "am", "trnoise", "trrandom", "pulse"})
_SOURCE_WORDS = _WAVEFORMS | {"dc", "ac"}


class Element(NamedTuple):
    card: Card
    nodes: tuple[str, ...]
    """Two, and then a switch's two controls. Of a K, its inductors."""
    values: tuple[Expression, ...] = ()
    """One, or the seven of a PULSE. A part with a model has none."""
    model: Model | None = None
    series: Expression | None = None
    """Its Rser."""

    @property
    def ends(self) -> tuple[str, str]:
        return self.nodes[0], self.nodes[1]

    @property
    def is_pulse(self) -> bool:
        return len(self.values) > 1

    @property
    def expressions(self) -> list[Expression]:
        of_model = self.model.expressions.values() if self.model else ()
        return [*self.values, *of_model, *filter(None, [self.series])]


def read_element(card: Card, models: Mapping[str, Model]) -> Element:
    count = {"s": 4, "k": max(2, len(card.words) - 2)}.get(card.kind, 2)
    names, rest = card.words[1 : count + 1], card.words[count + 1 :]
    if not rest or rest[0] == "=" or any(name[0] in "={'\"" for name in names):
        raise card.refusal(f"the card is incomplete. Write it as `{_FORMS[card.kind]}`")
    nodes = tuple(map(node, names))
    if card.kind == "k":
        return Element(card, names, (Expression(rest[0], card.line),))
    if card.kind in "ds":
        return Element(card, nodes, model=_model(card, rest, models))
    if card.kind in "vi":
        return Element(card, nodes, _source(card, rest))
    return _passive(card, nodes, rest)


def _passive(card: Card, nodes: tuple[str, ...], words: tuple[str, ...]) -> Element:
    options = card.options(words if words[1:2] == ("=",) else (card.kind, "=", *words))
    value = options.pop(card.kind, None)
    if value is None:
        raise card.refusal(f"it has no value. Write it as `{_FORMS[card.kind]}`")
    series = None
    if card.kind != "r":
        options.pop("ic", None)
        if "rser" in options:
            series = Expression(options.pop("rser"), card.line)
    for option in options:
        raise card.refusal(
            f"the option {quoted(option)} is not modelled. Delete it, or write what it stands "
            "for as a part. An L or a C may have Rser"
        )
    return Element(card, nodes, (Expression(value, card.line),), series=series)


def _model(card: Card, words: tuple[str, ...], models: Mapping[str, Model]) -> Model:
    # `on` and `off` give only the state at the start.
    for word in words[1:]:
        if word not in ("on", "off"):
            raise card.refusal(
                f"{quoted(word)} is not understood here. Write the card as "
                f"`{_FORMS[card.kind]}`, with its values in the .model"
            )
    kind, example = ("d", "D(vfwd=0.5 ron=20m)") if card.kind == "d" else ("sw", "SW(vt=0.5)")
    model = models.get(words[0])
    if model is None or model.kind != kind:
        raise card.refusal(
            f"the netlist has no {kind.upper()} model called {quoted(words[0])}, and no library "
            f"is read. Add one, as in `.model NAME {example}`"
        )
    return model


def _source(card: Card, words: tuple[str, ...]) -> tuple[Expression, ...]:
    """Its DC value, or the seven of its PULSE, which holds in a transient if it has both."""
    if words[:2] == ("dc", "="):
        words = ("dc", *words[2:])
    if "=" in words:
        raise card.refusal(
            f"the option {quoted(words[words.index('=') - 1])} is not modelled. Delete it, and "
            "write a source's resistance as an R"
        )
    specs: dict[str, list[str]] = {}
    spec: list[str] = []
    for word in words if words[0] in _SOURCE_WORDS else ("dc", *words):
        if word in specs:
            raise card.refusal(f"{quoted(word)} is given twice. Delete one")
        if word in _SOURCE_WORDS:
            spec = specs[word] = []
        else:
            spec.append(word)
    for waveform in specs:
        if waveform in _WAVEFORMS and (waveform != "pulse" or card.kind == "i"):
            raise card.refusal(
                f"a {waveform.upper()} source is not modelled here. Make it DC, or a voltage "
                "PULSE if it drives a gate. The bench supplies the line and the load's steps"
            )
    level = specs.get("dc", ["0"])
    if len(level) != 1 or len(specs.get("ac", ())) > 2:
        raise card.refusal(
            f"it must have one value. Write it as `{_FORMS[card.kind]}`, with any expression in "
            "{braces}"
        )
    if "pulse" in specs and len(specs["pulse"]) != 7:
        raise card.refusal(
            f"its PULSE has {len(specs['pulse'])} values. Give all of v1 v2 td tr tf pw per and "
            "no more, as in PULSE(0 1 0 0 0 {duty*period} {period})"
        )
    return tuple(Expression(word, card.line) for word in specs.get("pulse", level))
