"""Other people's oscilloscope clients read a known signal from our emulators.

A driver and an emulator from one hand could share a mistake. These clients share none of our code,
and each is given a loopback address, so that none searches a network. In an environment of its own:

    pip install keyoscacquire==4.0.0 SCPI-Instrument-Control==7.3.0 pymeasure==0.16.0
    pip install ds1054z==0.4.0 lecroyparser==1.4.2 RsInstrument==1.131.0 pyvisa-py pyusb pyvicp
    python -m benchmarks.independent_clients
"""

import os
import sys
import warnings

import numpy as np
import pyvisa

from drivers.sim.scopes import serve_oscilloscope
from judges.links import vxi11

os.environ["PYVISA_LIBRARY"] = "@py"
os.environ["MPLBACKEND"] = "Agg"
warnings.simplefilter("ignore", FutureWarning)

PROBE, SCALE, CENTRE = 10, 2.0, 11.0
VOLTS_ALLOWED = 0.045  # Half a code, which a byte cut from 12 bits loses. A code is 65 to 80 mV.
GAIN_ERROR_ALLOWED = 0.002


def signal(t):
    """No symmetry in it, so that a wrong sign or a shifted time axis shows."""
    return 12.3 + 4 * np.sin(2 * np.pi * 310 * t + 0.7)


class Source:
    def start(self, sweep):
        self.sweep = sweep

    def state(self):
        return "done"

    def traces(self):
        t = self.sweep.start_time + self.sweep.sample_time * np.arange(self.sweep.samples)
        return dict.fromkeys(self.sweep.nodes, signal(t).astype(np.float32))


def keyoscacquire(emulator):
    from keyoscacquire import Oscilloscope

    with Oscilloscope(address=emulator.resource, verbose=False) as scope:
        scope.write(f":CHAN2:DISP 1;PROB {PROBE};SCAL {SCALE};OFFS {CENTRE}")
        t, volts, _ = scope.get_trace(channels=[2])
    return t.ravel(), volts.ravel()


def pymeasure(emulator):
    from pymeasure.instruments.keysight import KeysightDSOX1102G

    scope = KeysightDSOX1102G(emulator.resource, read_termination="\n")
    scope.ch2.display, scope.ch2.probe_attenuation = True, PROBE
    scope.ch2.scale, scope.ch2.offset = SCALE, CENTRE
    volts, preamble = scope.download_data("channel2")
    return preamble["xorigin"] + preamble["xincrement"] * np.arange(len(volts)), volts


def scpi_instrument_control(emulator):
    from scpi_control import Oscilloscope

    _, host, port, _ = emulator.resource.split("::")
    with Oscilloscope(host, int(port)) as scope:
        channel = scope.channel2
        channel.enable()
        channel.probe_ratio = PROBE
        if "MSO" in scope.identify():  # It sends the reciprocal, unlike drivers tried on hardware.
            scope.write(f"CH2:PROBEFunc:EXTAtten {PROBE}")
        if "X-E" in scope.identify():  # It turns headers off, but needs their units.
            scope.write("CHDR SHORT")
        channel.voltage_scale = SCALE
        channel.voltage_offset = CENTRE if "TEKTRONIX" in scope.identify() else -CENTRE
        waveform = scope.waveform.acquire(2, provenance=False)
    return waveform.time, waveform.voltage


def ds1054z(emulator):
    from ds1054z import DS1054Z
    from vxi11.vxi11 import CoreClient

    class OnItsPort(DS1054Z):
        def open(self):  # The emulator has no port mapper to ask.
            self.client = self.client or CoreClient(host, int(port))
            super().open()

    with vxi11(emulator) as resource:
        host, port = resource.split("::")[1].split(",")
        scope = OnItsPort(host)
        scope.display_channel(2)
        scope.set_probe_ratio(2, PROBE)
        scope.set_channel_scale(2, SCALE)
        scope.set_channel_offset(2, -CENTRE)
        scope.memory_depth = 600_000
        volts = scope.get_waveform_samples(2, mode="RAW")
        preamble = scope.waveform_preamble_dict
        scope.close()
    return preamble["xorig"] + preamble["xinc"] * np.arange(len(volts)), np.array(volts)


def lecroyparser(emulator):
    """It reads the files that a LeCroy saves, which hold what `WF? ALL` sends."""
    from lecroyparser import ScopeData

    with pyvisa.ResourceManager().open_resource(emulator.resource, read_termination="\n") as scope:
        scope.write("CHDR OFF;CFMT DEF9,WORD,BIN;CORD LO")
        scope.write(f"C2:TRA ON;ATTN {PROBE};VDIV {SCALE};OFST {-CENTRE}")
        trace = ScopeData(data=scope.query_binary_values("C2:WF? ALL", "B", container=bytes))
    return trace.x, trace.y


def rsinstrument(emulator):
    """The maker's own library. It knows the link and the formats, and leaves scaling to us."""
    from RsInstrument import BinFloatFormat, RsInstrument

    with RsInstrument(emulator.resource, False, options="SelectVisa=socketio") as scope:
        for command in f"PROB2:SET:ATT:MAN {PROBE}", f"CHAN2:SCAL {SCALE}", f"CHAN2:OFFS {CENTRE}":
            scope.write(command)
        for command in "CHAN2:STAT ON", "SING", "FORM REAL,32", "FORM:BORD LSBF":
            scope.write(command)
        scope.query_opc()
        scope.bin_float_numbers_format = BinFloatFormat.Single_4bytes
        volts = scope.query_bin_or_ascii_float_list("CHAN2:DATA?")
        first, last, *_ = scope.query_bin_or_ascii_float_list("CHAN2:DATA:HEAD?")
    return np.linspace(first, last, len(volts)), np.array(volts)


TRIALS = [
    (ds1054z, "ds1054z"),
    (keyoscacquire, "dsox3034t"),
    (pymeasure, "dsox2002a"),
    *(
        (scpi_instrument_control, model)
        for model in ("tbs1052c", "mso22", "mso44", "sds1104xe", "sds2104xplus", "sds2104xhd")
    ),
    *((scpi_instrument_control, model) for model in ("sds824xhd", "sds5034x", "ws3024z")),
    (lecroyparser, "hdo6104a"),
    (rsinstrument, "rtb2004"),
]


def main():
    failures = 0
    print(f"{'client':24} {'emulator':13} {'points':>8} {'mean error':>11} {'gain':>7}")
    for client, model in TRIALS:
        with serve_oscilloscope(model, Source()) as emulator:
            emulator.is_busy = lambda: False  # These clients do not pause as a Siglent needs.
            t, volts = client(emulator)
        error, gain = np.mean(volts - signal(t)), np.polyfit(signal(t), volts, 1)[0]
        is_right = abs(error) < VOLTS_ALLOWED and abs(gain - 1) < GAIN_ERROR_ALLOWED
        failures += not is_right
        print(
            f"{client.__name__:24} {model:13} {len(t):8} {1e3 * error:8.1f} mV {gain:7.4f}",
            "" if is_right else "WRONG",
        )
    sys.exit(failures)


if __name__ == "__main__":
    main()
