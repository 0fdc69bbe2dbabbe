"""The reader takes a netlist as SPICE does, and refuses the rest with its line and its cure."""

import math
import random
import re
import subprocess
from pathlib import Path

import pytest

from cext.circuit.checks import check
from cext.circuit.netlist import Netlist
from cext.circuit.schematic import Coupling, NetlistError, Part, Pulse, Timing
from tests.cext.circuit.samples import ADDED, BUCK, BUNDLED

NEVER, DUTY, HALF = Timing(0, 0, 0), Timing(0, 1, 0), Timing(0.5, 0, 0)


def read(text, **given):
    return Netlist(text).schematic(given)


def changed(old, new, text=BUCK):
    assert text.count(old) == 1
    return text.replace(old, new)


def gated(pulse, model="vt=0.5"):
    text = changed("PULSE(0 1 0 0 0 {duty*period} {period})", pulse)
    return changed("vt=0.5", model, text)


def named(schematic):
    return {part.name: part for part in schematic.parts}


def value_of(text):
    return Netlist(f"title\n.param a=3 x={text}").values({})["x"]


def assert_refused(text, line, words, **given):
    with pytest.raises(NetlistError, match=re.escape(words)) as caught:
        read(text, **given)
    assert (caught.value.line, caught.value.kind) == (line, "netlist")


def test_a_buck_is_read_in_order():
    schematic = read(BUCK)
    assert schematic.parts == (
        Part("s1", ("in", "node"), 0.01, 3),
        Part("d1", ("0", "node"), 0, 4, 0.4),
        Part("l1", ("node", "out"), 100e-6, 5),
        Part("c1", ("out", "0"), 47e-6, 6),
    )
    assert schematic.pulses == (Pulse(NEVER, DUTY, ("s1",), (), 7),)


SPELLINGS = {
    "upper case": BUCK.upper(),
    "CRLF and a BOM": "\ufeff" + BUCK.replace("\n", "\r\n"),
    "CR": BUCK.replace("\n", "\r"),
    "tabs": BUCK.replace(" ", "\t "),
    "comments": BUCK.replace("\n", " ; it's {\n", 4).replace("47u", "47u $ bulk"),
    "no title": changed("A Buck", ""),
    "a title like a card": changed("A Buck", "LLC half bridge 400V"),
    "gnd": changed("out 0", "out GND").replace("gate 0 s", "gate gnd s"),
    "spaces round =": BUCK.replace("=", " = "),
    "no brackets": BUCK.replace("(", " ").replace(")", ""),
    "commas": gated("DC 0 PULSE (0, 1, 0, 0, 0, 'duty * period', { 1 / frequency })"),
    "a continuation": changed("D(vfwd=0.4)", "D(\n* between\n+ vf=0.4\n+mfg=OnSemi Roff=1G)"),
    "a period": changed("frequency=100k", "period=10u frequency={1/period}"),
    "a value by its name": changed("47u", "c=47u ic=12"),
    "a bare parameter": changed("47u", "bulk") + ".param bulk = half * 2, half=23.5u",
    "the supply": BUCK + "Vin in 0 DC 24 AC 1",
    "a gate of no switch": BUCK + "Vsync sync 0 PULSE(0 1 0 0 0 1u 2u)",
    "analyses": BUCK + ".tran 1u 1m\n.meas tran x avg v(out)\n+ from=0\n.title it's\n.backanno",
    "after the end": BUCK + ".END\nM1 a b c d\n.control",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_spelling_changes_nothing(spelling):
    assert read(SPELLINGS[spelling]) == read(BUCK)


AS_NGSPICE = {
    "1T": 1e12, "1g": 1e9, "2.2Meg": 2.2e6, "1K": 1e3, "1M": 1e-3, "1MHz": 1e-3, "10uF": 1e-5,
    "33n": 33e-9, "5p": 5e-12, "1F": 1e-15, "2mil": 50.8e-6, "1e3k": 1e6, ".5": 0.5, "5.": 5,
    "2A": 2, "-1.5E-3": -1.5e-3, "10Volts": 10, "{1+2*a}": 7, "'(1+2)*a'": 9, "{8/2/2}": 2,
    "{8-2-2}": 4, "{-2**2}": -4, "{2**3**2}": 64, "{2^a}": 8, "{2**-1}": 0.5, "{1--2}": 3,
    "{2*-3}": -6, "{2*10uH}": 2e-5, "{sqrt(16)+abs(-2)*min(a,5)/max(1,2)}": 7,
}  # fmt: skip
BESIDES = {
    "4k7": 4700, "2R2": 2.2, "4u7F": 4.7e-6, "1meg5": 1.5e6, "1µ": 1e-6, "1μH": 1e-6, "10Ω": 10,
    "{2*pi}": math.tau, "a * ( a + 1 )": 12, "{2*{a}}": 6, "{(-2)**3}": -8, "{1+-a**2}": -8,
}  # fmt: skip


@pytest.mark.parametrize(("text", "value"), (AS_NGSPICE | BESIDES).items())
def test_numbers_and_expressions(text, value):
    assert value_of(text) == pytest.approx(value, rel=1e-15, abs=0)


def ngspice(tool, folder, text):
    (folder / "own.cir").write_text(text, "utf-8")
    command = [tool("ngspice"), "-b", "own.cir"]
    output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    found = re.findall(r"^\s*(\w+)[\s=]+(-?\d\.\d+e[-+]\d+)", output, re.MULTILINE)
    return {name: float(number) for name, number in found}


def test_ngspice_reads_the_same_numbers(tool, tmp_path):
    cards = [f"V{n} n{n} 0 {text}" for n, text in enumerate(AS_NGSPICE)]
    text = "\n".join(["title", ".param a=3", *cards, ".op", ".end"])
    theirs = ngspice(tool, tmp_path, text)
    parts = read(text).parts
    assert len(parts) == len(AS_NGSPICE)
    for part in parts:
        assert part.value == pytest.approx(theirs[part.nodes[0]], rel=1e-5, abs=0), part


@pytest.mark.parametrize(
    ("levels", "controls", "model"),
    [
        ("0 5", "g 0", "vt=2 vh=1"),
        ("5 0", "g 0", "vt=1 vh=0.5"),
        ("2 -8", "0 g", "vt=1"),
        ("0 5", "g 0", "ron=1"),
    ],
)
def test_ngspice_switches_at_the_same_instants(tool, tmp_path, levels, controls, model):
    text = f"""title
.param period=10u duty=0.3
Vs in 0 1
Vg g 0 PULSE({levels} 1u 1u 2u {{duty*period}} {{period}})
S1 in a {controls} switch
R1 a 0 1k
I1 0 b 1
D1 b 0 junction
.model switch SW({model})
.model junction D(is=1n n=1.5 rs=0.05)
.tran 2n 20u 0 2n
.meas tran closes when v(a)=0.5 rise=1 td=10u
.meas tran opens when v(a)=0.5 fall=1 td=10u
.meas tran drop avg v(b)
"""
    theirs, schematic = ngspice(tool, tmp_path, text), read(text)
    (pulse,) = schematic.pulses
    start, width = ((each.periods + 0.3 * each.per_command) * 1e-5 + each[2] for each in pulse[:2])
    edges = [theirs["closes"] - 1e-5, theirs["opens"] - 1e-5]
    assert [start, start + width] == pytest.approx(edges if pulse.closes else edges[::-1], abs=5e-9)
    diode = named(schematic)["d1"]
    assert diode.drop + diode.value == pytest.approx(theirs["drop"], rel=1e-3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{1/(a-3)}", "divides by zero"),
        ("{9**9**9**9}", "too large"),
        ("{1/(1e300*1e300)}", "too large"),
        ("1e999", "too large"),
        ("{sqrt(-1)}", "no real value"),
        ("{(-8)**0.5}", "no real value"),
        ("{b}", "`b`, which has no value"),
        ("{x+1}", "depends on itself"),
        ("{2pi}", "Multiply with `*`"),
        ("4,7u", "unexpected `,`"),
        ("10 uF", "unexpected `uf`"),
        ("{1+", "ends too soon"),
        ("{min(1)}", "unexpected `)`"),
        ("{__import__('os')}", "only functions"),
        ("(" * 50 + "1" + ")" * 50, "too many brackets"),
        ("-" * 5000 + "1", "too long"),
        ("", "has no value"),
        ("1 A=2", "sets `a` already"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_arithmetic_is_refused(text, words):
    with pytest.raises(NetlistError, match=f"^line 2: .*{re.escape(words)}"):
        value_of(text)


def test_parameters_come_in_any_order_and_yield_to_those_given():
    netlist = Netlist("title\n.param C={B*2} b='a+extra'\n.PARAM A=1k frequency=50k duty=0.2")
    assert netlist.parameters == {
        "c": "{B*2}", "b": "'a+extra'", "a": "1k", "frequency": "50k", "duty": "0.2"
    }  # fmt: skip
    assert netlist.values({"extra": 1, "a": 2, "frequency": 4}) == {
        "a": 2, "b": 3, "c": 6, "extra": 1, "frequency": 4, "period": 0.25, "duty": 0.2
    }  # fmt: skip
    assert netlist.values({"b": 5})["c"] == 10


def test_a_long_chain_of_parameters_needs_no_recursion():
    chain = " ".join(f"p{n}=p{n + 1}+1" for n in range(3000))
    text = changed("47u", "{p0}") + f".param {chain} p3000=0"
    assert named(read(text))["c1"].value == 3000


def test_uses_follows_parameters_to_parts_models_and_pulses():
    netlist = Netlist(BUNDLED["full-bridge"])
    used = ["turns_ratio", "primary_resistance", "diode_drop", "phase", "period", "frequency"]
    assert all(map(netlist.uses, used))
    assert not any(map(netlist.uses, ["duty", "load", "input_voltage", "unheard_of"]))
    overridden = Netlist(BUCK + ".param duty={on_time/period} on_time=2u")
    assert overridden.uses("duty")
    assert not overridden.uses("on_time")
    assert len({netlist, netlist, Netlist(BUNDLED["full-bridge"])}) == 2


def test_rser_is_a_resistor_in_series():
    _, _, inductor, winding, capacitor, esr = read(
        changed("100u", "100u Rser=0.1").replace("47u", "47u Rser={20m}")
    ).parts
    assert (inductor.nodes[0], inductor.nodes[1], "out") == ("node", *winding.nodes)
    assert (capacitor.nodes[0], capacitor.nodes[1], "0") == ("out", *esr.nodes)
    assert inductor.nodes[1] != capacitor.nodes[1]
    assert [(part.kind, part.value) for part in (winding, esr)] == [("r", 0.1), ("r", 0.02)]


def test_sources_and_couplings():
    schematic = read(BUCK + "V2 a b DC=-5\nI1 out 0 2m\nV3 a 0 AC 1\nK1 L1 L2 L3 {0.99}")
    assert [(part.name, part.value) for part in schematic.parts[4:]] == [
        ("v2", -5), ("i1", 2e-3), ("v3", 0)
    ]  # fmt: skip
    assert schematic.couplings == (Coupling(("l1", "l2", "l3"), 0.99, ADDED + 3),)


@pytest.mark.parametrize(
    ("model", "ohms", "drop"),
    [("D", 0, 0.834), ("D(rs=0.1)", 0.1, 0.834), ("D(ron=0.1)", 0.1, 0), ("D(vf=1 rs=2)", 2, 1)],
)
def test_a_diode_is_a_drop_and_a_resistance(model, ohms, drop):
    diode = named(read(changed("D(vfwd=0.4)", model)))["d1"]
    assert (diode.value, diode.drop) == pytest.approx((ohms, drop), abs=1e-3)


@pytest.mark.parametrize("frequency", [50, 1e5, 333_333.3, 7e6])
@pytest.mark.parametrize(
    ("times", "start", "width"),
    [
        ("{phase/360*period} 0 0 {period/2}", Timing(0, 0.5, 0), HALF),
        ("{duty*period+20n} 0 0 {(1-duty)*period-40n}", Timing(0, 1, 20e-9), Timing(1, -1, -40e-9)),
        ("{0.5/frequency} 10n 10n {duty/frequency-10n}", Timing(0.5, 0, 5e-9), DUTY),
    ],
)
def test_a_timing_is_exact_at_any_frequency(times, start, width, frequency):
    (pulse,) = read(gated(f"PULSE(0 1 {times} {{period}})"), frequency=frequency).pulses
    assert (pulse.start, pulse.width) == (start, width)


def test_gates_of_one_timing_are_one_pulse():
    first, second = read(BUNDLED["dual-active-bridge"]).pulses
    assert first[:4] == (NEVER, HALF, ("s1", "s4"), ("s2", "s3"))
    assert second[:4] == (Timing(0, 0.5, 0), HALF, ("s5", "s8"), ("s6", "s7"))


def test_a_gate_may_ride_on_the_switching_node():
    assert read(BUCK.replace("gate 0", "gate node")) == read(BUCK)


@pytest.mark.parametrize("levels", ["1 0 0 0 0 0", "0 1 0 0 0 {period}"])
def test_a_switch_that_its_timer_holds_closed_can_still_be_opened(levels):
    (pulse,) = read(gated(f"PULSE({levels} {{period}})")).pulses
    assert pulse.closes + pulse.opens == ("s1",)


@pytest.mark.parametrize(
    ("gate", "closed"),
    [
        ("DC 1", True),
        ("0", False),
        ("PULSE(0 0.4 0 0 0 {duty*period} {period})", False),
        ("PULSE(0 1 0 0 0 0 {period})", False),
        ("PULSE(1 0 0 0 0 {period} {period})", False),
    ],
)
def test_a_switch_that_never_moves_is_a_resistor_or_nothing(gate, closed):
    schematic = read(gated(gate))
    assert schematic.pulses == ()
    assert [(part.kind, part.nodes, part.value) for part in schematic.of_kind("rsv")] == (
        [("r", ("in", "node"), 0.01)] if closed else []
    )


@pytest.mark.parametrize(
    ("pulse", "words"),
    [
        ("PULSE(0 1 0 0 0 5u 10u)", "Write {period} there"),
        ("PULSE(0 1 0 0 0 {duty*10u} {period})", "width is not one that a PWM makes"),
        ("PULSE(0 1 0 0 0 {duty**2*period} {period})", "width is not one"),
        ("PULSE(0 1 0 0 0 {min(duty,0.9)*period} {period})", "width is not one"),
        ("PULSE(0 1 {sqrt(duty)*period} 0 0 1u {period})", "delay is not one"),
        ("PULSE(0 1 0 -1n 0 1u {period})", "negative tr"),
        ("PULSE(0 1 0 0 0 -1u {period})", "negative at every command"),
        ("PULSE(0 1 0 0 0 {duty} {period})", "over 1000 periods"),
        ("PULSE(0 1 0 0 0 1u)", "has 6 values"),
        ("PULSE(0 {duty} 0 0 0 1u {period})", "depends on the duty"),
        ("SIN(0 1 100k)", "SIN source"),
        ("PWL(0 0 1u 1)", "PWL source"),
    ],
)
def test_a_gate_that_no_pwm_makes_is_refused(pulse, words):
    assert_refused(gated(pulse), 7, words)


@pytest.mark.parametrize(
    ("card", "words"),
    [
        (".control\nshell touch ran\n.endc", "nothing in a netlist is executed"),
        (".include parts.lib", "no other file"),
        (".lib standard.dio", "no other file"),
        (".subckt driver a b", "parts out"),
        ("XU1 a b driver", "parts out"),
        (".step param a 1 2 1", "one value"),
        (".func f(x) {x}", "Write the expression out"),
        ("M1 in g node node fet", "switch S, with a D across it"),
        ("Q1 a b c npn", "bipolar"),
        ("B1 a 0 V=1", "behavioural"),
        ("E1 a 0 b 0 2", "K card"),
        (".global vcc", "not known"),
        ("(,)", "not a card"),
        (".model fet NMOS", "`nmos` is not modelled"),
        (".model fast D(cjo=10p)", "capacitance as a C"),
        (".model fast D(vf=1 vfwd=2)", "twice"),
        (".model real SW(lser=1n)", "`lser` is not modelled"),
        (".model DIODE D", "two models"),
        (".param f(x)=1", "is no name"),
        (".param a 1", "name=value"),
        ("l1 a b 1u", "line 5 has that name"),
        ("R1 a b", "incomplete"),
        ("R1 a 10", "incomplete"),
        ("K1 L1 1", "incomplete"),
        ("R1 a b 4,7", "decimal point"),
        ("C2 a b 10 uF", "no space"),
        ("R1 a b 1 tc=0.01", "`tc` is not modelled"),
        ("L2 a b 1u Rpar=1k", "`rpar` is not modelled"),
        ("Vin in 0 24 Rser=1", "resistance as an R"),
        ("V2 a b 1 2", "one value"),
        ("I1 out 0 PULSE(0 1 0 0 0 1u 2u)", "Make it DC"),
        ("V2 out 0 PULSE(0 1 0 0 0 1u 2u)", "nothing but such controls"),
        ("V2 gate 0 1\nS2 a b 0 gate switch\nV3 0 gate 1", None),
        ("D2 a b 1N4148", "no D model called `1n4148`"),
        ("D2 a b switch", "no D model"),
        ("D2 a b diode 2", "`2` is not understood"),
        ("S2 a b other 0 switch", "no voltage source"),
        ("R1 a b -1", "zero or more"),
        ("L2 a b 1u Rser=-1", "Rser is -1"),
        ("R1 a b {r}\n.param r={10*d} d={phase}", "depends on the duty or the phase"),
        ("K1 L1 L2 -1", "swap the nodes"),
        ("K1 L1 L2 1.01", "at most 1"),
        ("K1 L1 L2 0", "above 0"),
    ],
)
def test_a_card_is_refused_with_its_line_and_its_cure(card, words):
    # A gate's source that is loaded is blamed itself, wherever the load is.
    assert_refused(BUCK + card, ADDED if words else 7, words or "nothing but such controls")


def test_other_refusals_have_their_lines():
    assert_refused(BUCK + "Rg gate 0 10k", 7, "nothing but such controls")
    assert_refused(gated("PULSE(0 1 0 0 0 1u {period})", "vt=0.2 vh=0.3"), 3, "never opens")
    assert_refused(changed("vfwd=0.4", "is=0"), 9, "no forward drop")
    assert_refused(changed("vfwd=0.4", "vfwd=-1"), 9, "zero or more")
    assert_refused(changed("100k", "0"), 2, "above zero")
    assert_refused(changed("frequency=100k", "a=1"), 7, "frequency is not known")
    assert_refused(changed("A Buck", "Rload out 0 10"), 1, "Put a title above it")
    assert_refused(BUCK.split("\n", 1)[1], 1, "Put a title above it")
    assert_refused("title\n+ 1", 2, "continues no card")


@pytest.mark.parametrize("value", [math.nan, math.inf, -1e-6])
def test_a_bad_value_that_is_given_is_refused(value):
    with pytest.raises(NetlistError, match="inductance"):
        read(BUNDLED["boost"], inductance=value)


def more(card, count):
    return BUCK + "".join(card.replace("#", str(n)) + "\n" for n in range(1, count + 1))


@pytest.mark.parametrize(
    ("card", "most", "words"),
    [
        ("Rx# out 0 1k", 195, "201 parts"),
        ("Cx# out 0 1u", 22, "25 inductors and capacitors"),
        ("Dx# 0 out diode", 15, "17 diodes"),
        ("Sx# in node gate 0 switch", 15, "17 switches"),
        ("Sx# in node g# 0 switch\nV# g# 0 PULSE(0 1 #n 0 0 1u {period})", 7, "9 timings"),
    ],
)
def test_the_limits_on_size(card, most, words):
    assert len(read(more(card, most)).parts) == 4 + most
    with pytest.raises(NetlistError, match=words):
        read(more(card, most + 1))


def test_what_is_left_out_does_not_count_but_comments_do():
    assert len(read(more("Sx# in node off 0 switch", 30) + "Voff off 0 0").parts) == 4
    assert len(read(more("Cx# out 0 0", 30)).parts) == 34
    assert_refused(BUCK + "*" + "µ" * 32_000, 0, "64 kB")


def test_the_manuals_example_is_a_converter():
    page = (Path(__file__).parents[3] / "docs/reference/netlists.md").read_text("utf-8")
    schematic = read(re.search(r"```spice\n(.*?)```", page, re.DOTALL)[1])
    check(schematic)
    assert [pulse[:2] for pulse in schematic.pulses] == [(NEVER, DUTY), (HALF, DUTY)]


PIECES = [
    *"{}()'\"=,;*+-/^$.\n\r\t\0\x1b µİ²٣\ud800",
    *["**", "\n+", "0", "-1", "1e308", "1e-320", "9" * 400, "nan", "inf", "1meg", "{1/0}"],
    *["in", "out", "ret", "gnd", "duty", "phase", "period", "frequency", "pi", "{period*1e308}"],
    *["pulse", "dc", "ac", "rser=1", "vh=1", "is=1e-320", ".param", ".model", ".end", "min("],
]


def mutated(rng):
    """A bundled netlist with a few slips in it, or now and then mere bytes."""
    if rng.random() < 0.05:
        return rng.randbytes(rng.randrange(300)).decode(rng.choice(["latin-1", "utf-8"]), "replace")
    text = rng.choice(list(BUNDLED.values()))
    for _ in range(rng.choice([1, 1, 1, 1, 2, 5])):
        pieces = re.findall(rng.choice([r"(?s).", r"\w+|\W", r"\S+|\s", r".*\n|.+"]), text) or [""]
        at = rng.randrange(len(pieces))
        new = rng.choice(rng.choice([PIECES, pieces]))
        pieces[at] = rng.choice(["", new, new, new + pieces[at]])
        text = "".join(pieces)
    return text


def survives(text):
    """Whether it is taken. Either way, nothing but a readable refusal may come of it."""
    try:
        netlist = Netlist(text)
        schematic = netlist.schematic({})
        check(schematic)
        assert all(map(math.isfinite, netlist.values({}).values()))
    except NetlistError as error:
        message, line = str(error), error.line
    else:
        gated = [name for pulse in schematic.pulses for name in pulse.closes + pulse.opens]
        assert sorted(gated) == sorted(part.name for part in schematic.of_kind("s"))
        assert all(0 <= part.value < math.inf for part in schematic.of_kind("rlcsd"))
        assert all(math.isfinite(x) for each in schematic.pulses for x in each.start + each.width)
        return True
    assert message.isprintable()
    assert len(message) < 600
    assert 0 <= line <= text.count("\n") + text.count("\r") + 1
    return False


def test_a_mutated_netlist_is_read_or_refused():
    rng = random.Random(23)
    assert 200 < sum(survives(mutated(rng)) for _ in range(2000)) < 1800
