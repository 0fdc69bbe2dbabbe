"""The table that is signed: each limit, its predicted and measured value, and the outcome."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from station import readable
from station.engine.analysis.limits import LimitName, usage
from station.engine.converter.corners import corners_in_words, worst_corner
from station.engine.lti.population import Controllers
from station.report.page import Table, Tone
from station.report.points import Point, points_of
from station.results.result import TOLERANCE, PointVerification, Result

_NONE = "–"
_ROUNDING = 1.01
"""A design may lie exactly on its limit of effort, and the board's rounding then moves it."""


class _Outcome(NamedTuple):
    text: str
    tone: Tone | None = None


class _Row(NamedTuple):
    figure: str
    limit: str
    predicted: str
    measured: str
    outcome: _Outcome


_NO_LIMIT = _Outcome(_NONE)
_FAILS = _Outcome("FAIL", "bad")


def sign_off_tables(result: Result) -> list[Table]:
    """One for each operating point."""
    points, tables = points_of(result), []
    for i, point in enumerate(points):
        rows = list(_Point(result, point).rows())
        title = f"{point.name} (limiting)" if i == result.design.limiting_point else point.name
        tables.append(
            Table(
                title if len(points) > 1 else "",
                [(*row[:-1], row.outcome.text) for row in rows],
                ("", "Limit", "Predicted", "Measured", "Outcome"),
                _caption(result) if i == len(points) - 1 else "",
                wide=True,
                tones=[row.outcome.tone for row in rows],
            )
        )
    return tables


def _caption(result: Result) -> str:
    limits = result.design.specification.limits
    return (
        "Ms is the peak of the sensitivity 1/(1 + L). A prediction passes only if it does so with "
        "the doubt of the data counted against it. The corners are predicted, with "
        f"{corners_in_words(result.design.plants, limits.tolerance, limits.line_tolerance)}."
    )


class _Point:
    def __init__(self, result: Result, point: Point) -> None:
        design, verification = result.design, result.verification
        self._controller, self._wanted = design.controller, design.specification
        self._limits = self._wanted.limits
        self._plant, self._loop, self._measured = point.plant, point.predicted, point.measured
        self._usage = usage(self._limits, self._plant, Controllers.of(self._controller))
        self._has_passed = verification is not None and verification.passed

    def rows(self) -> Iterator[_Row]:
        yield self._ms()
        yield self._ms_at_corners()
        yield from self._margins()
        yield from self._speeds()
        yield from self._noise()

    def _ms(self) -> _Row:
        loop, point, limit = self._loop, self._measured, self._limits.ms
        predicted = readable.ms(loop.ms)
        predicted += f", at most {readable.figure(loop.ms_bound)}" if loop.stable else ""
        if point is None:
            return _Row("Ms", f"≤ {limit:g}", predicted, _NONE, self._as_predicted("ms"))
        outcome = self._as_measured(point.ms <= limit)
        if point.ms <= limit and not point.is_known:
            outcome = _Outcome("FAIL: too uncertain", "bad")
        measured = f"{readable.figure(point.ms)} ± {readable.figure(max(point.deviation, 0.01))}"
        return _Row("Ms", f"≤ {limit:g}", predicted, measured, outcome)

    def _ms_at_corners(self) -> _Row:
        limits = self._limits
        spread = limits.tolerance, limits.line_tolerance
        ms = worst_corner([self._plant], self._controller, *spread)[0]
        if limits.at_corners:
            limit, outcome = f"≤ {limits.ms_corners:g}", self._as_predicted("ms-corners")
        else:
            limit = _NONE
            outcome = _Outcome("not enforced", "caution") if ms > limits.ms_corners else _NO_LIMIT
        return _Row("Ms at the corners", limit, readable.ms(ms), _NONE, outcome)

    def _margins(self) -> Iterator[_Row]:
        limits, point = self._limits, self._with_margins
        margins: tuple[tuple[LimitName, str, float | None, str], ...] = (
            ("phase-margin", "phase_margin_deg", limits.phase_margin, "°"),
            ("gain-margin", "gain_margin_db", limits.gain_margin, " dB"),
        )
        for name, field, least, unit in margins:
            predicted = readable.figure(getattr(self._loop, field), "{:.1f}" + unit)
            value = getattr(point, field) if point else math.nan
            outcome = _NO_LIMIT
            if least:
                outcome = self._as_measured(value >= least) if point else self._as_predicted(name)
            yield _Row(
                name.replace("-", " ").capitalize(),
                f"≥ {least:g}{unit}" if least else _NONE,
                predicted if self._loop.stable else "unstable",
                readable.figure(value, "{:.1f}" + unit) if point else _NONE,
                outcome,
            )

    def _speeds(self) -> Iterator[_Row]:
        """Wishes, which give way to the limits: one that is missed fails nothing."""
        loop, point, wanted = self._loop, self._with_margins, self._wanted
        crossover = point.crossover_hz if point else loop.crossover_hz
        yield _Row(
            "Crossover",
            f"≈ {readable.si(wanted.crossover, 'Hz')}" if wanted.crossover else _NONE,
            readable.si(loop.crossover_hz, "Hz"),
            readable.si(crossover, "Hz") if point else _NONE,
            _as_wished(abs(crossover / wanted.crossover - 1) <= 2 * TOLERANCE)
            if wanted.crossover
            else _NO_LIMIT,
        )
        if wanted.settling_time:
            yield _Row(
                "Settling to 2%",
                f"≤ {readable.si(wanted.settling_time, 's')}",
                readable.si(loop.settling_time, "s"),
                _NONE,
                _as_wished(loop.settling_time <= _ROUNDING * wanted.settling_time),
            )

    def _noise(self) -> Iterator[_Row]:
        limits, units = self._limits, self._plant.loop
        noise = self._loop.duty_noise * self._plant.sensor_noise
        if limits.duty_noise or math.isfinite(noise):
            yield _Row(
                f"{units.command.capitalize()} noise, rms",
                f"≤ {units.swing(limits.duty_noise)}" if limits.duty_noise else _NONE,
                units.swing(noise),
                _NONE,
                self._as_predicted("duty-noise") if limits.duty_noise else _NO_LIMIT,
            )
        if limits.effort:
            yield _Row(
                "Effort, max|C·S|",
                f"≤ {limits.effort:.3g} {units.gain_unit}",
                readable.figure(self._loop.effort, "{:.3g} " + units.gain_unit),
                _NONE,
                self._as_predicted("effort", _ROUNDING),
            )

    @property
    def _with_margins(self) -> PointVerification | None:
        """The runs of release 0.1 measured Ms alone."""
        point = self._measured
        return point if point and point.loop_gain is not None else None

    def _as_predicted(self, name: LimitName, most: float = 1.0) -> _Outcome:
        is_met = self._loop.stable and self._usage.get(name, [0])[0] <= most
        return _Outcome("pass, predicted", "good") if is_met else _FAILS

    def _as_measured(self, is_met: bool) -> _Outcome:
        if is_met:
            return _Outcome("pass", "good")
        return (
            _Outcome(f"missed, by under {TOLERANCE:.0%}", "caution") if self._has_passed else _FAILS
        )


def _as_wished(is_met: bool) -> _Outcome:
    return _Outcome("met", "good") if is_met else _Outcome("not met", "caution")
