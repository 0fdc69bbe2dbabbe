"""One converter, tuned through every emulated oscilloscope and with every kind of wiring."""

from contextlib import ExitStack
from functools import partial
from os.path import getmtime
from types import SimpleNamespace

import numpy as np
import pytest

import station
from drivers.errors import DeviceError
from drivers.scopes import ranging
from drivers.sim.scopes import MODELS, Probe, default_wiring, serve_oscilloscope
from judges.benches import edit_bench, judged_ms, live_bench, sampled_plant, write_bench
from judges.plants import CONVERTERS
from station.engine.identification import identify
from tests.drivers.pauses import leave_out_pauses
from tests.drivers.scopes.panel import front_panel
from tests.station.tuning.other_boards import OtherBoard

BOOST = CONVERTERS["boost-12v"]
SHORT_MEMORY = "tbs1052c"
"""20,000 points, two channels, and sync on the external input."""
tune = partial(station.tune, commit=True, objective="tracking")
"""Its optimum is sharp, so that the gains show any error of the measurement."""


@pytest.fixture(autouse=True)
def without_pauses(monkeypatch):
    leave_out_pauses(monkeypatch)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keysight")
    return tune(write_bench(folder, BOOST), out=folder / "run").controller


@pytest.fixture
def wire(tmp_path):
    """Puts an oscilloscope on a running Boost, whose pins `board` alters."""
    with ExitStack() as stack:

        def wired(model, plugged=None, kind="gate", sections=None, **board):
            path, simulator = stack.enter_context(live_bench(tmp_path, BOOST, **sections or {}))
            pins = OtherBoard(simulator.probes, BOOST.frequency, **board)
            wiring = default_wiring(model) | {1: Probe(kind)} | (plugged or {})
            scope = stack.enter_context(serve_oscilloscope(model, pins, wiring))
            sync = {"channel": 3 if 3 in wiring else "external"}
            edit_bench(path, scope={"resource": scope.resource, "u": {"kind": kind}, "sync": sync})
            return SimpleNamespace(path=path, pins=pins, scope=scope)

        yield wired


def saved(bench, name):
    return list((bench.path.parent / "run" / "captures").glob(f"point-1-{name}*"))


def assert_tunes(bench, reference, widened=False):
    before = front_panel(bench.scope)
    result = tune(bench.path, out=bench.path.parent / "run")
    gains = result.controller
    assert result.committed
    assert 1.5 < judged_ms(BOOST, gains) <= 1.6 * 1.01
    # A wide range means more noise and lower gains. A TBS reaches 23.6 V only at 5 V a division.
    tolerance = 0.07 if widened or "TBS" in bench.scope.hardware.model.identity else 0.05
    assert (gains.kp, gains.ki, gains.kd) == pytest.approx(
        (reference.kp, reference.ki, reference.kd), rel=tolerance
    )
    calibration = result.setup["experiments"][0]["calibration"]
    assert calibration["shift"] + calibration["fraction"] == pytest.approx(0, abs=0.1)
    assert front_panel(bench.scope) == before
    return result


@pytest.mark.parametrize("model", [name for name in MODELS if not name.isalpha()])
def test_every_model_gives_the_same_safe_gains(wire, reference, model):
    bench = wire(model)
    result = assert_tunes(bench, reference)
    recordings = len(saved(bench, "mcu"))  # A quiet oscilloscope may call for a gentler second.
    # Two channels for 12,000 periods, at under three times the 20 samples that each needs.
    code_size = 2 if bench.scope.hardware.model.bits > 8 else 1
    longer = (result.run / "records-earlier").exists()  # A noisy one, for three times as much.
    assert longer == model.startswith("tbs")
    assert (
        result.setup["oscilloscope_bytes"]
        < (recordings + 2 * longer) * 2 * 12_000 * 3 * 20 * code_size
    )
    assert (bench.pins.triggered > recordings) == (model in (SHORT_MEMORY, "dsox2002a"))


@pytest.mark.parametrize(
    ("model", "board"),
    [
        ("rigol", {"place": 0.5}),
        ("keysight", {"place": 0.0, "inverted": True}),
        (SHORT_MEMORY, {"place": 0.5, "inverted": True, "clock": 0.98}),
    ],
    ids=["centre-aligned", "inverted", "both, in pieces, on an RC clock"],
)
def test_gates_that_ring(wire, reference, model, board):
    assert_tunes(wire(model, **board), reference)


@pytest.mark.parametrize(("model", "loop"), [("ds1202ze", "closed"), (SHORT_MEMORY, "open")])
def test_duty_from_a_dac_pin(wire, reference, model, loop):
    sections = {"experiment": {"loop": loop}}
    assert_tunes(wire(model, kind="dac", sections=sections, clock=1.02), reference)


@pytest.mark.parametrize("kind", ["gate", "dac"])
def test_a_controller_that_runs_in_every_third_period(wire, kind):
    bench = wire("dsox2002a", kind=kind, sections={"simulation": {"control_divider": 3}})
    record = station.capture(bench.path)
    plant = identify(record)
    true = sampled_plant(BOOST, control_divider=3)
    omega = np.geomspace(0.01, 1, 30)
    assert plant.response(omega) == pytest.approx(true(np.exp(1j * omega)), rel=0.05)


def test_a_piece_that_clips_starts_the_capture_again_on_a_wider_range(wire, reference):
    bench = wire("dsox2002a", spike_in=3)
    assert_tunes(bench, reference, widened=True)
    first, *later = (
        np.load(path)["y"] for path in sorted(saved(bench, "scope-1[.-]"), key=getmtime)
    )
    assert np.ptp(first) < 5
    assert np.ptp(later[0]) > 15


def test_a_missed_trigger_is_tried_again(wire, reference):
    bench = wire("siglent", misses=1)
    assert_tunes(bench, reference)
    assert bench.pins.triggered == len(saved(bench, "mcu")) + 1


@pytest.mark.parametrize(
    ("model", "wrong", "kind"),
    [
        ("sds1202xe", {"plugged": {"external": Probe("ground")}}, "no-sync"),
        ("rigol", {"plugged": {3: Probe("gate")}}, "no-sequence"),
        ("keysight", {"plugged": {1: Probe("ground")}, "kind": "dac"}, "bad-gate"),
        (SHORT_MEMORY, {"sections": {"experiment": {"prbs_bits": 15}}}, "short-memory"),
    ],
)
def test_a_failure_leaves_oscilloscope_and_converter_as_they_were(
    wire, monkeypatch, model, wrong, kind
):
    if kind == "no-sync":
        monkeypatch.setattr(ranging, "TRIGGER_TIMEOUT", 0.5)
    bench = wire(model, **wrong)
    before = front_panel(bench.scope)
    with pytest.raises(DeviceError) as caught:
        station.tune(bench.path, commit=True, out=bench.path.parent / "run")
    assert caught.value.kind == kind
    assert front_panel(bench.scope) == before
    status = station.status(bench.path)
    assert (status.mode, status.stored) == ("off", None)


def test_an_unknown_oscilloscope_is_served_by_a_named_driver_or_done_without(wire, reference):
    bench = wire("sds824xhd")
    bench.scope.on("*IDN?", lambda: "Acme,Rebadged 4,1,1")
    with pytest.raises(DeviceError, match=r'\[scope\] driver: .*siglent-hd.*capture = "mcu"'):
        station.check(bench.path)
    edit_bench(bench.path, scope={"driver": "siglent"})
    with pytest.raises(station.InputError, match=r"choose from: .*siglent-hd"):
        station.check(bench.path)
    edit_bench(bench.path, scope={"driver": " Siglent-HD"})
    assert_tunes(bench, reference)


def test_an_oscilloscope_that_is_lost_after_its_work_does_not_spoil_the_run(wire):
    def unplug(step, done=None):
        steps.append(step)
        if "Commit" in step or "Stor" in step:
            bench.scope.on(":CHANnel<n>:PROBe?", lambda n: "\n" * 10)

    bench, steps = wire("keysight"), []
    assert station.tune(
        bench.path, commit=True, out=bench.path.parent / "run", progress=unplug
    ).committed
    assert "settings were not put back" in steps[-1]


def test_ctrl_c_in_a_transfer_puts_the_settings_back(wire):
    def interrupt(step, done=None):
        if step == "Capturing on the oscilloscope" and done:
            raise KeyboardInterrupt

    bench = wire("rigol")
    before = front_panel(bench.scope)
    with pytest.raises(KeyboardInterrupt):
        station.tune(bench.path, out=bench.path.parent / "run", progress=interrupt)
    assert front_panel(bench.scope) == before
    assert station.status(bench.path).mode == "off"
