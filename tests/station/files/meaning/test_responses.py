"""The files of analysers and simulators."""

import json
import subprocess

import control
import numpy as np
import openpyxl
import pytest

import station
from judges.plants import CONVERTERS, true_ms
from judges.sweeps import as_option, save_bode, swept
from station.cli.app import run
from station.engine.errors import InputError
from station.files.load import load_measurements
from station.files.read import read_data

BOOST = CONVERTERS["boost-12v"].plant()
F, G = swept(BOOST.response, 1e-5, 120)
RUNNING = control.tf([0.25, -0.4917, 0.243], [1, -1, 0], 1e-5)
L = G * RUNNING(np.exp(2j * np.pi * F * 1e-5))
PLANT = {"measured": "plant", "sample_time": 1e-5}
LOOP = {"measured": "loop", "sample_time": 1e-5, "running": "0.25 -0.4917 0.243 / 1 -1 0"}

CELLS = {
    "n": np.arange(1, len(F) + 1),
    "f": F,
    "khz": F / 1e3,
    "w": 2 * np.pi * F,
    "db": 20 * np.log10(np.abs(G)),
    "ratio": np.abs(G),
    "deg": np.angle(G, deg=True),
    "unwrapped": np.degrees(np.unwrap(np.angle(G))),
    "rad": np.angle(G),
    "re": G.real,
    "im": G.imag,
    "loop_db": 20 * np.log10(np.abs(L)),
    "loop_deg": np.angle(L, deg=True),
}
LAYOUTS = {
    # name: its heading, and a row
    "TI": (
        "Frequency (Hz),OL Magnitude (dB),OL Phase (Deg),Plant Magnitude (dB),Plant Phase (Deg)",
        "{f},{loop_db},{loop_deg},{db},{deg}",
    ),
    "Bode 100": (
        "Frequency (Hz);Trace 1: Gain: Magnitude (dB);Trace 2: Gain: Phase (°)",
        "{f};{db};{deg}",
    ),
    "Keysight": (
        "#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)",
        "{n},{f},0.2,{db},{deg}",
    ),
    "Siglent": (
        "Start Frequency,20Hz\nPhase Unit,Degree\nBode Data\nNumber of Points,120\n"
        "Frequency(Hz),CH2 Amplitude(dB),CH2 Phase(Deg)",
        "{f},{db},{deg}",
    ),
    "Rigol": ("Freq(Hz),Gain(dB),Phase(°)", "{f},{db},{deg},"),
    "R&S": (
        "Sample,Frequency in Hz,Gain in dB,Phase in °,Amplitude in Vpp",
        "{n},{f},{db},{deg},0.1",
    ),
    "Moku": (
        "% Moku:Go Frequency Response Analyzer\n% Sweep 20 Hz to 40 kHz\n"
        "% Frequency (Hz), Math Magnitude (dB), Math Phase (deg)",
        "{f}, {db}, {deg}",
    ),
    "Digilent": (
        "#Digilent WaveForms Network Analyzer\n#Steps: 120\n\n"
        "Frequency (Hz),Channel 1 Magnitude (dB),Channel 2 Magnitude (dB),Channel 2 Phase (deg)",
        "{f},-0.01,{db},{deg}",
    ),
    "LTspice polar": ("Freq.\tV(out)", "{f:e}\t({db:e}dB,{deg:e}°)"),
    "LTspice Cartesian": ("Freq.\tV(out)", "{f:e}\t{re:e},{im:e}"),
    "rad/s": ("omega (rad/s),|G|,phase (rad)", "{w},{ratio},{rad}"),
    "kHz, phase first": ("Phase_deg\tMag_dB\tf_kHz", "{unwrapped}\t{db}\t{khz}"),
    "parts": ("f,Re,Im", "{f},{re},{im}"),
    "a row of units": ("Frequency,Gain,Phase\nHz,dB,deg", "{f},{db},{deg}"),
    "units in the cells": ("Frequency;Gain;Phase", "{khz} kHz;{db} dB;{deg}°"),
    "no units, dB": ("freq,mag,phase", "{f},{db},{deg}"),
    "no units, ratio": ("freq,mag,phase", "{f},{ratio},{rad}"),
    "no titles, dB": ("", "{f} {db} {unwrapped}"),
    "no titles, parts": ("", "{f} {re} {im}"),
}


def rows(pattern):
    return [
        pattern.format(**dict(zip(CELLS, row, strict=True)))
        for row in zip(*CELLS.values(), strict=True)
    ]


def plant_in(path, **options):
    (sweep,), _ = load_measurements(path, **options)
    return sweep


def inspected(capsys, *arguments):
    assert run(["inspect", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(tmp_path, layout, order):
    heading, pattern = LAYOUTS[layout]
    encoding = "cp1252" if order < 0 else "utf-8"
    (path := tmp_path / "a.txt").write_text("\n".join([heading, *rows(pattern)[::order]]), encoding)
    sweep = plant_in(path, **PLANT)
    assert sweep.frequency == pytest.approx(F, rel=1e-5)
    assert sweep.response == pytest.approx(G, rel=1e-4)


def test_a_gain_in_db_that_is_never_negative_is_not_taken_for_a_ratio(tmp_path):
    sweep = plant_in(save_bode(tmp_path / "a.csv", F, 30 * G, "f,gain,phase"), **PLANT)
    assert sweep.response == pytest.approx(30 * G, rel=1e-4)


def test_points_without_a_value_are_left_out(tmp_path):
    values = np.where(np.arange(120) % 50 == 20, np.nan, G)
    (sweep,), (said,) = load_measurements(save_bode(tmp_path / "a.csv", F, values), **PLANT)
    assert sweep.response == pytest.approx(G[np.isfinite(values)], rel=1e-4)
    assert "Left out 2 point(s)" in said


def test_a_workbook_whose_titles_say_what_it_holds(tmp_path):
    book, (heading, pattern) = openpyxl.Workbook(), LAYOUTS["TI"]
    for row in heading.split(","), *([*map(float, row.split(","))] for row in rows(pattern)):
        book.active.append(row)
    book.save(path := tmp_path / "a.xlsx")
    for options in {"sample_time": 1e-5}, LOOP:
        assert plant_in(path, **options).response == pytest.approx(G)


def test_each_step_of_ltspice_is_a_trace(tmp_path):
    steps = [
        [f"Step Information: R={k}  (Run: {k}/2)", *rows(f"{{f}}\t({{{name}db}}dB,{{{name}deg}}°)")]
        for k, name in ((1, "loop_"), (2, ""))
    ]
    (path := tmp_path / "a.txt").write_text(
        "\n".join(["Freq.\tV(o)", *steps[0], *steps[1]]), "utf-8"
    )
    with pytest.raises(InputError, match=r"1 \(V\(o\) R=1\), 2 \(V\(o\) R=2\).*--y"):
        plant_in(path, **PLANT)
    assert plant_in(path, y="2", **PLANT).response == pytest.approx(G)


def test_every_ac_output_of_ngspice(tool, tmp_path):
    outputs = {
        "bare.txt": "wrdata bare.txt v(out)",
        "polar.txt": "wrdata polar.txt vdb(out) vp(out)",
        "named.txt": "set wr_vecnames\nwrdata named.txt v(out)",
        "printed.txt": "set nobreak\nprint vdb(out) vp(out) > printed.txt",
        "binary.raw": "write binary.raw v(out)",
        "ascii.raw": "set filetype=ascii\nwrite ascii.raw v(out)",
    }
    circuit = "LC\nV1 in 0 AC 12\nL1 in out 100u\nC1 out 0 100u\nR1 out 0 3\n"
    commands = "\n".join(["ac dec 20 10 100k", *outputs.values()])
    (tmp_path / "a.cir").write_text(f"{circuit}.control\n{commands}\nquit\n.endc\n.end\n")
    subprocess.run([tool("ngspice"), "-b", "a.cir"], cwd=tmp_path, check=True, capture_output=True)
    s = 2j * np.pi * np.geomspace(10, 1e5, 81)
    for name in outputs:
        found = plant_in(tmp_path / name, **PLANT).response
        assert found == pytest.approx(12 / (1 + s * 1e-4 / 3 + s**2 * 1e-8), rel=1e-4), name


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shown", [1, -1])
def test_the_running_compensator_is_divided_out_in_either_convention(tmp_path, shown, sign):
    running = as_option(sign * RUNNING.num[0][0], RUNNING.den[0][0])
    path = save_bode(tmp_path / "a.csv", F, shown * L)
    (sweep,), (said,) = load_measurements(path, **LOOP | {"running": running})
    assert sweep.response == pytest.approx(sign * G, rel=1e-4)
    assert ("as the margin" in said) == (shown < 0)


@pytest.mark.parametrize("shown", [1, -1])
def test_inspect_gives_the_margins_of_a_loop_gain(tmp_path, capsys, shown):
    found = inspected(capsys, save_bode(tmp_path / "a.csv", F, shown * L))
    gain, phase, distance, _, omega, _ = control.stability_margins(
        control.frd(L, 2 * np.pi * F, smooth=True)
    )
    assert (found["points"], found["first_hz"], found["last_hz"]) == (120, 20, 40_000)
    assert found["loop"] == {
        "trace": "trace 1",
        "shows_margin": shown < 0,
        "crossover_hz": pytest.approx(omega / (2 * np.pi), rel=0.02),
        "phase_margin_deg": pytest.approx(phase, abs=1),
        "gain_margin_db": pytest.approx(20 * np.log10(gain), abs=0.1),
        "ms": pytest.approx(1 / distance, rel=0.01),
    }


def test_inspect_shows_no_ms_for_an_unstable_loop_or_a_plant(tmp_path, capsys):
    assert inspected(capsys, save_bode(tmp_path / "a.csv", F, 8 * L))["loop"]["ms"] is None
    assert inspected(capsys, save_bode(tmp_path / "a.csv", F, G))["loop"] is None


@pytest.mark.parametrize(
    ("values", "titles", "options", "words"),
    [
        (G, "", {"sample_time": 1e-5}, "--measured plant"),
        (G, "", {"measured": "plant"}, "--sample-time"),
        (L, "", {**PLANT, "measured": "loop"}, "--running"),
        (1j * L, "", LOOP, "own or the margin"),
        (L, "", {**LOOP, "running": "1 2 3 / 1 -1"}, "--running is no compensator"),
        (L, "", {**LOOP, "y_scale": 2}, "no scale"),
        (L, "", PLANT, "check --measured"),
        (G, "", LOOP, "--running"),
        (G, "", {**PLANT, "start": "1ms"}, "are frequencies"),
        (G, "Frequency (Hz),Magnitude (dBm),Phase (deg)", PLANT, "is a level"),
        (G, "Frequency (Hz),CH1 (dB),CH2 (dB)", PLANT, "without its phase"),
        (G, "t,u,y", PLANT, "no column of frequencies"),
    ],
)
def test_refusals(tmp_path, values, titles, options, words):
    path = save_bode(tmp_path / "a.csv", F, values, *filter(None, [titles]))
    with pytest.raises((InputError, station.DesignError), match=words):
        station.design(path, **options)


def test_bands_are_merged_and_scaled(tmp_path):
    paths = [save_bode(tmp_path / f"{k}.csv", F[k : k + 60], G[k : k + 60] / 50) for k in (60, 0)]
    assert "scale" in load_measurements(paths, **PLANT)[1][0]
    sweep = plant_in(paths, same_point=True, y_scale=25, u_scale="1/2", **PLANT)
    assert sweep.response == pytest.approx(G, rel=1e-4)


def test_a_run_keeps_its_sweep(tmp_path):
    path, out = save_bode(tmp_path / "a.csv", F, -L), tmp_path / "run"
    first = station.design(path, **LOOP, objective="tracking", out=out)
    assert first.summary().startswith("Read            45.7 V/duty at DC, 100 kHz, 120 points")
    assert "rms" not in first.summary()  # a sweep does not show the noise
    path.unlink()
    assert station.design(out).controller == first.controller
    assert run(["report", str(out)]) == run(["export", str(out), "--format", "2p2z"]) == 0
    assert "Sweep: a" in (out / "report.html").read_text("utf-8")


@pytest.mark.parametrize("running", [LOOP["running"], "0.004 / 1"])
def test_the_running_loop_is_judged_beside_the_new_one(tmp_path, running):
    num, den = ([*map(float, side.split())] for side in running.split("/"))
    loop_gain = G * control.tf(num, den, 1e-5)(np.exp(2j * np.pi * F * 1e-5))
    path, options = save_bode(tmp_path / "a.csv", F, -loop_gain), LOOP | {"running": running}
    result = station.design(path, **options, controller="3p3z", effort=0.5)
    assert result.before.response([0.1]) == pytest.approx(control.tf(num, den, 1)(np.exp(0.1j)))
    assert 1.2 < true_ms(BOOST, result.controller) <= 1.6


def test_assess_takes_a_sweep(tmp_path, capsys):
    path = save_bode(tmp_path / "a.csv", F, G, "Frequency (Hz),Plant (dB),Plant (deg)")
    options = f"--compensator={LOOP['running']}", "--sample-time", "10us", "--json"
    run(["assess", str(path), *options])
    ms = json.loads(capsys.readouterr().out)["robustness"]["ms"]
    assert ms == pytest.approx(1 / np.abs(1 + L).min(), rel=0.01)


def test_files_of_real_analysers(outside_data, capsys):
    folder = outside_data / "responses"
    for entry in json.loads((folder / "MANIFEST.json").read_text("utf-8")):
        found, right = inspected(capsys, folder / entry["name"]), entry["reading"]
        band = right["n_points"], right["f_first_hz"], right["f_last_hz"]
        assert (found["points"], found["first_hz"], found["last_hz"]) == band
        for ours, theirs in zip(found["channels"], right["channels"], strict=True):
            assert theirs["name"] in ours["name"]
            assert (ours["first"], ours["last"]) == pytest.approx((theirs["first"], theirs["last"]))
    assert inspected(capsys, folder / "fra_bode100_flyback.csv")["loop"]["shows_margin"]
    at_the_points = pytest.approx(1.42, rel=0.01)  # and a little more between them
    assert inspected(capsys, folder / "fra_ti_SFRAData.csv")["loop"]["ms"] == at_the_points


@pytest.mark.parametrize("name", ["fra_ti_SFRAData.csv", "fra_ti_FRAData.xlsx"])
def test_a_design_for_a_real_plant_meets_its_limit_on_the_measured_points(outside_data, name):
    path = outside_data / "responses" / name
    result, response = station.design(path, sample_time=5e-6), read_data(path)
    loop_gain = result.to_control()(np.exp(2j * np.pi * 5e-6 * response.frequency))
    assert 1.2 < 1 / np.abs(1 + loop_gain * response.traces[1].values).min() <= 1.6
    assert result.performance.crossover_hz > 2000
