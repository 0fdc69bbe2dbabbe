"""The loop is measured for as long as its verdict needs, and no longer."""

import numpy as np
import pytest

import station
from judges.benches import live_bench, sampled_ms, write_bench
from judges.plants import CONVERTERS, LINK_400V

BOOST = CONVERTERS["boost-12v"]
NO_SCOPE = {"capture": "mcu"}


def test_only_a_loop_near_its_limit_is_measured_for_longer(tmp_path):
    def verified(ms):
        steps = set()
        found = station.verify(bench, ms=ms, progress=lambda step, done=None: steps.add(step))
        return found, "Measuring the loop for longer" in steps

    with live_bench(tmp_path, BOOST, experiment=NO_SCOPE) as (bench, _):
        # A well damped loop, whose first look is never too rough to tell.
        tuned = station.flash(bench, (0.014, 0.0003, 0.35), commit=True, out=tmp_path / "run")
        truth = sampled_ms(BOOST, tuned.controller)
        (clear, clear_took_long), (near, near_took_long) = verified(2.0), verified(truth)
    assert (clear_took_long, near_took_long) == (False, True)
    assert clear.ms == pytest.approx(truth, rel=0.015)
    assert near.ms == pytest.approx(truth, rel=0.01)


def test_a_slow_noisy_link_is_verified_on_its_first_sequence(tmp_path):
    board = {"pwm_steps": 4200, "adc_noise": 2}
    bench = write_bench(tmp_path, LINK_400V, experiment=NO_SCOPE, simulation=board)
    result = station.tune(bench, commit=True, out=tmp_path / "run")
    assert result.committed
    truth = sampled_ms(LINK_400V, result.controller)
    assert result.verification.ms == pytest.approx(truth, rel=0.03)
    captures = (tmp_path / "run" / "captures").glob("*loop*")
    assert max(len(np.load(path)["d"]) for path in captures) < 2**13
