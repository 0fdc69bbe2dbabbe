from collections.abc import Callable

from cext.switched import Controller

SLOT_SIZE: int

class Firmware(Controller):
    """The library from power-up on. The arguments are those of `station_config`."""

    def __init__(
        self,
        *,
        identity: str,
        control_rate: float,
        volts_per_count: float,
        amps_per_count: float,
        pwm_steps: int,
        limits: dict[str, int],
        largest_fall: int,
        soft_start_steps: int,
        buffer_samples: int,
        send: Callable[[bytes], None],
        read_slot: Callable[[int], bytes],
        write_slot: Callable[[int, bytes], bool],
    ) -> None: ...
    def receive(self, data: bytes) -> None: ...
    def poll(self, now_ms: int) -> None: ...
    @property
    def busy(self) -> bool:
        """Slewing or recording."""
    @property
    def injecting(self) -> bool: ...
