"""Runs the simulator and ngspice through one experiment: a cold start, a rest, then a PRBS."""

from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares
from scipy.signal import lfilter

from cext.switched import Pattern
from drivers.sim.circuit import ActiveLoad, Circuit
from drivers.sim.signals import Shot
from drivers.sim.stage import Comparator, Peripherals, build_stage
from drivers.sim.wiring import Probes
from judges import spice, spice_loop

REST, PERIODS, SAMPLES_PER_PERIOD = 1500, 1000, 256
SEPIC = {"second_inductance": 100e-6, "coupling_capacitance": 10e-6}
SMALL_SEPIC = {"second_inductance": 33e-6, "coupling_capacitance": 4.7e-6}


class Case(NamedTuple):
    circuit: Circuit
    duty: float
    """Or, with a comparator, the share of its full scale; or a phase's of 180 degrees; or an LLC's
    switching period over the nominal one."""
    order: int
    """Of the dynamics that the output shows."""
    peripherals: Peripherals = Peripherals()


CASES = {
    "boost": Case(Circuit("boost", 100e3, 12, 100e-6, 0.1, 47e-6, 24), 0.5, 2),
    "boost, 300 V": Case(Circuit("boost", 50e3, 72, 2.15e-3, 0.5, 2.2e-6, 240), 0.76, 2),
    "sepic": Case(Circuit("sepic", 100e3, 12, 100e-6, 0.1, 100e-6, 12, **SEPIC), 0.5, 2),
    "buck": Case(Circuit("buck", 100e3, 24, 100e-6, 0.1, 47e-6, 6), 0.5, 2),
    "boost, discontinuous": Case(Circuit("boost", 100e3, 12, 22e-6, 0.1, 10e-6, 200), 0.3, 1),
    "sepic, discontinuous": Case(
        Circuit("sepic", 100e3, 12, 47e-6, 0.1, 22e-6, 100, **SMALL_SEPIC), 0.3, 1
    ),
    "buck, discontinuous": Case(Circuit("buck", 100e3, 24, 22e-6, 0.1, 22e-6, 100), 0.2, 1),
}


def _peak_current(name, ramp, volts=None, **parts):
    """That case in peak current mode, with a command in the middle of its DAC."""
    circuit = replace(CASES[name].circuit, **parts)
    amps = circuit.switch_current(volts or _volts(circuit))
    comparator = Comparator(2 * amps.threshold(ramp * amps.fall), ramp * amps.fall)
    return Case(circuit, 0.5, 2, Peripherals(comparator=comparator))


FLAWS = {
    "synchronous, light load": lambda c: {"synchronous": True, "load": 20 * c.load},
    "diode drop": lambda c: {"diode_drop": 0.7},
    "saturation": lambda c: {"saturation_current": {"sepic": 1.3}.get(c.topology, 2.3)},
    "second bank": lambda c: {"second_capacitance": 100e-6, "second_capacitor_resistance": 0.05},
    "input filter": lambda c: {
        "input_inductance": 22e-6,
        "input_inductor_resistance": 0.1,
        "input_capacitance": 10e-6,
        "input_capacitor_resistance": 0.3,
    },
    "constant current": lambda c: {"active_load": _active(c, current_share=1)},
    "constant power": lambda c: {"active_load": _active(c, power_share=1), "load": 4 * c.load},
    "battery": lambda c: {"battery_voltage": 0.97 * _volts(c), "battery_resistance": c.load / 3},
}
COARSE_CENTRED = Peripherals(pwm_steps=300, pwm_alignment="centre")


def _volts(circuit):
    return 24 if circuit.topology == "boost" else 12


def _active(circuit, **shares):
    return ActiveLoad(_volts(circuit), 0.7 * _volts(circuit), **shares)


PEAK_CURRENT_CASES = {
    "boost": _peak_current("boost", 0.75),
    "sepic": _peak_current("sepic", 0.75),
    "buck": _peak_current("buck", 0.75),
    "boost, little slope compensation": _peak_current("boost", 0.3, volts=30),
    "boost, discontinuous": _peak_current("boost", 0.5, inductance=15e-6, load=200),
    "sepic, constant current": _peak_current(
        "sepic", 1, active_load=ActiveLoad(12, 8, current_share=1)
    ),
    "buck, synchronous": _peak_current("buck", 0.5, synchronous=True, load=60, capacitance=10e-6),
}


def flawed(name, *flaws, **parts):
    """A case of CASES with these FLAWS and these other parts."""
    circuit = CASES[name].circuit
    for flaw in flaws:
        circuit = replace(circuit, **FLAWS[flaw](circuit))
    return CASES[name]._replace(circuit=replace(circuit, **parts))


def with_flaw(name, flaw):
    """For any of FLAW_NAMES."""
    if flaw == "centre-aligned, 300 steps":
        return CASES[name]._replace(peripherals=COARSE_CENTRED)
    if flaw != "together":
        return flawed(name, flaw)
    load = _active(CASES[name].circuit, current_share=0.3, power_share=0.3)
    case = flawed(name, "diode drop", "saturation", "second bank", "input filter", active_load=load)
    return case._replace(peripherals=COARSE_CENTRED)


FLAW_NAMES = [*FLAWS, "centre-aligned, 300 steps", "together"]


def _stage(topology, *values, **parts):
    """A `Circuit`, whose other parts are its netlist's parameters."""
    named = {field.name: parts.pop(field.name) for field in fields(Circuit) if field.name in parts}
    return Circuit(topology, *values, **named, parameters=tuple(parts.items()))


_buck_boost = partial(_stage, "buck-boost", 200e3, 12, 22e-6, 0.03, 47e-6, 6, synchronous=True)
_flyback = partial(
    _stage, "flyback", 100e3, 48, 200e-6, 0.2, turns_ratio=3, leakage_inductance=2e-6
)
_forward = partial(_stage, "forward", 200e3, 48, 10e-6, 0.01, turns_ratio=3)
_full_bridge = partial(
    _stage, "full-bridge", 100e3, 400, 30e-6, 0.02, turns_ratio=5, leakage_inductance=10e-6
)
_llc = partial(
    _stage,
    *("llc", 100e3, 400, 80e-6, 0.5, 100e-6, 2.4),
    turns_ratio=8.3,
    resonant_capacitance=33e-9,
    magnetising_inductance=400e-6,
)
_dual_bridge = partial(
    _stage, "dual-active-bridge", 100e3, 400, 220e-6, 1.5, 100e-6, turns_ratio=8.3, synchronous=True
)
_BY_PERIOD = Peripherals(sets_period=True)

LEGS_AND_WINDINGS = {
    "buck-boost, both legs": Case(_buck_boost(), 0.5, 2),
    "buck-boost, as a Buck": Case(_buck_boost(boost_leg=0), 0.6, 2),
    "buck-boost, as a Boost": Case(_buck_boost(buck_leg=0, switch_resistance=0.02), 0.4, 2),
    "flyback": Case(_flyback(100e-6, 6), 0.43, 2),
    "flyback, discontinuous": Case(_flyback(22e-6, 60, diode_drop=0.5), 0.25, 1),
    "flyback, synchronous": Case(_flyback(100e-6, 6, synchronous=True), 0.43, 2),
    "flyback, peak current": Case(
        _flyback(100e-6, 6), 0.5, 1, Peripherals(comparator=Comparator(4, 1))
    ),
    "flyback, discontinuous, peak current": Case(
        _flyback(22e-6, 60), 0.4, 1, Peripherals(comparator=Comparator(2, 0.6))
    ),
    "forward": Case(_forward(100e-6, 1, diode_drop=0.5), 0.32, 2),
    "forward, discontinuous": Case(_forward(22e-6, 20), 0.2, 1),
    "forward, synchronous": Case(_forward(100e-6, 2, synchronous=True), 0.32, 2),
    "forward, peak current": Case(
        _forward(100e-6, 1), 0.5, 1, Peripherals(comparator=Comparator(4, 0.5, largest_duty=0.48))
    ),
    "full-bridge": Case(_full_bridge(100e-6, 4, diode_drop=0.7), 0.66, 2),
    "full-bridge, discontinuous": Case(_full_bridge(10e-6, 100), 0.3, 1),
    "llc, below resonance": Case(_llc(diode_drop=0.5), 1.27, 2, _BY_PERIOD),
    "llc, above resonance": Case(_llc(), 0.81, 2, _BY_PERIOD),
    "dual-active-bridge, matched": Case(_dual_bridge(4.6), 1 / 6, 1),
    "dual-active-bridge, mismatched": Case(_dual_bridge(2.2), 0.25, 1),
}
"""These are solved by libngspice, and the rest by the program."""


class Figures(NamedTuple):
    level: float
    ripple: float
    resonance: float
    """Hertz. In discontinuous conduction the inductor's state is gone, and this is a real pole."""
    start_up_peak: float
    means: np.ndarray
    """The output over each period of the PRBS."""

    def differences(self, theirs):
        """As shares: of the first four figures, and the rms of the PRBS response's."""
        ours, reference = (each.means - each.level for each in (self, theirs))
        return (
            *(np.divide(self[:4], theirs[:4]) - 1),
            np.std(ours - reference) / np.std(reference),
        )


def compare(ngspice, case, folder, rest=REST):
    """The simulator's figures, and ngspice's."""
    circuit, steps = case.circuit, case.peripherals.pwm_steps
    duties = spice.prbs_duties(case.duty, 0.01, 9, PERIODS, rest)
    duties = np.round(duties * steps) / steps
    at_rest = build_stage(circuit)
    cold = dict(zip(at_rest.names, at_rest.state, strict=True))
    start = cold["l1"] + cold.get("excess", 0), 0, cold["c1"]
    centred = case.peripherals.pwm_alignment == "centre"
    comparator = case.peripherals.comparator
    solved = spice.solve(ngspice, circuit, duties, folder, start, 50, centred, comparator)
    ours = _figures(case, duties, rest, *simulate(circuit, duties, case.peripherals))
    return ours, _figures(case, duties, rest, solved.time, solved.output)


def compare_in_library(library, case, rest=REST, periods=PERIODS):
    """The same for a case of LEGS_AND_WINDINGS."""
    circuit, peripherals = case.circuit, case.peripherals
    duties = spice.prbs_duties(case.duty, 0.01, 9, periods, rest)
    duties = np.round(duties * peripherals.pwm_steps) / peripherals.pwm_steps
    commands = circuit.switching_frequency / duties if peripherals.sets_period else duties
    solved = spice_loop.open_loop(library, circuit, commands, peripherals.comparator)
    # A bridge's ripple ends in a jump after a steep rise, whose crest fewer samples would miss.
    ours = _figures(case, duties, rest, *simulate(circuit, duties, peripherals, 2048))
    return ours, _figures(case, duties, rest, *solved)


def simulate(circuit, duties, peripherals=None, samples=SAMPLES_PER_PERIOD):
    """Times and output volts, from rest."""
    stage = build_stage(circuit, peripherals=peripherals)
    probes = Probes(circuit.switching_frequency)
    pattern = Pattern(np.round(duties * stage.pwm_steps).astype(np.intc))
    stage.run(pattern, 1)  # a duty applies from the period after it is written
    step = 1 / (circuit.switching_frequency * samples)
    probes.start(Shot(("output",), step, len(duties) * samples, 0.0, None))
    stage.sampler = probes.sampler
    stage.run(pattern, len(duties))
    output = probes.traces()["output"].astype(float)
    return step * np.arange(len(output)), output


def _figures(case, duties, rest, time, output):
    rate = case.circuit.switching_frequency
    edges = np.arange(len(duties)) / rate
    means = rate * np.diff(np.interp(edges, time, cumulative_trapezoid(output, time, initial=0)))
    # ngspice overshoots at an odd edge, so one period alone may show too much.
    ends = np.searchsorted(time, edges[rest - 10 : rest])
    ripple = np.median([np.ptp(each) for each in np.split(output, ends)[1:-1]])
    pole = _dominant_pole(duties[rest:-1], means[rest:], case.order)
    resonance = abs(np.log(complex(pole))) * rate / (2 * np.pi)
    return Figures(means[rest:].mean(), ripple, resonance, output.max(), means[rest:])


def _dominant_pole(u, y, order):
    """Of an output-error fit, which starts from a least-squares one."""
    u = u - u.mean()
    rows = [[*-y[k - order : k][::-1], *u[k - order : k + 1], 1.0] for k in range(order, len(y))]
    start = np.linalg.lstsq(np.array(rows), y[order:])[0][:order]

    def misfit(denominator):
        drives = [np.r_[np.zeros(lag), u][: len(u)] for lag in range(order + 1)]
        responses = lfilter([1], [1, *denominator], [*drives, *np.eye(order, len(u))])
        basis = np.column_stack([*responses, np.ones(len(u))])
        return y - basis @ np.linalg.lstsq(basis, y)[0]

    return max(np.roots([1, *least_squares(misfit, start, method="lm").x]), key=abs)
