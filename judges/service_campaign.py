"""A converter's life in service, with no host: seeded upsets and faults, and what must hold.

Each stage is tuned once by `station tune`. A run boots a board on that flash image, in simulated
time and without threads, so a seed gives the same run everywhere.
"""

import contextlib
import math
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import station
from drivers.sim.board import Board, BoardDesign, PortOptions
from drivers.sim.cable import Cable
from drivers.sim.faults import SHORT_OHMS
from drivers.sim.flash import Flash
from drivers.sim.stage import Peripherals, charge_output, rewire
from firmware_iface.protocol import Mode, Trip
from judges.benches import live, write_bench
from judges.plants import CONVERTERS, Converter
from station.bench.file import read_bench
from station.tuning.rig.simulation import ADC_HEADROOM, circuit_of

STAGES = {
    "boost 24 V": CONVERTERS["boost-12v"],
    "boost 48 V": Converter("boost", 20, 0.59, 47e-6, 0.03, 100e-6, 16, 200e3),
    "sepic 19 V": CONVERTERS["sepic-up"],
    "buck 12 V": Converter("buck", 24, 0.5, 100e-6, 0.05, 47e-6, 6, 100e3),
    "buck 3.3 V": Converter("buck", 12, 0.28, 10e-6, 0.02, 220e-6, 1.1, 250e3),
}
CURRENT_LIMIT = 3
"""Of the rated current, which is the (input) inductor's mean at full load."""
LOWEST_INPUT = 0.8
"""Of the nominal one. The duty limit and the lockout are set for it, as the guide asks."""
OVERSHOOT = 1.1
"""Of the trip level."""
REGULATION, WILD_SAMPLE = 0.01, 0.01
"""Of the setpoint."""
RECOVERY_S = 4.0
AFTERMATH_S = 6.0
"""Eight restarts wait 2 s in all at the longest delay, and at light load each takes 0.45 s."""
NO_LOAD = 1e-3
"""Of the full load: what a divider and leakage draw."""


class Life:
    """A board, with the means to disturb it and the extremes of all that it has been through."""

    def __init__(self, board, bench, load_share):
        self.board, self.stage = board, board.stage
        self.setpoint, self.limit = bench.converter.output_voltage, bench.limits.output_voltage
        self.rated_current = bench.limits.current / CURRENT_LIMIT
        self.load_share = load_share
        self.peak_output = self.reverse_current = self.moved = 0.0
        self.trips = []
        self.set_load(load_share)

    def set_load(self, share, **parts):
        rewire(
            self.stage, replace(self.board.circuit, load=self.board.circuit.load / share, **parts)
        )

    def short(self):
        self.set_load(self.board.circuit.load / SHORT_OHMS)

    def set_supply(self, share, seconds):
        """Start the supply on a ramp of this length to this share of its nominal voltage."""
        circuit = self.board.circuit
        volts = share * circuit.input_voltage
        swing = abs(volts - self.stage.supply)
        self.stage.supply_slew = max(swing, 1e-3) / (seconds * circuit.switching_frequency)
        self.stage.supply = volts

    def discharge(self):
        """Everything, the supply included, is at 0 V."""
        self.stage.supply = 0
        self.stage.state = [float(name == "one") for name in self.stage.names]

    def status(self):
        return self.board.firmware.status()

    def wait(self, seconds, until=lambda: False):
        """The main loop polls every millisecond. True if the condition came about."""
        board = self.board
        for _ in range(math.ceil(1000 * seconds)):
            board.run(round(board.control_rate / 1000))
            if board.powered:
                trip = self.status()["trip"]
                if trip and (not self.trips or self.trips[-1] != trip):
                    self.trips.append(trip)
                board.firmware.poll(round(1000 * board.time))
            if until():
                return True
        return False

    def take_extremes(self):
        """Of the output, and whether the gate rose, since the last look."""
        output, current, duty = self.stage.take_extremes()
        self.peak_output = max(self.peak_output, output[1])
        # A SEPIC's input inductor rings against its coupling capacitor after any stop, so there it
        # is the rectifier's current, whose rating is that of both inductors.
        lowest = current[0]
        if self.board.circuit.topology == "sepic":
            both = 1 + self.board.circuit.input_voltage / self.setpoint
            lowest = self.stage.lowest_rectifier_current / both
        self.reverse_current = max(self.reverse_current, -lowest)
        return output, duty[1] > 0

    def regulates(self):
        near = abs(self.stage.output / self.setpoint - 1) < REGULATION
        return near and self.status()["mode"] == Mode.CLOSED_LOOP

    def settles(self):
        """Whether it comes to regulate, and stays so for 50 ms."""
        deadline = self.board.time + RECOVERY_S
        while self.wait(deadline - self.board.time, until=self.regulates):
            if not self.wait(0.05, until=lambda: not self.regulates()):
                return True
        return False


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def mcu_reset(life, rng):
    life.board.cut_power()
    life.board.run(round(between(rng, 2e-5, 0.05) * life.board.control_rate))
    life.board.power_up()


def late_supply(life, rng):
    life.discharge()
    life.board.power_up()
    life.wait(between(rng, 0.002, 2))
    life.set_supply(1, between(rng, 0.002, 0.2))


def charged_output(life, rng):
    life.board.cut_power()
    life.wait(0.005)
    charge_output(life.stage, max(rng.uniform(0.1, 1) * life.setpoint, life.stage.output))
    life.board.power_up()


def input_dip(life, rng):
    edge = between(rng, 0.002, 0.05)
    life.set_supply(max(rng.uniform(-0.3, 0.7), 0), edge)
    life.wait(edge + between(rng, 0.002, 0.5))
    life.set_supply(1, edge)
    life.wait(edge)


def load_dump(life, rng):
    life.set_load(NO_LOAD)
    life.wait(between(rng, 0.01, 0.5))
    life.set_load(life.load_share)


def passing_short(life, rng):
    """A Boost's diode feeds a short whatever the gate does, so it gets the worst it can stop."""
    circuit = life.board.circuit
    if circuit.topology == "boost":
        amps = 0.9 * CURRENT_LIMIT * life.rated_current
        life.set_load(circuit.load * amps / circuit.input_voltage)
    else:
        life.short()
    life.wait(between(rng, 0.001, 0.15))
    life.set_load(life.load_share)


def loose_divider(life, rng):
    life.board.scale_divider(rng.choice([0, 0, 0.5]))
    life.wait(between(rng, 0.001, 0.15))
    life.board.scale_divider(1)


def wild_sample(life, rng):
    """Any reading up to the trip level; half of them near the truth, where they are least plain."""
    life.take_extremes()
    life.wait(0.02)
    (low, high), _ = life.take_extremes()
    near = life.setpoint * rng.uniform(0.92, 1.08)
    volts = near if rng.random() < 0.5 else rng.uniform(0, 0.999 * life.limit)
    life.board.firmware.spoil_sample(int(volts * life.stage.codes_per_volt))
    life.wait(0.02)
    (lowest, highest), _ = life.take_extremes()
    life.moved = max(life.moved, low - lowest, highest - high)


def noise_burst(life, rng):
    """Samples of any value, over-voltage among them, some in a row."""
    for _ in range(rng.integers(2, 20)):
        life.board.firmware.spoil_sample(int(rng.integers(life.stage.adc_codes)))
        life.board.run(int(between(rng, 1, 200)))


def off_and_on(life, rng):
    life.board.firmware.disable()
    life.board.run(round(between(rng, 2e-5, 0.05) * life.board.control_rate))
    life.board.firmware.enable()


def frozen_adc(life, rng):
    life.stage.frozen_code = int(
        rng.uniform(0.5, 0.995) * life.setpoint * life.stage.codes_per_volt
    )


def boot_with(strike):
    def boot(life, rng):
        life.discharge()
        life.board.cut_power()
        life.set_supply(1, 0.02)
        life.wait(0.05)
        strike(life, rng)
        life.board.power_up()

    return boot


def battery(life, rng):
    """Above the setpoint, so that any switching at all would discharge it."""
    life.board.cut_power()
    volts = rng.uniform(1.03, 1.25) * life.setpoint
    life.set_load(life.load_share, battery_voltage=volts, battery_resistance=0.01)
    life.wait(0.01)
    life.board.power_up()


class Event(NamedTuple):
    strike: Callable
    lasting: bool = False


def _open_divider(life, rng):
    life.board.scale_divider(0)


EVENTS = {
    "mcu reset": Event(mcu_reset),
    "late supply": Event(late_supply),
    "charged output": Event(charged_output),
    "input dip": Event(input_dip),
    "load dump": Event(load_dump),
    "passing short": Event(passing_short),
    "loose divider": Event(loose_divider),
    "wild sample": Event(wild_sample),
    "noise burst": Event(noise_burst),
    "off and on": Event(off_and_on),
    "short": Event(lambda life, rng: life.short(), lasting=True),
    "open divider": Event(_open_divider, lasting=True),
    "wrong divider": Event(lambda life, rng: life.board.scale_divider(rng.uniform(0.1, 0.7)), True),
    "frozen adc": Event(frozen_adc, lasting=True),
    "boot on a short": Event(boot_with(lambda life, rng: life.short()), lasting=True),
    "boot, divider open": Event(boot_with(_open_divider), lasting=True),
    "boot on a battery": Event(battery, lasting=True),
}
PASSING = [name for name, event in EVENTS.items() if not event.lasting]


@dataclass(frozen=True)
class Outcome:
    seed: int
    events: tuple
    """The last is the one that the seed names; an upset may have come before it."""
    board: str
    recovered: bool
    """From the first start, and from every passing upset."""
    safely_off: bool
    """After a lasting fault; True where there was none."""
    reverse_current: float
    """Of the rated current."""
    peak_output: float
    """Of the trip level."""
    moved: float
    """By a wild sample, of the setpoint."""
    trips: tuple


def violations(seen):
    if not seen.recovered:
        yield "it does not regulate again"
    if not seen.safely_off:
        yield "it still switches"
    if seen.reverse_current > 1:
        yield f"the reverse current reached {seen.reverse_current:.2f} of the rated current"
    if seen.peak_output > OVERSHOOT:
        yield f"the output reached {seen.peak_output:.2f} of its trip level"
    if seen.moved >= WILD_SAMPLE:
        yield f"one wild sample moved the output by {seen.moved:.1%}"


class Campaign:
    def __init__(self, folder, stages=tuple(STAGES)):
        self._folder, self._stages = folder, stages
        self._tuned = {}

    def run(self, seed):
        rng = np.random.default_rng(seed)
        name, synchronous = str(rng.choice(self._stages)), bool(rng.random() < 0.6)
        complete = bool(rng.random() < 0.5)
        share = between(rng, 0.01, 1) if rng.random() < 0.7 else 1.0
        events = (*map(str, rng.choice(PASSING, rng.integers(2))), list(EVENTS)[seed % len(EVENTS)])
        options = PortOptions(
            restart_delay=float(rng.choice([0.02, 0.05, 0.1])),
            names_stage=complete,
            input_lockout=LOWEST_INPUT * STAGES[name].input_voltage if complete else None,
            skip_pulses=complete and not synchronous,
        )
        board = f"{'synchronous' if synchronous else 'diode'} {name}, load {share:.2f}"
        board += ", stage named and input read" if complete else ""
        fixed_point, noise = bool(rng.random() < 0.5), rng.uniform(0.3, 1.5)
        with self.life(name, synchronous, options, share, fixed_point, noise, seed) as life:
            recovered, safely_off = life.settles(), True
            for event in (EVENTS[each] for each in events):
                event.strike(life, rng)
                if event.lasting:
                    safely_off = _ends_safely_off(life)
                else:
                    recovered &= life.settles()
            life.take_extremes()
        return Outcome(
            seed,
            events,
            board,
            recovered,
            safely_off,
            life.reverse_current / life.rated_current,
            life.peak_output / life.limit,
            life.moved / life.setpoint,
            tuple(Trip(trip).name.lower().replace("_", "-") for trip in life.trips),
        )

    @contextlib.contextmanager
    def life(self, name, synchronous, options, share=1.0, fixed_point=False, noise=0.5, seed=0):
        """A board that has just been powered up on its tuned gains."""
        bench, flash = self._tune(name)
        copy = self._folder / "flash"
        shutil.copytree(flash, copy, dirs_exist_ok=True)
        scales = ADC_HEADROOM * bench.limits.output_voltage, ADC_HEADROOM * bench.limits.current
        design = BoardDesign(*scales, 1, fixed_point, 256, Peripherals(adc_noise=noise), options)
        circuit = replace(circuit_of(bench), synchronous=synchronous)
        with contextlib.closing(Cable(False, seed)) as cable:
            yield Life(Board(circuit, design, Flash(copy), cable, seed), bench, share)

    def _tune(self, name):
        """At full load, and on a fixed-point board, whose gains the float build takes too."""
        if name not in self._tuned:
            stage, folder = STAGES[name], self._folder / name
            folder.mkdir()
            power = stage.output_voltage**2 / stage.load
            rated = power / min(stage.input_voltage, stage.output_voltage)
            lowest_input = replace(stage, input_voltage=LOWEST_INPUT * stage.input_voltage)
            highest = lowest_input.regulated(stage.output_voltage).duty + 0.03
            file = write_bench(
                folder,
                stage,
                limits={"current": CURRENT_LIMIT * float(rated), "duty": [0.05, highest]},
                experiment={"capture": "mcu"},
                simulation={"fixed_point": True},
            )
            with live(read_bench(file), folder) as (served, _):
                station.tune(served, commit=True, out=folder / "run", objective="tracking")
            self._tuned[name] = read_bench(file), folder / "flash"
        return self._tuned[name]


def _ends_safely_off(life):
    """It never switches again; or, while the fault looks like a missing supply, only in tests."""
    life.wait(0.1)
    life.wait(AFTERMATH_S, until=lambda: life.status()["trip"] and not life.status()["restarting"])
    life.take_extremes()

    def runs():
        status = life.status()
        return status["mode"] > Mode.TRIPPED and not status["waiting"]

    ran = life.wait(0.5, until=runs)
    _, switched = life.take_extremes()
    return not ran and (not switched or life.status()["restarting"] or life.status()["waiting"])
