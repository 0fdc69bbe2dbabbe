"""ngspice as the plant of a loop, for the stages of judges/spice_stages.py."""

import os
import subprocess
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from judges import spice, spice_library, spice_stages
from judges.plants import polynomials
from judges.spice_library import GATE_VOLTS, Board, Program
from station.tuning.rig.simulation import circuit_of, peripherals_of

ADC_FILTER_PERIODS = 0.15
PULSE_EDGE_PERIODS = 2e-3
"""On a steeper pulse, the program loses a full bridge."""
SIGNAL = 0.005
"""The rms of the signal that measures Ms, as a share of the command."""
KICK, KICK_STEPS = 0.05, 8
"""A share of the command, for so many steps: it rings a loop that a soft start has left quiet."""

# With ngspice's own abstol, vntol and chgtol, a centre-tapped rectifier stops it within a few
# periods. With a reltol of 1e-4, the diodes' currents are too rough for a small signal.
DECK = """{topology}
{parts}
Ebuffer buffered 0 out 0 1
Rfilter buffered filtered 1
Cfilter filtered 0 {filter_seconds}
{gates}
.model switch sw(vt={threshold} ron={ohms} roff=1e7)
.model complement sw(vt=-{threshold} ron={ohms} roff=1e7)
.model rectifier d(n=0.01 is=1e-9 rs=1e-5)
.options method=gear reltol=1e-5 abstol=1e-5 vntol=1e-4 chgtol=1e-7 itl4=100 rshunt=1e7
.save v(out) v(filtered){saved}"""


def _deck(circuit, gates, saved=""):
    parts = (
        spice.supply_cards(circuit, 0),
        spice_stages.cards(circuit),
        spice.output_cards(circuit, 0),
    )
    return DECK.format(
        topology=circuit.topology,
        parts="\n".join(card for cards in parts for card in cards),
        filter_seconds=ADC_FILTER_PERIODS / circuit.switching_frequency,
        gates=gates,
        threshold=GATE_VOLTS / 2,
        ohms=dict(circuit.parameters).get("switch_resistance") or 1e-5,
        saved=saved,
    )


def _run(library, circuit, comparator, divider, program):
    deck = _deck(circuit, "Vgate gate 0 external\nVlag lag 0 external", " i(V5)" * bool(comparator))
    if c := comparator:
        comparator = c.full_scale, c.ramp, c.least_duty, c.largest_duty
    board = Board(circuit.topology, 1 / circuit.switching_frequency, divider, comparator)
    return spice_library.run(library, deck, board, program)


def open_loop(library, circuit, commands, comparator=None):
    """Times and output volts from rest, with one command for each nominal period."""
    first = float(commands[0])
    signal = (np.append(commands[1:], commands[-1]) / first - 1).tolist()
    program = Program([0], [1], [0] * len(signal), signal, first, (first, first))
    run = _run(library, circuit, comparator, 1, program)
    return np.array(run.time), np.array(run.output)


def periods_per_second(ngspice, circuit, command, folder, periods=1000):
    """Of the program ngspice by itself, with no Python in its way. A period is nominal."""
    period = 1 / (command if circuit.topology == "llc" else circuit.switching_frequency)
    edge, step = (
        PULSE_EDGE_PERIODS * period,
        spice_library.longest_step(circuit.topology, period),
    )
    gates = "\n".join(
        f"V{node} {node} 0 pulse(0 {GATE_VOLTS} {edge + high * period} {edge} {edge} "
        f"{(low - high) * period - edge} {period})"
        for node, (high, low) in zip(
            ("gate", "lag"), spice_stages.pulses(circuit.topology, command), strict=False
        )
    )
    analysis = f"\n.tran {step} {periods / circuit.switching_frequency} 0 {step} uic\n.end\n"
    (folder / "timed.cir").write_text(_deck(circuit, gates) + analysis, encoding="ascii")
    before = os.times()
    arguments = [ngspice, "-b", "-r", "timed.raw", "timed.cir"]
    subprocess.run(arguments, cwd=folder, check=True, capture_output=True, timeout=600)
    after = os.times()
    return periods / (sum(after[2:4]) - sum(before[2:4]))


class Settling(NamedTuple):
    """Of the ADC's samples at the end of a run, as shares of the setpoint."""

    error: float
    swing: float
    """From peak to peak, beyond the ripple that an ADC out of step with the switching sees."""

    @property
    def regulates(self):
        return abs(self.error) < 0.002 and self.swing < 0.002


class Loop:
    """A compensator on a bench's stage, behind the ADC's filter and one control period of delay.

    Each run starts cold: the setpoint rises over `steps` control periods, and is held as long.
    """

    def __init__(self, library, bench, controller, steps=800):
        if bench.simulation.adc_trigger != "timer":
            raise ValueError("this loop's ADC samples by its timer only")
        self.library, self.steps = library, steps
        self.circuit, self.comparator = circuit_of(bench), peripherals_of(bench).comparator
        self.divider, self.volts = bench.simulation.control_divider, bench.converter.output_voltage
        unit = 180 if bench.converter.control == "phase" else 1
        self.limits = tuple(limit / unit for limit in bench.command_range)
        num, den = polynomials(controller)
        self.num, self.den = num / unit / den[0], np.polydiv(den / den[0], [1, -1])[0]

    def _run(self, shares):
        """`shares` of the command are added to it once the start is over."""
        signal = np.concatenate([np.zeros(2 * self.steps), shares])
        setpoints = self.volts * np.minimum(np.arange(len(signal)) / self.steps, 1)
        start = self.limits[self.circuit.topology == "llc"]
        lists = (each.tolist() for each in (self.num, self.den, setpoints, signal))
        program = Program(*lists, start, self.limits)
        return _run(self.library, self.circuit, self.comparator, self.divider, program)

    def ms(self, length=1024):
        """The peak of the command's response to a signal that is added to it, of this period."""
        lines = np.unique(np.geomspace(1, length // 2 - 1, 60).astype(int))
        spectrum = np.zeros(length // 2 + 1, complex)
        spectrum[lines] = np.exp(2j * np.pi * np.random.default_rng(0).random(len(lines)))
        wave = np.fft.irfft(spectrum)
        run = self._run(np.tile(SIGNAL * wave / wave.std(), 2)[length // 2 :])
        commands, added = (np.fft.rfft(each[-length:])[lines] for each in (run.commands, run.added))
        between = CubicSpline(np.log(lines), commands / added)
        return float(np.abs(between(np.linspace(0, np.log(lines[-1]), 2000))).max())

    def settling(self):
        """After the start and a kick of the command."""
        run = self._run(np.where(np.arange(self.steps) < KICK_STEPS, KICK, 0))
        last = self.steps // 4
        samples = np.array(run.samples[-last:]) / self.volts
        swing = np.ptp(samples)
        if self.circuit.topology == "llc":
            time, output = np.array(run.time), np.array(run.output)
            swing -= np.ptp(output[time > time[-1] - 1 / run.commands[-1]]) / self.volts
        return Settling(samples.mean() - 1, max(swing, 0))
