"""The report of one run: the verdict and the sign-off, then the evidence, then how to repeat it."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from station import readable
from station.engine.converter.topologies import TRAITS
from station.engine.data.sweep import Measurement, Sweep
from station.engine.structures.controller import structure_label
from station.report import (
    bode_charts,
    data_sheet,
    frequency_charts,
    search_charts,
    settings,
    stages,
    tables,
    time_charts,
)
from station.report.page import Block, Chart, Listing, Section, Verdict, render_page
from station.report.sign_off import sign_off_tables
from station.results.result import Failure, Result

_TITLES = {
    "tune": "Tuning report",
    "flash": "Verification report",
    "design": "Design report",
    "assess": "Assessment report",
}

_MOST_NAMED_SOURCES = 3


@dataclass(frozen=True)
class Run:
    """All that a report shows."""

    label: str
    folder_name: str
    created: datetime
    versions: Mapping[str, str]
    bench: str | None
    records: Sequence[Measurement]
    scope_capture: Mapping[str, Any] | None
    result: Result | None
    failure: Failure | None

    @property
    def simulated(self) -> bool:
        """A run that failed has no result to say so, but its bench file does."""
        if self.result:
            return self.result.simulated
        return "[simulation]" in (self.bench or "").splitlines()


def render_report(run: Run) -> bytes:
    sections = _result_sections(run.result, run.records) if run.result else []
    sections += [Section("Data", _data_charts(run)), Section("To repeat this run", _settings(run))]
    subtitle = f"Run {run.folder_name}, {run.created:%Y-%m-%d %H:%M %z}"
    verdict = _verdict(run)
    if run.simulated:
        verdict = verdict.as_simulated(has_figures=run.result is not None)
    return render_page(_title(run), sections, subtitle, verdict)


def _title(run: Run) -> str:
    """Such as "Tuning report: Boost, 23.6 V at 100 kHz", or "Design report: scope.csv"."""
    command, comma, part = run.label.partition(", ")  # as in "tune, current loop"
    kind = _TITLES[command] + comma + part if command in _TITLES else f"Report on {run.label}"
    if run.result is None:
        return kind
    setup, plant = run.result.setup, run.result.design.plants[0]
    sources = setup.get("sources")
    if isinstance(sources, list | tuple) and 0 < len(sources) <= _MOST_NAMED_SOURCES:
        return f"{kind}: {', '.join(map(str, sources))}"
    level = readable.si(plant.output, plant.loop.y_unit)
    rate = readable.si(1 / plant.sample_time, "Hz", 5)
    stage = f"{TRAITS[plant.topology].label}, " if plant.topology else ""
    return f"{kind}: {stage}{f'{level} at {rate}' if level != readable.ABSENT else rate}"


def _verdict(run: Run) -> Verdict:
    result, failure = run.result, run.failure
    if result is None:
        if failure is None:
            return Verdict("bad", "This run did not finish", "It holds data, but no gains.")
        return Verdict("bad", f"No gains: {failure.kind}", failure.message)

    measured = result.verification
    terms = readable.gains(result.controller).items()
    whose = "Voltage loop" if result.inner else "Compensator"
    warnings = dict.fromkeys([*result.warnings, *(result.inner.warnings if result.inner else ())])
    facts = [(whose, structure_label(result.controller.type)), *terms], list(warnings)
    if measured and not measured.passed:
        cause = failure.message if failure else " ".join(measured.objections)
        return Verdict("bad", "Failed verification: do not use these gains", cause, *facts)
    if result.breach:
        return Verdict("bad", "These gains break a limit", result.breach.message, *facts)
    if failure:
        done = "Committed, but the run stopped" if result.committed else "The run stopped"
        return Verdict("bad", f"{done}: {failure.kind}", failure.message, *facts)
    if not result.measured:
        detail = "The stated circuit predicts that every limit is met. Measure the board first."
        return Verdict("caution", "From the circuit alone: nothing was measured", detail, *facts)
    if not measured:
        done = "Designed" if result.design.vrft else "Judged"
        detail = (
            "The data predicts that every limit is met. "
            'The command "station flash" tries these gains and measures the loop.'
        )
        return Verdict("caution", f"{done} from data, not yet verified", detail, *facts)
    detail = f"The running loop passed, with a measured Ms of {readable.figure(measured.ms)}. "
    board = "simulated board" if result.simulated else "converter"
    if result.committed:
        detail += f"The gains are in the {board}'s flash."
        return Verdict("good", "Verified and committed", detail, *facts)
    detail += f"The {board} went back to what it did before."
    return Verdict("caution", "Verified, but not committed", detail, *facts)


def _result_sections(result: Result, records: Sequence[Measurement]) -> list[Section]:
    loops = stages.before_and_after(result)
    load_step = [time_charts.load_step_chart(result.load_steps)] if result.load_steps else []
    if result.performance.stable and result.loop.measures_output and result.performance.dip is None:
        load_step.append(time_charts.predicted_load_step_chart(result, loops))
    compared: list[Block] = [tables.comparison_table(result, loops)]
    if result.before:
        compared.append(bode_charts.loop_gain_comparison(result, loops))
    if result.performance.stable:
        compared.append(time_charts.step_chart(result, loops))
    robustness = [
        frequency_charts.sensitivity_chart(result),
        frequency_charts.nyquist_chart(result),
    ]
    if result.performance.stable:
        robustness += [frequency_charts.effort_chart(result), time_charts.disturbance_chart(result)]
    plant: list[Block] = [
        bode_charts.plant_chart(result, records),
        tables.power_stage_table(result),
    ]
    signed: list[Block] = [*sign_off_tables(result)]
    over_the_range: list[Block] = []
    if sheet := result.design.sheet:
        signed[:0] = data_sheet.requirements_table(result, sheet)
        over_the_range = data_sheet.range_charts(result, sheet)
        plant.append(data_sheet.parts_table(sheet))
    return [
        Section("Sign-off" + ": voltage loop" * bool(result.inner), signed),
        Section("From the twin", over_the_range),
        Section("Sign-off: current loop", _inner_loop(result.inner) if result.inner else []),
        Section("Load step", load_step),
        Section("Loop gain", bode_charts.loop_gain_charts(result)),
        Section("Before and after" if result.before else "The compensator", compared),
        Section("Power stage", plant),
        Section("Robustness and effort", robustness),
        Section("How the gains were found", _search(result) if result.design.vrft else []),
    ]


def _inner_loop(inner: Result) -> list[Block]:
    table = tables.comparison_table(inner, stages.before_and_after(inner))
    where = " This loop's whole report is inner/report.html, in the run folder."
    charts = [replace(chart, wide=False) for chart in bode_charts.loop_gain_charts(inner)]
    return [*sign_off_tables(inner), replace(table, caption=table.caption + where), *charts]


def _search(result: Result) -> list[Block]:
    steps = stages.design_stages(result)
    return [
        tables.stages_table(result, steps),
        time_charts.step_chart(result, steps, "Setpoint step at each stage"),
        search_charts.tradeoff_chart(result),
        search_charts.convergence_chart(result.design),
    ]


def _data_charts(run: Run) -> list[Chart]:
    plants = run.result.design.plants if run.result else ()
    charts = [
        bode_charts.sweep_chart(record, plant)
        if isinstance(record, Sweep)
        else time_charts.record_chart(record, whole=not run.result)
        for record, plant in itertools.zip_longest(run.records, plants)
        if record
    ]
    if run.scope_capture:
        sample_time = run.records[0].sample_time if run.records else None
        charts.append(time_charts.oscilloscope_chart(run.scope_capture, sample_time))
    return charts


def _settings(run: Run) -> list[Block]:
    blocks: list[Block] = []
    if run.result:
        blocks += [settings.design_table(run.result), *settings.setup_tables(run.result)]
    if run.bench:
        lines = (line for line in run.bench.splitlines() if line.strip()[:1] not in ("", "#"))
        blocks.append(Listing("Bench file", "\n".join(lines)))
    return [*blocks, settings.settings_table("Versions", run.versions)]
