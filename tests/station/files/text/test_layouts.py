"""One capture, written as each maker writes it."""

import json
import subprocess

import numpy as np
import pytest

from station.files import read_table

START, STEP = -4e-5, 2e-6
TIME = START + STEP * np.arange(40)
A = np.round(1.5 + np.sin(np.arange(40)), 2)
B = np.round(24 + np.cos(np.arange(40)), 2)

# The heading, the form of a row, and the channels' names. The first channel holds A, the second B.
LAYOUTS = {
    "rigol index": (
        "X,CH1,CH3,Start,Increment,\nSequence,Volt,Volt,-4.000000e-05,2.000000e-06",
        "{k},{a:.3e},{b:.3e},",
        ["CH1", "CH3"],
    ),
    "rigol seconds": ("X,CH1,CH2,\nSecond,Volt,Volt,", "{t:.7e},{a},{b},", ["CH1", "CH2"]),
    "rigol units in names": ("Time(s),CH1V,CH2V", "{t:.4E},{a:E},{b:E}", ["CH1", "CH2"]),
    "rigol no time": ("CH1V,CH4V,t0 =-4.0e-05, tInc = 2.0e-06,", "{a},{b},,", ["CH1", "CH4"]),
    "rigol pc": (
        '"Number of Data points =",40,\n"Channel Data","CH 1","CH 2"\n"Pos (V) = ",0.2,-6\n'
        '"Time (s)","Voltage (V)","Voltage (V)"',
        "{t:G},{a},{b}",
        ["CH 1", "CH 2"],
    ),
    "keysight": ("x-axis,1,2\nsecond,Volt,Volt\n-42.0E-06,,", "{t:+E},{a:+E},{b:+E}", ["1", "2"]),
    "keysight infiniium": (
        "Revision:,0\nStart:,0\nPoints:,40\nXInc:,2.0E-6\nXOrg:,-4.0E-5\nYUnits:,Volt\nData:,",
        "{t:E},{a:E}",
        ["CH1"],
    ),
    "tektronix": (
        "Model,MSO54\n\nSample Interval,2e-06,,\nVertical Units,V,V\nLabel,,\nTIME,CH1,CH2",
        "{t:.4e},{a},{b}",
        ["CH1", "CH2"],
    ),
    "tektronix side by side": (
        "Model,TBS2102B,,Model,TBS2102B\nTIME,CH1,,TIME,CH2",
        "{t:.4e},{a},,{t:.4e},{b}",
        ["CH1", "CH2"],
    ),
    "siglent": (
        "Record Length,Analog:40\nSample Interval,CH1:0.000002,CH2:0.000002\nHorizontal Units,us\n"
        "Source,CH1,CH2\nSecond,Volt,Volt",
        " {t:.11f},{a},{b}",
        ["CH1", "CH2"],
    ),
    "siglent plus": (
        "Vertical Units,CH2:V,CH3:V\nSource,CH2,CH3\nSecond,Value,Value",
        "{t:E},{a},{b}",
        ["CH2", "CH3"],
    ),
    "rohde": ("in s,C1 in V,C2 in mV", "{t:E},{a:E},{mb:E}", ["C1", "C2"]),
    "no heading": ("", "{t:g},{a},{b}", ["CH1", "CH2"]),
    "lecroy": (
        "LECROYWR8254,1,Waveform\nSegments,1,SegmentSize,40\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,01-Jan-2024 10:00:00,0\nTime,Ampl",
        "{t:g},{a}",
        ["Ampl"],
    ),
    "picoscope": (
        "Zeit;Kanal A;Kanal B\n(us);(V);(mV)\n",
        "{us:.4f};{a};{mb:.1f}",
        ["Kanal A", "Kanal B"],
    ),
    "digilent": (
        "#Digilent WaveForms\n#Sample rate: 500000Hz\n#Samples: 40\n\n"
        "Time (s),Channel 1 (V),Channel 2 (V)",
        "{t},{a},{b}",
        ["Channel 1", "Channel 2"],
    ),
    "hantek": ("#timebase=8000000(ps)\n,#voltbase=500000(uV)\n#size=40", "{t:E},{ma}", ["CH1"]),
    "owon": (
        "Channel\t  :,CH2\nTime interval\t  :,2.00uS\nStart time:,-42uS\n\nindex,CH2_Voltage(mV)",
        "{n},{ma:.2f}",
        ["CH2"],
    ),
    "ltspice": ("time\tV(a)\tV(s)", "{t:.15e}\t{a:e}\t{b:e}", ["V(a)", "V(s)"]),
    "aligned": ("#  Time (ms)   Gate (V)   Out (V)", "  {ms:9.4f} {a:8} {b:8}", ["Gate", "Out"]),
    "pandas": (",t_us,u,y_mV", "{k},{us:g},{a},{mb:g}", ["u", "y"]),
    "time last": ("u,y,Time / ms", "{a},{b},{ms:g}", ["u", "y"]),
    "units in cells": ("t,u,y", "{us:g} µs,{a} V,{mb:g}mV", ["u", "y"]),
    "text column": ("t,state,u,y", "{t:g},running,{a},{b}", ["u", "y"]),
    "infiniium names on top": (
        ",Channel 1,Channel 3\nPoints:,40,40\nXUnits:,Second,Second\nYUnits:,Volt,Volt\nData:,,",
        "{t:E},{a},{b}",
        ["Channel 1", "Channel 3"],
    ),
    "labels in a margin": (
        '"TraceName","CH2","CH4"\n"BlockSize",40,40\n"VUnit","V","mV"\n"SampleRate",5e5,5e5\n'
        '"HResolution",2e-6,2e-6\n"HOffset",-4e-5,-4e-5\n"HUnit","s","s"\n"Time",10:11:12,10:11:12',
        ", {a}, {mb:g}",
        ["CH2", "CH4"],
    ),
    "settings side by side": (
        "Source,CH1,Source,CH3,\nVertical Units,V,Vertical Units,mV,\n"
        "Waveform Data,,Waveform Data,,",
        "{t:e},{a},{t:e},{mb:g},",
        ["CH1", "CH3"],
    ),
    "picoscope in russian": (
        "Время;Канал A;Канал B\n(мс);(мВ);(В)\n",
        "{ms:.4f};{ma:.1f};{b}",
        ["Канал A", "Канал B"],
    ),
    "units above titles": ("ms,mV,V\nTime,Gate,Out", "{ms:g},{ma:g},{b}", ["Gate", "Out"]),
    "unit of time in heading": ("Time unit,ms\nTime,u,y", "{ms:g},{a},{b}", ["u", "y"]),
    "rate in heading": (
        "Sample Rate (kHz),500\nt0,-4e-5\nChannel A,Channel B",
        "{a},{b}",
        ["Channel A", "Channel B"],
    ),
}


def rows_like(row):
    return [
        row.format(k=k, n=k + 1, t=t, ms=t * 1e3, us=t * 1e6, a=a, b=b, ma=a * 1e3, mb=b * 1e3)
        for k, (t, a, b) in enumerate(zip(TIME, A, B, strict=True))
    ]


def assert_is_the_capture(table, names):
    assert [channel.name for channel in table.channels] == names
    assert (table.time.start, table.time.step) == pytest.approx((START, STEP), rel=1e-9)
    for channel, values in zip(table.channels, (A, B), strict=False):
        assert channel.values == pytest.approx(values)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("european", [False, True])
def test_layout(tmp_path, layout, european):
    heading, row, names = LAYOUTS[layout]
    text = "\n".join([heading, *rows_like(row)])
    if european:
        text = text.replace(",", ";").replace(".", ",")
    (tmp_path / "export.csv").write_text(text, encoding="utf-8")
    assert_is_the_capture(read_table(tmp_path / "export.csv"), names)


@pytest.mark.parametrize(
    "titles",
    [
        "timeMs,u,yMv",
        "millis,u,y-mV",
        "Time..ms.,u,y..mV.",
        "time {ms},u,y <mV>",
        "t (ms) of the run,u,y (mVdc)",
        "t\uff08ms\uff09,u,y (m V)",
        "Time (1e-3 s),u,y in Millivolt",
    ],
)
def test_a_unit_is_found_wherever_the_title_has_it(tmp_path, titles):
    rows = [titles, *rows_like("{ms:g},{a},{mb:g}")]
    (tmp_path / "export.csv").write_text("\n".join(rows), encoding="utf-8")
    assert_is_the_capture(read_table(tmp_path / "export.csv"), ["u", "y"])


def test_notes_in_a_spreadsheets_margin(tmp_path):
    rows = rows_like("{t:g},{a},{b}")
    rows[4:6] = rows[4] + ",,Vin,12", rows[5] + ",,,24.5"
    (tmp_path / "sheet.csv").write_text("\n".join(["t,u,y", *rows]), encoding="ascii")
    assert_is_the_capture(read_table(tmp_path / "sheet.csv"), ["u", "y"])


def test_settings_beside_the_samples(tmp_path):
    settings = ["Record Length,4.0e+01", "Sample Interval,2.0e-06", ",", "Source,CH3"]
    settings += ["Vertical Units,A"] + [","] * 35
    rows = [
        f"{left},,{row}" for left, row in zip(settings, rows_like(" {t:f},  {a},"), strict=True)
    ]
    (tmp_path / "F0000CH3.CSV").write_text("\n".join(rows), encoding="ascii")
    table = read_table(tmp_path / "F0000CH3.CSV")
    assert_is_the_capture(table, ["CH3"])
    assert (table.channels[0].unit, table.warnings) == ("A", [])


def test_warns_of_a_file_cut_short(tmp_path):
    rows = ["Record Length,2000", "TIME,CH1", *rows_like("{t:g},{a}")]
    (tmp_path / "cut.csv").write_text("\n".join(rows), encoding="ascii")
    assert read_table(tmp_path / "cut.csv").warnings == [
        "The heading states 2000 samples, but 40 are there."
    ]


def test_every_output_of_ngspice(tool, tmp_path):
    netlist = """two stages
V1 gate 0 PULSE(0 5 1u 10n 10n 4u 10u)
R1 gate out 1k
C1 out 0 10n
.control
tran 0.5u 60u
wrdata wrdata.txt v(gate) v(out)
print v(gate) v(out) > print.txt
write binary.raw v(gate) v(out)
set filetype=ascii
write ascii.raw v(gate) v(out)
set wr_singlescale
set wr_vecnames
wrdata named.txt v(gate) v(out)
quit
.endc
.end
"""
    (tmp_path / "rc.cir").write_text(netlist, encoding="ascii")
    subprocess.run([tool("ngspice"), "-b", "rc.cir"], cwd=tmp_path, check=True, capture_output=True)
    time, gate, _, output = np.loadtxt(tmp_path / "wrdata.txt").T
    for name in ["wrdata.txt", "print.txt", "binary.raw", "ascii.raw", "named.txt"]:
        table = read_table(tmp_path / name)
        assert table.time.step is None
        assert table.time.instants == pytest.approx(time, rel=1e-5)
        assert [channel.values for channel in table.channels] == [
            pytest.approx(gate, abs=1e-5),
            pytest.approx(output, abs=1e-5),
        ]


def test_ltspice_raw_file(tmp_path):
    heading = (
        "Title: * boost.asc\nPlotname: Transient Analysis\nFlags: real forward\nNo. Points: 40\n"
        "Command: Linear Technology Corporation LTspice XVII\nVariables:\n"
        "\t0\ttime\ttime\n\t1\tV(a)\tvoltage\n\t2\tI(L1)\tdevice_current\nBinary:\n"
    )
    signed_time = (TIME - START) * (-1) ** np.arange(40)
    points = np.rec.fromarrays([signed_time, A, B], formats="<f8,<f4,<f4")
    (tmp_path / "boost.raw").write_bytes(heading.encode("utf-16-le") + points.tobytes())
    table = read_table(tmp_path / "boost.raw")
    assert [(c.name, c.unit) for c in table.channels] == [("V(a)", "V"), ("I(L1)", "A")]
    assert table.time.step == pytest.approx(STEP)
    assert table.channels[1].values == pytest.approx(B)


def test_exports_of_real_instruments(outside_data):
    folder = outside_data / "scope-exports"
    manifest = json.loads((folder / "MANIFEST.json").read_text(encoding="utf-8"))
    assert len(manifest) >= 18
    for entry in manifest:
        table, reading = read_table(folder / entry["name"]), entry["reading"]
        assert table.samples == reading["n_samples"], entry["name"]
        step = reading["sample_interval_s"]
        assert table.time.step == (step and pytest.approx(step, rel=1e-6, abs=0))
        assert table.time.start == pytest.approx(reading["t_first_s"], rel=1e-6, abs=0)
        for channel, expected in zip(table.channels, reading["channels"], strict=True):
            assert channel.name == expected["name"] or "stand-in" in entry["notes"]
            assert (channel.unit or "V") == expected["unit"]
            assert [channel.values[0], channel.values[-1], channel.values.mean()] == pytest.approx(
                [expected["first"], expected["last"], expected["mean"]], rel=1e-6
            )
