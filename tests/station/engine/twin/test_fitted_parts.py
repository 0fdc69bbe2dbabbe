"""What one measurement says of a board's parts, and of a circuit that is not the board's."""

import re

import pytest

import station
from judges.hand_model import Truth
from tests.sheets import designed, sheet, swept, written

LEFT_OUT = {
    "an input filter": {
        "input_inductance": 4.7e-6,
        "input_capacitance": 47e-6,
        "input_inductor_resistance": 0.02,
        "input_capacitor_resistance": 0.02,
    },
    "a second bank": {"second_capacitance": 220e-6, "second_capacitor_resistance": 0.15},
    "a second LC stage": {
        "second_stage_inductance": 1e-6,
        "second_stage_capacitance": 47e-6,
        "second_stage_inductor_resistance": 0.02,
        "second_stage_capacitor_resistance": 0.01,
    },
}


def test_the_parts_are_fitted_and_shown_beside_their_markings(tmp_path):
    keys = sheet(circuit={"capacitance": 220e-6})
    result = designed(tmp_path, keys)
    twin = result.to_dict()["twin"]
    for name in "inductance", "capacitance":
        assert twin["parts"][name] == pytest.approx(keys["simulation"][name], rel=0.08)
        assert twin["marked"][name] == keys["circuit"][name]
    assert twin["misfit"] < 0.01
    (share,) = re.findall(r"output capacitance is (\d+)% of its marking", " ".join(result.warnings))
    assert int(share) == pytest.approx(61, abs=5)
    assert "of its marked 220 µF" in result.summary().replace("uF", "µF")


def test_parts_within_their_tolerance_bring_no_warning(tmp_path):
    assert not [x for x in designed(tmp_path, sheet()).warnings if "circuit" in x or "marking" in x]


def test_a_further_point_narrows_the_doubt(tmp_path):
    points = [{"input_voltage": 12, "load": 24}, {"input_voltage": 9, "load": 120}]
    keys, alone = sheet(points=points), designed(tmp_path, sheet())
    sweeps = swept(keys), swept(keys, 9, 0.2)
    both = station.design(*sweeps, bench=written(tmp_path, keys, offline=True), effort=4)
    assert both.twin.deviations["inductance"] < 0.7 * alone.twin.deviations["inductance"]
    assert both.twin.parts["inductance"] == pytest.approx(19.5e-6, rel=0.03)


def test_several_measurements_must_say_where_they_were_made(tmp_path):
    keys = sheet()
    with pytest.raises(station.InputError, match=r"\[\[points\]\]"):
        station.design(swept(keys), swept(keys, 9, 2), bench=written(tmp_path, keys, offline=True))


@pytest.mark.parametrize("part", LEFT_OUT)
def test_a_part_that_was_left_out_is_named_and_allowed_for(tmp_path, part):
    keys = sheet(simulation=LEFT_OUT[part])
    result = designed(tmp_path, keys)
    (warning,) = (each for each in result.warnings if "stated circuit misses" in each)
    assert part in warning
    assert Truth(keys).worst_ms(result.controller)[0] < 1.6 * 1.02


def test_a_circuit_that_is_not_the_board_cannot_sign_off_a_range(tmp_path):
    keys = sheet(circuit={"input_voltage": 18}, requirements={"input_voltage": [9, 20]})
    with pytest.raises(station.DesignError, match="times its input voltage") as caught:
        designed(tmp_path, keys)
    assert caught.value.kind == "circuit-mismatch"


def test_with_no_requirements_such_a_circuit_is_set_aside(tmp_path):
    keys = sheet(circuit={"input_voltage": 18}, requirements=None)
    result, plain = (
        designed(tmp_path, keys),
        designed(tmp_path, sheet(circuit=None, requirements=None)),
    )
    assert not result.twin.trusted
    assert "no figure here rests on [circuit]" in result.warnings[0]
    assert result.controller == plain.controller


def test_a_circuit_that_cannot_give_the_output_is_refused(tmp_path):
    keys = sheet(circuit={"inductor_resistance": 50})
    with pytest.raises(station.DesignError, match="units of its parts") as caught:
        designed(tmp_path, keys)
    assert caught.value.kind == "circuit-mismatch"


def test_without_a_circuit_no_figure_claims_volts(tmp_path):
    data = designed(tmp_path, sheet(circuit=None, requirements=None)).to_dict()
    assert data["twin"] is data["performance"]["dip"] is data["robustness"]["ms_range"] is None
    assert data["requirements"] == []


def test_the_parts_of_a_users_netlist_are_fitted_by_their_own_names(tmp_path):
    (tmp_path / "stage.cir").write_text(
        "A Boost\nRl in a 0.05\nL1 a sw 22u\nS1 sw 0 gate 0 switch\nD1 sw out diode\n"
        "C1 out b 150u\nRc b 0 15m\nVgate gate 0 PULSE(0 1 0 0 0 {duty*period} {period})\n"
        ".model switch SW(vt=0.5 ron=0)\n.model diode D(vfwd=0.4)\n.end\n"
    )
    keys = sheet()
    keys["circuit"] = {"netlist": "stage.cir", "input_voltage": 12, "load": 24}
    result = designed(tmp_path, keys, out=tmp_path / "run")
    assert result.twin.parts["l1"] == pytest.approx(19.5e-6, rel=0.08)
    assert result.twin.parts["c1"] == pytest.approx(134e-6, rel=0.08)
    assert Truth(keys).worst_ms(result.controller)[0] < 1.6
    (tmp_path / "stage.cir").unlink()
    assert station.design(tmp_path / "run").twin.parts == pytest.approx(result.twin.parts)
