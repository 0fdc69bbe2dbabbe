import numpy as np
import pytest

import station
from judges.benches import live
from judges.current_mode_benches import bundled, cascade_bench, tune_cascade
from judges.true_cascade import true_cascade_ms
from station.bench.file import read_bench
from station.engine.converter.nested import OuterLoop
from station.engine.identification.plant import Plant
from station.engine.structures.controller import Controller
from station.runs import RunFolder

KEYS = bundled("sim-cascade")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with live(read_bench("sim-cascade"), tmp_path_factory.mktemp("bench")) as (path, _):
        yield path


@pytest.fixture(scope="module")
def declined(served, tmp_path_factory):
    """What the board holds after a run that fails between its two loops."""

    def interrupt(step, _done=None):
        if step == "Tuning the voltage loop":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        station.tune(served, commit=True, out=tmp_path_factory.mktemp("a"), progress=interrupt)
    return [station.status(served, loop=name) for name in ("current", "vout")]


@pytest.fixture(scope="module")
def tuned(served, declined, tmp_path_factory):
    return station.tune(served, commit=True, out=tmp_path_factory.mktemp("run"))


def test_a_run_that_ends_early_stores_neither_loop(declined):
    assert all(loop.own and loop.stored is None for loop in declined)


def test_both_loops_are_within_the_limit_and_measured_truly(tuned):
    inner, outer = true_cascade_ms(KEYS, tuned.inner.controller, tuned.controller)
    assert 1.4 < inner <= 1.6
    assert 1.4 < outer <= 1.6
    assert tuned.inner.verification.ms == pytest.approx(inner, rel=0.02)
    assert tuned.verification.ms == pytest.approx(outer, rel=0.02)


def test_one_commit_stores_both(served, tuned):
    for name, result in ("current", tuned.inner), ("vout", tuned):
        assert result.committed
        stored = station.status(served, loop=name).stored.gains
        assert (stored.kp, stored.ki) == pytest.approx((result.controller.kp, result.controller.ki))


def test_the_load_step_is_better_than_before(tuned):
    before, after = tuned.load_steps
    assert after.dip < 0.6 * before.dip
    assert after.recovery < 0.5 * before.recovery


def test_the_data_shows_both_earlier_compensators(tuned):
    assert (tuned.inner.before.kp, tuned.inner.before.ki) == pytest.approx((0.04, 0.002), rel=0.03)
    assert (tuned.before.kp, tuned.before.ki) == pytest.approx((0.3, 0.006), rel=0.03)


def test_the_voltage_loop_gets_more_signal_than_a_comparator_would_allow(tuned):
    (experiment,) = tuned.setup["experiments"]
    assert 0.06 < experiment["amplitude"] / experiment["current_command"] <= 0.15


def test_the_run_folder_holds_both_in_their_units(tuned):
    stored = RunFolder.open(tuned.run).load_result().to_dict()
    assert stored["loop"] == {"u_unit": "A", "y_unit": "V"}
    assert stored["inner"]["loop"] == {"u_unit": "duty", "y_unit": "A"}
    assert stored["inner"]["committed"]
    assert stored["inner"]["sample_time"] == pytest.approx(stored["sample_time"] / 2)


def test_the_current_loop_measures_the_same_inside_a_fast_voltage_loop(served, tuned):
    assert station.verify(served, loop="current").ms == pytest.approx(
        tuned.inner.verification.ms, rel=0.02
    )


def test_a_buck_on_a_constant_power_is_tuned_in_integers(tmp_path):
    keys = bundled("sim-cascade")
    keys["converter"] |= {"topology": "buck", "output_voltage": 12}
    keys["limits"]["output_voltage"] = 16
    keys["experiment"] = {"capture": "mcu"}
    keys["simulation"] |= {"input_voltage": 24, "load_power": 24, "fixed_point": True}
    keys["simulation"] |= {"own_num": [0.505, -0.5], "own_inner": [0.06, 0.006]}
    del keys["simulation"]["load"]
    result, true = tune_cascade(keys, tmp_path)
    assert max(true) <= 1.6
    assert "stable only inside its voltage loop" in result.summary()


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(6, id="a coarse PWM's tone passes for a resonance"),
        pytest.param(14, id="a current load leaves no gain at DC"),
        pytest.param(4010, id="the output would drift under a slack loop"),
    ],
)
def test_awkward_stages_get_two_fast_loops_that_are_measured_truly(tmp_path, seed):
    result, true = tune_cascade(cascade_bench(seed), tmp_path)
    assert all(1.45 < ms <= 1.6 for ms in true)
    assert (result.inner.verification.ms, result.verification.ms) == pytest.approx(true, rel=0.02)


def exact_plant(num, den):
    omega = np.geomspace(1e-4, np.pi, 2000)
    return Plant("", 1e-5, np.array(num), np.array(den), omega, 0 * omega, 1 + 0 * omega, 0, 1)


@pytest.mark.parametrize(("outer_kp", "is_stable"), [(0.05, True), (1.5, False)])
def test_a_voltage_loop_that_leans_on_a_weak_current_loop_is_found_out(outer_kp, is_stable):
    """The weak loop passes a tenth of its reference on, and the new one all of it."""
    stage, weak, new = (
        exact_plant([1.0], [1, 0]),
        Controller("pi", 0.1, 0),
        Controller("pi", 0, 0.5),
    )
    outer = OuterLoop(exact_plant([0.1], np.poly([0.99, -0.1])), Controller("pi", outer_kp, 1e-4))
    assert outer.ms_around(stage, weak, weak) < 1.3
    closed = np.polyadd(np.poly([0.99, 0.5]), [0.5 * outer_kp])
    assert (np.abs(np.roots(closed)).max() < 1) == is_stable
    assert np.isfinite(outer.ms_around(stage, weak, new)) == is_stable


def test_a_board_with_no_such_pair_of_loops_is_named(tmp_path):
    with station.simulate("sim-boost") as path:
        text = path.read_text(encoding="utf-8")
        path.write_text(text.replace("[converter]", '[converter]\ncontrol = "average-current"'))
        with pytest.raises(station.InputError, match="needs the probe"):
            station.tune(path)
