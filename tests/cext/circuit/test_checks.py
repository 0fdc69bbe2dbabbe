"""Wiring that no converter can have is refused, and all that the solver can take is not."""

import re

import pytest

from cext.circuit.checks import check
from cext.circuit.netlist import Netlist
from cext.circuit.schematic import NetlistError
from tests.cext.circuit.samples import ADDED, BUCK, BUNDLED

WINDINGS = "L2 a 0 1u\nR2 a 0 1\nL3 b 0 1u\nR3 b 0 1\n"
LOSSLESS = {"inductor_resistance": 0, "capacitor_resistance": 0, "leakage_inductance": 0}


def checked(text, frequency=None, **given):
    schematic = Netlist(text).schematic(given)
    check(schematic, frequency)
    return schematic


def assert_refused(text, line, words, frequency=None):
    schematic = Netlist(text).schematic({})
    with pytest.raises(NetlistError, match=re.escape(words)) as caught:
        check(schematic, frequency)
    assert caught.value.line == line


def low_side(pulse, to="0"):
    return BUCK + f"S2 node {to} low 0 switch\nVlow low 0 PULSE({pulse} {{period}})\n"


@pytest.mark.parametrize("name", BUNDLED)
def test_a_bundled_netlist_passes_in_every_form(name):
    for losses in ({}, LOSSLESS):
        for form in ({}, {"synchronous": 1}, {"buck_leg": 0}, {"boost_leg": 0}):
            assert checked(BUNDLED[name], **losses, **form).pulses


@pytest.mark.parametrize(
    "cards",
    [
        "C2 in 0 1u\nC3 out 0 1u\nC4 in out 1n",
        "L2 out a 1u\nL3 a b 1u\nR2 b 0 100",
        "L2 node out 1m",
        "L2 in 0 1m Rser=100",
        "V2 a 0 5\nV3 b 0 5\nL2 a b 1u",
        "I1 out 0 1m",
        "C2 out esr 0\nR2 esr 0 1",
        WINDINGS + "K1 L1 L2 L3 1",
        WINDINGS + "K1 L1 L2 0.7\nK2 L2 L3 0.7",
        "S2 out a gate 0 switch\nR2 a 0 10",
    ],
)
def test_what_the_solver_can_take_passes(cards):
    assert len(checked(BUCK + cards).parts) > 4


def test_an_empty_file_is_refused():
    assert_refused("", 0, "no parts")


def test_the_load_is_a_path_to_the_return():
    text = BUCK.replace("C1 out 0", "C1 out ret")
    assert checked(text).output_nodes == ("out", "ret")


def test_a_capacitor_reaches_the_output_through_its_parasitics():
    text = BUCK.replace("C1 out 0", "R1 out a 10m\nL2 a b 1n\nC1 b 0")
    assert len(checked(text).parts) == 6


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        (" in ", " vin ", 0, "node `in`"),
        (" out ", " vout ", 0, "node `out`"),
        (" 0 node diode\nL1 node out 100u\nC1 out 0", " a node diode\nL1 node out 1u\nC1 out a", 0,
         "node `0`"),
        ("100u", "0", 0, "no inductor"),
        ("vt=0.5", "vt=-1", 0, "no switch"),
        ("D1 0 node", "D1 0 nod", 4, "its node `nod`"),
        ("47u", "0", 5, "no capacitor"),
        ("C1 out 0", "C1 in 0", 5, "no capacitor"),
        ("D1 0 node", "D1 node 0", 4, "anode is its first node"),
    ],
)  # fmt: skip
def test_a_slip_is_refused(old, new, line, words):
    assert old in BUCK
    assert_refused(BUCK.replace(old, new), line, words)


@pytest.mark.parametrize(
    ("cards", "which", "words"),
    [
        ("R2 out out 1", 0, "both of its ends"),
        ("L2 a b 1u\nR2 a b 1\nK1 L1 L2 1", 0, "transformer's secondary"),
        ("R2 a b 1\nR3 a b 1\nC2 a 0 0", 0, "floats"),
        ("R2 in 0 0", 0, "loop of voltage sources and shorts"),
        ("V2 in a 1\nL2 a 0 0", 1, "loop of voltage sources and shorts"),
        ("V2 a 0 1\nV3 a 0 1", 1, "loop of voltage sources and shorts"),
        ("R2 out a 0\nV2 a 0 0", 1, "shorts the output"),
        ("L2 in 0 1m", 0, "grow without end"),
        ("L2 a b 1m\nL3 in a 1m\nR2 b 0 0", 1, "grow without end"),
        ("V2 a 0 5\nV3 0 b 5\nL2 a b 1u", 2, "grow without end"),
        ("I1 0 a 1\nC2 a 0 1u", 0, "no way back"),
        ("I1 0 a 1\nI2 a 0 2", 0, "no way back"),
        ("K1 L1 L9 1", 0, "`l9` is missing"),
        ("K1 L1 C1 1", 0, "`c1` is missing"),
        ("K1 L1 L1 1", 0, "named twice"),
        ("L2 a 0 0\nR2 a 0 1\nK1 L1 L2 1", 2, "no inductance"),
        (WINDINGS + "K1 L1 L2 L3 1\nK2 L2 L1 1", 5, "coupled twice"),
        (WINDINGS + "K1 L1 L2 1\nK2 L2 L3 1", 5, "no transformer has"),
        (WINDINGS + "K1 L1 L2 0.72\nK2 L2 L3 0.72", 5, "no transformer has"),
        ("S2 out 0 gate 0 switch", 0, "output is shorted"),
        ("S2 node 0 on 0 switch\nVon on 0 1", 0, "supply is shorted"),
    ],
)
def test_added_cards_are_refused_with_a_line(cards, which, words):
    assert_refused(BUCK + cards, ADDED + which, words)


@pytest.mark.parametrize("frequency", [None, 1e5])
@pytest.mark.parametrize(
    "pulse",
    [
        "1 0 0 0 0 {duty*period}",
        "0 1 {duty*period} 0 0 {(1-duty)*period}",
        "0 1 {duty*period+50n} 0 0 {(1-duty)*period-100n}",
        "1 0 -50n 0 0 {duty*period+100n}",
        "0 1 {0.96*period} 0 0 {0.04*period}",
    ],
)
def test_gates_that_take_turns_pass(pulse, frequency):
    assert len(checked(low_side(pulse), frequency).of_kind("s")) == 2


@pytest.mark.parametrize("frequency", [None, 1e5])
@pytest.mark.parametrize(
    ("pulse", "command"),
    [
        ("0 1 0 0 0 {duty*period}", 5),
        ("0 1 {period/2} 0 0 {duty*period}", 51),
        ("0 1 {duty*period} 0 0 {(1-duty)*period+1n}", 5),
        ("0 1 {0.9*period} 0 0 {0.1*period}", 91),
    ],
)
def test_gates_that_overlap_are_refused(pulse, command, frequency):
    words = f"through `s1`, `s2`, with no inductor in the way, at a command of {command}%"
    assert_refused(low_side(pulse), ADDED, words, frequency)


def test_a_shunt_does_not_excuse_an_overlap_but_an_inductor_does():
    overlapping = low_side("0 1 0 0 0 {duty*period}", to="foot")
    assert_refused(overlapping + "R2 foot 0 10m", ADDED, "`s1`, `s2`, `r2`")
    assert len(checked(overlapping + "L2 foot 0 1u").pulses) == 1


def test_the_frequency_places_a_fixed_time():
    text = low_side("0 1 9.6u 0 0 0.3u")
    assert len(checked(text, 1e5).pulses) == 2
    assert_refused(text, ADDED, "supply is shorted", 5e4)
