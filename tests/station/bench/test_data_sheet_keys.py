"""[circuit] and [requirements] in a bench file."""

import pytest

from station.bench.file import read_bench
from station.bench.stated import with_the_data_sheet
from station.engine.errors import InputError
from station.engine.specification import Specification
from tests.sheets import sheet, written


def stated(folder, **sections):
    bench = read_bench(written(folder, sheet(**sections), offline=True), offline=True)
    return with_the_data_sheet(Specification(), bench)


@pytest.mark.parametrize("dip", ["3%", " 3 %", "720 mV", "0.72V", 0.72])
def test_a_dip_is_a_share_or_volts(tmp_path, dip):
    assert stated(tmp_path, requirements={"dip": dip}).requirements.dip == pytest.approx(0.72)


def test_a_step_may_be_written_either_way_and_the_band_is_two_percent(tmp_path):
    wanted = stated(tmp_path, requirements={"load_step": ["2 A", "500 mA"]}).requirements
    assert (wanted.load_step, wanted.band) == ((0.5, 2), pytest.approx(0.48))


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"requirements": {"dip": "150%"}}, "volts or a share"),
        ({"requirements": {"dip": -1}}, "volts or a share"),
        ({"requirements": {"dip": "3 A"}}, "dip"),
        ({"requirements": {"dip": "3%", "load_step": None}}, "no step to judge it on"),
        ({"requirements": {"input_voltage": [16, 9]}}, "smaller number first"),
        ({"requirements": {"output_current": [0, 0], "load_step": None}}, "output_current"),
        ({"requirements": {"load_step": [1, 3]}}, "within output_current"),
        ({"requirements": {"load_step": [1, 1]}}, "two different values"),
        ({"circuit": {"capacitance": None}}, "capacitance"),
        ({"circuit": {"load": None}}, "needs a load"),
        ({"circuit": {"turns_ratio": 2}}, "turns_ratio"),
        ({"circuit": {"second_stage_inductance": 1e-6}}, "without second_stage_capacitance"),
        ({"circuit": {"seed": 1}}, "not a known key"),
        ({"converter": {"control": "average-current"}}, "average current mode"),
    ],
)
def test_a_mistake_is_named(tmp_path, sections, cause):
    with pytest.raises(InputError, match=cause):
        stated(tmp_path, **sections)
