"""`inspect` gives the true margins of a loop gain, or none."""

import json

import numpy as np
import pytest
from scipy import signal

from judges.loop_sweeps import FIGURES, FLAWS, inspected, true_figures, verdict
from judges.plants import CONVERTERS, Converter
from judges.sweeps import as_option, save_bode, swept
from station.cli.app import run
from station.engine.errors import InputError
from station.files.load import load_measurements

BOOST = CONVERTERS["boost-12v"].plant()
SHARP = Converter("buck", 12, 0.4, 47e-6, 0.005, 470e-6, 20, 100e3).plant()
"""It resonates at 1.07 kHz, with a Q of 30."""
PID = np.array([0.25, -0.4917, 0.243]), np.array([1.0, -1, 0])
LOOP = "--measured", "loop"


def integrator(gain):
    return np.array([gain, 0]), np.array([1.0, -1])


def loop_gain(plant=BOOST, controller=PID, points=100, noise=0.01, band=(1e-4, 0.4)):
    def response(omega):
        return signal.freqz(*controller, omega)[1] * plant.response(omega)

    return swept(response, 1e-5, points, noise, band=band)


def figures(found):
    return [found["loop"][name] for name in FIGURES]


def scatter(count, seed=1):
    return np.random.default_rng(seed).standard_normal(2 * count).view(complex)


F, L = loop_gain()
TRUE = pytest.approx(list(true_figures(BOOST, *PID)), rel=0.03)


@pytest.mark.parametrize("seed", range(2 * len(FLAWS)))
def test_a_random_loop_gets_its_true_figures_or_none(seed, tmp_path):
    flaw, found, details = verdict(seed, tmp_path)
    allowed = {"none": ["right"], "lag-positive": ["none"]}.get(flaw, ["right", "partial", "none"])
    assert found in allowed, details


@pytest.mark.parametrize(
    "seed", [6495, 8253, 13275, 7809, 8727, 12459, 13484], ids=["flat"] * 3 + ["flank"] * 4
)
def test_a_gain_that_rises_after_the_sweeps_end_leaves_no_figures(seed, tmp_path):
    _, found, details = verdict(seed, tmp_path)
    assert found == "none"
    assert "ends too low" in details


@pytest.mark.parametrize("options", [LOOP, (), ("--sample-time", "10us")])
def test_switching_ripple_is_left_out_and_named(tmp_path, options):
    beyond = np.geomspace(52e3, 1e5, 9)
    tail = scatter(9) * np.where(beyond > 8e4, 1.5, 0.02)
    found = inspected(save_bode(tmp_path / "a.csv", [*F, *beyond], [*L, *tail]), *options)
    assert figures(found) == TRUE
    assert "switching ripple" in "".join(found["warnings"])


def test_a_noise_floor_at_the_low_end_is_left_out_and_named(tmp_path):
    values = np.where(F < 25, 20 * scatter(len(F)), L)
    found = inspected(save_bode(tmp_path / "a.csv", F, values), *LOOP)
    assert figures(found) == TRUE
    assert "points below" in "".join(found["warnings"])


@pytest.mark.parametrize(("place", "factor"), [(19, 2j), (80, 3), (80, 30)])
def test_a_lone_point_is_left_out_as_hum_or_leaves_the_margins_open(tmp_path, place, factor):
    values = np.where(np.arange(len(L)) == place, factor * L, L)
    found = inspected(save_bode(tmp_path / "a.csv", F, values), *LOOP)
    if abs(L[place]) > 10:
        assert figures(found) == TRUE
        assert "taken for glitches" in "".join(found["warnings"])
    else:
        assert found["loop"] is None


@pytest.mark.parametrize("seed", range(4))
def test_a_spike_and_a_notch_of_ripple_are_no_resonance_of_any_height(tmp_path, seed):
    hertz, values = loop_gain(points=200, noise=0)
    values *= 1 + 0.03 * scatter(200, seed)
    values[np.searchsorted(hertz, 25e3) + np.arange(3)] *= 1.5 * np.exp(-0.6j), 0.5j, 1.2
    found = inspected(save_bode(tmp_path / "a.csv", hertz, values), *LOOP)
    assert found["loop"]["ms"] == pytest.approx(true_figures(BOOST, *PID)[-1], rel=0.05)


def test_a_resonance_near_the_end_is_not_taken_for_ripple(tmp_path):
    controller = integrator(4e-4)
    hertz, values = loop_gain(SHARP, controller, 51, band=(1e-4, 0.03))
    found = inspected(save_bode(tmp_path / "a.csv", hertz, values), *LOOP)
    assert true_figures(SHARP, *controller)[-1] is found["loop"]["ms"] is None
    assert "left out" not in "".join(found["warnings"])


def test_a_peak_between_two_points_counts_and_is_named(tmp_path):
    controller = integrator(1.1e-4)
    hertz, values = loop_gain(SHARP, controller, 73, 0.003, (1.012e-4, 0.4029))
    found, true = (
        inspected(save_bode(tmp_path / "a.csv", hertz, values), *LOOP),
        true_figures(SHARP, *controller),
    )
    assert 1 / np.abs(1 + values).min() < 0.7 * true[-1]
    assert figures(found) == pytest.approx(list(true), rel=0.1)
    assert "between two points" in "".join(found["warnings"])


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        (loop_gain(SHARP, integrator(4e-4), 40, band=(1e-4, 0.005)), "ends too low"),
        (loop_gain(SHARP, integrator(5e-5), 40, band=(1e-5, 0.004)), "ends too low"),
        (loop_gain(band=(1e-4, 0.015)), "ends too low"),
        (loop_gain(points=25), "misses a resonance"),
        (loop_gain(points=12), "has 12 points"),
        (loop_gain(SHARP, integrator(1.8e-4), 73, 0.04), "too sparse or too noisy"),
    ],
)
def test_what_the_points_do_not_support_is_not_given(tmp_path, sweep, words):
    found = inspected(save_bode(tmp_path / "a.csv", *sweep), *LOOP)
    assert found["loop"] is None
    assert words in found["warnings"][-1]


def test_a_crossover_below_the_sweep_is_not_given(tmp_path):
    controller = integrator(2e-5)
    sweep = loop_gain(controller=controller, band=(1e-3, 0.4))
    found = inspected(save_bode(tmp_path / "a.csv", *sweep), *LOOP)
    assert figures(found)[:2] == [None, None]
    assert figures(found)[2:] == pytest.approx(true_figures(BOOST, *controller)[2:], rel=0.03)
    assert "below the sweep's first point" in "".join(found["warnings"])


@pytest.mark.parametrize(
    ("values", "measured", "words"),
    [
        (L.conj(), "loop", "wrong sign"),
        (-L.conj(), "loop", "wrong sign"),
        (1 / L, "loop", "swapped"),
        (L / (1 + L), "loop", "--measured closed-loop"),
        (L, "closed-loop", "--measured loop"),
        (L / (1 + L) / 11, "closed-loop", "--y-scale"),
    ],
)
def test_a_sweep_of_something_else_is_named(tmp_path, values, measured, words):
    found = inspected(save_bode(tmp_path / "a.csv", F, values), "--measured", measured)
    assert words in found["error"]["message"]


@pytest.mark.parametrize("factor", [1, -1, 1.01, 1 / 11])
def test_a_closed_loop_gives_its_loop_gain_and_its_plant(tmp_path, factor):
    exact, scale = loop_gain(noise=0)[1], 11 if factor == 1 / 11 else 1
    path = save_bode(
        tmp_path / "a.csv", F, factor * exact / (1 + exact) * (1 + 1e-3 * scatter(100))
    )
    assert figures(inspected(path, "--measured", "closed-loop", "--y-scale", scale)) == TRUE
    options = {"sample_time": 1e-5, "running": as_option(*PID), "y_scale": scale}
    (sweep,), _ = load_measurements(path, measured="closed-loop", **options)
    assert sweep.response[-50:] == pytest.approx(BOOST.response(sweep.omega[-50:]), rel=0.05)


def test_a_band_is_in_hertz(tmp_path):
    path = save_bode(tmp_path / "a.csv", F, np.where((F < 30) | (F > 2e4), 5, L))
    assert figures(inspected(path, *LOOP, "--start", "30", "--end", "20 kHz")) == TRUE
    (sweep,), _ = load_measurements(path, measured="plant", sample_time=1e-5, start="0.1k", end=1e4)
    assert sweep.frequency == pytest.approx(F[(F >= 100) & (F <= 1e4)], rel=1e-6)
    assert "next to no points" in inspected(path, *LOOP, "--start", "1MHz")["error"]["message"]
    (path := tmp_path / "b.csv").write_text(
        "t,u,y\n" + "".join(f"{k}e-5,0.5,{k % 7}\n" for k in range(99))
    )
    with pytest.raises(InputError, match="are times"):
        load_measurements(path, end="2kHz")


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("measured/digilent_lb10_first.csv", (), (3850, 40, 1.70)),
        ("measured/digilent_lb10_closed.csv", ("--measured", "closed-loop"), (3990, 41.5, 1.68)),
        ("misleading/ripple_tail_loop.csv", ("--sample-time", "10us"), (998, 83, 1.14)),
        ("misleading/closed_loop.csv", ("--measured", "closed-loop"), (998, 83, 1.14)),
        ("misleading/sharp_peak_loop.csv", LOOP, (30.5, 90, 2.98)),
        ("misleading/closed_loop.csv", LOOP, "closed loop T"),
        ("misleading/ends_early_loop.csv", LOOP, "ends too low"),
        ("misleading/lag_positive_loop.csv", LOOP, "wrong sign"),
        ("misleading/swapped_loop.csv", LOOP, "swapped"),
    ],
)
def test_loop_gains_that_others_saved(outside_data, name, options, right):
    found = inspected(outside_data / name, *options)
    if isinstance(right, str):
        assert not found.get("loop")
        assert right in str(found)
    else:
        assert np.array(figures(found))[[0, 1, 3]].tolist() == pytest.approx(right, rel=0.02)


@pytest.mark.parametrize(
    ("name", "ms"),
    [("measured/digilent_lb9_1v5.csv", 1.50), ("misleading/low_delay_plant.csv", 1.48)],
)
def test_a_pi_on_a_plant_with_little_delay(outside_data, capsys, name, ms):
    options = "--measured plant --sample-time 20us --gains 0.15 0.04 0 --json"
    assert run(["assess", str(outside_data / name), *options.split()]) == 0
    assert json.loads(capsys.readouterr().out)["robustness"]["ms"] == pytest.approx(ms, abs=0.01)
