"""Records and sweeps whose command is a frequency, a period or a phase."""

import re

import numpy as np
import pytest
from scipy import signal

import station
from judges.plants import true_ms
from station.files.load import load_record
from tests.runs import MODULATED, command_json, modulated_plant, modulated_record

QUICK = {"controller": "pi", "objective": "tracking"}


def written(folder, **columns):
    path = folder / "log.csv"
    np.savetxt(path, np.c_[*columns.values()], "%.9g", ",", header=",".join(columns), comments="")
    return path


def log(folder, title, unit, factor=1, **others):
    record = modulated_record(unit)
    time = np.arange(len(record.u)) * record.sample_time
    return written(folder, **{"t (s)": time, title: factor * record.u, "Vout": record.y}, **others)


def sweep(folder, unit, sign=1):
    plant, hertz = modulated_plant(unit), np.geomspace(20, 45e3, 120)
    values = sign * plant.response(2 * np.pi * hertz * plant.sample_time)
    columns = {"Frequency (Hz)": hertz, "Gain (dB)": 20 * np.log10(abs(values))}
    return written(folder, **columns, **{"Phase (deg)": np.angle(values, deg=True)})


SWEPT = {"measured": "plant", "sample_time": 1e-5, "delay": 0, **QUICK}


@pytest.mark.parametrize(
    ("title", "unit", "factor"),
    [
        ("frequency (kHz)", "kHz", 1),
        ("fsw (Hz)", "Hz", 1),
        ("Switching frequency [MHz]", "Hz", 1e-6),
        ("period (us)", "s", 1e6),
        ("Tsw_ns", "s", 1e9),
        ("phase (deg)", "deg", 1),
        ("u (°)", "deg", 1),
    ],
)
def test_a_title_names_the_command_and_its_unit(tmp_path, title, unit, factor):
    fixed = {"duty": np.full(len(modulated_record(unit).u), 0.5)}
    record, warnings = load_record(log(tmp_path, title, unit, factor, **fixed))
    assert (record.u_unit, warnings) == (unit, [])
    assert record.u == pytest.approx(modulated_record(unit).u, rel=1e-8)


def test_a_frequency_in_the_first_column_makes_no_bode_plot(tmp_path, capsys):
    made = modulated_record("kHz")
    path = written(tmp_path, **{"frequency (kHz)": made.u, "vout (V)": made.y})
    assert load_record(path, sample_time=1e-5)[0].u == pytest.approx(made.u)
    status, seen = command_json(capsys, "inspect", path)
    assert (status, seen["channels"][0]["unit"], seen["channels"][0]["gate"]) == (0, "Hz", None)


@pytest.mark.parametrize(("title", "unit"), [("phase", "deg"), ("fsw", "kHz"), ("period", "s")])
def test_such_a_title_with_no_unit_is_not_taken_for_a_duty(tmp_path, title, unit):
    path = log(tmp_path, title, unit)
    with pytest.raises(station.InputError, match="--u-unit") as refusal:
        load_record(path)
    assert refusal.value.kind == "ambiguous-scale"
    assert load_record(path, u_unit=unit)[0].u_unit == unit


def test_a_timers_counts_become_a_period(tmp_path):
    record, _ = load_record(log(tmp_path, "PRD", "s", 1e8), u_unit="s", u_scale="1/100e6")
    assert record.u == pytest.approx(modulated_record("s").u)


@pytest.mark.parametrize(("title", "found"), [("phase (rad)", "rad"), ("ton (us)", "u")])
def test_other_small_numbers_keep_their_own_unit(tmp_path, title, found):
    path = log(tmp_path, title, "deg", np.pi / 180)
    assert load_record(path, u=title.split()[0])[0].u_unit == found


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"u_unit": "deg"}, "is in Hz, and --u-unit is deg"),
        ({"u_unit": "s"}, "is in Hz, and --u-unit is s"),
        ({"u_unit": "rpm"}, "must be one of"),
        ({"u_unit": "Hz", "u_kind": "gate"}, "A gate is read as a duty"),
        ({"u_unit": "Hz", "u_scale": -1}, "no switching frequency"),
    ],
)
def test_a_unit_that_cannot_be_is_refused(tmp_path, options, words):
    with pytest.raises(station.InputError, match=words):
        load_record(log(tmp_path, "fsw (Hz)", "Hz"), **options)


@pytest.mark.parametrize("unit", MODULATED)
def test_gains_and_all_words_are_in_the_commands_own_unit(tmp_path, unit):
    made, plant = modulated_record(unit), modulated_plant(unit)
    noise = 1e-4 * made.u.mean()
    options = {"u_unit": unit, "duty_noise": noise, "topology": "other", "out": tmp_path / "run"}
    result = station.design(made.u, made.y, sample_time=1e-5, **options)
    assert np.sign(result.controller.ki) == (-1 if "Hz" in unit else 1)
    assert true_ms(plant, result.controller) <= 1.6
    assert 0.5 * noise < result.duty_noise <= noise
    assert not any("polarity" in text for text in result.warnings)
    page = (tmp_path / "run/report.html").read_text("utf-8")
    page = re.sub(r"<script>.*?</script>", "", page, flags=re.DOTALL)
    for text in result.summary(), page:
        assert f"{unit}/V" in text
        assert not re.findall(r".{0,40}(?<!--)\bduty\b.{0,40}", text, re.IGNORECASE)


def test_a_duty_keeps_its_cap_on_the_noise():
    made = modulated_record("deg")
    with pytest.raises(station.InputError, match=r"Write 0\.5% as"):
        station.design(made.u / 180, made.y, sample_time=1e-5, duty_noise=0.5)


def test_a_closed_loop_log_with_negative_gains_shows_the_plant():
    plant, rng = modulated_plant("Hz"), np.random.default_rng(1)
    num, den = np.pad(plant.num, (len(plant.den) - len(plant.num), 0)), plant.den
    closed = np.convolve(den, [1, -1]) + np.convolve(num, [-20, 0])
    r = 500 * rng.choice([-1.0, 1], 6000)
    u = signal.lfilter(np.convolve(den, [1, -1]), closed, r)
    y = signal.lfilter(num, den, u) + 1e-3 * rng.normal(size=len(u))
    result = station.design(1e5 + u, 24 + y, r=r, sample_time=1e-5, u_unit="Hz", **QUICK)
    assert result.controller.ki < 0
    assert true_ms(plant, result.controller) <= 1.6


@pytest.mark.parametrize(
    ("unit", "topology"), [("Hz", "llc"), ("s", "llc"), ("deg", "dual-active-bridge")]
)
@pytest.mark.parametrize("is_stated", [True, False])
def test_a_sweep_gives_gains_in_its_own_unit(tmp_path, unit, topology, is_stated):
    stated = unit if is_stated else None
    result = station.design(sweep(tmp_path, unit), topology=topology, u_unit=stated, **SWEPT)
    assert result.loop.gain_unit == f"{stated or 'u'}/V"
    assert true_ms(modulated_plant(unit), result.controller) <= 1.6
    assert not any("duty" in text.replace("--duty", "") for text in result.warnings)
    assert any("--u-unit" in text for text in result.warnings) != is_stated


def test_a_tank_below_its_peak_gets_no_gains(tmp_path):
    path, options = sweep(tmp_path, "Hz", sign=-1), {"u_unit": "Hz", **SWEPT}
    with pytest.raises(station.DesignError, match="below the peak") as refusal:
        station.design(path, topology="llc", **options)
    assert refusal.value.kind == "past-the-peak"
    assert "gain is positive" in " ".join(
        station.design(path, topology="other", **options).warnings
    )


def test_no_compensator_passes_on_a_bridge_beyond_90_degrees():
    made = modulated_record("deg")
    options = {"sample_time": 1e-5, "u_unit": "deg", "topology": "dual-active-bridge"}
    with pytest.raises(station.DesignError, match="The phase shift is 150 deg"):
        station.assess(180 - made.u, made.y, compensator=(0, -1e-3), **options)
