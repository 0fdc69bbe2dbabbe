"""The commands that speak to the board alone."""

import station
from firmware_iface.values import GainSet, Status
from station.cli import options
from station.cli.output import JsonFlag, print_result, table, traffic_log

_NOTES = {
    "factory": "The flash is blank, so the stored gains are the factory set.",
    "waiting": "The start is waiting for the input, or for a charged output to come to rest.",
    "input_low": "The input is below the under-voltage lockout.",
    "restarting": "The firmware will start again by itself.",
    "own": "The loop runs its firmware's own coefficients, which `station verify` measures.",
    "disabled": "The application has disabled the converter.",
}


def status(
    bench: options.BenchArgument,
    loop: options.LoopName = None,
    trace: options.Trace = False,
    as_json: JsonFlag = False,
) -> None:
    """Show what the converter is doing, and its active and stored gains.

    Example: station status bench.toml
    """
    _print(station.status(bench, loop=loop, trace=traffic_log(trace)), as_json)


def rollback(
    bench: options.BenchArgument, trace: options.Trace = False, as_json: JsonFlag = False
) -> None:
    """Go back to the gains that were stored before the last commit.

    Example: station rollback bench.toml
    """
    _print(station.rollback(bench, trace=traffic_log(trace)), as_json)


def clear(
    bench: options.BenchArgument, trace: options.Trace = False, as_json: JsonFlag = False
) -> None:
    """Clear a trip, once its cause is gone. Stored gains may then start the converter.

    Example: station clear bench.toml
    """
    _print(station.clear(bench, trace=traffic_log(trace)), as_json)


def _print(now: Status, as_json: bool) -> None:
    from station.firmware_gains import as_controller, loop_in

    loop = loop_in(now)
    sets = {"active": now.active, "stored": now.stored, "previous": now.previous}
    data = {
        "mode": now.mode,
        "trial": now.trial,
        **{name: held and as_controller(held.gains).to_dict() for name, held in sets.items()},
        "setpoint": now.active and now.active.setpoint,
        "output_voltage": now.output if loop.reads_volts else None,
        "measurement": now.output,
        "loop": now.loop,
        "duty": now.duty if loop.commands_duty else None,
        "command": now.duty,
        "trip": now.trip,
        "stored_problem": now.stored_problem,
        **{name: getattr(now, name) for name in _NOTES},
    }
    rows = [
        *([("Loop", now.loop)] if now.loop else []),
        ("Mode", now.mode + (", gains on trial" if now.trial else "")),
        ("Output", f"{now.output:.4g} {loop.y_unit} at {loop.command} {loop.level(now.duty)}"),
        *((name.capitalize(), _describe(held, loop.y_unit)) for name, held in sets.items()),
    ]
    if now.trip:
        rows.append(("Trip", now.trip))
    rows += [("Note", note) for name, note in _NOTES.items() if getattr(now, name)]
    if now.stored_problem:
        rows.append(("Not run", now.stored_problem))
    print_result(as_json, data, table(rows))


def _describe(held: GainSet | None, unit: str) -> str:
    from station import readable
    from station.firmware_gains import as_controller

    if held is None:
        return "none"
    terms = readable.gains(as_controller(held.gains))
    gains = ", ".join(f"{name} = {value}" for name, value in terms.items())
    return f"{gains}; for {held.setpoint:.4g} {unit} at {held.control_rate:g} Hz"
