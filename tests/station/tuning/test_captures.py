"""A capture is on disk before anything is computed from it."""

from pathlib import Path

import pytest

import station


@pytest.mark.parametrize(
    ("computation", "files"),
    [
        ("scope_capture._reduce", "captures/*scope-1*.npz"),
        ("run.design", "records/*"),
        ("verification.measure_sensitivity", "captures/*loop-1*.npz"),
    ],
)
def test_data_is_saved_before_it_is_used(blank, monkeypatch, computation, files):
    def crash(*arguments):
        raise MemoryError(len(list(Path("run").glob(files))))

    monkeypatch.setattr(f"station.tuning.{computation}", crash)
    with pytest.raises(MemoryError, match=r"^[1-9]"):
        station.tune(blank[0], out="run")
