"""The firmware's reasons, as a cause and a cure."""

from drivers.errors import DeviceError
from firmware_iface.protocol import Command, LoanEnd, Mode, Result, State, Trip

_TRIPS = {
    Trip.OVER_VOLTAGE: "the output rose above its limit. Check that a load is connected (an "
    "unloaded Boost or SEPIC runs away even at its least duty), and that the limit leaves room "
    "above the setpoint",
    Trip.OVER_CURRENT: "the current rose above its limit, or the fault input became active. Look "
    "for a short or too heavy a load",
    Trip.LOST_FEEDBACK: "the measured output collapsed, or did not follow the duty. Look for an "
    "open feedback divider, a short or an overload at the output, or a missing input supply",
}

_LOAN_ENDS = {
    LoanEnd.SILENCE: (
        "host-silent",
        "The board heard nothing from this computer for 2 s",
        "Check the cable, keep the computer awake, and try again.",
    ),
    LoanEnd.SATURATION: (
        "trial-failed",
        "The duty kept meeting its limits in closed loop",
        "Lower the excitation or --effort, or check that the duty limits leave room at this load.",
    ),
    LoanEnd.BAND: (
        "trial-failed",
        "The output left its band around the setpoint, as an oscillating loop's does",
        "Hold the load and the supply steady, and tune again.",
    ),
}

_REFUSALS = {
    Result.UNKNOWN_COMMAND: "its firmware lacks that command. Rebuild it with the C sources that "
    "`station init` writes",
    Result.BAD_REQUEST: "an argument is out of range",
    Result.WRONG_STATE: "the converter is not in a mode that allows it. `station status BENCH` "
    "shows the mode",
    Result.OUT_OF_LIMITS: "that would take the duty or the output beyond its limits. Check "
    "[limits] against the setpoint and the amplitude",
    Result.OUTPUT_TOO_HIGH: "the output is already above the voltage limit. Let it discharge, or "
    "check [limits]",
    Result.WRONG_BOARD: "the gains were made for another control rate or scaling. Tune again",
    Result.BAD_GAINS: "it cannot represent the gains. Tune again on this firmware",
    Result.NOT_ON_TRIAL: "only the gains on trial can be stored",
    Result.NO_SET: "it has no previous gain set",
    Result.STORE_FAILED: "its flash failed, or did not read back as written. The earlier gains "
    "stay stored. Try again, and check the port's read_slot and write_slot if it persists",
    Result.STORE_CHANGED: "its stored gains changed meanwhile. See `station status BENCH`",
    Result.NEWER_FORMAT: "its flash was written in a newer format than its firmware reads. "
    "Upgrade the firmware, or tune again",
}


def trip_name(trip: Trip) -> str | None:
    return _hyphenated(trip.name) if trip else None


def trip_error(trip: Trip) -> DeviceError:
    name = _hyphenated(trip.name)
    return DeviceError(
        f"The converter tripped on {name} and is off: {_TRIPS[trip]}. "
        "Then run `station clear BENCH`.",
        name,
    )


def lost_loan_error(state: State, host: int) -> DeviceError:
    """Why this host, which had the converter, has it no longer."""
    if state.trip:
        return trip_error(state.trip)
    if state.borrower == 0:
        return reset_error()
    if state.borrower != host:
        return DeviceError(
            "Another program has taken the converter over. Run one station at a time.", "taken-over"
        )
    if state.loan_end not in _LOAN_ENDS:
        return DeviceError("The converter is no longer on loan: borrow it again.", "no-loan")
    kind, cause, cure = _LOAN_ENDS[state.loan_end]
    home = "switched off" if state.mode == Mode.OFF else "went back to its stored gains"
    return DeviceError(f"{cause}, so the firmware {home}. {cure}", kind)


def reset_error() -> DeviceError:
    return DeviceError(
        "The board was reset, and has forgotten all but its stored gains. Check its supply, its "
        "watchdog and the noise on its reset line, then try again.",
        "board-reset",
    )


def refusal_error(command: Command, result: Result) -> DeviceError:
    reason = _REFUSALS.get(result, _hyphenated(result.name))
    return DeviceError(
        f"The board refused the {_hyphenated(command.name)} command: {reason}.",
        _hyphenated(result.name),
    )


def stored_problem(result: Result) -> str | None:
    if result in (Result.OK, Result.NO_SET):
        return None
    reason = {
        Result.OUT_OF_LIMITS: "its limits are wider than the board's. Tune again",
        Result.STORE_FAILED: "the flash cannot be read. Check the port's read_slot",
    }.get(result) or _REFUSALS.get(result, _hyphenated(result.name))
    return f"The board does not run its stored set: {reason}."


def _hyphenated(name: str) -> str:
    return name.lower().replace("_", "-")
