import pytest

from judges.spice_comparison import (
    CASES,
    LEGS_AND_WINDINGS,
    PEAK_CURRENT_CASES,
    compare,
    compare_in_library,
    with_flaw,
)

# Every flaw is in one of these. benchmarks/simulator.py has each alone, on each topology.
FLAWED = [
    ("boost", "together"),
    ("buck", "together"),
    ("sepic", "synchronous, light load"),
    ("buck", "battery"),
]


def assert_agreement(ours, theirs):
    level, ripple, resonance, start_up_peak, response = map(abs, ours.differences(theirs))
    assert level < 0.005
    assert resonance < 0.01
    assert start_up_peak < 0.01
    assert response < 0.02
    # Our samples miss the very crest of a ripple that ends in a jump.
    assert ripple < 0.02


@pytest.mark.parametrize("name", CASES)
def test_the_simulator_agrees_with_ngspice(name, tool, tmp_path):
    assert_agreement(*compare(tool("ngspice"), CASES[name], tmp_path))


@pytest.mark.parametrize(("name", "flaw"), FLAWED)
def test_the_flaws_agree_with_ngspice(name, flaw, tool, tmp_path):
    assert_agreement(*compare(tool("ngspice"), with_flaw(name, flaw), tmp_path))


@pytest.mark.parametrize("name", ["boost, little slope compensation", "buck, synchronous", "sepic"])
def test_peak_current_mode_agrees_with_ngspice(name, tool, tmp_path):
    ours, theirs = compare(tool("ngspice"), PEAK_CURRENT_CASES[name], tmp_path, rest=500)
    level, ripple, pole, start_up_peak, response = map(abs, ours.differences(theirs))
    assert level < 0.005
    assert start_up_peak < 0.01
    # ngspice finds the comparator's crossing less exactly than it meets a PWM's edge.
    assert max(ripple, pole, response) < 0.02


# Each rest is long enough that what is left of the start does not hide the response to the PRBS.
@pytest.mark.parametrize(
    ("name", "rest"),
    [
        ("buck-boost, both legs", 800),
        ("flyback, discontinuous", 200),
        ("flyback, peak current", 150),
        ("forward", 400),
        ("full-bridge", 100),
        ("llc, below resonance", 100),
        ("dual-active-bridge, mismatched", 120),
    ],
)
def test_legs_and_windings_agree_with_ngspice(name, rest, libngspice):
    assert_agreement(*compare_in_library(libngspice, LEGS_AND_WINDINGS[name], rest, periods=130))
