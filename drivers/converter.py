"""What a board can do, as small abilities. Each stage of a run asks for those that it needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol, overload

import numpy as np
from numpy.typing import NDArray

from firmware_iface.units import AnyGains
from firmware_iface.values import Board, Gains, Injection, Limits, Polynomials, Status

Signals = Literal["uy", "u", "y"]


@dataclass(frozen=True, eq=False)
class Samples:
    """The controller's own view: y[k] as it read it, and u[k] as it wrote it in the same step."""

    u: NDArray[np.float64]
    y: NDArray[np.float64]
    saturated: bool = False
    """The duty met a limit meanwhile, so the response is not linear."""


class Loan(Protocol):
    """`borrow` starts a loan. All that follows is temporary, and ends with `restore`, a commit or
    2 s of silence. Once the firmware has ended a loan (a trip, a failed trial, silence, a reset),
    every method of any ability that needs one raises a DeviceError that says why.
    """

    def status(self) -> Status: ...

    def borrow(self, limits: Limits | None) -> None:
        """Start a loan under these limits, or under the running ones. Nothing moves yet."""

    def wait(self, seconds: float) -> Status:
        """Let this much of the converter's own time pass."""

    def restore(self) -> None:
        """End the loan, if there is one: back to what the converter did before."""

    def fall_silent(self, seconds: float) -> None:
        """Send nothing for this long, not even the keep-alive: a test of the board's time-out."""


class Signal(Protocol):
    """A test signal, and the controller's own samples under it."""

    @overload
    def inject(self, injection: Injection) -> Injection: ...
    @overload
    def inject(self, injection: None) -> None: ...
    def inject(self, injection: Injection | None) -> Injection | None:
        """Start the sequence from its first value, or stop it, as any change of mode does too.

        Returns the injection as played: its amplitude is whole PWM steps or ADC counts.
        """

    def record(
        self,
        start: int,
        count: int,
        repeats: int,
        progress: Callable[[float], None] | None = None,
        signals: Signals = "uy",
    ) -> Samples:
        """Samples at these indices of the running sequence, each a mean over `repeats` repeats.

        The first repeat is a warm-up and is never used. Long spans are stitched from windows.
        A signal that is not asked for is NaN, and costs no time on the link.
        """

    def command_step(self) -> float:
        """How coarsely the command is rounded. A sequence must be running."""


class Trial(Protocol):
    def try_gains(
        self, gains: Gains | Polynomials, setpoint: float, band: float, current_mode: bool = False
    ) -> None:
        """Close the loop on gains in RAM, without a bump, and slew to the setpoint.

        The firmware ends the trial on saturation, or on an error beyond `band` volts.
        `current_mode` tells it that its command is a peak current, which changes how it starts.
        """


class Store(Protocol):
    def commit(self) -> None:
        """Store the set on trial, read it back from flash, and end the loan.

        After a DeviceError the stored gains are as they were, unless it is `commit-unknown`.
        """

    def rollback(self) -> None:
        """Swap the stored set with the previous one, and run it. Errors are as for `commit`."""


class OpenLoop(Protocol):
    def switch_off(self) -> None:
        """Stop switching, within the loan."""

    def hold_duty(self, duty: float, slew: float) -> None:
        """Open the loop and move the duty there, at `slew` a second, from where it is.

        From off into a charged output, the firmware starts at the duty that holds that output,
        and goes no lower until it has been asked for at least as much.
        """


class Trips(Protocol):
    """The board trips at the limits of its loan, or else at those of its stored gains."""

    def clear_trip(self) -> None:
        """Leave a trip for what the converter did before: a soft start on stored gains, or off."""


class Converter(Loan, Signal, Protocol):
    """One loop of a board. An ability that its firmware lacks is None."""

    @property
    def trial(self) -> Trial | None: ...
    @property
    def store(self) -> Store | None: ...
    @property
    def open_loop(self) -> OpenLoop | None: ...
    @property
    def trips(self) -> Trips | None: ...

    @property
    def board(self) -> Board: ...
    @property
    def units(self) -> tuple[str, str]:
        """Of its command and its measurement."""

    @property
    def bytes_transferred(self) -> int: ...

    def rounded(self, gains: AnyGains) -> AnyGains:
        """The gains as this board would hold them. A DeviceError if it cannot."""
