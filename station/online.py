"""The commands that work on a bench, as Python functions.

`bench` is always the path of a bench file, or the name of a bundled one. `progress` is called
with each step's name, and `trace` with each line of serial and SCPI traffic.
"""

import math
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, Unpack

from drivers.errors import DeviceError
from firmware_iface.values import Status
from station.bench.file import BenchName, bench_text, read_bench
from station.bench.schema import Bench
from station.engine.errors import DesignError, InputError
from station.engine.limits import Limits
from station.engine.record import Record
from station.engine.specification import Specification
from station.files import write_record
from station.firmware_gains import as_controller
from station.given import GivenCompensator, compensator_of
from station.offline import Location
from station.options import (
    DesignOptions,
    LimitOptions,
    OtherLimits,
    Quantity,
    merged,
    overridden,
    parsed,
)
from station.progress import Progress, silent
from station.result import Result, Verification
from station.runs import RunFolder
from station.tuning.check import findings, saving_conversation
from station.tuning.confirmation import roll_back
from station.tuning.experiment import run_experiment
from station.tuning.keeping import keep_nothing
from station.tuning.pilot import run_pilot
from station.tuning.points import Operator
from station.tuning.rig import Rig, TrafficLog, borrowed, connect
from station.tuning.run import Decision, TuningRun
from station.tuning.verification import judge_running, measure_loop


def tune(
    bench: BenchName,
    *,
    commit: bool | Decision = False,
    out: Location | None = None,
    operator: Operator | None = None,
    progress: Progress = silent,
    trace: TrafficLog | None = None,
    **options: Unpack[DesignOptions],
) -> Result:
    """Capture, design, try the gains in RAM, measure the loop, and commit if told to.

    Parameters
    ----------
    bench
        The path of a bench file, or a bundled name.
    commit
        Whether to store gains that pass; or a function that decides, given the Result.
    out
        The run folder. By default a new one under ./runs.
    operator
        Given an instruction for an operating point that the bench cannot set by itself.
        It returns once that has been done.
    progress
        Given the name of each step, and the share of it that is done or None.
    trace
        Given each line of serial and SCPI traffic.
    **options
        The design options of `design`. They override the bench file's.

    Raises
    ------
    InputError, DesignError, DeviceError
        Bad input; no safe design; a device fault or a failed verification. The converter is
        then as it was, or tripped.
    """
    described = read_bench(bench)
    specification = _specification(described, options)
    with connect(described, progress, trace) as rig, _run_folder(described, out, "tune") as folder:
        return TuningRun(rig, folder, specification, operator).tune(_as_decision(commit))


def flash(
    bench: BenchName,
    gains: Location | GivenCompensator,
    *,
    ms: Quantity = None,
    commit: bool | Decision = False,
    out: Location | None = None,
    operator: Operator | None = None,
    progress: Progress = silent,
    trace: TrafficLog | None = None,
    **limits: Unpack[OtherLimits],
) -> Result:
    """Measure the converter, and if that shows these gains to be safe, go on as `tune` does.

    `gains` is a run folder, a Result, a Controller, or (kp, ki, kd) with alpha as a fourth if
    there is one; or a numerator and a denominator, as two lists in falling powers of z.
    `ms` and the other `limits` of `design` override the bench file's. Given gains
    are held to the margins and corners only if those, or the regulation objective, are asked for.
    """
    described = read_bench(bench)
    specification = _for_given_gains(described, {"ms": ms, **limits})
    if isinstance(gains, str | os.PathLike):
        gains = RunFolder.open(Path(gains)).load_result()
    controller = compensator_of(gains)
    if not controller.integral_gain:
        raise DesignError(
            "With no integrator (ki = 0) the loop cannot reach its setpoint after power-up. "
            "Give an integral gain, or a denominator whose coefficients add up to zero.",
            "no-integrator",
        )
    with connect(described, progress, trace) as rig:
        if isinstance(gains, Result):
            _require_made_for(rig, gains)
        with _run_folder(described, out, "flash") as folder:
            run = TuningRun(rig, folder, specification, operator)
            return run.flash(controller, _as_decision(commit))


def capture(
    bench: BenchName,
    out: Location | None = None,
    *,
    progress: Progress = silent,
    trace: TrafficLog | None = None,
) -> Record:
    """The experiment alone, at the operating point where the bench is now.

    With `out`, the record is written there, and the raw captures to a folder beside it.
    """
    described = read_bench(bench)
    path = None if out is None else Path(out)
    if path and path.exists():
        raise InputError(f"{path} exists already. Give another name, or remove it.", "exists")
    with connect(described, progress, trace) as rig, tempfile.TemporaryDirectory() as scratch:
        beside = path.with_name(f"{path.name}-capture") if path else Path(scratch)
        with (
            _run_folder(described, beside, "capture") as folder,
            borrowed(rig.converter, rig.limits),
        ):
            record = run_experiment(rig, "", folder.save_capture).record
            folder.save_record(record)
    if path:
        write_record(path, record)
    return record


def verify(
    bench: BenchName,
    *,
    ms: Quantity = None,
    progress: Progress = silent,
    trace: TrafficLog | None = None,
    **limits: Unpack[OtherLimits],
) -> Verification:
    """Measure the loop that is running: Ms, crossover and margins.

    They are judged against `ms` and the other `limits` of `design`, or else the bench file's.
    Limits on the corners and the duty's noise are judged on a prediction from a short experiment.
    """
    described = read_bench(bench)
    specification = _for_given_gains(described, {"ms": ms, **limits})
    with (
        connect(described, progress, trace, instruments=False) as rig,
        borrowed(rig.converter, None),
    ):
        now = rig.wait_until_steady()
        if now.mode != "closed-loop" or now.active is None:
            raise DeviceError(
                f"There is no loop to measure: the converter is {now.mode}. "
                "Store gains with `station tune` first.",
                "not-regulating",
            )
        pilot, controller = run_pilot(rig, now), as_controller(now.active.gains)
        measured = measure_loop(
            rig,
            now,
            pilot.plant,
            controller,
            Limits.of(specification),
            pilot.noise,
            "",
            keep_nothing,
        )
    return judge_running(measured.point, pilot, controller, specification)


def status(bench: BenchName, *, trace: TrafficLog | None = None) -> Status:
    """What the converter is doing, and its active, stored and previous gains."""
    with connect(read_bench(bench), silent, trace, instruments=False) as rig:
        return rig.converter.status()


def rollback(bench: BenchName, *, trace: TrafficLog | None = None) -> Status:
    """Swap the stored gains with those stored before them, and see that they regulate."""
    with connect(read_bench(bench), silent, trace, instruments=False) as rig:
        return roll_back(rig.converter)


def clear(bench: BenchName, *, trace: TrafficLog | None = None) -> Status:
    """Clear a trip, once its cause is gone."""
    with connect(read_bench(bench), silent, trace, instruments=False) as rig:
        rig.converter.clear_trip()
        return rig.converter.status()


def check(
    bench: BenchName,
    *,
    progress: Progress = silent,
    trace: TrafficLog | None = None,
    save: Location | None = None,
) -> dict[str, str]:
    """Test link, firmware, oscilloscope and probes: what was found, or a DeviceError.

    The converter is ramped to its setpoint and excited, in open loop, and then put back.
    `save` is a new file for every message to and from the devices. It is kept after a failure.
    """
    described, found = read_bench(bench), {}
    saving = nullcontext() if save is None else saving_conversation(Path(save), described)
    with saving as kept, connect(described, progress, trace, conversation=kept) as rig:
        for part, finding in findings(rig):
            progress(f"Checked: {part.lower()}")
            found[part] = finding
    return found


@contextmanager
def simulate(bench: BenchName, *, state: Location | None = None) -> Iterator[Path]:
    """Serve a simulated bench on loopback, and give the path of a bench file that points at it.

    `state` is a folder that keeps the MCU's flash from one start to the next.
    """
    from station.tuning.simulation import serve

    with (
        serve(read_bench(bench), None if state is None else Path(state)) as (served, _),
        tempfile.TemporaryDirectory() as folder,
    ):
        path = Path(folder) / "bench.toml"
        path.write_text(bench_text(served), encoding="utf-8")
        yield path


def _specification(bench: Bench, options: Mapping[str, Any]) -> Specification:
    known = Specification(topology=bench.converter.topology)
    return overridden(known, merged(bench.design.model_dump(), options))


def _for_given_gains(bench: Bench, limits: Mapping[str, Any]) -> Specification:
    """No objective is at work, so none brings limits of its own unless the bench file names it."""
    stated = merged({"objective": "tracking"}, bench.design.model_dump())
    return _specification(bench, stated | parsed(limits, LimitOptions))


def _as_decision(commit: bool | Decision) -> Decision:
    return commit if callable(commit) else lambda result: commit


@contextmanager
def _run_folder(bench: Bench, out: Location | None, label: str) -> Iterator[RunFolder]:
    with RunFolder.create(None if out is None else Path(out), label) as folder:
        folder.save_bench(bench_text(bench))
        yield folder


def _require_made_for(rig: Rig, result: Result) -> None:
    board = rig.converter.board
    if result.loop != rig.loop:
        raise InputError(
            f"These gains are in {result.loop.gain_unit}, and this board takes "
            f"{rig.loop.gain_unit}. Design again with --u-scale and --y-scale, or check "
            "[converter] control.",
            "wrong-units",
        )
    if not math.isclose(result.sample_time, rig.sample_time, rel_tol=0.01):
        raise InputError(
            f"These gains were made for a control rate of {1 / result.sample_time:g} Hz, and the "
            f"board runs at {board.control_rate:g} Hz. Tune this board, or design from its data.",
            "wrong-control-rate",
        )
    if (identity := result.setup.get("board", board.identity)) != board.identity:
        raise InputError(
            f"These gains were made for the board {identity!r}, and this is {board.identity!r}. "
            "Tune this board, or give the numbers with --gains if it is the same design.",
            "wrong-board",
        )
