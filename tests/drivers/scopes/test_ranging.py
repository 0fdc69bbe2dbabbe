import pytest

from drivers.errors import DeviceError
from drivers.oscilloscope import Acquisition, Input, Trigger
from drivers.scopes import ranging
from drivers.scopes.ranging import capture
from drivers.sim.scopes import Probe
from tests.drivers.scopes.signals import KnownSignals


def output_between(low, high):
    return Acquisition((Input(2, 10, low, high),), 3e-3, 1e6, Trigger(3, 10, 1.6))


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(ranging, "TRIGGER_TIMEOUT", 0.02)


@pytest.mark.parametrize("model", ["keysight", "rigol", "tektronix", "siglent", "sds2104xhd"])
def test_the_stimulus_waits_until_a_trigger_would_be_accepted(connect, model):
    signals, states = KnownSignals(), []
    scope, _ = connect(model, signals)
    for _ in range(2):  # The second time, the capture before is still in memory.
        capture(
            scope, output_between(11, 13), lambda: (states.append(signals.phase), signals.fire())
        )
    assert states == ["armed", "armed"]


@pytest.mark.parametrize("guess", [(9, 9.1), (6, 9), (0, 1), (1.19, 1.21), (110, 130), (-5, 0)])
def test_a_range_that_clips_is_widened(connect, guess):
    signals = KnownSignals()
    scope, _ = connect("mso44", signals)
    trace = capture(scope, output_between(*guess), signals.fire)[2]
    assert not trace.clipped_low
    assert not trace.clipped_high
    assert trace.volts.max() == pytest.approx(12.5, abs=0.05 + 10 * trace.resolution)
    assert len(signals.sweeps) > 1


def test_a_signal_that_still_clips_is_an_error(connect):
    signals = KnownSignals()
    scope, _ = connect("keysight", signals)
    with pytest.raises(DeviceError, match="Channel 2 runs off the screen") as caught:
        capture(scope, output_between(0, 0.1), signals.fire, attempts=2)
    assert (caught.value.kind, len(signals.sweeps)) == ("clipped", 2)


@pytest.mark.parametrize("model", ["keysight", "rigol", "tektronix", "siglent", "sds2104xhd"])
def test_a_missed_trigger_is_tried_again(connect, impatient, model):
    signals = KnownSignals(misses=1)
    scope, _ = connect(model, signals)
    assert capture(scope, output_between(11, 13), signals.fire)[2].volts.mean() > 12
    assert len(signals.sweeps) == 2


def test_a_missing_sync_is_named(connect, impatient):
    signals = KnownSignals()
    scope, _ = connect("keysight", signals, {2: Probe("output")})
    with pytest.raises(DeviceError, match=r"channel 3 never rose through 1\.6 V") as caught:
        capture(scope, output_between(11, 13), signals.fire)
    assert caught.value.kind == "no-trigger"
