"""Two synchronous Bucks that their makers publish, each with its maker's own 3p3z.

The values are those of ST's B-G474E-DPOW1 (STM32CubeG4, Buck_VoltageMode_SW) and of Infineon's
PSOC Control C3 kit (mtb-example-ce240553).
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

import station
from judges.benches import write_bench
from judges.corners import open_loop_step
from judges.plants import Converter
from judges.true_loop import loop_of, true_plant
from station.bench.file import read_bench
from station.engine.structures.direct_form import given_compensator


class Maker(NamedTuple):
    stage: Converter
    pwm_steps: int
    b: tuple[float, ...]
    """In duty per volt."""
    a: tuple[float, ...]
    """The feedback terms, which the makers add."""
    effort: float
    """max|C·S| of the maker's loop."""
    limits: dict
    """For a design that is as robust as the maker's, or as the default."""

    @property
    def compensator(self):
        return given_compensator(self.b, [1, *np.negative(self.a)])


MAKERS = {
    "ST": Maker(
        Converter("buck", 5, 0.66, 51e-6, 0.436, 100e-6, 8.25, 200e3, 0, 0, 0.17).regulated(3.3),
        27_200,
        (1.553498603, -1.361492353, -1.547613029, 1.367377926),
        (1.521558803, -0.356458873, -0.165099930),
        4.08,
        {"ms": 1.75},
    ),
    "Infineon": Maker(
        Converter("buck", 24, 0.2, 43e-6, 0.072, 118e-6, 2.5, 300e3, 0, 0, 0.025).regulated(5),
        16_384,
        (1.112049, -1.045182, -1.11105, 1.046181),
        (1.056041, 0.005676, -0.061717),
        2.10,
        {},
    ),
}


class Figures(NamedTuple):
    crossover_hz: float
    phase_deg: float
    ms: float
    effort: float
    iae: float
    """After a load step of 1 A, in volt-periods."""


class Comparison(NamedTuple):
    theirs: Figures
    assessed: Figures
    """What `assess` says of the maker's loop, from the tuning run's record. It gives no IAE."""
    ours: Figures


def compared(maker, folder):
    """Tunes a 3p3z on the switched stage, and judges it and the maker's on that stage."""
    path = write_bench(folder, maker.stage, simulation={"pwm_steps": maker.pwm_steps})
    options = {"controller": "3p3z", "effort": maker.effort, **maker.limits}
    result = station.tune(path, commit=True, out=folder / "run", **options)
    said = station.assess(result.run, compensator=maker.compensator).performance
    theirs, ours = (_truth(maker, path, c) for c in (maker.compensator, result.controller))
    assessed = Figures(said.crossover_hz, said.phase_margin_deg, said.ms, said.effort, np.nan)
    return Comparison(theirs, assessed, ours)


def _truth(maker, path, compensator):
    plant = true_plant(read_bench(path))
    loop, size = loop_of(plant, compensator), 2**14
    omega = np.arange(1, size // 2 + 1) * 2 * np.pi / size
    c = signal.freqz(compensator.num, compensator.den, omega)[1]
    sensitivity = 1 / (1 + c * plant.response(omega))
    pulses = np.fft.irfft(np.append(0, sensitivity), size)[:6000]
    fall = signal.fftconvolve(pulses, open_loop_step(maker.stage, "load"))[:6000]
    effort = np.abs(c * sensitivity).max()
    return Figures(loop.crossover_hz, loop.phase_margin_deg, loop.ms, effort, np.abs(fall).sum())
