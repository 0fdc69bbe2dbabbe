"""Touchstone, simulators' raw files and logs, arrays, stated units, and ratios of channels."""

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from station.engine.errors import InputError
from station.files.meaning.trace_choice import chosen_trace
from station.files.read import read_data, read_table

F = np.geomspace(10, 45e3, 40)
S = 2j * np.pi * F
G = 40 * np.exp(-1e-5 * S) / (1 + S / 6e3 + (S / 6e3) ** 2)
L = G * 100 / S
DB, DEG, RAD = 20 * np.log10(np.abs(G)), np.angle(G, deg=True), np.angle(G)


def polar(values):
    return 20 * np.log10(np.abs(values)), np.angle(values, deg=True)


def lines(*columns, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.txt", encoding="utf-8"):
        content = content.encode(encoding) if isinstance(content, str) else content
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


def chosen(path, **reading):
    response = read_data(path, [reading[key] for key in "uy" if key in reading], is_response=True)
    warnings = list(response.warnings)
    trace, _ = chosen_trace(response, {"measured": "plant"} | reading, warnings)
    return response.frequency, trace, " ".join(warnings)


def assert_reads(path, values=G, **reading):
    frequency, trace, said = chosen(path, **reading)
    assert frequency == pytest.approx(F, rel=1e-5)
    assert trace.values == pytest.approx(values, rel=1e-5)
    assert not trace.is_level
    return said


def assert_refused(path, words, **reading):
    with pytest.raises(InputError, match=words):
        chosen(path, **reading)


def parameters(form, *traces):
    parts = {"db": polar, "ri": lambda x: (x.real, x.imag), "ma": lambda x: (abs(x), polar(x)[1])}
    return [part for trace in traces for part in parts[form](trace)]


@pytest.mark.parametrize(
    ("options", "hertz", "form"),
    [
        ("# Hz S DB R 50", 1, "db"),
        ("#khz s ri r 50 ! remark", 1e3, "ri"),
        ("# R 75 MA MHz", 1e6, "ma"),
        ("#", 1e9, "ma"),
    ],
)
def test_touchstone_with_noise_data(write, options, hertz, form):
    rows = lines(F / hertz, *parameters(form, G / 9, G, G / 7, G / 9))
    noise = lines(F[:3] / hertz, *np.ones((4, 3)))
    path = write(f"! 1 2 3\n{options}\n{rows}! Noise\n{noise}", "a.S2P")
    assert "S21" in assert_reads(path)
    for name, values in ("2", G), ("s12", G / 7), ("4", G / 9):
        assert_reads(path, values, y=name)


@pytest.mark.parametrize(("order", "place"), [("12_21", 2), ("21_12", 1)])
def test_touchstone_2(write, order, place):
    traces = np.roll([G, G / 2, G / 3, G / 4], place, axis=0)
    heading = (
        f"[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] {order}\n"
        "[Number of Frequencies] 40\n[Reference] 50\n75\n[Network Data]\n"
    )
    text = f"{heading}{lines(F, *parameters('ri', *traces))}[Noise Data]\n1e6 1 1 1 1\n[End]"
    assert_reads(write(text, "a.ts"))
    assert_refused(write(text.replace("] 40", "] 41"), "a.ts"), "states 41")


@pytest.mark.parametrize("name", ["a.s3p", "a.txt"])
def test_touchstone_with_wrapped_rows(write, name):
    cells = np.column_stack([F, *parameters("ma", *(k * G for k in range(1, 10)))])
    rows = (lines(*part[:, None]) for row in cells for part in np.split(row, [7, 13]))
    path = write("# Hz S MA R 50\n" + "".join(rows), name)
    assert_reads(path, 4 * G, y="S21")
    assert_refused(path, "which trace")


def test_touchstone_with_one_port_or_empty_parameters(write):
    assert_reads(write("# Hz S DB R 50\n" + lines(F, DB, DEG), "a.s1p"))
    assert_reads(write("# Hz Z RI R 50\n" + lines(F, G.real, G.imag), "a.s1p"), 50 * G)
    empty = [np.full(40, -np.inf), np.zeros(40)]
    assert_reads(write("# Hz S DB\n" + lines(F, *empty * 2, DB, DEG, *empty), "a.s2p"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# Hz S DB R 50\n", "no points"),
        ("# THz S DB R 50\n1 2 3", "no option line"),
        (lines(F, *[DB] * 8), "does not begin with"),
        ("# Hz S DB R 50\n" + lines(F, DB, DEG), "wrong number of ports"),
        ("# Hz S DB R 50\n" + lines(F, *[DB] * 8)[:-60], "cut short"),
        ("# Hz S DB R 50\n1 2 three", "line 2"),
    ],
    ids=range(6),
)
def test_touchstone_that_is_refused(write, text, words):
    assert_refused(write(text, "a.s2p"), words)


@pytest.mark.parametrize(
    ("heading", "column"),
    [
        ("Frequency Log(Hz)", np.log10(F)),
        ("log f", np.log10(F)),
        ("lg(f/kHz)", np.log10(F / 1e3)),
        ("log10_freq_MHz", np.log10(F / 1e6)),
        ("ln(f)", np.log(F)),
        ("log10(w)", np.log10(S.imag)),
        ("logw", np.log10(S.imag)),
        ("ln omega (rad/s)", np.log(S.imag)),
        ("# The frequency is log10(Hz)\nf", np.log10(F)),
        ("Frequency (log)", F),
        ("Frequency (MHz) log scale", F / 1e6),
        ("# Sweep: log frequency\nAnalog frequency", F),
        ("Frequency (krad/s)", S.imag / 1e3),
        ("w (Hz)", F),
        ("freqkHz", F / 1e3),
        ("# Frequency unit: kHz\n# Start: 10 Hz\nFrequency", F / 1e3),
        ("% frequencies are in rad/s\nFrequency", S.imag),
        ("# Frequency in kHz, 40 points\nFrequency", F / 1e3),
        ("Units: MHz\nFrequency", F / 1e6),
        ("Start frequency (kHz),0.01\nBandwidth,1 kHz\nFrequency", F),
        ("# Marker frequency (kHz)\nFrequency (Hz)", F),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_forms_of_the_frequency(save, heading, column):
    assert_reads(save(f"{heading},Gain (dB),Phase (deg)", column, DB, DEG))


@pytest.mark.parametrize(
    ("heading", "column", "words"),
    [
        ("log f", np.log(F), "several ways"),
        ("log f (kHz)", np.log10(np.linspace(2, 40, 40)), "several ways"),
        ("Frequency (rpm)", F, "rpm"),
        ("Frequency (rad/sample)", F, "unknown"),
        ("freq_rad", F, "unknown"),
        ("# Frequency unit: kHz\nFrequency (Hz)", F, "unit"),
        ("# Frequency unit: rpm\nFrequency", F, "unit of its frequency"),
        ("# all in kHz\nFrequency", F, "unit of its frequency"),
    ],
    ids=range(8),
)
def test_frequencies_in_doubt(save, heading, column, words):
    assert_refused(save(f"{heading},Gain (dB),Phase (deg)", column, DB, DEG), words)


@pytest.mark.parametrize(
    ("heading", "gain", "phase"),
    [
        ("# gain in dB, phase in radians\nf,gain,phase", DB, RAD + 6 * np.pi),
        ("# Magnitude: linear\n# Angle unit = deg\nf,mag,angle", abs(G), DEG),
        ("# phase in radians\n# gain in dB", DB, RAD + 6 * np.pi),
        ("f,gain,phase\nHz,V/V,mrad", abs(G), 1e3 * RAD),
        ("# Units: Hz, dB, rad\nf,gain,phase", DB, RAD + 6 * np.pi),
        ("f,Gain (Np),Phase (mdeg)", np.log(abs(G)), 1e3 * DEG),
        ("f,log10(gain),PhaseDeg", DB / 20, DEG),
        ("f,20log10|G|,phase_rad", DB, RAD),
    ],
    ids=range(8),
)
def test_units_of_the_gain_and_the_phase(save, heading, gain, phase):
    said = assert_reads(save(heading, F, gain, phase))
    assert "do not give" not in said
    assert "no unit" not in said


@pytest.mark.parametrize(
    "line", ["Measurement: Bode", "Circuit: * a", "# r y", "Amplitude unit: Vpp"]
)
def test_a_table_is_not_taken_for_another_format(save, line):
    assert_reads(save(f"{line}\nFrequency,Ratio,Phase", F, DB, DEG))


def test_a_unit_that_cannot_be_right(save):
    assert_refused(save("f,Gain (V/V),Phase (deg)", F, DB, DEG), "negative")
    assert_refused(save("# Phase in radians\nf,Gain (dB),Phase (deg)", F, DB, DEG), "unit")


def test_a_remark_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Frequencies in kHz"], ["f", "dB", "deg"], *np.c_[F / 1e3, DB, DEG].tolist():
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_reads(tmp_path / "a.xlsx")


@pytest.mark.parametrize(("small", "large"), [("", "k"), (" Hz", " kHz"), ("", " kHz")])
def test_prefixes_in_the_cells(write, small, large):
    f = [f"{x:f}{small}" if x < 1e3 else f"{x / 1e3:f}{large}" for x in F]
    phase = [f"{x:f}°" if abs(x) > 1 else f"{x * 1e3:f}m°" for x in DEG]
    rows = lines(f, [f"{x}dB" for x in DB], phase, separator=",")
    assert_reads(write(f"Frequency,Gain,Phase\n{rows}"))


def qspice(form, flags, vectors):
    """`vectors` has the values under "name kind"."""
    points = np.rec.fromarrays(list(vectors.values()))
    heading = (
        f"Title: * C:\\LTspice\\a.qsch\nPlotname: Analysis\nFlags: {flags}\n"
        f"No. Points: {len(points)}   \nCommand: QSPICE64\n.alias Freq Frequency\nVariables:\n"
        f"{lines([''] * len(vectors), range(len(vectors)), vectors)}{form}:\n"
    )
    if form == "Binary":
        return heading.encode() + points.tobytes()
    cells = [
        [f"{x.real},{x.imag}" if type(x) is complex else x for x in p] for p in points.tolist()
    ]
    return heading + "".join(f"{n}\t" + lines(row) for n, row in enumerate(cells))


@pytest.mark.parametrize("form", ["Binary", "Values"])
class TestQspice:
    def test_ac(self, write, form):
        vectors = {"Frequency frequency": F, "V(ph) voltage": 2 * G, "V(a) voltage": 2 + 0 * G}
        content = qspice(form, "complex", vectors)
        assert_reads(write(content), y="V(ph)", u="v(a)")
        assert_refused(write(content[:-90]), "cut short")

    @pytest.mark.parametrize("kind", [float, complex])
    def test_stepped_ac(self, write, form, kind):
        vectors = {"Frequency frequency": np.r_[F, F], "V(out) voltage": np.r_[L, G]}
        vectors["R parameter"] = np.repeat([1.5, 15], 40).astype(kind)
        path = write(qspice(form, "complex stepped", vectors))
        assert_refused(path, r"1 \(V\(out\) R=1.5\), 2 ")
        assert_reads(path, y="V(out) R=15")

    def test_stepped_transient(self, write, form):
        time, ramp = np.arange(50) * 1e-5, np.arange(100.0)
        vectors = {"Time time": np.r_[time, time], "V(out) voltage": ramp}
        path = write(qspice(form, "real stepped", vectors))
        assert "only number 1" in read_table(path).warnings[0]
        table = read_table(path, ["V(out) step 2"])
        assert table.time.step == pytest.approx(1e-5)
        assert [(c.name, *c.values) for c in table.channels] == [("V(out) step 2", *ramp[50:])]


@pytest.mark.parametrize(
    "variables",
    [
        {"H": G, "f": F},
        {"w": S.imag, "freqresp": G[None, None]},
        {"sys": {"Frequency": S.imag, "ResponseData": G}},
        {"Frequency": F / 1e3, "ResponseData": G, "FrequencyUnit": "kHz"},
        {"Frequency": S.imag, "ResponseData": G, "FrequencyUnit": "rad/TimeUnit"},
        {"freq_hz": F + 0j, "gain": G, "note": np.arange(3.0)},
        {"data": np.c_[F, G]},
    ],
)
def test_complex_arrays(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables)
    np.savez(tmp_path / "a.npz", **variables.get("sys", variables))
    assert_reads(tmp_path / "a.mat")
    assert_reads(tmp_path / "a.npz")


def test_matrices_keep_their_names(tmp_path):
    savemat(path := tmp_path / "a.mat", {"f": F, "H": np.c_[L, G]})
    assert_reads(path, y="H 2")
    savemat(path, {"H": G})
    assert_refused(path, "no vector of frequencies")
    savemat(path, {"duty": np.c_[RAD, -RAD], "vout": np.c_[DB, DEG]})
    assert [c.name for c in read_table(path).channels] == ["duty 1", "duty 2", "vout 1", "vout 2"]
    table = read_table(path, ["duty", "vout"])
    assert [c.name for c in table.channels] == ["duty", "duty 2", "vout", "vout 2"]
    assert "'duty 2'" in table.warnings[0]
    assert read_table(path, ["duty", "vout 2"]).channels[1].name == "duty"
    savemat(path, {"duty": np.c_[np.arange(40) * 1e-5, RAD], "vout": DB})
    assert [c.name for c in read_table(path, ["duty", "vout"]).channels] == ["duty", "vout"]


def stepped_log(measurements, steps=None):
    steps = steps or [f"freq={f}" if f < 1e3 else f"freq={f / 1e3}K" for f in F]
    tables = (
        f"\nMeasurement: {name}\n  step\texpression\tFROM\tTO\n"
        + "".join(f"{n:6}\t{cell}\t0\t0.1\n" for n, cell in enumerate(cells, 1))
        for name, cells in measurements.items()
    )
    return f"Circuit: * a.asc\n\n{lines(['.step'] * len(steps), steps)}{''.join(tables)}\nDate: x\n"


PROBES = {"are": (2j * G).real, "aim": (2j * G).imag, "bre": 0 * F, "bim": 2 + 0 * F}


@pytest.mark.parametrize("encoding", ["utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    ("measurements", "reading"),
    [
        ({"aavg": 5 + 0 * F, **PROBES, "gainmag": DB, "gainphi": DEG}, {}),
        (PROBES, {"y": "a", "u": "b"}),
        ({"re": G.real, "im": G.imag}, {}),
        ({"Gain_dB": DB, "phasedeg": DEG}, {}),
        ({"g": [f"({a}dB,{b}°)" for a, b in zip(DB, DEG, strict=True)]}, {}),
        ({"g": [f"({x.real},{x.imag})" for x in G]}, {}),
    ],
)
def test_stepped_log(write, measurements, reading, encoding):
    text = stepped_log(measurements).replace("\n", "\r\n")
    assert_reads(write(text, encoding=encoding), **reading)


def test_stepped_logs_with_more_or_less(write):
    steps = [f"r={r} freq={f}" for f in F for r in (1, 2)]
    gain, phase = polar(np.c_[L, G].ravel())
    assert_reads(write(stepped_log({"gain": gain, "phase": phase}, steps)), y="r=2")
    frequency, _, said = chosen(write(stepped_log({"gain": ["failed", *DB[1:]], "phase": DEG})))
    assert frequency == pytest.approx(F[1:])
    assert "Left out 1" in said
    assert_refused(write(stepped_log({})), "no .meas results")
    assert_refused(write(stepped_log(PROBES)), "ratio of --y over --u")
    assert_refused(write(stepped_log({"gain": DB}, [f"fsw={f}" for f in F])), "Found: fsw")


CHANNELS = "Frequency (Hz),Channel 1 Magnitude (dB),Channel 2 Magnitude (dB),Channel 2 Phase (*)"
MARKS = "#Channel: Channel 1\n#Relative: no\n#Channel: Channel 2\n#Range: 5 V\n#Relative: {}\n\n"
INJECTED = polar(1 / (1 + L))[0]


@pytest.mark.parametrize("reading", [{}, {"y": "Channel 2"}, {"u": "1", "y": "2"}, {"u": "CH1"}])
@pytest.mark.parametrize("is_marked", [True, False])
@pytest.mark.parametrize("relative", ["yes", "no"])
def test_channels_are_divided_once(save, relative, is_marked, reading):
    gain, phase = polar(L)
    heading = MARKS.format(relative) * is_marked + CHANNELS
    path = save(heading, F, INJECTED, gain + INJECTED * (relative == "no"), phase)
    assert ("does not say" in assert_reads(path, L, **reading)) != is_marked


def test_a_flat_input_that_is_not_marked(save):
    assert "near 0 dB" in assert_reads(save(CHANNELS, F, 0 * F + 0.2, DB, DEG))
    path = save(CHANNELS, F, 0 * F - 20, DB - 20, DEG)
    assert_refused(path, '--y "Channel 2".*--u "Channel 1"')
    assert "taken as already relative" in assert_reads(path, G / 10, y="Channel 2")
    assert_reads(path, y="Channel 2", u="Channel 1")
    assert_reads(path, 1 / G, y="Channel 1", u="Channel 2")


@pytest.mark.parametrize(
    ("titles", "columns"),
    [
        ("CH1 (dBV),CH2 (dBV),Phase (deg)", (0 * F - 20, DB - 20, DEG)),
        ("Phase (deg),Vin (mVpp),Vout (Vpp)", (DEG, 0 * F + 100, abs(G) / 10)),
        ("Ch A (V),Ch A (deg),Ch B (V),Ch B (deg)", (0 * F + 2, 0 * F + 9, 2 * abs(G), DEG + 9)),
        ("Out (dBm),Phase (deg),Ref (dBm)", (DB - 3, DEG, 0 * F - 3)),
    ],
)
def test_levels_on_two_channels(save, titles, columns):
    assert "is divided by" in assert_reads(save(f"Frequency (Hz),{titles}", F, *columns))


def test_ratios_that_are_refused(save):
    assert_refused(save("f,CH1 (dBm),CH2 (dBV),Phase (deg)", F, DB, DB, DEG), "different units")
    assert_refused(save("f,P (V),Q (V),Phase (deg)", F, abs(L), abs(G), DEG), "--u")
    assert_refused(save("f,A (dB),B (dB),Phase (deg)", F, 0 * F - 9, DB, DEG), "--u")
    assert_refused(save("f,CH1 Mag,CH2 Mag,CH2 Phase", F, 0 * F - 9, DB, DEG), "--u")
    path = save("f,a re,a im,b re,b im", F, 0 * F, 0 * F, G.real, G.imag)
    assert_refused(path, "a is zero", u="a", y="b")
    assert_refused(path, "two different", u="2", y="b")
    assert_refused(path, "--u c matches none", u="c")


def test_a_closed_loop_is_found_by_its_title(save):
    path = save("f,OL (dB),OL (deg),CL (dB),CL (deg)", F, *polar(L), *polar(L / (1 + L)))
    assert_reads(path, L / (1 + L), measured="closed-loop")


@pytest.mark.parametrize(
    ("name", "reading", "at_100_hz"),
    [
        ("misleading/logfreq_loop.csv", {}, "control_loop.csv"),
        ("misleading/absolute_channels_loop.csv", {}, "control_loop.csv"),
        ("misleading/touchstone_db.s2p", {}, "-control_loop.csv"),
        ("misleading/stepped_meas.log", {}, "-control_loop.csv"),
        ("misleading/two_probes.txt", {"u": "V(a)", "y": "V(b)"}, "-control_loop.csv"),
        ("misleading/logfreq_plant.csv", {}, 45 - 3j),
        ("misleading/absolute_channels_plant.csv", {}, 45 - 3j),
        ("misleading/touchstone_khz_ri.s2p", {"y": "2"}, 45 - 3j),
        ("misleading/real_frequency.qraw", {}, 45 - 3j),
        ("misleading/frd.mat", {}, 45 - 3j),
        ("measured/ac_qspice.bin.qraw", {"y": "V(out)"}, 1 / (1 + 0.2j * np.pi)),
        ("measured/digilent_lb10_first.csv", {}, -56j),
        ("measured/digilent_lb10_closed.csv", {}, 0.98),
        ("measured/digilent_lb9_1v5.csv", {}, 9 - 1j),
    ],
)
def test_files_that_others_made(outside_data, name, reading, at_100_hz):
    frequency, trace, _ = chosen(outside_data / name, **reading)
    if isinstance(at_100_hz, str):
        f, clean, _ = chosen(outside_data / "misleading" / at_100_hz.lstrip("-"))
        at_100_hz = np.interp(100, f, clean.values) * (-1 if at_100_hz[0] == "-" else 1)
    assert np.interp(100, frequency, trace.values) == pytest.approx(at_100_hz, rel=0.05)
