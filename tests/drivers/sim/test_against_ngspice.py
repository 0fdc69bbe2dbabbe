import pytest

from tests.spice_comparison import CASES, compare


@pytest.mark.parametrize("name", CASES)
def test_the_simulator_agrees_with_ngspice(name, tool, tmp_path):
    ours, theirs = compare(tool("ngspice"), CASES[name], tmp_path)
    assert ours.level == pytest.approx(theirs.level, rel=0.01)
    assert ours.resonance == pytest.approx(theirs.resonance, rel=0.01)
    assert ours.start_up_peak == pytest.approx(theirs.start_up_peak, rel=0.01)
    # Our samples miss the very crest of a ripple that ends in a jump.
    assert ours.ripple == pytest.approx(theirs.ripple, rel=0.02)
