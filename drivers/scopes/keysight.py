"""Keysight and Agilent InfiniiVision, after the X-Series Programmer's Guides."""

from drivers.oscilloscope import Acquisition, Trigger
from drivers.scopes.family import Commands, Family, State
from drivers.scopes.transfer import PRE_TRIGGER, Layout, Received

_RUNNING, _WAITING_FOR_TRIGGER = 8, 32
_TRANSFER_SIZES = [digit * 10**power for power in range(3, 7) for digit in (1, 2, 5)][:-1]


class InfiniiVision(Family):
    models = r"(KEYSIGHT|AGILENT) TECHNOLOGIES,([DM]SO-?X ?[1-6]\d{3}|EDU-?X|[DM]SO[567]\d{3}[ABL])"
    commands = Commands(
        setup={
            ":TIM:MODE": "MAIN",
            ":TIM:REF": "CENT",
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
        horizontal=(":TIM:RANG", ":TIM:POS"),
        stop=":STOP",
        force=":TRIG:FORC",
    )

    def run(self) -> None:
        self.session.write(":RUN")

    def single(self) -> None:
        self.session.query("*OPC?")
        self.session.query(":AER?")  # Reading clears the armed event of the sweep before.
        self.session.write(":SING")

    def state(self) -> State:
        condition = int(self.session.number(":OPER:COND?"))
        if not condition & _RUNNING:
            return "stopped"
        return "armed" if condition & _WAITING_FOR_TRIGGER else "busy"

    def set_trigger(self, trigger: Trigger) -> None:
        if trigger.source == "external":
            self.settings.require(":EXT:PROB", 1)
        super().set_trigger(trigger)

    def fit_time_base(self, acquisition: Acquisition, in_use: set[int | str]) -> float:
        """These choose their own depth, so only a shorter sweep raises the rate."""
        wanted = 1.01 * acquisition.duration / self.after_trigger
        while wanted > 1e-7:
            sweep = self.settings.request(":TIM:RANG", float(f"{wanted:.3g}"))
            share = self.session.number(":ACQ:SRAT?") / acquisition.sample_rate
            if share >= 1:
                self.settings.request(":TIM:POS", sweep * (0.5 - PRE_TRIGGER))
                return sweep
            wanted *= min(share, 0.9)
        raise self.too_slow(acquisition)

    def select(self, channel: int) -> Layout:
        self.settings.require(":WAV:SOUR", f"CHAN{channel}")
        self.settings.require(":WAV:FORM", "BYTE")
        self.settings.require(":WAV:UNS", "ON")
        self.settings.require(":WAV:POIN:MODE", "RAW")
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
        points, x_step, x_origin, x_reference, y_step, y_origin, y_reference = self.preamble()
        return Layout(
            points=int(points),
            start=x_origin - x_reference * x_step,
            interval=x_step,
            gain=y_step,
            zero=y_origin - y_reference * y_step,
            code_type="u1",
        )

    def preamble(self) -> list[float]:
        for _ in range(3):  # Some firmware answers "+0" at first.
            reply = self.session.query(":WAV:PRE?")
            try:
                _, _, points, _, *axes = map(float, reply.split(","))
            except ValueError:
                continue
            if len(axes) == 6:
                return [points, *axes]
        raise self.session.bad_reply(":WAV:PRE?", reply)
