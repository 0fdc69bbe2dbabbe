from collections.abc import Callable

from cext.switched import Controller

SLOT_SIZE: int

class Firmware(Controller):
    """The library from power-up on. The arguments are those of `station_config`.

    With `late_compare`, the port loads a compare value one step later than it drives or opens the
    switches.
    """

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
        write_stalls_control: bool = False,
        restart_delay_ms: int = 0,
        stage: int = 0,
        skip_pulses: bool = False,
        input_start: int = 0,
        input_stop: int = 0,
        input_scale: int = 0,
        factory_set: bytes | None = None,
        late_compare: bool = False,
    ) -> None: ...
    def receive(self, data: bytes) -> None: ...
    def poll(self, now_ms: int) -> None: ...
    def enable(self) -> bool: ...
    def disable(self) -> None: ...
    def clear(self) -> None: ...
    def set_setpoint(self, counts: int) -> bool: ...
    def status(self) -> dict[str, int]:
        """The fields of `station_status`."""
    def spoil_sample(self, counts: int) -> None:
        """The next step reads this for the output."""
    @property
    def busy(self) -> bool:
        """Starting, slewing or recording."""
    @property
    def injecting(self) -> bool: ...
