"""Rigol DS1000Z, DS2000A, MSO5000 to 8000, DHO and MHO, after each series' Programming Guide."""

from collections.abc import Mapping
from dataclasses import replace

from drivers.oscilloscope import Acquisition, Trigger
from drivers.scopes.depths import ListedDepths, with_prefixes
from drivers.scopes.family import Commands, State
from drivers.scopes.transfer import Layout, Received, read_preamble

_STATES: dict[str, State] = {"STOP": "stopped", "WAIT": "armed", "TD": "armed"}


class _Rigol(ListedDepths):
    commands = Commands(
        setup={":TIM:MODE": "MAIN", ":ACQ:TYPE": "NORM", ":TRIG:MODE": "EDGE"},
        channel_setup={":CHAN{n}:COUP": "DC", ":CHAN{n}:INV": "OFF"},
        display=":CHAN{n}:DISP",
        probe=":CHAN{n}:PROB",
        scale=":CHAN{n}:SCAL",
        offset=":CHAN{n}:OFFS",
        offset_sign=-1,
        source=":TRIG:EDGE:SOUR",
        channel_source="CHAN{n}",
        external_source="EXT",
        slope=":TRIG:EDGE:SLOP",
        slopes=("POS", "NEG"),
        level=":TRIG:EDGE:LEV",
        trigger_coupling=":TRIG:COUP",
        horizontal=(":ACQ:MDEP", ":TIM:SCAL", ":TIM:MAIN:OFFS"),
        stop=":STOP",
        force=":TFOR",
    )
    rate_query = ":ACQ:SRAT?"
    code_type = "u1"
    piece = 1_000_000
    most_channels = 4

    def settle(self) -> None:
        self.session.query("*OPC?")

    def run(self) -> None:
        self.settings.require(":TRIG:SWE", "AUTO")
        self.session.write(":RUN")
        self.settle()

    def single(self) -> None:
        self.session.write(":SING")
        self.settle()

    def state(self) -> State:
        return _STATES.get(self.session.query(":TRIG:STAT?"), "busy")

    def depths(self, acquisition: Acquisition, trigger: Trigger) -> Mapping[int, str]:
        return with_prefixes(*(10**power for power in range(3, 8)), 25_000_000)

    def select(self, channel: int) -> Layout:
        self.transfer.require(":WAV:SOUR", f"CHAN{channel}")
        self.transfer.require(":WAV:FORM", "BYTE" if self.code_type == "u1" else "WORD")
        self.transfer.require(":WAV:MODE", "NORM")  # A DHO notices a new depth only on a change.
        self.transfer.require(":WAV:MODE", "RAW")
        self.session.write(":WAV:STAR 1")
        preamble = read_preamble(self.session)
        return Layout(
            points=int(self.session.positive(":ACQ:MDEP?")),  # The preamble may count a piece.
            start=preamble.x_origin,
            interval=preamble.x_step,
            gain=preamble.y_step,
            zero=-(preamble.y_origin + preamble.y_reference) * preamble.y_step,
            code_type=self.code_type,
            piece=self.piece,
        )

    def read_piece(self, channel: int, samples: range, received: Received) -> bytes:
        self.session.write(f":WAV:STAR {samples.start + 1}")
        self.session.write(f":WAV:STOP {samples.stop}")
        return self.session.block(":WAV:DATA?", received=received)


class DS1000Z(_Rigol):
    name = "rigol-ds1000z"
    models = r"RIGOL TECHNOLOGIES,(DS|MSO)1\d{3}Z"
    width = 12
    piece = 250_000

    def depths(self, acquisition: Acquisition, trigger: Trigger) -> Mapping[int, str]:
        """Channels share the memory, and the trigger's source counts even when it is off."""
        in_use = {trigger.source, *(each.channel for each in acquisition.inputs)} - {"external"}
        shares = {1: 1, 2: 2}.get(len(in_use), 4)
        depths = (n // shares for n in (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000))
        return {depth: str(depth) for depth in depths}


class DS2000A(_Rigol):
    name = "rigol-ds2000a"
    models = r"RIGOL TECHNOLOGIES,(DS|MSO)2\d{3}A"
    width = 14
    piece = 250_000

    def depths(self, acquisition: Acquisition, trigger: Trigger) -> Mapping[int, str]:
        """It has the sevens while both channels are on, and else the fourteens."""
        return {n * 10**power: str(n * 10**power) for n in (7, 14) for power in range(3, 7)}


class MSO5000(_Rigol):
    name = "rigol-mso5000"
    models = r"RIGOL TECHNOLOGIES,(MSO[578]|DS7)\d{3}(?!\d)"


class DHO(_Rigol):
    name = "rigol-dho"
    models = r"RIGOL TECHNOLOGIES,(DHO\d{3,4}|MHO9\d)"
    # Left on, it rolls from 50 ms a division, and then heeds no trigger.
    commands = replace(_Rigol.commands, setup={":TIM:ROLL": "0", **_Rigol.commands.setup})
    code_type = "<u2"
