"""Switched converters solved by ngspice, as a judge that shares no code with the simulator."""

import subprocess
from typing import NamedTuple

import numpy as np
from scipy.signal import max_len_seq

GATE_VOLTS = 5.0
EDGE_PERIODS = 1e-3

POWER_STAGES = {
    "boost": """
L1 in a {c.inductance} ic={i1}
R1 a drain {c.inductor_resistance}
S1 drain 0 gate 0 switch
D1 drain out rectifier""",
    "buck": """
S1 in node gate 0 switch
D1 0 node rectifier
L1 node a {c.inductance} ic={i1}
R1 a out {c.inductor_resistance}""",
    "sepic": """
L1 in a {c.inductance} ic={i1}
R1 a drain {c.inductor_resistance}
S1 drain 0 gate 0 switch
C2 drain anode {c.coupling_capacitance} ic={c.input_voltage}
* A token leak, without which the solver loses the drain when the switch opens.
R5 drain 0 1e5
L2 0 b {c.second_inductance} ic={i2}
R2 b anode {c.inductor_resistance}
D1 anode out rectifier""",
}

# The gate is a digital source: ngspice's PWL source takes time that grows as its length squared.
NETLIST = """{c.topology}
V1 in 0 {c.input_voltage}{stage}
C1 esr 0 {c.capacitance} ic={output}
R3 out esr {c.capacitor_resistance}
R4 out 0 {c.load}
A1 [logic] edges
A2 [logic] [gate] driver
.model edges d_source(input_file="edges.txt")
.model driver dac_bridge(out_low=0 out_high={high} t_rise={edge} t_fall={edge})
.model switch sw(vt={threshold} ron=1e-4 roff=1e7)
.model rectifier d(n=0.01 is=1e-9 rs=1e-4)
.options method=gear reltol=1e-5
.save v(gate) v(out)
.tran {step} {stop} 0 {step} uic
.end
"""


class Waveforms(NamedTuple):
    """At ngspice's own, uneven, time steps. Period k starts at k / switching_frequency."""

    time: np.ndarray
    gate: np.ndarray
    output: np.ndarray


def prbs_duties(duty, amplitude, bits, periods, rest=0):
    """`rest` periods at `duty`, then `periods` of a repeating PRBS about it."""
    signs = np.resize(2.0 * max_len_seq(bits)[0] - 1, periods)
    return duty + amplitude * np.concatenate([np.zeros(rest), signs])


def solve(ngspice, circuit, duties, folder, start=None, steps_per_period=20):
    """Run a `Circuit` with one trailing-edge pulse for each duty.

    `start` is (first current, second current, output); by default, the continuous-conduction
    steady state of the first duty, which leaves little to settle.
    """
    period = 1 / circuit.switching_frequency
    i1, i2, output = start or _steady_state(circuit, duties[0])
    edges = (f"{k * period:.12e} 1s\n{(k + d) * period:.12e} 0s\n" for k, d in enumerate(duties))
    (folder / "edges.txt").write_text("".join(edges), encoding="ascii")
    netlist = NETLIST.format(
        c=circuit,
        stage=POWER_STAGES[circuit.topology].format(c=circuit, i1=i1, i2=i2),
        output=output,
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
    return Waveforms(*np.frombuffer(values).reshape(-1, 3).T)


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
