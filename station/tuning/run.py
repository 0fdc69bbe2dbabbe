"""The tuning run: the one place that knows the order of the stages."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

from drivers.converter import Store
from drivers.errors import DeviceError
from station.bench.schema import Point
from station.engine.analysis.assessment import evaluate, worst_case
from station.engine.converter.conduction import discontinuous_stage
from station.engine.data.record import Record
from station.engine.design import Design, assess, design, plants_of
from station.engine.errors import DesignError
from station.engine.identification.plant import Plant
from station.engine.identification.significance import DEVIATIONS, MATERIAL
from station.engine.specification import Specification
from station.engine.structures.controller import Compensator
from station.firmware_gains import as_controller, as_gains
from station.interrupts import uninterrupted
from station.results.comparison import about_a_slower_loop
from station.results.result import TOLERANCE, PointVerification, Result, Verification
from station.runs import RunFolder
from station.tuning.captures import SaveCapture
from station.tuning.measure.deciding import STEP, Budget, Doubt, Plan, T, until_decided
from station.tuning.measure.experiment import Experiment, run_experiment
from station.tuning.measure.twin_points import (
    as_the_board_is,
    clear_point,
    further_point,
    require_better_than_a_twin,
)
from station.tuning.rig.caveats import announce_protections, caveats
from station.tuning.rig.points import Operator, Tour
from station.tuning.rig.rigs import Rig, borrowed
from station.tuning.scope.load_step import LoadStepper
from station.tuning.scope.wiring import check_wiring
from station.tuning.start.holding import hold_at_setpoint, is_held
from station.tuning.trial.confirmation import confirm_regulating
from station.tuning.trial.gains import as_the_board_holds, firmware_facts, structures_of
from station.tuning.trial.harmless_noise import (
    about_affordable_noise,
    require_harmless_noise,
    with_affordable_noise,
)
from station.tuning.trial.installation import install_check, suspecting_the_install
from station.tuning.trial.learning import with_less_noise, with_wider_doubt
from station.tuning.trial.loop_measurement import measure_loop, record_loop
from station.tuning.trial.outer_loop import require_safe_outer_loop
from station.tuning.trial.rehearsal import rehearse
from station.tuning.trial.verification import about_the_usual_margin, judge, remarks

Decision = Callable[[Result], bool]
"""Whether to commit gains that have passed. They are running while it decides."""

_STRETCHES = 1, STEP, STEP**2  # how many times longer than usual each next record is
_REDESIGNS = 3  # one nearly always does; a noisy loop may need its effort halved twice
_COSTLY_DOUBT = 1.035  # the bound over Ms, from which a longer record is worth its time
_CRIPPLING_DOUBT = 1.15
"""The same, for a clean record. Its usual doubt is of the model or the calibration, which length
cannot cure. A stray tone that one repeat could not tell from a resonance gave 1.38."""
_NOISY = 0.08  # of the response. In a record with more, it is noise that makes the doubt
_NEAR_THE_EDGE = 1.75  # times the load: the default corners reach the edge from about here
_MOVED = (
    "By its circuit, the converter stood near the edge of continuous conduction, where it is not "
    "linear. So it was measured at {} instead."
)
_AT_THE_EDGE = (
    "The converter seems to be near the edge of continuous conduction, where it is not linear. If "
    "so, tune it at a much lighter and a much heavier load instead, as two points."
)
_NOT_LINEAR = (
    "Even under a small test signal, {:.0%} of the response is distortion, so neither a design nor "
    "a measured loop could be trusted. " + _AT_THE_EDGE
)
_CONTRADICTS = (
    "That data shows an unstable converter, but this one has settled in open loop, so it is not "
    "linear under the test signal. Tune at a heavier load."
)
_BACKED_OFF = (
    "A first loop measured Ms = {:.2f} +/- {:.2f}, which did not show that it meets every limit. "
    "So the gains were lowered, and measured again."
)


class _Trial(NamedTuple):
    """Gains, as they ran at one operating point."""

    point: PointVerification
    record: Record | None
    """Closed-loop data for a second design, where the loop was worse than predicted."""


class TuningRun:
    """One use: `tune` or `flash`. Unless it commits, the converter ends as it began."""

    def __init__(
        self,
        rig: Rig,
        folder: RunFolder,
        specification: Specification,
        operator: Operator | None,
        inner: Result | None = None,
    ) -> None:
        self._inner = inner
        self._rig = rig
        self._folder = folder
        self._specification = as_the_board_is(specification, rig)
        self._tour = Tour(rig, operator)
        self._before = rig.running()
        self._experiments: list[Experiment] = []
        self._records: list[Record] = []
        """What the gains are designed from, at each point."""
        self._load_stepper = LoadStepper(rig, specification.objective == "disturbance")
        self._warnings = list(caveats(rig))
        if point := clear_point(rig, self._specification):
            self._tour.start_at(point)
            self._warnings.append(_MOVED.format(point.label))
        self._structures: Sequence[str] = ()
        self._has_rehearsed = self._has_backed_off = self._committed = False

    def tune(self, decide: Decision) -> Result:
        self._structures = structures_of(self._rig, self._specification.controller)
        with self._on_loan():
            self._experiment_everywhere()
            asked = self._specification
            self._specification = with_affordable_noise(asked, self._experiments, self._before)
            found = self._with_the_worst_point(self._design_from_enough_data())
            if not self._rig.converter.trial:
                return self._folder.finish(self._result(found, None))
            found, trials = self._design_try_measure(found)
            if not asked.effort:
                self._warnings += about_affordable_noise(found)
            # Gains that the station chose get no allowance: it can always choose lower ones.
            return self._conclude(found, self._judged(trials, tolerance=0), decide)

    def flash(self, controller: Compensator, decide: Decision) -> Result:
        self._rig.require_trial()
        held = as_the_board_holds(self._rig, controller)
        with self._on_loan():
            self._experiment_everywhere()
            found = assess(self._plants_that_decide(held), held, self._specification)
            return self._conclude(found, self._judged(self._try_everywhere(found)), decide)

    @contextmanager
    def _on_loan(self) -> Iterator[None]:
        announce_protections(self._rig)
        with (
            borrowed(self._rig.converter, self._rig.limits),
            self._tour.undone_unless(lambda: self._committed),
        ):
            try:
                yield
            except (DesignError, DeviceError) as error:
                doubts = [text for each in self._experiments for text in each.warnings]
                if not doubts or (isinstance(error, DeviceError) and error.kind != "verification"):
                    raise
                same = DesignError if isinstance(error, DesignError) else DeviceError
                raise same(f"{error} {doubts[0]}", error.kind) from error

    def _experiment_everywhere(self, stretch: int = 1) -> None:
        """An earlier experiment stays until it is replaced, since a longer one may fail."""
        rig, earlier = self._rig, tuple(self._experiments)
        for n, (point, last) in enumerate(zip_longest(self._tour.points, earlier)):
            self._tour.go_to(point)
            if n == 0 and rig.regulates_at_setpoint(rig.converter.status()):
                self._load_stepper.measure("before")
            experiment = run_experiment(rig, point, self._saving_for(point), stretch, last)
            if n == 0 and earlier:
                self._folder.set_records_aside()
            self._folder.save_record(experiment.record)
            if experiment.suggests_the_edge and experiment.distortion > MATERIAL:
                raise DesignError(_NOT_LINEAR.format(experiment.distortion), "too-uncertain")
            self._experiments[n : n + 1] = [experiment]
            if self._before is None and (now := rig.converter.status()).own and now.active:
                self._before = as_controller(now.active.gains)  # only data could show it
            self._warnings += (text for text in experiment.warnings if text not in self._warnings)
        self._records = [each.record for each in self._experiments]

    def _until_decided(self, judged: Callable[[], tuple[T, bool]], stretches: Sequence[int]) -> T:
        """`judged` gives what the records show, and whether their noise leaves that in doubt."""

        def measure(plan: Plan) -> tuple[T, list[Doubt]]:
            if plan.repeats > 1:
                self._experiment_everywhere(plan.repeats)
            found, is_in_doubt = judged()
            return found, [Doubt.NOISE] if is_in_doubt else []

        return until_decided(measure, Budget(repeats=stretches))

    def _plants_that_decide(self, controller: Compensator) -> Sequence[Plant]:
        """Gains made for the limit lie just under it, so one record may not tell which side."""

        def judged() -> tuple[Sequence[Plant], bool]:
            self._rig.progress("Judging the gains on the converter as it is now")
            plants, limit = plants_of(self._records, self._specification), self._specification.ms
            loop = worst_case(tuple(evaluate(plant, controller) for plant in plants))
            deviation = (loop.ms_bound - loop.ms) / DEVIATIONS
            return plants, loop.ms - deviation <= limit < loop.ms_bound

        return self._until_decided(judged, _STRETCHES)

    def _design_from_enough_data(self) -> Design:
        """Records for longer, once, where the data's doubt holds the gains back or allows none."""

        def judged() -> tuple[Design, bool]:
            found = self._design()
            plant = found.plants[0]
            costly = _COSTLY_DOUBT if plant.noise > _NOISY * plant.signal else _CRIPPLING_DOUBT
            return found, found.ms_bound > max(costly * found.ms, 0.98 * self._specification.ms)

        # A second tour of several points is too dear.
        is_fixed = len(self._records) > 1 or self._rig.bench.experiment.periods
        return self._until_decided(judged, _STRETCHES[: 1 if is_fixed else 2])

    def _with_the_worst_point(self, found: Design) -> Design:
        """Designed again with a record from there. One that shows nothing leaves it predicted."""
        if (point := further_point(self._rig, found, self._before)) is None:
            return found
        self._tour.add(point)
        self._tour.go_to(point)
        try:
            further = run_experiment(self._rig, point, self._saving_for(point))
            require_better_than_a_twin(further)
        except DesignError as error:
            self._tour.drop_the_last()
            self._warnings.append(
                f"The worst point, {point.label}, could not be measured, so it is predicted. "
                f"{error}"
            )
            return found
        self._folder.save_record(further.record)
        self._experiments.append(further)
        self._records.append(further.record)
        self._warnings += (text for text in further.warnings if text not in self._warnings)
        return self._design()

    def _design_try_measure(self, found: Design) -> tuple[Design, list[_Trial]]:
        """Each trial updates the plant, its doubt or its noise, until it teaches nothing more."""
        trials = self._try_everywhere(found, record_surprises=True)
        for _ in range(_REDESIGNS):
            better = self._from_the_loops_data(trials) or self._backed_off(found, trials)
            if better is None:
                break
            found, trials = better, self._try_everywhere(better)
        return found, trials

    def _backed_off(self, found: Design, trials: list[_Trial]) -> Design | None:
        """None if the loop is within its limits, or if no gains are left: it is judged as it is."""
        widened = [
            with_wider_doubt(plant, found.controller, trial.point, self._specification.limits)
            for plant, trial in zip(found.plants, trials, strict=True)
        ]
        quieter = with_less_noise(self._specification, found, [each.point for each in trials])
        if not any(widened) and quieter is self._specification:
            return None
        self._specification = quieter
        self._leave_a_failed_trial(trials)
        try:
            lower = self._design([a or b for a, b in zip(widened, found.plants, strict=True)])
        except DesignError:
            return None
        if not self._has_backed_off:
            first, self._has_backed_off = self._judged(trials), True
            self._warnings.append(_BACKED_OFF.format(first.ms, first.deviation))
        return lower

    def _design(self, plants: Sequence[Plant] | None = None) -> Design:
        self._rig.progress("Designing")
        found = design(self._records, self._specification, plants, self._structures)
        # Safety is judged on the numbers that will really run.
        rounded = as_the_board_holds(self._rig, found.controller)
        held = assess(found.plants, rounded, self._specification)
        return replace(
            found,
            controller=held.controller,
            ms=held.ms,
            ms_bound=held.ms_bound,
            ms_corners=held.ms_corners,
            assessments=held.assessments,
            sheet=held.sheet,
        )

    def _leave_a_failed_trial(self, trials: list[_Trial]) -> None:
        if not self._judged(trials).passed:
            hold_at_setpoint(self._rig)

    def _from_the_loops_data(self, trials: list[_Trial]) -> Design | None:
        """Where the loop was worse than predicted, its own data replaces the experiment's.

        None if it was not; or if that gives no design, and the gains have passed nonetheless.
        """
        if (off := next((each.point for each in trials if each.record), None)) is None:
            return None
        surprise = f"measured Ms = {off.ms:.2f} against a predicted {off.predicted_ms:.2f}"
        passed = self._judged(trials).passed
        self._leave_a_failed_trial(trials)
        earlier = self._records
        self._records = [t.record or record for t, record in zip(trials, earlier, strict=True)]
        try:
            second = self._design()
            if not self._rig.keeps_loop_closed and any(g.needs_feedback for g in second.plants):
                raise DesignError(_CONTRADICTS)
        except DesignError as error:
            self._records = earlier
            if not passed:
                raise DeviceError(
                    f"The loop {surprise}, and its data gave no second design. {error}",
                    "verification",
                ) from error
            self._warnings.append(f"The loop {surprise}, and its data gave no better design.")
            return None
        self._folder.set_records_aside()
        for record in self._records:
            self._folder.save_record(record)
        self._warnings.append(
            f"A first design {surprise}, so these gains were designed again from that "
            "closed-loop data."
        )
        return second

    def _judged(self, trials: list[_Trial], tolerance: float = TOLERANCE) -> Verification:
        return judge(tuple(each.point for each in trials), self._specification.limits, tolerance)

    def _try_everywhere(self, found: Design, record_surprises: bool = False) -> list[_Trial]:
        """Backwards, so that it starts where the bench already is, and ends at the first point."""
        trials, controller, limits = [], found.controller, self._specification.limits
        if not self._has_rehearsed:
            rehearse(self._experiments[-1])
            self._has_rehearsed = True
        points, experiments = self._tour.points, self._experiments
        stops = zip(points, found.plants, found.assessments, experiments, strict=True)
        for point, plant, predicted, experiment in reversed(list(stops)):
            rig, save, share = experiment.rig, self._saving_for(point), experiment.linear_share
            self._tour.go_to(point)
            if not is_held(rig):
                hold_at_setpoint(rig)
            require_harmless_noise(rig, plant, self._before, controller)
            outer = require_safe_outer_loop(rig, plant, controller)
            check = install_check(rig, plant, controller, outer)
            rig.progress("Trying the gains in RAM")
            with suspecting_the_install(rig):
                status = rig.put_on_trial(as_gains(controller), max(1000, predicted.memory))
                measured = measure_loop(rig, status, plant, controller, limits, save, share, check)
            # Distortion can damp a loop, so a low reading is no ground for more gain.
            is_low = measured.point.ms < predicted.ms
            wanted = record_surprises and not (measured.is_as_predicted or is_low)
            record = record_loop(rig, measured, experiment.record, save) if wanted else None
            trials.append(_Trial(measured.point, record))
        return trials[::-1]

    def _conclude(self, found: Design, verification: Verification, decide: Decision) -> Result:
        if verification.passed:
            self._load_stepper.measure("after")
        wanted = self._specification
        self._warnings += remarks(verification, wanted.limits, wanted.crossover)
        self._warnings += about_the_usual_margin(verification, wanted)
        result = self._folder.finish(self._result(found, verification))
        if not verification.passed:
            causes = [_AT_THE_EDGE] * self._is_near_the_edge(found)
            objections = " ".join((*verification.objections, *causes))
            raise DeviceError(f"{objections} Nothing was committed.", "verification")
        store = self._rig.converter.store
        if not store or not decide(result):
            return result
        if self._rig.scope:
            # The setpoint that is stored means nothing if the divider has changed meanwhile.
            check_wiring(self._rig, self._rig.scope, self._rig.converter.status())
        self._rig.progress("Committing to flash")
        with uninterrupted():
            result = self._folder.commit(result, partial(self._commit, store))
        stated = self._rig.bench.converter.output_voltage
        confirm_regulating(self._rig.regulator, "The gains were stored", stated)
        return result

    def _commit(self, store: Store) -> None:
        store.commit()
        self._committed = True

    def _is_near_the_edge(self, found: Design) -> bool:
        stages = filter(None, map(discontinuous_stage, found.plants))
        if any(stage.load_at_the_edge < _NEAR_THE_EDGE for stage in stages):
            return True
        return any(each.suggests_the_edge for each in self._experiments)

    def _result(self, found: Design, verification: Verification | None) -> Result:
        slower = about_a_slower_loop(found, self._before)
        return Result(
            found,
            warnings=(*slower, *self._warnings, *self._load_stepper.warnings, *found.warnings),
            verification=verification,
            committed=False,
            before=self._before,
            inner=self._inner,
            load_steps=tuple(self._load_stepper.steps),
            setup=self._setup(found.controller),
        )

    def _saving_for(self, point: Point | None) -> SaveCapture:
        number = self._tour.points.index(point) + 1
        return lambda name, arrays: self._folder.save_capture(f"point-{number}-{name}", arrays)

    def _setup(self, controller: Compensator) -> dict[str, object]:
        rig = self._rig
        setup: dict[str, object] = {
            "board": rig.converter.board.identity,
            **firmware_facts(rig, controller),
            "setpoint": rig.setpoint,
            "limits": asdict(rig.limits),
            "experiments": [each.facts for each in self._experiments],
            "serial_bytes": rig.converter.bytes_transferred,
        }
        if amps := rig.bench.converter.command_full_scale:
            setup["command_full_scale"] = amps
        if rig.scope:
            setup["oscilloscope"] = rig.scope.device.identity
            setup["oscilloscope_bytes"] = rig.scope.device.bytes_transferred
        return setup
