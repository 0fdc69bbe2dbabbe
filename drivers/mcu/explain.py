"""The firmware's reasons, as a cause and a cure."""

from collections.abc import Iterator
from contextlib import contextmanager

from drivers.errors import DeviceError
from firmware_iface.protocol import (
    VERSION,
    Command,
    Flag,
    LoanEnd,
    Mode,
    ProtocolError,
    Result,
    State,
    Trip,
    UnrepresentableError,
)
from firmware_iface.values import Status

_TRIPS = {
    Trip.OVER_VOLTAGE: "the output rose above its limit. Check that a load is connected (an "
    "unloaded Boost or SEPIC runs away even at its least duty), and that the limit leaves room "
    "above the setpoint",
    Trip.OVER_CURRENT: "the current rose above its limit, or the fault input became active. Look "
    "for a short or too heavy a load",
    Trip.LOST_FEEDBACK: "the measured output collapsed, or did not follow the loop. Look for an "
    "open feedback divider, a stopped ADC, a short or an overload at the output, or a missing "
    "input supply",
    Trip.FEEDBACK_JUMP: "the measured output fell faster than the output capacitor can discharge. "
    "Look for a loose or damaged feedback divider, or a short. If a sound load step did it, the "
    "port's largest_fall is too small",
    Trip.FEEDBACK_LOW: "the measured output is far lower than this duty gave before it fell "
    "abruptly, so the true output may be higher than it reads. Check the feedback divider against "
    "a meter. If it reads right, reset the board, which then forgets the earlier reading",
}

_LOAN_ENDS = {
    LoanEnd.SILENCE: (
        "host-silent",
        "The board heard nothing from this computer for 2 s",
        "Check the cable, keep the computer awake, and try again.",
    ),
    LoanEnd.SATURATION: (
        "trial-failed",
        "The command kept meeting its limits in closed loop",
        "Lower the excitation or --effort, or check that [limits] leave room at this load.",
    ),
    LoanEnd.BAND: (
        "trial-failed",
        "The output left its band around the setpoint, as an oscillating loop's does",
        "Hold the load and the supply steady, and tune again.",
    ),
}

_REBUILD = "Rebuild the firmware with the C sources that `station init` writes."

_REFUSALS = {
    Result.UNKNOWN_COMMAND: ("protocol-error", f"its firmware lacks that command. {_REBUILD}"),
    Result.BAD_REQUEST: ("out-of-range", "an argument is out of range."),
    Result.WRONG_STATE: (
        "wrong-state",
        "the converter is not in a mode that allows it. `station status BENCH` shows the mode.",
    ),
    Result.OUT_OF_LIMITS: (
        "out-of-range",
        "the command or the output would go beyond its limits. Check [limits] against the board's "
        "own, the setpoint and the amplitude.",
    ),
    Result.OUTPUT_TOO_HIGH: (
        "output-too-high",
        "the output is already above the voltage limit. Let it discharge, or check [limits].",
    ),
    Result.WRONG_BOARD: (
        "wrong-board",
        "the gains were made for another control rate or scaling. Tune again.",
    ),
    Result.BAD_GAINS: ("out-of-range", "this firmware cannot represent the gains. Tune again."),
    Result.NOT_ON_TRIAL: ("wrong-state", "only the gains on trial can be stored."),
    Result.NO_SET: (
        "no-set",
        "it has no previous gain set. Each commit after the first keeps one.",
    ),
    Result.STORE_FAILED: (
        "store-failed",
        "the flash failed, or did not read back as written. Try again; if it persists, check the "
        "port's read_slot and write_slot. `station status BENCH` shows what is stored.",
    ),
    Result.STORE_CHANGED: (
        "store-changed",
        "the stored gains changed meanwhile. `station status BENCH` shows them.",
    ),
    Result.NEWER_FORMAT: (
        "newer-format",
        "the flash was written in a newer format than this firmware reads. Upgrade the firmware, "
        "or tune again.",
    ),
}


@contextmanager
def protocol_errors() -> Iterator[None]:
    """Turns the protocol's errors into the one that drivers raise."""
    try:
        yield
    except UnrepresentableError as error:
        raise DeviceError(f"The board cannot take this: {error}.", "out-of-range") from error
    except ProtocolError as error:
        raise DeviceError(
            f"The board broke the protocol: {error}. Check its configuration. {_REBUILD}",
            "protocol-error",
        ) from error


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
    if Flag.DISABLED in state.flags:
        return disabled_error()
    if state.loan_end == LoanEnd.TRIP:  # and yet it is not tripped
        return input_low_error()
    if state.loan_end not in _LOAN_ENDS:
        return DeviceError("The converter is no longer on loan: borrow it again.", "no-loan")
    kind, cause, cure = _LOAN_ENDS[state.loan_end]
    home = "switched off" if state.mode == Mode.OFF else "went back to its stored gains"
    return DeviceError(f"{cause}, so the firmware {home}. {cure}", kind)


def stopped_error(status: Status) -> DeviceError:
    """Why a converter that should be running is not."""
    if status.trip:
        return trip_error(Trip[status.trip.upper().replace("-", "_")])
    if status.disabled:
        return disabled_error()
    if status.input_low:
        return input_low_error()
    cause = status.stored_problem or "`station status BENCH` shows its gains."
    return DeviceError(f"The converter is {status.mode}. {cause}", "not-regulating")


def no_store_error() -> DeviceError:
    return DeviceError(
        "This firmware's probe stores no coefficients. Give it `install`, `read_slot` and "
        "`write_slot`, as the porting guide shows.",
        "probe-unable",
    )


def disabled_error() -> DeviceError:
    return DeviceError(
        "The board's application has disabled the converter, and no host can start it. Have the "
        "application call station_enable: look for an enable input or a thermal shutdown.",
        "disabled",
    )


def input_low_error() -> DeviceError:
    return DeviceError(
        "The input voltage is, or was, below the board's under-voltage lockout, so the firmware "
        "does not switch. Check the input supply and its current limit.",
        "input-low",
    )


def reset_error() -> DeviceError:
    return DeviceError(
        "The board was reset, and has forgotten all but its stored gains. Check its supply, its "
        "watchdog and the noise on its reset line, then try again.",
        "board-reset",
    )


def refusal_error(command: Command, result: Result) -> DeviceError:
    kind, reason = _refusal(result)
    return DeviceError(f"The board refused the {_hyphenated(command.name)} command: {reason}", kind)


def not_stored_error(command: Command, refusal: DeviceError) -> DeviceError:
    """For a commit or a rollback that the flash shows not to have happened."""
    if refusal.kind != "link-lost":
        return refusal
    return DeviceError(
        f"The link failed during the {_hyphenated(command.name)}, and has come back. The stored "
        "gains have not changed. Check the cable and the board's supply, then try again.",
        "link-lost",
    )


def unknown_store_error(command: Command, cause: DeviceError) -> DeviceError:
    return DeviceError(
        f"The {_hyphenated(command.name)} was sent, but it is unknown whether it took effect: the "
        f"flash holds either set of gains, whole. {cause} `station status BENCH` then shows which; "
        "look there before you try again.",
        "commit-unknown",
    )


def version_error(url: str, version: int) -> DeviceError:
    return DeviceError(
        f"The board on {url} speaks protocol version {version}, and this station version "
        f"{VERSION}. {'Upgrade the station.' if version > VERSION else _REBUILD}",
        "protocol-version",
    )


def stored_problem(result: Result) -> str | None:
    if result in (Result.OK, Result.NO_SET):
        return None
    return f"The board does not run its stored set: {_refusal(result)[1]}"


def _refusal(result: Result) -> tuple[str, str]:
    return _REFUSALS.get(result, ("protocol-error", f"it answered {result.name}. Try again."))


def _hyphenated(name: str) -> str:
    return name.lower().replace("_", "-")
