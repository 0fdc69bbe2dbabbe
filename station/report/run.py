"""The report of one run: the verdict, then the evidence, then how to repeat it."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from station import readable
from station.engine.sweep import Measurement, Sweep
from station.report import frequency_charts, search_charts, tables, time_charts
from station.report.page import Block, Chart, Listing, Section, Verdict, render_page
from station.report.stages import judged_stages
from station.result import Failure, Result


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


def render_report(run: Run) -> bytes:
    sections = [Section("Capture", _capture_charts(run))]
    if run.result:
        figures, *evidence = _result_sections(run.result)
        sections = [figures, *sections, *evidence]
    sections.append(Section("To repeat this run", _settings(run)))
    subtitle = f"Run {run.folder_name}, {run.created:%Y-%m-%d %H:%M %z}"
    return render_page(f"Tuning report: {run.label}", sections, subtitle, _verdict(run))


def _verdict(run: Run) -> Verdict:
    result, failure = run.result, run.failure
    if result is None:
        if failure is None:
            return Verdict("bad", "This run did not finish", "It holds data, but no gains.")
        return Verdict("bad", f"No gains: {failure.kind}", failure.message)

    ms, measured = result.robustness, result.verification
    loop = readable.loop_figures(result.performance)
    shown = ("Ms, predicted", "Phase margin", "Crossover", "Load-step recovery")
    figures = [*readable.gains(result.controller).items(), *((key, loop[key]) for key in shown)]
    detail = f"The data bounds Ms at {ms.ms_bound:.2f}, for a limit of {ms.ms_limit:g}. "
    if measured:
        figures.insert(-3, ("Ms, measured", readable.figure(measured.ms)))
        detail += f"The running loop measured {readable.figure(measured.ms)}. "
    facts = figures, result.warnings

    if measured and not measured.passed:
        cause = failure.message if failure else ""
        return Verdict("bad", "Failed verification: do not use these gains", detail + cause, *facts)
    if failure:
        return Verdict("bad", f"The run stopped: {failure.kind}", failure.message, *facts)
    if not measured:
        detail += 'The command "station flash" tries these gains and measures the loop.'
        return Verdict("caution", "Designed from data, not yet verified", detail, *facts)
    if result.committed:
        detail += "The gains are in the converter's flash."
        return Verdict("good", "Verified and committed", detail, *facts)
    detail += "The converter went back to what it did before."
    return Verdict("caution", "Verified, but not committed", detail, *facts)


def _capture_charts(run: Run) -> list[Chart]:
    plants = run.result.design.plants if run.result else ()
    charts = [
        frequency_charts.sweep_chart(record, plant)
        if isinstance(record, Sweep)
        else time_charts.record_chart(record, whole=not run.result)
        for record, plant in itertools.zip_longest(run.records, plants)
        if record
    ]
    if run.scope_capture:
        sample_time = run.records[0].sample_time if run.records else None
        charts.append(time_charts.oscilloscope_chart(run.scope_capture, sample_time))
    return charts


def _result_sections(result: Result) -> list[Section]:
    stages = judged_stages(result)
    figures = [tables.stages_table(result, stages)]
    if len(result.design.plants) > 1:
        figures.append(tables.points_table(result))
    loop = [
        frequency_charts.plant_chart(result),
        frequency_charts.loop_gain_chart(result),
        frequency_charts.nyquist_chart(result),
        frequency_charts.sensitivity_chart(result),
    ]
    responses = [
        time_charts.step_chart(result, stages),
        time_charts.disturbance_chart(result),
        *([time_charts.load_step_chart(result.load_steps)] if result.load_steps else []),
        frequency_charts.effort_chart(result),
    ]
    search: list[Block] = []
    if result.design.vrft:
        search = [
            search_charts.convergence_chart(result.design),
            search_charts.tradeoff_chart(result),
        ]
    return [
        Section("Before and after", figures),
        Section("Plant and loop", loop),
        Section("Response", responses),
        Section("Search", search),
    ]


def _settings(run: Run) -> list[Block]:
    blocks: list[Block] = []
    if run.result:
        blocks += [tables.design_table(run.result), *tables.setup_tables(run.result.setup)]
    if run.bench:
        lines = (line for line in run.bench.splitlines() if line.strip()[:1] not in ("", "#"))
        blocks.append(Listing("Bench file", "\n".join(lines)))
    return [*blocks, tables.settings_table("Versions", run.versions)]
