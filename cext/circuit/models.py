"""The .model cards of diodes and switches, as piecewise-linear parts."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from cext.circuit.cards import Card, quoted
from cext.circuit.expressions import Expression, Values

THERMAL_VOLTS = 0.025865
"""kT/q at SPICE's 27 °C."""
JUNCTION_AMPS = 1.0
"""A junction is taken at its drop at this current."""

_DEFAULTS = {
    "d": {"vfwd": "0", "ron": "0", "is": "1e-14", "n": "1"},
    "sw": {"vt": "0", "vh": "0", "ron": "1"},
}
_ALIASES = {"d": {"vf": "vfwd", "rs": "ron"}, "sw": {}}
_IGNORED = frozenset({"roff", "mfg", "type", "iave", "irms", "ipk", "vpk", "diss"})
_CURES = {
    "d": "A diode is a drop and a resistance, as in D(vfwd=0.5 ron=20m). Delete it, and write a "
    "capacitance as a C, or a breakdown as a second D in series with a V",
    "sw": "A switch takes vt, vh, ron and roff. Delete it, or write it as a part in series",
}


class Switch(NamedTuple):
    ohms: float
    closes_above: float
    opens_below: float


class Model:
    def __init__(self, card: Card) -> None:
        if len(card.words) < 3:
            raise card.refusal("write it as `.model NAME D(vfwd=0.5)` or `.model NAME SW(vt=0.5)`")
        self._card = card
        self.name, self.kind = card.words[1:3]
        if self.kind not in _DEFAULTS:
            raise card.refusal(
                f"the type {quoted(self.kind)} is not modelled. Use D for a diode, and SW for a "
                "switch or a transistor"
            )
        written = card.options(card.words[3:])
        texts: dict[str, str] = {}
        for option, text in written.items():
            name = _ALIASES[self.kind].get(option, option)
            if name in _IGNORED:
                continue
            if name not in _DEFAULTS[self.kind]:
                raise card.refusal(f"{quoted(option)} is not modelled. {_CURES[self.kind]}")
            if name in texts:
                raise card.refusal(f"{quoted(name)} is given twice, by two names. Delete one")
            texts[name] = text
        # As in LTspice, either of these makes a diode piecewise linear.
        self._is_junction = "vfwd" not in texts and "ron" not in written
        self.expressions = {
            name: Expression(text, card.line)
            for name, text in (_DEFAULTS[self.kind] | texts).items()
        }

    def diode(self, values: Values) -> tuple[float, float]:
        """Its ohms and its forward volts."""
        ohms = self.expressions["ron"].not_negative(values, "the diode's resistance")
        if not self._is_junction:
            return ohms, self.expressions["vfwd"].not_negative(values, "the diode's drop")
        saturation, emission = self.expressions["is"](values), self.expressions["n"](values)
        if saturation > 0 and emission > 0:
            drop = emission * THERMAL_VOLTS * math.log1p(JUNCTION_AMPS / saturation)
            if math.isfinite(drop):
                return ohms, drop
        raise self._card.refusal(
            f"is={saturation:g} and n={emission:g} give no forward drop. Make both above zero, "
            "or give the drop as vfwd"
        )

    def switch(self, values: Values) -> Switch:
        threshold = self.expressions["vt"](values)
        # In LTspice a negative vh is no hysteresis but a smooth turn, centred on vt.
        hysteresis = max(self.expressions["vh"](values), 0.0)
        ohms = self.expressions["ron"].not_negative(values, "the switch's resistance")
        return Switch(ohms, threshold + hysteresis, threshold - hysteresis)


def read_models(cards: Iterable[Card]) -> dict[str, Model]:
    models: dict[str, Model] = {}
    for card in cards:
        model = Model(card)
        if models.setdefault(model.name, model) is not model:
            raise card.refusal(f"there are two models called {quoted(model.name)}. Rename one")
    return models
