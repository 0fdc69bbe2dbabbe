"""Seeded default designs and tuning runs, judged at the true corners of line and parts."""

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomli_w

import station
from judges import flawed_benches
from judges.corners import best_regulator, open_loop_step, step_iae, true_margins, worst_corner_ms
from judges.plants import random_converter, true_ms, usual_record


@dataclass(frozen=True)
class Verdict:
    seed: int
    topology: str
    refusal: str = ""
    ms: float = math.nan
    """This and the next two are the truth."""
    ms_corners: float = math.nan
    phase_margin: float = math.nan
    predicted_corners: float = math.nan
    iae_ratio: float = math.nan
    """After a load step, over the least that the limits allow."""
    failures: int = 0
    """The corners at which the firmware does not regulate."""


def random_case(seed):
    """Every twelve seeds cover 10, 20 and 30 dB, open and closed loop, PI and PID."""
    rng = np.random.default_rng(seed)
    converter, delay = random_converter(rng), rng.choice([0, 0.5, 1, 1.5, 2])
    record = usual_record(converter.plant(delay), (10, 20, 30)[seed % 3], seed, seed % 2)
    return converter, delay, record, ("pid", "pi")[seed // 2 % 2]


def judge_design(seed, knows_topology=True, against_the_best=False, structure=None):
    converter, delay, record, kind = random_case(seed)
    topology = converter.topology if knows_topology else None
    try:
        result = station.design(record, controller=structure or kind, topology=topology)
    except station.DesignError as error:
        return Verdict(seed, converter.topology, error.kind)
    plant, ours, ratio = converter.plant(delay), result.controller, math.nan
    if against_the_best and true_ms(plant, ours) < math.inf:
        step, best = open_loop_step(converter, "load"), best_regulator(converter, delay, ours)
        ratio = step_iae(plant, ours, step) / step_iae(plant, best, step)
    return Verdict(
        seed,
        converter.topology,
        ms=true_ms(plant, ours),
        ms_corners=worst_corner_ms(converter, ours, delay),
        phase_margin=true_margins(plant, ours)[0],
        predicted_corners=result.robustness.ms_corners,
        iae_ratio=ratio,
    )


def judge_bench(seed, structure=None, near_the_edge=False):
    """A whole tuning run on a switched stage with the flaws of real ones."""
    bench = flawed_benches.random_bench(seed, near_the_edge=near_the_edge)
    topology = bench["converter"]["topology"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bench.toml"
        path.write_text(tomli_w.dumps(bench), encoding="utf-8")
        try:
            result = station.tune(path, commit=True, out=Path(folder) / "run", controller=structure)
        except (station.DesignError, station.DeviceError) as error:
            return Verdict(seed, topology, f"{error.kind}: {error}")
    loop = flawed_benches.true_loop(bench, result.controller)
    return Verdict(
        seed,
        topology,
        ms=loop.ms,
        ms_corners=flawed_benches.true_ms_corners(bench, result.controller),
        phase_margin=loop.phase_margin_deg,
        predicted_corners=result.robustness.ms_corners,
        failures=len(flawed_benches.corner_failures(bench, result.controller)),
    )
