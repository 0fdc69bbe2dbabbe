"""The options, instruments and experiments of a run, each with its unit."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from station import readable
from station.engine.loops import Loop
from station.json_values import json_values
from station.report.page import Table
from station.results.result import Result

Formats = Mapping[str, Callable[[Any], str]]
"""How to show a number, by its key. One that has none is a count or a ratio."""

_LABELS = {
    "ms": "Ms limit",
    "ms_corners": "Ms limit at the corners",
    "ms_estimator": "Ms estimator",
    "prbs_on": "PRBS on",
    "prbs_bits": "PRBS length",
    "pwm_steps": "PWM steps",
    "periods": "repeats recorded",
    "volts_per_count": "voltage step",
    "amps_per_count": "current step",
    "buffer_samples": "buffer",
    "serial_bytes": "serial traffic",
    "oscilloscope_bytes": "oscilloscope traffic",
}


def design_table(result: Result) -> Table:
    loop, model = result.loop, result.reference_model
    found = {
        "reference model used": model and f"{_text(model.num)} / {_text(model.den)}",
        "Ms by the Toeplitz norm": readable.figure(result.robustness.ms_toeplitz, "{:.3f}"),
    }
    for name, plant in zip(result.point_names, result.design.plants, strict=True):
        if not plant.swept:
            signal, noise = (readable.si(x, loop.y_unit) for x in (plant.signal, plant.noise))
            found[f"fit of {name}"] = f"{signal} rms explained, {noise} rms left"
    formats: Formats = {
        "settling_time": _in("s"),
        "crossover": _in("Hz"),
        "phase_margin": "{:g}°".format,
        "gain_margin": "{:g} dB".format,
        "tolerance": "±{:.0%}".format,
        "line_tolerance": "±{:.0%}".format,
        "duty_noise": lambda noise: f"{loop.swing(noise)} rms",
        "effort": lambda effort: f"{effort:.3g} {loop.gain_unit}",
    }
    options = asdict(replace(result.design.specification, circuit=None, requirements=None))
    return settings_table("Design", *_renamed(loop, options | found, formats))


def setup_tables(result: Result) -> list[Table]:
    """Each group of settings, such as the limits or an experiment, gets a table of its own."""
    general, groups = {}, dict[str, Mapping[str, Any]]()
    for key, value in json_values(result.setup).items():
        if isinstance(value, dict):
            groups[key.capitalize()] = value
        elif isinstance(value, list) and all(isinstance(group, dict) for group in value):
            title = key.capitalize().removesuffix("s")
            groups |= {f"{title} {n}": group for n, group in enumerate(value, 1)}
        else:
            general[key] = value
    return [
        settings_table(title, *_in_its_words(result.loop, group))
        for title, group in ({"Set-up": general} | groups).items()
        if group
    ]


def settings_table(
    title: str, settings: Mapping[str, object], formats: Formats | None = None
) -> Table:
    return Table(title, _rows(json_values(settings), formats or {}))


def _in_its_words(loop: Loop, group: Mapping[str, Any]) -> tuple[Mapping[str, Any], Formats]:
    formats = _bench_formats(loop, group.get("prbs_on"))
    if loop.needs_the_probe:
        levels = "duty_min", "duty_max", loop.command.replace(" ", "_")
        formats = {**formats, **dict.fromkeys(levels, loop.level)}
    return _renamed(loop, group, formats)


def _renamed(
    loop: Loop, group: Mapping[str, Any], formats: Formats
) -> tuple[Mapping[str, Any], Formats]:
    """The stored keys speak of a duty, which a frequency or a phase is not."""
    if not loop.needs_the_probe:
        return group, formats
    names = {
        "duty_min": f"lowest {loop.command}",
        "duty_max": f"highest {loop.command}",
        "duty_noise": "command noise",
        "pwm_steps": f"counts for {loop.u.one}",
    }
    return (
        {names.get(key, key): value for key, value in group.items()},
        {names.get(key, key): show for key, show in formats.items()},
    )


def _bench_formats(loop: Loop, excited: str | None) -> Formats:
    measurement = _in(loop.y_unit)
    swing = measurement if excited == "setpoint" else loop.swing
    return {
        **dict.fromkeys(("setpoint", "output_voltage", "offset"), measurement),
        **dict.fromkeys(("duty", "duty_min", "duty_max", "current_command"), "{:.1%}".format),
        **dict.fromkeys(("current", "amps_per_count", "command_full_scale"), _in("A")),
        **dict.fromkeys(("serial_bytes", "oscilloscope_bytes"), _in("B", 3)),
        **dict.fromkeys(("shift", "fraction"), "{:.3g} periods".format),
        "volts_per_count": _in("V"),
        "control_rate": _in("Hz"),
        "buffer_samples": "{} samples".format,
        "prbs_bits": lambda bits: f"{2**bits - 1:,} periods ({bits} bits)",
        "amplitude": lambda amplitude: f"±{swing(amplitude)}",
        "sensor_noise": lambda noise: f"{readable.si(noise, loop.y_unit)} rms",
        "ripple": lambda gain: f"{gain:.3g} {loop.plant_unit}",
        "misfit": "{:.1%}".format,
    }


def _in(unit: str, digits: int = 4) -> Callable[[float], str]:
    return partial(readable.si, unit=unit, digits=digits)


def _rows(settings: Mapping[str, Any], formats: Formats) -> list[tuple[str, str]]:
    rows = (
        (_LABELS.get(key) or key.replace("_", " "), _text(value, formats, key))
        for key, value in settings.items()
    )
    return [(label, text) for label, text in rows if text]


def _text(value: object, formats: Formats | None = None, key: str = "") -> str:
    formats = formats or {}
    if isinstance(value, dict):
        return ", ".join(f"{label} {text}" for label, text in _rows(value, formats))
    if isinstance(value, list | tuple):
        has_words = key in formats or any(isinstance(each, str) for each in value)
        return (", " if has_words else " ").join(_text(each, formats, key) for each in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return formats[key](value) if key in formats else f"{value:.6g}"
    return "" if value is None else str(value)
