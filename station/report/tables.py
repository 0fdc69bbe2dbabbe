"""A report's figures and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from station import readable
from station.json_values import json_values
from station.report.page import Table
from station.report.stages import BEFORE, FINAL, JudgedStage
from station.result import Result, worst_case

_NOT_APPLICABLE = "–"
_GAINS = ("kp", "ki", "kd", "alpha")


def stages_table(result: Result, stages: Sequence[JudgedStage]) -> Table:
    columns = {
        label: readable.gains(controller) | readable.loop_figures(worst_case(loops))
        for label, controller, loops in stages
    }
    if measured := result.verification:
        columns[FINAL]["Ms, measured"] = _measured(measured.ms, measured.deviation)
    for step in result.load_steps:
        column = columns.setdefault(FINAL if step.label == "after" else BEFORE, {})
        column["Load step: dip"] = readable.si(step.dip, "V")
        column["Load step: recovery"] = readable.si(step.recovery, "s")
    labels = dict.fromkeys(label for column in columns.values() for label in column)
    in_order = sorted(labels, key=lambda label: (label not in _GAINS, not label.startswith("Ms")))
    rows = [[row, *(c.get(row, _NOT_APPLICABLE) for c in columns.values())] for row in in_order]
    caption = (
        "C(z) = kp + ki·z/(z−1) + kd·(1−α)(z−1)/(z−α), from volts of error to duty, at "
        f"{readable.si(1 / result.sample_time, 'Hz', 5)}. Every column is predicted on the plant "
        "as this run measured it"
    )
    caption += ", at the worst operating point." if len(result.design.plants) > 1 else "."
    return Table("", rows, ["", *columns], caption, wide=True)


def points_table(result: Result) -> Table:
    verified = result.verification.points if result.verification else ()
    rows = []
    for i, (name, loop) in enumerate(
        zip(result.point_names, result.design.assessments, strict=True)
    ):
        row = {"Point": f"{name} (limiting)" if i == result.design.limiting_point else name}
        if i < len(verified):
            row["Ms, measured"] = _measured(verified[i].ms, verified[i].deviation)
        rows.append(row | readable.loop_figures(loop))
    cells = [list(row.values()) for row in rows]
    return Table("Final gains at each operating point", cells, list(rows[0]), wide=True)


def design_table(result: Result) -> Table:
    options = asdict(result.design.specification)
    model = result.reference_model
    found = {
        "reference model used": model and f"{_text(model.num)} / {_text(model.den)}",
        "Ms by the Toeplitz norm": readable.figure(result.robustness.ms_toeplitz, "{:.3f}"),
    }
    fits = []
    for name, plant in zip(result.point_names, result.design.plants, strict=True):
        signal, noise = readable.si(plant.signal, "V"), readable.si(plant.noise, "V")
        if not plant.swept:
            fits.append((f"fit of {name}", f"{signal} rms explained, {noise} rms left"))
    return Table("Design", _rows(json_values(options | found)) + fits)


def setup_tables(setup: Mapping[str, object]) -> list[Table]:
    """A list of groups, such as the experiments, gets a table for each."""
    general, tables = {}, []
    for key, value in json_values(setup).items():
        if isinstance(value, list) and all(isinstance(group, dict) for group in value):
            title = key.capitalize().removesuffix("s")
            tables += [settings_table(f"{title} {n}", group) for n, group in enumerate(value, 1)]
        else:
            general[key] = value
    return [settings_table("Set-up", general), *tables] if general else tables


def settings_table(title: str, settings: Mapping[str, object]) -> Table:
    return Table(title, _rows(json_values(settings)))


def _rows(settings: Mapping[str, object]) -> list[tuple[str, str]]:
    rows = ((key.replace("_", " "), _text(value)) for key, value in settings.items())
    return [(label, text) for label, text in rows if text]


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{label} {text}" for label, text in _rows(value))
    if isinstance(value, list | tuple):
        return (", " if any(isinstance(v, str) for v in value) else " ").join(map(_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "" if value is None else str(value)


def _measured(ms: float, deviation: float) -> str:
    return f"{readable.figure(ms)} ± {readable.figure(deviation)}"
