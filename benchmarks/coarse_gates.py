"""By how much a gate that is sampled coarsely can raise the gains.

    python -m benchmarks.coarse_gates

Random gates, of 10 to 120 samples a period, are decoded as `station design` decodes them. A fit
of the true duty to the decoded one should have a slope of 1: gains rise as that slope falls.
"""

import contextlib

import numpy as np

from judges.gates import sampled_gate
from station.engine.errors import DesignError
from station.waveform import decode_gate
from station.waveform.duty import excitation_doubt, expected_duty

GATES = 500


def excess_of_the_gains(random):
    period = np.exp(random.uniform(np.log(10), np.log(120)))
    if random.random() < 0.25:  # nearly in step with the samples
        period = round(period) * (1 + random.choice([1e-4, 1e-3, 1e-2]))
    count, amplitude = random.choice([1500, 4000]), random.choice([0.005, 0.01, 0.02])
    is_prbs = random.random() < 0.75
    excitation = random.choice([-1, 1], count) if is_prbs else random.standard_normal(count)
    duty = random.uniform(0.3, 0.7) + amplitude * excitation
    shape = random.choice(["ramp", "ramp", "ringing"])
    volts, starts = sampled_gate(
        duty,
        period,
        random.choice(["trailing", "trailing", "leading", "centre"]),
        edge=np.exp(random.uniform(np.log(0.01), np.log(1.5))) / (3 if shape == "ringing" else 1),
        shape=shape,
        noise=random.choice([0, 0.04, 0.15]),
    )
    pwm = decode_gate(volts)
    decoded = expected_duty(pwm)
    true = duty[np.argmin(np.abs(starts - pwm.starts[0])) :][: len(decoded)]
    doubt = excitation_doubt(pwm)
    allowance = 1 - min(doubt, 0.5) if doubt > 0.05 else 1
    return allowance / np.polyfit(decoded[: len(true)], true, 1)[0] - 1


def main():
    excesses = []
    for seed in range(GATES):
        with contextlib.suppress(DesignError):
            excesses.append(excess_of_the_gains(np.random.default_rng(seed)))
    print(f"{GATES - len(excesses)} of {GATES} refused. Gains too high, in the others, by:")
    for name, share in ("median", 0.5), ("95%", 0.95), ("99%", 0.99), ("worst", 1):
        print(f"{name:>7} {np.quantile(excesses, share):+.1%}")


if __name__ == "__main__":
    main()
