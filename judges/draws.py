"""Random part values, to the three digits that a person would type."""

import math


def rounded(value):
    return float(f"{value:.3g}")


def between(rng, low, high):
    return rounded(math.exp(rng.uniform(math.log(low), math.log(high))))
