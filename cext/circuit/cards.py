"""A netlist's text as cards: its lines, joined, and with no title, comments or analyses."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cext.circuit.schematic import GROUND, INPUT, OUTPUT, NetlistError

MOST_BYTES = 64_000
MOST_PARTS = 200

_IGNORED = frozenset(
    {".tran", ".ac", ".dc", ".op", ".noise", ".tf", ".four", ".ic", ".nodeset", ".temp", ".title"}
    | {".options", ".option", ".opt", ".save", ".print", ".plot", ".probe", ".width"}
    | {".meas", ".measure", ".backanno"}
)
_READ = frozenset({".param", ".params", ".model", *"rlckvids"})
_PASTE = "no other file is opened. Delete the card, and paste in the .model cards that you need"
_WRITE_OUT = "subcircuits are not read. Write the subcircuit's parts out in the netlist itself"
_CONTROLLED = (
    "is not modelled. Write a transformer as inductors and a K card. Leave out sensors and the "
    "controller, which the bench supplies"
)
_CURES = {
    ".control": "nothing in a netlist is executed. Delete everything from .control to .endc",
    ".include": _PASTE,
    ".inc": _PASTE,
    ".lib": _PASTE,
    ".subckt": _WRITE_OUT,
    ".step": "a netlist is one circuit. Give the parameter one value with .param",
    ".func": "functions cannot be defined. Write the expression out where it is used",
    "a": "logic and code models are not modelled. Drive each gate with a PULSE source",
    "b": "a behavioural source is not modelled. Drive a gate with a PULSE source, and leave out "
    "the controller and the load, which the bench supplies",
    "e": f"a voltage-controlled voltage source {_CONTROLLED}",
    "f": f"a current-controlled current source {_CONTROLLED}",
    "g": f"a voltage-controlled current source {_CONTROLLED}",
    "h": f"a current-controlled voltage source {_CONTROLLED}",
    "j": "a JFET is not modelled. Write it as a switch S, with a D across it if it conducts back",
    "m": "a MOSFET is not modelled. Write it as a switch S, with a D across it for its body diode",
    "q": "a bipolar transistor is not modelled. Write it as a switch S",
    "z": "an IGBT or a MESFET is not modelled. Write it as a switch S, with a D across it",
    "t": "a transmission line is not modelled. Write it as an L and a C",
    "w": "a current-controlled switch is not modelled. Write a D, or an S driven by a PULSE",
    "x": _WRITE_OUT,
}
_COMMENT = re.compile(r";|(?:^|\s)(?:\$|//)")


def quoted(text: str) -> str:
    """The user's text as a message may hold it: short, and printable."""
    short = text if len(text) <= 40 else text[:37] + "..."
    return "`" + "".join(letter if letter.isprintable() else "?" for letter in short) + "`"


def node(word: str) -> str:
    return GROUND if word == "gnd" else word


class Card(NamedTuple):
    line: int
    """Where it starts, counted from 1."""
    text: str
    """As written."""
    words: tuple[str, ...]
    """In lower case. An {expression} is one word, and so is `=`. Brackets and commas are gone."""

    @property
    def name(self) -> str:
        return self.words[0]

    @property
    def kind(self) -> str:
        """A part's letter, or a dot card's name."""
        return self.name if self.name[0] == "." else self.name[0]

    def refusal(self, message: str) -> NetlistError:
        return NetlistError(f"{quoted(self.name)}: {message}", self.line)

    def options(self, words: Sequence[str]) -> dict[str, str]:
        """Some of its words, read as name=value."""
        found: dict[str, str] = {}
        for at in range(0, len(words), 3):
            three = words[at : at + 3]
            if len(three) < 3 or [word == "=" for word in three] != [False, True, False]:
                raise self.refusal(
                    f"{quoted(three[0])} is not understood here. Write a number with a decimal "
                    "point and no space, as in 4.7u, an expression in {braces}, an option as "
                    "name=value, and a comment after `;`"
                )
            if three[0] in found:
                raise self.refusal(f"{quoted(three[0])} is given twice. Delete one")
            found[three[0]] = three[2]
        return found


def read_cards(text: str) -> list[Card]:
    """The parts, the parameters and the models. Any card that is not modelled is refused."""
    if len(text) > MOST_BYTES or len(text.encode(errors="replace")) > MOST_BYTES:
        raise NetlistError(
            f"the netlist is longer than {MOST_BYTES // 1000} kB. Keep the power stage only"
        )
    title, *lines = re.split(r"\r\n|\r|\n", text.removeprefix("\ufeff"))
    cards = []
    for line, joined in _joined(lines):
        if joined.split()[0].lower() in _IGNORED:
            continue
        card = Card(line, joined, _words(joined))
        if not card.words:
            raise NetlistError(f"{quoted(joined)} is not a card. Start a comment with `*`", line)
        if card.kind not in _READ:
            raise card.refusal(
                _CURES.get(card.kind)
                or "this card is not known. Use R, L, C, K, V, I, D, S, .model and .param, and "
                "start a comment with `*`"
            )
        cards.append(card)
    parts = [card for card in cards if card.name[0] != "."]
    _check_parts(parts)
    _check_title(title, parts)
    return cards


def _joined(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Each card's first line and its text, up to `.end`. The title is line 1."""
    first = 0
    pieces: list[str] = []
    for line, written in enumerate(lines, 2):
        text = _COMMENT.split(written, maxsplit=1)[0].strip()
        if not text or text[0] == "*":
            continue
        if text[0] == "+":
            if not pieces:
                raise NetlistError(
                    "`+` continues no card, since the first line is the title. Put a title above",
                    line,
                )
            pieces.append(text[1:])
            continue
        if text.split()[0].lower() == ".end":
            break
        if pieces:
            yield first, " ".join(pieces)
        first, pieces = line, [text]
    if pieces:
        yield first, " ".join(pieces)


def _words(text: str) -> tuple[str, ...]:
    """A brace or a quote that is left open takes the rest of the card into its word."""
    words = []
    word, depth, in_quotes = "", 0, False
    for letter in text.lower():
        if depth <= 0 and not in_quotes and (letter in "(),=" or letter.isspace()):
            words += [word, "="] if letter == "=" else [word]
            word = ""
            continue
        word += letter
        depth += (letter == "{") - (letter == "}")
        in_quotes ^= letter in "'\""
    return tuple(filter(None, [*words, word]))


def _check_parts(parts: list[Card]) -> None:
    if len(parts) > MOST_PARTS:
        raise NetlistError(
            f"there are {len(parts)} parts, and the most is {MOST_PARTS}. Keep the power stage "
            "only, and merge parts that lie in series or in parallel",
            parts[MOST_PARTS].line,
        )
    lines: dict[str, int] = {}
    for card in parts:
        if lines.setdefault(card.name, card.line) != card.line:
            raise card.refusal(f"line {lines[card.name]} has that name already. Rename one")


def _check_title(title: str, parts: list[Card]) -> None:
    """`LLC half bridge 400V` has an inductor's form, so a card is told by the nodes it names."""
    words = _words(_COMMENT.split(title, maxsplit=1)[0])
    if not words:
        return
    named = (word for card in parts for word in card.words[: 5 if card.kind == "s" else 3])
    nodes = {GROUND, INPUT, OUTPUT, *map(node, named)}
    is_part = words[0][0].isalpha() and len(words) > 3 and set(map(node, words[1:3])) <= nodes
    if is_part or (words[0][0] == "." and (words[0] in _READ or words[0] in _CURES)):
        raise NetlistError(
            f"{quoted(title.strip())} is a card, but SPICE takes the first line as the title and "
            "skips it. Put a title above it",
            1,
        )
