"""What `station check --save` keeps, played back to the drivers.

To make an instrument's conversation a regression test, put its file in fixtures/conversations.
"""

import json
from pathlib import Path

import pytest

import station
from drivers.errors import DeviceError
from drivers.scopes import rigol
from drivers.sim.replay import replay
from drivers.sim.scopes import serve_oscilloscope
from judges.benches import edit_bench, live_bench, write_bench
from judges.plants import CONVERTERS
from station.cli.app import run
from station.engine.errors import InputError
from station.tuning import check
from tests.drivers.pauses import leave_out_pauses

BOOST = CONVERTERS["boost-12v"]
SAVED = sorted((Path(__file__).parents[1] / "fixtures" / "conversations").glob("*.jsonl"))


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    leave_out_pauses(monkeypatch)
    monkeypatch.setattr(check, "_require_watchdog", lambda rig: None)


def events(path):
    return [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]


def assert_replays(path):
    """A call that worked must send the same commands, and get the same from the same replies."""
    pairs = list(replay(path))
    for then, now in pairs:
        if then.outcome and "result" in then.outcome:
            assert now.commands == then.commands, then.name
            assert now.outcome.keys() == {"result"}, (then.name, now.outcome)
            for key, value in then.outcome["result"].items():
                same = value if isinstance(value, str) else pytest.approx(value, rel=1e-5)
                assert now.outcome["result"][key] == same, then.name
    return pairs


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_saved_conversation_replays(path):
    assert assert_replays(path)


def test_a_check_is_saved_whole_and_its_replay_notices_a_changed_driver(tmp_path, monkeypatch):
    path = tmp_path / "größe 1.jsonl"
    bench = write_bench(tmp_path, BOOST, simulation={"scope": "rigol"})
    assert run(["check", str(bench), "--save", str(path)]) == 0

    assert {event.get("device") for event in events(path)[1:]} == {"mcu", "scope", "supply", "load"}
    pairs = assert_replays(path)
    reads = [now.outcome["result"] for _, now in pairs if now.name == "read"]
    assert reads[-1]["2"]["mean"] == pytest.approx(BOOST.output_voltage, rel=0.02)
    assert {now.device for _, now in pairs if now.name == "close"} == {"scope", "supply", "load"}

    monkeypatch.setattr(rigol.DS1000Z, "code_type", "i1")
    with pytest.raises(AssertionError):
        assert_replays(path)


def test_a_failure_is_saved_and_replayed_and_its_message_offers_the_mcu(tmp_path):
    path = tmp_path / "failed.jsonl"
    with (
        live_bench(tmp_path, BOOST) as (bench, simulator),
        serve_oscilloscope("siglent", simulator.probes) as scope,
    ):
        scope.on(":C<n>:WF? <value>", lambda *details: "BUSY")
        edit_bench(bench, scope={"resource": scope.resource})
        with pytest.raises(DeviceError, match=r'BUSY.*capture = "mcu"'):
            station.check(bench, save=path)
        assert events(path)[-1]["error"] == "bad-reply"

        edit_bench(bench, experiment={"capture": "mcu"})
        assert "Response" in station.check(bench)
    failed = [(then, now) for then, now in assert_replays(path) if "error" in then.outcome]
    assert [(now.name, now.outcome) for _, now in failed] == [("read", {"error": "bad-reply"})]


def test_no_file_is_overwritten(tmp_path):
    bench = write_bench(tmp_path, BOOST)
    before = bench.read_bytes()
    with pytest.raises(InputError, match="exists already"):
        station.check(bench, save=bench)
    assert bench.read_bytes() == before
