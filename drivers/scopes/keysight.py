"""Keysight and Agilent InfiniiVision X-Series and HD3, after their Programmer's Guides."""

from dataclasses import replace

from drivers.oscilloscope import Acquisition, Trigger
from drivers.scopes.family import Commands, Family, State
from drivers.scopes.transfer import PRE_TRIGGER, Layout, Received, read_preamble
from drivers.scopes.waiting import wait_until

_RUNNING = 8
_TRANSFER_SIZES = [digit * 10**power for power in range(3, 7) for digit in (1, 2, 5)][:-1]


class InfiniiVision(Family):
    name = "keysight-infiniivision"
    models = r"(KEYSIGHT|AGILENT) TECHNOLOGIES,([DM]SO-?X ?[1-6]\d{3}|EDU-?X)"
    commands = Commands(
        setup={
            ":TIM:MODE": "MAIN",
            ":TIM:REF": "CENT",
            ":ACQ:MODE": "RTIM",
            ":ACQ:TYPE": "NORM",
            ":TRIG:MODE": "EDGE",
            ":TRIG:SWE": "NORM",
        },
        channel_setup={":CHAN{n}:COUP": "DC", ":CHAN{n}:INV": "OFF"},
        display=":CHAN{n}:DISP",
        probe=":CHAN{n}:PROB",
        scale=":CHAN{n}:SCAL",
        offset=":CHAN{n}:OFFS",
        offset_sign=1,
        source=":TRIG:SOUR",
        channel_source="CHAN{n}",
        external_source="EXT",
        slope=":TRIG:SLOP",
        slopes=("POS", "NEG"),
        level=":TRIG:LEV",
        trigger_coupling=":TRIG:COUP",
        horizontal=(":TIM:RANG", ":TIM:POS"),
        stop=":STOP",
        force=":TRIG:FORC",
    )
    code_type = "u1"

    def run(self) -> None:
        self.session.write(":RUN")

    def single(self) -> None:
        self.session.query("*OPC?")
        self.session.query(":AER?")  # Reading clears the armed event of the sweep before.
        self.session.write(":SING")

    def wait_until_armed(self, timeout: float) -> bool:
        return wait_until(lambda: self.session.number(":AER?") == 1, timeout)

    def state(self) -> State:
        return "busy" if int(self.session.number(":OPER:COND?")) & _RUNNING else "stopped"

    def trigger_input(self, trigger: Trigger) -> tuple[str, float]:
        if trigger.source != "external":
            return super().trigger_input(trigger)
        self.settings.require(":EXT:PROB", trigger.probe)
        return "EXT", trigger.level

    def fit_time_base(self, acquisition: Acquisition, trigger: Trigger) -> float:
        """These choose their own depth, so only a shorter sweep raises the rate."""
        wanted = 1.01 * acquisition.duration / self.after_trigger
        while wanted > 1e-7:
            sweep = self.settings.request_positive(":TIM:RANG", float(f"{wanted:.3g}"))
            share = self.session.number(":ACQ:SRAT?") / acquisition.sample_rate
            if share >= 1:
                self.settings.request(":TIM:POS", sweep * (0.5 - PRE_TRIGGER))
                return sweep
            wanted *= min(share, 0.9)
        raise self.too_slow(acquisition)

    def select(self, channel: int) -> Layout:
        self.transfer.require(":WAV:SOUR", f"CHAN{channel}")
        self.transfer.require(":WAV:FORM", "BYTE" if self.code_type == "u1" else "WORD")
        self.transfer.require(":WAV:UNS", "ON")
        self.transfer.require(":WAV:POIN:MODE", "RAW")
        # The record comes whole, but thinned to about as many points as are asked for.
        rate = self.acquisition.sample_rate
        least = self.session.number(":TIM:RANG?") * rate
        for size in [*(size for size in _TRANSFER_SIZES if size >= least), "MAX"]:
            self.session.write(f":WAV:POIN {size}")
            layout = self._layout()
            if layout.interval * rate <= 1 + 1e-6:
                break
        return layout

    def read_piece(self, channel: int, samples: range, received: Received) -> bytes:
        return self.session.block(":WAV:DATA?", received=received)

    def _layout(self) -> Layout:
        preamble = read_preamble(self.session)
        return Layout(
            points=int(preamble.points),
            start=preamble.x_origin - preamble.x_reference * preamble.x_step,
            interval=preamble.x_step,
            gain=preamble.y_step,
            zero=preamble.y_origin - preamble.y_reference * preamble.y_step,
            code_type=self.code_type,
        )


class HD3(InfiniiVision):
    """Its status registers differ from the X-Series', so it is asked only whether it runs."""

    name = "keysight-hd3"
    models = r"KEYSIGHT TECHNOLOGIES,HD3\d\d"
    code_type = "<u2"
    arming_time = 0.05

    def single(self) -> None:
        self.session.query("*OPC?")
        self.session.write(":SING")

    def wait_until_armed(self, timeout: float) -> bool:
        return True

    def state(self) -> State:
        return "stopped" if self.session.value(":RST?") == "STOP" else "armed"

    def select(self, channel: int) -> Layout:
        self.transfer.require(":WAV:BYT", "LSBF")
        return replace(super().select(channel), word_bits=14)
