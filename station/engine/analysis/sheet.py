"""A compensator held to a data sheet on a twin: over the range, and in volts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from station.engine.analysis.assessment import gain_margin
from station.engine.analysis.limits import in_a_case
from station.engine.converter.corner import Case
from station.engine.data_sheet import OperatingPoint
from station.engine.lti.bode import phase_margin
from station.engine.lti.population import Controllers, peaks
from station.engine.structures.controller import Compensator
from station.engine.twin.carrying import OMEGA
from station.engine.twin.figures import Impedance, MsMap, Promise, Sheet, Waveform
from station.engine.twin.findings import parts_of
from station.engine.twin.steps import Outcome, StepLimit, steps_of
from station.engine.twin.twin import Twin

_MOST_SHOWN = 600
"""Points of a waveform."""
_NOTABLE = 1.1
"""Times a figure: the error that a twin may have anyway."""


class _Judged(NamedTuple):
    case: Case
    ms: float
    bound: float


def sheet_of(twin: Twin, controller: Compensator) -> Sheet:
    is_measured = bool(twin.fit.search.data)
    sheet = Sheet(parts_of(twin.fit), twin.fit.misfit if is_measured else None, twin.is_trusted)
    if not twin.is_trusted:
        return sheet
    judged = over_the_range(twin, controller)
    own = [each for each in judged if each.case.kind == "range"]
    sheet = replace(sheet, measured_at=tuple(twin.measured_at) * is_measured)
    if twin.region and own:
        volts, amps = np.transpose([each.case.where.point for each in own])
        sheet = replace(
            sheet,
            promises=tuple(_range_promises(twin, controller, judged)),
            worst_point=max(own, key=lambda each: each.ms).case.where.point,
            ms_map=MsMap(volts, amps, np.array([each.ms for each in own])),
        )
    if any(math.isinf(each.ms) for each in own):
        return sheet
    likeliest, others = steps_of(twin).outcomes(controller)
    return replace(
        sheet,
        promises=(*sheet.promises, *_step_promises(twin, likeliest, others)),
        waveforms=tuple(_waveforms(twin, likeliest)),
        impedances=tuple(_impedances(twin, controller)),
    )


def over_the_range(twin: Twin, controller: Compensator) -> list[_Judged]:
    """Ms and its bound in each case; both are infinite for an unstable loop."""
    alone, found = Controllers.of(controller), []
    for case in (case for share in twin.in_range for case in share):
        peak = peaks(alone, case.response)
        figures = (peak.ms[0], peak.ms_bound[0]) if peak.stable[0] else (math.inf, math.inf)
        found.append(_Judged(case, *map(float, figures)))
    return found


def about_the_sheet(twin: Twin, controller: Compensator, sheet: Sheet) -> Iterator[str]:
    """Warnings on what no requirement binds."""
    loop, stated = twin.plants[0].loop, twin.fit.hypothesis.stated
    for each in sheet.promises:
        if each.name == "lightest-load" and not each.is_met:
            yield (
                f"Below {each.value:.2g} A {each.where}, the {loop.command} is at its limit, and "
                "no gains hold the output. The figures end there. The firmware must skip pulses, "
                "or the board needs a least load."
            )
    if not sheet.waveforms:
        return
    steps = steps_of(twin)
    likeliest = steps.outcomes(controller)[0]
    free = [each for each in likeliest if len(each.change) and not each.usage]
    highest = max(free, key=lambda each: each.change.max(), default=None)
    if highest and (volts := stated.setpoint + highest.change.max()) > stated.trip:
        yield (
            f"In {highest.run.event}, the twin's output reaches {volts:.3g} V, above [limits] "
            "output_voltage."
        )
    loads = [each for each in likeliest if each.run.event.kind == "load"]
    if loads and stated.digital.is_own is None:
        direct = steps.firmware._replace(is_direct=True)
        theirs = max(steps.outcome(x.run._replace(firmware=direct), controller).peak for x in loads)
        if theirs > _NOTABLE * max(each.peak for each in loads):
            yield (
                f"The load step drives the {loop.command} to its limit. The figures are for a "
                "parallel form that then holds its integral, as the station's library does. A "
                f"direct form that remembers its clamped output dips by {theirs:.3g} V."
            )


def _range_promises(
    twin: Twin, controller: Compensator, judged: list[_Judged]
) -> Iterator[Promise]:
    limits, alone = twin.specification.limits, Controllers.of(controller)
    own = [each for each in judged if each.case.kind == "range"]
    worst, bound = max(own, key=lambda each: each.ms), max(each.bound for each in judged)
    where = f"with {worst.case.where}"
    yield Promise(
        "ms", worst.ms, bound, limits.ms, bound <= limits.ms, where, worst.case.where.point
    )
    if math.isinf(worst.ms):
        return
    cases = [each.case for each in own]
    gains = [controller.response(x.response.omega) * x.response.values for x in cases]
    usages = [in_a_case(limits, case, alone) for case in cases]
    phases = [phase_margin(x.response.omega, g)[0] for x, g in zip(cases, gains, strict=True)]
    for name, values, least in (
        ("phase-margin", phases, limits.phase_margin),
        ("gain-margin", [*map(gain_margin, gains)], limits.gain_margin),
    ):
        shares = [x[0] for each in usages for key, x in each.items() if key.startswith(name)]
        is_met, n = bool(max(shares) <= 1) if shares else None, int(np.argmin(values))
        place = cases[n].where
        yield Promise(name, values[n], values[n], least, is_met, f"with {place}", place.point)
    if twin.region and (asked := twin.requirements.output_current):
        points = [case.where.point for case in cases]
        amps, volts = max((min(x.amps for x in points if x.volts == v), v) for v, _ in points)
        is_met = amps <= twin.region.amps[0]
        amps = asked[0] if is_met and amps <= asked[0] else amps
        yield Promise("lightest-load", amps, amps, asked[0], is_met, f"at {volts:.3g} V in")


def _step_promises(twin: Twin, own: list[Outcome], others: list[Outcome]) -> Iterator[Promise]:
    wanted, period = twin.requirements, twin.plants[0].sample_time

    def promise(name: str, kind: str, limit: StepLimit, most: float | None) -> Iterator[Promise]:
        def figure(each: Outcome) -> float:
            return each.periods * period if limit == "recovery" else each.peak

        ours, all_ = ([x for x in xs if x.run.event.kind == kind] for xs in (own, own + others))
        if ours:
            worst, shares = (
                max(ours, key=figure),
                [x.usage[limit] for x in all_ if limit in x.usage],
            )
            is_met, bound = max(shares) <= 1 if shares else None, max(map(figure, all_))
            limited = most if shares else None
            yield Promise(name, figure(worst), bound, limited, is_met, f"in {worst.run.event}")

    yield from promise("dip", "load", "dip", wanted.dip)
    yield from promise("recovery", "load", "recovery", wanted.recovery)
    yield from promise("line-dip", "line", "dip", wanted.dip)
    yield from promise("line-recovery", "line", "recovery", wanted.recovery)
    yield from promise("overshoot", "start", "overshoot", wanted.overshoot)


def _waveforms(twin: Twin, outcomes: Sequence[Outcome]) -> Iterator[Waveform]:
    """For each kind of event: its lowest, its highest and its slowest."""
    period = twin.plants[0].sample_time
    for kind in "load", "line", "start":
        own = [each for each in outcomes if each.run.event.kind == kind and len(each.change)]
        keys = (lambda x: -x.change.min(), lambda x: x.change.max(), lambda x: x.periods)
        for each in {id(x): x for x in (max(own, key=key) for key in keys if own)}.values():
            # Every period at first, and then ever fewer, with the extremes.
            spread = np.geomspace if kind != "start" else np.linspace
            kept = spread(1, len(each.change), _MOST_SHOWN).astype(int) - 1
            kept = np.unique([*kept, each.change.argmin(), each.change.argmax()])
            yield Waveform(kind, str(each.run.event), (kept + 1) * period, each.change[kept])


def _impedances(twin: Twin, controller: Compensator) -> Iterator[Impedance]:
    """At full load, on the lowest and the highest line; or else as it was measured."""
    sample, region, omega = twin.sample, twin.region, OMEGA[OMEGA > 1e-4]
    points = product(region.volts, region.amps[1:]) if region else twin.measured_at
    sign = twin.plants[0].sign * twin.plants[0].loop.sign
    for point in (OperatingPoint(*each) for each in dict.fromkeys(points)):
        if linear := sample.at(point):
            plant = sign * linear.response(omega) * sample.sensing.response(omega)
            ohms = np.abs(linear.impedance(omega))
            closed = ohms / np.abs(1 + controller.response(omega) * plant)
            yield Impedance(
                str(point), omega / (math.tau * twin.plants[0].sample_time), ohms, closed
            )
