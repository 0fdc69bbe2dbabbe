from collections.abc import Callable, Mapping

from cext.switched import Controller

class OwnFirmware(Controller):
    """A program of cext/own, from power-up on. `design` holds the fields of `own_design`."""

    def __init__(
        self,
        program: str,
        *,
        design: Mapping[str, object],
        buffer_samples: int,
        send: Callable[[bytes], None],
        read_slot: Callable[[int], bytes] | None = None,
        write_slot: Callable[[int, bytes], bool] | None = None,
        write_stalls_control: bool = False,
    ) -> None: ...
    def receive(self, data: bytes) -> None: ...
    def poll(self, now_ms: int) -> None: ...
    def spoil_sample(self, counts: int) -> None:
        """The next step reads this for the output."""
    @property
    def busy(self) -> bool:
        """Starting or recording."""
    @property
    def injecting(self) -> bool: ...
