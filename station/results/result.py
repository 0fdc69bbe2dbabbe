"""What a design or a tuning run gives back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from station import readable
from station.engine.analysis.assessment import Assessment, lowest_crossover, worst_case
from station.engine.arrays import Array, ComplexArray
from station.engine.converter.corners import basis
from station.engine.converter.line_corners import line_ends
from station.engine.data.lines import Lines
from station.engine.design import Design
from station.engine.loops import Loop
from station.engine.structures.controller import Compensator
from station.engine.synthesis.breaches import first_breach
from station.json_values import json_values
from station.results.summary import summary

TOLERANCE = 0.05
"""The share by which a measured figure may miss its limit, and to which Ms must be known."""


@dataclass(frozen=True, eq=False)
class PointVerification:
    """The running loop, as measured at one operating point."""

    name: str
    ms: float
    deviation: float
    """The standard deviation of `ms`."""
    predicted_ms: float | None
    frequency: Array = field(repr=False)
    """In Hz."""
    magnitude: Array = field(repr=False)
    """The fit of |S|, as a ratio."""
    crossover_hz: float = math.nan
    """This and what follows are absent from the runs of release 0.1."""
    phase_margin_deg: float = math.inf
    gain_margin_db: float = math.inf
    loop_gain: ComplexArray | None = field(default=None, repr=False)
    """The fit of L at `frequency`."""
    lines: Lines | None = field(default=None, repr=False)
    """S as measured, before any fit."""

    @property
    def is_known(self) -> bool:
        """Whether three deviations of `ms` are within the tolerance."""
        return 3 * self.deviation <= TOLERANCE * self.ms


class Check(NamedTuple):
    """One figure of a running loop, and the limit that `verify` held it to."""

    name: str
    """Such as "output", "ms" or "phase-margin"."""
    value: float
    unit: str
    least: float | None
    most: float | None
    outcome: Literal["passed", "warning", "failed", "not-checked"]
    is_predicted: bool = False


@dataclass(frozen=True)
class Verification:
    """The measured figures, each of the operating point where it is worst."""

    ms: float
    passed: bool
    deviation: float
    points: tuple[PointVerification, ...]
    """In the order of the design's operating points."""
    objections: tuple[str, ...] = ()
    """Why it did not pass."""
    simulated: bool = False
    """The loop was the simulated bench's. Only `verify` sets this and what follows."""
    output_voltage: float | None = None
    """The board's own reading."""
    checks: tuple[Check, ...] = ()
    warnings: tuple[str, ...] = ()
    time: datetime | None = None

    @property
    def phase_margin_deg(self) -> float:
        return min(point.phase_margin_deg for point in self.points)

    @property
    def crossover_hz(self) -> float:
        """The lowest."""
        return lowest_crossover([point.crossover_hz for point in self.points])

    @property
    def gain_margin_db(self) -> float:
        return min(point.gain_margin_db for point in self.points)

    def to_dict(self) -> dict[str, Any]:
        figures = _pick(self, "ms", "passed", "deviation", *_MARGINS)
        names = "name", "ms", "deviation", "predicted_ms", *_MARGINS
        points = [_pick(point, *names) for point in self.points]
        if self.time:
            figures |= _pick(self, "output_voltage", "warnings") | {"time": self.time.isoformat()}
            figures["checks"] = [check._asdict() for check in self.checks]
        return json_values({**figures, "points": points})


def is_simulated(identity: str) -> bool:
    """Whether a board is the simulated bench's, which says so in its identity."""
    return identity.startswith("simulated ")


@dataclass(frozen=True, eq=False)
class LoadStep:
    """The output after a step of the load, "before" or "after" tuning. Volts and seconds."""

    label: str
    dip: float
    recovery: float
    time: Array = field(repr=False)
    volts: Array = field(repr=False)


class Failure(NamedTuple):
    """Why a run stopped."""

    kind: str
    message: str


class _AtThePoints(NamedTuple):
    ms: float
    ms_bound: float
    ms_toeplitz: float
    ms_limit: float
    ms_corners: float
    """The highest at any corner of line and parts; infinite if one is unstable."""
    limited_by: str | None
    """The option whose limit holds the gains back, such as "phase-margin"."""


class Robustness(_AtThePoints):
    """The maximum sensitivity of the worst operating point. It unpacks into six figures."""

    ms_range: float | None = None
    """The highest that the twin predicts over the range; None without one."""


class TwinFit(NamedTuple):
    """The circuit's parts as fitted, in SI units."""

    parts: dict[str, float]
    marked: dict[str, float | None]
    deviations: dict[str, float]
    """As shares of the parts."""
    misfit: float | None
    """The rms share of the measured response that it misses; None with no measurement."""
    trusted: bool


class PlainVrft(NamedTuple):
    """The gains before the constraint. None for a 2p2z or a 3p3z; `ms` is infinite if unstable."""

    kp: float | None
    ki: float | None
    kd: float | None
    ms: float


class ReferenceModel(NamedTuple):
    """In falling powers of z."""

    num: tuple[float, ...]
    den: tuple[float, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A compensator, the evidence for it, and what became of it.

    Attributes
    ----------
    controller
        The compensator in duty per volt: `num` and `den` in falling powers of z, and for a PID
        `kp`, `ki`, `kd` and `alpha`.
    sample_time
        The control period in seconds, at which alone the compensator holds.
    robustness
        The predicted maximum sensitivity `ms`, its upper bound `ms_bound`, and `ms_corners`. With a
        range, `ms_range` is the highest over it.
    performance
        The predicted crossover in Hz, margins in degrees and dB, and times in seconds. With a twin
        and a load step, its `dip` in volts.
    twin
        The fitted `parts` beside the `marked` ones, and the `misfit`; None without a circuit.
    verification
        The same figures as measured on the running loop; None without a bench.
    breach
        The first limit that an assessed compensator misses; None if it meets them all.
    vrft, reference_model
        The gains of plain VRFT and the model that they aimed at; None for given gains.
    warnings
        Sentences on what the figures do not cover.
    committed
        Whether the gains are in the converter's flash. None without a bench, or in the folder of
        a run that ended in `commit-unknown`.
    before
        The compensator that ran earlier, if known.
    run
        The run folder, if there is one.
    """

    design: Design
    warnings: tuple[str, ...] = ()
    verification: Verification | None = None
    committed: bool | None = None
    """None where there was no converter to commit to, or where it is unknown."""
    run: Path | None = None
    before: Compensator | None = None
    """The gains that ran earlier."""
    load_steps: tuple[LoadStep, ...] = ()
    duty_noise: float | None = None
    """The duty's rms from sensor noise. By default, from a sensor as noisy as the records."""
    setup: Mapping[str, object] = field(default_factory=dict)
    """Instruments, settings and sources: all that JSON can hold."""
    inner: "Result | None" = None
    """In average current mode, the current loop that these gains were made and verified around."""

    def __post_init__(self) -> None:
        if self.duty_noise is None:
            points = zip(self.design.plants, self.design.assessments, strict=True)
            noise = max(plant.sensor_noise * loop.duty_noise for plant, loop in points)
            object.__setattr__(self, "duty_noise", noise)

    @property
    def controller(self) -> Compensator:
        return self.design.controller

    @property
    def simulated(self) -> bool:
        """Whether the data came from the simulated bench."""
        is_from_a_run = self.setup.get("simulated") is True
        return is_from_a_run or is_simulated(str(self.setup.get("board")))

    @property
    def sample_time(self) -> float:
        return self.design.sample_time

    @property
    def loop(self) -> Loop:
        """The units of the command and the measurement, and so of the gains."""
        return self.design.plants[0].loop

    @property
    def robustness(self) -> Robustness:
        design = self.design
        at_the_points = design.ms, design.ms_bound, design.ms_toeplitz, design.specification.ms
        found = Robustness(*at_the_points, design.ms_corners, design.limited_by)
        if design.sheet and (wanted := design.specification.requirements) and wanted.has_range:
            found.ms_range = max(design.ms, design.sheet.value("ms") or 1)
        return found

    @property
    def twin(self) -> TwinFit | None:
        if (sheet := self.design.sheet) is None:
            return None
        parts, marked, deviations = (
            {part.name: getattr(part, name) for part in sheet.parts}
            for name in ("value", "marked", "deviation")
        )
        return TwinFit(parts, marked, deviations, sheet.misfit, sheet.is_trusted)

    @property
    def measured(self) -> bool:
        """False for a design from a circuit alone."""
        stated = self.design.specification.circuit
        return stated is None or stated.is_measured

    @property
    def vrft(self) -> PlainVrft | None:
        """None for gains that were given, not designed. So too `reference_model`."""
        if (stage := self.design.vrft) is None:
            return None
        return PlainVrft(stage.controller.kp, stage.controller.ki, stage.controller.kd, stage.ms)

    @property
    def reference_model(self) -> ReferenceModel | None:
        model = self.design.reference_model
        return None if model is None else ReferenceModel(*model)

    @cached_property
    def breach(self) -> Failure | None:
        """The first limit that the loop is predicted to break. Only `assess` gives such a loop."""
        design = self.design
        if design.vrft or self.verification:
            return None
        limits = design.specification.limits
        error = first_breach(design.plants, design.controller, limits)
        return None if error is None else Failure(error.kind, str(error))

    @property
    def performance(self) -> Assessment:
        """The predicted margins, speed and effort: each the worst of all operating points."""
        dip = self.design.sheet.value("dip") if self.design.sheet else None
        return replace(worst_case(self.design.assessments), dip=dip)

    @property
    def point_names(self) -> list[str]:
        """A different name for each operating point."""
        names = [plant.name for plant in self.design.plants]
        return [
            name if name and names.count(name) == 1 else f"{name or 'point'} {number}"
            for number, name in enumerate(names, 1)
        ]

    @property
    def limiting_point(self) -> str:
        """The operating point with the highest bound on Ms."""
        return self.point_names[self.design.limiting_point]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A figure that does not exist is None."""
        points = zip(self.point_names, self.design.plants, self.design.assessments, strict=True)
        line_tolerance = self.design.specification.limits.line_tolerance
        data: dict[str, Any] = {
            "format": 1,
            "sample_time": self.sample_time,
            "objective": self.design.specification.objective,
            "loop": vars(self.loop).copy(),
            "controller": self.controller.to_dict(),
            "robustness": self.robustness._asdict() | {"ms_range": self.robustness.ms_range},
            "vrft": self.vrft and self.vrft._asdict(),
            "reference_model": self.reference_model and self.reference_model._asdict(),
            "warnings": self.warnings,
            "performance": _pick(self.performance, *_PERFORMANCE, "dip"),
            "duty_noise": self.duty_noise,
            "points": [
                {"name": name, **_pick(loop, "ms", "ms_bound", *_PERFORMANCE)}
                | {"input_voltage": g.input_voltage, "line_corners": line_ends(g, line_tolerance)}
                | {"corners_from": basis(g)}
                for name, g, loop in points
            ],
            "limiting_point": self.limiting_point,
            "simulated": self.simulated,
            "measured": self.measured,
            "twin": self.twin and self.twin._asdict(),
            "requirements": [
                _pick(each, "name", "value", "bound", "limit", "where") | {"met": each.is_met}
                for each in (self.design.sheet.promises if self.design.sheet else ())
            ],
        }
        if stage := self.design.vrft:
            data["vrft"] |= {"num": stage.controller.num, "den": stage.controller.den}
        on_a_bench = self.verification or self.committed is not None
        if self.before or on_a_bench:
            data["before"] = self.before and self.before.to_dict()
        if on_a_bench:
            data["load_steps"] = [_pick(s, "label", "dip", "recovery") for s in self.load_steps]
            data["verification"] = self.verification and self.verification.to_dict()
            data["committed"] = self.committed
        if "coefficients" in self.setup:
            data["coefficients"] = self.setup["coefficients"]
        if self.inner:
            data["inner"] = self.inner.to_dict()
        if self.run:
            data["run"] = self.run
        return json_values(data)

    def summary(self) -> str:
        """The closing table of a command, as plain text."""
        return summary(self)

    def to_scipy(self) -> Any:
        """C(z) as a discrete `scipy.signal.TransferFunction`."""
        from scipy.signal import TransferFunction

        return TransferFunction(self.controller.num, self.controller.den, dt=self.sample_time)

    def to_control(self) -> Any:
        """C(z) as a `control.TransferFunction`. Needs the python-control package."""
        return _control().tf(self.controller.num, self.controller.den, self.sample_time)

    def plants_to_control(self) -> list[Any]:
        """The fitted plant of each operating point, with its delay, for python-control."""
        return [_control().tf(g.num, g.den, self.sample_time) for g in self.design.plants]

    def __repr__(self) -> str:
        terms = ", ".join(f"{name}={x}" for name, x in readable.gains(self.controller).items())
        outcome = "" if self.committed is None else f", committed={self.committed}"
        return f"Result({self.controller.type}, {terms}, ms={self.design.ms:.3f}{outcome})"


_MARGINS = "phase_margin_deg", "gain_margin_db", "crossover_hz"
_PERFORMANCE = (
    *_MARGINS,
    "recovery_time",
    "settling_time",
    "overshoot",
    "iae",
    "disturbance_iae",
    "effort",
)


def _pick(source: object, *names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _control() -> Any:
    try:
        import control
    except ModuleNotFoundError as error:
        error.add_note("Install python-control: pip install control")
        raise
    return control
