"""Numbers as people read them, for the terminal, reports and exports alike."""

import math

from station.engine.analysis.assessment import Assessment
from station.engine.structures.controller import Compensator

ABSENT = "none"

_PREFIXES = {-9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M"}
_IN_ASCII = str.maketrans(
    {"µ": "u", "°": " deg", "Ω": "ohm", "≤": "<=", "≥": ">=", "±": "+/-", "−": "-", "·": "*"}
)


def si(value: float | None, unit: str, digits: int = 3) -> str:
    """4.2e-4 and "s" give "420 µs"."""
    if value is None or not math.isfinite(value):
        return ABSENT
    value = float(f"{value:.{digits}g}")
    exponent = min(max(3 * math.floor(math.log10(abs(value) or 1) / 3), -9), 6)
    return f"{value / 10**exponent:g} {_PREFIXES[exponent]}{unit}"


def figure(value: float | None, pattern: str = "{:.2f}") -> str:
    return pattern.format(value) if value is not None and math.isfinite(value) else ABSENT


def gains(controller: Compensator) -> dict[str, str]:
    """The terms that this type of controller has: a PID's gains, or else its polynomials."""
    if controller.kp is None:
        # The integrator lives in small sums of these, so they need more digits than a gain.
        sides = {"num": controller.num, "den": controller.den}
        return {name: " ".join(f"{x:.10g}" for x in side) for name, side in sides.items()}
    names = ("kp", "ki", "kd", "alpha")[: len(controller.type)]
    return {name: f"{getattr(controller, name):.5g}" for name in names}


def gains_line(controller: Compensator) -> str:
    return "  ".join(f"{name} {value}" for name, value in gains(controller).items())


def ms(value: float) -> str:
    return f"{value:.2f}" if math.isfinite(value) else "unstable"


def margins(crossover_hz: float, phase_deg: float, gain_db: float) -> dict[str, str]:
    return {
        "Crossover": si(crossover_hz, "Hz"),
        "Phase margin": figure(phase_deg, "{:.0f}°"),
        "Gain margin": figure(gain_db, "{:.1f} dB"),
    }


def loop_figures(loop: Assessment, gain_unit: str = "duty/V") -> dict[str, str]:
    figures = {
        "Ms, predicted": figure(loop.ms),
        "Ms, upper bound": figure(loop.ms_bound),
        **margins(loop.crossover_hz, loop.phase_margin_deg, loop.gain_margin_db),
        "Load-step recovery": si(loop.recovery_time, "s"),
        "Settling to 2%": si(loop.settling_time, "s"),
        "Overshoot": figure(loop.overshoot, "{:.1%}"),
        "Effort": f"{figure(loop.effort, '{:.3g}')} {gain_unit}",
    }
    return figures if loop.stable else dict.fromkeys(figures, "unstable")


def plain_symbols(text: str) -> str:
    """The symbols of units and formulas in ASCII, which every console can show."""
    return text.translate(_IN_ASCII)
