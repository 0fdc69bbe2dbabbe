from dataclasses import replace

import numpy as np
import pytest

from cext.switched import TICKS_PER_PERIOD, Pattern
from drivers.sim.circuit import Circuit
from drivers.sim.signals import Shot
from drivers.sim.stage import build_stage, rewire
from drivers.sim.wiring import Probes

BOOST = Circuit("boost", 100e3, 12, 100e-6, 0.1, 47e-6, 24)
PERIOD = 1e-5
DUTIES = np.array([0.5, 0.53125, 0.46875, 0.515625, 0.484375])


class Rig:
    def __init__(self, duties=DUTIES):
        self.stage, self.probes = build_stage(BOOST), Probes(1 / PERIOD)
        self.pattern = Pattern((np.array(duties) * TICKS_PER_PERIOD).astype(np.intc))
        self.run(5000)

    def run(self, periods):
        self.stage.sampler = self.probes.sampler
        self.stage.run(self.pattern, periods)
        return self.probes.state()


def test_the_gate_shows_a_duty_one_period_after_the_dac_and_sync_do():
    rig = Rig()
    rig.probes.start(Shot(("gate", "dac", "sync", "ground"), PERIOD / 2000, 10_000, 0, "sync", 1))
    assert rig.run(20) == "done"
    periods = {node: volts.reshape(5, -1) / 3.3 for node, volts in rig.probes.traces().items()}
    assert periods["dac"][:, 1000] == pytest.approx(DUTIES)
    assert periods["gate"].mean(axis=1) == pytest.approx(np.roll(DUTIES, 1), abs=5e-4)
    assert periods["sync"][:, 1000] == pytest.approx([1, 0, 0, 0, 0])
    assert not periods["ground"].any()


@pytest.mark.parametrize("rising", [True, False])
def test_the_trigger_falls_on_its_level_part_way_along_an_edge(rising):
    rig = Rig()
    rig.probes.start(Shot(("gate",), 1e-9, 201, -1e-7, "gate", 1.0, rising))
    rig.run(5)
    gate = rig.probes.traces()["gate"]
    assert gate[100] == pytest.approx(1.0, abs=1e-3)
    assert (gate[101] > gate[99]) == rising
    assert np.count_nonzero((gate > 0.01) & (gate < 3.29)) == pytest.approx(40, abs=1)


def test_a_long_wait_keeps_the_samples_before_a_load_step():
    rig = Rig([0.5])
    rig.probes.start(Shot(("output",), PERIOD / 10, 20_000, -1000 * PERIOD, "output", 23.3, False))
    assert rig.run(900) == "filling"
    assert rig.run(50_000) == "armed"
    rewire(rig.stage, replace(BOOST, load=12))
    assert rig.run(100) == "triggered"
    assert rig.run(1000) == "done"
    output = rig.probes.traces()["output"]
    assert output[:9900] == pytest.approx(23.6, abs=0.1)
    assert np.argmax(output < 23.29) == pytest.approx(10_000, abs=15)
    assert output[-1000:].mean() == pytest.approx(rig.stage.output, abs=0.01)


@pytest.mark.parametrize("start_periods", [-40, 0, 7])
def test_samples_slower_than_the_switching_lie_on_the_same_waveform(start_periods):
    traces = []
    for stride in (1, 317):
        rig = Rig()
        start = start_periods * PERIOD
        rig.probes.start(Shot(("output",), stride * 1e-7, 9510 // stride, start, "sync", 1.0))
        rig.run(200)
        traces.append(rig.probes.traces()["output"])
    assert traces[1] == pytest.approx(traces[0][::317], abs=1e-5)


def test_a_missed_trigger_waits_until_forced_and_spoils_one_sweep_only():
    rig = Rig()
    rig.probes.triggers_to_miss = 1
    sweep = Shot(("output",), 1e-6, 100, 0, "sync", 1.0)
    rig.probes.start(sweep)
    assert rig.run(100) == "armed"
    with pytest.raises(RuntimeError, match="armed"):
        rig.probes.traces()
    rig.probes.force()
    assert rig.run(100) == "done"
    rig.probes.start(sweep)
    assert rig.run(100) == "done"
    rig.probes.cancel()
    assert rig.probes.state() == "idle"
