"""Oscilloscopes' own binary files."""

import json
import struct

import numpy as np
import pytest

from judges.gates import prbs_duty, sampled_gate, sampled_output
from judges.savings import keysight_binary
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


def lecroy(folder, segments=1):
    block = bytearray(346)
    struct.pack_into("<16s16shhi", block, 0, b"WAVEDESC", b"LECROY_2_3", 1, 1, 346)
    struct.pack_into("<i", block, 60, CODES.nbytes)
    struct.pack_into("<8i", block, 116, 500, 500, 0, 499, 0, 1, 0, segments)
    struct.pack_into("<ff", block, 156, 1e-3, -12)
    struct.pack_into("<fdd48s48s", block, 176, STEP, START, 0, b"V", b"S")
    struct.pack_into("<f", block, 328, 1)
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


def test_files_of_real_instruments(outside_data):
    folder = outside_data / "scope-binaries"
    for entry in json.loads((folder / "MANIFEST.json").read_text("utf-8")):
        table, right = read_table(folder / entry["name"]), entry["reading"]
        assert table.samples == right["n_samples"]
        assert table.time.start == pytest.approx(right["t_first_s"], rel=1e-6)
        assert table.time.step == pytest.approx(right["sample_interval_s"], rel=1e-6)
        for found, channel in zip(table.channels, right["channels"], strict=True):
            assert found.name == channel["name"].replace(" ", "")
            assert found.values[[0, -1]] == pytest.approx([channel["first"], channel["last"]])
