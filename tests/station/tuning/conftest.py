import pytest

import station
from judges.benches import live_bench
from judges.plants import CONVERTERS

BOOST = CONVERTERS["boost-12v"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def blank(tmp_path):
    """The bench file and the simulator of a Boost that has no gains."""
    with live_bench(tmp_path, BOOST) as served:
        yield served


@pytest.fixture(scope="session")
def flash_with_gains(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned")
    with live_bench(folder, BOOST, experiment={"capture": "mcu"}) as (bench, _):
        station.flash(bench, (0.003, 0.001, 0.2), commit=True, out=folder / "run")
    return {path.name: path.read_bytes() for path in (folder / "flash").iterdir()}


@pytest.fixture
def regulating(tmp_path, flash_with_gains):
    """The same Boost, running on slow gains from its flash."""
    (tmp_path / "flash").mkdir()
    for name, image in flash_with_gains.items():
        (tmp_path / "flash" / name).write_bytes(image)
    with live_bench(tmp_path, BOOST) as (bench, simulator):
        simulator.run_for(1.0)
        yield bench, simulator
