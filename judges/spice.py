"""Switched converters solved by ngspice, as a judge that shares no code with the simulator."""

import subprocess
from typing import NamedTuple

import numpy as np
from scipy.signal import max_len_seq

GATE_VOLTS = 5.0
EDGE_PERIODS = 1e-3

# Each has the inductor, the switch and the rectifier (anode first) between these nodes.
POWER_STAGES = {
    "boost": {"inductor": "in drain", "switch": "drain 0", "rectifier": "drain out"},
    "buck": {"inductor": "node out", "switch": "in node", "rectifier": "0 node"},
    "sepic": {"inductor": "in drain", "switch": "drain 0", "rectifier": "anode out"},
}
SEPIC_PARTS = """C2 drain anode {c.coupling_capacitance} ic={c.input_voltage}
* A token leak, without which the solver loses the drain when the switch opens.
R5 drain 0 1e5
L2 0 b {c.second_inductance} ic={i2}
R2 b anode {c.inductor_resistance}"""

# The gate is a digital source: ngspice's PWL source takes time that grows as its length squared.
NETLIST = """{c.topology}
{parts}
{modulator}
A2 [logic] [gate] driver
.model edges d_source(input_file="edges.txt")
.model driver dac_bridge(out_low=0 out_high={high} t_rise={edge} t_fall={edge})
.model switch sw(vt={threshold} ron=1e-4 roff=1e7)
.model complement sw(vt=-{threshold} ron=1e-4 roff=1e7)
.model rectifier d(n=0.01 is=1e-9 rs=1e-4)
.options method=gear reltol={tolerance}
.save v(gate) v(out){saved}
.tran {step} {stop} 0 {step} uic
.end
"""

# A clock sets the latch, and the comparator or the largest duty resets it. The threshold is an
# analogue file source, and the blanking and the largest duty are pulses of their own.
PEAK_CURRENT = """A1 [clock blank stop] edges
A3 [%v(threshold)] levels
.model levels filesource(file="levels.txt" amploffset=[0] amplscale=[1] amplstep=false)
B3 excess 0 v=tanh({gain}*(i(V5)-v(threshold)))
* The capacitor's truncation error makes the solver find the crossing.
R10 excess tripped 1
C5 tripped 0 {lag} ic=-1
A4 [tripped] [over] slicer
.model slicer adc_bridge(in_low=0 in_high=0 rise_delay=1e-10 fall_delay=1e-10)
A5 [over ~blank] heeded both
.model both d_and(rise_delay=1e-10 fall_delay=1e-10)
A6 [heeded stop] reset either
.model either d_or(rise_delay=1e-10 fall_delay=1e-10)
A7 one pull
.model pull d_pullup
A8 one clock NULL reset logic NULL latch
.model latch d_dff(ic=1 clk_delay=1e-10 reset_delay=1e-10 rise_delay=1e-10 fall_delay=1e-10)"""


class Waveforms(NamedTuple):
    """At ngspice's own, uneven, time steps. Period k starts at k / switching_frequency."""

    time: np.ndarray
    gate: np.ndarray
    output: np.ndarray
    current: np.ndarray | None = None
    """In the (input) inductor, if the circuit senses it."""


def prbs_duties(duty, amplitude, bits, periods, rest=0):
    """`rest` periods at `duty`, then `periods` of a repeating PRBS about it."""
    signs = np.resize(2.0 * max_len_seq(bits)[0] - 1, periods)
    return duty + amplitude * np.concatenate([np.zeros(rest), signs])


def solve(
    ngspice,
    circuit,
    duties,
    folder,
    start=None,
    steps_per_period=20,
    centred=False,
    comparator=None,
):
    """Run a `Circuit` with one pulse for each duty, at the period's start or in its middle.

    With a `comparator`, the duties are shares of its full scale. `start` is (first current, second
    current, output); by default, the continuous-conduction steady state of the first duty, which
    leaves little to settle.
    """
    period = 1 / circuit.switching_frequency
    i1, i2, output = start or _steady_state(circuit, duties[0])
    if comparator:
        modulator = _peak_current(comparator, duties, period, folder)
    else:
        modulator = _pwm(duties, period, centred, folder)
    stage = _stage(circuit, i1, i2, senses_switch=bool(comparator))
    netlist = NETLIST.format(
        c=circuit,
        parts="\n".join([*supply_cards(circuit, i1), *stage, *output_cards(circuit, output)]),
        modulator=modulator,
        saved=" i(V7)" * circuit.current_sense,
        tolerance=1e-4 if comparator else 1e-5,  # any tighter, and it loses a SEPIC's anode
        high=GATE_VOLTS,
        threshold=GATE_VOLTS / 2,
        edge=EDGE_PERIODS * period,
        step=period / steps_per_period,
        stop=len(duties) * period,
    )
    (folder / "converter.cir").write_text(netlist, encoding="ascii")
    command = [ngspice, "-b", "-r", "converter.raw", "converter.cir"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=600)
    values = (folder / "converter.raw").read_bytes().partition(b"Binary:\n")[2]
    return Waveforms(*np.frombuffer(values).reshape(-1, 3 + circuit.current_sense).T)


def _pwm(duties, period, centred, folder):
    rises = np.arange(len(duties)) + centred * (1 - np.asarray(duties)) / 2
    edges = ["0 0s\n"] * centred
    edges += (
        f"{rise * period:.12e} 1s\n{(rise + duty) * period:.12e} 0s\n"
        for rise, duty in zip(rises, duties, strict=True)
    )
    (folder / "edges.txt").write_text("".join(edges), encoding="ascii")
    return "A1 [logic] edges"


def _peak_current(comparator, commands, period, folder):
    least, largest = comparator.least_duty, comparator.largest_duty
    phases = {0: "1s 1s 0s", least: "0s 0s 0s", largest: "0s 0s 1s", 0.99: "0s 1s 0s"}
    edges, levels = [], []
    for k, command in enumerate(commands):
        edges += (f"{(k + at) * period:.12e} {pins}\n" for at, pins in phases.items())
        for at in 0, 0.98:
            amps = command * comparator.full_scale - at * comparator.ramp
            levels.append(f"{(k + at) * period:.12e} {amps:.9e}\n")
    (folder / "edges.txt").write_text("".join(edges), encoding="ascii")
    (folder / "levels.txt").write_text("".join(levels), encoding="ascii")
    return PEAK_CURRENT.format(gain=200 / comparator.full_scale, lag=5e-4 * period)


def supply_cards(c, current):
    if not c.input_inductance:
        return [f"V1 in 0 {c.input_voltage}"]
    volts = c.input_voltage - current * c.input_inductor_resistance
    return [
        f"V1 supply 0 {c.input_voltage}",
        f"L3 supply winding {c.input_inductance} ic={current}",
        f"R6 winding in {c.input_inductor_resistance}",
        f"R7 in filter {c.input_capacitor_resistance}",
        f"C3 filter 0 {c.input_capacitance} ic={volts}",
    ]


def _stage(c, i1, i2, senses_switch):
    nodes = POWER_STAGES[c.topology]
    (start, end), (anode, cathode) = nodes["inductor"].split(), nodes["rectifier"].split()
    yield from _inductor(c, start, i1)
    if c.current_sense:
        yield f"V7 shunt {end} 0"
    yield f"R1 a {'shunt' if c.current_sense else end} {c.inductor_resistance}"
    drain, source = nodes["switch"].split()
    if senses_switch:
        yield f"V5 {drain} channel 0"
    yield f"S1 {'channel' if senses_switch else drain} {source} gate 0 switch"
    if c.synchronous:
        yield f"S2 {anode} {cathode} 0 gate complement"
    elif c.diode_drop:
        yield f"D1 {anode} junction rectifier\nV2 junction {cathode} {c.diode_drop}"
    else:
        yield f"D1 {anode} {cathode} rectifier"
    if c.topology == "sepic":
        yield SEPIC_PARTS.format(c=c, i2=i2)


def _inductor(c, start, current):
    """From `start` to node a. With saturation, a plain inductor's current stands for the flux."""
    if not c.saturation_current:
        return [f"L1 {start} a {c.inductance} ic={current}"]
    rated = c.saturation_current * 7 / 8
    roots = np.roots([1 / 7, 0, 1, -current / rated])
    flux = rated * roots[np.abs(roots.imag).argmin()].real
    x = f"(i(V3)/{rated})"
    cubic = f"abs({x})<sqrt(21) ? {x}*{x}*{x}/7 : sgn({x})*(9*abs({x})-6*sqrt(21))"
    return [
        f"V3 {start} core 0",
        f"L1 core a {c.inductance} ic={flux}",
        f"B1 {start} a i={rated}*({cubic})",
    ]


def output_cards(c, volts):
    yield f"C1 esr 0 {c.capacitance} ic={volts}\nR3 out esr {c.capacitor_resistance}"
    if c.second_capacitance:
        yield f"C4 bank 0 {c.second_capacitance} ic={volts}"
        yield f"R8 out bank {c.second_capacitor_resistance}"
    if c.battery_voltage:
        yield f"V4 cells 0 {c.battery_voltage}\nR9 out cells {c.battery_resistance}"
    if (load := c.active_load) is None:
        yield f"R4 out 0 {c.load}"
        return
    amps, held = load.voltage / c.load, f"max(v(out),{load.knee})"
    active = f"{load.current_share * amps}+{load.power_share * amps * load.voltage}/{held}"
    yield f"B2 out 0 i=({active})*v(out)/{held}+v(out)*{(1 - load.share) / c.load}"


def _steady_state(circuit, duty):
    """Valley currents and mean output, from the balance of power."""
    source, off = circuit.input_voltage, 1 - duty
    ratio = {"boost": 1 / off, "buck": duty, "sepic": duty / off}[circuit.topology]
    first = 1 if circuit.topology == "buck" else ratio  # amps in each inductor, per amp of load
    second = 1 if circuit.topology == "sepic" else 0
    load = source * ratio / (circuit.load + circuit.inductor_resistance * (first**2 + second**2))
    output = load * circuit.load
    across = source - output if circuit.topology == "buck" else source
    flux = across * duty / circuit.switching_frequency
    i1 = first * load - flux / circuit.inductance / 2
    i2 = load - flux / circuit.second_inductance / 2 if second else 0
    return i1, i2, output
