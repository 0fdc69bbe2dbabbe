"""Every driver against the emulator of each of its models."""

from dataclasses import replace
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest

import drivers.scopes
from drivers import visa
from drivers.errors import DeviceError
from drivers.oscilloscope import Acquisition, Input, Trigger
from drivers.scopes import driver_names, open_oscilloscope, rigol, transfer
from drivers.scopes.ranging import capture
from drivers.scopes.waiting import wait_until
from drivers.sim.scopes import MODELS, Probe, default_wiring, serve_oscilloscope
from drivers.sim.scpi import Instrument, Number, block, serving
from drivers.visa import Session
from judges.links import Ds1000zBus, SiglentBus, UsbBus, vicp, vxi11
from tests.drivers.scopes.panel import front_panel
from tests.drivers.scopes.signals import KnownSignals, output

MAKERS = [name for name in MODELS if name.isalpha()]
every_model = pytest.mark.parametrize("model", [name for name in MODELS if name not in MAKERS])
SHORT_MEMORY = {"dsox2002a": 100_000, "tbs1052c": 20_000}
CODES_OF_NOISE = {12: 3, 14: 12}
"""By the converter's bits: the amplifier's noise is the same share of the screen."""
GATE, OUTPUT = Input(1, 10, -0.5, 4.0), Input(2, 10, 11.6, 12.7)


def wanted(model, duration=2e-3, inputs=(GATE, OUTPUT)):
    sync = 3 if 3 in default_wiring(model) else "external"
    return Acquisition(inputs, duration, 2.5e6, Trigger(sync, 10, 1.6))


def times(trace):
    return trace.start_time + trace.sample_time * np.arange(len(trace.volts))


def assert_is_the_output(trace, level=12.0, codes_of_noise=1):
    error = trace.volts - output(times(trace), level)
    scatter = error.std() / np.sqrt(len(error))
    assert abs(error.mean()) < 0.1 * trace.resolution + 3 * scatter
    assert error.std() < codes_of_noise * trace.resolution + 0.005


@every_model
def test_a_deep_capture_has_the_right_volts_at_the_right_times(connect, model):
    signals, shares = KnownSignals(), []
    scope, emulator = connect(model, signals)
    acquisition = wanted(model, 0.12)
    held = scope.configure(acquisition)
    traces = capture(scope, acquisition, signals.fire, shares.append)

    assert_is_the_output(traces[2])
    assert traces[1].volts.mean() == pytest.approx(0.4 * 3.3, abs=0.03)
    t = times(traces[2])
    assert traces[2].sample_time <= 1 / 2.5e6
    assert -0.03 * held < t[0] < 0
    assert t[-1] == pytest.approx(held, rel=2e-3)
    is_before_the_step = traces[2].volts < 12.15 + 0.2 * np.sin(2 * np.pi * 370 * t)
    assert abs(t[np.argmin(np.cumsum(0.5 - is_before_the_step))]) < 1e-6
    if model in SHORT_MEMORY:
        assert SHORT_MEMORY[model] / 2.5e6 / 5 < held < 0.12
    else:
        assert held == 0.12
    code_size = 2 if emulator.hardware.model.bits > 8 else 1
    unused = 2 if model.startswith("rt") else 1  # It sends the whole screen or nothing.
    assert scope.bytes_transferred < 2.6 * unused * 2 * code_size * held * 2.5e6 + 10_000
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert {error.code for error in emulator.errors} <= {-221, -222}  # A depth or offset too large.


@every_model
def test_an_untriggered_capture_reads_a_level_with_few_bytes(connect, model):
    scope, emulator = connect(model, KnownSignals(level=48))
    acquisition = Acquisition((Input(2, 10, 0, 60),), 2e-4, 2e6, None)
    (trace,) = capture(scope, acquisition, lambda: None).values()
    assert_is_the_output(
        trace, 48, codes_of_noise=CODES_OF_NOISE.get(emulator.hardware.model.bits, 1)
    )
    whole_record = 2 * 10_000 * model.startswith("rt")  # It sends no part of its shortest.
    assert scope.bytes_transferred < 8000 + whole_record


@every_model
@pytest.mark.parametrize("is_running", [True, False])
def test_the_settings_of_the_user_do_no_harm_and_are_put_back(connect, model, is_running):
    signals = KnownSignals()
    scope, emulator = connect(model, signals)
    hardware = emulator.hardware
    second = hardware.channels[2]
    second.probe, second.scale, second.centre = 100, 200, -320
    second.coupling, second.is_inverted, second.position = "AC", True, 2 * ("TEK" in scope.identity)
    hardware.trigger_level, hardware.trigger_rising, hardware.delay = 2.0, False, 1e-3
    if not is_running:
        hardware.stop()
    before = front_panel(emulator)

    assert_is_the_output(capture(scope, wanted(model), signals.fire)[2])
    assert signals.sweeps[-1].rising
    assert front_panel(emulator) != before
    scope.close()
    assert front_panel(emulator) == before
    assert not emulator.errors


@every_model
def test_the_trigger_sees_the_dc_level_and_its_coupling_is_put_back(connect, model):
    signals = KnownSignals()
    scope, emulator = connect(model, signals)
    coupling = emulator.hardware.trigger_coupling = "LFRej" if "TEK" in scope.identity else "AC"
    scope.configure(Acquisition((OUTPUT,), 1e-3, 1e6, Trigger(2, 10, 11.9, rising=False)))
    scope.arm()
    assert (signals.sweeps[-1].trigger, signals.sweeps[-1].level) == ("output", pytest.approx(11.9))
    scope.close()
    assert emulator.hardware.trigger_coupling == coupling


def test_a_long_sweep_on_a_dho_does_not_roll(connect):
    signals = KnownSignals()
    scope, emulator = connect("dho804", signals)
    slow = replace(wanted("dho804", 0.6), sample_rate=1e4)
    assert times(capture(scope, slow, signals.fire)[2])[-1] == pytest.approx(0.6, rel=1e-3)
    scope.close()
    assert emulator.options["auto roll"]


@every_model
def test_clipping_is_seen_at_each_edge(connect, model):
    signals = KnownSignals()
    scope, _ = connect(model, signals)
    for low, high in ((-0.5, 4), (-0.5, 1), (2.5, 4)):
        scope.configure(wanted(model, inputs=(Input(1, 10, low, high),)))
        scope.arm()
        signals.fire()
        trace = scope.read(10)[1]
        assert (trace.clipped_low, trace.clipped_high) == (low > 0, high < 3)


@pytest.mark.parametrize(
    ("model", "level", "volts_per_division"),
    [
        ("ds1054z", 12, 0.1),
        ("ds1054z", 24, 2),  # The offset ends at 20 V.
        ("ds1054z", 48, 5),  # From 5 V a division, it reaches further.
        ("dsox3034t", 22, 1),
        ("mso5074", 48, 1),
        ("sds2104xhd", 48, 0.5),
    ],
)
def test_the_scale_is_the_finest_that_the_offset_allows(connect, model, level, volts_per_division):
    scope, emulator = connect(model, KnownSignals())
    scope.configure(wanted(model, inputs=(Input(2, 10, level - 0.3, level + 0.3),)))
    assert emulator.hardware.channels[2].scale == pytest.approx(volts_per_division)


@pytest.mark.parametrize(
    "model",
    ["dsox2002a", "ds1202ze", "tbs1052c", "mso22", "sds1202xe", "mdo34", "rtb2004", "ws3024z"],
)
@pytest.mark.parametrize("probe", [1, 10])
def test_the_external_trigger_is_set_at_the_tip_of_its_probe(connect, model, probe):
    signals = KnownSignals()
    scope, _ = connect(model, signals, {1: Probe("gate"), "external": Probe("sync", probe)})
    scope.configure(Acquisition((GATE,), 1e-3, 1e6, Trigger("external", probe, 1.6, rising=False)))
    scope.arm()
    assert signals.sweeps[-1].level == pytest.approx(1.6)
    assert not signals.sweeps[-1].rising


@pytest.mark.parametrize("model", MAKERS)
def test_sync_can_be_a_third_input(connect, model):
    signals = KnownSignals()
    scope, _ = connect(model, signals)
    traces = capture(scope, wanted(model, inputs=(GATE, OUTPUT, Input(3, 10, 0, 4))), signals.fire)
    assert abs(times(traces[3])[np.argmax(traces[3].volts > 1.6)]) <= traces[3].sample_time * 1.5


@pytest.mark.parametrize("model", MAKERS)
@pytest.mark.parametrize("link", ["vxi11", "usb"])
def test_captures_come_over_vxi11_and_usb_too(connect, monkeypatch, model, link):
    signals = KnownSignals()
    with serve_oscilloscope(model, signals) as emulator, vxi11(emulator) as lan:
        bus = {"rigol": Ds1000zBus, "siglent": SiglentBus}.get(model, UsbBus)
        resource = lan if link == "vxi11" else bus(monkeypatch, emulator).address
        with open_oscilloscope(resource) as scope:
            assert_is_the_output(capture(scope, wanted(model, 0.03), signals.fire)[2])


def test_a_lecroy_is_reached_by_its_own_protocol(connect, monkeypatch):
    signals = KnownSignals()
    with (
        serve_oscilloscope("hdo6104a", signals) as emulator,
        vicp(monkeypatch, emulator) as resource,
        open_oscilloscope(resource) as scope,
    ):
        assert_is_the_output(capture(scope, wanted("hdo6104a", 0.03), signals.fire)[2])
    assert not emulator.lost  # A device clear, after which pyvicp sleeps for 100 s.


@pytest.mark.parametrize("model", ["sds1104xe", "sds2104xplus", "sds824xhd"])
def test_a_siglent_is_given_its_time_and_loses_no_command(model):
    signals = KnownSignals()
    with serve_oscilloscope(model, signals) as emulator:
        emulator.hardware.stop()
        before = front_panel(emulator)
        with open_oscilloscope(emulator.resource) as scope:
            assert_is_the_output(capture(scope, wanted(model), signals.fire)[2])
        assert (emulator.lost, front_panel(emulator)) == ([], before)

        hasty = Session(emulator.resource)
        for _ in range(20):
            hasty.write("*CLS")
        assert wait_until(lambda: emulator.lost, 10)
        hasty.close()


@every_model
def test_a_trigger_on_a_channel_that_the_station_turns_off_is_put_back(connect, model):
    scope, emulator = connect(model, KnownSignals())
    hardware = emulator.hardware
    hardware.channels[2].is_on, hardware.channels[1].is_on, hardware.trigger_source = True, False, 2
    before = front_panel(emulator)
    scope.configure(Acquisition((GATE,), 1e-3, 1e6, None))
    scope.close()
    assert front_panel(emulator) == before


def test_an_input_of_50_ohms_is_not_taken_for_dc_coupling(connect):
    signals = KnownSignals()
    scope, emulator = connect("rtm3004", signals)
    emulator.execute("CHAN2:COUP DC")
    assert_is_the_output(capture(scope, wanted("rtm3004"), signals.fire)[2])
    scope.close()
    assert emulator.execute("CHAN2:COUP?") == b"DC\n"


@pytest.mark.parametrize(
    ("model", "command"),
    [
        ("sds824xhd", ":TIM:REF:POS 10"),
        ("sds2104xplus", ":TIM:REF:POS 90"),
        ("sds824xhd", ":ACQ:SEQ ON"),
        ("ws3024z", "VBS 'app.Acquisition.Horizontal.AverageSweeps=16'"),
        ("hdo6104a", "VBS 'app.Acquisition.C2.AverageSweeps=16'"),
    ],
)
def test_a_mode_that_would_spoil_the_record_is_left_and_put_back(connect, model, command):
    signals = KnownSignals()
    scope, emulator = connect(model, signals)
    usual = front_panel(emulator)
    emulator.execute(command)
    before = front_panel(emulator)
    assert before != usual

    trace = capture(scope, wanted(model), signals.fire)[2]
    assert_is_the_output(trace)
    assert times(trace)[-1] == pytest.approx(2e-3, rel=0.01)
    scope.close()
    assert front_panel(emulator) == before


def test_a_siglent_that_hides_its_reference_position_is_timed_by_its_descriptor(
    connect, monkeypatch
):
    monkeypatch.setattr(visa, "OPTIONAL_TIMEOUT", 0.3)
    signals = KnownSignals()
    scope, emulator = connect("sds2104xplus", signals)
    emulator.on(":TIMebase:REFerence:POSition?", lambda: None)
    emulator.options["reference"] = 20
    assert_is_the_output(capture(scope, wanted("sds2104xplus"), signals.fire)[2])
    emulator.options["reference"] = 51
    with pytest.raises(DeviceError, match="reference position to 50%"):
        capture(scope, wanted("sds2104xplus"), signals.fire)


def test_an_mda_gives_12_bits_on_its_last_channel(connect):
    signals = KnownSignals()
    scope, emulator = connect("mda805", signals, {8: Probe("output"), 3: Probe("sync")})
    trace = capture(scope, wanted("mda805", inputs=(replace(OUTPUT, channel=8),)), signals.fire)[8]
    assert_is_the_output(trace)
    assert trace.resolution == pytest.approx(emulator.hardware.channels[8].scale / 480)


def test_a_rohde_schwarz_needs_no_force(connect):
    scope, emulator = connect("rtb2004", KnownSignals())
    emulator.on("*TRG", lambda: None)
    (trace,) = capture(scope, Acquisition((OUTPUT,), 2e-4, 2e6, None), lambda: None).values()
    assert trace.volts.mean() == pytest.approx(output(times(trace)).mean(), abs=0.005)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_rohde_schwarz_gets_its_finest_scale_with_either_sign_of_the_offset(connect, sign):
    signals = KnownSignals()
    scope, emulator = connect("rtb2004", signals)
    hardware = emulator.hardware
    emulator.setting(":CHANnel<n>:OFFSet", hardware.channel, "centre", Number(factor=sign))
    before = front_panel(emulator)
    for _ in range(2):
        assert_is_the_output(capture(scope, wanted("rtb2004"), signals.fire)[2])
    assert hardware.channels[2].scale == pytest.approx(0.2)
    assert len(signals.sweeps) == 2 + (sign < 0)
    scope.close()
    assert front_panel(emulator) == before


def test_a_force_that_comes_before_the_instrument_is_ready_is_sent_again(connect):
    signals = KnownSignals()
    scope, emulator = connect("lecroy", signals)
    forces = [emulator.hardware.force, lambda: None]
    emulator.on(":FRTR", lambda: forces.pop()())
    (trace,) = capture(scope, Acquisition((OUTPUT,), 2e-4, 2e6, None), lambda: None).values()
    assert trace.volts.mean() == pytest.approx(12.3, abs=0.1)
    assert not forces


def test_a_record_that_is_coarser_than_the_rate_that_was_shown_is_refused(connect):
    signals = KnownSignals()
    scope, emulator = connect("rigol", signals)
    scope.configure(wanted("rigol"))
    emulator.hardware.time_scale *= 10
    with pytest.raises(DeviceError, match="samples a second, though it was set to"):
        capture(scope, wanted("rigol"), signals.fire)


def test_a_named_driver_serves_a_model_that_is_not_recognised(connect):
    signals = KnownSignals()
    with serve_oscilloscope("mso5074", signals) as emulator:
        emulator.on("*IDN?", lambda: "RIGOL TECHNOLOGIES,DS70304,DS7,00.01")
        with pytest.raises(DeviceError, match=r"\[scope\] driver: rigol-ds1000z, .*rigol-dho\.$"):
            open_oscilloscope(emulator.resource)
        with open_oscilloscope(emulator.resource, driver="rigol-mso5000") as scope:
            assert_is_the_output(capture(scope, wanted("mso5074"), signals.fire)[2])


def test_the_manual_names_every_driver_and_every_emulator():
    page = (Path(__file__).parents[3] / "docs/reference/instruments.md").read_text(encoding="utf-8")
    assert [name for name in (*driver_names(), *MODELS) if f"`{name}`" not in page] == []


@pytest.mark.parametrize(
    ("model", "change", "words"),
    [
        ("ds1202ze", {"trigger": Trigger(3, 10, 1.6)}, "2 channels, and no channel 3"),
        ("ds1054z", {"trigger": Trigger("external", 10, 1.6)}, "no such trigger input"),
        ("sds824xhd", {"trigger": Trigger("external", 10, 1.6)}, "no such trigger input"),
        ("ds1054z", {"inputs": (Input(1, 7, 0, 1),)}, "channel 1's probe factor"),
        ("keysight", {"inputs": (Input(2, 1, 380, 420),)}, "probe that attenuates more"),
        *[(name, {"sample_rate": 1e11}, "cannot take 1e.11") for name in (*MAKERS, "mso44")],
    ],
)
def test_what_an_oscilloscope_cannot_do_is_refused(connect, model, change, words):
    scope, _ = connect(model, KnownSignals())
    with pytest.raises(DeviceError, match=words):
        scope.configure(replace(wanted(model), **change))


def test_empty_blocks_are_asked_for_again_but_a_lost_record_is_an_error(connect, monkeypatch):
    signals = KnownSignals()
    scope, emulator = connect("rigol", signals)
    replies = [block(b"")] * 3
    emulator.on(":WAVeform:DATA?", lambda: replies.pop() if replies else emulator._data())
    assert_is_the_output(capture(scope, wanted("rigol"), signals.fire)[2])
    monkeypatch.setattr(transfer, "NOT_READY_TIMEOUT", 0.05)
    emulator.on(":WAVeform:DATA?", lambda: block(b""))
    with pytest.raises(DeviceError, match="sent 0 bytes"):
        capture(scope, wanted("rigol"), signals.fire)


def test_a_preamble_that_is_not_ready_is_asked_for_again(connect):
    signals = KnownSignals()
    scope, emulator = connect("keysight", signals)
    replies = ["+0"]
    emulator.on(":WAVeform:PREamble?", lambda: replies.pop() if replies else emulator._preamble())
    assert_is_the_output(capture(scope, wanted("keysight"), signals.fire)[2])


@pytest.mark.parametrize(
    ("identity", "family", "channels"),
    [
        ("AGILENT TECHNOLOGIES,DSO-X 2024A,MY1,02.43", "InfiniiVision", 4),
        ("KEYSIGHT TECHNOLOGIES,DSOX1204G,CN1,02.12", "InfiniiVision", 4),
        ("KEYSIGHT TECHNOLOGIES,EDUX1052A,CN1,02.12", "InfiniiVision", 2),
        ("RIGOL TECHNOLOGIES,DS1104Z Plus,DS1,00.04.04.SP4", "DS1000Z", 4),
        ("RIGOL TECHNOLOGIES,DHO924S,DHO9,00.01.02", "DHO", 4),
        ("RIGOL TECHNOLOGIES,MSO5102,MS5,00.01.03", "MSO5000", 2),
        ("TEKTRONIX,MSO58LP,C01,CF:91.1CT FV:2.0", "MSO", 8),
        ("TEKTRONIX,TBS2072,C01,CF:91.1CT FV:v1.0", "TBS", 2),
        ("Siglent Technologies,SDS824X HD,SDS08,3.8.12", "HD", 4),
        ("Siglent Technologies,SDS2354X Plus,SDS2P,1.3.9R6", "SDS2000X", 4),
        ("Siglent Technologies,SDS5104X,SDS5X,0.9.7", "SDS5000X", 4),
        ("Siglent Technologies,SDS6204A,SDS6A,1.4.3", "SDS6000A", 4),
        ("Teledyne Test Tools,T3DSO1204,T0102,6.1.33", "SDS1000XE", 4),
        ("RIGOL TECHNOLOGIES,MHO98,MHO9,00.01.00", "DHO", 4),
        ("RIGOL TECHNOLOGIES,DS2072A,DS2D,00.03.06", "DS2000A", 2),
        ("RIGOL TECHNOLOGIES,DS7014,DS7A,00.01.02", "MSO5000", 4),
        ("TEKTRONIX,MDO3012,C01,CF:91.1CT FV:v1.30", "MDO", 2),
        ("KEYSIGHT TECHNOLOGIES,HD302MSO,MY1,10.00", "HD3", 2),
        ("Rohde&Schwarz,RTB2002,1333.1005k02/1,02.300", "RTB", 2),
        ("Rohde&Schwarz,RTB24,1333.1005k04/1,03.000", "RTB", 4),
        ("*IDN LECROY,WAVERUNNER8108HD,LCRY1,9.0.0", "Maui", 8),
        ("LECROY,WR606ZI,LCRY1,8.5.0", "Maui", 4),
        ("LECROY,MDA810,LCRY1,8.5.0", "Maui", 8),
        ("LECROY,MDA8208HD,LCRY1,9.0.0", "Maui", 8),
        ("LECROY,WR64Xi-A,LCRY1,6.4.0", "Maui", 4),
        ("Rohde&Schwarz,RTO,1329.7002k04/1,4.70", None, None),
        ("Siglent Technologies,SDS1104X-U,SDSAH,1.1.5", "SDS1000XE", 4),
        ("KEYSIGHT TECHNOLOGIES,DSOS254A,MY1,06.70", None, None),
        ("Agilent Technologies,DSOX92004A,MY1,05.50", None, None),
        ("AGILENT TECHNOLOGIES,DSO6034A,MY1,06.16", None, None),
        ("TEKTRONIX,TBS 1202B-EDU,C01,CF:91.1CT FV:v4.0", None, None),
        ("TEKTRONIX,MSO2024B,C01,CF:91.1CT FV:v1.56", None, None),
        ("RIGOL TECHNOLOGIES,DP832,DP8,00.01.14", None, None),
    ],
)
def test_the_driver_is_chosen_from_the_identity(identity, family, channels):
    with serving(instrument := Instrument(identity)):
        if family is None:
            with pytest.raises(DeviceError, match=f"{identity}.*no oscilloscope driver"):
                open_oscilloscope(instrument.resource)
        else:
            with open_oscilloscope(instrument.resource) as scope:
                assert (type(scope).__name__, scope.channels) == (family, channels)


class Newcomer(rigol.DHO):
    models = "ACME,"


def test_another_package_can_add_a_family(monkeypatch):
    def install(target):
        entry = EntryPoint("acme", target, "station.oscilloscopes")
        monkeypatch.setattr(
            drivers.scopes, "entry_points", lambda group: [entry] * (group == entry.group)
        )

    with serving(instrument := Instrument("ACME,A104,1,1")):
        install(f"{__name__}:Newcomer")
        with open_oscilloscope(instrument.resource) as scope:
            assert type(scope).__name__ == "Newcomer"
        install("not_installed:Newcomer")
        with pytest.raises(DeviceError, match="not_installed:Newcomer does not load"):
            open_oscilloscope(instrument.resource)
