import sys
from types import SimpleNamespace

from station.cli import output


def shown(monkeypatch, capsys, *reports):
    """What a terminal shows after each report, of (seconds, step, share done)."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(output, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with output.showing_progress() as progress:
        for clock.now, step, done in reports:
            progress(step, done)
    screens, line = [], ""
    for text in capsys.readouterr().err.split("\r")[1:]:
        line = text.rstrip("\n") + line[len(text.rstrip("\n")) :]
        screens.append(line.rstrip())
        line *= not text.endswith("\n")
    return screens


def test_the_time_left_follows_the_pace_of_the_step_and_leaves_nothing_behind(monkeypatch, capsys):
    reports = [(5, "Step", 0), (5.5, "Step", 0.01), (15, "Step", 0.1), (45, "Step", 0.8)]
    assert shown(monkeypatch, capsys, *reports, (50, "Step", 0.0), (52, "Step", 0.5)) == [
        "Step   0%",
        "Step   1%",
        "Step  10%, 1 min 30 s left",
        "Step  80%, 10 s left",
        "Step   0%",
        "Step  50%, 2 s left",
        "Step",
    ]
