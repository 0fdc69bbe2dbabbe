"""What `station verify` held a loop to, in the words of both the terminal and the page."""

import math
from collections.abc import Iterator

from station import readable
from station.results.result import Check, Verification

HEADER = "", "Found", "Limit", "Outcome"

_FIGURES = {
    # a check's name: its label, and its number's format
    "output": ("Output", "{:.4g}"),
    "current": ("Current", "{:.3g}"),
    "crossover": ("Crossover", ""),
    "phase-margin": ("Phase margin", "{:.1f}"),
    "gain-margin": ("Gain margin", "{:.1f}"),
    "ms": ("Ms", "{:.3f}"),
    "ms-corners": ("Ms at corners", "{:.2f}"),
    "duty-noise": ("Command noise, rms", "{:.2g}"),
}
_OUTCOMES = {"failed": "FAILED", "not-checked": "not checked"}


def heading(measured: Verification) -> str:
    where = ", on the simulated board" * measured.simulated
    return f"Measured on the running loop{where}, {measured.time:%Y-%m-%d %H:%M:%S %z}"


def rows(measured: Verification) -> Iterator[tuple[str, str, str, str]]:
    for check in measured.checks:
        label, pattern = _FIGURES[check.name]
        unit = check.unit if check.unit in ("", "°") else f" {check.unit}"
        found = readable.figure(check.value, pattern) + unit * math.isfinite(check.value)
        if check.name == "crossover":
            found = readable.si(check.value, check.unit)
        elif check.name == "ms":
            found += f" ± {measured.deviation:.3f}"
        elif check.name == "ms-corners":
            found = readable.ms(check.value) if check.most else "not judged"
        found += ", predicted" * check.is_predicted
        yield label, found, _limit(check, unit), _OUTCOMES.get(check.outcome, check.outcome)


def _limit(check: Check, unit: str) -> str:
    if check.least is not None and check.most is not None:
        return f"{check.least:.4g} to {check.most:.4g}{unit}"
    if check.least is not None:
        return f"≥ {check.least:.4g}{unit}"
    return "none" if check.most is None else f"≤ {check.most:.4g}{unit}"
