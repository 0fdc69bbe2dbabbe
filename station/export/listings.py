"""The forms that are read, not compiled: continuous gains, poles and zeros, the response."""

import csv
import io
import math
from dataclasses import asdict

import numpy as np

from station.engine.errors import InputError
from station.export import analog
from station.export.values import Export, Source
from station.readable import plain_symbols, si


def continuous_listing(source: Source) -> Export:
    if (pid := source.result.controller.as_pid()) is None:
        raise InputError(
            f"No PID is the same as this run's {source.result.controller.type}. Use --format "
            "poles-zeros for its analog terms.",
            "wrong-format",
        )
    gains, (u, y) = (
        analog.continuous_gains(pid, source.result.sample_time),
        source.result.loop.units,
    )
    lines = [
        "C(s) = Kp + Ki/s + Kd*s/(1 + Tf*s) = Kp*(1 + 1/(Ti*s) + Td*s/(1 + Tf*s))",
        "",
        f"Kp  {gains.kp:.6g} {u}/{y}",
        f"Ki  {gains.ki:.6g} {u}/({y}*s)",
        f"Kd  {gains.kd:.6g} {u}*s/{y}",
        f"Tf  {si(gains.tf, 's', 6)}",
        f"Ti  {si(gains.ti, 's', 6)}",
        f"Td  {si(gains.td, 's', 6)}",
        "",
        "Discretise by backward Euler, s = (z - 1)/(T*z), at the rate above. Any other method",
        "or rate makes another controller, whose Ms is not known.",
    ]
    return _listing(source, lines, asdict(gains))


def roots_listing(source: Source) -> Export:
    controller, sample_time = source.result.controller, source.result.sample_time
    zeros, poles = analog.zeros(controller, sample_time), analog.poles(controller, sample_time)
    unit = source.result.loop.gain_unit
    unity = abs(controller.integral_gain) / (math.tau * sample_time)
    is_negative = controller.integral_gain < 0
    lines = [
        *(_root_line("Zero", root) for root in zeros),
        *(_root_line("Pole", root) for root in poles),
        "",
        f"The integrator alone has a gain of 1 {unit} at {si(unity, 'Hz', 5)}.",
        *["The gain is negative: it turns the phase by 180 degrees."] * is_negative,
        "A root at z lies at |ln z|/(2*pi*T) in Hz.",
    ]
    roots = {"zeros": [*map(asdict, zeros)], "poles": [*map(asdict, poles)]}
    return _listing(
        source, lines, {**roots, "integrator_hz": unity, "sign": -1 if is_negative else 1}
    )


def response_csv(source: Source) -> Export:
    """A row for each operating point and frequency."""
    result = source.result
    columns: dict[str, list[object]] = {}
    for name, plant in zip(result.point_names, result.design.plants, strict=True):
        controller = result.controller.response(plant.omega)
        loop = controller * plant.values
        responses = {
            "controller": controller,
            "plant": plant.values,
            "loop": loop,
            "sensitivity": 1 / (1 + loop),
        }
        curves = {"frequency_hz": plant.omega / (math.tau * result.sample_time)}
        for label, response in responses.items():
            curves[f"{label}_db"] = 20 * np.log10(np.maximum(np.abs(response), 1e-15))
            curves[f"{label}_deg"] = np.degrees(np.unwrap(np.angle(response)))
        curves |= {"plant_deviation": plant.sigma, "coherence": plant.coherence}
        if result.simulated:
            curves["simulated"] = np.ones(len(plant.omega), int)
        columns.setdefault("point", []).extend([name] * len(plant.omega))
        for label, curve in curves.items():
            columns.setdefault(label, []).extend(curve.tolist())

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    return Export(text.getvalue(), {"columns": columns})


def _listing(source: Source, lines: list[str], values: dict[str, object]) -> Export:
    return Export(plain_symbols("\n".join([*source.provenance(), "", *lines, ""])), values)


def _root_line(kind: str, root: analog.Root) -> str:
    # It is the distance from 1 that counts: a slow zero printed as 1 would cancel the integrator.
    distance = abs(complex(root.real, root.imaginary) - 1)
    digits = 6 + max(math.floor(-math.log10(distance or 1)) - 1, 0)
    place = f"z = {root.real:.{digits}g}" + (f" ± {root.imaginary:.6g}j" if root.imaginary else "")
    facts = ["no analog counterpart" if root.frequency is None else si(root.frequency, "Hz", 5)]
    if root.q is not None:
        facts.append(f"Q {root.q:.3g}")
    if root.right_half_plane:
        facts.append("right half-plane")
    return f"{kind + 's' if root.imaginary else kind:<7}{', '.join(facts)} ({place})"


def _cell(value: object) -> str:
    """A name stays text: nothing in it may start a formula, or a cell where ; separates them."""
    if isinstance(value, float):
        return f"{value:.8g}"
    text = "".join(c if c.isprintable() and c != ";" else "_" for c in str(value))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
