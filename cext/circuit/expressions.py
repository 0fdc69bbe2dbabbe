"""SPICE's numbers and arithmetic, compiled to closures by a parser that knows nothing else."""

import math
import operator
import re
from collections.abc import Callable, Mapping

from cext.circuit.cards import quoted
from cext.circuit.schematic import NetlistError

Values = Mapping[str, float]
_Closure = Callable[[Values], float]
_Operation = Callable[[float, float], float]

# The two keep the parser and its closures well inside Python's limit on recursion.
MOST_TOKENS = 200
MOST_DEPTH = 20

NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(
    r"(?P<whole>[0-9]+)(?P<point>meg|[tgkmuµμnpfr])(?P<fraction>[0-9]+)(?P<tail>[^\W\d_]*)"
    r"|(?P<digits>[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e(?P<exponent>[+-]?[0-9]{1,4}))?"
    r"(?P<suffix>meg|mil|[tgkmuµμnpf])?(?P<unit>[^\W\d_]*)"
)
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
_POWERS = {"t": 12, "g": 9, "meg": 6, "k": 3, "m": -3, "n": -9, "p": -12, "f": -15}
_POWERS |= dict.fromkeys(("u", "µ", "μ", "mil"), -6)
_MICRONS_IN_A_MIL = 25.4
_UNITS = frozenset({"", "v", "a", "w", "f", "h", "hz", "s", "sec", "r", "ω", "ohm", "ohms", "deg"})
_CLOSING = {"(": ")", "{": "}", "'": "'"}
_SUMS: dict[str, _Operation] = {"+": operator.add, "-": operator.sub}
_PRODUCTS: dict[str, _Operation] = {"*": operator.mul, "/": operator.truediv}
_OF_ONE: dict[str, Callable[[float], float]] = {"sqrt": math.sqrt, "abs": abs}
_OF_TWO: dict[str, _Operation] = {"min": min, "max": max}


class Expression:
    """A number, or arithmetic on numbers and parameters: bare, in {braces} or in 'quotes'."""

    def __init__(self, text: str, line: int) -> None:
        self.text, self.line = text, line
        parser = _Parser(text, line)
        self._closure = parser.whole()
        self.names = frozenset(parser.names)

    def __call__(self, values: Values) -> float:
        """Its value, which is finite."""
        try:
            return _finite(self._closure(values))
        except KeyError as error:
            cause = f"needs {quoted(error.args[0])}, which has no value. Give it one with .param"
        except ZeroDivisionError:
            cause = "divides by zero. Correct it, or the parameters in it"
        except OverflowError:
            cause = "is too large for a number. Correct it, or the parameters in it"
        except ValueError:
            cause = "takes a root or a power that has no real value. Correct its parameters"
        raise NetlistError(f"{quoted(self.text)} {cause}", self.line)

    def not_negative(self, values: Values, what: str) -> float:
        value = self(values)
        if value < 0:
            raise NetlistError(
                f"{what} is {value:g}, from {quoted(self.text)}. Make it zero or more", self.line
            )
        return value


def _finite(value: float) -> float:
    if math.isfinite(value):
        return value
    raise OverflowError


def _applied(operation: _Operation, left: _Closure, right: _Closure) -> _Closure:
    # Checked at each step, since min, max and division would hide an overflow.
    return lambda values: _finite(operation(left(values), right(values)))


def _number(match: re.Match[str]) -> float:
    """Scaled in decimal, so that 100u is the same float as 100e-6."""
    if match["whole"]:
        return float(f"{match['whole']}.{match['fraction']}e{_POWERS.get(match['point'], 0)}")
    power = int(match["exponent"] or 0) + _POWERS.get(match["suffix"], 0)
    return float(f"{match['digits']}e{power}") * (
        _MICRONS_IN_A_MIL if match["suffix"] == "mil" else 1
    )


class _Parser:
    """Recursive descent. As in ngspice, -2**2 is -4 and 2**3**2 is 64. A power keeps its sign."""

    def __init__(self, text: str, line: int) -> None:
        self._text, self._line = text, line
        self._tokens = [match[0] for match in _TOKEN.finditer(text.lower())][::-1]
        self._alone = sum(token not in "+-" for token in self._tokens) == 1
        self._depth = 0
        self.names: set[str] = set()

    def whole(self) -> _Closure:
        if len(self._tokens) > MOST_TOKENS:
            raise self._refusal("is too long. Split it into several parameters")
        closure = self._sum()
        self._expect("")
        return closure

    def _refusal(self, cause: str) -> NetlistError:
        return NetlistError(f"{quoted(self._text)} {cause}", self._line)

    def _unexpected(self, token: str) -> NetlistError:
        fault = f"has an unexpected {quoted(token)}" if token else "ends too soon"
        return self._refusal(
            f"{fault}. Write a number as in 4.7u, or an expression as in {{2*(a+b)}}, with "
            "+ - * / ** and brackets that match"
        )

    def _peek(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def _take(self) -> str:
        return self._tokens.pop() if self._tokens else ""

    def _expect(self, wanted: str) -> None:
        if (token := self._take()) != wanted:
            raise self._unexpected(token)

    def _sum(self) -> _Closure:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise self._refusal("has too many brackets. Split it into several parameters")
        closure = self._product()
        while self._peek() in _SUMS:
            closure = _applied(_SUMS[self._take()], closure, self._product())
        self._depth -= 1
        return closure

    def _product(self) -> _Closure:
        closure = self._signed(self._power)
        while self._peek() in _PRODUCTS:
            closure = _applied(_PRODUCTS[self._take()], closure, self._signed(self._power))
        return closure

    def _signed(self, operand: Callable[[], _Closure]) -> _Closure:
        negative = False
        while self._peek() in _SUMS:
            negative ^= self._take() == "-"
        closure = operand()
        return (lambda values: -closure(values)) if negative else closure

    def _power(self) -> _Closure:
        closure = self._atom()
        while self._peek() in ("**", "^"):
            self._take()
            closure = _applied(math.pow, closure, self._signed(self._atom))
        return closure

    def _atom(self) -> _Closure:
        token = self._take()
        if token in _CLOSING:
            closure = self._sum()
            self._expect(_CLOSING[token])
            return closure
        if match := _NUMBER.fullmatch(token):
            return self._constant(match)
        if not NAME.fullmatch(token):
            raise self._unexpected(token)
        if self._peek() == "(":
            return self._call(token)
        self.names.add(token)
        return operator.itemgetter(token)

    def _constant(self, match: re.Match[str]) -> _Closure:
        # SPICE would read {2pi*f} as 2 pico times f, which nobody means.
        if not self._alone and (match["unit"] or match["tail"] or "") not in _UNITS:
            raise self._refusal(f"has {quoted(match[0])}, which is no number. Multiply with `*`")
        value = _number(match)
        if not math.isfinite(value):
            raise self._refusal("is too large for a number. Correct its exponent")
        return lambda _: value

    def _call(self, name: str) -> _Closure:
        if name not in _OF_ONE and name not in _OF_TWO:
            raise self._refusal(
                f"calls {quoted(name)}. The only functions are sqrt, abs, min and max, so write "
                "its value as a number"
            )
        self._expect("(")
        first = self._sum()
        if name in _OF_ONE:
            self._expect(")")
            function = _OF_ONE[name]
            return lambda values: function(first(values))
        self._expect(",")
        second = self._sum()
        self._expect(")")
        return _applied(_OF_TWO[name], first, second)
