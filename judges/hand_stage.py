"""The hand-written equations of `hand_stage.c`: compiles them, and gives them a bench's parts."""

import ctypes
import math
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

FLUX, SECOND, COUPLING, CAPACITOR, BANK, CHOKE, FILTER, BEAD, LAST, SAMPLE, AREA, STATES = range(12)
BUCK, BOOST, INVERTING, SEPIC, FORWARD = range(5)
"""A flyback is inverting, and so is a buck-boost whose legs both switch."""
KINDS = {"buck": BUCK, "boost": BOOST, "flyback": INVERTING, "sepic": SEPIC, "forward": FORWARD}
BLANKING = 0.02
KNEE = 0.7
LONGEST_STEP = 1 / 12
"""In switching periods. The ADC's filter needs it."""
NOT_MODELLED = "netlist", "leakage_inductance", "switch_resistance", "battery_voltage"


def _doubles(names, size=None):
    kind = ctypes.c_double * size if size else ctypes.c_double
    return [(name, kind) for name in names.split()]


class Stage(ctypes.Structure):
    _fields_ = _doubles(
        "kind step reverses centred full_scale ramp largest_duty supply siemens amps watts knee "
        "per_l r_on r_off saturation drop turns reset_ratio per_second per_coupling "
        "per_c esr per_bank bank_siemens per_choke r_choke per_filter r_filter "
        "per_bead r_bead per_last r_last"
    )

    def but(self, **changes):
        other = Stage.from_buffer_copy(self)
        for name, value in changes.items():
            setattr(other, name, value)
        return other

    @property
    def moving(self):
        """The states that this stage has."""
        parts = [self.per_l, self.per_second, self.per_coupling, self.per_c, self.per_bank]
        parts += [self.per_choke, self.per_filter, self.per_bead, self.per_last, 1]
        return np.flatnonzero(parts)

    def period(self, state, command):
        """The next state, the rectifier's amps as the pulse starts, and the switch's as it ends."""
        state, seen = state.copy(), np.empty(2)
        library().period(self, state.ctypes.data, command, seen.ctypes.data)
        return state, *seen

    def periods(self, rows):
        """Each row is a state and then a command. Its state moves on by a period, in place."""
        library().periods(self, rows.ctypes.data, len(rows))


class Firmware(ctypes.Structure):
    _fields_ = (
        _doubles("ki")
        + _doubles("b a", 4)
        + _doubles("low high setpoint count top_count tick divider integral waiting")
        + _doubles("memory", 4)
    )


@cache
def library():
    with tempfile.TemporaryDirectory() as folder:
        built, source = Path(folder, "hand_stage.so"), Path(__file__).with_suffix(".c")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", built, source, "-lm"], check=True)
        loaded = ctypes.CDLL(str(built))
    stage, array = ctypes.POINTER(Stage), ctypes.c_void_p
    real, whole = ctypes.c_double, ctypes.c_int
    loaded.period.argtypes = stage, array, real, array
    loaded.periods.argtypes = stage, array, whole
    firmware = ctypes.POINTER(Firmware)
    loaded.regulate.argtypes = stage, firmware, array, real, real, whole, *[array] * 4
    return loaded


def stage_of(keys, inductance=1.0, capacitance=1.0):
    """Of a bench file's keys, in plain numbers. A flyback has no leakage, and so no clamp.

    `inductance` multiplies every inductor, and `capacitance` the output's capacitors.
    """
    parts, converter = keys["simulation"], keys["converter"]
    if unknown := [key for key in NOT_MODELLED if parts.get(key)]:
        raise ValueError(f"the hand model has no {', '.join(unknown)}")
    topology, extra = converter["topology"], parts.get("parameters", {})
    is_synchronous = topology == "buck-boost" or parts.get("synchronous", False)
    if topology == "buck-boost":
        legs = extra.get("buck_leg", 1), extra.get("boost_leg", 1)
        kind = {(1, 0): BUCK, (0, 1): BOOST, (1, 1): INVERTING}[legs]
    else:
        kind = KINDS[topology]
    turns, second = parts.get("turns_ratio", 1), parts.get("second_inductance")
    if kind == FORWARD:
        second = parts.get("magnetising_inductance", 20 * parts["inductance"] * turns**2)

    def per(value, factor=1.0):
        return 1 / (value * factor * converter["switching_frequency"]) if value else 0

    stage = Stage(
        kind=kind,
        reverses=is_synchronous,
        centred=parts.get("pwm_alignment", "edge") != "edge",
        supply=parts["input_voltage"],
        siemens=1 / parts.get("load", math.inf),
        amps=parts.get("load_current", 0),
        watts=parts.get("load_power", 0),
        knee=parts.get("load_knee_voltage", KNEE * converter["output_voltage"]),
        per_l=per(parts["inductance"], inductance),
        r_on=parts["inductor_resistance"],
        r_off=0 if topology == "flyback" else parts["inductor_resistance"],
        saturation=parts.get("saturation_current", 0),
        drop=0 if is_synchronous else parts.get("diode_drop", 0),
        turns=turns,
        reset_ratio=extra.get("reset_ratio", 1),
        per_second=per(second, inductance),
        per_coupling=per(parts.get("coupling_capacitance")),
        per_c=per(parts["capacitance"], capacitance),
        esr=parts.get("capacitor_resistance", 0.01),
        per_bank=per(parts.get("second_capacitance"), capacitance),
        per_choke=per(parts.get("input_inductance"), inductance),
        r_choke=parts.get("input_inductor_resistance", 0.01),
        per_filter=per(parts.get("input_capacitance")),
        r_filter=parts.get("input_capacitor_resistance", 0.01),
        per_bead=per(parts.get("second_stage_inductance"), inductance),
        r_bead=parts.get("second_stage_inductor_resistance", 0.01),
        per_last=per(parts.get("second_stage_capacitance"), capacitance),
        r_last=parts.get("second_stage_capacitor_resistance", 0.01),
    )
    if stage.per_bank:
        stage.bank_siemens = 1 / parts.get("second_capacitor_resistance", 0.01)
    if converter.get("control", "voltage") == "peak-current":
        stage.full_scale, stage.ramp = converter["command_full_scale"], parts["slope_compensation"]
        stage.largest_duty = parts.get("largest_duty", 0.9)
    stage.step = 1 / max(1 / LONGEST_STEP, *_fast_rates(stage))
    return stage


def _fast_rates(s):
    """Steps a period: one for each time constant, and three for each radian of ringing."""
    per_c, esr = (s.per_last, s.r_last) if s.per_bead else (s.per_c, s.esr)
    yield (per_c + s.per_bank) * s.bank_siemens / (1 + esr * s.bank_siemens)
    yield s.per_bead * (s.esr + s.r_bead + s.r_last)
    yield s.per_choke * (s.r_choke + s.r_filter)
    yield 3 * math.sqrt(s.per_bead * (s.per_c + s.per_last))
    yield 3 * math.sqrt(s.per_choke * s.per_filter)
