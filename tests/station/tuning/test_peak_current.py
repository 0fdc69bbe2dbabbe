import re
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

import station
from drivers.mcu import SerialConverter
from judges.current_mode_benches import (
    LOADS,
    TOPOLOGIES,
    bundled,
    judge_peak_current,
    overshoot_at_power_up,
    peak_current_bench,
    plain_bench,
    tune,
)
from judges.flawed_benches import corners, true_loop, true_ms, true_ms_corners
from judges.true_loop import true_plant
from station.bench.file import read_bench
from station.bench.schema import Bench
from station.runs import RunFolder
from station.tuning.measure.subharmonics import require_no_tone
from station.tuning.rig.rigs import Rig
from station.tuning.rig.simulation import circuit_of, serve

FACTORY_GAINS = {"boost": [0.1, 0.003], "sepic": [0.2, 0.006], "buck": [0.3, 0.01]}


def written(keys, folder):
    (folder / "bench.toml").write_text(tomli_w.dumps(keys), encoding="utf-8")
    return folder / "bench.toml"


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    return station.tune("sim-peak-current", commit=True, out=tmp_path_factory.mktemp("run") / "a")


def test_the_bundled_bench_commits_a_loop_within_its_limits(tuned):
    keys = bundled("sim-peak-current")
    truth = true_loop(keys, tuned.controller)
    assert tuned.committed
    assert 1.4 < truth.ms <= 1.6
    assert truth.phase_margin_deg > 44
    assert tuned.verification.ms == pytest.approx(truth.ms, rel=0.02)
    assert true_ms_corners(keys, tuned.controller) < 2.1


def test_its_load_step_is_better_than_before(tuned):
    before, after = tuned.load_steps
    assert after.dip < 0.4 * before.dip
    assert after.recovery < 0.2 * before.recovery


def test_its_result_speaks_of_a_current_command(tuned):
    assert tuned.to_dict()["loop"] == {"u_unit": "FS", "y_unit": "V"}
    assert "1 FS is its full scale, 8 A" in tuned.summary()
    assert not re.search("duty|discontinuous|slope", tuned.summary(), re.IGNORECASE)


def test_its_gains_are_refused_by_a_board_that_takes_a_duty(tuned):
    with pytest.raises(station.InputError, match="in FS/V, and this board takes duty/V"):
        station.flash("sim-boost", tuned)


@pytest.mark.parametrize(("topology", "load"), [("buck", "load_power")])
def test_a_blank_board_is_tuned_and_then_starts_by_itself(topology, load, tmp_path):
    outcome = judge_peak_current(plain_bench(topology, load), tmp_path)
    assert not outcome.refusal
    assert 1.3 < outcome.ms <= 1.6
    assert outcome.overshoot < 0.03


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_stored_gains_start_every_stage_on_every_load(topology, load):
    knee = {"load_knee_voltage": {"boost": 10}.get(topology, 6)} if load != "load" else {}
    keys = plain_bench(topology, load, factory_gains=FACTORY_GAINS[topology], **knee)
    keys["simulation"]["capacitance"] = 330e-6  # so that a Boost rests quietly on a constant power
    assert overshoot_at_power_up(keys) < 0.03


def test_firmware_that_knows_no_current_mode_is_tuned_with_a_warning(tmp_path, monkeypatch):
    """The Boost's diode feeds the load at rest, so much of the command's rise moves nothing."""
    monkeypatch.setattr(Rig, "flags_current_mode", False)
    keys = plain_bench("boost", "load_power", load_knee_voltage=10, capacitance=330e-6)
    result = tune(keys, tmp_path, controller="pi")
    assert true_ms(keys, result.controller) <= 1.6
    assert any("ramping its command in open loop" in warning for warning in result.warnings)
    assert overshoot_at_power_up(keys, tmp_path).startswith("ends at")


def test_a_loop_of_the_users_own_is_tuned_through_the_probe(tmp_path):
    own = {"firmware": "own", "own_num": [0.101, -0.1], "own_den": [1, -1]}
    keys = plain_bench("boost", "load_power", **own)
    result = station.tune(written(keys, tmp_path), commit=True, controller="pi")
    assert result.committed
    assert result.loop.gain_unit == "FS/V"
    assert 1.3 < true_ms(keys, result.controller) <= 1.6


def with_ramp(share, folder):
    """A Boost at a duty of 0.58, with this share of its down-slope as compensation."""
    keys = plain_bench("boost", "load", input_voltage=10)
    fall = circuit_of(Bench.model_validate(keys)).switch_current(24).fall
    keys["simulation"]["slope_compensation"] = share * fall
    return written(keys, folder)


def test_a_current_loop_that_rings_is_warned_of(tmp_path):
    result = station.design(station.capture(with_ramp(0.3, tmp_path)), controller="pi")
    # The slopes give α = 0.69, so a Q of 3.5.
    found = re.search(r"too little slope compensation.* Q of (\d+\.\d)", " ".join(result.warnings))
    assert float(found[1]) == pytest.approx(3.5, rel=0.2)


def test_a_current_loop_that_oscillates_is_refused(tmp_path):
    with pytest.raises(station.DeviceError, match="too little slope compensation"):
        station.tune(with_ramp(0.05, tmp_path))


def test_a_sepic_whose_coupling_capacitor_is_undamped_is_refused_for_that(tmp_path):
    keys = plain_bench("sepic", "load_current", input_voltage=10, slope_compensation=2.6)
    assert true_plant(Bench.model_validate(keys)).least_damping < 0
    with pytest.raises(station.DeviceError, match="coupling capacitor") as refusal:
        station.tune(written(keys, tmp_path))
    assert refusal.value.kind == "self-oscillation"


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(938, id="a Buck at a high duty"),
        pytest.param(991, id="a SEPIC that rings more at low line"),
        pytest.param(969, id="a Boost that rings on a constant power before it starts"),
        pytest.param(2007, id="a first record too noisy for any gains"),
    ],
)
def test_gains_hold_at_the_true_corners(tmp_path, seed):
    keys = peak_current_bench(seed)
    assert true_ms_corners(keys, tune(keys, tmp_path).controller) <= 2.05


def test_a_sepic_that_is_undamped_at_low_line_is_refused_unless_its_line_is_fixed(tmp_path):
    keys = peak_current_bench(988)
    assert min(true_plant(corner).least_damping for corner in corners(keys).values()) < 0
    with pytest.raises(station.DesignError, match=r"rings at \d+ Hz.*coupling") as refusal:
        tune(keys, tmp_path)
    assert refusal.value.kind == "undamped-corner"
    assert true_ms(keys, station.design(tmp_path / "run", line_tolerance=0).controller) <= 1.6


def test_a_tone_is_named_by_its_frequency():
    first, again = (12 + 0.1 * np.sin(0.27 * np.arange(256) + phase) for phase in (0, 2))
    with pytest.raises(station.DeviceError, match=r"at about 4\d\d\d Hz"):
        require_no_tone(first, again, 1e-5)
    require_no_tone(*np.random.default_rng(0).normal(12, 0.1, (2, 256)), 1e-5)


@pytest.mark.parametrize("fault", ["open_divider", "freeze_adc"])
@pytest.mark.parametrize("stored", [False, True])
def test_a_dead_reading_ends_the_start_below_the_limit(fault, stored, tmp_path):
    gains = {"factory_gains": FACTORY_GAINS["buck"]} if stored else {}
    bench = Bench.model_validate(plain_bench("buck", "load", **gains))
    with serve(bench) as (served, simulator):
        getattr(simulator.faults, fault)(*[1.0] * (fault == "freeze_adc"))
        simulator.faults.reset_mcu()
        if stored:
            simulator.run_for(1.0)
            with SerialConverter(simulator.port) as mcu:
                assert mcu.status().trip == "lost-feedback"
        else:
            path = written(served.model_dump(exclude_unset=True, exclude_none=True), tmp_path)
            with pytest.raises(station.DeviceError, match="lost-feedback"):
                station.tune(path)
        assert simulator.truth().output_max < 15


@pytest.mark.parametrize(
    ("changes", "kind"),
    [({"load": 5000}, "over-voltage"), ({"load": 1.5}, "setpoint-unreachable")],
)
def test_a_load_that_the_command_cannot_serve_is_named(changes, kind, tmp_path):
    keys = plain_bench("buck", "load", slope_compensation=1.2, synchronous=False)
    keys["converter"]["command_full_scale"] = 7
    keys["limits"]["command"][0] = 0.1
    keys["simulation"] |= changes
    with pytest.raises(station.DeviceError) as failure:
        station.tune(written(keys, tmp_path))
    assert failure.value.kind == kind


@pytest.mark.parametrize(
    ("section", "changes", "complaint"),
    [
        ("limits", {"command": None}, r"\[limits\] command is missing"),
        ("limits", {"command": [0.9, 0.1]}, r"command must be \[lowest, highest\]"),
        ("converter", {"control": "voltage"}, r"\[limits\] command is for current mode"),
        ("converter", {"control": "peak"}, "'peak-current'"),
        ("simulation", {"pwm_alignment": "centre"}, "must be edge"),
    ],
)
def test_a_wrong_key_is_named_with_its_cure(section, changes, complaint, tmp_path):
    keys = plain_bench("boost", "load")
    keys[section] = {key: x for key, x in (keys[section] | changes).items() if x is not None}
    with pytest.raises(station.InputError, match=complaint):
        read_bench(written(keys, tmp_path))


@pytest.mark.parametrize(
    ("title", "scale", "unit"), [("i (A)", 8, "A"), ("u (full scale)", 1, "FS")]
)
def test_a_logged_current_command_keeps_its_unit(tuned, title, scale, unit, tmp_path):
    record = replace(RunFolder.open(tuned.run).records()[0], running=None)
    rows = np.column_stack([scale * record.r, scale * record.u, record.y])
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=f"r,{title},y", comments="")
    name = title.split()[0]
    result = station.design(tmp_path / "log.csv", u=name, sample_time=1e-5, controller="pi")
    assert result.loop.u_unit == unit
    assert result.controller.kp / scale == pytest.approx(tuned.controller.kp, rel=0.3)
    assert not re.search("duty|discontinuous", result.summary(), re.IGNORECASE)
