"""Tests a bench one part at a time, from the serial link to the sync pin. No gains are tried."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from drivers.conversation import Conversation
from drivers.errors import DeviceError
from station.bench.file import bench_text
from station.bench.schema import Bench
from station.engine.errors import DesignError, InputError
from station.runs.storage import name_taken
from station.tuning.captures import save_nothing
from station.tuning.measure.experiment import run_experiment
from station.tuning.rig.caveats import announce_protections, unenforced_limits
from station.tuning.rig.rigs import Rig, borrowed
from station.version import VERSION

_SILENCE_S = 2.3  # the 2 s of a loan, and a slow main loop
_NO_SCOPE = "none, so nothing checks the MCU's voltage reading: use a meter"
_WRONG_LAG = 1.5  # control periods: a sampling instant explains one at most


def findings(rig: Rig) -> Iterator[tuple[str, str]]:
    """Each part that is in order, and what was found. A DeviceError at the first that is not."""
    converter, board = rig.converter, rig.converter.board
    arithmetic = "fixed point" if board.fixed_point else "float"
    yield "Link", f"{board.identity}, {board.control_rate:g} Hz, {arithmetic}"
    yield "Oscilloscope", rig.scope.device.identity if rig.scope else _NO_SCOPE
    if supply := rig.supply:
        yield "Supply", f"{supply.identity}, set to {supply.voltage():g} V"
    if load := rig.load:
        yield "Load", f"{load.identity}, set to {load.resistance():g} ohm"
    announce_protections(rig)
    _require_watchdog(rig)
    yield "Watchdog", "the firmware ends a loan when the host falls silent"
    quick = rig.bench.experiment.model_copy(update={"loop": "open", "periods": 1})
    rig = replace(rig, bench=rig.bench.model_copy(update={"experiment": quick}))
    with borrowed(converter, rig.limits):
        yield "Limits", " ".join(unenforced_limits(rig)) or "within the board's own"
        experiment = run_experiment(rig, None, save_nothing)
    status, pilot = experiment.status, experiment.pilot
    command = f"{rig.loop.command} {rig.loop.level(status.duty)}"
    yield (
        "Ramp" if converter.open_loop else "Loop",
        f"{status.output:.4g} {rig.loop.y_unit} at {command}",
    )
    noise = f"{1e3 * pilot.sensor_noise:.2g} m{rig.loop.y_unit} rms of ADC noise"
    gain = f"{pilot.dc_gain:.3g} {rig.loop.y_unit} per {rig.loop.u_unit}"
    yield (
        "Response",
        f"{'integrating or unstable' if pilot.needs_feedback else gain}, with {noise}",
    )
    if experiment.warnings:
        yield "Warning", " ".join(experiment.warnings)
    if calibration := experiment.calibration:
        yield "Probes", "duty, output and sync agree with the MCU"
        late = ": check the divider's filter" if calibration.lag > _WRONG_LAG else ""
        yield "Sensing", f"gain {calibration.gain:.3f}, {calibration.lag:z.2f} periods late{late}"


@contextmanager
def saving_conversation(path: Path, bench: Bench) -> Iterator[Conversation]:
    """A new file for all the traffic of a check. It ends with the check's failure, if any."""
    heading = {"station": VERSION, "bench": bench_text(bench)}
    try:
        file = path.open("x", encoding="utf-8", newline="\n")
    except FileExistsError:
        raise name_taken(path) from None
    with file:
        conversation = Conversation(file, heading)
        try:
            yield conversation
        except (DeviceError, DesignError, InputError) as error:
            conversation.note("station", error=error.kind, message=str(error))
            raise


def _require_watchdog(rig: Rig) -> None:
    """Tried before anything moves: every later step leans on it."""
    with borrowed(rig.converter, None):
        rig.converter.fall_silent(_SILENCE_S)
        try:
            rig.converter.inject(None)
        except DeviceError as error:
            if error.kind == "host-silent":
                return
            raise
    raise DeviceError(
        f"The firmware kept its loan through {_SILENCE_S} s of silence, so it would not protect "
        "the converter if this program died. Call station_poll, or station_probe_poll, from the "
        "main loop, with a clock that counts milliseconds.",
        "no-watchdog",
    )
