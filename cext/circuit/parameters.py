"""A netlist's .param cards, and the four parameters that the station sets."""

import graphlib
import math
import re
from collections.abc import Iterable, Sequence

from cext.circuit.cards import Card, quoted
from cext.circuit.expressions import NAME, Expression, Values
from cext.circuit.schematic import DEGREES, NetlistError

COMMANDS = frozenset({"duty", "phase"})
CLOCK = frozenset({"frequency", "period"})
SET_BY_STATION = COMMANDS | CLOCK
_ASSIGNMENT = re.compile(r"(?<![^\s,])([^\s,=]+)\s*=")


def drive(command: float, period: float) -> dict[str, float]:
    """What the station sets, at a command from 0 to 1 and a period in seconds."""
    return {"duty": command, "phase": DEGREES * command, "frequency": 1 / period, "period": period}


class Parameters:
    def __init__(self, cards: Iterable[Card]) -> None:
        self.expressions: dict[str, Expression] = {}
        for card in cards:
            self._declare(card)
        self._order = self._sorted()

    def _declare(self, card: Card) -> None:
        head, *rest = _ASSIGNMENT.split(card.text)
        if len(head.split()) != 1 or not rest:
            raise card.refusal("write each parameter as name=value, as in `.param a=1 b={2*a}`")
        for written, text in zip(rest[::2], rest[1::2], strict=True):
            name = written.lower()
            if not NAME.fullmatch(name):
                raise card.refusal(
                    f"{quoted(written)} is no name. Use a letter, and then letters, digits and `_`"
                )
            if name in self.expressions:
                line = self.expressions[name].line
                raise card.refusal(f"line {line} sets {quoted(name)} already. Delete one")
            text = text.strip().removesuffix(",").strip()
            if not text:
                raise card.refusal(f"{quoted(name)} has no value. Write one after the `=`")
            self.expressions[name] = Expression(text, card.line)

    def _sorted(self) -> list[str]:
        """Each name after those that it needs."""
        needs = {name: sorted(expression.names) for name, expression in self.expressions.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            raise NetlistError(
                f"a parameter depends on itself: {quoted(' > '.join(circle))}. Give one of these "
                "a number",
                self.expressions[circle[0]].line,
            ) from None
        return [name for name in order if name in needs]

    def behind(
        self, expressions: Iterable[Expression], stops: frozenset[str] = SET_BY_STATION
    ) -> set[str]:
        """The names that these depend on, directly or through any others but `stops`."""
        names = {name for expression in expressions for name in expression.names}
        for name in reversed(self._order):
            if name in names and name not in stops:
                names |= self.expressions[name].names
        return names

    def in_order(self, names: set[str]) -> list[str]:
        """Those of the names that are declared, in an order in which they can be evaluated."""
        return [name for name in self._order if name in names]

    def evaluate(self, order: Sequence[str], known: Values) -> dict[str, float]:
        """`known`, and each parameter of `order` that it lacks."""
        values = dict(known)
        for name in order:
            if name not in values:
                values[name] = self.expressions[name](values)
        return values

    def known(self, given: Values) -> dict[str, float]:
        """What needs no .param: `given`, pi, and the nominal frequency and period if any."""
        known = {} if "pi" in self.expressions else {"pi": math.pi}
        for name, value in given.items():
            if not math.isfinite(value):
                raise NetlistError(f"{quoted(name)} is set to {value}. Give it a finite number")
            known[name.lower()] = float(value)
        if (clock := self._clock(known)) is None:
            return known
        name, line = clock, 0
        if name not in known:
            own = self.expressions[name]
            known[name] = own(self.evaluate(self.in_order(self.behind([own], frozenset())), known))
            line = own.line
        # Far wider than any converter's, and narrow enough that no timing overflows.
        if not 1e-15 < known[name] < 1e15:
            raise NetlistError(
                f"the {name} is {known[name]:g}. Give that of the switching, above zero", line
            )
        known["period" if name == "frequency" else "frequency"] = 1 / known[name]
        return known

    def _clock(self, known: Values) -> str | None:
        """Which of the frequency and the period the other follows from."""
        for name in ("frequency", "period"):
            if name in known:
                return name
        own = self.expressions.get("frequency")
        if own and "period" not in self.behind([own], frozenset()):
            return "frequency"
        return "period" if "period" in self.expressions else None

    def values(self, given: Values) -> dict[str, float]:
        """Every parameter. A command that is neither given nor declared is taken at its middle."""
        known = self.known(given)
        unset = COMMANDS - known.keys() - self.expressions.keys()
        middle = drive(0.5, 1.0)
        values = self.evaluate(self._order, known | {name: middle[name] for name in unset})
        hidden = unset if "pi" in self.expressions else unset | {"pi"}
        return {name: value for name, value in values.items() if name not in hidden}
