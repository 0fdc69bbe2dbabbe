"""The Python side of the protocol, against the C side and against anything at all."""

import contextlib
import math
import re
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_iface import framing, protocol, units
from firmware_iface.protocol import Command, ProtocolError, Request, UnrepresentableError
from firmware_iface.values import Board, Gains, Limits
from judges.firmware.rig import LIMITS, Rig

ROOT = Path(__file__).parents[2]
BOARD = Board("board", 100e3, 0.01, 2000, Limits(0.02, 0.9, 40.0, 10.0), 64, True, 0.005)

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
messages = st.binary(min_size=1, max_size=framing.FRAME_SIZE - 7)
gain = st.just(0.0) | st.floats(1e-6, 8) | st.floats(-8, -1e-6)


@seeded
@given(st.binary(max_size=400), st.lists(messages, min_size=1, max_size=3), st.integers(1, 200))
def test_messages_survive_noise_before_them_and_any_chunking(noise, sent, chunk):
    stream = noise + b"".join(map(framing.encode, sent))
    decoder = framing.Decoder()
    found = [
        message
        for at in range(0, len(stream), chunk)
        for message in decoder.feed(stream[at : at + chunk])
    ]
    assert found[-len(sent) :] == sent


@seeded
@given(messages, st.data())
def test_damaged_frame_gives_no_message(message, data):
    frame = bytearray(framing.encode(message))
    frame[data.draw(st.integers(1, len(frame) - 2))] ^= data.draw(st.integers(1, 255))
    assert not any(framing.Decoder().feed(bytes(frame)))


@seeded
@given(st.binary(max_size=60) | st.binary(min_size=40, max_size=40))
def test_any_body_decodes_or_is_a_protocol_error(body):
    request = Request(Command.STATUS, 1, 1)
    for decode in (
        protocol.State.decode,
        protocol.Progress.decode,
        protocol.split_sets,
        protocol.unpack_sums,
        units.decode_board,
        units.decode_set,
        lambda body: request.reply_in(b"\x82\x01\x00\x01\x00" + body),
    ):
        with contextlib.suppress(ProtocolError):
            assert decode(body) is not None


@seeded
@given(gain, gain, gain, st.floats(0, 0.99), st.booleans())
def test_ordinary_gains_are_held_closely_and_read_back_the_same(kp, ki, kd, alpha, fixed_point):
    board, gains = replace(BOARD, fixed_point=fixed_point), Gains(kp, ki, kd, alpha)
    held = units.round_gains(board, gains)
    assert [held.kp, held.ki, held.kd] == pytest.approx([kp, ki, kd], rel=1e-3, abs=0)
    assert held.alpha == pytest.approx(alpha, abs=1e-5)
    assert units.round_gains(board, held) == held
    limits = units.encode_limits(board, LIMITS)
    assert units.decode_set(units.encode_set(board, gains, 24, limits)).gains == held


@pytest.mark.parametrize("fixed_point", [False, True])
def test_firmware_takes_whatever_the_host_does_not_refuse(tool, fixed_point):
    rig = Rig(tool("cc"), fixed_point)
    rig.borrow()

    @seeded
    @given(st.floats() | gain, gain, st.floats() | gain, st.floats(0, 1), st.floats(-1, 40))
    def check(kp, ki, kd, alpha, setpoint):
        with contextlib.suppress(UnrepresentableError):
            rig.try_gains(Gains(kp, ki, kd, alpha), setpoint)

    check()
    assert protocol.Flag.TRIAL in rig.state().flags


@pytest.mark.parametrize(
    ("gains", "words"),
    [
        (Gains(0.0, 1e-10), "ki = 1e-10 is too small"),
        (Gains(2000.0, 0.0), "kp = 2000 is beyond"),
        (Gains(0.0, 0.0, math.nan), "kd = nan"),
        (Gains(0.0, 0.0, 0.1, 0.9999999), "alpha"),
        (Gains(0.0, 0.0, 0.1, -0.1), "alpha"),
    ],
)
def test_unrepresentable_gains_are_refused(gains, words):
    with pytest.raises(UnrepresentableError, match=words):
        units.round_gains(BOARD, gains)


def test_limits_are_rounded_inwards():
    assert units.encode_limits(BOARD, Limits(0.0501, 0.7999, 31.999)) == (101, 1599, 3199, 2000)
    assert units.encode_limits(BOARD, BOARD.limits) == (40, 1800, 4000, 2000)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        (Limits(0.01, 0.8, 32), "duty limits"),
        (Limits(0.5, 0.5, 32), "duty limits"),
        (Limits(0.05, 0.8, 41), "voltage limit"),
        (Limits(0.05, 0.8, math.inf), "not a finite"),
        (Limits(0.05, 0.8, 32, 11), "current limit"),
    ],
)
def test_limits_beyond_the_boards_are_refused(limits, words):
    with pytest.raises(UnrepresentableError, match=words):
        units.encode_limits(BOARD, limits)


def test_step_count_may_wrap():
    assert protocol.steps_between(2**32 - 5, 10) == 15
    assert protocol.steps_between(10, 2**32 - 5) == -15


def test_golden_conversation(tool):
    """The wire protocol, pinned. A change here needs a new protocol version."""
    rig = Rig(tool("cc"))
    lines = (ROOT / "tests/fixtures/frames-v1.txt").read_text(encoding="utf-8").splitlines()
    seen = set()
    for name, *fields in (line.split() for line in lines if not line.startswith("#")):
        if name == "steps":
            rig.feed([int(fields[1]) + k % 7 for k in range(int(fields[0]))])
            continue
        *values, request, reply = fields
        arguments = tuple(int(v) if len(v) < 80 else bytes.fromhex(v) for v in values)
        rig.sequence += 1
        message = Request(Command[name], rig.host, rig.sequence, arguments).encode()
        assert framing.encode(message).hex() == request
        assert rig.exchange(bytes.fromhex(request)).hex() == reply
        seen.add(Command[name])
    assert seen == set(Command)


@pytest.mark.parametrize("kind", [Command, protocol.Result])
def test_protocol_page_lists_every_code(kind):
    page = (ROOT / "docs/reference/protocol.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"^\| (\d+) \| `(\w+)` \|", page, re.MULTILINE))
    assert {(str(member.value), member.name) for member in kind} <= listed
