"""A whole tuning run on a random bench with a data sheet, and the hand model's verdict on it."""

from itertools import product
from typing import NamedTuple

import numpy as np
import tomli_w

import station
from judges.hand_model import Truth
from station.engine.data.sweep import Sweep
from station.runs import RunFolder

OMEGA = np.geomspace(3e-6, 3.1, 200)
SCATTER = 0.01
"""Of an analyser's points."""
_WITH_LAWS = "boost", "sepic", "buck"
"""For any other, a design from five points with no circuit takes minutes."""


class Outcome(NamedTuple):
    """Each ratio is the station's figure over the true one, unless it says otherwise."""

    refusal: str = ""
    message: str = ""
    points: int = 0
    ms: float = np.nan
    """The true worst over the range, over the limit."""
    predicted_ms: float = np.nan
    dip: float = np.nan
    dip_missed: float = np.nan
    """The true dip, over the least limit that would be reported as met. So too the recovery."""
    recovery_missed: float = np.nan
    inductance: float = np.nan
    capacitance: float = np.nan
    """Of all the output's banks."""
    error: float = np.nan
    """The load step's, over that of a design from the extremes."""
    extremes_ms: float = np.nan
    """As `ms`, of that design."""
    is_warned: bool = False
    """Of a circuit that does not fit, or of a part that is far from its marking."""


def judge(keys, folder, with_extremes=True):
    path = folder / "bench.toml"
    path.write_text(tomli_w.dumps(keys), encoding="utf-8")
    try:
        result = station.tune(path, commit=True, out=folder / "run")
    except station.StationError as error:
        return Outcome(error.kind, str(error))
    found = verdict(keys, result)
    is_quick = keys["converter"]["topology"] in _WITH_LAWS
    if not (with_extremes and is_quick and (other := from_the_extremes(keys, result))):
        return found
    truth = Truth(keys)
    return found._replace(
        error=_error(truth, result.controller) / _error(truth, other),
        extremes_ms=truth.worst_ms(other)[0] / result.robustness.ms_limit,
    )


def verdict(keys, result):
    truth, parts = Truth(keys), keys["simulation"]
    ms, steps = truth.worst_ms(result.controller)[0], truth.steps(result.controller).values()
    promised = {each.name: each for each in result.design.sheet.promises}
    dip = max(step.dip for step in steps)
    recovery = max(step.recovery(0.02 * truth.setpoint) for step in steps)
    banks = "capacitance", "second_capacitance", "second_stage_capacitance"
    fitted, true = (sum(x.get(bank, 0) for bank in banks) for x in (result.twin.parts, parts))
    return Outcome(
        points=len(result.design.plants),
        ms=ms / result.robustness.ms_limit,
        predicted_ms=result.robustness.ms_range / ms,
        dip=result.performance.dip / dip,
        dip_missed=dip / promised["dip"].bound,
        recovery_missed=recovery / (promised["recovery"].bound + result.sample_time),
        inductance=result.twin.parts["inductance"] / parts["inductance"],
        capacitance=fitted / true,
        is_warned=any("circuit misses" in x or "its marking" in x for x in result.warnings),
    )


def from_the_extremes(keys, result):
    """A design with no circuit, from the run's first record and a clean sweep at each corner of the
    range. No bench measures a light load so well. None if it is refused."""
    truth, promised, rng = Truth(keys), keys["requirements"], np.random.default_rng(0)
    sweeps, hertz = [], OMEGA / (2 * np.pi * result.sample_time)
    for point in product(promised["input_voltage"], promised["output_current"]):
        noise = 1 + SCATTER * rng.standard_normal((len(OMEGA), 2)) @ [1, 1j]
        values = truth.plant(*point).response(OMEGA) * noise
        sweeps.append(Sweep(hertz, values, result.sample_time, 0, "", result.loop))
    record, wanted = RunFolder.open(result.run).records()[0], result.design.specification
    options = {"topology": wanted.topology, "line_tolerance": 0, "effort": wanted.effort}
    try:
        return station.design(record, *sweeps, **options).controller
    except station.DesignError:
        return None


def _error(truth, controller):
    """Volt-seconds after the stated step, either way, on the worse end of the line."""
    promised = truth.keys["requirements"]
    steps = promised["load_step"], promised["load_step"][::-1]
    return max(
        truth.load_step(controller, volts, *step, rounded=False).iae
        for volts, step in product(promised["input_voltage"], steps)
    )
