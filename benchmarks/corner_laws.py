"""Corners by the laws, by the circuit and by scaling. Run: python -m benchmarks.corner_laws

The same gains are predicted both ways, and judged on the switched stage with its flaws. Gains for
the topology "other" are designed and judged too.
"""

import argparse
import math
import sys
import time
from dataclasses import replace

import numpy as np

import station
from judges.current_mode_benches import peak_current_bench
from judges.flawed_benches import random_bench, true_ms_corners
from judges.plants import usual_record
from judges.true_loop import true_plant
from station.bench.schema import Bench
from station.engine.converter.circuit_corners import circuit_corners
from station.engine.lti.population import Controllers, peaks

FAMILIES = {
    "Boost and Buck": lambda seed: random_bench(seed, ("boost", "buck")[seed % 2]),
    "SEPIC": lambda seed: random_bench(seed, "sepic"),
    "Near the edge of conduction": lambda seed: random_bench(seed, near_the_edge=True),
    "Peak current mode": peak_current_bench,
}


def judge(keys, seed):
    """The truth, both predictions, the circuit's time in designs, and the truth for "other"."""
    bench = Bench.model_validate(keys)
    stage = bench.converter
    plant = true_plant(bench)
    if plant.least_damping <= 0:
        return None  # it could not be recorded in open loop
    record = replace(
        usual_record(plant.as_plant(stage.output_voltage), 30, seed),
        u_unit=stage.voltage_loop.u_unit,
        input_voltage=bench.simulation.input_voltage,
        switching_frequency=stage.switching_frequency,
    )
    start = time.process_time()
    result = station.design(record, topology=stage.topology)
    designed, gains = time.process_time(), Controllers.of(result.controller)
    found = [peaks(gains, x.response) for x in circuit_corners(result.design.plants[0], 0.2, 0.1)]
    ratio = (time.process_time() - designed) / (designed - start)
    by_circuit = max((x.ms[0] if x.stable[0] else math.inf for x in found), default=math.nan)
    truth = true_ms_corners(bench, result.controller)
    other = true_ms_corners(bench, station.design(record, topology="other").controller)
    return truth, result.robustness.ms_corners, by_circuit, ratio, other


def tally(predicted, truth):
    ratio = predicted / truth
    return f"{sum(abs(ratio - 1) <= 0.05)}; {sum(ratio < 0.95)}; {sum(ratio > 1.25)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=230_000)
    parser.add_argument("--count", type=int, default=12)
    arguments = parser.parse_args()
    print("Each prediction: within 5% of the truth; more than 5% low; more than 25% high.")
    print('| Stages | Judged | Laws | Circuit | Its time, in designs | "other": above 2.1; worst |')
    for name, bench in FAMILIES.items():
        rows = []
        for seed in range(arguments.first, arguments.first + arguments.count):
            try:
                row = judge(bench(seed), seed)
            except (station.DesignError, ValueError) as error:
                row = None
                print(name, seed, error, file=sys.stderr)
            print(name, seed, row and np.round(row, 2), file=sys.stderr, flush=True)
            rows += [row] * bool(row)
        truth, laws, circuit, ratio, other = np.transpose(rows)
        figures = tally(laws, truth), tally(circuit, truth), f"{np.median(ratio):.1f}"
        scaled = f"{sum(other > 2.1)}; {other.max():.2f}"
        print("|", " | ".join([name, str(len(rows)), *figures, scaled]), "|", flush=True)


if __name__ == "__main__":
    main()
