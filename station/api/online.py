"""The commands that work on a bench, as Python functions.

`bench` is always the path of a bench file, or the name of a bundled one. `progress` is called
with each step's name, and `trace` with each line of serial and SCPI traffic.
"""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, Unpack

from drivers.errors import DeviceError
from firmware_iface.values import Status
from station.api.given import GivenCompensator, compensator_of
from station.api.offline import Location
from station.bench.file import BenchName, bench_text, read_bench
from station.bench.schema import Bench
from station.bench.stated import with_the_data_sheet
from station.engine.analysis.command import require_a_likely_noise_limit
from station.engine.data.record import Record
from station.engine.errors import DesignError, InputError
from station.engine.specification import Specification
from station.files import write_record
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
from station.results.result import Result, Verification
from station.runs import RunFolder
from station.runs.storage import name_taken, write_output
from station.tuning.cascade import tune_cascade
from station.tuning.check import findings, saving_conversation
from station.tuning.measure.experiment import run_experiment
from station.tuning.rig.caveats import announce_protections
from station.tuning.rig.connection import TrafficLog, connect
from station.tuning.rig.points import Operator
from station.tuning.rig.rigs import borrowed
from station.tuning.run import Decision, TuningRun
from station.tuning.trial.confirmation import roll_back
from station.tuning.trial.gains import require_made_for
from station.tuning.verify import verify_running


def tune(
    bench: BenchName,
    *,
    commit: bool | Decision = False,
    out: Location | None = None,
    operator: Operator | None = None,
    progress: Progress = silent,
    trace: TrafficLog | None = None,
    loop: str | None = None,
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
    loop
        With the probe, the loop's name. By default the bench file's, or else the outermost,
        after its current loop if it has one.
    **options
        The design options of `design`. They override the bench file's.

    Returns
    -------
    Result
        The compensator, its predicted and measured figures, and whether it was `committed`.

    Raises
    ------
    InputError, DesignError, DeviceError
        Bad input; no safe design; a device fault or a failed verification. The converter is
        then as it was, or tripped, unless the message says that the gains were stored or the kind
        is `commit-unknown`.
    """
    described = _read(bench, loop)
    specification = with_the_data_sheet(_specification(described, options), described)
    with connect(described, progress, trace) as rig, _run_folder(described, out, "tune") as folder:
        if rig.inner and not described.converter.loop:
            return tune_cascade(rig, folder, specification, operator, _as_decision(commit))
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
    loop: str | None = None,
    **limits: Unpack[OtherLimits],
) -> Result:
    """Judge given gains on the converter as it is now, try them, and commit if told to.

    They are held to Ms. Margins and corners count only where `limits` or the bench file name them.

    Parameters
    ----------
    bench
        The path of a bench file, or a bundled name such as "sim-boost".
    gains
        A run folder, a Result or a Controller; or (kp, ki, kd) in duty per volt, with alpha as a
        fourth if there is one; or a numerator and a denominator, in falling powers of z.
    ms
        The limit on the maximum sensitivity, in place of the bench file's.
    commit, out, operator, progress, trace, loop
        As for `tune`.
    **limits
        The other limits of `design`, such as phase_margin in degrees.

    Returns
    -------
    Result
        The predicted and the measured figures, and whether the gains were `committed`.

    Raises
    ------
    InputError
        The bench file or an argument is wrong.
    DesignError
        The data does not show that the gains meet the limits. They never ran.
    DeviceError
        A device failed or tripped, or the measured loop missed a limit.
    """
    described = _read(bench, loop)
    specification = _for_given_gains(described, {"ms": ms, **limits})
    specification = with_the_data_sheet(specification, described)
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
            require_made_for(rig, gains)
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
    """Excite the converter with a PRBS at its present operating point, and record its answer.

    Parameters
    ----------
    bench
        The path of a bench file, or a bundled name such as "sim-boost".
    out
        A new .csv or .npz file for the record. The raw captures go to a folder beside it.
    progress
        Given the name of each step, and the share of it that is done or None.
    trace
        Given each line of serial and SCPI traffic.

    Returns
    -------
    Record
        The duty and the output in volts, once each control period, ready for `design`.

    Raises
    ------
    InputError
        The bench file or an argument is wrong.
    DesignError
        The pilot run shows no plant.
    DeviceError
        A device failed or tripped.
    """
    described = read_bench(bench)
    path = None if out is None else Path(out)
    if path and path.exists():
        raise name_taken(path)
    with connect(described, progress, trace) as rig, tempfile.TemporaryDirectory() as scratch:
        announce_protections(rig)
        beside = path.with_name(f"{path.name}-capture") if path else Path(scratch)
        with (
            _run_folder(described, beside, "capture") as folder,
            borrowed(rig.converter, rig.limits),
        ):
            record = run_experiment(rig, None, folder.save_capture).record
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
    loop: str | None = None,
    out: Location | None = None,
    **limits: Unpack[OtherLimits],
) -> Verification:
    """Measure the output, the maximum sensitivity, the crossover and the margins of a running loop.

    The output must be within 2% of the bench file's. Limits on the corners and on the duty's noise
    are judged on a prediction from a short experiment, since no measurement of the loop shows them.

    Parameters
    ----------
    bench
        The path of a bench file, or a bundled name such as "sim-boost".
    ms
        The limit on the maximum sensitivity, in place of the bench file's.
    progress
        Given the name of each step, and the share of it that is done or None.
    trace
        Given each line of serial and SCPI traffic.
    loop
        With the probe, the loop's name. By default the bench file's, or else the outermost.
    out
        A new .html file for the Bode plot, or a new .csv file for the loop gain.
    **limits
        The other limits of `design`, such as phase_margin in degrees.

    Returns
    -------
    Verification
        `ms` and its standard `deviation`, `crossover_hz`, `phase_margin_deg`, `gain_margin_db`,
        the `output_voltage`, and whether the loop `passed`. A figure may miss its limit by 5%,
        which is among the `warnings`. `checks` has each limit and its outcome, and `time` is when.

    Raises
    ------
    InputError
        The bench file or an argument is wrong.
    DesignError
        The pilot run shows no plant.
    DeviceError
        A device failed or tripped, or no loop is running.
    """
    described, path = _read(bench, loop), None if out is None else _new_plot(Path(out))
    specification = _for_given_gains(described, {"ms": ms, **limits})
    with connect(described, progress, trace, instruments=False) as rig:
        verdict = verify_running(rig, specification)
    if path:
        from station.report.verification import verification_file

        write_output(path, verification_file(path, verdict, rig.converter.board.identity), ())
    return verdict


def status(bench: BenchName, *, trace: TrafficLog | None = None, loop: str | None = None) -> Status:
    """Read what the converter is doing and which gains it holds, and change nothing.

    Parameters
    ----------
    bench
        The path of a bench file, or a bundled name such as "sim-boost".
    trace
        Given each line of serial and SCPI traffic.
    loop
        With the probe, the loop's name. By default the bench file's, or else the outermost.

    Returns
    -------
    Status
        The `mode` and any `trip`; the `duty` from 0 to 1 and the `output` in volts; and the
        `active`, `stored` and `previous` gains, each with its setpoint and limits.

    Raises
    ------
    InputError
        The bench file or an argument is wrong.
    DeviceError
        A device failed or tripped.
    """
    with connect(_read(bench, loop), silent, trace, instruments=False, injects=False) as rig:
        return rig.converter.status()


def rollback(bench: BenchName, *, trace: TrafficLog | None = None) -> Status:
    """Swap the stored gains with those stored before them, and see that they regulate.

    Parameters
    ----------
    bench
        The path of a bench file, or a bundled name such as "sim-boost".
    trace
        Given each line of serial and SCPI traffic.

    Returns
    -------
    Status
        As `status` gives it, after the swap.

    Raises
    ------
    InputError
        The bench file or an argument is wrong.
    DeviceError
        A device failed or tripped, or the board holds no earlier gains.
    """
    with connect(read_bench(bench), silent, trace, instruments=False, injects=False) as rig:
        return roll_back(rig)


def clear(bench: BenchName, *, trace: TrafficLog | None = None) -> Status:
    """Clear a trip whose cause is gone. Stored gains then start the converter.

    Parameters
    ----------
    bench
        The path of a bench file, or a bundled name such as "sim-boost".
    trace
        Given each line of serial and SCPI traffic.

    Returns
    -------
    Status
        As `status` gives it, after the trip is cleared.

    Raises
    ------
    InputError
        The bench file or an argument is wrong.
    DeviceError
        A device failed or tripped, or the cause is still there.
    """
    with connect(read_bench(bench), silent, trace, instruments=False, injects=False) as rig:
        if not rig.converter.trips:
            raise DeviceError(
                "This board runs the probe, so its trips are its firmware's own. Clear them as "
                "that firmware provides.",
                "probe-unable",
            )
        rig.converter.trips.clear_trip()
        return rig.converter.status()


def check(
    bench: BenchName,
    *,
    progress: Progress = silent,
    trace: TrafficLog | None = None,
    save: Location | None = None,
) -> dict[str, str]:
    """Test the link, the firmware, the oscilloscope and the probes of a bench.

    The converter is brought to its setpoint and excited, and then put back.

    Parameters
    ----------
    bench
        The path of a bench file, or a bundled name such as "sim-boost".
    progress
        Given the name of each step, and the share of it that is done or None.
    trace
        Given each line of serial and SCPI traffic.
    save
        A new file for every message to and from the devices. It is kept after a failure.

    Returns
    -------
    dict
        A sentence on what was found, for each part of the bench.

    Raises
    ------
    InputError
        The bench file or an argument is wrong.
    DeviceError
        A device failed or tripped, or a part of the bench is wired wrongly.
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
    """Serve a simulated bench on loopback for as long as the `with` block lasts.

    Parameters
    ----------
    bench
        A bench file with a [simulation] section, or a bundled name such as "sim-boost".
    state
        A folder that keeps the MCU's flash from one start to the next.

    Yields
    ------
    pathlib.Path
        A bench file that reaches the simulator as it would reach hardware.

    Raises
    ------
    InputError
        The bench file is wrong, or describes no simulation.
    """
    from station.tuning.rig.simulation import serve

    flash_folder = None if state is None else Path(state)
    with (
        serve(read_bench(bench), flash_folder, in_turns=False) as (served, _),
        tempfile.TemporaryDirectory() as folder,
    ):
        path = Path(folder) / "bench.toml"
        path.write_text(bench_text(served), encoding="utf-8")
        yield path


def _read(bench: BenchName, loop: str | None) -> Bench:
    described = read_bench(bench)
    converter = described.converter.model_copy(update={"loop": loop})
    return described.model_copy(update={"converter": converter}) if loop else described


def _new_plot(path: Path) -> Path:
    if path.suffix.lower() not in (".html", ".csv"):
        raise InputError(f"{path} must end in .html for a plot, or .csv for numbers.", "bad-option")
    if path.exists():
        raise name_taken(path)
    return path


def _specification(bench: Bench, options: Mapping[str, Any]) -> Specification:
    known = Specification(topology=bench.converter.topology)
    wanted = overridden(known, merged(bench.design.model_dump(), options))
    require_a_likely_noise_limit(bench.converter.voltage_loop, wanted)
    return wanted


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
