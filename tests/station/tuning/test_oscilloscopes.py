"""One converter, tuned through every emulated oscilloscope."""

import pytest

import station
from drivers.scopes import siglent
from drivers.sim.scopes import MODELS
from tests.benches import judged_ms, write_bench
from tests.plants import CONVERTERS

BOOST = CONVERTERS["boost-12v"]


def tuned(folder, model):
    bench = write_bench(folder, BOOST, simulation={"scope": model})
    return station.tune(bench, commit=True, out=folder / "run")


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return tuned(tmp_path_factory.mktemp("keysight"), "keysight").controller


@pytest.mark.parametrize("model", [name for name in MODELS if not name.isalpha()][1:])
def test_every_model_gives_the_same_safe_gains(tmp_path, monkeypatch, reference, model):
    monkeypatch.setattr(siglent.SDS1000XE, "pause", 0)
    result = tuned(tmp_path, model)
    gains = result.controller
    assert result.committed
    assert 1.5 < judged_ms(BOOST, gains) <= 1.6 * 1.01
    # 20,000 points give a shorter record, a wider bound, and so more cautious gains.
    tolerance = 0.10 if model == "tbs1052c" else 0.05
    assert (gains.kp, gains.ki, gains.kd) == pytest.approx(
        (reference.kp, reference.ki, reference.kd), rel=tolerance
    )
