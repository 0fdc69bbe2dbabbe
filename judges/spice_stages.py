"""ngspice's cards for the stages with a transformer or several legs, and the times of their gates.

They are written apart from the bundled netlists, so that a fault of the reader shows. A stage lies
between the nodes `in` and `out`. Its first leg follows the node `gate`, and a second leg that is
shifted in phase follows `lag`. V5 carries the current that a comparator sees.
"""

from types import SimpleNamespace

SHIFTED = "full-bridge", "dual-active-bridge"
AID = 1e5
"""A resistor that gives a floating winding its voltage is this many loads, as the winding sees."""


def cards(circuit):
    """The stage of a `Circuit`, at rest."""
    given = dict(circuit.parameters)
    optional = {"switch_resistance": 0, "magnetising_inductance": None, "parameters": given}
    return list(STAGES[circuit.topology](SimpleNamespace(**vars(circuit) | optional | given)))


def pulses(topology, command):
    """When each leg goes high and low, in periods, at a command from 0 to 1."""
    if topology == "llc":
        return [(0, 0.5)]
    if topology in SHIFTED:
        return [(0, 0.5), (command / 2, command / 2 + 0.5)]
    return [(0, command)]


def _leg(c, name, rail, gate, inverted=False):
    """A half bridge from `rail` to ground, whose middle is the node `name`."""
    upper, lower = f"{gate} 0 switch", f"0 {gate} complement"
    if inverted:
        upper, lower = lower, upper
    yield f"S{name}1 {rail} {name} {upper}\nS{name}2 {name} 0 {lower}"
    if c.switch_resistance:  # or else the body diodes never conduct
        yield f"D{name}1 {name} {rail} rectifier\nD{name}2 0 {name} rectifier"


def _winding(name, dot, end, primary, turns):
    """Of an ideal transformer, with this many turns for each of the `primary`'s."""
    yield f"E{name} {dot} {name} {primary} {turns}"
    yield f"V{name} {name} {end} 0"
    yield f"F{name} {primary} V{name} {-turns}"


def _core(c, primary, henries):
    yield f"Lcore {primary} {henries}"
    yield f"Rcore {primary} {AID * min(c.load, 1e3) * c.turns_ratio**2}"


def _rectifier(c, name, anode, cathode, driven=None):
    """`driven` is the control and the model of its transistor, if the stage is synchronous."""
    if driven and c.synchronous:
        yield f"S{name} {anode} {cathode} {driven}"
    if c.diode_drop:
        yield f"D{name} {anode} {name} rectifier\nV{name} {name} {cathode} {c.diode_drop}"
    else:
        yield f"D{name} {anode} {cathode} rectifier"


def _choke(c, start, end):
    yield f"L1 {start} winding {c.inductance}\nR1 winding {end} {c.inductor_resistance}"


def _low_side_switch():
    yield "V5 drain channel 0\nS1 channel 0 gate 0 switch\nDbody 0 drain rectifier"


def _buck_boost(c):
    if c.parameters.get("buck_leg", 1):
        yield "V5 in rail 0"
        yield from _leg(c, "left", "rail", "gate")
    else:
        yield f"V5 in rail 0\nRleft rail left {c.switch_resistance or 1e-6}"
    yield from _choke(c, "left", "right")
    if c.parameters.get("boost_leg", 1):
        yield from _leg(c, "right", "out", "gate", inverted=True)
    else:
        yield "Vright right out 0"


def _flyback(c):
    ohms = c.parameters.get("clamp_resistance", 500 * c.inductance * c.switching_frequency)
    farads = c.parameters.get("clamp_capacitance", 20 / (c.switching_frequency * ohms))
    yield f"Lleak in shim {c.leakage_inductance}\nR1 shim primary {c.inductor_resistance}"
    yield from _core(c, "primary drain", c.inductance)
    yield from _winding("secondary", "0", "anode", "primary drain", 1 / c.turns_ratio)
    yield from _low_side_switch()
    yield f"Dclamp drain clamp rectifier\nCclamp clamp in {farads}\nRclamp clamp in {ohms}"
    yield from _rectifier(c, "diode", "anode", "out", "0 gate complement")


def _forward(c):
    henries = c.magnetising_inductance or 20 * c.inductance * c.turns_ratio**2
    yield from _core(c, "in drain", henries)
    yield from _winding("secondary", "anode", "0", "in drain", 1 / c.turns_ratio)
    yield from _winding("third", "0", "reset", "in drain", c.parameters.get("reset_ratio", 1))
    yield from _low_side_switch()
    yield "Dreset reset in rectifier"
    yield from _rectifier(c, "forward", "anode", "node", "gate 0 switch")
    yield from _rectifier(c, "freewheel", "0", "node", "0 gate complement")
    yield from _choke(c, "node", "out")


def _centre_tap(c, primary, cathode):
    yield from _winding("half1", "upper", "0", primary, 1 / c.turns_ratio)
    yield from _winding("half2", "0", "lower", primary, 1 / c.turns_ratio)
    yield from _rectifier(c, "diode1", "upper", cathode)
    yield from _rectifier(c, "diode2", "lower", cathode)


def _full_bridge(c):
    seen = c.turns_ratio**2
    ohms = c.parameters.get("primary_resistance", c.inductor_resistance * seen / 2)
    yield from _leg(c, "left", "in", "gate")
    yield from _leg(c, "right", "in", "lag")
    yield f"Lleak left shim {c.leakage_inductance}\nRprimary shim primary {ohms}"
    yield from _core(c, "primary right", c.magnetising_inductance or 5 * c.inductance * seen)
    yield from _centre_tap(c, "primary right", "node")
    yield from _choke(c, "node", "out")


def _llc(c):
    yield from _leg(c, "node", "in", "gate")
    yield f"Ctank node tank {c.resonant_capacitance}"
    yield from _choke(c, "tank", "primary")
    yield from _core(c, "primary 0", c.magnetising_inductance)
    yield from _centre_tap(c, "primary 0", "out")


def _dual_active_bridge(c):
    yield from _leg(c, "left", "in", "gate")
    yield from _leg(c, "right", "in", "gate", inverted=True)
    yield from _choke(c, "left", "primary")
    yield from _core(c, "primary right", c.magnetising_inductance or 50 * c.inductance)
    yield from _winding("secondary", "upper", "lower", "primary right", 1 / c.turns_ratio)
    yield from _leg(c, "upper", "out", "lag")
    yield from _leg(c, "lower", "out", "lag", inverted=True)


STAGES = {
    "buck-boost": _buck_boost,
    "flyback": _flyback,
    "forward": _forward,
    "full-bridge": _full_bridge,
    "llc": _llc,
    "dual-active-bridge": _dual_active_bridge,
}
