"""Oscilloscopes' own binary files."""

import json
import struct

import numpy as np
import pytest

from judges.gates import prbs_duty, sampled_gate, sampled_output
from judges.savings import keysight_binary
from station.cli.app import run
from station.engine.errors import InputError
from station.files import load_record, read_table

CODES = np.round(9000 * np.sin(np.arange(500) / 20)).astype("<i2")
VOLTS, STEP, START = 12 + 1e-3 * CODES, 2.0**-20, -(2.0**-13)


def keysight(folder):
    return {folder / "a.bin": keysight_binary([VOLTS], STEP, START)}


def rigol(folder):
    """The DHO series has Keysight's layout, with 64-bit sizes and the trigger's time as origin."""
    heading = keysight_binary([VOLTS], STEP, -START)[12:152]
    body = heading + struct.pack("<ihhq", 16, 1, 4, 2000) + VOLTS.astype("<f4").tobytes()
    return {folder / "a.bin": b"RG03" + struct.pack("<qi", 16 + len(body), 1) + body}


def tektronix(folder):
    heading = (
        ':WFMPRE:BYT_NR 2;BIT_NR 16;ENCDG BINARY;BN_FMT RI;BYT_OR LSB;WFID "Ch1";NR_PT 500;'
        f'PT_FMT Y;XUNIT "s";XINCR {STEP};XZERO {START};PT_OFF 0;YUNIT "V";YMULT 1e-3;YOFF 0;'
        "YZERO 12;:CURVE #41000"
    )
    return {folder / "a.isf": heading.encode() + CODES.tobytes()}


def lecroy(folder, segments=1, unit=b"V", source=0, kind=0):
    block = bytearray(346)
    struct.pack_into("<16s16shhi", block, 0, b"WAVEDESC", b"LECROY_2_3", 1, 1, 346)
    struct.pack_into("<i", block, 60, CODES.nbytes)
    struct.pack_into("<8i", block, 116, 500, 500, 0, 499, 0, 1, 0, segments)
    struct.pack_into("<ff", block, 156, 1e-3, -12)
    struct.pack_into("<fdd48s48s", block, 176, STEP, START, 0, unit, b"S")
    struct.pack_into("<f", block, 328, 1)
    struct.pack_into("<h", block, 316, kind)
    struct.pack_into("<h", block, 344, source)
    return {folder / "C1a.trc": b"#9000001346" + block + CODES.tobytes()}


def rohde_schwarz(folder):
    settings = {
        "SignalFormat": "eRS_SIGNAL_FORMAT_FLOAT",
        "ByteOrder": "eRS_BYTE_ORDER_LSB_FIRST",
        "TraceType": "eRS_TRACE_TYPE_NORMAL",
        "MultiChannelExport": "eRS_ONOFF_OFF",
        "Source": "eRS_SIGNAL_SOURCE_CH1_TR1",
        **dict.fromkeys(["RecordLength", "SignalRecordLength", "SignalHardwareRecordLength"], 500),
        **dict.fromkeys(["LeadingSettlingSamples", "VerticalOffset", "VerticalPosition"], 0),
        **dict.fromkeys(["NumberOfAcquisitions", "VerticalScale"], 1),
        "BaseUnit": "eRS_UNIT_LEVEL_V",
        "XStart": START,
        "XStop": START + 500 * STEP,
    }
    tags = "".join(f'<Prop Name="{name}" Value="{value}"/>' for name, value in settings.items())
    text = f'<?xml version="1.0"?>\n<Database SaveItemType="Data">{tags}</Database>'
    samples = struct.pack("<ii", 4, 500) + VOLTS.astype("<f4").tobytes()
    return {folder / "a.Wfm.bin": samples, folder / "a.bin": text.encode()}


def written(files):
    for path, content in files.items():
        path.write_bytes(content)
    return next(iter(files))


@pytest.mark.parametrize("maker", [keysight, rigol, tektronix, lecroy, rohde_schwarz])
def test_each_makers_file(tmp_path, maker):
    table = read_table(path := written(maker(tmp_path)))
    (channel,) = table.channels
    assert (table.time.start, table.time.step) == pytest.approx((START, STEP))
    assert (channel.unit, channel.values) == ("V", pytest.approx(VOLTS, abs=1e-5))

    path.write_bytes(path.read_bytes()[:-300])
    if maker is tektronix:
        assert read_table(path).warnings == ["The heading states 500 samples, but 350 are there."]
    else:
        with pytest.raises(InputError, match="cut short"):
            read_table(path)


def test_a_gate_and_its_output_become_a_record(tmp_path):
    gate, starts = sampled_gate(duty := prbs_duty(400), 30.37, edge=1.5)
    signals = [gate, sampled_output(duty, starts, len(gate))]
    path = written({tmp_path / "a.bin": keysight_binary(signals, 1e-5 / 30.37)})
    record, _ = load_record(path, u="1", y="2")
    assert record.sample_time == pytest.approx(1e-5, rel=1e-4)
    assert record.u.std() == pytest.approx(0.02, rel=0.02)


def test_what_cannot_be_read_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="segmented"):
        read_table(written(lecroy(tmp_path, segments=2)))
    samples = written(rohde_schwarz(tmp_path))
    (tmp_path / "a.bin").unlink()
    with pytest.raises(InputError, match=r"need their description, a\.bin"):
        read_table(samples)


def edited(files, old, new):
    assert any(old in content for content in files.values())
    return {path: content.replace(old, new) for path, content in files.items()}


def ds1000e(folder, probe):
    heading = bytearray(b"\xa5\xa5".ljust(276, b"\0"))
    struct.pack_into("<I", heading, 28, 500)
    struct.pack_into("<ihxxfBBBxih", heading, 36, 1_000_000, 0, probe, 0, 1, 0, 1_000_000, 0)
    struct.pack_into("<f", heading, 100, 1 / STEP)
    return {folder / "a.wfm": heading + bytes(range(250)) * 2}


def siglent(folder):
    heading = bytearray(4096)
    struct.pack_into("<iii", heading, 0, 4, 4096, 1)
    for offset, value in (0x18, 0.05), (0xB8, -1.2), (0x19C, 50 * STEP), (0x1F0, 1 / STEP):
        struct.pack_into("<di", heading, offset, value, 8)
    struct.pack_into("<i", heading, 0x1EC, 500)
    struct.pack_into("<d", heading, 0x244, 10)
    struct.pack_into("<B7xii", heading, 0x264, 1, 10, 7680)
    return {folder / "a.bin": heading + (CODES.astype(int) + 32768).astype("<u2").tobytes()}


def rigol_wfm(folder, signature):
    return {folder / "a.wfm": signature.ljust(64, b"\0") + CODES.tobytes()}


def ds1000z(folder):
    return rigol_wfm(folder, b"\x01\xff\xff\xff")


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (ds1000z, "DS1000Z.*as CSV"),
        (lambda folder: rigol_wfm(folder, b"\xa1\xa5"), "DS1000C.*as CSV"),
        (lambda folder: rigol_wfm(folder, b"\xa5\xa58\0DS6104"), "DS6000.*as CSV"),
        (lambda folder: ds1000e(folder, 10), "probe factor.*as CSV"),
        (siglent, "Siglent.*as CSV"),
        (lambda folder: edited(tektronix(folder), b"BN_FMT RI", b"BN_F RP"), "signed.*as CSV"),
        (lambda folder: edited(tektronix(folder), b"BYT_NR 2", b"BYT_NR 4"), "signed.*as CSV"),
        (lambda folder: edited(tektronix(folder), b"PT_FMT Y", b"PT_FMT ENV"), "peaks"),
        (lambda folder: lecroy(folder, kind=9), "peaks"),
        (lambda folder: edited(tektronix(folder), b'XUNIT "s"', b'XUN "Hz"'), "against time"),
    ],
)
def test_volts_that_cannot_be_trusted_are_refused(tmp_path, files, words):
    with pytest.raises(InputError, match=words):
        read_table(written(files(tmp_path)))


def test_a_ds1000e_with_no_probe_factor_is_read(tmp_path):
    (channel,) = read_table(written(ds1000e(tmp_path, 1))).channels
    assert np.diff(channel.values[:250]) == pytest.approx(-1 / 25)


@pytest.mark.parametrize("command", ["inspect", "design", "assess --gains 0.01 0.001 0"])
def test_each_command_names_the_export_that_can_be_trusted(tmp_path, capsys, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    assert run([*command.split(), str(written(ds1000z(tmp_path))), "--json"]) == 2
    error = json.loads(capsys.readouterr().out)["error"]
    assert error["kind"] == "binary-file"
    assert "DS1000Z" in error["message"]


@pytest.mark.parametrize(
    ("files", "name", "unit"),
    [
        (lambda folder: lecroy(folder, unit=b"A", source=5), "C6", "A"),
        (lambda folder: lecroy(folder, unit=b"Ohm", source=9), "trace", "Ohm"),
        (lambda folder: edited(tektronix(folder), b'"Ch1"', b'"Ch2, DC coupling"'), "CH2", "V"),
        (lambda folder: edited(tektronix(folder), b'YUNIT "V"', b'YUN "A"'), "CH1", "A"),
        (lambda folder: edited(rohde_schwarz(folder), b"LEVEL_V", b"LEVEL_A"), "CH1", "A"),
        (lambda folder: edited(keysight(folder), b"1" + bytes(15), b"F2" + bytes(14)), "F2", "V"),
    ],
)
def test_a_channel_keeps_its_name_and_its_unit(tmp_path, files, name, unit):
    (channel,) = read_table(written(files(tmp_path))).channels
    assert (channel.name, channel.unit) == (name, unit)
    assert channel.values == pytest.approx(VOLTS, abs=1e-5)


def test_the_unit_and_the_mode_of_a_tektronix_wfm(tmp_path, outside_data):
    content = bytearray((outside_data / "scope-binaries/tek_analog_waveform.wfm").read_bytes())
    content[188] = ord("A")
    assert read_table(written({tmp_path / "a.wfm": content})).channels[0].unit == "A"
    content[244] = 1
    with pytest.raises(InputError, match="peaks"):
        read_table(written({tmp_path / "a.wfm": content}))


def test_files_of_real_instruments(outside_data):
    folder = outside_data / "scope-binaries"
    for entry in json.loads((folder / "MANIFEST.json").read_text("utf-8")):
        table, right = read_table(folder / entry["name"]), entry["reading"]
        assert table.samples == right["n_samples"]
        assert table.time.start == pytest.approx(right["t_first_s"], rel=1e-6)
        assert table.time.step == pytest.approx(right["sample_interval_s"], rel=1e-6)
        for found, channel in zip(table.channels, right["channels"], strict=True):
            assert found.name == channel["name"].replace(" ", "")
            assert found.unit == "V"
            assert found.values[[0, -1]] == pytest.approx([channel["first"], channel["last"]])
