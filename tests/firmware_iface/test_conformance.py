"""What both C libraries promise, in both builds, to a host that checks nothing first."""

import itertools
import zlib

import numpy as np
import pytest

from firmware_iface import framing
from firmware_iface.protocol import (
    Command,
    Flag,
    LoanEnd,
    Packed,
    Progress,
    Request,
    Result,
    Signal,
    unpack_sums,
)
from firmware_iface.sequence import BITS, prbs
from judges.firmware.rig import SLOT_SIZE, WriteFault
from tests.firmware_iface.boards import BAND, Library, Probe

BOARDS = {
    "library-float": (Library, False),
    "library-fixed": (Library, True),
    "probe-float": (Probe, False),
    "probe-fixed": (Probe, True),
}
BUILT_IN, OLD, NEW, STIFF = 0, 2, 5, 15
CLAMPS = 1.5
"""An error within the band, for which the stiff set asks for a duty beyond the loan's limits."""
AMPLITUDE = 0.02
BUSY = Flag.LENT | Flag.TRIAL | Flag.INJECTING


@pytest.fixture(params=BOARDS)
def blank(request, tool):
    kind, fixed_point = BOARDS[request.param]
    return kind(tool("cc"), fixed_point)


@pytest.fixture
def board(blank):
    """With the old set stored, and the stiff one on trial."""
    assert blank.commit(OLD) == Result.OK
    blank.lend()
    blank.put_on_trial(STIFF)
    blank.writes = 0
    return blank


def inject(board, bits=5, amplitude=AMPLITUDE):
    board.call(*board.inject_request(bits, amplitude))


def is_injecting(board):
    return np.ptp(board.errors([0] * 40)[8:]) > AMPLITUDE / 2


def assert_undone(board, why):
    assert (is_injecting(board), board.running()) == (False, OLD)
    state = board.state()
    assert (state.flags & BUSY, state.loan_end) == (Flag(0), why)


def assert_on_trial(board):
    assert board.running() == STIFF
    assert board.state().flags & BUSY == Flag.LENT | Flag.TRIAL


def progress(board):
    return Progress.decode(board.call(Command.PROGRESS))


def read(board, signal, count):
    sums = []
    while len(sums) < count:
        sums += list(unpack_sums(board.call(Command.READ, signal, len(sums))))
    return np.array(sums)


# The loan


def results_of_borrowers_requests(board):
    requests = [
        (Command.PROGRESS,),
        *board.try_requests(NEW),
        board.inject_request(5, AMPLITUDE),
        (Command.RECORD, 0, 10, 1),
        (Command.READ, Signal.DUTY, 0),
        board.commit_request(STIFF),
        *board.own_requests(),
    ]
    return {board.result(*each) for each in requests}


@pytest.mark.parametrize("now", [5000, 2**32 - 1000], ids=["early", "the clock wraps"])
def test_silence_ends_the_loan_after_1900_ms(board, now):
    inject(board)
    board.poll(now)
    board.host += 1  # another host's questions keep nothing alive
    board.state()
    board.poll(now + 1899)
    assert board.state().flags & BUSY == BUSY
    board.poll(now + 1900)
    assert_undone(board, LoanEnd.SILENCE)


def test_any_request_of_the_borrower_keeps_the_loan(board):
    for now in range(0, 9000, 1800):
        board.poll(now)
        assert board.result(Command.READ, Signal.DUTY, 0) == Result.WRONG_STATE
    assert_on_trial(board)


@pytest.mark.parametrize(
    ("end", "why"),
    [
        pytest.param(lambda x: x.call(Command.RESTORE), LoanEnd.RETURNED, id="restore"),
        pytest.param(lambda x: [x.poll(0), x.poll(2000)], LoanEnd.SILENCE, id="silence"),
        pytest.param(lambda x: x.errors([BAND + 0.1]), LoanEnd.BAND, id="band"),
        pytest.param(lambda x: x.errors([CLAMPS] * 40), LoanEnd.SATURATION, id="saturation"),
        pytest.param(lambda x: x.reset(), LoanEnd.NONE, id="reset"),
    ],
)
def test_the_end_of_a_loan_undoes_everything_and_nothing_more_is_run(board, end, why):
    inject(board)
    end(board)
    assert results_of_borrowers_requests(board) == {Result.NO_LOAN}
    assert_undone(board, why)
    assert (board.writes, board.state().borrower) == (0, board.host if why else 0)


def test_another_host_can_neither_use_a_loan_nor_end_it(board):
    board.host += 1
    assert results_of_borrowers_requests(board) == {Result.NO_LOAN}
    board.call(Command.RESTORE)
    assert_on_trial(board)


@pytest.mark.parametrize("other", [0, 1], ids=["the same host", "another host"])
def test_a_new_loan_undoes_the_last(board, other):
    inject(board)
    board.host += other
    board.lend()
    assert (is_injecting(board), board.running()) == (False, OLD)
    board.host -= other
    expected = Result.NO_LOAN if other else Result.NOT_ON_TRIAL
    assert board.result(*board.commit_request(STIFF)) == expected


@pytest.mark.parametrize("limit", range(4))
def test_a_loan_beyond_the_boards_limits_is_refused_and_leaves_the_running_one(board, limit):
    board.host += 1
    assert board.result(*board.borrow_request(too_wide=limit)) == Result.OUT_OF_LIMITS
    assert board.result(Command.PROGRESS) == Result.NO_LOAN
    assert_on_trial(board)


# Frames and repeats


def numbered(board, sequence, command, *arguments):
    return Request(command, board.host, sequence % 2**16, arguments)


@pytest.mark.parametrize("sequence", [1000, 2**16], ids=["early", "the number wraps"])
def test_a_repeated_request_runs_once_and_an_older_one_never(board, sequence):
    for board.sequence in range(100, sequence, 30_000):  # a longer leap would count as going back
        board.state()
    start = numbered(board, sequence, *board.inject_request(5, AMPLITUDE))
    assert board.send(start).result == Result.OK
    early = board.errors([0] * 10)
    assert board.send(Request(Command.HELLO, board.host + 1, 7)).result == Result.OK
    assert board.send(start).result == Result.OK
    assert board.send(numbered(board, sequence - 1, Command.RESTORE)) is None
    duties = np.append(early, board.errors([0] * 21))
    assert np.array_equal(np.sign(duties - 0.5), prbs(5))


def test_a_repeat_gets_the_first_result_whatever_has_happened_since(board):
    commit = numbered(board, board.sequence + 1, *board.commit_request(STIFF))
    assert [board.send(commit).result for _ in range(2)] == [Result.OK] * 2
    assert board.writes == 1


def test_no_damaged_request_is_run_or_answered(board):
    frame = framing.encode(numbered(board, board.sequence + 1, Command.ROLLBACK, 1).encode())
    for at in range(1, len(frame) - 1):
        assert board.exchange(frame[:at] + frame[at + 1 :]) == b""
        for bit in range(8):
            damaged = frame[:at] + bytes([frame[at] ^ 1 << bit]) + frame[at + 1 :]
            assert board.exchange(damaged) == b""
    assert board.running() == STIFF
    assert board.exchange(b"boot " * 100 + frame)
    assert board.running() == BUILT_IN


def test_an_echo_and_a_request_of_no_host_are_ignored(board):
    reply = board.exchange(framing.encode(numbered(board, 100, Command.HELLO).encode()))
    assert (bool(reply), board.exchange(reply)) == (True, b"")
    assert board.send(Request(Command.HELLO, 0, 1)) is None


def test_a_request_of_the_wrong_size_or_an_unknown_command_changes_nothing(board):
    for command, *arguments in (
        board.borrow_request(),
        *board.try_requests(NEW),
        board.inject_request(5, AMPLITUDE),
        board.commit_request(STIFF),
        (Command.ROLLBACK, 1),
        (Command.RESTORE,),
    ):
        right = Request(command, 1, 1, tuple(arguments)).encode()[5:]
        for wrong in {right + b"\0", right[:-1]} - {right}:
            assert board.result(command, Packed(wrong)) == Result.BAD_REQUEST
    assert {board.result(code) for code in (0, 16, 127)} == {Result.UNKNOWN_COMMAND}
    assert_on_trial(board)


# The test signal


def test_the_signal_is_the_hosts_sequence_added_to_the_compensators_output(board):
    for bits in BITS:
        rest = board.errors([0])[0]
        inject(board, bits)
        sequence = np.tile(prbs(bits), 2)
        assert np.abs(board.errors(0 * sequence) - rest - AMPLITUDE * sequence).max() < 1e-6
        assert np.allclose(np.abs(np.fft.fft(prbs(bits)))[1:], 2 ** (bits / 2))  # maximum length
        inject(board, 0, 0)
    inject(board)
    assert board.errors([0.2])[0] == pytest.approx(rest + 0.2 * STIFF / 100 + AMPLITUDE, abs=6e-4)


def test_the_signal_is_bounded_in_the_firmware(board):
    most = board.largest_signal
    assert board.result(*board.inject_request(5, most + board.least_change)) == Result.OUT_OF_LIMITS
    for bits in BITS[0] - 1, BITS[-1] + 1:
        assert board.result(*board.inject_request(bits, AMPLITUDE)) == Result.BAD_REQUEST
    assert not is_injecting(board)
    inject(board, 5, most)
    assert is_injecting(board)


@pytest.mark.parametrize(
    "stop",
    [
        pytest.param(lambda x: x.inject_request(0, 0), id="a stop"),
        pytest.param(lambda x: x.inject_request(0, 1), id="a stop with any amplitude"),
        pytest.param(lambda x: x.try_requests(STIFF)[-1], id="a trial in any loop"),
    ],
)
def test_the_signal_and_its_recording_end_with(board, stop):
    inject(board)
    board.call(Command.RECORD, 0, 10, 1)
    board.errors([0] * 62)
    board.call(*stop(board))
    assert not is_injecting(board)
    assert board.result(Command.READ, Signal.DUTY, 0) == Result.WRONG_STATE
    assert board.result(Command.RECORD, 0, 10, 1) == Result.WRONG_STATE
    assert_on_trial(board)


@pytest.mark.parametrize(
    ("delay", "start", "first_step"),
    [(0, 5, 132), (131, 5, 132), (132, 5, 132), (133, 5, 259), (1000, 100, 1116), (700, 126, 761)],
)
def test_a_window_sums_the_next_repeats_after_the_warm_up(board, delay, start, first_step):
    inject(board, 7)
    errors = np.random.default_rng(2).integers(-70, 70, 2000) / 100
    early = board.errors(errors[:delay])
    board.call(Command.RECORD, start, 64, 3)
    assert board.result(Command.READ, Signal.DUTY, 0) == Result.WRONG_STATE
    duties = np.append(early, board.errors(errors[delay:]))

    steps = first_step + np.arange(64) + 127 * np.arange(3)[:, None]
    # Within a count of the probe's, which is less than one of the library's in three repeats.
    for signal, truth, count in (Signal.DUTY, duties, 2.5e-5), (Signal.VOLTAGE, errors, 2.5e-4):
        means = board.in_units(signal, read(board, signal, 64) / 3)
        assert means == pytest.approx(truth[steps].mean(axis=0), abs=count)
    now = progress(board)
    assert (now.repeats_left, now.saturated, (now.steps - now.origin - 2000) % 127) == (0, False, 0)


def test_the_widest_sums_come_in_several_replies(board):
    board.put_on_trial(NEW)
    inject(board, 6, 0)
    board.call(Command.RECORD, 0, 62, 4000)
    repeat = np.arange(-31, 32) * 0.06
    board.errors(np.tile(repeat, 4001))
    assert len(unpack_sums(board.call(Command.READ, Signal.VOLTAGE, 0))) < 62
    means = board.in_units(Signal.VOLTAGE, read(board, Signal.VOLTAGE, 62) / 4000)
    assert means == pytest.approx(repeat[:62], abs=2.5e-4)


def test_no_window_or_read_goes_beyond_the_sequence_or_the_buffer(board):
    for bits, *window in (5, 31, 1, 1), (5, 0, 32, 1), (7, 0, 65, 1), (7, 0, 0, 1), (7, 0, 1, 0):
        inject(board, bits)
        assert board.result(Command.RECORD, *window) == Result.BAD_REQUEST
    board.call(Command.RECORD, 0, 10, 1)
    board.errors([0] * 254)
    results = [board.result(Command.READ, *each) for each in [(0, 9), (0, 10), (2, 0)]]
    assert results == [Result.OK, Result.BAD_REQUEST, Result.BAD_REQUEST]


@pytest.mark.parametrize("error", [CLAMPS, -CLAMPS])
def test_one_clamped_step_marks_its_recording_and_not_the_next(board, error):
    inject(board)
    for errors, is_marked in ([0] * 35 + [error] + [0] * 64, True), ([0] * 100, False):
        board.call(Command.RECORD, 0, 20, 1)
        board.errors(errors)
        assert progress(board).saturated == is_marked


# The trial


def test_a_trial_starts_without_a_bump(board):
    board.lend()
    before = board.errors([0.4] * 50)[-1]
    for request in board.try_requests(STIFF):
        board.call(*request)
    assert board.errors([0.4])[0] == pytest.approx(before, abs=5.1e-4)
    assert board.errors([0.9])[0] == pytest.approx(before + 0.5 * STIFF / 100, abs=2e-3)


def test_a_set_that_the_board_cannot_run_is_refused_and_leaves_the_trial(board):
    assert board.result(*board.bad_try_request()) == Result.BAD_GAINS
    assert_on_trial(board)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("on_trial", [True, False], ids=["trial", "signal alone"])
def test_one_reading_outside_the_band_ends_the_loan_from_the_interrupt(board, sign, on_trial):
    board.lend()
    if on_trial:
        board.put_on_trial(NEW)
    board.errors([0] * 8)
    inject(board)
    board.errors([sign * (BAND - 0.01)])
    assert is_injecting(board)
    board.errors([sign * (BAND + 0.01)])
    assert_undone(board, LoanEnd.BAND)


@pytest.mark.parametrize("limits", [[1], [-1], [1, -1]], ids=["upper", "lower", "both in turn"])
def test_a_loop_that_stays_at_its_limits_is_ended_from_the_interrupt(board, limits):
    errors = np.resize(limits, board.most_clamps + 1) * CLAMPS
    board.errors([*errors[:-1], *[0] * 300])
    assert_on_trial(board)
    board.errors(errors)
    assert_undone(board, LoanEnd.SATURATION)


@pytest.mark.parametrize("burst", [1, 10], ids=["noise", "load steps"])
def test_a_loop_may_be_clamped_in_one_step_of_eight_and_no_more(board, burst):
    def clamped_once_in(steps):
        for sign in [1, -1] * 150:
            yield from [sign * CLAMPS] * burst + [0] * burst * (steps - 1)

    board.errors(list(clamped_once_in(8)))
    assert_on_trial(board)
    board.errors(list(clamped_once_in(7)))
    assert_undone(board, LoanEnd.SATURATION)


def test_a_host_that_keeps_recording_does_not_hold_the_guard_off(board):
    inject(board, 10)
    for _ in range(board.most_clamps + 1):
        board.call(Command.RECORD, 0, 10, 1)
        board.errors([CLAMPS])
    assert_undone(board, LoanEnd.SATURATION)


def test_the_clamps_of_one_loan_do_not_count_against_the_next(board):
    for _ in range(2):
        board.errors([CLAMPS] * board.most_clamps + [0])
        board.lend()
        board.put_on_trial(STIFF)
    assert_on_trial(board)


# The store


def assert_stored(board, sets):
    """Now, and after a reset."""
    generation = board.state().generation
    for _ in range(2):
        assert (board.running(), board.sets()) == (sets[0], sets)
        assert (board.state().flags & BUSY, board.state().generation) == (Flag(0), generation)
        board.reset()


def test_a_commit_keeps_the_previous_set_and_a_rollback_swaps_the_two(blank):
    assert blank.rollback() == Result.NO_SET
    for sets in [OLD, BUILT_IN], [NEW, OLD]:
        assert blank.commit(sets[0]) == Result.OK
        assert_stored(blank, sets)
        for swapped in sets[::-1], sets:
            blank.lend()
            blank.put_on_trial(STIFF)
            assert blank.rollback() == Result.OK
            assert_stored(blank, swapped)


def test_a_rollback_that_is_repeated_after_a_reset_cannot_swap_back(board):
    generation = board.state().generation
    board.call(Command.ROLLBACK, generation)
    board.reset()
    assert board.result(Command.ROLLBACK, generation) == Result.STORE_CHANGED
    assert_stored(board, [BUILT_IN, OLD])


def test_committing_the_stored_set_writes_nothing_and_keeps_the_previous(board):
    assert (board.commit(OLD), board.writes) == (Result.OK, 0)
    assert_stored(board, [OLD, BUILT_IN])


@pytest.mark.parametrize("fault", [WriteFault.FAILS, WriteFault.DROPPED, WriteFault.FLIPS_A_BIT])
def test_a_write_that_does_not_read_back_ends_the_trial(board, fault):
    board.write_fault, board.fault_at = fault, 120
    assert board.result(*board.commit_request(STIFF)) == Result.STORE_FAILED
    assert_stored(board, [OLD, BUILT_IN])


def test_flash_that_cannot_be_read_is_neither_written_nor_run(board):
    board.reads_fail = True
    assert board.result(*board.commit_request(STIFF)) == board.rollback() == Result.STORE_FAILED
    board.reset()
    assert (board.writes, board.state().stored) == (0, Result.STORE_FAILED)
    assert board.running() != OLD


def test_a_record_with_any_byte_spoilt_gives_way_to_the_one_before(board):
    assert board.commit(NEW) == Result.OK
    image = board.flash
    for at in range(2 * SLOT_SIZE):
        board.flash = image[:at] + bytes([image[at] ^ 1 << at % 8]) + image[at + 1 :]
        board.reset()
        assert board.running() == (NEW if at < SLOT_SIZE else OLD)


def test_a_record_of_a_newer_format_is_refused_by_name_and_can_be_replaced(board):
    record = bytearray(board.flash[:92])
    record[2] = 0xEE
    board.flash = record + zlib.crc32(record).to_bytes(4, "little") + board.flash[SLOT_SIZE:]
    board.reset()
    assert board.state().stored == board.rollback() == Result.NEWER_FORMAT
    assert board.running() != OLD
    board.lend()
    board.put_on_trial(NEW)
    board.finish_start()
    board.call(*board.commit_request(NEW))
    board.reset()
    assert board.running() == NEW


@pytest.mark.parametrize("stalls", [False, True], ids=["running", "stalled"])
@pytest.mark.parametrize("history", [[], [OLD], [OLD, NEW]], ids=["first", "second", "the same"])
def test_a_trial_that_the_guard_ends_at_any_moment_of_its_commit_is_not_kept(
    blank, history, stalls
):
    for n in history:
        blank.commit(n)
    old = blank.sets()
    blank.stall_on_writes(stalls)
    for moment in itertools.count(1):
        blank.lend()
        blank.put_on_trial(NEW)
        blank.upset_at, blank.upset_a_trial, blank.writes = moment, False, 0
        result = blank.result(*blank.commit_request(NEW))
        blank.upset_at = 0
        if not blank.upset_a_trial:
            break
        assert (result, blank.state().loan_end) == (Result.NO_LOAN, LoanEnd.BAND)
        assert blank.writes in ([0] if stalls else [0, 2])
        assert_stored(blank, old)
    assert (moment > 4, result, blank.sets()[0]) == (True, Result.OK, NEW)


def faults_at_every_byte():
    """For each library, every pair of a change, a fault and a memory. The builds take turns."""
    changes = [("commit", 0), ("commit", 1), ("commit", 2), ("rollback", 2), ("rollback", 3)]
    memories = [(0xFF, False), (0xFF, True), (0x00, False), (-1, False)]  # -1 is an EEPROM
    for kind in "library", "probe":
        for (index, change), fault in itertools.product(enumerate(changes), WriteFault):
            build = ["float", "fixed"][(index + fault // 2) % 2]
            yield f"{kind}-{build}", *change, fault, *memories[(index + fault) % 4]


@pytest.mark.parametrize(
    ("blank", "change", "history", "fault", "erased", "stalls"),
    list(faults_at_every_byte()),
    indirect=["blank"],
)
def test_a_fault_at_every_byte_leaves_old_or_new(blank, change, history, fault, erased, stalls):
    blank.erased, blank.write_steps = erased, stalls
    for n in range(1, history + 1):
        blank.commit(n)
    blank.stall_on_writes(stalls)
    image, old = blank.flash, blank.sets()
    new = [NEW, old[0]] if change == "commit" else old[::-1]
    outcomes, checked = set(), {}

    for blank.fault_at in range(2 * SLOT_SIZE + 1):
        blank.flash, blank.write_fault = image, fault
        blank.reset()
        result = blank.commit(NEW) if change == "commit" else blank.rollback()
        if (left := blank.flash) not in checked:  # all that outlasts the reset
            blank.reset()
            checked[left] = sets = blank.sets()
            assert blank.running() == sets[0]
            assert blank.commit(STIFF) == Result.OK
            blank.reset()
            assert blank.sets() == [STIFF, sets[0]]
        assert (
            checked[left]
            in {None: [old, new], Result.OK: [new], Result.STORE_FAILED: [old]}[result]
        )
        outcomes.add(checked[left] == new)
    assert outcomes == ({False} if fault == WriteFault.FLIPS_A_BIT else {False, True})
